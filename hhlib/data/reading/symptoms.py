"""Who among the cases had no symptoms."""

import re

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.conditions import written
from hhlib.data.reading.naming import Chooser
from hhlib.data.reading.table import Table
from hhlib.support.errors import InputError

ASYMPTOMATIC = "asymptomatic"
_ABSENCE = r"^(is|was)?(asympt|nosympt|symptomfree|silent|subclinical)"
_PRESENCE = r"sympt|^sx$|^(was|ever|any)?(ill|illness|sick|unwell)$"


def source(choose: Chooser) -> str | None:
    """The column or condition that says who had symptoms. It is never found by its name."""
    column = choose.one("symptoms")
    if column and re.search(_ABSENCE, squash(column)):
        rule = _opposite(choose.table, column)
        raise InputError(
            f"{choose.table.name}: the column {column!r} seems to say who had no symptoms, and "
            f'the symptoms option says who had some. Give symptoms="{rule}".'
        )
    return choose.conditions.get("symptoms", column)


def _opposite(table: Table, column: str) -> str:
    """A condition that holds where a column says no."""
    texts = [text for text in table.counts(column) if cells.reads(cells.status, text)]
    no = next((text for text in texts if cells.status(text) is False), "0")
    value = "0" if cells.reads(cells.number, no) else repr(no)
    return f"{written(column)} == {value}"


def ignore_onsets(table: Table, column: str, silent: np.ndarray) -> list[str]:
    """Clear the onsets of those with no symptoms, and return any note."""
    dated = table.cells[column].known & silent
    if not dated.any():
        return []
    table.blank(column, dated)
    return [f"Onsets are ignored for those with no symptoms ({dated.sum():,})."]


def asymptomatic(
    table: Table, had_symptoms: pd.Series, infected: pd.Series, onset: str | None
) -> pd.Series:
    """Known only for cases. `onset` is a column of days of illness, which show symptoms too."""
    is_case = infected.fillna(False).to_numpy(dtype=bool)
    silent = (~had_symptoms).mask(~is_case)
    if onset is None:
        return silent
    fell_ill = table.cells[onset].known & is_case
    if len(rows := np.flatnonzero(fell_ill & silent.fillna(False))):
        table.complain(
            rows,
            onset,
            "has an onset for a case with no symptoms. Correct one of the two. If the day is that "
            "of a test, name it with the known_by option. To drop such onsets, set the "
            "other_onsets option to 'ignore'.",
        )
    return silent.mask(fell_ill, False)


def undeclared(table: Table, columns: list[str]) -> list[str]:
    """A note if one of these columns seems to say who had symptoms."""
    for column in columns:
        name = squash(column)
        texts = table.counts(column)
        answers = sum(n for text, n in texts.items() if cells.reads(cells.status, text))
        if not re.search(f"{_PRESENCE}|{_ABSENCE}", name) or answers <= 0.8 * texts.total():
            continue
        given = _opposite(table, column) if re.search(_ABSENCE, name) else column
        return [
            f"The column {column!r} seems to say who had symptoms, but is only a covariate, so "
            f'cases with no onset are taken to have been ill. Give symptoms="{given}" (--symptoms).'
        ]
    return []
