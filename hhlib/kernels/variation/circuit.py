"""Runs a planned likelihood in which cases differ.

It is `final_size.circuit`, with the pools as further hazards. A doubtful value is worked out again
with twice the digits and, if even that is not enough, with as many as it takes.
"""

from collections.abc import Sequence
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from math import comb
from typing import Any

import numpy as np

from hhlib.kernels.final_size.circuit import Circuit
from hhlib.kernels.final_size.plan import Mixture, gather_evidence
from hhlib.kernels.final_size.precise import precise_escapes, precise_steps
from hhlib.kernels.members import HazardIndex, MemberType, Numbering
from hhlib.kernels.variation.plan import GivenSpared, VariedPlanner
from hhlib.kernels.variation.pools import pool_slopes, set_pool_escapes, with_pools, without_pools

# A small plan in decimal arithmetic, with as many digits as its subtractions need.
#
# Where cases differ, there is no recursion with only positive terms to fall back on. This is the
# last resort of a likelihood, and what `Household` uses throughout.


_FIRST_DIGITS = 40
#: Below the smallest float there is nothing more to find.
_MOST_DIGITS = 330
#: Digits that must be left beyond the rounding error, for a value and its derivatives.
_KEPT = 25
#: The exponential of any sum of hazards below this is within the range of a decimal.
_WILDEST = 1e15


class ManyDigits:
    """Works out some `values` of a planner, given every numbered hazard and the variance."""

    def __init__(self, planner: VariedPlanner, values: Sequence[int], members: int) -> None:
        self._planner = planner
        self._values = values
        self._pools = planner.pools(np.arange(len(planner.index.numbers) + 2))
        # A value is begun before those that it waits on are finished, so go by depth.
        self._steps = sorted(planner.steps, key=lambda step: planner.depths[~step[0]])
        self._lost = members + _KEPT

    def values(self, hazards: np.ndarray, variance: float) -> np.ndarray:
        with localcontext() as context:
            numbers = self._enough(context, hazards, variance)
            return np.array([max(float(numbers[value]), 0.0) for value in self._values])

    def gradient(self, hazards: np.ndarray, variance: float) -> tuple[np.ndarray, float]:
        """The derivatives of the first value, by each hazard and by the variance."""
        with localcontext() as context:
            numbers = self._enough(context, hazards, variance)
            pull = [Decimal(0)] * len(numbers)
            pull[self._values[0]] = Decimal(1)
            for value, scale, a, b, _ in reversed(self._steps):
                share = Decimal(scale) * pull[value]
                pull[a] += share * numbers[b]
                pull[b] += share * numbers[a]
            slopes = [-pull[h] * numbers[h] for h in range(len(hazards))]
            by_variance, spread = Decimal(0), _positive(variance)
            for pool, sign in enumerate(self._pools.sign.tolist()):
                leaf = len(hazards) + pool
                by_pooled = -int(sign) * pull[leaf] * numbers[leaf]
                total = self._total(pool, hazards)
                by_total = 1 / (1 + spread * total)
                by_variance += by_pooled * (total * by_total - _pooled(total, spread)) / spread
                for hazard, times in self._entries(pool):
                    slopes[hazard] += by_pooled * by_total * times
            return np.array(slopes, dtype=float), float(by_variance)

    def _enough(self, context: Context, hazards: np.ndarray, variance: float) -> list[Decimal]:
        """Every number of the plan, at a precision that leaves the smallest value sound."""
        digits = _FIRST_DIGITS + self._lost
        while True:
            context.prec = digits
            context.Emax = MAX_EMAX
            context.Emin = MIN_EMIN
            numbers = self._forwards(hazards, variance)
            floor = Decimal(10) ** (self._lost - digits)
            sound = all(abs(numbers[value]) > floor for value in self._values)
            if sound or digits - self._lost > _MOST_DIGITS:
                return numbers
            digits *= 2

    def _forwards(self, hazards: np.ndarray, variance: float) -> list[Decimal]:
        """The escapes, and then the worked values, whose numbers count down from −1."""
        numbers = [(-Decimal(hazard)).exp() for hazard in hazards.tolist()]
        spread = _positive(variance)
        for pool, sign in enumerate(self._pools.sign.tolist()):
            numbers.append((-int(sign) * _pooled(self._total(pool, hazards), spread)).exp())
        numbers += [Decimal(constant) for constant in reversed(self._planner.constants)]
        for value, scale, a, b, _ in self._steps:
            numbers[value] += Decimal(scale) * numbers[a] * numbers[b]
        return numbers

    def _entries(self, pool: int) -> list[tuple[int, int]]:
        entries = range(*self._pools.first_entry[pool : pool + 2])
        return [(int(self._pools.hazard[e]), int(self._pools.times[e])) for e in entries]

    def _total(self, pool: int, hazards: np.ndarray) -> Decimal:
        return sum((Decimal(hazards[h]) * times for h, times in self._entries(pool)), Decimal(0))


