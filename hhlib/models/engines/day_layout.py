"""A study's members, records and hazards, laid out for the kernels in `kernels/days`.

All that was observed of a person is a weight W on each day that they might have been infected.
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

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from hhlib.data.study import (
    ENTRY,
    KNOWN_BY,
    ONSET_FROM_SWABS,
    SINCE,
    SWABS,
    Study,
)
from hhlib.kernels.days import outbreaks
from hhlib.kernels.days.histories import NEVER, Members, Weights
from hhlib.models import onset_cautions
from hhlib.models.components.timing import enrolment_rule
from hhlib.models.design import Design
from hhlib.models.observations import any_positive, tests_of
from hhlib.models.patterns import INFECTED, UNINFECTED, UNKNOWN, Profiles, flag, outcomes_to_redraw
from hhlib.models.timing_options import Timing, whole_days
from hhlib.support.alike import Alike, numbered
from hhlib.support.errors import InputError, NotApplicable, refusal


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

    def _ill_by(self, days: np.ndarray) -> np.ndarray:
        """P(incubation ≤ days)."""
        total = np.concatenate([[0], self._incubation.cumsum()[:-1], [1]])
        return total[(days + 1).clip(0, len(total) - 1)]

    def weigh(self, record: Record) -> Weight:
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


def packed(weights: list[Weight], which: np.ndarray, seems_well: np.ndarray) -> Weights:
    """Distinct weights end to end, for the kernels. `which` says which each member has."""
    lengths = np.array([len(weight.by_day) for weight in weights])
    never = np.array([weight.never for weight in weights], dtype=float)[which]
    running = [weight.by_day.cumsum() / weight.by_day.sum() for weight in weights]
    return Weights(
        (lengths.cumsum() - lengths)[which],
        lengths[which],
        np.array([weight.first_day for weight in weights], dtype=np.int64)[which],
        np.concatenate([weight.by_day for weight in weights]),
        never,
        np.select([lengths[which] == 0, never == 0, seems_well], [1.0, 0.0, 0.8], 0.5),
        np.concatenate(running),
        np.array([weight.by_day.sum() for weight in weights])[which],
    )


#: A case with no onset may have been infected this much earlier than any case who has one.
_SILENT_LEAD = 14


def later_weight(study: Study) -> float:
    """A later case's chance to be the one through whom a home is found, against the first case's.

    In a household with m later cases, the index case is then not the first ill with the chance
    wm / (1 + wm). This gives the maximum-likelihood w, from 0 to 1.
    """
    people = study.people
    is_index = flag(people, "index_case")
    homes = people["household"]
    index_onset = people["onset"].where(is_index).groupby(homes).min()
    contacts = people["onset"].mask(is_index).groupby(homes).agg(["min", "count"])
    gap = (contacts["min"] - index_onset).dropna()
    gap = gap[gap != 0]
    later = contacts["count"][gap.index].to_numpy(float)

    def surplus(weight: float) -> float:
        return float((weight * later / (1 + weight * later)).sum() - (gap < 0).sum())

    if surplus(1.0) <= 0:
        return 1.0 if len(gap) else 0.0
    return float(scipy.optimize.brentq(surplus, 0, 1))


def swabs_of(text: object) -> tuple[tuple[int, bool], ...]:
    """A person's swabs, from text such as "2:0 6:1"."""
    if pd.isna(text):
        return ()
    pairs = (swab.split(":") for swab in str(text).split())
    return tuple((int(day), result == "1") for day, result in pairs)


