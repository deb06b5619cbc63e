"""How households came to be in the study. The study sets this component, and not the model.

In a cohort, nothing needs allowing for. Index cases start infected. Where a household joined
through a case that is not marked, its probability is divided by that of joining:

    through any case         P(outcome) / P(at least one observed case)
    in proportion to cases   P(outcome) × observed cases / expected observed cases

`Observations.selection` gives those divisors.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.columns import Labels
from hhlib.data.study import PROPORTIONAL, Study
from hhlib.models import onset_cautions
from hhlib.models.component import PATTERN_CHECK, SIMULATED_DIC, Component
from hhlib.models.design import Design
from hhlib.models.patterns import flag
from hhlib.support.cautions import Caution

ACCOUNTS: dict[bool | str, str] = {
    True: "Enrolled through any case",
    PROPORTIONAL: "Enrolled in proportion to cases",
}


class Enrolment(Component):
    name = "enrolment"
    in_contact_models = True

    def __init__(self, setting: Any, study: Study) -> None:
        super().__init__(setting, study)
        self.by_case = study.enrolled_by_case
        conflicts = {}
        if study.through_cases:
            conflicts[PATTERN_CHECK] = "The check of patterns needs a cohort."
        if self.by_case == PROPORTIONAL:
            conflicts[SIMULATED_DIC] = (
                "The papers' simulated likelihood does not allow for this enrolment."
            )
        self.conflicts = conflicts

    def starts_infected(self, people: pd.DataFrame) -> np.ndarray:
        return flag(people, "index_case")

    def design_sentences(self, design: Design, labels: Labels = None) -> list[str]:
        study = self.study
        parts = []
        if study.has("index_case") and not design.outcome.unseen:
            parts.append("The likelihood was conditioned on the index case.")
            parts.append(self._day_of_enrolment(design))
        if self.by_case == PROPORTIONAL:
            parts.append(
                "Households were ascertained through a case who was not identified in the data, "
                "with a probability assumed proportional to their number of observed cases."
            )
        elif self.by_case:
            parts.append(
                "Households were ascertained through a case, so the likelihood was conditioned on "
                "at least one observed case in each."
            )
        if not study.through_cases:
            parts.append(
                "Households were assumed to have been followed whether or not anyone was infected."
            )
        if design.closed:
            parts.append(
                "We assumed no further infection from the community once a household had a case."
            )
        if study.has("immune"):
            parts.append(
                "Members who were immune at baseline were not at risk, but counted towards "
                "household size."
            )
        return parts

    def _day_of_enrolment(self, design: Design) -> str:
        people = self.study.people
        if design.outcome.dated and (people["onset"][flag(people, "index_case")] < 0).any():
            return (
                "Each household contributed from its day of enrolment, conditional on the symptom "
                "onsets before that day, which allows for the exclusion of households with "
                "co-primary cases."
            )
        return (
            "Each household was assumed to have been enrolled on its index case's day of symptom "
            "onset, whether or not another member had an early onset."
        )

    def cautions(self, design: Design, theta: np.ndarray) -> list[Caution]:
        if design.outcome.dated or not self.study.timed:
            return []
        return onset_cautions.for_final_sizes(self.study, design)

    def at_risk_words(self) -> list[str]:
        return ["not immune"] if self.study.has("immune") else []

    def prediction_notes(self, design: Design) -> list[str]:
        found = []
        if self.study.has("index_case"):
            found.append(
                "An index case stays a case if vaccinated, and that dose is counted. So this "
                "leaves out what a campaign gains by keeping the infection from reaching "
                "households."
            )
        if self.study.has("immune"):
            found.append(
                "The immune are offered the vaccine like anyone else, and their doses count."
            )
        if design.one_introduction:
            found.append("Risks are for households into which, unvaccinated, one member brings it.")
        elif self.by_case:
            found.append(
                "Risks are for all households like these, with or without a case. They rest on "
                "the community probability of infection, which this design can barely estimate."
            )
        return found


def other_accounts(study: Study) -> dict[str, Study]:
    """The same study under the other accounts of how its households were found, by name."""
    if not study.enrolled_by_case:
        return {}
    return {
        name: replace(study, enrolled_by_case=rule)
        for rule, name in ACCOUNTS.items()
        if rule != study.enrolled_by_case
    }
