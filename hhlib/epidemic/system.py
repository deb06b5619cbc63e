"""Lays a scenario out as arrays for the compiled equations.

Compartments are in the order S, E¹..E^J, I¹..I^K, R, V, and then IDX¹..IDX^K and the dead, which
the published household submodel lacks. Everything is per head of the first day's population.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import comb

from hhlib.epidemic.parameters import Parameters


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
