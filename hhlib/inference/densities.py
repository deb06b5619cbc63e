"""The log posterior and its gradient as C functions, so that chains in threads hold no lock.

Each has the form that nutpie asks of a PyMC model: it is given a point, fills in the gradient and
the value, and returns 0, or a positive number where the density is not finite.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import carray, types

from hhlib.kernels.days.curves import gamma_profile
from hhlib.kernels.days.enumeration import onset_logs
from hhlib.kernels.final_size.nodes import node_means, node_slopes, work_nodes
from hhlib.kernels.final_size.steps import sum_logs, work_slopes, work_values
from hhlib.kernels.variation.pools import with_pools, without_pools
from hhlib.models.hazards import hazards_at, pull_back
from hhlib.models.onset_likelihood import evaluate_onsets
from hhlib.models.priors import PriorArrays, unfold
from hhlib.support.callbacks import Packed, call_at, callback, unpacked
from hhlib.support.compute import inline_kernel, source_stamp

#: A sampler cannot feel an error of one part in a million in one household's probability.
SAMPLING_TOLERANCE = 1e-6
NOT_FINITE, FAILED = 3, -1
_DOUBLES = types.CPointer(types.double)
DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
_RECORD = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)


class Frame(NamedTuple):
    """What every density needs besides its likelihood."""

    draws_taken: np.ndarray  # one count, for a progress bar; it comes first, for `recorder`
    centre: np.ndarray
    axes: np.ndarray
    priors: PriorArrays
    heat: np.ndarray  # one number
    hopeless: np.ndarray  # one number: below this density, rounding does not matter
    careful: int  # the address of a slower density, for values that rounding puts in doubt


@inline_kernel
def _move(frame: Frame, point: np.ndarray, free: np.ndarray) -> None:
    """free = centre + axes @ point."""
    for i in range(len(free)):
        free[i] = frame.centre[i]
        for j in range(len(point)):
            free[i] += frame.axes[i, j] * point[j]


@inline_kernel
def _finish(
    frame: Frame, moves: np.ndarray, slopes: np.ndarray, value: float, gradient: np.ndarray
) -> int:
    """Fill in the gradient by the point, from the likelihood's `slopes` by theta."""
    total = value
    for j in range(len(gradient)):
        gradient[j] = 0.0
    for i in range(len(gradient)):
        pull = frame.heat[0] * slopes[int(moves[0, i])] * moves[1, i] + moves[2, i]
        total += pull
        for j in range(len(gradient)):
            gradient[j] += pull * frame.axes[i, j]
    return 0 if np.isfinite(total) else NOT_FINITE


@cache
def of_final_sizes(kind: str, shared: bool) -> Any:
    """For a `Packed` frame, hazard map, pools, steps and nodes.

    numba compiles only the branches that `shared`, for shared exposure, takes.
    """
    stamp = source_stamp(unfold, hazards_at, work_values, work_nodes, with_pools, unpacked)

    def final_size_density(width: int, at: Any, slope: Any, value: Any, address: Any) -> int:
        frame, mapping, pools, steps, nodes = unpacked(address, kind)
        free = np.empty(len(frame.centre) + 0 * stamp)
        _move(frame, carray(at, len(free)), free)
        theta, prior, moves = unfold(frame.priors, free)
        hazards = hazards_at(mapping, theta)
        leaves = with_pools(pools, hazards)
        if shared:
            by_node = work_nodes(steps, nodes, leaves)
            values = node_means(steps, nodes, by_node)
        else:
            values = work_values(steps, leaves)
        log, doubtful = sum_logs(steps, leaves, values, SAMPLING_TOLERANCE)
        value[0] = prior + frame.heat[0] * log
        if doubtful and not value[0] < frame.hopeless[0]:
            return call_at(frame.careful, (width, at, slope, value, address))
        if shared:
            by_leaf = node_slopes(steps, nodes, by_node, values, SAMPLING_TOLERANCE, len(leaves))
        else:
            by_leaf = work_slopes(steps, values, SAMPLING_TOLERANCE)
        slopes = pull_back(mapping, theta, hazards, without_pools(pools, leaves, by_leaf))
        return _finish(frame, moves, slopes, value[0], carray(slope, len(free)))

    return callback(final_size_density, DENSITY)


@cache
def of_onsets(kind: str) -> Any:
    """For a `Packed` frame, and the arguments of `evaluate_onsets`."""
    stamp = source_stamp(unfold, hazards_at, evaluate_onsets, onset_logs, gamma_profile, unpacked)

    def onset_density(width: int, at: Any, slope: Any, value: Any, address: Any) -> int:
        frame, arrays, chances, no_shares = unpacked(address, kind)
        free = np.empty(len(frame.centre) + 0 * stamp)
        _move(frame, carray(at, len(free)), free)
        theta, prior, moves = unfold(frame.priors, free)
        log, slopes, _ = evaluate_onsets(arrays, chances, theta, no_shares)
        value[0] = prior + frame.heat[0] * log
        return _finish(frame, moves, slopes, value[0], carray(slope, len(free)))

    return callback(onset_density, DENSITY)


@cache
def recorder() -> Any:
    """Keeps a draw as it is, and counts it. Threads may lose a count, which a bar cannot show."""
    count_kind = Packed((np.zeros(1, np.int64),)).kind

    def record(width: int, kept_width: int, at: Any, kept: Any, address: Any) -> int:
        for j in range(np.int64(width)):
            kept[j] = at[j]
        unpacked(address, count_kind)[0][0] += 1
        return 0

    return callback(record, _RECORD)
