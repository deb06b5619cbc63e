"""Households under one way of vaccinating: packed for the exact kernels, or to be simulated."""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np
from scipy import sparse

from hhlib.kernels.final_size.risks import MOST_MEMBERS
from hhlib.kernels.members import COMMUNITY, INDEX_CASE, NEVER, MemberType, count_alike, pack_homes
from hhlib.kernels.thresholds import LargeHousehold, Offer, simulate_large_household
from hhlib.models.patterns import IMMUNE, Parts, Patterns
from hhlib.support.compute import usable_cores
from hhlib.vaccination.groups import GROUPS, Grouping

# Distinct households under one way of vaccinating, packed for the kernels.


# A member is unvaccinated, vaccinated, or vaccinated with the chance that coverage gives.
PLAIN, DOSED, MAYBE = range(3)


class Layout:
    """Distinct households, and how much each member type counts in each total.

    Members who count in the same totals share a subtotal, so the kernels add each risk up once.
    """

    def __init__(self) -> None:
        self._first: dict[tuple, int] = {}
        self._kinds: list[tuple[MemberType, int]] = []
        self._subtotals: dict[tuple[int, ...], int] = {}
        self._entries: dict[tuple[int, int, int, int], float] = defaultdict(float)
        self._weights: dict[tuple[int, int, int, bool], float] = defaultdict(float)

    def add(
        self,
        members: Sequence[tuple[MemberType, int]],
        totals: Sequence[Sequence[int]],
        weight: float,
        uptake: tuple[int, int] = (0, 0),
        offered: bool = False,
    ) -> None:
        """`uptake` is how many took and refused the vaccine, where that is enumerated."""
        key = tuple(sorted(count_alike(members).items()))
        first = self._first.setdefault(key, len(self._kinds))
        if first == len(self._kinds):
            self._kinds += [kind for kind, _ in key]
        took, refused = uptake
        self._weights[first, took, refused, offered] += weight
        row = {kind: first + t for t, (kind, _) in enumerate(key)}
        for kind, member_totals in zip(members, totals, strict=True):
            if member_totals:
                subtotal = self._subtotals.setdefault(tuple(member_totals), len(self._subtotals))
                self._entries[row[kind], subtotal, took, refused] += weight

    def pack(self, grouped: Patterns) -> None:
        homes = [([k[0] for k, _ in key], [count for _, count in key]) for key in self._first]
        self.homes = pack_homes(homes, grouped.index)
        large = np.array([sum(counts) > MOST_MEMBERS for _, counts in homes], dtype=bool)
        #: The homes for the closed form, and those for the stable recursion.
        self.small = np.flatnonzero(~large)
        self.large = np.flatnonzero(large)
        dose = np.array([dose for _, dose in self._kinds], dtype=int)
        #: For each option: its member's dosing, and whether the option is the protected one.
        self.dose = np.repeat(dose, np.diff(self.homes.first_option))
        receivers = np.array([r for kind, _ in self._kinds for r in kind.receivers], dtype=int)
        self.protected = np.append(grouped.states, 0)[receivers] % 2 == 1
        #: A vaccine does not prevent an index case, who has one option whatever the dosing.
        self.at_risk = receivers != INDEX_CASE
        self._places = np.array(list(self._entries), dtype=np.int64).reshape(-1, 4).T
        self._amounts = np.array(list(self._entries.values()))

    def weights(self, coverage: float, offered_only: bool = False) -> np.ndarray:
        """How many of the study's households each home stands for."""
        first, took, refused, offered = np.array(list(self._weights), int).reshape(-1, 4).T
        amounts = (
            np.array(list(self._weights.values())) * coverage**took * (1 - coverage) ** refused
        )
        return np.bincount(
            self.homes.first_type.searchsorted(first), amounts * (offered >= offered_only)
        )

    def tally(self, coverage: float) -> sparse.csr_array:
        """How much each member type counts in each subtotal."""
        row, subtotal, took, refused = self._places
        amounts = self._amounts * coverage**took * (1 - coverage) ** refused
        shape = len(self._kinds), len(self._subtotals)
        return sparse.csr_array((amounts, (row, subtotal)), shape)

    def to_totals(self, totals: int) -> sparse.csr_array:
        """The matrix[total, subtotal] of ones that adds subtotals up."""
        pairs = [(total, number) for each, number in self._subtotals.items() for total in each]
        total, subtotal = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        shape = totals, len(self._subtotals)
        return sparse.csr_array((np.ones(len(pairs)), (total, subtotal)), shape)


