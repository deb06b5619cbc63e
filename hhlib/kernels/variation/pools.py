"""The hazard that one case puts on several housemates together: h(x) = −log φ(x).

A pool is one source and a set of receivers. Its x is the sum of their hazards from that source.
These kernels append each pool's h to a study's hazards, whose last entry is the variance, so that
a planned likelihood can use exp(−h) as it uses any other escape.
"""

from typing import NamedTuple

import numpy as np

from hhlib.support.compute import inner_kernel, kernel


class Pools(NamedTuple):
    """The pools of a study. With none, the hazards are used as they are."""

    first_entry: np.ndarray  # each pool's range of entries
    hazard: np.ndarray  # for each entry, one of the hazards that it adds up
    times: np.ndarray  # and how many receivers have that hazard
    sign: np.ndarray  # −1 for a pool that the plan divides by


NO_POOLS = Pools(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


@inner_kernel
def pooled_hazard(total: float, variance: float) -> float:
    """h(x) = k log(1 + x/k), which tends to x as the variance 1/k vanishes."""
    if variance * total < 1e-17:
        return total
    return np.log1p(variance * total) / variance


@inner_kernel
def _slope_by_variance(total: float, variance: float, pooled: float) -> float:
    """∂h/∂variance. For a small variance its two terms cancel, and a series takes over."""
    small = variance * total
    if small < 1e-4:
        return -total * total * (1 / 2 - small * (2 / 3 - small * 3 / 4))
    return (total / (1 + small) - pooled) / variance


@inner_kernel
def _total(pools: Pools, pool: int, hazards: np.ndarray) -> float:
    total = 0.0
    for entry in range(pools.first_entry[pool], pools.first_entry[pool + 1]):
        total += pools.times[entry] * hazards[pools.hazard[entry]]
    return total


@kernel
def with_pools(pools: Pools, hazards: np.ndarray) -> np.ndarray:
    """The hazards, and then ±h for each pool."""
    if not len(pools.sign):
        return hazards
    count = len(hazards)
    extended = np.empty(count + len(pools.sign))
    for h in range(count):
        extended[h] = hazards[h]
    for pool in range(len(pools.sign)):
        total = _total(pools, pool, hazards)
        extended[count + pool] = pools.sign[pool] * pooled_hazard(total, hazards[-1])
    return extended


@kernel
def without_pools(pools: Pools, extended: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """From derivatives with respect to `with_pools`, to those with respect to the hazards."""
    count = len(extended) - len(pools.sign)
    variance = extended[count - 1]
    for pool in range(len(pools.sign)):
        total = _total(pools, pool, extended)
        pull = pools.sign[pool] * slopes[count + pool]
        pooled = pools.sign[pool] * extended[count + pool]
        slopes[count - 1] += pull * _slope_by_variance(total, variance, pooled)
        by_total = pull / (1 + variance * total)
        for entry in range(pools.first_entry[pool], pools.first_entry[pool + 1]):
            slopes[pools.hazard[entry]] += pools.times[entry] * by_total
    return slopes[:count]


def pair_hazard(hazards: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """h of each hazard on its own, so that 1 − exp(−h) is that pair's risk over all cases."""
    spread = np.maximum(variance, 1e-30)
    return np.log1p(spread * hazards) / spread


def mean_hazard(pair: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
    """The inverse of `pair_hazard`."""
    spread = np.maximum(variance, 1e-30)
    return np.expm1(spread * pair) / spread
