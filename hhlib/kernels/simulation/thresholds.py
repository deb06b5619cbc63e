"""Simulates a household that is too large for the exact calculation.

A member is infected by an edge from the community, or once the hazard from infected housemates
passes their own exponential threshold (Sellke 1983). Each outbreak is run with and without
vaccination on the same random numbers, so a ratio of risks has little noise, and a vaccine that
does nothing changes nothing.
"""

from typing import NamedTuple

import numpy as np

from hhlib.support.compute import kernel


class LargeHousehold(NamedTuple):
    """One household. A face is one set of covariates that a member may have."""

    first_face: np.ndarray  # each member's range of faces
    chance: np.ndarray
    eligible: np.ndarray
    source: np.ndarray  # [face, vaccinated]: its column of `hazard`
    hazard: np.ndarray  # [face, protected, column]; column 0 is the community


class Offer(NamedTuple):
    """Who of the eligible gets a dose, and what it does."""

    one_only: bool
    coverage: float
    takes: float  # the chance that a dose changes the hazards onto its taker
    one_introduction: bool
    rare: bool = False  # whether that outbreak is weighted by the chance of its introduction


@kernel
def _spread(
    hazards: np.ndarray,
    row: np.ndarray,
    column: np.ndarray,
    outside: np.ndarray,
    threshold: np.ndarray,
    pressure: np.ndarray,
    queue: np.ndarray,
) -> int:
    """Set each member's hazard from infected housemates; return the edges from the community."""
    cases, done = 0, 0
    for k in range(len(row)):
        pressure[k] = 0
        if outside[k]:
            queue[cases] = k
            cases += 1
    introductions = cases
    while done < cases:
        j = queue[done]
        done += 1
        for k in range(len(row)):
            if k != j:
                before = pressure[k]
                pressure[k] += hazards[row[k], column[j]]
                if not outside[k] and before <= threshold[k] < pressure[k]:
                    queue[cases] = k
                    cases += 1
    return introductions


@kernel
def _source(outside: bool, inside: bool, introductions: int) -> int:
    """Community, household or inconclusive; 3 for no infection."""
    if outside:
        return 2 if inside and introductions > 1 else 0
    return 1 if inside else 3


@kernel
def _pick(weights: np.ndarray, rng: np.random.Generator) -> int:
    chosen, left = 0, rng.random() * weights.sum() - weights[0]
    while left >= 0 and chosen < len(weights) - 1:
        chosen += 1
        left -= weights[chosen]
    return chosen


@kernel
def simulate_large_household(
    crowd: LargeHousehold,
    offer: Offer,
    all_hazards: np.ndarray,
    repeats: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Mean infections[scenario, face, offered, source, lane], and outcomes under the strategy.

    The scenarios are no vaccination, the strategy, and the strategy for housemates only. The
    outcomes are chance[offered or not, at risk, cases, lane], where anyone was offered a dose.
    """
    size, lanes, width = len(crowd.first_face) - 1, all_hazards.shape[1], crowd.hazard.shape[2]
    counts = np.zeros((lanes, 3, len(crowd.chance), 2, 4))
    outcomes = np.zeros((min(lanes, 64), 2, size + 1, size + 1))
    face, row, column = np.empty(size, np.int64), np.empty(size, np.int64), np.empty(size, np.int64)
    queue, offered, found = np.empty_like(row), np.empty_like(row), np.empty_like(row)
    luck, threshold, pressure = np.empty(size), np.empty(size), np.empty(size)
    spare, outside, odds = np.empty(size), np.empty(size, np.bool_), np.empty(size)
    hazards, numbers = np.empty((2 * len(crowd.chance), width)), crowd.hazard.reshape(-1, width)
    for lane in range(lanes):
        for r in range(len(hazards)):
            for c in range(width):
                hazards[r, c] = all_hazards[numbers[r, c], lane]
        for _ in range(repeats):
            for k in range(size):
                low, high = crowd.first_face[k], crowd.first_face[k + 1]
                face[k] = low + (_pick(crowd.chance[low:high], rng) if high - low > 1 else 0)
                row[k], column[k] = 2 * face[k], crowd.source[face[k], 0]
                luck[k], threshold[k] = rng.standard_exponential(), rng.standard_exponential()
                odds[k] = offered[k] = crowd.eligible[face[k]]
            if offer.one_only and offered.any():
                offered[:] = 0
                offered[_pick(odds, rng)] = 1
            first, weight = -1, 1.0
            if offer.one_introduction:
                for k in range(size):
                    odds[k] = hazards[row[k], 0]
                if 0 < odds.sum() < np.inf:
                    first = _pick(odds, rng)
                    luck[first], weight = 0, odds.sum() if offer.rare else 1.0
            for scenario in range(2):
                for k in range(size):
                    if scenario and offered[k]:
                        uptake, take = rng.random(), rng.random()
                        if uptake < offer.coverage:
                            column[k] = crowd.source[face[k], 1]
                            row[k] += take < offer.takes
                    outside[k] = luck[k] < hazards[row[k], 0]
                # A vaccine makes that one introduction less likely in proportion.
                share = weight * hazards[row[first], 0] / odds[first] if first >= 0 else 1.0
                entries = _spread(hazards, row, column, outside, threshold, pressure, queue)
                for k in range(size):
                    found[k] = _source(outside[k], pressure[k] > threshold[k], entries)
                    counts[lane, scenario, face[k], offered[k], found[k]] += share
            for k in range(size):
                source, own = found[k], weight if k == first else share
                if row[k] % 2:
                    row[k] -= 1
                    was, outside[k] = outside[k], luck[k] < hazards[row[k], 0]
                    felt = 0.0
                    for j in range(size):
                        felt += hazards[row[k], column[j]] * (j != k and found[j] < 3)
                    # Only where k's own outcome changes whom k infects is the outbreak run again.
                    if outside[k] != was or (source == 1 and felt < pressure[k]):
                        again = _spread(hazards, row, column, outside, threshold, spare, queue)
                        source = _source(outside[k], spare[k] > threshold[k], again)
                    else:
                        source = _source(was, felt > threshold[k], entries)
                    row[k], outside[k] = row[k] + 1, was
                counts[lane, 2, face[k], offered[k], source] += own
            for effect in range(2 if lane < len(outcomes) and offered.any() else 0):
                people, cases = 0, 0
                for k in range(size):
                    if offered[k] != effect and 0 < hazards[2 * face[k], :].max() < np.inf:
                        people, cases = people + 1, cases + (found[k] < 3)
                outcomes[lane, effect, people, cases] += 1
    return (
        counts[..., :3].transpose((1, 2, 3, 4, 0)) / repeats,
        outcomes.transpose((1, 2, 3, 0)) / repeats,
    )
