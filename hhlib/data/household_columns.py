"""What a study's other columns seem to be, by their names and by who has which value.

A setting is a household's trial arm, strain, time or place. A column that could follow from
infection, such as symptoms, is never one to adjust for.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hhlib.data.columns import visible
from hhlib.data.study import Study

_SETTINGS = {
    "arm": "arm intervention allocation treatment randomisation randomization randomised "
    "randomized",
    "strain": "variant strain subtype lineage clade serotype genotype virus pathogen voc",
    "time": "epidemic season wave period year quarter month phase era cohort",
    "place": "country state province region county district city town area site centre center "
    "location setting community village neighbourhood neighborhood ward cluster clinic",
}
#: Words that may stand beside a setting's name without changing its meaning.
_QUALIFIERS = (
    "study|trial|household|hh|home|id|name|code|no|num|number|group|type|index|case|viral|virus|"
    "flu|influenza|covid|sars|cov|dominant|circulating|calendar|enrol+ment|recruitment|"
    "residence|of|concern|treatment|intervention|assigned|pandemic|epidemic|time|[0-9]+"
)
_AFTER_INFECTION = (
    r"sympt|sx|fever|cough|^ill|^sick|^ili$|^ari$|onset|sever|hospitali[sz]|admi[st]|^icu$|^died$|"
    r"death|outcome|test|pcr|swab|result|positive|negative|^ct$|^cq$|load|copies|infect|^case|"
    r"^sero|antibod|^ig[gma]$|^post|^conv|^final|rise|duration|recover|isolat|antiviral|treated|"
    r"secondary|diagnos|^dates?$|^days?$|^follow|^status$"
)
#: Columns with a role, or that the reader made from one.
_ROLES = r"household|size|size_class|age|adult|index_case|immune|simulated|(titre|date)_\d+"
#: Housemates may differ in this share of households, by a slip, in a column about households.
_SLIPS = 0.1


def _words(column: str) -> list[str]:
    return [word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+", column)]


def kind_of_setting(column: str) -> str | None:
    """Which of arm, strain, time and place a column's name says that it is."""
    plain = "".join(_words(column))
    for kind, names in _SETTINGS.items():
        usual = "|".join(names.split())
        if re.fullmatch(f"({_QUALIFIERS})*({usual})({_QUALIFIERS})*", plain):
            return kind
    return None


def setting_columns(
    study: Study, kinds: Sequence[str] = tuple(_SETTINGS), among: Sequence[str] | None = None
) -> list[str]:
    """The columns that are named as settings and in which housemates agree, arms first."""
    people = study.people
    named = {c: kind_of_setting(c) for c in (visible(people) if among is None else among)}
    if study.randomised in named and study.randomised != "vaccinated":
        named[study.randomised] = "arm"
    columns = [column for kind in kinds for column in named if named[column] == kind]
    return [c for c in columns if c not in study.doubts and describes_households(people, c)]


def describes_households(people: pd.DataFrame, column: str) -> bool:
    homes = people.groupby("household", sort=False)[column].agg(["count", "nunique"])
    return bool((homes["nunique"] > 1).sum() <= _SLIPS * (homes["count"] > 1).sum())


def filled_from_housemates(people: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """A setting is often typed once, as on the index case's row."""
    gaps = [column for column in columns if people[column].isna().any()]
    if not gaps:
        return people
    homes = people.groupby("household", sort=False)
    return people.assign(**{c: people[c].fillna(homes[c].transform("first")) for c in gaps})


def at_risk(study: Study) -> np.ndarray:
    """Who has a known status, and could have gone either way."""
    people = study.people
    counted = people["infected"].notna().to_numpy()
    for column in ("index_case", "immune"):
        if column in people:
            counted = counted & ~people[column].fillna(False).to_numpy(dtype=bool)
    return counted


def struck_households(study: Study, column: str) -> pd.DataFrame:
    """For each household: its `level` of a column, its people `at_risk`, and their `cases`."""
    people = study.people
    counted = at_risk(study)
    ill = counted & people["infected"].fillna(False).to_numpy(dtype=bool)
    rows = pd.DataFrame({"level": people[column], "at_risk": counted, "cases": ill})
    homes = rows.groupby(people["household"].to_numpy(), sort=False)
    homes = homes.agg({"level": "first", "at_risk": "sum", "cases": "sum"})
    return homes[homes["at_risk"] > 0]


def setting_follows_infection(study: Study, column: str) -> bool:
    """Whether only households with a case have a value, as with the strain in a cohort."""
    homes = struck_households(study, column)
    struck = homes["cases"] > int(bool(study.enrolled_by_case))
    return _only_cases_have_a_value(homes["level"], struck.to_numpy())


def _only_cases_have_a_value(values: pd.Series, ill: np.ndarray) -> bool:
    """Whether nearly all who escaped share one value, or a blank, and most cases do not."""
    if ill.sum() < 3 or (~ill).sum() < 3:
        return False
    codes = pd.factorize(values, use_na_sentinel=False)[0]
    usual = codes == np.bincount(codes[~ill]).argmax()
    return bool(usual[~ill].mean() >= 0.95 and usual[ill].mean() < 0.75)


def known_before_infection(study: Study) -> list[str]:
    """The further columns that neither their names nor their values tie to infection."""
    people = study.people
    counted = at_risk(study)
    ill = people["infected"].fillna(False).to_numpy(dtype=bool)[counted]
    found = []
    for column in visible(people):
        after = any(re.search(_AFTER_INFECTION, word) for word in _words(column))
        before = re.search(r"prior|previous|past|baseline|^pre|history", column.lower())
        if (after and not before) or re.fullmatch(_ROLES, column) or column in study.doubts:
            continue
        if kind_of_setting(column) and setting_follows_infection(study, column):
            continue
        if not _only_cases_have_a_value(people[column][counted], ill):
            found.append(column)
    return found
