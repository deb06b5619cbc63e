"""What was observed of each household, as weights on its true outcomes."""

from collections import defaultdict
from collections.abc import Sequence
from typing import cast

import numpy as np
import pandas as pd
from scipy.special import gammaln

from hhlib.data.study import CENSORED, TESTS, Study
from hhlib.kernels.final_size.evidence import Evidence, gather_evidence
from hhlib.kernels.final_size.plan import Mixture
from hhlib.kernels.members import DISTINCT_LIMIT, MemberType, check_work
from hhlib.models.censoring import censored_weights
from hhlib.models.design import BaseModel
from hhlib.models.patterns import (
    INDEX,
    INFECTED,
    UNINFECTED,
    Pattern,
    Patterns,
    statuses,
)
from hhlib.models.profiles import Options
from hhlib.models.repeated_tests import any_positive, tests_of
from hhlib.support.errors import InputError

_TEST_GROUP = "hhlib test group"
#: Some members of one type, with weights on 0, 1, ... of them being infected.
_Entry = tuple[MemberType, tuple[float, ...]]


class Observations:
    """Turns a pattern's recorded statuses into weights on its true outcomes."""

    def __init__(self, study: Study, model: BaseModel) -> None:
        design = model.design(study)
        people = study.people
        extra = {}
        self._components = design.components
        for component in self._components:
            groups = component.test_groups(people)
            if groups is not None:
                extra[_TEST_GROUP] = groups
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
            answers = (component.accuracy(group) for component in self._components)
            self._accuracy[group] = next(filter(None, answers), (1.0, 1.0))
        tests = cast(int, self.grouped.value(options, TESTS)) if self._repeated else 1
        return any_positive(*self._accuracy[group], tests)

    def selection(self, pattern: Pattern) -> tuple[Mixture, Mixture]:
        """The outcomes that would not have enrolled a household; or else its expected cases."""
        answers = (component.selection(self, pattern) for component in self._components)
        return next(filter(None, answers), ((), ()))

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
