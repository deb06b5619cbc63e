"""Strata that seem to describe households, but differ within a few of them."""

from collections.abc import Iterable

from hhlib.data.study import Study
from hhlib.support import phrases
from hhlib.support.cautions import Caution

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
    return f"{noun} {phrases.listed(names)}"
