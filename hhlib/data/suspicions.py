"""Signs that a file does not mean what it was read as. Each names the option that mends it."""

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.table import Table

_ROLES = {
    "index": ("who is an index case", "{} == 'first'"),
    "immune": ("who was immune", "{} >= 40"),
    "vaccinated": ("who was vaccinated", "{} != 'none'"),
    "adult": ("who is an adult", "{} == 2"),
}


def _written(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"


def unreadable(column: str, role: str) -> str:
    """For a column that has a role's name, but not that role's kind of value."""
    if role == "age":
        return (
            f"The column {column!r} does not hold ages in years, so it is kept as groups. To say "
            "who is an adult, give the adult option a condition on it."
        )
    meaning, example = _ROLES[role]
    return (
        f"The column {column!r} is named as if it said {meaning}, but does not hold yes and no, so "
        f"it is only a covariate. Give the {role} option a condition, such as "
        f'"{example.format(_written(column))}", or set that option to false if it says no such '
        "thing."
    )


def age_codes(ages: pd.Series, column: str) -> dict[str, str]:
    known = ages.dropna()
    if len(known) < 10 or known.max() > 12 or (known % 1).any():
        return {}
    text = (
        f"The ages in {column!r} are whole numbers from {known.min():g} to {known.max():g}, which "
        "look like codes for groups. Read as years, they make everyone a child. If they are codes, "
        "set the age option to false, and give the adult option a condition such as "
        f'"{_written(column)} > {known.min():g}".'
    )
    return {"age": text}


def likely_index(table: Table, home: np.ndarray, infected: pd.Series) -> dict[str, str]:
    """Points to a value that one member of nearly every household has, who is nearly always ill."""
    names = np.flatnonzero(np.bincount(home))
    ill, enough = infected.fillna(False).to_numpy(dtype=bool), 0.9 * len(names)
    if np.count_nonzero(np.bincount(home[ill])) < enough:
        return {}
    for column in (c for c, held in table.cells.items() if len(held.missing) < 1000):
        for text, count in table.counts(column).most_common(12):
            if not enough <= count <= 1.1 * len(names):
                continue
            marked = table.cells[column].equals(text)
            if len(np.unique(home[marked & ill])) >= enough and (ill != marked).any():
                value = f"{cells.number(text):g}" if cells.reads(cells.number, text) else repr(text)
                rule = f"{_written(column)} == {value}"
                return {
                    "design": f'Those with {rule} look like the index cases: try index="{rule}".'
                }
    return {}
