"""The chance that a household would have joined through a case, by which its likelihood is divided.

A history then starts on the day of its first infection. With c_j member j's daily hazard from
outside, the divisor is a rate of such starts:

    member i was the first to fall ill       1 − exp(−c_i)
    it had a case                            Σ_j (1 − exp(−c_j))
    each case had a small chance             the same, times the cases expected from a start
    the index case was the first diagnosed   the same, with each case after the first counted as w

Where some cases are silent, the first of those gains the rate at which a silent housemate brings
the infection home and member i is then the first to fall ill. It omits chains of silent cases.

With late enrolment it is also multiplied by the chance that nobody else was ill by that day. That
counts infections from the index case and from outside, and not those between contacts. Where
cases differ in infectiousness, the contacts escape the index case together: each one's chance is
turned into the hazard that would give it, and those are summed. That is exact for one contact, and
for a fixed incubation period with no silent cases.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.days.histories import LEAST_HAZARD, Rates
from hhlib.kernels.variation.pools import pooled_hazard
from hhlib.support.compute import inline_kernel, inner_kernel, kernel


class Divisors(NamedTuple):
    """The distinct kinds of household that joined through a case."""

    frequency: np.ndarray
    #: Each kind's range of starts: a hazard's number, its days, and the chance of that profile.
    first_start: np.ndarray
    start_number: np.ndarray
    start_days: np.ndarray
    start_chance: np.ndarray
    #: Each kind's hazards by [member, community or 1 + source], and its size; or none, and 0.
    #: Unless later cases count, the index case is the first member, and every source is silent.
    later_weight: float
    first_number: np.ndarray
    numbers: np.ndarray
    size: np.ndarray
    remaining: np.ndarray  # the share of its follow-up that came after its first infection
    #: With late enrolment: the days from the index case's onset to it, or −1; and each contact.
    delay: np.ndarray
    first_contact: np.ndarray
    contact: np.ndarray
    #: The distinct contacts: their hazards from outside, for so many days, and from the index case.
    contact_outside: np.ndarray
    contact_days: np.ndarray
    contact_pair: np.ndarray
    contact_group: np.ndarray  # that of the index case's generation time
    incubation: np.ndarray  # from day 0
    ever_ill: float  # the share of cases who have symptoms
    silent_days: float  # how long before the index case a silent case may have been infected
    #: For each day of the wave, how many such households usually had their first infection on it.
    began: np.ndarray


@inner_kernel
def _still_well(homes: Divisors, rates: Rates, variance: float, at_home_too: bool) -> np.ndarray:
    """Chance[contact, d] of not being ill d days after the index case was infected."""
    incubation = homes.incubation
    span = max(homes.delay.max(), 0) + len(incubation)
    well = np.ones((len(homes.contact_pair), span))
    longest = rates.generation.shape[1] - 1
    for contact in range(len(well)):
        daily = rates.hazards[homes.contact_outside[contact]] / homes.contact_days[contact]
        pair = rates.hazards[homes.contact_pair[contact]] if at_home_too else 0.0
        shed_by = rates.generation_total[homes.contact_group[contact]]
        spared = 1.0
        for day in range(span):
            at_home = pooled_hazard(pair * shed_by[min(day, longest)], variance)
            still = np.exp(-daily * (day + 1) - at_home)
            ill = 0.0
            for later in range(day, span):
                if later - day < len(incubation):
                    ill += incubation[later - day]
                well[contact, later] -= homes.ever_ill * (spared - still) * ill
            spared = still
    return well


@inner_kernel
def _all_still_well(
    contacts: np.ndarray, well: np.ndarray, well_from_outside: np.ndarray, variance: float
) -> float:
    """From each contact's own chance on one day, and the same had there been no index case."""
    chance = 1.0
    hazard = 0.0
    for contact in contacts:
        if variance > 0:
            chance *= well_from_outside[contact]
            escape = max(well[contact] / well_from_outside[contact], 1e-300)
            hazard += np.expm1(-variance * np.log(escape)) / variance
        else:
            chance *= well[contact]
    return chance * np.exp(-pooled_hazard(hazard, variance))


