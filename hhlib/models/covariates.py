"""The covariate model of the Hong Kong papers: its keywords, parameters and hazards."""

import contextlib
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.columns import Columns, Labels, column_list, with_traits
from hhlib.data.household_columns import filled_from_housemates, setting_columns
from hhlib.data.study import Study
from hhlib.models import default
from hhlib.models.component import Option, taking
from hhlib.models.components import COMPONENTS
from hhlib.models.design import BaseModel, Design
from hhlib.models.formulas import AsReleased, Formula, Strata, Terms
from hhlib.models.hazards import HazardMap, LogHazards
from hhlib.models.patterns import flag
from hhlib.models.priors import Parameter, Prior, PriorChoices, checked_priors
from hhlib.models.timing_options import Timing
from hhlib.support import wording
from hhlib.support.errors import InputError, NotApplicable

DEFAULT_PRIORS = {
    "community": "average(-2, 2)",
    "household": "average(-2, 2)",
    "effects": "contrasts(2)",
    "subgroups": "contrasts(2)",
}
#: Contacts of an index case are followed for weeks, and not for a season.
_BRIEF_COMMUNITY = "average(-5, 1.8)"
_HOUSEHOLD = "household_probability"
ROLES = {
    "susceptibility": "Relative susceptibility",
    "infectivity": "Relative infectivity",
    "exposure": "Relative community exposure",
}


