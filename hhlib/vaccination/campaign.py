"""A study's households laid out for one kind of strategy, ready for any efficacy and coverage."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, product
from math import comb, prod

import numpy as np
from scipy import sparse

from hhlib.compute import bulk_allocation, usable_cores
from hhlib.data.study import Study
from hhlib.finalsize.lattice import tally_sources
from hhlib.finalsize.members import INDEX_CASE, MemberType, edge_chances, pack_homes, work
from hhlib.finalsize.thresholds import Offer
from hhlib.models.design import Design
from hhlib.models.hazards import distinct_rows, hazards_by_draw
from hhlib.models.profiles import Parts
from hhlib.models.roster import IMMUNE, INDEX, UNKNOWN, Roster, flag
from hhlib.vaccination.crowds import Crowds
from hhlib.vaccination.groups import GROUPS, Grouping, Shape
from hhlib.vaccination.strategy import Strategy

#: A household is simulated if its exact prediction would take more terms than this at each draw.
EXACT_LIMIT = 300_000
# A member is unvaccinated, vaccinated, or vaccinated with the chance that coverage gives.
_PLAIN, _DOSED, _MAYBE = range(3)


class Layout:
    """Distinct households, and how much each member type counts in each total."""

    def __init__(self) -> None:
        self._first: dict[tuple, int] = {}
        self._kinds: list[tuple[MemberType, int]] = []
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
        key = tuple(sorted(Counter(members).items()))
        if key not in self._first:
            self._first[key] = len(self._kinds)
            self._kinds += [kind for kind, _ in key]
        self._weights[self._first[key], *uptake, offered] += weight
        row = {kind: self._first[key] + t for t, (kind, _) in enumerate(key)}
        for kind, member_totals in zip(members, totals, strict=True):
            for total in member_totals:
                self._entries[row[kind], total, *uptake] += weight

    def pack(self, roster: Roster) -> None:
        homes = [([k[0] for k, _ in key], [count for _, count in key]) for key in self._first]
        self.homes = pack_homes(homes, roster.index)
        dose = np.array([dose for _, dose in self._kinds], dtype=int)
        #: For each option: its member's dosing, and whether the option is the protected one.
        self.dose = np.repeat(dose, np.diff(self.homes.first_option))
        receivers = np.array([r for kind, _ in self._kinds for r in kind.receivers], dtype=int)
        self.protected = np.append(roster.states, 0)[receivers] == 1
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

    def tally(self, totals: int, coverage: float) -> sparse.csr_array:
        row, total, took, refused = self._places
        amounts = self._amounts * coverage**took * (1 - coverage) ** refused
        return sparse.csr_array((amounts, (row, total)), (len(self._kinds), totals))


class Campaign:
    """Expected infections in each group, at each level of the column `by`."""

    @bulk_allocation()
    def __init__(self, study: Study, design: Design, shape: Shape, by: str | None) -> None:
        self.shape, self.design = shape, design
        self._grouping = grouping = Grouping(study, design, shape, by)
        self.levels, people = grouping.levels, study.people
        if shape.who != "observed" and "vaccinated" in people.columns:
            people = people.assign(vaccinated=False)
        marks = [flag(people, "index_case"), flag(people, "immune")]
        status = np.select(marks, [INDEX, IMMUNE], UNKNOWN)
        self.roster = roster = Roster(design, people, status, grouping.columns)
        self.without, self.under = Layout(), Layout()
        self.crowds = Crowds(roster, grouping, shape.enumerated)
        #: The people at risk in each level and group, and all who are offered a dose in each level.
        self.people = np.zeros((len(self.levels), len(GROUPS)))
        self.offers = np.zeros(len(self.levels))
        #: Households that are simulated; and those offered a dose in which all are immune.
        self.simulated, self.all_immune = 0, 0.0
        for pattern in roster.patterns:
            homes, makeups = len(pattern.households), list(roster.profiles.parts(pattern.profiles))
            if any(self._too_large(parts, pattern.statuses) for _, parts in makeups):
                self.simulated += homes
                for chance, parts in makeups:
                    self.crowds.add(parts, pattern.statuses, chance * homes)
                continue
            for chance, members in roster.variants(pattern):
                self._add(members, pattern.statuses, chance * homes)
        self.people += self.crowds.people.reshape(self.people.shape)
        self.offers += self.crowds.offers
        self.without.pack(roster)
        self.under.pack(roster)
        self._number_hazards()
        self._baseline: tuple[tuple, np.ndarray] | None = None

    def _too_large(self, members: Sequence[Parts], statuses: Sequence[int]) -> bool:
        variants = prod(map(len, members))
        if len(members) < 6 and variants < 64:
            return False
        tags = [self._grouping.tags(self.roster, parts[0][1]).eligible for parts in members]
        kinds = Counter(
            (self.roster.member_type(parts[0][1], status), eligible)
            for parts, status, eligible in zip(members, statuses, tags, strict=True)
        )
        # Picking one child, or enumerating uptake, makes more homes, and splits a kind in two.
        splits = [count + 1 for (_, eligible), count in kinds.items() if eligible]
        ways = prod(splits) if self.shape.partial else sum(tags) if self._grouping.one_only else 1
        return variants > 512 or variants * max(ways, 1) * work(kinds.values()) > EXACT_LIMIT

    def _add(self, members: Sequence, statuses: Sequence[int], weight: float) -> None:
        roster, shape, grouping = self.roster, self.shape, self._grouping
        tags = [grouping.tags(roster, member) for member in members]
        eligible = [k for k, tag in enumerate(tags) if tag.eligible]
        choices = [[k] for k in eligible] if grouping.one_only and eligible else [eligible]
        # A campaign does not know who is immune: they take doses, and no part in an outbreak.
        present = [k for k, status in enumerate(statuses) if status != IMMUNE]
        plain = [(roster.member_type(members[k], statuses[k]), _PLAIN) for k in present]
        share, flat = weight / len(choices), self.people.ravel()
        for chosen in choices:
            for k in chosen:
                self.offers[tags[k].level] += share
            if not present:
                self.all_immune += share * bool(chosen)
                continue
            totals = [grouping.totals(tags[k], statuses[k], k in chosen) for k in present]
            for total in chain.from_iterable(totals):
                flat[total] += share
            self.without.add(plain, totals, share)
            places = [place for place, k in enumerate(present) if k in chosen]
            for ways, dosed, uptake in (
                self._uptakes(places, plain, totals) if grouping.vaccinates else ()
            ):
                kinds = list(plain)
                for place in dosed:
                    k = present[place]
                    kind = roster.member_type(
                        members[k], statuses[k], (0, 1), int(shape.enumerated)
                    )
                    kinds[place] = (kind, _DOSED if shape.enumerated else _MAYBE)
                self.under.add(kinds, totals, share * ways, uptake, bool(chosen))

    def _uptakes(
        self, chosen: list[int], kinds: Sequence, totals: Sequence[list[int]]
    ) -> Iterator[tuple[int, list[int], tuple[int, int]]]:
        if not self.shape.partial:
            yield 1, chosen, (0, 0)
            return
        alike = defaultdict(list)
        for k in chosen:
            alike[kinds[k], *totals[k]].append(k)
        for takers in product(*(range(len(group) + 1) for group in alike.values())):
            pairs = list(zip(alike.values(), takers, strict=True))
            dosed = [k for group, count in pairs for k in group[:count]]
            ways = prod(comb(len(group), count) for group, count in pairs)
            yield ways, dosed, (len(dosed), len(chosen) - len(dosed))

    def _number_hazards(self) -> None:
        states = self.roster.states
        self.mapping, slot = self.roster.hazard_map(
            lambda table: table.assign(vaccinated=states == 1) if self.shape.estimated else table
        )
        onto, source = self.roster.index.pairs().T
        marks = np.column_stack([states[onto], states[source] * (source >= 0), source >= 0])
        marks = np.vstack([np.zeros((2, 3), dtype=int), marks])
        self._hazards, self._renumber = distinct_rows(np.column_stack([slot, marks]))

    def hazards(self, theta: np.ndarray, strategy: Strategy, scale: tuple) -> np.ndarray:
        """Hazard[number, lane]; `scale` multiplies those of the community and the household.

        Each draw has a lane for each value of a shared exposure.
        """
        slot, protected, weakened, at_home = self._hazards.T
        left = 1 - (strategy.efficacy or 0.0) if strategy.protection == "leaky" else 0.0
        factor = left**protected * (1 - strategy.infectiousness_efficacy) ** weakened
        factor = factor * np.where(at_home, scale[1], scale[0])
        factor[:2] = 1
        hazards = hazards_by_draw(self.mapping, np.ascontiguousarray(theta))[slot] * factor[:, None]
        exposures = self.design.exposures(theta)
        if exposures.shape[1] > 1:
            hazards = hazards.repeat(exposures.shape[1], axis=1)
            hazards[at_home == 0] *= exposures.ravel()
        return hazards

    def by_draw(self, lanes: np.ndarray) -> np.ndarray:
        """The mean over shared exposure, on the last axis."""
        weights = self.design.nodes[1]
        return lanes.reshape(*lanes.shape[:-1], -1, len(weights)) @ weights

    def arrays(self, layout: Layout, strategy: Strategy) -> tuple:
        """The households, each option's weight without its own vaccine, and the tally."""
        chance = np.array([0, 1, strategy.coverage])[layout.dose] * strategy.takes * layout.at_risk
        homes = layout.homes._replace(
            weight=layout.homes.weight * np.where(layout.protected, chance, 1 - chance),
            hazard=self._renumber[layout.homes.hazard],
        )
        tally = layout.tally(self.people.size, strategy.coverage)
        by_row = (tally.indptr.astype(np.int64), tally.indices.astype(np.int64), tally.data)
        return homes, layout.homes.weight * ~layout.protected, by_row

    def infections(
        self, theta: np.ndarray, strategy: Strategy, scale: tuple[float, float] = (1.0, 1.0)
    ) -> np.ndarray:
        """Expected[scenario, level, group, source, draw].

        The scenarios are: no vaccination, the strategy, and the strategy for housemates only.
        """
        key, known = (theta.tobytes(), scale), self._baseline
        if known is None or known[0] != key:
            known = self._baseline = (
                key,
                self._expected(self.without, theta, Strategy.none(), scale),
            )
        if self._grouping.vaccinates:
            total = np.concatenate([known[1], self._expected(self.under, theta, strategy, scale)])
        else:
            total = known[1].repeat(3, axis=0)
        if self.simulated:
            total += self.simulate_crowds(theta, strategy, scale)[0].reshape(total.shape)
        return total

    def simulate_crowds(
        self, theta: np.ndarray, strategy: Strategy, scale: tuple
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Their infections at each draw, and their outcomes at the first few."""
        offer = Offer(
            self._grouping.one_only,
            float(strategy.coverage),
            strategy.takes,
            self.design.one_introduction,
        )
        lanes = len(theta) * len(self.design.nodes[1])
        results = [
            self.crowds.simulate(
                self.hazards(part, strategy, scale), self._renumber, offer, lanes, i
            )
            for i, part in enumerate(np.array_split(theta, -(-len(theta) // self._draws_at_once)))
        ]
        return self.by_draw(np.concatenate([r[0] for r in results], axis=-1)), results[0][1]

    @property
    def _draws_at_once(self) -> int:
        lanes = min(256, max(8, 4_000_000 // len(self._hazards)))
        return max(1, lanes // len(self.design.nodes[1]))

    def _expected(
        self, layout: Layout, theta: np.ndarray, strategy: Strategy, scale: tuple
    ) -> np.ndarray:
        homes, unprotected, tally = self.arrays(layout, strategy)
        probes = np.array([homes.weight, unprotected][: 1 if layout is self.without else 2])
        once = self.design.one_introduction

        def run(part: np.ndarray) -> np.ndarray:
            chances = edge_chances(self.hazards(part, strategy, scale))
            return self.by_draw(
                tally_sources(homes, probes, tally, self.people.size, once, *chances)
            )

        cores = min(usable_cores(), -(-len(theta) // 32))
        pieces = cores * -(-len(theta) // (self._draws_at_once * cores))
        with ThreadPoolExecutor(cores) as pool:
            totals = list(pool.map(run, np.array_split(theta, min(pieces, len(theta)))))
        shape = (*self.people.shape, len(probes), 3, -1)
        return np.moveaxis(np.concatenate(totals, axis=-1).reshape(shape), 2, 0)
