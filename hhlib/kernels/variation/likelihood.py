"""The likelihood where cases differ, planned and run as in `final_size`.

Let A be the infected of a household, U the spared, and φ_j(U) the chance that all of U escape j.
Were all of A cases, U would escape them and the community with the chance

    E(A) = exp(−ε(U)) × Π_{j ∈ A} φ_j(U).

On those same edges the outbreak really ends at some B within A, and the rest of A have no edge onto
U either. So E(A) = Σ_{B ⊆ A} P(B) Π_{j ∈ A∖B} φ_j(U), which gives each P(A) from the smaller ones:

    P(A) = E(A) − Σ_{B ⊊ A} P(B) × Π_{j ∈ A∖B} φ_j(U).

One case's edges are not independent, so a member with a missing covariate cannot be averaged over
on their own. Their options are enumerated.

The plan is run with the pools as further hazards. A doubtful value is worked out again with twice
the digits. No recursion has only positive terms here, so the last resort is decimal arithmetic with
as many digits as it takes. `Household` uses that throughout.
"""

from collections.abc import Iterable, Iterator, Sequence
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal, localcontext
from itertools import combinations_with_replacement, product
from math import comb, factorial, prod
from typing import Any

import numpy as np

from hhlib.kernels.final_size.circuit import Circuit, Leaves
from hhlib.kernels.final_size.plan import (
    ONE,
    ZERO,
    Doubt,
    Evidence,
    Group,
    Mixture,
    Planner,
    gather_evidence,
    number_hazards,
    subsets,
)
from hhlib.kernels.final_size.precise import precise_escapes, precise_steps
from hhlib.kernels.members import (
    COMMUNITY,
    INDEX_CASE,
    HazardIndex,
    MemberType,
    Numbering,
    count_alike,
)
from hhlib.kernels.variation.pools import (
    Pools,
    pool_slopes,
    set_pool_escapes,
    with_pools,
    without_pools,
)
from hhlib.support.errors import NotApplicable

#: The most ways to fill in one household's unknown statuses and missing covariates.
WAYS_LIMIT = 100_000
_FIRST_DIGITS = 40
#: Below the smallest float there is nothing more to find.
_MOST_DIGITS = 330
#: Digits that must be left beyond the rounding error, for a value and its derivatives.
_KEPT = 25
#: The exponential of any sum of hazards below this is within the range of a decimal.
_WILDEST = 1e15


