"""The exact likelihood of a study under a model."""

from collections.abc import Mapping

import numpy as np

from hhlib.data.study import Study
from hhlib.errors import InputError
from hhlib.finalsize.circuit import TOLERANCE, Circuit
from hhlib.finalsize.plan import Mixture, Planner
from hhlib.models.design import BaseModel
from hhlib.models.hazards import hazards_at, pull_back
from hhlib.models.observer import Observer, log_arrangements
from hhlib.models.roster import INDEX, INFECTED, UNINFECTED, Pattern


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
        ways = log_arrangements(study, roster)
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
