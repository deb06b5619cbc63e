"""Reads the columns that have no fixed role, each as yes/no, numbers or groups."""

import re

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.reading.formats.sheet import UNSAVED
from hhlib.data.reading.identifiers import ERROR, natural
from hhlib.data.reading.table import RECALCULATE, Table

_CODES = {-1, -9, -99, -999, -9999, 99, 999, 9999, 99999}
#: Columns that hhlib itself looks for, however the file spells them.
_RECOGNISED = {squash(name): name for name in ("arm", "sex", "type", "epidemic", "size_class")}
_RESERVED = ("household", "infected", "size", "age", "adult", "vaccinated", "index_case", "immune")


def read_covariates(table: Table, columns: list[str], people: dict[str, object]) -> dict[str, str]:
    """Add each column to `people`, and return the doubts about any that look mistyped."""
    doubts = {}
    for column in columns:
        if column in table.unused:
            continue
        if table.is_empty(column):
            table.readings[column] = "empty, and left out"
            continue
        if set(table.counts(column)) == {UNSAVED}:
            table.readings[column] = "formulas with no saved values, and left out"
            table.remarks.append(
                f"{column!r} holds formulas with no saved values, and is left out. {RECALCULATE}"
            )
            continue
        name = _RECOGNISED.get(squash(column), column)
        while name in people or name in _RESERVED:
            name += "_original"
        people[name], reading, doubt = read_column(table, column)
        doubt = table.doubts.get(column, doubt)
        renamed = f" (as {name!r})" if name != column else ""
        also = f"{table.readings[column]}, and " if column in table.readings else ""
        table.readings[column] = f"{also}covariate{renamed}: {reading}"
        if doubt:
            doubts[name] = f"{table.name}: {doubt}"
            table.readings[column] += f"; a model cannot use it, as {doubt}"
    return doubts


def read_column(table: Table, column: str) -> tuple[pd.Series, str, str]:
    """Its values, how they were read, and any doubt about them."""
    counts = table.counts(column)
    if column in table.unreadable:
        doubt = f"the column {column!r} {table.unreadable[column]}"
        # Some value must stand, or the column would be called empty.
        return pd.Series("unreadable", range(len(table.lines)), "category"), "unreadable", doubt
    numbers = {text: cells.number(text) for text in counts if cells.reads(cells.number, text)}
    stray = [text for text in counts if text not in numbers]
    ordered = [text.casefold() for text in table.cells[column].levels]
    is_code = any(re.fullmatch(r"0\d+", text) for text in numbers) and len(numbers) > 2
    if not stray and not is_code and not ordered:
        values = table.parse(column, numbers.__getitem__, "float64")
        low = values.min()
        high = values.max()
        whole = values.notna().all() and (values % 1 == 0).all() and max(-low, high) < 1e15
        doubt = _suspect_code(table, column, values)
        return (
            values.astype("int64") if whole else values,
            f"numbers from {low:g} to {high:g}",
            doubt,
        )
    lone_letter = {text.casefold() for text in counts} in ({"f"}, {"-"})
    lone_letter |= any(text.casefold() in cells.RESULTS for text in counts)
    if stray and not lone_letter and all(cells.reads(cells.status, text) for text in counts):
        return table.parse(column, cells.status, "boolean"), "yes or no", ""
    doubt = ""
    mostly_numbers = sum(counts[text] for text in numbers) > 0.8 * counts.total()
    if errors := [text for text in stray if re.match(ERROR, text)]:
        rows = np.flatnonzero(table.cells[column].equals(errors[0]))
        what = "a formula with no saved value" if errors[0] == UNSAVED else f"the error {errors[0]}"
        doubt = f"{table.where(rows, column)} has {what}. {cells.DECLARE}"
    elif stray and mostly_numbers and len(numbers) > 5:
        rows = np.flatnonzero(table.text(column) == stray[0])
        doubt = f"{table.where(rows, column)} has {stray[0]!r} among numbers. {cells.DECLARE}"
    spelling: dict[str, str] = {}
    for text, _ in sorted(counts.items(), key=lambda pair: (-pair[1], pair[0])):
        spelling.setdefault(text.casefold(), text)
    keys = [key for key in dict.fromkeys(ordered) if key in spelling] or sorted(
        spelling, key=natural
    )
    levels = [spelling[key] for key in keys]
    values = table.parse(
        column, lambda text: spelling[text.casefold()], pd.CategoricalDtype(levels)
    )
    shown = ", ".join(map(repr, levels)) if len(levels) <= min(8, counts.total() / 2) else "text"
    groups = "group" if len(levels) == 1 else "groups"
    return values, f"{len(levels):,} {groups} ({shown})", doubt


def far_code(values: pd.Series) -> int | None:
    """A value such as 999 or -9 that lies far from all the others."""
    others = values[~values.isin(_CODES)].dropna()
    if others.nunique() < 2:
        return None
    for code in _CODES.intersection(values.dropna().unique()):
        far_below = code < -1 and others.min() >= 0
        among_flags = code == -1 and set(others) == {0, 1}
        if far_below or among_flags or abs(code) > 4 * others.abs().max() > 0:
            return int(code)
    return None


def _suspect_code(table: Table, column: str, values: pd.Series) -> str:
    if (code := far_code(values)) is None:
        return ""
    where = table.where(np.flatnonzero(values == code), column)
    return f"{where} has {code}, far from the other values. {cells.DECLARE}"