class CovariateDesign(Design):
    """The parameters of a `Model`: ψ and λ for each stratum, the effects, and its components'."""

    def __init__(self, model: BaseModel, study: Study) -> None:
        study = study.with_traits(model.settings())
        self._people = people = study.people
        self.study = study
        self.components = model.components(study)
        self.terms = {role: Terms(getattr(model, role), people, role) for role in ROLES}
        self._community = Strata(people, model.community_by, "community_by")
        self._household = Strata(people, model.household_by, "household_by")
        self._effects = Strata(people, model.effects_by, "effects_by")
        brief = {"community": _BRIEF_COMMUNITY} if study.through_cases else {}
        priors = self._prior_choices(model.priors, DEFAULT_PRIORS | brief)
        self.parameters = self._community_parameters(priors)
        self.outside = list(range(len(self.parameters)))
        self.parameters += self._household_parameters(priors)
        self.parameters += self._effect_parameters(priors)
        self._baselines = self._roles_with_baselines(priors)
        baselines = self._baseline_parameters(priors)
        self.parameters += baselines
        self._find_columns(study)
        self._add_components(priors)
        self.adjusting = [parameter.name for parameter in baselines]
        if model.choice:
            self.adjusting += self._added_by_default(study)

    def _added_by_default(self, study: Study) -> list[str]:
        """All but the hazards, the dates, and the effects that a study sets out to find."""
        of_interest = ["adult", "vaccinated", study.randomised, *setting_columns(study, ["arm"])]
        kept = {name for c in of_interest for name in self.parameters_of(c, "susceptibility")}
        kinds = ("effect", "exponent", "inverse")
        return [p.name for p in self.parameters if p.kind in kinds and p.name not in kept]

    def _find_columns(self, study: Study) -> None:
        by_effect = self._effects.columns
        infectivity = self.terms["infectivity"].columns
        shed = infectivity + self.terms["exposure"].columns
        if "exposure" in self._baselines:
            shed = shed + by_effect
        self.epidemic_columns = self._community.columns
        self.strata_columns = _distinct(self.epidemic_columns + by_effect + self._household.columns)
        self.source_columns = _distinct(infectivity + by_effect) if infectivity else []
        self.shedding_columns = _distinct(shed + by_effect) if shed else []
        used = self.strata_columns + [c for terms in self.terms.values() for c in terms.columns]
        for component in self.components:
            used = used + component.columns(used)
        self._columns = _distinct(used)
        self._of_households = setting_columns(study, among=self._columns)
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
        heading = "Per-contact transmission probability"
        for level in self._household.levels:
            name = _indexed(_HOUSEHOLD, self._household.names(level))
            prior = priors.pick(name, _HOUSEHOLD, "household")
            words = ", ".join(self._household.words(level))
            found.append(Parameter(name, heading, "hazard", prior, words, ", "))
        return found

    def _effect_parameters(self, priors: PriorChoices) -> list[Parameter]:
        found = []
        for role, heading in ROLES.items():
            for level, term in product(self._effects.levels, self.terms[role].names):
                name = _indexed(role, [term, *self._effects.names(level)])
                of_columns = [f"{role}[{column}]" for column in self.terms[role].columns_of(term)]
                prior = priors.pick(name, f"{role}[{term}]", *of_columns, role, "effects")
                words = ", ".join([_term_words(term), *self._effects.words(level)])
                found.append(Parameter(name, heading, "effect", prior, words))
        return found

    def _roles_with_baselines(self, priors: PriorChoices) -> list[str]:
        """The formulas in which each subgroup of `effects_by` needs a baseline of its own.

        Without one, its effects would be measured against the other subgroups' reference group.
        """
        by = self._effects.columns
        if len(self._effects.levels) == 1 or priors.pick("subgroups") == Prior("fixed", (0,)):
            return []
        people = self._people

        def fixed_within(columns: list[str]) -> bool:
            """Whether those who agree in these columns are all in one subgroup."""
            rows = people[_distinct(columns + by)].dropna().drop_duplicates()
            return bool(columns) and not rows.duplicated(columns).any()

        roles = []
        if not fixed_within(self._household.columns):
            roles.append("susceptibility")
        if self.terms["infectivity"].names and not fixed_within(["household"]):
            roles.append("infectivity")
        if not (self.closed or fixed_within(self._community.columns)):
            roles.append("exposure")
        return [role for role in roles if not set(by) <= set(self.terms[role].columns)]

    def _baseline_names(self, role: str) -> list[str]:
        """One for each subgroup but the first."""
        names = []
        for level in self._effects.levels[1:]:
            pairs = zip(self._effects.columns, self._effects.names(level), strict=True)
            names.append(_indexed(role, [f"{column}={value}" for column, value in pairs]))
        return names

    def _baseline_parameters(self, priors: PriorChoices) -> list[Parameter]:
        found = []
        for role in self._baselines:
            pairs = zip(self._baseline_names(role), self._effects.levels[1:], strict=True)
            for name, level in pairs:
                words = ", ".join(self._effects.words(level))
                prior = priors.pick(name, "subgroups")
                found.append(Parameter(name, ROLES[role], "effect", prior, words))
        return found

    def check_terms(self) -> None:
        if self.timing:
            self.timing.check_groups()
        for role, terms in self.terms.items():
            level = self._effects.names(self._effects.levels[0])
            free = [term for term in terms.names if _indexed(role, [term, *level]) in self.labels]
            if whole := terms.adding_up_to_one(self._people, free):
                raise InputError(
                    f"In the {role} formula, {wording.listed(map(repr, whole))} add up to the same "
                    "for everyone, so nobody is left for the reference group. Leave one of them "
                    f"out, such as {whole[0]!r}, to make it the reference."
                )

    @cached_property
    def prior_weights(self) -> np.ndarray:
        weights = np.eye(len(self.parameters))
        if not any(p.prior.family in ("average", "contrasts") for p in self.parameters):
            return weights
        table = self.columns(self._people)[~flag(self._people, "immune")]
        rows, people = _usual_rows(table, self.strata_columns)
        if not len(rows):
            return weights
        self._centre_on_average_member(weights, rows, people)
        for names, covariance in self._covariances(rows, people):
            places = np.array([self.position[name] for name in names])
            joint = np.array([self.parameters[p].prior.family == "contrasts" for p in places])
            root = np.linalg.cholesky(covariance[np.ix_(joint, joint)])
            weights[np.ix_(places[joint], places[joint])] = np.linalg.inv(root)
        return weights

    def _centre_on_average_member(
        self, weights: np.ndarray, rows: pd.DataFrame, people: np.ndarray
    ) -> None:
        """Give each baseline hazard the mean of every term, over those who are in its stratum."""
        members = np.arange(len(rows))
        for baselines, source in [(self.outside, np.full(len(rows), -1)), (self.inside, members)]:
            terms = self._log_hazards(rows, members, source).terms
            for p in baselines:
                within = people * terms[self.parameters[p].name]
                if self.parameters[p].prior.family == "average" and within.any():
                    for name, values in terms.items():
                        weights[p, self.position[name]] = within @ values / within.sum()

    def _covariances(
        self, rows: pd.DataFrame, people: np.ndarray
    ) -> Iterator[tuple[list[str], np.ndarray]]:
        """Each set of effects whose priors go together, with their covariance at a unit scale."""
        for role, terms in self.terms.items():
            if terms.names:
                covariance = terms.prior_covariance(rows, people)
                for level in self._effects.levels:
                    stratum = self._effects.names(level)
                    yield [_indexed(role, [term, *stratum]) for term in terms.names], covariance
        for role in self._baselines:
            names = self._baseline_names(role)
            yield names, (np.eye(len(names)) + 1) / 2

    def parameters_of(self, column: str, role: str | None = None) -> list[str]:
        roles = [role] if role else list(ROLES)
        return [
            _indexed(each, [term, *self._effects.names(level)])
            for each in roles
            for level in self._effects.levels
            for term in self.terms[each].names_of(column)
        ]

    def columns(self, people: pd.DataFrame) -> pd.DataFrame:
        people = with_traits(people, self._columns)
        table = filled_from_housemates(people, self._of_households)[self._columns]
        for component in self.components:
            if derived := component.derive(people):
                table = table.assign(**derived)
        return table

    def _own_hazards(
        self, profiles: pd.DataFrame, onto: np.ndarray, source: np.ndarray
    ) -> tuple[HazardMap, np.ndarray]:
        return self._log_hazards(profiles, onto, source).mapped(self.position)

    def _log_hazards(
        self, profiles: pd.DataFrame, onto: np.ndarray, source: np.ndarray
    ) -> LogHazards:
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
        return logs

    @staticmethod
    def _strata_terms(profiles: pd.DataFrame, strata: Strata, row: str) -> dict[str, np.ndarray]:
        """For each stratum's baseline hazard, which profiles are in that stratum."""
        pairs = zip(strata.levels, strata.indicators(profiles).T, strict=True)
        return {_indexed(row, strata.names(level)): marks for level, marks in pairs}

    def _effect_terms(self, profiles: pd.DataFrame, role: str) -> dict[str, np.ndarray]:
        """For each effect in one formula, what multiplies it for each profile."""
        if not (self.terms[role].names or role in self._baselines):
            return {}
        strata = self._effects.indicators(profiles)
        terms = self.terms[role].matrix(profiles)
        found = {}
        for level, marks in zip(self._effects.levels, strata.T, strict=True):
            for term, values in zip(self.terms[role].names, terms.T, strict=True):
                found[_indexed(role, [term, *self._effects.names(level)])] = marks * values
        if role in self._baselines:
            found |= zip(self._baseline_names(role), strata.T[1:], strict=True)
        return found

    def shedding(
        self, profiles: pd.DataFrame, theta: np.ndarray, as_sources: pd.DataFrame | None = None
    ) -> np.ndarray:
        logs = np.zeros((len(profiles), len(theta)))
        sources = profiles if as_sources is None else as_sources
        for role, table in [("infectivity", sources), ("exposure", profiles)]:
            for name, values in self._effect_terms(table, role).items():
                logs += np.outer(values, theta[:, self.position[name]])
        return np.exp(logs)

    def groups(self, people: pd.DataFrame) -> Iterator[tuple[list[str], str, np.ndarray]]:
        people = filled_from_housemates(with_traits(people, self._columns), self._of_households)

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
        for role in self._baselines:
            pairs = zip(self._baseline_names(role), self._effects.levels[1:], strict=True)
            for name, level in pairs:
                words = f"in {', '.join(self._effects.words(level))}"
                yield [name], words, within(self._effects, level)
        for role in ("susceptibility", "exposure"):
            for terms, words, who in self.terms[role].groups(people):
                for level in self._effects.levels:
                    names = [_indexed(role, [t, *self._effects.names(level)]) for t in terms]
                    where = "".join(f", in {part}" for part in self._effects.words(level))
                    yield names, words + where, who & within(self._effects, level)

    def details(self, labels: Labels = None) -> dict[str, str]:
        """For each stratum's hazard its stratum, and for each effect what it compares."""
        found = {}
        for row, strata in [(self.outcome.row, self._community), (_HOUSEHOLD, self._household)]:
            for level in strata.levels:
                found[_indexed(row, strata.names(level))] = ", ".join(strata.words(level, labels))
        subgroups = [", ".join(self._effects.words(each, labels)) for each in self._effects.levels]
        for role, terms in self.terms.items():
            for term in terms.names:
                text = terms.comparison(term, labels)
                for level, subgroup in zip(self._effects.levels, subgroups, strict=True):
                    name = _indexed(role, [term, *self._effects.names(level)])
                    found[name] = f"{text} ({subgroup})" if subgroup else text
        for role in self._baselines:
            for name, subgroup in zip(self._baseline_names(role), subgroups[1:], strict=True):
                found[name] = f"{subgroup} against {subgroups[0]}"
        return found

    def reference(self) -> dict[str, list[str]]:
        """For each formula, who has all its terms at zero, in words."""
        found = {role: terms.reference() for role, terms in self.terms.items() if terms.names}
        for role in self._baselines:
            found.setdefault(role, []).extend(self._effects.words(self._effects.levels[0]))
        return found


