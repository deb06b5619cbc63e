"""Samples the parameters together with the unseen days of infection: Metropolis within Gibbs.

With T everyone's days of infection and v their infectiousness, the target is

    prior(θ) × P(T | θ, v) × p(v | θ) × Π_k W_k(t_k) / Π_households P(enrolled | θ),

where W_k is the chance of what was observed of member k. A sweep updates θ given T, then each v,
then T (`kernels/days/moves.py`). θ moves in the unbounded coordinates of `priors.unfold`, in three
ways:

    one coordinate      a random walk, which also reaches into heavy tails
    the fast block      hazards and their ratios together, by a preconditioned Crank–Nicolson step
                        about the posterior's normal approximation
    the slow block      the generation time and the variance of v, by a random walk. T pins these
                        down far more than the data do, so they mix slowly

Each v is held as a deviate whose spread hardly depends on the variance (a non-centred form), so a
new variance rescales every v.

The warm-up goes in stages. After each, the chains pool their draws into the normal approximation.
They then run until their effective sample size is enough, and are thinned. Each chain has its own
random stream, so the number of cores changes no draw.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hhlib.inference import diagnostics
from hhlib.kernels.days.enrolment import divisor_log
from hhlib.kernels.days.histories import NEVER, History, Rates, add_sources, history_logs
from hhlib.kernels.days.moves import move_days, move_infectiousness, rescale_infectiousness
from hhlib.models.engines.days import DayLikelihood, Problem, blank_history, rates_at
from hhlib.models.patterns import INFECTED
from hhlib.models.priors import Parameter, PriorArrays, coordinates_of, starting_point, unfold
from hhlib.support.compute import inner_kernel, kernel
from hhlib.support.errors import InputError
from hhlib.support.progress import Progress, progress_meter

#: A move is the number of one coordinate, or one of these. The blocks' negative numbers find their
#: step sizes at the end of `Chain.step_sizes`.
FAST_BLOCK, SLOW_BLOCK, NEXT_COORDINATE = -1, -2, -3
#: The share of proposals that step sizes are tuned to accept.
_ACCEPTANCE = 0.35


class NormalApproximation(NamedTuple):
    """The posterior, roughly:  coordinates = mean + root @ z,  with z standard normal.

    `root` is the Cholesky factor of the covariance, with the slow block first. So the first
    `slow_count` of z move every coordinate, and the rest move the fast block alone.
    """

    mean: np.ndarray
    root: np.ndarray
    inverse_root: np.ndarray
    slow_count: int


class Chain(NamedTuple):
    """The state of one chain. The kernels change its arrays in place."""

    coordinates: np.ndarray  # of the parameters that are not fixed
    history: History
    deviates: np.ndarray  # behind each member's infectiousness
    step_sizes: np.ndarray  # of each coordinate, then of the slow block and the fast block


@inner_kernel
def _propose(
    chain: Chain, normal: NormalApproximation, move: int, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Proposed coordinates, and log q(current | proposed) − log q(proposed | current)."""
    proposed = chain.coordinates.copy()
    step = chain.step_sizes[move]
    log_proposal_ratio = 0.0
    if move >= 0:
        proposed[move] += step * rng.standard_normal()
    elif move == SLOW_BLOCK:
        for j in range(normal.slow_count):
            _add_to_z(proposed, normal, j, step * rng.standard_normal())
    else:
        # z' = √(1 − step²) z + step ε  is reversible under N(0, 1), so the ratio is φ(z) / φ(z').
        for j in range(normal.slow_count, len(proposed)):
            z = 0.0
            for i in range(len(proposed)):
                z += normal.inverse_root[j, i] * (chain.coordinates[i] - normal.mean[i])
            change = step * rng.standard_normal() + z * (np.sqrt(1 - step**2) - 1)
            log_proposal_ratio += ((z + change) ** 2 - z**2) / 2
            _add_to_z(proposed, normal, j, change)
    return proposed, log_proposal_ratio


