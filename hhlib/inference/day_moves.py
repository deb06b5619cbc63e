"""One chain's sweeps over the parameters and the unseen days. `day_sampler` tunes and runs them.

A sweep moves the parameters given the days, then each case's infectiousness, then the days. The
parameters move in the unbounded coordinates of `priors.unfold`, in three ways:

    one coordinate      a random walk, which also reaches into heavy tails
    those of hazards    together, by an autoregression about their normal approximation
    the slow ones       a random walk; the days pin down the generation time far more than the data
"""

from typing import Any, NamedTuple

import numpy as np

from hhlib.kernels.days.curves import wave_at
from hhlib.kernels.days.enrolment import divisor_log
from hhlib.kernels.days.histories import History, Rates, history_logs
from hhlib.kernels.days.moves import move_days, move_infectiousness, rescale_infectiousness
from hhlib.kernels.variation.pools import pooled_hazard
from hhlib.models.day_likelihood import Problem, rates_at
from hhlib.models.hazards import hazards_at
from hhlib.models.priors import PriorArrays, unfold
from hhlib.support.compute import inner_kernel, kernel, source_stamp

#: Moves other than those of one coordinate. As indices, they find the last of `Chain.steps`.
HAZARDS, SLOW, NEXT_COORDINATE = -1, -2, -3
_ACCEPTANCE = 0.35


class Shape(NamedTuple):
    """The posterior's normal approximation:  coordinates = centre + axes @ standard normals.

    The first `slow` normals move every coordinate, and the rest move none of the slow ones.
    """

    centre: np.ndarray
    axes: np.ndarray
    inverse: np.ndarray
    slow: int


class Chain(NamedTuple):
    free: np.ndarray
    state: History
    deviates: np.ndarray  # behind each member's infectiousness
    steps: np.ndarray  # the size of each coordinate's move, and then of the other two


@inner_kernel
def _propose(
    chain: Chain, shape: Shape, move: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """New coordinates, and the log of the proposal's part in the Hastings ratio."""
    free = chain.free.copy()
    step = chain.steps[move]
    odds = 0.0
    if move >= 0:
        free[move] += step * rng.standard_normal()
        return free, odds
    for j in range(shape.slow) if move == SLOW else range(shape.slow, len(free)):
        change = step * rng.standard_normal()
        if move == HAZARDS:
            old = 0.0
            for i in range(len(free)):
                old += shape.inverse[j, i] * (chain.free[i] - shape.centre[i])
            change += old * (np.sqrt(1 - step**2) - 1)
            odds += ((old + change) ** 2 - old**2) / 2
        for i in range(len(free)):
            free[i] += shape.axes[i, j] * change
    return free, odds


@inner_kernel
def _given_parameters(
    problem: Problem, priors: PriorArrays, free: np.ndarray
) -> tuple[Rates, float, float]:
    """The rates; the variance of infectiousness; and the log prior, less the divisor's log."""
    theta, prior, _ = unfold(priors, free)
    rates = rates_at(problem.mapping, problem.curves, theta)
    variance = rates.hazards[-1] if problem.mapping.variance >= 0 else 0.0
    return rates, variance, prior - divisor_log(problem.divisors, rates, variance)


@inner_kernel
def _given_days(
    problem: Problem, chain: Chain, rates: Rates, variance: float, into: History, logs: np.ndarray
) -> float:
    """The log density of the days and deviates. Fills in `logs`, and the infectiousness `into`."""
    total = 0.0
    if variance > 0:
        total = rescale_infectiousness(chain.state, chain.deviates, variance, into.infectiousness)
    return total + history_logs(problem.people, rates, into, logs)


@inner_kernel
def _move_unseen(
    problem: Problem,
    chain: Chain,
    rates: Rates,
    variance: float,
    logs: np.ndarray,
    sweep: int,
    rng: np.random.Generator,
) -> float:
    """Move all that is unseen, and return what `_given_days` now would."""
    state = chain.state
    if variance > 0:
        move_infectiousness(problem.people, rates, state, logs, chain.deviates, variance, rng)
    move_days(problem.people, problem.weights, rates, state, logs, problem.seems_well, sweep, rng)
    total = logs.sum()
    if variance > 0:
        total += rescale_infectiousness(state, chain.deviates, variance, state.infectiousness)
    return total


@inner_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


def _compile() -> Any:
    stamp = source_stamp(
        divisor_log, history_logs, move_days, rates_at, unfold, hazards_at, wave_at, pooled_hazard
    )

    def run_sweeps(
        problem: Problem,
        priors: PriorArrays,
        shape: Shape,
        chain: Chain,
        moves: np.ndarray,
        sweeps: tuple[int, int],
        adapt: float,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Coordinate[sweep] after each of a range of sweeps. Steps change at the rate `adapt`."""
        state = chain.state
        trial = History(state.day, state.face, state.infectiousness.copy())
        logs = np.empty(len(problem.people.floating))
        trial_logs = logs.copy()
        rates, variance, outer = _given_parameters(problem, priors, chain.free)
        inner = _given_days(problem, chain, rates, variance, state, logs)
        path = np.empty((sweeps[1] - sweeps[0] + 0 * stamp, len(chain.free)))
        for sweep in range(sweeps[0], sweeps[1]):
            for listed in moves:
                move = sweep % len(chain.free) if listed == NEXT_COORDINATE else listed
                free, odds = _propose(chain, shape, move, rng)
                new_rates, new_variance, new_outer = _given_parameters(problem, priors, free)
                new_inner = _given_days(problem, chain, new_rates, new_variance, trial, trial_logs)
                gain = new_outer + new_inner - outer - inner + odds
                accepted = np.isfinite(new_outer) and np.log(rng.random()) < gain
                if accepted:
                    rates = new_rates
                    variance = new_variance
                    outer = new_outer
                    inner = new_inner
                    _copy(free, chain.free)
                    _copy(trial_logs, logs)
                    _copy(trial.infectiousness, state.infectiousness)
                chain.steps[move] *= np.exp(adapt * (accepted - _ACCEPTANCE))
                chain.steps[HAZARDS] = min(chain.steps[HAZARDS], 1.0)
            inner = _move_unseen(problem, chain, rates, variance, logs, sweep, rng)
            _copy(chain.free, path[sweep - sweeps[0]])
        return path

    return kernel(run_sweeps)


run_sweeps = _compile()