def _usual_rows(table: pd.DataFrame, strata: list[str]) -> tuple[pd.DataFrame, np.ndarray]:
    """The distinct rows, with each gap at its column's commonest value; and how many have each."""
    table = table.dropna(subset=strata)
    if table.columns.empty:
        return table.head(1), np.ones(min(len(table), 1))
    gaps = [column for column in table if 0 < table[column].count() < len(table)]
    table = table.fillna({column: table[column].mode().iloc[0] for column in gaps})
    counts = table.groupby(list(table.columns), observed=True).size()
    return counts.index.to_frame(index=False), counts.to_numpy(dtype=float)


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


# The model, before it has met a study.


_NAMES = str | list[str] | None
_OF_COMPONENTS = [kind.option for kind in COMPONENTS if kind.option]
#: Every keyword of `Model`.
OPTIONS = (
    Option(
        "susceptibility",
        _NAMES,
        help="columns, or a formula",
        entry="terms",
        other_flags=("covariates",),
    ),
    Option("infectivity", _NAMES, help="what infectiousness depends on", entry="terms"),
    Option("exposure", _NAMES, help="what community exposure alone depends on", entry="terms"),
    Option("community_by", _NAMES, help="strata of the community hazard", entry="columns"),
    Option("household_by", _NAMES, help="strata of the household hazard", entry="columns"),
    Option("effects_by", _NAMES, help="strata of every effect", entry="columns"),
    Option("priors", dict[str, str], {}),
    *_OF_COMPONENTS,
)


