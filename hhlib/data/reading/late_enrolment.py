"""Signs that homes joined days after their index case fell ill, if nobody else was ill by then.

Such a study has lost the homes with early transmission, so it understates the risk at home.
"""

import re

import numpy as np
import pandas as pd
from scipy.special import gammainc

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.reading.onsets import days_if_any
from hhlib.data.reading.table import Table

_ENROLMENT = r"enrol|recruit|inclusion|firstvisit|visit0?1(date|day)|(consent|baseline)(date|day)"
#: An empty stretch this long after the index case's onset, among this many cases, is a gap.
_GAP = 2
_ENOUGH = 10
_LONGEST_DELAY = 30
#: Fewer early cases than this share may be slips in a study that meant to leave them out.
STRAY = 0.03
EFFECT = (
    "If homes were left out when someone else was already ill, those with early transmission are "
    "missing, and the observed secondary attack rate is too low."
)


def late_enrolment(
    table: Table,
    unused: list[str],
    onset: str | None,
    home: np.ndarray,
    index: np.ndarray,
    day_first: bool | None,
) -> dict[str, str]:
    """A caution under "start" if the days show it, or "start column" if only a name suggests it."""
    found = {}
    for column in _named_for_enrolment(table, unused):
        named = f"The column {column!r} looks like the day of enrolment"
        together = days_if_any(table, [column, onset], day_first) if onset else None
        if together is not None:
            if _nobody_ill_by_then(together[0], together[1], home, index):
                return {"start": f"{named}, and nobody else was ill by then. {EFFECT}"}
        elif (delays := _days_alone(table, column)) is not None:
            text = f"{named}, and no onsets show who was ill by then. {EFFECT}"
            # Such small numbers are days since the index case fell ill.
            if np.nanmedian(delays) > 1 and np.nanmax(delays) <= _LONGEST_DELAY:
                return {"start": text}
            found = {"start column": text}
    days = days_if_any(table, [onset], day_first) if onset else None
    if days is not None and (gap := _gap(days[0] - _index_day(days[0], home, index), index)):
        text = f"No contact fell ill within {gap} days of their index case, which suggests late "
        return {"start": f"{text}enrolment. {EFFECT}"}
    return found


def day_of_enrolment(
    table: Table,
    unused: list[str],
    onset: str | None,
    home: np.ndarray,
    index: np.ndarray,
    day_first: bool | None,
    length: int | None,
) -> str | None:
    """The column of days on which homes were enrolled late, if each home has one in good time."""
    for column in _named_for_enrolment(table, unused):
        together = days_if_any(table, [column, onset], day_first) if onset else None
        if together is None or not _nobody_ill_by_then(together[0], together[1], home, index):
            continue
        enrolled, onsets = together
        delays = enrolled - _index_day(onsets, home, index)
        first = pd.Series(delays).groupby(home).min()
        if first.notna().all() and np.nanmax(delays) < (length or _LONGEST_DELAY):
            return column
    return None


def _named_for_enrolment(table: Table, unused: list[str]) -> list[str]:
    named = [name for name in unused if re.search(_ENROLMENT, squash(name))]
    return [c for c in named if not all(cells.reads(cells.status, t) for t in table.counts(c))]


def _index_day(days: np.ndarray, home: np.ndarray, index: np.ndarray) -> np.ndarray:
    """For each person, the earliest of these days among their household's index cases."""
    return pd.Series(np.where(index, days, np.nan)).groupby(home).transform("min").to_numpy()


def _days_alone(table: Table, column: str) -> np.ndarray | None:
    if not re.search(r"date|day|(ed|ment|on|visit)$", squash(column)) or "age" in squash(column):
        return None
    # Dates that could be read two ways are dates all the same.
    days = days_if_any(table, [column], True) or days_if_any(table, [column], False)
    return None if days is None else days[0]


def _nobody_ill_by_then(
    enrolled: np.ndarray, onsets: np.ndarray, home: np.ndarray, index: np.ndarray
) -> bool:
    enrolled = pd.Series(enrolled).groupby(home).transform("min").to_numpy()
    delay = pd.Series(enrolled - _index_day(onsets, home, index)).median()
    dated = ~index & ~np.isnan(onsets)
    early = dated & (onsets <= enrolled)
    return bool(0 < delay <= _LONGEST_DELAY and early.sum() <= STRAY * dated.sum())


def _gap(since_index: np.ndarray, index: np.ndarray) -> int:
    """The days with no onset after the index case's, if later onsets suggest there were some."""
    onsets = since_index[~index & ~np.isnan(since_index)]
    if len(onsets) < _ENOUGH or onsets.min() <= _GAP or not onsets.std():
        return 0
    gap = onsets.min() - 1
    # A long serial interval leaves a gap too, but then a gamma like these onsets expects one.
    shape = (onsets.mean() / onsets.std()) ** 2
    rate = onsets.mean() / onsets.var()
    expected = len(onsets) * gammainc(shape, rate * (gap + 0.5))
    return int(gap) if expected >= 1 else 0
