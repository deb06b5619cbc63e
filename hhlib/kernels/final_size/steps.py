"""A plan in arrays, run forwards for the likelihood and backwards for its gradient.

`circuit` lays the arrays out, and mends any value that rounding has put in doubt.
"""

from typing import NamedTuple

import numpy as np

from hhlib.support.compute import kernel


class Steps(NamedTuple):
    """A plan in arrays. The values start with the escape from each hazard."""

    constants: np.ndarray  # of the worked values
    operands: np.ndarray  # [step] = value, a, b
    scales: np.ndarray
    #: [depth] = first step, first that is not a plain product, end. Products fill values in a row.
    blocks: np.ndarray
    logged: np.ndarray  # the values whose logs enter the likelihood
    times: np.ndarray  # how often each does, in ascending order
    errors: np.ndarray  # the most that rounding can have moved each
    exposure: np.ndarray  # how often each hazard was plainly escaped


@kernel
def work_values(steps: Steps, hazards: np.ndarray) -> np.ndarray:
    """exp(−hazard) for each hazard, and then each worked value: constant + Σ scale × a × b."""
    values = np.empty(len(hazards) + len(steps.constants))
    for h in range(len(hazards)):
        values[h] = np.exp(-hazards[h])
    worked = values[len(hazards) :]
    constants = steps.constants
    for i in range(len(constants)):
        worked[i] = constants[i]
    operands, scales, blocks = steps.operands, steps.scales, steps.blocks
    for depth in range(len(blocks)):
        first, middle, end = blocks[depth, 0], blocks[depth, 1], blocks[depth, 2]
        shift = np.uint64(operands[first, 0]) - first
        for i in range(first, middle):
            values[i + shift] = values[operands[i, 1]] * values[operands[i, 2]]
        for i in range(middle, end):
            values[operands[i, 0]] += scales[i] * values[operands[i, 1]] * values[operands[i, 2]]
    return values


@kernel
def sum_logs(
    steps: Steps, hazards: np.ndarray, values: np.ndarray, tolerance: float
) -> tuple[float, int]:
    """The log-likelihood without its doubtful values, and how many of those there are."""
    total = 0.0
    doubtful = 0
    for h in range(2, len(steps.exposure)):
        total -= steps.exposure[h] * hazards[h]
    # Values that occur equally often share one logarithm, while their product stays in range.
    times = 0.0
    product = 1.0
    for i in range(len(steps.logged)):
        value = values[steps.logged[i]]
        if not value * tolerance > steps.errors[i]:
            doubtful += 1
        elif steps.times[i] == times and 1e-200 < product * value < 1e200:
            product *= value
        else:
            total += times * np.log(product)
            times = steps.times[i]
            product = value
    return total + times * np.log(product), doubtful


@kernel
def work_slopes(steps: Steps, values: np.ndarray, tolerance: float) -> np.ndarray:
    """The derivative of `sum_logs` with respect to each hazard."""
    pull = np.zeros(len(values))
    for i in range(len(steps.logged)):
        value = values[steps.logged[i]]
        if value * tolerance > steps.errors[i]:
            pull[steps.logged[i]] += steps.times[i] / value
    operands, scales = steps.operands, steps.scales
    for i in range(len(scales) - 1, -1, -1):
        a, b = operands[i, 1], operands[i, 2]
        share = scales[i] * pull[operands[i, 0]]
        pull[a] += share * values[b]
        pull[b] += share * values[a]
    slopes = pull[: len(steps.exposure)]
    for h in range(len(slopes)):
        slopes[h] = -slopes[h] * values[h] - steps.exposure[h]
    return slopes
