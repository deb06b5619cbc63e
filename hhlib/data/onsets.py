"""Reads onsets and follow-up, as days since each household's start."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cell_column import squash
from hhlib.data.naming import Chooser
from hhlib.data.study import START_DAY, Study
from hhlib.data.table import Table, rows_in_words
from hhlib.errors import InputError

#: Under a year, so that a mistyped year is always caught.
FOLLOW_UP_LIMIT = 364
_LONG_BEFORE = 60
LAST_NEGATIVE = "last negative test"
_USUAL = "onset onsetdate onsetday dateofonset dateonset dayofonset symptomonset illnessonset "
_USUAL += "symptomonsetdate onsetofsymptoms"


def likely_onsets(columns: Iterable[str]) -> str | None:
    return next((column for column in columns if squash(column) in _USUAL.split()), None)


def dated_cases(study: Study) -> int:
    """The cases who fell ill on a known day of follow-up."""
    return int((study.people["onset"] > 0).sum())


def as_days(table: Table, columns: list[str], day_first: bool | None) -> tuple[list, bool]:
    """Columns as day numbers, and whether they were dates."""
    found = cells.dates(table, columns, day_first)
    if found[0].dtype.kind == "M":
        return [(dates - pd.Timestamp(0)).dt.days.to_numpy(float) for dates in found], True
    for column, days in zip(columns, found, strict=True):
        if len(rows := np.flatnonzero(days % 1 > 0)):
            table.complain(rows, column, "has part of a day. Give whole days.")
    return [days.to_numpy(float) for days in found], False


def name_periods(table: Table, named: dict[str, object]) -> int | None:
    """Make a column of a start or end that is one value for all. Return any common length."""
    length = None
    for role in ("start", "end"):
        given = named[role]
        if given is None or given is False or (isinstance(given, str) and table.look_up(given)):
            continue
        if role == "end" and cells.reads(cells.number, str(given)):
            days = cells.number(str(given))
            if days % 1 or not 1 <= days <= FOLLOW_UP_LIMIT:
                raise InputError(
                    f"end={given!r} is taken as the days of follow-up, which must be a whole "
                    f"number from 1 to {FOLLOW_UP_LIMIT}."
                )
            length, named[role] = int(days), False
        elif str(given).lstrip("-")[:1].isdigit():
            named[role] = f"{role} for all"
            table.put(f"{role} for all", pd.Series([str(given)] * len(table.lines)))
    return length


class OnsetReader:
    """`people` has the statuses, and `home` numbers each row's household."""

    def __init__(self, choose: Chooser, people: dict[str, Any], home: np.ndarray) -> None:
        self.choose, self.table, self.home = choose, choose.table, home
        self.column = choose.required("onset", "each case's onset")
        self.infected = people["infected"].fillna(False).to_numpy(dtype=bool)
        self.index = np.asarray(people.get("index_case", np.zeros(len(home))), dtype=bool)
        self.notes: list[str] = []

    def read(self, length: int | None, day_first: bool | None) -> dict[str, np.ndarray]:
        """The columns `onset`, `earliest_onset` and `follow_up`."""
        table, column = self.table, self.column
        start, end = self.choose.one("start"), self.choose.one("end")
        if not (end or length):
            raise InputError(
                f"{table.name}: onsets need the end of follow-up. Give the end option (--end): a "
                "column of last days, or one number of days for all, such as 14."
            ).unless(end=14)
        if not (start or self.index.any()):
            raise InputError(
                f"{table.name}: with no index cases, onsets need the day before follow-up began. "
                "Give the start option (--start): a column, or one date or day number for all."
            )
        before = LAST_NEGATIVE if LAST_NEGATIVE in table.cells else None
        numbers = [
            c
            for c in (end, column)
            if c and all(cells.reads(cells.number, t) for t in table.counts(c))
        ]
        # Beside dates, a column of numbers can only be the length of follow-up.
        in_days = end if numbers == [end] else None
        columns = [c for c in dict.fromkeys([column, start, end, before]) if c and c != in_days]
        values, dated = as_days(table, columns, day_first)
        days = dict(zip(columns, values, strict=True))
        table.raise_problems()
        onset = days[column]
        self._complain(
            ~np.isnan(onset) & ~self.infected,
            column,
            "has an onset for someone who is not recorded as infected. Correct the status, or "
            "clear the onset if the illness was something else.",
        )
        first = pd.Series(np.where(self.index, onset, np.nan)).groupby(self.home).transform("min")
        origin = first.to_numpy()
        if start:
            origin = np.where(np.isnan(given := self._one_each(start, days[start])), origin, given)
        if in_days:
            span = self._one_each(in_days, as_days(table, [in_days], None)[0][0])
        else:
            span = self._one_each(end, days[end]) - origin if end else np.full(len(onset), length)
        self._check(onset - origin, span, np.isnan(origin), end or column)
        table.raise_problems()
        table.readings[column] = f"onset, as {'dates' if dated else 'day numbers'}"
        table.readings |= {
            c: f"{role} of follow-up" for role, c in [("start", start), ("end", end)] if c
        }
        earliest = onset - origin
        if before:
            self.choose.taken.add(before)
            earliest = np.where(
                self.index, earliest, np.fmin(np.fmax(days[before] + 1 - origin, 1), earliest)
            )
            earliest[np.isnan(onset)] = np.nan
        self._describe(onset - origin, span)
        found = {
            "onset": onset - origin,
            "earliest_onset": earliest,
            "follow_up": span.astype(np.int64),
        }
        # The calendar shows whether homes that joined on different days met one wave.
        if not self.index.any() and np.ptp(origin) > 0:
            found[START_DAY] = (origin - origin.min()).astype(np.int64)
        return found

    def _complain(self, wrong: np.ndarray, column: str, message: str) -> None:
        if wrong.any():
            self.table.complain(np.flatnonzero(wrong), column, message)

    def _one_each(self, column: str, days: np.ndarray) -> np.ndarray:
        low, high = (pd.Series(days).groupby(self.home).transform(end) for end in ("min", "max"))
        message = "differ within a household, which is followed as one. Give it one value."
        self._complain((low < high).to_numpy() & ~np.isnan(days), column, message)
        return high.to_numpy()

    def _check(self, onset: np.ndarray, span: np.ndarray, unanchored: np.ndarray, end: str) -> None:
        led = (np.bincount(self.home, self.index) > 0)[self.home]
        lost = unanchored & (np.isnan(span) | ~led)
        message = "leaves a household with no start. Give its index case an onset, or give a start."
        self._complain(lost & (self.index | ~led), self.column, message)
        self._complain(np.isnan(span) & ~lost, end, "has no end for a household. Fill one in.")
        wrong = (span < 1) | (span > FOLLOW_UP_LIMIT)
        if wrong.any():
            self._complain(
                wrong & (self.home == self.home[wrong][0]),
                end,
                f"gives {span[wrong][0]:,.0f} days of follow-up, and the limit is 1 to "
                f"{FOLLOW_UP_LIMIT} ({len(np.unique(self.home[wrong])):,} households are outside "
                "it). "
                "Check the year, here and in the start or the index case's onset.",
            )
        message = "has an onset after the end of follow-up. Correct the onset, or the end."
        self._complain((onset > span) & ~wrong, self.column, message)
        message = (
            f"has an onset over {_LONG_BEFORE} days before follow-up began. Check the year. If it "
            "was an earlier infection, mark the person as immune, and clear the onset."
        )
        self._complain((onset < -_LONG_BEFORE) & ~wrong, self.column, message)

    def _describe(self, onset: np.ndarray, span: np.ndarray) -> None:
        if len(rows := np.flatnonzero((onset <= 0) & ~self.index)):
            self.notes.append(
                f"{len(rows):,} people who are not index cases fell ill on or before the day that "
                "follow-up starts. With timing, they are sources and not evidence."
            )
            self.table.readings[self.column] += (
                f"; on or before the start in {rows_in_words(self.table.lines[rows])}"
            )
        if undated := int((self.infected & np.isnan(onset)).sum()):
            self.notes.append(f"{undated:,} people were infected but have no onset date.")
