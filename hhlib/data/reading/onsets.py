"""Reads onsets and follow-up, as days since each household's start."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import DECLARE, squash
from hhlib.data.conditions import written
from hhlib.data.reading import follow_up
from hhlib.data.reading.dates import are_day_numbers, read_dates
from hhlib.data.reading.follow_up import FOLLOW_UP_LIMIT
from hhlib.data.reading.naming import Chooser
from hhlib.data.reading.symptoms import ASYMPTOMATIC
from hhlib.data.reading.table import Table, rows_in_words
from hhlib.data.study import START_DAY, Study
from hhlib.support.errors import InputError

#: A day number that is one of these, and this far from every other, is a code.
_CODES = (-9999, -999, -99, 999, 9999, 99999, 999999, 99999999)
_FAR = 60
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
    found = read_dates(table, columns, day_first)
    if found[0].dtype.kind == "M":
        return [(dates - pd.Timestamp(0)).dt.days.to_numpy(float) for dates in found], True
    for column, days in zip(columns, found, strict=True):
        if len(rows := np.flatnonzero(days % 1 > 0)):
            table.complain(rows, column, "has part of a day. Give whole days.")
        _refuse_codes(table, column, days, pd.concat(found).dropna().unique())
    return [days.to_numpy(float) for days in found], False


def _refuse_codes(table: Table, column: str, days: pd.Series, seen: np.ndarray) -> None:
    others = seen[~np.isin(seen, _CODES)]
    for code in np.intersect1d(seen, _CODES):
        is_far = len(others) and not others.min() - _FAR <= code <= others.max() + _FAR
        if is_far:
            for value in np.unique(table.cells[column].codes[days == code]):
                table.refuse(column, value, f"far from the other days. {DECLARE}")


class OnsetReader:
    """`people` has the statuses, and `home` numbers each row's household."""

    def __init__(self, choose: Chooser, people: dict[str, Any], home: np.ndarray) -> None:
        self.choose = choose
        self.table = choose.table
        self.home = home
        self.column = choose.required("onset", "each case's onset")
        self.infected = people["infected"].fillna(False).to_numpy(dtype=bool)
        self.index = np.asarray(people.get("index_case", np.zeros(len(home))), dtype=bool)
        self.silent = np.zeros(len(home), dtype=bool)
        if ASYMPTOMATIC in people:
            self.silent = people[ASYMPTOMATIC].fillna(False).to_numpy(dtype=bool)
        self.notes: list[str] = []

    def ignore_others(self) -> None:
        """Clear the onsets of those who are not recorded as infected."""
        others = self.table.cells[self.column].known & ~self.infected
        if others.any():
            self.table.blank(self.column, others)
            self.notes.append(
                f"The onsets of {others.sum():,} people who are not recorded as infected are "
                "ignored."
            )

    def _period(self, length: int | None) -> tuple[str | None, str | None, str | None]:
        """The columns of starts, of last days, and of days of follow-up."""
        table = self.table
        choose = self.choose
        start = choose.one("start")
        lengths = choose.one("follow_up")
        end = None if lengths else choose.one("end")
        if not (end or lengths or length):
            raise InputError(
                f"{table.name}: onsets need the end of follow-up. Give the end option (--end): a "
                "column of last days, or one number of days for all, such as 14."
            )
        if not (start or self.index.any()):
            raise InputError(
                f"{table.name}: with no index cases, onsets need the day before follow-up began. "
                "Give the start option (--start): a column, or one date or day number for all. "
                "If there are index cases, mark them with the index option (--index)."
            )
        # Beside dates, a column of numbers can only be the length of follow-up.
        if end and are_day_numbers(table, [end]) and not are_day_numbers(table, [self.column]):
            return start, None, end
        return start, end, lengths

    def _origin(self, days: dict[str, np.ndarray], start: str | None) -> np.ndarray:
        """For each person, the day before their household's follow-up."""
        onsets = pd.Series(np.where(self.index, days[self.column], np.nan))
        origin = onsets.groupby(self.home).transform("min").to_numpy()
        if start:
            given = self._one_each(start, days[start])
            origin = np.where(np.isnan(given), origin, given)
        return origin

    def read(self, length: int | None, day_first: bool | None) -> dict[str, np.ndarray]:
        """The columns `onset`, `earliest_onset` and `follow_up`."""
        table = self.table
        column = self.column
        end_is_named = self.choose.is_named("end")
        may_be_lengths = not self.choose.is_named("follow_up")
        start, end, lengths = self._period(length)
        before = LAST_NEGATIVE if LAST_NEGATIVE in table.cells else None
        columns = [c for c in dict.fromkeys([column, start, end, before]) if c]
        values, dated = as_days(table, columns, day_first)
        days = dict(zip(columns, values, strict=True))
        table.raise_problems()
        onset = days[column]
        origin = self._origin(days, start)
        self._check_others(onset)
        in_doubt = may_be_lengths and not dated
        if (
            end
            and in_doubt
            and follow_up.holds_lengths(table, end, days[end], origin, end_is_named)
        ):
            lengths = end
        if lengths:
            given = table.parse(lengths, cells.count, "float64").to_numpy()
            span = follow_up.for_everyone(given, self.home)
            table.readings[lengths] = "days of follow-up"
        elif end:
            span = follow_up.for_everyone(days[end], self.home) - origin
            table.readings[end] = "end of follow-up"
        else:
            span = np.full(len(onset), length)
        self._check(onset - origin, span, np.isnan(origin), lengths or end or column, not lengths)
        table.raise_problems()
        table.readings[column] = f"onset, as {'dates' if dated else 'day numbers'}"
        if start:
            table.readings[start] = "start of follow-up"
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

    def _check_others(self, onset: np.ndarray) -> None:
        if len(rows := np.flatnonzero(~np.isnan(onset) & ~self.infected)):
            self.table.complain(
                rows,
                self.column,
                "has an onset for someone who is not recorded as infected. Correct the status. If "
                "the illness was something else, or the day is only a code, set the other_onsets "
                "option to 'ignore'. If an onset shows infection, add "
                f'"| present({written(self.column)})" to a condition for infected.',
            )

    def _one_each(self, column: str, days: np.ndarray) -> np.ndarray:
        low, high = (pd.Series(days).groupby(self.home).transform(end) for end in ("min", "max"))
        message = "differ within a household, which is followed as one. Give it one value."
        self._complain((low < high).to_numpy() & ~np.isnan(days), column, message)
        return high.to_numpy()

    def _check(
        self,
        onset: np.ndarray,
        span: np.ndarray,
        unanchored: np.ndarray,
        end: str,
        from_last_days: bool,
    ) -> None:
        led = (np.bincount(self.home, self.index) > 0)[self.home]
        lost = unanchored & (np.isnan(span) | ~led)
        message = (
            "leaves a household with no start. Give its index case an onset, or give a start. Or "
            "choose households with the households_where option, as in "
            f'"present({written(self.column)})".'
        )
        self._complain(lost & (self.index | ~led), self.column, message)
        self._complain(np.isnan(span) & ~lost, end, "has no end for a household. Fill one in.")
        # A member may leave on the first day, but a household may not.
        longest = pd.Series(span).groupby(self.home).transform("max").to_numpy()
        wrong = (longest < 1) | (span < 0) | (span > FOLLOW_UP_LIMIT)
        reason = f"and the limit is 1 to {FOLLOW_UP_LIMIT}"
        fix = "Check the year, here and in the start or the index case's onset."
        if from_last_days and not wrong.any():
            wrong = follow_up.far_beyond_the_others(span, self.home)
            reason = "far beyond all the others"
            fix += " If it is right, give the follow_up option a column of days, in place of end."
        if wrong.any():
            households = len(np.unique(self.home[wrong]))
            self._complain(
                wrong & (self.home == self.home[wrong][0]),
                end,
                f"gives {span[wrong][0]:,.0f} days of follow-up, {reason} (households like "
                f"this: {households:,}). {fix}",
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
        longest = pd.Series(span).groupby(self.home).transform("max")
        if uneven := len(np.unique(self.home[span < longest])):
            self.notes.append(
                f"In {uneven:,} households the members' last days differ. Final sizes take no "
                "account of that."
            )
        if silent := int(self.silent.sum()):
            self.notes.append(f"{silent:,} people were infected but had no symptoms.")
        if undated := int((self.infected & ~self.silent & np.isnan(onset)).sum()):
            self.notes.append(f"{undated:,} people were infected but have no onset date.")
