"""Samples the parameters together with the unseen days of infection.

The warm-up goes in stages. After each, the chains pool their draws into a normal approximation that
shapes the moves. They then run until their effective sample size is enough, and are thinned.
Each chain has its own random stream, so the number of cores changes no draw.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hhlib.inference import diagnostics
from hhlib.kernels.days.curves import wave_at
from hhlib.kernels.days.enrolment import divisor_log
from hhlib.kernels.days.histories import NEVER, History, Rates, history_logs
from hhlib.kernels.days.moves import move_days, move_infectiousness, rescale_infectiousness
from hhlib.kernels.variation.pools import pooled_hazard
from hhlib.models.engines.days import DayLikelihood, Problem, blank_history, rates_at
from hhlib.models.hazards import hazards_at
from hhlib.models.patterns import INFECTED
from hhlib.models.priors import Parameter, PriorArrays, coordinates_of, starting_point, unfold
from hhlib.support.compute import Progress, inner_kernel, kernel, progress_meter, source_stamp
from hhlib.support.errors import InputError

# One chain's sweeps over the parameters and the unseen days. `day_sampler` tunes and runs them.
#
# A sweep moves the parameters given the days, then each case's infectiousness, then the days. The
# parameters move in the unbounded coordinates of `priors.unfold`, in three ways:
#
#     one coordinate      a random walk, which also reaches into heavy tails
#     those of hazards    together, by an autoregression about their normal approximation
#     the slow ones       a random walk; the days pin down the generation time far more than the data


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


# Samples the parameters together with the unseen days of infection.


#: Each stage's sweeps for one step of `warmup`, and how fast the sizes of its moves change.
_STAGES = ((0.25, 0.3), (0.5, 0.1), (1, 0.05), (1.5, 0.02))
_LEAST_WARMUP = 240
#: The effective sample size that is aimed at, as a share of the draws; and where sweeps are dear.
_WORTH, _WORTH_IF_SLOW = 0.25, 0.15
_WORTH_IN_TAILS = 0.12
#: Sweeps for each draw that is kept: at first, beyond which they count as dear, and at most.
_FIRST_THINNING, _DEAR_THINNING, _MOST_THINNING = 2, 12, 100
#: Given the days, this many steps of a random walk leave little trace of where it began.
_SLOW_STEPS = 4
_HAZARDS_TO_A_STEP = 5
#: The shape of the moves needs about this many sweeps for each pair of coordinates.
_SWEEPS_TO_A_PAIR = 5
#: Between chances to stop, a chain sweeps over about this many members.
_BETWEEN_STOPS = 300_000


class _Walker:
    """One chain, with its random stream."""

    def __init__(self, likelihood: DayLikelihood, rng: np.random.Generator) -> None:
        self._likelihood = likelihood
        self._rng = rng
        self._priors = likelihood.design.priors()
        free = _mild_guess(likelihood.design.parameters)
        free += rng.uniform(-0.5, 0.5, len(free))
        state = _first_history(likelihood, rng)
        self.chain = Chain(free, state, np.zeros(len(state.day)), np.full(len(free) + 2, 0.3))
        self.swept = 0

    def run(
        self, shape: Shape, moves: list[int], sweeps: int, adapt: float, stop: threading.Event
    ) -> np.ndarray:
        at_once = max(1, _BETWEEN_STOPS // len(self.chain.deviates))
        listed = np.array(moves, dtype=np.int64)
        end = self.swept + sweeps
        paths = []
        while self.swept < end and not stop.is_set():
            span = (self.swept, min(self.swept + at_once, end))
            problem = self._likelihood.problem
            paths.append(
                run_sweeps(problem, self._priors, shape, self.chain, listed, span, adapt, self._rng)
            )
            self.swept = span[1]
        return np.vstack(paths) if paths else np.zeros((0, len(self.chain.free)))


def _mild_guess(parameters: list[Parameter]) -> np.ndarray:
    """As for final sizes, but with times in days at their priors' medians."""
    start = starting_point(parameters)
    for i, parameter in enumerate(p for p in parameters if not p.fixed):
        if parameter.kind == "days" and parameter.prior.family != "uniform":
            lognormal = parameter.prior.family == "lognormal"
            start[i] = parameter.prior.arguments[0] if lognormal else 1.0
    return start


def _first_history(likelihood: DayLikelihood, rng: np.random.Generator) -> History:
    """Recorded cases on a day drawn from their weights, and nobody else infected."""
    layout = likelihood.layout
    weights = layout.weights
    state = blank_history(layout)
    state.day[:] = NEVER
    for member, record in enumerate(layout.records):
        low, high = weights.first_weight[member : member + 2]
        if high > low and (record.status == INFECTED or weights.never[member] == 0):
            drawn = np.searchsorted(weights.running[low : high - 1], rng.random(), "right")
            state.day[member] = weights.first_day[member] + drawn
    return state


def _no_shape(width: int) -> Shape:
    return Shape(np.zeros(width), np.eye(width), np.eye(width), 0)


