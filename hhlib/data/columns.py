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
#: In the `attrs` of a saved fit's people: the names of the columns that were not saved.
UNSAVED = "hhlib_unsaved"
#: Columns whose meaning hhlib fixes. Any other matters only where a model or a table names it.
_WITH_A_ROLE = re.compile(
    r"household|infected|size|size_class|index_case|immune|type|age|adult|vaccinated|asymptomatic"
    r"|arm|epidemic|trial_child|simulated|onset|earliest_onset|follow_up|titre|(titre|date)_\d+"
    r"|hhlib_.+"
)
_YES_AND_NO = {"adult": ("Adults", "Children"), "vaccinated": ("Vaccinated", "Unvaccinated")}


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
    if name not in people.columns and len(alike) != 1:
        raise InputError(
            f"{use} names the column {name!r}, which the study does not have. "
            + suggest(name, visible(people))
        )
    column = name if name in people.columns else alike[0]
    if people[column].isna().all():
        raise InputError(f"{use} names the column {name!r}, which is empty; leave it out.")
    return column


def level_name(value: object) -> str:
    """A stratum's value as people write it: 4 and not 4.0, yes and not True."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    return str(value)


def group_name(column: str, value: Any) -> str:
    """Those with one value of a column, as a label."""
    if pd.isna(value):
        return f"{wording.capital(column.replace('_', ' '))} not known"
    if column in _YES_AND_NO and isinstance(value, bool | np.bool_):
        return _YES_AND_NO[column][not value]
    if column in ("arm", "age_group", "type"):
        return wording.capital(level_name(value))
    return wording.capital(f"{column.replace('_', ' ')} {level_name(value)}")
