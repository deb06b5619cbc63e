"""Reads a whole column as yes and no, allowing for the value labels of Stata and SPSS."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from hhlib.data.cells import DECLARE, CellError, number, plain, reads, status
from hhlib.data.conditions import written
from hhlib.data.reading.cell_column import NO_ANSWER
from hhlib.data.reading.table import Table


def by_label_or_code(
    table: Table, column: str, reader: Callable[[str], Any]
) -> Callable[[str], Any]:
    """In Stata and SPSS, a label that says nothing to `reader` leaves it to the code."""
    code_of = table.cells[column].code_of

    def read(text: str) -> Any:
        if text not in code_of or reads(reader, text):
            return reader(text)
        if NO_ANSWER.fullmatch(text):
            return None
        return reader(code_of[text] if reads(reader, code_of[text]) else text)

    return read


def flags(table: Table, column: str, reader: Callable[[str], bool | None] = status) -> pd.Series:
    """A column of statuses. A dash means negative only beside plus signs."""
    signed = "+" in table.counts(column)
    in_words = not any(reads(reader, text) or reads(number, text) for text in table.counts(column))

    def parser(text: str) -> bool | None:
        if plain(text) == "-" and not signed:
            raise CellError(f"which could mean no, or not known. {DECLARE}")
        if in_words and not reads(reader, text):
            raise CellError(
                "which is not a status such as 1/0, yes/no or pos/neg, and nor is any other value "
                "there. In place of the column's name, give a condition, such as "
                f'"{written(column)} == {text[:60]!r}".'
            )
        return reader(text)

    return table.parse(column, by_label_or_code(table, column, parser), "boolean")
