"""A study's largest households, laid out to be simulated member by member."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import reduce

import numpy as np

from hhlib.kernels.members import COMMUNITY, NEVER
from hhlib.kernels.simulation.thresholds import LargeHousehold, Offer, simulate_large_household
from hhlib.models.patterns import IMMUNE, Patterns
from hhlib.models.profiles import Parts
from hhlib.support.compute import usable_cores
from hhlib.vaccination.groups import GROUPS, Grouping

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
