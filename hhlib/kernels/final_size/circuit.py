"""Runs a plan forwards for the likelihood and backwards for its gradient, to full accuracy.

The plan subtracts, which loses digits when hazards are small and many are infected. A value that
comes within reach of its rounding error is worked out again with twice the digits and, if even
that is not enough, by the stable recursion.

Where housemates share their exposure outside, the one plan is run at every node of a quadrature.
Only the community hazards differ from node to node, and each household's probability is the
weighted mean of its values at the nodes.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hhlib.kernels.final_size.many_cases import with_unplanned, without_unplanned
from hhlib.kernels.final_size.plan import ONE, Doubt, Mixture, Planner, StableProbability
from hhlib.kernels.final_size.precise import GAIN, precise_escapes, precise_pull, precise_steps
from hhlib.support.compute import inline_kernel, inner_kernel, kernel

#: The largest relative error allowed in any one household's probability.
TOLERANCE = 1e-8
#: Copies of the constant 1, which come after the worked values.
_ONES = 16


class Steps(NamedTuple):
    """A plan in arrays. The values start with the escape from each hazard."""

    constants: np.ndarray  # of the worked values
    operands: np.ndarray  # [step] = value, a, b
    scales: np.ndarray
    #: [depth] = first step, first that is not a plain product, end. Products fill values in a row.
    blocks: np.ndarray
    logged: np.ndarray  # the values whose logs enter the likelihood
    times: np.ndarray  # how often each does, in ascending order
    errors: np.ndarray  # the most that rounding can have moved each, as a share of its unit
    units: np.ndarray  # which value that is
    exposure: np.ndarray  # how often each hazard was plainly escaped


class Leaves(NamedTuple):
    """The hazards whose escapes a plan starts from: the study's own, and any made from those."""

    hazards: np.ndarray
    slopes: np.ndarray  # of the latter


@inline_kernel
def _error(steps: Steps, values: np.ndarray, i: int) -> float:
    return steps.errors[i] * values[steps.units[i]]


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
        if not value * tolerance > _error(steps, values, i):
            doubtful += 1
        elif steps.times[i] == times and 1e-200 < product * value < 1e200:
            product *= value
        else:
            total += times * np.log(product)
            times = steps.times[i]
            product = value
    return total + times * np.log(product), doubtful


@inner_kernel
def doubtful_at_most(steps: Steps, values: np.ndarray, tolerance: float) -> float:
    """The most that the doubtful values can add to `sum_logs`, if none of them divides."""
    total = 0.0
    for i in range(len(steps.logged)):
        value, error = values[steps.logged[i]], _error(steps, values, i)
        if value * tolerance <= error:
            total += steps.times[i] * np.log(min(max(value, 0.0) + error + 1e-300, 1.0))
    return total


@kernel
def work_slopes(steps: Steps, values: np.ndarray, tolerance: float) -> np.ndarray:
    """The derivative of `sum_logs` with respect to each hazard."""
    pull = np.zeros(len(values))
    for i in range(len(steps.logged)):
        value = values[steps.logged[i]]
        if value * tolerance > _error(steps, values, i):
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


class Nodes(NamedTuple):
    """A quadrature over the exposure outside that housemates share."""

    hazard: np.ndarray  # [node, hazard of the plan]: the hazard that takes its place there
    weight: np.ndarray  # [node]


@inline_kernel
def _add_product(out: np.ndarray, scale: float, a: np.ndarray, b: np.ndarray) -> None:
    for node in range(len(out)):
        out[node] += scale * a[node] * b[node]


@inline_kernel
def _forwards(steps: Steps, values: np.ndarray) -> None:
    operands, scales = steps.operands, steps.scales
    for i in range(len(scales)):
        value, a, b = operands[i, 0], operands[i, 1], operands[i, 2]
        _add_product(values[value], scales[i], values[a], values[b])


@inline_kernel
def _backwards(steps: Steps, values: np.ndarray, pull: np.ndarray) -> None:
    operands, scales = steps.operands, steps.scales
    for i in range(len(scales) - 1, -1, -1):
        value, a, b = operands[i, 0], operands[i, 1], operands[i, 2]
        _add_product(pull[a], scales[i], pull[value], values[b])
        _add_product(pull[b], scales[i], pull[value], values[a])


