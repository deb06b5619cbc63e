"""A study's households laid out for one kind of strategy, ready for any efficacy and coverage."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from math import comb, prod
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from hhlib.compute import bulk_allocation, usable_cores
from hhlib.data.study import Study
from hhlib.errors import InputError
from hhlib.finalsize.lattice import tally_sources
from hhlib.finalsize.members import MemberType, check_work, edge_chances, pack_homes
from hhlib.models.columns import find_column
from hhlib.models.design import Design
from hhlib.models.formulas import LEVEL_LIMIT
from hhlib.models.hazards import distinct_rows, hazards_by_draw
from hhlib.models.roster import INDEX, UNKNOWN, Roster, flag
from hhlib.vaccination.rules import Rule
from hhlib.vaccination.strategy import Strategy

GROUPS = ("child contacts", "adult contacts", "offered", "not offered", "everyone")
_CHILD, _ADULT, _OFFERED, _NOT_OFFERED, _EVERYONE = range(5)
# A member is unvaccinated, vaccinated, or vaccinated with the chance that coverage gives.
_PLAIN, _DOSED, _MAYBE = range(3)
_IS_ADULT, _IS_OFFERED, _LEVEL = "hhlib adult", "hhlib offered", "hhlib level"


class Shape(NamedTuple):
    """What the layout depends on. With `who` "observed", vaccination stays as in the study."""

    who: str
    rule: str | None = None
    estimated: bool = False
    #: Whether vaccination changes infectiousness, so that uptake must be enumerated.
    enumerated: bool = False
    partial: bool = False

    @classmethod
    def of(cls, strategy: Strategy, design: Design) -> "Shape":
        estimated = strategy.efficacy is None
        fitted = estimated and "vaccinated" in design.source_columns
        enumerated = fitted or strategy.infectiousness_efficacy > 0
        partial = enumerated and strategy.coverage < 1
        return cls(strategy.who, strategy.rule, estimated, enumerated, partial)


class Layout:
    """Distinct households, and how much each member type counts in each total."""

    def __init__(self) -> None:
        self._first: dict[tuple, int] = {}
        self._kinds: list[tuple[MemberType, int]] = []
        self._entries: dict[tuple[int, int, int, int], float] = defaultdict(float)
        self._weights: dict[tuple[int, int, int], float] = defaultdict(float)

    def add(
        self,
        members: Sequence[tuple[MemberType, int]],
        totals: Sequence[Sequence[int]],
        weight: float,
        name: str,
        uptake: tuple[int, int] = (0, 0),
    ) -> None:
        """`uptake` is how many took and refused the vaccine, where that is enumerated."""
        key = tuple(sorted(Counter(members).items()))
        if key not in self._first:
            check_work([count for _, count in key], name)
            self._first[key] = len(self._kinds)
            self._kinds += [kind for kind, _ in key]
        self._weights[self._first[key], *uptake] += weight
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
        self._places = np.array(list(self._entries), dtype=np.int64).reshape(-1, 4).T
        self._amounts = np.array(list(self._entries.values()))

    def weights(self, coverage: float) -> np.ndarray:
        """How many of the study's households each home stands for."""
        first, took, refused = np.array(list(self._weights)).T
        amounts = (
            np.array(list(self._weights.values())) * coverage**took * (1 - coverage) ** refused
        )
        return np.bincount(self.homes.first_type.searchsorted(first), amounts)

    def tally(self, totals: int, coverage: float) -> sparse.csr_array:
        row, total, took, refused = self._places
        amounts = self._amounts * coverage**took * (1 - coverage) ** refused
        return sparse.csr_array((amounts, (row, total)), (len(self._kinds), totals))


