"""The model that a study gets when its user writes none.

It has every part that the study calls for, under weak priors. Where they cannot all be calculated
together, the parts are taken in order of importance, and the model says which it lacks.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from hhlib.data import household_columns
from hhlib.data.cells import squash
from hhlib.data.columns import OF_INDEX, find_column
from hhlib.data.reading.onsets import dated_cases
from hhlib.data.study import SINCE, Study
from hhlib.kernels.variation.likelihood import varied_terms
from hhlib.models import onset_cautions, timing_options
from hhlib.models.components.age_bands import BAND, usual_cuts
from hhlib.models.design import BaseModel, Choice
from hhlib.models.engines.choice import likelihood_of
from hhlib.models.formulas import LEVEL_LIMIT, quoted
from hhlib.models.observations import Observations
from hhlib.models.patterns import flag
from hhlib.models.priors import Prior, starting_point, unfold
from hhlib.models.timing_options import FIRST_DIAGNOSED, Timing
from hhlib.support.errors import InputError

#: For an effect that is there to keep others right: 95% of it lies between 1/7 and 7 times.
WEAK_PRIOR = "contrasts(1)"
_FORMULAS = ("susceptibility", "infectivity", "exposure")
#: With more levels than this, a setting's effects are drawn together.
_FEW_LEVELS = 8
_LEAST_SPREAD = 0.15
#: Any household up to this size is quick, however its members differ.
_ALWAYS_SMALL = 8
#: A household with more terms than this takes longer than a few hundred ordinary ones together.
_MOST_TERMS = 12_000
#: With superspreading, more cases than this may need more digits than a float has, at every step.
_MOST_VARIED_CASES = 12
#: The share of people who may go without bands of age while the rest have them.
_MOST_UNBANDED = 0.15
_TOO_LARGE = "some households are too large for it"
#: The ways to fill in what a household's cases lack: at most, and on average.
_MOST_FILLINGS, _USUAL_FILLINGS = 256, 8
#: The sampler of days tunes for a time that grows with the square of this.
_MOST_WITH_DAYS = 60
#: A fall in deviance that one study in twenty reaches where cases are alike.
_SIGN_OF_SUPERSPREADING = 2.71


class Part(NamedTuple):
    """Something that the default model may have: terms for its formulas, or other keywords."""

    words: str
    keywords: Mapping[str, Any]
    priors: Mapping[str, str] = {}


def usual_covariates(study: Study) -> list[str]:
    """Age and vaccination, wherever the study has people at risk on both sides."""
    at_risk = study.people[~flag(study.people, "index_case")]
    return [c for c in ("adult", "vaccinated") if c in at_risk and at_risk[c].nunique() > 1]


def usual_strata(study: Study) -> str | None:
    people = study.people
    if "epidemic" in people and 1 < people["epidemic"].nunique() <= LEVEL_LIMIT:
        return "epidemic"
    return None


def completed(study: Study, model: Any, given: Mapping[str, Any], including: str = "") -> Any:
    """The model with each part that the study calls for, but for the keywords that were `given`."""
    parts = []
    for part in _parts(study, model, given):
        keywords = {name: value for name, value in part.keywords.items() if name not in given}
        if keywords or "timing" in part.keywords:
            parts.append(part._replace(keywords=keywords or part.keywords))
    left_out = list(_too_many_levels(study))
    model = model.chosen(Choice((), ()))
    whole = model
    for part in parts:
        whole = _with(whole, part)
    if _obstacle(study, whole, model):
        # A mistake in what the user gave is theirs to see, and no reason to be coarser.
        model.design(study)
        whole = _with_each(study, model, parts, left_out)
    if "infectivity" not in given:
        whole = _with_each(study, whole, _groups_of_timing(study, whole), left_out)
    whole = _with_each(study, whole, _compared(study, whole, including), left_out)
    if whole.timing and "superspreading" not in given and _cases_differ(study, whole):
        varied = whole.replace(superspreading=True)
        if reason := _obstacle(study, varied, whole):
            left_out.append(f"The model has no superspreading, because {reason}.")
        else:
            whole = varied
    before = model.settings()
    added = [name for name, value in whole.settings().items() if value != before[name]]
    return whole.chosen(Choice(tuple(c for c in added if c not in given), tuple(left_out)))


def coarser(study: Study, model: Any, reason: str) -> Any:
    """Without the dates and superspreading that hhlib added, for a call that cannot take them."""
    if not model.choice:
        return model
    lost = []
    if "superspreading" in model.choice.added:
        model = model.replace(superspreading=False)
        lost.append("superspreading")
    if "timing" in model.choice.added:
        model = model.with_timing(study, None)
        lost.append("dates")
    said = tuple(f"The model has no {words}, because {reason}." for words in lost)
    return model.chosen(model.choice._replace(left_out=model.choice.left_out + said))


def _with_each(study: Study, model: Any, parts: Iterable[Part], left_out: list[str]) -> Any:
    """With each part in turn that can be calculated. `left_out` gains why any cannot."""
    for part in parts:
        reason = _obstacle(study, _with(model, part), model)
        if not reason:
            model = _with(model, part)
        elif reason == _TOO_LARGE and (banded := _banded_in_most(study, model, part)):
            model = banded
            left_out.append(
                f"The model has no {part.words} in its largest households, because they have too "
                "many cases."
            )
        else:
            left_out.append(f"The model has no {part.words}, because {reason}.")
    return model


def _banded_in_most(study: Study, model: Any, part: Part) -> Any:
    """With bands of age in all but the largest households, if those hold few of the people.

    One such household would otherwise leave the whole study unadjusted for age.
    """
    if "age_bands" not in part.keywords:
        return None
    sizes = study.people["size"]
    for size in sorted(sizes[sizes > _ALWAYS_SMALL].unique(), reverse=True):
        if (sizes >= size).mean() > _MOST_UNBANDED:
            break
        bands = {"ages": part.keywords["age_bands"], "up_to_size": int(size) - 1}
        banded = _with(model, part._replace(keywords={"age_bands": bands}))
        if not _obstacle(study, banded, model):
            return banded
    return None


def _with(model: Any, part: Part) -> Any:
    changes = dict(part.keywords)
    for role in set(_FORMULAS) & changes.keys():
        changes[role] = " + ".join(filter(None, [getattr(model, role), changes[role]]))
    priors = dict(model.priors)
    for key, prior in part.priors.items():
        role = key.partition("[")[0]
        if role in changes and not {key, role, "effects"} & model.priors.keys():
            priors[key] = prior
    return model.replace(**changes, priors=priors)


# What a study calls for.


def _parts(study: Study, model: BaseModel, given: Mapping[str, Any]) -> Iterator[Part]:
    """In order of importance."""
    people = study.people
    largest = (~flag(people, "immune")).astype(int)
    largest = pd.Series(largest).groupby(people["household"].to_numpy()).sum().max()
    closed = Prior.parse(model.priors.get("community", "flat")) == Prior("fixed", (0,))
    dates = list(_dates(study, model, given))
    switches = any(column.startswith(SINCE) for column in people.columns)
    dates_are_needed = study.timed and (switches or onset_cautions.enrolled_late(study))
    if dates_are_needed or given.get("timing"):
        yield from dates
    if largest > 1 and _varies(study, "vaccinated"):
        yield _effect("effect of the vaccine on infectiousness", "infectivity", "vaccinated")
    if largest > 1 and not (study.through_cases or closed) and "adult" in usual_covariates(study):
        yield _effect("difference between ages in exposure outside", "exposure", "adult")
    yield from _randomised_members(study)
    yield from _settings(study, model, closed, largest > 1)
    yield from _ages(study)
    if largest > 1 and _varies(study, "adult"):
        yield _effect("difference between ages in infectiousness", "infectivity", "adult")
    by_size = {"size", "size_class"} & set(model.household_by)
    if people["size"][people["size"] > 1].nunique() > 1 and not by_size:
        yield Part("exponent of household size", {"size_exponent": True})
    if not (dates_are_needed or given.get("timing")):
        yield from dates
    # With one contact to a case, only the mean risk shows.
    if largest > 2 and not (dates or model.timing):
        yield Part("superspreading", {"superspreading": True})


def _varies(study: Study, column: str) -> bool:
    usable = column in study.people and column not in study.doubts
    return usable and study.people[column].nunique() > 1


def _effect(words: str, role: str, column: str) -> Part:
    return Part(words, {role: column}, {f"{role}[{column}]": WEAK_PRIOR})


def _randomised_members(study: Study) -> Iterator[Part]:
    """A trial that gave housemates different arms."""
    column = study.randomised
    if column in ("", "vaccinated") or household_columns.describes_households(study.people, column):
        return
    if "vaccinated" in usual_covariates(study) and _alike(study.people, column, "vaccinated"):
        return
    term = _factor(study.people, column)
    roles = {"susceptibility": term, "infectivity": term}
    yield Part(f"effect of {column!r}", roles, {f"infectivity[{column}]": WEAK_PRIOR})


def _ages(study: Study) -> Iterator[Part]:
    if cuts := usual_cuts(study):
        yield Part("bands of age", {"age_bands": cuts})
    if study.has("age") or "adult" in usual_covariates(study):
        return
    for column in study.people.columns:
        grouped = squash(column) in ("agegroup", "ageband", "ageclass", "agecat", "ageoriginal")
        if grouped and _varies(study, column) and study.people[column].nunique() <= 12:
            yield Part("groups of age", {"susceptibility": _factor(study.people, column)})
            return


def _dates(study: Study, model: BaseModel, given: Mapping[str, Any]) -> Iterator[Part]:
    if not study.timed or ("timing" in given and not model.timing):
        return
    if not (model.timing or dated_cases(study)):
        return
    settings = (model.timing or Timing()).settings()
    if not model.timing:
        yield Part("dates", {"timing": Timing()})
    if not (study.through_cases or settings.get("community")):
        if dated_cases(study) >= onset_cautions.FEW:
            yield Part("wave outside", {"timing": settings | {"community": timing_options.SPLINE}})
        return
    rule_is_open = settings.get("incubation") and not settings.get("enrolment")
    if rule_is_open and study.has("index_case") and onset_cautions.often_before_the_index(study):
        words = "allowance for index cases who were not the first with symptoms"
        yield Part(words, {"timing": settings | {"enrolment": FIRST_DIAGNOSED}})


def _groups_of_timing(study: Study, model: BaseModel) -> Iterator[Part]:
    """Groups that differ in transmission, and are not allowed to, would seem to in timing."""
    if not (model.timing and model.timing.by):
        return
    design = model.design(study)
    assert design.timing is not None and design.timing.groups.column is not None
    column = design.timing.groups.column
    if not design.timing.transmission_differs(design, column):
        words = f"difference in infectiousness by {column.replace('_', ' ')}"
        yield Part(words, {"infectivity": _factor(design.study.people, column)})


def _compared(study: Study, model: BaseModel, name: str) -> Iterator[Part]:
    """A column whose levels are to be compared, unless the model can already tell them apart."""
    if not name:
        return
    people = study.with_traits(name).people
    column = find_column(people, name, "including")
    design = model.design(study)
    modelled = set(design.columns(design.study.people))
    own = column.removeprefix(OF_INDEX)
    if (
        column in modelled
        or column in ("size", "size_class")
        or (own == "age" and BAND in modelled)
    ):
        return
    if own != column and own in design.source_columns:
        return
    if "vaccinated" in modelled and _alike(people, column, "vaccinated"):
        return
    is_group = column == study.randomised or column in household_columns.setting_columns(study)
    term = _factor(people, column) if is_group else quoted(column)
    yield Part(f"effect of {column!r}", {"susceptibility": term})


def _factor(people: pd.DataFrame, column: str) -> str:
    """A term that takes even numbers for the names of groups."""
    values = people[column]
    if pd.api.types.is_numeric_dtype(values) and not values.dropna().isin([0, 1]).all():
        return f"C({quoted(column)})"
    return quoted(column)


def _usable_settings(study: Study) -> list[str]:
    """Those that tell households apart in a way that vaccination and the earlier ones do not."""
    columns = household_columns.setting_columns(study)
    people = household_columns.filled_from_housemates(study.people, columns)
    taken = ["vaccinated"] if "vaccinated" in usual_covariates(study) else []
    found: list[str] = []
    for column in columns:
        if not 1 < people[column].nunique() <= study.households / 2:
            continue
        if household_columns.setting_follows_infection(study, column):
            continue
        if any(_alike(people, column, other) for other in taken + found):
            continue
        found.append(column)
    return found


def _alike(people: pd.DataFrame, column: str, other: str) -> bool:
    """Whether the other column always says what this one is."""
    pairs = people[[column, other]].dropna().drop_duplicates()
    return len(pairs) > 1 and not pairs[other].duplicated().any()


def _stratified(people: pd.DataFrame, column: str, strata: Iterable[str]) -> bool:
    """Whether the strata hold a column's effect, as epidemics hold that of their subtype."""
    return any(
        other == column or (other in people and _alike(people, column, other)) for other in strata
    )


