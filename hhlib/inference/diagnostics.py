"""Whether a fit can be trusted. All use of ArviZ, whose versions differ, goes through here."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from hhlib.inference.loading_arviz import load_arviz
from hhlib.models.priors import Parameter

R_HAT_LIMIT = 1.01
ESS_LEAST = 400


@contextmanager
def _arviz() -> Iterator[Any]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        arviz = load_arviz()
        # ArviZ 0.x would compile a variance with numba in every process, to save nothing here.
        compiles = arviz.__version__.startswith("0.") and arviz.Numba.numba_flag
        if compiles:
            arviz.Numba.disable_numba()
        try:
            yield arviz
        finally:
            if compiles:
                arviz.Numba.enable_numba()


def to_arviz(groups: Mapping[str, Mapping[str, np.ndarray]], attributes: dict[str, str]) -> Any:
    """InferenceData under ArviZ 0.x, and a DataTree under 1.x."""
    with _arviz() as arviz:
        older = arviz.__version__.startswith("0.")
        data = arviz.from_dict(**groups) if older else arviz.from_dict(groups)
    data.posterior.attrs.update(attributes)
    return data


def convergence(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R-hat and bulk effective sample size from draws[chain, draw, quantity]."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    quantities = np.moveaxis(draws, -1, 0)
    with _arviz() as arviz:
        r_hat = [float(arviz.rhat(each)) for each in quantities]
        ess = [float(arviz.ess(each, method="bulk")) for each in quantities]
    return np.array(r_hat), np.array(ess)


def mean_ess(draws: np.ndarray) -> float:
    """The effective sample size for the mean of draws[chain, draw]."""
    with _arviz() as arviz:
        return float(arviz.ess(draws, method="mean"))


def smoothed_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed, normalised log weights[case, draw], and each case's tail shape."""
    with _arviz() as arviz:
        if arviz.__version__.startswith("0."):
            return arviz.psislw(log_ratios)
        from arviz_stats.base import array_stats

        return array_stats.psislw(-log_ratios)


def sampler_warnings(summary: pd.DataFrame, diverging: np.ndarray) -> list[str]:
    found = []
    if len(apart := summary.index[~(summary["r_hat"] <= R_HAT_LIMIT)]):
        found.append(
            f"The chains disagree (R-hat above {R_HAT_LIMIT}) for {listed(apart)}. "
            "Do not rely on this fit; raise warmup and draws, or simplify the model."
        )
    if len(scarce := summary.index[~(summary["ess"] >= ESS_LEAST)]):
        found.append(
            f"The effective sample size (ESS) is under {ESS_LEAST} for {listed(scarce)}, so "
            "their intervals are rough. Raise draws."
        )
    if diverging.any():
        found.append(
            f"{diverging.sum():,} of {diverging.size:,} draws ended in a divergence, so part of "
            "the posterior may be missed. Raise target_accept, or use narrower priors."
        )
    return found


def uninformed(parameters: list[Parameter], theta: np.ndarray) -> list[str]:
    """Parameters that spread over the prior nearly as widely as the prior itself does."""
    names = []
    for parameter, column in zip(parameters, theta.T, strict=True):
        place = parameter.prior_quantile(column)
        # Draws from the prior have places with a standard deviation of 0.29.
        if place is not None and parameter.kind != "deviate" and place.std() > 0.24:
            names.append(parameter.name)
    return names


def confounded(parameters: list[Parameter], design: np.ndarray) -> list[str]:
    """Parameters whose columns of the design[hazard, parameter] other columns can replace."""
    free = [i for i, parameter in enumerate(parameters) if not parameter.fixed]
    free = [i for i in free if parameters[i].kind not in ("spread", "days", "inverse", "deviate")]
    lengths = np.linalg.norm(design[:, free], axis=0)
    columns = design[:, free] / np.where(lengths > 0, lengths, 1)
    strength, directions = np.linalg.eigh(columns.T @ columns)
    loose = np.abs(directions[:, strength < 1e-10]).sum(axis=1) > 1e-6
    return [parameters[i].name for i, is_loose in zip(free, loose, strict=True) if is_loose]


def listed(names: Any) -> str:
    names = list(names)
    return ", ".join(names[:6]) + (f" and {len(names) - 6} more" if len(names) > 6 else "")
