"""Columns of a study, as a model names them."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.cells import squash
from hhlib.support import wording
from hhlib.support.errors import InputError, is_several, suggest

Columns = str | Sequence[str] | None
#: The user's names for columns and levels: {"arm": "Trial arm", "arm=hands": "Hand hygiene"}.
Labels = Mapping[str, str] | None
#: In the `attrs` of a saved fit's people: the names of the columns that were not saved.
UNSAVED = "hhlib_unsaved"
#: Columns whose meaning hhlib fixes. Any other matters only where a model or a table names it.
_WITH_A_ROLE = re.compile(
    r"household|infected|size|size_class|index_case|immune|type|age|adult|vaccinated|asymptomatic"
    r"|arm|epidemic|trial_child|simulated|onset|earliest_onset|follow_up|titre|(titre|date)_\d+"
    r"|hhlib_.+"
)
#: Before any column's name: the index case's value, on every member's row.
OF_INDEX = "index_"
TIME_SINCE_DOSE = "time_since_dose"
_DAYS_SINCE_DOSE = {"0-89 days": 0, "90-179 days": 90, "180+ days": 180}
_CONTROLS = (
    r"control|placebo|none|no .*|never.*|un(vacc|treat|expos).*|standard.*|usual.*|reference"
)
_LOW_TO_HIGH = "none never unvaccinated low light mild one partial medium middle moderate two full "
_LOW_TO_HIGH += "three boosted booster high heavy severe"
_SPELLINGS = (["yes", "true", "1"], ["no", "false", "0"])
_YES_AND_NO = {
    "adult": ("Adults", "Children"),
    "vaccinated": ("Vaccinated", "Unvaccinated"),
    "index_adult": ("Adult index case", "Child index case"),
    "index_vaccinated": ("Vaccinated index case", "Unvaccinated index case"),
}
_IN_WORDS = {
    "adult": "age group",
    "vaccinated": "vaccination",
    "size": "household size",
    "size_class": "household size",
    "titre": "antibody titre",
    "asymptomatic": "asymptomatic infection",
}
#: Levels that are surely no proper names, and so lose their capital within a sentence.
_COMMON_WORDS = (
    rf"({_CONTROLS}|(fe)?males?|(wo)?m[ae]n|yes|no|adults?|child|children|under|over|vaccinated"
    rf"|masks?|hands?|other|{'|'.join(_LOW_TO_HIGH.split())})\b"
)


def column_list(columns: Columns, use: str) -> list[str]:
    """One column or several, as a list."""
    if columns is None or isinstance(columns, str):
        return [columns] if columns else []
    if not isinstance(columns, Iterable) or not all(isinstance(name, str) for name in columns):
        raise InputError(f"{use} must be the name of a column or a list of names, not {columns!r}.")
    return list(dict.fromkeys(columns))


def visible(people: pd.DataFrame) -> list[str]:
    """The columns that may be offered to a user: all but hhlib's own."""
    return [column for column in people.columns if not column.startswith("hhlib_")]


def texts_in(settings: Any) -> Iterator[str]:
    """Each text among nested settings, keys included."""
    if isinstance(settings, str):
        yield settings
    elif isinstance(settings, Mapping):
        yield from texts_in([*settings.keys(), *settings.values()])
    elif isinstance(settings, list | tuple):
        for each in settings:
            yield from texts_in(each)


def named_in(settings: Any, columns: Iterable[str]) -> list[str]:
    """The columns that some settings name: alone, or within a formula or a condition."""
    names = set()
    for text in texts_in(settings):
        names |= {text, *re.findall(r"`([^`]+)`", text), *re.findall(r"[\w.]+", text)}
    squashed = set(map(squash, names))
    return [column for column in columns if squash(column) in squashed]


