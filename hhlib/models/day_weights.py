"""All that was observed of a person, as a weight W on each day that they might have been infected.

With f the incubation period, and e the person's last day of follow-up:

    onset on day o                  f(o − t)
    no illness by day e             P(incubation > e − t), and 1 for never
    ill, date not known             P(incubation ≤ e − t)
    no symptoms, known by day b     1 up to b
    swabs on days d                 Π p(d − t) over the positive, × Π (1 − p(d − t)) over the rest
    status unknown                  1, and 1 for never

With imperfect tests, and no curve of positivity, a status has the accuracy of `any_positive`.

Where enrolment says that a contact was still well on some day, an unknown onset comes after it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hhlib.kernels.days.histories import Weights
from hhlib.models.patterns import UNINFECTED, UNKNOWN
from hhlib.models.repeated_tests import any_positive
from hhlib.models.timing_options import Timing


class Record(NamedTuple):
    """What was observed of one person, in days since their household's start."""

    status: int
    #: The first and the last day on which they could have been infected.
    first: int
    last: int
    #: The first and the last day that their onset may have been, if it is known.
    onset: tuple[int, int] | None
    silent: bool
    known_by: int | None
    swabs: tuple[tuple[int, bool], ...]
    #: The last day on which they cannot yet have been ill, if enrolment says so.
    well_until: int | None
    sensitivity: float
    #: That of one test.
    specificity: float
    #: How many results the status rests on.
    tests: int
    #: If the onset is only a first positive test, the days of the tests before it.
    negatives_before: tuple[int, ...] | None

    @property
    def accuracy(self) -> tuple[float, float]:
        """The sensitivity and specificity of the status."""
        return any_positive(self.sensitivity, self.specificity, self.tests)


class Weight(NamedTuple):
    first_day: int
    by_day: np.ndarray
    never: float


class Weigher:
    def __init__(self, timing: Timing, silent_share: float = 0.0) -> None:
        #: The share of cases in whom an illness would have been seen.
        self._ever_ill = 1 - silent_share if timing.incubation is not None else 0.0
        self._incubation = timing.incubation_weights()
        self._positivity = timing.positivity or {}
        self.weigh = lru_cache(maxsize=None)(self._weigh)

    def _ill_by(self, days: np.ndarray) -> np.ndarray:
        """P(incubation ≤ days)."""
        total = np.concatenate([[0], self._incubation.cumsum()[:-1], [1]])
        return total[(days + 1).clip(0, len(total) - 1)]

    def _weigh(self, record: Record) -> Weight:
        days = np.arange(record.first, record.last + 1)
        if record.swabs:
            by_day, never = self._of_swabs(record, days)
            if record.onset:
                by_day, never = by_day * self._of_onset(record.onset, days), 0.0
            elif record.status == UNINFECTED:
                by_day *= 1 - self._ever_ill * self._ill_by(record.last - days)
        elif record.onset and record.negatives_before is not None:
            by_day, never = self._of_first_positive(record, record.onset, days)
        else:
            by_day, never = self._of_status(record, days)
        # With no incubation period, an onset is the day of infection whatever a test said before.
        if record.known_by is not None and not (record.onset and len(self._incubation) == 1):
            by_day = np.where(days <= record.known_by, by_day, 0.0)
        possible = np.flatnonzero(by_day > 0)
        if not len(possible):
            return Weight(0, np.zeros(0), never)
        return Weight(int(days[possible[0]]), by_day[possible[0] : possible[-1] + 1], never)

    def _of_onset(self, onset: tuple[int, int], days: np.ndarray) -> np.ndarray:
        return self._ill_by(onset[1] - days) - self._ill_by(onset[0] - 1 - days)

    def _of_status(self, record: Record, days: np.ndarray) -> tuple[np.ndarray, float]:
        too_early = np.zeros(len(days))
        if record.well_until is not None:
            too_early = self._ill_by(record.well_until - days)
        if record.status == UNKNOWN:
            return 1 - too_early, 1.0
        ill = self._ill_by(record.last - days)
        sensitivity, specificity = record.accuracy
        if record.status == UNINFECTED:
            return 1 - sensitivity * ill - (1 - specificity) * (1 - ill), specificity
        # A false positive has any day of follow-up for its onset.
        false = 1 - specificity
        if record.silent:
            return np.full(len(days), sensitivity), false
        if record.onset is None:
            return sensitivity * (ill - too_early) + false * (1 - ill), false
        false *= (record.onset[1] - record.onset[0] + 1) / (record.last - max(record.first, 1) + 1)
        return sensitivity * self._of_onset(record.onset, days) + false * (1 - ill), false

    def _of_first_positive(
        self, record: Record, onset: tuple[int, int], days: np.ndarray
    ) -> tuple[np.ndarray, float]:
        """A false first positive is likelier early, since every test before it must be negative."""
        negatives = record.negatives_before or ()
        previous = max(negatives, default=max(record.first, 1) - 1)
        # One test stands for all the days since the one before, of which the onset may be fewer.
        width = onset[1] - onset[0] + 1
        false = (1 - record.specificity) * width / max(onset[1] - previous, width)
        found = record.sensitivity * self._of_onset(onset, days)
        yet_to_show = 1 - self._ill_by(onset[1] - days)
        by_day = found + false * yet_to_show
        if negatives:
            # The test that missed an infection was not also a chance of a false positive.
            missed = (1 - record.sensitivity) / record.specificity * self._ill_by(previous - days)
            by_day += false * missed
        all_negative = record.specificity ** len(negatives)
        return all_negative * by_day, all_negative * false

    def positive(self, since: np.ndarray, specificity: float) -> np.ndarray:
        """The chance that a swab is positive, so many days since infection."""
        chances = np.full(since.shape, 1 - specificity)
        for day, chance in self._positivity.items():
            chances[since == day] = chance
        return chances

    def _of_swabs(self, record: Record, days: np.ndarray) -> tuple[np.ndarray, float]:
        by_day = np.ones(len(days))
        never = 1.0
        for day, is_positive in record.swabs:
            chances = self.positive(day - days, record.specificity)
            by_day *= chances if is_positive else 1 - chances
            never *= 1 - record.specificity if is_positive else record.specificity
        return by_day, never


def packed(weights: list[Weight], seems_well: np.ndarray) -> Weights:
    """Everyone's weights end to end, for the kernels."""
    lengths = np.array([len(weight.by_day) for weight in weights])
    never = np.array([weight.never for weight in weights], dtype=float)
    total = np.array([weight.by_day.sum() for weight in weights])
    propose_never = np.select([lengths == 0, never == 0, seems_well], [1.0, 0.0, 0.8], 0.5)
    running = [weight.by_day.cumsum() / weight.by_day.sum() for weight in weights]
    return Weights(
        np.append(0, lengths.cumsum()),
        np.array([weight.first_day for weight in weights], dtype=np.int64),
        np.concatenate([weight.by_day for weight in weights]),
        never,
        propose_never,
        np.concatenate(running),
        total,
    )
