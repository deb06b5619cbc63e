"""The headline results along an assumption that the data seldom settle, and how well each fits."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from hhlib.analysis.sensitivity import light_sampling
from hhlib.data.study import Study
from hhlib.inference.fitting import quiet_fit
from hhlib.inference.result import Fit
from hhlib.models import default
from hhlib.models.components.superspreading import LEAST
from hhlib.models.covariates import Model, adapt
from hhlib.models.likelihood import likelihood_of
from hhlib.support import frames
from hhlib.support.about import KIND, About
from hhlib.support.batch import Batch
from hhlib.support.cautions import SHARE, TRANSMISSION
from hhlib.support.errors import InputError, NotApplicable, check_number
from hhlib.vaccination.headlines import headlines
from hhlib.vaccination.strategy import Strategy

#: A likelihood of more steps than this takes too long to fit several times over.
_MOST_STEPS = 150_000
_REFIT_DRAWS = 100


def _headlines_of(fit: Fit, strategy: Strategy | None, draws: int) -> dict:
    return headlines(fit, strategy, draws).assign(log_likelihood=fit.maximum()[0]).to_dict("list")


def _headlines_under(
    study: Study, model: Model, strategy: Strategy | None, draws: int, sampling: dict
) -> dict:
    return _headlines_of(quiet_fit(study, model, **sampling), strategy, draws)


def _profile(
    fit: Fit,
    column: str,
    models: Mapping[float, Model],
    strategy: Strategy | None,
    draws: int,
    batch: Batch | None,
) -> pd.DataFrame:
    """The headlines under each of `models`, whose keys go in `column`."""
    sampling = light_sampling(fit)
    # Every other draw is used, and those are as good as independent. One chain tunes only once.
    few = min(draws, _REFIT_DRAWS)
    length = 2 * min(max(few, 10), sampling["draws"])
    sampling |= {"chains": 1, "draws": length, "warmup": 100}
    tasks = {
        value: partial(_headlines_under, fit.study, model, strategy, few, sampling)
        for value, model in models.items()
        if model != fit.model
    }
    refitted = (batch or Batch.default()).run(list(tasks.values()), f"Fitting each {column}")
    results = dict(zip(tasks, refitted, strict=True))
    for value in models.keys() - tasks.keys():
        results[value] = _headlines_of(fit, strategy, draws)
    table = frames.stack(column, {value: pd.DataFrame(results[value]) for value in models})
    table["behind"] = 2 * (table["log_likelihood"].max() - table["log_likelihood"])
    return fit.study.label(table)


def shared_exposure_profile(
    fit: Fit,
    strategy: Strategy | None = None,
    sigmas: Sequence[float] = (0, 0.25, 0.5, 0.75, 1),
    *,
    draws: int = 1000,
    batch: Batch | None = None,
) -> pd.DataFrame:
    """The headline results if some households meet more infection outside than others.

    Such households have clusters of cases with no transmission at home, and final sizes can hardly
    tell the two apart. So this refits with σ, the spread of that exposure, held at each of several
    values. The default model's dates and superspreading are left out of those fits.

    Parameters
    ----------
    fit : Fit
        A fit of a ``Model`` that has a community hazard.
    strategy : Strategy, optional
        A vaccination strategy, whose fall in risk is added to the headline results.
    sigmas : list of float
        Two or more values of σ, from 0 to 3. It is the standard deviation between households of the
        log of the community hazard.
    draws : int
        How many posterior draws to use, at most. A refit uses up to 100.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.

    Returns
    -------
    pandas.DataFrame
        A row for each ``sigma`` and ``result``, with its ``median``, ``lower`` and ``upper``, as in
        ``headline_results``. ``log_likelihood`` is the maximum at that σ, and ``behind`` the
        deviance there less that of the best σ. Under 3.84, the data cannot rule a value out.

    Examples
    --------
    >>> profile = hhlib.shared_exposure_profile(fit, children, sigmas=[0, 0.5])
    >>> hhlib.findings.shared_exposure(profile)
    """
    if not isinstance(fit.model, Model) or fit.design.closed:
        raise NotApplicable("shared exposure needs a covariate model with a community hazard.")
    values = sorted({check_number(sigma, "Each of sigmas", 0, 3) for sigma in sigmas})
    fit.require(SHARE)
    model = default.coarser(fit.study, fit.model, "it is not tried together with shared exposure")
    likelihood = fit.likelihood if model == fit.model else likelihood_of(fit.study, model)
    steps = likelihood.steps / len(fit.design.nodes[0])
    if len(values) < 2 or steps > _MOST_STEPS:
        reason = "it needs two values of σ" if len(values) < 2 else "it would take too long here"
        raise NotApplicable(f"{reason}. Fit Model(shared_exposure=...) to try one value.")
    models = {sigma: adapt(fit.study, model, shared_exposure=sigma) for sigma in values}
    table = _profile(fit, "sigma", models, strategy, draws, batch)
    return About.from_fit(fit).attach(table.assign(**{KIND: "shared exposure"}))


def superspreading_profile(
    fit: Fit,
    strategy: Strategy | None = None,
    dispersions: Sequence[float] = (2, 0.5, 0.2),
    *,
    draws: int = 1000,
    batch: Batch | None = None,
) -> pd.DataFrame:
    """The headline results with the dispersion k held at each value, and how well each fits.

    Most studies cannot tell how much cases differ in infectiousness. This shows whether it matters.

    Parameters
    ----------
    fit : Fit
        A fit of a ``Model`` to final outcomes.
    strategy : Strategy, optional
        A vaccination strategy, whose fall in risk is added to the headline results.
    dispersions : list of float
        Values of k, of which a smaller is more superspreading. Cases that are all alike, for which
        k is infinite, are always tried too.
    draws : int
        How many posterior draws to use, at most. A refit uses up to 100.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.

    Returns
    -------
    pandas.DataFrame
        A row for each ``dispersion`` and ``result``, with its ``median``, ``lower`` and ``upper``,
        as in ``headline_results``. ``behind`` is the deviance at the maximum, less that of the best
        k. Under 3.84, the data cannot rule a value out.

    Examples
    --------
    >>> profile = hhlib.superspreading_profile(fit, children, dispersions=[0.5])
    >>> hhlib.findings.superspreading_profile(profile)
    """
    if not isinstance(fit.model, Model) or fit.design.outcome.dated:
        raise NotApplicable("superspreading is tried on a covariate model of final outcomes.")
    fit.require(TRANSMISSION)
    values = {check_number(k, "Each of dispersions", LEAST) for k in dispersions if k != np.inf}
    if not values:
        raise NotApplicable("it needs a value of k. Give dispersions such as [2, 0.5, 0.2].")
    models = {
        k: adapt(fit.study, fit.model, superspreading=k)
        for k in sorted(values | {np.inf}, reverse=True)
    }
    try:
        steps = likelihood_of(fit.study, models[min(values)]).steps
    except InputError as error:
        raise NotApplicable(f"superspreading cannot be tried here. {error}") from None
    if steps > _MOST_STEPS * len(fit.design.nodes[0]):
        raise NotApplicable("it would take too long here. Fit Model(superspreading=True) instead.")
    table = _profile(fit, "dispersion", models, strategy, draws, batch)
    return About.from_fit(fit).attach(table.assign(**{KIND: "superspreading"}))
