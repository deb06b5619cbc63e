"""The households that stand for a population, and the pressure of their cases on the community.

A cell is one mixing group in one epidemic. Its pressure is its expected cases, each weighted by
how much they shed. Arrays of cells are [draw, epidemic, group].
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from hhlib.data.columns import find_column, level_name
from hhlib.data.study import Study
from hhlib.models.design import Design
from hhlib.models.patterns import Options, Patterns, Profile
from hhlib.support import wording
from hhlib.support.errors import InputError, check_number
from hhlib.vaccination.campaign import Campaign
from hhlib.vaccination.groups import EVERYONE, OFFERED, Grouping, Scheme, Tags
from hhlib.vaccination.strategy import Strategy

Weights = Mapping[int | str, float] | str | None
UNWEIGHTED = (
    "No household weights were given, so herd effects are for a population of households like the "
    "study's. A study of families with children is not a town: give weights, such as a census's "
    "shares of households by size."
)


def needs_attack_rate(study: Study, design: Design) -> bool:
    """Whether a fit says nothing reliable about the community probability of infection."""
    return study.through_cases or design.closed


def at_large(households: Study, study: Study) -> Study:
    """The households with nobody singled out as a case, and followed as long as `study`'s."""
    people = households.people.drop(columns="index_case", errors="ignore")
    if study.timed:
        people = people.assign(onset=np.nan)
        if study.through_cases or not households.timed:
            people["follow_up"] = int(study.people["follow_up"].median())
    return replace(households, people=people, enrolled_by_case=False, timed=study.timed)


def household_weights(study: Study, weights: Weights) -> np.ndarray:
    """One for each household, in order."""
    people = study.people
    if weights is None:
        return np.ones(study.households)
    if isinstance(weights, str):
        column = people[find_column(people, weights, "weights")]
        values = pd.to_numeric(column, errors="coerce").astype(float)
        homes = values.groupby(people["household"].to_numpy(), sort=False)
        found = homes.first()
        wrong = found.index[(homes.nunique() != 1) | ~np.isfinite(found) | (found < 0)].tolist()
        if wrong:
            home = wrong[0]
            raise InputError(
                f"Household {home!r} needs one weight in column {weights!r}: a number, zero or "
                "more."
            )
        result = found.to_numpy()
    elif isinstance(weights, Mapping | pd.Series):
        result = _by_size(people.drop_duplicates("household")["size"].to_numpy(), dict(weights))
    else:
        raise InputError(
            "weights must be shares of households by size, such as {1: 0.3, 2: 0.4, '3+': 0.3}, "
            "or the name of a column."
        )
    if not result.any():
        raise InputError("weights needs some households with a weight above zero.")
    return result / result.mean()


def _by_size(sizes: np.ndarray, shares: dict) -> np.ndarray:
    weights = np.zeros(len(sizes))
    covered = np.zeros(len(sizes), dtype=int)
    for key, share in shares.items():
        if not (match := re.fullmatch(r"(\d+)(\+?)", str(key).strip())):
            raise InputError(f"weights has the size {key!r}. Write a size as 3, or as '5+'.")
        these = sizes >= int(match[1]) if match[2] else sizes == int(match[1])
        if check_number(share, f"The weight of size {key}") and not these.any():
            raise InputError(
                f"weights gives a share to households of size {key}, but the study has none, and "
                "so cannot say who lives in them. Leave that size out, or give `households`: a "
                "study whose households stand for the population, such as a census sample."
            )
        weights[these] = share / max(these.sum(), 1)
        covered += these
    if len(wrong := np.unique(sizes[covered != 1])):
        raise InputError(
            f"weights must give one share for each size in the study, and does not for "
            f"{wording.listed(wrong)}. A share of 0 leaves a size out, and '5+' is five or more."
        )
    return weights


def epidemic_columns(study: Study, columns: list[str]) -> list[str]:
    """Those that divide households. Housemates are in one epidemic, whatever their hazards."""
    homes = study.people.groupby("household", observed=True)
    return [column for column in columns if homes[column].nunique().max() <= 1]


#: A factor on the community hazard so small that infections are in proportion to it.
RARE = 1e-30


@dataclass(frozen=True)
class Setting:
    """What every layout of one population shares."""

    study: Study
    design: Design
    weights: np.ndarray
    #: The columns that tell epidemics apart, and each epidemic's values.
    columns: list[str]
    epidemics: list[tuple]
    #: 2 if children and adults mix assortatively, and otherwise 1.
    groups: int

    @property
    def names(self) -> list[str]:
        return [", ".join(map(level_name, values)) for values in self.epidemics]


