"""Distinct households under one way of vaccinating, packed for the kernels."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from hhlib.kernels.final_size.risks import MOST_MEMBERS
from hhlib.kernels.members import INDEX_CASE, MemberType, count_alike, pack_homes
from hhlib.models.patterns import Patterns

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
