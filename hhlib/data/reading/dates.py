"""Reads dates, however they are spelt, and day numbers; and how long each person was followed."""

import contextlib
import datetime as dt
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import DECLARE, CellError, squash
from hhlib.data.reading.table import Table
from hhlib.support.errors import InputError

# Reads columns of dates, however they are spelt, or of day numbers.


#: The years that every version of pandas can hold. Any other is a code or a slip.
_YEARS = range(1678, 2262)
#: In digits alone, any other year is more likely a day and a month.
_COMPACT_YEARS = range(1900, 2100)
#: In English, French, German, Spanish, Portuguese, Italian and Dutch, without accents.
_MONTHS = [
    "january janvier januar enero janeiro gennaio januari",
    "february fevrier februar febrero fevereiro febbraio februari",
    "march mars marz marzo marco maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juin juni junio junho giugno",
    "july juillet juli julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october octobre oktober octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december decembre dezember diciembre dezembro dicembre",
]
_WEEKDAY = r"\(?\b(mon|tue|wed|thu|fri|sat|sun)(s|r|rs|day|sday|nesday|rsday|urday)?\b\.?\)?,?"
_TIME = (
    r"(,? at |[ t:,_]+)\d\d?(:\d\d(:\d\d([.,]\d+)?)?( ?[ap]\.?m\.?)?| ?[ap]\.?m\.?)"
    r"( ?(z|utc|gmt|[a-z]{1,3}t)\b)?( ?[+-]\d\d(:?\d\d)?)?( \(.*\))?"
)
_MARK = r"(?: ?[/.\-_] ?| )"
_YEAR_FIRST = re.compile(rf"(\d{{4}}){_MARK}(\d\d?){_MARK}(\d\d?)\.?(?:[ ,t].*)?")
_YEAR_LAST = re.compile(rf"(\d\d?){_MARK}(\d\d?){_MARK}(\d{{4}}|\d\d)\.?(?:[ ,].*)?")
_COMPACT = re.compile(r"(\d{5,8})(?:[.,]0+)?|(\d{8})[t ]?\d{4}(?:\d\d)?z?")
#: Excel's number for a day, as it shows when a cell has lost its format.
_SERIAL = re.compile(r"(\d{5})(?:[.,]\d+)?")
_EXCEL_EPOCH = dt.date(1899, 12, 30)
#: A number is Excel's only if it falls this near the other dates. Old Macs count 4 years apart.
_NEAR = dt.timedelta(days=366)
_ORDERS = ("year, month, day", "day, month, year", "month, day, year")
_NOT_A_DATE = f"which is not a date such as 2024-02-01. {DECLARE}"
_TWO_WAYS = (
    "which could be day/month or month/day. Set the day_first option to true or false, or write "
    "dates as 2024-02-01."
)


def _bare(text: str) -> str:
    """Without the weekday, the time of day, accents or ordinal endings."""
    text = re.sub(r"\s*[年月년월]\s*", "-", cells.plain(text))
    text = re.sub(r"\s*[日일](\s*\(.\))?", " ", text)
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text))
    text = re.sub(_TIME, " ", re.sub(_WEEKDAY, " ", text))
    text = re.sub(r"(?<=\d)(st|nd|rd|th|er)\b|\b(of|the|de)\b", " ", text)
    return " ".join(text.split()).strip(" ,")


def _date(year: str, month: str | int, day: str) -> dt.date:
    full_year = dt.datetime.strptime(year, "%y").year if len(year) == 2 else int(year)
    if full_year not in _YEARS:
        raise ValueError(year)
    return dt.date(full_year, int(month), int(day))


def _with_named_month(text: str) -> dt.date:
    words = re.findall(r"[^\W\d_]+", text)
    numbers = re.findall(r"\d+", text)
    if len(words) != 1 or len(words[0]) < 3 or len(numbers) != 2:
        raise ValueError(text)
    months = [i + 1 for i, names in enumerate(_MONTHS) if f" {words[0]}" in f" {names}"]
    if len(months) != 1:
        raise ValueError(text)
    if len(numbers[0]) == 4:
        return _date(numbers[0], months[0], numbers[1])
    return _date(numbers[1], months[0], numbers[0])


