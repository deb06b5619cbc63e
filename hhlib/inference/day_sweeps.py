"""One chain's sweeps over the parameters and the unseen days: Metropolis within Gibbs.

With T everyone's days of infection and v their infectiousness, the target is

    prior(θ) × P(T | θ, v) × p(v | θ) × Π_k W_k(t_k) / Π_households P(enrolled | θ),

where W_k is the chance of what was observed of member k. A sweep

    1. may move the generation time and T together (`kernels/days/trees.py`),
    2. updates T and each v given θ (`kernels/days/moves.py`),
    3. lists the terms of log P(T | θ, v), and updates θ from that list (`kernels/days/terms.py`).

θ moves in the unbounded coordinates of `priors.unfold`, in two ways:

    one coordinate      a random walk
    one block           a preconditioned Crank–Nicolson step, about a t with the centre and shape of
                        the posterior's normal approximation given the other blocks

The blocks are the hazards and their ratios, the wave, the generation time, and the variance of v.
A step works out again only what its block changes. Each v is held as a deviate whose spread hardly
depends on the variance (a non-centred form), so a new variance rescales every v.
"""

from typing import NamedTuple

import numpy as np

from hhlib.inference.day_schedule import Schedule
from hhlib.kernels.days.curves import generation_at, running_totals, wave_at
from hhlib.kernels.days.enrolment import divisor_log, wave_divisor_log
from hhlib.kernels.days.histories import History, Rates
from hhlib.kernels.days.moves import Around, move_unseen, rescale_infectiousness
from hhlib.kernels.days.terms import Terms, list_terms, terms_log
from hhlib.kernels.days.trees import Tree, carry_days
from hhlib.models.engines.days import Problem
from hhlib.models.hazards import hazards_at
from hhlib.models.priors import PriorArrays, unfold
from hhlib.support.compute import inline_kernel, inner_kernel, kernel

#: A move is the number of one coordinate, or one of these. `WITH_DAYS` is of the generation time.
#: Their negative numbers find their step sizes at the end of `Chain.step_sizes`.
BLOCK_MOVES = HAZARDS, WAVE, GENERATION, VARIANCE, WITH_DAYS = -1, -2, -3, -4, -5
ANY_COORDINATE = -6
_EVERY_BLOCK = 0
#: The share of proposals that step sizes are tuned to accept.
_ACCEPTANCE = 0.35
#: The degrees of freedom of the t. With a normal, a chain would stick in a heavy tail.
_FREEDOM = 8.0
#: What tells the parameters little is moved in one sweep of this many.
_SELDOM = 8


class NormalApproximation(NamedTuple):
    """The posterior, roughly. Given the rest, a block's  z = to_z @ (coordinates − mean)  is
    standard normal. A change in its z moves that block alone, by  from_z @ change.
    """

    block: np.ndarray  # of each coordinate, and of each z
    mean: np.ndarray
    to_z: np.ndarray
    from_z: np.ndarray


class Chain(NamedTuple):
    """The state of one chain. The kernels change its arrays in place."""

    coordinates: np.ndarray  # of the parameters that are not fixed
    history: History
    deviates: np.ndarray  # behind each member's infectiousness
    step_sizes: np.ndarray  # of each coordinate, and then of the blocks
    #: The terms of the households that are moved seldom, and of those that are moved often.
    seldom: Terms
    often: Terms
    #: Working space.
    around: Around
    tree: Tree


class Point(NamedTuple):
    """What follows from θ, whatever the days."""

    rates: Rates
    variance: float
    log_prior: float
    #: Σ log P(enrolled | θ) is the sum of these.
    log_enrolment: float
    log_wave_at_enrolment: float


