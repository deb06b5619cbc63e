"""Ages and antibody titres, each from any of the scales on which it is written."""

import math
import re
from functools import partial

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import CellError
from hhlib.data.reading.naming import Chooser
from hhlib.data.reading.table import Table
from hhlib.support.errors import InputError, suggest

# Ages in years, from any unit.


_IN_NAME = r"(^|age|in)(months?|mths?|mos?|weeks?|wks?|days?)(old)?$"


def unit_for_all(age_unit: object) -> float | None:
    """The years in a unit, if the option is a word such as "months" and not a column."""
    if isinstance(age_unit, str) and cells.reads(cells.unit_of_age, age_unit):
        return cells.unit_of_age(age_unit)
    return None


def read_ages(choose: Chooser, column: str, unit: float | None) -> pd.Series:
    """The unit is the one given; else each row's own; else that in the column's name."""
    table = choose.table
    units = choose.one("age_unit")
    if units is None or table.is_empty(units):
        named = re.search(_IN_NAME, re.sub(r"[^a-z]", "", column.casefold()))
        if unit is None:
            unit = cells.unit_of_age(named[2]) if named and not choose.declines("age_unit") else 1
        return table.parse(column, partial(cells.age, unit=unit), "float64")
    table.readings[units] = "unit of age"
    as_written = table.cells[column]
    years_in_unit = table.parse(units, cells.unit_of_age, "float64")
    if len(rows := np.flatnonzero(as_written.known & ~table.cells[units].known)):
        table.complain(rows, units, "has no unit for the age beside it. Fill it in.")
    ages = pd.Series(np.nan, years_in_unit.index)
    for each in years_in_unit.dropna().unique():
        table.blank(column, (years_in_unit != each).to_numpy())
        ages = ages.fillna(table.parse(column, partial(cells.age, unit=each), "float64"))
        table.cells[column] = as_written
    return ages


# Antibody titres, and infection by the four-fold rule.
#
# Titres are held in doublings: 0 is under 1:10, 1 is 1:10, 2 is 1:20.


SCALES = ("dilution", "doublings", "continuous")
LEVELS = ["<20", "20-40", "80+"]
_MOST_DOUBLINGS = 15
_TIME = re.compile(r".*\d:\d\d:\d\d.*|0\d:\d\d|.*\d ?[ap]m|0[.,](04|05|06|09|1[05]|26|48)\d{3,}")


def four_fold_rise(titres: np.ndarray) -> pd.arrays.BooleanArray:
    """Whether any two consecutive available sera rise four-fold; unknown with fewer than two."""
    earlier = pd.DataFrame(titres).ffill(axis=1).to_numpy()[:, :-1]
    rose = (titres[:, 1:] - earlier >= 2 - 1e-9).any(axis=1)
    return pd.arrays.BooleanArray(rose, np.isfinite(titres).sum(axis=1) < 2)


def titre_columns(titres: np.ndarray) -> dict[str, object]:
    """The columns that a study holds for rounds of titres."""
    baseline = pd.DataFrame(titres).bfill(axis=1).to_numpy()[:, 0]
    rounds = {f"titre_{i + 1}": column for i, column in enumerate(titres.T)}
    return {"titre": baseline, "titre_level": titre_levels(baseline), **rounds}


def titre_levels(doublings: np.ndarray) -> pd.Categorical:
    return pd.cut(doublings, [-np.inf, 2 - 1e-9, 4 - 1e-9, np.inf], labels=LEVELS)


def read_titres(table: Table, columns: list[str], scale: str | None) -> tuple[np.ndarray, str]:
    """Titre[person, round] in doublings, and the scale on which they were written."""
    if scale is not None and scale not in SCALES:
        raise InputError(f"titre_scale cannot be {scale!r}. {suggest(scale, SCALES)}")
    chosen = scale or _scale(table, columns)
    parser = {"dilution": _dilution, "doublings": _doublings, "continuous": _level}[chosen]
    rounds = [table.parse(column, parser, "float64") for column in columns]
    return np.column_stack(rounds), chosen


def _scale(table: Table, columns: list[str]) -> str:
    texts = [text for column in columns for text in table.counts(column).elements()]
    distinct = set(texts)
    small = {text for text in distinct if cells.reads(_doublings, text)}
    if sum(text in small for text in texts) < 0.9 * len(texts) or any(
        cells.reads(_dilution, text) for text in distinct - small
    ):
        return "dilution"
    values = {cells.number(text) for text in small}
    if values and (values <= {5, 10} or values <= {2, 4, 8}):
        raise InputError(
            f"{table.name}: the titres in {columns[0]!r} could be dilutions or doublings. "
            "Set the titre_scale option to 'dilution' or 'doublings'."
        )
    return "doublings"


def _doublings(text: str) -> float:
    value = cells.number(text)
    if not 0 <= value <= _MOST_DOUBLINGS:
        raise CellError(f"which is not from 0 to {_MOST_DOUBLINGS} doublings. {cells.DECLARE}")
    return value


def _reciprocal(text: str) -> float:
    word = cells.plain(text).replace("≥", ">=").replace("≤", "<=")
    if _TIME.fullmatch(word):
        raise CellError(
            "which looks like a titre that Excel turned into a time. Format the column as text "
            "and enter the titres again, as 40 or 1:40."
        )
    written = re.fullmatch(r"(<=?|>=?|)(?:1[:/])?(<=?|>=?|)([\d.,]+)\+?", word.replace(" ", ""))
    if written is None:
        raise CellError(f"which is not a titre such as 40, 1:40 or <10. {cells.DECLARE}")
    digits = written[3]
    value = cells.count(digits) if re.fullmatch(r"\d+,\d{3}", digits) else cells.number(digits)
    if value <= 0:
        raise CellError(f"which is not a titre; write <10 for none detected. {cells.DECLARE}")
    return value * {"<": 0.5, ">": 2}.get(written[1] or written[2], 1)


def _level(text: str) -> float:
    return math.log2(_reciprocal(text) / 5)


def _dilution(text: str) -> float:
    """A step of a two-fold series from 1:5 or 1:2, or the geometric mean of two steps."""
    value = _reciprocal(text)
    for per_doubling, slack in [(1, 1e-9), (2, 0.75)]:
        for base in (5, 1):
            steps = round(per_doubling * math.log2(value / base)) / per_doubling
            if 2 <= value < 200_000 and abs(base * 2**steps - value) < slack:
                return steps + math.log2(base / 5)
    raise CellError(
        f"which is not a step of a two-fold dilution series. {cells.DECLARE} For an assay "
        "without steps, set the titre_scale option to 'continuous'."
    )
