"""The covariate model's parameters for one study, and the hazards that they give."""

from collections.abc import Iterator, Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.columns import find_column, level_name
from hhlib.data.study import Study
from hhlib.models.components.timing import gamma_weights, matching, moments
from hhlib.models.design import DEVIATE, Design
from hhlib.models.formulas import LEVEL_LIMIT, Terms, check_seen
from hhlib.models.hazards import HazardMap, hazard_map
from hhlib.models.priors import Parameter, Prior, PriorChoices
from hhlib.support.errors import InputError, NotApplicable

DEFAULT_PRIORS = {
    "community": "uniform(0, 10)",
    "household": "uniform(0, 10)",
    "effects": "normal(0, 3)",
    "size_exponent": "normal(0.5, 1)",
    "shared_exposure": "uniform(0, 2)",
}
_SERIAL = {
    "serial_interval_mean": "Mean of the serial interval",
    "serial_interval_sd": "Standard deviation of the serial interval",
}
_TIMED_PRIORS = {
    "community": "uniform(0, 1)",
    "serial_interval_mean": "lognormal(1.25, 0.6)",
    "serial_interval_sd": "lognormal(0.6, 0.6)",
}
ROLES = {
    "susceptibility": "Relative susceptibility",
    "infectivity": "Relative infectivity",
    "exposure": "Relative community exposure",
}


class Strata:
    """The combinations of some columns' values that occur in a study."""

    def __init__(self, people: pd.DataFrame, columns: list[str], use: str) -> None:
        self.columns = columns = [find_column(people, name, use) for name in columns]
        found = people[columns].dropna().drop_duplicates().sort_values(columns)
        self.levels = list(found.itertuples(index=False, name=None)) if columns else [()]
        if not 0 < len(self.levels) <= LEVEL_LIMIT:
            raise InputError(
                f"{use}={columns!r} makes {len(self.levels)} strata; there must be from 1 to "
                f"{LEVEL_LIMIT}. Group the values into fewer classes."
            )

    def indicators(self, people: pd.DataFrame) -> np.ndarray:
        matrix = np.ones((len(people), len(self.levels)))
        for i, level in enumerate(self.levels):
            for column, value in zip(self.columns, level, strict=True):
                matrix[:, i] *= (people[column] == value).to_numpy(dtype=bool)
        if not matrix.any(axis=1).all():
            for i, column in enumerate(self.columns):
                check_seen(people[column], [level_name(level[i]) for level in self.levels])
            raise InputError(
                f"Some people have values of {', '.join(map(repr, self.columns))} that occur "
                "together nowhere in the study. Fill in the missing values of those columns."
            )
        return matrix

    def names(self, level: tuple) -> list[str]:
        return [level_name(value) for value in level]

    def words(self, level: tuple) -> list[str]:
        plain = {"size_class": "size", "subtype": ""}
        return [
            f"{plain.get(column, column.replace('_', ' '))} {name}".strip()
            for column, name in zip(self.columns, self.names(level), strict=True)
        ]


