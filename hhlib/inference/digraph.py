"""Runs the data-augmentation sampler of section 1.2.2 of the Hong Kong supplements.

It is the independent check on the exact method. This file lays out the arrays and runs the chains;
the moves are in `digraph_moves`.
"""

import threading
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np

from hhlib.inference.digraph_moves import Graphs, Layout, start_full, sweep
from hhlib.models.hazards import hazards_at
from hhlib.models.individuals import Individuals
from hhlib.models.patterns import INDEX
from hhlib.models.priors import starting_point, unfold
from hhlib.support.compute import Progress, progress_meter
from hhlib.support.errors import InputError, NotApplicable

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

    meter = progress_meter(progress, chains * (warmup + draws), "Sampling digraphs")
    with meter as show, ThreadPoolExecutor(cores) as pool:
        futures = [pool.submit(run, chain) for chain in range(chains)]
        try:
            while wait(futures, 0.1).not_done:
                show(sum(done))
        finally:
            stop.set()
        show(sum(done))
    return np.array([future.result() for future in futures])
