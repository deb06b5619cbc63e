"""The regression that papers report: crude and adjusted ratios, with errors clustered by household.

It is a generalised estimating equation with an independence working correlation. Its estimates are
then those of a generalised linear model, which needs only the distinct rows. Each link here is
canonical, so a person's score is x(y − μ), and the covariance is the sandwich

    A⁻¹ (Σ s s') A⁻¹,  with A = Σ V(μ) x x' over people, and s each household's summed score.
"""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.special import ndtri, stdtrit

from hhlib.data.columns import (
    OF_INDEX,
    Columns,
    Labels,
    column_list,
    find_column,
    level_name,
    ordered_levels,
    own_label,
)
from hhlib.data.conditions import as_held
from hhlib.data.household_columns import (
    at_risk,
    filled_from_housemates,
    setting_columns,
    setting_follows_infection,
)
from hhlib.data.study import AMBIGUOUS, SINCE, Study
from hhlib.inference.result import Fit
from hhlib.support import wording
from hhlib.support.cautions import Caution
from hhlib.support.errors import InputError, NotApplicable, suggest
from hhlib.support.frames import KIND, About, pick
from hhlib.vaccination.contrasts import DIFFERENCE, RATIO, RISK, trial_statistics
from hhlib.vaccination.strategy import randomised

ODDS_RATIO = "odds ratio"
MEASURES = (RATIO, ODDS_RATIO, DIFFERENCE)
#: Why a row has no figure, in the columns `crude_lacks` and `adjusted_lacks`.
NO_CASES = "no cases"
ALL_CASES = "all infected"
FEW_HOUSEHOLDS = "too few households"
COLLINEAR = "collinear"
NO_REFERENCE = "no reference"
SUPPRESSED = "suppressed"
UNDATED_DOSES = "doses not dated"
#: A level that is found in fewer households than this has no usable clustered error.
LEAST_HOUSEHOLDS = 5
#: With fewer households than this the plain sandwich is too small, and is corrected.
_MANY_HOUSEHOLDS = 50
#: With fewer households that have a case, a level's interval is only rough.
_FEW_STRUCK = 5
_FEW_VALUES = 6
_MOST_LEVELS = 30
_AGE_BANDS = {"<5": -np.inf, "5-17": 5, "18-39": 18, "40-64": 40, "65+": 65}
_HEADINGS = {"adult": "age group", "vaccinated": "vaccination", "age": "age in years"}
_HEADINGS |= {"size": "household size", "size_class": "household size"}
_NO_AND_YES = {
    "adult": {"no": "children", "yes": "adults"},
    "index_adult": {"no": "child", "yes": "adult"},
    "vaccinated": {"no": "unvaccinated", "yes": "vaccinated"},
    "index_vaccinated": {"no": "unvaccinated", "yes": "vaccinated"},
}


class People(NamedTuple):
    """Those at risk: each one's household, as a number, and whether they were infected."""

    home: np.ndarray
    infected: np.ndarray


@dataclass
class Factor:
    column: str
    levels: list
    #: Each person's place among the levels; −1 if it is unknown.
    codes: np.ndarray
    #: How a measurement was divided, in words.
    banding: str = ""
    reference: int = 0


def factor_label(column: str, labels: Labels = None) -> str:
    """A factor's heading."""
    if label := own_label(labels, column):
        return label
    if column.startswith(OF_INDEX):
        own = column.removeprefix(OF_INDEX)
        label = own_label(labels, own)
        return f"Index case: {label}" if label else f"Index case's {_plain_name(own)}"
    return wording.capital(_plain_name(column))


def _plain_name(column: str) -> str:
    return _HEADINGS.get(column, column.replace("_", " "))


def level_label(column: str, level: Any, labels: Labels) -> str:
    name = level_name(level)
    return own_label(labels, column, level) or _NO_AND_YES.get(column, {}).get(name, name)


# From columns to factors.


def _at_the_start(study: Study) -> tuple[Study, list[str]]:
    """With each dated covariate as it was on day 0; and the columns in which that changed anyone.

    Only those who escape infection for a while can have a later dose, so it would seem to protect.
    """
    people = study.people
    changes = {}
    for column in people:
        if SINCE + column in people and (later := people[SINCE + column] > 0).any():
            changes[column] = people[column].astype("boolean").mask(later, False)
    return replace(study, people=people.assign(**changes)) if changes else study, list(changes)


