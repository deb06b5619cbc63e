"""A user's table: its header found, its cells as tidy text, and its problems gathered."""

import os
import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hhlib.data.cells import DECLARE, CellError, cell_text, count, squash
from hhlib.data.reading import cell_column
from hhlib.data.reading.cell_column import (
    CellColumn,
    Missing,
    MissingCodes,
    blanked,
    looks_like_code,
)
from hhlib.data.reading.formats import open_file
from hhlib.data.reading.formats.sheet import UNSAVED, Part, Sheet, from_frame
from hhlib.support.errors import InputError, suggest

# How large a study may be.


PEOPLE_LIMIT = 10_000_000
MEMBER_LIMIT = 200


def check_people(people: float, name: str) -> None:
    if people > PEOPLE_LIMIT:
        raise InputError(
            f"{name} describes {people:,.0f} people; the limit is {PEOPLE_LIMIT:,}. Check the "
            "counts, or analyse a part of it."
        )


def check_members(members: float, where: str, fix: str) -> None:
    if members > MEMBER_LIMIT:
        raise InputError(
            f"{where} has {members:,.0f} members, which is over the limit of {MEMBER_LIMIT} "
            f"members. {fix}"
        )


def member_count(text: str) -> int:
    value = count(text)
    if value > MEMBER_LIMIT:
        raise CellError(f"which is over the limit of {MEMBER_LIMIT} members. {DECLARE}")
    return value


# Finds a table's header under any titles, or finds that it has none.


Rows = list[list[str]]


def _is_number(text: str) -> bool:
    return re.fullmatch(r"[+-]?\d+([.,]\d+)?", text) is not None


def _recurring(top: Rows, at: int) -> list[bool]:
    """Whether each cell of a row comes again below it. A header's do not, unless it is repeated."""
    below = [row for row in top[at + 1 :] if row != top[at]]
    return [
        any(row[i : i + 1] == [cell] for row in below) for i, cell in enumerate(top[at]) if cell
    ]


def _is_data(top: Rows, at: int) -> bool:
    """A grid's header has numbers too, but not in its corner."""
    row = [cell for cell in top[at] if cell]
    again = _recurring(top, at)
    if top[at][0] and all(map(_is_number, row)):
        return True
    return bool(top[at][0]) and again[0] and sum(again) > len(row) / 2


def find_header(
    sheet: Sheet, name: str, known: Collection[str], given: Sequence[str] | None
) -> tuple[int, list[str]]:
    """The first row of data, and the name of each column."""
    top = [[cell_text(cell) for cell in row] for row in sheet.top]
    filled = [sum(map(bool, row)) for row in top]
    if max(filled, default=0) < 2:
        raise InputError(
            f"{name} has no table: it needs at least two columns, separated by commas, "
            "semicolons, tabs or spaces."
        )
    # Between spaces, a title has as many cells as it has words.
    width = max(set(filled) - {0}, key=filled.count) if sheet.delimiter == " " else max(filled)
    wide = [i for i, count in enumerate(filled) if max(2, width - 1) <= count <= max(2, width)]
    if sheet.delimiter == " ":
        wide = [
            i
            for i in wide
            if all(filled[j] in (0, width) for j in range(i + 1, min(i + 3, len(top))))
        ] or wide
    named = [
        i
        for i, row in enumerate(top)
        if len({squash(cell) for cell in row} & set(known)) >= 2
        and width / 2 < filled[i] <= width
        and (i <= wide[0] or not (any(map(_is_number, row)) or any(_recurring(top, i))))
    ]
    # In a grid, the heads of the two axes may stand above the row of numbers.
    at = named[0] if named else wide[0]
    header = top[at]
    is_data = _is_data(top, at)
    if given is not None:
        if not width <= len(given) <= len(sheet.columns):
            raise InputError(
                f"{name} has {width} columns, but the columns option names {len(given)}."
            )
        worded = not any(map(_is_number, header)) and not any(_recurring(top, at))
        return at + (worded and not is_data), list(map(cell_text, given))
    if is_data:
        raise InputError(
            f"{name} seems to have no header: its first row is {', '.join(header[:12])}. Name its "
            "columns in order with the columns option (--columns on the command line)."
        ).unless(columns=[f"column{i + 1}" for i in range(len(header))])
    # R writes each row's name, and no heading for them.
    unnamed = sheet.delimiter in " \t" and {len(row) for row in top[at + 1 :] if row} == {
        len(header) + 1
    }
    unnamed = unnamed and all(row[-1] for row in top[at + 1 :] if row)
    return at + 1, [""] * unnamed + header