@inner_kernel
def _cases_from_a_start(
    numbers: np.ndarray, size: int, hazards: np.ndarray, variance: float, remaining: float
) -> float:
    """The mean final size, where each member starts it in proportion to their hazard from outside.

    Member k falls if the set S of those with a path to k, which includes k, has the start in it, or
    is struck from outside in the share of follow-up that is `remaining`. Then

        q(S) = 1 − Σ_{T ⊊ S} q(T) Π_{j ∈ S − T} φ_j(T),        P(S) = q(S) Π_{j ∉ S} φ_j(S).

    Sets are bits. Here q is summed over every k in S at once, so its first term is the size of S.
    """
    everyone = (1 << size) - 1
    # For each set T: its hazard from outside, and from each source; and φ_j(T) if v is always 1.
    totals = np.zeros((everyone + 1, size + 1))
    escapes = np.ones((everyone + 1, size + 1))
    connected = np.zeros(everyone + 1)
    for member in range(size):
        for source in range(size + 1):
            hazard = hazards[numbers[member * (size + 1) + source]]
            hazard = hazard if source else max(hazard, LEAST_HAZARD)
            escape = np.exp(-hazard if source else -remaining * hazard)
            for group in range(1 << member):
                totals[group | 1 << member, source] = totals[group, source] + hazard
                escapes[group | 1 << member, source] = escapes[group, source] * escape
        for group in range(1 << member):
            connected[group | 1 << member] = connected[group] + 1
    # Each set S ⊇ T, with q(T) Π_{j ∈ S − T} φ_j(T). The last is everyone.
    larger = np.empty(everyone + 1, np.uint32)
    terms = np.empty(everyone + 1)
    cases = 0.0
    for group in range(1, everyone + 1):
        larger[0], terms[0] = group, connected[group]
        found = 1
        for source in range(size):
            if group >> source & 1:
                continue
            missed = escapes[group, 1 + source]
            if variance > 0:
                missed = np.exp(-pooled_hazard(totals[group, 1 + source], variance))
            for i in range(found):
                larger[found + i], terms[found + i] = larger[i] | 1 << source, terms[i] * missed
                connected[larger[found + i]] -= terms[found + i]
            found *= 2
        spared = (1 - totals[group, 0] / totals[everyone, 0]) * escapes[group, 0]
        cases += terms[found - 1] * (1 - spared)
    return cases


@inline_kernel
def _silent_starts(
    homes: Divisors,
    numbers: np.ndarray,
    size: int,
    days: float,
    hazards: np.ndarray,
    variance: float,
) -> float:
    """Σ_j (the silent share) × c_j × P(member 0 is the first to fall ill | silent j came first).

    Each housemate's illness has a total hazard, from j and from outside, and the first one wins.
    """
    rate = 0.0
    share_of_days = homes.silent_days / days
    for silent in range(1, size):
        at_home = hazards[numbers[1 + silent]]
        outside = hazards[numbers[0]] * share_of_days
        index_case = at_home + outside
        for member in range(1, size):
            ill = homes.ever_ill if member != silent else 0.0
            row = member * (size + 1)
            at_home += ill * hazards[numbers[row + 1 + silent]]
            outside += ill * hazards[numbers[row]] * share_of_days
        if index_case > 0:
            anyone = -np.expm1(-pooled_hazard(at_home, variance) - outside)
            daily = max(hazards[numbers[silent * (size + 1)]] / days, LEAST_HAZARD)
            rate += (1 - homes.ever_ill) * daily * anyone * index_case / (at_home + outside)
    return rate


@inner_kernel
def kind_logs(homes: Divisors, rates: Rates, variance: float) -> np.ndarray:
    """The log divisor of each kind of household, under a steady hazard outside."""
    logs = np.zeros(len(homes.frequency))
    if not len(logs):
        return logs
    well = _still_well(homes, rates, variance, True)
    from_outside = _still_well(homes, rates, variance, False) if variance > 0 else well
    for kind in range(len(logs)):
        divisor = 0.0
        for start in range(homes.first_start[kind], homes.first_start[kind + 1]):
            daily = rates.hazards[homes.start_number[start]] / homes.start_days[start]
            divisor -= homes.start_chance[start] * np.expm1(-max(daily, LEAST_HAZARD))
        size = homes.size[kind]
        if size:
            numbers = homes.numbers[homes.first_number[kind] : homes.first_number[kind + 1]]
            if homes.later_weight > 0:
                remaining = homes.remaining[kind]
                cases = _cases_from_a_start(numbers, size, rates.hazards, variance, remaining)
                divisor *= 1 + homes.later_weight * (cases - 1)
            else:
                days = homes.start_days[homes.first_start[kind]]
                divisor += _silent_starts(homes, numbers, size, days, rates.hazards, variance)
        if homes.delay[kind] >= 0:
            nobody_ill = 0.0
            contacts = homes.contact[homes.first_contact[kind] : homes.first_contact[kind + 1]]
            for incubated in range(len(homes.incubation)):
                day = homes.delay[kind] + incubated
                chance = _all_still_well(contacts, well[:, day], from_outside[:, day], variance)
                nobody_ill += homes.incubation[incubated] * chance
            divisor *= nobody_ill
        logs[kind] = np.log(divisor)
    return logs


@inner_kernel
def divisor_log(homes: Divisors, rates: Rates, variance: float) -> float:
    """The log divisor of the whole study, under a steady hazard outside."""
    logs = kind_logs(homes, rates, variance)
    total = 0.0
    for kind in range(len(logs)):
        total += homes.frequency[kind] * logs[kind]
    return total


@inline_kernel
def wave_divisor_log(homes: Divisors, wave: np.ndarray) -> float:
    """What the wave at each household's start adds to that."""
    total = 0.0
    for day in range(len(homes.began)):
        if homes.began[day]:
            total += homes.began[day] * np.log(wave[day])
    return total


@kernel
def divisor_logs(homes: Divisors, rates: Rates, variance: float) -> np.ndarray:
    return kind_logs(homes, rates, variance)
