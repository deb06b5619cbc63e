"""A fit to onsets: the serial interval, risk by day, the community hazard, and infectors."""

from typing import Any

import numpy as np
import pandas as pd

from hhlib.analysis import onsets as analysis
from hhlib.inference.fit_cautions import on_figures
from hhlib.inference.result import Fit
from hhlib.models.onset_cautions import INCUBATION
from hhlib.models.timing_options import in_a_sentence
from hhlib.results import charts, one_row, takes
from hhlib.results.charts.theme import Chart, one_above_another
from hhlib.support import cautions as figures
from hhlib.support import frames, wording
from hhlib.support.cautions import ATTACK_RATE, COMMUNITY, INTERVAL, MODELLED, Caution, bearing_on
from hhlib.support.errors import InputError, NotApplicable
from hhlib.support.frames import DIVIDED_BY, About
from hhlib.support.showing import Finding, is_simulated, not_given
from hhlib.support.wording import estimate, percent, tenths
from hhlib.vaccination.headlines import SHARE, TRANSMISSION

#: The columns of an estimate by day.
_CURVE = ("day", "median", "lower", "upper")


@takes()
def serial_interval_chart(fit: Fit) -> Chart:
    """A case's hazard onto housemates, by day after onset.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``timing``.

    Returns
    -------
    altair.Chart
        The chart.

    Examples
    --------
    >>> hhlib.plot.serial_interval(timed_fit)
    """
    fit.require(INTERVAL)
    axes = ("The serial interval", "Days after a case's onset", "Share of the hazard")
    interval = analysis.serial_interval(fit)
    if analysis.divided_by(interval) is None:
        return charts.lines(interval, "day", "median", *axes, percent=True, points=True)
    rows = interval.assign(curve=analysis.group_labels(interval))
    rows = rows[rows["day"].between(*rows["day"][rows["upper"] > 0.002].agg(["min", "max"]))]
    curves = charts.lines(rows, "day", "median", *axes, colour="curve", percent=True)
    return one_above_another([curves, _differences_chart(interval, "serial interval")])


def _differences_chart(interval: pd.DataFrame, what: str) -> Chart:
    rows = analysis.of_each_group(interval, analysis.DIFFERENCE)
    column = rows[DIVIDED_BY].iloc[0]
    reference = in_a_sentence(column.removesuffix("_"), rows[column].tolist()[0])
    axis = f"Days longer than for {reference}, with 95% CrI"
    return charts.intervals(rows[1:], "group", f"Difference in mean {what}", axis, reference=0)


@takes()
def generation_time_chart(fit: Fit) -> Chart:
    """When a case infects housemates, against their symptom onset.

    The more of the generation time that lies to the left, the less isolation at onset can do.

    Parameters
    ----------
    fit : Fit
        A fit whose ``Timing`` has an incubation period or swabs.

    Returns
    -------
    altair.Chart
        The chart.

    Examples
    --------
    >>> hhlib.plot.generation_time(incubation_fit)
    """
    timing = analysis.timing_of(fit)
    if not timing.setting.unseen:
        raise NotApplicable(
            "This fit has no incubation period, and so no generation time. Use "
            "hhlib.plot.serial_interval, or give Timing an incubation period."
        )
    fit.require(INTERVAL)
    groups = timing.groups
    names = ["Generation time"]
    if groups.column is not None:
        names = [f"Generation time, {words}" for words in groups.words]
    curves = {
        name: analysis.by_day(timing.weights(fit.design, fit.thinned(400), group))
        for group, name in enumerate(names)
    }
    if timing.setting.incubation is not None:
        incubation = timing.setting.incubation_weights()
        curves["Incubation period, as given"] = analysis.by_day(incubation[None], first=0)
    rows = frames.stack("curve", curves)
    rows = rows[rows["day"] <= rows["day"][rows["upper"] > 0.004].max() + 1]
    axes = ("Transmission and onset", "Days after a case's infection", "Share on each day")
    rows = fit.study.label(rows)
    chart = charts.lines(rows, "day", "median", *axes, colour="curve", percent=True)
    if groups.column is None:
        return chart
    differences = _differences_chart(analysis.serial_interval(fit), "intrinsic generation time")
    return one_above_another([chart, differences])


