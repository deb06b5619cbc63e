"""Takes those who were never infected out of a study's histories, as one table of exposures.

Where every onset in a household is known, the log of such a member's chance is minus a sum of
hazards. Most members are such, and most of their sums have the same terms, so a gradient is much
quicker with each distinct term once.
"""

from collections import Counter

import numpy as np

from hhlib.kernels.days.enumeration import Escapes, Histories
from hhlib.kernels.members import Homes


def no_escapes(hazards: int) -> Escapes:
    return Escapes(np.zeros(hazards), np.zeros((0, 3), np.int64), np.zeros(0))


def split_escapes(
    homes: Homes, known: Histories, hazards: int, longest: int
) -> tuple[Histories, Escapes]:
    """Histories and escapes whose log-likelihoods add up to that of `known`.

    There are so many distinct `hazards`, and a case infects for `longest` days at most.
    """
    outside = np.zeros(hazards)
    at_home: Counter[tuple[int, int, int]] = Counter()
    given = known.given.copy()
    needed = np.ones(len(known.days), dtype=bool)
    earliest, latest = known.earliest.tolist(), known.latest.tolist()
    first_member = known.first_member.tolist()
    first_option = homes.first_option.tolist()
    for h in np.flatnonzero(known.last_home - known.first_home == 1).tolist():
        low, high = first_member[h], first_member[h + 1]
        onsets = earliest[low:high]
        if onsets != latest[low:high]:
            continue
        home, days, households = known.first_home[h], int(known.days[h]), int(known.frequency[h])
        options = first_option[homes.first_type[home] : homes.first_type[home + 1] + 1]
        numbers = homes.hazard[homes.first_hazard[home] : homes.first_hazard[home + 1]]
        numbers_of_option = numbers.reshape(-1, len(onsets) + 1).tolist()
        # Each case, with the days (since, upto] of their illness that are in follow-up.
        cases = [
            (j, min(max(-onset, 0), longest), min(days - onset, longest))
            for j, onset in enumerate(onsets)
            if onset <= days
        ]
        for k, onset in enumerate(onsets):
            if onset != days + 1 or options[k + 1] - options[k] > 1 or given[low + k]:
                continue
            given[low + k] = True
            community, *pairs = numbers_of_option[options[k] - options[0]]
            outside[community] += households
            for j, since, upto in cases:
                at_home[pairs[j], since, upto] += households
        needed[h] = not given[low:high].all()
    spells = np.array(list(at_home), dtype=np.int64).reshape(-1, 3)
    escapes = Escapes(outside, spells, np.array(list(at_home.values()), dtype=float))
    return _chosen(known._replace(given=given), needed), escapes


def _chosen(known: Histories, kept: np.ndarray) -> Histories:
    sizes = np.diff(known.first_member)
    members = kept.repeat(sizes)
    return Histories(
        known.first_home[kept],
        known.last_home[kept],
        known.days[kept],
        known.frequency[kept],
        np.append(0, sizes[kept].cumsum()),
        known.earliest[members],
        known.latest[members],
        known.given[members],
        known.first_share[:-1][kept],
    )
