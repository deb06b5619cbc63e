"""Outbreaks and campaigns, household by household, from whole digraphs.

Shares no code with hhlib.
"""

import numpy as np


def outbreaks(community, pairs, rng, introduced=None):
    """Source[repeat, member]: 0 community, 1 household, 2 inconclusive, -1 not infected.

    The hazards are community[repeat, k] and pairs[repeat, k, j], from j onto k.
    """
    size = community.shape[1]
    outside = (
        rng.exponential(size=community.shape) < community if introduced is None else introduced
    )
    edges = (rng.exponential(size=pairs.shape) < pairs) & ~np.eye(size, dtype=bool)
    infected = outside
    while True:
        inside = (edges & infected[:, None, :]).any(axis=2)
        if ((outside | inside) == infected).all():
            break
        infected = outside | inside
    others = outside.sum(axis=1, keepdims=True) > 1
    return np.select([outside & inside & others, outside, inside], [2, 0, 1], -1)


def offers(eligible, one_only, rng):
    """Who is offered a dose, from eligible[repeat, member]."""
    if not one_only:
        return eligible
    lots = rng.random(eligible.shape) * eligible
    return eligible & (lots == lots.max(axis=1, keepdims=True))


def effects(offered, vaccine, rng):
    """Doses, and the factors on each member's susceptibility and infectiousness."""
    dosed = offered & (rng.random(offered.shape) < vaccine.get("coverage", 1))
    efficacy = vaccine["efficacy"]
    if vaccine.get("protection") == "all_or_nothing":
        efficacy = rng.random(offered.shape) < efficacy
    return dosed, 1 - dosed * efficacy, 1 - dosed * vaccine.get("infectiousness_efficacy", 0)
