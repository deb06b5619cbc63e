"""Simulates days of infection in a study's own households, and what would be recorded of them.

Every model of dates is simulated here. One of onsets alone has an incubation period of zero.
"""

import numpy as np
import pandas as pd

from hhlib.data.study import KNOWN_BY, ONSET_FROM_SWABS, SWABS, Study
from hhlib.kernels.days.histories import NEVER
from hhlib.kernels.days.outbreaks import Course, Drawn, draw_studies
from hhlib.models.design import Design
from hhlib.models.engines.day_layout import Record
from hhlib.models.engines.days import blank_history, lay_out, rates_at
from hhlib.models.individuals import Simulator
from hhlib.models.patterns import flag
from hhlib.support.errors import InputError


class DaySimulator(Simulator):
    """Households that joined through a case are drawn until one would have, on the same day."""

    def __init__(self, study: Study, design: Design) -> None:
        self.study = study
        self.design = design
        layout, curves, calendar = lay_out(study, design, simulating=True)
        assert design.timing is not None
        # To a likelihood that sums over days, a case with no symptoms is one with no known onset.
        self._has_silent = design.timing.samples_days
        self._layout = layout
        self._curves = curves
        self._members = layout.members(calendar)
        index = layout.index_cases()
        onsets = layout.people["onset"].fillna(0).to_numpy(np.int64)
        if not self._has_silent:
            silent = np.zeros(len(layout.member_of))
        elif "asymptomatic" in layout.profiles:
            silent = flag(layout.profiles, "asymptomatic").astype(float)[layout.profile_row]
        else:
            own = np.where(
                layout.is_index, flag(layout.people, "asymptomatic"), layout.silent_share()
            )
            silent = own[layout.member_of]
        shared = [np.cumsum([0, *chances]) for chances in layout.shared_chances]
        self._course = Course(
            incubation_total=layout.timing.incubation_weights().cumsum(),
            silent=silent,
            any_silent=bool(silent.any()),
            variance=0.0,
            exposures=np.ones(1),
            exposure_total=design.nodes[1].cumsum(),
            first_shared=np.cumsum([0, *map(len, shared)]),
            shared_total=np.concatenate(shared),
            rule=layout.rule,
            later_weight=layout.later_weight,
            index_case=index,
            anchor=np.where(index >= 0, onsets[index], layout.first_onset),
            well_until=np.where(layout.delays() >= 0, 0, -NEVER),
            horizon=layout.exit,
        )
        #: Who keeps their own record in a simulated study.
        self.kept = self._everyone(layout.given | layout.is_index, True)

    def _everyone(self, values: np.ndarray, immune: object) -> np.ndarray:
        """In the order of `study.people`."""
        found = np.full(len(self._layout.study.people), immune, dtype=values.dtype)
        found[self._layout.rows] = values
        return found

    def _draw(
        self, theta: np.ndarray, rng: np.random.Generator, horizon: np.ndarray, repeats: int = 1
    ) -> tuple[np.ndarray, np.ndarray, Drawn]:
        """Day of symptoms[repeat, member]; and the last repeat's days of infection and onset."""
        layout = self._layout
        rates = rates_at(layout.mapping, self._curves, theta)
        course = self._course._replace(
            variance=float(self.design.variance(theta)),
            exposures=self.design.exposures(theta[None])[0],
            horizon=horizon,
        )
        state = blank_history(layout)
        members = len(state.day)
        drawn = Drawn(np.zeros_like(state.day), np.zeros(members, dtype=bool), np.zeros(members))
        ill_on = np.empty((repeats, members), dtype=np.int64)
        if not draw_studies(
            self._members, layout.weights, rates, course, state, drawn, ill_on, rng
        ):
            raise InputError("With these values some household could hardly ever have enrolled.")
        return ill_on, state.day, drawn

    def true_onsets(
        self, theta: np.ndarray, rng: np.random.Generator, horizon: int, repeats: int
    ) -> np.ndarray:
        """Onset[repeat, person], or inf for none, had everyone been followed to the `horizon`."""
        ill_on, _, _ = self._draw(theta, rng, np.full_like(self._layout.exit, horizon), repeats)
        onsets = np.full((repeats, len(self.study.people)), np.inf)
        onsets[:, self._layout.rows] = np.where(ill_on <= horizon, ill_on, np.inf)
        return onsets

    def recorded(self, theta: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A simulated study's columns. Each case is dated as well as a random real one."""
        layout = self._layout
        people = layout.people
        _, day, drawn = self._draw(theta, rng, layout.exit)
        silent = drawn.silent & (day <= layout.exit)
        true_case = silent | (drawn.onset <= layout.exit)
        sensitivity, specificity = np.array([record.accuracy for record in layout.records]).T
        uniform = rng.random(len(day))
        case = np.where(true_case, uniform < sensitivity, uniform > specificity)
        onset = np.where(true_case, drawn.onset, rng.integers(1, layout.exit + 1)).astype(float)
        by_tests = self._dated_by_tests()
        for member, days in enumerate(layout.test_days() if by_tests else []):
            if not days:
                continue
            shows = drawn.onset[member] if true_case[member] else np.inf
            onset[member] = _first_positive(layout.records[member], days, shows, rng)
            case[member] = np.isfinite(onset[member])
        new = self._dated(np.where(case & ~silent, onset, np.nan), rng)
        new["infected"] = case
        if self._has_silent:
            new["asymptomatic"] = silent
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
        real = flag(people, "infected") & ~self.kept[layout.rows]
        if self._has_silent:
            real &= ~flag(people, "asymptomatic")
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
