"""The moves of the papers' digraph sampler. It shares no likelihood code with the exact method.

Given the digraph, the likelihood is a product of Bernoulli terms, so it depends only on how many
edges of each hazard are present and how many absent. Those counts are kept up to date.

A potential edge joins members who may be infected. It keeps its term while its source is
uninfected. Only the absent edges onto members known to be uninfected depend on who is infected.
"""

from typing import Any, NamedTuple

import numpy as np

from hhlib.models.hazards import HazardMap, hazards_at
from hhlib.models.priors import unfold
from hhlib.support.compute import kernel, source_stamp


class Graphs(NamedTuple):
    """One chain's state. Sets of members are bits, and bit 0 is the community."""

    home: np.ndarray  # each household's current make-up
    first_member: np.ndarray
    row: np.ndarray  # each member's place in `Layout.hazard`, which their covariates decide
    edges: np.ndarray  # each member's set of sources
    infected: np.ndarray  # each household's set
    present: np.ndarray  # edges of each hazard
    absent: np.ndarray


class Layout(NamedTuple):
    """What no move changes."""

    first_type: np.ndarray
    first_option: np.ndarray
    weight: np.ndarray
    first_hazard: np.ndarray
    hazard: np.ndarray  # [row + source]
    log_record: np.ndarray  # [type, infected]
    chances: np.ndarray  # of each make-up
    makeups: np.ndarray  # each household's first make-up, and how many it has
    first_potential: np.ndarray  # by household
    potential: np.ndarray  # [edge] = member within the household, source
    uncertain: np.ndarray  # the households with a missing covariate


@kernel
def _reach(edges: np.ndarray, first: int, size: int) -> int:
    infected, before = 1, 0
    while infected != before:
        before = infected
        for k in range(size):
            if edges[first + k] & infected:
                infected |= 2 << k
    return infected


@kernel
def _account(
    fixed: Layout, state: Graphs, h: int, hazards: np.ndarray, log_hit: np.ndarray, count: int
) -> float:
    """Household h's log-probability. Its edges are also added `count` times to the counts."""
    first, size = state.first_member[h], state.first_member[h + 1] - state.first_member[h]
    low, infected, total = fixed.first_type[state.home[h]], state.infected[h], 0.0
    for k in range(size):
        total += fixed.log_record[low + k, (infected >> (k + 1)) & 1]
        spared = fixed.log_record[low + k, 1] == -np.inf
        for j in range(size + 1):
            may_infect = j == 0 or fixed.log_record[low + j - 1, 1] > -np.inf
            if j != k + 1 and ((infected >> j) & 1 if spared else may_infect):
                number = fixed.hazard[state.row[first + k] + j]
                if (state.edges[first + k] >> j) & 1:
                    total += log_hit[number]
                    state.present[number] += count
                else:
                    total -= hazards[number]
                    state.absent[number] += count
    return total


@kernel
def _pick(weights: np.ndarray, first: int, count: int, rng: np.random.Generator) -> int:
    chosen, left = first, rng.random() - weights[first]
    while left >= 0 and chosen < first + count - 1:
        chosen += 1
        left -= weights[chosen]
    return chosen


@kernel
def _draw_covariates(
    fixed: Layout, state: Graphs, h: int, k: int, rng: np.random.Generator
) -> None:
    home = state.home[h]
    low, width = fixed.first_type[home], fixed.first_type[home + 1] - fixed.first_type[home] + 1
    first = fixed.first_option[low + k]
    option = _pick(fixed.weight, first, fixed.first_option[low + k + 1] - first, rng)
    place = fixed.first_hazard[home] + (option - fixed.first_option[low]) * width
    state.row[state.first_member[h] + k] = place


@kernel
def start_full(
    fixed: Layout, state: Graphs, hazards: np.ndarray, rng: np.random.Generator
) -> float:
    """Begin with every potential edge that can exist, and return the log-probability."""
    log_hit, total = np.log(-np.expm1(-hazards)), 0.0
    for h in range(len(state.home)):
        first, size = state.first_member[h], state.first_member[h + 1] - state.first_member[h]
        state.home[h] = _pick(fixed.chances, fixed.makeups[h, 0], fixed.makeups[h, 1], rng)
        for k in range(size):
            _draw_covariates(fixed, state, h, k, rng)
            state.edges[first + k] = hazards[fixed.hazard[state.row[first + k]]] == np.inf
        for k, j in fixed.potential[fixed.first_potential[h] : fixed.first_potential[h + 1]]:
            # Under an imperfect test, those who tested negative still start uninfected.
            record = fixed.log_record[fixed.first_type[state.home[h]] + k]
            if record[1] >= record[0] and hazards[fixed.hazard[state.row[first + k] + j]] > 0:
                state.edges[first + k] |= 1 << j
        state.infected[h] = _reach(state.edges, first, size)
        total += _account(fixed, state, h, hazards, log_hit, 1)
    return total