_FOLLOWS_INFECTION = (
    "Infectiousness is taken to follow the day of infection, whenever symptoms come. If it "
    "follows onset, the true mean is longer, and less comes before onset."
)
_AFTER_ONSET = (
    "This is the profile of a case's hazard after their onset. Observed gaps are a little "
    "shorter, since the first infector wins. Nobody's symptom onset can be before their "
    "infector's, or on the same day: the model puts such a case down to another source."
)
_INTRINSIC = (
    "The intrinsic generation time is the profile of a case's infectiousness, as if they never ran "
    "out of people to infect. Realised times within households are shorter, and more so where "
    "transmission is higher."
)


def _of_groups(fit: Fit) -> Finding:
    """Each group's mean, and its difference from the first's."""
    timing = analysis.timing_of(fit)
    words = timing.groups.words
    interval = analysis.serial_interval(fit)
    means = analysis.of_each_group(interval, analysis.MEAN)
    differences = analysis.of_each_group(interval, analysis.DIFFERENCE)
    each = [f"{estimate(row, tenths)} for {words[group]}" for group, row in means.iterrows()]
    text = f"In days, the mean intrinsic {timing.interval} is {wording.listed(each)}."
    for group in range(1, len(words)):
        difference = estimate(differences.iloc[group], tenths)
        text += f" The difference, {words[group]} less {words[0]}, is {difference}."
    notes = [_INTRINSIC, _FOLLOWS_INFECTION] if timing.setting.unseen else [_AFTER_ONSET]
    if timing.setting.incubation is not None:
        notes.append(
            "The groups are given one incubation period, so each one's serial interval has the "
            "same mean as its generation time."
        )
    return Finding(text, on_figures(fit, INTERVAL), notes, fit.study.simulated)


def _generation_time(fit: Fit) -> Finding:
    summary = fit.summary()
    interval = analysis.serial_interval(fit)
    if "generation_time_mean" in summary.index:
        mean = estimate(summary.loc["generation_time_mean"], tenths)
        text = f"In days, the generation time has a mean of {mean}"
        if "generation_time_sd" in summary.index:
            sd = estimate(summary.loc["generation_time_sd"], tenths)
            text += f", and a standard deviation of {sd}"
    else:
        mean = tenths(interval["median"] @ interval["day"])
        text = f"The generation time is as given, with a mean of {mean} days"
    text += "."
    if "presymptomatic_share" in summary.index:
        share = estimate(summary.loc["presymptomatic_share"])
        text += f" Of household transmission, {share} comes before the infector's symptom onset."
    if early := interval["median"][interval["day"] <= 0].sum():
        text += (
            f" The serial interval has the same mean, and {percent(early)} of it falls on or "
            "before the infector's day of onset."
        )
    return Finding(text, on_figures(fit, INTERVAL), [_FOLLOWS_INFECTION], fit.study.simulated)


@takes()
def serial_interval_finding(fit: Fit) -> Finding:
    """The serial interval's mean and standard deviation; or those of the generation time.

    It is the generation time where days of infection are unseen. Otherwise it is the profile of a
    case's hazard after their onset. Observed gaps are a little shorter than that, since the first
    infector wins. With ``Timing(by=...)``, it gives each group's mean and their differences.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``timing``.

    Returns
    -------
    str
        Both in days, with 95% CrIs where they were estimated, and the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.serial_interval(timed_fit)
    """
    timing = analysis.timing_of(fit)
    if caution := fit.withheld(INTERVAL):
        what = "The generation time" if fit.design.outcome.unseen else "The serial interval"
        return Finding(
            not_given(what, caution), on_figures(fit, INTERVAL), simulated=fit.study.simulated
        )
    if timing.groups.column is not None:
        return _of_groups(fit)
    if fit.design.outcome.unseen:
        return _generation_time(fit)
    weights = analysis.serial_interval(fit)
    summary = fit.summary()
    if "serial_interval_mean" in summary.index:
        mean = estimate(summary.loc["serial_interval_mean"], tenths)
        text = f"In days, the serial interval has a mean of {mean}"
        if "serial_interval_sd" in summary.index:
            text += (
                ", and a standard deviation of "
                f"{estimate(summary.loc['serial_interval_sd'], tenths)}"
            )
    else:
        text = (
            "The serial interval is as given, with a mean of "
            f"{tenths(weights['median'] @ weights['day'])} days"
        )
    return Finding(f"{text}.", on_figures(fit, INTERVAL), [_AFTER_ONSET], fit.study.simulated)


