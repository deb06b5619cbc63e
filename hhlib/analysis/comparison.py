"""Compares models of one study: DIC, WBIC, and leaving out one household at a time."""

import json
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from hhlib.data.study import Study
from hhlib.inference import diagnostics, nuts
from hhlib.inference.fitting import quiet_fit, short_refit
from hhlib.inference.posterior import Posterior
from hhlib.inference.result import Fit
from hhlib.models.covariates import Model, adapt
from hhlib.models.design import BaseModel, outcome_of
from hhlib.models.engines import Engine
from hhlib.models.engines.choice import likelihood_of
from hhlib.models.individuals import Individuals, why_no_simulated_likelihood
from hhlib.models.rivals import terms_of
from hhlib.support.batch import Batch
from hhlib.support.errors import InputError, NotApplicable, as_list, check_whole

#: The sensitivity and specificity that keep the papers' simulated likelihood above zero.
PAPERS_ACCURACY = 0.9999
#: The range of a household's log weights, over all draws, below which they are used as they are.
_EVEN_WEIGHTS = 2.0
#: The share of divergent draws at which a run for WBIC is made again, with smaller steps.
_FEW_DIVERGE = 0.003
#: The draws in each chain of a model that is fitted for a comparison.
_DRAWS = 500


def _posterior_mean(fit: Fit) -> np.ndarray:
    """The mean of each hazard, and of each log hazard ratio."""
    theta = fit.thinned()
    logged = [parameter.positive for parameter in fit.design.parameters]
    return np.where(logged, logsumexp(theta, axis=0) - np.log(len(theta)), theta.mean(axis=0))


