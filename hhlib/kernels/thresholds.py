"""Simulates a household that is too large for the exact calculation.

A member is infected by an edge from the community, or once the hazard from infected housemates
passes their own exponential threshold (Sellke 1983). Each outbreak is run with and without
vaccination on the same random numbers, so a ratio of risks has little noise, and a vaccine that
does nothing changes nothing. Across one draw's outbreaks, each member's random numbers are spread
evenly (a Latin hypercube). `vaccination.layout` lays out its arrays.
"""

from typing import NamedTuple

import numpy as np

from hhlib.support.compute import inline_kernel, kernel

_COMMUNITY, _HOUSEHOLD, _INCONCLUSIVE, _UNINFECTED = 0, 1, 2, 3
_UNVACCINATED, _STRATEGY, _HOUSEMATES_ONLY = 0, 1, 2
_OFFERED, _NOT_OFFERED = 0, 1
_NOBODY = -1
#: The distribution of outcomes is large, so it is kept for the first draws only.
_OUTCOME_DRAWS = 64
#: A longer run of outbreaks takes one Latin hypercube after another.
_MOST_STRATA = 1000


class LargeHousehold(NamedTuple):
    """One household. A profile is one set of covariates that a member may have."""

    first_profile: np.ndarray  # each member's range of profiles
    chance: np.ndarray
    eligible: np.ndarray
    source: np.ndarray  # [profile, vaccinated]: its column of `hazard`
    hazard: np.ndarray  # [profile, protected, column]; column 0 is the community


class Offer(NamedTuple):
    """Who of the eligible gets a dose, and what it does."""

    one_only: bool
    coverage: float
    takes: float  # the chance that a dose changes the hazards onto its taker
    one_introduction: bool
    rare: bool = False  # whether that outbreak is weighted by the chance of its introduction


class _Members(NamedTuple):
    """Each member's state in the current outbreak."""

    profile: np.ndarray
    offered: np.ndarray  # 0 or 1
    protected: np.ndarray  # 0 or 1
    column: np.ndarray  # of the hazards from them
    infectiousness: np.ndarray  # their own factor on those
    outside_threshold: np.ndarray  # their threshold for the community's hazard
    threshold: np.ndarray  # and for their housemates'
    reluctance: np.ndarray  # uniform: they accept a dose if the coverage is above it
    outside: np.ndarray  # whether they have an edge from the community
    pressure: np.ndarray  # the hazard from their infected housemates
    source: np.ndarray  # of their infection


@inline_kernel
def _spread(hazards: np.ndarray, members: _Members, pressure: np.ndarray, queue: np.ndarray) -> int:
    """Set each member's hazard from infected housemates; return the edges from the community."""
    cases = 0
    for k in range(len(pressure)):
        pressure[k] = 0
        if members.outside[k]:
            queue[cases] = k
            cases += 1
    introductions = cases
    done = 0
    while done < cases:
        j = queue[done]
        done += 1
        column, infectiousness = members.column[j], members.infectiousness[j]
        for k in range(len(pressure)):
            if k != j:
                before = pressure[k]
                pair = hazards[members.profile[k], members.protected[k], column]
                pressure[k] += pair * infectiousness
                if not members.outside[k] and before <= members.threshold[k] < pressure[k]:
                    queue[cases] = k
                    cases += 1
    return introductions


@inline_kernel
def _source(outside: bool, inside: bool, introductions: int) -> int:
    """The source of an infection, from the edges onto the member."""
    if outside and inside and introductions > 1:
        return _INCONCLUSIVE
    if outside:
        return _COMMUNITY
    return _HOUSEHOLD if inside else _UNINFECTED


@inline_kernel
def _pick(weights: np.ndarray, rng: np.random.Generator) -> int:
    """A place in `weights`, with chance in proportion to its weight."""
    chosen = 0
    left = rng.random() * weights.sum() - weights[0]
    while left >= 0 and chosen < len(weights) - 1:
        chosen += 1
        left -= weights[chosen]
    return chosen


@inline_kernel
def _stratified(strata: np.ndarray, turn: int, rng: np.random.Generator) -> float:
    """A uniform number, from one of the strata that earlier turns have left."""
    place = rng.random() * (len(strata) - turn)
    chosen = turn + int(place)
    strata[turn], strata[chosen] = strata[chosen], strata[turn]
    return (strata[turn] + place - int(place)) / len(strata)


