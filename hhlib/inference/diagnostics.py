"""Whether a fit can be trusted. All use of ArviZ, whose versions differ, goes through here."""

import logging
import os
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from hhlib.models.design import Design
from hhlib.models.priors import Parameter
from hhlib.support.cautions import Caution, Remedy
from hhlib.support.errors import InputError

# Imports ArviZ, even where the user's home and cache cannot be written.


# The environment belongs to the whole process, so one thread changes it at a time.
_LOADING = threading.Lock()
#: What platformdirs takes for the user's cache, on Unix and on Windows.
_CACHE_VARIABLES = ("XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA")


@cache
def load_arviz() -> Any:
    """ArviZ. Call this before importing anything that imports it, as nutpie does.

    As it loads, ArviZ 0.23 writes the date to a file in the user's cache. That fails if the cache
    cannot be written, or if another process is writing the same file. It is then loaded again
    with a cache of its own.
    """
    with _LOADING, warnings.catch_warnings(), _quiet_matplotlib():
        warnings.simplefilter("ignore")
        has_home = os.path.expanduser("~") != "~"
        if has_home:
            with suppress(OSError):
                return import_module("arviz")
        try:
            with tempfile.TemporaryDirectory(prefix="hhlib-") as scratch:
                variables = dict.fromkeys(_CACHE_VARIABLES, scratch)
                if not has_home:
                    variables["HOME"] = scratch
                with _environment(variables):
                    return import_module("arviz")
        except OSError as error:
            raise InputError(
                f"ArviZ could not load, with your cache or with a temporary one: {error}. "
                "Set TMPDIR to a folder that you can write to, and start again."
            ) from None


@contextmanager
def _quiet_matplotlib() -> Iterator[None]:
    """With no folder to write to, matplotlib makes one, complains, and sets MPLCONFIGDIR."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    folder = os.environ.get("MPLCONFIGDIR")
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
        _restore("MPLCONFIGDIR", folder)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            _restore(name, value)


def _restore(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


# The diagnostics.


R_HAT_LIMIT = 1.01
#: The same for a short refit, whose figures are only set beside the fit's.
REFIT_R_HAT = 1.05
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


def to_arviz(
    groups: Mapping[str, Mapping[str, np.ndarray]], attributes: dict[str, str], **axes: Any
) -> Any:
    """InferenceData under ArviZ 0.x, and a DataTree under 1.x. `axes` are its coords and dims."""
    with _arviz() as arviz:
        older = arviz.__version__.startswith("0.")
        data = arviz.from_dict(**groups, **axes) if older else arviz.from_dict(groups, **axes)
    data.posterior.attrs.update(attributes)
    return data


def convergence(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """R-hat, and the bulk and tail effective sample sizes, from draws[chain, draw, quantity]."""
    if len(draws) == 1:
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    quantities = np.moveaxis(draws, -1, 0)
    with _arviz() as arviz:
        r_hat = [float(arviz.rhat(each)) for each in quantities]
        ess = [float(arviz.ess(each, method="bulk")) for each in quantities]
        tail = [float(arviz.ess(each, method="tail", prob=(0.05, 0.95))) for each in quantities]
    return np.array(r_hat), np.array(ess), np.array(tail)


def pareto_limit(draws: int) -> float:
    """The largest tail shape at which so many draws can be trusted (Vehtari et al. 2024)."""
    return float(min(1 - 1 / np.log10(draws), 0.7))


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


def of_the_sampler(convergence: pd.DataFrame, diverging: np.ndarray) -> list[Caution]:
    """From each row's `r_hat`, `ess` and `tail_ess`."""
    found = []
    longer = [Remedy("draws", 4 * diverging.shape[1], "sampling", "For a longer run")]
    if len(apart := convergence.index[~(convergence["r_hat"] <= R_HAT_LIMIT)]):
        text = (
            f"The chains disagree (R-hat above {R_HAT_LIMIT}) for {listed(apart)}. Those estimates "
            "are unstable."
        )
        found.append(Caution("chains disagree", text, apart[0], longer))
    enough = (convergence["ess"] >= ESS_LEAST) & (convergence["tail_ess"] >= ESS_LEAST)
    if len(scarce := convergence.index[~enough]):
        text = (
            f"The effective sample size (ESS), in the bulk or the tails, is under {ESS_LEAST} for "
            f"{listed(scarce)}, so their intervals are rough."
        )
        found.append(Caution("short chains", text, scarce[0], longer))
    if diverging.any():
        text = (
            f"{diverging.sum():,} of {diverging.size:,} draws ended in a divergence, so part of "
            "the posterior may be missed."
        )
        smaller = Remedy("target_accept", 0.99, "sampling", "For smaller steps")
        found.append(Caution("divergences", text, remedies=[smaller]))
    return found


def uninformed(design: Design, theta: np.ndarray) -> list[str]:
    """Parameters that spread over the prior nearly as widely as the prior itself does."""
    names = []
    for parameter, sums in zip(design.parameters, design.prior_sums(theta).T, strict=True):
        place = parameter.prior_quantile(sums)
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
