"""Imperfect tests and under-reporting."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Annotated, Any

import pandas as pd
from annotated_types import Interval

from hhlib.data import cells
from hhlib.data.columns import Labels, find_column, level_name
from hhlib.data.study import TESTS, Study
from hhlib.models.component import Component, Option
from hhlib.models.design import BaseModel, Design, outcome_of
from hhlib.support.errors import InputError, suggest

Accuracy = float | Mapping[Any, float]


@dataclass(frozen=True)
class Detection:
    """How well infection is observed, for a model's `detection`.

    Both chances are taken as known, and must add up to more than 1. The fit's risks are then of
    true infection.

    Parameters
    ----------
    sensitivity : float or dict
        The chance, from 0 to 1, that an infected member is found. With repeated tests, it is the
        chance that any of them finds the infection.
    specificity : float or dict
        The chance, from 0 to 1, that one test of an uninfected member is negative. With repeated
        tests, each may be false, independently.
    by : str, optional
        A column. Either chance may then map each of its values to a number.

    Examples
    --------
    >>> test = hhlib.Detection(sensitivity={True: 0.8, False: 0.95}, by="adult")
    >>> hhlib.Model("adult", detection=test).check(study)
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
            for value in _chances(given):
                if not isinstance(value, int | float) or not 0 < value <= 1:
                    raise InputError(f"A {name} must be above 0 and at most 1, not {value!r}.")

    @classmethod
    def of(cls, given: "Detection | Mapping[str, Any] | None") -> "Detection | None":
        if given is None or isinstance(given, Detection):
            return given
        valid = ["sensitivity", "specificity", "by"]
        keys = list(given) if isinstance(given, Mapping) else [given]
        for key in keys:
            if key not in valid:
                raise InputError(f"detection has no setting {key!r}. {suggest(key, valid)}")
        return cls(**given)

    def settings(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def false_positives(self) -> bool:
        return min(_chances(self.specificity)) < 1

    def groups(self, people: pd.DataFrame) -> pd.Series:
        return people[find_column(people, self.by or "", "detection")]

    def check(self, people: pd.DataFrame) -> None:
        groups = self.groups(people).dropna().unique() if self.by else [None]
        for group in groups:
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
        if level_name(group) in given:
            return given[level_name(group)]
        for key, value in given.items():
            # A key may be written true where the column's value shows as yes.
            if _meaning(key) is not None and _meaning(key) == _meaning(level_name(group)):
                return value
        raise InputError(
            f"detection gives no {name} for {level_name(group)!r} in column {self.by!r}. "
            f"It has {', '.join(map(repr, given))}; add that group."
        )


def _chances(given: Accuracy) -> list[float]:
    return list(given.values()) if isinstance(given, Mapping) else [given]


def _meaning(text: str) -> bool | str | None:
    return cells.status(text) if cells.reads(cells.status, text) else text.casefold()


_ACCURACY = Annotated[float, Interval(ge=0, le=1)]
_BY_GROUP = _ACCURACY | dict[str | int, _ACCURACY]


class ImperfectTests(Component):
    """Each true outcome of a household is weighted by the chance of what was recorded."""

    name = "detection"
    option = Option(
        name,
        None,
        doc="""
        detection : Detection, optional
            Where tests are imperfect or infections are under-reported.
        """,
        parts=(
            Option("sensitivity", _BY_GROUP, 1.0, "of the test, from 0 to 1", "number"),
            Option("specificity", _BY_GROUP, 1.0, "of the test, from 0 to 1", "number"),
            Option("by", str | None),
        ),
    )
    in_contact_models = True
    setting: Detection

    @classmethod
    def checked(cls, given: Any) -> Detection | None:
        return Detection.of(given)

    def check(self, design: Design) -> None:
        self.setting.check(self.study.people)
        if design.one_introduction and self.setting.false_positives:
            raise InputError(
                "With no community hazard, false positives would explain every enrolment. Set "
                "specificity to 1, or let the community hazard be estimated."
            )

    def design_sentences(self, design: Design, labels: Labels = None) -> list[str]:
        said = ["The sensitivity and specificity of the test were allowed for, as known values."]
        if self.setting.false_positives and TESTS in self.study.people.columns:
            said.append("The specificity applied to each of a person's tests, independently.")
        return said

    @classmethod
    def assumptions(cls, study: Study, model: BaseModel) -> dict[str, dict[str, Any]]:
        # Missed infections make everyone a possible case, which large households cannot afford.
        if model.detection or study.people["size"].max() > 12:
            return {}
        if outcome_of(model.components(study)).dated:
            return {}
        return {"One infection in ten is missed": {cls.name: {"sensitivity": 0.9}}}
