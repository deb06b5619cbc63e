"""Each household's likelihood, as a sum over its histories: all of them, or a weighted sample.

The sampler needs neither. They serve to compare models, and as its independent check.
"""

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
    propose_face,
    weight_on,
    weight_over_proposal,
)
from hhlib.support.compute import inline_kernel, kernel, source_stamp


@inline_kernel
def _next_history(people: Members, weights: Weights, state: History, home: int) -> bool:
    """Step to the household's next history, like an odometer; False after the last."""
    for member in range(people.first_member[home], people.first_member[home + 1]):
        days = weights.first_weight[member + 1] - weights.first_weight[member]
        if state.day[member] < weights.first_day[member] + days - 1:
            state.day[member] += 1
            return True
        if state.day[member] != NEVER and weights.never[member] > 0:
            state.day[member] = NEVER
            return True
        state.day[member] = weights.first_day[member] if days else NEVER
        if state.face[member] < people.first_face[member + 1] - 1:
            state.face[member] += 1
            return True
        state.face[member] = people.first_face[member]
    return False


@inline_kernel
def _add_logs(a: float, b: float) -> float:
    highest = max(a, b)
    return highest if highest == -np.inf else highest + np.log1p(np.exp(min(a, b) - highest))


@inline_kernel
def _enumerated_log(
    people: Members, weights: Weights, rates: Rates, state: History, home: int
) -> float:
    """The household's log-likelihood, summed over every history of cases who are all alike."""
    members = range(people.first_member[home], people.first_member[home + 1])
    for member in members:
        has_days = weights.first_weight[member + 1] > weights.first_weight[member]
        state.day[member] = weights.first_day[member] if has_days else NEVER
        state.face[member] = people.first_face[member]
        state.infectiousness[member] = 1.0
    total = -np.inf
    more = True
    while more:
        weight = 1.0
        for member in members:
            chance = people.face_chance[state.face[member]]
            weight *= weight_on(weights, member, state.day[member]) * chance
        if weight > 0:
            total = _add_logs(total, np.log(weight) + history_log(people, rates, state, home))
        more = _next_history(people, weights, state, home)
    return total


@inline_kernel
def _sampled_log(
    people: Members,
    weights: Weights,
    rates: Rates,
    state: History,
    home: int,
    variance: float,
    tries: int,
    rng: np.random.Generator,
) -> float:
    """The same by importance sampling, with days drawn from W, and cases that may differ."""
    total = -np.inf
    for _ in range(tries):
        weight = 1.0
        for member in range(people.first_member[home], people.first_member[home + 1]):
            state.day[member] = propose_day(weights, member, rng.random())
            state.face[member] = propose_face(people, member, rng.random())
            state.infectiousness[member] = rng.gamma(1 / variance, variance) if variance else 1.0
            weight *= weight_over_proposal(weights, member, state.day[member])
        total = _add_logs(total, np.log(weight) + history_log(people, rates, state, home))
    return total - np.log(tries)


def _compile() -> Any:
    stamp = source_stamp(history_log)

    def household_logs(
        people: Members,
        weights: Weights,
        rates: Rates,
        state: History,
        variance: float,
        tries: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """From so many `tries` for each household; with none, from every history."""
        logs = np.zeros(len(tries) + 0 * stamp)
        for home in range(len(logs)):
            if tries[home]:
                logs[home] = _sampled_log(
                    people, weights, rates, state, home, variance, tries[home], rng
                )
            else:
                logs[home] = _enumerated_log(people, weights, rates, state, home)
        return logs

    return kernel(household_logs)


household_logs = _compile()
