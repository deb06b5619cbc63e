"""Index cases that no column of yes and no marks: named in words, or the first with symptoms."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.conditions import written
from hhlib.data.reading.table import Table

FIRST_ONSET = "first onset"
#: In a study of index cases, at least this share of households has exactly one.
_MOST = 0.8
_FEW_WORDS = 12


def asks_for_first_onset(table: Table, index: object) -> bool:
    """A column of that name wins, if it holds statuses."""
    if not isinstance(index, str) or squash(index) != squash(FIRST_ONSET):
        return False
    column = table.look_up(index)
    return not (column and all(cells.reads(cells.status, text) for text in table.counts(column)))


def _words(table: Table, column: str) -> dict[str, str]:
    """The part in the study that each of a column's values names, or "" for none."""
    if len(table.cells[column].missing) > _FEW_WORDS:
        return {}
    return {text: cells.part_in_study(text) for text in table.counts(column)}


def says_who_is_a_contact(table: Table, column: str) -> bool:
    """Whether a column has words such as index and contact, and so is not about infection."""
    return bool({"index", "contact"} & set(_words(table, column).values()))


def index_reader(table: Table, column: str) -> Callable[[str], bool | None]:
    """Beside the word index, a plain "case" is a secondary one."""
    has_index = bool({"index", "primary"} & set(_words(table, column).values()))

    def read(text: str) -> bool | None:
        if has_index and cells.part_in_study(text) == "case":
            return False
        return cells.index_status(text)

    return read


def find_in_words(table: Table, columns: list[str], home: np.ndarray) -> tuple[str | None, str]:
    """The column that names index cases in so many words; or else any caution about one."""
    caution = ""
    for column in columns:
        words = _words(table, column)
        parts = set(words.values())
        leading = parts & {"index", "primary"}
        if not leading and {"case", "contact"} <= parts:
            leading = {"case"}
        if not leading:
            continue
        names = [text for text, part in words.items() if part in leading]
        marked = np.any([table.cells[column].equals(text) for text in names], axis=0)
        each = np.bincount(home, marked)[np.bincount(home) > 0]
        one_each = (each == 1).mean() >= _MOST
        readable = all(cells.reads(cells.index_status, text) for text in words)
        # Primary and secondary may be schools, and a case may be anyone who was infected.
        if readable and ("index" in leading or (one_each and len(parts) > 1)):
            return column, ""
        if not caution and (one_each or "contact" in parts):
            rule = f"{written(column)} in {names!r}"
            caution = (
                f"The column {column!r} seems to say who is an index case, but is only a "
                "covariate, so this is taken as a cohort. If households joined through those "
                f'people, give index="{rule}". If not, set the index option to false.'
            )
    return None, caution


def first_to_fall_ill(
    table: Table, column: str, days: np.ndarray, infected: np.ndarray, home: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Who has the earliest onset among their household's cases; and notes."""
    onset = np.where(infected, days, np.nan)
    first = pd.Series(onset).groupby(home).transform("min").to_numpy()
    cases = np.bincount(home, infected)[home]
    index = (onset == first) | (infected & (cases == 1))
    if len(rows := np.flatnonzero(infected & np.isnan(first) & (cases > 1))):
        rule = f"present({written(column)})"
        table.complain(
            rows,
            column,
            "has no onset for any of a household's cases, so the first is not known. Fill one "
            f'in, or leave such households out with households_where="{rule}".',
        )
    notes = ["The index case is the household's case with the first symptom onset."]
    if tied := np.count_nonzero(np.bincount(home, index) > 1):
        notes.append(
            f"In {tied:,} households several shared the first symptom onset, and all are index "
            "cases."
        )
    if undated := len(np.unique(home[infected & np.isnan(onset) & ~index])):
        notes.append(
            f"In {undated:,} households a case has no onset, and is taken not to be first."
        )
    return index, notes


def likely_first_onsets(columns: list[str]) -> list[str]:
    return [
        name for name in columns if re.search(r"onset|^(day|date)ill|^ill(day|date)", squash(name))
    ]
