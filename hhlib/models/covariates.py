"""The covariate model of the Hong Kong papers."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from hhlib.data.columns import Columns, column_list
from hhlib.data.study import Study
from hhlib.models import default
from hhlib.models.components import COMPONENTS
from hhlib.models.covariate_design import DEFAULT_PRIORS, ROLES, CovariateDesign
from hhlib.models.design import BaseModel
from hhlib.models.formulas import AsReleased, Formula, Terms
from hhlib.models.options import Option, taking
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
    priors
        Text such as "normal(0, 3)" or "fixed(0)" for "community", "household", "effects", one of
        the three formulas, or one row of the summary. The priors of ψ and λ are on the hazards,
        and those of effects on the log hazard ratios.
    **options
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
    def for_study(cls, study: Study, susceptibility: Formula = None, **options: Any) -> "Model":
        """The model that `fit` uses by default, with any keywords changed.

        Susceptibility depends on `adult` and `vaccinated` where they vary, and each `epidemic`
        has its own community risk. Infectivity also depends on `vaccinated` and, in a cohort,
        exposure on `adult`, under weak priors and where the study can tell them apart.

        With a `susceptibility` of your own, the model has only the formulas that you give. An
        empty one means no effects.
        """
        given = {"community_by": default.usual_strata(study)} | options
        if susceptibility is not None:
            return cls(susceptibility).replace(**given)
        model = cls(" + ".join(default.usual_covariates(study))).replace(**given)
        wanted = [each for each in default.SAFEGUARDS if each.role not in options]
        return default.with_safeguards(study, model, wanted)

    def replace(self, **changes: Any) -> Any:
        if "priors" not in changes:
            changes["priors"] = default.without_unused_priors(self.priors, changes)
        return super().replace(**changes)

    def with_timing(self, study: Study, timing: Timing | None) -> "Model":
        """The model with onsets or without, less priors whose meaning that would change."""
        if bool(timing) == bool(self.timing):
            return adapt(study, self, timing=timing)
        priors = {k: p for k, p in self.priors.items() if "community" not in k or p == "fixed(0)"}
        return adapt(study, self, timing=timing, priors=priors)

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
    rows = [parameter.name for parameter in bare.design(study).parameters]
    names = {*DEFAULT_PRIORS, *rows, *(row.partition("[")[0] for row in rows)}
    names |= {f"{row.partition(', ')[0]}]" for row in rows if row.startswith(tuple(ROLES))}
    return bare.replace(priors={key: prior for key, prior in priors.items() if key in names})


def _formula(given: Formula, use: str) -> Formula:
    return (given if isinstance(given, str) else column_list(given, use)) or None