@takes("day", "observed", "expected", "lower", "upper")
def onsets_chart(result: Fit | pd.DataFrame) -> Chart:
    """Onsets by day, observed beside expected.

    Parameters
    ----------
    result : Fit or pandas.DataFrame
        A fit with ``timing``, or its ``onset_check``.

    Returns
    -------
    altair.Chart
        The chart.

    Examples
    --------
    >>> hhlib.plot.onsets(timed_fit)
    """
    table = analysis.onset_check(result) if isinstance(result, Fit) else result
    axis = "Day of follow-up; an index case's onset is usually day 0"
    return charts.observed_expected(
        table, "day", "Symptom onsets among contacts", axis, unit="Onsets"
    )


@takes("day", "inside")
def onsets_finding(check: pd.DataFrame) -> Finding:
    """From `onset_check`: whether the model puts onsets on the right days.

    Parameters
    ----------
    check : pandas.DataFrame
        The table of ``hhlib.onset_check``.

    Returns
    -------
    str
        How many days' counts lie inside their 95% CrIs. If too many do not, a caution names
        the days.

    Examples
    --------
    >>> hhlib.findings.onsets(hhlib.onset_check(timed_fit))
    """
    missed = sorted(check["day"][~check["inside"]])
    text = (
        f"Of {len(check)} counts of onsets by day, {len(check) - len(missed)} are inside their "
        "95% predictive intervals."
    )
    days = missed if len(missed) <= 8 else [*missed[:6], f"{len(missed) - 6} more"]
    unseen = "incubation" in check.columns and bool(check["incubation"].any())
    cause = (
        "The community probability of infection may change over time, or the serial interval may "
        "have another shape."
    )
    if unseen and 0 in missed:
        cause = (
            "Day 0 counts the contacts whose symptom onset was no later than their index case's, "
            "which depends on how index cases were found. Compare with another "
            "Timing(enrolment=...)."
        )
    doubts = list(About.of(check, "onset_check").cautions)
    if len(missed) > 1 + len(check) // 10:
        doubts.append(f"The model misses on days {wording.listed(days)}. {cause}")
    if 0 in missed and "incubation" in check.columns and not unseen:
        failure = (
            "The check fails at the start: more contacts had symptom onset by day 0 than a model "
            "with no incubation period can explain."
        )
        doubts.append(Caution("early onsets", failure, "onset", [INCUBATION]))
    return Finding(text, doubts, [], is_simulated(check))


@takes(*_CURVE, "observed")
def attack_rate_by_day_chart(curve: pd.DataFrame) -> Chart:
    """The share of contacts who have had symptom onset by each day, in the model and as observed.

    Parameters
    ----------
    curve : pandas.DataFrame
        From ``attack_rate_by_day``.

    Returns
    -------
    altair.Chart
        The chart.

    Examples
    --------
    >>> curve = hhlib.attack_rate_by_day(timed_fit, draws=20)
    >>> hhlib.plot.attack_rate_by_day(curve)
    """
    seen = curve.dropna(subset="observed")
    seen = seen.assign(**dict.fromkeys(["median", "lower", "upper"], seen["observed"]))
    axes = ("Contacts with symptom onset", "Day of follow-up", "Share of contacts")
    if analysis.divided_by(curve) is None:
        rows = frames.stack("curve", {"Model, with 95% CrI": curve, "Observed": seen})
        rows = rows.dropna(subset="median")
        return charts.lines(rows, "day", "median", *axes, colour="curve", percent=True)
    rows = frames.stack("curve", {"Observed": seen, "Model, with 95% CrI": curve})
    rows = rows.assign(curve_of=analysis.group_labels(rows)).dropna(subset="median")
    return charts.lines(
        rows, "day", "median", *axes, colour="curve_of", panel="curve", percent=True, height=200
    )