# The table itself.


Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

RECALCULATE = "Open the workbook in Excel and save it, so that the values are stored."
_SHOWN = 40


def open_source(source: Source, part: Part, encoding: str | None) -> tuple[str, Sheet]:
    if isinstance(source, pd.DataFrame):
        return "The table", from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a file's path or a DataFrame, not {type(source).__name__}.")
    path = Path(source).expanduser()
    return path.name, open_file(path, part, encoding)


class Table:
    """Columns of text. Each distinct value is parsed once, however many rows hold it."""

    def __init__(
        self,
        source: Source,
        *,
        sheet: str | int | Part | None = None,
        encoding: str | None = None,
        missing: object = (),
        known: Collection[str] = (),
        columns: Sequence[str] | None = None,
    ) -> None:
        self.problems: list[str] = []
        #: Reading options that may get past the problems.
        self.remedy: dict[str, Any] = {}
        self.readings: dict[str, str] = {}
        #: By column, a caution that the source gives it two ways.
        self.clashes: dict[str, str] = {}
        #: By column, why no model should use it.
        self.doubts: dict[str, str] = {}
        #: By reading option, why the file may not mean what it was read as.
        self.cautions: dict[str, str] = {}
        #: For a heading that several columns have, the names that tell them apart.
        self.twins: dict[str, list[str]] = {}
        #: Columns that are not covariates, though they have no role.
        self.unused: set[str] = set()
        #: By column, why nothing can use it.
        self.unreadable: dict[str, str] = {}
        #: Columns that the file's own shape gives to whole households.
        self.of_household: set[str] = set()
        #: Like `remarks`, but with no cell, row or identifier, so that a report may repeat them.
        self.notes: list[str] = []
        #: The steps of `Study.flow` so far.
        self.flow: list[tuple[str, str, int, int]] = []
        self.cells: dict[str, CellColumn] = {}
        self.name, opened = open_source(
            source, sheet if isinstance(sheet, Part) else Part(sheet), encoding
        )
        self.remarks = list(opened.remarks)
        first = 0
        if opened.header is None:
            first, header = find_header(opened, self.name, known, columns)
        elif columns is not None and len(columns) != len(opened.header):
            raise InputError(
                f"{self.name} has {len(opened.header)} columns, but the columns option names "
                f"{len(columns)}."
            )
        else:
            header = list(map(cell_text, columns or opened.header))
        self.lines = opened.lines[first:]
        codes = missing if isinstance(missing, MissingCodes) else MissingCodes(missing)
        codes_of = codes.of_columns(header)
        if codes is not missing:
            codes.check_all_used(self.name)
        self._tidy(header, opened, first, codes_of)
        if opened.delimiter:
            self._settle_dots(opened.delimiter, codes.identifiers(header))

    def _tidy(
        self,
        header: Sequence[str],
        sheet: Sheet,
        first: int,
        codes_of: dict[str, tuple[list, list]],
    ) -> None:
        used = np.zeros(len(self.lines), bool)
        repeats_header = np.ones(len(self.lines), bool)
        overlong = used.copy()
        blanks: dict[str, tuple[int, list[str]]] = {}
        for i, cells in enumerate(sheet.columns):
            title = header[i] if i < len(header) else ""
            own_codes, shared_codes = codes_of.get(title, ([], []))
            missing = Missing(own_codes + shared_codes)
            column = CellColumn.of(cells.iloc[first:], missing)
            present = ~column.equals("")
            if i >= len(header) and sheet.delimiter:
                overlong |= present
                continue
            if not title and not present.any():
                continue
            name = title or f"column {i + 1}"
            if title and header.count(title) > 1:
                name = f"{title} (column {_letters(i)})"
                self.twins.setdefault(title, []).append(name)
            if shared_codes:
                blanks[name] = blanked(column, shared_codes)
            if reason := sheet.header and sheet.unreadable.get(sheet.header[i]):
                self.unreadable[name] = reason
            else:
                used |= present
            repeats_header &= column.equals(title)
            if labels := sheet.header and sheet.labels.get(sheet.header[i]):
                column, unanswered = column.labelled(labels, missing)
                self.remarks += [
                    f"In {name!r}, the code labelled {label!r} is taken as missing."
                    for label in unanswered
                ]
            self.cells[name] = column
        self.problems += [
            f"row {line} has more cells than the header. Put quotation marks around any "
            f"value that holds a {sheet.delimiter!r}, or name the extra column."
            for line in self.lines[overlong]
        ]
        self._report_blanks(blanks)
        self.keep(used & ~repeats_header)
        if not len(self.lines):
            raise InputError(f"{self.name} has a header but no rows under it.")

    def _settle_dots(self, delimiter: str, identifiers: Collection[str]) -> None:
        """Whether 52.000 is 52 depends on how the file writes its other numbers."""
        for name in [column for column in self.cells if column not in identifiers]:
            meaning = cell_column.meaning_of_dots(name, self.cells, delimiter)
            if meaning == "thousands":
                self.cells[name] = cell_column.without_dots(self.cells[name])
                self.notes.append(f"In {name!r}, a dot is read as a thousands separator.")
            elif meaning == "unclear":
                self.unreadable[name] = (
                    "has numbers in which a dot could be a decimal point or mark thousands. Write "
                    "them with no thousands separator, or with two or four decimal places."
                )

    def _report_blanks(self, blanks: dict[str, tuple[int, list[str]]]) -> None:
        """Say what the codes for every column did in each."""
        counts = [f"{count:,} in {name!r}" for name, (count, _) in blanks.items() if count]
        if counts:
            self.remarks.append(f"The missing option blanked these cells: {', '.join(counts)}.")
        ordinary = [f"{codes[0]} in {name!r}" for name, (_, codes) in blanks.items() if codes]
        if ordinary:
            self.cautions["missing"] = (
                "The missing option blanked values that look real, as they lie among their "
                f"column's others: {', '.join(ordinary)}. Give codes by column, as in "
                "missing={'infected': [9]} (--missing infected=9)."
            )

    def refuse_twins(self, is_needed: Callable[[str], object]) -> None:
        """Two columns with one heading matter only if that heading is needed."""
        for title, names in self.twins.items():
            if is_needed(title):
                raise InputError(
                    f"{self.name}: two columns are headed {title!r}. Rename or delete one, or "
                    f"name the one you mean as {' or '.join(map(repr, names))}."
                )

    def keep(self, rows: np.ndarray) -> None:
        if not rows.all():
            self.take(np.flatnonzero(rows))

    def take(self, rows: np.ndarray) -> None:
        """Put these rows, by number, in the place of all; −1 gives an empty row."""
        self.lines = np.append(self.lines, 0)[rows]
        self.cells = {name: column.take(rows) for name, column in self.cells.items()}

    def put(self, name: str, values: pd.Series) -> None:
        self.cells[name] = CellColumn.of(values, Missing(()))

    def blank(self, column: str, rows: np.ndarray) -> None:
        """Empty a column's cells where `rows` is true."""
        self.cells[column] = self.cells[column].take(np.where(rows, -1, np.arange(len(rows))))

    def lent(self, column: str) -> CellColumn:
        """A column for another table, which still knows where it came from."""
        cells = self.cells[column]
        return cells if cells.origin else replace(cells, origin=(self.name, self.lines))

    @property
    def columns(self) -> list[str]:
        return list(self.cells)

    def look_up(self, name: object) -> str | None:
        """The column that the user means by `name`, if there is one."""
        if cell_text(name) in self.cells:
            return cell_text(name)
        matches = [column for column in self.cells if squash(column) == squash(name)]
        return matches[0] if len(matches) == 1 else None

    def find(self, name: object, use: str) -> str:
        if (column := self.look_up(name)) is None:
            self.refuse_twins(lambda title: squash(title) == squash(name))
            raise InputError(
                f"{self.name} has no column {name!r} for {use}. {suggest(name, self.columns)}"
            )
        return column

    def counts(self, column: str) -> Counter[str]:
        """How often each value that is not missing occurs."""
        return self.cells[column].counts

    def is_empty(self, column: str) -> bool:
        return bool(self.cells[column].missing.all())

    def text(self, column: str) -> np.ndarray:
        return np.array(self.cells[column].texts, dtype=object)[self.cells[column].codes]

    def parse(
        self, column: str, parser: Callable[[str], Any], dtype: Any, needed: str = ""
    ) -> pd.Series:
        """A column's values. One that fails, or is missing though `needed`, is noted."""
        cells = self.cells[column]
        if column in self.unreadable:
            self.problems.append(f"the column {column!r} {self.unreadable[column]}")
            return pd.Series(pd.array([None], dtype=dtype).repeat(len(cells.codes)))
        values = list[Any]()
        for code, (text, lost) in enumerate(zip(cells.texts, cells.missing.tolist(), strict=True)):
            try:
                if needed and lost:
                    raise CellError(f"but every row needs {needed}. Fill it in.")
                values.append(None if lost else parser(text))
            except CellError as error:
                values.append(None)
                self.refuse(column, code, str(error))
        return pd.Series(pd.array(values, dtype=dtype).take(cells.codes))

    def refuse(self, column: str, code: int | np.integer, reason: str) -> None:
        """Note a problem with every cell that holds one of a column's distinct values."""
        cells = self.cells[column]
        text = cells.distinct[code].as_py()
        rows = np.flatnonzero(cells.codes == code) if len(self.problems) < _SHOWN else np.zeros(0)
        if column in self.unreadable:
            self.problems.append(f"the column {column!r} {self.unreadable[column]}")
            return
        if text == UNSAVED:
            self.complain(rows, column, f"has a formula with no saved value. {RECALCULATE}")
            return
        self.complain(rows, column, f"has {repr(text[:60]) if text else 'nothing'}, {reason}")
        # "None", "ND" and a dash may as well mean negative.
        may_be_an_answer = re.fullmatch(r"none|nd|-+", text, re.IGNORECASE)
        if DECLARE in reason and looks_like_code(text) and not may_be_an_answer:
            self.remedy.setdefault("missing", {}).setdefault(column, []).append(text)

    def where(self, rows: Any, column: str) -> str:
        origin = self.cells[column].origin if column in self.cells else None
        lines = (origin[1] if origin else self.lines)[np.asarray(rows, dtype=int)]
        place = f"{rows_in_words(lines)}, column {column!r}"
        return f"{place} of {origin[0]}" if origin and origin[0] != self.name else place

    def complain(self, rows: Any, column: str, message: str, **remedy: Any) -> None:
        self.problems.append(f"{self.where(rows, column)} {message}")
        self.remedy |= remedy

    def raise_problems(self) -> None:
        count = len(self.problems)
        if count == 1:
            raise InputError(f"{self.name}: {self.problems[0]}").unless(**self.remedy)
        if count:
            listed = "".join(f"\n- {problem}" for problem in self.problems[:_SHOWN])
            more = f"\n... and {count - _SHOWN:,} more." if count > _SHOWN else ""
            raise InputError(f"{self.name} has {count:,} problems:{listed}{more}").unless(
                **self.remedy
            )


def _letters(place: int) -> str:
    """A column's place from 0, as a spreadsheet shows it."""
    before, last = divmod(place, 26)
    letter = chr(ord("A") + last)
    return _letters(before - 1) + letter if before else letter


def rows_in_words(lines: np.ndarray) -> str:
    """Lines of a file of contacts that was put under its cases are kept as negative numbers."""
    lines = pd.unique(lines)
    if (lines < 0).any():
        of_cases = f"{rows_in_words(lines[lines > 0])} and " if (lines > 0).any() else ""
        return f"{of_cases}{rows_in_words(-lines[lines < 0])} of the contacts' file"
    more = f" and {len(lines) - 5:,} more" if len(lines) > 5 else ""
    rows = "rows" if len(lines) > 1 else "row"
    return f"{rows} {', '.join(map(str, lines[:5]))}{more}"