@taking(_OF_COMPONENTS)
class Model(BaseModel):
    """A model in which the hazards of infection depend on covariates.

    Member k's hazard is ``ψ S_k E_k`` from the community, and ``λ S_k I_j / (size − 1)^α`` from an
    infected housemate j. The logs of susceptibility S, infectivity I and exposure E are linear in
    the terms of their formulas. A hazard h is over the whole study, or a case's whole illness, and
    gives a risk of 1 − exp(−h). An effect is an association, unless its covariate was randomised.

    Parameters
    ----------
    susceptibility : str or list of str, optional
        A formula for S, such as ``"adult + vaccinated"``, or a list of column names. It acts on the
        hazards from both sources.
    infectivity : str or list of str, optional
        The same for I, which acts on a case's hazards onto housemates.
    exposure : str or list of str, optional
        The same for E, which acts on the hazard from the community alone.
    community_by, household_by : str or list of str, optional
        Columns: ψ, or λ, takes one value in each stratum.
    effects_by : str or list of str, optional
        Columns: every coefficient takes one value in each stratum, which has its own baselines.
    priors : dict, optional
        Text such as ``"normal(0, 3)"`` or ``"fixed(0)"`` for ``"community"``, ``"household"``,
        ``"effects"``, one of the three formulas, a column in one, as ``"exposure[site]"``, or one
        row of the summary. By default none depends on the coding: ``average(-2, 2)`` is a normal
        prior on the log hazard of the study's average member, and ``contrasts(2)`` one on the log
        hazard ratio between any two levels. The families uniform, normal, lognormal, gamma, flat
        and fixed are on the reference group's hazard, or on one coefficient.
    **options

    Notes
    -----
    A formula may use ``a:b``, ``C(x)``, ``I(age >= 65)``, ``log(x)``, ``center(x)`` and splines,
    but cannot run code. Put backticks around an odd column name, or give a list of names.
    ``C(x, Treatment("a"))`` chooses the reference group. A formula that would not mean what it
    says, such as ``age^2``, is either read as meant or refused with the fix.

    Examples
    --------
    >>> model = hhlib.Model(
    ...     susceptibility="adult + vaccinated",
    ...     household_by="size_class",
    ...     priors={"effects": "normal(0, 1.5)"},
    ...     detection=hhlib.Detection(sensitivity=0.95),
    ... )
    >>> hhlib.tables.priors(study, model)
    """

    kinds = COMPONENTS

    def __init__(
        self,
        susceptibility: Formula = None,
        infectivity: Formula = None,
        exposure: Formula = None,
        *,
        community_by: Columns = None,
        household_by: Columns = None,
        effects_by: Columns = None,
        priors: Mapping[str, str] | None = None,
        **options: Any,
    ) -> None:
        self.susceptibility = _formula(susceptibility, "susceptibility")
        self.infectivity = _formula(infectivity, "infectivity")
        self.exposure = _formula(exposure, "exposure")
        self.community_by = column_list(community_by, "community_by")
        self.household_by = column_list(household_by, "household_by")
        self.effects_by = column_list(effects_by, "effects_by")
        self.priors = checked_priors(priors)
        self._set_options(options)

    @classmethod
    def for_study(
        cls,
        study: Study,
        susceptibility: Formula = None,
        *,
        disease: str | None = None,
        including: str | None = None,
        **options: Any,
    ) -> "Model":
        """The model that `fit` uses by default, with any keywords changed.

        It has what the study can inform of these, under weak priors: age and vaccination on
        susceptibility and infectivity; age on exposure, in a cohort; each household's trial arm,
        strain, time and place; the size exponent; superspreading; and the dates. Its fits give no
        number for a figure that the study cannot support.

        Parameters
        ----------
        study : Study
            A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
        susceptibility : str or list of str, optional
            A formula of your own. The model is then yours, and has only what you give. An empty
            one means no effects.
        disease : {"influenza_a", "influenza_b", "rsv", "sars_cov_2"}, optional
            For a study with onsets: use them, with this disease's incubation period.
        including : str, optional
            A column whose levels you will compare. The default model gains a term for it, if it
            has none. A model with your own ``susceptibility`` does not.
        **options
            Other keywords of ``Model``, which change those parts of it. None or False leaves a part
            out.

        Returns
        -------
        Model
            The model for this study.

        Examples
        --------
        >>> hhlib.Model.for_study(study, superspreading=False).susceptibility
        'adult + vaccinated'
        """
        if disease is not None:
            timing = Timing.of(options.get("timing")) or Timing()
            options["timing"] = timing.settings() | {"incubation": disease}
        given = {"community_by": default.usual_strata(study)} | options
        if susceptibility is not None:
            return cls(susceptibility).replace(**given)
        model = cls(" + ".join(default.usual_covariates(study))).replace(**given)
        return default.completed(study, model, options, including or "")

    def replace(self, **changes: Any) -> Any:
        """A model like this one, with some keywords changed.

        Parameters
        ----------
        **changes
            Keywords of ``Model``.

        Returns
        -------
        Model
            A new model.

        Examples
        --------
        >>> varied = model.replace(superspreading=True)
        """
        if "priors" not in changes:
            changes["priors"] = self._priors_for(changes)
        return super().replace(**changes)

    def _priors_for(self, changes: Mapping[str, Any]) -> dict[str, str]:
        """Without those that hhlib chose for terms which the new formulas do not have."""
        kept = {}
        for key, prior in self.priors.items():
            role, _, column = key.removesuffix("]").partition("[")
            chosen = self.choice and prior.startswith("contrasts") and column
            if not (chosen and role in changes and column not in str(changes[role] or "")):
                kept[key] = prior
        return kept

    def with_timing(self, study: Study, timing: Timing | None) -> "Model":
        """The model with onsets or without, less priors whose meaning that would change.

        With onsets the community hazard is by the day, so a prior on it is dropped, unless it is
        ``fixed(0)``.

        Parameters
        ----------
        study : Study
            A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
        timing : Timing or None
            How to use the onsets. None gives the model of final sizes alone.

        Returns
        -------
        Model
            A new model.

        Examples
        --------
        >>> dated = hhlib.datasets.simulated_onsets()
        >>> timed = hhlib.Model("adult").with_timing(dated, hhlib.Timing(mean=3.2, sd=1.5))
        """
        if bool(timing) == bool(self.timing):
            return adapt(study, self, timing=timing)
        priors = {k: p for k, p in self.priors.items() if "community" not in k or p == "fixed(0)"}
        return adapt(study, self, timing=timing, priors=priors)

    def by_epidemic(self, study: Study, **changes: Any) -> "Model":
        """The model with everything free in each stratum of `community_by`; or with `changes`.

        Each epidemic gets its own household risk and its own effects. A model with no
        ``community_by`` is refused.

        Parameters
        ----------
        study : Study
            A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
        **changes
            Keywords of ``Model``. If there are any, they are the only changes.

        Returns
        -------
        Model
            A new model.

        Examples
        --------
        >>> seasons = hhlib.datasets.influenza_a(simulated=True)
        >>> separate = hhlib.Model("adult", community_by="epidemic").by_epidemic(seasons)
        """
        if changes:
            return self.replace(**changes)
        if not (seasons := self.community_by):
            raise NotApplicable("the model has one epidemic.")
        sizes = [column for column in self.household_by if column == "size_class"]
        return adapt(study, self, effects_by=seasons, household_by=[*seasons, *sizes])

    def design(self, study: Study) -> "CovariateDesign":
        return CovariateDesign(self, study)

    def outdated(self, study: Study) -> str:
        for role in ROLES:
            if isinstance(formula := getattr(self, role), AsReleased):
                then = Terms(formula, study.people, role)
                people = study.people[then.columns].dropna()
                with contextlib.suppress(InputError):
                    now = Terms(formula[:], study.people, role).matrix(people)
                    if np.array_equal(now, then.matrix(people)):
                        continue
                return f"hhlib 0.1.0 misread the formula {formula!r} in this fit. Fit it again."
        return ""


def adapt(study: Study, model: Model, **changes: Any) -> Model:
    """The model with some changes, less the priors for any parameters that it no longer has."""
    priors = changes.pop("priors", model.priors)
    bare = model.replace(**changes, priors={})
    design = bare.design(study)
    rows = [parameter.name for parameter in design.parameters]
    names = {*DEFAULT_PRIORS, *rows, *(row.partition("[")[0] for row in rows)}
    names |= {f"{row.partition(', ')[0]}]" for row in rows if row.startswith(tuple(ROLES))}
    names |= {key for component in design.components for key in component.default_priors}
    for column in design.columns(study.people):
        names |= {f"{role}[{column}]" for role in ROLES if design.parameters_of(column, role)}
    return bare.replace(priors={key: prior for key, prior in priors.items() if key in names})


def _formula(given: Formula, use: str) -> Formula:
    return (given if isinstance(given, str) else column_list(given, use)) or None
