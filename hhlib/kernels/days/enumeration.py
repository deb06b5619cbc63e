"""The likelihood of households' days of onset, summed over those not known, and its gradient.

Day 0 is the eve of follow-up. Homes have a type for each member. A hazard from the community is
for the whole of follow-up, and one from a housemate for the whole of their illness.
`interval[g, d]` is the share of that on day d after the onset of a case of group g: the serial
interval, with none on day 0.

A way is one make-up of a household with one day of onset for each member. The probability of a
history is the sum over its ways. `models/engines/onsets.py` lays out the arrays.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.days.curves import running_totals
from hhlib.kernels.members import Homes
from hhlib.support.compute import inline_kernel, kernel

#: A way with a smaller share of its history's probability adds nothing to the slopes.
_NEGLIGIBLE = 1e-14


class KnownOnsets(NamedTuple):
    """What is known of each distinct household. An onset of `days` + 1 means none."""

    first_home: np.ndarray  # the range of its possible make-ups among the homes
    last_home: np.ndarray
    days: np.ndarray
    frequency: np.ndarray
    first_member: np.ndarray
    earliest: np.ndarray  # of each member
    latest: np.ndarray
    given: np.ndarray  # whether the member's onset is taken as given, and is no evidence
    group: np.ndarray  # whose serial interval the member has, as a case
    first_share: np.ndarray  # where its table of sources starts


class Escapes(NamedTuple):
    """Hazards that members met and escaped, apart from any history."""

    outside: np.ndarray  # how often each hazard was escaped for the whole of follow-up
    spells: np.ndarray  # [spell] = hazard, a housemate's group, and their days (since, upto]
    times: np.ndarray  # how often each spell was escaped


class _Rates(NamedTuple):
    hazards: np.ndarray
    interval: np.ndarray
    total: np.ndarray  # the running sum of the interval


class _Way(NamedTuple):
    """One history, with one day of onset for each member."""

    days: int
    onset: np.ndarray
    cases: np.ndarray  # the members with an onset in follow-up
    group: np.ndarray


class _Terms(NamedTuple):
    """For each option of one member, whose onset is on day t."""

    before: np.ndarray  # the hazard on the days before t
    today: np.ndarray  # the hazard on day t
    falls: np.ndarray  # 1 − exp(−today), or 1 if there was no onset
    chance: np.ndarray  # weight × exp(−before) × falls, up to a common factor


class _Slopes(NamedTuple):
    """Derivatives of the log-likelihood, with respect to each array of `_Rates`."""

    hazards: np.ndarray
    interval: np.ndarray
    total: np.ndarray


@inline_kernel
def _next_onsets(earliest: np.ndarray, latest: np.ndarray, onset: np.ndarray) -> None:
    """Step to the next days of onset, like an odometer. After the last come the first again."""
    for k in range(len(onset)):
        onset[k] += 1
        if onset[k] <= latest[k]:
            return
        onset[k] = earliest[k]


@inline_kernel
def _list_cases(onset: np.ndarray, days: int, cases: np.ndarray) -> int:
    """List the members with an onset in follow-up; return how many."""
    listed = 0
    for k in range(len(onset)):
        if onset[k] <= days:
            cases[listed] = k
            listed += 1
    return listed


@inline_kernel
def _days_exposed(onset: int, gap: int, longest: int) -> tuple[int, int]:
    """The days (since, upto] of a case's illness that are in follow-up and before `onset`.

    The case's own onset was `gap` days earlier.
    """
    return min(max(gap - onset, 0), longest), min(gap - 1, longest)


@inline_kernel
def _exposure(rates: _Rates, way: _Way, t: int, numbers: np.ndarray) -> tuple[float, float]:
    """Σ_{d < t} λ(d) and λ(t), where λ(d) = community / days + Σ_j pair_j g_j(d − onset_j).

    `numbers` are those of one option's hazards, from the community and from each member.
    """
    longest = rates.interval.shape[1] - 1
    today = rates.hazards[numbers[0]] / way.days
    before = today * (t - 1)
    for i in range(len(way.cases)):
        j = way.cases[i]
        gap = t - way.onset[j]
        if gap > 0:
            pair = rates.hazards[numbers[1 + j]]
            group = way.group[j]
            since, upto = _days_exposed(t, gap, longest)
            before += pair * (rates.total[group, upto] - rates.total[group, since])
            if gap <= longest:
                today += pair * rates.interval[group, gap]
    return before, today


@inline_kernel
def _member_chance(
    rates: _Rates, way: _Way, t: int, weights: np.ndarray, numbers: np.ndarray, terms: _Terms
) -> tuple[float, float]:
    """P(onset on day t) = Σ_o w_o exp(−before_o) falls_o, as exp(−least) × chance; return both."""
    width = len(way.onset) + 1
    least = np.inf
    for o in range(len(weights)):
        before, today = _exposure(rates, way, t, numbers[o * width :])
        terms.before[o] = before
        terms.today[o] = today
        terms.falls[o] = -np.expm1(-today) if t <= way.days else 1.0
        least = min(least, before)
    chance = 0.0
    for o in range(len(weights)):
        spared = np.exp(least - terms.before[o]) if len(weights) > 1 else 1.0
        terms.chance[o] = weights[o] * spared * terms.falls[o]
        chance += terms.chance[o]
    return least, chance


@inline_kernel
def _add_slopes(
    rates: _Rates,
    way: _Way,
    t: int,
    numbers: np.ndarray,
    falls: float,
    pull: float,
    slopes: _Slopes,
) -> None:
    """Add pull × (escape_odds × ∂today − ∂before): pull times the slope of one option's log."""
    longest = rates.interval.shape[1] - 1
    escape_odds = 1 / falls - 1
    slopes.hazards[numbers[0]] += pull * (escape_odds - (t - 1)) / way.days
    for i in range(len(way.cases)):
        j = way.cases[i]
        gap = t - way.onset[j]
        if gap > 0:
            number = numbers[1 + j]
            pair = rates.hazards[number]
            group = way.group[j]
            since, upto = _days_exposed(t, gap, longest)
            slopes.hazards[number] -= pull * (rates.total[group, upto] - rates.total[group, since])
            slopes.total[group, upto] -= pull * pair
            slopes.total[group, since] += pull * pair
            if gap <= longest:
                slopes.hazards[number] += pull * escape_odds * rates.interval[group, gap]
                slopes.interval[group, gap] += pull * escape_odds * pair