@kernel
def work_nodes(steps: Steps, nodes: Nodes, hazards: np.ndarray) -> np.ndarray:
    """As `work_values`, but values[value, node]."""
    count, leaves = nodes.hazard.shape
    escapes = np.empty(len(hazards))
    for h in range(len(hazards)):
        escapes[h] = np.exp(-hazards[h])
    values = np.empty((leaves + len(steps.constants), count))
    for h in range(leaves):
        for node in range(count):
            values[h, node] = escapes[nodes.hazard[node, h]]
    for i, constant in enumerate(steps.constants):
        for node in range(count):
            values[leaves + i, node] = constant
    _forwards(steps, values)
    return values


@kernel
def node_means(steps: Steps, nodes: Nodes, values: np.ndarray) -> np.ndarray:
    """The mean of each value whose log enters the likelihood, and of its unit. Others are zero."""
    means = np.zeros(len(values))
    for i in range(len(steps.logged)):
        for value in (steps.logged[i], steps.units[i]):
            mean = 0.0
            for node in range(len(nodes.weight)):
                mean += nodes.weight[node] * values[value, node]
            means[value] = mean
    return means


@kernel
def node_slopes(
    steps: Steps, nodes: Nodes, values: np.ndarray, means: np.ndarray, tolerance: float, size: int
) -> np.ndarray:
    """As `work_slopes`: the derivative by each of `size` hazards."""
    count, leaves = nodes.hazard.shape
    pull = np.zeros(values.shape)
    for i, value in enumerate(steps.logged):
        if means[value] * tolerance > _error(steps, means, i):
            by_mean = steps.times[i] / means[value]
            for node in range(count):
                pull[value, node] = by_mean * nodes.weight[node]
    _backwards(steps, values, pull)
    slopes = np.zeros(size)
    for node in range(count):
        for h in range(leaves):
            slopes[nodes.hazard[node, h]] -= pull[h, node] * values[h, node]
    return slopes


