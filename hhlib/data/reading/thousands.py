"""Numbers such as 52.000, in which the dot marks thousands in much of the world."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
import pyarrow.compute as pc

from hhlib.data.reading.cell_column import CellColumn, matching

_GROUPED = r"^[<>]?-?[1-9]\d{0,2}(\.\d{3})+(,\d+)?$"
_DECIMAL_COMMA = r"^-?[\d.]+,(\d\d?|\d{4,})$|^-?0,\d+$"
_DECIMAL_POINT = r"^-?\d+\.(\d\d?|\d{4,})$|^-?0\.\d+$"


def _has(column: CellColumn, pattern: str) -> bool:
    return bool((matching(column.distinct, pattern) & ~column.missing).any())


def meaning_of_dots(
    name: str, columns: Mapping[str, CellColumn], delimiter: str
) -> Literal["decimal", "thousands", "unclear"]:
    column = columns[name]
    dotted = pc.match_substring(column.distinct, ".").to_numpy(zero_copy_only=False)
    texts = column.distinct.filter(dotted & ~column.missing)
    if not len(texts) or not np.all(matching(texts, _GROUPED)):
        return "decimal"
    if matching(texts, r"\..*[.,]").any():
        return "thousands"
    commas = any(_has(other, _DECIMAL_COMMA) for other in columns.values())
    points = any(_has(other, _DECIMAL_POINT) for other in columns.values())
    if commas and not points and delimiter != ",":
        return "thousands"
    # Whatever writes 1.200 for 1.2 also writes 800.000 for 800.
    uneven = matching(texts, "0$").any() and _has(column, r"^[1-9]\d{0,2}$")
    if uneven or (delimiter == ";" and not points):
        return "unclear"
    return "decimal"


def without_dots(column: CellColumn) -> CellColumn:
    texts = pc.if_else(
        matching(column.distinct, _GROUPED),
        pc.replace_substring(column.distinct, ".", ""),
        column.distinct,
    )
    return CellColumn.end_to_end([replace(column, distinct=texts)])