def _usual_factors(study: Study) -> list[str]:
    arms = [study.randomised] if study.randomised else setting_columns(study, ["arm"])[:1]
    # In a trial of a vaccine, adjusting for vaccination would hide the arm's effect.
    own = ["adult"] if arms and randomised(study) else ["adult", "vaccinated"]
    own = [column for column in own if column in study.people]
    traits = [OF_INDEX + column for column in own if study.has("index_case")]
    return list(dict.fromkeys([*arms, *own, *traits]))


def _in_bands(column: str, values: pd.Series) -> tuple[pd.Series, str]:
    """A measurement as ordered groups, and how they were made."""
    values = values.astype(float)
    if column.removeprefix(OF_INDEX) == "age":
        starts, how = _AGE_BANDS, "is in bands"
    elif column == "size":
        starts, how = {**{str(n): n for n in range(1, 6)}, "6+": 6}, "is grouped from 6 up"
    else:
        quartiles = values.quantile([0.25, 0.5, 0.75], interpolation="higher")
        cuts = sorted({cut for cut in quartiles if cut > values.min()})
        cuts = cuts or [values[values > values.min()].min()]
        ends = [f"{cut:.6g}" for cut in cuts]
        between = [f"{low} to <{high}" for low, high in pairwise(ends)]
        names = [f"<{ends[0]}", *between, f"≥{ends[-1]}"]
        starts, how = dict(zip(names, [-np.inf, *cuts], strict=True)), "is cut at its quartiles"
    return pd.cut(values, [*starts.values(), np.inf], right=False, labels=list(starts)), how


def _factor(study: Study, column: str, values: pd.Series, is_setting: bool) -> Factor:
    if column in ("infected", "household"):
        raise InputError(f"{column!r} cannot be a risk factor. Leave it out.")
    if doubt := study.doubts.get(column) or study.doubts.get(column.removeprefix(OF_INDEX)):
        raise InputError(doubt)
    banding = ""
    if pd.api.types.is_numeric_dtype(values) and not is_setting and values.nunique() > _FEW_VALUES:
        values, banding = _in_bands(column, values)
    counts = values.value_counts()
    counts = counts[counts > 0]
    if len(counts) > _MOST_LEVELS:
        raise InputError(f"{column!r} has over {_MOST_LEVELS} values. Group them first.")
    levels = counts.index.sort_values().tolist() if banding else ordered_levels(values)
    people_with = counts.to_dict()
    levels = [level for level in levels if not study.is_too_few(people_with[level])]
    codes = pd.Index(levels, dtype=object).get_indexer(values.astype(object))
    return Factor(column, levels, codes, banding)


def _counts(factor: Factor, people: People, among: np.ndarray) -> pd.DataFrame:
    """For each level: its people and cases, its households, and those of them with a case."""
    known = among & (factor.codes >= 0)
    codes, home, ill = factor.codes[known], people.home[known], people.infected[known] > 0
    count = len(factor.levels)
    pairs = home * count + codes
    return pd.DataFrame(
        {
            "infected": np.bincount(codes[ill], minlength=count),
            "people": np.bincount(codes, minlength=count),
            "households": np.bincount(pd.unique(pairs) % count, minlength=count),
            "struck": np.bincount(pd.unique(pairs[ill]) % count, minlength=count),
        }
    )


def _obstacles(study: Study, counts: pd.DataFrame) -> np.ndarray:
    """For each level, why it can have no figure; or else an empty text."""
    escaped = counts["people"] - counts["infected"]
    reasons = {
        SUPPRESSED: study.is_small(counts["infected"]) | study.is_small(escaped),
        NO_CASES: counts["infected"] == 0,
        ALL_CASES: escaped == 0,
        FEW_HOUSEHOLDS: counts["households"] < LEAST_HOUSEHOLDS,
    }
    return np.select(list(reasons.values()), list(reasons), "").astype(object)


