"""The pressure that a population's cases put on the community.

A cell is one mixing group in one epidemic. Its pressure is its expected cases, each weighted by
how much they shed. Arrays of cells are [draw, epidemic, group].
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from hhlib.data.columns import level_name
from hhlib.data.study import Study
from hhlib.models.design import Design
from hhlib.models.patterns import Patterns
from hhlib.models.profiles import Options, Profile
from hhlib.vaccination.campaign import Campaign
from hhlib.vaccination.groups import GROUPS, Grouping, Shape, Tags
from hhlib.vaccination.strategy import Strategy

#: A factor on the community hazard so small that infections are in proportion to it.
RARE = 1e-30
_OFFERED = GROUPS.index("offered")
_EVERYONE = GROUPS.index("everyone")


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

    def __init__(self, setting: Setting, shape: Shape, by: str | None) -> None:
        super().__init__(setting.study, setting.design, shape, by)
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

    def __init__(self, setting: Setting, shape: Shape, by: str | None = None) -> None:
        self.setting = setting
        self.mixing = Mixing(setting, shape, by)
        super().__init__(setting.study, setting.design, shape, self.mixing, setting.weights)
        self.place, self.cell = np.array([level[:2] for level in self.levels]).T
        table = self.grouped.profiles.table(self.mixing.examples)
        self._examples = pd.concat(
            [table, table.assign(vaccinated=True) if shape.estimated else table]
        )
        self._as_sources = pd.concat(
            [table, table.assign(vaccinated=True) if shape.estimated_onward else table]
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
        return self.by_draw(totals.sum(axis=2) * exposures.ravel())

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
        fold = self.exposed if weighted else lambda totals, _: self.by_draw(totals.sum(axis=2))
        layout = self.under if self.mixing.vaccinates else self.without
        cases = self.exactly(layout, draws, strategy, scale, fold)
        if self.simulated:
            rare = bool(factors.max() < 1e-15)
            cases = cases + self.simulate_large(draws, strategy, scale, fold, rare)[0][:, 1:]
        return cases.reshape(*self.people.shape, -1, len(theta))

    def shed(
        self, theta: np.ndarray, factors: np.ndarray, strategy: Strategy, scale: tuple
    ) -> np.ndarray:
        """Pressure[level, draw]."""
        cases = self.cases(theta, factors, strategy, scale)
        plain, dosed = self.shedding(theta, strategy)
        # Those who refuse have the risk that anyone offered it has without their own dose.
        vaccinated = cases[:, _OFFERED, 0] - (1 - strategy.coverage) * cases[:, _OFFERED, -1]
        return plain * cases[:, _EVERYONE, 0] + (dosed - plain) * vaccinated

    def by_cell(self, levels: np.ndarray) -> np.ndarray:
        """From [level, draw] to [draw, epidemic, group]."""
        shape = len(self.setting.epidemics), self.setting.groups
        return (levels.T @ np.eye(shape[0] * shape[1])[self.cell]).reshape(-1, *shape)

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
