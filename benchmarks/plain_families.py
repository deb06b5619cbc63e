"""The Matsumoto likelihood in plain numba, one row of the table at a time: a baseline."""

import numpy as np
from numba import njit


@njit(cache=True)
def _choose(n: int, k: int) -> float:
    ways = 1.0
    for i in range(k):
        ways *= (n - i) / (i + 1)
    return ways


@njit(cache=True, inline="always")
def _fill_pairs(
    pairs: np.ndarray, members: np.ndarray, contacts: np.ndarray, beta: float, gamma: float
) -> None:
    """The hazard onto type k from type j: β c_kj over k's total contact to the power γ."""
    for k in range(len(members)):
        contact = -contacts[k, k]
        for j in range(len(members)):
            contact += contacts[k, j] * members[j]
        scale = beta / contact**gamma if members[k] and contact > 0 else 0.0
        for j in range(len(members)):
            pairs[k, j] = scale * contacts[k, j]


@njit(cache=True)
def log_likelihood(
    members: np.ndarray,
    infected: np.ndarray,
    frequency: np.ndarray,
    outside: np.ndarray,
    contacts: np.ndarray,
    beta: float,
    gamma: float,
) -> float:
    """The subtracting recursion over vectors of counts, as the paper gives it."""
    types = len(outside)
    most = 1
    for row in range(len(frequency)):
        most = max(most, np.prod(infected[row] + 1))
    pairs = np.empty((types, types))
    counts = np.empty((most, types), np.int64)
    force = np.empty((most, types))
    alone = np.empty(most)
    total = 0.0
    for row in range(len(frequency)):
        _fill_pairs(pairs, members[row], contacts, beta, gamma)
        nodes = np.prod(infected[row] + 1)
        for node in range(nodes):
            rest = node
            for k in range(types):
                rest, counts[node, k] = divmod(rest, infected[row, k] + 1)
            for k in range(types):
                force[node, k] = outside[k]
                for j in range(types):
                    force[node, k] += pairs[k, j] * counts[node, j]
            alone[node] = 1.0
            for smaller in range(node):
                ways = 1.0
                escape = 0.0
                for k in range(types):
                    if counts[smaller, k] > counts[node, k]:
                        break
                    ways *= _choose(counts[node, k], counts[smaller, k])
                    escape += (counts[node, k] - counts[smaller, k]) * force[smaller, k]
                else:
                    alone[node] -= ways * alone[smaller] * np.exp(-escape)
        chance = alone[nodes - 1]
        escape = 0.0
        for k in range(types):
            chance *= _choose(members[row, k], infected[row, k])
            escape += (members[row, k] - infected[row, k]) * force[nodes - 1, k]
        total += frequency[row] * (np.log(chance) - escape)
    return total
