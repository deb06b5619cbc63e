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
one at a time. Subsets are numbered by `number_subsets`, and the last axis of every array holds
draws of the hazards. `final_size.risks` has the same public names, for cases who are alike.
"""

from collections.abc import Iterable
from math import comb, prod
from typing import NamedTuple

import numpy as np

from hhlib.kernels.members import (
    NO_HAZARD,
    Home,
    Homes,
    Tally,
    edge_chances,
    first_type_in,
    number_subsets,
)
from hhlib.support.compute import kernel

#: The subtractions leave a risk nine digits at this size. Larger households are simulated.
MOST_MEMBERS = 28
#: Options are enumerated, so no size of household is sure to be cheap.
FEW_MEMBERS = 0
#: With no more draws than this, a second thread costs as much to set up as it saves.
FEW_DRAWS = 25
_COMMUNITY, _HOUSEHOLD, _INCONCLUSIVE = 0, 1, 2


class Draws(NamedTuple):
    """The hazards, and the variance of infectiousness, at each draw."""

    hazards: np.ndarray  # [number, draw]
    escape: np.ndarray  # exp(−hazard)
    hit: np.ndarray  # 1 − exp(−hazard)
    variance: np.ndarray  # [draw]

    @classmethod
    def of(cls, hazards: np.ndarray, variance: np.ndarray) -> "Draws":
        hazards = np.ascontiguousarray(hazards)
        return cls(hazards, *edge_chances(hazards), np.ascontiguousarray(variance))


def terms(kinds: Iterable[tuple[int, int]]) -> int:
    """The terms in one household's risks, from the members and the options of each type."""
    kinds = list(kinds)
    per_member = prod(comb(count + 3 * options - 1, count) for count, options in kinds)
    return per_member * sum(options for _, options in kinds) // 3


@kernel
def _introduced(
    outside: np.ndarray, members: np.ndarray, stride: np.ndarray, hit: np.ndarray
) -> np.ndarray:
    """G[subset, draw]: the community infects somebody in a subset."""
    introduced = np.zeros((len(members), hit.shape[1]))
    for subset in range(1, len(members)):
        kind = first_type_in(members, subset)
        before, number = subset - stride[kind], outside[kind]
        for draw in range(hit.shape[1]):
            so_far = introduced[before, draw]
            introduced[subset, draw] = so_far + (1 - so_far) * hit[number, draw]
    return introduced


@kernel
def _missed(
    onto: np.ndarray, also: int, members: np.ndarray, stride: np.ndarray, draws: Draws
) -> np.ndarray:
    """φ[subset, draw] of one source, with hazards `onto` each kind, and `also` onto one more."""
    hazards, variance = draws.hazards, draws.variance
    missed = np.empty((len(members), len(variance)))
    for draw in range(len(variance)):
        missed[0, draw] = hazards[also, draw]
    for subset in range(1, len(members)):
        kind = first_type_in(members, subset)
        before, number = subset - stride[kind], onto[kind]
        for draw in range(len(variance)):
            missed[subset, draw] = missed[before, draw] + hazards[number, draw]
    for subset in range(len(members)):
        for draw in range(len(variance)):
            total = missed[subset, draw]
            if variance[draw] * total > 1e-17:
                total = np.log1p(variance[draw] * total) / variance[draw]
            missed[subset, draw] = np.exp(-total)
    return missed


@kernel
def _missed_by_kind(
    pairs: np.ndarray, also: np.ndarray, members: np.ndarray, stride: np.ndarray, draws: Draws
) -> tuple[np.ndarray, np.ndarray]:
    """φ[class, subset, draw] and each kind's class, from the hazards pairs[onto, from].

    Kinds that infect alike form one class, as φ is the costly part.
    """
    kinds = len(also)
    missed = np.empty((kinds, len(members), len(draws.variance)))
    of_kind = np.arange(kinds)
    for kind in range(kinds):
        for other in range(kind):
            alike = also[other] == also[kind]
            for onto in range(kinds):
                alike = alike and pairs[onto, other] == pairs[onto, kind]
            if alike:
                of_kind[kind] = of_kind[other]
        if of_kind[kind] == kind:
            table = _missed(pairs[:, kind].copy(), also[kind], members, stride, draws)
            for subset in range(len(members)):
                for draw in range(table.shape[1]):
                    missed[kind, subset, draw] = table[subset, draw]
    return missed, of_kind


