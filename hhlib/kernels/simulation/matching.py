"""The papers' simulated likelihood: how often a simulated household matches the observed one.

Thousands of outbreaks in one home mostly run alike, so they are simulated in groups. Where a member
may be infected, a binomial draw says in how many of a group's outbreaks that happens, and those
become a new group. The result has the same distribution as if each had been simulated alone.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.members import Homes
from hhlib.kernels.simulation.digraphs import Edges
from hhlib.support.compute import inline_kernel, inner_kernel, kernel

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
