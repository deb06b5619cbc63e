"""A plan in arrays, run forwards for the likelihood and backwards for its gradient."""

from typing import NamedTuple

import numpy as np

from hhlib.support.compute import inline_kernel, kernel
from hhlib.support.vectors import ROW, add_product

# A plan in arrays, run forwards for the likelihood and backwards for its gradient.
#
# `circuit` lays the arrays out, and mends any value that rounding has put in doubt.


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


# Runs one plan at every node of a quadrature, where housemates share their exposure outside.
#
# Only the community hazards differ from node to node, so the plan is made once. Each household's
# probability is the weighted mean of its values at the nodes. The nodes are taken in rows of four,
# which the processor can work on together.


class Nodes(NamedTuple):
    hazard: np.ndarray  # [node, hazard of the plan]: the hazard that takes its place there
    weight: np.ndarray  # [node]


@inline_kernel
def _forwards(steps: Steps, values: np.ndarray) -> None:
    operands, scales = steps.operands, steps.scales
    for i in range(len(scales)):
        value, a, b = operands[i, 0], operands[i, 1], operands[i, 2]
        add_product(values[value], scales[i], values[a], values[b])


@inline_kernel
def _backwards(steps: Steps, values: np.ndarray, pull: np.ndarray) -> None:
    operands, scales = steps.operands, steps.scales
    for i in range(len(scales) - 1, -1, -1):
        value, a, b = operands[i, 0], operands[i, 1], operands[i, 2]
        add_product(pull[a], scales[i], pull[value], values[b])
        add_product(pull[b], scales[i], pull[value], values[a])


@kernel
def work_nodes(steps: Steps, nodes: Nodes, hazards: np.ndarray) -> np.ndarray:
    """As `steps.work_values`, but values[row, value, place in the row]."""
    count, leaves = nodes.hazard.shape
    escapes = np.empty(len(hazards))
    for h in range(len(hazards)):
        escapes[h] = np.exp(-hazards[h])
    values = np.empty(((count + ROW - 1) // ROW, leaves + len(steps.constants), ROW))
    for row in range(len(values)):
        for place in range(ROW):
            # The last node fills any spare places.
            node = min(ROW * row + place, count - 1)
            for h in range(leaves):
                values[row, h, place] = escapes[nodes.hazard[node, h]]
        for i, constant in enumerate(steps.constants):
            for place in range(ROW):
                values[row, leaves + i, place] = constant
        _forwards(steps, values[row])
    return values


@kernel
def node_means(steps: Steps, nodes: Nodes, values: np.ndarray) -> np.ndarray:
    """The mean of each value whose log enters the likelihood. The others are left at zero."""
    means = np.zeros(values.shape[1])
    for value in steps.logged:
        mean = 0.0
        for node in range(len(nodes.weight)):
            mean += nodes.weight[node] * values[node // ROW, value, node % ROW]
        means[value] = mean
    return means


@kernel
def node_slopes(
    steps: Steps, nodes: Nodes, values: np.ndarray, means: np.ndarray, tolerance: float, size: int
) -> np.ndarray:
    """As `steps.work_slopes`: the derivative by each of `size` hazards."""
    count, leaves = nodes.hazard.shape
    by_mean = np.zeros(len(steps.logged))
    for i, value in enumerate(steps.logged):
        if means[value] * tolerance > steps.errors[i]:
            by_mean[i] = steps.times[i] / means[value]
    slopes = np.zeros(size)
    for row in range(len(values)):
        first = ROW * row
        places = min(ROW, count - first)
        pull = np.zeros(values.shape[1:])
        for i, value in enumerate(steps.logged):
            for place in range(places):
                pull[value, place] = by_mean[i] * nodes.weight[first + place]
        _backwards(steps, values[row], pull)
        for place in range(places):
            for h in range(leaves):
                slopes[nodes.hazard[first + place, h]] -= pull[h, place] * values[row, h, place]
    return slopes
