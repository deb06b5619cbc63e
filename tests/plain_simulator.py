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
    # NumPy is far quicker with the repeats on the last axis.
    edges, outside = edges.T.copy(), outside.T.copy()
    infected = outside
    while True:
        inside = (edges & infected[:, None, :]).any(axis=0)
        if ((outside | inside) == infected).all():
            break
        infected = outside | inside
    others = outside.sum(axis=0) > 1
    source = np.select([outside & inside & others, outside, inside], [2, 0, 1], -1)
    return np.ascontiguousarray(source.T, dtype=np.int8)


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


def dated_study(rng, homes=300, undated=0.0, untested=0.0, follow_up=(10, 14)):
    """A line list, simulated day by day. The daily community hazard is 0.004, the household
    hazard 0.25, and adults are half as susceptible. Vaccination does nothing.
    """
    lag = np.arange(1, 15)
    weights = lag**3.55 * np.exp(-1.42 * lag)  # a mean of 3.2 days and an sd of 1.5
    weights, rows = dict(zip(lag, weights / weights.sum(), strict=True)), []
    for home in range(homes):
        size, days = rng.integers(3, 7), rng.integers(follow_up[0], follow_up[1] + 1)
        adult, onsets = rng.random(size) < 0.6, {0: 0}
        for day in range(1, days + 1):
            hazard = 0.004 + 0.25 * sum(weights.get(day - t, 0) for t in onsets.values())
            for k in np.flatnonzero(rng.exponential(size=size) < hazard * 0.5**adult):
                onsets.setdefault(k, day)
        for k in range(size):
            tested = k == 0 or rng.random() >= untested
            dated = k == 0 or (tested and rng.random() >= undated)
            rows.append(
                {
                    "household": f"H{home + 1:03}",
                    "member": k,
                    "age": rng.integers(20, 70) if adult[k] else rng.integers(1, 18),
                    "vaccinated": int(rng.random() < 0.2),
                    "index_case": int(k == 0),
                    "infected": float(k in onsets) if tested else None,
                    "onset": onsets.get(k) if dated else None,
                    "last_day": days,
                }
            )
    return rows
