"""What a fit to onsets says: the serial interval, who infected whom, and risk by day."""

import math
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from hhlib.inference import day_sampler
from hhlib.inference.result import Fit
from hhlib.kernels.days.histories import NEVER
from hhlib.models import onset_cautions
from hhlib.models.components.timing import LONGEST_HORIZON, Onsets
from hhlib.models.engines.day_simulation import DaySimulator
from hhlib.models.engines.days import DayLikelihood
from hhlib.models.engines.onsets import OnsetLikelihood
from hhlib.models.observations import untimed
from hhlib.models.patterns import flag
from hhlib.support import wording
from hhlib.support.cautions import ATTACK_RATE, COMMUNITY, INTERVAL, SHARE
from hhlib.support.errors import NotApplicable, check_number, check_whole
from hhlib.support.frames import KIND, About
from hhlib.support.showing import shown_as, table_html

#: Contacts to simulate at each draw, so that noise adds little to a posterior interval.
_CONTACTS = 20_000


def timing_of(fit: Fit) -> Onsets:
    component = fit.design.timing
    if component is None:
        raise NotApplicable("This needs a fit to onsets, with Model(timing=hhlib.Timing()).")
    return component


def _unless_withheld(fit: Fit, table: pd.DataFrame, figure: str) -> pd.DataFrame:
    """A curve with the fit's cautions; and with no numbers, if that figure is withheld."""
    if fit.withheld(figure):
        table[["median", "lower", "upper"]] = np.nan
    return About.from_fit(fit).attach(fit.study.label(table))


def _described(fit: Fit, table: pd.DataFrame, kind: str) -> pd.DataFrame:
    return About.from_fit(fit).attach(fit.study.label(table).assign(**{KIND: kind}))


def by_day(draws: np.ndarray, first: int = 1) -> pd.DataFrame:
    """Medians and 95% intervals of value[draw, day]."""
    ends = np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T
    days = pd.RangeIndex(first, first + len(ends), name="day")
    return pd.DataFrame(ends, days, ["median", "lower", "upper"]).reset_index()


def serial_interval(fit: Fit) -> pd.DataFrame:
    """The share of a case's hazard onto housemates that falls on each day after their onset.

    With an incubation period, it is the time from the case's onset to the housemate's. That is the
    generation time, plus one incubation period and less another, so it may be negative.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``timing``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``day``, with the share's ``median``, ``lower`` and ``upper``.

    Examples
    --------
    >>> hhlib.serial_interval(timed_fit)
    """
    timing = timing_of(fit)
    weights = timing.weights(fit.design, fit.thinned())
    incubation = timing.setting.incubation_weights()
    if len(incubation) > 1:
        difference = np.convolve(incubation, incubation[::-1])
        weights = np.array([np.convolve(each, difference) for each in weights])
    table = _unless_withheld(fit, by_day(weights, first=2 - len(incubation)), INTERVAL)
    return shown_as(table, "serial_interval", _serial_interval_html)


def infectors(fit: Fit, *, draws: int = 200) -> pd.DataFrame:
    """For each case, the posterior chance that each housemate, or the community, was the source.

    Households that enter by their final size have no rows; nor have index cases, unless days of
    infection are unseen. The rows are about people, so guard them like the data.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``timing``.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        A row for each case and each source that they may have had.

        - ``household``, ``case``: the case's home, and their row of ``study.people``.
        - ``source``: "community" or "housemate".
        - ``infector``: that housemate's row; missing for the community.
        - ``probability``: the chance of that source. A case's chances sum to 1.

    Examples
    --------
    >>> hhlib.infectors(timed_fit).head()
    """
    timing = timing_of(fit)
    fit.require(SHARE)
    people = fit.study.people
    rows = []
    if timing.samples_days:
        sources = day_sampler.sources(cast(DayLikelihood, fit.likelihood), fit.thinned(draws))
        aside = 0
    else:
        sources = cast(OnsetLikelihood, fit.likelihood).sources(fit.thinned(draws))
        aside = len(untimed(fit.study))
    ill = flag(people, "infected")
    for members, table in sources:
        rows += [
            (members[k], members[j - 1] if j else -1, table[k, j])
            for k, j in zip(*np.nonzero(table), strict=True)
            if ill[members[k]]
        ]
    found = pd.DataFrame(sorted(rows), columns=["case", "infector", "probability"])
    outside = found["infector"] < 0
    found["infector"] = found["infector"].astype("Int64").mask(outside)
    found.insert(0, "household", people["household"].to_numpy()[found["case"].astype(int)])
    found.insert(2, "source", np.where(outside, "community", "housemate"))
    found.attrs["untimed_households"] = aside
    return fit.study.label(found)


