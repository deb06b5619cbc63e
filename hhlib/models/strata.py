"""Strata: the combinations of some columns' values, each with parameters of its own."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hhlib.data.columns import find_column, level_name
from hhlib.data.study import Study
from hhlib.models.formulas import LEVEL_LIMIT, check_seen
from hhlib.models.refusals import households_of, refusal
from hhlib.support import wording
from hhlib.support.cautions import Caution
from hhlib.support.errors import InputError


class Strata:
    """The combinations of some columns' values that occur in a study."""

    def __init__(self, people: pd.DataFrame, columns: list[str], use: str) -> None:
        self.columns = columns = [find_column(people, name, use) for name in columns]
        self.levels: list[tuple] = [()]
        if columns:
            found = people[columns].drop_duplicates().dropna().sort_values(columns)
            self.levels = list(found.itertuples(index=False, name=None))
        if not 0 < len(self.levels) <= LEVEL_LIMIT:
            raise InputError(
                f"{use}={columns!r} makes {len(self.levels)} strata; there must be from 1 to "
                f"{LEVEL_LIMIT}. Group the values into fewer classes."
            )

    def indicators(self, people: pd.DataFrame) -> np.ndarray:
        matrix = np.ones((len(people), len(self.levels)))
        for i, level in enumerate(self.levels):
            for column, value in zip(self.columns, level, strict=True):
                matrix[:, i] *= (people[column] == value).to_numpy(dtype=bool)
        if not matrix.any(axis=1).all():
            for i, column in enumerate(self.columns):
                check_seen(people[column], [level_name(level[i]) for level in self.levels])
            raise refusal(
                "People in",
                households_of(people, matrix.sum(axis=1) == 0),
                f" have values of {', '.join(map(repr, self.columns))} that occur together nowhere "
                "in the study. Fill in the missing values of those columns.",
            )
        return matrix

    def names(self, level: tuple) -> list[str]:
        return [level_name(value) for value in level]

    def words(self, level: tuple) -> list[str]:
        plain = {"size_class": "size", "subtype": ""}
        return [
            f"{plain.get(column, column.replace('_', ' '))} {name}".strip()
            for column, name in zip(self.columns, self.names(level), strict=True)
        ]


# Strata that seem to describe households, but differ within a few of them.


#: A model may be divided by these on purpose, however alike housemates are.
_PERSONAL = ("adult", "age", "age_group", "sex", "type", "vaccinated", "titre", "titre_level")
#: If housemates differ in more than this share of households, the column is about people.
_SLIPS = 0.1
_NAMED = 10


def differing_strata(study: Study, columns: Iterable[str]) -> list[Caution]:
    """A caution for each column in which housemates agree nearly always, but not always."""
    found = []
    for column in columns:
        if column in _PERSONAL:
            continue
        homes = study.people.groupby("household", sort=False)[column]
        homes = homes.agg(["count", "nunique", "first"]).query("count > 1")
        differing = homes.index[homes["nunique"] > 1]
        if not 0 < len(differing) <= max(1, _SLIPS * len(homes)):
            continue
        # A rare trait of people leaves most homes alike too, but seldom fills a whole one.
        whole = homes.loc[homes["nunique"] == 1, "first"].value_counts()
        if whole.iloc[1:].sum() < len(differing):
            continue
        text = (
            f"The column {column!r} seems to describe households, but differs between the members "
            f"of {_which(study, list(differing))}. Each member is put in the stratum of their own "
            "value. If those are slips, correct them and fit again."
        )
        found.append(Caution("strata differ", text, column))
    return found


def _which(study: Study, households: list[str]) -> str:
    if study.least_count:
        return f"{study.count(len(households))} households"
    names = [repr(name) for name in households[:_NAMED]]
    if len(households) > _NAMED:
        names.append(f"{len(households) - _NAMED:,} more")
    noun = "household" if len(households) == 1 else "households"
    return f"{noun} {wording.listed(names)}"
