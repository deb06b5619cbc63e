"""The exact likelihood of a study under a model."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import gammaln

from hhlib.data.study import Study
from hhlib.errors import InputError
from hhlib.finalsize.circuit import TOLERANCE, Circuit
from hhlib.finalsize.evidence import Evidence, gather_evidence
from hhlib.finalsize.members import check_work
from hhlib.finalsize.plan import Mixture, Planner
from hhlib.models.design import BaseModel
from hhlib.models.hazards import hazards_at, pull_back
from hhlib.models.profiles import Options
from hhlib.models.roster import INDEX, INFECTED, UNINFECTED, Pattern, Roster, statuses

_TEST_GROUP = "hhlib test group"


class Observer:
    """Turns a pattern's recorded statuses into weights on its true outcomes."""

    def __init__(self, study: Study, model: BaseModel) -> None:
        self._detection = detection = model.detection
        extra = {}
        if detection:
            detection.check(study.people)
            extra = {_TEST_GROUP: detection.groups(study.people)} if detection.by else {}
        self.roster = Roster(model.design(study), study.people, statuses(study.people), extra)

    def accuracy(self, options: Options) -> tuple[float, float]:
        """A member's sensitivity and specificity."""
        if self._detection is None:
            return 1.0, 1.0
        group = self.roster.value(options, _TEST_GROUP) if self._detection.by else None
        return self._detection.accuracy(group)

    def weights(self, options: Options, status: int) -> tuple[float, float]:
        """The chance of a member's record if truly uninfected, and if truly infected."""
        sensitivity, specificity = self.accuracy(options)
        if status == INFECTED:
            return 1 - specificity, sensitivity
        if status == UNINFECTED:
            return specificity, 1 - sensitivity
        return (0.0, 1.0) if status == INDEX else (1.0, 1.0)

    def evidence(self, pattern: Pattern, recorded: Sequence[int]) -> Mixture:
        mixture: dict[Evidence, float] = defaultdict(float)
        for chance, members in self.roster.variants(pattern):
            evidence = gather_evidence(
                (self.roster.member_type(options, status), self.weights(options, status))
                for options, status in zip(members, recorded, strict=True)
            )
            check_work([cap for cap in evidence.caps if cap], pattern.name)
            mixture[evidence] += chance
        return [(chance, evidence) for evidence, chance in mixture.items()]


class Likelihood:
    """Planned once for a study and a model, then evaluated at any theta."""

    def __init__(self, study: Study, model: BaseModel) -> None:
        observer = Observer(study, model)
        self.roster = roster = observer.roster
        self.design = roster.design
        if not roster.patterns:
            raise InputError("The study has nobody who could be infected.")
        # Every household is checked before any is planned, so that a refusal comes at once.
        observed = [observer.evidence(pattern, pattern.statuses) for pattern in roster.patterns]
        ways = _log_arrangements(study, roster)
        planner = Planner(roster.index)
        for pattern, mixture in zip(roster.patterns, observed, strict=True):
            excluded: Mixture = ()
            if study.enrolled_by_case and INDEX not in pattern.statuses:
                excluded = observer.evidence(pattern, _without_cases(pattern))
            planner.add(mixture, excluded, ways[pattern.households].mean())
        #: How many households have each pattern.
        self.frequency = np.array([len(p.households) for p in roster.patterns], dtype=float)
        self.mapping, slot = roster.hazard_map()
        self.circuit = Circuit(planner, slot, self.frequency)

    def value(self, theta: np.ndarray) -> float:
        return self.circuit.value(hazards_at(self.mapping, theta))

    def gradient(self, theta: np.ndarray, tolerance: float = TOLERANCE) -> tuple[float, np.ndarray]:
        hazards = hazards_at(self.mapping, theta)
        value, slopes = self.circuit.gradient(hazards, tolerance)
        return value, pull_back(self.mapping, theta, hazards, slopes)

    def by_pattern(self, theta: np.ndarray) -> np.ndarray:
        return self.circuit.by_pattern(hazards_at(self.mapping, theta))


def log_likelihood(study: Study, model: BaseModel, values: Mapping[str, float]) -> float:
    """The exact log-likelihood at `values`, which are named and scaled as in a fit's summary."""
    likelihood = Likelihood(study, model)
    return likelihood.value(likelihood.design.theta(values))


def _without_cases(pattern: Pattern) -> list[int]:
    if INFECTED not in pattern.statuses:
        raise InputError(
            f"{pattern.name} has nobody infected, so it cannot have been enrolled because of a "
            "case. Correct its rows, leave it out, or read the study as a cohort."
        )
    return [UNINFECTED if status == INFECTED else status for status in pattern.statuses]


def _log_arrangements(study: Study, roster: Roster) -> np.ndarray:
    """For each household of a table of counts, the log of the ways to pick its infected."""
    if not study.counted:
        return np.zeros(len(roster.names))
    people, status = study.people, statuses(study.people)
    kind = (
        pd.factorize(people["type"])[0] + 1 if "type" in people.columns else np.zeros_like(status)
    )
    kinds = kind.max() + 1
    cell, cells = roster.household_of * kinds + kind, len(roster.names) * kinds
    ill, well = (np.bincount(cell[status == s], minlength=cells) for s in (INFECTED, UNINFECTED))
    ways = gammaln(ill + well + 1) - gammaln(ill + 1) - gammaln(well + 1)
    return ways.reshape(-1, kinds).sum(axis=1)
