"""Metropolis moves on the unseen days, profiles and infectiousness, given the parameters.

A move of one member's day or infectiousness changes only the terms of log P(history) that they are
in: their own, and their hazard onto each housemate. `_look_around` gathers what those terms need,
once for several moves.
"""

from math import lgamma
from typing import Any, NamedTuple

import numpy as np

from hhlib.kernels.days.histories import (
    NEVER,
    History,
    Members,
    Rates,
    Weights,
    daily_outside,
    days_shed,
    first_infection,
    hazard_on,
    history_log,
    log_chance_over_hazard,
    period_end,
    propose_day,
    propose_profile,
    row_of,
    weight_on,
    weight_over_proposal,
)
from hhlib.support.compute import borrowing_kernel, inline_kernel

#: A hazard that is found by subtraction has lost too many digits if it is below this.
_CANCELLED = 1e-6

#: Someone's days at risk in one period, with their daily hazard from outside, and their whole
#: hazard from the member who moves.
AT_RISK = np.dtype([("first", "i8"), ("last", "i8"), ("outside", "f8"), ("from_member", "f8")])
#: A housemate who is a case, in one period. The member is at risk from them from `first` to `last`.
#: On the housemate's own `day`, they met a hazard from the member and one `from_others`.
HOUSEMATE_CASE = np.dtype(
    [(name, "i8") for name in ("number", "day", "group", "first", "last")]
    + [(name, "f8") for name in ("onto_member", "from_member", "from_others")]
)


class Around(NamedTuple):
    """What one member's terms depend on. In `blank_around` the lists are long enough for anyone."""

    own: np.ndarray
    housemates: np.ndarray
    cases: np.ndarray
    today: np.ndarray  # h_k(t_k) of each case in the household, by their place in it


def blank_around(people: Members) -> Around:
    most = int((np.diff(people.first_member) * np.diff(people.first_period)).max())
    at_risk = np.zeros(most, AT_RISK)
    return Around(at_risk, at_risk.copy(), np.zeros(most, HOUSEMATE_CASE), np.zeros(most))


@inline_kernel
def log_infectiousness(deviate: float, variance: float) -> float:
    """log v from a deviate whose spread hardly depends on the variance, so that both can move."""
    return _log_spread(variance) * deviate - variance * (1 + variance) / (2 + variance)


@inline_kernel
def _log_spread(variance: float) -> float:
    return np.sqrt(variance + variance**3 / (1 + variance))


@inline_kernel
def deviate_log(deviate: float, variance: float) -> float:
    """The log density of that deviate, given that v is gamma with mean 1, less `deviate_scale`."""
    log = log_infectiousness(deviate, variance)
    return (log - np.expm1(log)) / variance


@inline_kernel
def deviate_scale(variance: float) -> float:
    shape = 1 / variance
    if shape > 1e4:
        return np.log(_log_spread(variance)) + 0.5 * np.log(shape / (2 * np.pi)) - variance / 12
    return np.log(_log_spread(variance)) + shape * (np.log(shape) - 1) - lgamma(shape)


@inline_kernel
def _accepts(current: float, proposed: float, rng: Any) -> bool:
    """From the logs of the target over the proposal. Anything beats an impossible history."""
    return current == -np.inf or proposed - current > -rng.standard_exponential()


# Moves of one member's day and infectiousness.


@inline_kernel
def _generation_on(rates: Rates, group: int, gap: int) -> float:
    return rates.generation[group, gap if 0 < gap < rates.generation.shape[1] else 0]


@inline_kernel
def _look_around(
    people: Members, rates: Rates, state: History, blank: Around, home: int, member: int
) -> tuple[int, int, int]:
    """Fill in the lists, and return their lengths. It takes the member out of the history."""
    low = people.first_member[home]
    day, group = state.day[member], people.group[member]
    state.day[member] = NEVER
    periods = housemates = cases = 0
    for period in range(people.first_period[home], people.first_period[home + 1]):
        start, end = people.period_start[period], period_end(people, home, period)
        outside, pairs = row_of(people, home, period, state.profile[member])
        own = blank.own[periods]
        own.first, own.last = max(people.entry[member], start), min(people.exit[member], end)
        own.outside = daily_outside(people, rates, member, outside)
        periods += not people.given[member]
        for other in range(low, people.first_member[home + 1]):
            if other == member:
                continue
            other_day = state.day[other]
            other_outside, other_pairs = row_of(people, home, period, state.profile[other])
            from_member = rates.hazards[people.numbers[other_pairs + state.profile[member]]]
            mate = blank.housemates[housemates]
            mate.first = max(people.entry[other], start)
            mate.last = min(other_day - 1, people.exit[other], end)
            mate.outside = daily_outside(people, rates, other, other_outside)
            mate.from_member = from_member
            housemates += (mate.last >= mate.first) & (not people.given[other])
            if other_day == NEVER:
                continue
            case = blank.cases[cases]
            cases += 1
            case.day, case.group = other_day, people.group[other]
            case.first, case.last = own.first, own.last
            pair = rates.hazards[people.numbers[pairs + state.profile[other]]]
            case.onto_member = 0.0 if people.given[member] else pair * state.infectiousness[other]
            if people.given[other] or not start <= other_day <= end:
                # Their infection is no term of this period, so any constant serves.
                case.number, case.from_member, case.from_others = -1, 0.0, 0.1
                continue
            case.number, case.from_member = other - low, from_member
            part = from_member * _generation_on(rates, group, other_day - day)
            case.from_others = blank.today[other - low] - part * state.infectiousness[member]
            if case.from_others < _CANCELLED:
                case.from_others = hazard_on(people, rates, state, home, other, other_day, 1.0)
    return periods, housemates, cases


