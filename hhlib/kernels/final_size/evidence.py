"""What was observed in one household, and its probability by the stable recursion.

Models describe each household as `Evidence`. `plan` turns that into arithmetic, and `circuit` falls
back on `StableProbability` where the arithmetic loses digits.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from math import comb
from typing import NamedTuple

import numpy as np

from hhlib.kernels.final_size.lattice import outcome_probabilities
from hhlib.kernels.members import Home, MemberType, Numbering, edge_chances, pack_home

#: A member's weights on being truly uninfected and truly infected, by observed status.
STATUS_WEIGHTS = {False: (1.0, 0.0), True: (0.0, 1.0), None: (1.0, 1.0)}

_STEP = 1e-30


class Evidence(NamedTuple):
    """A weight on each true outcome of a household.

    `weights[t][a]` is the total weight of the ways in which `a` members of type `t` can be the
    infected ones. It stops at the largest `a` that is possible.
    """

    types: tuple[MemberType, ...]
    counts: tuple[int, ...]
    weights: tuple[tuple[float, ...], ...]

    @property
    def caps(self) -> list[int]:
        return [len(weights) - 1 for weights in self.weights]


def gather_evidence(members: Iterable[tuple[MemberType, Sequence[float]]]) -> Evidence:
    """Pool members by type. Each entry has weights on 0, 1, ... infected among its members."""
    by_type: dict[MemberType, tuple[tuple[float, ...], ...]] = {}
    for member, weights in members:
        by_type[member] = (*by_type.get(member, ()), tuple(weights))
    types = []
    counts = []
    pooled = []
    for member, entries in sorted(by_type.items()):
        count, weights = _pool(entries)
        types.append(member)
        counts.append(count)
        pooled.append(weights)
    return Evidence(tuple(types), tuple(counts), tuple(pooled))


@lru_cache(maxsize=4096)
def _pool(entries: tuple[tuple[float, ...], ...]) -> tuple[int, tuple[float, ...]]:
    """How many members these entries are for, and the convolution of their weights."""
    pooled = [1.0]
    for weights in entries:
        joined = [0.0] * (len(pooled) + len(weights) - 1)
        for i, a in enumerate(pooled):
            for j, b in enumerate(weights):
                joined[i + j] += a * b
        pooled = joined
    count = len(pooled) - 1
    while len(pooled) > 1 and pooled[-1] == 0:
        pooled.pop()
    return count, tuple(pooled)


class StableProbability:
    """The probability of some evidence, and its gradient, with no cancellation."""

    def __init__(self, evidence: Evidence, index: Numbering) -> None:
        home = pack_home(evidence.types, evidence.counts, index)
        #: The hazards that the probability depends on.
        self.numbers, local = np.unique(home.hazard, return_inverse=True)
        self._home = Home(*home[:3], local.reshape(home.hazard.shape))
        self._caps = np.array(evidence.caps, dtype=np.int64)
        per_type = [
            np.array([weight / comb(count, a) for a, weight in enumerate(weights)])
            for count, weights in zip(evidence.counts, evidence.weights, strict=True)
        ]
        self._node_weight = reduce(np.kron, per_type[::-1])

    def value(self, hazards: np.ndarray) -> float:
        """The probability, given the hazards in `numbers`."""
        escape, hit = edge_chances(hazards[:, None])
        chances = outcome_probabilities(self._home, self._caps, escape, hit)
        return float(self._node_weight @ chances[:, 0])

    def gradient(self, hazards: np.ndarray) -> np.ndarray:
        """Its derivatives, by a complex step in each lane: exact, with no second recursion."""
        escape, hit = edge_chances(hazards[:, None])
        nudge = 1j * _STEP * np.diag(escape[:, 0])
        slopes = []
        for left in range(0, len(hazards), 16):
            step = nudge[:, left : left + 16]
            chances = outcome_probabilities(self._home, self._caps, escape - step, hit + step)
            slopes.append(self._node_weight @ chances.imag / _STEP)
        return np.concatenate(slopes)
