"""A study's households under one scheme of vaccination, ready for any efficacy and coverage.

A `Campaign` lays the households out once, with and without the vaccine. For any posterior draws it
then works out the hazards, has the kernels give each member's risk, and adds those risks up by
group. Households too large for that are simulated.

Where housemates share their exposure outside, the kernels take each draw once for each value of
the exposure. `mean_over_exposure` turns those back into one figure for each draw.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from copy import copy
from itertools import chain, product
from math import ceil, comb, prod
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hhlib.data.study import Study
from hhlib.kernels.final_size import risks as alike_cases
from hhlib.kernels.members import Home, Homes, Tally
from hhlib.kernels.thresholds import Offer
from hhlib.kernels.variation import risks as varied_cases
from hhlib.models.design import Design
from hhlib.models.hazards import distinct_rows, hazards_by_draw
from hhlib.models.patterns import IMMUNE, INDEX, UNKNOWN, Options, Parts, Patterns, flag
from hhlib.support.compute import usable_cores
from hhlib.vaccination.groups import GROUPS, Grouping, Scheme
from hhlib.vaccination.layout import (
    NOT_ENUMERATED,
    UNVACCINATED,
    VACCINATED,
    WITH_COVERAGE,
    LargeHouseholds,
    Layout,
    Member,
    Uptake,
)
from hhlib.vaccination.strategy import Strategy

#: A household is simulated if its exact prediction would take more terms than this at each draw,
EXACT_LIMIT = 300_000
#: or if its missing covariates make more households than this of it.
_MOST_VARIANTS = 512
_FEW_VARIANTS = 63
#: Results with no vaccination that are kept: enough for a population's usual feedbacks.
_BASELINES = 4
#: Community, household and inconclusive.
_SOURCES = 3
#: Hazards 0 and ∞ come first, and nothing changes them.
_CONSTANTS = 2

#: Factors on the hazards from the community, and on those from housemates.
Scale = tuple[float, float]
AS_FITTED: Scale = (1.0, 1.0)
#: From infections[total, weighting, source, draw × exposure] and theta, to what is wanted at each
#: draw. It must be linear in the infections.
Summary = Callable[[np.ndarray, np.ndarray], np.ndarray]


def risk_kernels(superspreading: bool) -> ModuleType:
    """The module that gives exact risks. Both have the same public names."""
    return varied_cases if superspreading else alike_cases


class Infections(NamedTuple):
    """Expected[level, group, source, draw] in three scenarios."""

    without_vaccine: np.ndarray
    with_vaccine: np.ndarray
    #: Each member as if their housemates followed the strategy, but they had no dose themselves.
    housemates_only: np.ndarray


class Arrays(NamedTuple):
    """A layout under one strategy, as the kernels take it."""

    homes: Homes
    #: Each option's weight without the member's own vaccine.
    unprotected: np.ndarray
    tally: Tally
    to_totals: sparse.csr_array


class _HazardKinds(NamedTuple):
    """What sets each of a campaign's distinct hazards apart."""

    fitted: np.ndarray  # its number among those that the model gives
    onto_protected: np.ndarray  # 0 or 1, as are the next two
    from_vaccinated: np.ndarray
    from_housemate: np.ndarray
    cell: np.ndarray  # of the receiver, for a hazard from the community