@inline_kernel
def _propose(
    chain: Chain,
    normal: NormalApproximation,
    move: int,
    proposed: np.ndarray,
    rng: np.random.Generator,
) -> float:
    """Fill in the proposed coordinates. Returns log q(current | proposed) − log q(the reverse)."""
    _copy(chain.coordinates, proposed)
    step = chain.step_sizes[move]
    if move >= 0:
        proposed[move] += step * rng.standard_normal()
        return 0.0
    block = GENERATION if move == WITH_DAYS else move
    # For d coordinates, the t's density is  (ν + |z|²) to the power −(ν + d) / 2.
    freedom = spread = new_spread = _FREEDOM
    for j in range(len(proposed)):
        if normal.block[j] == block:
            freedom += 1
            spread += _z(normal, chain.coordinates, j) ** 2
    # A t is a normal of unknown scale s. Given s,  z' = √(1 − step²) z + step s ε  is reversible.
    scale = np.sqrt(spread / rng.gamma(freedom / 2, 2.0))
    for j in range(len(proposed)):
        if normal.block[j] == block:
            z = _z(normal, chain.coordinates, j)
            new_z = np.sqrt(1 - step**2) * z + step * scale * rng.standard_normal()
            new_spread += new_z**2
            for i in range(len(proposed)):
                proposed[i] += normal.from_z[i, j] * (new_z - z)
    return freedom / 2 * np.log(new_spread / spread)


@inline_kernel
def _z(normal: NormalApproximation, coordinates: np.ndarray, j: int) -> float:
    z = 0.0
    for i in range(len(coordinates)):
        z += normal.to_z[j, i] * (coordinates[i] - normal.mean[i])
    return z


@inner_kernel
def _point_at(
    problem: Problem, priors: PriorArrays, coordinates: np.ndarray, near: Point, block: int
) -> Point:
    """From a point that differs only in this block."""
    theta, log_prior, _ = unfold(priors, coordinates)
    hazards, generation, generation_total, wave, wave_total = near.rates
    log_enrolment, log_wave = near.log_enrolment, near.log_wave_at_enrolment
    if block in (WAVE, _EVERY_BLOCK):
        wave = wave_at(problem.curves, theta)
        wave_total = wave.cumsum()
        log_wave = wave_divisor_log(problem.divisors, wave)
    if block in (GENERATION, _EVERY_BLOCK):
        generation = generation_at(problem.curves, theta)
        generation_total = running_totals(generation)
    new_hazards = block in (HAZARDS, VARIANCE, _EVERY_BLOCK)
    if new_hazards:
        hazards = hazards_at(problem.mapping, theta)
    rates = Rates(hazards, generation, generation_total, wave, wave_total)
    # A model with a variance of infectiousness has it as its last hazard.
    variance = hazards[-1] if problem.mapping.variance >= 0 else 0.0
    enrolled_late = len(problem.divisors.contact) > 0
    if new_hazards or (block == GENERATION and enrolled_late):
        log_enrolment = divisor_log(problem.divisors, rates, variance)
    return Point(rates, variance, log_prior, log_enrolment, log_wave)


@inline_kernel
def _log_target(point: Point, lists: tuple, infectiousness: np.ndarray) -> float:
    """log prior(θ) − Σ log P(enrolled | θ), plus log P(T | θ, v) for these lists of terms."""
    log = point.log_prior - point.log_enrolment - point.log_wave_at_enrolment
    members = len(infectiousness) if point.variance > 0 else 0
    for terms in lists:
        log += terms_log(terms, point.rates, infectiousness[:members])
    return log


@inline_kernel
def _accepts(
    chain: Chain, move: int, log_ratio: float, adaptation: float, rng: np.random.Generator
) -> bool:
    """It also tunes the move's step size."""
    accepted = log_ratio > -rng.standard_exponential()
    step = chain.step_sizes[move] * np.exp(adaptation * (accepted - _ACCEPTANCE))
    # At 1, a block is drawn afresh.
    chain.step_sizes[move] = step if move >= 0 else min(step, 1.0)
    return accepted


@inline_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    """target[:] = source, which numba is slow to compile."""
    for i in range(len(source)):
        target[i] = source[i]


@inline_kernel
def _accepts_with_days(
    problem: Problem,
    schedule: Schedule,
    chain: Chain,
    point: Point,
    new: Point,
    log_proposal_ratio: float,
    adaptation: float,
    rng: np.random.Generator,
) -> bool:
    """Whether to take a new generation time. If so, the days go with it."""
    people, history = problem.people, chain.history
    v = history.infectiousness
    carried = History(chain.tree.new_days, history.profile, v)
    log_ratio = log_proposal_ratio + carry_days(
        people,
        problem.weights,
        point.rates,
        new.rates,
        history,
        carried,
        schedule.often,
        chain.tree,
        rng,
    )
    unmoved = schedule.settled, chain.seldom
    log_ratio += _log_target(new, unmoved, v) - _log_target(point, unmoved, v)
    if not np.isfinite(log_ratio):
        log_ratio = -np.inf
    accepted = _accepts(chain, WITH_DAYS, log_ratio, adaptation, rng)
    if accepted:
        for home in schedule.often:
            for member in range(people.first_member[home], people.first_member[home + 1]):
                history.day[member] = carried.day[member]
    return accepted


