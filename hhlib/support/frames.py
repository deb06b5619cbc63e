"""Finds rows and columns in tidy tables."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hhlib.support.errors import InputError
from hhlib.support.phrases import listed


def one(table: Any, **values: Any) -> Any:
    """The single row of a tidy table that has these values."""
    table = pick(table, **values)
    if len(table) != 1:
        raise LookupError(f"{len(table)} rows have {values}")
    return table.iloc[0]


def pick(table: Any, **wanted: object) -> Any:
    """The rows of a tidy table with these values; a list means any of them."""
    kept = np.ones(len(table), dtype=bool)
    for column, values in wanted.items():
        kept &= table[column].isin(values if isinstance(values, list) else [values]).to_numpy(bool)
    return table[kept] if wanted else table


def stack(column: str, tables: Mapping[Any, Any]) -> Any:
    """Named tables as one, with their names in a column."""
    return pd.concat(
        [table.assign(**{column: name}) for name, table in tables.items()], ignore_index=True
    )


def require(table: pd.DataFrame, columns: Iterable[str], wanted: str, advice: str = "") -> None:
    """Refuse a table that lacks any of these columns. `wanted` starts the message."""
    if missing := [repr(column) for column in columns if column not in table.columns]:
        raise InputError(f"{wanted}, and this one lacks {listed(missing)}. {advice}".strip())
