"""Cells as a file has them, before a header is found; and how much a file may hold."""

import datetime as dt
import decimal
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhlib.support.errors import InputError, suggest

# From the numbers that a file stores to the decimals, dates and times that its user sees.


#: Stands in a cell whose number is beyond any calendar.
NO_DATE = "#DATE!"
SECONDS_IN_A_DAY = 86_400


class Unreadable(Exception):
    """Why a whole column cannot be read, with the fix. It follows the column's name."""


def each(numbers: Any, convert: Callable[[float], Any], dtype: Any = object) -> pd.Series:
    """Converts each distinct number once. Missing values stay missing."""
    codes, distinct = pd.factorize(np.asarray(numbers, dtype=float))
    return pd.Series(np.array([*map(convert, distinct.tolist()), None], dtype=dtype)[codes])


def date(seconds: float, epoch: dt.date, zone: dt.tzinfo = dt.UTC) -> str:
    """The day that a clock in the zone shows, so many seconds after the epoch began in UTC."""
    try:
        moment = dt.datetime.combine(epoch, dt.time(), dt.UTC) + dt.timedelta(seconds=seconds)
        return moment.astimezone(zone).date().isoformat()
    except OverflowError:
        return NO_DATE


def clock(seconds: float) -> str:
    """As 08:30:00, which nothing can take for a number."""
    if math.isinf(seconds):
        return NO_DATE
    minutes, second = divmod(int(abs(seconds)), 60)
    hour, minute = divmod(minutes, 60)
    return f"{'-' if seconds < 0 else ''}{hour:02}:{minute:02}:{second:02}"


def _shortest(number: float, kind: type) -> float:
    return number if number.is_integer() else float(str(kind(number)))


def as_typed(column: pd.Series) -> pd.Series:
    """In four bytes 0.9 is 0.89999998, and fails `>= 0.9`. This gives the decimal back."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.categories.dtype.kind == "f":
        return column.cat.rename_categories(as_typed(column.cat.categories.to_series()).tolist())
    if column.dtype.kind != "f":
        return column
    numbers = column.to_numpy(float, na_value=np.nan)
    if width := {2: np.float16, 4: np.float32}.get(column.dtype.itemsize):
        return each(numbers, lambda number: _shortest(number, width), float)
    # Eight bytes may hold what was once in four, as when R has read a Stata file.
    fractions = numbers[np.trunc(numbers) != numbers]
    fractions = fractions[~np.isnan(fractions)]
    if not len(fractions) or (fractions.astype(np.float32) != fractions).any():
        return column
    typed = each(numbers, lambda number: _shortest(number, np.float32), float)
    # Four bytes keep any six digits. A longer decimal may be exact, as 1/4096 is.
    is_short = (n.is_integer() or float(f"{n:.6g}") == n for n in typed.dropna().unique().tolist())
    return typed if all(is_short) else column


def before_truncation(number: float, width: int) -> float:
    """The shortest decimal that SAS would cut down to this number, to store it in `width` bytes."""
    if number.is_integer() or math.isinf(number):
        return number
    # The sign and the exponent take 12 bits, and one more digit is implied.
    step = math.ldexp(1, math.frexp(number)[1] - (8 * width - 11))
    for digits in range(1, 16):
        typed = float(decimal.Context(digits, decimal.ROUND_UP).create_decimal(repr(number)))
        if abs(typed - number) < step:
            return typed
    return number


# Cells as a file has them, before a header is found; and how much a file may hold.


BYTE_LIMIT = 500_000_000
CELL_LIMIT = 100_000_000
#: The rows among which a header is looked for.
TOP = 100
#: Stands in a cell whose formula was saved without its value.
UNSAVED = "#FORMULA!"
#: Stands in each cell of a column that cannot be read.
UNREADABLE = "#UNREADABLE!"
#: The names of tables that describe the data.
_ABOUT_THE_DATA = re.compile(
    r"(?<![a-z])(legend[ae]?|leyenda|code ?book|codes|coding|(data ?)?dictionary|read ?me|notes?"
    r"|keys?|variables|labels|metadata|about|info|instructions|contents|summary)(?![a-z])",
    re.IGNORECASE,
)


class Sheet(NamedTuple):
    columns: list[pd.Series]
    lines: np.ndarray
    #: The first rows as they are written. There are none if the format has a `header` of its own.
    top: Sequence[Sequence[Any]] = ()
    header: Sequence[Any] | None = None
    delimiter: str = ""
    remarks: tuple[str, ...] = ()
    #: By column, the label of each code.
    labels: Mapping[str, Mapping[Any, str]] = {}
    #: By column, why it cannot be read, with the fix.
    unreadable: Mapping[str, str] = {}


class Part(NamedTuple):
    """Which table of a file that has several: the one `chosen`, or the only one not `taken`."""

    chosen: str | int | None = None
    taken: Sequence[str] = ()

    def of(
        self,
        names: Sequence[str],
        likely: Sequence[str],
        file: str,
        kind: str,
        legends: Collection[str] = (),
    ) -> str:
        """`legends` are those whose cells show that they describe another table."""
        if self.chosen is None:
            taken = {name.strip().casefold() for name in self.taken}
            left = [name for name in likely if name.strip().casefold() not in taken] or names[:1]
            if len(left) != 1:
                found = (
                    f"tables on the {kind}s {', '.join(map(repr, left))}" if left else "no table"
                )
                fix = "Choose one with the sheet option." if left else "Save the table as CSV."
                error = InputError(f"{file} has {found}. {fix}")
                data = [n for n in left if n not in legends and not _ABOUT_THE_DATA.search(n)]
                # Of two that may hold data, either could be the wrong one, or half of the study.
                raise error.unless(sheet=data[0]) if len(data) == 1 else error
            return left[0]
        wanted = str(self.chosen).strip().casefold()
        if matches := [name for name in names if name.strip().casefold() == wanted]:
            return matches[0]
        if wanted.isdigit() and 1 <= int(wanted) <= len(names):
            return names[int(wanted) - 1]
        if not names:
            raise InputError(f"{file} has no table. Save the table as CSV.")
        raise InputError(f"{file} has no {kind} {self.chosen!r}. {suggest(self.chosen, names)}")


def from_rows(rows: Sequence[Sequence[Any]], lines: Sequence[int], **more: Any) -> Sheet:
    columns = [pd.Series(cells, dtype=object) for cells in zip_longest(*rows, fillvalue="")]
    return Sheet(columns, np.array(lines, dtype=np.int64), rows[:TOP], **more)


def from_frame(frame: pd.DataFrame, **more: Any) -> Sheet:
    named = [name for name in frame.index.names if name and name not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    columns = [as_typed(frame.iloc[:, i]) for i in range(frame.shape[1])]
    return Sheet(columns, np.arange(1, len(frame) + 1), header=list(frame.columns), **more)


def check_cells(cells: int, name: str) -> None:
    if cells > CELL_LIMIT:
        raise InputError(f"{name} has over {CELL_LIMIT:,} cells. Keep only the columns you need.")


def check_bytes(size: int, name: str, unpacked: bool = False) -> None:
    if size > BYTE_LIMIT:
        when = " once unpacked" if unpacked else ""
        raise InputError(
            f"{name} is over the limit of {BYTE_LIMIT // 10**6} MB{when}. "
            "Keep only the columns that the analysis needs."
        )