def _settings(study: Study, model: BaseModel, closed: bool, pairs: bool) -> Iterator[Part]:
    people = study.people
    for column in _usable_settings(study):
        levels = people[column].nunique()
        term = _factor(people, column)
        words = f"effect of {column!r}"
        outside = not (closed or _stratified(people, column, model.community_by))
        at_home = pairs and not _stratified(people, column, model.household_by)
        if levels > LEVEL_LIMIT:
            spread = _spread(study, column, outside=True)
            if outside and not study.through_cases and spread > 2 * _LEAST_SPREAD:
                yield Part(f"shared exposure for {column!r}", {"shared_exposure": spread})
            continue
        if levels > _FEW_LEVELS:
            # On infectivity, a household's column acts at home alone.
            roles = {"infectivity": at_home, "exposure": outside and not study.through_cases}
            spreads = {role: _spread(study, column, role == "exposure") for role in roles}
            priors = {role: f"contrasts({np.sqrt(2) * spreads[role]:.2g})" for role in roles}
        else:
            roles = {"susceptibility": at_home, "exposure": outside}
            priors = dict.fromkeys(roles, WEAK_PRIOR)
            if column in household_columns.setting_columns(study, ["arm"]):
                del priors["susceptibility"]
        keywords = {role: term for role, wanted in roles.items() if wanted}
        yield Part(words, keywords, {f"{role}[{column}]": text for role, text in priors.items()})