@inner_kernel
def _add_to_z(coordinates: np.ndarray, normal: NormalApproximation, j: int, change: float) -> None:
    """Move the coordinates as they would if z_j grew by `change`."""
    for i in range(len(coordinates)):
        coordinates[i] += normal.root[i, j] * change


@inner_kernel
def _at_coordinates(
    problem: Problem, priors: PriorArrays, coordinates: np.ndarray
) -> tuple[Rates, float, float]:
    """The rates, the variance of infectiousness, and log prior(θ) − Σ log P(enrolled | θ)."""
    theta, log_prior, _ = unfold(priors, coordinates)
    rates = rates_at(problem.mapping, problem.curves, theta)
    # A model with that variance has it as its last hazard.
    variance = rates.hazards[-1] if problem.mapping.variance >= 0 else 0.0
    return rates, variance, log_prior - divisor_log(problem.divisors, rates, variance)


@inner_kernel
def _log_days(
    problem: Problem,
    chain: Chain,
    rates: Rates,
    variance: float,
    history: History,
    by_household: np.ndarray,
) -> float:
    """log P(T | θ, v), plus the log density of the cases' deviates.

    It fills in the infectiousness of `history` under this variance, and each household's log P(T).
    """
    log_deviates = 0.0
    if variance > 0:
        log_deviates = rescale_infectiousness(
            chain.history, chain.deviates, variance, history.infectiousness
        )
    return log_deviates + history_logs(problem.people, rates, history, by_household)


@inner_kernel
def _move_unseen(
    problem: Problem,
    chain: Chain,
    rates: Rates,
    variance: float,
    by_household: np.ndarray,
    sweep: int,
    rng: np.random.Generator,
) -> float:
    """Update v and then T, given θ. Returns what `_log_days` now would."""
    people, history = problem.people, chain.history
    if variance > 0:
        move_infectiousness(people, rates, history, by_household, chain.deviates, variance, rng)
    move_days(people, problem.weights, rates, history, by_household, problem.seems_well, sweep, rng)
    log_days = by_household.sum()
    if variance > 0:
        log_days += rescale_infectiousness(
            history, chain.deviates, variance, history.infectiousness
        )
    return log_days


@inner_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """target[:] = source, which numba is slow to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@kernel
def run_sweeps(
    problem: Problem,
    priors: PriorArrays,
    normal: NormalApproximation,
    chain: Chain,
    moves: np.ndarray,
    first_sweep: int,
    sweeps: int,
    adaptation: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The coordinates after each sweep. Step sizes are tuned at the rate `adaptation`."""
    history = chain.history
    # A proposal for θ leaves the days as they are, but may rescale everyone's infectiousness.
    new_history = History(history.day, history.profile, history.infectiousness.copy())
    by_household = np.empty(len(problem.people.ascertained))
    new_by_household = by_household.copy()
    rates, variance, log_prior_and_enrolment = _at_coordinates(problem, priors, chain.coordinates)
    log_days = _log_days(problem, chain, rates, variance, history, by_household)
    path = np.empty((sweeps, len(chain.coordinates)))
    for sweep in range(first_sweep, first_sweep + sweeps):
        for listed in moves:
            move = sweep % len(chain.coordinates) if listed == NEXT_COORDINATE else listed
            proposed, log_proposal_ratio = _propose(chain, normal, move, rng)
            new_rates, new_variance, new_log_prior_and_enrolment = _at_coordinates(
                problem, priors, proposed
            )
            new_log_days = _log_days(
                problem, chain, new_rates, new_variance, new_history, new_by_household
            )
            log_target = log_prior_and_enrolment + log_days
            new_log_target = new_log_prior_and_enrolment + new_log_days
            log_acceptance = new_log_target - log_target + log_proposal_ratio
            possible = np.isfinite(new_log_prior_and_enrolment)
            accepted = possible and np.log(rng.random()) < log_acceptance
            if accepted:
                rates = new_rates
                variance = new_variance
                log_prior_and_enrolment = new_log_prior_and_enrolment
                log_days = new_log_days
                _copy(proposed, chain.coordinates)
                _copy(new_by_household, by_household)
                _copy(new_history.infectiousness, history.infectiousness)
            chain.step_sizes[move] *= np.exp(adaptation * (accepted - _ACCEPTANCE))
            # At 1, the fast block is drawn afresh from the normal approximation.
            chain.step_sizes[FAST_BLOCK] = min(chain.step_sizes[FAST_BLOCK], 1.0)
        log_days = _move_unseen(problem, chain, rates, variance, by_household, sweep, rng)
        _copy(chain.coordinates, path[sweep - first_sweep])
    return path


