"""Which rows stay: no totals or footnotes, and only the households that meet a condition."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hhlib.data.reading.cell_column import matching
from hhlib.data.reading.identifiers import read_together
from hhlib.data.reading.table import Table, rows_in_words
from hhlib.data.reading.values import meets
from hhlib.support.errors import InputError

# Rows of a line list that are not people: totals and footnotes.


#: No household has such a name.
TOTAL = (
    r"(?i)^\W*((.*[ _-])?(grand|sub)?tota(l|ls|le|les|ux|al)([ :(_].*)?|(all|sum of|sum for) .+"
    r"|overall|summary|gesamt(summe|ergebnis)?|summe|合計|合计|总计)\W*$"
)
#: These may be a family's name, so they must also stand alone, at the top or the foot.
_PERHAPS_TOTAL = r"(?i)^(sums?|suma|somme|all|mean|average|median|count|n ?= ?\d+|σ|∑)\W*$"


def _row(table: Table, row: int) -> dict[str, str]:
    return {
        name: column.distinct[column.codes[row]].as_py() for name, column in table.cells.items()
    }


def _is_alone(table: Table, column: str, row: int) -> bool:
    """Whether no other line of the file has this row's value."""
    codes = table.cells[column].codes
    return bool((table.lines[codes == codes[row]] == table.lines[row]).all())


def _is_total(table: Table, household: str, row: int) -> bool:
    texts = _row(table, row)
    # The label may stand in the first column, or anywhere in a row that has no household.
    places = [household, table.columns[0]] if texts[household] else table.columns
    for column in places:
        labelled = re.match(TOTAL, texts[column]) or re.match(_PERHAPS_TOTAL, texts[column])
        if labelled and _is_alone(table, column, row):
            return True
    return False


def _is_footnote(table: Table, household: str, row: int) -> bool:
    texts = _row(table, row)
    if sum(map(bool, texts.values())) != 1 or texts[household].isalnum():
        return False
    return not texts[household] or _is_alone(table, household, row)


def drop_totals(table: Table, household: str) -> None:
    """Leave out rows of totals, and any last rows that hold a remark and nothing else."""
    names = table.cells[household]
    keep = ~matching(names.distinct, TOTAL)[names.codes]
    if not keep.any():
        return
    if keep.sum() > 1 and _is_total(table, household, 0):
        keep[table.lines == table.lines[0]] = False
    for row in range(len(keep) - 1, 0, -1):
        if keep[row] and not (
            _is_total(table, household, row) or _is_footnote(table, household, row)
        ):
            break
        keep[row] = False
    if not keep.all():
        rows = ", ".join(map(str, np.unique(table.lines[~keep])[:10]))
        table.remarks.append(f"Left out as a total or a footnote, and not a person: row {rows}.")
        table.keep(keep)


# Keeps or leaves out whole households, by a condition that sees every row of the file.


class Households:
    """`columns` name each row's household. In a table of counts each row stands alone."""

    def __init__(self, table: Table, columns: Sequence[str], accept_ids: bool) -> None:
        self._table = table
        self._columns = columns
        self._accept_ids = accept_ids
        self._unit = "households" if columns else "rows"

    def _meeting(self, condition: str, option: str) -> tuple[pd.Series, np.ndarray]:
        """Whether each row meets the condition, and its household's number; −1 for none."""
        table = self._table
        met = meets(table, condition, option, self._columns)
        home = np.arange(len(met))
        if self._columns:
            home = read_together(table, self._columns, "", self._accept_ids).codes
        table.raise_problems()
        return met, home

    def count(self, person: str | None) -> tuple[int, int]:
        """The households and people now in the table. Rows with one `person` are their tests."""
        home = read_together(self._table, self._columns, "", accept=True).codes
        people = len(home)
        if person:
            keys = read_together(self._table, [*self._columns, person], "", accept=True).codes
            people = len(np.unique(keys[keys >= 0])) + int((keys < 0).sum())
        return len(np.unique(home[home >= 0])), people

    def keep_where(self, condition: str) -> None:
        """Keep those that meet it. A row that leaves it open goes with its household."""
        table = self._table
        met, home = self._meeting(condition, "where")
        yes = _anyone(met, home)
        no = _anyone(~met, home)
        if (split := yes & no).any():
            raise InputError(
                f"{table.name}: where={condition!r} holds for only some rows of a household, as in "
                f"{rows_in_words(table.lines[home == home[split][0]])}. Leaving members out would "
                "bias the fit. If those rows are from different seasons, give both columns as the "
                "household. To keep the households in which anyone meets it, use the "
                "households_where option."
            )
        if not yes.any():
            raise InputError(f"{table.name}: no household meets where={condition!r}.")
        unit = self._unit
        note = f"Only the {_count(home, yes):,} {unit} with {condition} are kept"
        homeless = int((~yes & (home < 0)).sum())
        if _count(home, no) or not homeless:
            note += f", and {_count(home, no):,} {unit} are left out"
        note += "."
        if unknown := _count(home, ~yes & ~no):
            note += f" So are {unknown:,} {unit} for which that is not known."
        if homeless:
            note += f" With no household, {homeless:,} rows are left out."
        table.notes.append(note)
        table.keep(yes)

    def keep_with(self, condition: str) -> None:
        """Keep the whole of each household in which any row meets it."""
        met, home = self._meeting(condition, "households_where")
        chosen = _anyone(met, home)
        if not _count(home, chosen):
            raise InputError(
                f"{self._table.name}: no household meets households_where={condition!r}."
            )
        self._table.notes.append(
            f"Only the {_count(home, chosen):,} {self._unit} in which someone has {condition} are "
            f"kept, and {_count(home, ~chosen):,} {self._unit} are left out."
        )
        # A row with no household stays, to be refused.
        self._table.keep(chosen | (home < 0))

    def leave_out_with(self, condition: str) -> None:
        """Leave out the whole of each household in which any row meets it."""
        met, home = self._meeting(condition, "households_without")
        dropped = _anyone(met, home) & (home >= 0)
        if not _count(home, ~dropped):
            raise InputError(
                f"{self._table.name}: households_without={condition!r} leaves no household."
            )
        note = (
            f"{_count(home, dropped):,} {self._unit} in which someone has {condition} are left out."
        )
        if unknown := _count(home, _anyone(met.isna(), home) & ~dropped):
            note += (
                f" For someone in {unknown:,} {self._unit} that is not known, and they are kept."
            )
        self._table.notes.append(note)
        self._table.keep(~dropped)


def _anyone(met: pd.Series, home: np.ndarray) -> np.ndarray:
    """Whether any row of each row's household is known to meet it. One with none stands alone."""
    own = met.fillna(False).to_numpy(dtype=bool)
    return np.where(home < 0, own, np.isin(home, home[own]))


def _count(home: np.ndarray, rows: np.ndarray) -> int:
    return len(np.unique(home[rows & (home >= 0)]))
