"""Pictures of a population's results."""

import pandas as pd

from hhlib import charts, wording
from hhlib.charts.theme import Chart
from hhlib.tables.populations import largest_epidemic
from hhlib.wording import pick


def _by_feedback(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(feedback=[f"Feedback {value:g}" for value in table["feedback"]])


def herd_protection(protection: pd.DataFrame) -> Chart:
    """From `Population.protection`: the fall in risk from each part, under each feedback."""
    who = {"offered": "Those offered the vaccine", "not offered": "Everyone else"}
    rows = pick(protection, group=list(who), strategy=protection["strategy"].iloc[-1])
    rows = _by_feedback(rows).assign(
        **wording.fall(rows), who=rows["group"].map(who), part=rows["part"].map(wording.capital)
    )
    title, axis = "Where protection comes from", "Fall in risk"
    return charts.intervals(rows, "part", title, axis, colour="feedback", panel="who", percent=True)


def reproduction_number(numbers: pd.DataFrame) -> Chart:
    """From `Population.reproduction_number` or `Population.by_size`."""
    rows, title = _by_feedback(numbers[numbers["feedback"] > 0]), "Household reproduction number"
    if "size" in rows.columns:
        rows, where = largest_epidemic(rows)
        title += f"{where}, if all households had one size"
        panel = "strategy" if rows["strategy"].nunique() > 1 else None
        options: dict = {"colour": "feedback", "panel": panel, "points": True, "reference": 1}
        return charts.lines(rows, "size", "median", title, "Household size", "R*", **options)
    options = {"colour": "strategy", "reference": 1}
    if "epidemic" not in rows.columns:
        return charts.intervals(rows, "feedback", title, "R*", **options)
    rows["epidemic"] = f"{wording.capital(numbers.attrs.get('stratum', ''))} " + rows["epidemic"]
    return charts.intervals(rows, "epidemic", title, "R*", panel="feedback", **options)


def frontier(allocations: pd.DataFrame) -> Chart:
    """From `Population.allocate`: R* against the budget, for each way to spend it."""
    rows, where = largest_epidemic(allocations)
    rows = _by_feedback(rows[rows["feedback"] > 0]).assign(doses=(100 * rows["doses"]).round(6))
    axes = (f"The reproduction number that a budget buys{where}", "Doses per 100 people", "R*")
    return charts.lines(
        rows, "doses", "median", *axes, colour="plan", panel="feedback", reference=1, height=260
    )
