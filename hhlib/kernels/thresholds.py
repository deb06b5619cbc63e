"""Simulates a household that is too large for the exact calculation.

A member is infected by an edge from the community, or once the hazard from infected housemates
passes their own exponential threshold (Sellke 1983). Each outbreak is run with and without
vaccination on the same random numbers, so a ratio of risks has little noise, and a vaccine that
does nothing changes nothing. `vaccination.large_households` lays out its arrays.
"""

from typing import NamedTuple

import numpy as np

from hhlib.support.compute import inline_kernel, kernel

_COMMUNITY, _HOUSEHOLD, _INCONCLUSIVE, _UNINFECTED = 0, 1, 2, 3
_UNVACCINATED, _STRATEGY, _HOUSEMATES_ONLY = 0, 1, 2
_OFFERED, _NOT_OFFERED = 0, 1
_NOBODY = -1
#: The distribution of outcomes is large, so it is kept for the first lanes only.
_OUTCOME_LANES = 64


class LargeHousehold(NamedTuple):
    """One household. A face is one set of covariates that a member may have."""

    first_face: np.ndarray  # each member's range of faces
    chance: np.ndarray
    eligible: np.ndarray
    source: np.ndarray  # [face, vaccinated]: its column of `hazard`
    hazard: np.ndarray  # [face, protected, column]; column 0 is the community


class Offer(NamedTuple):
    """Who of the eligible gets a dose, and what it does."""

    one_only: bool
    coverage: float
    takes: float  # the chance that a dose changes the hazards onto its taker
    one_introduction: bool
    rare: bool = False  # whether that outbreak is weighted by the chance of its introduction


