"""Households day by day: the likelihood of their onsets, its gradient, and simulation.

Day 0 is the eve of follow-up. Homes have a type for each member. A hazard from the community is
for the whole of follow-up, and one from a housemate for the whole of their illness. `profile[d]`
is the share of that on day d after onset, with profile[0] = 0.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.members import Homes
from hhlib.support.compute import kernel

_NEGLIGIBLE = 1e-14


class Histories(NamedTuple):
    """What is known of each distinct household. An onset of `days` + 1 means none."""

    first_home: np.ndarray  # the range of its possible make-ups among the homes
    last_home: np.ndarray
    days: np.ndarray
    frequency: np.ndarray
    first_member: np.ndarray
    earliest: np.ndarray  # of each member
    latest: np.ndarray
    given: np.ndarray  # whether the member's onset is taken as given, and is no evidence
    first_share: np.ndarray  # where its table of sources starts


@kernel
def onset_logs(
    homes: Homes,
    chances: np.ndarray,
    known: Histories,
    hazards: np.ndarray,
    profile: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each history's log-probability, and the slopes of their total by hazard and by profile.

    If `shares` is not empty, it gains chance[case, source] for each history; source 0 is outside.
    """
    longest, total = len(profile) - 1, np.cumsum(profile)
    logs, slopes = np.zeros(len(known.days)), np.zeros(len(hazards))
    by_day, by_total = np.zeros(longest + 1), np.zeros(longest + 1)
    widest = np.diff(known.first_member).max() if len(logs) else 0
    onset, cases = np.empty(widest, np.int64), np.empty(widest, np.int64)
    terms, found = np.empty((3, np.diff(homes.first_option).max() if widest else 0)), np.empty(64)
    for h in range(len(logs)):
        low, days = known.first_member[h], known.days[h]
        size, ways = known.first_member[h + 1] - low, 1
        for k in range(size):
            onset[k] = known.earliest[low + k]
            ways *= known.latest[low + k] - onset[k] + 1
        count = ways * (known.last_home[h] - known.first_home[h])
        if count > len(found):
            found = np.empty(2 * count)
        # With several ways, a first sweep finds each one's weight, and a second the slopes.
        for sweep in range(0 if count > 1 else 1, 2):
            for way in range(count):
                for k in range(size if way % ways or (ways > 1 and way + sweep) else 0):
                    onset[k] += 1
                    if onset[k] <= known.latest[low + k]:
                        break
                    onset[k] = known.earliest[low + k]
                weight = 0.0 if not sweep else 1.0 if count == 1 else found[way]
                if sweep and not weight > _NEGLIGIBLE:
                    continue
                home, ill = known.first_home[h] + way // ways, 0
                for k in range(size):
                    cases[ill] = k
                    ill += onset[k] <= days
                member, log, product = homes.first_type[home], 0.0, chances[home]
                for k in range(size):
                    if known.given[low + k]:
                        continue
                    t, first = onset[k], homes.first_option[member + k]
                    options = homes.first_option[member + k + 1] - first
                    start = homes.first_hazard[home] + (first - homes.first_option[member]) * (
                        size + 1
                    )
                    least = np.inf
                    for o in range(options):
                        row = start + o * (size + 1)
                        today = hazards[homes.hazard[row]] / days
                        before = today * (t - 1)
                        for i in range(ill):
                            gap = t - onset[cases[i]]
                            if gap > 0:
                                pair, early = hazards[homes.hazard[row + 1 + cases[i]]], gap - t
                                before += pair * (
                                    total[min(gap - 1, longest)]
                                    - total[min(max(early, 0), longest)]
                                )
                                today += pair * profile[gap] if gap <= longest else 0.0
                        terms[0, o], terms[1, o] = before, today
                        terms[2, o] = -np.expm1(-today) if t <= days else 1.0
                        least = min(least, before)
                    chance = 0.0
                    for o in range(options):
                        spared = np.exp(least - terms[0, o]) if options > 1 else 1.0
                        terms[0, o] = homes.weight[first + o] * spared * terms[2, o]
                        chance += terms[0, o]
                    log, product = log - least, product * chance
                    if product < 1e-150:
                        log, product = log + np.log(product), 1.0
                    for o in range(options if sweep else 0):
                        row, part = start + o * (size + 1), weight * terms[0, o] / chance
                        pull = part * known.frequency[h]
                        odds = 1 / terms[2, o] - 1
                        slopes[homes.hazard[row]] += pull * (odds - (t - 1)) / days
                        cell, traced = (
                            known.first_share[h] + k * (size + 1),
                            t <= days and len(shares) > 0,
                        )
                        if traced and part > 0:
                            shares[cell] += part * hazards[homes.hazard[row]] / days / terms[1, o]
                        for i in range(ill):
                            gap = t - onset[cases[i]]
                            if gap > 0:
                                number = homes.hazard[row + 1 + cases[i]]
                                upto, since = min(gap - 1, longest), min(max(gap - t, 0), longest)
                                slopes[number] -= pull * (total[upto] - total[since])
                                by_total[upto] -= pull * hazards[number]
                                by_total[since] += pull * hazards[number]
                                if gap <= longest:
                                    slopes[number] += pull * odds * profile[gap]
                                    by_day[gap] += pull * odds * hazards[number]
                                    if traced and part > 0:
                                        share = part * hazards[number] * profile[gap] / terms[1, o]
                                        shares[cell + 1 + cases[i]] += share
                if count == 1:
                    logs[h] = log + np.log(product)
                elif not sweep:
                    found[way] = log + np.log(product)
            if not sweep:
                top, whole = -np.inf, 0.0
                for way in range(count):
                    top = max(top, found[way])
                for way in range(count):
                    found[way] = np.exp(found[way] - top)
                    whole += found[way]
                for way in range(count):
                    found[way] /= whole
                logs[h] = top + np.log(whole) if top > -np.inf else top
    later = 0.0
    for d in range(longest, -1, -1):
        later += by_total[d]
        by_day[d] += later
    return logs, slopes, by_day


@kernel
def draw_onsets(
    homes: Homes,
    which: np.ndarray,
    days: np.ndarray,
    horizon: np.ndarray,
    seeded: np.ndarray,
    hazards: np.ndarray,
    profile: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Onsets in the homes `which`, end to end, or inf for none by each one's `horizon`.

    `seeded` has the onsets that are given, and inf for the rest.
    """
    onset, low = seeded.copy(), 0
    rows, left = np.empty(len(seeded), np.int64), np.empty(len(seeded))
    for i, home in enumerate(which):
        member = homes.first_type[home]
        size = homes.first_type[home + 1] - member
        for k in range(size):
            option, luck = homes.first_option[member + k], rng.random()
            while luck > homes.weight[option] and option + 1 < homes.first_option[member + k + 1]:
                luck, option = luck - homes.weight[option], option + 1
            rows[k] = homes.first_hazard[home] + (option - homes.first_option[member]) * (size + 1)
            left[k] = rng.standard_exponential()
        for t in range(1, horizon[i] + 1):
            for k in range(size):
                if onset[low + k] == np.inf:
                    left[k] -= hazards[homes.hazard[rows[k]]] / days[i]
                    for j in range(size):
                        gap = t - onset[low + j]
                        if 0 < gap < len(profile):
                            left[k] -= hazards[homes.hazard[rows[k] + 1 + j]] * profile[int(gap)]
                    if left[k] < 0:
                        onset[low + k] = t
        low += size
    return onset
