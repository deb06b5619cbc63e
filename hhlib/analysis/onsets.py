"""What a fit to onsets says: the serial interval, who infected whom, and risk by day."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from hhlib.data.columns import find_column, group_name, ordered_levels
from hhlib.data.study import SINCE
from hhlib.inference import day_sampler
from hhlib.inference.result import Fit
from hhlib.kernels.days.histories import NEVER
from hhlib.models import onset_cautions
from hhlib.models.components.timing import LONGEST_HORIZON, Onsets
from hhlib.models.engines.day_simulation import DaySimulator
from hhlib.models.engines.days import DayLikelihood
from hhlib.models.engines.onsets import OnsetLikelihood
from hhlib.models.formulas import LEVEL_LIMIT
from hhlib.models.observations import untimed
from hhlib.models.patterns import flag
from hhlib.models.timing_options import OUTCOMES, of_everyone
from hhlib.support import wording
from hhlib.support.cautions import ATTACK_RATE, COMMUNITY, INTERVAL, SHARE
from hhlib.support.errors import InputError, NotApplicable, check_number, check_whole
from hhlib.support.frames import DIVIDED_BY, KIND, About, require
from hhlib.support.showing import shown_as, table_html
from hhlib.vaccination.prediction import check_modelled

#: Contacts to simulate at each draw, so that noise adds little to a posterior interval.
_CONTACTS = 20_000
#: For the sake of a small group, up to this many times as many.
_MOST_FOR_A_GROUP = 5
_ESTIMATE = ["median", "lower", "upper"]
#: What a `serial_interval` by group says of each group as a whole.
MEAN = ["mean", "mean_lower", "mean_upper"]
DIFFERENCE = ["difference", "difference_lower", "difference_upper"]


def timing_of(fit: Fit) -> Onsets:
    component = fit.design.timing
    if component is None:
        raise NotApplicable("This needs a fit to onsets, with Model(timing=hhlib.Timing()).")
    return component


def _unless_withheld(
    fit: Fit, table: pd.DataFrame, figure: str, notes: Sequence[str] = ()
) -> pd.DataFrame:
    """A curve with the fit's cautions; and with no numbers, if that figure is withheld."""
    if fit.withheld(figure):
        table[table.columns.intersection([*_ESTIMATE, *MEAN, *DIFFERENCE])] = np.nan
    return About.from_fit(fit, notes=notes).attach(fit.study.label(table))


def _described(fit: Fit, table: pd.DataFrame, kind: str) -> pd.DataFrame:
    return About.from_fit(fit).attach(fit.study.label(table).assign(**{KIND: kind}))


def by_day(draws: np.ndarray, first: int = 1) -> pd.DataFrame:
    """Medians and 95% intervals of value[draw, day]."""
    ends = np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T
    days = pd.RangeIndex(first, first + len(ends), name="day")
    return pd.DataFrame(ends, days, ["median", "lower", "upper"]).reset_index()


