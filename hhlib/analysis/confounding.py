"""Other columns of the file that would change an effect, if the model adjusted for them.

A regression picks the few columns that could. Each is then added to the model of final sizes, and
the shift in the posterior's mode is applied to the fit's own estimate. Nothing is sampled.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hhlib.data.household_columns import at_risk, known_before_infection
from hhlib.data.study import Study
from hhlib.inference.posterior import Posterior
from hhlib.inference.result import Fit
from hhlib.models.covariates import Model, adapt
from hhlib.models.engines.choice import likelihood_of
from hhlib.models.formulas import Terms, quoted
from hhlib.models.rivals import terms_of
from hhlib.support.errors import InputError

_MOST_LEVELS = 12
_BINS = 5
#: A value that fewer people have is pooled with the other rare ones.
_FEWEST = 5
#: A column is tried if it moves a regression's coefficient by this many standard errors.
_LEAST_SHIFT = 0.7
_MOST_TRIED = 5

_found: WeakKeyDictionary[Fit, dict[str, dict[str, float]]] = WeakKeyDictionary()


def moved_by_other_columns(fit: Fit) -> dict[str, dict[str, float]]:
    """For each effect, the columns that take it out of its interval, with its hazard ratio then."""
    if fit not in _found:
        _found[fit] = _search(fit)
    return _found[fit]


def _search(fit: Fit) -> dict[str, dict[str, float]]:
    model = fit.model
    if not (isinstance(model, Model) and model.susceptibility):
        return {}
    study = fit.study
    used = fit.design.columns(study.people)
    others = [column for column in known_before_infection(study) if column not in used]
    groups = {column: _grouped(study.people[column], study.least_count) for column in others}
    groups = {c: values for c, values in groups.items() if 1 < values.nunique() <= _MOST_LEVELS}
    likely = _likely_confounders(study, model, used, groups)
    if not likely:
        return {}
    plain = adapt(study, model.with_timing(study, None), superspreading=False)
    summary = fit.summary()
    effects = [p.name for p in fit.design.parameters if p.kind == "effect" and not p.fixed]
    found: dict[str, dict[str, float]] = {}
    for column in likely:
        grouped = replace(study, people=study.people.assign(**{column: groups[column]}))
        formula = " + ".join([*terms_of(plain.susceptibility, study.people), quoted(column)])
        try:
            shift = _mode(grouped, plain.replace(susceptibility=formula)) - _mode(study, plain)
        except InputError:
            # With one more column, a large household can be too large.
            continue
        for name in shift[effects].dropna().index:
            median, lower, upper = summary.loc[name, ["median", "lower", "upper"]]
            adjusted = median * np.exp(shift[name])
            if adjusted < lower or adjusted > upper:
                found.setdefault(name, {})[column] = float(adjusted)
    return found


def _grouped(values: pd.Series, least_count: int) -> pd.Series:
    """A measurement in fifths. Gaps and rare values make one more group."""
    if pd.api.types.is_numeric_dtype(values) and values.nunique() > _BINS:
        values = values.rank(pct=True).mul(_BINS).apply(np.ceil)
    codes = pd.Series(pd.factorize(values)[0], index=values.index)
    rare = codes.map(codes.value_counts()) < max(_FEWEST, least_count)
    return "group " + codes.mask(rare, -1).astype(str)


def _likely_confounders(
    study: Study, model: Model, used: pd.DataFrame, groups: dict[str, pd.Series]
) -> list[str]:
    """The columns that most move the coefficients of a linear model of who was infected."""
    terms = Terms(model.susceptibility, study.people, "susceptibility")
    rows = at_risk(study) & used[terms.columns].notna().all(axis=1).to_numpy()
    if not (groups and rows.any()):
        return []
    infected = study.people["infected"][rows].to_numpy(dtype=float)
    own = np.column_stack([terms.matrix(used[rows]), np.ones(rows.sum())])
    count = len(terms.names)
    errors = infected.std() * np.sqrt(np.diag(np.linalg.pinv(own.T @ own)))[:count]

    def coefficients(matrix: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(matrix.T @ matrix, matrix.T @ infected, rcond=None)[0][:count]

    crude = coefficients(own)
    shifts = {}
    for column, values in groups.items():
        marks = pd.get_dummies(values[rows], drop_first=True).to_numpy(dtype=float)
        shift = coefficients(np.column_stack([own, marks])) - crude
        shifts[column] = (np.abs(shift) / errors.clip(1e-12)).max()
    largest = sorted(shifts, key=lambda column: -shifts[column])[:_MOST_TRIED]
    return [column for column in largest if shifts[column] > _LEAST_SHIFT]


def _mode(study: Study, model: Model) -> pd.Series:
    likelihood = likelihood_of(study, model)
    parameters = likelihood.design.parameters
    start = np.array([-2.0 if p.kind == "hazard" else 0.0 for p in parameters])
    return pd.Series(Posterior(likelihood).mode_near(start), [p.name for p in parameters])