def unused_columns(people: pd.DataFrame, settings: Any) -> list[str]:
    """The columns that have no role, and that these settings do not name."""
    # A covariate that holds from a given day has a column of hhlib's own for that day.
    dated = [c.removeprefix("hhlib_since_") for c in people.columns if c.startswith("hhlib_since_")]
    used = named_in([settings, dated], people.columns)
    return [c for c in people.columns if c not in used and not _WITH_A_ROLE.fullmatch(c)]


def find_column(people: pd.DataFrame, name: str, use: str) -> str:
    """The study's column of that name, whatever its letter case. It must have some value."""
    if is_several(name):
        raise InputError(f"{use} takes the name of one column, not {name!r}.")
    alike = [column for column in people.columns if squash(column) == squash(name)]
    if not alike and (unsaved := named_in(name, people.attrs.get(UNSAVED, ()))):
        raise InputError(
            f"{use} names the column {name!r}, which was not saved with this fit. Fit the study "
            f"again, and save it with fit.save(path, keep={unsaved!r})."
        )
    if not alike and str(name).startswith(OF_INDEX) and "index_case" not in people:
        raise InputError(f"{use} names {name!r}, but the study has no index cases.")
    if not alike and name == TIME_SINCE_DOSE:
        raise InputError(
            f"{use} names {name!r}, which needs the day of each dose. Read the study with its "
            'onsets, and since={"vaccinated": COLUMN}.'
        )
    if name not in people.columns and len(alike) != 1:
        raise InputError(
            f"{use} names the column {name!r}, which the study does not have. "
            + suggest(name, visible(people))
        )
    column = name if name in people.columns else alike[0]
    if people[column].isna().all():
        raise InputError(f"{use} names the column {name!r}, which is empty; leave it out.")
    return column


def with_traits(people: pd.DataFrame, settings: Any) -> pd.DataFrame:
    """With each derived column that the settings name, such as `index_age`. A file's own wins."""
    own = set(map(squash, people.columns))
    traits = {}
    has_doses = "hhlib_since_vaccinated" in people and squash(TIME_SINCE_DOSE) not in own
    if has_doses and named_in(settings, [TIME_SINCE_DOSE, OF_INDEX + TIME_SINCE_DOSE]):
        people = people.assign(**{TIME_SINCE_DOSE: _time_since_dose(people)})
    if "index_case" in people:
        possible = [OF_INDEX + c for c in visible(people) if squash(OF_INDEX + c) not in own]
        for name in named_in(settings, possible):
            traits[name] = of_index_cases(people, name.removeprefix(OF_INDEX))
    return people.assign(**traits) if traits else people


def of_index_cases(people: pd.DataFrame, column: str) -> pd.Series:
    """For each person, the value that their household's index cases share; or else unknown."""
    cases = people[people["index_case"].to_numpy(dtype=bool)]
    values = cases.groupby("household", sort=False)[column]
    shared = values.first()[(values.nunique() == 1) & (values.count() == values.size())]
    if shared.dtype == bool:
        shared = shared.astype("boolean")
    return shared.reindex(people["household"]).set_axis(people.index)


def _time_since_dose(people: pd.DataFrame) -> pd.Series:
    """On the household's day 0. It is unknown for someone vaccinated on no known day."""
    days = -people["hhlib_since_vaccinated"].replace(-np.inf, np.nan)
    edges = [-np.inf, *_DAYS_SINCE_DOSE.values(), np.inf]
    bands = pd.cut(days, edges, right=False, labels=["during follow-up", *_DAYS_SINCE_DOSE])
    bands = bands.cat.set_categories(["unvaccinated", *bands.cat.categories], ordered=False)
    unvaccinated = (~people["vaccinated"].astype("boolean")).fillna(False)
    return bands.mask(unvaccinated, "unvaccinated").cat.remove_unused_categories()