def _reference(factor: Factor, obstacles: np.ndarray, values: pd.Series, wanted: Any) -> int:
    """The user's choice, or else the first level with which others can be compared."""
    usable = np.flatnonzero(obstacles == "")
    if wanted is None:
        return int(usable[0]) if len(usable) > 1 else 0
    names = [level_name(level) for level in factor.levels]
    if not factor.banding and level_name(wanted) not in names:
        wanted = as_held(values, wanted, "reference")
    places = [n for n, level in enumerate(factor.levels) if wanted in (level, names[n])]
    if not places:
        raise InputError(
            f"The reference for {factor.column!r} cannot be {wanted!r}. {suggest(wanted, names)}"
        )
    if obstacles[places[0]] and len(usable) > 1:
        raise InputError(
            f"Nothing can be compared with {names[places[0]]!r} in {factor.column!r} "
            f"({obstacles[places[0]]}). Choose another reference, such as {names[usable[0]]!r}."
        )
    return places[0]


def _references(reference: Any, people: pd.DataFrame, columns: list[str]) -> dict[str, Any]:
    if reference is None:
        return {}
    if not isinstance(reference, Mapping):
        if len(columns) == 1:
            return {columns[0]: reference}
        raise InputError('reference must name the factor, as in {"arm": "control"}.')
    wanted = {find_column(people, name, "reference"): level for name, level in reference.items()}
    for column in wanted:
        if column not in columns:
            raise InputError(
                f"reference names {column!r}, which is not a factor. {suggest(column, columns)}"
            )
    return wanted


# The regression.


def _glm(design: np.ndarray, rate: np.ndarray, size: np.ndarray, measure: str) -> Any:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    family = {RATIO: families.Poisson, ODDS_RATIO: families.Binomial, DIFFERENCE: families.Gaussian}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # One factor fits its distinct rows perfectly, which statsmodels takes for separation.
        warnings.simplefilter("ignore")
        model = GLM(rate, design, family[measure](), var_weights=size)
        return model.fit(scale=1.0, tol=1e-10, maxiter=60)


def _regress(
    factors: list[Factor], people: People, among: np.ndarray, measure: str
) -> list[np.ndarray]:
    """For each factor, [level, (estimate, lower, upper)]. NaN where the data do not identify it."""
    row = np.zeros(among.sum(), dtype=np.int64)
    for factor in factors:
        row = pd.factorize(row * len(factor.levels) + factor.codes[among])[0]
    example = np.zeros(row.max() + 1, dtype=np.int64)
    example[row] = np.flatnonzero(among)
    infected, home = people.infected[among], pd.factorize(people.home[among])[0]
    size = np.bincount(row).astype(float)
    rate = np.bincount(row, infected) / size

    # A column for every level. Each comparison is a level's column less its reference's.
    units = [np.eye(len(factor.levels)) for factor in factors]
    pairs = list(zip(units, factors, strict=True))
    indicators = np.hstack([unit[factor.codes[example]] for unit, factor in pairs])
    comparisons = linalg.block_diag(*(unit - unit[factor.reference] for unit, factor in pairs))

    # Rows whose fitted risk runs off to 0, or to 1 for odds, say nothing about the others.
    kept = np.ones(len(size), dtype=bool)
    while True:
        basis = linalg.orth(indicators[kept].T @ indicators[kept], rcond=1e-10)
        design = indicators @ basis
        fitted = _glm(design[kept], rate[kept], size[kept], measure)
        variance = fitted.family.variance(fitted.mu)
        separated = variance * size[kept] < 1e-7
        if not separated.any() or separated.all():
            break
        kept[np.flatnonzero(kept)[separated]] = False
    contrasts = comparisons @ basis
    identified = np.abs(contrasts @ basis.T - comparisons).max(axis=1) < 1e-6

    mean, weight = rate.copy(), np.zeros(len(size))
    mean[kept], weight[kept] = fitted.mu, variance
    information = design.T @ (design * (weight * size)[:, None])
    scores = sparse.csr_array((infected - mean[row], (home, row))) @ design
    households, parameters = scores.shape
    if households >= _MANY_HOUSEHOLDS:
        influence = scores @ np.linalg.pinv(information)
        quantile = ndtri(0.975)
    else:
        # Mancl and DeRouen's correction leaves each household out of its own information.
        weights = sparse.csr_array((weight[row], (home, row))).toarray()
        own = np.einsum("hr,ri,rj->hij", weights, design, design)
        influence = np.einsum("hij,hj->hi", np.linalg.pinv(information - own, 1e-10), scores)
        quantile = stdtrit(households - parameters, 0.975)
    error = np.sqrt(((influence @ contrasts.T) ** 2).sum(axis=0))

    figures = (contrasts @ fitted.params)[:, None] + np.outer(quantile * error, [0, -1, 1])
    figures[~identified | separated.all() | (error < 1e-9)] = np.nan
    if measure != DIFFERENCE:
        figures = np.exp(figures)
    return np.split(figures, np.cumsum([len(unit) for unit in units])[:-1])


