"""Signs that homes joined days after their index case fell ill, if nobody else was ill by then.

Such a study has lost the homes with early transmission, so it understates the risk at home.
"""

import re

import numpy as np
import pandas as pd
from scipy.special import gammainc

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.reading.cautions import WITH_TIMING
from hhlib.data.reading.onsets import days_if_any
from hhlib.data.reading.table import Table

_ENROLMENT = r"enrol|recruit|inclusion|firstvisit|visit0?1(date|day)|(consent|baseline)(date|day)"
#: An empty stretch this long after the index case's onset, among this many cases, is a gap.
_GAP = 2
_ENOUGH = 10
#: Fewer early cases than this share may be slips in a study that meant to leave them out.
STRAY = 0.03
EFFECT = (
    "If homes were left out when someone else was already ill, the risk from a housemate and the "
    "secondary attack rate come out too low, and the serial interval too long."
)


def late_enrolment(
    table: Table,
    unused: list[str],
    onset: str | None,
    home: np.ndarray,
    index: np.ndarray,
    day_first: bool | None,
) -> dict[str, str]:
    """A caution under the key "start", if a column of enrolment or a gap in onsets suggests it."""
    for column in (name for name in unused if re.search(_ENROLMENT, squash(name))):
        if _enrolled_late(table, column, onset, home, index, day_first):
            text = (
                f"The column {column!r} looks like the day of enrolment, but homes are taken to "
                f"have been enrolled on their index case's day of onset. {EFFECT} To allow for "
                f"late enrolment, read the onsets with start={column!r} (--start), and fit "
                f"{WITH_TIMING}. If no home was left out, set the start option to false."
            )
            return {"start": text}
    days = days_if_any(table, [onset], day_first) if onset else None
    if days is not None and (gap := _gap(days[0] - _index_day(days[0], home, index), index)):
        text = (
            f"No contact fell ill within {gap} days of their index case, which suggests late "
            f"enrolment. {EFFECT} To allow for that, read the onsets with the day of enrolment as "
            f"the start option (--start), and fit {WITH_TIMING}. If no home was left out, "
            "set the start option to false."
        )
        return {"start": text}
    return {}


def _index_day(days: np.ndarray, home: np.ndarray, index: np.ndarray) -> np.ndarray:
    """For each person, the earliest of these days among their household's index cases."""
    return pd.Series(np.where(index, days, np.nan)).groupby(home).transform("min").to_numpy()


def _enrolled_late(
    table: Table,
    column: str,
    onset: str | None,
    home: np.ndarray,
    index: np.ndarray,
    day_first: bool | None,
) -> bool:
    """Whether a column holds days, and the onsets do not show that homes were kept regardless."""
    if all(cells.reads(cells.status, text) for text in table.counts(column)):
        return False
    together = days_if_any(table, [column, onset], day_first) if onset else None
    if together is None:
        # Dates that could be read two ways are dates all the same.
        alone = days_if_any(table, [column], True) or days_if_any(table, [column], False)
        is_day = re.search(r"date|day|(ed|ment|on|visit)$", squash(column))
        return alone is not None and bool(is_day) and "age" not in squash(column)
    enrolled, onsets = together
    enrolled = pd.Series(enrolled).groupby(home).transform("min").to_numpy()
    delay = pd.Series(enrolled - _index_day(onsets, home, index)).median()
    dated = ~index & ~np.isnan(onsets)
    early = dated & (onsets <= enrolled)
    return bool(0 < delay <= 30 and early.sum() <= STRAY * dated.sum())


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
