"""Simulates days of infection in a study's own households, and what would be recorded of them."""

import numpy as np
import pandas as pd

from hhlib.data.study import KNOWN_BY, ONSET_FROM_SWABS, SWABS
from hhlib.kernels.days.curves import Curves
from hhlib.kernels.days.histories import NEVER
from hhlib.kernels.days.outbreaks import Course, Drawn, draw_study
from hhlib.models.engines.day_layout import DayLayout, Record
from hhlib.models.engines.days import blank_history, rates_at
from hhlib.models.patterns import flag
from hhlib.support.errors import InputError


class DaySimulator:
    """Households that joined through a case are drawn until one would have, on the same day."""

    def __init__(self, layout: DayLayout, curves: Curves, calendar: np.ndarray) -> None:
        self._layout = layout
        self._curves = curves
        self._members = layout.members(calendar)
        index = layout.index_cases()
        onsets = layout.people["onset"].fillna(0).to_numpy(np.int64)
        if "asymptomatic" in layout.faces:
            silent = flag(layout.faces, "asymptomatic").astype(float)
        else:
            own = np.where(
                layout.is_index, flag(layout.people, "asymptomatic"), layout.silent_share()
            )
            silent = own[layout.member_of]
        self._course = Course(
            layout.timing.incubation_weights().cumsum(),
            silent,
            bool(silent.any()),
            0.0,
            layout.rule,
            layout.later_weight,
            index,
            np.where(index >= 0, onsets[index], layout.first_onset),
            np.where(layout.delays() >= 0, 0, -NEVER),
            layout.exit,
        )
        #: Who keeps their own record in a simulated study.
        self.kept = self._everyone(layout.given | layout.is_index, True)

    def _everyone(self, values: np.ndarray, immune: object) -> np.ndarray:
        """In the order of `study.people`."""
        found = np.full(len(self._layout.study.people), immune, dtype=values.dtype)
        found[self._layout.rows] = values
        return found

    def _draw(
        self, theta: np.ndarray, rng: np.random.Generator, horizon: np.ndarray
    ) -> tuple[np.ndarray, Drawn]:
        layout = self._layout
        rates = rates_at(layout.mapping, self._curves, theta)
        variance = float(layout.design.variance(theta))
        course = self._course._replace(variance=variance, horizon=horizon)
        state = blank_history(layout)
        members = len(state.day)
        drawn = Drawn(np.zeros_like(state.day), np.zeros(members, dtype=bool), np.zeros(members))
        if not draw_study(self._members, layout.weights, rates, course, state, drawn, rng):
            raise InputError("With these values some household could hardly ever have enrolled.")
        return state.day, drawn

    def true_onsets(
        self, theta: np.ndarray, rng: np.random.Generator, horizon: int, repeats: int
    ) -> np.ndarray:
        """Onset[repeat, person], or inf for none, had everyone been followed to the `horizon`."""
        found = []
        for _ in range(repeats):
            drawn = self._draw(theta, rng, np.full_like(self._layout.exit, horizon))[1]
            ill = (drawn.onset <= horizon) & ~drawn.silent
            found.append(self._everyone(np.where(ill, drawn.onset, np.inf), np.inf))
        return np.array(found)

    def recorded(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A simulated study's columns. Each case is dated as well as a random real one."""
        layout = self._layout
        people = layout.people
        day, drawn = self._draw(theta, rng, layout.exit)
        silent = drawn.silent & (day <= layout.exit)
        true_case = silent | (drawn.onset <= layout.exit)
        sensitivity, specificity = np.array([record.accuracy for record in layout.records]).T
        luck = rng.random(len(day))
        case = np.where(true_case, luck < sensitivity, luck > specificity)
        onset = np.where(true_case, drawn.onset, rng.integers(1, layout.exit + 1)).astype(float)
        by_tests = self._dated_by_tests()
        for member, days in enumerate(layout.test_days() if by_tests else []):
            if not days:
                continue
            shows = drawn.onset[member] if true_case[member] else np.inf
            onset[member] = _first_positive(layout.records[member], days, shows, rng)
            case[member] = np.isfinite(onset[member])
        new = self._dated(np.where(case & ~silent, onset, np.nan), rng)
        new |= {"infected": case, "asymptomatic": silent}
        if by_tests:
            new[ONSET_FROM_SWABS] = case & ~silent
        if layout.timing.positivity is not None:
            new |= self._swabbed(day, new["onset"], rng)
        tested = people["infected"].notna().to_numpy()
        new["infected"] = new["infected"] & tested
        for column in ("onset", "earliest_onset"):
            new[column] = np.where(new["infected"], new[column], np.nan)
        return self._with_kept(new)

    def _dated_by_tests(self) -> bool:
        """Whether every onset is a first positive test, which may be false."""
        layout = self._layout
        people = layout.people
        if layout.timing.positivity is not None or ONSET_FROM_SWABS not in people:
            return False
        ill = people["onset"].notna().to_numpy() & ~flag(people, ONSET_FROM_SWABS)
        may_be_false = any(record.specificity < 1 for record in layout.records)
        return may_be_false and not (ill & ~layout.is_index).any()

    def _dated(self, onset: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        layout = self._layout
        people = layout.people
        real = flag(people, "infected") & ~flag(people, "asymptomatic") & ~self.kept[layout.rows]
        widths = (people["onset"] - people["earliest_onset"]).to_numpy(float)[real]
        width = rng.choice(widths if real.any() else [0.0], len(onset))
        last = onset + np.floor(rng.random(len(onset)) * (width + 1))
        return {
            "onset": np.minimum(last, layout.exit),
            "earliest_onset": np.maximum(last - width, layout.entry),
        }

    def _swabbed(
        self, day: np.ndarray, onset: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """New results on the same days. A case is whoever has a positive swab, or an onset."""
        layout = self._layout
        swabs = np.full(len(day), None, dtype=object)
        first_positive = np.full(len(day), np.nan)
        for member, record in enumerate(layout.records):
            days = np.array([taken for taken, _ in record.swabs], dtype=np.int64)
            chances = layout.weigher.positive(days - day[member], record.specificity)
            positive = rng.random(len(days)) < chances
            if len(days):
                swabs[member] = " ".join(f"{d}:{p:d}" for d, p in zip(days, positive, strict=True))
            if positive.any():
                first_positive[member] = days[positive].min()
        if layout.timing.incubation is not None:
            return {SWABS: swabs, "infected": ~np.isnan(first_positive) | ~np.isnan(onset)}
        found = ~np.isnan(first_positive)
        dates = dict.fromkeys(["onset", "earliest_onset"], first_positive)
        return {SWABS: swabs, "infected": found, ONSET_FROM_SWABS: found, **dates}

    def _with_kept(self, new: dict[str, np.ndarray]) -> dict:
        """The study's own columns, with the new values for all but those who are `kept`."""
        people = self._layout.study.people
        rows = self._layout.rows
        changed = ~self.kept[rows]
        if KNOWN_BY in people:
            new[KNOWN_BY] = np.full(len(rows), np.nan)
        if ONSET_FROM_SWABS in people:
            new.setdefault(ONSET_FROM_SWABS, np.zeros(len(rows), dtype=bool))
        columns: dict = {}
        for name in new.keys() & set(people.columns):
            yes_or_no = new[name].dtype == bool
            own = flag(people, name) if yes_or_no else people[name].to_numpy(new[name].dtype)
            columns[name] = own.copy()
            columns[name][rows[changed]] = new[name][changed]
        if "asymptomatic" in columns:
            columns["asymptomatic"] = pd.arrays.BooleanArray(
                columns["asymptomatic"], ~columns["infected"]
            )
        return columns


def _first_positive(
    record: Record, days: list[int], shows: float, rng: np.random.Generator
) -> float:
    """The onset that tests on these `days` give for an infection that `shows` on a day; or inf."""
    previous = max(record.first, 1) - 1
    in_follow_up = [day for day in days if previous < day <= record.last]
    for day in in_follow_up:
        if shows <= day:
            if rng.random() < record.sensitivity:
                return shows
            shows = np.inf
        elif rng.random() > record.specificity:
            # A second test on one day stands for that day alone.
            return float(rng.integers(min(previous + 1, day), day + 1))
        previous = day
    return np.inf
