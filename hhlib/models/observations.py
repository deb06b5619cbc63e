"""What was observed of each household: weights on its true outcomes, and its possible onsets."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from itertools import product
from math import comb, prod
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import gammaln

from hhlib.data.study import CENSORED, PROPORTIONAL, TESTS, Study
from hhlib.kernels.final_size.plan import Evidence, Mixture, gather_evidence
from hhlib.kernels.members import DISTINCT_LIMIT, MemberType, check_work
from hhlib.models.design import BaseModel
from hhlib.models.patterns import (
    INDEX,
    INFECTED,
    UNINFECTED,
    UNKNOWN,
    Options,
    Pattern,
    Patterns,
    flag,
    statuses,
)
from hhlib.support.errors import InputError

# Siblings reported only by category: equations (S7) to (S9) of Endo et al. (2019).


@cache
def censored_weights(siblings: int, record: str) -> tuple[float, ...]:
    """For 0, 1, ... infected siblings: the chance of the record, summed over which they are.

    The record has a digit for older brothers, older sisters, younger brothers and younger
    sisters: 0 for none, 1 for some with none infected, and 2 for some with at least one infected.
    """
    weights = [0.0] * (siblings + 1)
    for members in product(*(range(1, siblings + 1) if d != "0" else [0] for d in record)):
        if sum(members) != siblings:
            continue
        older = members[0] + members[1]
        younger = members[2] + members[3]
        chance = (
            comb(older, members[0]) * comb(younger, members[2]) / ((siblings + 1) * 2**siblings)
        )
        options = (
            range(1, n + 1) if d == "2" else [0] for n, d in zip(members, record, strict=True)
        )
        for infected in product(*options):
            weights[sum(infected)] += chance * prod(map(comb, members, infected))
    return tuple(weights)


# From the accuracy of one test to that of a status, which is infected if any test is positive.


def tests_of(people: pd.DataFrame) -> np.ndarray:
    """How many tests each status rests on. One with no result, or no count, is taken as one."""
    if TESTS not in people.columns:
        return np.ones(len(people), dtype=np.int64)
    return people[TESTS].fillna(1).clip(lower=1).to_numpy(dtype=np.int64)


def any_positive(sensitivity: float, specificity: float, tests: int) -> tuple[float, float]:
    """The sensitivity and specificity of a status.

    Specificity belongs to each test. Sensitivity belongs to the infection, since a case is positive
    on only a few visits: one test finds it or misses it, and each of the rest may be false.
    """
    false_in_the_rest = 1 - specificity ** (tests - 1)
    return sensitivity + (1 - sensitivity) * false_in_the_rest, specificity**tests


# A household's records, as weights on its true outcomes.


_TEST_GROUP = "hhlib test group"
#: Some members of one type, with weights on 0, 1, ... of them being infected.
_Entry = tuple[MemberType, tuple[float, ...]]


class Observations:
    """Turns a pattern's recorded statuses into weights on its true outcomes."""

    def __init__(self, study: Study, model: BaseModel) -> None:
        design = model.design(study)
        people = study.people
        extra = {}
        self._by_case = study.enrolled_by_case
        self._detection = design.detection
        if self._detection and self._detection.by:
            extra[_TEST_GROUP] = self._detection.groups(people)
        self._grouped = bool(extra)
        # With no false positives the number of tests is idle, and would only split patterns.
        self._repeated = bool(model.detection and model.detection.false_positives)
        if self._repeated:
            extra[TESTS] = pd.Series(tests_of(people), people.index)
        self.censored = CENSORED in people.columns
        if self.censored:
            if model.detection or study.enrolled_by_case:
                raise InputError(
                    "Censored siblings cannot be combined with detection or enrolment by case."
                )
            extra[CENSORED] = people[CENSORED]
        status = np.where(design.starts_infected(people), INDEX, statuses(people))
        self.grouped = Patterns(design, people, status, extra)
        self._accuracy: dict[object, tuple[float, float]] = {}
        self._entry_of: dict[tuple[Options, int], _Entry] = {}

    def accuracy(self, options: Options) -> tuple[float, float]:
        """The sensitivity and specificity of a member's status, over all their tests."""
        group = self.grouped.value(options, _TEST_GROUP) if self._grouped else None
        if group not in self._accuracy:
            self._accuracy[group] = (
                self._detection.accuracy(group) if self._detection else (1.0, 1.0)
            )
        tests = cast(int, self.grouped.value(options, TESTS)) if self._repeated else 1
        return any_positive(*self._accuracy[group], tests)

    def selection(self, pattern: Pattern) -> tuple[Mixture, Mixture]:
        """The outcomes that would not have enrolled a household; or else its expected cases."""
        if not self._by_case or INDEX in pattern.statuses:
            return (), ()
        if INFECTED not in pattern.statuses:
            raise InputError(
                f"{pattern.name} has nobody infected, so it cannot have been enrolled because of a "
                "case. Correct its rows, leave it out, or read the study as a cohort."
            ).shared_as(
                "A household has nobody infected, so no case can have led to its enrolment."
            )
        if self._by_case == PROPORTIONAL:
            return (), self._expected_cases(pattern)
        no_cases = [UNINFECTED if status == INFECTED else status for status in pattern.statuses]
        return self.evidence(pattern, no_cases), ()

    def _expected_cases(self, pattern: Pattern) -> Mixture:
        """The sum, over tested members, of the chance that this one is recorded as a case."""
        expected: dict[Evidence, float] = defaultdict(float)
        for member, status in enumerate(pattern.statuses):
            if status == UNKNOWN:
                continue
            one_case = [UNKNOWN] * len(pattern.statuses)
            one_case[member] = INFECTED
            for chance, evidence in self.evidence(pattern, one_case):
                expected[evidence] += chance
        return [(chance, evidence) for evidence, chance in expected.items()]

    def weights(self, options: Options, status: int) -> tuple[float, float]:
        """The chance of a member's record if truly uninfected, and if truly infected."""
        sensitivity, specificity = self.accuracy(options)
        if status == INFECTED:
            return 1 - specificity, sensitivity
        if status == UNINFECTED:
            return specificity, 1 - sensitivity
        return (0.0, 1.0) if status == INDEX else (1.0, 1.0)

    def _entry(self, options: Options, status: int) -> _Entry:
        entry = self._entry_of.get((options, status))
        if entry is None:
            entry = self.grouped.member_type(options, status), self.weights(options, status)
            self._entry_of[options, status] = entry
        return entry

    def _entries(
        self, members: Sequence[Options], recorded: Sequence[int], name: str
    ) -> list[_Entry]:
        entries = []
        siblings = []
        for options, status in zip(members, recorded, strict=True):
            entry = self._entry(options, status)
            if self.censored and (record := self.grouped.value(options, CENSORED)):
                siblings.append((entry[0], str(record)))
            else:
                entries.append(entry)
        if siblings:
            if len(set(siblings)) > 1:
                rule = "Censored siblings must all be alike in the model. Use their type alone."
                raise InputError(f"{name} has siblings who differ. {rule}").shared_as(rule)
            kind, record = siblings[0]
            entries.append((kind, tuple(censored_weights(len(siblings), record))))
        return entries

    def evidence(self, pattern: Pattern, recorded: Sequence[int]) -> Mixture:
        mixture: dict[Evidence, float] = defaultdict(float)
        for chance, members in self.grouped.variants(pattern):
            evidence = gather_evidence(self._entries(members, recorded, pattern.name))
            if len(members) > DISTINCT_LIMIT:
                check_work([cap for cap in evidence.caps if cap], pattern.name)
            mixture[evidence] += chance
        return [(chance, evidence) for evidence, chance in mixture.items()]