def _digits(text: str) -> str:
    """The digits of what may be a date such as 20240301, with any lost leading zero."""
    match = _COMPACT.fullmatch(text)
    if not match:
        return ""
    digits = match[1] or match[2]
    return digits.zfill(6 if len(digits) <= 6 else 8)


def _compact(digits: str, order: str) -> dt.date | None:
    if order == "year, month, day":
        year = digits[:-4]
        month = digits[-4:-2]
        day = digits[-2:]
    elif order == "day, month, year":
        year = digits[4:]
        month = digits[2:4]
        day = digits[:2]
    else:
        year = digits[4:]
        month = digits[:2]
        day = digits[2:4]
    try:
        date = _date(year, month, day)
    except ValueError:
        return None
    return date if date.year in _COMPACT_YEARS else None


def _compact_orders(texts: Sequence[str], day_first: bool | None) -> list[str]:
    """The orders that dates in digits alone may have; none if these are not such dates."""
    # Five digits alone are the day numbers of Excel, Stata and R.
    if not any(re.match(r"\d{6}", text) for text in texts):
        return []
    written = [digits for text in texts if (digits := _digits(text)) and digits.strip("9")]
    dates = {
        order: [date for digits in written if (date := _compact(digits, order))]
        for order in _ORDERS
    }
    most = max(map(len, dates.values()))
    if most == 0 or most < len(written) / 2:
        return []
    orders = [order for order in _ORDERS if len(dates[order]) == most]
    if day_first is not None:
        orders = [order for order in orders if order.startswith("day") == day_first] or orders
    span = {order: (max(dates[order]) - min(dates[order])).days for order in orders}
    closest = min(orders, key=span.__getitem__)
    if day_first is not None:
        return [closest]
    # The wrong order scatters the dates of one study over months or years.
    return [order for order in orders if span[order] <= 3 * span[closest] + 60]


def _clear_orders(bare: dict[str, str]) -> tuple[list[str], list[str]]:
    """The dates that can only have the day first, and those that can only have the month first."""
    day_first = []
    month_first = []
    for text, written in bare.items():
        if match := _YEAR_LAST.fullmatch(written):
            first, second = int(match[1]), int(match[2])
            if 0 < second <= 12 < first <= 31:
                day_first.append(text)
            elif 0 < first <= 12 < second <= 31:
                month_first.append(text)
    return day_first, month_first


def _span(dates: Sequence[dt.date]) -> dt.timedelta:
    return max(dates) - min(dates)


