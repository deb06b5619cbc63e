"""Columns of a study, as a model names them."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.cells import squash
from hhlib.support import phrases
from hhlib.support.errors import InputError, is_several, suggest

Columns = str | Sequence[str] | None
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


def find_column(people: pd.DataFrame, name: str, use: str) -> str:
    """The study's column of that name, whatever its letter case. It must have some value."""
    if is_several(name):
        raise InputError(f"{use} takes the name of one column, not {name!r}.")
    alike = [column for column in people.columns if squash(column) == squash(name)]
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
        return f"{phrases.capital(column.replace('_', ' '))} not known"
    if column in _YES_AND_NO and isinstance(value, bool | np.bool_):
        return _YES_AND_NO[column][not value]
    if column in ("arm", "age_group", "type"):
        return phrases.capital(level_name(value))
    return phrases.capital(f"{column.replace('_', ' ')} {level_name(value)}")