class VariedPlanner(Planner):
    """`mixtures` are all that will be planned. Pools are numbered after their hazards."""

    def __init__(
        self, index: HazardIndex, mixtures: Iterable[Mixture], averaged: bool = False
    ) -> None:
        super().__init__(index, averaged)
        for mixture in mixtures:
            for _, evidence in mixture:
                number_hazards(index, evidence)
        self._first_pool = len(index.numbers) + 2
        self._pools: dict[tuple[int, Group], int] = {}
        self._outcomes: dict[tuple[Group, Group], int] = {}
        self._splits_of: dict[Group, list[tuple[float, Group, Group]]] = {}
        self._receivers_of: dict[Group, Group] = {}
        self._from_outside: dict[Group, int] = {(): ONE}
        self._from_cases: dict[tuple[tuple[int, ...], Group], int] = {}

    def pools(self, slot: np.ndarray) -> tuple[Pools, np.ndarray]:
        """The distinct pools, and which each is. `slot` gives each numbered hazard's place."""
        places = slot.tolist()
        distinct: dict[tuple[int, ...], int] = {}
        which = []
        for source, receivers in self._pools:
            hazards = sorted([places[self.index(receiver, source)] for receiver in receivers])
            which.append(distinct.setdefault(tuple(hazards), len(distinct)))
        return Pools.of(list(distinct)), np.array(which, dtype=np.int64)

    def _too_many_cases(self, evidence: Evidence) -> bool:
        """`many_cases` needs members to escape independently."""
        return False

    def _terms(self, mixture: Mixture) -> list[tuple[float, Group, Group]]:
        if sum(_ways(evidence) for _, evidence in mixture) > WAYS_LIMIT:
            raise NotApplicable(
                "With superspreading, a household's missing covariates are enumerated, and one has "
                f"over {WAYS_LIMIT:,} combinations. Fill some in, or group the values."
            )
        return [
            (weight * first * second, infected, spared)
            for weight, some, rest in super()._terms(mixture)
            for first, infected in self._definite(some)
            for second, spared in self._definite(rest)
        ]

    def _definite(self, group: Group) -> list[tuple[float, Group]]:
        """Each way to give every member of a group one of their options, with its chance."""
        if all(len(self._types[number].receivers) == 1 for number in group):
            return [(1.0, group)]
        by_type = [
            list(self._options(number, count)) for number, count in count_alike(group).items()
        ]
        return [
            (prod(chance for chance, _ in choice), tuple(sorted(sum((c for _, c in choice), ()))))
            for choice in product(*by_type)
        ]

    def _options(self, number: int, count: int) -> Iterator[tuple[float, Group]]:
        member = self._types[number]
        definite = [self._number(MemberType((r,), (1.0,), member.source)) for r in member.receivers]
        for chosen in combinations_with_replacement(range(len(definite)), count):
            orders = factorial(count) // prod(map(factorial, count_alike(chosen).values()))
            chance = orders * prod(member.weights[option] for option in chosen)
            yield chance, tuple(definite[option] for option in chosen)

    def _add_known_outcome(self, pattern: int, infected: Group, spared: Group) -> None:
        receivers = self._receivers(spared)
        if not infected:
            for receiver, times in count_alike(receivers).items():
                self.hazards.append((pattern, self.index(receiver, COMMUNITY), times))
            return
        value = self._just_these(infected, receivers)
        self.doubts[value] = Doubt(
            self._rounding(len(infected)),
            self._rest_escape(infected, spared),
            [(1.0, self._evidence(infected, spared))],
        )
        self.logs.append((pattern, value, 1))

    def _outcome(self, weight: float, infected: Group, spared: Group) -> tuple[float, int, int]:
        receivers = self._receivers(spared)
        if INDEX_CASE in receivers:
            return weight, ZERO, ZERO
        return weight, self._just_these(infected, receivers), ONE

    def _rest_escape(self, infected: Group, spared: Group) -> int:
        """E(A)."""
        receivers = self._receivers(spared)
        from_cases = self._escape_cases(self._sources(infected), receivers)
        return self._times(self._escape_outside(receivers), from_cases)

    def _just_these(self, infected: Group, spared: Group) -> int:
        """P(A). The infected go by their types, and the spared by their receivers."""
        if not infected:
            return self._escape_outside(spared)
        value = self._outcomes.get((infected, spared))
        if value is None:
            from_cases = self._escape_cases(self._sources(infected), spared)
            terms = [(1.0, self._escape_outside(spared), from_cases)]
            for ways, fallen, rest in self._splits(infected):
                wider = tuple(sorted(spared + self._receivers(rest)))
                from_rest = self._escape_cases(self._sources(rest), spared)
                terms.append((-ways, self._just_these(fallen, wider), from_rest))
            value = self._outcomes[infected, spared] = self._sum(0.0, terms)
        return value

    def _splits(self, infected: Group) -> list[tuple[float, Group, Group]]:
        """Each B ⊊ A that holds every index case, and A∖B, after the number of sets like it."""
        if infected not in self._splits_of:
            self._splits_of[infected] = [
                (ways, fallen, rest)
                for ways, fallen, rest in subsets(infected)
                if rest and INDEX_CASE not in self._receivers(rest)
            ]
        return self._splits_of[infected]

    def _escape_outside(self, receivers: Group) -> int:
        """exp(−ε(receivers))."""
        if receivers not in self._from_outside:
            others = self._escape_outside(receivers[:-1])
            self._from_outside[receivers] = self._times(
                others, self.index(receivers[-1], COMMUNITY)
            )
        return self._from_outside[receivers]

    def _escape_cases(self, sources: tuple[int, ...], receivers: Group) -> int:
        """Π φ_j(receivers) over some cases j."""
        if not sources or not receivers:
            return ONE
        value = self._from_cases.get((sources, receivers))
        if value is None:
            others = self._escape_cases(sources[:-1], receivers)
            pool = self._pools.setdefault(
                (sources[-1], receivers), self._first_pool + len(self._pools)
            )
            value = self._from_cases[sources, receivers] = self._times(others, pool)
        return value

    def _times(self, a: int, b: int) -> int:
        if a == ONE:
            return b
        return a if b == ONE else self._product(a, b)

    def _receivers(self, group: Group) -> Group:
        if group not in self._receivers_of:
            receivers = [self._types[number].receivers[0] for number in group]
            self._receivers_of[group] = tuple(sorted(receivers))
        return self._receivers_of[group]

    @staticmethod
    def _rounding(infected: int) -> float:
        """As with no variation, but each term also carries the rounding of a φ for each case."""
        return (1 + infected) * 2.0 ** (infected + 1)

    def plan_final_sizes(self, evidence: Evidence) -> list[int]:
        """The numbers of the values that are the chance of 0, 1, 2, ... infected."""
        by_size: list[list] = [[] for _ in range(sum(evidence.counts) + 1)]
        for term in self._terms([(1.0, evidence)]):
            by_size[len(term[1])].append(self._outcome(*term))
        return [self._sum(0.0, terms) for terms in by_size]

    def plan_again(self, meaning: Mixture) -> int:
        """Plan one doubtful value of another planner on its own, and return its number."""
        return self._probability(meaning)


