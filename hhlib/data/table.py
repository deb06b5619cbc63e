"""A user's table: its header found, its cells as tidy text, and its problems gathered."""

import datetime as dt
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from hhlib.data.files import Sheet, open_file
from hhlib.errors import InputError, suggest

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "#null!", ".", "missing"}
_SHOWN = 40


class CellError(Exception):
    """What is wrong with one value, and the fix."""


def squash(name: object) -> str:
    """A name without the case, spaces and separators in which files differ."""
    return re.sub(r"[\s_.\-]+", "", cell_text(name).casefold())


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        visible = re.sub("[\u200b\ufeff\u200e\u200f]", "", unicodedata.normalize("NFC", value))
        return " ".join(visible.split())
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return ""
    if isinstance(value, float | np.floating):
        return (
            str(int(value))
            if float(value).is_integer() and abs(float(value)) < 1e16
            else str(value)
        )
    if isinstance(value, dt.datetime) and value.year > 1900:
        return value.date().isoformat()
    return str(value)


class Table:
    """Columns of text. Each distinct value is parsed once, however many rows hold it."""

    def __init__(
        self,
        source: Source,
        *,
        sheet: str | int | None = None,
        encoding: str | None = None,
        missing: Iterable[object] = (),
        known: Collection[str] = (),
    ) -> None:
        self.problems: list[str] = []
        self.readings: dict[str, str] = {}
        self.remarks: list[str] = []
        self.missing = _MISSING | {cell_text(code).casefold() for code in missing}
        self._missing_numbers = {float(c) for c in self.missing if re.fullmatch(r"-?\d+", c)}
        self.delimiter = ""
        #: The text above the header.
        self.heading = ""
        opened: Sheet | pd.DataFrame
        if isinstance(source, pd.DataFrame):
            self.name, opened = "The table", source
        elif isinstance(source, str | os.PathLike):
            path = Path(source).expanduser()
            self.name, opened = path.name, open_file(path, sheet, encoding)
        else:
            raise InputError(f"Give a file's path or a DataFrame, not {type(source).__name__}.")
        if isinstance(opened, Sheet):
            self.delimiter, self.remarks = opened.delimiter, list(opened.remarks)
            header, frame = self._under_header(opened, known)
        else:
            named = [name for name in opened.index.names if name and name not in opened.columns]
            frame = opened.reset_index(named) if named else opened
            header = [cell_text(name) for name in frame.columns]
            frame = frame.set_axis(np.arange(1, len(frame) + 1))
        self._tidy(header, frame)

    def _under_header(self, sheet: Sheet, known: Collection[str]) -> tuple[list[str], pd.DataFrame]:
        top = [[cell_text(cell) for cell in row] for row in sheet.rows[:100]]
        filled = [sum(map(bool, row)) for row in top]
        if max(filled, default=0) < 2:
            raise InputError(
                f"{self.name} has no table: it needs a header and at least two columns, "
                "separated by commas, semicolons or tabs."
            )
        wide = [i for i, count in enumerate(filled) if count >= max(2, max(filled) - 1)]
        named = [i for i, row in enumerate(top) if sum(squash(c) in known for c in row) >= 2]
        # In a grid, the heads of the two axes may stand above the row of numbers.
        at = next((i for i in named if filled[i] > max(filled) / 2), wide[0])
        self.heading = " ".join(cell for row in top[:at] for cell in row if cell)
        header, rows, lines = top[at], sheet.rows[at + 1 :], sheet.lines[at + 1 :]
        width = len(header)
        for line, row in zip(lines, rows, strict=True):
            if len(row) > width and any(map(cell_text, row[width:])):
                self.problems.append(
                    f"row {line} has more cells than the header. Put quotation marks around any "
                    f"value that holds a {self.delimiter!r}, or name the extra column."
                )
        even = [
            row if len(row) == width else [*row[:width], *[""] * (width - len(row))] for row in rows
        ]
        return header, pd.DataFrame(even, list(lines), range(width), dtype=object)

    def _tidy(self, header: Sequence[str], frame: pd.DataFrame) -> None:
        self._cells: dict[str, tuple[np.ndarray, list[str]]] = {}
        #: Columns that the source itself ordered or typed as text.
        self.levels: dict[str, list[str]] = {}
        used = np.zeros(len(frame), dtype=bool)
        repeats_header = np.ones(len(frame), dtype=bool)
        for i, title in enumerate(header):
            column = frame.iloc[:, i]
            try:
                codes, values = pd.factorize(column, use_na_sentinel=False)
            except TypeError:
                codes, values = pd.factorize(column.map(str))
            texts = [cell_text(value) for value in values.tolist()]
            present = np.array([text != "" for text in texts], dtype=bool)[codes]
            if not title and not present.any():
                continue
            name = title or f"column {i + 1}"
            if name in self._cells:
                self.problems.append(f"two columns are headed {name!r}. Rename or delete one.")
            self._cells[name] = (codes, texts)
            if isinstance(column.dtype, pd.CategoricalDtype):
                self.levels[name] = [cell_text(level) for level in column.cat.categories]
            used |= present
            repeats_header &= np.array([text == title for text in texts], dtype=bool)[codes]
        self.lines = frame.index.to_numpy()
        self.keep(used & ~repeats_header)
        if not len(self.lines):
            raise InputError(f"{self.name} has a header but no rows under it.")

    def keep(self, rows: np.ndarray) -> None:
        self.lines = self.lines[rows]
        for name, (codes, texts) in self._cells.items():
            kept, found = pd.factorize(codes[rows])
            self._cells[name] = (kept, [texts[code] for code in found])

    @property
    def columns(self) -> list[str]:
        return list(self._cells)

    def find(self, name: object, use: str) -> str:
        """The column that the user means by `name`."""
        if cell_text(name) in self._cells:
            return cell_text(name)
        matches = [column for column in self._cells if squash(column) == squash(name)]
        if len(matches) != 1:
            hint = suggest(name, self.columns)
            raise InputError(f"{self.name} has no column {name!r} for {use}. {hint}")
        return matches[0]

    def is_missing(self, text: str) -> bool:
        if text.casefold() in self.missing:
            return True
        whole = re.fullmatch(r"(-?\d+)[.,]0+", text)
        return whole is not None and float(whole[1]) in self._missing_numbers

    def counts(self, column: str) -> Counter[str]:
        """How often each value that is not missing occurs."""
        codes, texts = self._cells[column]
        counts: Counter[str] = Counter()
        for text, count in zip(texts, np.bincount(codes).tolist(), strict=True):
            if not self.is_missing(text):
                counts[text] += count
        return counts

    def text(self, column: str) -> np.ndarray:
        codes, texts = self._cells[column]
        return np.array(texts, dtype=object)[codes]

    def parse(
        self, column: str, parser: Callable[[str], Any], dtype: Any, needed: str = ""
    ) -> pd.Series:
        """A column's values. One that fails, or is missing though `needed`, is noted."""
        codes, texts = self._cells[column]
        values: list[Any] = []
        for code, text in enumerate(texts):
            try:
                if needed and self.is_missing(text):
                    raise CellError(f"but every row needs {needed}. Fill it in.")
                values.append(None if self.is_missing(text) else parser(text))
            except CellError as error:
                values.append(None)
                rows: Any = np.flatnonzero(codes == code) if len(self.problems) < _SHOWN else []
                self.complain(
                    rows, column, f"has {repr(text[:60]) if text else 'nothing'}, {error}"
                )
        return pd.Series(pd.array(values, dtype=dtype).take(codes))

    def where(self, rows: Any, column: str) -> str:
        lines = [str(line) for line in self.lines[np.asarray(rows, dtype=int)[:5]]]
        more = f" and {len(rows) - 5:,} more" if len(rows) > 5 else ""
        return f"row{'s' * (len(rows) > 1)} {', '.join(lines)}{more}, column {column!r}"

    def complain(self, rows: Any, column: str, message: str) -> None:
        self.problems.append(f"{self.where(rows, column)} {message}")

    def raise_problems(self) -> None:
        count = len(self.problems)
        if count == 1:
            raise InputError(f"{self.name}: {self.problems[0]}")
        if count:
            listed = "".join(f"\n- {problem}" for problem in self.problems[:_SHOWN])
            more = f"\n... and {count - _SHOWN:,} more." if count > _SHOWN else ""
            raise InputError(f"{self.name} has {count:,} problems:{listed}{more}")
