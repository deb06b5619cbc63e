"""Signs that a file does not mean what it was read as. Each names the option that mends it."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from hhlib.data import cells
from hhlib.data.conditions import written
from hhlib.data.reading.cell_column import matching
from hhlib.data.reading.identifiers import Identifiers
from hhlib.data.reading.table import Table
from hhlib.support import phrases

_ROLES = {
    "index": ("who is an index case", "{} == 'first'"),
    "immune": ("who was immune", "{} >= 40"),
    "vaccinated": ("who was vaccinated", "{} != 'none'"),
    "adult": ("who is an adult", "{} == 2"),
}
_NO_HOUSEHOLD = (
    r"(?i)^(0+|-\d+|9{2,}8?|8{2,}|7{3,}|[-?x]{2,}|[-?]|unk|unknown|none|n/?k|tb[cd]|unassigned"
    r"|not (known|recorded|available|applicable|assigned)|no (household|hh|id)|don.?t know)$"
)

_VACCINATION = r"(covid|flu)?(vaccin(e|ation|ated)|vacc?|vax|jab|immuni[sz]ation)(status|doses)"
_NO_DOSE = r"(?i)0|no|none|no[nt]?\b.*|none\b.*|un(vacc|vax|immuni).*|never.*"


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
        f'"{example.format(written(column))}", or set that option to false if it says no such '
        "thing."
    )


def unread_vaccination(table: Table, columns: list[str]) -> dict[str, str]:
    """A column such as "Vaccination status", in a study where nobody was read as vaccinated."""
    for column in columns:
        if column in table.unused or not re.fullmatch(_VACCINATION, cells.squash(column)):
            continue
        values = table.counts(column)
        if len(values) < 2:
            continue
        none = [text for text in values if re.fullmatch(_NO_DOSE, text)]
        example = ""
        if len(none) == 1:
            value = none[0] if none[0] == "0" else repr(none[0])
            example = f', such as "{written(column)} != {value}"'
        text = (
            f"The column {column!r} seems to say who was vaccinated, but is only a covariate, so "
            "risks without vaccination still hold the study's own. Give the vaccinated option a "
            f"condition{example}, or set that option to false."
        )
        return {"vaccinated": text}
    return {}


def age_codes(ages: pd.Series, column: str) -> dict[str, str]:
    known = ages.dropna()
    if len(known) < 10 or known.max() > 12 or (known % 1).any():
        return {}
    text = (
        f"The ages in {column!r} are whole numbers from {known.min():g} to {known.max():g}, which "
        "look like codes for groups. Read as years, they make everyone a child. If they are codes, "
        "set the age option to false, and give the adult option a condition such as "
        f'"{written(column)} > {known.min():g}".'
    )
    return {"age": text}


def household_codes(homes: Identifiers, column: str) -> dict[str, str]:
    """Households such as 0, 999 or "unknown", which may gather strangers."""
    suspects = np.flatnonzero(matching(homes.names, _NO_HOUSEHOLD))
    if not len(suspects):
        return {}
    sizes = np.bincount(homes.codes[homes.codes >= 0], minlength=len(homes.names))
    others = np.delete(sizes, suspects)
    others = others[others > 0]
    if len(others) < len(suspects):
        return {}
    # Among a few households, any one may well be the largest.
    usual_size = np.quantile(others, 0.99) if len(others) >= 10 else others.max() + 1
    names = [
        homes.names[code].as_py()
        for code in suspects
        if sizes[code] > usual_size or (sizes[code] and _out_of_sequence(homes, int(code)))
    ]
    if not names:
        return {}
    text = (
        f"In {column!r}, the values {phrases.listed(map(repr, names))} look like codes for no "
        "household, but those who share one are taken to live together. To leave them out, give "
        f'where="{written(column)} not in {names!r}". If they are real households, set the '
        "accept_ids option."
    )
    return {"household": text}


def _out_of_sequence(homes: Identifiers, code: int) -> bool:
    """Whether an identifier is a word, is negative, or stands far from all the other numbers."""
    name = homes.names[code].as_py()
    if not re.fullmatch(r"\d{1,15}", name):
        return True
    # Most numbering has no gaps, which is seen without reading every number.
    for neighbour in (int(name) + 1, int(name) - 1):
        if neighbour >= 0 and pc.index(homes.names, str(neighbour).zfill(len(name))).as_py() >= 0:
            return False
    numbers = pd.to_numeric(homes.names.to_pandas(), errors="coerce").drop(code)
    numbers = numbers[(numbers > 0) & ~numbers.isin([999, 9999, 99999])]
    if numbers.empty:
        return True
    if int(name) == 0:
        return bool(numbers.min() >= 100)
    return bool(int(name) > 1.1 * numbers.max() + 10)


def likely_index(table: Table, home: np.ndarray, infected: pd.Series) -> dict[str, str]:
    """Points to a value that one member of nearly every household has, who is nearly always ill."""
    names = np.flatnonzero(np.bincount(home))
    ill = infected.fillna(False).to_numpy(dtype=bool)
    enough = 0.9 * len(names)
    if np.count_nonzero(np.bincount(home[ill])) < enough:
        return {}
    for column in (c for c, held in table.cells.items() if len(held.missing) < 1000):
        for text, count in table.counts(column).most_common(12):
            if not enough <= count <= 1.1 * len(names):
                continue
            marked = table.cells[column].equals(text)
            if len(np.unique(home[marked & ill])) >= enough and (ill != marked).any():
                value = f"{cells.number(text):g}" if cells.reads(cells.number, text) else repr(text)
                rule = f"{written(column)} == {value}"
                return {
                    "design": f'Those with {rule} look like the index cases: try index="{rule}".'
                }
    return {}
