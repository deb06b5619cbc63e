"""Pictures of a population's results.

The results come from the methods of `Population`. Users reach this through `hhlib.plot`.
"""

import pandas as pd

from hhlib.population.results import BY_SIZE
from hhlib.results import charts
from hhlib.results.charts.theme import Chart
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.frames import KIND, pick
from hhlib.tables.populations import largest_epidemic, stratum
from hhlib.vaccination.strategy import NUMBER, SETTINGS, rows_of, strategies_in


def _by_feedback(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(feedback=[f"Feedback {value:g}" for value in table["feedback"]])


@takes("feedback", "group", "part", "median", "lower", "upper", SETTINGS, NUMBER)
def herd_protection(protection: pd.DataFrame) -> Chart:
    """From `Population.protection`: the fall in risk from each part, under each feedback.

    Of several strategies, it shows the last.

    Parameters
    ----------
    protection : pandas.DataFrame
        The table of ``Population.protection``.

    Returns
    -------
    altair.Chart
        Medians and 95% intervals, in a panel for those offered the vaccine and one for everyone
        else.

    Examples
    --------
    >>> hhlib.plot.herd_protection(population.protection(children))
    """
    who = {"offered": "Those offered the vaccine", "not offered": "Everyone else"}
    rows = pick(rows_of(protection, strategies_in(protection)[-1]), group=list(who))
    rows = _by_feedback(rows).assign(
        **wording.fall(rows),
        who=[who[group] for group in rows["group"].tolist()],
        part=[wording.capital(part) for part in rows["part"].tolist()],
    )
    title = "Where protection comes from"
    axis = "Fall in risk"
    return charts.intervals(rows, "part", title, axis, colour="feedback", panel="who", percent=True)


@takes("feedback", "strategy", "median", "lower", "upper", KIND)
def reproduction_number(numbers: pd.DataFrame) -> Chart:
    """From `Population.reproduction_number` or `Population.by_size`: R* under each feedback.

    Parameters
    ----------
    numbers : pandas.DataFrame
        The table of ``Population.reproduction_number`` or ``Population.by_size``.

    Returns
    -------
    altair.Chart
        Medians and 95% intervals, by strategy or against household size, with a line at 1. A
        feedback of 0 is left out.

    Examples
    --------
    >>> numbers = population.reproduction_number([hhlib.Strategy.none(), children])
    >>> hhlib.plot.reproduction_number(numbers)
    """
    rows = _by_feedback(numbers[numbers["feedback"] > 0])
    title = "Household reproduction number"
    if numbers[KIND].eq(BY_SIZE).any():
        rows, where = largest_epidemic(rows)
        title = f"R*{where}, if all homes were like the study's of one size"
        panel = "strategy" if rows["strategy"].nunique() > 1 else None
        options: dict = {"colour": "feedback", "panel": panel, "points": True, "reference": 1}
        across = "Household size (who lives there differs too)"
        return charts.lines(rows, "size", "median", title, across, "R*", **options)
    options = {"colour": "strategy", "reference": 1}
    if "epidemic" not in rows.columns:
        return charts.intervals(rows, "feedback", title, "R*", **options)
    rows["epidemic"] = f"{wording.capital(stratum(numbers))} " + rows["epidemic"]
    return charts.intervals(rows, "epidemic", title, "R*", panel="feedback", **options)


@takes("feedback", "doses", "plan", "median", "lower", "upper")
def frontier(allocations: pd.DataFrame) -> Chart:
    """From `Population.allocate`: R* against the budget, for each way to spend it.

    Of several epidemics, it shows the one with the highest R*.

    Parameters
    ----------
    allocations : pandas.DataFrame
        The table of ``Population.allocate``, for a list of budgets.

    Returns
    -------
    altair.Chart
        A line for each plan against doses per 100 people, in a panel for each feedback above 0.

    Examples
    --------
    >>> frontier = population.allocate([0, 0.1, 0.2], efficacy=0.7)
    >>> hhlib.plot.frontier(frontier)
    """
    rows, where = largest_epidemic(allocations)
    rows = _by_feedback(rows[rows["feedback"] > 0]).assign(doses=(100 * rows["doses"]).round(6))
    axes = (f"The reproduction number that a budget buys{where}", "Doses per 100 people", "R*")
    return charts.lines(
        rows, "doses", "median", *axes, colour="plan", panel="feedback", reference=1, height=260
    )
