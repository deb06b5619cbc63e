"""Runs a planned likelihood: forwards for its value, backwards for its gradient.

The plan subtracts, which loses digits when hazards are small and many are infected. A value that
comes within reach of its rounding error is worked out again with twice the digits and, if even
that is not enough, by the stable recursion.

`plan` makes the list of multiplications, and `models.likelihood` supplies the hazards.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from hhlib.kernels.final_size.evidence import StableProbability
from hhlib.kernels.final_size.plan import Planner
from hhlib.kernels.final_size.precise import GAIN, precise_escapes, precise_pull, precise_steps
from hhlib.support.compute import kernel

#: The largest relative error allowed in any one household's probability.
TOLERANCE = 1e-8


class Steps(NamedTuple):
    """A plan in arrays. The values start with the escape from each hazard."""

    constants: np.ndarray  # of the worked values
    operands: np.ndarray  # [step] = value, a, b
    scales: np.ndarray
    #: [depth] = first step, first that is not a plain product, end. Products fill values in a row.
    blocks: np.ndarray
    logged: np.ndarray  # the values whose logs enter the likelihood
    times: np.ndarray  # how often each does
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
    once = 1.0
    for h in range(2, len(hazards)):
        total -= steps.exposure[h] * hazards[h]
    for i in range(len(steps.logged)):
        value = values[steps.logged[i]]
        if not value * tolerance > steps.errors[i]:
            doubtful += 1
        elif steps.times[i] == 1 and min(once, value) > 1e-100:
            # Values that occur once share one logarithm.
            once *= value
        elif steps.times[i] == 1 and value > 1e-100:
            total += np.log(once)
            once = value
        else:
            total += steps.times[i] * np.log(value)
    return total + np.log(once), doubtful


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


class Circuit:
    """A study's log-likelihood as a function of its distinct hazards.

    `slot` gives each numbered hazard its place among the distinct ones, and `frequency` the
    number of households with each pattern.
    """

    def __init__(self, planner: Planner, slot: np.ndarray, frequency: np.ndarray) -> None:
        leaves = int(slot.max()) + 1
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

        def place(values: np.ndarray) -> np.ndarray:
            return places[values.astype(np.int64)]

        # Steps that wait on one another end up far apart, so the processor can overlap the rest.
        phase = 2 * depths[worked] + np.where(is_sum[worked], 1, 0)
        order = np.lexsort((place(value), np.where(is_sum[worked], turn, 0), phase))
        operands = np.column_stack([place(value), place(a), place(b)])[order]
        blocks = phase[order].searchsorted(2 * np.unique(depths[worked])[:, None] + np.arange(3))

        pattern, value, times = np.array(planner.logs, dtype=np.int64).reshape(-1, 3).T
        logged, column = np.unique(value, return_inverse=True)
        self._logs = sparse.csr_array((times, (pattern, column)), (patterns, len(logged)), float)
        pattern, hazard, times = np.array(planner.hazards, dtype=np.int64).reshape(-1, 3).T
        self._escaped = sparse.csr_array(
            (times, (pattern, slot[hazard])), (patterns, leaves), float
        )
        self._offsets = np.array(planner.offsets)
        self.offset = float(frequency @ self._offsets)

        doubts = [planner.doubts.get(value, (0.0, ())) for value in logged.tolist()]
        self._meanings = [meaning for _, meaning in doubts]
        self._index = planner.index
        self._slot = slot
        self._stable: dict[int, list[tuple[float, Any]]] = {}
        self.steps = Steps(
            constants[by_depth],
            np.ascontiguousarray(operands, dtype=np.uint32),
            scale[order],
            blocks.astype(np.uint64),
            place(logged).astype(np.uint32),
            frequency @ self._logs,
            np.array([error for error, _ in doubts]) * np.finfo(float).eps,
            frequency @ self._escaped,
        )

    # Where cases differ, `variation.circuit` changes these five.

    def _leaves(self, hazards: np.ndarray) -> np.ndarray:
        """The hazards whose escapes the plan starts from."""
        return hazards

    def _slopes(self, leaves: np.ndarray, by_leaf: np.ndarray) -> np.ndarray:
        """From derivatives by those, to derivatives by the study's own hazards."""
        return by_leaf

    def _precise_values(self, leaves: np.ndarray) -> np.ndarray:
        values = precise_escapes(self.steps.constants, leaves)
        precise_steps(self.steps.operands, self.steps.scales, values)
        return values

    def _precise_slopes(
        self, leaves: np.ndarray, parts: np.ndarray, pull: np.ndarray
    ) -> np.ndarray:
        return -(pull[0] * parts[0])[: len(leaves)] - self.steps.exposure

    def _exact_parts(self, meaning: Any) -> list[tuple[float, Any]]:
        """A doubtful value as a weighted sum of parts that lose no digits."""
        return [(share, StableProbability(part, self._index.find)) for share, part in meaning]

    def _values(self, hazards: np.ndarray, tolerance: float) -> tuple[np.ndarray, float]:
        """Values[part, value], in two parts if one is not enough, and the tolerance to match."""
        values = work_values(self.steps, hazards)
        _, doubtful = sum_logs(self.steps, hazards, values, tolerance)
        if not doubtful:
            return values[None], tolerance
        return self._precise_values(hazards), tolerance * GAIN

    def value(self, hazards: np.ndarray) -> float:
        """The log-likelihood."""
        hazards = self._leaves(hazards)
        parts, tolerance = self._values(hazards, TOLERANCE)
        total = sum_logs(self.steps, hazards, parts[0], tolerance)[0]
        return total + self._mend(hazards, parts[0], tolerance, None) + self.offset

    def gradient(
        self, hazards: np.ndarray, tolerance: float = TOLERANCE
    ) -> tuple[float, np.ndarray]:
        """The log-likelihood, and its derivative with respect to each hazard."""
        steps = self.steps
        hazards = self._leaves(hazards)
        parts, tolerance = self._values(hazards, tolerance)
        values = parts[0]
        total, doubtful = sum_logs(steps, hazards, values, tolerance)
        if len(parts) == 1:
            return total + self.offset, self._slopes(hazards, work_slopes(steps, values, tolerance))
        pull = np.zeros_like(parts)
        sound = values[steps.logged] * tolerance > steps.errors
        np.add.at(pull[0], steps.logged[sound], steps.times[sound] / values[steps.logged[sound]])
        precise_pull(steps.operands, steps.scales, parts, pull)
        slopes = self._precise_slopes(hazards, parts, pull)
        if doubtful:
            total += self._mend(hazards, values, tolerance, slopes)
        return total + self.offset, slopes

    def by_pattern(self, hazards: np.ndarray) -> np.ndarray:
        """The log-likelihood of one household of each pattern."""
        hazards = self._leaves(hazards)
        parts, tolerance = self._values(hazards, TOLERANCE)
        logged = parts[0, self.steps.logged]
        for i in self._doubtful(parts[0], tolerance):
            logged[i] = self._stable_value(i, hazards)
        with np.errstate(divide="ignore"):
            return self._offsets + self._logs @ np.log(logged) - self._escaped @ hazards

    def _doubtful(self, values: np.ndarray, tolerance: float) -> np.ndarray:
        return np.flatnonzero(~(values[self.steps.logged] * tolerance > self.steps.errors))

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
                for share, stable in self._stable[i]:
                    slots = self._slot[stable.numbers]
                    np.add.at(
                        slopes, slots, stable.gradient(hazards[slots]) / value * share * times
                    )
        return total

    def _stable_value(self, i: int, hazards: np.ndarray) -> float:
        if i not in self._stable:
            self._stable[i] = self._exact_parts(self._meanings[i])
        return sum(
            share * stable.value(hazards[self._slot[stable.numbers]])
            for share, stable in self._stable[i]
        )
