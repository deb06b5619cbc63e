"""Runs the data-augmentation sampler of section 1.2.2 of the Hong Kong supplements.

It is the independent check on the exact method, with which it shares no likelihood code.

Given the digraph, the likelihood is a product of Bernoulli terms, so it depends only on how many
edges of each hazard are present and how many absent. Those counts are kept up to date.

A potential edge joins members who may be infected. It keeps its term while its source is
uninfected. Only the absent edges onto members known to be uninfected depend on who is infected.
"""

import threading
from concurrent.futures import ThreadPoolExecutor, wait
from typing import NamedTuple

import numpy as np

from hhlib.models.hazards import HazardMap, hazards_at
from hhlib.models.individuals import Individuals
from hhlib.models.patterns import INDEX
from hhlib.models.priors import PriorArrays, starting_point, unfold
from hhlib.support.compute import inline_kernel, kernel
from hhlib.support.errors import InputError, NotApplicable
from hhlib.support.progress import Progress, progress_meter

#: The share of proposals for one parameter that step sizes are tuned to accept.
_ACCEPTANCE = 0.44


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


@inline_kernel
def _bit(members: int, j: int) -> int:
    """1 if j is in the set, and otherwise 0."""
    return (members >> j) & 1


@inline_kernel
def _reach(edges: np.ndarray, first: int, size: int) -> int:
    """The set that a path of edges reaches from the community."""
    infected = 1
    before = 0
    while infected != before:
        before = infected
        for k in range(size):
            if edges[first + k] & infected:
                infected |= 2 << k
    return infected


@inline_kernel
def _account(
    fixed: Layout, state: Graphs, h: int, hazards: np.ndarray, log_hit: np.ndarray, count: int
) -> float:
    """Household h's log-probability. Its edges are also added `count` times to the counts."""
    first, size = state.first_member[h], state.first_member[h + 1] - state.first_member[h]
    low = fixed.first_type[state.home[h]]
    infected = state.infected[h]
    total = 0.0
    for k in range(size):
        total += fixed.log_record[low + k, _bit(infected, k + 1)]
        spared = fixed.log_record[low + k, 1] == -np.inf
        for j in range(size + 1):
            if spared:
                has_term = _bit(infected, j) == 1
            else:
                has_term = j == 0 or fixed.log_record[low + j - 1, 1] > -np.inf
            if has_term and j != k + 1:
                number = fixed.hazard[state.row[first + k] + j]
                if _bit(state.edges[first + k], j):
                    total += log_hit[number]
                    state.present[number] += count
                else:
                    total -= hazards[number]
                    state.absent[number] += count
    return total


@inline_kernel
def _pick(weights: np.ndarray, first: int, count: int, rng: np.random.Generator) -> int:
    chosen = first
    left = rng.random() - weights[first]
    while left >= 0 and chosen < first + count - 1:
        chosen += 1
        left -= weights[chosen]
    return chosen


@inline_kernel
def _draw_covariates(
    fixed: Layout, state: Graphs, h: int, k: int, rng: np.random.Generator
) -> None:
    home = state.home[h]
    low = fixed.first_type[home]
    width = fixed.first_type[home + 1] - low + 1
    first = fixed.first_option[low + k]
    option = _pick(fixed.weight, first, fixed.first_option[low + k + 1] - first, rng)
    place = fixed.first_hazard[home] + (option - fixed.first_option[low]) * width
    state.row[state.first_member[h] + k] = place