def _stacked(column: str, levels: list, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """A table for each level of a column as one, which starts with that column."""
    taken = {*tables[0].columns, "data", "follow_up", KIND, DIVIDED_BY}
    name = f"{column}_" if column in taken else column
    table = pd.concat(tables, ignore_index=True)
    table.insert(0, name, pd.Index(levels).repeat([len(each) for each in tables]))
    return table.assign(**{DIVIDED_BY: name})


def divided_by(table: pd.DataFrame) -> str | None:
    """The column by which a curve is divided, if it is."""
    if DIVIDED_BY not in table.columns or table.empty:
        return None
    column = table[DIVIDED_BY].iloc[0]
    require(table, [column], "This takes a table with its groups")
    return column


def group_labels(table: pd.DataFrame) -> list[str]:
    """Each row's group in words, for a curve that is divided."""
    column = table[DIVIDED_BY].iloc[0]
    return [group_name(column.removesuffix("_"), level) for level in table[column].tolist()]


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
        A row for each ``day``, with the share's ``median``, ``lower`` and ``upper``. With
        ``Timing(by=...)`` it has those rows for each value of that column, and:

        - ``mean``, ``mean_lower``, ``mean_upper``: the group's mean in days, with its 95% CrI.
          It is also that of the intrinsic generation time.
        - ``difference``, ``difference_lower``, ``difference_upper``: that mean less the first
          group's; missing for the first.

    Examples
    --------
    >>> hhlib.serial_interval(timed_fit)
    """
    timing = timing_of(fit)
    theta = fit.thinned()
    incubation = timing.setting.incubation_weights()
    tables = []
    for group in range(len(timing.groups.levels)):
        weights = timing.weights(fit.design, theta, group)
        if len(incubation) > 1:
            difference = np.convolve(incubation, incubation[::-1])
            weights = np.array([np.convolve(each, difference) for each in weights])
        tables.append(by_day(weights, first=2 - len(incubation)))
    table = tables[0]
    if timing.groups.column is not None:
        means, _ = timing.moments(fit.design, theta)
        for group, own in enumerate(tables):
            own[MEAN] = np.quantile(means[group], [0.5, 0.025, 0.975])
            own[DIFFERENCE] = np.quantile(means[group] - means[0], [0.5, 0.025, 0.975])
        tables[0][DIFFERENCE] = np.nan
        table = _stacked(timing.groups.column, timing.groups.levels, tables)
    table = _unless_withheld(fit, table, INTERVAL)
    return shown_as(table, "serial_interval", _serial_interval_html)


def of_each_group(interval: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """From a `serial_interval` by group: each `group`'s `MEAN` or `DIFFERENCE`, as an estimate."""
    rows = interval.assign(group=group_labels(interval)).drop_duplicates("group")
    rows = rows.drop(columns=_ESTIMATE).rename(columns=dict(zip(columns, _ESTIMATE, strict=True)))
    return rows.reset_index(drop=True)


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

        - ``household``, ``case``: their household, and their row of ``study.people``.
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
        - ``median``, ``lower``, ``upper``: the hazard, with its 95% CrI.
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


def _groups_of_contacts(
    fit: Fit, by: str, contacts: np.ndarray
) -> tuple[str, dict[Any, np.ndarray], list[str]]:
    """The column that `by` names, which people are each level's contacts, and notes on the rest."""
    people = fit.study.with_traits(by).people
    column = find_column(people, by, "by")
    if column in OUTCOMES:
        raise InputError(f"by cannot be {column!r}, which is an outcome. Use a covariate.")
    if SINCE + column in people:
        raise InputError(
            f"by cannot be {column!r}, which changes during follow-up, so that its groups are not "
            "the same people on each day. Use fit.contrast to compare them."
        )
    notes = []
    if column != timing_of(fit).groups.column:
        check_modelled(fit.study, fit.design, by)
    values = of_everyone(people, column)
    levels = ordered_levels(values[contacts])
    if len(levels) > LEVEL_LIMIT:
        raise InputError(f"by={by!r} has over {LEVEL_LIMIT} values. Group them first.")
    groups = {
        level: contacts & (values == level).fillna(False).to_numpy(dtype=bool) for level in levels
    }
    tested = people["infected"].notna().to_numpy()
    shown = {
        level: who
        for level, who in groups.items()
        if not (fit.study.is_too_few(who.sum()) or fit.study.is_too_few((who & tested).sum()))
    }
    if not shown:
        raise InputError(f"No value of {column!r} has enough contacts to describe. Merge some.")
    if len(shown) < len(groups):
        notes.append("Groups too small to describe are left out.")
    if values[contacts].isna().any():
        notes.append(f"Contacts whose {column.replace('_', ' ')} is not known are left out.")
    return column, shown, notes


def attack_rate_by_day(
    fit: Fit, days: int | None = None, *, by: str | None = None, draws: int = 200, seed: int = 1
) -> pd.DataFrame:
    """The share of contacts who have fallen ill by each day, had all been followed that long.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``timing``.
    days : int, optional
        The curve's last day. By default that of the longest follow-up, and at least 21.
    by : str, optional
        A column that the model uses, of the contact, the household or its index case (such as
        ``"index_vaccinated"``): a curve for each of its values. Each is for that group's own
        contacts, and so is not adjusted for other differences between the groups.
    draws : int
        How many posterior draws to simulate from, at most.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    pandas.DataFrame
        A row for each ``day``, and for each value of ``by``.

        - ``median``, ``lower``, ``upper``: the model's share, with its 95% CrI.
        - ``observed``: the Kaplan–Meier estimate.
        - ``follow_up``: the study's median days of follow-up.

    Examples
    --------
    >>> hhlib.attack_rate_by_day(timed_fit, draws=20)
    >>> hhlib.attack_rate_by_day(timed_fit, by="adult", draws=20)
    """
    timing = timing_of(fit)
    people = fit.study.people
    simulator = DaySimulator(fit.study, fit.design)
    days = max(21, int(people["follow_up"].max())) if days is None else days
    check_number(check_whole(days, "days", 1), "days", 1, LONGEST_HORIZON)
    contacts = _contacts(fit)
    groups = {None: contacts}
    notes: list[str] = []
    if by is not None:
        by, groups, notes = _groups_of_contacts(fit, by, contacts)
    rng = np.random.default_rng(seed)
    smallest = min(who.sum() for who in groups.values())
    counted = max(smallest, contacts.sum() / _MOST_FOR_A_GROUP, 1)
    repeats = math.ceil(_CONTACTS * 21 / (counted * max(days, 21)))
    if timing.samples_days:
        # These studies take far longer to simulate, as most tries would not have enrolled.
        repeats = math.ceil(repeats / 4)
    curves: dict[Any, list[np.ndarray]] = {level: [] for level in groups}
    for theta in fit.thinned(draws):
        everyone = simulator.true_onsets(theta, rng, days, repeats)
        for level, who in groups.items():
            onsets = everyone[:, who]
            counts = np.bincount(onsets[onsets <= days].astype(int).clip(1), minlength=days + 1)
            curves[level].append(counts[1:].cumsum() / max(onsets.size, 1))
    tables = []
    for level, who in groups.items():
        # The steps of that curve would give small counts away.
        observed = np.nan if fit.study.suppression else _kaplan_meier(people[who], days)
        tables.append(by_day(np.array(curves[level])).assign(observed=observed))
    table = tables[0] if by is None else _stacked(by, list(groups), tables)
    table = _unless_withheld(fit, table, ATTACK_RATE, notes).assign(**{KIND: "attack rate by day"})
    table["follow_up"] = int(people["follow_up"].median())
    return shown_as(
        table,
        "attack_rate_by_day",
        partial(_attack_rate_by_day_html, secondary=fit.study.has("index_case"), notes=notes),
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
    if divided_by(table) is None:
        return table_html(table, "The serial interval", styles, folded=True)
    means = of_each_group(table, MEAN)
    differences = of_each_group(table, DIFFERENCE)
    groups = pd.DataFrame({"group": means["group"]})
    groups["mean (95% CrI)"] = [wording.compact(row, wording.tenths) for _, row in means.iterrows()]
    groups["difference (95% CrI)"] = [
        "reference" if place == 0 else wording.compact(row, wording.tenths)
        for place, row in differences.iterrows()
    ]
    shown = table.drop(columns=[*MEAN, *DIFFERENCE, DIVIDED_BY])
    of_groups = table_html(table, "The mean serial interval, in days", shown=groups)
    return of_groups + table_html(table, "The serial interval", styles, shown=shown, folded=True)


def _attack_rate_by_day_html(table: pd.DataFrame, secondary: bool, notes: list[str]) -> str:
    caption = "The secondary attack rate by day" if secondary else "The attack rate by day"
    styles = dict.fromkeys(["median", "lower", "upper", "observed"], wording.fine_percent)
    shown = table.drop(columns=[KIND, "follow_up", DIVIDED_BY], errors="ignore")
    return table_html(table, caption, styles, shown=shown, folded=True, notes=notes)


def _onset_check_html(table: pd.DataFrame) -> str:
    shown = table.drop(columns=[KIND, "incubation"], errors="ignore")
    return table_html(table, "Observed and expected onsets", shown=shown, folded=True)
