"""Compares models of one study: DIC, WBIC, and leaving out one household at a time."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from hhlib.data.study import Study
from hhlib.inference import diagnostics
from hhlib.inference.fitting import quiet_fit
from hhlib.inference.result import Fit
from hhlib.models.covariates import Model, adapt
from hhlib.models.day_likelihood import DayLikelihood
from hhlib.models.design import BaseModel, outcome_of
from hhlib.models.individuals import Individuals, why_no_simulated_likelihood
from hhlib.models.rivals import terms_of
from hhlib.support.batch import Batch
from hhlib.support.errors import InputError, as_list, check_whole

#: The sensitivity and specificity that keep the papers' simulated likelihood above zero.
PAPERS_ACCURACY = 0.9999
#: The range of a household's log weights, over all draws, below which they are used as they are.
_EVEN_WEIGHTS = 2.0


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
    if isinstance(likelihood, DayLikelihood):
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
    fit = quiet_fit(study, model, **sampling)
    if why_no_simulated_likelihood(fit.design):
        tries = 0
    return {
        "parameters": sum(not parameter.fixed for parameter in fit.design.parameters),
        **exact_scores(fit),
        **(simulated_dic(fit, tries, dic_draws, sampling["seed"]) if tries else {}),
        "r_hat": fit.summary()["r_hat"].max(),
    }


def check_comparable(study: Study, models: Mapping[str, BaseModel]) -> None:
    if len({outcome_of(model.components(study)) for model in models.values()}) > 1:
        raise InputError(
            "Models with timing cannot be compared by likelihood with models without it, nor those "
            "with an incubation period with those that have none, since their data differ. "
            " Set their results side by side with hhlib.headline_results."
        )


def ranking(names: Sequence[str], results: Sequence[dict], study: Study) -> pd.DataFrame:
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
        Keywords for ``hhlib.fit``. By default each fit has 2 chains of 500 draws.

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
    check_comparable(study, models)
    sampling = {"seed": seed, "chains": 2, "draws": 500, "warmup": 150, **sampling}
    tasks = [partial(_score, study, m, simulations, dic_draws, sampling) for m in models.values()]
    return ranking(list(models), (batch or Batch.default()).run(tasks, "Fitting models"), study)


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
