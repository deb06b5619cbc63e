"""Runs one plan at every node of a quadrature, where housemates share their exposure outside.

Only the community hazards differ from node to node, so the plan is made once. Each household's
probability is the weighted mean of its values at the nodes. The nodes are taken in rows of four,
which the processor can work on together.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.final_size.steps import Steps
from hhlib.support.compute import inline_kernel, kernel
from hhlib.support.vectors import ROW, add_product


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
