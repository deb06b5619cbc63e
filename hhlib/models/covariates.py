"""The covariate model of the Hong Kong papers."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from hhlib.data.columns import Columns, column_list
from hhlib.data.study import Study
from hhlib.models import default
from hhlib.models.component import Option, taking
from hhlib.models.components import COMPONENTS
from hhlib.models.covariate_design import DEFAULT_PRIORS, ROLES, CovariateDesign
from hhlib.models.design import BaseModel
from hhlib.models.formulas import AsReleased, Formula, Terms
from hhlib.models.priors import checked_priors
from hhlib.models.timing_options import Timing
from hhlib.support.errors import InputError, NotApplicable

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
        return default.completed(study, model, options)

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
