"""Fits a model to a study."""

import os
import time
import warnings
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from hhlib import __version__
from hhlib.data.household_columns import setting_columns
from hhlib.data.study import AMBIGUOUS, Study
from hhlib.inference import day_sampler, diagnostics, nuts, storage
from hhlib.inference.diagnostics import REFIT_R_HAT
from hhlib.inference.posterior import Posterior
from hhlib.inference.result import Fit, from_parts
from hhlib.models import default
from hhlib.models.component import DIGRAPH
from hhlib.models.covariates import Model
from hhlib.models.design import BaseModel, Design
from hhlib.models.engines.choice import days_to_sample, likelihood_of
from hhlib.models.hazards import HazardMap
from hhlib.support.cautions import Caution
from hhlib.support.compute import usable_cores
from hhlib.support.errors import (
    FitWarning,
    InputError,
    NotApplicable,
    check_number,
    check_whole,
    suggest,
)
from hhlib.support.progress import Progress
from hhlib.support.writing import check_writable

METHODS = ("exact", "digraph")
#: The least that each further try asks of the sampler.
_HARDER: list[dict[str, Any]] = [
    {"draws": 2500, "warmup": 1000, "target_accept": 0.95},
    {"draws": 8000, "warmup": 2000, "target_accept": 0.99},
]


def fit(
    study: Study,
    model: BaseModel | None = None,
    *,
    seed: int = 1,
    draws: int | None = None,
    warmup: int = 400,
    chains: int = 4,
    method: str = "exact",
    target_accept: float = 0.85,
    thin: int = 40,
    cores: int | None = None,
    progress: Progress = True,
    cache: str | os.PathLike[str] | None = None,
    check: bool = True,
) -> Fit:
    """Estimate the risks of infection from outside and at home, and the effects of covariates.

    This draws from the posterior, and warns if the result should not be trusted. Households are
    taken to be independent, nobody is infected twice, and whether a status is missing must not
    depend on the status. Say how households were enrolled when you read the study: a design that is
    ignored biases the answer.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : Model or ContactModel, optional
        By default, ``Model.for_study(study)``. That model is refused where the file could be read
        in two ways, and gives no number for a figure that the study cannot support.
    seed : int
        The same seed gives the same draws, on any number of cores.
    draws : int, optional
        Draws kept in each chain. By default there are 1,000, and if those do not converge the
        sampler tunes for longer and takes up to 8,000.
    warmup : int
        Draws discarded in each chain, while the sampler tunes.
    chains : int
        The number of chains.
    method : {"exact", "digraph"}
        ``"exact"`` runs NUTS on the exact likelihood; or, with dates, samples the unknown days too
        where that is needed or quicker. ``"digraph"`` is the Hong Kong papers' sampler: far slower,
        and an independent check. It cannot take timing, superspreading, enrolment by an unknown
        case, censored siblings, or households of over 61.
    target_accept : float
        From 0.5 to 0.999. NUTS takes smaller steps as this nears 1, which can cure divergences.
    thin : int
        The digraph sampler's sweeps for each draw.
    cores : int, optional
        How many cores to use. By default, all that are available.
    progress : bool or callable
        Whether to show a bar, or a function to call with the steps done and the steps in all.
    cache : str or path, optional
        A file for the fit. It is reused only if data, model, settings and seed all match. It holds
        what ``Fit.save`` writes. One that cannot be written is refused before sampling. If saving
        fails all the same, the fit is returned with a warning.
    check : bool
        Whether to warn now, with ``FitWarning``, of reasons to distrust the fit. They are in
        ``Fit.warnings`` either way.

    Returns
    -------
    Fit
        The posterior draws, with the study and the model.

    Examples
    --------
    >>> fit = hhlib.fit(study, hhlib.Model(susceptibility="adult + vaccinated"), seed=1)
    >>> fit.summary()
    """
    if not isinstance(study, Study):
        raise InputError("fit needs a Study. Make one from your table with hhlib.read_study.")
    if not isinstance(model, BaseModel | None):
        raise InputError("model must be a hhlib.Model, such as Model(susceptibility='adult').")
    if method not in METHODS:
        raise InputError(f"There is no method {method!r}. {suggest(method, METHODS)}")
    model = _usable(study, model or Model.for_study(study), method)
    study = study.with_traits(model.settings())
    sampling = {
        "seed": check_whole(seed, "seed", 0),
        "draws": check_whole(1000 if draws is None else draws, "draws", 10),
        "warmup": check_whole(warmup, "warmup", 10),
        "chains": check_whole(chains, "chains", 1),
    }
    target_accept = check_number(target_accept, "target_accept", 0.5, 0.999)
    cores = usable_cores() if cores is None else check_whole(cores, "cores", 1)
    tuning: dict[str, Any] = (
        {"target_accept": target_accept}
        if method == "exact"
        else {"thin": check_whole(thin, "thin", 1)}
    )
    settings = {**sampling, **tuning, "method": method, "hhlib": __version__}
    if draws is None and method == "exact":
        settings["asked"] = {"warmup": warmup, "target_accept": target_accept}
    if check:
        _warn([caution for caution in study.cautions if not caution.figures])
    result = _reusable(cache, study, model, settings) if cache else None
    if result is None:
        if cache:
            check_writable(cache, fix="Choose another place for the cache.")
        started = time.perf_counter()
        options = {**sampling, **tuning, "cores": cores, "progress": progress}
        result = (_exact if method == "exact" else _digraph)(study, model, options, settings)
        result.seconds = time.perf_counter() - started
        if cache:
            try:
                # The checks are then saved too. If they are interrupted, the draws are not lost.
                _ = result.warnings
            finally:
                _save_or_warn(result, cache)
    if check:
        _warn([each for each in result.warnings if each.figures or each not in study.cautions])
    return result


