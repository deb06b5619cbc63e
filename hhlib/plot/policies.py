"""Pictures of an epidemic, and of the policy experiment.

The results come from `hhlib.epidemic`. Users reach this through `hhlib.plot`.
"""

from collections.abc import Mapping, Sequence

import pandas as pd

from hhlib.epidemic import Epidemic, experiment
from hhlib.epidemic.experiment import RESULT_COLUMNS
from hhlib.results import charts
from hhlib.results.charts import theme
from hhlib.results.charts.theme import Chart
from hhlib.results.guards import takes
from hhlib.support.frames import pick, stack
from hhlib.tables.policies import OUTCOMES


@takes("day", "prevalence", "scenario")
def epidemic(
    runs: Epidemic | Mapping[str, Epidemic] | pd.DataFrame, *, limit: float | None = None
) -> Chart:
    """People infectious each day: in one epidemic, in several by name, or from `compare_curves`.

    Parameters
    ----------
    runs : Epidemic, dict or pandas.DataFrame
        The result of ``Scenario.run``, several by name, or the table of
        ``hhlib.epidemic.compare_curves``.
    limit : float, optional
        The top of the axis, in people.

    Returns
    -------
    altair.Chart
        A line for each model and, from ``compare_curves``, a panel for each scenario.

    Examples
    --------
    >>> curves = hhlib.epidemic.compare_curves(hhlib.epidemic.Scenario(), ["Distancing 60%"])
    >>> hhlib.plot.epidemic(curves)
    """
    if isinstance(runs, Epidemic):
        curves = runs.curves
    elif isinstance(runs, pd.DataFrame):
        curves = runs.assign(panel=runs["scenario"])
        if "linkage" in runs.columns and runs["linkage"].nunique() > 1:
            curves["panel"] += " (" + runs["linkage"] + ")"
    else:
        curves = stack("model", {name: run.curves for name, run in runs.items()})
    layout: dict = {
        name: column
        for name, column in [("colour", "model"), ("panel", "panel")]
        if column in curves
    }
    domain = None if limit is None else (0, limit)
    titles = ("People infectious each day", "Day", "People")
    return charts.lines(
        curves, "day", "prevalence", *titles, columns=2, domain=domain, height=200, **layout
    )


def _ranges(rows: pd.DataFrame, label: str, outcome: str, title: str, axis: str) -> Chart:
    rows = rows.assign(
        series=rows["linkage"] + " linkage, size " + rows["household_size"].astype(str)
    )
    ranges = rows.groupby([label, "series"], sort=False)[outcome].agg(
        median="median", lower="min", upper="max"
    )
    title = f"{title}: median and range over designs"
    return charts.intervals(ranges.reset_index(), label, title, axis, colour="series", reference=0)


@takes(*RESULT_COLUMNS)
def calibration(results: pd.DataFrame) -> Chart:
    """From `run_experiment`: how much larger β must be without households.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.epidemic.run_experiment``.

    Returns
    -------
    altair.Chart
        The median and range over the designs, for each rate of waning, linkage and household size.

    Examples
    --------
    >>> hhlib.plot.calibration(experiment)
    """
    rows = experiment.calibrations(results)
    rows = rows.assign(
        label=[f"Waning {rate:g} a day" if rate else "No waning" for rate in rows["waning"]]
    )
    return _ranges(
        rows,
        "label",
        "excess",
        "What leaving households out adds to β",
        "β without households, less that with",
    )


@takes(*RESULT_COLUMNS)
def bias(results: pd.DataFrame, scenarios: Sequence[str]) -> Chart:
    """From `run_experiment`: the bias in each outcome from leaving households out.

    The bias is an intervention's effect without households, less that with them.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.epidemic.run_experiment``.
    scenarios : list of str
        Interventions of the experiment, by name, such as ``"Distancing 60%"``.

    Returns
    -------
    altair.Chart
        The median and range over the designs, for the peak's day, its height and the epidemic's
        size.

    Examples
    --------
    >>> hhlib.plot.bias(experiment, ["Distancing 60%", "Distancing 20%"])
    """
    gaps = pick(experiment.biases(results), scenario=list(scenarios))
    axis = "Effect without households, less that with"
    return theme.one_above_another(
        [
            _ranges(gaps, "scenario", outcome, f"Bias in {words}", axis)
            for outcome, words in OUTCOMES.items()
        ]
    )