def log_arrangements(study: Study, grouped: Patterns) -> np.ndarray:
    """For each household of a table of counts, the log of the ways to pick its infected."""
    if not study.counted:
        return np.zeros(len(grouped.names))
    people = study.people
    status = statuses(study.people)
    kind = (
        pd.factorize(people["type"])[0] + 1 if "type" in people.columns else np.zeros_like(status)
    )
    kinds = kind.max() + 1
    cell = grouped.household_of * kinds + kind
    cells = len(grouped.names) * kinds
    ill, well = (np.bincount(cell[status == s], minlength=cells) for s in (INFECTED, UNINFECTED))
    ways = gammaln(ill + well + 1) - gammaln(ill + 1) - gammaln(well + 1)
    return ways.reshape(-1, kinds).sum(axis=1)


# The days on which an onset may have been.


#: The most combinations of unknown onsets that are summed over in one household.
WAYS_LIMIT = 4000
#: The most pairs of members, over all of those combinations in a whole study.
_MOST_TERMS = 250_000


def possible_days(people: pd.DataFrame) -> np.ndarray:
    """For each person: the earliest and latest day of onset, and whether that is taken as given."""
    onset = people["onset"].to_numpy(float)
    days = people["follow_up"].to_numpy()
    infected = flag(people, "infected")
    unknown = people["infected"].isna().to_numpy()
    dated = infected & ~np.isnan(onset)
    given = flag(people, "index_case") | (infected & (onset <= 0))
    earliest = np.select([dated, infected | unknown], [people["earliest_onset"], 1], days + 1)
    latest = np.select([dated, infected], [onset, days], days + 1)
    return np.column_stack([earliest, latest, given]).astype(np.int64)


def untimed(study: Study) -> np.ndarray:
    """The households, by number, with too many unknown onsets or with an undated index case."""
    people = study.people
    earliest, latest, given = possible_days(people).T
    home = pd.factorize(people["household"])[0]
    ways = np.bincount(home, np.where(flag(people, "immune"), 0, np.log(latest - earliest + 1)))
    adrift = np.bincount(home, given * people["onset"].isna()) > 0
    return np.flatnonzero(adrift | (ways > np.log(WAYS_LIMIT + 0.5)))


def too_slow(study: Study) -> bool:
    """Whether there are too many unknown onsets to keep an exact likelihood at all."""
    people = study.people
    earliest, latest, given = possible_days(people).T
    if (given * people["onset"].isna()).any():
        return False
    home = pd.factorize(people["household"])[0]
    ways = np.bincount(home, np.where(flag(people, "immune"), 0, np.log(latest - earliest + 1)))
    summed = np.exp(ways.clip(max=np.log(WAYS_LIMIT))) - 1
    return bool(summed @ np.bincount(home) ** 2 > _MOST_TERMS)
