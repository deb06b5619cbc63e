"""Metropolis moves on the unseen days, profiles and infectiousness, given the parameters.

`logs` holds each household's log P(history), and is kept up to date.
"""

from math import lgamma
from typing import Any

import numpy as np

from hhlib.kernels.days.histories import (
    NEVER,
    History,
    Members,
    Rates,
    Weights,
    history_log,
    propose_day,
    propose_profile,
    weight_on,
    weight_over_proposal,
)
from hhlib.support.compute import inline_kernel

#: Those who seemed well are seldom incubating, so they get a move in one sweep of this many.
_SELDOM = 8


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
def _accepts(
    people: Members,
    rates: Rates,
    state: History,
    logs: np.ndarray,
    home: int,
    ratio: float,
    uniform: float,
) -> bool:
    """Whether to keep the household's new history; `ratio` is the rest of the Hastings ratio."""
    if not ratio > 0:
        return False
    proposed = history_log(people, rates, state, home)
    if logs[home] > -np.inf and not uniform < ratio * np.exp(proposed - logs[home]):
        return False
    logs[home] = proposed
    return True


@inline_kernel
def _move_day(
    people: Members,
    weights: Weights,
    rates: Rates,
    state: History,
    logs: np.ndarray,
    home: int,
    member: int,
    afresh: bool,
    rng: Any,
) -> None:
    """A new day from W, or a step of up to four days."""
    old = state.day[member]
    if afresh:
        new = propose_day(weights, member, rng.random())
        ratio = weight_over_proposal(weights, member, new)
        ratio /= weight_over_proposal(weights, member, old)
    elif old == NEVER:
        return
    else:
        step = int(8 * rng.random()) - 4
        new = old + (step + 1 if step >= 0 else step)
        ratio = weight_on(weights, member, new) / weight_on(weights, member, old)
    if new != old:
        state.day[member] = new
        if not _accepts(people, rates, state, logs, home, ratio, rng.random()):
            state.day[member] = old


@inline_kernel
def _shift_days(
    people: Members,
    weights: Weights,
    rates: Rates,
    state: History,
    logs: np.ndarray,
    home: int,
    rng: Any,
) -> None:
    """Move all of a household's cases together, which keeps the gaps between them."""
    members = range(people.first_member[home], people.first_member[home + 1])
    shift = int(4 * rng.random()) - 2
    shift = shift + 1 if shift >= 0 else shift
    ratio = 1.0
    cases = 0
    for member in members:
        day = state.day[member]
        if day != NEVER:
            ratio *= weight_on(weights, member, day + shift) / weight_on(weights, member, day)
            cases += 1
    if cases < 2 or ratio == 0:
        return
    for member in members:
        if state.day[member] != NEVER:
            state.day[member] += shift
    if not _accepts(people, rates, state, logs, home, ratio, rng.random()):
        for member in members:
            if state.day[member] != NEVER:
                state.day[member] -= shift


@inline_kernel
def move_days(
    people: Members,
    weights: Weights,
    rates: Rates,
    state: History,
    logs: np.ndarray,
    seems_well: np.ndarray,
    sweep: int,
    rng: Any,
) -> None:
    """One move for each unseen day and profile. The `sweep` picks it, and never the state."""
    for home in range(len(logs)):
        for member in range(people.first_member[home], people.first_member[home + 1]):
            if seems_well[member] and (sweep + member) % _SELDOM:
                continue
            days = weights.first_weight[member + 1] - weights.first_weight[member]
            if days > 1 or (days == 1 and weights.never[member] > 0):
                afresh = seems_well[member] or (sweep + member) % 3 > 0
                _move_day(people, weights, rates, state, logs, home, member, afresh, rng)
            if people.first_profile[member + 1] - people.first_profile[member] > 1:
                old = state.profile[member]
                state.profile[member] = propose_profile(people, member, rng.random())
                changed = state.profile[member] != old
                if changed and not _accepts(people, rates, state, logs, home, 1.0, rng.random()):
                    state.profile[member] = old
        if (sweep + home) % 3 == 0:
            _shift_days(people, weights, rates, state, logs, home, rng)


@inline_kernel
def move_infectiousness(
    people: Members,
    rates: Rates,
    state: History,
    logs: np.ndarray,
    deviates: np.ndarray,
    variance: float,
    rng: Any,
) -> None:
    """Propose each member's v from its gamma. Nothing depends on that of someone uninfected."""
    for home in range(len(logs)):
        for member in range(people.first_member[home], people.first_member[home + 1]):
            old = state.infectiousness[member]
            # A gamma of shape k is one of shape k + 1 times a uniform to the power 1/k.
            log = np.log(rng.gamma(1 / variance + 1, variance)) + variance * np.log(rng.random())
            state.infectiousness[member] = np.exp(log)
            uninfected = state.day[member] == NEVER
            if uninfected or _accepts(people, rates, state, logs, home, 1.0, rng.random()):
                deviates[member] = (log - log_infectiousness(0.0, variance)) / _log_spread(variance)
            else:
                state.infectiousness[member] = old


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