@inner_kernel
def _move_parameters(
    problem: Problem,
    settled: Terms,
    priors: PriorArrays,
    normal: NormalApproximation,
    chain: Chain,
    point: Point,
    moves: np.ndarray,
    adaptation: float,
    rng: np.random.Generator,
) -> Point:
    """Update θ given T, and return its new point."""
    history, lists = chain.history, (settled, chain.seldom, chain.often)
    proposed = chain.coordinates.copy()
    v = rescaled = history.infectiousness
    log_target = _log_target(point, lists, v)
    log_deviates = 0.0
    if point.variance > 0:
        rescaled = v.copy()
        log_deviates = rescale_infectiousness(history, chain.deviates, point.variance, rescaled)
    for move in moves:
        if move == ANY_COORDINATE:
            move = int(len(proposed) * rng.random())
        block = normal.block[move] if move >= 0 else move
        log_ratio = _propose(chain, normal, move, proposed, rng)
        new = _point_at(problem, priors, proposed, point, block)
        new_v, new_log_deviates = v, log_deviates
        if block == VARIANCE:
            new_v = rescaled
            new_log_deviates = rescale_infectiousness(history, chain.deviates, new.variance, new_v)
        new_log_target = _log_target(new, lists, new_v)
        log_ratio += new_log_target + new_log_deviates - log_target - log_deviates
        if not np.isfinite(new_log_target):
            log_ratio = -np.inf
        if _accepts(chain, move, log_ratio, adaptation, rng):
            point, log_target, log_deviates = new, new_log_target, new_log_deviates
            _copy(proposed, chain.coordinates)
            if block == VARIANCE:
                _copy(rescaled, v)
    return point


@kernel
def run_sweeps(
    problem: Problem,
    schedule: Schedule,
    priors: PriorArrays,
    normal: NormalApproximation,
    chain: Chain,
    moves: np.ndarray,
    with_days: bool,
    first_sweep: int,
    sweeps: int,
    adaptation: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """The coordinates after each sweep. Step sizes are tuned at the rate `adaptation`."""
    people, curves, history = problem.people, problem.curves, chain.history
    blank = Rates(curves.wave, curves.generation, curves.generation, curves.wave, curves.wave)
    # A bare constant would have numba compile the callee once more, for that value.
    every_block, generation = np.int64(_EVERY_BLOCK), np.int64(GENERATION)
    point = _point_at(
        problem, priors, chain.coordinates, Point(blank, 0.0, 0.0, 0.0, 0.0), every_block
    )
    if point.variance > 0:
        rescale_infectiousness(history, chain.deviates, point.variance, history.infectiousness)
    proposed = chain.coordinates.copy()
    path = np.empty((sweeps, len(proposed)))
    for sweep in range(first_sweep, first_sweep + sweeps):
        # No terms are listed before the first sweep.
        if with_days and sweep > 0:
            log_ratio = _propose(chain, normal, np.int64(WITH_DAYS), proposed, rng)
            new = _point_at(problem, priors, proposed, point, generation)
            if _accepts_with_days(problem, schedule, chain, point, new, log_ratio, adaptation, rng):
                point = new
                _copy(proposed, chain.coordinates)
        # The sweep's number picks who moves, and the state never does.
        rates = point.rates
        given = (
            people,
            problem.weights,
            rates,
            history,
            chain.deviates,
            point.variance,
            chain.around,
        )
        moving = schedule.restless
        if sweep % _SELDOM == 0:
            moving = schedule.everyone
            move_unseen(*given, schedule.seldom, moving, sweep, rng)
            list_terms(people, rates, history, schedule.seldom, chain.seldom)
        move_unseen(*given, schedule.often, moving, sweep, rng)
        list_terms(people, rates, history, schedule.often, chain.often)
        point = _move_parameters(
            problem, schedule.settled, priors, normal, chain, point, moves, adaptation, rng
        )
        _copy(chain.coordinates, path[sweep - first_sweep])
    return path
