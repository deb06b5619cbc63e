"""Dates: a likelihood for the days on which people were infected.

Member k is infected on day t with the hazard  S_k [c z(t) E_k + λ Σ_j I_j g(t − t_j)],  where c is
the daily community hazard, z the wave outside and g the generation time. With no incubation period,
the day of onset is the day of infection, and g is the serial interval. Predictions still come from
final sizes, with the sum of c z(t) over follow-up as the community hazard.

With `Timing(by=)`, g is that of case j's group.

The plainest studies have a likelihood with a gradient, in `engines/onsets.py`. All others need
`engines/days.py`, whose days are sampled. `Timing` holds the user's settings.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hhlib.data.columns import OF_INDEX, Labels, column_words
from hhlib.data.household_columns import at_risk
from hhlib.data.study import ENTRY, KNOWN_BY, PROPORTIONAL, SINCE, Study
from hhlib.kernels.days import curves, outbreaks
from hhlib.models import onset_cautions, timing_options
from hhlib.models.component import DIGRAPH, PATTERN_CHECK, SIMULATED_DIC, Component, Option, Outcome
from hhlib.models.delay import INCUBATION_PERIODS, LONGEST, Delay
from hhlib.models.design import BaseModel, Design
from hhlib.models.formulas import quoted
from hhlib.models.hazards import LogHazards
from hhlib.models.observations import too_slow
from hhlib.models.patterns import flag
from hhlib.models.priors import Parameter, PriorChoices
from hhlib.models.timing_options import RULES, Groups, Timing
from hhlib.support import wording
from hhlib.support.cautions import INTERVAL, SHARE, Caution, Remedy
from hhlib.support.errors import InputError, NotApplicable

NOT_SHARED = (
    "shared_exposure cannot be combined with sampled days of infection, which this model of dates "
    "needs. Leave out either it or timing."
)
MAY_START_AT_ZERO = Caution(
    "weights from day 0",
    "The serial interval's list of weights begins with 0, and is read as starting at day 1. If it "
    "starts at day 0, as those of EpiEstim do, every weight is a day late. Give the weights by "
    "day, as in serial_interval={1: 0.3, 2: 0.5, 3: 0.2}.",
    "serial_interval",
)
_RULES = {
    outbreaks.FIRST_ILL: "its index case having the first symptom onset",
    outbreaks.ANY_CASE: "its having a case",
    outbreaks.PROPORTIONAL: "its ascertainment, with a probability proportional to its cases",
    outbreaks.FIRST_DIAGNOSED: "its ascertainment, to which each later case added as much as the "
    "order of onsets implied",
}


def enrolment_rule(study: Study, timing: Timing) -> int:
    """Which of `RULES` brought a household in, where its history starts at its first infection."""
    if study.enrolled_by_case:
        proportional = study.enrolled_by_case == PROPORTIONAL
        return outbreaks.PROPORTIONAL if proportional else outbreaks.ANY_CASE
    if timing.enrolment:
        return RULES.index(timing.enrolment)
    first_ill = timing.incubation and not onset_cautions.often_before_the_index(study)
    return outbreaks.FIRST_ILL if first_ill else outbreaks.ANY_CASE


def cut_off(timing: Timing, interval: str) -> Caution:
    text = f"The {interval} is cut off at {timing.days} days, and may be longer."
    remedies = [Remedy("longest", min(2 * timing.days, LONGEST), "timing")]
    if not timing.unseen:
        text += " One so wide also suggests transmission before onset."
        remedies.append(onset_cautions.INCUBATION._replace(when="To allow for that"))
    return Caution("interval cut off", text, "longest", remedies, [INTERVAL, SHARE])


def share_note(timing: Timing) -> str:
    counted = "outbreak is counted to its end, even beyond follow-up"
    start = f"Each {counted}."
    if timing.community is None:
        start = f"The community probability of infection is taken as steady, and each {counted}."
    return (
        f"{start} Household members who are infected together in the community can look like "
        "household transmission."
    )


def switching(study: Study, design: Design) -> list[str]:
    """The model's covariates that switch on during follow-up."""
    return [column for column in design.columns(study.people) if SINCE + column in study.people]


