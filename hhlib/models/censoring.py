"""Siblings reported only by category: equations (S7) to (S9) of Endo et al. (2019)."""

from functools import cache
from itertools import product
from math import comb, prod


@cache
def censored_weights(siblings: int, record: str) -> tuple[float, ...]:
    """For 0, 1, ... infected siblings: the chance of the record, summed over which they are.

    The record has a digit for older brothers, older sisters, younger brothers and younger
    sisters: 0 for none, 1 for some with none infected, and 2 for some with at least one infected.
    """
    weights = [0.0] * (siblings + 1)
    for members in product(*(range(1, siblings + 1) if d != "0" else [0] for d in record)):
        if sum(members) != siblings:
            continue
        older = members[0] + members[1]
        younger = members[2] + members[3]
        chance = (
            comb(older, members[0]) * comb(younger, members[2]) / ((siblings + 1) * 2**siblings)
        )
        options = (
            range(1, n + 1) if d == "2" else [0] for n, d in zip(members, record, strict=True)
        )
        for infected in product(*options):
            weights[sum(infected)] += chance * prod(map(comb, members, infected))
    return tuple(weights)