def infection_days(fit: Fit, *, draws: int = 200) -> pd.DataFrame:
    """The posterior chance that each person was infected on each day.

    The rows are about people, so guard them like the data.

    Parameters
    ----------
    fit : Fit
        A fit whose ``Timing`` has an incubation period or swabs.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        A row for each person and each day on which some draw has them infected.

        - ``household``, ``case``: their home, and their row of ``study.people``.
        - ``day``: counted from the household's start.
        - ``probability``: a person's chances sum to the chance that they were infected at all.

    Examples
    --------
    >>> hhlib.infection_days(incubation_fit).head()
    """
    if not timing_of(fit).setting.unseen:
        raise NotApplicable(
            "This fit takes each onset for the day of infection. Give Timing an incubation period."
        )
    likelihood = cast(DayLikelihood, fit.likelihood)
    states = day_sampler.histories(likelihood, fit.thinned(draws))
    days = np.array([state.day.copy() for state in states])
    draw, member = np.nonzero(days != NEVER)
    infected = pd.DataFrame({"case": likelihood.layout.rows[member], "day": days[draw, member]})
    found = (infected.value_counts().sort_index() / len(days)).rename("probability").reset_index()
    found.insert(0, "household", fit.study.people["household"].to_numpy()[found["case"]])
    return fit.study.label(found)


def community_hazard(fit: Fit, *, draws: int = 400) -> pd.DataFrame:
    """The daily hazard from outside on each day of the calendar, and the onsets on that day.

    It is that of the model's reference group, in the first stratum if there are several.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``timing``. The hazard is level unless that has ``community``.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        A row for each day on which anyone was followed.

        - ``day``: counted from the earliest start.
        - ``date``: the same day, if the file had dates.
        - ``median``, ``lower``, ``upper``: the hazard, with its 95% interval.
        - ``onsets``: the number recorded, of any source; missing if small counts are suppressed.

    Examples
    --------
    >>> hhlib.community_hazard(timed_fit).head()
    """
    timing = timing_of(fit)
    theta = fit.thinned(draws)
    daily = np.exp(theta[:, fit.design.outside[:1]])
    table = by_day(daily * timing.wave(fit.design, theta))
    calendar = timing.calendar
    if any(how.startswith("onset, as dates") for how in fit.study.readings.values()):
        table.insert(1, "date", pd.to_datetime(calendar.begins - 1 + table["day"], unit="D"))
    onsets = calendar.origin + fit.study.people["onset"] - calendar.begins
    counts = onsets[onsets.between(0, len(table) - 1)].astype(int)
    table["onsets"] = np.nan if fit.study.suppression else np.bincount(counts, minlength=len(table))
    return _unless_withheld(fit, table, COMMUNITY)


def _contacts(fit: Fit) -> np.ndarray:
    people = fit.study.people
    return ~fit.design.starts_infected(people) & ~flag(people, "immune")


def _kaplan_meier(people: pd.DataFrame, days: int) -> np.ndarray:
    """Among those of these contacts who were tested. The dated cases stand for the undated too."""
    people = people[people["infected"].notna()]
    ill = flag(people, "infected") & ~flag(people, "asymptomatic")
    dated = people["onset"].notna().to_numpy()
    case_weight = np.where(dated, ill.sum() / max(dated.sum(), 1), 0.0)
    weight = np.where(ill, case_weight, 1.0)
    last = people["onset"].fillna(people["follow_up"]).to_numpy(int).clip(1)
    cases = np.bincount(last[ill], weight[ill], days + 2)
    leaving = np.bincount(last, weight, days + 2)
    at_risk = leaving[::-1].cumsum()[::-1]
    with np.errstate(invalid="ignore"):
        hazard = cases / at_risk
    return 1 - np.cumprod(1 - hazard[1 : days + 1])


