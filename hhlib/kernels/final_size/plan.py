"""Plans a whole study's likelihood once, as a list of multiplications.

With q(A) the chance that all of A are infected when only A lives in the house, and e_k(B) the
chance that k escapes the community and all of B,

    q(A) = 1 − Σ_{B ⊊ A} q(B) Π_{k ∈ A∖B} e_k(B),     P(A) = q(A) Π_{k ∉ A} e_k(A).

Models describe what was observed in each household as `Evidence`. Each distinct q and each product
is planned once, whichever households need it, so a set is known here by its members' types and not
by its number in one household. `circuit` runs the plan, and falls back on `StableProbability` where
the subtractions lose digits. A household with many cases is left to `many_cases`.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from math import comb, log, prod
from typing import NamedTuple

import numpy as np

from hhlib.kernels.final_size.lattice import outcome_probabilities
from hhlib.kernels.final_size.many_cases import Unplanned
from hhlib.kernels.members import (
    COMMUNITY,
    INDEX_CASE,
    INFINITE_HAZARD,
    NO_HAZARD,
    HazardIndex,
    Home,
    MemberType,
    Numbering,
    count_alike,
    edge_chances,
    number_subsets,
    pack_home,
    pack_homes,
)

#: A member's weights on being truly uninfected and truly infected, by observed status.
STATUS_WEIGHTS = {False: (1.0, 0.0), True: (0.0, 1.0), None: (1.0, 1.0)}

_STEP = 1e-30
#: A plan takes no household with more cases than this, besides index cases, or with more terms.
_MOST_CASES, _MOST_TERMS = 7, 3**8
#: In a household of more, the chance that the spared all escape can be too small to leave out of
#: the bound on rounding.
_FEW_MEMBERS = 6


class Evidence(NamedTuple):
    """A weight on each true outcome of a household.

    `weights[t][a]` is the total weight of the ways in which `a` members of type `t` can be the
    infected ones. It stops at the largest `a` that is possible.
    """

    types: tuple[MemberType, ...]
    counts: tuple[int, ...]
    weights: tuple[tuple[float, ...], ...]

    @property
    def caps(self) -> list[int]:
        return [len(weights) - 1 for weights in self.weights]

    @property
    def at_risk(self) -> list[tuple[float, ...]]:
        """The weights of the types that are not index cases."""
        pairs = zip(self.types, self.weights, strict=True)
        return [weights for member, weights in pairs if INDEX_CASE not in member.receivers]

    @property
    def terms(self) -> int:
        """The pairs of a set who may be infected and a subset of it."""
        return prod(comb(len(weights) + 1, 2) for weights in self.at_risk)


def gather_evidence(members: Iterable[tuple[MemberType, Sequence[float]]]) -> Evidence:
    """Pool members by type. Each entry has weights on 0, 1, ... infected among its members."""
    by_type: dict[MemberType, tuple[tuple[float, ...], ...]] = {}
    for member, weights in members:
        by_type[member] = (*by_type.get(member, ()), tuple(weights))
    types = []
    counts = []
    pooled = []
    for member, entries in sorted(by_type.items()):
        count, weights = _pool(entries)
        types.append(member)
        counts.append(count)
        pooled.append(weights)
    return Evidence(tuple(types), tuple(counts), tuple(pooled))


@lru_cache(maxsize=4096)
def _pool(entries: tuple[tuple[float, ...], ...]) -> tuple[int, tuple[float, ...]]:
    """How many members these entries are for, and the convolution of their weights."""
    pooled = [1.0]
    for weights in entries:
        joined = [0.0] * (len(pooled) + len(weights) - 1)
        for i, a in enumerate(pooled):
            for j, b in enumerate(weights):
                joined[i + j] += a * b
        pooled = joined
    count = len(pooled) - 1
    while len(pooled) > 1 and pooled[-1] == 0:
        pooled.pop()
    return count, tuple(pooled)


class StableProbability:
    """The probability of some evidence, and its gradient, with no cancellation."""

    def __init__(self, evidence: Evidence, index: Numbering) -> None:
        home = pack_home(evidence.types, evidence.counts, index)
        #: The hazards that the probability depends on.
        self.numbers, local = np.unique(home.hazard, return_inverse=True)
        self._home = Home(*home[:3], local.reshape(home.hazard.shape))
        self._caps = np.array(evidence.caps, dtype=np.int64)
        per_type = [
            np.array([weight / comb(count, a) for a, weight in enumerate(weights)])
            for count, weights in zip(evidence.counts, evidence.weights, strict=True)
        ]
        infected, _ = number_subsets(self._caps)
        self._subset_weight = np.prod([w[infected[:, t]] for t, w in enumerate(per_type)], axis=0)

    def value(self, hazards: np.ndarray) -> float:
        """The probability, given the hazards in `numbers`."""
        escape, hit = edge_chances(hazards[:, None])
        chances = outcome_probabilities(self._home, self._caps, escape, hit)
        return float(self._subset_weight @ chances[:, 0])

    def gradient(self, hazards: np.ndarray) -> np.ndarray:
        """Its derivatives, by a complex step in each hazard: exact, with no second recursion."""
        escape, hit = edge_chances(hazards[:, None])
        nudge = 1j * _STEP * np.diag(escape[:, 0])
        slopes = []
        for left in range(0, len(hazards), 16):
            step = nudge[:, left : left + 16]
            chances = outcome_probabilities(self._home, self._caps, escape - step, hit + step)
            slopes.append(self._subset_weight @ chances.imag / _STEP)
        return np.concatenate(slopes)


# A value is known by a number: the escape from hazard h by h, and worked values from -1 down.
ONE, ZERO = NO_HAZARD, INFINITE_HAZARD

#: Type numbers in ascending order, one for each member.
Group = tuple[int, ...]
#: A household whose make-up is uncertain: each possibility, with its probability.
Mixture = Sequence[tuple[float, Evidence]]


class Doubt(NamedTuple):
    """A value that subtracts. Rounding moves it by at most `error` × epsilon × the value `unit`."""

    error: float
    unit: int
    meaning: Mixture


class Planner:
    """Collects the arithmetic for each observed pattern's log-probability.

    If that will be `averaged` over a shared exposure, it is never split into a sum of logs.
    """

    def __init__(self, index: HazardIndex, averaged: bool = False) -> None:
        self.index = index
        self._averaged = averaged
        #: Each worked value starts at its constant and gains scale × a × b from each of its steps.
        self.constants: list[float] = []
        self.depths: list[int] = []
        self.steps: list[tuple[int, float, int, int, int]] = []  # value, scale, a, b, turn
        #: A pattern's log-probability is offset + Σ times × log(value) − Σ times × hazard.
        self.offsets: list[float] = []
        self.logs: list[tuple[int, int, float]] = []  # pattern, value, times
        self.hazards: list[tuple[int, int, float]] = []
        self.doubts: dict[int, Doubt] = {}
        #: The values that have no steps, since `many_cases` works them out.
        self.unplanned: dict[Evidence, int] = {}
        self._types: list[MemberType] = []
        self._type_numbers: dict[MemberType, int] = {}
        self._sources_of: dict[Group, tuple[int, ...]] = {}
        self._products: dict[tuple[int, int], int] = {}
        self._chains: dict[tuple[int, tuple[int, ...]], int] = {}
        self._escapes: dict[tuple[Group, tuple[int, ...]], int] = {}
        self._all_infected: dict[Group, int] = {(): ONE}

    def add(
        self, observed: Mixture, excluded: Mixture = (), offset: float = 0.0, per: Mixture = ()
    ) -> None:
        """Plan one pattern: log P(observed) − log(1 − P(excluded)) − log P(per) + offset."""
        pattern = len(self.offsets)
        outcomes = sum(prod(len(w) - w.count(0) for w in each.weights) for _, each in observed)
        terms = self._terms(observed) if outcomes == 1 and not self._averaged else []
        if len(terms) == 1 and terms[0][0] > 0:
            weight, infected, spared = terms[0]
            offset += log(weight)
            self._add_known_outcome(pattern, infected, spared)
        else:
            self.logs.append((pattern, self._probability(observed), 1))
        if per:
            self.logs.append((pattern, self._probability(per), -1))
        if excluded:
            unseen = [self._outcome(-weight, *rest) for weight, *rest in self._terms(excluded)]
            self.logs.append((pattern, self._sum(1.0, unseen), -1))
        self.offsets.append(offset)

    def _probability(self, mixture: Mixture) -> int:
        planned = []
        parts = []
        for share, evidence in mixture:
            if self._too_many_cases(evidence):
                parts.append((share, self._leave_unplanned(evidence), ONE))
            else:
                planned.append((share, evidence))
        terms = self._terms(planned)
        value = self._sum(0.0, parts + [self._outcome(*term) for term in terms])
        errors = [weight * self._rounding(len(infected)) for weight, infected, _ in terms]
        if any(len(infected) + len(spared) > _FEW_MEMBERS for _, infected, spared in terms):
            escapes = [self._rest_escape(infected, spared) for _, infected, spared in terms]
            bound = self._sum(0.0, [(*pair, ONE) for pair in zip(errors, escapes, strict=True)])
            self.doubts[value] = Doubt(1.0, bound, mixture)
        else:
            self.doubts[value] = Doubt(sum(errors), ONE, mixture)
        return value

    def _too_many_cases(self, evidence: Evidence) -> bool:
        if sum(evidence.counts) <= _MOST_CASES:
            return False
        certain = sum(np.argmax(np.not_equal(weights, 0)) for weights in evidence.at_risk)
        return int(certain) > _MOST_CASES or evidence.terms > _MOST_TERMS

    def _leave_unplanned(self, evidence: Evidence) -> int:
        if evidence not in self.unplanned:
            number_hazards(self.index, evidence)
            self.unplanned[evidence] = self._sum(0.0, [])
        return self.unplanned[evidence]

    def packed_unplanned(self, at_nodes: np.ndarray) -> Unplanned:
        """Those households, where at_nodes[node, number] is each numbered hazard's place."""
        homes = pack_homes([(each.types, each.counts) for each in self.unplanned], self.index.find)
        types = [member for each in self.unplanned for member in each.types]
        weights = [weights for each in self.unplanned for weights in each.weights]
        is_index = np.array([INDEX_CASE in member.receivers for member in types], dtype=bool)
        evidence = np.zeros((len(types), max(map(len, weights), default=0)))
        for t, own in enumerate(weights):
            # Index cases are infected for certain, and no subset counts them.
            kept = own[-1:] if is_index[t] else own
            evidence[t, : len(kept)] = kept
        caps = np.array([len(own) - 1 for own in weights], dtype=np.int64)
        return Unplanned(
            first_type=homes.first_type,
            counts=np.where(is_index, 0, homes.counts),
            index_cases=np.where(is_index, homes.counts, 0),
            caps=np.where(is_index, 0, caps),
            evidence=evidence,
            first_option=homes.first_option,
            weight=homes.weight,
            first_hazard=homes.first_hazard,
            hazard=np.ascontiguousarray(at_nodes[:, homes.hazard]),
        )

    def _add_known_outcome(self, pattern: int, infected: Group, spared: Group) -> None:
        """The log of a plain escape is minus a sum of hazards, which needs no arithmetic."""
        if infected:
            evidence = self._evidence(infected, ())
            if self._too_many_cases(evidence):
                value, error = self._leave_unplanned(evidence), 0.0
            else:
                value, error = self._everyone_infected(infected), self._rounding(len(infected))
            self.doubts[value] = Doubt(error, ONE, [(1.0, evidence)])
            self.logs.append((pattern, value, 1))
        sources = self._sources(infected)
        for number, times in count_alike(spared).items():
            receivers = self._types[number].receivers
            if len(receivers) > 1:
                self.logs.append((pattern, self._escape((number,), sources), times))
                continue
            for source in (COMMUNITY, *sources):
                self.hazards.append((pattern, self.index(receivers[0], source), times))

    def _terms(self, mixture: Mixture) -> list[tuple[float, Group, Group]]:
        """Each true outcome that has any weight: that weight, the infected and the spared."""
        terms = []
        for share, evidence in mixture:
            numbers = [self._number(member) for member in evidence.types]
            parts = sorted(zip(numbers, evidence.counts, evidence.weights, strict=True))
            terms += [(share * weight, a, b) for weight, a, b in splits(parts)]
        return terms

    def _outcome(self, weight: float, infected: Group, spared: Group) -> tuple[float, int, int]:
        escape = self._escape(spared, self._sources(infected))
        if escape == ZERO:
            return weight, ZERO, ZERO
        return weight, self._everyone_infected(infected), escape

    def _rest_escape(self, infected: Group, spared: Group) -> int:
        """The spared escape the community and the infected, were those all cases."""
        return self._escape(spared, self._sources(infected))

    def _everyone_infected(self, group: Group) -> int:
        if group not in self._all_infected:
            terms = [self._outcome(-ways, a, b) for ways, a, b in subsets(group) if b]
            self._all_infected[group] = self._sum(1.0, terms)
        return self._all_infected[group]

    def _escape(self, group: Group, sources: tuple[int, ...]) -> int:
        """All of `group` escape the community and `sources`."""
        if not group:
            return ONE
        value = self._escapes.get((group, sources))
        if value is None:
            member = self._types[group[0]]
            if len(group) > 1:
                last = self._escape(group[-1:], sources)
                value = self._product(self._escape(group[:-1], sources), last)
            elif len(member.receivers) == 1:
                value = self._chain(member.receivers[0], sources)
            else:
                options = zip(member.weights, member.receivers, strict=True)
                value = self._sum(0.0, [(w, self._chain(r, sources), ONE) for w, r in options])
            self._escapes[group, sources] = value
        return value

    def _chain(self, receiver: int, sources: tuple[int, ...]) -> int:
        if not sources:
            return self.index(receiver, COMMUNITY)
        value = self._chains.get((receiver, sources))
        if value is None:
            last = self.index(receiver, sources[-1])
            value = self._product(self._chain(receiver, sources[:-1]), last)
            self._chains[receiver, sources] = value
        return value

    def _product(self, a: int, b: int) -> int:
        if a == ZERO or b == ZERO:
            return ZERO
        value = self._products.get((a, b))
        if value is None:
            value = self._products[a, b] = self._sum(0.0, [(1.0, a, b)])
        return value

    def _sum(self, constant: float, terms: Iterable[tuple[float, int, int]]) -> int:
        value = -1 - len(self.constants)
        depths = self.depths
        depth = 0
        for turn, (scale, a, b) in enumerate(terms):
            if a != ZERO and b != ZERO:
                self.steps.append((value, scale, a, b, turn))
                if a < 0 and depths[-1 - a] > depth:
                    depth = depths[-1 - a]
                if b < 0 and depths[-1 - b] > depth:
                    depth = depths[-1 - b]
        self.constants.append(constant)
        depths.append(depth + 1)
        return value

    def _number(self, member: MemberType) -> int:
        number = self._type_numbers.setdefault(member, len(self._types))
        if number == len(self._types):
            self._types.append(member)
        return number

    def _sources(self, group: Group) -> tuple[int, ...]:
        if group not in self._sources_of:
            sources = [self._types[number].source for number in group]
            self._sources_of[group] = tuple(sorted(sources))
        return self._sources_of[group]

    @staticmethod
    def _rounding(infected: int) -> float:
        """A bound on the absolute error of q, in units of epsilon.

        The inverse of the triangular system has entries within ±1, so q(A) gathers at most the
        rounding of one sum for each subset of A.
        """
        return 2.0 ** (infected + 1)

    def _evidence(self, infected: Group, spared: Group) -> Evidence:
        ill = [(self._types[number], STATUS_WEIGHTS[True]) for number in infected]
        well = [(self._types[number], STATUS_WEIGHTS[False]) for number in spared]
        return gather_evidence(ill + well)


