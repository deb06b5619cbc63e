"""The model that a study gets when its user writes none.

Susceptibility depends on age and vaccination. Two more effects keep other differences from being
put down to susceptibility: that of the vaccine on infectiousness, and that of age on exposure
outside. They have weak priors, and are left out where the study cannot tell them apart.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.models.design import BaseModel
from hhlib.models.formulas import LEVEL_LIMIT
from hhlib.models.observations import Observations
from hhlib.models.patterns import flag
from hhlib.models.priors import Prior
from hhlib.support.errors import InputError

#: On a log hazard ratio: 95% of it lies between a seventh and seven times.
WEAK_PRIOR = "normal(0, 1)"
#: Any household up to this size can be calculated, however its members differ.
_ALWAYS_SMALL = 8
_MOST_UNKNOWN = 8
_FIRST_PEOPLE = 10_000


class Safeguard(NamedTuple):
    """An effect that the default model has so that its other estimates are not biased."""

    role: str
    column: str
    meaning: str

    @property
    def parameter(self) -> str:
        return f"{self.role}[{self.column}]"


INFECTIOUSNESS = Safeguard(
    "infectivity", "vaccinated", "An effect of the vaccine on infectiousness"
)
EXPOSURE = Safeguard("exposure", "adult", "A difference in exposure outside between ages")
SAFEGUARDS = (INFECTIOUSNESS, EXPOSURE)


def usual_covariates(study: Study) -> list[str]:
    """Age and vaccination, wherever the study has people at risk on both sides."""
    at_risk = study.people[~flag(study.people, "index_case")]
    return [c for c in ("adult", "vaccinated") if c in at_risk and at_risk[c].nunique() > 1]


def usual_strata(study: Study) -> str | None:
    people = study.people
    if "epidemic" in people and 1 < people["epidemic"].nunique() <= LEVEL_LIMIT:
        return "epidemic"
    return None


def with_safeguards(study: Study, model: Any, wanted: Sequence[Safeguard] = SAFEGUARDS) -> Any:
    """The model with each of these effects that the study calls for and can estimate."""
    for safeguard in wanted:
        if _called_for(study, safeguard) and not why_left_out(study, model, safeguard):
            model = _with(model, safeguard)
    return model


def left_out(study: Study, model: Any) -> list[str]:
    """A sentence for each such effect that this model lacks because it cannot be estimated."""
    found = []
    for safeguard in SAFEGUARDS:
        lacking = not getattr(model, safeguard.role)
        used = safeguard.column in _as_terms(model.susceptibility)
        if not (lacking and used and _called_for(study, safeguard)):
            continue
        if reason := why_left_out(study, model, safeguard):
            found.append(
                f"{safeguard.meaning} is left out, because {reason}. If there is one, it is "
                "counted as a difference in susceptibility, or not at all."
            )
    return found


def is_safeguard(model: BaseModel, parameter: str) -> bool:
    """Whether a parameter is there to widen other intervals, and so may be left to its prior."""
    return any(
        model.priors.get(each.parameter) == WEAK_PRIOR
        and parameter.startswith((each.parameter, f"{each.role}[{each.column}, "))
        for each in SAFEGUARDS
    )


def without_unused_priors(priors: Mapping[str, str], formulas: Mapping[str, Any]) -> dict[str, str]:
    """Priors without those of safeguards that these new formulas do not have."""
    gone = [
        each.parameter
        for each in SAFEGUARDS
        if each.role in formulas and each.column not in _as_terms(formulas[each.role])
    ]
    return {key: text for key, text in priors.items() if key not in gone or text != WEAK_PRIOR}


def _as_terms(formula: Any) -> list[str]:
    if isinstance(formula, str):
        return [term.strip() for term in formula.split("+")]
    return list(formula or [])


def _with(model: Any, safeguard: Safeguard) -> Any:
    priors = dict(model.priors)
    if not {safeguard.parameter, safeguard.role, "effects"} & priors.keys():
        priors[safeguard.parameter] = WEAK_PRIOR
    return model.replace(**{safeguard.role: safeguard.column}, priors=priors)


def _called_for(study: Study, safeguard: Safeguard) -> bool:
    if safeguard.column not in study.people or safeguard.column in study.doubts:
        return False
    if safeguard is EXPOSURE:
        # A design through cases says too little about the community for this to matter.
        return not study.through_cases and "adult" in usual_covariates(study)
    return study.people[safeguard.column].nunique() > 1


def why_left_out(study: Study, model: Any, safeguard: Safeguard) -> str:
    """Why this effect cannot be added to the model; empty if it can."""
    if not _separable(study, model, safeguard):
        return "nothing in this study can tell it apart from the other effects"
    if safeguard is INFECTIOUSNESS and not _affordable(study, _with(model, safeguard)):
        return "some households are too large, or have too many unknown vaccinations, to allow it"
    return ""


def _separable(study: Study, model: Any, safeguard: Safeguard) -> bool:
    """Whether the effect moves the log hazards in a way that no other parameter can.

    What a part of the study separates, the whole does too, so a large one is tried by its start.
    """
    people = study.people
    if len(people) > _FIRST_PEOPLE and _adds_to_rank(
        people.head(_FIRST_PEOPLE), study, model, safeguard
    ):
        return True
    return _adds_to_rank(people, study, model, safeguard)


def _adds_to_rank(people: pd.DataFrame, study: Study, model: Any, safeguard: Safeguard) -> bool:
    """Whether the effect's column adds to the rank of these people's log hazards.

    There is a row for each kind of hazard that they have, and a column for each parameter.
    """
    covariates = [c for c in ("adult", "vaccinated") if c in _as_terms(model.susceptibility)]
    at_risk = ~flag(people, "index_case") & ~flag(people, "immune")
    at_risk &= people["infected"].notna().to_numpy()
    kinds = pd.DataFrame({c: people[c].astype("Float64") for c in {*covariates, safeguard.column}})
    kinds = kinds.assign(home=pd.factorize(people["household"])[0], person=range(len(people)))
    receivers = kinds[at_risk].dropna()
    sources = kinds[people["infected"].fillna(True).to_numpy(dtype=bool)]
    # Two members of each kind are enough to show which pairs a household has.
    sources = sources.groupby(["home", safeguard.column], dropna=False).head(2)
    if safeguard is INFECTIOUSNESS:
        sources = sources.dropna(subset=safeguard.column)
    pairs = receivers.merge(sources, on="home", suffixes=("", " of source"))
    pairs = pairs[pairs["person"] != pairs["person of source"]]

    at_home = pairs[covariates].assign(community=0.0, household=1.0, added=0.0)
    outside = receivers[covariates].assign(community=1.0, household=0.0, added=0.0)
    if safeguard is INFECTIOUSNESS:
        at_home["added"] = pairs[f"{safeguard.column} of source"]
    else:
        outside["added"] = receivers[safeguard.column]
    closed = Prior.parse(model.priors.get("community", "flat")) == Prior("fixed", (0,))
    tables = [at_home] if closed and not study.enrolled_by_case else [at_home, outside]
    hazards = np.vstack([table.drop_duplicates().to_numpy(dtype=float) for table in tables])
    if not len(hazards):
        return False
    return bool(np.linalg.matrix_rank(hazards) > np.linalg.matrix_rank(hazards[:, :-1]))


def _affordable(study: Study, model: BaseModel) -> bool:
    """Whether every household can still be calculated, once its cases differ in infectivity."""
    people = study.people
    unknown = people["vaccinated"].isna().groupby(people["household"]).sum()
    if unknown.max() > _MOST_UNKNOWN:
        return False
    if people["size"].max() <= _ALWAYS_SMALL:
        return True
    try:
        observations = Observations(study, model)
        for pattern in observations.grouped.patterns:
            if len(pattern.statuses) > _ALWAYS_SMALL:
                observations.evidence(pattern, pattern.statuses)
    except InputError:
        return False
    return True
