"""Tunes and runs the chains that sample the parameters together with the unseen days.

`day_sweeps.py` has their moves. The warm-up goes in stages. After each, the chains pool their draws
into a normal approximation. They then run until their effective sample size is enough, and are
thinned. Each chain has its own random stream, so the number of cores changes no draw.
"""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import pairwise

import numpy as np

from hhlib.inference import diagnostics
from hhlib.inference.day_schedule import Schedule, blank_terms, schedule_of
from hhlib.inference.day_sweeps import (
    ANY_COORDINATE,
    BLOCK_MOVES,
    GENERATION,
    HAZARDS,
    VARIANCE,
    WAVE,
    WITH_DAYS,
    Chain,
    NormalApproximation,
    run_sweeps,
)
from hhlib.kernels.days.histories import History, add_sources
from hhlib.kernels.days.moves import blank_around, draw_days
from hhlib.kernels.days.trees import blank_tree
from hhlib.models.engines.days import DayLikelihood, blank_history, rates_at
from hhlib.models.priors import Parameter, coordinates_of, starting_point, unfold
from hhlib.support.errors import InputError
from hhlib.support.progress import Meter, Progress, progress_meter

_BLOCK_OF_KIND = {"deviate": WAVE, "days": GENERATION, "inverse": VARIANCE}
#: Each stage's sweeps for one step of `warmup`, and its rate of adaptation.
_STAGES = ((0.25, 0.3), (0.5, 0.1), (1, 0.05), (1.5, 0.02))
_LEAST_WARMUP = 240
#: The last stage is repeated while R-hat is above this, but only so often.
_WARM_R_HAT, _MOST_REPEATS = 1.1, 3
#: The effective sample size that is aimed at, as a share of the draws: in the bulk, in the bulk if
#: that would take over `_COSTLY_THINNING` sweeps a draw, and in the tails.
_ESS_SHARE, _ESS_SHARE_IF_COSTLY, _TAIL_ESS_SHARE = 0.25, 0.15, 0.12
#: In place of NUTS it aims this much higher, so that a fit of so many draws is about as precise.
_AS_NUTS = 2.0
#: Sweeps for each draw that is kept: at first, beyond which they count as costly, and at most.
_FIRST_THINNING, _COSTLY_THINNING, _MOST_THINNING = 2, 12, 100
#: Until the warm-up says more, a notice of the wait assumes this many, if the days are unseen.
_USUAL_THINNING = 4
#: The days pin down the generation time and the variance, so those blocks take this many steps.
_SLOW_STEPS = 2
#: A sweep that moves the days with the generation time does the work of about this many others.
_WORTH_WITH_DAYS = 3
#: Any other block gets one more step in each sweep for every so many of its coordinates.
_FAST_COORDINATES_A_STEP = 5
#: Estimating the covariance needs about this many sweeps for each pair of coordinates.
_SWEEPS_TO_A_PAIR = 5
#: Between chances to stop, a chain sweeps over about this many members.
_BETWEEN_STOPS = 300_000
_PACE_SECONDS = 2.0
#: Sweeps of the days alone, before the first draw of `histories` and before each later one.
_FIRST_BURN_IN, _LATER_BURN_IN = 400, 24