def _too_many_levels(study: Study) -> Iterator[str]:
    for column in _usable_settings(study):
        if study.people[column].nunique() > LEVEL_LIMIT:
            yield (
                f"The model has no effect for each value of {column!r}, because there are over "
                f"{LEVEL_LIMIT}."
            )


def _spread(study: Study, column: str, outside: bool) -> float:
    """The sd between a setting's levels of the log hazard, by DerSimonian and Laird's moments.

    Outside, it is judged by whether a household has any case; at home, by whether its first case
    has another.
    """
    homes = household_columns.struck_households(study, column).dropna()
    if not (outside or study.has("index_case")):
        homes = homes[(homes["cases"] > 0) & (homes["at_risk"] > 1)]
        homes = homes.assign(cases=homes["cases"] - 1, at_risk=homes["at_risk"] - 1)
    struck = (homes["cases"] > 0).to_numpy()
    if struck.all() or not struck.any():
        return _LEAST_SPREAD
    hazard = -np.log1p(-struck.mean()) * homes["at_risk"] / homes["at_risk"].mean()
    chance = -np.expm1(-hazard)
    chance *= struck.mean() / chance.mean()
    parts = {
        "excess": struck - chance,
        "variance": (chance * (1 - chance)).clip(lower=1e-3),
        "slope": hazard * np.exp(-hazard),
    }
    levels = pd.DataFrame(parts).groupby(homes["level"], observed=True).sum()
    heterogeneity = (levels["excess"] ** 2 / levels["variance"]).sum() - (len(levels) - 1)
    between = heterogeneity / (levels["slope"] ** 2 / levels["variance"]).sum()
    return round(float(np.sqrt(np.clip(between, _LEAST_SPREAD**2, 2))), 2)