class _Members(NamedTuple):
    """Each member's state in the current outbreak."""

    face: np.ndarray
    offered: np.ndarray  # 0 or 1
    protected: np.ndarray  # 0 or 1
    column: np.ndarray  # of the hazards from them
    infectiousness: np.ndarray  # their own factor on those
    luck: np.ndarray  # their threshold for the community's hazard
    threshold: np.ndarray  # and for their housemates'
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
        for k in range(len(pressure)):
            if k != j:
                before = pressure[k]
                pair = hazards[members.face[k], members.protected[k], members.column[j]]
                pressure[k] += pair * members.infectiousness[j]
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
def _draw_members(
    home: LargeHousehold,
    offer: Offer,
    members: _Members,
    odds: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each member's face and thresholds, and who is offered a dose. Nobody has one yet."""
    for k in range(len(members.face)):
        face = home.first_face[k]
        if home.first_face[k + 1] - face > 1:
            face += _pick(home.chance[face : home.first_face[k + 1]], rng)
        members.face[k] = face
        members.protected[k] = 0
        members.column[k] = home.source[face, 0]
        members.luck[k] = rng.standard_exponential()
        members.threshold[k] = rng.standard_exponential()
        members.offered[k] = home.eligible[face]
        odds[k] = home.eligible[face]
    if offer.one_only and odds.sum() > 0:
        members.offered[:] = 0
        members.offered[_pick(odds, rng)] = 1


@inline_kernel
def _draw_infectiousness(members: _Members, variance: float, rng: np.random.Generator) -> None:
    """A gamma factor of mean 1 for each member, where cases differ."""
    for k in range(len(members.face)):
        members.infectiousness[k] = rng.gamma(1 / variance, variance) if variance else 1.0


@inline_kernel
def _introduce(
    offer: Offer, hazards: np.ndarray, members: _Members, odds: np.ndarray, rng: np.random.Generator
) -> tuple[int, float]:
    """Infect one member, in proportion to their community hazard; return them and the weight."""
    for k in range(len(odds)):
        odds[k] = hazards[members.face[k], 0, 0]
    total = odds.sum()
    if not 0 < total < np.inf:
        return _NOBODY, 1.0
    first = _pick(odds, rng)
    members.luck[first] = 0
    return first, total if offer.rare else 1.0


@inline_kernel
def _vaccinate(
    home: LargeHousehold, offer: Offer, members: _Members, rng: np.random.Generator
) -> None:
    """Draw who accepts the offer, and whose dose takes."""
    for k in range(len(members.face)):
        if members.offered[k]:
            uptake = rng.random()
            take = rng.random()
            if uptake < offer.coverage:
                members.column[k] = home.source[members.face[k], 1]
                if take < offer.takes:
                    members.protected[k] = 1


@inline_kernel
def _run_outbreak(hazards: np.ndarray, members: _Members, queue: np.ndarray) -> int:
    """Set each member's source of infection, and return the edges from the community."""
    for k in range(len(queue)):
        members.outside[k] = members.luck[k] < hazards[members.face[k], members.protected[k], 0]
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
    unprotected = hazards[members.face[k], 0]
    was_outside = members.outside[k]
    outside = members.luck[k] < unprotected[0]
    felt = 0.0
    for j in range(len(queue)):
        if j != k and members.source[j] != _UNINFECTED:
            felt += unprotected[members.column[j]] * members.infectiousness[j]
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
    """Add the outbreak to counts[face, offered, source]."""
    for k in range(len(members.face)):
        counts[members.face[k], members.offered[k], members.source[k]] += share


@inline_kernel
def _at_risk(hazards: np.ndarray) -> bool:
    """Whether a member with these hazards onto them can be infected, and is not an index case."""
    largest = 0.0
    for i in range(len(hazards)):
        largest = max(largest, hazards[i])
    return 0 < largest < np.inf


@inline_kernel
def _count_outcome(hazards: np.ndarray, members: _Members, outcomes: np.ndarray) -> None:
    """Add the outbreak to outcomes[offered or not, at risk, cases], if anyone had the offer."""
    if members.offered.sum() == 0:
        return
    for group in (_OFFERED, _NOT_OFFERED):
        at_risk = 0
        cases = 0
        for k in range(len(members.face)):
            own_group = _OFFERED if members.offered[k] else _NOT_OFFERED
            if own_group == group and _at_risk(hazards[members.face[k], 0]):
                at_risk += 1
                if members.source[k] != _UNINFECTED:
                    cases += 1
        outcomes[group, at_risk, cases] += 1


@inline_kernel
def _look_up(numbers: np.ndarray, values: np.ndarray, hazards: np.ndarray) -> None:
    """hazards = values[numbers]."""
    for face in range(len(hazards)):
        for protected in range(2):
            for column in range(hazards.shape[2]):
                hazards[face, protected, column] = values[numbers[face, protected, column]]


@kernel
def simulate_large_household(
    crowd: LargeHousehold,
    offer: Offer,
    all_hazards: np.ndarray,
    variances: np.ndarray,
    repeats: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean infections[scenario, face, offered, source, lane], and outcomes under the strategy.

    The scenarios are no vaccination, the strategy, and the strategy for housemates only. The
    outcomes are chance[offered or not, at risk, cases, lane], where anyone was offered a dose.
    """
    size = len(crowd.first_face) - 1
    lanes = all_hazards.shape[1]
    counts = np.zeros((lanes, 3, len(crowd.chance), 2, 4))
    outcomes = np.zeros((min(lanes, _OUTCOME_LANES), 2, size + 1, size + 1))
    members = _Members(
        face=np.empty(size, np.int64),
        offered=np.empty(size, np.int64),
        protected=np.empty(size, np.int64),
        column=np.empty(size, np.int64),
        infectiousness=np.ones(size),
        luck=np.empty(size),
        threshold=np.empty(size),
        outside=np.empty(size, np.bool_),
        pressure=np.empty(size),
        source=np.empty(size, np.int64),
    )
    queue = np.empty(size, np.int64)
    odds = np.empty(size)
    pressure = np.empty(size)
    hazards = np.empty(crowd.hazard.shape)
    for lane in range(lanes):
        _look_up(crowd.hazard, all_hazards[:, lane], hazards)
        for _ in range(repeats):
            _draw_members(crowd, offer, members, odds, rng)
            _draw_infectiousness(members, variances[lane], rng)
            first = _NOBODY
            weight = 1.0
            if offer.one_introduction:
                first, weight = _introduce(offer, hazards, members, odds, rng)
            for scenario in (_UNVACCINATED, _STRATEGY):
                if scenario == _STRATEGY:
                    _vaccinate(crowd, offer, members, rng)
                share = 1.0
                if first != _NOBODY:
                    # A vaccine makes that one introduction less likely in proportion.
                    onto_first = hazards[members.face[first], :, 0]
                    share = weight * onto_first[members.protected[first]] / onto_first[0]
                introductions = _run_outbreak(hazards, members, queue)
                _count_sources(members, share, counts[lane, scenario])
            for k in range(size):
                source = members.source[k]
                if members.protected[k]:
                    source = _source_unprotected(
                        hazards, members, k, introductions, pressure, queue
                    )
                own = weight if k == first else share
                counts[lane, _HOUSEMATES_ONLY, members.face[k], members.offered[k], source] += own
            if lane < len(outcomes):
                _count_outcome(hazards, members, outcomes[lane])
    return (
        counts[..., :_UNINFECTED].transpose((1, 2, 3, 4, 0)) / repeats,
        outcomes.transpose((1, 2, 3, 0)) / repeats,
    )
