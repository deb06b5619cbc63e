"""Households under one way of vaccinating: packed for the exact kernels, or to be simulated.

A prediction is a list of totals: the expected infections in each group, at each level of `by`.
Both classes record how much each member counts in each total.
"""

from collections import defaultdict
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hhlib.kernels.members import (
    COMMUNITY,
    INDEX_CASE,
    NO_HAZARD,
    MemberType,
    count_alike,
    pack_homes,
)
from hhlib.kernels.thresholds import LargeHousehold, Offer, simulate_large_household
from hhlib.models.patterns import IMMUNE, Options, Parts, Patterns
from hhlib.support.compute import usable_cores
from hhlib.vaccination.groups import GROUPS, Grouping, Tags

# Someone `WITH_COVERAGE` is vaccinated with the chance that the strategy's coverage gives.
UNVACCINATED, VACCINATED, WITH_COVERAGE = range(3)
#: The outbreaks for one household at one draw: at least, and where some total counts it alone.
#: docs/methods.md gives the noise.
_LEAST_OUTBREAKS, _OUTBREAKS_IF_ALONE = 40, 400
#: Few draws get more outbreaks each, up to this many pairs of housemates in all.
_PAIRS = 60_000_000

#: A type of member, and which of those three they are.
Member = tuple[MemberType, int]


class Uptake(NamedTuple):
    """How many in a household accepted a dose and refused one, where that is enumerated."""

    accepted: int = 0
    refused: int = 0


NOT_ENUMERATED = Uptake()


class Layout:
    """Distinct households, called homes, and how much each type of member counts in each total.

    The types of all households are numbered end to end. Members who count in the same totals share
    a subtotal, so the kernels add each risk up once.
    """

    def __init__(self) -> None:
        #: From a home, as its members with their counts, to the number of its first type.
        self._first_type: dict[tuple, int] = {}
        self._types: list[Member] = []
        #: From the totals that a member counts in, to the number of their subtotal.
        self._subtotals: dict[tuple[int, ...], int] = {}
        #: The study's people by (type, subtotal, accepted, refused).
        self._people: dict[tuple[int, int, int, int], float] = defaultdict(float)
        #: Its households by (first type, accepted, refused, whether anyone was offered a dose).
        self._households: dict[tuple[int, int, int, bool], float] = defaultdict(float)

    def add(
        self,
        members: Sequence[Member],
        totals: Sequence[Sequence[int]],
        households: float,
        uptake: Uptake = NOT_ENUMERATED,
        offered: bool = False,
    ) -> None:
        """Add so many `households` of these members, each of whom counts in some `totals`."""
        home = tuple(sorted(count_alike(members).items()))
        if home not in self._first_type:
            self._first_type[home] = len(self._types)
            self._types += [member for member, _ in home]
        first = self._first_type[home]
        accepted, refused = uptake
        self._households[first, accepted, refused, offered] += households
        type_of = {member: first + t for t, (member, _) in enumerate(home)}
        for member, counts_in in zip(members, totals, strict=True):
            if counts_in:
                subtotal = self._subtotals.setdefault(tuple(counts_in), len(self._subtotals))
                self._people[type_of[member], subtotal, accepted, refused] += households

    def pack(self, grouped: Patterns) -> None:
        """Make the arrays, once every household has been added."""
        homes = [
            ([member_type for (member_type, _), _ in home], [count for _, count in home])
            for home in self._first_type
        ]
        self.homes = pack_homes(homes, grouped.index)
        vaccination = np.array([vaccination for _, vaccination in self._types], dtype=int)
        receivers = np.array([r for each, _ in self._types for r in each.receivers], dtype=int)
        #: For each option: its member's vaccination, and whether it is the protected one.
        self.vaccination = np.repeat(vaccination, np.diff(self.homes.first_option))
        self.protected = np.append(grouped.states, 0)[receivers] % 2 == 1
        #: A vaccine does not prevent an index case, who has one option whatever their vaccination.
        self.at_risk = receivers != INDEX_CASE
        self._people_keys = np.array(list(self._people), dtype=np.int64).reshape(-1, 4).T
        self._people_counts = np.array(list(self._people.values()))

    def weights(self, coverage: float, offered_only: bool = False) -> np.ndarray:
        """How many of the study's households each household stands for."""
        first, accepted, refused, offered = np.array(list(self._households), int).reshape(-1, 4).T
        households = np.array(list(self._households.values()))
        households = households * coverage**accepted * (1 - coverage) ** refused
        if offered_only:
            households = np.where(offered, households, 0.0)
        return np.bincount(self.homes.first_type.searchsorted(first), households)

    def tally(self, coverage: float) -> sparse.csr_array:
        """People[type, subtotal]: how many of the study's people each type stands for."""
        member_type, subtotal, accepted, refused = self._people_keys
        people = self._people_counts * coverage**accepted * (1 - coverage) ** refused
        shape = len(self._types), len(self._subtotals)
        return sparse.csr_array((people, (member_type, subtotal)), shape)

    def to_totals(self, totals: int) -> sparse.csr_array:
        """The matrix[total, subtotal] of ones that adds subtotals up."""
        pairs = [(total, number) for each, number in self._subtotals.items() for total in each]
        total, subtotal = np.array(pairs, dtype=np.int64).reshape(-1, 2).T
        shape = totals, len(self._subtotals)
        return sparse.csr_array((np.ones(len(pairs)), (total, subtotal)), shape)


