"""The wave outside, z(t): a series that the user gives, or a spline to estimate.

Either is scaled to a mean of 1 over the study's person-days, so that the daily hazard from the
community is its mean over follow-up.
"""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from hhlib.data.study import ENTRY, START_DAY
from hhlib.support.errors import InputError, check_number

SPLINE = "spline"
#: A day with no counts keeps this share of the mean, since surveillance misses most cases.
_FLOOR = 1e-3
#: The sd of the step in log z from one of the spline's coefficients to the next.
_STEP = 1.5
_DAYS_TO_A_KNOT, _FEWEST, _MOST = 12, 4, 16


def checked(given: Any) -> str | dict[str, float]:
    """ "spline", or counts in order by ISO date or by day number, as text."""
    if isinstance(given, str) and given == SPLINE:
        return given
    if not isinstance(given, Mapping | pd.Series) or len(given) < 2:
        raise InputError(
            'community must be "spline", or two or more counts by date or by day, as in a pandas '
            "Series of weekly cases."
        )
    pairs = [(_key(day), check_number(n, f"community on {day}")) for day, n in given.items()]
    counts = dict(sorted(pairs, key=lambda pair: _day_number(pair[0])))
    if len(counts) < len(pairs) or not any(counts.values()):
        raise InputError("community needs one count for each date or day, and not all zero.")
    return counts


def _key(day: Any) -> str:
    if isinstance(day, pd.Period):
        day = day.start_time
    if isinstance(day, dt.date | np.datetime64) and not pd.isna(day):
        return pd.Timestamp(day).date().isoformat()
    if whole := re.fullmatch(r"(-?\d{1,6})(\.0)?", str(day)):
        return whole[1]
    try:
        return dt.datetime.fromisoformat(str(day)).date().isoformat()
    except ValueError:
        raise InputError(
            f"community has {day!r}, which is no date such as 2024-02-01, and no whole day."
        ) from None


def _is_date(key: str) -> bool:
    return "-" in key[1:]


def _day_number(key: str) -> int:
    """Dates count from 1970, as a study's do."""
    return (dt.date.fromisoformat(key) - dt.date(1970, 1, 1)).days if _is_date(key) else int(key)


class Calendar:
    """The days on which a study's people were followed, counted as their dates or days were."""

    def __init__(self, people: pd.DataFrame) -> None:
        self.origin, self.first, self.last = _periods(people)
        self.begins = int(self.origin.min()) + 1
        self.ends = int(self.last.max())
        changes = np.bincount(self.first - self.begins, minlength=self.ends - self.begins + 2)
        changes -= np.bincount(self.last + 1 - self.begins, minlength=len(changes))
        #: The share of person-days on each day.
        self.at_risk = changes.cumsum()[:-1] / changes.cumsum().sum()

    def series(self, counts: Mapping[str, float]) -> np.ndarray:
        """z on each day. A count is spread over the days until the next; the last, over as many."""
        starts = np.array([_day_number(key) for key in counts])
        lengths = np.append(np.diff(starts), starts[-1] - starts[-2])
        if starts[0] > self.begins or starts[-1] + lengths[-1] <= self.ends:
            keys = list(counts)
            span = [self.begins, self.ends]
            shown = [np.datetime64(day, "D") for day in span] if self.begins > 5000 else span
            raise InputError(
                f"community runs from {keys[0]} to {keys[-1]}, but follow-up runs from {shown[0]} "
                f"to {shown[1]}. Give counts for all of it, by date if the onsets are dates, and "
                "otherwise by day number."
            )
        daily = np.repeat(np.array(list(counts.values())) / lengths, lengths)
        wave = daily[self.begins - starts[0] : self.ends + 1 - starts[0]]
        if not wave @ self.at_risk > 0:
            raise InputError("community is zero on every day of follow-up. Check its dates.")
        wave = np.maximum(wave, _FLOOR * (wave @ self.at_risk))
        return wave / (wave @ self.at_risk)

    def basis(self) -> np.ndarray:
        """B[day, bend], such that standard normal bends make the coefficients a random walk."""
        days = len(self.at_risk)
        count = int(np.clip(days // _DAYS_TO_A_KNOT + 3, _FEWEST, _MOST))
        knots = np.arange(-3, count + 1) * days / (count - 3)
        splines = scipy.interpolate.BSpline.design_matrix(np.arange(days) + 0.5, knots, 3).toarray()
        walk = splines @ np.tri(count, count - 1, -1) * _STEP
        return walk - self.at_risk @ walk

    def exposure(self, wave: np.ndarray, people: pd.DataFrame) -> np.ndarray:
        """Σ z(t) over each person's own follow-up, with the wave level beyond its ends."""
        _, first, last = _periods(people)
        total = np.append(0, wave.cumsum())
        within = (
            (first - self.begins).clip(0, len(wave)),
            (last + 1 - self.begins).clip(0, len(wave)),
        )
        beyond = (last - first + 1) - (within[1] - within[0])
        return total[within[1]] - total[within[0]] + beyond


def _periods(people: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each person's household's day 0, and their own first and last day, on the calendar."""
    origin = whole_days(people, START_DAY)
    return origin, origin + whole_days(people, ENTRY) + 1, origin + whole_days(people, "follow_up")


def whole_days(people: pd.DataFrame, column: str) -> np.ndarray:
    """A column of days that a study need not have, and that is then 0."""
    if column not in people.columns:
        return np.zeros(len(people), dtype=np.int64)
    return people[column].fillna(0).to_numpy(dtype=np.int64)


class Outside(NamedTuple):
    """The wave on every day that a kernel may ask for. It is level beyond the ends of follow-up."""

    wave: np.ndarray
    basis: np.ndarray
    at_risk: np.ndarray
    #: Where each person's household has its day 0 in those.
    origin: np.ndarray

    @classmethod
    def of(cls, community: Any, people: pd.DataFrame, before: int, after: int) -> "Outside":
        """With room for so many days `before` a household's day 0, and `after` its last."""
        if community is None:
            days = before + int(people["follow_up"].max()) + after + 2
            origin = np.full(len(people), before + 1)
            return cls(np.ones(days), np.zeros((days, 0)), np.zeros(days), origin)
        calendar = Calendar(people)
        room = (before + 2, after + 1)
        wave = np.ones(len(calendar.at_risk))
        basis = np.zeros((len(wave), 0))
        if community == SPLINE:
            basis = calendar.basis()
        else:
            wave = calendar.series(community)
        nearest = np.pad(np.arange(len(wave)), room, "edge")
        origin = calendar.origin - calendar.begins + room[0]
        return cls(wave[nearest], basis[nearest], np.pad(calendar.at_risk, room), origin)
