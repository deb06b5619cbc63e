"""Columns of a study, as a model names them."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from hhlib.errors import InputError, suggest

Columns = str | Sequence[str] | None


def column_list(columns: Columns, use: str) -> list[str]:
    """One column or several, as a list."""
    if columns is None or isinstance(columns, str):
        return [columns] if columns else []
    if not isinstance(columns, Iterable) or not all(isinstance(name, str) for name in columns):
        raise InputError(f"{use} must be the name of a column or a list of names, not {columns!r}.")
    return list(dict.fromkeys(columns))


def require_columns(people: pd.DataFrame, columns: Iterable[str], use: str) -> None:
    """Refuse a column that the study lacks, or that has no value at all."""
    for column in columns:
        if column not in people.columns:
            raise InputError(
                f"{use} names the column {column!r}, which the study does not have. "
                + suggest(column, people.columns)
            )
        if people[column].isna().all():
            raise InputError(f"{use} names the column {column!r}, which is empty; leave it out.")


def level_name(value: object) -> str:
    """A stratum's value as people write it: 4 and not 4.0, yes and not True."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float | np.floating):
        return f"{value:.12g}"
    return str(value)