class _Simulated(NamedTuple):
    home: LargeHousehold
    households: float  # how many of the study's it stands for
    tally: np.ndarray  # [total, profile, offered]: how much such a member counts
    people: np.ndarray  # how many it adds to each total


class LargeHouseholds:
    """Those that are simulated, member by member.

    `people` and `offers` are these households' parts of a campaign's own.
    """

    def __init__(self, grouped: Patterns, grouping: Grouping, changes_infectiousness: bool) -> None:
        self._grouped = grouped
        self._grouping = grouping
        self._changes_infectiousness = changes_infectiousness
        self._homes: list[_Simulated] = []
        self.people = np.zeros(len(grouping.levels) * len(GROUPS))
        self.offers = np.zeros(len(grouping.levels))

    def add(self, members: Sequence[Parts], statuses: Sequence[int], households: float) -> None:
        """A member with missing covariates has several profiles, of which an outbreak draws one."""
        grouping = self._grouping
        owners = []
        chances = []
        profiles: list[Options] = []
        for member, parts in enumerate(members):
            for part_chance, options in parts:
                for option_chance, profile in options:
                    owners.append(member)
                    chances.append(part_chance * option_chance)
                    profiles.append(((1.0, profile),))
        owner = np.array(owners)
        chance = np.array(chances)
        status = [statuses[member] for member in owners]
        tags = [grouping.tags(self._grouped, profile) for profile in profiles]
        eligible = np.array([tag.eligible for tag in tags])

        chance_offered = chance * eligible
        if grouping.one_only:
            chance_offered *= _chance_of_being_picked(np.bincount(owner, chance_offered))[owner]
        tally = np.zeros((len(self.people), len(profiles), 2))
        for p, tag in enumerate(tags):
            for offered in (False, True):
                tally[grouping.totals(tag, status[p], offered), p, int(offered)] = households
            self.offers[tag.level] += households * chance_offered[p]
        by_offer = np.column_stack([chance - chance_offered, chance_offered])
        people = np.tensordot(tally, by_offer)
        self.people += people

        first_profile = owner.searchsorted(range(len(members) + 1))
        source, hazard = self._number_hazards(profiles, status, tags)
        home = LargeHousehold(first_profile, chance, eligible, source, hazard)
        self._homes.append(_Simulated(home, households, tally, people))

    def _number_hazards(
        self, profiles: list[Options], statuses: list[int], tags: list[Tags]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The arrays `source` and `hazard` of a `LargeHousehold`."""
        grouped = self._grouped
        types = []
        for profile, status, tag in zip(profiles, statuses, tags, strict=True):
            unprotected, protected = tag.states
            as_source = int(self._changes_infectiousness)
            unvaccinated = grouped.member_type(profile, status, (unprotected,), 0)
            vaccinated = grouped.member_type(profile, status, (protected,), as_source)
            types.append((unvaccinated, vaccinated))
        sources = [COMMUNITY, *dict.fromkeys(each.source for pair in types for each in pair)]
        column = np.array([[sources.index(each.source) for each in pair] for pair in types])
        hazard = np.full((len(types), 2, len(sources)), NO_HAZARD)
        for p, pair in enumerate(types):
            if statuses[p] != IMMUNE:
                hazard[p] = [
                    [grouped.index(each.receivers[0], s) for s in sources] for each in pair
                ]
        return column, hazard

    def outbreaks(self, draws: int, people: np.ndarray) -> list[int]:
        """For each household at each draw, where each total counts so many `people` in all.

        A household's noise enters a total in proportion to its share of that total, so its
        outbreaks are in proportion to its largest share.
        """
        counted = people > 0

        def largest_share(own: np.ndarray) -> float:
            return float(np.max(own[counted] / people[counted], initial=0.0))

        pairs = sum(max(len(each.home.first_profile), 15) ** 2 for each in self._homes)
        affordable = round(largest_share(self.people) * _PAIRS) // (draws * pairs)
        needed = [round(largest_share(each.people) * _OUTBREAKS_IF_ALONE) for each in self._homes]
        return [max(_LEAST_OUTBREAKS, affordable, number) for number in needed]

    def simulate(
        self,
        hazards: np.ndarray,
        variances: np.ndarray,
        renumber: np.ndarray,
        offer: Offer,
        outbreaks: Sequence[int],
        batch: int,
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Infections[total, scenario, source, draw], and each household's outcomes.

        `hazards` are for one `batch` of the draws, whose number seeds the simulation.
        """

        def run(h: int) -> tuple[np.ndarray, np.ndarray]:
            home, households, tally, _ = self._homes[h]
            home = home._replace(hazard=renumber[home.hazard])
            rng = np.random.default_rng([h, batch])
            infections, outcomes = simulate_large_household(
                home, offer, hazards, variances, outbreaks[h], rng
            )
            # Both have the axes profile and offered, which are summed over.
            return np.tensordot(tally, infections, ([1, 2], [1, 2])), households * outcomes

        with ThreadPoolExecutor(usable_cores()) as pool:
            infections, outcomes = zip(*pool.map(run, range(len(self._homes))), strict=True)
        return np.sum(infections, axis=0), list(outcomes)


def _chance_of_being_picked(eligible: np.ndarray) -> np.ndarray:
    """For each member, if eligible, the mean of one over the number who are."""
    pairs = [np.array([1 - chance, chance]) for chance in eligible]
    others = [
        reduce(np.convolve, pairs[:k] + pairs[k + 1 :], np.ones(1)) for k in range(len(pairs))
    ]
    return np.array(others) @ (1 / np.arange(1, len(pairs) + 1))
