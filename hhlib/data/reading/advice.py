"""What to show someone whose file cannot be read."""

from collections.abc import Mapping
from typing import Any

from hhlib.data.cells import cell_text
from hhlib.data.reading.formats.sheet import Part
from hhlib.data.reading.missing_codes import by_column
from hhlib.data.reading.read import read_study
from hhlib.data.reading.table import Source, open_source
from hhlib.data.study import AMBIGUOUS
from hhlib.support.errors import InputError

_ROWS = 6
_COLUMNS = 12
_WIDTH = 14


def first_rows(source: Source, options: Mapping[str, Any]) -> str:
    """The first rows, cell by cell, as hhlib sees them; or nothing if the file does not open."""
    try:
        sheet = open_source(source, Part(options.get("sheet")), options.get("encoding"))[1]
    except InputError:
        return ""
    rows = [list(sheet.header)] if sheet.header else []
    rows += [
        list(row) for row in zip(*(column.iloc[:_ROWS] for column in sheet.columns), strict=True)
    ]
    texts = [
        ["".join(filter(str.isprintable, cell_text(cell)))[:_WIDTH] for cell in row[:_COLUMNS]]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(*texts, strict=True)]
    more = " | ..." if len(sheet.columns) > _COLUMNS else ""
    return "\n".join("  " + " | ".join(map(str.ljust, row, widths)) + more for row in texts)


def _with_codes(given: object, further: Mapping[str, list]) -> dict[str, list]:
    codes = by_column(given)
    for column, more in further.items():
        codes[column] = list(dict.fromkeys([*codes.get(column, []), *more]))
    return codes


def likely_options(
    source: Source, options: Mapping[str, Any], error: InputError
) -> tuple[dict[str, Any], bool]:
    """Follow each error's remedy in turn: the options reached, and whether they read the file."""
    tried = dict(options)
    for _ in range(8):
        remedy = dict(error.remedy)
        if "missing" in remedy:
            remedy["missing"] = _with_codes(tried.get("missing", []), remedy["missing"])
        if tried | remedy == tried:
            break
        tried |= remedy
        try:
            study = read_study(source, **tried)
        except InputError as further:
            error = further
        else:
            # A code that took every case with it, as −1 does in Access, was no missing value.
            if "missing" in remedy and study.people["infected"].nunique() < 2:
                return dict(options), False
            return tried, not any(caution.kind in AMBIGUOUS for caution in study.cautions)
    return tried, False
