"""From parameters to the generation time's weights, and to the wave outside."""

from math import erf
from typing import NamedTuple

import numpy as np

from hhlib.support.compute import kernel

GIVEN, GAMMA, LOGNORMAL = range(3)


class Curves(NamedTuple):
    """Each curve as it is given, or where theta holds it."""

    generation: np.ndarray  # [group, day from 0]; only its shape counts if it is estimated
    family: int
    mean: np.ndarray  # which parameters are each group's log mean and log sd
    sd: np.ndarray
    wave: np.ndarray
    #: To estimate the wave: log z = basis[day] @ theta[bends], with a mean of 1 over `at_risk`.
    basis: np.ndarray
    bends: np.ndarray
    at_risk: np.ndarray


@kernel
def gamma_weights(log_mean: float, log_sd: float, length: int) -> np.ndarray:
    """In proportion to a gamma density on whole days, with none on day 0."""
    rate = np.exp(log_mean - 2 * log_sd)
    shape = rate * np.exp(log_mean)
    weights = np.zeros(length)
    for day in range(1, length):
        weights[day] = (shape - 1) * np.log(day) - rate * day
    highest = weights[1:].max()
    for day in range(1, length):
        weights[day] = np.exp(weights[day] - highest)
    return weights / weights.sum()


@kernel
def lognormal_weights(log_mean: float, log_sd: float, length: int) -> np.ndarray:
    """A lognormal rounded to whole days, with all that is under a day and a half on day 1."""
    spread = np.sqrt(np.log1p(np.exp(2 * (log_sd - log_mean))))
    centre = log_mean - spread**2 / 2
    weights = np.zeros(length)
    below = 0.0
    for day in range(1, length):
        until = (1 + erf((np.log(day + 0.5) - centre) / (spread * np.sqrt(2)))) / 2
        weights[day] = until - below
        below = until
    return weights / below


@kernel
def generation_at(curves: Curves, theta: np.ndarray) -> np.ndarray:
    """Weight[group, day from 0]."""
    if curves.family == GIVEN:
        return curves.generation
    groups, length = curves.generation.shape
    weights = np.empty((groups, length))
    for group in range(groups):
        log_mean, log_sd = theta[curves.mean[group]], theta[curves.sd[group]]
        if curves.family == GAMMA:
            own = gamma_weights(log_mean, log_sd, length)
        else:
            own = lognormal_weights(log_mean, log_sd, length)
        for day in range(length):
            weights[group, day] = own[day]
    return weights


@kernel
def running_totals(weights: np.ndarray) -> np.ndarray:
    """Each group's sum of weight[group, day] up to each day."""
    totals = np.empty(weights.shape)
    for group in range(len(weights)):
        total = 0.0
        for day in range(weights.shape[1]):
            total += weights[group, day]
            totals[group, day] = total
    return totals


@kernel
def wave_at(curves: Curves, theta: np.ndarray) -> np.ndarray:
    if not len(curves.bends):
        return curves.wave
    wave = np.empty(len(curves.basis))
    mean = 0.0
    for day in range(len(wave)):
        log = 0.0
        for bend in range(len(curves.bends)):
            log += curves.basis[day, bend] * theta[curves.bends[bend]]
        wave[day] = np.exp(log)
        mean += curves.at_risk[day] * wave[day]
    return wave / mean