class Mixing(Grouping):
    """Divides each level of `by` further: by cell, and by how much a case sheds."""

    def __init__(self, setting: Setting, scheme: Scheme, by: str | None) -> None:
        super().__init__(setting.study, setting.design, scheme, by)
        self._setting = setting
        self.by_levels = self.levels
        self.known = [*setting.columns, *setting.design.shedding_columns]
        #: Each level's place in `by_levels`, its cell, and the values that set its shedding.
        self.levels = []
        #: Someone at each level.
        self.examples: list[Profile] = []
        self._numbers: dict[tuple, int] = {}
        self._finer: dict[Options, Tags] = {}

    def survey(self, grouped: Patterns) -> None:
        for pattern in grouped.patterns:
            for _, members in grouped.profiles.parts(pattern.profiles):
                for parts in members:
                    for _, options in parts:
                        self.tags(grouped, options)

    def tags(self, grouped: Patterns, member: Options) -> Tags:
        if member not in self._finer:
            setting = self._setting
            tags = super().tags(grouped, member)
            values = tuple(grouped.value(member, column) for column in self.known)
            epidemic = setting.epidemics.index(values[: len(setting.columns)])
            cell = epidemic * setting.groups + (setting.groups > 1 and bool(tags.adult))
            if (key := (tags.level, cell, values)) not in self._numbers:
                self._numbers[key] = len(self.levels)
                self.levels.append(key)
                self.examples.append(member[0][1])
            self._finer[member] = tags._replace(level=self._numbers[key], cell=cell)
        return self._finer[member]


class Community(Campaign):
    """A campaign in a population. Each draw comes with a factor for each cell."""

    def __init__(self, setting: Setting, scheme: Scheme, by: str | None = None) -> None:
        self.setting = setting
        self.mixing = Mixing(setting, scheme, by)
        super().__init__(setting.study, setting.design, scheme, self.mixing, setting.weights)
        self.place, self.cell = np.array([level[:2] for level in self.levels]).T
        table = self.grouped.profiles.table(self.mixing.examples)
        self._examples = pd.concat(
            [table, table.assign(vaccinated=True) if scheme.efficacy_from_fit else table]
        )
        self._as_sources = pd.concat(
            [table, table.assign(vaccinated=True) if scheme.onward_efficacy_from_fit else table]
        )

    def shedding(self, theta: np.ndarray, strategy: Strategy) -> np.ndarray:
        """Shedding[dosed, level, draw]."""
        shed: np.ndarray = np.ones((len(self._examples), len(theta)))
        if self.design.shedding_columns:
            shed = self.design.shedding(self._examples, theta, self._as_sources)
        shed = shed.reshape(2, -1, len(theta))
        left_onward = 1 - (strategy.infectiousness_efficacy or 0.0)
        return shed * np.array([1, left_onward])[:, None, None]

    def exposed(self, totals: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Sum over sources. A household that meets more infection outside also spreads more."""
        exposures = self.design.exposures(draws[:, : len(self.design.parameters)])
        return self.mean_over_exposure(totals.sum(axis=2) * exposures.ravel())

    def _unweighted(self, totals: np.ndarray, draws: np.ndarray) -> np.ndarray:
        return self.mean_over_exposure(totals.sum(axis=2))

    def cases(
        self,
        theta: np.ndarray,
        factors: np.ndarray,
        strategy: Strategy,
        scale: tuple,
        weighted: bool = True,
    ) -> np.ndarray:
        """Cases[level, group, with their own dose or not, draw], `weighted` by shared exposure."""
        draws = with_factors(theta, factors)
        summary = self.exposed if weighted else self._unweighted
        layout = self.with_vaccine if self.mixing.vaccinates else self.without_vaccine
        cases = self.exact(layout, draws, strategy, scale, summary)
        if self.simulated:
            rare = bool(factors.max() < 1e-15)
            by_scenario, _ = self.simulate_large(draws, strategy, scale, summary, rare)
            # The first scenario is that with no vaccination.
            cases = cases + by_scenario[:, 1:]
        return cases.reshape(*self.people.shape, -1, len(theta))

    def shed(
        self, theta: np.ndarray, factors: np.ndarray, strategy: Strategy, scale: tuple
    ) -> np.ndarray:
        """Pressure[level, draw]."""
        cases = self.cases(theta, factors, strategy, scale)
        actual, without_own_dose = cases[:, :, 0], cases[:, :, -1]
        plain, dosed = self.shedding(theta, strategy)
        # Those who refuse have the risk that anyone offered it has without their own dose.
        vaccinated = actual[:, OFFERED] - (1 - strategy.coverage) * without_own_dose[:, OFFERED]
        return plain * actual[:, EVERYONE] + (dosed - plain) * vaccinated

    def by_cell(self, levels: np.ndarray) -> np.ndarray:
        """From [level, draw] to [draw, epidemic, group]."""
        epidemics, groups = len(self.setting.epidemics), self.setting.groups
        return (levels.T @ np.eye(epidemics * groups)[self.cell]).reshape(-1, epidemics, groups)

    def pressure(
        self, theta: np.ndarray, factors: np.ndarray, strategy: Strategy, scale: tuple
    ) -> np.ndarray:
        return self.by_cell(self.shed(theta, factors, strategy, scale))

    def offspring(
        self, theta: np.ndarray, factors: np.ndarray, strategy: Strategy, scale: tuple
    ) -> np.ndarray:
        """B[draw, epidemic, group, group that brings it home]: pressure from single entries."""
        respond = partial(self.pressure, theta, strategy=strategy, scale=scale)
        alone = np.eye(self.setting.groups)
        return np.stack([respond(RARE * factors * group) / RARE for group in alone], axis=-1)


def with_factors(theta: np.ndarray, factors: np.ndarray) -> np.ndarray:
    return np.hstack([theta, factors.reshape(len(theta), -1)])
