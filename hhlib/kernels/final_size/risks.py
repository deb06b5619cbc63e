"""Each member's risk by source, in closed form, for many households and draws at once.

Let e_j(B) be member j's chance of escaping the community and the members B, and G(A) the chance
that the community infects somebody in A. The chance q(A) that all of A fall, living alone, solves

    Σ over ∅ ≠ B ⊆ A of  q(B) Π_{j ∈ A − B} e_j(B)  =  G(A).

Where A is everyone but k, those terms are the chances of each outcome among k's housemates, which
gives k's risk from home. With k added to every B as a source they give the inconclusive risk.
Every term is of the order of G, so a rare introduction loses no digits. The subtractions can ruin
one q, but their errors cancel in a risk: that keeps 13 digits up to `MOST_MEMBERS`, 9 at 50 members
and none at 70. `lattice` takes the larger households.

Members who infect alike form a class, and e is worked out once for each count of each class.
The last axis of every array holds lanes, such as posterior draws.
"""

from collections.abc import Iterable
from math import comb, prod
from typing import NamedTuple

import numpy as np

from hhlib.kernels.members import Homes
from hhlib.support.compute import kernel

MOST_MEMBERS = 40
_LANES = 128


def terms(counts: Iterable[int]) -> int:
    """The terms in one pass, with `counts` members of each type."""
    return prod(comb(n + 2, 2) for n in counts)


class Tally(NamedTuple):
    """A sparse matrix by rows, from each type of member to the totals that it counts in."""

    first_entry: np.ndarray
    total: np.ndarray
    amount: np.ndarray


