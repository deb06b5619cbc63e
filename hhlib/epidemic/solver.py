"""A scenario's equations: laid out as arrays, compiled, and solved.

They are solved explicitly if they can be, implicitly if small and stiff, or not at all.
"""

import itertools
import warnings
from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import comb

from hhlib.epidemic.parameters import Parameters
from hhlib.support.compute import fast_kernel, inline_kernel, kernel
from hhlib.support.errors import InputError

# Lays a scenario out as arrays for the compiled equations.
#
# Compartments are in the order S, E¹..E^J, I¹..I^K, R, V, and then IDX¹..IDX^K and the dead, which
# the published household submodel lacks. Everything is per head of the first day's population.


class Moves(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray


def compositions(members: int, kinds: int) -> np.ndarray:
    """Every way to share members among kinds, with all of the first kind first."""
    chosen = np.array(list(combinations_with_replacement(range(kinds), members)))
    counts = np.zeros((len(chosen), kinds), dtype=np.int64)
    for column in chosen.T:
        counts[np.arange(len(chosen)), column] += 1
    return counts


class States:
    """counts[state, compartment], for households of the given sizes.

    `final` names the compartments that nobody leaves, if nobody becomes susceptible again. They
    then count as one. Households with nobody left to infect also become one, the last state.
    """

    def __init__(
        self,
        sizes: tuple[int, ...],
        kinds: int,
        unused: tuple[int, ...],
        final: tuple[int, ...] = (),
    ) -> None:
        used = [kind for kind in range(kinds) if kind not in unused + final[1:]]
        parts = [compositions(size, len(used)) for size in sizes]
        if final:
            parts = [part[part[:, 0] > 0] for part in parts]
        #: Each size's wholly susceptible state.
        self.untouched = np.cumsum([0, *map(len, parts[:-1])])
        if final:
            parts.append(np.zeros((1, len(used)), dtype=np.int64))
        self.counts = np.zeros((sum(map(len, parts)), kinds), dtype=np.int64)
        self.counts[:, used] = np.vstack(parts)
        # A key that is linear in the counts lets a move be looked up by adding a constant.
        self._worth = np.random.default_rng(0).integers(2**54, size=kinds)
        for kind in final[1:]:
            self._worth[kind] = self._worth[final[0]]
        self._keys = self.counts @ self._worth
        self._order = np.argsort(self._keys)
        self._sorted = self._keys[self._order]
        if (np.diff(self._sorted) == 0).any():
            raise RuntimeError("two household states share a key")
        self._moves: dict[tuple, Moves] = {}

    def _after(self, states: np.ndarray, change: int) -> np.ndarray:
        keys = self._keys[states] + change
        found = self._order[self._sorted.searchsorted(keys).clip(max=len(self._order) - 1)]
        # A state is missing only if nobody in it is left to infect.
        return np.where(self._keys[found] == keys, found, len(self._order) - 1)

    def one_moves(self, old: int, new: int) -> Moves:
        """One member changes compartment; the weight is the number who could."""
        if (old, new) not in self._moves:
            source = np.flatnonzero(self.counts[:, old])
            target = self._after(source, self._worth[new] - self._worth[old])
            self._moves[old, new] = Moves(source, target, self.counts[source, old].astype(float))
        return self._moves[old, new]

    def advances(self, stages: range, chance: float) -> Iterator[Moves]:
        """Each way for some members in `stages` to advance one, with its probability (10)."""
        counts = self.counts[:, stages]
        gain = self._worth[np.array(stages) + 1] - self._worth[stages]
        for moved in range(1, self.counts.sum(axis=1).max() + 1):
            for step in compositions(moved, len(stages)):
                source = np.flatnonzero((counts >= step).all(axis=1))
                ways = comb(counts[source], step).prod(axis=1)
                stayed = counts[source].sum(axis=1) - moved
                probability = ways * chance**moved * (1 - chance) ** stayed
                yield Moves(source, self._after(source, step @ gain), probability)

    def joint_moves(self, stages: range, rate: float) -> Moves:
        """The published progression: the usual outflow, split in proportion to −log(1 − P)."""
        key = (stages, rate)
        if key not in self._moves:
            parts = zip(*self.advances(stages, -np.expm1(-rate)), strict=True)
            source, target, probability = map(np.concatenate, parts)
            share = -np.log1p(-np.minimum(probability, 1 - 1e-16))
            share /= np.bincount(source, share)[source]
            if len(self._moves) > 200:
                self._moves.clear()
            self._moves[key] = Moves(
                source, target, share * self.counts[:, stages].sum(axis=1)[source]
            )
        return self._moves[key]


states_for = lru_cache(maxsize=12)(States)


class Rates(NamedTuple):
    community: float
    tau: float
    births: float
    deaths: float
    detected_infectiousness: float
    npi: float
    npi_start: float
    npi_end: float
    vaccine_height: float
    vaccine_start: float
    vaccine_duration: float


class Chain(NamedTuple):
    """A Markov chain: states that follow one set of forward equations."""

    # The moves at constant rates, as a sparse matrix by rows with the outflows on its diagonal.
    first_entry: np.ndarray
    column: np.ndarray
    rate: np.ndarray
    # The states with someone susceptible, and where infection and vaccination take them.
    at_risk: np.ndarray
    infected: np.ndarray
    vaccinated: np.ndarray
    susceptible: np.ndarray
    sources: np.ndarray  # their infectious members, with the detected counted at f
    #: [4, state]: the undetected, the detected, the living, and disease deaths a day.
    tallies: np.ndarray
    #: Where surplus births go, as households per birth.
    born_into: np.ndarray
    birth_shares: np.ndarray


class System(NamedTuple):
    """Under the published linkage, `main` is equation (5) and `beside` the household submodel.

    Under the exact one `main` is the households, and `beside` is empty. But if nobody becomes
    susceptible again, far fewer states give the same answer: `main` is then people one by one, and
    `beside` the households that have someone left to infect, which give the infections at home.
    """

    rates: Rates
    main: Chain
    beside: Chain
    published: bool
    household_size: float
    #: Running totals of community infections, household infections and deaths; then the states.
    start: np.ndarray
    #: [group, state of `main`]: members who are S, E, I, IDX, R and V.
    groups: np.ndarray


class Compartments:
    def __init__(self, scenario: Parameters) -> None:
        j, k = scenario.exposed_stages, scenario.infectious_stages
        self.exposed = range(1, 1 + j)
        self.infectious = range(1 + j, 1 + j + k)
        self.recovered = 1 + j + k
        self.vaccinated = 2 + j + k
        self.detected = range(3 + j + k, 3 + j + 2 * k)
        self.dead = 3 + j + 2 * k
        self.vaccinating = scenario.vaccine_coverage * scenario.vaccine_effectiveness > 0
        self.unused = () if self.vaccinating else (self.vaccinated,)


def _single_moves(s: Parameters, c: Compartments, states: States) -> list[tuple[Moves, float]]:
    onward = s.sigma * s.exposed_stages
    recovery = s.gamma * s.infectious_stages
    flows = [(e, e + 1, onward) for e in c.exposed]
    flows += [(i, d, s.detection) for i, d in zip(c.infectious, c.detected, strict=True)]
    for chain in (c.infectious, c.detected):
        flows += [(i, i + 1, recovery) for i in chain[:-1]]
        flows += [
            (chain[-1], c.recovered, recovery * (1 - s.fatality)),
            (chain[-1], c.dead, recovery * s.fatality),
        ]
    flows += [(c.recovered, 0, s.waning), (c.vaccinated, 0, s.vaccine_waning)]
    replaced = min(s.births, s.death_rate)
    flows += [(old, 0, replaced) for old in range(1, c.dead)]
    flows += [(old, c.dead, s.death_rate - replaced) for old in range(c.dead)]
    return [(states.one_moves(old, new), rate) for old, new, rate in flows if rate]


def _published_moves(s: Parameters, c: Compartments, states: States) -> list[tuple[Moves, float]]:
    stages = [
        (c.exposed, s.sigma * s.exposed_stages),
        (c.infectious, s.gamma * s.infectious_stages),
    ]
    waning = [(c.recovered, s.waning), (c.vaccinated, s.vaccine_waning)]
    moves = [(states.joint_moves(chain, rate), rate) for chain, rate in stages]
    return moves + [(states.one_moves(old, 0), rate) for old, rate in waning if rate]


def _chain(
    s: Parameters,
    c: Compartments,
    states: States,
    moves: list[tuple[Moves, float]],
    homes: np.ndarray,
) -> Chain:
    counts = states.counts
    size = len(counts)
    source = np.concatenate([move.source for move, _ in moves])
    target = np.concatenate([move.target for move, _ in moves])
    rate = np.concatenate([move.weight * rate for move, rate in moves])
    every = np.arange(size)
    entries = np.append(rate, -np.bincount(source, rate, size))
    matrix = sparse.csr_array(
        (entries, (np.append(target, every), np.append(source, every))), (size, size)
    )
    infection = states.one_moves(0, 1)
    protected = states.one_moves(0, c.vaccinated).target if c.vaccinating else infection.source
    undetected = counts[:, c.infectious].sum(axis=1)
    detected = counts[:, c.detected.start : c.dead].sum(axis=1)
    last = counts[:, c.infectious[-1]] + counts[:, c.dead - 1 : c.dead].sum(axis=1)
    dying = s.fatality * s.gamma * s.infectious_stages * last
    return Chain(
        matrix.indptr.astype(np.uint32),
        matrix.indices.astype(np.uint32),
        matrix.data,
        infection.source.astype(np.uint32),
        infection.target.astype(np.uint32),
        protected.astype(np.uint32),
        infection.weight,
        (undetected + s.detected_infectiousness * detected)[infection.source],
        np.array([undetected, detected, counts[:, : c.dead].sum(axis=1), dying], dtype=float),
        states.untouched,
        homes,
    )


def _start(s: Parameters, c: Compartments, states: States, homes: np.ndarray) -> np.ndarray:
    """An initial case is equally likely to be anyone."""
    seeded = homes * states.counts[states.untouched, 0] * s.initial_cases / s.population
    first_case = states.one_moves(0, c.infectious[0])
    start = np.zeros(len(states.counts))
    start[states.untouched] = homes - seeded
    start[first_case.target[first_case.source.searchsorted(states.untouched)]] = seeded
    return start


def _homes_per_head(sizes: dict[int, float]) -> np.ndarray:
    return np.array(list(sizes.values())) / sum(size * share for size, share in sizes.items())


def build(s: Parameters) -> System:
    c = Compartments(s)
    mix = s.sizes
    published = s.linkage == "published"
    immunity_lasts = not (s.waning or s.vaccine_waning or s.births or s.death_rate)
    paired = (published or immunity_lasts) and list(mix) != [1]
    sizes = {1: 1.0} if paired else mix
    homes = _homes_per_head(sizes)
    states = states_for(tuple(sizes), c.dead + 1, c.unused)
    main = _chain(s, c, states, _single_moves(s, c, states), homes)
    start = _start(s, c, states, homes)
    beside = Chain(*(np.ascontiguousarray(part[..., :0]) for part in main))
    each = _homes_per_head(mix)
    if paired and published:
        final = (c.recovered, c.vaccinated) if immunity_lasts else ()
        others = states_for(tuple(mix), c.vaccinated + 1, () if final else c.unused, final)
        beside = _chain(s, c, others, _published_moves(s, c, others), each)
        start = np.append(start, _start(s, c, others, each) * max(mix))
    elif paired:
        others = states_for(tuple(mix), c.dead + 1, (), (c.recovered, c.vaccinated, c.dead))
        beside = _chain(s, c, others, _single_moves(s, c, others), each)
        start = np.append(start, _start(s, c, others, each))
    groups = [[0], c.exposed, c.infectious, c.detected, [c.recovered], [c.vaccinated]]
    rates = Rates(
        community=s.contacts * s.beta,
        tau=s.tau,
        births=s.births,
        deaths=s.death_rate,
        detected_infectiousness=s.detected_infectiousness,
        npi=s.npi_effectiveness,
        npi_start=s.npi_start,
        npi_end=np.inf if s.npi_duration is None else s.npi_start + s.npi_duration,
        vaccine_height=-np.log1p(-s.vaccine_coverage)
        * s.vaccine_effectiveness
        * 2
        / s.vaccine_duration,
        vaccine_start=s.vaccine_start,
        vaccine_duration=s.vaccine_duration,
    )
    return System(
        Rates(*map(float, rates)),
        main,
        beside,
        published,
        float(max(mix)),
        np.append(np.zeros(3), start),
        np.array([states.counts[:, group].sum(axis=1) for group in groups], dtype=float),
    )


# Solves a system: explicitly if it can, implicitly if it is small and stiff, or not at all.
#
# SciPy's solver spends more on each step than these equations cost, so the explicit Dormand–Prince
# steps are compiled with them.


# The authors' code multiplies the household force of infection by this, and the paper does not.
_PUBLISHED_HOUSEHOLD_CONTACTS = 4.0
# The rows of `Chain.tallies`.
_UNDETECTED, _DETECTED, _LIVING, _DYING = 0, 1, 2, 3
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


@fast_kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline_kernel
def _flow(
    states: Chain, y: np.ndarray, out: np.ndarray, force: float, tau: float, dosing: float
) -> tuple[float, float]:
    """Set `out` to the rates of change. Return Σ susceptible, and Σ susceptible × sources."""
    first, column, rate = states.first_entry, states.column, states.rate
    for i in range(len(y)):
        total = 0.0
        for entry in range(first[i], first[i + 1]):
            total += rate[entry] * y[column[entry]]
        out[i] = total
    susceptible = 0.0
    pairs = 0.0
    for i, state in enumerate(states.at_risk):
        people = states.susceptible[i] * y[state]
        falling = people * (force + tau * states.sources[i])
        out[state] -= falling + people * dosing
        out[states.infected[i]] += falling
        if dosing:
            out[states.vaccinated[i]] += people * dosing
        susceptible += people
        pairs += people * states.sources[i]
    return susceptible, pairs


@inline_kernel
def _slope(system: System, t: float, y: np.ndarray, out: np.ndarray) -> None:
    rates, main, beside = system.rates, system.main, system.beside
    split = 3 + main.tallies.shape[1]
    people = y[3:split]
    f = rates.detected_infectiousness
    undetected = _dot(main.tallies[_UNDETECTED], people)
    detected = _dot(main.tallies[_DETECTED], people)
    living = max(_dot(main.tallies[_LIVING], people), 1e-300)
    dying = _dot(main.tallies[_DYING], people)
    distancing = min(max(t - rates.npi_start, 0), 1) - min(max(t - rates.npi_end, 0), 1)
    per_case = rates.community * (1 - rates.npi * distancing) / living
    dosing = rates.vaccine_height * max(
        0, 1 - abs(2 * (t - rates.vaccine_start) / rates.vaccine_duration - 1)
    )
    outside = per_case * (undetected + f * detected)
    linked = 0.0
    if split < len(y) and not system.published:
        pairs = _flow(beside, y[split:], out[split:], outside, rates.tau, dosing)[1]
        # The force on each susceptible person that gives those infections at home.
        uninfected = people[main.at_risk[0]]
        if abs(uninfected) > 1e-200:
            linked = rates.tau * pairs / uninfected
    elif split < len(y):
        homes = y[split:]
        change = out[split:]
        p = min(max(detected / (undetected + detected), 0), 1) if undetected + detected > 0 else 0
        tau = rates.tau * (1 - p + f * p)
        force = per_case * (undetected * (1 - p) + f * detected * p)
        pairs = _flow(beside, homes, change, force, tau, dosing)[1]
        # Shares of households are taken against the living population, not the first day's.
        linked = _PUBLISHED_HOUSEHOLD_CONTACTS * tau * pairs / system.household_size / living
        turnover = dying / living + rates.deaths
        open_homes = 0.0
        for state in beside.at_risk:
            open_homes += homes[state]
        if open_homes > 0:
            for state in range(len(homes)):
                change[state] -= turnover * homes[state]
            for state in beside.at_risk:
                change[state] += turnover * homes[state] / open_homes
    susceptible, pairs = _flow(main, people, out[3:split], outside + linked, rates.tau, dosing)
    for i, state in enumerate(main.born_into):
        out[3 + state] += max(rates.births - rates.deaths, 0) * living * main.birth_shares[i]
    out[0] = outside * susceptible
    out[1] = linked * susceptible + rates.tau * pairs
    out[2] = dying


@kernel
def slope(system: System, t: float, y: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to dy/dt. y has three running totals, then the states of `main` and `beside`."""
    _slope(system, t, y, out)


@kernel
def observe(system: System, y: np.ndarray, out: np.ndarray) -> None:
    """The running totals, and then the people in each group."""
    out[:3] = y[:3]
    for g in range(len(system.groups)):
        out[3 + g] = _dot(system.groups[g], y[3 : 3 + system.groups.shape[1]])


@inline_kernel
def _advance(y: np.ndarray, h: float, weights: np.ndarray, k: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to y + h Σ weight × slope, over the first six slopes `k`, in one pass."""
    w0, w1, w2 = h * weights[0], h * weights[1], h * weights[2]
    w3, w4, w5 = h * weights[3], h * weights[4], h * weights[5]
    for i in range(len(y)):
        early = w0 * k[0, i] + w1 * k[1, i] + w2 * k[2, i]
        late = w3 * k[3, i] + w4 * k[4, i] + w5 * k[5, i]
        out[i] = y[i] + (early + late)


@kernel
def integrate(
    system: System, stops: np.ndarray, relative: float, absolute: float, most_steps: int
) -> np.ndarray:
    """`observe` at each stop. The result ends early if the steps run out."""
    y = system.start.copy()
    t = 0.0
    step = 0.1
    slopes = np.zeros((7, len(y)))
    trial = np.empty(len(y))
    error = np.empty(len(y))
    nothing = np.zeros(len(y))
    seen = np.empty((len(stops), 3 + len(system.groups)))
    slope(system, t, y, slopes[0])
    for s, stop in enumerate(stops):
        while t < stop:
            most_steps -= 1
            if most_steps < 0:
                return seen[:s]
            # Equal steps up to the stop leave no sliver at the end.
            pieces = np.ceil((stop - t) / step)
            h = (stop - t) / pieces
            for stage in range(1, 7):
                _advance(y, h, _STAGES[stage], slopes, trial)
                _slope(system, t + _NODES[stage] * h, trial, slopes[stage])
            _advance(nothing, h, _ERROR, slopes, error)
            for i in range(len(y)):
                error[i] += h * _ERROR[6] * slopes[6, i]
                error[i] /= absolute + relative * max(abs(y[i]), abs(trial[i]))
            size = np.sqrt(_dot(error, error) / len(y))
            if size <= 1:
                t = stop if pieces == 1 else t + h
                y, trial = trial, y
                for i in range(len(y)):
                    slopes[0, i] = slopes[6, i]
            if np.isfinite(size):
                step = h * min(5, max(0.2, 0.9 * size**-0.2))
            else:
                step = h * 0.2
                # A slope that overflowed would spoil the next try, even with a weight of 0.
                slopes[1:] = 0
        observe(system, y, seen[s])
    return seen


_RELATIVE = 1e-7
#: Multiplications for one run, beyond the few thousand steps that any run may take: some seconds.
_WORK = 3e9
_MOST_IMPLICIT_STATES, _MOST_IMPLICIT_CALLS = 500, 150_000


def daily(scenario: Parameters, system: System | None = None) -> np.ndarray:
    """People[day, quantity]: the three running totals, then S, E, I, IDX, R and V.

    `system` is the scenario's own, unless another of the same people and days is given.
    """
    system = system or build(scenario)
    days = np.arange(scenario.days + 1.0)
    rates = system.rates
    corners = [rates.npi_start, rates.npi_start + 1, rates.npi_end, rates.npi_end + 1]
    corners += [rates.vaccine_start + part * rates.vaccine_duration for part in (0, 0.5, 1)]
    stops = np.union1d(days, [corner for corner in corners if corner < scenario.days])
    # An epidemic grows from its first cases, so errors must be small beside those.
    absolute = _RELATIVE * min(scenario.initial_cases, 1) / scenario.population
    work = 6 * (len(system.main.rate) + len(system.beside.rate) + 12 * len(system.start) + 300)
    steps = int(min(_WORK / work, 300_000)) + min(10 * len(stops), 2000)
    fastest = -min(system.main.rate.min(), system.beside.rate.min(initial=0))
    seen = np.empty((0, 0))
    # An explicit step is stable up to about 3.3 over the fastest rate.
    if max(fastest / 3.3, 1) * scenario.days < steps:
        seen = integrate(system, stops, _RELATIVE, absolute, steps)
    if len(seen) < len(stops) and len(system.start) <= _MOST_IMPLICIT_STATES:
        seen = _implicit(system, stops, absolute)
    if len(seen) < len(stops) or not np.isfinite(seen).all() or seen.min() < -1e-6:
        raise InputError(
            f"The equations could not be solved over {scenario.days:,} days: some rates are too "
            f"fast for {len(system.start):,} states. Rates are per day; check them, or use fewer "
            "days, fewer stages or smaller households."
        )
    # Within the solver's error, an empty compartment can come out just below zero.
    return scenario.population * np.maximum(seen[stops.searchsorted(days)], 0)


def _implicit(system: System, stops: np.ndarray, absolute: float) -> np.ndarray:
    from scipy.integrate import odeint

    calls = itertools.count()

    def derivative(y: np.ndarray, t: float) -> np.ndarray:
        if next(calls) > _MOST_IMPLICIT_CALLS:
            raise TimeoutError
        out = np.empty_like(y)
        slope(system, t, y, out)
        return out

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            states = odeint(
                derivative,
                system.start,
                stops,
                rtol=1e-8,
                atol=absolute,
                tcrit=stops,
                mxstep=20_000,
            )
        except (TimeoutError, Warning):
            return np.empty((0, 0))
    seen = np.empty((len(stops), 3 + len(system.groups)))
    for y, row in zip(states, seen, strict=True):
        observe(system, y, row)
    return seen
