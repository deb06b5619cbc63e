"""The covariate model of the Hong Kong papers."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from hhlib.data.columns import Columns, column_list
from hhlib.data.study import Study
from hhlib.models import default
from hhlib.models.components.detection import Detection
from hhlib.models.components.timing import Timing
from hhlib.models.covariate_design import DEFAULT_PRIORS, ROLES, CovariateDesign
from hhlib.models.design import BaseModel
from hhlib.models.formulas import AsReleased, Formula, Terms
from hhlib.models.priors import checked_priors
from hhlib.support.errors import InputError, NotApplicable, check_number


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
    timing
        A `Timing`, to fit the days on which people fell ill. ψ is then a daily hazard times the
        household's days of follow-up.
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
        timing: Timing | Mapping[str, Any] | bool | None = None,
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
        self.timing = Timing.of(timing)
        if self.timing and self.detection:
            raise NotApplicable("timing cannot be combined with detection. Leave one of them out.")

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

    def __eq__(self, other: object) -> bool:
        # True equals 1.0, but estimating σ is not holding it at 1.
        estimated = self.shared_exposure is True, getattr(other, "shared_exposure", 0) is True
        return super().__eq__(other) and estimated[0] == estimated[1]

    __hash__ = BaseModel.__hash__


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
