"""Runs a planned likelihood in which cases differ.

It is `final_size.circuit`, with the pools as further hazards. A doubtful value is worked out again
with twice the digits and, if even that is not enough, with as many as it takes.
"""

from typing import Any

import numpy as np

from hhlib.kernels.final_size.circuit import Circuit
from hhlib.kernels.final_size.precise import precise_escapes, precise_steps
from hhlib.kernels.variation.many_digits import ExactValue
from hhlib.kernels.variation.plan import VariedPlanner
from hhlib.kernels.variation.pools import with_pools, without_pools
from hhlib.kernels.variation.precise import pool_slopes, set_pool_escapes


class VariedCircuit(Circuit):
    """The study's `count` distinct hazards end with the variance of infectiousness."""

    def __init__(
        self,
        planner: VariedPlanner,
        slot: np.ndarray,
        frequency: np.ndarray,
        at_nodes: np.ndarray,
        weights: np.ndarray,
        count: int,
    ) -> None:
        self.pools = planner.pools(slot)
        self._count = count
        places = np.concatenate([slot, count + np.arange(len(self.pools.sign)), [count - 1]])
        super().__init__(planner, places, frequency, at_nodes, weights)

    def _leaves(self, hazards: np.ndarray) -> np.ndarray:
        return with_pools(self.pools, hazards)

    def _slopes(self, leaves: np.ndarray, by_leaf: np.ndarray) -> np.ndarray:
        return without_pools(self.pools, leaves, by_leaf)

    def _precise_values(self, leaves: np.ndarray) -> np.ndarray:
        values = precise_escapes(self.steps.constants, leaves)
        set_pool_escapes(self.pools, leaves[: self._count], values)
        precise_steps(self.steps.operands, self.steps.scales, values)
        return values

    def _precise_slopes(
        self, leaves: np.ndarray, parts: np.ndarray, pull: np.ndarray
    ) -> np.ndarray:
        hazards = leaves[: self._count]
        by_escape = -(pull[0] * parts[0])[: self._count]
        plainly_escaped = self._slopes(leaves, -self.steps.exposure)
        return by_escape + plainly_escaped + pool_slopes(self.pools, hazards, parts, pull)

    def _exact_parts(self, meaning: Any) -> list[tuple[float, Any]]:
        return [(1.0, ExactValue(meaning, self._index.find, len(self._slot) - 1))]
