"""How long each person was followed: from a last day, or from a number of days."""

import re

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.reading.table import Table
from hhlib.support.errors import InputError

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
