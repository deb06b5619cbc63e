"""Strata: the combinations of some columns' values, each with parameters of its own."""

import numpy as np
import pandas as pd

from hhlib.data.columns import find_column, level_name
from hhlib.models.formulas import LEVEL_LIMIT, check_seen
from hhlib.models.refusals import households_of, refusal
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
