"""Takes out of a study whatever may not be handed on, so that nothing later can print it.

No sentence is searched for leaks. What the reader wrote is dropped, unless it vouches for it, and
fixed words from this file take its place. A value that few people have loses its name, or under a
threshold on counts is made unknown.
"""

import re
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from hhlib.data import cells
from hhlib.data.columns import named_in, texts_in

#: A report on a user's study describes no smaller group.
LEAST_GROUP = 5
#: No model or table names the values of a column that has more than this.
_MOST_NAMED = 1000
#: Columns that the likelihood needs whole. Tables give only counts and quartiles of them.
_STRUCTURAL = re.compile(
    r"household|infected|size|size_class|index_case|immune|type|age|onset|earliest_onset"
    r"|follow_up|titre|(titre|date)_\d+|hhlib_.+"
)
_SEE_CHECK = "The details may quote the file, so only `hhlib check` shows them."
#: For the doubts that cost the reader a figure, who must be told what kind of thing is wrong.
_DOUBTS = {
    "design": "A column may say how households were enrolled.",
    "since": "Some people may have been vaccinated during follow-up, and not before it.",
    "start": "Households in which infection spread before enrolment seem to have been left out.",
    "start column": "Households may have been enrolled some days after their first onset.",
}
_COUNT = re.compile(
    r"(?<![\d,.])(?P<count>\d+)(?P<noun> (?:index case|case|contact|household|member|row|test)s?\b"
    r"| (?:people|person|yes|no|unknown|of)\b)(?P<verb> (?:has|is|was)\b)?"
)
_QUOTED = re.compile(r"'([^']*)'|\"([^\"]*)\"")
_EQUALS = re.compile(r"==|!=|\bin\s*[\[(]")
_LONG_NUMBER = re.compile(r"(==|!=|\bin\s*[\[(][\d\s,]*?)\s*\d{3}|\d{3}\s*(==|!=)")
_PLURALS = {" person": " people", " has": " have", " is": " are", " was": " were"}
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
        "days of follow-up",
        "empty",
        "empty for members",
        "formulas with no saved values",
        "REDCap's own",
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
_NOTES = f"There are further notes on how the file was read. {_SEE_CHECK}"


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


def with_rare_values_renamed(people: pd.DataFrame, settings: Any) -> pd.DataFrame:
    """People in whom a text that few share is "rare value 1", and so on.

    The values stay distinct and keep their order, so every model gives the same figures. One that
    the settings quote keeps its name, since they would not work without it.
    """
    quoted = _quoted_in(settings)
    renamed = {}
    for name in people.columns:
        column = people[name]
        is_text = column.dtype.kind == "O"
        if not is_text or _STRUCTURAL.fullmatch(name) or column.nunique() > _MOST_NAMED:
            continue
        column = column.astype("category")
        counts = column.value_counts(sort=False)
        rare = [
            value
            for value in counts.index[counts < LEAST_GROUP]
            if cells.squash(value) not in quoted and not cells.reads(cells.status, str(value))
        ]
        if rare:
            names = {value: f"rare value {i}" for i, value in enumerate(rare, 1)}
            renamed[name] = column.cat.rename_categories(names)
    return people.assign(**renamed)


def _quoted_in(settings: Any) -> set[str]:
    found = set()
    for text in texts_in(settings):
        # In quotes within a formula or a condition, or in the brackets of a parameter's name.
        parts = re.findall(r"'([^']*)'|\"([^\"]*)\"|[\[=,]([^\[\]=,]*)(?=[\],])", text)
        found |= {text, *("".join(part) for part in parts)}
    return set(map(cells.squash, found))


def without_small_counts(text: str, least: int) -> str:
    """One of hhlib's own sentences, in which a count from 1 to `least` − 1 is not given."""

    def veiled(found: re.Match[str]) -> str:
        if not 0 < int(found["count"]) < least:
            return found[0]
        noun = _PLURALS.get(found["noun"], found["noun"])
        noun = re.sub(r"(case|contact|household|member|row|test)$", r"\1s", noun)
        opens = found.start() == 0 or text[: found.start()].endswith(". ")
        verb = _PLURALS.get(found["verb"], "")
        return f"{'Fewer' if opens else 'fewer'} than {least}{noun}{verb}"

    return _COUNT.sub(veiled, text)


def is_code(text: str) -> bool:
    """Whether a text is a status or a short code, and so nobody's own."""
    return cells.reads(cells.status, text) or bool(re.fullmatch(r"-?\d{1,4}|.{0,2}", text))


def singles_out(text: str, people: pd.DataFrame, read_as: Mapping[str, str], removes: bool) -> bool:
    """Whether a text has a condition that may quote an identifier, or a value that few have.

    A condition that `removes` people may quote a value that is no longer there to be counted.
    """
    if not _EQUALS.search(text):
        return False
    households = [column for column, role in readings(read_as).items() if role == "household"]
    if named_in(text, ["household", *households]) or _LONG_NUMBER.search(text):
        return True
    columns = [column for _, column in people.items() if column.dtype.kind == "O"]
    for value in map("".join, _QUOTED.findall(text)):
        count = max((int(column.isin([value]).sum()) for column in columns), default=0)
        if count < LEAST_GROUP and (count or removes) and not is_code(value):
            return True
    return False


def notes(given: Collection[str], vouched: Collection[str], least: int) -> tuple[str, ...]:
    """The notes that quote nothing, and then a line that says so if there are others."""
    shown = [without_small_counts(note, least) for note in given if note in vouched]
    return tuple(shown if len(shown) == len(given) else [*shown, _NOTES])


def has_condition(text: str) -> bool:
    return bool(_EQUALS.search(text))


def suspicions(options: Iterable[str]) -> dict[str, str]:
    """For each option that the reader had a suspicion about, that it had one.

    Every option stays, since it decides the caution's kind and the figures that are withheld.
    """
    found = {}
    for option in options:
        subject = _SUBJECTS.get(option.partition(" ")[0], "what one of its columns means")
        doubt = _DOUBTS.get(option, f"Reading the file raised a doubt about {subject}.")
        found[option] = f"{doubt} {_SEE_CHECK}"
    return found


def doubts(columns: Iterable[str]) -> dict[str, str]:
    return {column: f"Column {column!r} looks mistyped. {_SEE_CHECK}" for column in columns}


def readings(given: Mapping[str, str]) -> dict[str, str]:
    """Each column's role alone, without its values, codes or rows."""
    found = {}
    for column, reading in given.items():
        role = re.split(r"[:;,(]", reading)[0].strip()
        is_round = re.fullmatch(r"(titre in|date of) round \d+", role)
        found[column] = role if role in _ROLES or is_round else "see hhlib check"
        if reading.startswith("onset, as dates"):
            # Results by day of the calendar depend on this.
            found[column] = "onset, as dates"
    return found
