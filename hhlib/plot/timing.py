"""Pictures of a fit to onsets.

The results come from `analysis.onsets`. Users reach this through `hhlib.plot`.
"""

import pandas as pd

from hhlib.analysis import onsets as results
from hhlib.display import charts
from hhlib.display.charts.theme import Chart
from hhlib.display.guards import takes
from hhlib.inference.result import Fit
from hhlib.support import frames


@takes("day", "observed", "expected", "lower", "upper")
def onsets(result: Fit | pd.DataFrame) -> Chart:
    """From a fit or its `onset_check`: onsets by day, observed beside expected."""
    table = results.onset_check(result) if isinstance(result, Fit) else result
    axis = "Day of follow-up; an index case's onset is usually day 0"
    return charts.observed_expected(table, "day", "When contacts fell ill", axis, unit="Onsets")


@takes()
def serial_interval(fit: Fit) -> Chart:
    """A case's hazard onto housemates, by day after onset."""
    axes = ("The serial interval", "Days after a case's onset", "Share of the hazard")
    return charts.lines(
        results.serial_interval(fit), "day", "median", *axes, percent=True, points=True
    )


@takes("day", "observed", "median", "lower", "upper")
def attack_rate_by_day(curve: pd.DataFrame) -> Chart:
    """From `attack_rate_by_day`: the model's curve beside the observed one."""
    seen = curve.dropna(subset="observed")
    seen = seen.assign(**dict.fromkeys(["median", "lower", "upper"], seen["observed"]))
    rows = frames.stack("curve", {"Model, with 95% interval": curve, "Observed": seen})
    axes = ("Contacts who have fallen ill", "Day of follow-up", "Share of contacts")
    return charts.lines(rows, "day", "median", *axes, colour="curve", percent=True)