@inline_kernel
def _add_shares(
    rates: _Rates,
    way: _Way,
    t: int,
    numbers: np.ndarray,
    today: float,
    part: float,
    shares: np.ndarray,
) -> None:
    """Divide `part` among shares[source], in proportion to each source's hazard on day t."""
    shares[0] += part * rates.hazards[numbers[0]] / way.days / today
    for j in way.cases:
        gap = t - way.onset[j]
        if 0 < gap < rates.interval.shape[1]:
            on_the_day = rates.interval[way.group[j], gap]
            shares[1 + j] += part * rates.hazards[numbers[1 + j]] * on_the_day / today


@inline_kernel
def _way_log(
    homes: Homes,
    home: int,
    prior: float,
    known: KnownOnsets,
    h: int,
    rates: _Rates,
    way: _Way,
    weight: float,
    terms: _Terms,
    slopes: _Slopes,
    shares: np.ndarray,
) -> float:
    """log(prior × Π_k P(k's onset)), for one way of history h, whose make-up is `home`.

    A `weight` above 0 is the way's chance given the history, and adds to the slopes and shares.
    """
    width = len(way.onset) + 1
    first_option = homes.first_option[homes.first_type[home] :]
    log = 0.0
    product = prior
    for k in range(len(way.onset)):
        if known.given[known.first_member[h] + k]:
            continue
        t = way.onset[k]
        weights = homes.weight[first_option[k] : first_option[k + 1]]
        start = homes.first_hazard[home] + (first_option[k] - first_option[0]) * width
        numbers = homes.hazard[start:]
        least, chance = _member_chance(rates, way, t, weights, numbers, terms)
        log -= least
        product *= chance
        if product < 1e-150:
            log += np.log(product)
            product = 1.0
        if weight > 0:
            for o in range(len(weights)):
                own = numbers[o * width :]
                part = weight * terms.chance[o] / chance
                _add_slopes(rates, way, t, own, terms.falls[o], part * known.frequency[h], slopes)
                if len(shares) > 0 and t <= way.days and part > 0:
                    row = shares[known.first_share[h] + k * width :]
                    _add_shares(rates, way, t, own, terms.today[o], part, row)
    return log + np.log(product)


@inline_kernel
def _normalise(logs: np.ndarray) -> float:
    """Return log Σ exp(logs), and replace each by its share of that sum."""
    top = -np.inf
    for i in range(len(logs)):
        top = max(top, logs[i])
    whole = 0.0
    for i in range(len(logs)):
        logs[i] = np.exp(logs[i] - top)
        whole += logs[i]
    for i in range(len(logs)):
        logs[i] /= whole
    return top + np.log(whole) if top > -np.inf else top