def ordered_levels(values: pd.Series) -> list:
    """The values in use, as a paper lists them: "<5" before "5-12", and "low" before "high"."""
    levels = values.dropna().drop_duplicates().sort_values().tolist()
    if not all(isinstance(level, str) for level in levels):
        return levels
    scale = _LOW_TO_HIGH.split()
    first_words = [level.casefold().split(" ")[0] for level in levels]
    if set(first_words) <= set(scale):
        return sorted(levels, key=lambda level: scale.index(level.casefold().split(" ")[0]))
    starts = {
        level: re.match(r"(<|≤|under|less than)?[>≥= ]*(\d+\.?\d*)", level, re.I)
        for level in levels
    }
    numbered = {level: (float(found[2]), not found[1]) for level, found in starts.items() if found}
    in_words = [level for level in levels if level not in numbered]
    controls = [level for level in in_words if re.fullmatch(_CONTROLS, level, re.IGNORECASE)]
    others = [level for level in in_words if level not in controls]
    return [*controls, *sorted(numbered, key=numbered.__getitem__), *others]


def level_name(value: object) -> str:
    """A stratum's value as people write it: 4 and not 4.0, yes and not True."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    return str(value)


def own_label(labels: Labels, column: str, level: Any = None) -> str:
    """The user's name for a column, or for one of its levels; empty if they gave none.

    The levels of `index_x` take the names of those of `x`, unless they have their own.
    """
    if labels is None:
        return ""
    if not isinstance(labels, Mapping) or not all(isinstance(v, str) for v in labels.values()):
        raise InputError(
            'labels must map columns and levels to text, as in {"arm": "Trial arm", '
            f'"arm=hands": "Hand hygiene"}}, not {labels!r}.'
        )
    name = "" if level is None else level_name(level).casefold()
    spellings = next((each for each in _SPELLINGS if name in each), [name])
    for key, label in labels.items():
        named, _, value = str(key).partition("=")
        if squash(named) == squash(column) and value.strip().casefold() in spellings:
            return label
    if level is not None and column.startswith(OF_INDEX):
        return own_label(labels, column.removeprefix(OF_INDEX), level)
    return ""


def column_words(column: str, labels: Labels = None) -> str:
    """A column's name within a sentence, such as "the index case's age"."""
    if label := own_label(labels, column):
        return label.lower() if label[1:].islower() else label
    if column.startswith(OF_INDEX) and column != "index_case":
        return f"the index case's {column_words(column.removeprefix(OF_INDEX), labels)}"
    return _IN_WORDS.get(column, column.replace("_", " "))


def level_words(column: str, level: Any, labels: Labels = None) -> str:
    """One of a column's levels within a sentence, such as "male" or "children"."""
    words = own_label(labels, column, level) or level_name(level)
    if column in _YES_AND_NO and not own_label(labels, column, level) and level in (0, 1):
        return _YES_AND_NO[column][not level].lower()
    is_common = words[1:].islower() and re.match(_COMMON_WORDS, words.lower())
    return words.lower() if is_common else words


def compared(column: str, level: Any, references: Sequence[Any], labels: Labels = None) -> str:
    """One level against the reference, within a sentence: "hand hygiene against control"."""
    against = " or ".join(level_words(column, each, labels) for each in references)
    text = f"{level_words(column, level, labels)} against {against}"
    is_named = own_label(labels, column, level) and not column.startswith(OF_INDEX)
    is_usual = column in _YES_AND_NO and level in (0, 1) and not own_label(labels, column, level)
    if is_named or is_usual or column in ("arm", "age_group", "type"):
        return text
    return f"{column_words(column, labels)}, {text}"


def group_name(column: str, value: Any, labels: Labels = None) -> str:
    """Those with one value of a column, as a label."""
    name = own_label(labels, column) or column.replace("_", " ")
    if pd.isna(value):
        return f"{wording.capital(name)} not known"
    if label := own_label(labels, column, value):
        is_borrowed = column.startswith(OF_INDEX)
        return f"Index case: {label}" if is_borrowed and "index" not in label.lower() else label
    if column in _YES_AND_NO and isinstance(value, bool | np.bool_):
        return _YES_AND_NO[column][not value]
    if column in ("arm", "age_group", "type"):
        return wording.capital(level_name(value))
    return wording.capital(f"{name} {level_name(value)}")
