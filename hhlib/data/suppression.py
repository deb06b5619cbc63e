"""Takes out of a study whatever may not be handed on, so that nothing later can print it.

No sentence is searched for leaks. All that the reader wrote is dropped, and fixed words from this
file take its place. A value that few people have is made unknown.
"""

import re
from collections.abc import Iterable, Mapping

import pandas as pd

#: Columns that the likelihood needs whole. Tables give only counts and quartiles of them.
_STRUCTURAL = re.compile(
    r"household|infected|size|size_class|index_case|immune|type|age|onset|earliest_onset"
    r"|follow_up|titre|(titre|date)_\d+|hhlib_.+"
)
_SEE_CHECK = "The details may quote the file, and are withheld. `hhlib check` shows them."
_SUBJECTS = {
    "adult": "who is an adult",
    "age": "the ages",
    "design": "how households were enrolled",
    "end": "the end of follow-up",
    "household": "who lives with whom",
    "immune": "who was immune",
    "index": "who the index cases are",
    "infected": "who was infected",
    "join": "how the files were joined",
    "missing": "the codes for missing values",
    "onset": "the onsets",
    "person": "which rows are one person",
    "size": "the sizes of households",
    "start": "when follow-up began",
    "since": "when a covariate began to hold",
    "symptoms": "who had symptoms",
    "vaccinated": "who was vaccinated",
}
#: The openings of a reading that may be repeated. Any other is withheld.
_ROLES = frozenset(
    {
        *_SUBJECTS,
        "age in years",
        "covariate",
        "day by which a case was known",
        "day of each test",
        "empty",
        "first day of a covariate",
        "end of follow-up",
        "household size",
        "index case",
        "left out",
        "not used",
        "number of households",
        "number of index cases",
        "start of follow-up",
        "type",
    }
)
NOTES = f"There are notes on how the file was read. {_SEE_CHECK}"


def without_rare_values(people: pd.DataFrame, least: int) -> tuple[pd.DataFrame, list[str]]:
    """People in whom a value that under `least` share is unknown; and the columns so changed."""
    people = people.copy()
    changed = []
    for name in people.columns:
        column = people[name]
        is_measurement = pd.api.types.is_numeric_dtype(column) and column.nunique() > 2
        if is_measurement or _STRUCTURAL.fullmatch(name):
            continue
        counts = column.value_counts()
        rare = column.isin(counts.index[counts < least])
        if rare.any():
            people[name] = _blanked(column, rare)
            changed.append(name)
    return people, changed


def _blanked(column: pd.Series, rare: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.mask(rare).cat.remove_unused_categories()
    if pd.api.types.is_bool_dtype(column):
        return column.astype("boolean").mask(rare)
    return column.mask(rare)


def suspicions(options: Iterable[str]) -> dict[str, str]:
    """For each option that the reader had a suspicion about, that it had one."""
    found: dict[str, str] = {}
    for option in options:
        subject = _SUBJECTS.get(option.partition(" ")[0], "what one of its columns means")
        caution = f"Reading the file raised a doubt about {subject}. {_SEE_CHECK}"
        if caution not in found.values():
            found[option] = caution
    return found


def doubts(columns: Iterable[str]) -> dict[str, str]:
    return {column: f"Column {column!r} looks mistyped. {_SEE_CHECK}" for column in columns}


def readings(given: Mapping[str, str]) -> dict[str, str]:
    """Each column's role alone, without its values, codes or rows."""
    found = {}
    for column, reading in given.items():
        role = re.split(r"[:;,(]", reading)[0].strip()
        is_round = re.fullmatch(r"(titre in|date of) round \d+", role)
        found[column] = role if role in _ROLES or is_round else "withheld"
    return found