def attack_rate_by_day(
    fit: Fit, days: int | None = None, *, draws: int = 200, seed: int = 1
) -> pd.DataFrame:
    """The share of contacts who have fallen ill by each day, had all been followed that long.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``timing``.
    days : int, optional
        The curve's last day. By default that of the longest follow-up, and at least 21.
    draws : int
        How many posterior draws to simulate from, at most.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    pandas.DataFrame
        A row for each ``day``.

        - ``median``, ``lower``, ``upper``: the model's share, with its 95% interval.
        - ``observed``: the Kaplan–Meier estimate.
        - ``follow_up``: the study's median days of follow-up.

    Examples
    --------
    >>> hhlib.attack_rate_by_day(timed_fit, draws=20)
    """
    timing = timing_of(fit)
    people = fit.study.people
    simulator = DaySimulator(fit.study, fit.design)
    days = max(21, int(people["follow_up"].max())) if days is None else days
    check_number(check_whole(days, "days", 1), "days", 1, LONGEST_HORIZON)
    contacts = _contacts(fit)
    rng = np.random.default_rng(seed)
    repeats = math.ceil(_CONTACTS * 21 / (max(contacts.sum(), 1) * max(days, 21)))
    if timing.samples_days:
        # These studies take far longer to simulate, as most tries would not have enrolled.
        repeats = math.ceil(repeats / 4)
    curves = []
    for theta in fit.thinned(draws):
        onsets = simulator.true_onsets(theta, rng, days, repeats)[:, contacts]
        counts = np.bincount(onsets[onsets <= days].astype(int).clip(1), minlength=days + 1)
        curves.append(counts[1:].cumsum() / max(onsets.size, 1))
    table = by_day(np.array(curves))
    # The steps of that curve would give small counts away.
    table["observed"] = np.nan if fit.study.suppression else _kaplan_meier(people[contacts], days)
    table = _unless_withheld(fit, table, ATTACK_RATE).assign(**{KIND: "attack rate by day"})
    table["follow_up"] = int(people["follow_up"].median())
    return shown_as(
        table,
        "attack_rate_by_day",
        partial(_attack_rate_by_day_html, secondary=fit.study.has("index_case")),
    )


def onset_check(fit: Fit, *, draws: int = 400, seed: int = 1) -> pd.DataFrame:
    """Recorded onsets on each day of follow-up, beside those in studies simulated from the fit.

    Long follow-up is taken in blocks of days, each named by its last. Where contacts of an index
    case were ill by the start, or the model allows that, day 0 counts them all.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``timing``.
    draws : int
        How many studies to simulate, at most one for each posterior draw.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    pandas.DataFrame
        A row for each ``day``.

        - ``observed``: the contacts' onsets.
        - ``expected``, ``lower``, ``upper``: their mean and 95% interval over simulated studies.
        - ``inside``: whether the observed number is in that interval.

    Examples
    --------
    >>> hhlib.onset_check(timed_fit, draws=100)
    """
    timing = timing_of(fit)
    people = fit.study.people
    simulator = DaySimulator(fit.study, fit.design)
    longest = int(people["follow_up"].max())
    rng = np.random.default_rng(seed)
    width = math.ceil(longest / 30)
    contacts = ~flag(people, "index_case") & ~flag(people, "immune")
    blocks = math.ceil(longest / width)

    def count(onsets: np.ndarray) -> np.ndarray:
        days = onsets[contacts & ~np.isnan(onsets)].astype(int).clip(0)
        return np.bincount((days + width - 1) // width, minlength=blocks + 1)

    thetas = fit.thinned(draws)
    counts = np.array([count(simulator.recorded(theta, rng)["onset"]) for theta in thetas])
    observed = pd.Series(count(people["onset"].to_numpy(float)))
    if not timing.setting.unseen:
        # Such a model takes them as given, but could only explain them by the community.
        daily = np.exp(thetas[:, fit.design.outside]).max(axis=1)
        counts[:, 0] = rng.poisson(daily * onset_cautions.days_before_the_start(fit.study))
    first = 0 if fit.study.has("index_case") and (timing.setting.unseen or observed[0]) else 1
    counts = counts[:, first:]
    observed = observed[first:].reset_index(drop=True)
    lower, upper = np.quantile(counts, [0.025, 0.975], axis=0, method="inverted_cdf")
    days = width * np.arange(first, blocks + 1)
    table = pd.DataFrame({"day": days, "observed": fit.study.veiled(observed)})
    table = table.assign(expected=np.mean(counts, axis=0), lower=lower, upper=upper)
    table = table.assign(inside=observed.between(lower, upper))
    table = _described(fit, table, "onset check").assign(incubation=timing.setting.unseen)
    return shown_as(table, "onset_check", _onset_check_html)


def _serial_interval_html(table: pd.DataFrame) -> str:
    styles = dict.fromkeys(["median", "lower", "upper"], wording.fine_percent)
    return table_html(table, "The serial interval", styles, folded=True)


def _attack_rate_by_day_html(table: pd.DataFrame, secondary: bool) -> str:
    caption = "The secondary attack rate by day" if secondary else "The attack rate by day"
    styles = dict.fromkeys(["median", "lower", "upper", "observed"], wording.fine_percent)
    shown = table.drop(columns=[KIND, "follow_up"])
    return table_html(table, caption, styles, shown=shown, folded=True)


def _onset_check_html(table: pd.DataFrame) -> str:
    shown = table.drop(columns=[KIND, "incubation"], errors="ignore")
    return table_html(table, "Observed and expected onsets", shown=shown, folded=True)