# Tuning and running the chains.


#: Each stage's sweeps for one step of `warmup`, and its rate of adaptation.
_STAGES = ((0.25, 0.3), (0.5, 0.1), (1, 0.05), (1.5, 0.02))
_LEAST_WARMUP = 240
#: The effective sample size that is aimed at, as a share of the draws: in the bulk, in the bulk if
#: that would take over `_COSTLY_THINNING` sweeps a draw, and in the tails.
_ESS_SHARE, _ESS_SHARE_IF_COSTLY, _TAIL_ESS_SHARE = 0.25, 0.15, 0.12
#: Sweeps for each draw that is kept: at first, beyond which they count as costly, and at most.
_FIRST_THINNING, _COSTLY_THINNING, _MOST_THINNING = 2, 12, 100
#: Given the days, this many steps of a random walk leave little trace of where it began.
_SLOW_STEPS = 4
#: The fast block gets one more step in each sweep for every so many of its coordinates.
_FAST_COORDINATES_A_STEP = 5
#: Estimating the covariance needs about this many sweeps for each pair of coordinates.
_SWEEPS_TO_A_PAIR = 5
#: Between chances to stop, a chain sweeps over about this many members.
_BETWEEN_STOPS = 300_000
#: Sweeps of the days alone, before the first draw of `histories` and before each later one.
_FIRST_BURN_IN, _LATER_BURN_IN = 400, 24


class _Runner:
    """Runs one chain, with its own random stream."""

    def __init__(self, likelihood: DayLikelihood, rng: np.random.Generator) -> None:
        self._problem = likelihood.problem
        self._rng = rng
        self._priors = likelihood.design.priors()
        start = _mild_guess(likelihood.design.parameters)
        start += rng.uniform(-0.5, 0.5, len(start))
        history = _first_history(likelihood, rng)
        self.chain = Chain(start, history, np.zeros(len(history.day)), np.full(len(start) + 2, 0.3))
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
        given = self._problem, self._priors, normal, self.chain, np.array(moves, dtype=np.int64)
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
    weights = layout.weights
    state = blank_history(layout)
    state.day[:] = NEVER
    for member, record in enumerate(layout.records):
        low, high = weights.first_weight[member : member + 2]
        if high > low and (record.status == INFECTED or weights.never[member] == 0):
            drawn = np.searchsorted(weights.running[low : high - 1], rng.random(), "right")
            state.day[member] = weights.first_day[member] + drawn
    return state


def _standard_normal(width: int) -> NormalApproximation:
    return NormalApproximation(np.zeros(width), np.eye(width), np.eye(width), 0)


