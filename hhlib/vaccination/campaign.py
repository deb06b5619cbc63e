"""A study's households laid out for one kind of strategy, ready for any efficacy and coverage."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from itertools import chain, product
from math import comb, prod
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hhlib.data.study import Study
from hhlib.kernels.final_size.lattice import outcome_probabilities, tally_stably
from hhlib.kernels.final_size.risks import MOST_MEMBERS, Tally, tally_risks, terms
from hhlib.kernels.members import Home, Homes, MemberType, edge_chances, work
from hhlib.kernels.thresholds import Offer
from hhlib.kernels.variation import risks as varied
from hhlib.models.design import Design
from hhlib.models.hazards import distinct_rows, hazards_by_draw
from hhlib.models.patterns import IMMUNE, INDEX, UNKNOWN, Parts, Patterns, flag
from hhlib.support.compute import usable_cores
from hhlib.vaccination.groups import GROUPS, Grouping, Shape
from hhlib.vaccination.layout import DOSED, MAYBE, PLAIN, LargeHouseholds, Layout
from hhlib.vaccination.strategy import Strategy

#: A household is simulated if its exact prediction would take more terms than this at each draw.
EXACT_LIMIT = 300_000
#: From totals[total, probe, source, lane], and the draws that the lanes are for, to what is wanted.
#: It must be linear in the totals.
Fold = Callable[[np.ndarray, np.ndarray], np.ndarray]
#: With no more lanes than this, a second thread costs as much to set up as it saves.
_FEW_LANES = 64
_FEW_VARIED_LANES = 25
#: Results with no vaccination that are kept: enough for a population's usual feedbacks.
_BASELINES = 4


class Arrays(NamedTuple):
    """A layout under one strategy, as the kernels take it."""

    homes: Homes
    #: Each option's weight without the member's own vaccine.
    unprotected: np.ndarray
    tally: Tally
    to_totals: sparse.csr_array


class Campaign:
    """Expected infections in each group, at each level of the column `by`.

    `weights` are one for each household, in order. A draw is a row of theta, which may go on to
    hold a factor on the community hazard of each of the grouping's cells.
    """

    def __init__(
        self,
        study: Study,
        design: Design,
        shape: Shape,
        by: str | Grouping | None,
        weights: np.ndarray | None = None,
    ) -> None:
        self.shape = shape
        self.design = design
        grouping = by if isinstance(by, Grouping) else Grouping(study, design, shape, by)
        self._grouping = grouping
        self._once = design.one_introduction and weights is None
        self.levels = grouping.levels
        people = study.people
        if shape.who != "observed" and "vaccinated" in people.columns:
            people = people.assign(vaccinated=False)
        marks = [design.starts_infected(people), flag(people, "immune")]
        status = np.select(marks, [INDEX, IMMUNE], UNKNOWN)
        self.grouped = grouped = Patterns(
            design, people, status, grouping.columns, grouping.known, predicting=True
        )
        grouping.survey(grouped)
        self.without = Layout()
        self.under = Layout()
        self.large = LargeHouseholds(grouped, grouping, shape.enumerated)
        #: The people at risk in each level and group, and all who are offered a dose in each level.
        self.people = np.zeros((len(self.levels), len(GROUPS)))
        self.offers = np.zeros(len(self.levels))
        #: Households that are simulated; and those offered a dose in which all are immune.
        self.simulated = 0
        self.all_immune = 0.0
        for pattern in grouped.patterns:
            homes = (
                len(pattern.households) if weights is None else weights[pattern.households].sum()
            )
            if not homes:
                continue
            makeups = list(grouped.profiles.parts(pattern.profiles))
            if any(self._too_large(parts, pattern.statuses) for _, parts in makeups):
                self.simulated += len(pattern.households)
                for chance, parts in makeups:
                    self.large.add(parts, pattern.statuses, chance * homes)
                continue
            for chance, members in grouped.variants(pattern):
                self._add(members, pattern.statuses, chance * homes)
        self.people += self.large.people.reshape(self.people.shape)
        self.offers += self.large.offers
        self.without.pack(grouped)
        self.under.pack(grouped)
        self._number_hazards()

    def suits(self, study: Study, design: Design) -> bool:
        """Whether another design for this campaign's study would lay it out in the same way."""
        ours = self.design
        people = study.people
        names = ("source_columns", "strata_columns", "varied", "one_introduction")
        return (
            all(getattr(ours, name) == getattr(design, name) for name in names)
            and np.array_equal(ours.starts_infected(people), design.starts_infected(people))
            and ours.columns(people).equals(design.columns(people))
        )

    def for_design(self, design: Design) -> "Campaign":
        """The same layout, with the hazards of a design that it `suits`."""
        campaign = copy(self)
        campaign.grouped = copy(self.grouped)
        campaign.design = campaign.grouped.design = design
        campaign._number_hazards()
        return campaign

    def _too_large(self, members: Sequence[Parts], statuses: Sequence[int]) -> bool:
        small = len(members) < 6 and prod(map(len, members)) < 64 and not self.design.varied
        return not small and self._cost(members, statuses) > EXACT_LIMIT

    def _cost(self, members: Sequence[Parts], statuses: Sequence[int]) -> float:
        """The terms in one household's exact prediction, at each draw."""
        variants = prod(map(len, members))
        tags = [self._grouping.tags(self.grouped, parts[0][1]).eligible for parts in members]
        kinds = Counter(
            (self.grouped.member_type(parts[0][1], status), eligible)
            for parts, status, eligible in zip(members, statuses, tags, strict=True)
        )
        # Picking one child, or enumerating uptake, makes more homes, and splits a kind in two.
        splits = [count + 1 for (_, eligible), count in kinds.items() if eligible]
        ways = prod(splits) if self.shape.partial else sum(tags) if self._grouping.one_only else 1
        cost: float = (
            terms(kinds.values()) if len(members) <= MOST_MEMBERS else work(kinds.values())
        )
        if self.design.varied:
            cost = self._varied_cost(kinds)
        return np.inf if variants > 512 else variants * max(ways, 1) * cost

    def _varied_cost(self, kinds: Counter[tuple[MemberType, bool]]) -> float:
        """Where cases differ, a member's options are enumerated, and so is their protection."""
        if kinds.total() > varied.MOST_MEMBERS:
            return np.inf
        options = []
        for (member, eligible), count in kinds.items():
            states = 2 if eligible and not self._grouping.one_only else 1
            options.append((count, states * len(member.receivers)))
        return varied.terms(options)

    def _add(self, members: Sequence, statuses: Sequence[int], weight: float) -> None:
        grouped = self.grouped
        shape = self.shape
        grouping = self._grouping
        tags = [grouping.tags(grouped, member) for member in members]
        eligible = [k for k, tag in enumerate(tags) if tag.eligible]
        choices = [[k] for k in eligible] if grouping.one_only and eligible else [eligible]
        # A campaign does not know who is immune: they take doses, and no part in an outbreak.
        present = [k for k, status in enumerate(statuses) if status != IMMUNE]
        plain = [
            (grouped.member_type(members[k], statuses[k], tags[k].states[:1]), PLAIN)
            for k in present
        ]
        share = weight / len(choices)
        flat = self.people.ravel()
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
            if not grouping.vaccinates:
                continue
            places = [place for place, k in enumerate(present) if k in chosen]
            for ways, dosed, uptake in self._uptakes(places, plain, totals):
                kinds = list(plain)
                for place in dosed:
                    k = present[place]
                    kind = grouped.member_type(
                        members[k], statuses[k], tags[k].states, int(shape.enumerated)
                    )
                    kinds[place] = (kind, DOSED if shape.enumerated else MAYBE)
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
        states = self.grouped.states
        onto, source = self.grouped.index.pairs().T
        at_home = source >= 0
        # The model sees a dose only where its estimate is wanted. `hazards` applies a given number.
        is_source = np.isin(np.arange(len(states)), source[at_home])
        estimated = np.where(is_source, self.shape.estimated_onward, self.shape.estimated)
        vaccinated = estimated & (states % 2 == 1)
        self.mapping, slot = self.grouped.hazard_map(
            lambda table: table.assign(vaccinated=vaccinated) if estimated.any() else table
        )
        cell, protected = np.divmod(states[onto], 2)
        marks = np.column_stack([protected, states[source] * at_home, at_home, cell * ~at_home])
        marks = np.vstack([np.zeros((2, 4), dtype=int), marks])
        self._hazards, self._renumber = distinct_rows(np.column_stack([slot, marks]))
        self._baselines: dict[tuple, np.ndarray] = {}
        self._arrays: dict[Layout, tuple[tuple, Arrays]] = {}

    def hazards(self, theta: np.ndarray, strategy: Strategy, scale: tuple) -> np.ndarray:
        """Hazard[number, lane]; `scale` multiplies those of the community and the household.

        Each draw has a lane for each value of a shared exposure.
        """
        slot, protected, weakened, at_home, cell = self._hazards.T
        theta, by_cell = np.hsplit(theta, [len(self.design.parameters)])
        left = 1 - (strategy.efficacy or 0.0) if strategy.protection == "leaky" else 0.0
        left_onward = 1 - (strategy.infectiousness_efficacy or 0.0)
        factor = left**protected * left_onward**weakened
        factor = factor * np.where(at_home, scale[1], scale[0])
        factor[:2] = 1
        hazards = hazards_by_draw(self.mapping, np.ascontiguousarray(theta))[slot] * factor[:, None]
        if by_cell.size:
            outside = 2 + np.flatnonzero(at_home[2:] == 0)
            hazards[outside] *= by_cell.T[cell[outside]]
        exposures = self.design.exposures(theta)
        if exposures.shape[1] > 1:
            hazards = hazards.repeat(exposures.shape[1], axis=1)
            hazards[at_home == 0] *= exposures.ravel()
        return hazards

    def variances(self, theta: np.ndarray) -> np.ndarray:
        """The variance of cases' infectiousness in each lane."""
        return self.design.variance(theta).repeat(len(self.design.nodes[1]))

    def outcomes(self, home: Home, hazards: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Chance[node, draw] of each count of infected in one home, given its `hazards`."""
        if self.design.varied:
            lanes = varied.Lanes.of(hazards, self.variances(theta))
            return self.by_draw(varied.outcome_probabilities(home, lanes))
        return self.by_draw(outcome_probabilities(home, home.counts, *edge_chances(hazards)))

    def by_draw(self, lanes: np.ndarray) -> np.ndarray:
        """The mean over shared exposure, on the last axis."""
        weights = self.design.nodes[1]
        return lanes.reshape(*lanes.shape[:-1], -1, len(weights)) @ weights

    def arrays(self, layout: Layout, strategy: Strategy) -> Arrays:
        """A fixed point asks for the same ones many times, so each layout's last are kept."""
        key = strategy.coverage, strategy.takes
        kept = self._arrays.get(layout)
        if kept and kept[0] == key:
            return kept[1]
        chance = np.array([0, 1, strategy.coverage])[layout.dose] * strategy.takes * layout.at_risk
        homes = layout.homes._replace(
            weight=layout.homes.weight * np.where(layout.protected, chance, 1 - chance),
            hazard=self._renumber[layout.homes.hazard],
        )
        tally = layout.tally(strategy.coverage)
        by_row = Tally(tally.indptr.astype(np.int64), tally.indices.astype(np.int64), tally.data)
        unprotected = layout.homes.weight * ~layout.protected
        arrays = Arrays(homes, unprotected, by_row, layout.to_totals(self.people.size))
        self._arrays[layout] = key, arrays
        return arrays

    def _baseline(self, theta: np.ndarray, scale: tuple, by_source: bool) -> np.ndarray:
        """`exactly`, with no vaccination."""
        key = theta.tobytes(), scale, by_source
        found = self._baselines.pop(key, None)
        if found is None:
            found = self.exactly(self.without, theta, Strategy.none(), scale, by_source=by_source)
        self._baselines[key] = found
        if len(self._baselines) > _BASELINES:
            del self._baselines[next(iter(self._baselines))]
        return found

    def infections(
        self,
        theta: np.ndarray,
        strategy: Strategy,
        scale: tuple[float, float] = (1.0, 1.0),
        by_source: bool = True,
    ) -> np.ndarray:
        """Expected[scenario, level, group, source, draw].

        The scenarios are: no vaccination, the strategy, and the strategy for housemates only.
        Unless `by_source`, only the sum over sources means anything. That takes half the time.
        """
        without = self._baseline(theta, scale, by_source)
        if self._grouping.vaccinates:
            under = self.exactly(self.under, theta, strategy, scale, by_source=by_source)
            total = np.hstack([without, under])
        else:
            total = without.repeat(3, axis=1)
        if self.simulated:
            total += self.simulate_large(theta, strategy, scale)[0]
        return total.swapaxes(0, 1).reshape(3, *self.people.shape, 3, -1)

    def simulate_large(
        self,
        theta: np.ndarray,
        strategy: Strategy,
        scale: tuple,
        fold: Fold | None = None,
        rare: bool = False,
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Their infections[total, scenario, source, draw], and outcomes at the first few draws.

        `rare` says that the community hazards are too small ever to strike twice.
        """
        once = self._once or rare
        offer = Offer(self._grouping.one_only, float(strategy.coverage), strategy.takes, once, rare)
        lanes = len(theta) * len(self.design.nodes[1])
        totals = []
        outcomes = []
        for i, part in enumerate(np.array_split(theta, -(-len(theta) // self._draws_at_once))):
            hazards = self.hazards(part, strategy, scale)
            infections, found = self.large.simulate(
                hazards, self.variances(part), self._renumber, offer, lanes, i
            )
            totals.append(fold(infections, part) if fold else self.by_draw(infections))
            outcomes.append(found)
        return np.concatenate(totals, axis=-1), outcomes[0]

    @property
    def _draws_at_once(self) -> int:
        lanes = min(256, max(8, 4_000_000 // max(len(self._hazards), 6 * self.people.size)))
        return max(1, lanes // len(self.design.nodes[1]))

    def exactly(
        self,
        layout: Layout,
        theta: np.ndarray,
        strategy: Strategy,
        scale: tuple,
        fold: Fold | None = None,
        by_source: bool = False,
    ) -> np.ndarray:
        """Infections[total, probe, source, draw] in the households that are not simulated.

        Under vaccination, a second probe gives each member's risk without their own dose. Unless
        `by_source`, inconclusive infections count among those of the community.
        """
        homes, unprotected, tally, to_totals = self.arrays(layout, strategy)
        probes = np.array([homes.weight, unprotected][: 1 if layout is self.without else 2])

        def run(part: np.ndarray) -> np.ndarray:
            hazards = self.hazards(part, strategy, scale)
            each = len(probes), 3, hazards.shape[1]
            out = np.zeros((to_totals.shape[1], *each))
            if self.design.varied:
                varied_lanes = varied.Lanes.of(hazards, self.variances(part))
                varied.tally_risks(homes, probes, tally, by_source, self._once, varied_lanes, out)
            else:
                escape, hit = edge_chances(hazards)
                rules = by_source, self._once
                tally_risks(homes, layout.small, probes, tally, rules, escape, hit, out)
                tally_stably(homes, layout.large, probes, tally, self._once, escape, hit, out)
            totals = (to_totals @ out.reshape(len(out), prod(each))).reshape(-1, *each)
            return fold(totals, part) if fold else self.by_draw(totals)

        lanes = len(theta) * len(self.design.nodes[1])
        few = _FEW_VARIED_LANES if self.design.varied else _FEW_LANES
        cores = min(usable_cores(), -(-lanes // few))
        pieces = min(cores * -(-len(theta) // (self._draws_at_once * cores)), len(theta))
        if pieces == 1:
            return run(theta)
        with ThreadPoolExecutor(cores) as pool:
            totals = list(pool.map(run, np.array_split(theta, pieces)))
        return np.concatenate(totals, axis=-1)