@kernel
def _classes(hazard: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each type's class, a type of each class, and the steps of the lattice of class counts."""
    types = len(counts)
    of_type, example = np.zeros(types, np.int64), np.zeros(types, np.int64)
    stride, classes = np.zeros(types + 1, np.int64), 0
    for t in range(types):
        c = 0
        while c < classes:
            differences = 0
            for option in range(len(hazard)):
                differences += hazard[option, 1 + t] != hazard[option, 1 + example[c]]
            if not differences:
                break
            c += 1
        of_type[t], example[c], classes = c, t, max(classes, c + 1)
        stride[c + 1] += counts[t]
    stride[0] = 1
    for c in range(classes):
        stride[c + 1] = stride[c] * (stride[c + 1] + 1)
    return of_type, example[:classes], stride


@kernel
def tally_risks(
    homes: Homes,
    chosen: np.ndarray,
    probes: np.ndarray,
    tally: Tally,
    rules: tuple[bool, bool],
    escape: np.ndarray,
    hit: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the `chosen` homes' infections to out[total, probe, source, lane].

    The sources are community, household and inconclusive. A probe is other weights for one
    member's own options. `rules` say whether inconclusive infections are told from those of the
    community, and whether risks are for one introduction, under the last probe.
    """
    sources, once = rules
    lanes, work = escape.shape[1], np.empty((0, _LANES))
    for h in chosen:
        low, high = homes.first_type[h], homes.first_type[h + 1]
        types, counts, first = (
            high - low,
            homes.counts[low:high],
            homes.first_option[low : high + 1],
        )
        options = first[-1] - first[0]
        hazard = homes.hazard[homes.first_hazard[h] : homes.first_hazard[h + 1]]
        hazard = hazard.reshape((options, types + 1))
        of_type, example, step = _classes(hazard, counts)
        mixes, stride = step[len(example)], np.ones(types + 1, np.int64)
        for t in range(types):
            stride[t + 1] = stride[t] * (counts[t] + 1)
        nodes = stride[-1]
        infected, mix = np.zeros((nodes, types), np.int64), np.zeros(nodes, np.int64)
        for node in range(1, nodes):
            t = 0
            while node % stride[t + 1] == 0:
                t += 1
            for u in range(types):
                infected[node, u] = infected[node - stride[t], u] + (u == t)
            mix[node] = mix[node - stride[t]] + step[of_type[t]]
        above = np.zeros(nodes, np.int64)

        # Where each table starts among the rows of `work`.
        struck, spared = 0, options * mixes
        ended = spared + types * mixes
        entered = ended + types * mixes
        fallen, term, reached = entered + nodes, entered + 2 * nodes, entered + 3 * nodes
        risk = reached + 2 * options
        per, rows = risk + 3, risk + 4
        if len(work) < rows:
            work = np.empty((2 * rows, _LANES))

        for left in range(0, lanes, _LANES):
            width, shift = min(_LANES, lanes - left), np.uint64(left)
            span = range(np.uint64(width))
            for row in range(spared, ended):
                for i in span:
                    work[row, i] = 0
            for i in span:
                work[entered, i], work[per, i] = 0, 0 if once else 1
            for t in range(types):
                alone = entered + stride[t]
                for i in span:
                    work[alone, i] = 0
                for o in range(first[t] - first[0], first[t + 1] - first[0]):
                    weight, outside = homes.weight[first[0] + o], hazard[o, 0]
                    into, total = struck + o * mixes, spared + t * mixes
                    for i in span:
                        work[into, i] = work[reached + 2 * o, i] = work[reached + 2 * o + 1, i] = 0
                    for i in span:
                        work[alone, i] += weight * hit[outside, shift + i]
                    for i in range(np.uint64(width * once)):
                        work[per, i] += (
                            counts[t] * probes[-1, first[0] + o] * hit[outside, shift + i]
                        )
                    for c in range(len(example)):
                        pair = hazard[o, 1 + example[c]]
                        for row in range(into + step[c], into + step[c + 1]):
                            for i in span:
                                before = work[row - step[c], i]
                                work[row, i] = before + (1 - before) * hit[pair, shift + i]
                    for m in range(mixes):
                        for i in span:
                            missed = 1 - work[into + m, i]
                            work[total + m, i] += weight * escape[outside, shift + i] * missed
                for row in range(alone + 1, entered + stride[t + 1]):
                    for i in span:
                        before = work[row - stride[t], i]
                        work[row, i] = before + (1 - before) * work[alone, i]

            # The first pass has k absent. Each further one has k, of one class, as a source.
            for c in range(-1, len(example) if sources else 0):
                extra = step[c] if c >= 0 else 0
                for row in range(ended, entered):
                    for i in span:
                        work[row, i] = 0
                for node in range(1, nodes - 1):
                    for i in span:
                        work[fallen + node, i] = work[entered + node, i]
                for b in range(1, nodes - 1):
                    # k is left out, so some member of k's class is always missing.
                    if c >= 0 and mix[b] % step[c + 1] + extra >= step[c + 1]:
                        continue
                    for i in span:
                        work[term + b, i] = work[fallen + b, i]
                    above[0], found = b, 1
                    for t in range(types):
                        chance, s = spared + t * mixes + mix[b] + extra, 0
                        while s < found:
                            was, s = above[s], s + 1
                            a, more = was + stride[t], infected[was, t] + 1
                            if more > counts[t] or a == nodes - 1:
                                continue
                            if c >= 0 and mix[a] % step[c + 1] + extra >= step[c + 1]:
                                continue
                            above[found], found = a, found + 1
                            ways = more / (more - infected[b, t])
                            for i in span:
                                value = ways * work[term + was, i] * work[chance, i]
                                work[term + a, i] = value
                                work[fallen + a, i] -= value
                    for k in range(types):
                        if infected[b, k] < counts[k] and (c < 0 or of_type[k] == c):
                            into, others = ended + k * mixes + mix[b], term + nodes - 1 - stride[k]
                            for i in span:
                                work[into, i] += work[others, i]
                for k in range(types):
                    if c < 0 or of_type[k] == c:
                        for o in range(first[k] - first[0], first[k + 1] - first[0]):
                            into = reached + 2 * o + (c >= 0)
                            for m in range(1, mixes - 1):
                                chance, row = ended + k * mixes + m, struck + o * mixes + m
                                for i in span:
                                    work[into, i] += work[chance, i] * work[row, i]

            for i in range(np.uint64(width * once)):
                work[per, i] = 1 / min(work[per, i], 1.0)
            for t in range(types):
                for probe in range(len(probes)):
                    for i in span:
                        work[risk, i] = work[risk + 1, i] = work[risk + 2, i] = 0
                    for o in range(first[t] - first[0], first[t + 1] - first[0]):
                        weight, outside, row = (
                            probes[probe, first[0] + o],
                            hazard[o, 0],
                            reached + 2 * o,
                        )
                        if weight == 0:
                            continue
                        for i in span:
                            scale = weight * work[per, i]
                            work[risk + 1, i] += scale * escape[outside, shift + i] * work[row, i]
                        for i in span:
                            edge = weight * work[per, i] * hit[outside, shift + i]
                            both = edge * min(work[row + 1, i], 1.0)
                            work[risk, i] += edge - both
                            work[risk + 2, i] += both
                    for entry in range(tally.first_entry[low + t], tally.first_entry[low + t + 1]):
                        total, amount = tally.total[entry], tally.amount[entry]
                        for source in range(2 + sources):
                            for i in span:
                                out[total, probe, source, shift + i] += (
                                    amount * work[risk + source, i]
                                )