class _Spelling:
    """What some columns of dates show of the order of their parts."""

    def __init__(self, columns: Sequence[Sequence[str]], day_first: bool | None) -> None:
        self._bare = {text: _bare(text) for texts in columns for text in texts}
        #: By text, why it is refused though it could be read.
        self._refused: dict[str, str] = {}
        days, months = _clear_orders(self._bare)
        if days and months:
            self._refuse_mixture(days, months, columns)
        if day_first is None and (days or months):
            day_first = len(days) >= len(months)
        self._day_first = day_first
        self.orders = _compact_orders(
            list(self._bare.values()), None if months and days else day_first
        )
        self._dates = {}
        for text, written in self._bare.items():
            with contextlib.suppress(ValueError, OverflowError, CellError):
                self._dates[text] = self._read(written)
        self.serials = self._serials()
        self._dates |= self.serials
        for texts in columns:
            self._refuse_swapped(texts, {*days, *months})

    def _refuse_mixture(
        self, days: list[str], months: list[str], columns: Sequence[Sequence[str]]
    ) -> None:
        in_one = any(set(texts) & set(days) and set(texts) & set(months) for texts in columns)
        if len(days) >= len(months):
            fewer, clash = months, f"month first, but {days[0]!r} has the day first"
        else:
            fewer, clash = days, f"day first, but {months[0]!r} has the month first"
        reason = (
            f"with the {clash}: the {'column' if in_one else 'file'} mixes two orders. Write every "
            "date as 2024-02-01, also those that could be in either order."
        )
        self._refused |= dict.fromkeys(fewer, reason)

    def _serials(self) -> dict[str, dt.date]:
        """Excel's day numbers, where the dates around them show that they are that."""
        if self.orders or not self._dates:
            return {}
        earliest = min(self._dates.values()) - _NEAR
        latest = max(self._dates.values()) + _NEAR
        found = {
            text: _EXCEL_EPOCH + dt.timedelta(days=int(match[1]))
            for text, written in self._bare.items()
            if (match := _SERIAL.fullmatch(written))
        }
        return {text: date for text, date in found.items() if earliest <= date <= latest}

    def _refuse_swapped(self, texts: Sequence[str], clear: set[str]) -> None:
        """A spreadsheet that expects the other order swaps what it can, and leaves the rest."""
        dates = {text: self._dates[text] for text in texts if text in self._dates}
        left = [date for text, date in dates.items() if text in clear]
        converted = {text: date for text, date in dates.items() if text not in clear}
        if not left or not converted or any(date.day > 12 for date in converted.values()):
            return
        if not all(t in self.serials or _YEAR_FIRST.fullmatch(self._bare[t]) for t in converted):
            return
        swapped = {text: dt.date(d.year, d.day, d.month) for text, d in converted.items()}
        if _span([*left, *swapped.values()]) >= _span(list(dates.values())):
            return
        for text, date in converted.items():
            if swapped[text] != date:
                self._refused[text] = (
                    f"which is {date}, but a spreadsheet seems to have swapped the day and month "
                    f"of {swapped[text]}. Check it, and write every date in the column as "
                    "2024-02-01."
                )

    def read(self, text: str) -> np.datetime64:
        if text in self._refused:
            raise CellError(self._refused[text])
        try:
            return np.datetime64(self._dates.get(text) or self._read(self._bare[text]))
        except (ValueError, OverflowError):
            raise CellError(_NOT_A_DATE) from None

    def _read(self, text: str) -> dt.date:
        if self.orders and (digits := _digits(text)):
            return self._read_compact(digits)
        if match := _YEAR_FIRST.fullmatch(text):
            return _date(match[1], match[2], match[3])
        if not (match := _YEAR_LAST.fullmatch(text)):
            return _with_named_month(text)
        first, second, year = match.groups()
        if self._day_first is None and int(first) != int(second) and year != "9999":
            raise CellError(_TWO_WAYS)
        return _date(year, second, first) if self._day_first else _date(year, first, second)

    def _read_compact(self, digits: str) -> dt.date:
        readings = {date for order in self.orders if (date := _compact(digits, order))}
        if not readings:
            raise ValueError(digits)
        if len(readings) > 1:
            raise CellError(
                f"which could be {' or '.join(map(str, sorted(readings)))}. Set the day_first "
                "option to true or false, or write dates as 2024-02-01."
            )
        return readings.pop()


def are_day_numbers(table: Table, columns: Sequence[str]) -> bool:
    """Whether columns hold plain numbers, and not dates such as 20240301."""
    texts = [text for column in columns for text in table.counts(column)]
    if not all(cells.reads(cells.number, text) for text in texts):
        return False
    return not _compact_orders(list(map(cells.plain, texts)), None)


def read_dates(table: Table, columns: list[str], day_first: bool | None) -> list[pd.Series]:
    """Columns of dates, or of day numbers. One clear date settles the order of day and month."""
    if are_day_numbers(table, columns):
        return [table.parse(column, cells.number, "float64") for column in columns]
    spelling = _Spelling([list(table.counts(column)) for column in columns], day_first)
    if len(spelling.orders) == 1:
        remark = f"Dates written in digits alone are read as {spelling.orders[0]}."
        if remark not in table.remarks:
            table.remarks.append(remark)
    for column in columns:
        note = f"In {column!r}, numbers among the dates are read as Excel's numbers for days."
        if spelling.serials.keys() & table.counts(column).keys() and note not in table.notes:
            table.notes.append(note)
    return [table.parse(column, spelling.read, "datetime64[s]") for column in columns]


