"""The hazard that one case puts on several housemates together: h(x) = −log φ(x).

A pool is one source and a set of receivers. Its x is the sum of their hazards from that source.
These kernels append each pool's h to a study's hazards, whose last entry is the variance, so that
a planned likelihood can use exp(−h) as it uses any other escape.

The last two kernels do the same in double-double arithmetic. With no variation, rounding an escape
only nudges a hazard. Here a plan's subtractions also need every φ to agree with every other, so
each is worked out to about 31 digits, as are its derivatives.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.final_size.precise import (
    UNITY,
    Pair,
    add_to,
    exp,
    log1p,
    minus,
    over,
    plus,
    times,
)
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


@kernel
def _precise_total(pools: Pools, pool: int, hazards: np.ndarray) -> Pair:
    total = (0.0, 0.0)
    for entry in range(pools.first_entry[pool], pools.first_entry[pool + 1]):
        total = plus(total, times((pools.times[entry], 0.0), (hazards[pools.hazard[entry]], 0.0)))
    return total


@kernel
def _spread(hazards: np.ndarray) -> Pair:
    """The variance; or where there is none, one too small to matter."""
    return max(hazards[-1], 1e-17), 0.0


@kernel
def set_pool_escapes(pools: Pools, hazards: np.ndarray, values: np.ndarray) -> None:
    """Put φ, or 1/φ, for each pool after the hazards' own escapes in values[high or low]."""
    variance = _spread(hazards)
    for pool in range(len(pools.sign)):
        pooled = over(log1p(times(variance, _precise_total(pools, pool, hazards))), variance)
        escape = exp(times(pooled, (-pools.sign[pool], 0.0)))
        values[0, len(hazards) + pool] = escape[0]
        values[1, len(hazards) + pool] = escape[1]


@kernel
def pool_slopes(
    pools: Pools, hazards: np.ndarray, values: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """From derivatives by each pool's escape, which nearly cancel, to those by the hazards."""
    variance = _spread(hazards)
    slopes = np.zeros((2, len(hazards)))
    for pool in range(len(pools.sign)):
        leaf = len(hazards) + pool
        by_escape = times((pull[0, leaf], pull[1, leaf]), (values[0, leaf], values[1, leaf]))
        by_pooled = times(by_escape, (-pools.sign[pool], 0.0))
        total = _precise_total(pools, pool, hazards)
        product = times(variance, total)
        by_total = over(by_pooled, plus(UNITY, product))
        pooled = over(log1p(product), variance)
        difference = minus(times(by_total, total), times(by_pooled, pooled))
        add_to(slopes, len(hazards) - 1, over(difference, variance))
        for entry in range(pools.first_entry[pool], pools.first_entry[pool + 1]):
            add_to(slopes, pools.hazard[entry], times(by_total, (pools.times[entry], 0.0)))
    return slopes[0]
