"""Rows of a line list that are not people: totals and footnotes."""

import re

import numpy as np

from hhlib.data.reading.cell_column import matching
from hhlib.data.reading.table import Table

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
