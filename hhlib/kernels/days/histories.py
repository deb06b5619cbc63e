"""The probability of one household's days of infection, given the hazards.

A history gives each member a day of infection t_k, or `NEVER`. On day t member k meets the hazard

    h_k(t) = c_k z(t) + Σ_j H_kj v_j g_j(t − t_j),

where z is the wave outside, g_j the generation time of case j's group, and v_j j's infectiousness.
Each member at risk gives  exp(−Σ_{t < t_k} h_k(t)) × (1 − exp(−h_k(t_k))),  with the sum over their
own days of follow-up. Days count from each household's own start. What was observed of a member is
a weight W_k on their day, so the likelihood is  Σ over histories of  P(history) Π_k W_k(t_k).

A profile is one set of values that a member's covariates may have: several, if one is missing.
A period is a stretch of days in which no covariate of the household switches on.
"""

from typing import NamedTuple

import numpy as np

from hhlib.support.compute import inline_kernel, kernel

#: The day of infection of one who escapes, later than any real day. Its negative is earlier.
NEVER = 1_000_000
#: No hazard from outside is quite zero, so that a sampler can leave an impossible history.
LEAST_HAZARD = 1e-14


class Members(NamedTuple):
    """A study's households, and their members end to end."""

    first_member: np.ndarray
    #: Whether a household was ascertained through a case, so that its history starts at its first
    #: infection and not at the start of follow-up.
    ascertained: np.ndarray
    calendar: np.ndarray  # where its day 0 is in `Rates.wave`
    first_period: np.ndarray
    period_start: np.ndarray
    first_number: np.ndarray
    numbers: np.ndarray  # hazards, by [period, profile, community or 1 + source's profile]
    entry: np.ndarray  # each member's first day at risk, and last
    exit: np.ndarray
    days: np.ndarray  # how many days' worth their hazard from the community is
    given: np.ndarray  # whether they are a source and no evidence
    first_profile: np.ndarray
    profile_chance: np.ndarray
    group: np.ndarray  # whose generation time they have, as a case


class Weights(NamedTuple):
    """W for each member: on a run of days, and for never. Like records share their weights."""

    first_weight: np.ndarray
    days: np.ndarray  # the length of the run
    first_day: np.ndarray
    weight: np.ndarray
    never: np.ndarray
    #: To propose a day: the chance of proposing never, and otherwise the running share of W.
    propose_never: np.ndarray
    running: np.ndarray
    total: np.ndarray


class Rates(NamedTuple):
    """What the parameters give. Each `..._total` is the running sum of the array before it."""

    hazards: np.ndarray
    generation: np.ndarray  # [group, day from 0], with none on day 0
    generation_total: np.ndarray
    wave: np.ndarray
    wave_total: np.ndarray


class History(NamedTuple):
    """The unseen state of every member."""

    day: np.ndarray
    profile: np.ndarray  # among all the study's profiles
    infectiousness: np.ndarray


@inline_kernel
def weight_on(weights: Weights, member: int, day: int) -> float:
    if day == NEVER:
        return weights.never[member]
    place = day - weights.first_day[member]
    if 0 <= place < weights.days[member]:
        return weights.weight[weights.first_weight[member] + place]
    return 0.0


@inline_kernel
def propose_day(weights: Weights, member: int, uniform: float) -> int:
    """A day in proportion to W, or never; `uniform` is a draw from 0 to 1."""
    never = weights.propose_never[member]
    if uniform < never:
        return NEVER
    wanted = (uniform - never) / (1 - never)
    running = weights.running[weights.first_weight[member] :]
    # Counting is quicker than bisecting, whose every branch is a toss of a coin.
    day = weights.first_day[member]
    for place in range(weights.days[member] - 1):
        day += running[place] <= wanted
    return day


@inline_kernel
def weight_over_proposal(weights: Weights, member: int, day: int) -> float:
    """W(day) over the chance that `propose_day` gives that day."""
    if day == NEVER:
        return weights.never[member] / weights.propose_never[member]
    return weights.total[member] / (1 - weights.propose_never[member])


@inline_kernel
def propose_profile(people: Members, member: int, uniform: float) -> int:
    profile = people.first_profile[member]
    while (
        profile < people.first_profile[member + 1] - 1 and uniform >= people.profile_chance[profile]
    ):
        uniform -= people.profile_chance[profile]
        profile += 1
    return profile


