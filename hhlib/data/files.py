"""Opens a file of any supported kind as rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from hhlib.errors import InputError, suggest

BYTE_LIMIT = 500_000_000
CELL_LIMIT = 100_000_000
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")


class Sheet(NamedTuple):
    """Cells as the file has them, before a header is found."""

    rows: Sequence[Sequence[Any]]
    lines: Sequence[int]
    delimiter: str = ""
    remarks: tuple[str, ...] = ()


def open_file(path: Path, sheet: str | int | None, encoding: str | None) -> Sheet | pd.DataFrame:
    """Rows of cells, or a data frame if the format names its own columns."""
    if not path.is_file():
        near = [other.name for other in path.parent.glob("*.*")] if path.parent.is_dir() else []
        hint = suggest(path.name, near) if near else ""
        hint = hint if hint.startswith("Did") else "Check its name and folder."
        raise InputError(f"There is no file {str(path)!r}. {hint}")
    if path.stat().st_size > BYTE_LIMIT:
        raise InputError(
            f"{path.name} is over the limit of {BYTE_LIMIT // 10**6} MB. Keep only the columns "
            "that the analysis needs."
        )
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path.name} cannot be opened: {error.strerror}.") from None
    suffix = path.suffix.lower()
    try:
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return _workbook(content, path.name, sheet)
        if content.startswith(b"PAR1") or suffix in (".parquet", ".pq"):
            return _parquet(content, path.name)
        if content.startswith(b"$FL") or suffix in (".dta", ".sav", ".zsav"):
            return _labelled(path, "dta" if suffix == ".dta" else "sav")
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} is damaged, locked with a password, or not the kind of file its name "
            f"says ({str(error).strip()[:120]}). Save it again, or save it as CSV."
        ) from None
    if suffix in _WORKBOOKS and b"\n" not in content[:10_000] and b"\r" not in content[:10_000]:
        raise InputError(f"{path.name} is not a workbook. Save it again, or save it as CSV.")
    if sheet is not None:
        raise InputError(f"{path.name} is not a workbook, so it has no sheet {sheet!r}.")
    return _text(content, path.name, encoding)


def _check_cells(cells: int, name: str) -> None:
    if cells > CELL_LIMIT:
        raise InputError(f"{name} has over {CELL_LIMIT:,} cells. Keep only the columns you need.")


def _parquet(content: bytes, name: str) -> pd.DataFrame:
    from pyarrow import parquet

    shape = parquet.read_metadata(io.BytesIO(content))
    _check_cells(shape.num_rows * shape.num_columns, name)
    return pd.read_parquet(io.BytesIO(content))


def _labelled(path: Path, kind: str) -> pd.DataFrame:
    """Stata and SPSS. A label stands for its code where it does so for every code in use."""
    import pyreadstat

    frame, about = getattr(pyreadstat, f"read_{kind}")(str(path))
    for column, labels in about.variable_value_labels.items():
        if frame[column].dropna().isin(list(labels)).all():
            frame[column] = frame[column].map(labels)
    return frame


def _workbook(content: bytes, name: str, sheet: str | int | None) -> Sheet:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = book.sheet_names
    if sheet is None:
        used = [title for title in names if book.get_sheet_by_name(title).height > 1] or names[:1]
        tables = [title for title in used if book.get_sheet_by_name(title).width > 1] or used
        if len(tables) > 1:
            raise InputError(
                f"{name} has tables on the sheets {', '.join(map(repr, tables))}. "
                "Choose one with the sheet option."
            )
        chosen = tables[0]
    elif matches := [t for t in names if t.strip().casefold() == str(sheet).strip().casefold()]:
        chosen = matches[0]
    elif str(sheet).isdigit() and 1 <= int(sheet) <= len(names):
        chosen = names[int(sheet) - 1]
    else:
        raise InputError(f"{name} has no sheet {sheet!r}. {suggest(sheet, names)}")
    page = book.get_sheet_by_name(chosen)
    _check_cells((page.total_height + 1) * (page.total_width + 1), name)
    rows = page.to_python(skip_empty_area=False)
    remarks = (f"Read from the sheet {chosen!r}.",) if len(names) > 1 else ()
    return Sheet(rows, range(1, len(rows) + 1), remarks=remarks)


def _decode(content: bytes, name: str, encoding: str | None) -> tuple[str, tuple[str, ...]]:
    marked = next((codec for mark, codec in _MARKS if content.startswith(mark)), None)
    start = content[:2000]
    if not marked and start.count(0) > len(start) / 4:
        marked = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or marked or "utf-8"), ()
    except LookupError:
        raise InputError(f"{encoding!r} is not an encoding; try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        if encoding or marked:
            raise InputError(
                f"{name} is not text in {encoding or marked}. Save it as CSV in UTF-8, or name "
                "the right encoding."
            ) from None
    mended = content.decode("utf-8", "replace")
    if len(re.findall("[^\0-\x7f\ufffd]", mended)) > mended.count("\ufffd"):
        row = mended.count("\n", 0, mended.index("\ufffd")) + 1
        raise InputError(
            f"{name}, row {row}: this has a character that is not UTF-8, unlike the rest of the "
            "file. Type it again, or set the encoding option."
        )
    # Windows-1252 leaves five bytes undefined; Latin-1 keeps those distinct too.
    table = {b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 160)}
    remark = (
        "The file is not UTF-8 and was read as Windows-1252. If accented or non-Latin text looks "
        "wrong, set the encoding option (such as cp932 or cp1251)."
    )
    return content.decode("latin-1").translate(table), (remark,)


def _text(content: bytes, name: str, encoding: str | None) -> Sheet:
    text, remarks = _decode(content, name, encoding)
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if re.search("[\0-\x08]", text[:10_000]):
        raise InputError(
            f"{name} is not a table that hhlib can read. Save it as CSV, TSV, Excel, Parquet, "
            "Stata (.dta) or SPSS (.sav)."
        )
    declared = re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE)
    delimiter = declared[1] if declared else _delimiter(text[:200_000])
    _check_cells(text.count(delimiter), name)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, lines, ended = [], [], 0
    try:
        for row in reader:
            rows.append(row)
            lines.append(ended + 1)
            ended = reader.line_num
        # A quotation mark that never closes swallows the rest of the file into one cell.
        if rows and rows[-1] and rows[-1][-1].count("\n") > 1 and delimiter in rows[-1][-1]:
            ended = lines[-1] - 1
            raise csv.Error
    except csv.Error:
        raise InputError(
            f"{name}, row {ended + 1}: a quotation mark opens and never closes. Remove it."
        ) from None
    first = 1 if declared else 0
    return Sheet(rows[first:], lines[first:], delimiter, remarks)


def _delimiter(sample: str) -> str:
    """The mark that cuts most lines into the same number of cells."""
    lines = [re.sub(r'"[^"]*"', "", line) for line in sample.splitlines()[:200] if line.strip()]

    def agreement(mark: str) -> int:
        cuts = Counter(line.count(mark) for line in lines if mark in line)
        return max(cuts.values(), default=0)

    return max("\t;|,", key=agreement) if any(map(agreement, "\t;|,")) else ","