@kernel
def start_full(
    fixed: Layout, state: Graphs, hazards: np.ndarray, rng: np.random.Generator
) -> float:
    """Begin with every potential edge that can exist, and return the log-probability."""
    log_hit = np.log(-np.expm1(-hazards))
    total = 0.0
    for h in range(len(state.home)):
        first, size = state.first_member[h], state.first_member[h + 1] - state.first_member[h]
        state.home[h] = _pick(fixed.chances, fixed.makeups[h, 0], fixed.makeups[h, 1], rng)
        for k in range(size):
            _draw_covariates(fixed, state, h, k, rng)
            is_index_case = hazards[fixed.hazard[state.row[first + k]]] == np.inf
            state.edges[first + k] = 1 if is_index_case else 0
        for k, j in fixed.potential[fixed.first_potential[h] : fixed.first_potential[h + 1]]:
            # Under an imperfect test, those who tested negative still start uninfected.
            record = fixed.log_record[fixed.first_type[state.home[h]] + k]
            if record[1] >= record[0] and hazards[fixed.hazard[state.row[first + k] + j]] > 0:
                state.edges[first + k] |= 1 << j
        state.infected[h] = _reach(state.edges, first, size)
        total += _account(fixed, state, h, hazards, log_hit, 1)
    return total


@inline_kernel
def _propose_edge(
    potential: np.ndarray, edges: np.ndarray, rng: np.random.Generator
) -> tuple[int, bool, float]:
    """Choose one of a household's potential edges, whether it is added, and the proposal ratio.

    With B of the A potential edges present, that ratio is (A − B) / (B + 1) to add, and
    B / (A − B + 1) to delete. The edge is -1 if there is none to choose.
    """
    present = 0
    for e in range(len(potential)):
        present += _bit(edges[potential[e, 0]], potential[e, 1])
    # One random number gives both the kind of move and the edge.
    draw = 2 * rng.random()
    adding = draw < 1
    choices = len(potential) - present if adding else present
    skip = int((draw - 1 if draw >= 1 else draw) * choices)
    wanted = 0 if adding else 1
    for e in range(len(potential)):
        if _bit(edges[potential[e, 0]], potential[e, 1]) == wanted:
            skip -= 1
        if skip < 0:
            return e, adding, choices / (len(potential) - choices + 1)
    return -1, adding, 0.0


@inline_kernel
def _log_gain(fixed: Layout, state: Graphs, h: int, members: int, hazards: np.ndarray) -> float:
    """What household h's log-probability gains when the set `members` become infected.

    Each brings the log-odds of their record, less their hazard onto those known to be uninfected.
    """
    first, size = state.first_member[h], state.first_member[h + 1] - state.first_member[h]
    low = fixed.first_type[state.home[h]]
    gain = 0.0
    for m in range(size):
        if _bit(members, m + 1):
            gain += fixed.log_record[low + m, 1] - fixed.log_record[low + m, 0]
            for other in range(size):
                if fixed.log_record[low + other, 1] == -np.inf:
                    gain -= hazards[fixed.hazard[state.row[first + other] + m + 1]]
    return gain


@kernel
def _move_edges(
    fixed: Layout, state: Graphs, hazards: np.ndarray, log_hit: np.ndarray, rng: np.random.Generator
) -> None:
    """In each household, propose to add or to delete one edge, whose odds are exp(hazard) − 1."""
    _move_each_edge(fixed, state, hazards, log_hit, np.expm1(hazards), rng)


