"""The papers' simulator: random digraphs, and the four rules for the source of an infection.

Edges are drawn only from members who are infected, since no others can matter. It simulates
studies, and checks the exact predictions.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.members import MEMBER_LIMIT, Homes
from hhlib.support.compute import inline_kernel, kernel

# What reached a member, as bits.
_OUTSIDE, _INSIDE = 1, 2
_COMMUNITY, _HOUSEHOLD, _INCONCLUSIVE = 0, 1, 2
_MOST_TRIES_EACH = 20_000_000


class Edges(NamedTuple):
    """Each numbered hazard and the chance of its edge, and the variance of infectiousness."""

    hazards: np.ndarray
    hit: np.ndarray
    variance: float

    @classmethod
    def of(cls, hazards: np.ndarray, variance: float) -> "Edges":
        return cls(hazards, -np.expm1(-hazards), float(variance))


@inline_kernel
def _draw_option(weight: np.ndarray, first: int, last: int, rng: np.random.Generator) -> int:
    """One of the options from `first` to `last` inclusive, by their weights."""
    option = first
    if first < last:
        left = rng.random() - weight[option]
        while left >= 0 and option < last:
            option += 1
            left -= weight[option]
    return option


@inline_kernel
def _introductions(reached: np.ndarray) -> int:
    """The members of one outbreak who have an edge from the community."""
    count = 0
    for edges in reached:
        if edges & _OUTSIDE:
            count += 1
    return count


@inline_kernel
def _source(edges: int, introductions: int) -> int:
    """The source of a case. With both kinds of edge, the only introduction is the community's."""
    if edges == _INSIDE:
        return _HOUSEHOLD
    if edges == _OUTSIDE or introductions == 1:
        return _COMMUNITY
    return _INCONCLUSIVE


@kernel
def _members(homes: Homes, h: int, kind: np.ndarray) -> int:
    """Fill `kind` with each member's type within home h, and return how many there are."""
    size = 0
    low = homes.first_type[h]
    for t in range(low, homes.first_type[h + 1]):
        for _ in range(homes.counts[t]):
            kind[size] = t - low
            size += 1
    return size


@kernel
def _outbreaks(
    homes: Homes, h: int, chances: Edges, rng: np.random.Generator, reached: np.ndarray
) -> None:
    """Fill each row of reached[outbreak, member] with a new outbreak in home h."""
    size, low = reached.shape[1], homes.first_type[h]
    kind = np.empty(size, np.int64)
    row = np.empty(size, np.int64)
    queue = np.empty(size, np.int64)
    _members(homes, h, kind)
    first = homes.first_option[low : homes.first_type[h + 1] + 1]
    numbers = homes.hazard[homes.first_hazard[h] : homes.first_hazard[h + 1]]
    chance = chances.hit[numbers]
    variance = chances.variance
    width, weight = len(first), homes.weight
    for outbreak in range(len(reached)):
        cases = 0
        for k in range(size):
            option = _draw_option(weight, first[kind[k]], first[kind[k] + 1] - 1, rng)
            row[k] = (option - first[0]) * width
            reached[outbreak, k] = 0
            if rng.random() < chance[row[k]]:
                reached[outbreak, k] = _OUTSIDE
                queue[cases] = k
                cases += 1
        done = 0
        while done < cases:
            j = queue[done]
            done += 1
            infectiousness = rng.gamma(1 / variance, variance) if variance else 1.0
            for k in range(size):
                pair = row[k] + 1 + kind[j]
                edge = chance[pair]
                if variance:
                    edge = -np.expm1(-infectiousness * chances.hazards[numbers[pair]])
                if k != j and rng.random() < edge:
                    if not reached[outbreak, k]:
                        queue[cases] = k
                        cases += 1
                    reached[outbreak, k] |= _INSIDE