def _ends(name: str) -> list[str]:
    return [name, f"{name}_lower", f"{name}_upper"]


def _estimates(
    study: Study, factors: list[Factor], people: People, measure: str, name: str
) -> pd.DataFrame:
    """One regression on its complete cases: a row for each level, with why any has no figure."""
    complete = np.all([factor.codes >= 0 for factor in factors], axis=0)
    if 0 < people.infected[complete].sum() < complete.sum():
        estimates = _regress(factors, people, complete, measure)
    else:
        estimates = [np.full((len(factor.levels), 3), np.nan) for factor in factors]
    undated = {each.subject for each in study.cautions if each.kind == "doses during follow-up"}
    parts = []
    for factor, figures in zip(factors, estimates, strict=True):
        counts = _counts(factor, people, complete)
        lacks = _obstacles(study, counts)
        if factor.column in undated:
            lacks[lacks == ""] = UNDATED_DOSES
        if lacks[factor.reference]:
            lacks[lacks == ""] = NO_REFERENCE
        is_compared = np.arange(len(lacks)) != factor.reference
        lacks[(lacks == "") & is_compared & np.isnan(figures).any(axis=1)] = COLLINEAR
        if complete.any() and len(pd.unique(people.home[complete])) <= _parameters(factors):
            lacks[lacks == COLLINEAR] = FEW_HOUSEHOLDS
        figures[lacks != ""] = np.nan
        part = pd.DataFrame(figures, columns=_ends(name))
        parts.append(part.assign(**{f"{name}_lacks": lacks.astype(str)}))
    return pd.concat(parts, ignore_index=True)


def _parameters(factors: list[Factor]) -> int:
    return 1 + sum(len(factor.levels) - 1 for factor in factors)


def _from_the_model(fit: Fit, factor: Factor, measure: str) -> np.ndarray:
    """`fit.contrast` as [level, (median, lower, upper)]; NaN where the model lacks the factor."""
    figures = np.full((len(factor.levels), 3), np.nan)
    if factor.banding:
        return figures
    try:
        draws = fit.contrast(factor.column, values=factor.levels, each_draw=True)
    except InputError:
        return figures
    risks = pick(draws, measure=RISK)["value"].to_numpy().reshape(len(factor.levels), -1)
    if measure == DIFFERENCE:
        compared = risks - risks[factor.reference]
    else:
        scaled = risks / (1 - risks) if measure == ODDS_RATIO else risks
        compared = scaled / scaled[factor.reference]
    figures = np.quantile(compared, [0.5, 0.025, 0.975], axis=1).T
    figures[factor.reference] = np.nan
    return figures


def _rows(
    study: Study, factor: Factor, people: People, measure: str, fit: Fit | None, labels: Labels
) -> pd.DataFrame:
    """One factor's rows, with all but the adjusted figures."""
    counts = _counts(factor, people, np.ones(len(people.home), dtype=bool))
    crude = _estimates(study, [factor], people, measure, "crude")
    hidden = (crude["crude_lacks"] == SUPPRESSED).to_numpy()
    rows = pd.DataFrame(
        {
            "factor": factor.column,
            "level": [level_name(level) for level in factor.levels],
            "infected": counts["infected"].astype("Int64").mask(hidden)
            if hidden.any()
            else counts["infected"],
            "people": counts["people"],
            "rate": (counts["infected"] / counts["people"]).mask(hidden),
        }
    ).join(crude)
    if fit is not None:
        rows[_ends("model")] = _from_the_model(fit, factor, measure)
    rows["reference"] = level_name(factor.levels[factor.reference])
    rows["factor_label"] = factor_label(factor.column, labels)
    rows["level_label"] = [level_label(factor.column, each, labels) for each in factor.levels]
    rows["reference_label"] = rows["level_label"][factor.reference]
    rows["reference_rate"] = rows["rate"][factor.reference]
    rows["randomised"] = factor.column == study.randomised
    rows["rough"] = (counts["struck"] < _FEW_STRUCK) & (crude["crude_lacks"] == "")
    if factor.column == study.randomised:
        for each in (RATIO, DIFFERENCE):
            name = wording.slug(each)
            rows[_ends(name)] = _estimates(study, [factor], people, each, name)[_ends(name)]
        testable = not hidden.any() and counts["households"].min() >= LEAST_HOUSEHOLDS
        if testable and 0 < counts["infected"].sum() < counts["people"].sum():
            rows["p_value"], rows["icc"] = trial_statistics(study, factor.column)
    return rows