@inline_kernel
def _member_log(
    around: Around, rates: Rates, origin: int, others_begin: int, group: int, day: int, v: float
) -> tuple[float, float]:
    """The terms of log P(history) that change with a member's day and v; and their h_k(t_k).

    Without them, the household's history would start on the day `others_begin`.
    """
    begins = min(day, others_begin)
    if begins == NEVER:
        return -np.inf, 0.0
    shed, wave = rates.generation_total, rates.wave_total
    log = today = 0.0
    product = 1.0
    for i in range(len(around.own)):
        own = around.own[i]
        first, last = max(begins, own.first), min(day - 1, own.last)
        if last >= first:
            log -= own.outside * (wave[origin + last] - wave[origin + first - 1])
        if own.first <= day <= own.last:
            today = own.outside * rates.wave[origin + day]
    for i in range(len(around.housemates)):
        mate = around.housemates[i]
        since, upto = days_shed(rates, mate.first - 1 - day), days_shed(rates, mate.last - day)
        log -= v * mate.from_member * (shed[group, upto] - shed[group, since])
        if day < others_begin:
            last = min(others_begin - 1, mate.last)
            eve = min(max(day, mate.first) - 1, last)
            log -= mate.outside * (wave[origin + last] - wave[origin + eve])
    for i in range(len(around.cases)):
        case = around.cases[i]
        upto = days_shed(rates, max(min(day - 1, case.last), case.first - 1) - case.day)
        log -= case.onto_member * shed[case.group, upto]
        gap = day - case.day if case.first <= day <= case.last else 0
        today += case.onto_member * _generation_on(rates, case.group, gap)
        from_member = v * case.from_member * _generation_on(rates, group, case.day - day)
        log += log_chance_over_hazard(case.from_others + from_member)
        product *= case.from_others + from_member
        if not 1e-150 < product < 1e150:
            log += np.log(product)
            product = 1.0
    if today > 0:
        log += log_chance_over_hazard(today)
        product *= today
    return log + np.log(product), today


@inline_kernel
def _log_gamma(variance: float, rng: Any) -> float:
    """log v from its prior. A gamma of shape k is one of shape k + 1 times a uniform to the 1/k."""
    return np.log(rng.gamma(1 / variance + 1, variance)) - variance * rng.standard_exponential()


@inline_kernel
def _set_infectiousness(
    state: History, deviates: np.ndarray, member: int, log: float, variance: float
) -> None:
    state.infectiousness[member] = np.exp(log)
    deviates[member] = (log - log_infectiousness(0.0, variance)) / _log_spread(variance)


@inline_kernel
def _step(most: int, rng: Any) -> int:
    """From −most to most, but not 0."""
    step = int(2 * most * rng.random()) - most
    return step + (step >= 0)


