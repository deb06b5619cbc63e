"""Moves a household's days of infection together, and with a new generation time.

Given the days, the gaps between cases pin the generation time down far more than the data do. So a
new generation time is accepted only if the days move with it. For one move, each case is given an
infector a_k, with the chance that is that source's share of h_k(t_k). Given that tree, the days
nearly have the distribution

    Q(T) ∝ Π_k W_k(t_k) × Π_{k infected at home} e_k(t_k − t_{a_k}),

where e_k is the chance of each gap between the two alone. Q factorises on the tree, so it is summed
from the leaves up, and drawn from the roots down with one uniform for each case. A new generation
time gives a new Q, and the same uniforms then give the new days. The Metropolis ratio is that of

    P(T) × Π_k W_k(t_k) × Π_k (the share of a_k) / Q(T),

which is exact whatever Q leaves out. The same ratio first serves to try fresh uniforms in each
household, under the present generation time.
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
    escaped,
    first_infection,
    from_housemate,
    hazard_on,
    log_chance_over_hazard,
    period_of,
    row_of,
    weight_on,
)
from hhlib.support.compute import fast_borrowing_kernel, inline_kernel

OUTSIDE = -1
#: Sums over days are padded with zeros to a multiple of this, which processors take at one go.
_STRIDE = 16
#: Q gives every gap at least this chance, which keeps its sums clear of underflow.
_LEAST_CHANCE = 1e-30

#: A case, and their infector's place in the tree or `OUTSIDE`. `pair` is the hazard between them.
#: `chance` is that of the case's day under Q, given their infector's.
NODE = np.dtype(
    [(name, "i8") for name in ("member", "infector", "first_day", "days")]
    + [(name, "f8") for name in ("pair", "uniform", "chance")]
)


class Tree(NamedTuple):
    """One household's cases, each after their infector. The arrays are long enough for any."""

    nodes: np.ndarray
    gaps: np.ndarray  # e[case, gap], between two margins of zeros as long as a row of `below`
    below: np.ndarray  # [case, day]: their W, times Q's sum over all whom they led to
    running: np.ndarray  # one case's running sum of Q over their days
    new_days: np.ndarray  # of every member of the study


def blank_tree(people: Members, weights: Weights, longest: int) -> Tree:
    size, days = np.diff(people.first_member).max(), weights.days.max() + _STRIDE
    gaps = np.zeros((size, days + longest + days))
    return Tree(
        np.zeros(size, NODE),
        gaps,
        np.zeros((size, days)),
        np.zeros(days),
        np.zeros_like(people.entry),
    )


@inline_kernel
def _draw_tree(
    people: Members, weights: Weights, rates: Rates, state: History, home: int, tree: Tree, rng: Any
) -> int:
    """Give each case an infector. Returns the number of cases."""
    nodes = tree.nodes
    cases = 0
    for member in range(people.first_member[home], people.first_member[home + 1]):
        if state.day[member] != NEVER:
            place = cases
            while place and state.day[nodes[place - 1].member] > state.day[member]:
                nodes[place].member = nodes[place - 1].member
                place -= 1
            nodes[place].member = member
            cases += 1
    for case in range(cases):
        node = nodes[case]
        member, day = node.member, state.day[node.member]
        node.first_day, node.days = weights.first_day[member], weights.days[member]
        node.infector = OUTSIDE
        if case == 0 or people.given[member]:
            continue
        left = rng.random() * hazard_on(people, rates, state, home, member, day, 1.0)
        pairs = row_of(people, home, period_of(people, home, day), state.profile[member])[1]
        for earlier in range(case):
            source = nodes[earlier].member
            left -= from_housemate(people, rates, state, pairs, source, day)
            if left < 0:
                # Q must not depend on the present days, so its hazard is the first period's.
                pairs = row_of(people, home, people.first_period[home], state.profile[member])[1]
                pair = rates.hazards[people.numbers[pairs + state.profile[source]]]
                node.infector, node.pair = earlier, pair * state.infectiousness[source]
                break
    return cases


@inline_kernel
def _padded(days: int) -> int:
    return (days + _STRIDE - 1) // _STRIDE * _STRIDE


@inline_kernel
def _gaps_from(tree: Tree, case: int, infector_day: int) -> int:
    """Where `gaps` has e for a case's first day, given their infector's day."""
    margin = tree.below.shape[1]
    place = margin + tree.nodes[case].first_day - infector_day
    return min(max(place, 0), tree.gaps.shape[1] - margin)


@inline_kernel
def _sum_up(people: Members, weights: Weights, rates: Rates, tree: Tree, cases: int) -> None:
    """Fill in `gaps` and `below`, under these rates."""
    for case in range(cases):
        node = tree.nodes[case]
        own, below = weights.weight[weights.first_weight[node.member] :], tree.below[case]
        for place in range(_padded(node.days)):
            below[place] = own[place] if place < node.days else 0.0
    for case in range(cases - 1, 0, -1):
        node = tree.nodes[case]
        if node.infector == OUTSIDE:
            continue
        infector = tree.nodes[node.infector]
        group, pair = people.group[infector.member], node.pair
        generation, shed = rates.generation[group, 1:], rates.generation_total[group, 1:]
        gaps = tree.gaps[case, tree.below.shape[1] + 1 :]
        for i in range(len(generation)):
            met = pair * (shed[i] - generation[i] / 2)
            # About g × exp(−met), and much quicker.
            gaps[i] = _LEAST_CHANCE + generation[i] / (1 + met * (1 + met / 2))
        below, above = tree.below[case, : _padded(node.days)], tree.below[node.infector]
        scale = 0.0
        for own_place in range(len(below)):
            scale += below[own_place]
        # Of an undated case's many days, only a window is within the infector's reach.
        width = min(len(below), _padded(len(generation)))
        for place in range(infector.days):
            day = infector.first_day + place
            skipped = min(max(day + 1 - node.first_day, 0), len(below) - width)
            window = below[skipped:]
            gaps = tree.gaps[case, _gaps_from(tree, case, day - skipped) :]
            total = 0.0
            for own_place in range(width):
                total += window[own_place] * gaps[own_place]
            above[place] *= total / scale


