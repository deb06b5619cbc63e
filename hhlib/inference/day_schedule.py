"""Which households' histories the sampler of days moves, and how often."""

from typing import NamedTuple

import numpy as np

from hhlib.kernels.days.histories import NEVER
from hhlib.kernels.days.terms import CASE, HOME_SPELL, OUTSIDE_SPELL, SOURCE, Terms, list_terms
from hhlib.models.engines.day_layout import DayLayout
from hhlib.models.engines.days import DayLikelihood, blank_history, rates_at
from hhlib.support.alike import Alike, numbered

#: Moving this many households takes longer than moving the parameters. That is mostly wasted if
#: their unseen members are this small a share of the cases whose days are known.
_MANY, _SMALL_SHARE = 200, 0.2


class Schedule(NamedTuple):
    #: The terms of the households in which nothing is unseen, which are listed once.
    settled: Terms
    #: Those whose days tell the parameters little. One with a single case has no gap between cases.
    seldom: np.ndarray
    often: np.ndarray
    #: Who gets a move in every sweep: not those who seemed well, as they are seldom incubating.
    restless: np.ndarray
    everyone: np.ndarray


def schedule_of(likelihood: DayLikelihood) -> Schedule:
    layout, problem = likelihood.layout, likelihood.problem
    weights = layout.weights
    may_be_case = weights.days > 0
    # What may be unseen of a member, besides the day of a sure infection.
    in_doubt = np.diff(layout.first_profile) > 1
    in_doubt |= may_be_case & ((weights.never > 0) | likelihood.design.varied)
    restless = ~layout.seems_well
    cases = np.bincount(layout.home, restless)
    unseen = in_doubt | (weights.days > 1)
    moves = np.bincount(layout.home, unseen) > 0
    often = moves & ((cases > 1) | (np.bincount(layout.home, restless & in_doubt) > 0))
    known_cases = may_be_case & ~unseen & ~layout.given
    if often.sum() > _MANY and unseen.sum() < _SMALL_SHARE * known_cases.sum():
        often[:] = False
    seldom = moves & ~often

    settled = np.flatnonzero(~moves)
    terms = blank_terms(layout, settled)
    state = blank_history(layout)
    state.day[:] = np.where(may_be_case, weights.first_day, NEVER)
    rates = rates_at(problem.mapping, problem.curves, np.zeros(len(likelihood.design.parameters)))
    list_terms(problem.people, rates, state, settled, terms)

    # Loops are quickest where one household is like the last.
    order = np.lexsort((cases, np.diff(layout.first_member)))
    everyone = np.ones_like(restless)
    return Schedule(_merged(terms), order[seldom[order]], order[often[order]], restless, everyone)


def blank_terms(layout: DayLayout, homes: np.ndarray) -> Terms:
    """With lists that are long enough for any history of these households."""
    sizes = np.diff(layout.first_member)[homes]
    periods = np.diff(layout.first_period)[homes]
    may_be_cases = np.bincount(layout.home, layout.weights.days > 0).astype(np.int64)[homes]
    return Terms(
        np.empty(periods @ sizes, OUTSIDE_SPELL),
        np.empty((periods * sizes) @ may_be_cases + 1, HOME_SPELL),
        np.empty(may_be_cases.sum(), CASE),
        np.empty(may_be_cases @ may_be_cases + 1, SOURCE),
        np.zeros(4, dtype=np.int64),
    )


def _merged(terms: Terms) -> Terms:
    """The same sum with like terms taken together, where all cases are equally infectious."""
    outside, at_home, cases, sources = (terms[i][:count] for i, count in enumerate(terms.counts))

    def together(listed: np.ndarray, alike: Alike) -> np.ndarray:
        distinct = listed[alike.first]
        distinct["times"] = np.bincount(alike.which, listed["times"])
        return distinct

    def like_in(listed: np.ndarray, *fields: str) -> Alike:
        return Alike.rows(*(listed[field] for field in fields))

    first_source = np.append(0, cases["sources"].cumsum(dtype=np.int64))
    like_sources = like_in(sources, "hazard", "group", "gap")
    like_outside = like_in(cases, "hazard", "day", "days")
    like_cases = Alike.runs(like_sources.which, first_source, like_outside.which)
    # A loop over sources is quickest where its length seldom changes.
    order = np.argsort(cases["sources"][like_cases.first], kind="stable")
    kept = like_cases.first[order]
    case, place = numbered(np.diff(first_source)[kept])
    lists = (
        together(outside, like_in(outside, "hazard", "since", "upto")),
        together(at_home, like_in(at_home, "hazard", "group", "since", "upto")),
        together(cases, like_cases)[order],
        sources[first_source[kept][case] + place],
    )
    return Terms(*lists, np.array([len(listed) for listed in lists]))