def varied_terms(evidence: Evidence) -> int:
    """Roughly, the terms in one household's plan."""
    return _ways(evidence) * evidence.terms


def _ways(evidence: Evidence) -> int:
    """The terms in one household's probability, once its options are enumerated."""
    ways = 1
    for member, count, weights in zip(*evidence, strict=True):
        more = len(member.receivers) - 1
        ways *= sum(
            comb(ill + more, more) * comb(count - ill + more, more)
            for ill, weight in enumerate(weights)
            if weight
        )
    return ways if any(len(member.receivers) > 1 for member in evidence.types) else 1


class ManyDigits:
    """Works out some `values` of a planner, given every numbered hazard and the variance."""

    def __init__(self, planner: VariedPlanner, values: Sequence[int], members: int) -> None:
        self._planner = planner
        self._values = values
        self._pools, self._which = planner.pools(np.arange(len(planner.index.numbers) + 2))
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
            for leaf, pool in enumerate(self._which.tolist(), len(hazards)):
                by_pooled = -pull[leaf] * numbers[leaf]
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
        for pool in self._which.tolist():
            numbers.append((-_pooled(self._total(pool, hazards), spread)).exp())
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

    def __init__(self, mixture: Mixture, find: Numbering, variance: int) -> None:
        index = HazardIndex()
        planner = VariedPlanner(index, [mixture])
        members = max((sum(evidence.caps) for _, evidence in mixture), default=0)
        self._plan = ManyDigits(planner, [planner.plan_again(mixture)], members)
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
        self.pools, which = planner.pools(slot)
        places = np.concatenate([slot, count + which, [count - 1]])
        super().__init__(planner, places, frequency, at_nodes, weights, count)

    def _leaves(self, hazards: np.ndarray, tolerance: float) -> Leaves:
        return Leaves(*with_pools(self.pools, hazards))

    def _slopes(self, leaves: Leaves, by_leaf: np.ndarray) -> np.ndarray:
        return without_pools(self.pools, leaves.slopes, by_leaf)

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
        plainly_escaped = -self.steps.exposure[: self._count]
        return by_escape + plainly_escaped + pool_slopes(self.pools, hazards, parts, pull)

    def _exact_parts(self, meaning: Mixture) -> list[tuple[float, Any]]:
        return [(1.0, ExactValue(meaning, self._index.find, len(self._slot) - 1))]