class Campaign:
    """Expected infections in each group, at each level of the column `by`.

    `weights` are one for each household, in order. A draw is a row of theta, which may go on to
    hold a factor on the community hazard of each of the grouping's cells.
    """

    def __init__(
        self,
        study: Study,
        design: Design,
        scheme: Scheme,
        by: str | Grouping | None,
        weights: np.ndarray | None = None,
    ) -> None:
        self.scheme = scheme
        self.design = design
        self._kernels = risk_kernels(design.varied)
        self._one_introduction = design.one_introduction and weights is None
        grouping = by if isinstance(by, Grouping) else Grouping(study, design, scheme, by)
        self._grouping = grouping
        self.levels = grouping.levels
        people = study.people
        if scheme.who != "observed" and "vaccinated" in people.columns:
            people = people.assign(vaccinated=False)
        not_at_risk = [design.starts_infected(people), flag(people, "immune")]
        status = np.select(not_at_risk, [INDEX, IMMUNE], UNKNOWN)
        self.grouped = Patterns(
            design, people, status, grouping.columns, grouping.known, predicting=True
        )
        grouping.survey(self.grouped)
        self.without_vaccine = Layout()
        self.with_vaccine = Layout()
        self.large = LargeHouseholds(self.grouped, grouping, scheme.changes_infectiousness)
        #: The people at risk in each level and group, and all who are offered a dose in each level.
        self.people = np.zeros((len(self.levels), len(GROUPS)))
        self.offers = np.zeros(len(self.levels))
        #: Households that are simulated; and those offered a dose in which all are immune.
        self.simulated = 0
        self.all_immune = 0.0
        self._lay_out(weights)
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

    # Laying the households out.

    def _lay_out(self, weights: np.ndarray | None) -> None:
        grouped = self.grouped
        for pattern in grouped.patterns:
            if weights is None:
                households = len(pattern.households)
            else:
                households = weights[pattern.households].sum()
            if not households:
                continue
            makeups = list(grouped.profiles.parts(pattern.profiles))
            if any(self._too_large(members, pattern.statuses) for _, members in makeups):
                self.simulated += len(pattern.households)
                for chance, members in makeups:
                    self.large.add(members, pattern.statuses, chance * households)
            else:
                for chance, variant in grouped.variants(pattern):
                    self._add(variant, pattern.statuses, chance * households)
        self.people += self.large.people.reshape(self.people.shape)
        self.offers += self.large.offers
        self.without_vaccine.pack(grouped)
        self.with_vaccine.pack(grouped)

    def _too_large(self, members: Sequence[Parts], statuses: Sequence[int]) -> bool:
        if len(members) <= self._kernels.FEW_MEMBERS and prod(map(len, members)) <= _FEW_VARIANTS:
            return False
        return self._cost(members, statuses) > EXACT_LIMIT

    def _cost(self, members: Sequence[Parts], statuses: Sequence[int]) -> float:
        """The terms in one household's exact prediction, at each draw."""
        variants = prod(map(len, members))
        if len(members) > self._kernels.MOST_MEMBERS or variants > _MOST_VARIANTS:
            return np.inf
        one_only = self._grouping.one_only
        alike = Counter[tuple]()
        for parts, status in zip(members, statuses, strict=True):
            _, member = parts[0]
            eligible = self._grouping.tags(self.grouped, member).eligible
            alike[self.grouped.member_type(member, status), eligible] += 1
        types = []
        eligible_counts = []
        for (member_type, eligible), count in alike.items():
            # A dose may or may not protect, which doubles a member's options.
            doubled = eligible and not one_only
            types.append((count, len(member_type.receivers) * (2 if doubled else 1)))
            if eligible:
                eligible_counts.append(count)
        if self.scheme.enumerates_uptake:
            ways_to_vaccinate = prod(count + 1 for count in eligible_counts)
        elif one_only:
            ways_to_vaccinate = max(sum(eligible_counts), 1)
        else:
            ways_to_vaccinate = 1
        return variants * ways_to_vaccinate * self._kernels.terms(types)

    def _add(self, members: Sequence[Options], statuses: Sequence[int], households: float) -> None:
        """Lay out so many households of these members, under each way of offering the vaccine."""
        grouped = self.grouped
        grouping = self._grouping
        tags = [grouping.tags(grouped, member) for member in members]
        eligible = [k for k, tag in enumerate(tags) if tag.eligible]
        offers = [[k] for k in eligible] if grouping.one_only and eligible else [eligible]
        share = households / len(offers)
        # A campaign does not know who is immune: they take doses, and no part in an outbreak.
        present = [k for k, status in enumerate(statuses) if status != IMMUNE]
        unvaccinated = {
            k: (grouped.member_type(members[k], statuses[k], tags[k].states[:1]), UNVACCINATED)
            for k in present
        }
        people_by_total = self.people.ravel()
        for offered in offers:
            for k in offered:
                self.offers[tags[k].level] += share
            if not present:
                if offered:
                    self.all_immune += share
                continue
            totals = {k: grouping.totals(tags[k], statuses[k], k in offered) for k in present}
            counts_in = list(totals.values())
            for total in chain.from_iterable(counts_in):
                people_by_total[total] += share
            self.without_vaccine.add(list(unvaccinated.values()), counts_in, share)
            if not grouping.vaccinates:
                continue
            candidates = [k for k in present if k in offered]
            for ways, takers, uptake in self._uptakes(candidates, unvaccinated, totals):
                home = unvaccinated | {
                    k: self._vaccinated(members[k], statuses[k], tags[k].states) for k in takers
                }
                anyone = bool(offered)
                self.with_vaccine.add(list(home.values()), counts_in, share * ways, uptake, anyone)

    def _vaccinated(self, member: Options, status: int, states: tuple[int, int]) -> Member:
        if self.scheme.changes_infectiousness:
            return self.grouped.member_type(member, status, states, 1), VACCINATED
        return self.grouped.member_type(member, status, states, 0), WITH_COVERAGE

    def _uptakes(
        self, offered: list[int], members: dict[int, Member], totals: dict[int, list[int]]
    ) -> Iterator[tuple[int, list[int], Uptake]]:
        """Each distinct set of those `offered` who accept, after the number of sets like it."""
        if not self.scheme.enumerates_uptake:
            yield 1, offered, NOT_ENUMERATED
            return
        alike = defaultdict(list)
        for k in offered:
            alike[members[k], *totals[k]].append(k)
        for accepted in product(*(range(len(group) + 1) for group in alike.values())):
            groups = list(zip(alike.values(), accepted, strict=True))
            takers = [k for group, count in groups for k in group[:count]]
            ways = prod(comb(len(group), count) for group, count in groups)
            yield ways, takers, Uptake(len(takers), len(offered) - len(takers))

    # From draws to hazards.

    def _number_hazards(self) -> None:
        # A member's state is twice their cell, plus 1 if they are vaccinated: see `Tags.states`.
        states = self.grouped.states
        cell, dose = np.divmod(states, 2)
        onto, source = self.grouped.index.pairs().T
        from_housemate = source >= 0
        # The model sees a dose only where its estimate is wanted. `hazards` applies a given number.
        is_source = np.isin(np.arange(len(states)), source[from_housemate])
        from_fit = np.where(
            is_source, self.scheme.onward_efficacy_from_fit, self.scheme.efficacy_from_fit
        )
        vaccinated = from_fit & (dose == 1)
        self.mapping, fitted = self.grouped.hazard_map(
            lambda table: table.assign(vaccinated=vaccinated) if from_fit.any() else table
        )
        constants = np.zeros(_CONSTANTS, dtype=int)
        kinds = _HazardKinds(
            fitted=fitted,
            onto_protected=np.append(constants, dose[onto]),
            from_vaccinated=np.append(constants, np.where(from_housemate, dose[source], 0)),
            from_housemate=np.append(constants, from_housemate),
            cell=np.append(constants, np.where(from_housemate, 0, cell[onto])),
        )
        distinct, self._renumber = distinct_rows(np.column_stack(kinds))
        self._hazard_kinds = _HazardKinds(*distinct.T)
        self._baselines: dict[tuple, np.ndarray] = {}
        self._arrays: dict[Layout, tuple[tuple, Arrays]] = {}

    def hazards(
        self, theta: np.ndarray, strategy: Strategy, scale: Scale = AS_FITTED
    ) -> np.ndarray:
        """Hazard[number, draw × exposure]."""
        kinds = self._hazard_kinds
        theta, factor_by_cell = np.hsplit(theta, [len(self.design.parameters)])
        # Under all-or-nothing protection, those in whom the vaccine takes are immune.
        susceptibility = 1 - (strategy.efficacy or 0.0) if strategy.protection == "leaky" else 0.0
        infectiousness = 1 - (strategy.infectiousness_efficacy or 0.0)
        community_scale, household_scale = scale
        factor = (
            np.where(kinds.onto_protected, susceptibility, 1.0)
            * np.where(kinds.from_vaccinated, infectiousness, 1.0)
            * np.where(kinds.from_housemate, household_scale, community_scale)
        )
        factor[:_CONSTANTS] = 1
        fitted = hazards_by_draw(self.mapping, np.ascontiguousarray(theta))
        hazards = fitted[kinds.fitted] * factor[:, None]
        from_community = kinds.from_housemate == 0
        from_community[:_CONSTANTS] = False
        if factor_by_cell.size:
            hazards[from_community] *= factor_by_cell.T[kinds.cell[from_community]]
        if self._exposures > 1:
            hazards = hazards.repeat(self._exposures, axis=1)
            hazards[from_community] *= self.design.exposures(theta).ravel()
        return hazards

    def variances(self, theta: np.ndarray) -> np.ndarray:
        """Variance[draw × exposure] of individual infectiousness."""
        return self.design.variance(theta).repeat(self._exposures)

    def mean_over_exposure(self, values: np.ndarray) -> np.ndarray:
        """From [..., draw × exposure] to [..., draw]."""
        _, weights = self.design.nodes
        return values.reshape(*values.shape[:-1], -1, len(weights)) @ weights

    @property
    def _exposures(self) -> int:
        """How many values a shared exposure takes. Without one, 1."""
        _, weights = self.design.nodes
        return len(weights)

    @property
    def _draws_at_once(self) -> int:
        """As many as keep the arrays of hazards and of totals to a few million numbers."""
        largest = max(len(self._hazard_kinds.fitted), 2 * _SOURCES * self.people.size)
        return max(1, min(256, max(8, 4_000_000 // largest)) // self._exposures)

    # From hazards to infections.

    def infections(
        self,
        theta: np.ndarray,
        strategy: Strategy,
        scale: Scale = AS_FITTED,
        by_source: bool = True,
    ) -> Infections:
        """Unless `by_source`, only the sum over sources means anything, at half the cost."""
        without = self._baseline(theta, scale, by_source)
        if self._grouping.vaccinates:
            under = self.exact(self.with_vaccine, theta, strategy, scale, by_source=by_source)
            by_scenario = np.concatenate([without, under], axis=1)
        else:
            by_scenario = without.repeat(len(Infections._fields), axis=1)
        if self.simulated:
            in_large, _ = self.simulate_large(theta, strategy, scale)
            by_scenario += in_large
        shape = *self.people.shape, _SOURCES, len(theta)
        return Infections(*(totals.reshape(shape) for totals in by_scenario.swapaxes(0, 1)))

    def _baseline(self, theta: np.ndarray, scale: Scale, by_source: bool) -> np.ndarray:
        """`exact`, with no vaccination. The last few are kept."""
        key = theta.tobytes(), scale, by_source
        found = self._baselines.pop(key, None)
        if found is None:
            nobody = Strategy.none()
            found = self.exact(self.without_vaccine, theta, nobody, scale, by_source=by_source)
        self._baselines[key] = found
        if len(self._baselines) > _BASELINES:
            del self._baselines[next(iter(self._baselines))]
        return found

    def exact(
        self,
        layout: Layout,
        theta: np.ndarray,
        strategy: Strategy,
        scale: Scale,
        summary: Summary | None = None,
        by_source: bool = False,
    ) -> np.ndarray:
        """Infections[total, weighting, source, draw] in the households that are not simulated.

        The first weighting has everyone as the strategy leaves them. Under vaccination, a second
        gives each member's risk without their own dose. Unless `by_source`, inconclusive
        infections count among those of the community.
        """
        homes, unprotected, tally, to_totals = self.arrays(layout, strategy)
        if layout is self.without_vaccine:
            weightings = np.array([homes.weight])
        else:
            weightings = np.array([homes.weight, unprotected])

        def run(draws: np.ndarray) -> np.ndarray:
            hazards = self.hazards(draws, strategy, scale)
            each = len(weightings), _SOURCES, hazards.shape[1]
            subtotals = np.zeros((to_totals.shape[1], *each))
            self._kernels.tally_risks(
                homes,
                weightings,
                tally,
                hazards,
                self.variances(draws),
                subtotals,
                by_source=by_source,
                once=self._one_introduction,
            )
            totals = (to_totals @ subtotals.reshape(len(subtotals), prod(each))).reshape(-1, *each)
            return summary(totals, draws) if summary else self.mean_over_exposure(totals)

        threads = min(usable_cores(), ceil(len(theta) * self._exposures / self._kernels.FEW_DRAWS))
        batches_each = ceil(len(theta) / (self._draws_at_once * threads))
        batches = min(threads * batches_each, len(theta))
        if batches == 1:
            return run(theta)
        with ThreadPoolExecutor(threads) as pool:
            return np.concatenate(list(pool.map(run, np.array_split(theta, batches))), axis=-1)

    def arrays(self, layout: Layout, strategy: Strategy) -> Arrays:
        """A fixed point asks for the same ones many times, so each layout's last are kept."""
        key = strategy.coverage, strategy.takes
        kept_for, kept = self._arrays.get(layout, (None, None))
        if kept and kept_for == key:
            return kept
        chance_vaccinated = np.select(
            [layout.vaccination == VACCINATED, layout.vaccination == WITH_COVERAGE],
            [1.0, strategy.coverage],
        )
        chance_protected = np.where(layout.at_risk, chance_vaccinated * strategy.takes, 0.0)
        chance_of_option = np.where(layout.protected, chance_protected, 1 - chance_protected)
        homes = layout.homes._replace(
            weight=layout.homes.weight * chance_of_option,
            hazard=self._renumber[layout.homes.hazard],
        )
        people = layout.tally(strategy.coverage)
        tally = Tally(people.indptr.astype(np.int64), people.indices.astype(np.int64), people.data)
        unprotected = np.where(layout.protected, 0.0, layout.homes.weight)
        arrays = Arrays(homes, unprotected, tally, layout.to_totals(self.people.size))
        self._arrays[layout] = key, arrays
        return arrays

    def simulate_large(
        self,
        theta: np.ndarray,
        strategy: Strategy,
        scale: Scale = AS_FITTED,
        summary: Summary | None = None,
        rare: bool = False,
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Their infections[total, scenario, source, draw], and outcomes at the first few draws.

        `rare` says that the community hazards are too small ever to strike twice.
        """
        offer = Offer(
            one_only=self._grouping.one_only,
            coverage=float(strategy.coverage),
            takes=strategy.takes,
            one_introduction=self._one_introduction or rare,
            rare=rare,
        )
        outbreaks = self.large.outbreaks(len(theta) * self._exposures, self.people.ravel())
        batches = np.array_split(theta, ceil(len(theta) / self._draws_at_once))
        totals = []
        outcomes = []
        for batch, draws in enumerate(batches):
            hazards = self.hazards(draws, strategy, scale)
            infected, by_household = self.large.simulate(
                hazards, self.variances(draws), self._renumber, offer, outbreaks, batch
            )
            totals.append(
                summary(infected, draws) if summary else self.mean_over_exposure(infected)
            )
            outcomes.append(by_household)
        return np.concatenate(totals, axis=-1), outcomes[0]

    def outcomes(self, home: Home, hazards: np.ndarray, theta: np.ndarray) -> np.ndarray:
        """Chance[subset, draw] that just those are infected in one home, given its `hazards`."""
        chances = self._kernels.outcome_probabilities(home, hazards, self.variances(theta))
        return self.mean_over_exposure(chances)
