"""Other explanations of the same data: the few effects that a model leaves out."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import compress, product
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.household_columns import setting_columns
from hhlib.data.study import Study
from hhlib.kernels.variation.likelihood import varied_terms
from hhlib.models.component import Rival
from hhlib.models.covariates import ROLES, Model
from hhlib.models.default import WEAK_PRIOR
from hhlib.models.design import BaseModel, Design
from hhlib.models.formulas import Terms, quoted
from hhlib.models.observations import Observations
from hhlib.support.cautions import Remedy
from hhlib.support.errors import InputError

_NAMES = {
    ("infectivity", "adult"): "Adults differ in infectivity",
    ("exposure", "adult"): "Adults differ in exposure outside",
    ("susceptibility", "vaccinated"): "The vaccinated differ in susceptibility",
    ("infectivity", "vaccinated"): "The vaccinated differ in infectivity",
    ("exposure", "vaccinated"): "The vaccinated differ in exposure outside",
}
#: Missing values of infectivity are enumerated. A rival may multiply the work by this at most.
_MOST_GROWTH = 3
#: The terms that the check for superspreading may plan: in any study, and in a large one.
_MOST_VARIED_TERMS, _VARIED_TERMS_A_HOUSEHOLD = 150_000, 100


def parameters_added(rival: Rival, design: Design) -> list[str]:
    """A rival's parameters in a design that has it."""
    if rival.column is None:
        return [str(rival.parameter)]
    return design.parameters_of(rival.column, rival.option)


def remedy(rival: Rival, model: BaseModel) -> Remedy:
    """What to give the model for this rival."""
    return Remedy(rival.option, getattr(with_rivals(model, [rival]), rival.option), "model")


def argument(rival: Rival, model: BaseModel) -> str:
    """The same, as a user would type it."""
    value = remedy(rival, model).value
    return f"{rival.option}={json.dumps(value, ensure_ascii=False) if rival.term else value}"


def terms_of(formula: Any, people: pd.DataFrame | None = None) -> list[str]:
    """The parts of a formula between plus signs that are outside brackets and backticks."""
    if not isinstance(formula, str):
        return [quoted(column) for column in formula or []]
    if people is not None and formula in people.columns:
        return [quoted(formula)]
    terms = [""]
    depth = 0
    for token in re.findall(r"`[^`]*`|.", formula.strip().removeprefix("~")):
        depth += (token == "(") - (token == ")")
        if token == "+" and not depth:
            terms.append("")
        else:
            terms[-1] += token
    return [term.strip() for term in terms if term.strip() not in ("", "0", "1")]


def with_rivals(model: BaseModel, rivals: Sequence[Rival]) -> Any:
    """The model with these effects added, under the priors that it gives to any effect."""
    changes: dict[str, Any] = {}
    for rival in rivals:
        if rival.term is None:
            changes[rival.option] = True
        else:
            before = changes.get(rival.option, getattr(model, rival.option))
            changes[rival.option] = " + ".join([*terms_of(before), rival.term])
    return model.replace(**changes, priors=model.priors)


def with_weak_priors(study: Study, model: BaseModel, rivals: Sequence[Rival]) -> BaseModel:
    """The same, with a weak prior on each new hazard ratio."""
    wider = with_rivals(model, rivals)
    known = {parameter.name for parameter in model.design(study).parameters}
    added = [p for p in wider.design(study).parameters if p.name not in known]
    weak = {p.name: WEAK_PRIOR for p in added if p.kind == "effect"}
    return wider.replace(priors=model.priors | weak)


def rivals_of(study: Study, model: BaseModel, design: Design) -> list[Rival]:
    """Infectivity and exposure for each covariate, ignored vaccination, and components left off."""
    if model.outdated(study):
        return []
    at_home = any(not design.parameters[i].fixed for i in design.inside)
    found = []
    if isinstance(model, Model):
        found += _covariate_rivals(study, model, design, at_home)
        people = study.people
        varies = "vaccinated" in people and people["vaccinated"].nunique() > 1
        ignored = "vaccinated" not in design.columns(people) and "vaccinated" not in study.doubts
        if varies and ignored:
            found.append(_rival("susceptibility", "vaccinated", "vaccinated"))
    for kind in model.kinds:
        if at_home and design.allows(kind) and (rival := kind.rival(study, model)):
            found.append(rival)
    return found


def _covariate_rivals(study: Study, model: Model, design: Design, at_home: bool) -> list[Rival]:
    people = study.people
    roles = []
    if at_home:
        roles.append("infectivity")
    if not design.closed:
        roles.append("exposure")
    terms_by_column = defaultdict(list)
    used = [term for role in ROLES for term in terms_of(getattr(model, role), people)]
    for term in dict.fromkeys(used):
        if column := _only_column(term, people):
            terms_by_column[column].append(term)
    found = []
    of_households = setting_columns(study, among=list(terms_by_column))
    for (column, terms), role in product(terms_by_column.items(), roles):
        # Housemates share a setting, so two formulas already give it both hazards.
        formulas = sum(bool(design.parameters_of(column, each)) for each in ROLES)
        if design.parameters_of(column, role) or (column in of_households and formulas > 1):
            continue
        if role == "infectivity" and _growth(people, column) > _MOST_GROWTH:
            continue
        found.append(_rival(role, " + ".join(terms), column))
    return found


def _rival(role: str, term: str, column: str) -> Rival:
    what = "Exposure outside" if role == "exposure" else role.capitalize()
    name = _NAMES.get((role, column), f"{what} depends on {column.replace('_', ' ')}")
    return Rival(name, role, term, column)


def _only_column(term: str, people: pd.DataFrame) -> str | None:
    """The column of a term that has just one, and that can stand alone."""
    if term in people.columns:
        return term
    try:
        columns = Terms(term, people, "rival").columns
    except InputError:
        return None
    return columns[0] if len(columns) == 1 else None


def _growth(people: pd.DataFrame, column: str) -> float:
    """The mean number of ways to fill in a household's missing values of a column."""
    gaps = people[column].isna().groupby(people["household"]).sum().to_numpy(dtype=float)
    with np.errstate(over="ignore"):
        return float(np.mean(float(people[column].nunique()) ** gaps))


def superspreading_terms(observations: Observations) -> list[int]:
    """For each distinct household, the fewest steps of its likelihood. Nothing is planned."""
    return [
        sum(varied_terms(each) for _, each in observations.evidence(pattern, pattern.statuses))
        for pattern in observations.grouped.patterns
    ]


def simpler_households(study: Study, model: BaseModel) -> set[int] | None:
    """By number, where superspreading would be slow to plan in all of them; otherwise None.

    They are chosen by their members and gaps alone. To choose by their cases would hide the very
    clustering that is sought.
    """
    observations = Observations(study, model)
    grouped = observations.grouped
    terms = superspreading_terms(observations)
    complexity = []
    for pattern in grouped.patterns:
        fillings = prod(len(grouped.profiles.options(member)) for member in pattern.profiles)
        complexity.append(np.log2(float(fillings)) + len(pattern.profiles))
    allowed = max(_MOST_VARIED_TERMS, _VARIED_TERMS_A_HOUSEHOLD * study.households)
    if sum(terms) <= allowed:
        return None
    _, level = np.unique(complexity, return_inverse=True)
    affordable = np.bincount(level, terms).cumsum() <= allowed
    # Where all are as hard as one another, there are no simpler ones to choose.
    affordable[0] = True
    kept = compress(grouped.patterns, affordable[level])
    return {household for pattern in kept for household in pattern.households}
