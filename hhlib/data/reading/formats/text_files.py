"""Text files, with any usual encoding and separator."""

import csv
import io
import re
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from charset_normalizer import from_bytes

from hhlib.data.reading.formats.sheet import TOP, Sheet, check_cells, from_rows
from hhlib.support.errors import InputError

_USUAL = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_NOT_UNICODE = (
    "The file is not UTF-8 and was read as Windows-1252. If accented or non-Latin text looks "
    "wrong, set the encoding option (such as cp932 or cp1251)."
)


def _decode(content: bytes, name: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    try:
        if encoding:
            return content.decode(encoding), ()
        # Short cells of accented letters look like noise to it, so no threshold rejects them.
        found = from_bytes(content, cp_isolation=_USUAL, threshold=10).best()
    except (LookupError, UnicodeError):
        found = None
    if found is None:
        raise InputError(
            f"{name} is not text in {encoding or 'a usual encoding'}, and so not a table that "
            "hhlib can read. Save it as CSV in UTF-8, or set the encoding option, such as cp932."
        )
    return str(found), (_NOT_UNICODE,) if found.encoding == "cp1252" else ()


def read(content: bytes, name: str, encoding: str | None) -> Sheet:
    text, remarks = _decode(content, name, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if re.search("[\0-\x08]", text[:10_000]):
        raise InputError(
            f"{name} is not a table that hhlib can read. Save it as CSV, or in a format of Excel, "
            "Parquet, R, SAS, SPSS or Stata."
        )
    declared = re.match(r'"?sep=(.)"?(\r\n?|\n)', text, re.IGNORECASE)
    delimiter, first = (declared[1], 2) if declared else (_delimiter(text[:200_000]), 1)
    text = text[declared.end() :] if declared else text
    if delimiter == " ":
        text = re.sub(r"(?m)^ | (?=\r|$)", "", re.sub("[ \t\xa0\u3000]+", " ", text))
    check_cells(text.count(delimiter), name)
    sheet = _regular(text, delimiter, first) or from_rows(*_rows(text, delimiter, first, name))
    return sheet._replace(delimiter=delimiter, remarks=remarks)


def _rows(text: str, delimiter: str, first: int, name: str) -> tuple[list[list[str]], list[int]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = []
    lines = []
    ended = 0
    try:
        for row in reader:
            rows.append(row)
            lines.append(ended + first)
            ended = reader.line_num
        # A quotation mark that never closes swallows the rest of the file into one cell.
        if rows and rows[-1] and rows[-1][-1].count("\n") > 1 and delimiter in rows[-1][-1]:
            ended = lines[-1] - first
            raise csv.Error
    except csv.Error:
        raise InputError(
            f"{name}, row {ended + first}: a quotation mark opens and never closes. Remove it."
        ) from None
    return rows, lines


def _regular(text: str, delimiter: str, first: int) -> Sheet | None:
    """Far faster, where every line under the first few has the same number of cells."""
    top = re.match(rf"(?:[^\n]*\n){{{TOP}}}", text)
    if not top or top[0].count('"') % 2 or (delimiter != " " and f'{delimiter} "' in text):
        return None
    rest = text[top.end() :].rstrip("\r\n").encode()
    try:
        rows, lines = _rows(top[0], delimiter, first, "")
        names = [str(i) for i in range(len(rows[-1]))]
        table = pa.csv.read_csv(
            pa.BufferReader(rest),
            pa.csv.ReadOptions(column_names=names),
            pa.csv.ParseOptions(
                delimiter=delimiter, newlines_in_values=b'"' in rest, ignore_empty_lines=False
            ),
            pa.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except (pa.ArrowException, InputError, ValueError):
        return None
    if len(rows) != TOP or len(table) != rest.count(b"\n") + 1 or max(map(len, rows)) > len(names):
        return None
    above = from_rows(rows, lines).columns
    whole = (
        pa.chunked_array([pa.array(a, pa.string()), *b.chunks])
        for a, b in zip(above, table.columns, strict=True)
    )
    columns = [pd.Series(pd.arrays.ArrowExtensionArray(column)) for column in whole]
    return Sheet(columns, np.arange(TOP + len(table)) + first, rows)


def _delimiter(sample: str) -> str:
    """The mark that cuts most lines into the same number of cells; spaces, if no other does."""
    lines = [re.sub(r'"[^"]*"', "x", line) for line in sample.splitlines()[:200] if line.strip()]

    def agreement(mark: str) -> int:
        cuts = Counter(line.count(mark) if mark != " " else len(line.split()) - 1 for line in lines)
        return max((count for marks, count in cuts.items() if marks), default=0)

    best = max("\t;|,", key=agreement)
    if agreement(best) < len(lines) / 2 < agreement(" "):
        return " "
    return best if agreement(best) else ","