def number_hazards(index: HazardIndex, evidence: Evidence) -> None:
    """Number the hazards onto each member, from the community and from each possible case."""
    pairs = zip(evidence.types, evidence.caps, strict=True)
    sources = [COMMUNITY, *(member.source for member, cap in pairs if cap)]
    for member in evidence.types:
        for receiver in member.receivers:
            for source in sources:
                index(receiver, source)


def splits(parts: Iterable[tuple[int, int, Sequence[float]]]) -> list[tuple[float, Group, Group]]:
    """Each way to split (type, count, weights) into infected and spared, with its weight."""
    ways: list[tuple[float, Group, Group]] = [(1, (), ())]
    for t, count, weights in parts:
        choices = [
            (weight, (t,) * a, (t,) * (count - a)) for a, weight in enumerate(weights) if weight
        ]
        ways = [
            (so_far * weight, infected + fallen, spared + rest)
            for so_far, infected, spared in ways
            for weight, fallen, rest in choices
        ]
    return ways


def subsets(group: Group) -> list[tuple[float, Group, Group]]:
    """Each way to split a group, with the number of sets of members that it stands for."""
    return splits([(t, count, _binomials(count)) for t, count in count_alike(group).items()])


@lru_cache
def _binomials(count: int) -> tuple[int, ...]:
    return tuple(comb(count, a) for a in range(count + 1))
