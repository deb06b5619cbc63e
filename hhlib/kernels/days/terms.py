"""The terms of many households' log P(history), listed once for any number of values of the rates.

    log P = Σ_cases log(1 − exp(−h_k(t_k))) − Σ_spells (the hazard that was escaped)

A sum over these lists takes a small part of the time that `history_log` would.
"""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.days.histories import (
    LEAST_HAZARD,
    History,
    Members,
    Rates,
    days_shed,
    first_infection,
    log_chance_over_hazard,
    period_end,
    row_of,
)
from hhlib.support.compute import borrowing_kernel

#: A hazard that a member escaped on the days (since, upto]: of the wave, or of a source's illness.
OUTSIDE_SPELL = np.dtype([("hazard", "u4"), ("since", "u4"), ("upto", "u4"), ("times", "f8")], True)
HOME_SPELL = np.dtype(
    [(name, "u4") for name in ("hazard", "source", "group", "since", "upto", "times")], True
)
#: An infection. Its hazard from outside is spread over `days`, and `day` is its place in the wave.
CASE = np.dtype([(name, "u4") for name in ("hazard", "day", "sources", "times")] + [("days", "f8")])
#: A housemate who may have caused it, and who was infected `gap` days earlier.
SOURCE = np.dtype([(name, "u4") for name in ("hazard", "source", "group", "gap")], True)


class Terms(NamedTuple):
    """Each list is in use up to its number in `counts`. The sources are in the order of cases."""

    outside: np.ndarray
    at_home: np.ndarray
    cases: np.ndarray
    sources: np.ndarray
    counts: np.ndarray


@borrowing_kernel
def list_terms(
    people: Members, rates: Rates, state: History, homes: np.ndarray, terms: Terms
) -> None:
    """Fill in the terms of these households. Of the rates, only their shapes count."""
    outside_spells = home_spells = cases = sources = 0
    for home in homes:
        members = range(people.first_member[home], people.first_member[home + 1])
        begins = first_infection(people, state, home)
        origin = people.calendar[home]
        for period in range(people.first_period[home], people.first_period[home + 1]):
            start, end = people.period_start[period], period_end(people, home, period)
            for member in members:
                if people.given[member]:
                    continue
                day = state.day[member]
                first = max(begins, people.entry[member], start)
                last = min(day - 1, people.exit[member], end)
                infected = start <= day <= end
                outside, pairs = row_of(people, home, period, state.profile[member])
                if last >= first:
                    spell = terms.outside[outside_spells]
                    spell.hazard = people.numbers[outside]
                    spell.since, spell.upto = origin + first - 1, origin + last
                    spell.times = 1 / people.days[member]
                    outside_spells += 1
                earlier_sources = sources
                for other in members:
                    other_day = state.day[other]
                    if other_day >= day:
                        continue
                    hazard = people.numbers[pairs + state.profile[other]]
                    since = days_shed(rates, first - 1 - other_day)
                    upto = days_shed(rates, last - other_day)
                    # Each is written, and then kept if it counts. That saves a branch.
                    spell = terms.at_home[home_spells]
                    spell.hazard, spell.source, spell.group = hazard, other, people.group[other]
                    spell.since, spell.upto, spell.times = since, upto, 1
                    home_spells += upto > since
                    source = terms.sources[sources]
                    source.hazard, source.source, source.group = hazard, other, people.group[other]
                    source.gap = day - other_day
                    sources += infected & (day - other_day < rates.generation.shape[1])
                if infected:
                    case = terms.cases[cases]
                    case.hazard, case.days = people.numbers[outside], people.days[member]
                    case.day, case.sources, case.times = origin + day, sources - earlier_sources, 1
                    cases += 1
    terms.counts[0], terms.counts[1] = outside_spells, home_spells
    terms.counts[2], terms.counts[3] = cases, sources


@borrowing_kernel
def terms_log(terms: Terms, rates: Rates, infectiousness: np.ndarray) -> float:
    """Σ log P(history) over the households whose terms these are.

    `infectiousness` may be empty where it is 1 for everyone. In a large study, looking it up would
    take most of the time.
    """
    varied = len(infectiousness) > 0
    log = 0.0
    for i in range(terms.counts[0]):
        spell = terms.outside[i]
        days = rates.wave_total[spell.upto] - rates.wave_total[spell.since]
        log -= spell.times * rates.hazards[spell.hazard] * days
    for i in range(terms.counts[1]):
        spell = terms.at_home[i]
        shed = rates.generation_total[spell.group, spell.upto]
        shed -= rates.generation_total[spell.group, spell.since]
        v = infectiousness[spell.source] if varied else 1.0
        log -= spell.times * rates.hazards[spell.hazard] * v * shed
    product = 1.0
    first_source = 0
    for i in range(terms.counts[2]):
        case = terms.cases[i]
        today = max(rates.hazards[case.hazard] / case.days, LEAST_HAZARD) * rates.wave[case.day]
        for j in range(first_source, first_source + case.sources):
            source = terms.sources[j]
            v = infectiousness[source.source] if varied else 1.0
            pair = rates.hazards[source.hazard] * v
            today += pair * rates.generation[source.group, source.gap]
        first_source += case.sources
        log += case.times * log_chance_over_hazard(today)
        if case.times > 1:
            log += case.times * np.log(today)
        else:
            product *= today
        if not 1e-150 < product < 1e150:
            log += np.log(product)
            product = 1.0
    return log + np.log(product)
