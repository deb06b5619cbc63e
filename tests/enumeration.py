"""Answers by brute force, sharing no code with hhlib."""

from collections import defaultdict
from decimal import Decimal, localcontext
from itertools import combinations, product
from math import comb, prod

import numpy as np

import hhlib


def digraphs(community, pairs):
    """Every digraph: its probability, community edges, household edges and infected."""
    n = len(community)
    slots = [(k, j) for k in range(n) for j in range(n) if k != j]
    chances = -np.expm1(-np.array([*community, *(pairs[k][j] for k, j in slots)], dtype=float))
    for present in product([False, True], repeat=len(chances)):
        edges = {slot for slot, there in zip(slots, present[n:], strict=True) if there}
        infected = {k for k in range(n) if present[k]}
        for _ in range(n):
            infected |= {k for k, j in edges if j in infected}
        yield np.prod(np.where(present, chances, 1 - chances)), present[:n], edges, infected


def outcomes(community, pairs):
    table = defaultdict(float)
    for chance, _, _, infected in digraphs(community, pairs):
        table[tuple(k in infected for k in range(len(community)))] += chance
    return table


def sources(community, pairs):
    """The papers' four rules: risk[member] from the community, the household, or either."""
    risk = np.zeros((len(community), 3))
    for chance, outside, edges, infected in digraphs(community, pairs):
        for k in infected:
            inside = any(onto == k and j in infected for onto, j in edges)
            source = 1 if not outside[k] else 0 if not inside or sum(outside) == 1 else 2
            risk[k, source] += chance
    return risk


def precise_probability(community, pairs, infected):
    """The subtracting recursion over subsets, in 150 digits."""
    with localcontext(prec=150):
        n, alone = len(community), {(): Decimal(1)}
        outside = [(-Decimal(float(h))).exp() for h in community]
        inside = [[(-Decimal(float(h))).exp() for h in row] for row in pairs]
        cases = tuple(k for k in range(n) if infected[k])
        subsets = [s for size in range(len(cases) + 1) for s in combinations(cases, size)]
        escape = {
            (k, s): outside[k] * np.prod([inside[k][j] for j in s] or [Decimal(1)])
            for s in subsets
            for k in range(n)
        }

        def exactly(group, among):
            return alone[group] * np.prod(
                [escape[k, group] for k in among if k not in group] or [Decimal(1)]
            )

        for group in subsets[1:]:
            smaller = (s for size in range(len(group)) for s in combinations(group, size))
            alone[group] = 1 - sum(exactly(s, group) for s in smaller)
        return float(exactly(cases, range(n)))


def fit_at(study, model, values):
    """A Fit whose every draw is `values`."""
    theta = np.tile(model.design(study).theta(values), (2, 4, 1))
    return hhlib.Fit(study, model, theta, np.zeros((2, 4), dtype=bool), {}, 0.0)


def varied_final_sizes(counts, community, pairs, dispersion):
    """Ball's (1986) triangular equations for members of several kinds, in 150 digits.

    The result maps the number infected of each kind to the chance of one such set of members.
    """
    with localcontext(prec=150):
        k, kinds, found = Decimal(dispersion), range(len(counts)), {}
        pairs = [[Decimal(float(h)) for h in row] for row in pairs]
        for cases in product(*(range(count + 1) for count in counts)):
            spared = [count - ill for count, ill in zip(counts, cases, strict=True)]
            outside = (-sum(spared[m] * Decimal(float(community[m])) for m in kinds)).exp()
            missed = [(1 + sum(spared[m] * pairs[m][j] for m in kinds) / k) ** -k for j in kinds]
            left = Decimal(1)
            for fewer in product(*(range(ill + 1) for ill in cases)):
                escape = outside * prod(missed[j] ** fewer[j] for j in kinds)
                if fewer == cases:
                    found[cases] = left * escape
                else:
                    left -= prod(map(comb, cases, fewer)) * found[fewer] / escape
        return {cases: float(chance) for cases, chance in found.items()}