@kernel
def _susceptibility_sets(
    members: np.ndarray, stride: np.ndarray, missed: np.ndarray, of_kind: np.ndarray
) -> np.ndarray:
    """P[subset, draw] that S has these counts. Each q(T) is taken off every q(S) above it."""
    subsets, width = len(members), missed.shape[2]
    counts = members[-1]
    connected = np.ones((subsets, width))
    term = np.empty((subsets, width))
    chances = np.empty((subsets, width))
    above = np.empty(subsets, np.int64)
    for inner in range(subsets):
        for draw in range(width):
            term[inner, draw] = connected[inner, draw]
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
                for draw in range(width):
                    value = ways * term[smaller, draw] * missed[source, inner, draw]
                    term[larger, draw] = value
                    connected[larger, draw] -= value
        # The term for the whole household is P(S), with its number of ways.
        for draw in range(width):
            chances[inner, draw] = term[subsets - 1, draw]
    return chances


@kernel
def _add_reached(
    home: Home,
    type_of: np.ndarray,
    others: np.ndarray,
    focus: int,
    chance: float,
    by_source: bool,
    draws: Draws,
    reached: np.ndarray,
) -> None:
    """For a member with option `focus`, among `others` of each option, add to two chances.

    reached[0] is that of being infected by a housemate who did not have it from this member, and
    reached[1] that an infection from outside would be inconclusive.
    """
    present = np.flatnonzero(others)
    members, stride = number_subsets(others[present])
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
    missed, of_kind = _missed_by_kind(pairs, onto_focus, members, stride, draws)
    sets = _susceptibility_sets(members, stride, missed, of_kind)
    introduced = _introduced(outside, members, stride, draws.hit)
    for subset in range(1, len(sets)):
        for draw in range(sets.shape[1]):
            reached[0, draw] += chance * sets[subset, draw] * introduced[subset, draw]
    if not by_source:
        return
    spared = _missed(from_focus, NO_HAZARD, members, stride, draws)
    for subset in range(1, len(sets)):
        rest = len(sets) - 1 - subset
        for draw in range(sets.shape[1]):
            round_trip = (1 - spared[subset, draw]) * introduced[rest, draw]
            either = introduced[subset, draw] + (1 - introduced[subset, draw]) * round_trip
            reached[1, draw] += chance * sets[subset, draw] * either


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
def source_risks(home: Home, weightings: np.ndarray, by_source: bool, draws: Draws) -> np.ndarray:
    """Risk[type, weighting, source, draw] of one member: community, household, inconclusive.

    Each weighting gives that one member's options. Unless `by_source`, inconclusive infections
    are left among those of the community.
    """
    types, width = len(home.counts), len(draws.variance)
    type_of = np.empty(len(home.weight), np.int64)
    for t in range(types):
        type_of[home.first_option[t] : home.first_option[t + 1]] = t
    risk = np.zeros((types, len(weightings), 3, width))
    for focus in range(len(home.weight)):
        if not weightings[:, focus].any():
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
                _add_reached(home, type_of, others, focus, chance, by_source, draws, reached)
            more = next_split(home.first_option, others)
        outside = home.hazard[focus, 0]
        for weighting in range(len(weightings)):
            for draw in range(width):
                edge = weightings[weighting, focus] * draws.hit[outside, draw]
                no_edge = weightings[weighting, focus] * draws.escape[outside, draw]
                both = edge * min(reached[1, draw], 1.0)
                risk[own, weighting, _COMMUNITY, draw] += edge - both
                risk[own, weighting, _HOUSEHOLD, draw] += no_edge * reached[0, draw]
                risk[own, weighting, _INCONCLUSIVE, draw] += both
    return risk


def tally_risks(
    homes: Homes,
    weightings: np.ndarray,
    tally: Tally,
    hazards: np.ndarray,
    variance: np.ndarray,
    out: np.ndarray,
    *,
    by_source: bool,
    once: bool,
) -> None:
    """Add the homes' expected infections to `out`, as `final_size.risks.tally_risks` does."""
    _tally_homes(homes, weightings, tally, by_source, once, Draws.of(hazards, variance), out)


@kernel
def _tally_homes(
    homes: Homes,
    weightings: np.ndarray,
    tally: Tally,
    by_source: bool,
    once: bool,
    draws: Draws,
    out: np.ndarray,
) -> None:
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
        own = weightings[:, first:last].copy()
        risk = source_risks(home, own, by_source, draws)
        per = _introductions(home, own[-1], draws.hit) if once else np.ones(out.shape[3])
        for t in range(high - low):
            for entry in range(tally.first_entry[low + t], tally.first_entry[low + t + 1]):
                _add_risk(out[tally.total[entry]], tally.amount[entry], risk[t], per)


