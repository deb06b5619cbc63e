"""Imperfect tests and under-reporting."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from hhlib.data.columns import find_column, level_name
from hhlib.data.reading import cells
from hhlib.support.errors import InputError, suggest

Accuracy = float | Mapping[Any, float]


@dataclass(frozen=True)
class Detection:
    """How well infection is observed.

    Parameters
    ----------
    sensitivity
        The chance that an infected member is recorded as infected.
    specificity
        The chance that an uninfected member is recorded as uninfected.
    by
        A column. Either chance may then map each of its values to a number.
    """

    sensitivity: Accuracy = 1.0
    specificity: Accuracy = 1.0
    by: str | None = None

    def __post_init__(self) -> None:
        for name in ("sensitivity", "specificity"):
            given = getattr(self, name)
            if isinstance(given, Mapping):
                if self.by is None:
                    raise InputError(f"A {name} for each group needs by=, the column of groups.")
                object.__setattr__(self, name, {level_name(k): v for k, v in given.items()})
            for value in given.values() if isinstance(given, Mapping) else [given]:
                if not isinstance(value, int | float) or not 0 < value <= 1:
                    raise InputError(f"A {name} must be above 0 and at most 1, not {value!r}.")

    @classmethod
    def of(cls, given: "Detection | Mapping[str, Any] | None") -> "Detection | None":
        if given is None or isinstance(given, Detection):
            return given
        valid = ["sensitivity", "specificity", "by"]
        for key in given if isinstance(given, Mapping) else [given]:
            if key not in valid:
                raise InputError(f"detection has no setting {key!r}. {suggest(key, valid)}")
        return cls(**given)

    def settings(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def false_positives(self) -> bool:
        given = self.specificity
        return min(given.values() if isinstance(given, Mapping) else [given]) < 1

    def groups(self, people: pd.DataFrame) -> pd.Series:
        return people[find_column(people, self.by or "", "detection")]

    def check(self, people: pd.DataFrame) -> None:
        for group in self.groups(people).dropna().unique() if self.by else [None]:
            if sum(self.accuracy(group)) <= 1:
                raise InputError(
                    "Sensitivity and specificity must add up to more than 1, or the test is no "
                    "better than chance."
                )

    def accuracy(self, group: object) -> tuple[float, float]:
        """The sensitivity and specificity in one group."""
        return self._look_up("sensitivity", group), self._look_up("specificity", group)

    def _look_up(self, name: str, group: object) -> float:
        given = getattr(self, name)
        if not isinstance(given, Mapping):
            return given
        for key, value in given.items() if level_name(group) not in given else ():
            # A key may be written true where the column's value shows as yes.
            names = [key, level_name(group)]
            statuses = [
                cells.status(text) if cells.reads(cells.status, text) else text.casefold()
                for text in names
            ]
            if statuses[0] == statuses[1] and statuses[0] is not None:
                return value
        if level_name(group) not in given:
            raise InputError(
                f"detection gives no {name} for {level_name(group)!r} in column {self.by!r}. "
                f"It has {', '.join(map(repr, given))}; add that group."
            )
        return given[level_name(group)]