class CovariateDesign(Design):
    def __init__(self, model: Any, study: Study) -> None:
        people, self.timing = study.people, model.timing
        if self.timing:
            _check_timed(study)
        self._terms = {role: Terms(getattr(model, role), people, role) for role in ROLES}
        self._community = Strata(people, model.community_by, "community_by")
        self._household = Strata(people, model.household_by, "household_by")
        self._effects = Strata(people, model.effects_by, "effects_by")
        self._by_size = model.size_exponent
        by_effect = self._effects.columns
        self.strata_columns = list(
            dict.fromkeys(self._community.columns + by_effect + self._household.columns)
        )
        infectivity = self._terms["infectivity"].columns
        self.source_columns = list(dict.fromkeys(infectivity and infectivity + by_effect))
        shed = infectivity + self._terms["exposure"].columns
        self.shedding_columns = list(dict.fromkeys(shed and shed + by_effect))
        self.epidemic_columns = self._community.columns
        used = [column for terms in self._terms.values() for column in terms.columns]
        self._columns = list(dict.fromkeys(self.strata_columns + used + ["size"] * self._by_size))
        if self.timing and {"onset", "earliest_onset"} & set(self._columns):
            raise InputError("With timing, 'onset' is the outcome, and cannot be a covariate.")
        self._columns += ["follow_up"] * bool(self.timing and "follow_up" not in self._columns)
        if "infected" in self._columns:
            raise InputError("'infected' is the outcome, and cannot be a covariate as well.")
        if doubts := [study.doubts[column] for column in self._columns if column in study.doubts]:
            raise InputError("\n".join(doubts))
        self._add_parameters(model, study)

    def _add_parameters(self, model: Any, study: Study) -> None:
        priors = PriorChoices(model.priors, DEFAULT_PRIORS | (_TIMED_PRIORS if self.timing else {}))
        self.parameters = []
        for setting, strata, label in [
            (
                "community",
                self._community,
                f"{'Daily risk' if self.timing else 'Risk'} from the community",
            ),
            ("household", self._household, "Risk from one infected housemate"),
        ]:
            family = self._family(setting)
            for level in strata.levels:
                name = _indexed(family, strata.names(level))
                prior = (
                    priors.outside(study.enrolled_by_case, name)
                    if setting == "community"
                    else priors.pick(name, family, setting)
                )
                words = ", ".join(strata.words(level))
                self.parameters.append(Parameter(name, label, "hazard", prior, words, ", "))
        for role, label in ROLES.items():
            for level in self._effects.levels:
                for term in self._terms[role].names:
                    name = _indexed(role, [term, *self._effects.names(level)])
                    prior = priors.pick(name, f"{role}[{term}]", role, "effects")
                    words = ", ".join([_term_words(term), *self._effects.words(level)])
                    self.parameters.append(Parameter(name, label, "effect", prior, words))
        if self._by_size:
            label = "Exponent of household size"
            prior = priors.pick("size_exponent")
            self.parameters.append(Parameter("size_exponent", label, "exponent", prior))
        #: Where theta holds the log mean and log sd of the serial interval's gamma; or −1.
        self.serial_at = len(self.parameters) if self.timing and self.timing.estimated else -1
        for name, words in _SERIAL.items() if self.serial_at >= 0 else ():
            self.parameters.append(Parameter(name, words, "days", priors.pick(name)))
        if sigma := model.shared_exposure:
            prior = priors.pick("shared_exposure") if sigma is True else Prior("fixed", (sigma,))
            label = "Spread of exposure between households"
            self.parameters.append(Parameter("shared_exposure", label, "spread", prior, "σ", ", "))
            self.nodes = _quadrature(prior.arguments[0] if prior.family == "fixed" else 1.0)
        priors.check_all_used()

    def _family(self, setting: str) -> str:
        return "daily_" * bool(self.timing and setting == "community") + f"{setting}_probability"

    def parameters_of(self, column: str, role: str | None = None) -> list[str]:
        return [
            _indexed(each, [term, *self._effects.names(level)])
            for each in ([role] if role else ROLES)
            for level in self._effects.levels
            for term in self._terms[each].names_of(column)
        ]

    def serial_interval(self, theta: np.ndarray) -> np.ndarray:
        """Weight[draw, day after onset], from day 1."""
        assert self.timing
        if self.serial_at < 0:
            return np.tile(self._given_interval, (len(theta), 1))
        return gamma_weights(theta[:, self.serial_at :][:, :2], self.timing.days)

    @cached_property
    def _given_interval(self) -> np.ndarray:
        assert self.timing
        return self.timing.weights()

    def report(self, theta: np.ndarray) -> pd.DataFrame:
        table = super().report(theta)
        if self.serial_at >= 0:
            # Whole days shift a gamma's mean and sd, and those of the weights are what count.
            for name, values in zip(_SERIAL, moments(self.serial_interval(theta)).T, strict=True):
                if name in table.columns:
                    table[name] = values
        return table

    def theta(self, values: Mapping[str, float]) -> np.ndarray:
        theta = super().theta(values)
        if self.timing and _SERIAL.keys() <= set(dict(values)):
            mean, sd = (values[name] for name in _SERIAL)
            theta[self.serial_at :][:2] = matching(mean, sd, self.timing.days)
        return theta

    def columns(self, people: pd.DataFrame) -> pd.DataFrame:
        return people[self._columns]

    def hazard_map(
        self, profiles: pd.DataFrame, onto: np.ndarray, source: np.ndarray
    ) -> tuple[HazardMap, np.ndarray]:
        at_home = (source >= 0)[:, None]
        effects = partial(self._effect_terms, profiles)
        blocks = [
            self._community.indicators(profiles)[onto] * ~at_home,
            self._household.indicators(profiles)[onto] * at_home,
            effects("susceptibility")[onto],
            effects("infectivity")[source] * at_home,
            effects("exposure")[onto] * ~at_home,
        ]
        if self._by_size:
            housemates = np.maximum(profiles["size"].to_numpy(dtype=float) - 1, 1)
            blocks.append(-np.log(housemates)[onto, None] * at_home)
        blocks.append(np.zeros((len(onto), len(self.parameters) - sum(b.shape[1] for b in blocks))))
        design, offset = np.hstack(blocks), np.zeros(len(onto))
        if self.timing:
            offset = np.log(profiles["follow_up"].to_numpy(dtype=float))[onto] * (source < 0)
        if DEVIATE not in profiles.columns:
            return hazard_map(design, offset)
        deviates = profiles[DEVIATE].to_numpy()[onto] * (source < 0)
        return hazard_map(design, offset, deviates=deviates, spread=design.shape[1] - 1)

    def _effect_terms(self, profiles: pd.DataFrame, role: str) -> np.ndarray:
        strata, terms = self._effects.indicators(profiles), self._terms[role].matrix(profiles)
        return (strata[:, :, None] * terms[:, None, :]).reshape(len(profiles), -1)

    def shedding(self, profiles: pd.DataFrame, theta: np.ndarray) -> np.ndarray:
        roles = ("infectivity", "exposure")
        terms = np.hstack([self._effect_terms(profiles, role) for role in roles])
        which = [i for i, p in enumerate(self.parameters) if p.name.startswith(roles)]
        return np.exp(terms @ theta[:, which].T)

    def groups(self, people: pd.DataFrame) -> Iterator[tuple[list[str], str, np.ndarray]]:
        def within(strata: Strata, level: tuple) -> np.ndarray:
            same = np.ones(len(people), dtype=bool)
            for column, value in zip(strata.columns, level, strict=True):
                same &= (people[column] == value).fillna(False).to_numpy(dtype=bool)
            return same

        for setting, strata in [("community", self._community), ("household", self._household)]:
            for level in strata.levels if len(strata.levels) > 1 else ():
                name = _indexed(self._family(setting), strata.names(level))
                yield [name], f"in {', '.join(strata.words(level))}", within(strata, level)
        for role in ("susceptibility", "exposure"):
            for terms, words, who in self._terms[role].groups(people):
                for level in self._effects.levels:
                    names = [_indexed(role, [t, *self._effects.names(level)]) for t in terms]
                    where = "".join(f", in {part}" for part in self._effects.words(level))
                    yield names, words + where, who & within(self._effects, level)

    def reference(self) -> dict[str, list[str]]:
        """For each formula, who has all its terms at zero, in words."""
        return {role: terms.reference() for role, terms in self._terms.items() if terms.names}