def exact_scores(fit: Fit) -> dict[str, Any]:
    """DIC, and each household's log-probability under a fit to all the others."""
    likelihood = fit.likelihood
    # Very many patterns are taken at fewer draws, to bound memory.
    draws = int(np.clip(20_000_000 // len(likelihood.frequency), 200, 2000))
    if not likelihood.exact:
        draws = 200
    logs = np.array([likelihood.by_pattern(theta) for theta in fit.thinned(draws)]).T
    mean_deviance = -2 * (likelihood.frequency @ logs).mean()
    penalty = mean_deviance + 2 * likelihood.frequency @ likelihood.by_pattern(_posterior_mean(fit))
    # Weights that hardly differ have no tail to smooth.
    varies = np.ptp(logs, axis=1) > _EVEN_WEIGHTS
    # Without smoothing, the estimate is the harmonic mean of a household's probability.
    least = logs.min(axis=1)
    left_out = least - np.log(np.exp(least[:, None] - logs).mean(axis=1))
    shape = np.zeros(len(logs))
    if varies.any():
        weights, shape[varies] = diagnostics.smoothed_weights(-logs[varies])
        left_out[varies] = logsumexp(weights + logs[varies], axis=1)
    by_household = np.zeros(fit.study.households)
    for households, value in zip(likelihood.households, left_out, strict=True):
        by_household[households] = value
    return {
        "dic": mean_deviance + penalty,
        "effective_parameters": penalty,
        "left_out": by_household,
        "unreliable": int(
            likelihood.frequency[shape > diagnostics.pareto_limit(logs.shape[1])].sum()
        ),
    }


def simulated_dic(fit: Fit, tries: int, draws: int, seed: int) -> dict[str, float]:
    """DIC as the Hong Kong papers estimate it, from `tries` data sets for each household."""
    individuals = Individuals(fit.study, fit.model)
    rng = np.random.default_rng(seed)
    thetas = [*fit.thinned(draws), _posterior_mean(fit)]
    *drawn, at_mean = (
        -2 * individuals.simulated_log_likelihood(theta, tries, PAPERS_ACCURACY, rng)
        for theta in thetas
    )
    # The single deviance at the mean is taken to be as noisy as those at the draws.
    error = np.std(drawn, ddof=1) * np.sqrt(4 / len(drawn) + 1)
    return {"simulated_dic": 2 * np.mean(drawn) - at_mean, "simulated_dic_error": error}


def _score(study: Study, model: BaseModel, tries: int, dic_draws: int, sampling: dict) -> dict:
    # A run that is shorter than usual was asked for as a preview.
    run = short_refit if (sampling["draws"] or 0) >= _DRAWS else quiet_fit
    fit = run(study, model, **sampling)
    if why_no_simulated_likelihood(fit.design):
        tries = 0
    return {
        "parameters": sum(not parameter.fixed for parameter in fit.design.parameters),
        **exact_scores(fit),
        **(simulated_dic(fit, tries, dic_draws, sampling["seed"]) if tries else {}),
        "r_hat": fit.summary()["r_hat"].max(),
    }


def _check_comparable(study: Study, models: Mapping[str, BaseModel]) -> None:
    if len({outcome_of(model.components(study)) for model in models.values()}) > 1:
        raise InputError(
            "Models with timing cannot be compared by likelihood with models without it, nor those "
            "with an incubation period with those that have none, since their data differ. "
            " Set their results side by side with hhlib.headline_results."
        )


def _score_table(names: Sequence[str], results: Sequence[dict], study: Study) -> pd.DataFrame:
    """Scores as a table. `loo` is on the scale of deviance, so lower is better."""
    table = pd.DataFrame(results, index=pd.Index(names, name="model"))
    by_household = -2 * np.array(table.pop("left_out").tolist())
    excess = by_household - by_household[by_household.sum(axis=1).argmin()]
    for name, values in [("loo", by_household), ("loo_excess", excess)]:
        table[name] = values.sum(axis=1)
        table[f"{name}_error"] = np.sqrt(values.shape[1] * values.var(axis=1))
    return study.label(table)


def compare(
    study: Study,
    models: Mapping[str, BaseModel],
    *,
    seed: int = 1,
    simulations: int = 0,
    dic_draws: int = 8,
    batch: Batch | None = None,
    **sampling: Any,
) -> pd.DataFrame:
    """Which of several models best predicts a household that was left out.

    Each model is fitted to the study. Models with timing cannot be compared with those without, nor
    those with an incubation period with those that have none, since their data differ: use
    ``headline_results``.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    models : dict
        Models by name, as from ``simpler_models``.
    seed : int
        The same seed gives the same result.
    simulations : int
        If above 0, DIC is also estimated as the Hong Kong papers do, from this many simulated data
        sets for each household. They use 2,000.
    dic_draws : int
        The posterior draws at which those are simulated.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.
    **sampling
        Keywords for ``hhlib.fit``. By default each fit has 2 chains of 500 draws. One
        of that length or more is run again, four times as long, if its chains disagree.

    Returns
    -------
    pandas.DataFrame
        A row for each model. Scores are on the scale of deviance, so lower is better.

        - ``parameters``, ``effective_parameters``: the number estimated, and DIC's penalty.
        - ``dic``: the exact DIC. With ``simulations``, also ``simulated_dic`` and
          ``simulated_dic_error``.
        - ``loo``, ``loo_error``: the leave-one-household-out deviance, and its standard error.
        - ``loo_excess``, ``loo_excess_error``: the distance behind the best model, and its standard
          error.
        - ``unreliable``: households whose importance weights have a Pareto shape over
          1 − 1/log10(draws), or over 0.7.
        - ``r_hat``: the fit's largest R-hat.

    Examples
    --------
    >>> hhlib.compare(study, {"main": model, "plain": hhlib.Model()})
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError("compare needs models with names, like {'main': Model('adult')}.")
    simulations = check_whole(simulations or 0, "simulations", 0)
    _check_comparable(study, models)
    sampling = {"seed": seed, "chains": 2, "draws": _DRAWS, "warmup": 150, **sampling}
    tasks = [partial(_score, study, m, simulations, dic_draws, sampling) for m in models.values()]
    return _score_table(
        list(models), (batch or Batch.default()).run(tasks, "Fitting models"), study
    )


def simpler_models(study: Study, model: Model) -> dict[str, Model]:
    """The model, and those that each leave out one of its parts.

    The parts are each term of a formula, each set of strata, each option such as the size exponent,
    and transmission at home itself.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : Model
        The main model.

    Returns
    -------
    dict
        Models by name, for ``compare``. The first is ``"Main model"``.

    Examples
    --------
    >>> list(hhlib.simpler_models(study, hhlib.Model("adult")))
    ['Main model', 'No effect of adult on susceptibility', 'No household transmission']
    """
    design = model.design(study)
    changes = _without_each_term(study, model)
    for name, setting in [
        ("One community risk for all strata", "community_by"),
        ("One household risk for all strata", "household_by"),
        ("The same effects in all strata", "effects_by"),
    ]:
        if getattr(model, setting):
            changes[name] = {setting: None}
    for component in design.components:
        if component.dropped:
            changes[component.dropped] = {component.name: False}
    if not any(design.parameters[i].fixed for i in design.outside):
        priors = {**model.priors, "household_probability": "fixed(0)"}
        nothing: dict[str, Any] = {"household_by": None, "infectivity": None, "priors": priors}
        for component in design.components:
            nothing |= component.without_transmission
        changes["No household transmission"] = nothing
    found = {"Main model": model}
    for name, change in changes.items():
        simpler = adapt(study, model, **change)
        if simpler.design(study).labels:
            found[name] = simpler
    return found


def _without_each_term(study: Study, model: Model) -> dict[str, dict[str, Any]]:
    changes: dict[str, dict[str, Any]] = {}
    for role in ("susceptibility", "infectivity", "exposure"):
        formula = getattr(model, role)
        written = isinstance(formula, str) and formula not in study.people.columns
        terms = terms_of(formula) if written else as_list(formula or [])
        for term in terms:
            rest = [other for other in terms if other != term]
            words = term.replace("_", " ").strip("`")
            name = f"No effect of {words} on {role}"
            changes[name] = {role: " + ".join(rest) if written else rest}
    return changes


def wbic(
    study: Study,
    model: BaseModel,
    *,
    seed: int = 1,
    draws: int = 600,
    warmup: int = 150,
    chains: int = 2,
    planned: Engine | None = None,
) -> dict[str, float]:
    """The mean of −2 log L under the posterior tempered by 1 / log(households).

    That deviance varies widely between draws. Most of its variation is explained by functions of
    the gradient that are known to have mean zero (Stein's identity), so those are regressed out.

    Tempering opens narrow ridges, where one contact is very strong and the rest are weak. Steps
    that suit the bulk diverge there, so a chain that enters stays too long, and WBIC comes out too
    high. A run with that sign is made again, with smaller steps.

    `planned` is the likelihood, if that of a model which differs only in its priors is at hand.
    """
    if study.households < 3:
        raise InputError("WBIC needs at least three households.")
    likelihood = planned or likelihood_of(study, model)
    if not likelihood.exact:
        raise NotApplicable("WBIC is not for sampled days of infection. Use hhlib.compare.")
    posterior = Posterior(likelihood, 1 / np.log(study.households), model.design(study).parameters)
    options: dict[str, Any] = {"seed": seed, "chains": chains, "cores": 1, "progress": False}
    efforts: list[dict[str, Any]] = [
        {"draws": draws, "warmup": warmup, "target_accept": 0.9, "depth": 6},
        {"draws": 2 * draws, "warmup": 4 * warmup, "target_accept": 0.98, "depth": 8},
    ]
    for effort in efforts:
        drawn = nuts.sample(posterior, **options, **effort)
        deviance = np.array([[-2 * likelihood.value(x) for x in chain] for chain in drawn.theta])
        r_hat = diagnostics.convergence(np.dstack([deviance, drawn.points]))[0].max()
        if r_hat < 1 + max(0.02, 20 / deviance.size) and drawn.diverging.mean() < _FEW_DIVERGE:
            break
    adjusted = deviance
    # The identity holds only for draws from the target, so stuck chains get the plain mean.
    if r_hat < 1.05 and drawn.diverging.mean() < 0.01 and chains > 1:
        adjusted = _with_control_variates(deviance, drawn.points, drawn.slopes)
    error = adjusted.std(ddof=1) / np.sqrt(diagnostics.mean_ess(adjusted))
    return {
        "wbic": adjusted.mean(),
        "wbic_error": error,
        "r_hat": r_hat,
        "divergences": int(drawn.diverging.sum()),
    }


def _with_control_variates(
    values: np.ndarray, points: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """values[chain, draw] less its control variates, with each chain's fitted on the others."""
    width = points.shape[-1]
    products = points[..., :, None] * slopes[..., None, :] + np.eye(width)
    enough = values[1:].size > 3 * width**2
    rows, columns = np.triu_indices(width) if enough else np.diag_indices(width)
    controls = np.dstack([slopes, (products + products.swapaxes(2, 3))[..., rows, columns]])
    adjusted = values.copy()
    for chain in range(len(values)):
        x = np.delete(controls, chain, axis=0).reshape(-1, controls.shape[-1])
        y = np.delete(values, chain, axis=0).ravel()
        adjusted[chain] -= controls[chain] @ np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())[0]
    return adjusted if adjusted.var() < values.var() else values


def _wbic_score(
    study: Study, model: BaseModel, priors: Mapping[str, str] | None, sampling: dict
) -> dict:
    fit = quiet_fit(study, model, **{**sampling, "draws": min(sampling["draws"], 300)})
    scores = exact_scores(fit)
    tempered = model if priors is None else model.replace(priors=priors)
    # A fixed value can change the plan, as a community hazard of zero does.
    fixed = [[p for p in m.design(study).parameters if p.fixed] for m in (model, tempered)]
    planned = fit.likelihood if fixed[0] == fixed[1] else None
    return {
        "parameters": sum(not parameter.fixed for parameter in fit.design.parameters),
        **wbic(study, tempered, **sampling, planned=planned),
        "left_out": scores["left_out"],
        "unreliable": scores["unreliable"],
        "medians": fit.summary()["median"].to_dict(),
    }


def wbic_table(
    study: Study,
    models: Mapping[str, BaseModel],
    *,
    priors: Mapping[str, str] | None = None,
    seed: int = 1,
    batch: Batch | None = None,
    **sampling: Any,
) -> pd.DataFrame:
    """Rank models by the widely applicable Bayesian information criterion (WBIC).

    WBIC is the mean deviance under a tempered posterior, and lower is better. The left-out deviance
    of ``compare`` is given beside it. The study needs at least three households, and a model may
    not sample days of infection.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    models : dict
        Models by name, as from ``ContactModel.rivals``.
    priors : dict, optional
        Priors that replace each model's own, for WBIC alone.
    seed : int
        The same seed gives the same result.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.
    **sampling
        ``chains``, ``draws`` and ``warmup``. By default there are 2 chains of 600 draws.

    Returns
    -------
    pandas.DataFrame
        A row for each model.

        - ``wbic``, ``wbic_error``: WBIC, and its Monte Carlo standard error.
        - ``wbic_excess``: the distance behind the best model.
        - ``r_hat``, ``divergences``: how well the tempered chains mixed.
        - ``parameters``, ``loo``, ``loo_error``, ``loo_excess``, ``loo_excess_error``,
          ``unreliable``: as in ``compare``.
        - ``medians``, ``model_settings``: each model's estimates and keywords, for
          ``tables.contacts``.

    Examples
    --------
    >>> hhlib.wbic_table(survey, contact_model.rivals([11, "12c"]), draws=200)
    """
    _check_comparable(study, models)
    sampling = {"seed": seed, "chains": 2, "draws": 600, "warmup": 150, **sampling}
    tasks = [partial(_wbic_score, study, model, priors, sampling) for model in models.values()]
    table = _score_table(
        list(models), (batch or Batch.default()).run(tasks, "Fitting models"), study
    )
    table.insert(3, "wbic_excess", table["wbic"] - table["wbic"].min())
    table["model_settings"] = [json.dumps(m.settings(), default=float) for m in models.values()]
    return table
