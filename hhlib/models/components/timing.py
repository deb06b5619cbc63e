"""Onset dates: a likelihood for the day on which each case fell ill.

Member k falls ill on day t with the hazard  S_k [c E_k + λ Σ_j I_j w(t − t_j)],  where c is the
daily community hazard and w the serial interval. Predictions still come from final sizes, with
c × the days of follow-up as the community hazard. `Timing` holds the user's settings.
"""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.models import onset_cautions, onset_simulation
from hhlib.models.component import DIGRAPH, PATTERN_CHECK, SIMULATED_DIC, Component, Outcome
from hhlib.models.design import BaseModel, Design
from hhlib.models.hazards import LogHazards
from hhlib.models.individuals import Individuals
from hhlib.models.likelihood import Likelihood
from hhlib.models.onset_likelihood import OnsetLikelihood, Profile
from hhlib.models.options import Option
from hhlib.models.priors import Parameter, PriorChoices
from hhlib.models.serial_interval import Timing, gamma_weights, matching, moments
from hhlib.support.errors import InputError, NotApplicable

_MEAN = "serial_interval_mean"
_SD = "serial_interval_sd"


class Onsets(Component):
    name = "timing"
    option = Option(
        name,
        bool | None,
        None,
        "use the onsets in every section",
        "switch",
        """
        timing : Timing or bool, optional
            To fit the days on which people fell ill. ψ is then a daily hazard times the
            household's days of follow-up.
        """,
        parts=(
            Option("serial_interval", list[float] | dict[int | str, float] | None),
            Option("mean", float | None),
            Option("sd", float | None),
            Option("longest", int | None),
        ),
    )
    default_priors: ClassVar = {
        "community": "uniform(0, 1)",
        _MEAN: "lognormal(1.25, 0.6)",
        _SD: "lognormal(0.6, 0.6)",
    }
    conflicts: Mapping[str, str] = {
        "detection": "timing cannot be combined with detection. Leave one of them out.",
        DIGRAPH: "The digraph sampler cannot be combined with timing. Use method='exact'.",
        SIMULATED_DIC: "The papers' simulated likelihood is for final sizes.",
        PATTERN_CHECK: "The check of patterns is for final sizes.",
    }
    outcome = Outcome(
        "onsets", "daily_community_probability", "Daily risk from the community", " a day", True
    )
    share_note = (
        "The risk from outside is taken as steady, and each outbreak is counted to its end, even "
        "beyond follow-up. Housemates who catch it together outside can look like transmission at "
        "home."
    )
    without_transmission: ClassVar = {name: {"serial_interval": [1.0]}}
    setting: Timing

    def __init__(self, setting: Timing, study: Study) -> None:
        super().__init__(setting, study)
        if not study.timed:
            raise NotApplicable(
                "timing needs a study with onsets. Read it with the onset and end options, as in "
                "read_study(file, onset='onset_date', end=14)."
            )
        days = study.people.groupby("household", sort=False)["follow_up"]
        if (days.min() < days.max()).any():
            raise NotApplicable(
                "timing needs a household's members to be followed for the same days, and here "
                "their last days differ. Give the end option (--end) a column with one last day "
                f"for each household, or one length for all, such as end={days.max().max()}. Or "
                "fit without timing."
            )

    @classmethod
    def checked(cls, given: Any) -> Timing | None:
        return Timing.of(given)

    def parameters(self, priors: PriorChoices) -> list[Parameter]:
        if not self.setting.estimated:
            return []
        return [
            Parameter(_MEAN, "Mean of the serial interval", "days", priors.pick(_MEAN)),
            Parameter(_SD, "Standard deviation of the serial interval", "days", priors.pick(_SD)),
        ]

    def columns(self, others: list[str]) -> list[str]:
        if {"onset", "earliest_onset"} & set(others):
            raise InputError("With timing, 'onset' is the outcome, and cannot be a covariate.")
        return ["follow_up"]

    def adjust(self, logs: LogHazards) -> None:
        logs.offset += np.where(logs.at_home, 0.0, np.log(logs.of_receiver("follow_up")))

    @cached_property
    def _given_weights(self) -> np.ndarray:
        return self.setting.weights()

    def weights(self, design: Design, theta: np.ndarray) -> np.ndarray:
        """The serial interval as weight[draw, day after onset], from day 1."""
        if not self.setting.estimated:
            return np.tile(self._given_weights, (len(theta), 1))
        logs = theta[:, [design.position[_MEAN], design.position[_SD]]]
        return gamma_weights(logs, self.setting.days)

    def report(self, design: Design, theta: np.ndarray, table: pd.DataFrame) -> None:
        if not self.setting.estimated:
            return
        # Whole days shift a gamma's mean and sd, and those of the weights are what count.
        mean, sd = moments(self.weights(design, theta)).T
        if _MEAN in table.columns:
            table[_MEAN] = mean
        if _SD in table.columns:
            table[_SD] = sd

    def unreport(self, design: Design, values: Mapping[str, float], theta: np.ndarray) -> None:
        if _MEAN in values and _SD in values:
            logs = matching(values[_MEAN], values[_SD], self.setting.days)
            theta[[design.position[_MEAN], design.position[_SD]]] = logs

    def starts_infected(self, people: pd.DataFrame) -> np.ndarray | None:
        if "onset" not in people.columns:
            return None
        return (people["onset"] <= 0).to_numpy()

    def likelihood(self, model: BaseModel) -> OnsetLikelihood:
        members = Individuals(self.study, model)
        design = members.design
        weights = self.weights(design, np.zeros((1, len(design.parameters))))[0]
        profile = Profile(
            np.append(0, weights),
            self.setting.estimated,
            design.position.get(_MEAN, 0),
            design.position.get(_SD, 0),
        )
        return OnsetLikelihood(members, profile, partial(Likelihood, self.study, model))

    def simulate(
        self, people: Individuals, theta: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        weights = self.weights(people.design, theta[None])[0]
        return onset_simulation.recorded_onsets(people, theta, weights, rng)

    def design_sentences(self, design: Design) -> list[str]:
        interval = "as given"
        if self.setting.estimated:
            interval = "a gamma distribution on whole days, which is estimated"
        return [
            "The likelihood is for each case's day of onset. The hazard from the community is the "
            "same each day, and that from a housemate is spread over the serial interval: "
            f"{interval}. Unknown onsets are summed over."
        ]

    def cautions(self, design: Design, theta: np.ndarray) -> list[str]:
        found = []
        if self.setting.may_start_at_day_zero:
            found.append(
                "The serial interval's list of weights begins with 0, and is read as starting at "
                "day 1. If it starts at day 0, as those of EpiEstim do, every weight is a day "
                "late. Give the weights by day, as in serial_interval={1: 0.3, 2: 0.5, 3: 0.2}."
            )
        found += onset_cautions.of_few_dates(self.study)
        if self.setting.estimated and self.weights(design, theta)[:, -1].mean() > 0.01:
            found.append(
                f"The serial interval is cut off at {self.setting.days} days, and may be longer. "
                "Raise `longest` in Timing. One so wide also suggests a variable incubation period "
                "and transmission before onset, which the model does not allow."
            )
        return found + onset_cautions.for_onsets(self.study, design, theta)

    def at_risk_words(self) -> list[str]:
        if onset_cautions.early_contacts(self.study):
            return ["still well when follow-up began"]
        return []

    def prediction_notes(self, design: Design) -> list[str]:
        early = onset_cautions.early_contacts(self.study)
        if not early:
            return []
        return [
            f"Those already ill when follow-up began ({self.study.count(early)}, besides any index "
            "cases) count as sources of infection, and are in no rate."
        ]

    def weaker_priors(self, design: Design) -> dict[str, str]:
        daily = [design.parameters[i] for i in design.outside]
        return {parameter.name: "lognormal(-5, 2)" for parameter in daily if not parameter.fixed}
