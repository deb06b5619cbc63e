"""The hazard that one case puts on several housemates together: h(x) = −log φ(x).

A pool is one source and a set of receivers. Its x is the sum of their hazards from that source.
These kernels append each pool's h to a study's hazards, whose last entry is the variance, so that
a planned likelihood can use exp(−h) as it uses any other escape.

The last two kernels do the same in double-double arithmetic. With no variation, rounding an escape
only nudges a hazard. Here a plan's subtractions also need every φ to agree with every other, so
each is worked out to about 31 digits, as are its derivatives.
"""

from collections.abc import Sequence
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
from hhlib.kernels.members import count_alike
from hhlib.support.compute import inner_kernel, kernel


class Pools(NamedTuple):
    """The pools of a study."""

    first_entry: np.ndarray  # each pool's range of entries
    hazard: np.ndarray  # for each entry, one of the hazards that it adds up
    times: np.ndarray  # and how many receivers have that hazard

    @classmethod
    def of(cls, pools: Sequence[Sequence[int]]) -> "Pools":
        """From each pool's hazards, one for each receiver."""
        counted = [count_alike(hazards) for hazards in pools]
        return cls(
            np.cumsum([0, *map(len, counted)], dtype=np.uint32),
            np.array([hazard for each in counted for hazard in each], dtype=np.uint32),
            np.array([count for each in counted for count in each.values()], dtype=float),
        )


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


@kernel
def with_pools(pools: Pools, hazards: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The hazards, and then h for each pool; and its slopes[by x or by the variance, pool]."""
    count = len(hazards)
    variance = hazards[-1]
    leaves = np.empty(count + len(pools.first_entry) - 1)
    slopes = np.empty((2, len(leaves) - count))
    for h in range(count):
        leaves[h] = hazards[h]
    for pool in range(len(leaves) - count):
        total = 0.0
        for entry in range(pools.first_entry[pool], pools.first_entry[pool + 1]):
            total += pools.times[entry] * hazards[pools.hazard[entry]]
        pooled = pooled_hazard(total, variance)
        leaves[count + pool] = pooled
        slopes[0, pool] = 1 / (1 + variance * total)
        slopes[1, pool] = _slope_by_variance(total, variance, pooled)
    return leaves, slopes


@kernel
def without_pools(pools: Pools, slopes: np.ndarray, by_leaf: np.ndarray) -> np.ndarray:
    """From derivatives by the leaves of `with_pools`, to those by the hazards."""
    count = len(by_leaf) - slopes.shape[1]
    by_variance = 0.0
    for pool in range(slopes.shape[1]):
        by_total = by_leaf[count + pool] * slopes[0, pool]
        by_variance += by_leaf[count + pool] * slopes[1, pool]
        for entry in range(pools.first_entry[pool], pools.first_entry[pool + 1]):
            by_leaf[pools.hazard[entry]] += pools.times[entry] * by_total
    by_leaf[count - 1] += by_variance
    return by_leaf[:count]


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
    """Put φ for each pool after the hazards' own escapes in values[high or low]."""
    variance = _spread(hazards)
    for pool in range(len(pools.first_entry) - 1):
        pooled = over(log1p(times(variance, _precise_total(pools, pool, hazards))), variance)
        escape = exp((-pooled[0], -pooled[1]))
        values[0, len(hazards) + pool] = escape[0]
        values[1, len(hazards) + pool] = escape[1]


@kernel
def pool_slopes(
    pools: Pools, hazards: np.ndarray, values: np.ndarray, pull: np.ndarray
) -> np.ndarray:
    """From derivatives by each pool's escape, which nearly cancel, to those by the hazards."""
    variance = _spread(hazards)
    slopes = np.zeros((2, len(hazards)))
    for pool in range(len(pools.first_entry) - 1):
        leaf = len(hazards) + pool
        by_escape = times((pull[0, leaf], pull[1, leaf]), (values[0, leaf], values[1, leaf]))
        by_pooled = (-by_escape[0], -by_escape[1])
        total = _precise_total(pools, pool, hazards)
        product = times(variance, total)
        by_total = over(by_pooled, plus(UNITY, product))
        pooled = over(log1p(product), variance)
        difference = minus(times(by_total, total), times(by_pooled, pooled))
        add_to(slopes, len(hazards) - 1, over(difference, variance))
        for entry in range(pools.first_entry[pool], pools.first_entry[pool + 1]):
            add_to(slopes, pools.hazard[entry], times(by_total, (pools.times[entry], 0.0)))
    return slopes[0]