def _positive(variance: float) -> Decimal:
    """No variance differs from this one by anything that a float can hold."""
    return Decimal(max(float(variance), 1e-25))


def _pooled(total: Decimal, variance: Decimal) -> Decimal:
    with localcontext() as context:
        # So that adding 1 loses none of a small product's digits.
        context.prec += max(0, -(variance * total).adjusted())
        return (1 + variance * total).ln() / variance


class ExactValue:
    """One value of a plan, worked out on its own. It serves as `StableProbability` does.

    `find` numbers the hazards, and `variance` is the number that stands for the variance.
    """

    def __init__(self, meaning: Mixture | GivenSpared, find: Numbering, variance: int) -> None:
        mixture = meaning.as_mixture() if isinstance(meaning, GivenSpared) else meaning
        index = HazardIndex()
        planner = VariedPlanner(index, [mixture])
        members = max((sum(evidence.caps) for _, evidence in mixture), default=0)
        self._plan = ManyDigits(planner, [planner.plan_again(meaning)], members)
        #: The hazards that the value depends on, and last the variance.
        self.numbers = np.array([*(find(*pair) for pair in index.numbers), variance])

    def value(self, hazards: np.ndarray) -> float:
        # A sampler may try a point so wild that a hazard overflows. It must not stay there.
        if not (hazards < _WILDEST).all():
            return 0.0
        return float(self._plan.values(with_constants(hazards[:-1]), hazards[-1])[0])

    def gradient(self, hazards: np.ndarray) -> np.ndarray:
        if not (hazards < _WILDEST).all():
            return np.zeros(len(hazards))
        slopes, by_variance = self._plan.gradient(with_constants(hazards[:-1]), hazards[-1])
        return np.append(slopes[2:], by_variance)


def final_size_plan(types: list[MemberType], counts: list[int], index: HazardIndex) -> ManyDigits:
    """Its values are P(0 infected), ..., P(all infected), for members with one option each."""
    anyone = gather_evidence(
        (member, [comb(count, ill) for ill in range(count + 1)])
        for member, count in zip(types, counts, strict=True)
    )
    planner = VariedPlanner(index, [[(1.0, anyone)]])
    return ManyDigits(planner, planner.plan_final_sizes(anyone), sum(counts))


def with_constants(hazards: np.ndarray) -> np.ndarray:
    """The first two numbered hazards are never and certain."""
    return np.append([0.0, np.inf], hazards)


# Runs a planned likelihood in which cases differ.


class VariedCircuit(Circuit):
    """The study's `count` distinct hazards end with the variance of infectiousness."""

    def __init__(
        self,
        planner: VariedPlanner,
        slot: np.ndarray,
        frequency: np.ndarray,
        at_nodes: np.ndarray,
        weights: np.ndarray,
        count: int,
    ) -> None:
        self.pools = planner.pools(slot)
        self._count = count
        places = np.concatenate([slot, count + np.arange(len(self.pools.sign)), [count - 1]])
        super().__init__(planner, places, frequency, at_nodes, weights)

    def _leaves(self, hazards: np.ndarray) -> np.ndarray:
        return with_pools(self.pools, hazards)

    def _slopes(self, leaves: np.ndarray, by_leaf: np.ndarray) -> np.ndarray:
        return without_pools(self.pools, leaves, by_leaf)

    def _precise_values(self, leaves: np.ndarray) -> np.ndarray:
        values = precise_escapes(self.steps.constants, leaves)
        set_pool_escapes(self.pools, leaves[: self._count], values)
        precise_steps(self.steps.operands, self.steps.scales, values)
        return values

    def _precise_slopes(
        self, leaves: np.ndarray, parts: np.ndarray, pull: np.ndarray
    ) -> np.ndarray:
        hazards = leaves[: self._count]
        by_escape = -(pull[0] * parts[0])[: self._count]
        plainly_escaped = self._slopes(leaves, -self.steps.exposure)
        return by_escape + plainly_escaped + pool_slopes(self.pools, hazards, parts, pull)

    def _exact_parts(self, meaning: Any) -> list[tuple[float, Any]]:
        return [(1.0, ExactValue(meaning, self._index.find, len(self._slot) - 1))]
