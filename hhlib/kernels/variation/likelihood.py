"""The likelihood where cases differ, planned and run as in `final_size`.

Let A be the infected of a household and U the spared. Then

    P(A) = r(A | U) × exp(−ε(U)) × Π_{j ∈ A} φ_j(U),

    r(A | U) = 1 − Σ_{B ⊊ A} r(B | U + W) × exp(−ε(W)) × Π_{j ∈ B} φ_j(U + W) / φ_j(U),

where W = A − B, and φ_j(U) is the chance that all of U escape j. r is the chance that all of A fall
given that U was spared, which says that A's cases were probably weak ones. With no variation it
does not depend on U, and is the q(A) of `final_size.plan`.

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

from hhlib.kernels.final_size.circuit import Circuit
from hhlib.kernels.final_size.plan import (
    ONE,
    ZERO,
    Evidence,
    Group,
    Mixture,
    Planner,
    gather_evidence,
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
                _number_hazards(index, evidence)
        self._first_pool = len(index.numbers) + 2
        self._pools: dict[tuple[int, Group, int], int] = {}
        self._given_spared: dict[tuple[Group, Group], int] = {}
        self._from_cases: dict[tuple[tuple[int, ...], Group, int], int] = {}

    def pools(self, slot: np.ndarray) -> Pools:
        """The pools in order, where `slot` gives each numbered hazard's place."""
        first_entry = [0]
        hazards: list[int] = []
        times: list[int] = []
        for source, receivers, _ in self._pools:
            for receiver, count in count_alike(receivers).items():
                hazards.append(self.index(receiver, source))
                times.append(count)
            first_entry.append(len(hazards))
        signs = np.array([sign for *_, sign in self._pools], dtype=float)
        places = slot[np.array(hazards, dtype=np.int64)].astype(np.int64)
        return Pools(np.array(first_entry), places, np.array(times, dtype=float), signs)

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
        for receiver, times in count_alike(receivers).items():
            self.hazards.append((pattern, self.index(receiver, COMMUNITY), times))
        if not infected:
            return
        value = self._all_fall(infected, receivers)
        meaning = GivenSpared(self._types, infected, receivers)
        self.doubts.setdefault(value, (self._rounding(len(infected)), meaning))
        self.logs.append((pattern, value, 1))
        if receivers:
            for source, times in count_alike(self._sources(infected)).items():
                self.hazards.append((pattern, self._pool(source, receivers, 1), times))

    def _outcome(self, weight: float, infected: Group, spared: Group) -> tuple[float, int, int]:
        receivers = self._receivers(spared)
        if INDEX_CASE in receivers:
            return weight, ZERO, ZERO
        from_cases = self._escape_cases(self._sources(infected), receivers, 1)
        escape = self._times(self._escape(spared, ()), from_cases)
        return weight, self._all_fall(infected, receivers), escape

    def _all_fall(self, infected: Group, spared: Group) -> int:
        """r(A | U). The infected go by their types, and the spared by their receivers."""
        if not infected:
            return ONE
        # Whether one member alone falls has nothing to do with anyone's infectiousness.
        key = (infected, spared if len(infected) > 1 else ())
        if key not in self._given_spared:
            terms = []
            for ways, fallen, rest in subsets(infected):
                receivers = self._receivers(rest)
                if not rest or INDEX_CASE in receivers:
                    continue
                sources = self._sources(fallen)
                wider = tuple(sorted(spared + receivers))
                # r(B | U + W) × Π φ_j(U + W) is shared by every A that holds B.
                stopped = self._times(
                    self._all_fall(fallen, wider), self._escape_cases(sources, wider, 1)
                )
                rescaled = self._times(
                    self._escape(rest, ()), self._escape_cases(sources, spared, -1)
                )
                terms.append((-ways, stopped, rescaled))
            self._given_spared[key] = self._sum(1.0, terms)
        return self._given_spared[key]

    def _escape_cases(self, sources: tuple[int, ...], receivers: Group, sign: int) -> int:
        """Π φ_j(receivers) over some cases j; or with a `sign` of −1, one over that."""
        if not sources or not receivers:
            return ONE
        key = (sources, receivers, sign)
        if key not in self._from_cases:
            others = self._escape_cases(sources[:-1], receivers, sign)
            self._from_cases[key] = self._times(others, self._pool(sources[-1], receivers, sign))
        return self._from_cases[key]

    def _pool(self, source: int, receivers: Group, sign: int) -> int:
        return self._pools.setdefault(
            (source, receivers, sign), self._first_pool + len(self._pools)
        )

    def _times(self, a: int, b: int) -> int:
        if a == ONE:
            return b
        return a if b == ONE else self._product(a, b)

    def _receivers(self, group: Group) -> Group:
        return tuple(sorted([self._types[number].receivers[0] for number in group]))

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

    def plan_again(self, meaning: "Mixture | GivenSpared") -> int:
        """Plan one doubtful value of another planner on its own, and return its number."""
        if isinstance(meaning, GivenSpared):
            infected = tuple(sorted(self._number(member) for member in meaning.infected))
            return self._all_fall(infected, meaning.spared)
        return self._probability(meaning, self._terms(meaning))


class GivenSpared:
    """What one r(A | U) means, so that it can be worked out again with more digits."""

    def __init__(self, types: list[MemberType], infected: Group, spared: Group) -> None:
        self.infected = [types[number] for number in infected]
        self.spared = spared

    def as_mixture(self) -> Mixture:
        """Its members, from which to number its hazards."""
        ill = [(member, (0.0, 1.0)) for member in self.infected]
        well = [(MemberType((r,), (1.0,), COMMUNITY), (1.0, 0.0)) for r in self.spared]
        return [(1.0, gather_evidence(ill + well))]


def _number_hazards(index: HazardIndex, evidence: Evidence) -> None:
    pairs = zip(evidence.types, evidence.caps, strict=True)
    sources = [COMMUNITY, *(member.source for member, cap in pairs if cap)]
    for member in evidence.types:
        for receiver, source in product(member.receivers, sources):
            index(receiver, source)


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
