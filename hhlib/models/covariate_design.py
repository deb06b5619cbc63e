"""The covariate model's parameters for one study, and the hazards that they give."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from hhlib.data.columns import find_column, level_name
from hhlib.data.study import Study
from hhlib.models.design import BaseModel, Design
from hhlib.models.formulas import LEVEL_LIMIT, Terms, check_seen
from hhlib.models.hazards import HazardMap, LogHazards
from hhlib.models.priors import Parameter, PriorChoices
from hhlib.support.errors import InputError

DEFAULT_PRIORS = {
    "community": "uniform(0, 10)",
    "household": "uniform(0, 10)",
    "effects": "normal(0, 3)",
}
_HOUSEHOLD = "household_probability"
ROLES = {
    "susceptibility": "Relative susceptibility",
    "infectivity": "Relative infectivity",
    "exposure": "Relative community exposure",
}


class Strata:
    """The combinations of some columns' values that occur in a study."""

    def __init__(self, people: pd.DataFrame, columns: list[str], use: str) -> None:
        self.columns = columns = [find_column(people, name, use) for name in columns]
        self.levels: list[tuple] = [()]
        if columns:
            found = people[columns].drop_duplicates().dropna().sort_values(columns)
            self.levels = list(found.itertuples(index=False, name=None))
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
    """The parameters of a `Model`: ψ and λ for each stratum, the effects, and its components'."""

    def __init__(self, model: BaseModel, study: Study) -> None:
        people = study.people
        self.components = model.components(study)
        self._terms = {role: Terms(getattr(model, role), people, role) for role in ROLES}
        self._community = Strata(people, model.community_by, "community_by")
        self._household = Strata(people, model.household_by, "household_by")
        self._effects = Strata(people, model.effects_by, "effects_by")
        self._find_columns(study)
        priors = self._prior_choices(model.priors, DEFAULT_PRIORS)
        self.parameters = self._community_parameters(priors)
        self.outside = list(range(len(self.parameters)))
        self.parameters += self._household_parameters(priors)
        self.parameters += self._effect_parameters(priors)
        self._add_components(priors)

    def _find_columns(self, study: Study) -> None:
        by_effect = self._effects.columns
        infectivity = self._terms["infectivity"].columns
        shed = infectivity + self._terms["exposure"].columns
        self.epidemic_columns = self._community.columns
        self.strata_columns = _distinct(self.epidemic_columns + by_effect + self._household.columns)
        self.source_columns = _distinct(infectivity + by_effect) if infectivity else []
        self.shedding_columns = _distinct(shed + by_effect) if shed else []
        used = self.strata_columns + [c for terms in self._terms.values() for c in terms.columns]
        for component in self.components:
            used = used + component.columns(used)
        self._columns = _distinct(used)
        if "infected" in self._columns:
            raise InputError("'infected' is the outcome, and cannot be a covariate as well.")
        if doubts := [study.doubts[column] for column in self._columns if column in study.doubts]:
            raise InputError("\n".join(doubts))

    def _community_parameters(self, priors: PriorChoices) -> list[Parameter]:
        found = []
        outcome = self.outcome
        for level in self._community.levels:
            name = _indexed(outcome.row, self._community.names(level))
            prior = self._community_prior(priors, name, outcome.row)
            words = ", ".join(self._community.words(level))
            found.append(Parameter(name, outcome.heading, "hazard", prior, words, ", "))
        return found

    def _household_parameters(self, priors: PriorChoices) -> list[Parameter]:
        found = []
        heading = "Risk from one infected housemate"
        for level in self._household.levels:
            name = _indexed(_HOUSEHOLD, self._household.names(level))
            prior = priors.pick(name, _HOUSEHOLD, "household")
            words = ", ".join(self._household.words(level))
            found.append(Parameter(name, heading, "hazard", prior, words, ", "))
        return found

    def _effect_parameters(self, priors: PriorChoices) -> list[Parameter]:
        found = []
        for role, heading in ROLES.items():
            for level, term in product(self._effects.levels, self._terms[role].names):
                name = _indexed(role, [term, *self._effects.names(level)])
                prior = priors.pick(name, f"{role}[{term}]", role, "effects")
                words = ", ".join([_term_words(term), *self._effects.words(level)])
                found.append(Parameter(name, heading, "effect", prior, words))
        return found

    def parameters_of(self, column: str, role: str | None = None) -> list[str]:
        roles = [role] if role else list(ROLES)
        return [
            _indexed(each, [term, *self._effects.names(level)])
            for each in roles
            for level in self._effects.levels
            for term in self._terms[each].names_of(column)
        ]

    def columns(self, people: pd.DataFrame) -> pd.DataFrame:
        table = people[self._columns]
        for component in self.components:
            if derived := component.derive(people):
                table = table.assign(**derived)
        return table

    def _own_hazards(
        self, profiles: pd.DataFrame, onto: np.ndarray, source: np.ndarray
    ) -> tuple[HazardMap, np.ndarray]:
        logs = LogHazards(profiles, onto, source)
        at_home = logs.at_home
        outside = ~logs.at_home
        for name, marks in self._strata_terms(profiles, self._community, self.outcome.row).items():
            logs.terms[name] = marks[onto] * outside
        for name, marks in self._strata_terms(profiles, self._household, _HOUSEHOLD).items():
            logs.terms[name] = marks[onto] * at_home
        for name, values in self._effect_terms(profiles, "susceptibility").items():
            logs.terms[name] = values[onto]
        for name, values in self._effect_terms(profiles, "infectivity").items():
            logs.terms[name] = values[source] * at_home
        for name, values in self._effect_terms(profiles, "exposure").items():
            logs.terms[name] = values[onto] * outside
        for component in self.components:
            component.adjust(logs)
        return logs.mapped(self.position)

    @staticmethod
    def _strata_terms(profiles: pd.DataFrame, strata: Strata, row: str) -> dict[str, np.ndarray]:
        """For each stratum's baseline hazard, which profiles are in that stratum."""
        pairs = zip(strata.levels, strata.indicators(profiles).T, strict=True)
        return {_indexed(row, strata.names(level)): marks for level, marks in pairs}

    def _effect_terms(self, profiles: pd.DataFrame, role: str) -> dict[str, np.ndarray]:
        """For each effect in one formula, what multiplies it for each profile."""
        if not self._terms[role].names:
            return {}
        strata = self._effects.indicators(profiles)
        terms = self._terms[role].matrix(profiles)
        found = {}
        for level, marks in zip(self._effects.levels, strata.T, strict=True):
            for term, values in zip(self._terms[role].names, terms.T, strict=True):
                found[_indexed(role, [term, *self._effects.names(level)])] = marks * values
        return found

    def shedding(self, profiles: pd.DataFrame, theta: np.ndarray) -> np.ndarray:
        logs = np.zeros((len(profiles), len(theta)))
        for role in ("infectivity", "exposure"):
            for name, values in self._effect_terms(profiles, role).items():
                logs += np.outer(values, theta[:, self.position[name]])
        return np.exp(logs)

    def groups(self, people: pd.DataFrame) -> Iterator[tuple[list[str], str, np.ndarray]]:
        def within(strata: Strata, level: tuple) -> np.ndarray:
            same = np.ones(len(people), dtype=bool)
            for column, value in zip(strata.columns, level, strict=True):
                same &= (people[column] == value).fillna(False).to_numpy(dtype=bool)
            return same

        for row, strata in [(self.outcome.row, self._community), (_HOUSEHOLD, self._household)]:
            if len(strata.levels) == 1:
                continue
            for level in strata.levels:
                name = _indexed(row, strata.names(level))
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


def _distinct(columns: list[str]) -> list[str]:
    return list(dict.fromkeys(columns))


def _indexed(name: str, parts: list[str]) -> str:
    return f"{name}[{', '.join(parts)}]" if parts else name


def _term_words(term: str) -> str:
    plain = {"titre": "per doubling of titre", "age": "per year of age"}
    column, equals, level = term.partition("=")
    if equals and column.isidentifier():
        return level if column == "age_group" else f"{column.replace('_', ' ')} {level}"
    return plain.get(term, term.replace("_", " "))
