"""Each member's risk by source, and the chance of each outcome, where cases differ.

Risks go backwards from one member f. Let S be the housemates who have a path of edges to f. Each
case has an edge into a set or not independently of every other case, so with φ_j(T) the chance that
j has no edge into T and f,

    q(S) = 1 − Σ_{T ⊊ S} q(T) Π_{j ∈ S − T} φ_j(T),        P(S) = q(S) Π_{j ∉ S} φ_j(S).

With G(S) the chance that the community infects somebody in S, f's housemates pass the infection on
to f with the chance Σ P(S) G(S). Every term is of the order of G, so a rare introduction loses no
digits. If f is infected outside, that infection is inconclusive if the community also infects S;
or if f has an edge into S, and the community infects somebody else.

A kind is one option of one type. Members' options are enumerated, as they cannot be averaged over
one at a time. The last axis of every array holds lanes, such as posterior draws.
"""

from collections.abc import Iterable
from math import comb, prod
from typing import NamedTuple

import numpy as np

from hhlib.kernels.final_size.risks import Tally
from hhlib.kernels.members import NEVER, Home, Homes, edge_chances
from hhlib.support.compute import kernel

#: The subtractions leave a risk nine digits at this size. Larger households are simulated.
MOST_MEMBERS = 28


class Lanes(NamedTuple):
    """What differs between lanes."""

    hazards: np.ndarray  # [number, lane]
    escape: np.ndarray  # exp(−hazard)
    hit: np.ndarray  # 1 − exp(−hazard)
    variance: np.ndarray  # [lane]

    @classmethod
    def of(cls, hazards: np.ndarray, variance: np.ndarray) -> "Lanes":
        hazards = np.ascontiguousarray(hazards)
        return cls(hazards, *edge_chances(hazards), np.ascontiguousarray(variance))


def terms(kinds: Iterable[tuple[int, int]]) -> int:
    """The terms in one household's risks, from the members and the options of each type."""
    kinds = list(kinds)
    per_member = prod(comb(count + 3 * options - 1, count) for count, options in kinds)
    return per_member * sum(options for _, options in kinds) // 3