@inline_kernel
def _count_onsets(known: KnownOnsets, h: int) -> int:
    """The number of ways to give each member of history h a day of onset."""
    count = 1
    for member in range(known.first_member[h], known.first_member[h + 1]):
        count *= known.latest[member] - known.earliest[member] + 1
    return count


@inline_kernel
def _history_log(
    homes: Homes,
    chances: np.ndarray,
    known: KnownOnsets,
    h: int,
    rates: _Rates,
    onset: np.ndarray,
    cases: np.ndarray,
    found: np.ndarray,
    terms: _Terms,
    slopes: _Slopes,
    shares: np.ndarray,
) -> float:
    """log Σ over history h's ways. Its slope is the mean of theirs, weighted by their chances.

    So with several ways, a first sweep finds each one's weight, and a second the slopes.
    """
    members = slice(known.first_member[h], known.first_member[h + 1])
    earliest, latest = known.earliest[members], known.latest[members]
    onset = onset[: len(earliest)]
    for k in range(len(onset)):
        onset[k] = earliest[k]
    onsets = _count_onsets(known, h)
    ways = onsets * (known.last_home[h] - known.first_home[h])
    log = 0.0
    weighing = ways > 1
    found[0] = 1.0
    while True:
        for i in range(ways):
            if weighing or found[i] > _NEGLIGIBLE:
                home = known.first_home[h] + i // onsets
                ill = _list_cases(onset, known.days[h], cases)
                way = _Way(known.days[h], onset, cases[:ill], known.group[members])
                weight = 0.0 if weighing else found[i]
                value = _way_log(
                    homes, home, chances[home], known, h, rates, way, weight, terms, slopes, shares
                )
                if weighing:
                    found[i] = value
                elif ways == 1:
                    log = value
            if onsets > 1:
                _next_onsets(earliest, latest, onset)
        if not weighing:
            return log
        log = _normalise(found[:ways])
        weighing = False


@inline_kernel
def _escapes_log(escapes: Escapes, rates: _Rates, slopes: _Slopes) -> float:
    """Minus the total hazard that was escaped; adds to the slopes."""
    log = 0.0
    for number in range(len(escapes.outside)):
        if escapes.outside[number] > 0:
            log -= escapes.outside[number] * rates.hazards[number]
            slopes.hazards[number] -= escapes.outside[number]
    for i in range(len(escapes.times)):
        number, group = escapes.spells[i, 0], escapes.spells[i, 1]
        since, upto = escapes.spells[i, 2], escapes.spells[i, 3]
        pair = rates.hazards[number]
        exposure = escapes.times[i] * (rates.total[group, upto] - rates.total[group, since])
        log -= pair * exposure
        slopes.hazards[number] -= exposure
        slopes.total[group, upto] -= escapes.times[i] * pair
        slopes.total[group, since] += escapes.times[i] * pair
    return log


@inline_kernel
def _longest_range(first: np.ndarray) -> int:
    longest = 0
    for i in range(len(first) - 1):
        longest = max(longest, first[i + 1] - first[i])
    return longest


@kernel
def onset_logs(
    homes: Homes,
    chances: np.ndarray,
    known: KnownOnsets,
    escapes: Escapes,
    hazards: np.ndarray,
    interval: np.ndarray,
    shares: np.ndarray,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
    """The log-likelihood, each history's log-probability, and slopes by hazard and by interval.

    If `shares` is not empty, it gains chance[case, source] for each history; source 0 is outside.
    """
    rates = _Rates(hazards, interval, running_totals(interval))
    slopes = _Slopes(np.zeros(len(hazards)), np.zeros(interval.shape), np.zeros(interval.shape))
    options = _longest_range(homes.first_option)
    terms = _Terms(np.empty(options), np.empty(options), np.empty(options), np.empty(options))
    onset = np.empty(_longest_range(known.first_member), np.int64)
    cases = np.empty(len(onset), np.int64)
    logs = np.zeros(len(known.days))
    most_ways = 1
    for h in range(len(logs)):
        makeups = known.last_home[h] - known.first_home[h]
        most_ways = max(most_ways, makeups * _count_onsets(known, h))
    found = np.empty(most_ways)
    total = _escapes_log(escapes, rates, slopes)
    for h in range(len(logs)):
        logs[h] = _history_log(
            homes, chances, known, h, rates, onset, cases, found, terms, slopes, shares
        )
        total += known.frequency[h] * logs[h]
    # interval[d] is in total[d] and in every later total.
    for group in range(len(interval)):
        later = 0.0
        for d in range(interval.shape[1] - 1, -1, -1):
            later += slopes.total[group, d]
            slopes.interval[group, d] += later
    return total, logs, slopes.hazards, slopes.interval