def _cases_differ(study: Study, model: Any) -> bool:
    """Whether final sizes show signs of superspreading. With dates it is too slow to add idly."""
    alike = model.with_timing(study, None)
    varied = alike.replace(superspreading=True)
    if study.people["size"].max() < 3 or _obstacle(study, varied, alike):
        return False
    gain = 2 * (_log_likelihood_at_mode(study, varied) - _log_likelihood_at_mode(study, alike))
    return gain > _SIGN_OF_SUPERSPREADING


def _log_likelihood_at_mode(study: Study, model: BaseModel) -> float:
    likelihood = likelihood_of(study, model)
    priors = likelihood.design.priors()

    def downhill(free: np.ndarray) -> tuple[float, np.ndarray]:
        theta, log_prior, (moved, speed, pull) = unfold(priors, free)
        log, slopes = likelihood.gradient(theta)
        return -log - log_prior, -slopes[moved.astype(int)] * speed - pull

    start = starting_point(likelihood.design.parameters)
    with np.errstate(all="ignore"):
        mode = scipy.optimize.minimize(downhill, start, jac=True, method="L-BFGS-B").x
        return likelihood.gradient(unfold(priors, mode)[0])[0]


# What can be calculated.


def _obstacle(study: Study, model: BaseModel, plainer: BaseModel) -> str:
    """Why a model cannot stand in for a plainer one; empty if it can."""
    try:
        design = model.design(study)
        if _too_many_gaps(study, design.source_columns):
            return "too many members of some households lack their age or vaccination"
        if model.timing:
            likelihood = likelihood_of(study, model)
            if not likelihood.exact and len(design.labels) > _MOST_WITH_DAYS:
                return "it would have too many parameters for the sampler of days"
        elif _hardest_household(study, model) > max(
            _hardest_household(study, plainer), _MOST_TERMS
        ):
            return _TOO_LARGE
    except InputError as error:
        if "too large" in str(error):
            return _TOO_LARGE
        return "it cannot be combined with the rest of this study and model"
    return ""