@kernel
def _nodes(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The subsets of some members: each one's counts, a kind that it has, and each kind's step."""
    stride = np.ones(len(counts) + 1, np.int64)
    for kind in range(len(counts)):
        stride[kind + 1] = stride[kind] * (counts[kind] + 1)
    members = np.zeros((stride[-1], len(counts)), np.int64)
    newest = np.zeros(stride[-1], np.int64)
    for node in range(1, stride[-1]):
        kind = 0
        while node % stride[kind + 1] == 0:
            kind += 1
        newest[node] = kind
        for other in range(len(counts)):
            members[node, other] = members[node - stride[kind], other]
        members[node, kind] += 1
    return members, newest, stride


@kernel
def _entered(
    outside: np.ndarray, newest: np.ndarray, stride: np.ndarray, hit: np.ndarray
) -> np.ndarray:
    """G[node, lane]: the community infects somebody in a subset."""
    entered = np.zeros((len(newest), hit.shape[1]))
    for node in range(1, len(newest)):
        before = node - stride[newest[node]]
        number = outside[newest[node]]
        for lane in range(hit.shape[1]):
            so_far = entered[before, lane]
            entered[node, lane] = so_far + (1 - so_far) * hit[number, lane]
    return entered


@kernel
def _missed(
    onto: np.ndarray, also: int, newest: np.ndarray, stride: np.ndarray, lanes: Lanes
) -> np.ndarray:
    """φ[node, lane] of one source, whose hazards are `onto` each kind, and `also` onto one more."""
    hazards, variance = lanes.hazards, lanes.variance
    missed = np.empty((len(newest), len(variance)))
    for lane in range(len(variance)):
        missed[0, lane] = hazards[also, lane]
    for node in range(1, len(newest)):
        before = node - stride[newest[node]]
        number = onto[newest[node]]
        for lane in range(len(variance)):
            missed[node, lane] = missed[before, lane] + hazards[number, lane]
    for node in range(len(newest)):
        for lane in range(len(variance)):
            total = missed[node, lane]
            if variance[lane] * total > 1e-17:
                total = np.log1p(variance[lane] * total) / variance[lane]
            missed[node, lane] = np.exp(-total)
    return missed


@kernel
def _missed_by_kind(
    pairs: np.ndarray, also: np.ndarray, newest: np.ndarray, stride: np.ndarray, lanes: Lanes
) -> tuple[np.ndarray, np.ndarray]:
    """φ[class, node, lane] and each kind's class, from the hazards pairs[onto, from].

    Kinds that infect alike form one class, as φ is the costly part.
    """
    kinds = len(also)
    missed = np.empty((kinds, len(newest), len(lanes.variance)))
    of_kind = np.arange(kinds)
    for kind in range(kinds):
        for other in range(kind):
            alike = also[other] == also[kind]
            for onto in range(kinds):
                alike = alike and pairs[onto, other] == pairs[onto, kind]
            if alike:
                of_kind[kind] = of_kind[other]
        if of_kind[kind] == kind:
            table = _missed(pairs[:, kind].copy(), also[kind], newest, stride, lanes)
            for node in range(len(newest)):
                for lane in range(table.shape[1]):
                    missed[kind, node, lane] = table[node, lane]
    return missed, of_kind


@kernel
def _susceptibility_sets(
    members: np.ndarray, stride: np.ndarray, missed: np.ndarray, of_kind: np.ndarray
) -> np.ndarray:
    """P[node, lane] that S has these counts. Each q(T) is taken off every q(S) above it."""
    nodes, width = len(members), missed.shape[2]
    counts = members[-1]
    connected = np.ones((nodes, width))
    term = np.empty((nodes, width))
    chances = np.empty((nodes, width))
    above = np.empty(nodes, np.int64)
    for inner in range(nodes):
        for lane in range(width):
            term[inner, lane] = connected[inner, lane]
        above[0] = inner
        found = 1
        for kind in range(len(counts)):
            source = of_kind[kind]
            seen = 0
            while seen < found:
                smaller = above[seen]
                seen += 1
                more = members[smaller, kind] + 1
                if more > counts[kind]:
                    continue
                larger = smaller + stride[kind]
                above[found] = larger
                found += 1
                ways = more / (more - members[inner, kind])
                for lane in range(width):
                    value = ways * term[smaller, lane] * missed[source, inner, lane]
                    term[larger, lane] = value
                    connected[larger, lane] -= value
        # The term for the whole household is P(S), with its number of ways.
        for lane in range(width):
            chances[inner, lane] = term[nodes - 1, lane]
    return chances


@kernel
def _add_reached(
    home: Home,
    type_of: np.ndarray,
    others: np.ndarray,
    focus: int,
    chance: float,
    sources: bool,
    lanes: Lanes,
    reached: np.ndarray,
) -> None:
    """For a member with option `focus`, among `others` of each option, add to two chances.

    reached[0] is that of being infected by a housemate who did not have it from this member, and
    reached[1] that an infection from outside would be inconclusive.
    """
    present = np.flatnonzero(others)
    members, newest, stride = _nodes(others[present])
    outside = np.empty(len(present), np.int64)
    onto_focus = np.empty(len(present), np.int64)
    from_focus = np.empty(len(present), np.int64)
    pairs = np.empty((len(present), len(present)), np.int64)
    for kind, option in enumerate(present):
        outside[kind] = home.hazard[option, 0]
        onto_focus[kind] = home.hazard[focus, 1 + type_of[option]]
        from_focus[kind] = home.hazard[option, 1 + type_of[focus]]
        for source, other in enumerate(present):
            pairs[kind, source] = home.hazard[option, 1 + type_of[other]]
    missed, of_kind = _missed_by_kind(pairs, onto_focus, newest, stride, lanes)
    sets = _susceptibility_sets(members, stride, missed, of_kind)
    entered = _entered(outside, newest, stride, lanes.hit)
    for node in range(1, len(sets)):
        for lane in range(sets.shape[1]):
            reached[0, lane] += chance * sets[node, lane] * entered[node, lane]
    if not sources:
        return
    spared = _missed(from_focus, NEVER, newest, stride, lanes)
    for node in range(1, len(sets)):
        rest = len(sets) - 1 - node
        for lane in range(sets.shape[1]):
            round_trip = (1 - spared[node, lane]) * entered[rest, lane]
            either = entered[node, lane] + (1 - entered[node, lane]) * round_trip
            reached[1, lane] += chance * sets[node, lane] * either


@kernel
def next_split(first_option: np.ndarray, split: np.ndarray) -> bool:
    """Step to the next way of sharing each type's members among its options; False at the end.

    The first way has every member at their type's first option.
    """
    for t in range(len(first_option) - 1):
        first, last = first_option[t], first_option[t + 1] - 1
        for option in range(first, last):
            if split[option] > 0:
                left = split[option] - 1
                split[option] = 0
                split[option + 1] += 1
                split[first] = left
                return True
        count = split[last]
        split[last] = 0
        split[first] = count
    return False


@kernel
def split_chance(home: Home, split: np.ndarray) -> float:
    """The multinomial chance of one way of sharing members among options."""
    chance = 1.0
    for t in range(len(home.counts)):
        placed = 0
        for option in range(home.first_option[t], home.first_option[t + 1]):
            for taken in range(1, split[option] + 1):
                placed += 1
                chance *= home.weight[option] * placed / taken
    return chance


@kernel
def source_risks(home: Home, probes: np.ndarray, sources: bool, lanes: Lanes) -> np.ndarray:
    """Risk[type, probe, source, lane] of one member: community, household, inconclusive.

    A probe is other weights for that one member's options. Without `sources`, inconclusive
    infections are left among those of the community.
    """
    types, width = len(home.counts), len(lanes.variance)
    type_of = np.empty(len(home.weight), np.int64)
    for t in range(types):
        type_of[home.first_option[t] : home.first_option[t + 1]] = t
    risk = np.zeros((types, len(probes), 3, width))
    for focus in range(len(home.weight)):
        if not probes[:, focus].any():
            continue
        own = type_of[focus]
        others = np.zeros(len(home.weight), np.int64)
        for t in range(types):
            others[home.first_option[t]] = home.counts[t]
        others[home.first_option[own]] -= 1
        reached = np.zeros((2, width))
        more = True
        while more:
            chance = split_chance(home, others)
            if chance > 0:
                _add_reached(home, type_of, others, focus, chance, sources, lanes, reached)
            more = next_split(home.first_option, others)
        outside = home.hazard[focus, 0]
        for probe in range(len(probes)):
            for lane in range(width):
                edge = probes[probe, focus] * lanes.hit[outside, lane]
                no_edge = probes[probe, focus] * lanes.escape[outside, lane]
                both = edge * min(reached[1, lane], 1.0)
                risk[own, probe, 0, lane] += edge - both
                risk[own, probe, 1, lane] += no_edge * reached[0, lane]
                risk[own, probe, 2, lane] += both
    return risk


@kernel
def tally_risks(
    homes: Homes,
    probes: np.ndarray,
    tally: Tally,
    sources: bool,
    once: bool,
    lanes: Lanes,
    out: np.ndarray,
) -> None:
    """Add every home's infections to out[total, probe, source, lane].

    `once` gives the risks for one introduction, under the last probe.
    """
    for h in range(len(homes.first_type) - 1):
        low, high = homes.first_type[h], homes.first_type[h + 1]
        first, last = homes.first_option[low], homes.first_option[high]
        hazard = homes.hazard[homes.first_hazard[h] : homes.first_hazard[h + 1]]
        home = Home(
            homes.counts[low:high],
            homes.first_option[low : high + 1] - first,
            homes.weight[first:last],
            hazard.reshape((last - first, high - low + 1)),
        )
        own = probes[:, first:last].copy()
        risk = source_risks(home, own, sources, lanes)
        per = _introductions(home, own[-1], lanes.hit) if once else np.ones(out.shape[3])
        for t in range(high - low):
            for entry in range(tally.first_entry[low + t], tally.first_entry[low + t + 1]):
                _add_risk(out[tally.total[entry]], tally.amount[entry], risk[t], per)


@kernel
def _introductions(home: Home, weights: np.ndarray, hit: np.ndarray) -> np.ndarray:
    """The chance that anyone brings the infection home, when that is rare or certain."""
    chance = np.zeros(hit.shape[1])
    for t in range(len(home.counts)):
        for option in range(home.first_option[t], home.first_option[t + 1]):
            for lane in range(len(chance)):
                added = home.counts[t] * weights[option] * hit[home.hazard[option, 0], lane]
                chance[lane] = min(chance[lane] + added, 1.0)
    return chance


@kernel
def _add_risk(total: np.ndarray, amount: float, risk: np.ndarray, per: np.ndarray) -> None:
    for probe in range(len(risk)):
        for source in range(3):
            for lane in range(len(per)):
                total[probe, source, lane] += amount * risk[probe, source, lane] / per[lane]


@kernel
def definite_outcomes(counts: np.ndarray, hazard: np.ndarray, lanes: Lanes) -> np.ndarray:
    """P[node, lane] of each count of infected, where no member has a choice of options.

    With U the members outside A, and for one given set A,

        P(A) = G(A) exp(−ε(U)) Π_{j ∈ A} φ_j(U)  −  Σ_{∅ ≠ B ⊊ A} P(B) Π_{j ∈ A − B} φ_j(U).
    """
    members, newest, stride = _nodes(counts)
    nodes, width = len(members), len(lanes.variance)
    nobody = np.full(len(counts), NEVER)
    missed, of_kind = _missed_by_kind(hazard[:, 1:].copy(), nobody, newest, stride, lanes)
    entered = _entered(hazard[:, 0].copy(), newest, stride, lanes.hit)
    chances = np.zeros((nodes, width))
    factor = np.empty((nodes, width))
    below = np.empty(nodes, np.int64)
    for node in range(nodes):
        spared = nodes - 1 - node
        _subset_factors(members, stride, node, missed[:, spared], of_kind, factor, below)
        for lane in range(width):
            chances[node, lane] = factor[0, lane] * (entered[node, lane] if node else 1.0)
        for kind in range(len(counts)):
            for _ in range(members[spared, kind]):
                for lane in range(width):
                    chances[node, lane] *= lanes.escape[hazard[kind, 0], lane]
        for smaller in below[1 : np.prod(members[node] + 1)]:
            if smaller > 0:
                for lane in range(width):
                    chances[node, lane] -= chances[smaller, lane] * factor[smaller, lane]
    for node in range(nodes):
        ways = _ways(counts, members[node])
        for lane in range(width):
            chances[node, lane] = max(ways * chances[node, lane], 0.0)
    return chances


@kernel
def _subset_factors(
    members: np.ndarray,
    stride: np.ndarray,
    node: int,
    missed: np.ndarray,
    of_kind: np.ndarray,
    factor: np.ndarray,
    below: np.ndarray,
) -> None:
    """List the subsets B of A in `below`, each with its ways times Π_{j ∈ A − B} missed[j]."""
    below[0] = node
    factor[node] = 1.0
    found = 1
    for kind in range(len(of_kind)):
        seen = 0
        while seen < found:
            larger = below[seen]
            seen += 1
            left = members[larger, kind]
            if left == 0:
                continue
            smaller = larger - stride[kind]
            below[found] = smaller
            found += 1
            ways = left / (members[node, kind] - left + 1)
            for lane in range(factor.shape[1]):
                factor[smaller, lane] = ways * factor[larger, lane] * missed[of_kind[kind], lane]


@kernel
def _ways(counts: np.ndarray, chosen: np.ndarray) -> float:
    ways = 1.0
    for kind in range(len(counts)):
        for taken in range(chosen[kind]):
            ways *= (counts[kind] - taken) / (taken + 1)
    return ways


def outcome_probabilities(home: Home, lanes: Lanes) -> np.ndarray:
    """P[node, lane] of each count of infected of each type; type 0 runs fastest."""
    type_of = np.repeat(np.arange(len(home.counts)), np.diff(home.first_option))
    stride = np.cumprod(np.append(1, home.counts + 1))
    chances = np.zeros((stride[-1], len(lanes.variance)))
    split = np.zeros(len(type_of), np.int64)
    split[home.first_option[:-1]] = home.counts
    while True:
        if chance := split_chance(home, split):
            present = np.flatnonzero(split)
            hazard = home.hazard[np.ix_(present, np.append(0, 1 + type_of[present]))]
            nodes = _nodes(split[present])[0] @ stride[type_of[present]]
            np.add.at(chances, nodes, chance * definite_outcomes(split[present], hazard, lanes))
        if not next_split(home.first_option, split):
            return chances