def _fitted_normal(paths: np.ndarray, slow: np.ndarray) -> NormalApproximation:
    """From coordinate[chain, sweep], less each chain's first third. `slow` marks the slow block."""
    points = paths[:, paths.shape[1] // 3 :].reshape(-1, len(slow))
    covariance = np.atleast_2d(np.cov(points.T))
    # A ridge keeps it positive definite after a short stage.
    covariance += np.diag(0.01 * covariance.diagonal() + 1e-8)
    slow_first = np.argsort(~slow, kind="stable")
    root = np.empty_like(covariance)
    root[slow_first] = np.linalg.cholesky(covariance[np.ix_(slow_first, slow_first)])
    inverse_root = np.ascontiguousarray(np.linalg.inv(root))
    return NormalApproximation(points.mean(axis=0), root, inverse_root, int(slow.sum()))


def _thinning_needed(kept: np.ndarray, thin: int) -> int:
    """How many sweeps each draw would need, judging by coordinate[chain, draw] at this thinning."""
    r_hat, bulk, tail = diagnostics.convergence(kept)
    draws = kept.shape[0] * kept.shape[1]
    # The tails need only reach the limit that a fit is held to.
    least = min(bulk.min(), tail.min() * _ESS_SHARE_IF_COSTLY / _TAIL_ESS_SHARE)
    ess_per_sweep = np.nan_to_num(least) / thin + 1e-9
    needed = _ESS_SHARE * draws / ess_per_sweep
    if needed > _COSTLY_THINNING:
        needed = max(_COSTLY_THINNING, _ESS_SHARE_IF_COSTLY * draws / ess_per_sweep)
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
    block_moves = [NEXT_COORDINATE]
    if not slow.all():
        block_moves += [FAST_BLOCK] * (1 + (~slow).sum() // _FAST_COORDINATES_A_STEP)
    if slow.any():
        block_moves += [SLOW_BLOCK] * _SLOW_STEPS
    runners = [_Runner(likelihood, np.random.default_rng([seed, c])) for c in range(chains)]
    stop = threading.Event()
    length = max(warmup, _LEAST_WARMUP, _SWEEPS_TO_A_PAIR * len(slow) ** 2 // chains)
    lengths = [int(share * length) for share, _ in _STAGES]
    tuning = sum(lengths)
    #: The sweeps and the steps of the progress bar at which the present run began, and will end.
    sweeps_at, steps_at = [0, tuning], [0, chains * warmup]

    with progress_meter(progress, chains * (warmup + draws), "Sampling") as show:

        def tick() -> None:
            swept = np.mean([runner.swept for runner in runners])
            show(int(np.interp(swept, sweeps_at, steps_at)))

        def run(
            normal: NormalApproximation, moves: list[int], sweeps: int, adaptation: float
        ) -> np.ndarray:
            tasks = [
                partial(runner.run, normal, moves, sweeps, adaptation, stop) for runner in runners
            ]
            return _in_threads(tasks, cores, stop, tick)

        # The first stage has no covariance to go by, so it moves one coordinate at a time.
        normal = _standard_normal(len(slow))
        moves = list(range(len(slow)))
        for sweeps, (_, adaptation) in zip(lengths, _STAGES, strict=True):
            normal = _fitted_normal(run(normal, moves, sweeps, adaptation), slow)
            moves = block_moves
        paths = np.zeros((chains, 0, len(slow)))
        thin, needed = 0, _FIRST_THINNING
        while needed > thin:
            # The length is not yet known, so each run takes a share of what is left of the bar.
            left = chains * (warmup + draws) - steps_at[-1]
            steps_at.append(steps_at[-1] + int(left * (0.6 if thin else 0.15)))
            sweeps_at.append(tuning + draws * needed)
            paths = np.hstack([paths, run(normal, moves, draws * (needed - thin), 0.0)])
            thin = needed
            kept = paths[:, thin - 1 :: thin]
            needed = _thinning_needed(kept, thin)
        show(chains * (warmup + draws))
    priors = likelihood.design.priors()
    return np.array([[unfold(priors, free.copy())[0] for free in chain] for chain in kept])


def histories(likelihood: DayLikelihood, thetas: np.ndarray, seed: int = 1) -> Iterator[History]:
    """The unseen days at each of some draws of theta. The same arrays are reused for each."""
    runner = _Runner(likelihood, np.random.default_rng(seed))
    normal = _standard_normal(len(runner.chain.coordinates))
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
