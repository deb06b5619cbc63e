"""Excel and OpenDocument workbooks.

calamine reads the values, but gives an error cell, and a formula with no saved value, as an empty
cell. Those are looked for separately, as are OpenDocument's merged cells.
"""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from hhlib.data.reading.formats.sheet import UNSAVED, Part, Sheet, check_cells, from_rows

Cells = Iterator[tuple[int, int, str]]
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"


def read(content: bytes, name: str, part: Part) -> Sheet:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    names = likely = book.sheet_names
    legends = []
    if part.chosen is None and len(names) > 1:
        pages = {title: book.get_sheet_by_name(title) for title in names}
        visible = {
            each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible
        }
        likely = [title for title in names if pages[title].height > 1] or names[:1]
        likely = [title for title in likely if title in visible] or likely
        likely = [title for title in likely if pages[title].width > 1] or likely
        if len(likely) > 1:
            legends = [title for title in likely if _is_legend(pages[title].to_python(nrows=1))]
    chosen = part.of(names, likely, name, "sheet", legends)
    page = book.get_sheet_by_name(chosen)
    check_cells((page.total_height + 1) * (page.total_width + 1), name)
    rows: list[list[Any]] = page.to_python(skip_empty_area=False)
    lost, merged = _open_document(content, chosen) or (
        _lost_cells(content, chosen),
        page.merged_cell_ranges or (),
    )
    for row, column, text in lost:
        check_cells((row + 1) * (column + 1), name)
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (column + 1 - len(rows[row]))
        rows[row][column] = text
    # A value holds for all its rows. Spread sideways, a title would look like a header.
    for (first, column), (last, _) in merged:
        for below in rows[first + 1 : last + 1]:
            below[column : column + 1] = rows[first][column : column + 1]
    remarks = [f"Read from the sheet {chosen!r}."] if len(names) > 1 else []
    if not name.lower().endswith((".xlsx", ".xlsm", ".xls", ".ods")):
        remarks.append("In this kind of workbook, an error cell may be read as an empty one.")
    return from_rows(rows, range(1, len(rows) + 1), remarks=tuple(remarks))


def _is_legend(top: list[list[Any]]) -> bool:
    """Whether the headings are like "Column" and "Meaning"."""
    headings = {str(cell).strip().casefold() for row in top for cell in row}
    subjects = {"column", "column name", "variable", "variable name", "field", "field name"}
    return bool(
        headings & subjects and headings & {"meaning", "description", "definition", "label"}
    )


def _lost_cells(content: bytes, title: str) -> Cells:
    if not content.startswith(b"PK"):
        import xlrd

        page = xlrd.open_workbook(
            file_contents=content, on_demand=True, logfile=io.StringIO()
        ).sheet_by_name(title)
        for row in range(page.nrows):
            for column, kind in enumerate(page.row_types(row)):
                if kind == xlrd.XL_CELL_ERROR:
                    yield row, column, xlrd.error_text_from_code[page.cell_value(row, column)]
        return
    archive = zipfile.ZipFile(io.BytesIO(content))
    pages = [
        archive.read(n) for n in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", n)
    ]
    # A second reading is slow, so it is made only where the XML shows a need.
    formula = rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)"
    no_value = rb"(?:</|<(?:\w+:)?v\s*(?:/>|></))"
    signs = rb"\bt=.e[^\w]|" + formula + rb"\s*" + no_value
    if any(re.search(signs, page) for page in pages):
        yield from _lost_in_xml(content, title)


def _lost_in_xml(content: bytes, title: str) -> Cells:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        values, formulas = (
            openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=saved)[title]
            for saved in (True, False)
        )
        values.reset_dimensions()
        formulas.reset_dimensions()
        for saved, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
            for cell, formula in zip(saved, written, strict=True):
                if cell.data_type == "e":
                    yield cell.row - 1, cell.column - 1, str(cell.value or "#VALUE!")
                # A formula whose saved value is empty text has the type of text.
                elif formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                    yield formula.row - 1, formula.column - 1, UNSAVED


def _open_document(content: bytes, title: str) -> tuple[list, list] | None:
    """A sheet's error cells and merged ranges, if the workbook is OpenDocument."""
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive is None or "content.xml" not in archive.namelist():
        return None
    xml = archive.read("content.xml")
    errors = list[tuple]()
    merged = list[tuple]()
    if not re.search(rb"value-type=.error|number-rows-spanned", xml):
        return errors, merged
    sheet = None
    row = 0
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if (event, element.tag) == ("start", f"{_TABLE}table"):
            sheet = element.get(f"{_TABLE}name")
        elif (event, element.tag) == ("end", f"{_TABLE}table-row"):
            if sheet != title:
                element.clear()
                continue
            column = 0
            for cell in element:
                if cell.get(f"{_CALC}value-type") == "error":
                    errors.append((row, column, "#" + "".join(cell.itertext()).lstrip("#")))
                if (height := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
                    merged.append(((row, column), (row + height - 1, column)))
                column += int(cell.get(f"{_TABLE}number-columns-repeated", 1))
            row += int(element.get(f"{_TABLE}number-rows-repeated", 1))
            element.clear()
    return errors, merged
