"""The likelihood where days of infection are unseen, or where calendar time matters.

A fit never needs its value, since `inference/day_sampler.py` samples the days. The value serves to
compare models, and to check that sampler. Households that were ascertained through a case are
gathered into kinds, whose chances of enrolment are in `kernels/days/enrolment.py`.
"""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from hhlib.data.study import Study
from hhlib.kernels.days import outbreaks
from hhlib.kernels.days.curves import Curves, generation_at, running_totals, wave_at
from hhlib.kernels.days.enrolment import Divisors, divisor_logs
from hhlib.kernels.days.histories import History, Members, Rates, Weights, household_logs
from hhlib.models.components.timing import LONGEST_HORIZON
from hhlib.models.design import Design
from hhlib.models.engines import Engine
from hhlib.models.engines.day_layout import DayLayout
from hhlib.models.hazards import HazardMap, hazards_at
from hhlib.models.timing_options import Outside
from hhlib.support.alike import Alike
from hhlib.support.compute import kernel
from hhlib.support.errors import NotApplicable

#: The cases expected in a household take 3 to the power of its size in terms.
_MOST_COUNTED = 10


def _kind(layout: DayLayout, home: int, index: int, delay: int, remaining: float) -> tuple:
    """All that one ascertained home's divisor depends on."""
    low, high = layout.first_member[home : home + 2]
    first = layout.first_profile[low]
    profiles = layout.first_profile[high] - first
    periods = layout.period_start[layout.first_period[home] : layout.first_period[home + 1]]
    period = np.searchsorted(periods, 0, "right") - 1
    block = layout.first_number[home] + period * profiles * (profiles + 1)
    places = block + np.arange(profiles * (profiles + 1)).reshape(profiles, profiles + 1)
    numbers = layout.numbers[places]
    starters = [index] if layout.rule == outbreaks.FIRST_ILL and index >= 0 else range(low, high)
    starts: Counter[tuple[int, float]] = Counter()
    for member in starters:
        for profile in range(*layout.first_profile[member : member + 2]):
            start = numbers[profile - first, 0], layout.days[member]
            starts[start] += layout.profile_chance[profile]
    # The rest hardly depends on a missing covariate, so the likeliest value stands for it.
    edges = pairwise(layout.first_profile[low : high + 1])
    likeliest = np.array([a + layout.profile_chance[a:b].argmax() - first for a, b in edges])
    square = numbers[np.ix_(likeliest, np.append(0, 1 + likeliest))]
    counted = layout.later_weight > 0
    if counted and high - low > _MOST_COUNTED:
        raise NotApplicable(
            f"With dates, enrolment that depends on the number of cases allows "
            f"{_MOST_COUNTED} members."
        )
    contacts = [
        (square[m - low, 0], layout.days[m], square[m - low, 1 + index - low], layout.group[index])
        for m in range(low, high)
        if delay >= 0 and not layout.is_index[m]
    ]
    # Members are sorted by their hazards, so that kinds are few.
    order = np.zeros(0, dtype=np.int64)
    if layout.silent_starts and index >= 0:
        numbers = layout.silent_numbers[places]
        among_own = numbers[likeliest, 1 + likeliest]
        order = np.lexsort((among_own, square[:, 0], np.arange(low, high) != index))
    elif counted:
        order = np.lexsort((square[:, 1:].diagonal(), square[:, 0]))
    hazards = numbers[np.ix_(likeliest[order], np.append(0, 1 + likeliest[order]))]
    in_order = tuple((*start, round(chance, 12)) for start, chance in sorted(starts.items()))
    return in_order, len(order), tuple(hazards.ravel()), delay, tuple(sorted(contacts)), remaining


def _remaining(layout: DayLayout) -> np.ndarray:
    """The share of follow-up after each home's first infection, rounded so that kinds stay few."""
    if not layout.later_weight > 0:
        return np.zeros(len(layout.households))
    first_infection = layout.first_onset - layout.timing.incubation_weights().argmax()
    days = np.bincount(layout.home, layout.exit - first_infection[layout.home])
    return (days / np.bincount(layout.home, layout.days)).round(1)


def _usual_start(layout: DayLayout, calendar: np.ndarray) -> np.ndarray:
    """Where the wave has the usual day of each ascertained household's first infection."""
    incubation = layout.timing.incubation_weights()
    usual = layout.first_onset - round(incubation @ np.arange(len(incubation)))
    return (calendar + np.minimum(usual, 0))[layout.ascertained]