@kernel
def _introductions(home: Home, weights: np.ndarray, hit: np.ndarray) -> np.ndarray:
    """The chance that anyone brings the infection home, when that is rare or certain."""
    chance = np.zeros(hit.shape[1])
    for t in range(len(home.counts)):
        for option in range(home.first_option[t], home.first_option[t + 1]):
            for draw in range(len(chance)):
                added = home.counts[t] * weights[option] * hit[home.hazard[option, 0], draw]
                chance[draw] = min(chance[draw] + added, 1.0)
    return chance


@kernel
def _add_risk(total: np.ndarray, amount: float, risk: np.ndarray, per: np.ndarray) -> None:
    for weighting in range(len(risk)):
        for source in range(3):
            for draw in range(len(per)):
                total[weighting, source, draw] += amount * risk[weighting, source, draw] / per[draw]


@kernel
def _definite_outcomes(counts: np.ndarray, hazard: np.ndarray, draws: Draws) -> np.ndarray:
    """P[subset, draw] of each count of infected, where no member has a choice of options.

    With U the members outside A, and for one given set A,

        P(A) = G(A) exp(−ε(U)) Π_{j ∈ A} φ_j(U)  −  Σ_{∅ ≠ B ⊊ A} P(B) Π_{j ∈ A − B} φ_j(U).
    """
    members, stride = number_subsets(counts)
    subsets, width = len(members), len(draws.variance)
    nobody = np.full(len(counts), NO_HAZARD)
    missed, of_kind = _missed_by_kind(hazard[:, 1:].copy(), nobody, members, stride, draws)
    introduced = _introduced(hazard[:, 0].copy(), members, stride, draws.hit)
    chances = np.zeros((subsets, width))
    factor = np.empty((subsets, width))
    below = np.empty(subsets, np.int64)
    for subset in range(subsets):
        spared = subsets - 1 - subset
        _subset_factors(members, stride, subset, missed[:, spared], of_kind, factor, below)
        for draw in range(width):
            chances[subset, draw] = factor[0, draw] * (introduced[subset, draw] if subset else 1.0)
        for kind in range(len(counts)):
            for _ in range(members[spared, kind]):
                for draw in range(width):
                    chances[subset, draw] *= draws.escape[hazard[kind, 0], draw]
        for smaller in below[1 : np.prod(members[subset] + 1)]:
            if smaller > 0:
                for draw in range(width):
                    chances[subset, draw] -= chances[smaller, draw] * factor[smaller, draw]
    for subset in range(subsets):
        ways = _ways(counts, members[subset])
        for draw in range(width):
            chances[subset, draw] = max(ways * chances[subset, draw], 0.0)
    return chances


@kernel
def _subset_factors(
    members: np.ndarray,
    stride: np.ndarray,
    subset: int,
    missed: np.ndarray,
    of_kind: np.ndarray,
    factor: np.ndarray,
    below: np.ndarray,
) -> None:
    """List the subsets B of A in `below`, each with its ways times Π_{j ∈ A − B} missed[j]."""
    below[0] = subset
    factor[subset] = 1.0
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
            ways = left / (members[subset, kind] - left + 1)
            for draw in range(factor.shape[1]):
                factor[smaller, draw] = ways * factor[larger, draw] * missed[of_kind[kind], draw]


@kernel
def _ways(counts: np.ndarray, chosen: np.ndarray) -> float:
    ways = 1.0
    for kind in range(len(counts)):
        for taken in range(chosen[kind]):
            ways *= (counts[kind] - taken) / (taken + 1)
    return ways


def outcome_probabilities(home: Home, hazards: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """P[subset, draw] that just those are infected."""
    draws = Draws.of(hazards, variance)
    type_of = np.repeat(np.arange(len(home.counts)), np.diff(home.first_option))
    _, stride = number_subsets(home.counts)
    chances = np.zeros((stride[-1], len(draws.variance)))
    split = np.zeros(len(type_of), np.int64)
    split[home.first_option[:-1]] = home.counts
    while True:
        if chance := split_chance(home, split):
            present = np.flatnonzero(split)
            hazard = home.hazard[np.ix_(present, np.append(0, 1 + type_of[present]))]
            subsets = number_subsets(split[present])[0] @ stride[type_of[present]]
            np.add.at(chances, subsets, chance * _definite_outcomes(split[present], hazard, draws))
        if not next_split(home.first_option, split):
            return chances