def _check_timed(study: Study) -> None:
    if not study.timed:
        raise NotApplicable(
            "timing needs a study with onsets. Read it with the onset and end options, as in "
            "read_study(file, onset='onset_date', end=14)."
        )
    if study.enrolled_by_case:
        raise NotApplicable(
            "timing cannot be combined with enrolled_by_case. Mark the case through whom each "
            "household joined, with the index option."
        )
    days = study.people.groupby("household", sort=False)["follow_up"]
    if (days.min() < days.max()).any():
        raise NotApplicable(
            "timing needs a household's members to be followed for the same days, and here their "
            "last days differ. Give the end option (--end) a column with one last day for each "
            f"household, or one length for all, such as end={days.max().max()}. Or fit without "
            "timing."
        )


def _quadrature(sigma: float) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Hermite nodes, enough for seven decimals up to σ = 1. None of them is zero."""
    z, weights = np.polynomial.hermite_e.hermegauss(2 * int(np.ceil(2 + 7.5 * sigma)))
    return z, weights / weights.sum()


def _indexed(name: str, parts: list[str]) -> str:
    return f"{name}[{', '.join(parts)}]" if parts else name


def _term_words(term: str) -> str:
    plain = {"titre": "per doubling of titre", "age": "per year of age"}
    column, equals, level = term.partition("=")
    if equals and column.isidentifier():
        return level if column == "age_group" else f"{column.replace('_', ' ')} {level}"
    return plain.get(term, term.replace("_", " "))
