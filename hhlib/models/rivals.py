"""Other explanations of the same data: the few effects that a covariate model leaves out."""

import json
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.models.covariate_design import ROLES, CovariateDesign
from hhlib.models.covariates import Model
from hhlib.models.default import WEAK_PRIOR
from hhlib.models.design import Design
from hhlib.models.formulas import AsReleased, Terms
from hhlib.support.errors import InputError

SIZE = "Transmission falls as a power of size"
_NAMES = {
    ("infectivity", "adult"): "Adults differ in infectivity",
    ("exposure", "adult"): "Adults differ in exposure outside",
    ("susceptibility", "vaccinated"): "The vaccinated differ in susceptibility",
    ("infectivity", "vaccinated"): "The vaccinated differ in infectivity",
    ("exposure", "vaccinated"): "The vaccinated differ in exposure outside",
}
#: Missing values of infectivity are enumerated. A rival may multiply the work by this at most.
_MOST_GROWTH = 3


class Rival(NamedTuple):
    """One more effect: a `term` in the formula `option`, or another option turned on."""

    name: str
    option: str
    term: str | None = None
    column: str | None = None

    def parameters(self, design: Design) -> list[str]:
        """Its parameters in a design that has it."""
        if self.column is None:
            return [self.option]
        return design.parameters_of(self.column, self.option)

    def argument(self, model: Model) -> str:
        """What to give `Model` for this rival, as a user would type it."""
        value = getattr(with_rivals(model, [self]), self.option)
        return f"{self.option}={json.dumps(value, ensure_ascii=False) if self.term else value}"


def terms_of(formula: Any, people: pd.DataFrame | None = None) -> list[str]:
    """The parts of a formula between plus signs that are outside brackets and backticks."""
    if not isinstance(formula, str):
        return [_quoted(column) for column in formula or []]
    if people is not None and formula in people.columns:
        return [_quoted(formula)]
    terms, depth = [""], 0
    for token in re.findall(r"`[^`]*`|.", formula.strip().removeprefix("~")):
        depth += (token == "(") - (token == ")")
        if token == "+" and not depth:
            terms.append("")
        else:
            terms[-1] += token
    return [term.strip() for term in terms if term.strip() not in ("", "0", "1")]


def _quoted(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"


def with_rivals(model: Model, rivals: Sequence[Rival]) -> Model:
    """The model with these effects added, under the priors that it gives to any effect."""
    changes: dict[str, Any] = {}
    for rival in rivals:
        if rival.term is None:
            changes[rival.option] = True
        else:
            before = changes.get(rival.option, getattr(model, rival.option))
            changes[rival.option] = " + ".join([*terms_of(before), rival.term])
    return model.replace(**changes, priors=model.priors)


def with_weak_priors(study: Study, model: Model, rivals: Sequence[Rival]) -> Model:
    """The same, with a weak prior on each new hazard ratio."""
    wider = with_rivals(model, rivals)
    known = {parameter.name for parameter in model.design(study).parameters}
    added = [p for p in wider.design(study).parameters if p.name not in known]
    weak = {p.name: WEAK_PRIOR for p in added if p.kind == "effect"}
    return wider.replace(priors=model.priors | weak)


def rivals_of(study: Study, model: Model, design: CovariateDesign) -> list[Rival]:
    """Infectivity and exposure for each covariate, a size exponent, and ignored vaccination."""
    people, found = study.people, []
    formulas = [getattr(model, role) for role in ROLES]
    if any(isinstance(formula, AsReleased) for formula in formulas) and model.outdated(study):
        return []
    at_home = any(not design.parameters[i].fixed for i in design.inside)
    roles = []
    if at_home:
        roles.append("infectivity")
    if not design.closed:
        roles.append("exposure")
    terms_by_column = defaultdict(list)
    for term in dict.fromkeys(term for formula in formulas for term in terms_of(formula, people)):
        if column := _only_column(term, people):
            terms_by_column[column].append(term)
    for (column, terms), role in product(terms_by_column.items(), roles):
        if design.parameters_of(column, role):
            continue
        if role == "infectivity" and _growth(people, column) > _MOST_GROWTH:
            continue
        found.append(_rival(role, " + ".join(terms), column))
    varies = "vaccinated" in people and people["vaccinated"].nunique() > 1
    if varies and "vaccinated" not in design.columns(people) and "vaccinated" not in study.doubts:
        found.append(_rival("susceptibility", "vaccinated", "vaccinated"))
    by_size = model.size_exponent or {"size", "size_class"} & set(model.household_by)
    if at_home and not by_size and people["size"][people["size"] > 1].nunique() > 1:
        found.append(Rival(SIZE, "size_exponent"))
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