class _Runner:
    """Runs one chain, with its own random stream."""

    def __init__(
        self, likelihood: DayLikelihood, schedule: Schedule, rng: np.random.Generator
    ) -> None:
        layout, problem = likelihood.layout, likelihood.problem
        self._given = problem, schedule, likelihood.design.priors()
        self._rng = rng
        start = _mild_guess(likelihood.design.parameters)
        start += rng.uniform(-0.5, 0.5, len(start))
        self.chain = Chain(
            start,
            _first_history(likelihood, rng),
            np.zeros(len(layout.rows)),
            np.full(len(start) + len(BLOCK_MOVES), 0.3),
            blank_terms(layout, schedule.seldom),
            blank_terms(layout, schedule.often),
            blank_around(problem.people),
            blank_tree(problem.people, problem.weights, problem.curves.generation.shape[1]),
        )
        self.swept = 0

    def run(
        self,
        normal: NormalApproximation,
        moves: list[int],
        sweeps: int,
        adaptation: float,
        stop: threading.Event,
    ) -> np.ndarray:
        """The coordinates after each of so many more sweeps, or fewer if told to `stop`."""
        at_once = max(1, _BETWEEN_STOPS // len(self.chain.deviates))
        given_days = np.array([move for move in moves if move != WITH_DAYS], dtype=np.int64)
        given = *self._given, normal, self.chain, given_days, WITH_DAYS in moves
        end = self.swept + sweeps
        paths = [np.zeros((0, len(self.chain.coordinates)))]
        while self.swept < end and not stop.is_set():
            batch = min(at_once, end - self.swept)
            paths.append(run_sweeps(*given, self.swept, batch, adaptation, self._rng))
            self.swept += batch
        return np.vstack(paths)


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
    state = blank_history(layout)
    is_case = layout.recorded_case | (layout.weights.never == 0)
    draw_days(layout.weights, is_case, state.day, rng)
    return state


def _blocks(parameters: list[Parameter]) -> np.ndarray:
    """The block of each coordinate."""
    return np.array([_BLOCK_OF_KIND.get(p.kind, HAZARDS) for p in parameters if not p.fixed])


def _normal(block: np.ndarray, mean: np.ndarray, precision: np.ndarray) -> NormalApproximation:
    """With C C' a block's own precision, its z is C⁻¹ times its rows of the whole precision."""
    to_z, from_z = np.zeros((2, len(block), len(block)))
    for number in np.unique(block):
        own = np.ix_(block == number, block == number)
        inverse_root = np.linalg.inv(np.linalg.cholesky(precision[own]))
        to_z[block == number] = inverse_root @ precision[block == number]
        from_z[own] = inverse_root.T
    return NormalApproximation(block, mean, to_z, from_z)


def _standard_normal(block: np.ndarray) -> NormalApproximation:
    return _normal(block, np.zeros(len(block)), np.eye(len(block)))


def _fitted_normal(paths: np.ndarray, block: np.ndarray) -> NormalApproximation:
    """From coordinate[chain, sweep], less each chain's first third."""
    points = paths[:, paths.shape[1] // 3 :].reshape(-1, len(block))
    covariance = np.atleast_2d(np.cov(points.T))
    # A ridge keeps it positive definite after a short stage.
    covariance += np.diag(0.01 * covariance.diagonal() + 1e-8)
    return _normal(block, points.mean(axis=0), np.linalg.inv(covariance))


def _block_moves(block: np.ndarray) -> list[int]:
    """The moves of θ given the days, in one sweep."""
    moves = [ANY_COORDINATE]
    for number in np.unique(block).tolist():
        if number in (GENERATION, VARIANCE):
            moves += [number] * _SLOW_STEPS
        else:
            moves += [number] * (1 + (block == number).sum() // _FAST_COORDINATES_A_STEP)
    return moves


def _thinning_needed(kept: np.ndarray, thin: int, aim: float) -> int:
    """How many sweeps each draw would need, judging by coordinate[chain, draw] at this thinning."""
    r_hat, bulk, tail = diagnostics.convergence(kept)
    draws = kept.shape[0] * kept.shape[1]
    # The tails need only reach the limit that a fit is held to.
    least = min(bulk.min(), tail.min() * _ESS_SHARE_IF_COSTLY / _TAIL_ESS_SHARE)
    ess_per_sweep = np.nan_to_num(least) / thin + 1e-9
    needed = aim * _ESS_SHARE * draws / ess_per_sweep
    if needed > _COSTLY_THINNING:
        needed = max(_COSTLY_THINNING, aim * _ESS_SHARE_IF_COSTLY * draws / ess_per_sweep)
    # With 4,000 draws, this is the usual limit of 1.01.
    if not r_hat.max() <= 1 + 40 / draws / aim:
        needed = max(needed, 1.3 * thin)
    return int(min(np.ceil(needed), _MOST_THINNING))


class _Forecast:
    """Moves the bar, and gives notice of a long wait, for work whose length is found on the way."""

    def __init__(self, meter: Meter, steps: int, sweeps: int) -> None:
        self._meter = meter
        self._steps = steps
        self._planned = sweeps
        self._swept = self._shown = 0.0
        #: When the chains first moved, and how far. Compiling is no part of the pace.
        self._first: tuple[float, float] | None = None

    def plan(self, sweeps: int) -> None:
        self._planned = sweeps

    def reach(self, swept: float) -> None:
        if swept > self._swept:
            # The plan fills only part of the bar, as it may be lengthened.
            planned = self._planned * 1.1
            share = (swept - self._swept) / (planned - self._swept)
            self._shown += share * (self._steps - self._shown)
            self._swept = swept
            self._first = self._first or (time.monotonic(), swept)
            seconds, gained = time.monotonic() - self._first[0], swept - self._first[1]
            if gained and seconds > _PACE_SECONDS:
                self._meter.expect(seconds / gained * self._planned)
        self._meter(int(self._shown))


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
    in_place_of_nuts: bool = False,
    **_for_nuts: float,
) -> np.ndarray:
    """Theta[chain, draw, parameter]."""
    block = _blocks(likelihood.design.parameters)
    if not len(block):
        raise InputError("Every parameter is fixed, so there is nothing to fit.")
    schedule = schedule_of(likelihood)
    streams = [np.random.default_rng([seed, chain]) for chain in range(chains)]
    runners = [_Runner(likelihood, schedule, stream) for stream in streams]
    stop = threading.Event()
    length = max(warmup, _LEAST_WARMUP, _SWEEPS_TO_A_PAIR * len(block) ** 2 // chains)
    first_moves, later_moves = list(range(len(block))), _block_moves(block)
    if likelihood.layout.timing.unseen and GENERATION in block:
        length //= _WORTH_WITH_DAYS
        first_moves *= _WORTH_WITH_DAYS
        later_moves = [WITH_DAYS, *later_moves * _WORTH_WITH_DAYS]
    lengths = [int(share * length) for share, _ in _STAGES]
    tuning = sum(lengths)
    aim = _AS_NUTS if in_place_of_nuts else 1.0
    steps = chains * (warmup + draws)

    with progress_meter(progress, steps, "Sampling", likelihood.why_slow()) as meter:
        likely = _USUAL_THINNING if likelihood.layout.timing.unseen else _FIRST_THINNING
        forecast = _Forecast(meter, steps, tuning + draws * likely)

        def tick() -> None:
            forecast.reach(sum(runner.swept for runner in runners) / chains)

        def run(
            normal: NormalApproximation, moves: list[int], sweeps: int, adaptation: float
        ) -> np.ndarray:
            tasks = [
                partial(runner.run, normal, moves, sweeps, adaptation, stop) for runner in runners
            ]
            return _in_threads(tasks, cores, stop, tick)

        # The first stage has no covariance to go by, so it moves one coordinate at a time.
        normal, moves = _standard_normal(block), first_moves
        for sweeps, (_, adaptation) in zip(lengths, _STAGES, strict=True):
            paths = run(normal, moves, sweeps, adaptation)
            normal, moves = _fitted_normal(paths, block), later_moves
        # The narrow posterior of a large study can take longer to find.
        for _ in range(_MOST_REPEATS):
            if not diagnostics.convergence(paths)[0].max() > _WARM_R_HAT:
                break
            tuning += sweeps
            forecast.plan(tuning + draws * likely)
            paths = run(normal, moves, sweeps, adaptation)
            normal = _fitted_normal(paths, block)
        likely = _thinning_needed(paths, 1, aim)
        paths = np.zeros((chains, 0, len(block)))
        thin, next_thin = 0, _FIRST_THINNING
        while next_thin > thin:
            forecast.plan(tuning + draws * max(likely, next_thin))
            paths = np.hstack([paths, run(normal, moves, draws * (next_thin - thin), 0.0)])
            thin = next_thin
            kept = paths[:, thin - 1 :: thin]
            likely = _thinning_needed(kept, thin, aim)
            # A short run says little about a slow chain, so the length grows by steps.
            next_thin = min(likely, 4 * thin)
            normal = _fitted_normal(paths, block)
        meter(steps)
    priors = likelihood.design.priors()
    return np.array([[unfold(priors, free.copy())[0] for free in chain] for chain in kept])


def histories(likelihood: DayLikelihood, thetas: np.ndarray, seed: int = 1) -> Iterator[History]:
    """The unseen days at each of some draws of theta. The same arrays are reused for each."""
    runner = _Runner(likelihood, schedule_of(likelihood), np.random.default_rng(seed))
    normal = _standard_normal(_blocks(likelihood.design.parameters))
    for draw, theta in enumerate(thetas):
        runner.chain.coordinates[:] = coordinates_of(likelihood.design.parameters, theta)
        runner.run(normal, [], _LATER_BURN_IN if draw else _FIRST_BURN_IN, 0.0, threading.Event())
        yield runner.chain.history


def sources(likelihood: DayLikelihood, thetas: np.ndarray) -> Iterator[tuple]:
    """For each household: its members' rows, and chance[member, community or 1 + source]."""
    layout = likelihood.layout
    problem = likelihood.problem
    first_share = np.append(0, (np.diff(layout.first_member)[layout.home] + 1).cumsum())
    shares = np.zeros(first_share[-1])
    for theta, history in zip(thetas, histories(likelihood, thetas), strict=True):
        rates = rates_at(problem.mapping, problem.curves, theta)
        add_sources(problem.people, rates, history, first_share, shares)
    for low, high in pairwise(layout.first_member):
        table = shares[first_share[low] : first_share[high]].reshape(high - low, -1)
        # A recorded case may be a false one, so each row is given that they were infected.
        yield layout.rows[low:high], table / table.sum(axis=1, keepdims=True).clip(1e-300)