@inline_kernel
def _move_each_edge(
    fixed: Layout,
    state: Graphs,
    hazards: np.ndarray,
    log_hit: np.ndarray,
    odds: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Accept with chance: the proposal ratio × (odds × exp(gain)) to the power ±1."""
    edges = state.edges
    for h in range(len(state.home)):
        potential = fixed.potential[fixed.first_potential[h] : fixed.first_potential[h + 1]]
        if len(potential) == 0:
            continue
        first, size = state.first_member[h], state.first_member[h + 1] - state.first_member[h]
        e, adding, ratio = _propose_edge(potential, edges[first:], rng)
        if e < 0:
            continue
        member = first + potential[e, 0]
        source = potential[e, 1]
        number = fixed.hazard[state.row[member] + source]
        sign = 1 if adding else -1
        ratio *= odds[number] if adding else 1 / odds[number]

        old_edges = edges[member]
        new_edges = old_edges ^ (1 << source)
        edges[member] = new_edges
        infected = _reach(edges, first, size)
        edges[member] = old_edges
        changed = infected ^ state.infected[h]
        if changed:
            ratio *= np.exp(sign * _log_gain(fixed, state, h, changed, hazards))

        accepted = ratio >= 1 or (ratio > 0 and rng.random() < ratio)
        if accepted and changed:
            _account(fixed, state, h, hazards, log_hit, -1)
            edges[member] = new_edges
            state.infected[h] = infected
            _account(fixed, state, h, hazards, log_hit, 1)
        elif accepted:
            edges[member] = new_edges
            state.present[number] += sign
            state.absent[number] -= sign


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


@inline_kernel
def _scale_hazards(
    mapping: HazardMap, entries: slice, change: float, hazards: np.ndarray, proposed: np.ndarray
) -> None:
    """Propose hazard × exp(factor × change), for the entries of a parameter that is log-linear."""
    for entry in range(entries.start, entries.stop):
        n = np.int64(mapping.entries[entry, 0])
        proposed[n] = hazards[n] * np.exp(mapping.factors[entry] * change)


@inline_kernel
def _log_ratio(
    state: Graphs,
    prior_gain: float,
    moved: np.ndarray,
    hazards: np.ndarray,
    log_hit: np.ndarray,
    proposed: np.ndarray,
    proposed_hit: np.ndarray,
) -> float:
    """The change in log prior + Σ present × log(1 − exp(−hazard)) − Σ absent × hazard.

    It fills `proposed_hit` for the `moved` hazards that have an edge present.
    """
    gain = prior_gain
    for n in moved:
        gain -= state.absent[n] * (proposed[n] - hazards[n])
        if state.present[n]:
            proposed_hit[n] = np.log(-np.expm1(-proposed[n]))
            gain += state.present[n] * (proposed_hit[n] - log_hit[n])
    return gain


@inline_kernel
def _complete_log_hit(state: Graphs, hazards: np.ndarray, log_hit: np.ndarray) -> None:
    """Work out log(1 − exp(−hazard)) where `_log_ratio` had no need of it."""
    for n in range(2, len(hazards)):
        if not state.present[n]:
            log_hit[n] = np.log(-np.expm1(-hazards[n]))


@kernel
def sweep(
    fixed: Layout,
    state: Graphs,
    mapping: HazardMap,
    priors: PriorArrays,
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
    proposed = hazards.copy()
    proposed_hit = log_hit.copy()
    for _ in range(sweeps):
        for i in range(len(free)):
            p = int(moves[0, i])
            old = free[i]
            free[i] += steps[i] * rng.standard_normal()
            new_theta, new_prior, _ = unfold(priors, free)
            if len(mapping.totals) == 0 and p != mapping.spread:
                entries = slice(runs[p], runs[p + 1])
                moved = moved_by[entries]
                _scale_hazards(mapping, entries, new_theta[p] - theta[p], hazards, proposed)
            else:
                moved = everything
                proposed = hazards_at(mapping, new_theta)
            gain = _log_ratio(
                state, new_prior - prior, moved, hazards, log_hit, proposed, proposed_hit
            )
            if np.log(rng.random()) < gain:
                theta = new_theta
                prior = new_prior
                for n in moved:
                    hazards[n] = proposed[n]
                    log_hit[n] = proposed_hit[n]
                steps[i] *= np.exp(adapt * (1 - _ACCEPTANCE))
            else:
                free[i] = old
                steps[i] *= np.exp(-adapt * _ACCEPTANCE)
        _complete_log_hit(state, hazards, log_hit)
        _move_edges(fixed, state, hazards, log_hit, rng)
        _move_covariates(fixed, state, hazards, log_hit, rng)
    return theta


# Laying out the arrays, and running the chains.


_MOST_MEMBERS = 61


def _lay_out(people: Individuals) -> Layout:
    homes = people.homes
    weights = people.weights()
    if people.needs_case.any():
        raise NotApplicable(
            "The digraph sampler cannot condition on enrolment by a case. Use method='exact'."
        )
    by_pattern, uncertain = [], []
    for pattern, home in zip(people.grouped.patterns, people.first_home, strict=False):
        low, high = homes.first_type[home : home + 2]
        if high - low > _MOST_MEMBERS:
            raise NotApplicable(
                f"{pattern.name} has over {_MOST_MEMBERS} members. Use method='exact'."
            ).shared_as(f"A household has over {_MOST_MEMBERS} members.")
        maybe = np.flatnonzero(weights[low:high, 1] > 0).tolist()
        sources = [0, *(k + 1 for k in maybe)]
        onto = [k for k in maybe if pattern.statuses[k] != INDEX]
        by_pattern.append([(k, j) for k in onto for j in sources if j != k + 1])
        uncertain.append(homes.first_option[high] - homes.first_option[low] > high - low)
    potential = [by_pattern[pattern] for pattern in people.pattern]
    makeups = np.column_stack([people.first_home[:-1], np.diff(people.first_home)])[people.pattern]
    possible = np.add.reduceat((weights > 0) @ [1, 2], homes.first_type[:-1])
    if (possible != np.repeat(possible[people.first_home[:-1]], np.diff(people.first_home))).any():
        raise NotApplicable(
            "The digraph sampler needs the test's group for every member. Use method='exact'."
        )
    with np.errstate(divide="ignore"):
        log_record = np.log(weights)
    return Layout(
        homes.first_type,
        homes.first_option,
        homes.weight,
        homes.first_hazard,
        homes.hazard,
        log_record,
        people.chances,
        makeups,
        np.cumsum([0, *map(len, potential)]),
        np.array([edge for edges in potential for edge in edges], dtype=np.int64).reshape(-1, 2),
        np.flatnonzero(np.array(uncertain)[people.pattern] | (makeups[:, 1] > 1)),
    )


def sample(
    people: Individuals,
    *,
    seed: int,
    draws: int,
    warmup: int,
    chains: int,
    thin: int,
    cores: int,
    progress: Progress,
) -> np.ndarray:
    """Theta[chain, draw, parameter], with `thin` sweeps to a draw."""
    fixed = _lay_out(people)
    parameters = people.grouped.design.parameters
    priors = people.grouped.design.priors()
    done = [0] * chains
    stop = threading.Event()
    first_member = np.cumsum([0, *np.diff(fixed.first_type)[fixed.makeups[:, 0]]])
    homes = len(fixed.makeups)
    members = first_member[-1]
    hazards = len(people.mapping.offset)

    def run(chain: int) -> np.ndarray:
        rng = np.random.default_rng([seed, chain])
        free = starting_point(parameters)
        free += rng.uniform(-0.5, 0.5, len(free))
        state = Graphs(
            home=np.zeros(homes, np.int64),
            first_member=first_member,
            row=np.zeros(members, np.int64),
            edges=np.zeros(members, np.int64),
            infected=np.zeros(homes, np.int64),
            present=np.zeros(hazards, np.int64),
            absent=np.zeros(hazards, np.int64),
        )
        start = hazards_at(people.mapping, unfold(priors, free)[0])
        if not np.isfinite(start_full(fixed, state, start, rng)):
            raise InputError("The data is impossible under this model: a case has no source.")
        steps = np.full(len(free), 0.2)
        theta = np.empty((warmup + draws, len(parameters)))
        for i in range(len(theta)):
            if stop.is_set():
                break
            # Step sizes adapt during the warm-up only.
            adapt = 0.1 / np.sqrt(1 + i) if i < warmup else 0.0
            theta[i] = sweep(fixed, state, people.mapping, priors, free, steps, thin, adapt, rng)
            done[chain] += 1
        return theta[warmup:]

    cause = "it samples who infected whom; method='exact' does without"
    meter = progress_meter(progress, chains * (warmup + draws), "Sampling digraphs", cause)
    with meter as show, ThreadPoolExecutor(cores) as pool:
        futures = [pool.submit(run, chain) for chain in range(chains)]
        try:
            while wait(futures, 0.1).not_done:
                show(sum(done))
        finally:
            stop.set()
        show(sum(done))
    return np.array([future.result() for future in futures])
