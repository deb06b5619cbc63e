"""Pictures of a prediction, and of a trial's power.

The results come from `fit.predict`, and from the trial designs of `hhlib.vaccination`. Users reach
this through `hhlib.plot`.
"""

from typing import Any

import pandas as pd

from hhlib.data.columns import group_name
from hhlib.results import charts
from hhlib.results.charts.theme import Chart
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.frames import KIND, pick
from hhlib.vaccination.prediction import AT_A_SHARE, COLUMNS, contacts, level_column, one_rule
from hhlib.vaccination.strategy import SETTINGS, row_strategies

_BEFORE = "No vaccination"


@takes(*COLUMNS)
def protection(prediction: pd.DataFrame) -> Chart:
    """How far each strategy lowers the risk, for those offered the vaccine and for the rest.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``, or of ``hhlib.with_household_share``.

    Returns
    -------
    altair.Chart
        The fall in risk, which is 1 − the relative risk, with its 95% interval.

    Examples
    --------
    >>> hhlib.plot.protection(prediction)
    """
    who = {"offered": "Those offered the vaccine", "not offered": "Everyone else"}
    rows = pick(one_rule(prediction), group=list(who), source="total", measure="relative risk")
    by = level_column(rows)
    if by:
        rows = rows.assign(hhlib_level=[group_name(by, value) for value in rows[by]])
    rows = rows.assign(**wording.fall(rows), who=rows["group"].map(who))
    title = "What vaccination would do"
    axis = "Fall in the risk of infection, with 95% interval"
    if by:
        return charts.intervals(
            rows,
            "hhlib_level",
            title,
            axis,
            colour="strategy",
            panel="who",
            percent=True,
            free=True,
        )
    if KIND in rows.columns and rows[KIND].eq(AT_A_SHARE).any():
        rows = pick(rows, group="not offered")
        rows = rows.assign(
            world=[f"{wording.percent(share)} acquired at home" for share in rows["share"]]
        )
        return charts.intervals(
            rows, "world", "Those not offered the vaccine", axis, colour="strategy", percent=True
        )
    return charts.intervals(rows, "strategy", title, axis, colour="who", percent=True)


def _by_source(rows: pd.DataFrame, title: str, axis: str, **options: Any) -> Chart:
    rows = rows.assign(panel=rows["group"].map(wording.capital))
    if by := level_column(rows):
        levels = [group_name(by, value) for value in rows[by]]
        rows = rows.assign(hhlib_level=levels, panel=rows["panel"] + ": " + rows["source"])
        return charts.intervals(
            rows, "hhlib_level", title, axis, colour="strategy", panel="panel", free=True, **options
        )
    if rows["strategy"].nunique() > 3:
        options.pop("series", None)
        return charts.intervals(
            rows, "strategy", title, axis, colour="source", panel="panel", **options
        )
    return charts.intervals(
        rows, "source", title, axis, colour="strategy", panel="panel", **options
    )


@takes(*COLUMNS)
def risks(prediction: pd.DataFrame, *, limit: float | None = None) -> Chart:
    """Risk by source, before vaccination and under each strategy.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``.
    limit : float, optional
        The end of the axis, as a risk from 0 to 1.

    Returns
    -------
    altair.Chart
        Medians and 95% intervals, in panels for children and adults where the study has both.

    Examples
    --------
    >>> hhlib.plot.risks(prediction)
    """
    rows = pick(one_rule(prediction), group=contacts(prediction))
    before = pick(rows, measure="risk without")
    # One child's siblings are not all children, so each target has its own risk before.
    targets = [each.target for each in row_strategies(before)] if SETTINGS in before else []
    if len(set(targets)) > 1:
        before = before.assign(strategy=[f"{target}: before vaccination" for target in targets])
    else:
        before = before.assign(strategy=_BEFORE)
    before = before.drop_duplicates(
        [*filter(None, [level_column(rows)]), "strategy", "group", "source"]
    )
    rows = pd.concat([before, pick(rows, measure="risk with")])
    domain = None if limit is None else (0, limit)
    return _by_source(
        rows, "Risk of infection, by source", "Risk over the study", percent=True, domain=domain
    )


@takes(*COLUMNS)
def relative_risks(prediction: pd.DataFrame, *, limit: float | None = None) -> Chart:
    """Risk by source under each strategy, relative to no vaccination.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``.
    limit : float, optional
        The end of the axis, as a relative risk.

    Returns
    -------
    altair.Chart
        Medians and 95% intervals, with a line at 1, in panels for children and adults where the
        study has both.

    Examples
    --------
    >>> hhlib.plot.relative_risks(prediction)
    """
    rows = pick(one_rule(prediction), group=contacts(prediction), measure="relative risk")
    options = {
        "domain": None if limit is None else (0, limit),
        "series": [_BEFORE, *rows["strategy"].unique()],
    }
    return _by_source(
        rows, "Risk relative to no vaccination", "Relative risk", reference=1, **options
    )


@takes("effect", "households", "power")
def power(trials: pd.DataFrame) -> Chart:
    """From `simulated_power`: power against the number of households.

    Parameters
    ----------
    trials : pandas.DataFrame
        The table of ``hhlib.simulated_power``.

    Returns
    -------
    altair.Chart
        A curve for the direct effect and one for the indirect, with a line at the power wanted.

    Examples
    --------
    >>> trials = hhlib.simulated_power(fit, children, trials=100)
    >>> hhlib.plot.power(trials)
    """
    target = trials["target"].max() if "target" in trials.columns and len(trials) else 0.8
    axes = ("Households in the trial (log scale)", "Power")
    options: dict = {
        "colour": "effect",
        "percent": True,
        "points": True,
        "reference": target,
        "log_x": True,
    }
    return charts.lines(
        trials, "households", "power", "Power of simulated trials", *axes, **options
    )
