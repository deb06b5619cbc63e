"""The widely applicable Bayesian information criterion, with its Monte Carlo error."""

import json
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hhlib.analysis.comparison import check_comparable, exact_scores, ranking
from hhlib.data.study import Study
from hhlib.inference import diagnostics, nuts
from hhlib.inference.fitting import quiet_fit
from hhlib.inference.posterior import Posterior
from hhlib.models.day_likelihood import DayLikelihood
from hhlib.models.design import BaseModel
from hhlib.models.likelihood import AnyLikelihood, likelihood_of
from hhlib.support.batch import Batch
from hhlib.support.errors import InputError, NotApplicable

_FEW_DIVERGE = 0.003


def wbic(
    study: Study,
    model: BaseModel,
    *,
    seed: int = 1,
    draws: int = 600,
    warmup: int = 150,
    chains: int = 2,
    planned: AnyLikelihood | None = None,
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
    if isinstance(likelihood, DayLikelihood):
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
    steadied = deviance
    # The identity holds only for draws from the target, so stuck chains get the plain mean.
    if r_hat < 1.05 and drawn.diverging.mean() < 0.01 and chains > 1:
        steadied = _steadied(deviance, drawn.points, drawn.slopes)
    error = steadied.std(ddof=1) / np.sqrt(diagnostics.mean_ess(steadied))
    return {
        "wbic": steadied.mean(),
        "wbic_error": error,
        "r_hat": r_hat,
        "divergences": int(drawn.diverging.sum()),
    }


def _steadied(values: np.ndarray, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """values[chain, draw] less its control variates, with each chain's fitted on the others."""
    width = points.shape[-1]
    products = points[..., :, None] * slopes[..., None, :] + np.eye(width)
    enough = values[1:].size > 3 * width**2
    rows, columns = np.triu_indices(width) if enough else np.diag_indices(width)
    controls = np.dstack([slopes, (products + products.swapaxes(2, 3))[..., rows, columns]])
    steadied = values.copy()
    for chain in range(len(values)):
        x = np.delete(controls, chain, axis=0).reshape(-1, controls.shape[-1])
        y = np.delete(values, chain, axis=0).ravel()
        steadied[chain] -= controls[chain] @ np.linalg.lstsq(x - x.mean(axis=0), y - y.mean())[0]
    return steadied if steadied.var() < values.var() else values


def _score(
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
    check_comparable(study, models)
    sampling = {"seed": seed, "chains": 2, "draws": 600, "warmup": 150, **sampling}
    tasks = [partial(_score, study, model, priors, sampling) for model in models.values()]
    table = ranking(list(models), (batch or Batch.default()).run(tasks, "Fitting models"), study)
    table.insert(3, "wbic_excess", table["wbic"] - table["wbic"].min())
    table.attrs["models"] = {name: model.settings() for name, model in models.items()}
    table["model_settings"] = [json.dumps(m.settings(), default=float) for m in models.values()]
    return table