def _too_many_gaps(study: Study, source_columns: list[str]) -> bool:
    """What a case's infectivity depends on is enumerated where it is missing."""
    people = study.people
    columns = [column for column in ("adult", "vaccinated") if column in source_columns]
    gaps = people[columns].isna().sum(axis=1).groupby(people["household"]).sum()
    fillings = 2.0 ** gaps.clip(upper=60)
    too_usual = len(columns) > 1 and fillings.mean() > _USUAL_FILLINGS
    return bool(fillings.max() > _MOST_FILLINGS or too_usual)


def _hardest_household(study: Study, model: BaseModel) -> float:
    """The terms in the likelihood of the hardest of the large households."""
    if study.people["size"].max() <= _ALWAYS_SMALL:
        return 0
    observations = Observations(study, model)
    hardest = 0.0
    for pattern in observations.grouped.patterns:
        if len(pattern.statuses) <= _ALWAYS_SMALL:
            continue
        for _, evidence in observations.evidence(pattern, pattern.statuses):
            terms: float = evidence.terms
            if model.superspreading:
                cases = sum(len(weights) - 1 for weights in evidence.at_risk)
                terms = varied_terms(evidence) if cases <= _MOST_VARIED_CASES else np.inf
            hardest = max(hardest, terms)
    return hardest
