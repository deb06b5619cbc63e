"""The papers' simulator of random digraphs, with its four rules for the source of an infection.

Edges are drawn only from members who are infected, since no others can matter. It simulates
studies, checks the exact predictions, and gives the papers' simulated likelihood.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.members import MEMBER_LIMIT, Homes
from hhlib.support.compute import inline_kernel, inner_kernel, kernel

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


# The simulated likelihood is how often a simulated household matches the observed one. Thousands of
# outbreaks in one home mostly run alike, so they are simulated in groups. Where a member may be
# infected, a binomial draw says in how many of a group's outbreaks that happens, and those become a
# new group. The result has the same distribution as if each had been simulated alone.


_SPARED = -1
#: Above a mean of 30, the binomial of numba 0.60 takes a method that can loop for ever.
_SAFE_MEAN = 25


class _Groups(NamedTuple):
    """Outbreaks that have run alike so far. Each member is a type of their own."""

    used: np.ndarray  # one number: how many groups there are
    outbreaks: np.ndarray  # [group]
    cases: np.ndarray  # [group]
    option: np.ndarray  # [group, member]: their covariates, counted from the home's first option
    turn: np.ndarray  # [group, member]: their place among the cases, or _SPARED
    infectiousness: np.ndarray  # [group]: of the case whose turn it is
    source: np.ndarray  # [group]: that case's column of the hazards; 0 is the community


@inner_kernel
def binomial(tries: int, chance: float, rng: np.random.Generator) -> int:
    """How many of `tries` uniform numbers fall below `chance`.

    The middle one has a beta distribution. Drawing it settles half of them, and leaves the others
    uniform on their side of it.
    """
    below = 0
    while tries * min(chance, 1 - chance) > _SAFE_MEAN:
        rank = (tries + 1) // 2
        middle = rng.beta(rank, tries + 1 - rank)
        if middle < chance:
            below += rank
            tries -= rank
            chance = (chance - middle) / (1 - middle)
        else:
            tries = rank - 1
            chance = chance / middle
    return below + rng.binomial(tries, chance)


@inline_kernel
def _part(groups: _Groups, old: int, outbreaks: int) -> int:
    """The group that holds these of the old one's outbreaks, and no others."""
    if outbreaks == groups.outbreaks[old]:
        return old
    new = groups.used[0]
    groups.used[0] += 1
    groups.outbreaks[old] -= outbreaks
    groups.outbreaks[new] = outbreaks
    groups.cases[new] = groups.cases[old]
    groups.infectiousness[new] = groups.infectiousness[old]
    groups.source[new] = groups.source[old]
    for k in range(groups.turn.shape[1]):
        groups.option[new, k] = groups.option[old, k]
        groups.turn[new, k] = groups.turn[old, k]
    return new


@inline_kernel
def _start(groups: _Groups, homes: Homes, h: int, tries: int, rng: np.random.Generator) -> None:
    """Nobody is infected yet. Outbreaks differ only in the covariates that are missing."""
    low = homes.first_type[h]
    size = homes.first_type[h + 1] - low
    groups.used[0] = 1
    groups.outbreaks[0] = tries
    groups.cases[0] = 0
    groups.infectiousness[0] = 1.0
    groups.source[0] = 0
    for k in range(size):
        groups.option[0, k] = homes.first_option[low + k] - homes.first_option[low]
        groups.turn[0, k] = _SPARED
    for k in range(size):
        first, end = homes.first_option[low + k], homes.first_option[low + k + 1]
        for group in range(groups.used[0] if end > first + 1 else 0):
            # Those that take none of the later options keep the first.
            weight_left = 1.0
            for option in range(first + 1, end):
                chance = homes.weight[option] / max(weight_left, homes.weight[option])
                weight_left -= homes.weight[option]
                taking = binomial(groups.outbreaks[group], chance, rng)
                if taking:
                    part = _part(groups, group, taking)
                    groups.option[part, k] = option - homes.first_option[low]
                    if part == group:
                        break


@inline_kernel
def _next_source(
    groups: _Groups, size: int, turn: int, variance: float, rng: np.random.Generator
) -> None:
    """Turn to each group's next case. Where cases differ, no two outbreaks then run alike."""
    for group in range(groups.used[0]):
        groups.source[group] = _SPARED
        for k in range(size):
            if groups.turn[group, k] == turn:
                groups.source[group] = 1 + k
        if variance and groups.source[group] != _SPARED:
            for _ in range(groups.outbreaks[group]):
                groups.infectiousness[_part(groups, group, 1)] = rng.gamma(1 / variance, variance)


@inline_kernel
def _expose(
    groups: _Groups, size: int, numbers: np.ndarray, chances: Edges, rng: np.random.Generator
) -> None:
    """Draw the edges from each group's source onto its members who are not yet infected."""
    for k in range(size):
        for group in range(groups.used[0]):
            if groups.source[group] == _SPARED or groups.turn[group, k] != _SPARED:
                continue
            number = numbers[groups.option[group, k] * (size + 1) + groups.source[group]]
            chance = chances.hit[number]
            if groups.infectiousness[group] != 1:
                chance = -np.expm1(-groups.infectiousness[group] * chances.hazards[number])
            if groups.outbreaks[group] > 1:
                struck = binomial(groups.outbreaks[group], chance, rng)
            else:
                struck = 1 if rng.random() < chance else 0
            if struck:
                part = _part(groups, group, struck)
                groups.turn[part, k] = groups.cases[part]
                groups.cases[part] += 1


@kernel
def match_rates(
    homes: Homes,
    which: np.ndarray,
    weights: np.ndarray,
    tries: int,
    chances: Edges,
    rng: np.random.Generator,
) -> np.ndarray:
    """For each of the homes `which`, the mean over outbreaks of Π weights[member, infected]."""
    largest = 0
    for h in which:
        largest = max(largest, homes.first_type[h + 1] - homes.first_type[h])
    groups = _Groups(
        used=np.empty(1, np.int64),
        outbreaks=np.empty(tries, np.int64),
        cases=np.empty(tries, np.int64),
        option=np.empty((tries, largest), np.int64),
        turn=np.empty((tries, largest), np.int64),
        infectiousness=np.empty(tries),
        source=np.empty(tries, np.int64),
    )
    rates = np.zeros(len(which))
    for i, h in enumerate(which):
        low = homes.first_type[h]
        size = homes.first_type[h + 1] - low
        numbers = homes.hazard[homes.first_hazard[h] : homes.first_hazard[h + 1]]
        _start(groups, homes, h, tries, rng)
        _expose(groups, size, numbers, chances, rng)
        # A case whose turn comes last of all has nobody left to infect.
        for turn in range(size - 1):
            _next_source(groups, size, turn, chances.variance, rng)
            _expose(groups, size, numbers, chances, rng)
        for group in range(groups.used[0]):
            match = groups.outbreaks[group] / tries
            for k in range(size):
                match *= weights[low + k, 0 if groups.turn[group, k] == _SPARED else 1]
            rates[i] += match
    return rates
