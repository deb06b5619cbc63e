"""Simulates days of infection and of onset, in a study's own households.

Each member withstands an exponential amount of hazard, and is infected on the day that their
cumulative hazard passes it. A household that was ascertained through a case is drawn again until
it would have been. With no incubation period, the day of onset is the day of infection.
"""

from typing import Any, NamedTuple

import numpy as np

from hhlib.kernels.days.histories import (
    NEVER,
    History,
    Members,
    Rates,
    Weights,
    daily_outside,
    hazard_on,
    period_of,
    propose_day,
    propose_profile,
    row_of,
)
from hhlib.support.compute import inline_kernel, kernel

FIRST_ILL, ANY_CASE, PROPORTIONAL, FIRST_DIAGNOSED = range(4)
_MOST_TRIES = 100_000


class Course(NamedTuple):
    """What happens after infection, and what gets a household enrolled."""

    incubation_total: np.ndarray  # the running sum of its weights, from day 0
    silent: np.ndarray  # each profile's chance of having no symptoms
    any_silent: bool
    variance: float  # of cases' infectiousness
    #: The factors that a household's hazards from outside may share, and their cumulative chances.
    exposures: np.ndarray
    exposure_total: np.ndarray
    #: Each household's range of cumulative chances, from 0 to 1, of the missing values it shares.
    first_shared: np.ndarray
    shared_total: np.ndarray
    rule: int
    later_weight: float  # a later case's chance to bring the home in, against the first's
    index_case: np.ndarray  # each household's, or −1
    anchor: np.ndarray  # the day of that case's onset, or of the first onset
    well_until: np.ndarray  # the day by which nobody else may be ill
    horizon: np.ndarray  # each member's last day to simulate


class Drawn(NamedTuple):
    """A simulated study. A silent case has a day on which they would have fallen ill."""

    onset: np.ndarray
    silent: np.ndarray
    resistance: np.ndarray  # the hazard that each member can still withstand


@inline_kernel
def _draw_category(total: np.ndarray, rng: Any) -> int:
    """One of some categories, from their cumulative chances."""
    uniform = rng.random()
    category = 0
    while category < len(total) - 1 and total[category] < uniform:
        category += 1
    return category


@inline_kernel
def _draw_members(
    people: Members, course: Course, state: History, drawn: Drawn, home: int, rng: Any
) -> None:
    """Each member's profile and infectiousness, and in `drawn.onset` their incubation period."""
    # The profiles with one value of the shared covariates take up one stretch of the unit interval.
    edges = course.shared_total[course.first_shared[home] : course.first_shared[home + 1]]
    value = _draw_category(edges[1:], rng) if len(edges) > 2 else 0
    low, high = edges[value], edges[value + 1]
    for member in range(people.first_member[home], people.first_member[home + 1]):
        state.day[member] = NEVER
        state.profile[member] = propose_profile(people, member, low + (high - low) * rng.random())
        state.infectiousness[member] = 1.0
        if course.variance:
            state.infectiousness[member] = rng.gamma(1 / course.variance, course.variance)
        drawn.silent[member] = rng.random() < course.silent[state.profile[member]]
        drawn.onset[member] = _draw_category(course.incubation_total, rng)


@inline_kernel
def _spread(
    people: Members,
    rates: Rates,
    course: Course,
    state: History,
    resistance: np.ndarray,
    home: int,
    first: int,
    last: int,
    exposure: float,
    rng: Any,
) -> None:
    """Over these days, infect each member once their hazard passes an exponential threshold."""
    low = people.first_member[home]
    high = people.first_member[home + 1]
    horizon = -NEVER
    for member in range(low, high):
        resistance[member] = rng.standard_exponential()
        horizon = max(horizon, course.horizon[member])
    for day in range(first, min(last, horizon) + 1):
        for member in range(low, high):
            at_risk = people.entry[member] <= day <= course.horizon[member]
            if at_risk and state.day[member] == NEVER:
                resistance[member] -= hazard_on(people, rates, state, home, member, day, exposure)
                if resistance[member] < 0:
                    state.day[member] = day


@inline_kernel
def _pick_first(people: Members, rates: Rates, state: History, home: int, rng: Any) -> int:
    """Who brings the infection home, in proportion to their hazard from outside."""
    chosen = people.first_member[home]
    total = 0.0
    for member in range(people.first_member[home], people.first_member[home + 1]):
        outside = row_of(people, home, period_of(people, home, 0), state.profile[member])[0]
        hazard = daily_outside(people, rates, member, outside)
        total += hazard
        if rng.random() * total < hazard:
            chosen = member
    return chosen