# How long each person was followed: from a last day, or from a number of days.


#: Ten years.
FOLLOW_UP_LIMIT = 3653
#: A mistyped year leaves a gap of nearly a year above the others, and is rare.
_GAP = 300
_RARE = 0.05
_FOLLOWED = r"follow|^fu|fu$|observ"
_LENGTH = r"days|length|duration|period|time"
_LAST_DAY = r"end|last|final|until|stop|date"


def name_periods(table: Table, named: dict[str, object]) -> int | None:
    """Make a column of a start or end that is one value for all. Return any common length."""
    if named["end"] and named["follow_up"]:
        raise InputError("Give either end or follow_up, and not both.")
    length = None
    for role in ("start", "end", "follow_up"):
        given = named[role]
        if given is None or given is False:
            continue
        text = str(given)
        # A diary may have a column for each date, and that is not a column of last days.
        is_date = re.fullmatch(r"\d+[-/.]\d+[-/.]\d+", text)
        if isinstance(given, str) and table.look_up(given) and not is_date:
            continue
        is_compact_date = role == "end" and re.fullmatch(r"\d{6}|\d{8}", text)
        if role != "start" and cells.reads(cells.number, text) and not is_compact_date:
            days = cells.number(text)
            if days % 1 or not 1 <= days <= FOLLOW_UP_LIMIT:
                raise InputError(
                    f"{role}={given!r} is taken as the days of follow-up, which must be a whole "
                    f"number from 1 to {FOLLOW_UP_LIMIT}."
                )
            length = int(days)
            named["end"] = False
            named["follow_up"] = False
        elif role != "follow_up" and re.match(r"-?\d|.*\d\D+\d{2,4}$", text):
            named[role] = f"{role} for all"
            table.put(f"{role} for all", pd.Series([text] * len(table.lines)))
    return length


def holds_lengths(
    table: Table, column: str, days: np.ndarray, origin: np.ndarray, is_named: bool
) -> bool:
    """Whether numbers given as the end, beside day numbers, are days of follow-up."""
    name = squash(column)
    known = ~np.isnan(days - origin)
    about_follow_up = re.search(_FOLLOWED, name) or name in ("duration", "days")
    if not about_follow_up or re.search(_LAST_DAY, name) or not origin[known].any():
        return False
    # A last day keeps pace with the start.
    if np.ptp(origin[known]) > 0 and np.ptp((days - origin)[known]) == 0:
        return False
    if re.search(_LENGTH, name):
        return True
    choices = (
        f"If it holds days of follow-up, give follow_up={column!r} (--follow-up). If it holds "
        f"last days, give end={column!r} and set the follow_up option to false."
    )
    if not is_named:
        raise InputError(f"{table.name}: the column {column!r} could be read two ways. {choices}")
    table.cautions["end"] = f"The column {column!r} is read as last days. {choices}"
    return False


def for_everyone(days: np.ndarray, home: np.ndarray) -> np.ndarray:
    """A member with no value of their own takes the household's greatest."""
    return np.where(np.isnan(days), pd.Series(days).groupby(home).transform("max"), days)


def far_beyond_the_others(span: np.ndarray, home: np.ndarray) -> np.ndarray:
    """Who is followed about a year longer than all the rest, as after a mistyped year."""
    lengths = np.unique(span[span >= 1])
    few = max(1, _RARE * len(np.unique(home)))
    for longest_usual in lengths[:-1][np.diff(lengths) >= _GAP]:
        beyond = span > longest_usual
        households = len(np.unique(home[beyond]))
        # One early dropout does not make everyone else's follow-up a slip.
        if households <= few and beyond.mean() <= 0.5:
            return beyond
    return np.zeros(len(span), dtype=bool)
