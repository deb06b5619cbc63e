"""Pictures of a fit to onsets.

The results come from `analysis.onsets`. Users reach this through `hhlib.plot`.
"""

from typing import Any

import numpy as np
import pandas as pd

from hhlib.analysis import onsets as results
from hhlib.inference.result import Fit
from hhlib.results import charts
from hhlib.results.charts import theme
from hhlib.results.charts.theme import Chart, one_above_another
from hhlib.results.guards import takes
from hhlib.support import frames
from hhlib.support.cautions import COMMUNITY, INTERVAL
from hhlib.support.errors import InputError, NotApplicable


@takes("day", "observed", "expected", "lower", "upper")
def onsets(result: Fit | pd.DataFrame) -> Chart:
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
    table = results.onset_check(result) if isinstance(result, Fit) else result
    axis = "Day of follow-up; an index case's onset is usually day 0"
    return charts.observed_expected(table, "day", "When contacts fell ill", axis, unit="Onsets")


@takes()
def serial_interval(fit: Fit) -> Chart:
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
    return charts.lines(
        results.serial_interval(fit), "day", "median", *axes, percent=True, points=True
    )


@takes("day", "observed", "median", "lower", "upper")
def attack_rate_by_day(curve: pd.DataFrame) -> Chart:
    """The share of contacts who have fallen ill by each day, in the model and as observed.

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
    rows = frames.stack("curve", {"Model, with 95% interval": curve, "Observed": seen})
    rows = rows.dropna(subset="median")
    axes = ("Contacts who have fallen ill", "Day of follow-up", "Share of contacts")
    return charts.lines(rows, "day", "median", *axes, colour="curve", percent=True)


@takes()
def generation_time(fit: Fit) -> Chart:
    """When a case infects housemates, against when they fall ill.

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
    timing = results.timing_of(fit)
    if not timing.setting.unseen:
        raise NotApplicable(
            "This fit has no incubation period, and so no generation time. Use "
            "hhlib.plot.serial_interval, or give Timing an incubation period."
        )
    fit.require(INTERVAL)
    curves = {"Generation time": results.by_day(timing.weights(fit.design, fit.thinned(400)))}
    if timing.setting.incubation is not None:
        incubation = timing.setting.incubation_weights()
        curves["Incubation period, as given"] = results.by_day(incubation[None], first=0)
    rows = frames.stack("curve", curves)
    rows = rows[rows["day"] <= rows["day"][rows["upper"] > 0.004].max() + 1]
    axes = ("Transmission and onset", "Days after a case's infection", "Share on each day")
    return charts.lines(fit.study.label(rows), "day", "median", *axes, colour="curve", percent=True)


def _over_time(table: pd.DataFrame, y: str, title: str, y_axis: str, height: int) -> Chart:
    """A curve over dates, or over days if the file had no dates."""
    if "date" not in table:
        across = "Days since follow-up began"
        return charts.lines(table, "day", y, title, across, y_axis, height=height)
    data = theme.fields(table, value=y, lower="lower", upper="upper")
    # Read and shown in UTC, so that a reader's own time zone moves no date.
    data["date"] = table["date"].dt.strftime("%Y-%m-%d").tolist()
    date = {"field": "date", "type": "temporal", "timeUnit": "utcyearmonthdate", "title": "Date"}
    x = date | {"axis": {"format": "%-d %b %Y", "tickCount": 5}}
    up = theme.quantity("value", y_axis)
    line = {"x": x, "y": up, "tooltip": [date, *theme.tooltip(data, False)]}
    layers = [{"mark": {"type": "line", "aria": False, "strokeWidth": 2}, "encoding": line}]
    if "lower" in data:
        band = {"x": x, "y": up | {"field": "lower"}, "y2": {"field": "upper"}}
        area = {"type": "area", "opacity": 0.18, "aria": False}
        layers.insert(0, {"mark": area, "encoding": band})
    return theme.assemble(data, layers, title, theme.panel_width(data, 1), height)


@takes()
def community_hazard(fit: Fit) -> Chart:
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
    table = results.community_hazard(fit)
    parts = [_over_time(table, "median", "The hazard from outside", "Hazard a day", 200)]
    if not fit.study.suppression:
        onsets = table.drop(columns=["lower", "upper"])
        parts.append(_over_time(onsets, "onsets", "Onsets, from any source", "Onsets", 110))
    return one_above_another(parts)


@takes()
def household(fit: Fit, household: Any) -> Chart:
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
    days = results.infection_days(fit).query("case in @members")
    if days.empty:
        raise NotApplicable(f"Nobody in household {household!r} was infected.")
    number = {row: str(place) for place, row in enumerate(members, 1)}
    names = {row: f"Member {number[row]}, {_record(people.iloc[row])}" for row in members}
    span = range(days["day"].min() - 1, days["day"].max() + 2)
    by_member = days.pivot_table("probability", "day", "case").reindex(span).fillna(0)
    days = by_member.rename(columns=names).melt(ignore_index=False).reset_index()
    axes = (f"Days of infection in household {household}", "Day of follow-up", "Chance")
    when = charts.lines(fit.study.label(days), "day", "value", *axes, colour="case", percent=True)
    sources = results.infectors(fit).query("case in @members")
    sources = sources.fillna({"infector": -1}).pivot_table("probability", "case", "infector")
    sources = sources.rename(index=names, columns=number | {-1: "Outside"}).fillna(0)
    sources = sources.melt(ignore_index=False).reset_index()
    who = charts.heat_map(
        fit.study.label(sources), "infector", "case", "value", "Who infected whom"
    )
    return one_above_another([when, who])


def _record(person: pd.Series) -> str:
    if pd.notna(person["onset"]):
        return f"ill on day {person['onset']:.0f}"
    if pd.isna(person["infected"]):
        return "status unknown"
    return "no onset" if person["infected"] else "not ill"
