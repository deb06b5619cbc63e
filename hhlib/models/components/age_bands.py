"""Susceptibility in bands of age, within children and within adults.

Each band is set against its own group's reference: the oldest children, or the youngest adults.
Its term is centred within that group, so the effect of `adult` stays that of the average adult
against the average child. Someone of unknown age counts as average, as does anyone in a
household of over `up_to_size`.
"""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.models.component import Component, Option
from hhlib.models.design import Design
from hhlib.models.hazards import LogHazards
from hhlib.models.patterns import flag
from hhlib.models.priors import Parameter, PriorChoices
from hhlib.support import wording
from hhlib.support.errors import InputError, as_list, check_number, check_whole

BAND = "hhlib age band"
_UNKNOWN = -1
_USUAL_CUTS = (5, 50, 60, 70)
_FEWEST = 10


def first_adult_age(people: pd.DataFrame) -> float:
    """Where age divides children from adults."""
    if "adult" not in people:
        return 18.0
    adults = people["age"][flag(people, "adult")].dropna()
    children = people["age"][~people["adult"].fillna(True).astype(bool)].dropna()
    if adults.empty:
        return np.inf
    if children.empty:
        return 0.0
    if children.max() >= adults.min() or children.max() < 18 <= adults.min():
        return 18.0
    return float(adults.min())


def usual_cuts(study: Study) -> list[float]:
    """Those of the usual cuts that leave enough people at risk in every band."""
    people = study.people
    if not study.has("age") or "age" in study.doubts or "age" in study.suspicions:
        return []
    at_risk = ~flag(people, "index_case") & ~flag(people, "immune") & people["infected"].notna()
    ages = people["age"][at_risk].dropna().to_numpy(dtype=float)
    boundary = first_adult_age(people)
    fewest = max(_FEWEST, study.least_count)
    cuts: list[float] = []
    for cut in _USUAL_CUTS:
        edges = np.array([0, boundary, *cuts, np.inf])
        below = ((ages >= edges[edges <= cut].max()) & (ages < cut)).sum()
        above = ((ages >= cut) & (ages < edges[edges > cut].min())).sum()
        if min(below, above) >= fewest:
            cuts.append(cut)
    return cuts


class AgeBands(Component):
    name = "age_bands"
    option = Option(
        name,
        list[float] | dict[str, Any] | None,
        None,
        doc="""
        age_bands : list of float or dict, optional
            Ages at which susceptibility may change, such as ``[5, 65]``, besides the change from
            child to adult. The effect of ``adult`` is then that of the average adult against the
            average child. With ``{"ages": [5, 65], "up_to_size": 11}``, members of larger
            households count as average, which keeps one with many cases quick.
        """,
    )
    default_priors: ClassVar = {name: "normal(0, 1)"}
    dropped = "No bands of age"

    def __init__(self, setting: list[float] | dict[str, Any], study: Study) -> None:
        super().__init__(setting, study)
        if not study.has("age"):
            raise InputError(
                "age_bands needs ages in years. Name their column with the age option."
            )
        if "age" in study.doubts:
            raise InputError(study.doubts["age"])
        boundary = first_adult_age(study.people)
        if not isinstance(setting, dict):
            setting = {"ages": setting, "up_to_size": np.inf}
        self._up_to_size = setting["up_to_size"]
        self._edges = np.unique([0.0, *setting["ages"], boundary, np.inf])
        bands = self._bands(study.people)
        self._people = np.bincount(bands[bands != _UNKNOWN], minlength=len(self._edges) - 1)
        occupied = np.flatnonzero(self._people)
        is_adult = self._edges[occupied] >= boundary
        #: The children's bands and the adults', each with its reference first.
        self._groups = [occupied[~is_adult][::-1], occupied[is_adult]]

    @classmethod
    def checked(cls, given: Any) -> list[float] | dict[str, Any] | None:
        if not given:
            return None
        if not isinstance(given, Mapping):
            return cls._checked_ages(given)
        if given.keys() != {"ages", "up_to_size"}:
            raise InputError("age_bands takes a list of ages, or both 'ages' and 'up_to_size'.")
        size = check_whole(given["up_to_size"], "up_to_size in age_bands", 1)
        return {"ages": cls._checked_ages(given["ages"]), "up_to_size": size}

    @staticmethod
    def _checked_ages(given: Any) -> list[float]:
        return sorted({check_number(age, "Each of age_bands", 0, 120) for age in as_list(given)})

    def _bands(self, people: pd.DataFrame) -> np.ndarray:
        if "age" not in people:
            return np.full(len(people), _UNKNOWN)
        ages = people["age"].to_numpy(dtype=float, na_value=np.nan)
        is_average = np.isnan(ages) | (people["size"].to_numpy() > self._up_to_size)
        return np.where(is_average, _UNKNOWN, np.digitize(ages, self._edges) - 1)

    def _words(self, band: int) -> str:
        low, high = self._edges[band : band + 2]
        if high == np.inf:
            return f"{low:g}+"
        return f"{low:g}-{high - 1:g}" if high % 1 == 0 else f"{low:g}-{high:g}"

    def _contrasts(self) -> Iterator[tuple[str, int, np.ndarray]]:
        """Each parameter's name and band, and all the bands of its group."""
        for group in self._groups:
            for band in sorted(group[1:]):
                yield f"susceptibility[age {self._words(band)}]", band, group

    def parameters(self, priors: PriorChoices) -> list[Parameter]:
        found = []
        for name, band, group in self._contrasts():
            words = f"age {self._words(band)} against {self._words(group[0])}"
            prior = priors.pick(name, self.name)
            found.append(Parameter(name, "Relative susceptibility", "effect", prior, words))
        return found

    def derive(self, people: pd.DataFrame) -> dict[str, np.ndarray]:
        return {BAND: self._bands(people)}

    def adjust(self, logs: LogHazards) -> None:
        bands = logs.of_receiver(BAND)
        for name, band, group in self._contrasts():
            share = self._people[band] / self._people[group].sum()
            logs.terms[name] = (bands == band) - share * np.isin(bands, group)

    def check(self, design: Design) -> None:
        if any(self.study.is_small(self._people[g]).any() for g in self._groups if len(g) > 1):
            raise InputError(
                f"A band of age has fewer than {self.study.least_count} people, which suppression "
                "does not allow. Give fewer age_bands."
            )

    def model_sentences(self) -> list[str]:
        bands = [self._words(int(band)) for band in np.flatnonzero(self._people)]
        sentence = f"Susceptibility also differed between the ages {wording.listed(bands)}"
        if self._up_to_size < np.inf:
            sentence += f", in households of up to {self._up_to_size} members"
        return [f"{sentence}."]
