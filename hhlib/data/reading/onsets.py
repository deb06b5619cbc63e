"""Reads onsets and follow-up, as days since each household's start."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import DECLARE, squash
from hhlib.data.conditions import written
from hhlib.data.reading import illness
from hhlib.data.reading.dates import (
    FOLLOW_UP_LIMIT,
    are_day_numbers,
    far_beyond_the_others,
    for_everyone,
    holds_lengths,
    read_dates,
)
from hhlib.data.reading.illness import ASYMPTOMATIC, Swabs, earliest
from hhlib.data.reading.naming import Chooser
from hhlib.data.reading.table import Table, rows_in_words
from hhlib.data.study import ENTRY, KNOWN_BY, ONSET_FROM_SWABS, START_DAY, SWABS, TESTS, Study
from hhlib.support.errors import InputError

#: A day number that is one of these, and this far from every other, is a code.
_CODES = (-9999, -999, -99, 999, 9999, 99999, 999999, 99999999)
_FAR = 60
_LONG_BEFORE = 60
#: An onset this long after a household's last day has a mistyped year.
_LONG_AFTER = 300
#: If this many contacts' onsets are after the end, and they are most, the end is wrong.
_MANY_LATE = 5
#: Columns that the reader makes from each person's visits.
LAST_NEGATIVE = "last negative test"
FIRST_POSITIVE = "first positive test"
_USUAL = "onset onsetdate onsetday dateofonset dateonset dayofonset symptomonset illnessonset "
_USUAL += "symptomonsetdate onsetofsymptoms dayill dateill illday illdate dayofillness "
_USUAL += "dateofillness illnessdate"


def likely_onsets(columns: Iterable[str]) -> str | None:
    return next((column for column in columns if squash(column) in _USUAL.split()), None)


def dated_cases(study: Study) -> int:
    """The cases who had symptom onset on a known day of follow-up."""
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


def days_if_any(
    table: Table, columns: list[str], day_first: bool | None
) -> list[np.ndarray] | None:
    """Columns as day numbers; None if they are not. Their faults are no faults of the study."""
    trial = copy.copy(table)
    trial.problems = []
    trial.remedy = {}
    trial.remarks = []
    days = as_days(trial, columns, day_first)[0]
    return None if trial.problems else days


def check_same_kind(table: Table, columns: list[str], reference: str) -> None:
    """Days can be compared only if all are dates, or all are day numbers."""
    for column in columns:
        if table.is_empty(column) or table.is_empty(reference):
            continue
        if are_day_numbers(table, [column]) != are_day_numbers(table, [reference]):
            raise InputError(
                f"{table.name}: of the columns {column!r} and {reference!r}, only one holds plain "
                "day numbers. Give both as dates, or both as day numbers, and declare any code "
                "with the missing option."
            )


def _refuse_codes(table: Table, column: str, days: pd.Series, seen: np.ndarray) -> None:
    others = seen[~np.isin(seen, _CODES)]
    for code in np.intersect1d(seen, _CODES):
        is_far = len(others) and not others.min() - _FAR <= code <= others.max() + _FAR
        if is_far:
            for value in np.unique(table.cells[column].codes[days == code]):
                table.refuse(column, value, f"far from the other days. {DECLARE}")


class OnsetReader:
    """`people` has the statuses, and `home` numbers each row's household.

    `by_case` says that households joined through an unmarked case, and `from_swabs` that a first
    positive stands in for an onset that is not given.
    """

    def __init__(
        self,
        choose: Chooser,
        people: dict[str, Any],
        home: np.ndarray,
        *,
        by_case: bool,
        swabs: Swabs | None,
        from_swabs: bool,
    ) -> None:
        self.people = people
        self.by_case = by_case
        self.swabs = swabs
        self.from_swabs = from_swabs
        #: By covariate, its column of first days, and those days since the household's start.
        self.switches: dict[str, tuple[str, np.ndarray]] = {}
        self.suspicions: dict[str, str] = {}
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
                f"Onsets are ignored for those not recorded as infected ({others.sum():,})."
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
        if not (start or self.index.any() or self.by_case):
            raise InputError(
                f"{table.name}: with no index cases, onsets need the day before follow-up began. "
                "Give the start option (--start): a column, or one date or day number for all. "
                "If there are index cases, mark them with the index option (--index)."
            )
        # Beside dates, a column of numbers can only be the length of follow-up.
        if end and are_day_numbers(table, [end]) and not are_day_numbers(table, [self.column]):
            return start, None, end
        return start, end, lengths

    def _origin(self, onset: np.ndarray, known_by: np.ndarray, start: np.ndarray) -> np.ndarray:
        """For each person, their household's day 0: the first of these days that it has."""
        everyone = np.ones(len(onset), dtype=bool)
        choices = [(start, everyone), (onset, self.index), (known_by, self.index)]
        if self.by_case:
            unled = ~(np.bincount(self.home, self.index) > 0)[self.home]
            choices += [(onset, unled), (known_by, unled)]
        origin = np.full(len(onset), np.nan)
        for days, among in choices:
            origin = np.where(np.isnan(origin), earliest(days, among, self.home), origin)
        return origin

    def _days(
        self, period: list[str | None], switches: list[str], day_first: bool | None
    ) -> tuple[dict[str | None, np.ndarray], bool]:
        """Every column of days, and whether they were dates. One that is absent is all missing."""
        table = self.table
        known_by = self.choose.one("known_by")
        if known_by and known_by not in (self.column, *period, *switches):
            table.blank(known_by, ~self.infected)
        further = [column for column in (known_by, *switches) if column]
        check_same_kind(table, further, self.column)
        made = [column for column in (LAST_NEGATIVE, FIRST_POSITIVE) if column in table.cells]
        self.choose.taken.update(made)
        columns = [c for c in dict.fromkeys([self.column, *period, *made, *further]) if c]
        values, dated = as_days(table, columns, day_first)
        table.raise_problems()
        days: dict[str | None, np.ndarray] = dict.fromkeys(
            [None, LAST_NEGATIVE, FIRST_POSITIVE], np.full(len(self.home), np.nan)
        )
        days.update(zip(columns, values, strict=True))
        return days, dated

    def read(
        self,
        length: int | None,
        day_first: bool | None,
        switches: Mapping[str, str],
        from_index: bool = False,
    ) -> dict[str, Any]:
        """The columns of days, and the statuses that follow-up changes.

        `switches` has the column of first days for each covariate that switches on. `from_index`
        counts days of follow-up from the index case's onset, as the user did who gave no start.
        """
        table = self.table
        column = self.column
        end_is_named = self.choose.is_named("end")
        may_be_lengths = not self.choose.is_named("follow_up")
        start, end, lengths = self._period(length)
        days, dated = self._days([start, end], list(switches.values()), day_first)
        onset, is_swab = self._onsets(days)
        known_by = self._known_by(days)
        origin = self._origin(onset, known_by, days[start])
        entry = np.nan_to_num(days[start] - origin)
        counted_from = entry
        if from_index:
            counted_from = np.nan_to_num(earliest(onset, self.index, self.home) - origin)
        self._check_others(onset)
        in_doubt = may_be_lengths and not dated
        if end and in_doubt and holds_lengths(table, end, days[end], origin, end_is_named):
            lengths = end
        if lengths:
            given = table.parse(lengths, cells.count, "float64").to_numpy()
            span = for_everyone(counted_from + given, self.home)
            table.readings[lengths] = "days of follow-up"
        elif end:
            span = for_everyone(days[end], self.home) - origin
            table.readings[end] = "end of follow-up"
        else:
            span = counted_from + np.full(len(onset), length)
        self._check(onset - origin, span, np.isnan(origin), lengths or end or column, not lengths)
        if start:
            self._check_entry(start, entry, span)
            table.readings[start] = "start of follow-up"
        self._read_switches(switches, days, origin)
        self._check_known_by(known_by - origin)
        table.raise_problems()
        table.readings[column] = f"onset, as {'dates' if dated else 'day numbers'}"
        first = np.fmin(np.fmax(days[LAST_NEGATIVE] + 1 - origin, entry + 1), onset - origin)
        is_interval = is_swab & ~self.index & (LAST_NEGATIVE in table.cells)
        found: dict[str, Any] = {
            "onset": onset - origin,
            "earliest_onset": np.where(is_interval, first, onset - origin),
            "follow_up": span.astype(np.int64),
        }
        found |= self._further(origin, entry, known_by, is_swab)
        self._censor(found, origin)
        self._describe(found["onset"], span, entry)
        if not switches:
            self._look_for_doses([column, start], origin + entry, origin + span, day_first)
        return found

    def _onsets(self, days: dict[str | None, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Each onset, and whether it is only the day of a first positive swab."""
        onset = days[self.column]
        if not self.from_swabs:
            return onset, np.zeros(len(onset), dtype=bool)
        if FIRST_POSITIVE not in self.table.cells:
            return onset, ~np.isnan(onset)
        is_swab = np.isnan(onset) & ~np.isnan(days[FIRST_POSITIVE]) & self.infected
        return np.where(is_swab, days[FIRST_POSITIVE], onset), is_swab

    def _known_by(self, days: dict[str | None, np.ndarray]) -> np.ndarray:
        column = self.choose.one("known_by")
        if column:
            self.table.readings[column] = "day by which a case was known"
        return np.where(self.infected, np.fmin(days[column], days[FIRST_POSITIVE]), np.nan)

    def _check_known_by(self, known_by: np.ndarray) -> None:
        if column := self.choose.one("known_by"):
            wrong = (known_by < -_LONG_BEFORE) | (known_by > FOLLOW_UP_LIMIT)
            self._complain(wrong, column, "has a day far outside follow-up. Check the year.")

    def _check_entry(self, start: str, entry: np.ndarray, span: np.ndarray) -> None:
        message = "has a start after that member's last day. Correct one of the two."
        self._complain((entry > 0) & (entry > span), start, message)

    def _read_switches(
        self, switches: Mapping[str, str], days: dict[str | None, np.ndarray], origin: np.ndarray
    ) -> None:
        for name, column in switches.items():
            message = "has a day in a household with no start. Give it one with the start option."
            self._complain(~np.isnan(days[column]) & np.isnan(origin), column, message)
            self.switches[name] = (column, days[column] - origin)

    def _further(
        self, origin: np.ndarray, entry: np.ndarray, known_by: np.ndarray, is_swab: np.ndarray
    ) -> dict[str, Any]:
        """The columns that only some studies have."""
        found: dict[str, Any] = {}
        if np.nan_to_num(origin).any():
            found[START_DAY] = origin if np.isnan(origin).any() else origin.astype(np.int64)
        if entry.any():
            found[ENTRY] = entry.astype(np.int64)
        if self.choose.one("known_by") or FIRST_POSITIVE in self.table.cells:
            found[KNOWN_BY] = known_by - origin
        if self.swabs is not None:
            found[SWABS] = self.swabs.as_text(origin)
        if self.from_swabs:
            found[ONSET_FROM_SWABS] = is_swab & ~np.isnan(origin)
        return found

    def _censor(self, found: dict[str, Any], origin: np.ndarray) -> None:
        """Forget each onset after that member's last day, and the infection unless it was known."""
        late = found["onset"] > found["follow_up"]
        if not late.any():
            return
        known = late & (found.get(KNOWN_BY, np.inf) <= found["follow_up"])
        well = late & ~known
        self.infected = self.infected & ~well
        self.silent = self.silent & ~late
        found["infected"] = self.people["infected"].mask(well, False)
        for name, forgotten in [("onset", late), ("earliest_onset", late), (KNOWN_BY, well)]:
            if name in found:
                found[name] = np.where(forgotten, np.nan, found[name])
        if self.swabs is not None:
            last_day = np.where(well, origin + found["follow_up"], np.inf)
            found[SWABS] = self.swabs.until(last_day).as_text(origin)
            if TESTS in self.people:
                too_late = self.swabs.day > last_day[self.swabs.person]
                dropped = np.bincount(self.swabs.person[too_late], minlength=len(origin))
                found[TESTS] = self.people[TESTS] - dropped
        if ONSET_FROM_SWABS in found:
            found[ONSET_FROM_SWABS] = found[ONSET_FROM_SWABS] & ~late
        if ASYMPTOMATIC in self.people:
            found[ASYMPTOMATIC] = self.people[ASYMPTOMATIC].mask(late)
        if well.any():
            self.notes.append(
                f"{well.sum():,} people had symptom onset after their last day, and are read as "
                "not infected within follow-up."
            )
        if known.any():
            self.notes.append(
                f"{known.sum():,} people had symptom onset after their last day, but were known "
                "by then to be infected. They are read as cases with no onset."
            )
        self.table.readings[self.column] += (
            f"; after the end in {rows_in_words(self.table.lines[late])}"
        )

    def _look_for_doses(
        self,
        beside: list[str | None],
        opens: np.ndarray,
        closes: np.ndarray,
        day_first: bool | None,
    ) -> None:
        for column in illness.likely_doses(self.table, self.choose.left()):
            days = days_if_any(self.table, [column, *filter(None, beside)], day_first)
            if days is not None and ((days[0] > opens) & (days[0] <= closes)).any():
                self.suspicions["since"] = illness.dose_caution(column)
                return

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

    def _check(
        self,
        onset: np.ndarray,
        span: np.ndarray,
        unanchored: np.ndarray,
        end: str,
        from_last_days: bool,
    ) -> None:
        led = (np.bincount(self.home, self.index) > 0)[self.home]
        lost = unanchored & (np.isnan(span) | ~(led | self.by_case))
        message = (
            "leaves a household with no start. Give its first case an onset, or give a start. Or "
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
            wrong = far_beyond_the_others(span, self.home)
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
        self._check_late(np.where(wrong, np.nan, onset), span, longest)
        message = (
            f"has an onset over {_LONG_BEFORE} days before follow-up began. Check the year. If it "
            "was an earlier infection, mark the person as immune, and clear the onset."
        )
        self._complain((onset < -_LONG_BEFORE) & ~wrong, self.column, message)

    def _check_late(self, onset: np.ndarray, span: np.ndarray, longest: np.ndarray) -> None:
        """An onset after the end is censored, unless it is plainly a mistake."""
        late = onset > span
        found = "has an onset after the end of follow-up"
        contacts = ~np.isnan(onset) & ~self.index
        if late.sum() >= _MANY_LATE and late.sum() > contacts.sum() / 2:
            fix = "Check the end option: a plain number is the days of follow-up."
            self._complain(late, self.column, f"{found}, as most cases do. {fix}")
            return
        message = f"{found}, for an index case. Correct the onset, or the end."
        self._complain(late & self.index, self.column, message)
        message = (
            f"{found}, by {_LONG_AFTER} days or more. Check the year. If it is right, clear the "
            "onset and record the person as not infected."
        )
        self._complain((onset >= longest + _LONG_AFTER) & ~self.index, self.column, message)

    def _describe(self, onset: np.ndarray, span: np.ndarray, entry: np.ndarray) -> None:
        if joined := int((entry > 0).sum()):
            self.notes.append(
                f"{joined:,} people joined after their household's first day. Final sizes take no "
                "account of that."
            )
        if already := int(((onset > 0) & (onset <= entry)).sum()):
            self.notes.append(
                f"{already:,} people had symptom onset on or before the day that they joined."
            )
        # Where any case brought the household in, its first onset is day 0 by design.
        if not self.by_case and len(rows := np.flatnonzero((onset <= 0) & ~self.index)):
            self.notes.append(
                f"{len(rows):,} people who are not index cases had symptom onset on or before the "
                "day that follow-up starts. With timing, they are sources and not evidence, "
                "unless the study has index cases and the model an incubation period."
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