class Campaign:
    """Expected infections in each group, at each level of the column `by`."""

    @bulk_allocation()
    def __init__(self, study: Study, design: Design, shape: Shape, by: str | None) -> None:
        self.shape = shape
        people, extra = study.people, extra_columns(study, design, shape, by)
        self.levels = list(pd.factorize(extra[_LEVEL], sort=True)[1]) if by else [None]
        self._level_of = {level: i for i, level in enumerate(self.levels)}
        if shape.who != "observed" and "vaccinated" in people.columns:
            people = people.assign(vaccinated=False)
        status = np.where(flag(people, "index_case"), INDEX, UNKNOWN)
        self.roster = Roster(design, people, status, extra)
        self._extra = set(extra)
        self.without, self.under = Layout(), Layout()
        #: The people in each level and group, and those offered a dose in each level.
        self.people = np.zeros((len(self.levels), len(GROUPS)))
        self.offers = np.zeros(len(self.levels))
        for pattern in self.roster.patterns:
            for chance, members in self.roster.variants(pattern):
                weight = chance * len(pattern.households)
                self._add(members, pattern.statuses, weight, pattern.name)
        self.without.pack(self.roster)
        self.under.pack(self.roster)
        self._number_hazards()
        self._baseline: tuple[tuple, np.ndarray] | None = None

    def _add(self, members: Sequence, statuses: Sequence[int], weight: float, name: str) -> None:
        roster, shape = self.roster, self.shape
        adult, offered, level = (
            [roster.value(m, column) if column in self._extra else None for m in members]
            for column in (_IS_ADULT, _IS_OFFERED, _LEVEL)
        )
        eligible = [k for k, is_offered in enumerate(offered) if is_offered]
        choices = [[k] for k in eligible] if shape.who == "one_child" and eligible else [eligible]
        plain = [
            (roster.member_type(*pair), _PLAIN) for pair in zip(members, statuses, strict=True)
        ]
        share, flat = weight / len(choices), self.people.ravel()
        for chosen in choices:
            totals = []
            for k, status in enumerate(statuses):
                groups = [_EVERYONE, _OFFERED if k in chosen else _NOT_OFFERED]
                if adult[k] is not None and not (shape.who == "one_child" and k in chosen):
                    groups.append(_ADULT if adult[k] else _CHILD)
                first = self._level_of[level[k]] * len(GROUPS)
                totals.append([first + group for group in groups if status != INDEX])
                self.offers[self._level_of[level[k]]] += share * (k in chosen)
                for total in totals[-1]:
                    flat[total] += share
            self.without.add(plain, totals, share, name)
            if _IS_OFFERED not in self._extra:
                continue
            for ways, dosed, uptake in self._uptakes(chosen, plain, totals):
                kinds = list(plain)
                for k in dosed:
                    kind = roster.member_type(
                        members[k], statuses[k], (0, 1), int(shape.enumerated)
                    )
                    kinds[k] = (kind, _DOSED if shape.enumerated else _MAYBE)
                self.under.add(kinds, totals, share * ways, name, uptake)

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
        """Hazard[number, draw]; `scale` multiplies those of the community and the household."""
        slot, protected, weakened, at_home = self._hazards.T
        left = 1 - (strategy.efficacy or 0.0) if strategy.protection == "leaky" else 0.0
        factor = left**protected * (1 - strategy.infectiousness_efficacy) ** weakened
        factor = factor * np.where(at_home, scale[1], scale[0])
        factor[:2] = 1
        return hazards_by_draw(self.mapping, np.ascontiguousarray(theta))[slot] * factor[:, None]

    def arrays(self, layout: Layout, strategy: Strategy) -> tuple:
        """The households, each option's weight without its own vaccine, and the tally."""
        takes = 1.0 if strategy.protection == "leaky" else strategy.efficacy or 0.0
        chance = np.array([0, takes, takes * strategy.coverage])[layout.dose]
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
        if _IS_OFFERED not in self._extra:
            return known[1].repeat(3, axis=0)
        return np.concatenate([known[1], self._expected(self.under, theta, strategy, scale)])

    def _expected(
        self, layout: Layout, theta: np.ndarray, strategy: Strategy, scale: tuple
    ) -> np.ndarray:
        homes, unprotected, tally = self.arrays(layout, strategy)
        probes = np.array([homes.weight, unprotected][: 1 if layout is self.without else 2])

        def run(part: np.ndarray) -> np.ndarray:
            chances = edge_chances(self.hazards(part, strategy, scale))
            return tally_sources(homes, probes, tally, self.people.size, *chances)

        cores = min(usable_cores(), -(-len(theta) // 32))
        lanes = min(256, max(8, 4_000_000 // len(self._hazards)))
        parts = np.array_split(theta, cores * -(-len(theta) // (lanes * cores)))
        with ThreadPoolExecutor(cores) as pool:
            totals = np.concatenate(list(pool.map(run, parts)), axis=-1)
        return np.moveaxis(totals.reshape(*self.people.shape, len(probes), 3, -1), 2, 0)


def extra_columns(
    study: Study, design: Design, shape: Shape, by: str | None
) -> dict[str, pd.Series]:
    people, extra = study.people, {}
    if "adult" in people.columns and people["adult"].notna().any():
        extra[_IS_ADULT] = people["adult"].astype("boolean")
    if shape.rule is not None:
        extra[_IS_OFFERED] = Rule(shape.rule).select(people)
    elif shape.who in ("one_child", "all_children"):
        if _IS_ADULT not in extra:
            raise InputError(
                "The study does not say who is a child. Give read_study a column for age or "
                "adult, or choose whom to vaccinate with Strategy.group."
            )
        extra[_IS_OFFERED] = ~extra[_IS_ADULT]
    if _IS_OFFERED in extra and not extra[_IS_OFFERED].any():
        who = "is a child" if shape.rule is None else f"meets the rule {shape.rule!r}"
        raise InputError(f"Nobody in the study {who}, so nobody would be vaccinated.")
    if shape.estimated and "vaccinated" not in design.columns(people).columns:
        raise InputError(
            "The model has no term 'vaccinated' from which to estimate efficacy. Assume one, as "
            "in Strategy.all_children(efficacy=0.7)."
        )
    if by:
        extra[_LEVEL] = people[find_column(people, by, "by")]
        if extra[_LEVEL].nunique() > LEVEL_LIMIT:
            raise InputError(f"by={by!r} has over {LEVEL_LIMIT} values. Group them first.")
    return extra
