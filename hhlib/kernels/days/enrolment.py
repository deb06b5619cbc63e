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
from hhlib.support.compute import inner_kernel, kernel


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
    #: For each such household, where the wave has the usual day of its first infection.
    calendar: np.ndarray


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
    numbers: np.ndarray, hazards: np.ndarray, variance: float, remaining: float
) -> float:
    """The mean final size, where each member starts it in proportion to their hazard from outside.

    Member k falls if the set S of those with a path to k, which includes k, has the start in it, or
    is struck from outside in the share of follow-up that is `remaining`. Then

        q(S) = 1 − Σ_{T ⊊ S} q(T) Π_{j ∈ S − T} φ_j(T),        P(S) = q(S) Π_{j ∉ S} φ_j(S).

    Sets are bits. Here q is summed over every k in S at once, so its first term is the size of S.
    """
    size = len(numbers)
    sets = 1 << size
    missed = np.ones((sets, size))
    starts = np.zeros(sets)
    connected = np.zeros(sets)
    for group in range(1, sets):
        for source in range(size):
            if group >> source & 1:
                starts[group] += max(hazards[numbers[source, 0]], LEAST_HAZARD)
                connected[group] += 1
                continue
            total = 0.0
            for member in range(size):
                if group >> member & 1:
                    total += hazards[numbers[member, 1 + source]]
            missed[group, source] = np.exp(-pooled_hazard(total, variance))
    cases = 0.0
    for group in range(1, sets):
        subset = (group - 1) & group
        while subset:
            term = connected[subset]
            for source in range(size):
                if group >> source & 1:
                    term *= missed[subset, source]
            connected[group] -= term
            subset = (subset - 1) & group
        spared = (1 - starts[group] / starts[-1]) * np.exp(-remaining * starts[group])
        cases += connected[group] * missed[group].prod() * (1 - spared)
    return cases


@inner_kernel
def _silent_starts(
    homes: Divisors, numbers: np.ndarray, days: float, hazards: np.ndarray, variance: float
) -> float:
    """Σ_j (the silent share) × c_j × P(member 0 is the first to fall ill | silent j came first).

    Each housemate's illness has a total hazard, from j and from outside, and the first one wins.
    """
    rate = 0.0
    for silent in range(1, len(numbers)):
        at_home = 0.0
        outside = 0.0
        index_case = 0.0
        for member in range(len(numbers)):
            if member != silent:
                ill = 1.0 if member == 0 else homes.ever_ill
                at_home += ill * hazards[numbers[member, 1 + silent]]
                outside += ill * hazards[numbers[member, 0]] / days * homes.silent_days
            if member == 0:
                index_case = at_home + outside
        if index_case > 0:
            anyone = -np.expm1(-pooled_hazard(at_home, variance) - outside)
            daily = max(hazards[numbers[silent, 0]] / days, LEAST_HAZARD)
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
            square = numbers.reshape((size, size + 1))
            if homes.later_weight > 0:
                cases = _cases_from_a_start(square, rates.hazards, variance, homes.remaining[kind])
                divisor *= 1 + homes.later_weight * (cases - 1)
            else:
                days = homes.start_days[homes.first_start[kind]]
                divisor += _silent_starts(homes, square, days, rates.hazards, variance)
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
    """The log divisor of the whole study, with the wave at each household's start."""
    logs = kind_logs(homes, rates, variance)
    total = 0.0
    for kind in range(len(logs)):
        total += homes.frequency[kind] * logs[kind]
    for day in homes.calendar:
        if rates.wave[day] != 1:
            total += np.log(rates.wave[day])
    return total


@kernel
def divisor_logs(homes: Divisors, rates: Rates, variance: float) -> np.ndarray:
    return kind_logs(homes, rates, variance)