@takes(*_CURVE, "follow_up")
def attack_rate_by_day_finding(curve: pd.DataFrame) -> Finding:
    """From `attack_rate_by_day`: at the usual end of follow-up, and at the curve's end.

    Parameters
    ----------
    curve : pandas.DataFrame
        The table of ``hhlib.attack_rate_by_day``.

    Returns
    -------
    str
        The share of contacts who have had symptom onset by those days, from any source, with 95%
        CrIs and the fit's cautions. For curves by group, each one's share at the usual end of
        follow-up.

    Examples
    --------
    >>> hhlib.findings.attack_rate_by_day(hhlib.attack_rate_by_day(timed_fit, draws=50))
    """
    about = About.of(curve, "attack_rate_by_day")
    doubts = bearing_on(about.cautions, [*MODELLED, INTERVAL])
    if caution := about.withholding(ATTACK_RATE):
        text = not_given("The model's attack rate by day", caution)
        return Finding(text, doubts, simulated=is_simulated(curve))
    last = curve["day"].max()
    days = [day for day in (curve["follow_up"].max(), last) if day in set(curve["day"])]
    note = "That includes infection from the community, which goes on at the same daily risk."
    if column := analysis.divided_by(curve):
        rows = frames.pick(curve, day=days[0])
        each = [
            f"{estimate(row)} for {in_a_sentence(column.removesuffix('_'), row[column])}"
            for row in rows.to_dict("records")
        ]
        text = (
            f"In the model, the share of contacts with symptom onset by day {days[0]} is "
            f"{wording.listed(each)}."
        )
        unadjusted = "The groups are as they were in the study. To adjust, use fit.contrast."
        return Finding(text, doubts, [note, unadjusted, *about.notes], is_simulated(curve))
    parts = [
        f"{estimate(one_row(frames.pick(curve, day=day), f'day {day}'))} by day {day}"
        for day in dict.fromkeys(days)
    ]
    text = f"In the model, the share of contacts with symptom onset is {', and '.join(parts)}."
    return Finding(text, doubts, [note], is_simulated(curve))


@takes()
def community_hazard_chart(fit: Fit) -> Chart:
    """The hazard from outside over calendar time, above the onsets.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``timing``. The hazard is level unless that has ``community``.

    Returns
    -------
    altair.Chart
        The chart.

    Examples
    --------
    >>> hhlib.plot.community_hazard(timed_fit)
    """
    fit.require(COMMUNITY)
    table = analysis.community_hazard(fit)
    parts = [charts.over_time(table, "median", "The community hazard", "Hazard a day", 200)]
    if not fit.study.suppression:
        onsets = table.drop(columns=["lower", "upper"])
        parts.append(charts.over_time(onsets, "onsets", "Onsets, from any source", "Onsets", 110))
    return one_above_another(parts)


def _day(row: pd.Series) -> str:
    if "date" in row:
        return f"{row['date'].day} {row['date'].month_name()} {row['date'].year}"
    return f"day {row['day']:.0f}"


@takes(*_CURVE, "onsets")
def community_hazard_finding(curve: pd.DataFrame) -> Finding:
    """From `community_hazard`: when the hazard from outside was highest, and how high.

    Parameters
    ----------
    curve : pandas.DataFrame
        The table of ``hhlib.community_hazard``.

    Returns
    -------
    str
        The daily hazard at its peak, or throughout if it is level, with its 95% CrI and the
        fit's cautions. Days are dates if the file had dates.

    Examples
    --------
    >>> hhlib.findings.community_hazard(hhlib.community_hazard(timed_fit))
    """
    about = About.of(curve, "community_hazard")
    doubts = bearing_on(about.cautions, [COMMUNITY])
    if caution := about.withholding(figures.COMMUNITY):
        text = not_given("The community hazard", caution)
        return Finding(text, doubts, simulated=is_simulated(curve))
    days = curve.sort_values("day")
    peak = days.iloc[days["median"].argmax()]
    hazard = estimate(peak, lambda value: f"{1000 * value:#.3g}".rstrip("."))
    period = f"From {_day(days.iloc[0])} to {_day(days.iloc[-1])}"
    if days["median"].nunique() == 1:
        shape = "was taken as constant"
    else:
        shape = f"was highest on {_day(peak)}"
    text = f"{period}, the community hazard {shape}, at {hazard} per 1,000 person-days."
    note = "That is for the model's reference group."
    return Finding(text, doubts, [note], is_simulated(curve))


