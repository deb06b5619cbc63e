"""The states of a household, and the moves between them. Each structure is built once.

`system` gives the moves their rates.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.special import comb


class Moves(NamedTuple):
    source: np.ndarray
    target: np.ndarray
    weight: np.ndarray


def compositions(members: int, kinds: int) -> np.ndarray:
    """Every way to share members among kinds, with all of the first kind first."""
    chosen = np.array(list(combinations_with_replacement(range(kinds), members)))
    counts = np.zeros((len(chosen), kinds), dtype=np.int64)
    for column in chosen.T:
        counts[np.arange(len(chosen)), column] += 1
    return counts


class States:
    """counts[state, compartment], for households of the given sizes.

    `final` names the compartments that nobody leaves, if nobody becomes susceptible again. They
    then count as one. Households with nobody left to infect also become one, the last state.
    """

    def __init__(
        self,
        sizes: tuple[int, ...],
        kinds: int,
        unused: tuple[int, ...],
        final: tuple[int, ...] = (),
    ) -> None:
        used = [kind for kind in range(kinds) if kind not in unused + final[1:]]
        parts = [compositions(size, len(used)) for size in sizes]
        if final:
            parts = [part[part[:, 0] > 0] for part in parts]
        #: Each size's wholly susceptible state.
        self.untouched = np.cumsum([0, *map(len, parts[:-1])])
        if final:
            parts.append(np.zeros((1, len(used)), dtype=np.int64))
        self.counts = np.zeros((sum(map(len, parts)), kinds), dtype=np.int64)
        self.counts[:, used] = np.vstack(parts)
        # A key that is linear in the counts lets a move be looked up by adding a constant.
        self._worth = np.random.default_rng(0).integers(2**54, size=kinds)
        for kind in final[1:]:
            self._worth[kind] = self._worth[final[0]]
        self._keys = self.counts @ self._worth
        self._order = np.argsort(self._keys)
        self._sorted = self._keys[self._order]
        if (np.diff(self._sorted) == 0).any():
            raise RuntimeError("two household states share a key")
        self._moves: dict[tuple, Moves] = {}

    def _after(self, states: np.ndarray, change: int) -> np.ndarray:
        keys = self._keys[states] + change
        found = self._order[self._sorted.searchsorted(keys).clip(max=len(self._order) - 1)]
        # A state is missing only if nobody in it is left to infect.
        return np.where(self._keys[found] == keys, found, len(self._order) - 1)

    def one_moves(self, old: int, new: int) -> Moves:
        """One member changes compartment; the weight is the number who could."""
        if (old, new) not in self._moves:
            source = np.flatnonzero(self.counts[:, old])
            target = self._after(source, self._worth[new] - self._worth[old])
            self._moves[old, new] = Moves(source, target, self.counts[source, old].astype(float))
        return self._moves[old, new]

    def advances(self, stages: range, chance: float) -> Iterator[Moves]:
        """Each way for some members in `stages` to advance one, with its probability (10)."""
        counts = self.counts[:, stages]
        gain = self._worth[np.array(stages) + 1] - self._worth[stages]
        for moved in range(1, self.counts.sum(axis=1).max() + 1):
            for step in compositions(moved, len(stages)):
                source = np.flatnonzero((counts >= step).all(axis=1))
                ways = comb(counts[source], step).prod(axis=1)
                stayed = counts[source].sum(axis=1) - moved
                probability = ways * chance**moved * (1 - chance) ** stayed
                yield Moves(source, self._after(source, step @ gain), probability)

    def joint_moves(self, stages: range, rate: float) -> Moves:
        """The published progression: the usual outflow, split in proportion to −log(1 − P)."""
        key = (stages, rate)
        if key not in self._moves:
            parts = zip(*self.advances(stages, -np.expm1(-rate)), strict=True)
            source, target, probability = map(np.concatenate, parts)
            share = -np.log1p(-np.minimum(probability, 1 - 1e-16))
            share /= np.bincount(source, share)[source]
            if len(self._moves) > 200:
                self._moves.clear()
            self._moves[key] = Moves(
                source, target, share * self.counts[:, stages].sum(axis=1)[source]
            )
        return self._moves[key]


states_for = lru_cache(maxsize=12)(States)
