"""The likelihood where days of infection are unseen, or where calendar time matters.

A fit never needs its value: `inference/day_sampler` samples the days. The value serves to compare
models, and to check that sampler.
"""

from typing import Any, NamedTuple

import numpy as np

from hhlib.kernels.days.curves import Curves, generation_at, wave_at
from hhlib.kernels.days.enrolment import Divisors, divisor_logs
from hhlib.kernels.days.histories import History, Members, Rates, Weights
from hhlib.kernels.days.sums import household_logs
from hhlib.models.day_enrolment import divisors
from hhlib.models.day_layout import DayLayout
from hhlib.models.hazards import HazardMap, hazards_at
from hhlib.support.compute import kernel, source_stamp

#: The histories that `value` may go through in a whole study.
_HISTORIES = 3_000_000
#: The least that any household is allowed, and all that `by_pattern` allows.
_TRIES = 300
_NUDGE = 1e-5


def _compile() -> Any:
    stamp = source_stamp(hazards_at, generation_at)

    def rates_at(mapping: HazardMap, curves: Curves, theta: np.ndarray) -> Rates:
        generation = generation_at(curves, theta)
        wave = wave_at(curves, theta)
        hazards = hazards_at(mapping, theta)
        hazards[0] = 0 * stamp
        return Rates(hazards, generation, generation.cumsum(), wave, wave.cumsum())

    return kernel(rates_at)


rates_at = _compile()


class Problem(NamedTuple):
    """A study and a model, as the kernels take them."""

    mapping: HazardMap
    curves: Curves
    people: Members
    weights: Weights
    divisors: Divisors
    seems_well: np.ndarray


def blank_history(layout: DayLayout) -> History:
    members = len(layout.rows)
    return History(np.zeros(members, np.int64), layout.first_face[:-1].copy(), np.ones(members))


class DayLikelihood:
    """Like `Likelihood`. `calendar` says where each home's day 0 is in the wave of `curves`."""

    offset = 0.0
    arrays = ()

    def __init__(self, layout: DayLayout, curves: Curves, calendar: np.ndarray) -> None:
        self.layout = layout
        self.design = layout.design
        self.mapping = layout.mapping
        kinds, self._kind = divisors(layout, calendar)
        self.problem = Problem(
            layout.mapping,
            curves,
            layout.members(calendar),
            layout.weights,
            kinds,
            layout.seems_well,
        )
        self.households = [[household] for household in layout.households.tolist()]
        self.frequency = np.ones(len(self.households))
        days = np.diff(layout.weights.first_weight) + (layout.weights.never > 0)
        self._log_ways = np.bincount(layout.home, np.log(days * np.diff(layout.first_face)))
        self.steps = _TRIES * len(layout.rows)

    def _logs(self, theta: np.ndarray, most: int) -> np.ndarray:
        """Exact for a household of up to `most` histories. Others draw that many, always alike."""
        problem = self.problem
        rates = rates_at(problem.mapping, problem.curves, theta)
        variance = float(self.design.variance(theta))
        tries = np.where((self._log_ways > np.log(most)) | (variance > 0), most, 0)
        state = blank_history(self.layout)
        rng = np.random.default_rng(0)
        logs = household_logs(problem.people, problem.weights, rates, state, variance, tries, rng)
        logs[self.layout.floating] -= divisor_logs(problem.divisors, rates, variance)[self._kind]
        logs[self.layout.floating] -= np.log(rates.wave[problem.divisors.calendar])
        return logs

    def value(self, theta: np.ndarray) -> float:
        return float(self._logs(theta, max(_TRIES, _HISTORIES // len(self.frequency))).sum())

    def by_pattern(self, theta: np.ndarray) -> np.ndarray:
        return self._logs(theta, _TRIES)

    def gradient(self, theta: np.ndarray, *tolerance: float) -> tuple[float, np.ndarray]:
        """By differences, which the fixed random numbers allow."""
        value = float(self.by_pattern(theta).sum())
        slopes = np.zeros(len(theta))
        for i, parameter in enumerate(self.design.parameters):
            if not parameter.fixed:
                nudged = theta.copy()
                nudged[i] += _NUDGE
                slopes[i] = (self.by_pattern(nudged).sum() - value) / _NUDGE
        return value, slopes