def check_unambiguous(study: Study, model: BaseModel) -> None:
    """The default model makes no guess that would change everything."""
    for caution in study.cautions:
        if model.choice and caution.kind in AMBIGUOUS:
            raise InputError.because(caution)


def _usable(study: Study, model: BaseModel, method: str) -> BaseModel:
    check_unambiguous(study, model)
    if method == "digraph":
        model = default.coarser(study, model, "the digraph sampler cannot take that")
    design = model.design(study)
    design.check_terms()
    if method == "digraph" and (reason := design.refusal(DIGRAPH)):
        raise NotApplicable(reason)
    return model


def _warn(messages: list[Caution]) -> None:
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=3)


def quiet_fit(study: Study, model: BaseModel, **options: Any) -> Fit:
    """A fit as one task of a batch, which reports diagnostics in its own way."""
    return fit(study, model, **{"cores": 1, "progress": False, "check": False, **options})


def short_refit(study: Study, model: BaseModel, **options: Any) -> Fit:
    """A `quiet_fit`, which is run once more at four times the length if its chains disagree."""
    result = quiet_fit(study, model, **options)
    if result.summary()["r_hat"].max() < REFIT_R_HAT:
        return result
    longer = {name: 4 * result.settings[name] for name in ("draws", "warmup")}
    return quiet_fit(study, model, **options | longer)


def _exact(study: Study, model: BaseModel, options: dict, settings: dict) -> Fit:
    likelihood = likelihood_of(study, model)
    confounded = _confounded(study, likelihood.mapping, likelihood.design)

    def fit_of(theta: np.ndarray, diverging: np.ndarray, more: dict) -> Fit:
        result = Fit(study, model, theta, diverging, settings | more, 0.0, confounded)
        result.likelihood = likelihood
        result.design = likelihood.design
        return result

    if days := days_to_sample(study, likelihood):
        theta = day_sampler.sample(days, **options, in_place_of_nuts=likelihood.exact)
        result = fit_of(theta, np.zeros(theta.shape[:2], dtype=bool), {"sampled": "days"})
        # That sampler already runs for as long as it needs. If it fails, NUTS may yet succeed.
        if not likelihood.exact or "asked" not in settings or result.converged:
            return result
    tries: list[dict[str, Any]] = [{}]
    if "asked" in settings:
        tries = [{"target_accept": likelihood.least_target_accept}, *_HARDER]
    for least in tries:
        more = {name: max(value, options[name]) for name, value in least.items()}
        chains = nuts.sample(Posterior(likelihood), **options | more)
        result = fit_of(chains.theta, chains.diverging, more)
        if "asked" not in settings or result.converged:
            break
    return result


def _digraph(study: Study, model: BaseModel, options: dict, settings: dict) -> Fit:
    from hhlib.inference import digraph
    from hhlib.models.individuals import Individuals

    people = Individuals(study, model)
    theta = digraph.sample(people, **options)
    confounded = _confounded(study, people.mapping, people.grouped.design)
    return Fit(
        study, model, theta, np.zeros(theta.shape[:2], dtype=bool), settings, 0.0, confounded
    )


def _confounded(study: Study, mapping: HazardMap, design: Design) -> list[str]:
    if len(mapping.totals):
        return []
    parameters = design.parameters
    terms = np.zeros((len(mapping.offset), len(parameters)))
    terms[mapping.entries[:, 0], mapping.entries[:, 1]] = mapping.factors
    theta = np.array([p.fixed_theta if p.fixed else 0.0 for p in parameters])
    # A hazard that is fixed at zero tells nothing about the effects on it.
    terms = terms[terms @ theta > -1000]
    # Villages within a trial's arms are its noise, and no rival to the arm.
    nested = {name for c in setting_columns(study) for name in design.parameters_of(c)}
    kept = [p.name not in nested or p.name not in design.adjusting for p in parameters]
    return diagnostics.confounded(list(compress(parameters, kept)), terms[:, kept])


def _save_or_warn(result: Fit, cache: str | os.PathLike[str]) -> None:
    try:
        result._write(cache)
    except InputError as error:
        # Not a FitWarning, since nothing is wrong with the fit.
        message = f"The fit is finished but not cached: keep it with fit.save(path). {error}"
        warnings.warn(message, UserWarning, stacklevel=3)


def _reusable(
    cache: str | os.PathLike[str], study: Study, model: BaseModel, settings: dict
) -> Fit | None:
    if not os.path.exists(cache):
        return None
    # A file that is not a fit raises an error here, and so is not overwritten.
    parts = storage.read(cache)
    saved = from_parts(parts)
    asked = saved.settings | (
        {"draws": 1000} | saved.settings["asked"] if "asked" in saved.settings else {}
    )
    asked.pop("sampled", None)
    if (saved.model, asked) != (model, settings):
        return None
    # The draws depend on no column that a saved fit leaves behind.
    fitted, given = (storage.as_saved(each, model).fingerprint for each in (saved.study, study))
    if fitted != given:
        return None
    then = (parts["whole_study"], saved.study.suppression, saved.study.least_group)
    now = (study.fingerprint, study.suppression, study.least_group)
    if then != now or saved.model.choice != model.choice:
        # A copy has none of the saved checks, which may rest on other columns or thresholds.
        return replace(saved, study=study, model=model)
    saved.study = study
    return saved
