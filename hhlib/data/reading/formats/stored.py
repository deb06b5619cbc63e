"""From the numbers that a file stores to the decimals, dates and times that its user sees."""

import datetime as dt
import decimal
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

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