# A study's largest households, laid out to be simulated member by member.


#: Pairs of housemates to simulate in all, and the least outbreaks for one household at one draw.
#: With 40, the simulation's noise widens a posterior interval by about one part in a hundred.
_PAIRS = 60_000_000
_LEAST = 40


class LargeHouseholds:
    """`people` and `offers` are these households' parts of a campaign's own."""

    def __init__(self, grouped: Patterns, grouping: Grouping, weakens: bool) -> None:
        self._grouped = grouped
        self._grouping = grouping
        self._weakens = weakens
        self._homes: list[tuple[LargeHousehold, float, np.ndarray]] = []
        self.people = np.zeros(len(grouping.levels) * len(GROUPS))
        self.offers = np.zeros(len(grouping.levels))

    def __len__(self) -> int:
        return len(self._homes)

    def add(self, members: Sequence[Parts], statuses: Sequence[int], weight: float) -> None:
        grouped = self._grouped
        grouping = self._grouping
        faces = [
            (k, chance * share, ((1.0, profile),))
            for k, parts in enumerate(members)
            for chance, options in parts
            for share, profile in options
        ]
        owner, chance = (np.array(column) for column in list(zip(*faces, strict=True))[:2])
        tags = [grouping.tags(grouped, face) for *_, face in faces]
        eligible = np.array([tag.eligible for tag in tags])
        kinds = [
            [
                grouped.member_type(face, statuses[k], (state,), s * self._weakens)
                for s, state in enumerate(tag.states)
            ]
            for (k, _, face), tag in zip(faces, tags, strict=True)
        ]
        sources = [COMMUNITY, *dict.fromkeys(kind.source for pair in kinds for kind in pair)]
        hazard = [
            [
                [
                    NEVER if statuses[k] == IMMUNE else grouped.index(kind.receivers[0], s)
                    for s in sources
                ]
                for kind in pair
            ]
            for k, pair in zip(owner, kinds, strict=True)
        ]
        column = [[sources.index(kind.source) for kind in pair] for pair in kinds]
        first = owner.searchsorted(range(len(members) + 1))
        offered = chance * eligible
        if grouping.one_only:
            offered *= _chance_of_being_picked(np.bincount(owner, offered))[owner]
        tally = np.zeros((len(self.people), len(faces), 2))
        for f, (k, tag) in enumerate(zip(owner, tags, strict=True)):
            for picked in (0, 1):
                tally[grouping.totals(tag, statuses[k], bool(picked)), f, picked] = weight
            self.offers[tag.level] += weight * offered[f]
        self.people += np.tensordot(tally, np.column_stack([chance - offered, offered]))
        crowd = LargeHousehold(first, chance, eligible, np.array(column), np.array(hazard))
        self._homes.append((crowd, weight, tally))

    def simulate(
        self,
        hazards: np.ndarray,
        variances: np.ndarray,
        renumber: np.ndarray,
        offer: Offer,
        lanes: int,
        seed: int,
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Infections[total, scenario, source, lane], and each household's outcomes.

        `hazards` are for some of the `lanes` that are wanted in all, and `seed` says which.
        """
        pairs = sum(max(len(crowd.first_face), 15) ** 2 for crowd, *_ in self._homes)
        repeats = max(_LEAST, _PAIRS // (lanes * pairs))

        def run(h: int) -> tuple[np.ndarray, np.ndarray]:
            crowd, weight, tally = self._homes[h]
            crowd = crowd._replace(hazard=renumber[crowd.hazard])
            rng = np.random.default_rng([h, seed])
            counts, outcomes = simulate_large_household(
                crowd, offer, hazards, variances, repeats, rng
            )
            return np.tensordot(tally, counts, ([1, 2], [1, 2])), weight * outcomes

        with ThreadPoolExecutor(usable_cores()) as pool:
            infections, outcomes = zip(*pool.map(run, range(len(self))), strict=True)
        return np.sum(infections, axis=0), list(outcomes)


def _chance_of_being_picked(eligible: np.ndarray) -> np.ndarray:
    """For each member, if eligible, the mean of one over the number who are."""
    pairs = [np.array([1 - chance, chance]) for chance in eligible]
    others = [
        reduce(np.convolve, pairs[:k] + pairs[k + 1 :], np.ones(1)) for k in range(len(pairs))
    ]
    return np.array(others) @ (1 / np.arange(1, len(pairs) + 1))