def _shape(paths: np.ndarray, slow: np.ndarray) -> Shape:
    """From coordinate[chain, sweep], less each chain's first third."""
    points = paths[:, paths.shape[1] // 3 :].reshape(-1, len(slow))
    covariance = np.atleast_2d(np.cov(points.T))
    covariance += np.diag(0.01 * covariance.diagonal() + 1e-8)
    order = np.argsort(~slow, kind="stable")
    axes = np.empty_like(covariance)
    axes[order] = np.linalg.cholesky(covariance[np.ix_(order, order)])
    inverse = np.ascontiguousarray(np.linalg.inv(axes))
    return Shape(points.mean(axis=0), axes, inverse, int(slow.sum()))


def _thinning_needed(kept: np.ndarray, thin: int) -> int:
    """How many sweeps each draw would need, judging by coordinate[chain, draw] at this thinning."""
    r_hat, bulk, tail = diagnostics.convergence(kept)
    draws = kept.shape[0] * kept.shape[1]
    # The tails need only reach the limit that a fit is held to.
    least = min(bulk.min(), tail.min() * _WORTH_IF_SLOW / _WORTH_IN_TAILS)
    per_sweep = np.nan_to_num(least) / thin + 1e-9
    needed = _WORTH * draws / per_sweep
    if needed > _DEAR_THINNING:
        needed = max(_DEAR_THINNING, _WORTH_IF_SLOW * draws / per_sweep)
    # With 4,000 draws, this is the usual limit of 1.01.
    if not r_hat.max() <= 1 + 40 / draws:
        needed = max(needed, 1.3 * thin)
    # A short run says little about a slow chain, so the length grows by steps.
    return int(min(np.ceil(needed), 4 * thin, _MOST_THINNING))


def _in_threads(
    tasks: Sequence[Callable[[], np.ndarray]], cores: int, stop: threading.Event, tick: Callable
) -> np.ndarray:
    with ThreadPoolExecutor(cores) as pool:
        running = [pool.submit(task) for task in tasks]
        try:
            while wait(running, timeout=0.1).not_done:
                tick()
        except BaseException:
            stop.set()
            raise
    tick()
    return np.array([each.result() for each in running])


def sample(
    likelihood: DayLikelihood,
    *,
    seed: int,
    draws: int,
    warmup: int,
    chains: int,
    cores: int,
    progress: Progress,
    **_for_nuts: float,
) -> np.ndarray:
    """Theta[chain, draw, parameter]."""
    parameters = likelihood.design.parameters
    slow = np.array([p.kind in ("days", "inverse") for p in parameters if not p.fixed])
    if not len(slow):
        raise InputError("Every parameter is fixed, so there is nothing to fit.")
    shaped = [NEXT_COORDINATE]
    if not slow.all():
        shaped += [HAZARDS] * (1 + (~slow).sum() // _HAZARDS_TO_A_STEP)
    if slow.any():
        shaped += [SLOW] * _SLOW_STEPS
    walkers = [_Walker(likelihood, np.random.default_rng([seed, c])) for c in range(chains)]
    stop = threading.Event()
    length = max(warmup, _LEAST_WARMUP, _SWEEPS_TO_A_PAIR * len(slow) ** 2 // chains)
    lengths = [int(share * length) for share, _ in _STAGES]
    tuning = sum(lengths)
    #: The sweeps and the steps of the progress bar at which the present run began, and will end.
    sweeps_at, steps_at = [0, tuning], [0, chains * warmup]

    with progress_meter(progress, chains * (warmup + draws), "Sampling") as show:

        def tick() -> None:
            swept = np.mean([walker.swept for walker in walkers])
            show(int(np.interp(swept, sweeps_at, steps_at)))

        def run(shape: Shape, moves: list[int], sweeps: int, adapt: float) -> np.ndarray:
            tasks = [partial(walker.run, shape, moves, sweeps, adapt, stop) for walker in walkers]
            return _in_threads(tasks, cores, stop, tick)

        shape = _no_shape(len(slow))
        moves = list(range(len(slow)))
        for sweeps, (_, adapt) in zip(lengths, _STAGES, strict=True):
            shape = _shape(run(shape, moves, sweeps, adapt), slow)
            moves = shaped
        paths = np.zeros((chains, 0, len(slow)))
        thin, needed = 0, _FIRST_THINNING
        while needed > thin:
            # The length is not yet known, so each run takes a share of what is left of the bar.
            left = chains * (warmup + draws) - steps_at[-1]
            steps_at.append(steps_at[-1] + int(left * (0.6 if thin else 0.15)))
            sweeps_at.append(tuning + draws * needed)
            paths = np.hstack([paths, run(shape, moves, draws * (needed - thin), 0.0)])
            thin = needed
            kept = paths[:, thin - 1 :: thin]
            needed = _thinning_needed(kept, thin)
        show(chains * (warmup + draws))
    priors = likelihood.design.priors()
    return np.array([[unfold(priors, free.copy())[0] for free in chain] for chain in kept])


def histories(likelihood: DayLikelihood, thetas: np.ndarray, seed: int = 1) -> Iterator[History]:
    """The unseen days at each of some draws of theta. The same arrays are reused for each."""
    walker = _Walker(likelihood, np.random.default_rng(seed))
    shape = _no_shape(len(walker.chain.free))
    for draw, theta in enumerate(thetas):
        walker.chain.free[:] = coordinates_of(likelihood.design.parameters, theta)
        walker.run(shape, [], 24 if draw else 400, 0.0, threading.Event())
        yield walker.chain.state
