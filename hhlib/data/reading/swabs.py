"""Dated swabs in a file with a row for each visit, and signs of a second infection."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.reading.table import Table

#: Signs of infection that are more than this many days after the first are of a second infection.
SECOND_INFECTION = 30
KEEP_FIRST = (
    "hhlib models one infection for each person. To keep only the first, set the reinfections "
    "option to 'first' (--reinfections first)."
)


class Swabs(NamedTuple):
    """Each swab with a day and a result. People go by their row once visits are merged."""

    person: np.ndarray
    day: np.ndarray
    positive: np.ndarray

    def until(self, last_day: np.ndarray) -> "Swabs":
        """Without those after each person's `last_day`."""
        kept = self.day <= last_day[self.person]
        return Swabs(self.person[kept], self.day[kept], self.positive[kept])

    def as_text(self, origin: np.ndarray) -> pd.Series:
        """For each person, such as "2:0 6:1", in days since their `origin`."""
        swabs = pd.DataFrame(self._asdict()).assign(day=self.day - origin[self.person]).dropna()
        swabs = swabs.sort_values(["person", "day", "positive"])
        days = swabs["day"].astype(int).astype(str)
        words = days + ":" + swabs["positive"].astype(int).astype(str)
        texts = words.groupby(swabs["person"]).agg(" ".join)
        return texts.reindex(range(len(origin))).astype("string").reset_index(drop=True)


def earliest(days: np.ndarray, among: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each row, the earliest day among the chosen rows of its group."""
    return pd.Series(np.where(among, days, np.nan)).groupby(groups).transform("min").to_numpy()


def positive_again(day: np.ndarray, result: pd.Series, person: np.ndarray) -> np.ndarray:
    """The positive swabs that follow a negative one, long after the person's first positive."""
    positive = result.fillna(False).to_numpy(dtype=bool)
    negative = (~result).fillna(False).to_numpy(dtype=bool)
    first = earliest(day, positive, person)
    cleared = earliest(day, negative & (day > first), person)
    return positive & (day > cleared) & (day > first + SECOND_INFECTION)


def ill_again(onset: np.ndarray, person: np.ndarray) -> np.ndarray:
    """The onsets that come long after the person's first."""
    return onset > earliest(onset, ~np.isnan(onset), person) + SECOND_INFECTION


def refuse(table: Table, again: np.ndarray, column: str | None, sign: str) -> None:
    if column and again.any():
        message = f"has {sign}, over {SECOND_INFECTION} days after the person's first. {KEEP_FIRST}"
        table.complain(np.flatnonzero(again), column, message, reinfections="first")


def after_first_infection(
    day: np.ndarray, onset: np.ndarray, positive: np.ndarray, again: np.ndarray, person: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For those infected `again`, the visits and the onsets that belong to a later infection."""
    twice = (np.bincount(person, again) > 0)[person]
    first = np.fmin(earliest(day, positive, person), earliest(onset, twice, person))
    later_onsets = twice & (onset > first + SECOND_INFECTION)
    later_positives = twice & positive & (day > first + SECOND_INFECTION)
    second = np.fmin(earliest(day, later_positives, person), earliest(onset, later_onsets, person))
    return day >= second, later_onsets