@takes()
def household_chart(fit: Fit, household: Any) -> Chart:
    """For one household, each member's likely day of infection, and who infected whom.

    Members are numbered in the order of their rows. The picture is about people, so guard it like
    the data.

    Parameters
    ----------
    fit : Fit
        A fit whose ``Timing`` has an incubation period or swabs.
    household : str or int
        The household's identifier, as in ``study.people``.

    Returns
    -------
    altair.Chart
        The chart.

    Examples
    --------
    >>> cases = hhlib.infectors(incubation_fit).dropna()
    >>> hhlib.plot.household(incubation_fit, cases["household"].iloc[0])
    """
    if fit.study.suppression:
        raise NotApplicable("One household cannot be shown while small counts are suppressed.")
    people = fit.study.people
    members = np.flatnonzero(people["household"].astype(str) == str(household))
    if not len(members):
        first = people["household"].astype(str).iloc[0]
        raise InputError(f"The study has no household {household!r}. Its first is {first!r}.")
    days = analysis.infection_days(fit).query("case in @members")
    if days.empty:
        raise NotApplicable(f"Nobody in household {household!r} was infected.")
    number = {row: str(place) for place, row in enumerate(members, 1)}
    names = {row: f"Member {number[row]}, {_record(people.iloc[row])}" for row in members}
    span = range(days["day"].min() - 1, days["day"].max() + 2)
    by_member = days.pivot_table("probability", "day", "case").reindex(span).fillna(0)
    days = by_member.rename(columns=names).melt(ignore_index=False).reset_index()
    axes = (f"Days of infection in household {household}", "Day of follow-up", "Chance")
    when = charts.lines(fit.study.label(days), "day", "value", *axes, colour="case", percent=True)
    sources = analysis.infectors(fit).query("case in @members")
    sources = sources.fillna({"infector": -1}).pivot_table("probability", "case", "infector")
    sources = sources.rename(index=names, columns=number | {-1: "Outside"}).fillna(0)
    sources = sources.melt(ignore_index=False).reset_index()
    who = charts.heat_map(
        fit.study.label(sources), "infector", "case", "value", "Who infected whom"
    )
    return one_above_another([when, who])


def _record(person: pd.Series) -> str:
    if pd.notna(person["onset"]):
        return f"onset on day {person['onset']:.0f}"
    if pd.isna(person["infected"]):
        return "status unknown"
    return "no onset" if person["infected"] else "not ill"


@takes("result", "dated", "median", "lower", "upper")
def with_and_without_dates_finding(headlines: pd.DataFrame) -> Finding:
    """From `headline_results` of a fit with dates and one without: the share at home.

    The two fits are to different data, so their likelihoods cannot be compared.

    Parameters
    ----------
    headlines : pandas.DataFrame
        The table of ``hhlib.headline_results``, for those two fits.

    Returns
    -------
    str
        The share acquired at home from each, and how much dates narrow or widen its interval. If
        either withholds that share, the transmission probability takes its place.

    Examples
    --------
    >>> plain = hhlib.fit(timed_fit.study, hhlib.Model("adult"), draws=400)
    >>> both = hhlib.headline_results({"With dates": timed_fit, "Without": plain})
    >>> hhlib.findings.with_and_without_dates(both)
    """
    about = About.of(headlines, "headline_results")
    in_both = headlines.groupby("result")["dated"].nunique().loc[lambda count: count == 2].index
    if SHARE not in in_both and TRANSMISSION not in in_both and about.withholding(figures.SHARE):
        text = "The two fits have no figure in common, as one withholds them."
        return Finding(text, about.cautions, simulated=is_simulated(headlines))
    result, what = SHARE, "share of infections acquired at home"
    if SHARE not in in_both and TRANSMISSION in in_both:
        result, what = TRANSMISSION, "per-contact transmission probability"
    rows = frames.pick(headlines, result=result)
    dated = one_row(frames.pick(rows, dated=True), "the share at home with onset dates")
    plain = one_row(frames.pick(rows, dated=False), "the share at home from final sizes")
    change = (dated["upper"] - dated["lower"]) / max(plain["upper"] - plain["lower"], 1e-12) - 1
    text = (
        f"With onset dates, the {what} is {estimate(dated)}. From final sizes alone it is "
        f"{estimate(plain)}."
    )
    text += (
        f" Dates make the interval {percent(abs(change))} {'wider' if change > 0 else 'narrower'}."
    )
    note = "The two fits are to different data, so their likelihoods cannot be compared."
    return Finding(text, about.cautions, [note], is_simulated(headlines))