@kernel
def count_sources(
    homes: Homes, times: np.ndarray, chances: Edges, rng: np.random.Generator
) -> np.ndarray:
    """Infections[type, source] in times[h] copies of each home."""
    counts = np.zeros((len(homes.counts), 3), np.int64)
    kind = np.empty(MEMBER_LIMIT, np.int64)
    for h in range(len(times)):
        size = _members(homes, h, kind)
        reached = np.empty((times[h], size), np.uint8)
        _outbreaks(homes, h, chances, rng, reached)
        for outbreak in range(times[h]):
            introductions = _introductions(reached[outbreak])
            if introductions == 0:
                continue
            for k in range(size):
                if reached[outbreak, k]:
                    source = _source(reached[outbreak, k], introductions)
                    counts[homes.first_type[h] + kind[k], source] += 1
    return counts


@kernel
def _record(
    reached: np.ndarray, positive: np.ndarray, rng: np.random.Generator, records: np.ndarray
) -> int:
    """Test each member of one outbreak, and return the cases found."""
    cases = 0
    for k in range(len(reached)):
        chance = positive[k, 1 if reached[k] else 0]
        records[k] = chance == 1 or (chance > 0 and rng.random() < chance)
        if records[k]:
            cases += 1
    return cases


@kernel
def draw_records(
    homes: Homes,
    which: np.ndarray,
    positive: np.ndarray,
    chances: Edges,
    rng: np.random.Generator,
) -> np.ndarray:
    """Who is recorded as a case in each of the homes `which`, end to end; one member to a type.

    positive[member, infected] is the chance of such a record.
    """
    sizes = np.diff(homes.first_type)
    records = np.zeros(sizes[which].sum(), np.bool_)
    start = 0
    i = 0
    while i < len(which):
        h = which[i]
        copies = 1
        while i + copies < len(which) and which[i + copies] == h:
            copies += 1
        i += copies
        reached = np.empty((copies, sizes[h]), np.uint8)
        _outbreaks(homes, h, chances, rng, reached)
        for outbreak in reached:
            _record(outbreak, positive[homes.first_type[h] :], rng, records[start:])
            start += sizes[h]
    return records


@kernel
def draw_enrolled(
    homes: Homes,
    first: int,
    running: np.ndarray,
    positive: np.ndarray,
    chances: Edges,
    rules: tuple[bool, bool],
    rng: np.random.Generator,
    records: np.ndarray,
) -> bool:
    """Fill records[household, member] with outbreaks that got their household enrolled.

    The make-ups are homes `first` onwards, whose chances sum to `running`. They are drawn anew at
    each try, since enrolment favours some. `rules` say whether it is in proportion to cases, and
    whether only one member brings the infection home. False means that hardly any would enrol.
    """
    by_cases, one_introduction = rules
    wanted, size = records.shape
    reached = np.empty((64 if len(running) == 1 else 1, size), np.uint8)
    filled = 0
    tries = 0
    while tries + len(reached) <= _MOST_TRIES_EACH * (filled + 1):
        tries += len(reached)
        h = first + np.searchsorted(running[:-1], rng.random())
        _outbreaks(homes, h, chances, rng, reached)
        for outbreak in reached:
            cases = _record(outbreak, positive[homes.first_type[h] :], rng, records[filled])
            if cases == 0 or (one_introduction and _introductions(outbreak) > 1):
                continue
            if not by_cases or rng.random() * size < cases:
                filled += 1
            if filled == wanted:
                return True
    return False


def draw_digraph(
    community: np.ndarray, pairs: np.ndarray, rng: np.random.Generator, variance: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One whole digraph: edges from the community, edges[k, j] from j onto k, and the infected."""
    if variance:
        pairs = pairs * rng.gamma(1 / variance, variance, len(community))
    outside = rng.exponential(size=len(community)) < community
    edges = (rng.exponential(size=pairs.shape) < pairs) & ~np.eye(len(community), dtype=bool)
    infected = outside
    for _ in community:
        infected = infected | (edges @ infected)
    return outside, edges, infected
