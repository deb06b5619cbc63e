"""The published policy model in plain SciPy: the baseline for speed, and a check on accuracy.

It shares no code with hhlib.epidemic, and takes only the parameters from a Scenario.
"""

from collections import Counter
from functools import cache
from itertools import combinations_with_replacement, product
from math import comb, exp, log1p, prod

import numpy as np
from scipy import integrate, optimize, sparse

from hhlib.epidemic import Scenario


@cache
def household_matrices(size: int, j: int, k: int, sigma: float, gamma: float) -> tuple:
    """The counts in each state, and generators for progression and for each single move."""
    kinds = j + k + 3
    tallies = map(Counter, combinations_with_replacement(range(kinds), size))
    states = [tuple(tally[kind] for kind in range(kinds)) for tally in tallies]
    number = {state: i for i, state in enumerate(states)}

    def generator(moves: list[tuple[tuple, dict[tuple[int, int], int], float]]) -> sparse.csr_array:
        matrix = sparse.dok_array((len(states), len(states)))
        for state, steps, rate in moves:
            after = list(state)
            for (old, new), members in steps.items():
                after[old] -= members
                after[new] += members
            matrix[number[tuple(after)], number[state]] += rate
            matrix[number[state], number[state]] -= rate
        return matrix.tocsr()

    progress = []
    for state, (stages, rate) in product(
        states, [(range(1, j + 1), sigma * j), (range(j + 1, j + k + 1), gamma * k)]
    ):
        p, present = 1 - exp(-rate), [state[stage] for stage in stages]
        ways = [moved for moved in product(*(range(n + 1) for n in present)) if any(moved)]
        weights = [
            -log1p(
                -prod(
                    comb(n, m) * p**m * (1 - p) ** (n - m)
                    for n, m in zip(present, moved, strict=True)
                )
            )
            for moved in ways
        ]
        for moved, weight in zip(ways, weights, strict=True):
            steps = {(stage, stage + 1): m for stage, m in zip(stages, moved, strict=True)}
            progress.append((state, steps, rate * sum(present) * weight / sum(weights)))
    singles = [
        generator([(state, {(old, new): 1}, state[old]) for state in states if state[old]])
        for old, new in [(0, 1), (0, kinds - 1), (kinds - 2, 0), (kinds - 1, 0)]
    ]
    return np.array(states, dtype=float), generator(progress), *singles


def prevalence(s: Scenario, tolerance: float = 1e-7) -> np.ndarray:
    """Daily prevalence. At size 1 this is equation (5) alone."""
    size, j, k, f = max(s.sizes), s.exposed_stages, s.infectious_stages, s.detected_infectiousness
    counts, progress, infect, vaccinate, wane, lapse = household_matrices(
        size, j, k, s.sigma, s.gamma
    )
    steady = progress + s.waning * wane + s.vaccine_waning * lapse
    cases, at_risk = counts[:, j + 1 : j + k + 1].sum(axis=1), counts[:, 0] > 0
    pairs, split = counts[:, 0] * cases, 3 + j + 2 * k
    end = 1e9 if s.npi_duration is None else s.npi_start + s.npi_duration
    left, half = 1 - s.npi_effectiveness, s.vaccine_duration / 2
    height = -log1p(-s.vaccine_coverage) * s.vaccine_effectiveness / half
    mu, onward, recovery = s.death_rate, s.sigma * j, s.gamma * k

    def slope(t: float, y: np.ndarray) -> np.ndarray:
        well, exposed, ill, found = (
            y[0],
            y[1 : j + 1],
            y[j + 1 : j + k + 1],
            y[j + k + 1 : split - 2],
        )
        recovered, protected, homes = y[split - 2], y[split - 1], y[split:]
        alive, unseen, seen = y[:split].sum(), ill.sum(), found.sum()
        phi = np.interp(t, [s.npi_start, s.npi_start + 1, end, end + 1], [1, left, left, 1])
        dosing = np.interp(t - s.vaccine_start, [0, half, 2 * half], [0, height, 0])
        per_case, p = s.contacts * s.beta * phi / alive, seen / (unseen + seen)
        tau, leaving = s.tau * (1 - p + f * p), recovery * (ill[-1] + found[-1])
        force = per_case * (unseen + f * seen) + 4 * tau * (pairs @ homes) / alive
        out = np.empty_like(y)
        out[0] = (
            s.births * alive
            + s.waning * recovered
            + s.vaccine_waning * protected
            - (force + dosing) * well
        )
        out[1 : j + 1] = -onward * exposed
        out[2 : j + 1] += onward * exposed[:-1]
        out[1] += force * well
        out[j + 1 : j + k + 1] = -(recovery + s.detection) * ill
        out[j + 2 : j + k + 1] += recovery * ill[:-1]
        out[j + 1] += onward * exposed[-1]
        out[j + k + 1 : split - 2] = s.detection * ill - recovery * found
        out[j + k + 2 : split - 2] += recovery * found[:-1]
        out[split - 2] = (1 - s.fatality) * leaving - s.waning * recovered
        out[split - 1] = dosing * well - s.vaccine_waning * protected
        out[:split] -= mu * y[:split]
        if size == 1:
            out[split:] = 0
            return out
        outside, turnover = (
            per_case * (unseen * (1 - p) + f * seen * p),
            s.fatality * leaving / alive + mu,
        )
        out[split:] = steady @ homes + infect @ ((outside + tau * cases) * homes)
        out[split:] += turnover * homes * (at_risk * homes.sum() / homes[at_risk].sum() - 1)
        if dosing:
            out[split:] += dosing * (vaccinate @ homes)
        return out

    start = np.zeros(split + len(counts))
    start[[0, j + 1]] = s.population - s.initial_cases, s.initial_cases
    start[split] = s.population / size - s.initial_cases
    start[split:][(counts[:, 0] == size - 1) & (counts[:, j + 1] == 1)] = s.initial_cases
    options = {"t_eval": np.arange(s.days + 1), "rtol": tolerance, "atol": tolerance, "max_step": 1}
    solved = integrate.solve_ivp(slope, (0, s.days), start, **options)
    return solved.y[j + 1 : split - 2].sum(axis=0)


def run_design(design: Scenario, scenarios: list[dict], tolerance: float = 1e-7) -> list[float]:
    """The peaks of one design of the experiment, without and with households."""
    peaks, betas = [], {}
    for changes in scenarios:
        scenario = design.replace(**changes)
        if scenario.waning not in betas:
            betas[scenario.waning] = _calibrate(scenario.without_intervention().replace(days=14))
        alone = scenario.replace(household_size=1, tau=0, beta=betas[scenario.waning])
        peaks += [prevalence(alone, tolerance).max(), prevalence(scenario, tolerance).max()]
    return peaks


def _calibrate(early: Scenario) -> float:
    target, alone = prevalence(early), early.replace(household_size=1, tau=0)
    return optimize.minimize_scalar(
        lambda beta: np.sum((prevalence(alone.replace(beta=beta)) - target) ** 2),
        bounds=(0, 0.8),
        options={"xatol": 1e-7},
    ).x
