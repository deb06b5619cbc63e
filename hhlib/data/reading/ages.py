"""Ages in years, from any unit."""

import re
from functools import partial

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.reading.naming import Chooser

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
