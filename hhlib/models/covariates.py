"""The covariate model of the Hong Kong papers."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.columns import Columns, column_list, find_column, level_name
from hhlib.data.study import Study
from hhlib.errors import InputError, NotApplicable, check_number
from hhlib.models.design import DEVIATE, BaseModel, Design
from hhlib.models.detection import Detection
from hhlib.models.formulas import LEVEL_LIMIT, AsReleased, Formula, Terms
from hhlib.models.hazards import HazardMap, hazard_map
from hhlib.models.priors import Parameter, Prior, PriorChoices, checked_priors

_DEFAULT_PRIORS = {
    "community": "uniform(0, 10)",
    "household": "uniform(0, 10)",
    "effects": "normal(0, 3)",
    "size_exponent": "normal(0.5, 1)",
    "shared_exposure": "uniform(0, 2)",
}
_ROLES = {
    "susceptibility": "Relative susceptibility",
    "infectivity": "Relative infectivity",
    "exposure": "Relative community exposure",
}


class Model(BaseModel):
    """Hazards that depend on covariates.

    Member k's hazard is  ψ S_k E_k  from the community, and  λ S_k I_j / (size − 1)^α  from an
    infected housemate j. The logs of S, I and E are linear in the terms of their formulas.

    Parameters
    ----------
    susceptibility, infectivity, exposure
        Formulas for S, I and E, such as "adult + vaccinated", or lists of column names.
    community_by, household_by
        A column or a list: ψ, or λ, takes one value in each stratum.
    effects_by
        A column or a list: every coefficient takes one value in each stratum.
    size_exponent
        Whether to estimate α. Otherwise it is 0.
    shared_exposure
        Whether households differ in their exposure outside. Each one's community hazards are then
        multiplied by exp(σz − σ²/2), with z standard normal. True estimates σ, and a number holds
        it fixed.
    priors
        Text such as "normal(0, 3)" or "fixed(0)" for "community", "household", "effects", one of
        the three formulas, or one row of the summary. The priors of ψ and λ are on the hazards,
        and those of effects on the log hazard ratios.
    detection
        A `Detection`, where tests are imperfect or infections are under-reported.
    """

    def __init__(
        self,
        susceptibility: Formula = None,
        infectivity: Formula = None,
        exposure: Formula = None,
        *,
        community_by: Columns = None,
        household_by: Columns = None,
        effects_by: Columns = None,
        size_exponent: bool = False,
        shared_exposure: bool | float = False,
        priors: Mapping[str, str] | None = None,
        detection: Detection | Mapping[str, Any] | None = None,
    ) -> None:
        self.susceptibility = _formula(susceptibility, "susceptibility")
        self.infectivity = _formula(infectivity, "infectivity")
        self.exposure = _formula(exposure, "exposure")
        self.community_by = column_list(community_by, "community_by")
        self.household_by = column_list(household_by, "household_by")
        self.effects_by = column_list(effects_by, "effects_by")
        if not isinstance(size_exponent, bool):
            raise InputError(
                "size_exponent must be true or false. To hold it at a value, also give the "
                "prior {'size_exponent': 'fixed(1)'}."
            )
        self.size_exponent = size_exponent
        self.shared_exposure: bool | float = (
            shared_exposure
            if isinstance(shared_exposure, bool)
            else check_number(shared_exposure, "shared_exposure, unless true or false,", 0, 3)
        )
        self.priors = checked_priors(priors)
        self.detection = Detection.of(detection)

    @classmethod
    def for_study(cls, study: Study, susceptibility: Formula = None, **options: Any) -> "Model":
        """The model that `fit` uses by default, with any keywords changed.

        That has effects of `adult` and `vaccinated` where they vary, and a community risk for
        each `epidemic`. An empty `susceptibility` means no effects.
        """
        given = {} if susceptibility is None else {"susceptibility": susceptibility}
        return default_model(study).replace(**given, **options)

    def by_epidemic(self, study: Study, **changes: Any) -> "Model":
        """The model with everything free in each stratum of `community_by`; or with `changes`."""
        if changes:
            return self.replace(**changes)
        if not (seasons := self.community_by):
            raise NotApplicable("the model has one epidemic.")
        sizes = [column for column in self.household_by if column == "size_class"]
        return adapt(study, self, effects_by=seasons, household_by=[*seasons, *sizes])

    def design(self, study: Study) -> "CovariateDesign":
        return CovariateDesign(self, study)

    def outdated(self, study: Study) -> str:
        for role in _ROLES:
            if isinstance(formula := getattr(self, role), AsReleased):
                then = Terms(formula, study.people, role)
                people = study.people[then.columns].dropna()
                with contextlib.suppress(InputError):
                    now = Terms(formula[:], study.people, role).matrix(people)
                    if np.array_equal(now, then.matrix(people)):
                        continue
                return f"hhlib 0.1.0 misread the formula {formula!r} in this fit. Fit it again."
        return ""

    def __eq__(self, other: object) -> bool:
        # True equals 1.0, but estimating σ is not holding it at 1.
        estimated = self.shared_exposure is True, getattr(other, "shared_exposure", 0) is True
        return super().__eq__(other) and estimated[0] == estimated[1]

    __hash__ = BaseModel.__hash__


def default_model(study: Study) -> Model:
    """Effects of age and vaccination, wherever the study has people on both sides."""
    people = study.people
    at_risk = people[~people["index_case"]] if study.has("index_case") else people
    terms = [c for c in ("adult", "vaccinated") if c in people and at_risk[c].nunique() > 1]
    seasons = "epidemic" in people and 1 < people["epidemic"].nunique() <= LEVEL_LIMIT
    return Model(" + ".join(terms), community_by="epidemic" if seasons else None)


def adapt(study: Study, model: Model, **changes: Any) -> Model:
    """The model with some changes, less the priors for any parameters that it no longer has."""
    priors = changes.pop("priors", model.priors)
    bare = model.replace(**changes, priors={})
    rows = [parameter.name for parameter in bare.design(study).parameters]
    names = {*_DEFAULT_PRIORS, *rows, *(row.partition("[")[0] for row in rows)}
    names |= {f"{row.partition(', ')[0]}]" for row in rows if row.startswith(tuple(_ROLES))}
    return bare.replace(priors={key: prior for key, prior in priors.items() if key in names})


def _formula(given: Formula, use: str) -> Formula:
    return (given if isinstance(given, str) else column_list(given, use)) or None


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
    def __init__(self, model: Model, study: Study) -> None:
        people = study.people
        self._terms = {role: Terms(getattr(model, role), people, role) for role in _ROLES}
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
        if "infected" in self._columns:
            raise InputError("'infected' is the outcome, and cannot be a covariate as well.")
        if doubts := [study.doubts[column] for column in self._columns if column in study.doubts]:
            raise InputError("\n".join(doubts))

        priors = PriorChoices(model.priors, _DEFAULT_PRIORS)
        self.parameters = []
        for setting, strata, label in [
            ("community", self._community, "Risk from the community"),
            ("household", self._household, "Risk from one infected housemate"),
        ]:
            family = f"{setting}_probability"
            for level in strata.levels:
                name = _indexed(family, strata.names(level))
                prior = (
                    priors.outside(study.enrolled_by_case, name)
                    if setting == "community"
                    else priors.pick(name, family, setting)
                )
                words = ", ".join([label, *strata.words(level)])
                self.parameters.append(Parameter(name, words, "hazard", prior))
        for role, label in _ROLES.items():
            for level in self._effects.levels:
                for term in self._terms[role].names:
                    name = _indexed(role, [term, *self._effects.names(level)])
                    prior = priors.pick(name, f"{role}[{term}]", role, "effects")
                    words = ", ".join(
                        [f"{label}: {_term_words(term)}", *self._effects.words(level)]
                    )
                    self.parameters.append(Parameter(name, words, "effect", prior))
        if self._by_size:
            label = "Exponent of household size"
            prior = priors.pick("size_exponent")
            self.parameters.append(Parameter("size_exponent", label, "exponent", prior))
        if sigma := model.shared_exposure:
            prior = priors.pick("shared_exposure") if sigma is True else Prior("fixed", (sigma,))
            label = "Spread of exposure between households, σ"
            self.parameters.append(Parameter("shared_exposure", label, "spread", prior))
            self.nodes = _quadrature(prior.arguments[0] if prior.family == "fixed" else 1.0)
        priors.check_all_used()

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
        blocks += [np.zeros((len(onto), 1))] * (len(self.nodes[0]) > 1)
        design, offset = np.hstack(blocks), np.zeros(len(onto))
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
                name = _indexed(f"{setting}_probability", strata.names(level))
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