def _incubation(given: Delay | str) -> str:
    if isinstance(given, Delay):
        return f"The incubation period was assumed to be {given.words()}."
    *_, disease, source = INCUBATION_PERIODS[given]
    return f"The incubation period was that of {disease}: {Delay.named(given).words()} ({source})."


def _unseen_days(timing: Timing, study: Study) -> list[str]:
    parts = [
        "Days of infection were treated as latent, and each was weighted by the probability of "
        "what was observed of that person."
    ]
    if timing.incubation is not None:
        parts.append(_incubation(timing.incubation))
    if timing.positivity is not None:
        parts.append("The probability of a positive swab by day since infection was assumed known.")
    parts.append(
        "The hazard of transmission was distributed over the generation time, which was assumed "
        f"independent of the infector's symptom onset, and was {timing.interval.words()}."
    )
    if timing.interval.weights is None:
        parts.append(f"It was truncated at {timing.days} days.")
    if study.has("index_case"):
        rule = _RULES[enrolment_rule(study, timing)]
        if timing.incubation is not None and onset_cautions.enrolled_late(study):
            rule += ", and on no other symptom onset by the day of enrolment"
        parts.append(
            "Any member could be the primary case, and each household's likelihood was conditioned "
            f"on {rule}."
        )
    return parts


def methods(timing: Timing, study: Study, design: Design, labels: Labels) -> list[str]:
    if timing.unseen:
        parts = _unseen_days(timing, study)
    else:
        interval = timing.interval.words() if timing.estimated else "assumed known"
        parts = [
            "The likelihood was that of each case's day of symptom onset. The hazard of "
            f"transmission was distributed over the serial interval, which was {interval}. Any "
            "unknown onsets were marginalised."
        ]
    if timing.by is not None:
        what = "The generation time" if timing.unseen else "The serial interval"
        parts.append(
            f"{what} had its own mean and standard deviation for each level of "
            f"{column_words(timing.by, labels)}, taken from the infector."
        )
    if timing.community is None:
        if not design.closed:
            parts.append("The hazard from the community was constant over time.")
    elif timing.community == timing_options.SPLINE:
        parts.append(
            "The log hazard from the community was a cubic spline in calendar time, with a "
            "random-walk prior on its coefficients."
        )
    else:
        parts.append("The hazard from the community was proportional to external case counts.")
    if columns := switching(study, design):
        names = wording.listed([column_words(column, labels) for column in columns])
        parts.append(f"We treated {names} as time-varying, from each person's own date.")
    return parts