@inline_kernel
def period_of(people: Members, home: int, day: int) -> int:
    period = people.first_period[home]
    while period + 1 < people.first_period[home + 1] and people.period_start[period + 1] <= day:
        period += 1
    return period


@inline_kernel
def period_end(people: Members, home: int, period: int) -> int:
    if period + 1 < people.first_period[home + 1]:
        return people.period_start[period + 1] - 1
    return NEVER - 1


@inline_kernel
def first_infection(people: Members, state: History, home: int) -> int:
    """The day on which an ascertained household's history begins. Any other's has no such bound."""
    if not people.ascertained[home]:
        return -NEVER
    begins = NEVER
    for member in range(people.first_member[home], people.first_member[home + 1]):
        begins = min(begins, state.day[member])
    return begins


@inline_kernel
def row_of(people: Members, home: int, period: int, profile: int) -> tuple[int, int]:
    """Where `numbers` has the hazard from outside; and that from a source, less its profile."""
    first = people.first_profile[people.first_member[home]]
    profiles = people.first_profile[people.first_member[home + 1]] - first
    row = (period - people.first_period[home]) * profiles + profile - first
    outside = people.first_number[home] + row * (profiles + 1)
    return outside, outside + 1 - first


@inline_kernel
def daily_outside(people: Members, rates: Rates, member: int, outside: int) -> float:
    return max(rates.hazards[people.numbers[outside]] / people.days[member], LEAST_HAZARD)


@inline_kernel
def days_shed(rates: Rates, days: int) -> int:
    """Where `generation_total` has the share of a case's hazard in their first so many days."""
    return min(max(days, 0), rates.generation.shape[1] - 1)


@inline_kernel
def log_chance_over_hazard(hazard: float) -> float:
    """log((1 − exp(−h)) / h). For most daily hazards a series gives it, to within 3e-12."""
    if hazard > 0.5:
        return np.log(-np.expm1(-hazard) / hazard)
    square = hazard * hazard
    even = 1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square * (1 / 9676800)))
    return square * even - hazard / 2


@inline_kernel
def escaped(
    people: Members, rates: Rates, state: History, home: int, member: int, first: int, last: int
) -> float:
    """Σ h_k(t) from day `first` to day `last`."""
    total = 0.0
    longest = rates.generation.shape[1] - 1
    for period in range(people.first_period[home], people.first_period[home + 1]):
        start = max(first, people.period_start[period])
        end = min(last, period_end(people, home, period))
        if end < start:
            continue
        outside, pairs = row_of(people, home, period, state.profile[member])
        origin = people.calendar[home]
        wave = rates.wave_total[origin + end] - rates.wave_total[origin + start - 1]
        total += daily_outside(people, rates, member, outside) * wave
        for source in range(people.first_member[home], people.first_member[home + 1]):
            infected = state.day[source]
            if infected < end:
                group = people.group[source]
                until = rates.generation_total[group, min(end - infected, longest)]
                before = rates.generation_total[group, min(max(start - 1 - infected, 0), longest)]
                pair = rates.hazards[people.numbers[pairs + state.profile[source]]]
                total += pair * state.infectiousness[source] * (until - before)
    return total


@inline_kernel
def from_housemate(
    people: Members, rates: Rates, state: History, pairs: int, source: int, day: int
) -> float:
    """H_kj v_j g_j(t − t_j), where `pairs` is from `row_of` for member k."""
    gap = day - state.day[source]
    if not 0 < gap < rates.generation.shape[1]:
        return 0.0
    pair = rates.hazards[people.numbers[pairs + state.profile[source]]]
    return pair * state.infectiousness[source] * rates.generation[people.group[source], gap]


@inline_kernel
def hazard_on(
    people: Members, rates: Rates, state: History, home: int, member: int, day: int, exposure: float
) -> float:
    """h_k(t), with the hazard from outside multiplied by the household's `exposure`."""
    outside, pairs = row_of(people, home, period_of(people, home, day), state.profile[member])
    wave = rates.wave[people.calendar[home] + day]
    total = exposure * daily_outside(people, rates, member, outside) * wave
    for source in range(people.first_member[home], people.first_member[home + 1]):
        total += from_housemate(people, rates, state, pairs, source, day)
    return total