def divisors(layout: DayLayout, usual_start: np.ndarray) -> tuple[Divisors, np.ndarray]:
    """The kinds of ascertained home, and which kind each of those households is."""
    index, delays, remaining = layout.index_cases(), layout.delays(), _remaining(layout)
    is_first = np.arange(len(layout.home)) == index[layout.home]
    members = Alike.rows(layout.is_index, is_first, layout.group)
    of_home = layout.first_number, delays, remaining, layout.ascertained
    alike = Alike.runs(members.which, layout.first_member, *of_home)
    kinds: dict[tuple, int] = {}
    kind_of = np.zeros(len(alike.first), dtype=np.int64)
    for number, home in enumerate(alike.first.tolist()):
        if layout.ascertained[home]:
            kind = _kind(layout, home, index[home], delays[home], remaining[home])
            kind_of[number] = kinds.setdefault(kind, len(kinds))
    each = kind_of[alike.which][layout.ascertained]
    starts = np.array([start for kind in kinds for start in kind[0]]).reshape(-1, 3)
    met = [contact for kind in kinds for contact in kind[4]]
    contacts, contact = np.unique(np.reshape(met, (-1, 4)), axis=0, return_inverse=True)
    incubation = layout.timing.incubation_weights()
    divisors = Divisors(
        np.bincount(each).astype(float),
        np.cumsum([0, *(len(kind[0]) for kind in kinds)]),
        starts[:, 0].astype(np.uint32),
        starts[:, 1].copy(),
        starts[:, 2].copy(),
        layout.later_weight,
        np.cumsum([0, *(len(kind[2]) for kind in kinds)]),
        np.array([n for kind in kinds for n in kind[2]], dtype=np.uint32),
        np.array([kind[1] for kind in kinds], dtype=np.int64),
        np.array([kind[5] for kind in kinds], dtype=float),
        np.array([kind[3] for kind in kinds], dtype=np.int64),
        np.cumsum([0, *(len(kind[4]) for kind in kinds)]),
        contact.ravel().astype(np.int64),
        contacts[:, 0].astype(np.int64),
        contacts[:, 1].copy(),
        contacts[:, 2].astype(np.int64),
        contacts[:, 3].astype(np.int64),
        incubation,
        1 - layout.silent_share(),
        float(layout.lead - incubation @ np.arange(len(incubation))),
        np.bincount(usual_start),
    )
    return divisors, each


#: The histories that `value` may go through in a whole study.
_HISTORIES = 3_000_000
#: The least that any household is allowed, and all that `by_pattern` allows.
_TRIES = 300
_NUDGE = 1e-5


@kernel
def rates_at(mapping: HazardMap, curves: Curves, theta: np.ndarray) -> Rates:
    generation = generation_at(curves, theta)
    wave = wave_at(curves, theta)
    hazards = hazards_at(mapping, theta)
    return Rates(hazards, generation, running_totals(generation), wave, wave.cumsum())


def lay_out(study: Study, design: Design, simulating: bool) -> tuple[DayLayout, Curves, np.ndarray]:
    """The members, the curves, and where each household's day 0 is in the wave of those curves."""
    timing = design.timing
    assert timing is not None
    layout = DayLayout(study, design, timing.setting, simulating)
    after = LONGEST_HORIZON if simulating else 0
    outside = Outside.of(timing.setting.community, study.people, layout.reach, after)
    calendar = outside.origin[layout.rows[layout.first_member[:-1]]]
    return layout, timing.curves_of(design, outside), calendar


class Problem(NamedTuple):
    """A study and a model, as the kernels take them."""

    mapping: HazardMap
    curves: Curves
    people: Members
    weights: Weights
    divisors: Divisors


def blank_history(layout: DayLayout) -> History:
    members = len(layout.rows)
    return History(np.zeros(members, np.int64), layout.first_profile[:-1].copy(), np.ones(members))


class DayLikelihood(Engine):
    exact = False

    def __init__(self, study: Study, design: Design) -> None:
        self.layout, curves, calendar = lay_out(study, design, simulating=False)
        layout = self.layout
        self.design = design
        self.names = study.people["household"].unique()
        self.mapping = layout.mapping
        self._usual_start = _usual_start(layout, calendar)
        kinds, self._kind = divisors(layout, self._usual_start)
        self.problem = Problem(
            layout.mapping,
            curves,
            layout.members(calendar),
            layout.weights,
            kinds,
        )
        self.households = layout.households[:, None]
        self.frequency = np.ones(len(self.households))
        days = layout.weights.days + (layout.weights.never > 0)
        self._log_ways = np.bincount(layout.home, np.log(days * np.diff(layout.first_profile)))
        self.steps = _TRIES * len(layout.rows)

    def why_slow(self) -> str:
        in_doubt = np.count_nonzero(self._log_ways > 0)
        if self.design.varied:
            return (
                f"each case's infectiousness is sampled, in {len(self.frequency):,} households; "
                "a model without superspreading would be quicker"
            )
        if in_doubt:
            return f"unseen days of infection are sampled in {in_doubt:,} households"
        return f"each step takes in the dates of {len(self.frequency):,} households"

    def _logs(self, theta: np.ndarray, most: int) -> np.ndarray:
        """Exact for a household of up to `most` histories. Others draw that many, always alike."""
        problem = self.problem
        rates = rates_at(problem.mapping, problem.curves, theta)
        variance = float(self.design.variance(theta))
        tries = np.where((self._log_ways > np.log(most)) | (variance > 0), most, 0)
        state = blank_history(self.layout)
        rng = np.random.default_rng(0)
        logs = household_logs(problem.people, problem.weights, rates, state, variance, tries, rng)
        logs[self.layout.ascertained] -= divisor_logs(problem.divisors, rates, variance)[self._kind]
        logs[self.layout.ascertained] -= np.log(rates.wave[self._usual_start])
        return logs

    def value(self, theta: np.ndarray) -> float:
        return float(self._logs(theta, max(_TRIES, _HISTORIES // len(self.frequency))).sum())

    def by_pattern(self, theta: np.ndarray) -> np.ndarray:
        return self._logs(theta, _TRIES)

    def gradient(self, theta: np.ndarray, tolerance: float = 0.0) -> tuple[float, np.ndarray]:
        """By differences, which the fixed random numbers allow."""
        value = float(self.by_pattern(theta).sum())
        slopes = np.zeros(len(theta))
        for i, parameter in enumerate(self.design.parameters):
            if not parameter.fixed:
                nudged = theta.copy()
                nudged[i] += _NUDGE
                slopes[i] = (self.by_pattern(nudged).sum() - value) / _NUDGE
        return value, slopes