PRESYMPTOMATIC = "presymptomatic_share"
_WAVE = "community_wave"
#: The furthest that a simulation may run beyond follow-up.
LONGEST_HORIZON = 1000
_DELAY = dict[str | int, Any]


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
            To fit the days on which people had symptom onset. ψ is then a daily hazard times the
            household's days of follow-up.
        """,
        parts=(
            Option("serial_interval", list[float] | dict[int | str, float] | None),
            Option("mean", float | None),
            Option("sd", float | None),
            Option("longest", int | None),
            Option("incubation", str | _DELAY | None),
            Option("generation", _DELAY | None),
            Option("positivity", dict[int | str, float] | None),
            Option("community", str | dict[Any, float] | None),
            Option("enrolment", str | None),
            Option("by", str | None),
        ),
    )
    default_priors: ClassVar = {
        "community": "average(-6.5, 2)",
        "serial_interval_mean": "lognormal(1.25, 0.6)",
        "serial_interval_sd": "lognormal(0.6, 0.6)",
        "generation_time_mean": "lognormal(1.25, 0.6)",
        "generation_time_sd": "lognormal(0.6, 0.6)",
        _WAVE: "normal(0, 1)",
    }
    conflicts: Mapping[str, str] = {
        DIGRAPH: "The digraph sampler cannot be combined with timing. Use method='exact'.",
        SIMULATED_DIC: "The papers' simulated likelihood is for final sizes.",
        PATTERN_CHECK: "The check of patterns is for final sizes.",
    }
    setting: Timing

    def __init__(self, setting: Timing, study: Study) -> None:
        super().__init__(setting, study)
        if not study.timed:
            raise NotApplicable(
                "timing needs a study with onsets. Read it with the onset and end options, as in "
                "read_study(file, onset='onset_date', end=14)."
            )
        self.outcome = Outcome(
            "onsets" if setting.positivity is None else "dated swabs",
            "daily_community_probability",
            "Daily community probability of infection",
            " a day",
            dated=True,
            unseen=setting.unseen,
        )
        self.share_note = share_note(setting)
        self.interval = "generation time" if setting.unseen else "serial interval"
        self.mean = f"{self.interval.replace(' ', '_')}_mean"
        self.sd = f"{self.interval.replace(' ', '_')}_sd"
        self.difference = f"{self.interval.replace(' ', '_')}_difference"
        one_day = {"generation": {1: 1.0}} if setting.unseen else {"serial_interval": [1.0]}
        unshaped = dict.fromkeys(["serial_interval", "mean", "sd", "longest", "by"])
        self.without_transmission = {self.name: setting.settings() | unshaped | one_day}
        #: Whether days of infection are sampled. That depends on the rest of the design.
        self.samples_days = False
        #: The means and standard deviations that are not fixed.
        self._free: set[str] = set()

    @classmethod
    def checked(cls, given: Any) -> Timing | None:
        return Timing.of(given)

    # Parameters and hazards.

    @cached_property
    def calendar(self) -> timing_options.Calendar:
        return timing_options.Calendar(self.study.people)

    @cached_property
    def groups(self) -> Groups:
        return Groups.of(self.study, self.setting.by)

    @cached_property
    def _pairs(self) -> list[tuple[str, str]]:
        """The names of each group's mean and sd."""
        return list(zip(self.groups.rows(self.mean), self.groups.rows(self.sd), strict=True))

    @cached_property
    def _bends(self) -> list[str]:
        if self.setting.community != timing_options.SPLINE:
            return []
        return [f"{_WAVE}[{bend + 1}]" for bend in range(self.calendar.basis().shape[1])]

    def parameters(self, priors: PriorChoices) -> list[Parameter]:
        found = []
        if self.setting.estimated:
            for family, what in [(self.mean, "Mean"), (self.sd, "Standard deviation")]:
                heading = f"{what} of the {self.interval}"
                for name, words in zip(self.groups.rows(family), self.groups.words, strict=True):
                    prior = priors.pick(name, family)
                    found.append(Parameter(name, heading, "days", prior, words, ", "))
        for step, name in enumerate(self._bends, 1):
            prior = priors.pick(name, _WAVE)
            found.append(Parameter(name, "Wave outside", "deviate", prior, f"step {step}", ", "))
        return found

    def columns(self, others: list[str]) -> list[str]:
        if {"onset", "earliest_onset"} & set(others):
            raise InputError("With timing, 'onset' is the outcome, and cannot be a covariate.")
        if "follow_up" in others and self._days_differ:
            raise InputError("With a wave or late entries, 'follow_up' cannot be a covariate.")
        return ["follow_up"]

    @property
    def _days_differ(self) -> bool:
        return ENTRY in self.study.people or isinstance(self.setting.community, Mapping)

    def derive(self, people: pd.DataFrame) -> dict[str, np.ndarray]:
        """Each person's days at risk, weighted by a wave that is given."""
        if not self._days_differ:
            return {}
        wave = np.ones(len(self.calendar.at_risk))
        if isinstance(self.setting.community, Mapping):
            wave = self.calendar.series(self.setting.community)
        return {"follow_up": self.calendar.exposure(wave, people).round(6).clip(1e-6)}

    def adjust(self, logs: LogHazards) -> None:
        logs.offset += np.where(logs.at_home, 0.0, np.log(logs.of_receiver("follow_up")))

    @cached_property
    def _given_weights(self) -> np.ndarray:
        return self.setting.weights()

    def places(self, design: Design) -> tuple[np.ndarray, np.ndarray]:
        """Where theta holds each group's log mean, and its log sd, if they are estimated."""
        means = [design.position.get(mean, 0) for mean, _ in self._pairs]
        sds = [design.position.get(sd, 0) for _, sd in self._pairs]
        return np.array(means, dtype=np.int64), np.array(sds, dtype=np.int64)

    def _logs(self, design: Design, theta: np.ndarray, group: int) -> np.ndarray:
        return theta[:, [design.position[name] for name in self._pairs[group]]]

    def weights(self, design: Design, theta: np.ndarray, group: int = 0) -> np.ndarray:
        """One group's serial interval or generation time as weight[draw, day], from day 1."""
        if not self.setting.estimated:
            return np.tile(self._given_weights, (len(theta), 1))
        return self.setting.weights_at(self._logs(design, theta, group))

    def starting_weights(self, design: Design) -> np.ndarray:
        """Weight[group, day from 0] for the kernels. If it is estimated, only its shape counts."""
        weights = self.weights(design, np.zeros((1, len(design.parameters))))[0]
        return np.tile(np.append(0, weights), (len(self.groups.levels), 1))

    def moments(self, design: Design, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Mean[group, draw] and sd[group, draw] of an estimated interval, as they are reported."""
        groups = range(len(self.groups.levels))
        both = np.array([self.setting.reported(self._logs(design, theta, g)) for g in groups])
        return both[..., 0], both[..., 1]

    def presymptomatic_share(self, design: Design, theta: np.ndarray, group: int = 0) -> np.ndarray:
        """The share of a case's hazard that comes before their onset, with half of that day's."""
        weights = self.weights(design, theta, group)
        incubation = np.pad(self.setting.incubation_weights(), (0, weights.shape[1] + 1))
        not_yet_ill = 1 - incubation.cumsum() + incubation / 2
        return weights @ not_yet_ill[1 : weights.shape[1] + 1]

    def further_rows(self) -> dict[str, str]:
        """The labels of rows that `report` adds, and that are no parameter."""
        found = {}
        words = self.groups.words
        means = self.groups.rows(self.mean)
        for group, row in enumerate(self.groups.rows(self.difference)):
            if group > 0 and self._free & {means[group], means[0]}:
                found[row] = f"Difference in mean {self.interval}: {words[group]} less {words[0]}"
        if self.setting.incubation is not None:
            for group, row in enumerate(self.groups.rows(PRESYMPTOMATIC)):
                if self._free & set(self._pairs[group]):
                    parts = ["Share of transmission before onset", words[group]]
                    found[row] = ", ".join(filter(None, parts))
        return found

    def report(self, design: Design, theta: np.ndarray, table: pd.DataFrame) -> None:
        """Put the moments of the whole-day weights in a table of draws."""
        if not self.setting.estimated:
            return
        means, sds = self.moments(design, theta)
        for group, (mean, sd) in enumerate(self._pairs):
            if mean in table.columns:
                table[mean] = means[group]
            if sd in table.columns:
                table[sd] = sds[group]
        further = self.further_rows()
        for group, row in enumerate(self.groups.rows(self.difference)):
            if row in further:
                table[row] = means[group] - means[0]
        for group, row in enumerate(self.groups.rows(PRESYMPTOMATIC)):
            if row in further:
                table[row] = self.presymptomatic_share(design, theta, group)

    def unreport(self, design: Design, values: Mapping[str, float], theta: np.ndarray) -> None:
        """The inverse of `report`: mend theta to give these values."""
        for mean, sd in self._pairs:
            if mean in values and sd in values:
                logs = self.setting.logs_for(values[mean], values[sd])
                theta[[design.position[mean], design.position[sd]]] = logs

    # What was observed.

    def check(self, design: Design) -> None:
        people = self.study.people
        self._free = {p.name for p in design.parameters if p.kind == "days" and not p.fixed}
        imperfect = design.detection is not None
        if imperfect and self.study.enrolled_by_case:
            raise NotApplicable(
                "With timing, detection cannot be combined with enrolled_by_case. Mark the case "
                "through whom each household joined, with the index option."
            )
        last_days = people.groupby("household", sort=False)["follow_up"]
        on_the_calendar = (
            self.setting.community is not None
            or ENTRY in people
            or (last_days.min() < last_days.max()).any()
            or any(SINCE + column in people for column in design.columns(people))
        )
        unseen = self.setting.unseen or imperfect or design.varied or KNOWN_BY in people
        shared = len(design.nodes[0]) > 1
        self.samples_days = bool(on_the_calendar or unseen or self.study.enrolled_by_case)
        if self.samples_days:
            self.conflicts = {**self.conflicts, "shared_exposure": NOT_SHARED}
            if shared:
                raise NotApplicable(NOT_SHARED)
        elif not shared:
            self.samples_days = too_slow(self.study)

    def _later_cases(self) -> np.ndarray:
        """For each group, how many cases may have been infected at home by one of its members."""
        people = self.study.people
        home = pd.factorize(people["household"])[0]
        ill = flag(people, "infected") | flag(people, "index_case")
        cases = np.bincount(home, ill)
        groups = range(len(self.groups.levels))
        homes = [np.unique(home[ill & (self.groups.of_person == group)]) for group in groups]
        return np.array([(cases[own] - 1).sum() for own in homes], dtype=np.int64)

    def check_groups(self) -> None:
        """Refuse a group whose estimate would be the prior's, or that may not be described."""
        column = self.groups.column
        if column is None:
            return
        contacts = at_risk(self.study)
        counted = np.bincount(self.groups.of_person, contacts)
        members = np.bincount(self.groups.of_person)
        if (self.study.is_too_few(members) | self.study.is_too_few(counted)).any():
            raise InputError(
                f"A value of {column!r} has too few people to describe, so it can have no "
                f"{self.interval} of its own. Merge it with another."
            )
        for words, cases in zip(self.groups.words, self._later_cases(), strict=True):
            if not cases:
                raise InputError(
                    f"For {words}, no case had an infected contact, so the data say nothing of "
                    f"that group's {self.interval}. Merge it with another, or leave it out."
                )

    def starts_infected(self, people: pd.DataFrame) -> np.ndarray | None:
        if "onset" not in people.columns or not self._early_are_given:
            return None
        return (people["onset"] <= 0).to_numpy()

    @property
    def _early_are_given(self) -> bool:
        """Whether those who were ill by the start are sources, and no evidence."""
        if self.study.enrolled_by_case:
            return False
        return not (self.setting.unseen and self.study.has("index_case"))

    def curves_of(self, design: Design, outside: timing_options.Outside) -> curves.Curves:
        family = curves.GIVEN
        if self.setting.estimated:
            family = curves.GAMMA if self.setting.interval.family == "gamma" else curves.LOGNORMAL
        return curves.Curves(
            self.starting_weights(design),
            family,
            *self.places(design),
            outside.wave,
            outside.basis,
            np.array([design.position[name] for name in self._bends], dtype=np.int64),
            outside.at_risk,
        )

    def wave(self, design: Design, theta: np.ndarray) -> np.ndarray:
        """z[draw, day of the `calendar`]."""
        days = len(self.calendar.at_risk)
        if self.setting.community is None:
            return np.ones((len(theta), days))
        outside = timing_options.Outside.of(self.setting.community, self.study.people, 0, 0)
        with_wave = self.curves_of(design, outside)
        first = int(outside.origin.min()) + 1
        return np.array([curves.wave_at(with_wave, each)[first : first + days] for each in theta])

    # Words.

    def design_sentences(self, design: Design, labels: Labels = None) -> list[str]:
        return methods(self.setting, self.study, design, labels)

    def cautions(self, design: Design, theta: np.ndarray) -> list[Caution]:
        found = []
        if self.setting.may_start_at_day_zero:
            found.append(MAY_START_AT_ZERO)
        found += onset_cautions.of_few_dates(self.study, summed=not self.samples_days)
        if self.setting.unseen:
            found += onset_cautions.for_unseen_days(
                self.study,
                design,
                chosen_rule=bool(self.setting.enrolment),
                swabs_alone=self.setting.incubation is None,
                estimated=self.setting.estimated,
            )
        else:
            found += onset_cautions.for_onsets(self.study, design, theta)
        if self.setting.community is None and not self.study.enrolled_by_case:
            found += onset_cautions.of_a_wave(self.study, design)
        if self.setting.estimated:
            groups = range(len(self.groups.levels))
            if any(self.weights(design, theta, group)[:, -1].mean() > 0.01 for group in groups):
                found.append(cut_off(self.setting, self.interval))
        if self.groups.column is not None:
            found += self._of_groups(design, self.groups.column)
        return found

    def _of_groups(self, design: Design, column: str) -> list[Caution]:
        found = []
        for words, cases in zip(self.groups.words, self._later_cases(), strict=True):
            if cases < onset_cautions.FEW:
                text = (
                    f"For {words}, the {self.interval} rests on fewer than {onset_cautions.FEW} "
                    "infected contacts, so its prior weighs as much as the data."
                )
                found.append(Caution("few cases in a group", text, column))
        if not self.transmission_differs(design, column):
            text = (
                f"The model gives each value of {column!r} its own {self.interval}, but one "
                "transmission probability. If that differs too, the difference in timing is biased."
            )
            plain = [c for c in design.source_columns if design.parameters_of(c, "infectivity")]
            formula = " + ".join(map(quoted, [*plain, column]))
            remedy = Remedy("infectivity", formula, "model", "To allow for that")
            found.append(Caution("shared transmission", text, column, [remedy]))
        return found

    def transmission_differs(self, design: Design, column: str) -> bool:
        """Whether the model lets cases of each group infect housemates at their own rate."""
        if {column, column.removeprefix(OF_INDEX)} & set(design.source_columns):
            return True
        groups = pd.Series(self.groups.of_person, self.study.people.index)
        if groups.groupby(self.study.people["household"]).nunique().max() > 1:
            return False
        in_strata = column in design.strata_columns and len(design.inside) > 1
        return in_strata or bool(design.parameters_of(column, "susceptibility"))

    def at_risk_words(self) -> list[str]:
        if self._early_are_given and onset_cautions.early_contacts(self.study):
            return ["still well when follow-up began"]
        return []

    def prediction_notes(self, design: Design) -> list[str]:
        found = []
        early = onset_cautions.early_contacts(self.study)
        if early and self._early_are_given:
            found.append(
                "Those with symptom onset by the time follow-up began "
                f"({self.study.count(early)}, besides any index cases) count as sources of "
                "infection, and are in no rate."
            )
        if switching(self.study, design):
            found.append("A covariate that switched on in the study counts here as on throughout.")
        return found

    # Other models to set beside this one.

    @classmethod
    def assumptions(cls, study: Study, model: BaseModel) -> dict[str, dict[str, Any]]:
        timing = model.timing
        if not (timing and timing.unseen and onset_cautions.often_before_the_index(study)):
            return {}
        return {
            f"Enrolled through {words}": {cls.name: timing.settings() | {"enrolment": rule}}
            for rule, words in zip(RULES[1:3], ["any case", "each case's chance"], strict=True)
            if rule != (timing.enrolment or RULES[1])
        }