@inline_kernel
def _draw_thresholds(
    members: _Members, strata: np.ndarray, turn: int, rng: np.random.Generator
) -> None:
    """From strata[member, one of their three numbers, turn]."""
    for k in range(len(members.profile)):
        members.outside_threshold[k] = -np.log(1 - _stratified(strata[k, 0], turn, rng))
        members.threshold[k] = -np.log(1 - _stratified(strata[k, 1], turn, rng))
        members.reluctance[k] = _stratified(strata[k, 2], turn, rng)


@inline_kernel
def _draw_members(
    home: LargeHousehold,
    offer: Offer,
    members: _Members,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each member's profile, and who is offered a dose. Nobody has one yet."""
    for k in range(len(members.profile)):
        profile = home.first_profile[k]
        if home.first_profile[k + 1] - profile > 1:
            profile += _pick(home.chance[profile : home.first_profile[k + 1]], rng)
        members.profile[k] = profile
        members.protected[k] = 0
        members.column[k] = home.source[profile, 0]
        members.offered[k] = home.eligible[profile]
        weights[k] = home.eligible[profile]
    if offer.one_only and weights.sum() > 0:
        members.offered[:] = 0
        members.offered[_pick(weights, rng)] = 1


@inline_kernel
def _draw_infectiousness(members: _Members, variance: float, rng: np.random.Generator) -> None:
    """A gamma factor of mean 1 for each member, where cases differ."""
    for k in range(len(members.profile)):
        members.infectiousness[k] = rng.gamma(1 / variance, variance) if variance else 1.0


@inline_kernel
def _introduce(
    offer: Offer,
    hazards: np.ndarray,
    members: _Members,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Infect one member, in proportion to their community hazard; return them and the weight."""
    for k in range(len(weights)):
        weights[k] = hazards[members.profile[k], 0, 0]
    total = weights.sum()
    if not 0 < total < np.inf:
        return _NOBODY, 1.0
    first = _pick(weights, rng)
    members.outside_threshold[first] = 0
    return first, total if offer.rare else 1.0


@inline_kernel
def _vaccinate(home: LargeHousehold, offer: Offer, members: _Members) -> None:
    """Set who accepts the offer, and whose dose takes."""
    for k in range(len(members.profile)):
        if members.offered[k] and members.reluctance[k] < offer.coverage:
            members.column[k] = home.source[members.profile[k], 1]
            if members.reluctance[k] < offer.coverage * offer.takes:
                members.protected[k] = 1


@inline_kernel
def _run_outbreak(hazards: np.ndarray, members: _Members, queue: np.ndarray) -> int:
    """Set each member's source of infection, and return the edges from the community."""
    for k in range(len(queue)):
        members.outside[k] = (
            members.outside_threshold[k] < hazards[members.profile[k], members.protected[k], 0]
        )
    introductions = _spread(hazards, members, members.pressure, queue)
    for k in range(len(queue)):
        inside = members.pressure[k] > members.threshold[k]
        members.source[k] = _source(members.outside[k], inside, introductions)
    return introductions


@inline_kernel
def _source_unprotected(
    hazards: np.ndarray,
    members: _Members,
    k: int,
    introductions: int,
    pressure: np.ndarray,
    queue: np.ndarray,
) -> int:
    """The source of protected member k's infection, had their own dose not protected them."""
    profile = members.profile[k]
    was_outside = members.outside[k]
    outside = members.outside_threshold[k] < hazards[profile, 0, 0]
    felt = 0.0
    for j in range(len(queue)):
        if j != k and members.source[j] != _UNINFECTED:
            felt += hazards[profile, 0, members.column[j]] * members.infectiousness[j]
    may_escape = members.source[k] == _HOUSEHOLD and felt < members.pressure[k]
    if outside == was_outside and not may_escape:
        return _source(outside, felt > members.threshold[k], introductions)
    # Only where k's own outcome changes whom k infects is the outbreak run again.
    members.protected[k] = 0
    members.outside[k] = outside
    introductions = _spread(hazards, members, pressure, queue)
    members.protected[k] = 1
    members.outside[k] = was_outside
    return _source(outside, pressure[k] > members.threshold[k], introductions)


@inline_kernel
def _count_sources(members: _Members, share: float, counts: np.ndarray) -> None:
    """Add the outbreak to counts[profile, offered, source]."""
    for k in range(len(members.profile)):
        counts[members.profile[k], members.offered[k], members.source[k]] += share


@inline_kernel
def _at_risk(hazards: np.ndarray) -> bool:
    """Whether a member with these hazards onto them can be infected, and is not an index case."""
    largest = 0.0
    for i in range(len(hazards)):
        largest = max(largest, hazards[i])
    return 0 < largest < np.inf


@inline_kernel
def _count_outcome(is_at_risk: np.ndarray, members: _Members, outcomes: np.ndarray) -> None:
    """Add the outbreak to outcomes[offered or not, at risk, cases], if anyone had the offer."""
    if members.offered.sum() == 0:
        return
    for group in (_OFFERED, _NOT_OFFERED):
        at_risk = 0
        cases = 0
        for k in range(len(members.profile)):
            own_group = _OFFERED if members.offered[k] else _NOT_OFFERED
            if own_group == group and is_at_risk[members.profile[k]]:
                at_risk += 1
                if members.source[k] != _UNINFECTED:
                    cases += 1
        outcomes[group, at_risk, cases] += 1


@inline_kernel
def _look_up(numbers: np.ndarray, values: np.ndarray, hazards: np.ndarray) -> None:
    """hazards = values[numbers]."""
    for profile in range(len(hazards)):
        for protected in range(2):
            for column in range(hazards.shape[2]):
                hazards[profile, protected, column] = values[numbers[profile, protected, column]]


@kernel
def simulate_large_household(
    home: LargeHousehold,
    offer: Offer,
    all_hazards: np.ndarray,
    variances: np.ndarray,
    repeats: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean infections[scenario, profile, offered, source, draw], and the strategy's outcomes.

    The scenarios are no vaccination, the strategy, and the strategy for housemates only. The
    outcomes are chance[offered or not, at risk, cases, draw], where anyone was offered a dose.
    """
    size = len(home.first_profile) - 1
    draws = all_hazards.shape[1]
    counts = np.zeros((draws, 3, len(home.chance), 2, 4))
    outcomes = np.zeros((min(draws, _OUTCOME_DRAWS), 2, size + 1, size + 1))
    members = _Members(
        profile=np.empty(size, np.int64),
        offered=np.empty(size, np.int64),
        protected=np.empty(size, np.int64),
        column=np.empty(size, np.int64),
        infectiousness=np.ones(size),
        outside_threshold=np.empty(size),
        threshold=np.empty(size),
        reluctance=np.empty(size),
        outside=np.empty(size, np.bool_),
        pressure=np.empty(size),
        source=np.empty(size, np.int64),
    )
    queue = np.empty(size, np.int64)
    weights = np.empty(size)
    pressure = np.empty(size)
    hazards = np.empty(home.hazard.shape)
    is_at_risk = np.empty(len(hazards), np.bool_)
    turns = min(repeats, _MOST_STRATA)
    strata = (np.arange(size * 3 * turns) % turns).reshape(size, 3, turns)
    for draw in range(draws):
        _look_up(home.hazard, all_hazards[:, draw], hazards)
        for profile in range(len(hazards)):
            is_at_risk[profile] = _at_risk(hazards[profile, 0])
        for repeat in range(repeats):
            _draw_members(home, offer, members, weights, rng)
            _draw_thresholds(members, strata, repeat % turns, rng)
            _draw_infectiousness(members, variances[draw], rng)
            first = _NOBODY
            weight = 1.0
            introductions = 0
            if offer.one_introduction:
                first, weight = _introduce(offer, hazards, members, weights, rng)
            for scenario in (_UNVACCINATED, _STRATEGY):
                if scenario == _STRATEGY:
                    _vaccinate(home, offer, members)
                share = 1.0
                if first != _NOBODY:
                    # A vaccine makes that one introduction less likely in proportion.
                    onto_first = hazards[members.profile[first], :, 0]
                    share = weight * onto_first[members.protected[first]] / onto_first[0]
                # With no offer, the strategy's outbreak is the one just run.
                if scenario == _UNVACCINATED or members.offered.any():
                    introductions = _run_outbreak(hazards, members, queue)
                _count_sources(members, share, counts[draw, scenario])
            for k in range(size):
                source = members.source[k]
                if members.protected[k]:
                    source = _source_unprotected(
                        hazards, members, k, introductions, pressure, queue
                    )
                own = weight if k == first else share
                counts[draw, _HOUSEMATES_ONLY, members.profile[k], members.offered[k], source] += (
                    own
                )
            if draw < len(outcomes):
                _count_outcome(is_at_risk, members, outcomes[draw])
    return (
        counts[..., :_UNINFECTED].transpose((1, 2, 3, 4, 0)) / repeats,
        outcomes.transpose((1, 2, 3, 0)) / repeats,
    )