@inline_kernel
def history_log(people: Members, rates: Rates, state: History, home: int) -> float:
    """log P(history) in one household."""
    low = people.first_member[home]
    high = people.first_member[home + 1]
    begins = first_infection(people, state, home)
    if begins == NEVER:
        return -np.inf
    log = 0.0
    product = 1.0
    for member in range(low, high):
        if people.given[member]:
            continue
        day = state.day[member]
        first = max(begins, people.entry[member])
        log -= escaped(people, rates, state, home, member, first, min(day - 1, people.exit[member]))
        if day != NEVER:
            product *= -np.expm1(-hazard_on(people, rates, state, home, member, day, 1.0))
            if product < 1e-150:
                log += np.log(product)
                product = 1.0
    return log if product == 1.0 else log + np.log(product)


@kernel
def add_sources(
    people: Members, rates: Rates, state: History, first_share: np.ndarray, shares: np.ndarray
) -> None:
    """Add to each case's `shares` the part of h_k(t_k) from outside, and from each member."""
    for home in range(len(people.ascertained)):
        low = people.first_member[home]
        for member in range(low, people.first_member[home + 1]):
            day = state.day[member]
            if day == NEVER or people.given[member]:
                continue
            whole = hazard_on(people, rates, state, home, member, day, 1.0)
            pairs = row_of(people, home, period_of(people, home, day), state.profile[member])[1]
            outside = 1.0
            for source in range(low, people.first_member[home + 1]):
                part = from_housemate(people, rates, state, pairs, source, day) / whole
                shares[first_share[member] + 1 + source - low] += part
                outside -= part
            shares[first_share[member]] += max(outside, 0.0)


# Each household's likelihood, as a sum over its histories: all of them, or a weighted sample.
#
# The sampler needs neither. They serve to compare models, and as its independent check.


@inline_kernel
def _next_history(people: Members, weights: Weights, state: History, home: int) -> bool:
    """Step to the household's next history, like an odometer; False after the last."""
    for member in range(people.first_member[home], people.first_member[home + 1]):
        days = weights.days[member]
        if state.day[member] < weights.first_day[member] + days - 1:
            state.day[member] += 1
            return True
        if state.day[member] != NEVER and weights.never[member] > 0:
            state.day[member] = NEVER
            return True
        state.day[member] = weights.first_day[member] if days else NEVER
        if state.profile[member] < people.first_profile[member + 1] - 1:
            state.profile[member] += 1
            return True
        state.profile[member] = people.first_profile[member]
    return False


@inline_kernel
def _add_logs(a: float, b: float) -> float:
    highest = max(a, b)
    return highest if highest == -np.inf else highest + np.log1p(np.exp(min(a, b) - highest))


@inline_kernel
def _enumerated_log(
    people: Members, weights: Weights, rates: Rates, state: History, home: int
) -> float:
    """The household's log-likelihood, summed over every history of cases who are all alike."""
    members = range(people.first_member[home], people.first_member[home + 1])
    for member in members:
        state.day[member] = weights.first_day[member] if weights.days[member] else NEVER
        state.profile[member] = people.first_profile[member]
        state.infectiousness[member] = 1.0
    total = -np.inf
    more = True
    while more:
        weight = 1.0
        for member in members:
            chance = people.profile_chance[state.profile[member]]
            weight *= weight_on(weights, member, state.day[member]) * chance
        if weight > 0:
            total = _add_logs(total, np.log(weight) + history_log(people, rates, state, home))
        more = _next_history(people, weights, state, home)
    return total


@inline_kernel
def _sampled_log(
    people: Members,
    weights: Weights,
    rates: Rates,
    state: History,
    home: int,
    variance: float,
    tries: int,
    rng: np.random.Generator,
) -> float:
    """The same by importance sampling, with days drawn from W, and cases that may differ."""
    total = -np.inf
    for _ in range(tries):
        weight = 1.0
        for member in range(people.first_member[home], people.first_member[home + 1]):
            state.day[member] = propose_day(weights, member, rng.random())
            state.profile[member] = propose_profile(people, member, rng.random())
            state.infectiousness[member] = rng.gamma(1 / variance, variance) if variance else 1.0
            weight *= weight_over_proposal(weights, member, state.day[member])
        total = _add_logs(total, np.log(weight) + history_log(people, rates, state, home))
    return total - np.log(tries)


@kernel
def household_logs(
    people: Members,
    weights: Weights,
    rates: Rates,
    state: History,
    variance: float,
    tries: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """From so many `tries` for each household; with none, from every history."""
    logs = np.zeros(len(tries))
    for home in range(len(logs)):
        if tries[home]:
            logs[home] = _sampled_log(
                people, weights, rates, state, home, variance, tries[home], rng
            )
        else:
            logs[home] = _enumerated_log(people, weights, rates, state, home)
    return logs