def _study_and_fit(study_or_fit: Any, fit: Any) -> tuple[Study, Fit | None]:
    if fit is not None and not isinstance(fit, Fit):
        raise InputError(f"fit must be a Fit, from hhlib.fit, not this {type(fit).__name__}.")
    if isinstance(study_or_fit, Fit):
        study, fit = study_or_fit.study, fit or study_or_fit
    elif isinstance(study_or_fit, Study):
        study = study_or_fit
    else:
        raise InputError(
            f"risk_factors takes a Study or a Fit, not this {type(study_or_fit).__name__}. Read "
            "your table with hhlib.read_study first."
        )
    if fit is not None and not fit.study.people["infected"].equals(study.people["infected"]):
        raise InputError("The fit is of another study. Give the fit alone, or fit this study.")
    for caution in study.cautions:
        if caution.kind in AMBIGUOUS:
            raise NotApplicable.because(caution)
    if study.enrolled_by_case and not study.has("index_case"):
        raise NotApplicable(
            "Households were enrolled through a case who is not marked, so a regression would "
            "count that case among the contacts and its ratios would be wrong. Mark the index "
            "cases with read_study(index=...), or use fit.contrast, which allows for the enrolment."
        )
    return study, fit


def _factors(study: Study, factors: Columns, reference: Any) -> tuple[list[Factor], People]:
    names = _usual_factors(study) if factors is None else column_list(factors, "factors")
    everyone = study.with_traits(names).people
    if factors is None:
        names = [name for name in names if everyone[name].notna().any()]
    columns = list(dict.fromkeys(find_column(everyone, name, "factors") for name in names))
    settings = setting_columns(study, among=[c for c in columns if c in study.people])
    for column in settings:
        if not study.through_cases and setting_follows_infection(study, column):
            raise NotApplicable(
                f"Only households with a case have a value of {column!r}, so it cannot be a risk "
                "factor. Leave it out."
            )
    counted = at_risk(study)
    if not counted.any():
        raise NotApplicable("Nobody at risk has a known status, so there is nothing to compare.")
    values = filled_from_housemates(everyone, settings).loc[counted, columns]
    home = pd.factorize(everyone["household"])[0][counted]
    people = People(home, everyone["infected"][counted].to_numpy(dtype=float))
    wanted = _references(reference, everyone, columns)
    found = []
    for column in columns:
        factor = _factor(study, column, values[column], column in settings)
        if len(factor.levels) > 1:
            obstacles = _obstacles(study, _counts(factor, people, np.ones(len(home), dtype=bool)))
            factor.reference = _reference(factor, obstacles, values[column], wanted.get(column))
            found.append(factor)
        elif factors is not None:
            enough = " that enough people share" if study.least_group else ""
            raise NotApplicable(
                f"Among those at risk, {column!r} has no two values{enough}, so nothing can be "
                "compared. Leave it out."
            )
    if not found:
        raise NotApplicable(
            "There is no factor to compare: none of an arm, age group and vaccination varies. "
            'Name some columns, as in risk_factors(study, ["sex"]).'
        )
    return found, people


def _notes(study: Study, factors: list[Factor], people: People, labels: Labels) -> list[str]:
    notes = []
    complete = np.all([factor.codes >= 0 for factor in factors], axis=0)
    if left_out := int((~complete).sum()):
        rare = " or too rare to describe" if study.least_group else ""
        which = "The adjusted figures use" if len(factors) > 1 else "The figures use"
        notes.append(
            f"{which} complete cases, leaving out {study.count(left_out)} of {len(complete):,} "
            f"people, for whom a factor is unknown{rare}."
        )
    if len(pd.unique(people.home[complete])) < _MANY_HOUSEHOLDS:
        notes.append(
            f"With fewer than {_MANY_HOUSEHOLDS} households, the intervals use Mancl and "
            "DeRouen's correction and Student's t. They are wide, and can show only a large effect."
        )
    notes += [f"{factor_label(f.column, labels)} {f.banding}." for f in factors if f.banding]
    return notes