@inline_kernel
def _starts_right(
    people: Members, course: Course, state: History, drawn: Drawn, home: int, rng: Any
) -> bool:
    """Whether this outbreak has its anchor on the right day, and nobody ill too early."""
    index = course.index_case[home]
    first_other = NEVER
    on_that_day = 0
    for member in range(people.first_member[home], people.first_member[home + 1]):
        if state.day[member] != NEVER and member != index and not drawn.silent[member]:
            first_other = min(first_other, state.day[member] + drawn.onset[member])
            on_that_day += state.day[member] + drawn.onset[member] == course.anchor[home]
    if index >= 0 and state.day[index] == NEVER:
        return False
    ill = state.day[index] + drawn.onset[index] if index >= 0 else first_other
    if ill != course.anchor[home] or first_other <= course.well_until[home]:
        return False
    if course.rule == FIRST_DIAGNOSED and index >= 0:
        first = first_other >= ill and rng.random() * (1 + on_that_day) < 1
        return first or rng.random() < course.later_weight
    if course.rule != FIRST_ILL:
        return True
    # Of several who fall ill on the first day, any may be taken for the index case.
    return first_other >= ill and rng.random() * (1 + on_that_day) < 1


@inline_kernel
def _is_found(people: Members, course: Course, state: History, home: int, rng: Any) -> bool:
    """The part of the rule of enrolment that depends on how many were infected."""
    days = state.day[people.first_member[home] : people.first_member[home + 1]]
    cases = 0
    for day in days:
        if day != NEVER:
            cases += 1
    # Where the index case is marked, that mark was one of the cases' chances.
    if course.rule == ANY_CASE and course.index_case[home] >= 0:
        return rng.random() * cases < 1
    if course.rule == PROPORTIONAL and course.index_case[home] < 0:
        return rng.random() * len(days) < cases
    return True


@inline_kernel
def _draw_study(
    people: Members,
    weights: Weights,
    rates: Rates,
    course: Course,
    state: History,
    drawn: Drawn,
    rng: Any,
) -> bool:
    """Fill in `state` and `drawn`. False means that some household could hardly ever enrol."""
    for home in range(len(people.ascertained)):
        members = range(people.first_member[home], people.first_member[home + 1])
        if people.ascertained[home]:
            if not _draw_enrolled(people, rates, course, state, drawn, home, rng):
                return False
        else:
            _draw_members(people, course, state, drawn, home, rng)
            first = NEVER
            for member in members:
                first = min(first, people.entry[member])
                if people.given[member]:
                    state.day[member] = propose_day(weights, member, rng.random())
            node = _draw_category(course.exposure_total, rng) if len(course.exposures) > 1 else 0
            exposure = course.exposures[node]
            _spread(
                people, rates, course, state, drawn.resistance, home, first, NEVER, exposure, rng
            )
        for member in members:
            infected = state.day[member] != NEVER
            drawn.onset[member] = state.day[member] + drawn.onset[member] if infected else NEVER
    return True


@inline_kernel
def _draw_enrolled(
    people: Members, rates: Rates, course: Course, state: History, drawn: Drawn, home: int, rng: Any
) -> bool:
    """Try outbreaks until one enrols. Each starts on a day from which the anchor could follow."""
    reach = len(course.incubation_total)
    if course.rule != FIRST_ILL or course.any_silent:
        reach += min(rates.generation.shape[1], 14)
    # No later infection can change how the outbreak started.
    decided = max(course.anchor[home], course.well_until[home])
    for _ in range(_MOST_TRIES):
        _draw_members(people, course, state, drawn, home, rng)
        primary = _pick_first(people, rates, state, home, rng)
        first = course.anchor[home] - int(rng.random() * reach)
        # Most tries can be refused before any spread: the first case's own onset is already known.
        onset = first + drawn.onset[primary]
        if primary == course.index_case[home] and onset != course.anchor[home]:
            continue
        early = onset < course.anchor[home] and not drawn.silent[primary]
        if early and (course.rule == FIRST_ILL or course.index_case[home] < 0):
            continue
        state.day[primary] = first
        _spread(people, rates, course, state, drawn.resistance, home, first, decided, 1.0, rng)
        if _starts_right(people, course, state, drawn, home, rng):
            _spread(
                people, rates, course, state, drawn.resistance, home, decided + 1, NEVER, 1.0, rng
            )
            if _is_found(people, course, state, home, rng):
                return True
    return False


@kernel
def draw_studies(
    people: Members,
    weights: Weights,
    rates: Rates,
    course: Course,
    state: History,
    drawn: Drawn,
    ill_on: np.ndarray,
    rng: Any,
) -> bool:
    """Fill in ill_on[study, member], the day of symptoms or `NEVER`. False, if some cannot enrol.

    `state` and `drawn` are left with the whole of the last study.
    """
    for study in range(len(ill_on)):
        if not _draw_study(people, weights, rates, course, state, drawn, rng):
            return False
        for member in range(len(drawn.onset)):
            ill_on[study, member] = NEVER if drawn.silent[member] else drawn.onset[member]
    return True