class Circuit:
    """A study's log-likelihood as a function of its distinct hazards.

    `slot` gives each numbered hazard its place among the distinct ones, and `frequency` the
    number of households with each pattern. `at_nodes` has the places[node, numbered hazard] of
    those that stand in for them at each node of a shared exposure, whose weights are `weights`.
    There are `count` distinct hazards.
    """

    def __init__(
        self,
        planner: Planner,
        slot: np.ndarray,
        frequency: np.ndarray,
        at_nodes: np.ndarray,
        weights: np.ndarray,
        count: int,
    ) -> None:
        first_unplanned = max(count, int(slot.max()) + 1)
        unplanned = np.arange(len(planner.unplanned))
        leaves = first_unplanned + len(unplanned)
        stand_ins = np.tile(np.arange(leaves), (len(weights), 1))
        stand_ins[:, slot[: at_nodes.shape[1]]] = at_nodes
        stand_ins[:, first_unplanned:] += len(unplanned) * np.arange(len(weights))[:, None]
        self.nodes = Nodes(stand_ins, weights)
        self.unplanned = planner.packed_unplanned(stand_ins[:, slot])
        self.has_unplanned = len(unplanned) > 0
        self._count = count
        self.shared = len(weights) > 1
        patterns = len(planner.offsets)

        value, scale, a, b, turn = np.array(planner.steps, dtype=float).reshape(-1, 5).T
        worked = -1 - value.astype(np.int64)
        constants = np.array(planner.constants, dtype=float)
        depths = np.array(planner.depths, dtype=np.int64)
        step_counts = np.bincount(worked, minlength=len(constants))
        is_scaled = np.bincount(worked[scale != 1], minlength=len(constants)) > 0
        is_sum = (constants != 0) | (step_counts != 1) | is_scaled
        by_depth = np.lexsort((is_sum, depths))
        places = np.append(slot, leaves + np.argsort(by_depth)[::-1])
        places[list(planner.unplanned.values())] = first_unplanned + unplanned

        def place(values: np.ndarray) -> np.ndarray:
            return places[values.astype(np.int64)]

        # Steps that wait on one another end up far apart, so the processor can overlap the rest.
        phase = 2 * depths[worked] + np.where(is_sum[worked], 1, 0)
        order = np.lexsort((place(value), np.where(is_sum[worked], turn, 0), phase))
        operands = np.column_stack([place(value), place(a), place(b)])[order]
        # The slopes of steps that multiply by the same 1 would have to be added up in turn.
        is_one = operands == ONE
        operands[is_one] = leaves + len(constants) + np.arange(is_one.sum()) % _ONES
        blocks = phase[order].searchsorted(2 * np.unique(depths[worked])[:, None] + np.arange(3))

        pattern, value, times = np.array(planner.logs, dtype=np.int64).reshape(-1, 3).T
        logged, column = np.unique(value, return_inverse=True)
        by_times = np.argsort(np.bincount(column, frequency[pattern] * times), kind="stable")
        logged, column = logged[by_times], np.argsort(by_times)[column]
        self._logs = sparse.csr_array((times, (pattern, column)), (patterns, len(logged)), float)
        pattern, hazard, times = np.array(planner.hazards, dtype=np.int64).reshape(-1, 3).T
        self._escaped = sparse.csr_array(
            (times, (pattern, slot[hazard])), (patterns, leaves), float
        )
        self._offsets = np.array(planner.offsets)
        self.offset = float(frequency @ self._offsets)

        doubts = [planner.doubts.get(value, Doubt(0.0, ONE, ())) for value in logged.tolist()]
        self._meanings = [doubt.meaning for doubt in doubts]
        self._index = planner.index
        self._slot = slot
        self._stable: dict[int, list[tuple[float, Any, np.ndarray]]] = {}
        self.steps = Steps(
            np.append(constants[by_depth], np.ones(_ONES)),
            np.ascontiguousarray(operands, dtype=np.uint32),
            scale[order],
            blocks.astype(np.uint64),
            place(logged).astype(np.uint32),
            frequency @ self._logs,
            np.array([doubt.error for doubt in doubts]) * np.finfo(float).eps,
            place(np.array([doubt.unit for doubt in doubts])).astype(np.uint32),
            frequency @ self._escaped,
        )

    # Where cases differ, `VariedCircuit` changes these five.

    def _leaves(self, hazards: np.ndarray, tolerance: float) -> Leaves:
        if self.has_unplanned:
            return Leaves(*with_unplanned(self.unplanned, hazards, tolerance))
        return Leaves(hazards, np.zeros((0, 0)))

    def _slopes(self, leaves: Leaves, by_leaf: np.ndarray) -> np.ndarray:
        """From derivatives by the leaves, to derivatives by the study's own hazards."""
        if self.has_unplanned:
            return without_unplanned(self.unplanned, leaves.hazards, leaves.slopes, by_leaf)
        return by_leaf

    def _precise_values(self, leaves: np.ndarray) -> np.ndarray:
        values = precise_escapes(self.steps.constants, leaves)
        precise_steps(self.steps.operands, self.steps.scales, values)
        return values

    def _precise_slopes(
        self, leaves: np.ndarray, parts: np.ndarray, pull: np.ndarray
    ) -> np.ndarray:
        return -(pull[0] * parts[0])[: len(leaves)] - self.steps.exposure

    def _exact_parts(self, meaning: Mixture) -> list[tuple[float, Any]]:
        """A doubtful value as a weighted sum of parts that lose no digits."""
        return [(share, StableProbability(part, self._index.find)) for share, part in meaning]

    def _quick_values(self, leaves: np.ndarray) -> np.ndarray:
        """The plan's values in ordinary arithmetic; or with shared exposure, their means."""
        if self.shared:
            return node_means(self.steps, self.nodes, work_nodes(self.steps, self.nodes, leaves))
        return work_values(self.steps, leaves)

    def _precise_nodes(self, leaves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values' means over the nodes, and parts[node, high or low, value]."""
        parts = np.array([self._precise_values(leaves[places]) for places in self.nodes.hazard])
        return self.nodes.weight @ parts[:, 0], parts

    def _values(self, leaves: np.ndarray) -> tuple[np.ndarray, float]:
        """The values, from twice the digits if they need that, and the tolerance to match."""
        values = self._quick_values(leaves)
        _, doubtful = sum_logs(self.steps, leaves, values, TOLERANCE)
        if not doubtful:
            return values, TOLERANCE
        return self._precise_nodes(leaves)[0], TOLERANCE * GAIN

    def value(self, hazards: np.ndarray) -> float:
        """The log-likelihood."""
        leaves = self._leaves(hazards, TOLERANCE).hazards
        values, tolerance = self._values(leaves)
        total = sum_logs(self.steps, leaves, values, tolerance)[0]
        return total + self._mend(leaves, values, tolerance, None) + self.offset

    def gradient(
        self, hazards: np.ndarray, tolerance: float = TOLERANCE
    ) -> tuple[float, np.ndarray]:
        """The log-likelihood, and its derivative with respect to each hazard."""
        steps, nodes = self.steps, self.nodes
        made = self._leaves(hazards, tolerance)
        leaves = made.hazards
        if self.shared:
            by_node = work_nodes(steps, nodes, leaves)
            values = node_means(steps, nodes, by_node)
            by_leaf = node_slopes(steps, nodes, by_node, values, tolerance, len(leaves))
        else:
            values = work_values(steps, leaves)
            by_leaf = work_slopes(steps, values, tolerance)
        total, doubtful = sum_logs(steps, leaves, values, tolerance)
        if doubtful:
            return self._precise_gradient(made, tolerance * GAIN)
        return total + self.offset, self._slopes(made, by_leaf)

    def _precise_gradient(self, made: Leaves, tolerance: float) -> tuple[float, np.ndarray]:
        """The same with twice the digits."""
        steps, leaves = self.steps, made.hazards
        values, parts = self._precise_nodes(leaves)
        total = sum_logs(steps, leaves, values, tolerance)[0]
        sound = self._sound(values, tolerance)
        logged = steps.logged[sound]
        by_mean = steps.times[sound] / values[logged]
        slopes = np.zeros(len(leaves))
        for node, places in enumerate(self.nodes.hazard):
            pull = np.zeros_like(parts[node])
            np.add.at(pull[0], logged, self.nodes.weight[node] * by_mean)
            precise_pull(steps.operands, steps.scales, parts[node], pull)
            at_node = self._precise_slopes(leaves[places], parts[node], pull)
            np.add.at(slopes, places[: len(at_node)], at_node)
        total += self._mend(leaves, values, tolerance, slopes)
        return total + self.offset, self._slopes(made, slopes)

    def by_pattern(self, hazards: np.ndarray) -> np.ndarray:
        """The log-likelihood of one household of each pattern."""
        leaves = self._leaves(hazards, TOLERANCE).hazards
        values, tolerance = self._values(leaves)
        logged = values[self.steps.logged]
        for i in self._doubtful(values, tolerance):
            logged[i] = self._stable_value(i, leaves)
        escaped = self._escaped @ leaves[: len(self.steps.exposure)]
        with np.errstate(divide="ignore"):
            return self._offsets + self._logs @ np.log(logged) - escaped

    def _sound(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        steps = self.steps
        return values[steps.logged] * tolerance > steps.errors * values[steps.units]

    def _doubtful(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        return np.flatnonzero(~self._sound(values, tolerance))

    def _mend(
        self, hazards: np.ndarray, values: np.ndarray, tolerance: float, slopes: np.ndarray | None
    ) -> float:
        """The doubtful values' share of the log-likelihood; adds their share to `slopes`."""
        total = 0.0
        for i in self._doubtful(values, tolerance):
            value = self._stable_value(i, hazards)
            times = self.steps.times[i]
            if not value > 0:
                return -np.inf
            total += times * np.log(value)
            if slopes is not None:
                for share, stable, slots in self._stable[i]:
                    np.add.at(
                        slopes, slots, stable.gradient(hazards[slots]) / value * share * times
                    )
        return total

    def _stable_value(self, i: int, hazards: np.ndarray) -> float:
        if i not in self._stable:
            self._stable[i] = [
                (share * weight, stable, places[self._slot[stable.numbers]])
                for share, stable in self._exact_parts(self._meanings[i])
                for weight, places in zip(self.nodes.weight, self.nodes.hazard, strict=True)
            ]
        return sum(share * stable.value(hazards[slots]) for share, stable, slots in self._stable[i])