def risk_factors(
    study_or_fit: Study | Fit,
    factors: Columns = None,
    *,
    measure: str = RATIO,
    reference: Any = None,
    labels: Labels = None,
    fit: Fit | None = None,
) -> pd.DataFrame:
    """Attack rates by each factor, with crude and adjusted ratios. It needs no fit.

    The regression is among contacts of known status, or everyone in a cohort: Poisson with a log
    link for risk ratios, logistic for odds ratios, and linear for differences. It has an
    independence working correlation, and errors clustered by household. *Crude* has one factor, and
    *adjusted* all of them, on complete cases. With fewer than 50 households, the 95% CIs use
    Mancl and DeRouen's correction and Student's t.

    A level has no figure if none or all of its people were infected, if it is found in fewer than
    five households, or if the other factors determine it.

    Parameters
    ----------
    study_or_fit : Study or Fit
        A study; or a fit, to have the transmission model's contrasts too.
    factors : str or list of str, optional
        Columns, or traits of the index case such as ``"index_vaccinated"``. By default the arm,
        ``adult``, ``vaccinated`` and the index case's, where they vary. Age goes in bands, and any
        other measurement is cut at its quartiles.
    measure : {"risk ratio", "odds ratio", "risk difference"}
        How a level is compared with its reference.
    reference : dict, optional
        The level to compare with, by factor, such as ``{"arm": "control"}``. By default the first
        that has cases.
    labels : dict, optional
        Your names for columns and levels: ``{"arm": "Trial arm", "arm=hands": "Hand hygiene"}``.
    fit : Fit, optional
        A fit of the same study.

    Returns
    -------
    pandas.DataFrame
        A row for each ``factor`` and ``level``: the number ``infected`` of its ``people``, their
        ``rate``, and ``crude`` and ``adjusted``, each with ``_lower`` and ``_upper``. These are
        missing for the ``reference``, and where ``crude_lacks`` or ``adjusted_lacks`` says why.
        With a fit, ``model`` holds ``Fit.contrast``'s figure wherever the model has the factor. A
        randomised factor also has its crude ``risk_ratio`` and ``risk_difference``, the ``p_value``
        of a test across arms, and the intracluster correlation ``icc``.

    Examples
    --------
    >>> risks = hhlib.risk_factors(study, ["adult", "vaccinated"])
    >>> risks[["factor", "level", "infected", "people", "crude", "adjusted"]]
    """
    if not isinstance(measure, str) or measure not in MEASURES:
        raise InputError(f"measure cannot be {measure!r}. {suggest(measure, MEASURES)}")
    given, fit = _study_and_fit(study_or_fit, fit)
    study, dated = _at_the_start(given)
    chosen, people = _factors(study, factors, reference)
    parts = [_rows(study, factor, people, measure, fit, labels) for factor in chosen]
    table = pd.concat(parts, ignore_index=True)
    table = table.join(_estimates(study, chosen, people, measure, "adjusted"))
    # A hidden count could be worked out from its adjusted ratio, too.
    hidden = table["crude_lacks"] == SUPPRESSED
    table.loc[hidden, _ends("adjusted")] = np.nan
    table.loc[hidden, "adjusted_lacks"] = SUPPRESSED

    cautions = [Caution.of(study.veil(caution)) for caution in study.cautions]
    for column, rows in table[table.pop("rough")].groupby("factor", sort=False):
        text = (
            f"{rows['factor_label'].iloc[0]}: the cases for {wording.listed(rows['level_label'])} "
            f"are in fewer than {_FEW_STRUCK} households, so the intervals are rough."
        )
        cautions.append(Caution("few cases", text, str(column)))
    notes = _notes(study, chosen, people, labels)
    used = {factor.column.removeprefix(OF_INDEX) for factor in chosen}
    notes += [f"{factor_label(c, labels)} is as it was on day 0." for c in dated if c in used]
    if fit is not None and table["model"].notna().any():
        cautions += [caution for caution in fit.cautions if caution not in cautions]

    first = ["factor", "level", "infected", "people", "rate", *_ends("crude"), *_ends("adjusted")]
    table = table[[*first, *table.columns.drop(first)]].assign(
        measure=measure,
        among="contacts" if study.has("index_case") else "people",
        factors=len(chosen),
        **{KIND: "risk factors"},
    )
    about = About(cautions, [*notes, *filter(None, [study.suppression])], study.least_count)
    return about.attach(study.label(table))