class DayLayout:
    """Everyone who is not immune, household by household. `rows` finds them in `study.people`."""

    def __init__(
        self, study: Study, design: Design, timing: Timing, simulating: bool = False
    ) -> None:
        self.study = study
        self.design = design
        self.timing = timing
        everyone = pd.factorize(study.people["household"])[0]
        present = np.flatnonzero(~flag(study.people, "immune"))
        self.rows = present[np.argsort(everyone[present], kind="stable")]
        if not len(self.rows):
            raise InputError("The study has nobody who could be infected.")
        self.people = study.people.iloc[self.rows].reset_index(drop=True)
        #: Each member's home, and each home's number among the study's households.
        self.home, self.households = pd.factorize(everyone[self.rows])
        self.first_member = np.searchsorted(self.home, np.arange(len(self.households) + 1))
        self.is_index = flag(self.people, "index_case")
        assert design.timing is not None
        #: Whose generation time each member has. Kernels index faster by an unsigned number.
        self.group = design.timing.groups.of_person[self.rows].astype(np.uint32)
        led = np.bincount(self.home, self.is_index) > 0
        self.ascertained = np.where(led, timing.unseen, bool(study.enrolled_by_case))
        self.rule = enrolment_rule(study, timing)
        self.later_weight = float(self.rule == outbreaks.PROPORTIONAL)
        if self.rule == outbreaks.FIRST_DIAGNOSED:
            self.later_weight = later_weight(study)
        #: Whether a silent case may have come before an index case who was the first to fall ill.
        self.silent_starts = bool(
            self.rule == outbreaks.FIRST_ILL and self.ascertained.any() and self.silent_share()
        )
        self.weigher = Weigher(timing, self.silent_share())
        self._weigh()
        self._find_profiles(simulating)
        self._number_hazards()

    def _per_home(self, values: np.ndarray, how: str) -> np.ndarray:
        return pd.Series(values).groupby(self.home).agg(how).to_numpy()

    # What was observed.

    def _weigh(self) -> None:
        people = self.people
        late_joiner = whole_days(people, ENTRY)
        ascertained = self.ascertained[self.home] & (late_joiner == 0)
        onsets = people["earliest_onset"].to_numpy(float)
        self.first_onset = np.nan_to_num(self._per_home(onsets, "min")).astype(np.int64)
        self.lead = len(self.timing.incubation_weights()) + _SILENT_LEAD
        earliest = np.minimum(self.first_onset, 0)[self.home] - self.lead
        if self._swabbed:
            # Otherwise anyone could have had it, and cleared it unseen, before the first swab.
            no_sign = ~flag(people, "infected") & ~self.is_index
            usual = np.minimum(self.first_onset, 0)[self.home] - self._usual_lead()
            earliest = np.where(no_sign, usual, earliest)
        self.entry = np.where(ascertained, -NEVER, late_joiner + 1)
        self.exit = whole_days(people, "follow_up")
        records, alike = self._records(np.where(ascertained, earliest, self.entry), ascertained)
        self.records = [records[number] for number in alike.which.tolist()]
        self.given = np.zeros(len(people), dtype=bool)
        weights = [self._weight(member, bool(ascertained[member])) for member in alike.first]
        self.given = self.given[alike.first][alike.which]
        status = np.array([record.status for record in records])[alike.which]
        self.seems_well, self.recorded_case = status == UNINFECTED, status == INFECTED
        self.weights = packed(weights, alike.which, self.seems_well)
        #: How many days before a household's start anyone could have been infected.
        self.reach = max(1, self.lead + self.timing.days - int(self.first_onset.min()))
        self.reach = max(self.reach, 1 - int(self.weights.first_day.min())) + 1

    def _usual_lead(self) -> int:
        """The days from a first case's infection until it shows, by an onset or else by a swab."""
        if self.timing.incubation is not None:
            return int(self.timing.incubation_weights().argmax())
        positivity = self.timing.positivity
        return min(day for day, chance in positivity.items() if chance == max(positivity.values()))

    def _records(
        self, first_days: np.ndarray, ascertained: np.ndarray
    ) -> tuple[list[Record], Alike]:
        """The record of each set of members who have the same weights."""
        people = self.people
        recorded = people["infected"].astype("Int64").fillna(UNKNOWN)
        status = recorded.mask(self.is_index, INFECTED).to_numpy(np.int64)
        swabs = self._swabs()
        onsets = people[["earliest_onset", "onset"]].to_numpy(float)
        # A first positive swab is no onset, once the swabs themselves are weighed.
        onsets = np.where(flag(people, ONSET_FROM_SWABS)[:, None] & self._swabbed, np.nan, onsets)
        if self._swabbed and self.timing.incubation is None and not np.isnan(onsets).all():
            raise InputError(
                "These people have onsets as well as swabs, so Timing needs incubation."
            )
        known_by = people[KNOWN_BY].to_numpy(float) if KNOWN_BY in people else onsets[:, 0] * np.nan
        # An index case was found by the start, whether or not they ever fell ill.
        undated_index = self.is_index & np.isnan(onsets[:, 1]) & np.isnan(known_by)
        known_by = np.where(undated_index & (first_days <= 0) & (not self._swabbed), 0, known_by)
        silent = flag(people, "asymptomatic")
        well_until = self._well_until()
        tests = tests_of(people)
        first_positive = flag(people, ONSET_FROM_SWABS) & (onsets[:, 1] >= first_days)
        sensitivity, specificity = self._accuracies()
        days = first_days, self.exit, *onsets.T, known_by, well_until
        of_tests = swabs, sensitivity, specificity, tests, first_positive
        alike = Alike.rows(status, silent, self.is_index, ascertained, *days, *of_tests)
        records = []
        for m in alike.first:
            results = swabs_of(swabs[m])
            before_onset = tuple(day for day, _ in results if day < onsets[m, 1])
            record = Record(
                int(status[m]),
                int(first_days[m]),
                int(self.exit[m]),
                None if np.isnan(onsets[m, 1]) else (int(onsets[m, 0]), int(onsets[m, 1])),
                bool(silent[m]),
                None if np.isnan(known_by[m]) else int(known_by[m]),
                results if self._swabbed else (),
                None if np.isnan(well_until[m]) else int(well_until[m]),
                float(sensitivity[m]),
                float(specificity[m]),
                int(tests[m]),
                before_onset if first_positive[m] else None,
            )
            records.append(record)
        return records, alike

    def _well_until(self) -> np.ndarray:
        """For each contact, the last day on which enrolment says that they were not ill; or NaN."""
        index = self.index_cases()
        until = np.where(index >= 0, self.people["onset"].to_numpy(float)[index] - 1, np.nan)
        if self.rule != outbreaks.FIRST_ILL:
            until[:] = np.nan
        until[self.delays() >= 0] = 0
        return np.where(self.is_index | ~self.ascertained[self.home], np.nan, until[self.home])

    @property
    def _swabbed(self) -> bool:
        return self.timing.positivity is not None

    def _swabs(self) -> np.ndarray:
        """Each member's dated results, as text."""
        if SWABS in self.people:
            return self.people[SWABS].to_numpy(object)
        if self._swabbed:
            raise NotApplicable(
                "positivity needs dated swabs. Read a file with a row for each, with the repeated "
                "option, and name the column of their days with the swab_day option."
            )
        return np.full(len(self.people), np.nan)

    def test_days(self) -> list[list[int]]:
        """The days of each member's dated results, in order."""
        return [[day for day, _ in swabs_of(text)] for text in self._swabs()]

    def _accuracies(self) -> np.ndarray:
        """Each member's sensitivity, and specificity."""
        detection = self.design.detection
        if detection is None:
            return np.ones((2, len(self.people)))
        which, levels = np.zeros(len(self.people), dtype=np.int64), [None]
        if detection.by:
            groups = detection.groups(self.people)
            if groups.isna().any():
                raise refusal(
                    f"With dates, detection needs everyone's {groups.name!r}. It is missing in",
                    self.people["household"][groups.isna()],
                    ". Fill it in, or give one accuracy for everyone.",
                )
            which, found = pd.factorize(groups)
            levels = found.tolist()
        accuracies = np.array([detection.accuracy(level) for level in levels])
        return np.where(self.is_index, 1.0, accuracies[which].T)

    def _weight(self, member: int, ascertained: bool) -> Weight:
        """A member's weights. One who was infected before follow-up becomes `given`."""
        record = self.records[member]
        if not ascertained and self.is_index[member] and not self.timing.unseen:
            self.given[member] = True
            return Weight(record.onset[1] if record.onset else 0, np.ones(1), 0.0)
        weight = self.weigher.weigh(record)
        before = record.onset is not None and record.onset[1] < record.first
        impossible = not len(weight.by_day) and weight.never == 0
        if not ascertained and record.status == INFECTED and (before or impossible):
            self.given[member] = True
            latest = record.onset[0] if record.onset else record.first
            weight = self.weigher.weigh(record._replace(first=latest - self.lead))
            weight = weight._replace(by_day=weight.by_day / weight.by_day.sum())
        if self.is_index[member] or self.given[member]:
            weight = weight._replace(never=0.0)
        if not len(weight.by_day) and weight.never == 0:
            raise refusal(
                "A member of",
                [self.people["household"][member]],
                " has an onset, swabs and days of follow-up that fit no day of infection. Check "
                "those dates. If they are right, give a longer incubation period or positivity, or "
                "a Detection with a specificity below 1.",
            )
        return weight

    # Hazards.

    def _find_profiles(self, simulating: bool) -> None:
        table = self.design.columns(self.people)
        # A simulation treats missing covariates as the model's likelihood does.
        sampled = self.design.timing.samples_days if self.design.timing and simulating else True
        redrawn = outcomes_to_redraw(self.people, table) if simulating and sampled else {}
        distinct = Profiles(table, self.home, self.design.strata_columns, [], redrawn)
        #: For each home, the chance of each value of the missing covariates that its members share.
        #: Each member's profiles are in the order of those values.
        self.shared_chances = [[1.0]] * len(self.households)
        if sampled:
            each = [list(distinct.options(profile)) for profile in distinct.profiles]
            which = distinct.of_person
        else:
            each, which = self._with_shared_values(distinct)
        counts = np.array([len(options) for options in each])
        self.first_profile = np.append(0, counts[which].cumsum())
        self.member_of, place = numbered(counts[which])
        #: The table of distinct profiles, and the row of it that each member's each profile is.
        self.profiles = distinct.table([profile for options in each for _, profile in options])
        self.profile_row = (counts.cumsum() - counts)[which][self.member_of] + place
        chances = np.array([chance for options in each for chance, _ in options])
        self.profile_chance = chances[self.profile_row]
        self.days = table["follow_up"].to_numpy(float, copy=True)

    def _with_shared_values(self, distinct: Profiles) -> tuple[list[list], np.ndarray]:
        """The options of each member of each distinct household, and which each member has."""
        alike = Alike.runs(distinct.of_person, self.first_member)
        each: list[list] = []
        chances = []
        for home in alike.first:
            recorded = distinct.of_person[slice(*self.first_member[home : home + 2])]
            values = list(distinct.parts([distinct.profiles[number] for number in recorded]))
            chances.append([chance for chance, _ in values])
            own: list[list] = [[] for _ in recorded]
            for shared_chance, members in values:
                for found, [(_, options)] in zip(own, members, strict=True):
                    found += [(shared_chance * chance, profile) for chance, profile in options]
            each += own
        self.shared_chances = [chances[number] for number in alike.which.tolist()]
        sizes = np.diff(self.first_member)
        first = sizes[alike.first].cumsum() - sizes[alike.first]
        return each, first[alike.which][self.home] + numbered(sizes)[1]

    def _switches(self) -> dict[str, np.ndarray]:
        """For each of the model's covariates that switches on, the day on which it does."""
        return {
            column: self.people[SINCE + column].to_numpy(float)
            for column in self.profiles.columns
            if SINCE + column in self.people.columns
        }

    def _find_periods(self, switches: dict[str, np.ndarray]) -> None:
        homes = np.arange(len(self.households))
        starts = [pd.DataFrame({"home": homes, "day": -NEVER})]
        last_day = self._per_home(self.exit, "max")[self.home]
        for days in switches.values():
            within = np.isfinite(days) & (days <= last_day)
            starts.append(pd.DataFrame({"home": self.home[within], "day": days[within]}))
        periods = pd.concat(starts).astype(np.int64).drop_duplicates().sort_values(["home", "day"])
        self.first_period = np.searchsorted(periods["home"], np.append(homes, len(homes)))
        self.period_start = periods["day"].to_numpy(copy=True)

    def _number_hazards(self) -> None:
        """Households of like members, whose covariates switch on alike, share their `numbers`."""
        switches = self._switches()
        self._find_periods(switches)
        members = Alike.rows(self.profile_row[self.first_profile[:-1]], *switches.values())
        periods = Alike.runs(self.period_start, self.first_period)
        alike = Alike.runs(members.which, self.first_member, periods.which)
        # The table has a row for each profile in each period, and a hazard from each of its block.
        edges = self.first_profile[self.first_member]
        widths, period_counts = np.diff(edges), np.diff(self.first_period)
        example, place = numbered(period_counts[alike.first])
        home_of = alike.first[example]
        start = self.period_start[self.first_period[home_of] + place]
        width = widths[home_of]
        period, place = numbered(width)
        profile = edges[home_of][period] + place
        table = self.profiles.iloc[self.profile_row[profile]].reset_index(drop=True)
        for column, days in switches.items():
            table[column] = days[self.member_of[profile]] <= start[period]
        onto, slot_in_row = numbered(width[period] + 1)
        source = np.where(slot_in_row > 0, onto - place[onto] + slot_in_row - 1, -1)
        if self.silent_starts:
            # A second table has every source silent, for the chance of enrolment.
            silent = table.assign(asymptomatic=True) if "asymptomatic" in table else table
            source = np.append(source, np.where(source < 0, -1, source + len(table)))
            onto = np.append(onto, onto)
            table = pd.concat([table, silent], ignore_index=True)
        self.mapping, slot = self.design.hazard_map(table, onto, source)
        sizes = (period_counts * widths * (widths + 1))[alike.first]
        self.first_number = (sizes.cumsum() - sizes)[alike.which]
        self.numbers, self.silent_numbers = np.split(slot[2:].astype(np.uint32), [sizes.sum()])

    def members(self, calendar: np.ndarray) -> Members:
        """`calendar` says where each household's day 0 is in the wave."""
        return Members(
            self.first_member,
            self.ascertained,
            calendar,
            self.first_period,
            self.period_start,
            self.first_number,
            self.numbers,
            self.entry,
            self.exit,
            self.days,
            self.given,
            self.first_profile,
            self.profile_chance,
            self.group,
        )

    # Enrolment.

    def index_cases(self) -> np.ndarray:
        """Each household's index case, the first with symptoms if it has several; or −1."""
        found = np.full(len(self.households), -1)
        onsets = self.people["onset"].fillna(NEVER).to_numpy()
        marked = np.flatnonzero(self.is_index)
        latest_first = marked[np.argsort(-onsets[marked], kind="stable")]
        found[self.home[latest_first]] = latest_first
        return found

    def delays(self) -> np.ndarray:
        """Days from each index case's onset to enrolment, if others had to be well then; or −1."""
        index = self.index_cases()
        onset = np.where(index >= 0, self.people["onset"].to_numpy(float)[index], np.nan)
        left_out = self.timing.incubation and onset_cautions.enrolled_late(self.study)
        return np.where(bool(left_out) & (onset < 0), -np.nan_to_num(onset), -1).astype(np.int64)

    def silent_share(self) -> float:
        """Among cases other than the index cases."""
        if "asymptomatic" not in self.people:
            return 0.0
        known = self.people["asymptomatic"][~self.is_index].dropna()
        return float(known.mean()) if len(known) else 0.0