@inline_kernel
def _move_member(
    people: Members,
    weights: Weights,
    rates: Rates,
    state: History,
    deviates: np.ndarray,
    variance: float,
    blank: Around,
    home: int,
    member: int,
    rng: Any,
) -> None:
    """Propose a day from W, then a step of a few days, and then v from its gamma."""
    day = state.day[member]
    new = propose_day(weights, member, rng.random())
    if day == NEVER:
        if new == NEVER:
            return
        if variance > 0:
            # Nothing depends on the v of someone uninfected, so it is drawn when it is needed.
            _set_infectiousness(state, deviates, member, _log_gamma(variance, rng), variance)
    periods, housemates, cases = _look_around(people, rates, state, blank, home, member)
    around = Around(
        blank.own[:periods], blank.housemates[:housemates], blank.cases[:cases], blank.today
    )
    origin, others_begin = people.calendar[home], first_infection(people, state, home)
    group, v = people.group[member], state.infectiousness[member]
    log, today = _member_log(around, rates, origin, others_begin, group, day, v)
    for afresh in (True, False):
        if afresh:
            ratio = weight_over_proposal(weights, member, new)
            ratio /= weight_over_proposal(weights, member, day)
        else:
            # W is 0 on the days beside never, so that step fails.
            new = day + _step(4, rng)
            ratio = weight_on(weights, member, new) / weight_on(weights, member, day)
        if new != day and ratio > 0:
            new_log, new_today = _member_log(around, rates, origin, others_begin, group, new, v)
            if _accepts(log, new_log + np.log(ratio), rng):
                day, log, today = new, new_log, new_today
    if variance > 0 and day != NEVER:
        log_v = _log_gamma(variance, rng)
        new_log = _member_log(around, rates, origin, others_begin, group, day, np.exp(log_v))[0]
        if _accepts(log, new_log, rng):
            _set_infectiousness(state, deviates, member, log_v, variance)
    state.day[member] = day
    around.today[member - people.first_member[home]] = today
    for i in range(cases):
        case = around.cases[i]
        if case.number >= 0:
            part = case.from_member * _generation_on(rates, group, case.day - day)
            around.today[case.number] = case.from_others + part * state.infectiousness[member]


# Moves that take the whole of a household's log P(history).


@inline_kernel
def _shift_days(
    people: Members, weights: Weights, rates: Rates, state: History, home: int, rng: Any
) -> None:
    """Move all of a household's cases together, which keeps the gaps between them.

    W mostly decides, so the move is tested on that first (delayed acceptance).
    """
    members = range(people.first_member[home], people.first_member[home + 1])
    shift = _step(2, rng)
    ratio = 1.0
    cases = 0
    for member in members:
        day = state.day[member]
        if day != NEVER:
            ratio *= weight_on(weights, member, day + shift) / weight_on(weights, member, day)
            cases += 1
    if cases < 2 or not rng.random() < ratio:
        return
    current = history_log(people, rates, state, home)
    for member in members:
        if state.day[member] != NEVER:
            state.day[member] += shift
    if not _accepts(current, history_log(people, rates, state, home), rng):
        for member in members:
            if state.day[member] != NEVER:
                state.day[member] -= shift


@inline_kernel
def _move_profile(
    people: Members, rates: Rates, state: History, home: int, member: int, rng: Any
) -> None:
    old, new = state.profile[member], propose_profile(people, member, rng.random())
    if new != old:
        current = history_log(people, rates, state, home)
        state.profile[member] = new
        if not _accepts(current, history_log(people, rates, state, home), rng):
            state.profile[member] = old


@borrowing_kernel
def move_unseen(
    people: Members,
    weights: Weights,
    rates: Rates,
    state: History,
    deviates: np.ndarray,
    variance: float,
    blank: Around,
    homes: np.ndarray,
    moving: np.ndarray,
    sweep: int,
    rng: Any,
) -> None:
    """Move all that is unseen of those members of these households who are marked as `moving`."""
    for home in homes:
        low, high = people.first_member[home], people.first_member[home + 1]
        if (sweep + home) % 3 == 0:
            _shift_days(people, weights, rates, state, home, rng)
        for member in range(low, high):
            profiles = people.first_profile[member + 1] - people.first_profile[member]
            if profiles > 1 and moving[member]:
                _move_profile(people, rates, state, home, member, rng)
        for member in range(low, high):
            day = state.day[member]
            if day != NEVER and not people.given[member]:
                blank.today[member - low] = hazard_on(people, rates, state, home, member, day, 1.0)
        for member in range(low, high):
            ways = weights.days[member] + (weights.never[member] > 0)
            if moving[member] and (ways > 1 or variance > 0):
                _move_member(
                    people, weights, rates, state, deviates, variance, blank, home, member, rng
                )


@borrowing_kernel
def draw_days(weights: Weights, is_case: np.ndarray, days: np.ndarray, rng: Any) -> None:
    """A day in proportion to W for each case who can have one, and never for the rest."""
    for member in range(len(days)):
        days[member] = NEVER
        if is_case[member] and weights.days[member]:
            never = weights.propose_never[member]
            days[member] = propose_day(weights, member, never + (1 - never) * rng.random())


@inline_kernel
def rescale_infectiousness(
    state: History, deviates: np.ndarray, variance: float, into: np.ndarray
) -> float:
    """The cases' v under another variance, and the log density of their deviates."""
    total = 0.0
    scale = deviate_scale(variance)
    for member in range(len(deviates)):
        if state.day[member] != NEVER:
            into[member] = np.exp(log_infectiousness(deviates[member], variance))
            total += scale + deviate_log(deviates[member], variance)
    return total