@inline_kernel
def _running_sums(tree: Tree, state: History, case: int) -> float:
    """Fill in `running` given the infector's day, and return its total."""
    node = tree.nodes[case]
    below, running = tree.below[case], tree.running[1:]
    total = 0.0
    if node.infector == OUTSIDE:
        for place in range(node.days):
            total += below[place]
            running[place] = total
    else:
        infector_day = state.day[tree.nodes[node.infector].member]
        gaps = tree.gaps[case, _gaps_from(tree, case, infector_day) :]
        for place in range(node.days):
            total += below[place] * gaps[place]
            running[place] = total
    return total


@inline_kernel
def _days_from_uniforms(tree: Tree, state: History, cases: int) -> None:
    """Set the days, from the roots down."""
    running = tree.running
    for case in range(cases):
        node = tree.nodes[case]
        total = _running_sums(tree, state, case)
        wanted = node.uniform * total
        place = 0
        for later in range(1, node.days):
            place += running[later] <= wanted
        state.day[node.member] = node.first_day + place
        node.chance = (running[place + 1] - running[place]) / total


@inline_kernel
def _uniforms_from_days(tree: Tree, state: History, cases: int, rng: Any) -> None:
    """Draw uniforms that would give the present days."""
    running = tree.running
    for case in range(cases):
        node = tree.nodes[case]
        total = _running_sums(tree, state, case)
        place = state.day[node.member] - node.first_day
        node.chance = (running[place + 1] - running[place]) / total
        node.uniform = running[place] / total + node.chance * rng.random()


@inline_kernel
def _tree_log(
    people: Members,
    weights: Weights,
    rates: Rates,
    state: History,
    home: int,
    tree: Tree,
    cases: int,
) -> float:
    """log of P(T) × Π W × Π (the share of a_k) / Q(T), for the days that Q last saw."""
    log = 0.0
    begins = first_infection(people, state, home)
    for member in range(people.first_member[home], people.first_member[home + 1]):
        if not people.given[member]:
            first = max(begins, people.entry[member])
            last = min(state.day[member] - 1, people.exit[member])
            log -= escaped(people, rates, state, home, member, first, last)
    product = 1.0
    for case in range(cases):
        node = tree.nodes[case]
        member, day = node.member, state.day[node.member]
        product *= weight_on(weights, member, day) / node.chance
        if people.given[member]:
            continue
        # (1 − exp(−h)) × share  is  (1 − exp(−h)) / h  times the infector's own hazard.
        log += log_chance_over_hazard(hazard_on(people, rates, state, home, member, day, 1.0))
        outside, pairs = row_of(people, home, period_of(people, home, day), state.profile[member])
        if node.infector == OUTSIDE:
            product *= daily_outside(people, rates, member, outside)
            product *= rates.wave[people.calendar[home] + day]
        else:
            source = tree.nodes[node.infector].member
            product *= from_housemate(people, rates, state, pairs, source, day)
        if not 1e-150 < product < 1e150:
            log += np.log(product)
            product = 1.0
    return log + np.log(product)


@fast_borrowing_kernel
def carry_days(
    people: Members,
    weights: Weights,
    rates: Rates,
    new_rates: Rates,
    state: History,
    new: History,
    homes: np.ndarray,
    tree: Tree,
    rng: Any,
) -> float:
    """Update these households' days, and fill in the `new` ones that go with the new rates.

    Returns their part of the log Metropolis ratio.
    """
    log_ratio = 0.0
    for home in homes:
        members = range(people.first_member[home], people.first_member[home + 1])
        for member in members:
            new.day[member] = state.day[member]
        cases = _draw_tree(people, weights, rates, state, home, tree, rng)
        _sum_up(people, weights, rates, tree, cases)
        _uniforms_from_days(tree, state, cases, rng)
        current = _tree_log(people, weights, rates, state, home, tree, cases)
        # While Q is at hand: a Metropolis step to fresh uniforms, under the present rates.
        for case in range(cases):
            tree.nodes[case].uniform = rng.random()
        _days_from_uniforms(tree, new, cases)
        fresh = _tree_log(people, weights, rates, new, home, tree, cases)
        if fresh - current > -rng.standard_exponential():
            current = fresh
            for member in members:
                state.day[member] = new.day[member]
        else:
            _uniforms_from_days(tree, state, cases, rng)
        _sum_up(people, weights, new_rates, tree, cases)
        _days_from_uniforms(tree, new, cases)
        log_ratio += _tree_log(people, weights, new_rates, new, home, tree, cases) - current
    return log_ratio