@kernel
def _move_edges(
    fixed: Layout, state: Graphs, hazards: np.ndarray, log_hit: np.ndarray, rng: np.random.Generator
) -> None:
    """In each household, propose to add or to delete one edge."""
    odds = np.expm1(hazards)
    edges, potential, hazard, rows = state.edges, fixed.potential, fixed.hazard, state.row
    for h in range(len(state.home)):
        low, slots = (
            fixed.first_potential[h],
            fixed.first_potential[h + 1] - fixed.first_potential[h],
        )
        if not slots:
            continue
        first, size = state.first_member[h], state.first_member[h + 1] - state.first_member[h]
        there = 0
        for e in range(low, low + slots):
            there += (edges[first + potential[e, 0]] >> potential[e, 1]) & 1
        draw = 2 * rng.random()
        adding = draw < 1
        choices = slots - there if adding else there
        if not choices:
            continue
        e, skip = low - 1, int((draw % 1) * choices)
        while skip >= 0:
            e += 1
            skip -= ((edges[first + potential[e, 0]] >> potential[e, 1]) & 1) != adding
        k, j = potential[e, 0], potential[e, 1]
        number = hazard[rows[first + k] + j]
        # The proposal ratios are (A − B) / (B + 1) to add, and B / (A − B + 1) to delete.
        ratio = choices / (slots - choices + 1) * (odds[number] if adding else 1 / odds[number])
        edges[first + k] ^= 1 << j
        infected, before = _reach(edges, first, size), state.infected[h]
        types = fixed.first_type[state.home[h]]
        if infected != before:
            change, sign = 0.0, 1 if adding else -1
            for m in range(size):
                if ((infected ^ before) >> (m + 1)) & 1:
                    change += fixed.log_record[types + m, 1] - fixed.log_record[types + m, 0]
                    for other in range(size):
                        if fixed.log_record[types + other, 1] == -np.inf:
                            change -= hazards[hazard[rows[first + other] + m + 1]]
            ratio *= np.exp(sign * change)
        if not (ratio >= 1 or (ratio > 0 and rng.random() < ratio)):
            edges[first + k] ^= 1 << j
        elif infected == before:
            state.present[number] += 1 if adding else -1
            state.absent[number] -= 1 if adding else -1
        else:
            edges[first + k] ^= 1 << j
            _account(fixed, state, h, hazards, log_hit, -1)
            edges[first + k] ^= 1 << j
            state.infected[h] = infected
            _account(fixed, state, h, hazards, log_hit, 1)


@kernel
def _move_covariates(
    fixed: Layout, state: Graphs, hazards: np.ndarray, log_hit: np.ndarray, rng: np.random.Generator
) -> None:
    """Propose missing covariates from their frequencies, for one member or a whole make-up."""
    kept = np.empty(64, np.int64)
    for h in fixed.uncertain:
        first, size = state.first_member[h], state.first_member[h + 1] - state.first_member[h]
        home = state.home[h]
        for k in range(size):
            kept[k] = state.row[first + k]
        before = _account(fixed, state, h, hazards, log_hit, -1)
        if fixed.makeups[h, 1] > 1 and rng.random() < 0.5:
            state.home[h] = _pick(fixed.chances, fixed.makeups[h, 0], fixed.makeups[h, 1], rng)
            for k in range(size):
                _draw_covariates(fixed, state, h, k, rng)
        else:
            _draw_covariates(fixed, state, h, int(rng.random() * size), rng)
        if not np.log(rng.random()) < _account(fixed, state, h, hazards, log_hit, 0) - before:
            state.home[h] = home
            for k in range(size):
                state.row[first + k] = kept[k]
        _account(fixed, state, h, hazards, log_hit, 1)


def _compile() -> Any:
    stamp = source_stamp(unfold, hazards_at)

    def sweep(
        fixed: Layout,
        state: Graphs,
        mapping: HazardMap,
        priors: np.ndarray,
        free: np.ndarray,
        steps: np.ndarray,
        sweeps: int,
        adapt: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Update each parameter, the digraph and the missing covariates in turn; return theta."""
        theta, prior, moves = unfold(priors, free)
        hazards = hazards_at(mapping, theta)
        log_hit = np.log(-np.expm1(-hazards))
        # Entries are in order of parameter, so each parameter has a run of the hazards it moves.
        runs = np.searchsorted(mapping.entries[:, 1].astype(np.int64), np.arange(len(theta) + 1))
        everything = np.arange(2, len(hazards))
        moved_by = mapping.entries[:, 0].astype(np.int64)
        proposed, proposed_hit = hazards.copy(), log_hit.copy()
        for _ in range(sweeps + 0 * stamp):
            for i in range(len(free)):
                p, old = int(moves[0, i]), free[i]
                free[i] += steps[i] * rng.standard_normal()
                new_theta, new_prior, _ = unfold(priors, free)
                linear = len(mapping.totals) == 0 and p != mapping.spread
                moved = moved_by[runs[p] : runs[p + 1]] if linear else everything
                if linear:
                    for entry in range(runs[p], runs[p + 1]):
                        growth = np.exp(mapping.factors[entry] * (new_theta[p] - theta[p]))
                        proposed[moved_by[entry]] = hazards[moved_by[entry]] * growth
                else:
                    proposed = hazards_at(mapping, new_theta)
                gain = new_prior - prior
                for n in moved:
                    gain -= state.absent[n] * (proposed[n] - hazards[n])
                    if state.present[n]:
                        proposed_hit[n] = np.log(-np.expm1(-proposed[n]))
                        gain += state.present[n] * (proposed_hit[n] - log_hit[n])
                accepted = np.log(rng.random()) < gain
                if accepted:
                    theta, prior = new_theta, new_prior
                    for n in moved:
                        hazards[n], log_hit[n] = proposed[n], proposed_hit[n]
                else:
                    free[i] = old
                steps[i] *= np.exp(adapt * (accepted - 0.44))
            for n in everything:
                if not state.present[n]:
                    log_hit[n] = np.log(-np.expm1(-hazards[n]))
            _move_edges(fixed, state, hazards, log_hit, rng)
            _move_covariates(fixed, state, hazards, log_hit, rng)
        return theta

    return kernel(sweep)


sweep = _compile()
