"""Tables of a prediction, and of a trial's power.

The results come from `fit.predict`, and from the trial designs of `hhlib.vaccination`. Users reach
this through `hhlib.tables`.
"""

from typing import Any

import pandas as pd

from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.frames import KIND, pick, require
from hhlib.support.showing import present, present_estimates
from hhlib.support.wording import fine_percent
from hhlib.vaccination.prediction import (
    COLUMNS,
    contacts,
    level_column,
    named_by_feedback,
    one_rule,
)
from hhlib.vaccination.trial import is_planned


def _estimates(
    rows: pd.DataFrame, name: str, caption: str, keys: list[str], *look: Any
) -> pd.DataFrame:
    by = level_column(rows)
    caption += f", among {rows['among'].iloc[0]}" if len(rows) and "among" in rows else ""
    return present_estimates(rows, f"{name}_by_level" if by else name, caption, [by, *keys], *look)


@takes(*COLUMNS)
def protection(prediction: pd.DataFrame) -> pd.DataFrame:
    """Relative risks, by group, strategy and source.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``.

    Returns
    -------
    pandas.DataFrame
        The prediction's relative risks for children and adults; or in a study without both, for
        those offered the vaccine and the rest. Each shows as a median with its 95% interval, and
        below 1 is protection.

    Examples
    --------
    >>> hhlib.tables.protection(prediction)
    """
    rows = pick(one_rule(prediction), group=contacts(prediction), measure="relative risk")
    return _estimates(
        rows, "relative_risks", "Relative risk", ["group", "strategy"], "source", wording.ratio
    )


@takes(*COLUMNS)
def direct_and_indirect(prediction: pd.DataFrame) -> pd.DataFrame:
    """For those offered the vaccine: what their own dose does, and what their housemates' do.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``.

    Returns
    -------
    pandas.DataFrame
        The prediction's rows with ``measure`` direct, indirect and relative risk. All are ratios of
        risks from any source, and the first two multiply to give the third.

    Examples
    --------
    >>> hhlib.tables.direct_and_indirect(prediction)
    """
    measures = ["direct", "indirect", "relative risk"]
    rows = pick(one_rule(prediction), group="offered", source="total", measure=measures)
    caption = "Those offered the vaccine"
    return _estimates(rows, "direct_and_indirect", caption, ["strategy"], "measure", wording.ratio)


@takes(*COLUMNS)
def averted(prediction: pd.DataFrame) -> pd.DataFrame:
    """Infections averted for each 100 doses.

    This counts protection within the household only.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``.

    Returns
    -------
    pandas.DataFrame
        The prediction's rows of that measure, for those offered the vaccine, the rest, and
        everyone.

    Examples
    --------
    >>> hhlib.tables.averted(prediction)
    """
    groups = ["offered", "not offered", "everyone"]
    measure = "averted per 100 doses"
    rows = pick(one_rule(prediction), group=groups, source="total", measure=measure)
    return _estimates(
        rows, "averted", f"Infections {measure}", ["strategy"], "group", wording.tenths
    )


@takes(*COLUMNS)
def inconclusive(prediction: pd.DataFrame) -> pd.DataFrame:
    """The relative risk from the household, under each rule for inconclusive infections.

    An infection is inconclusive if it could have come either from outside or from a housemate.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``, made with a list of rules for ``inconclusive``.

    Returns
    -------
    pandas.DataFrame
        The prediction's relative risks with ``source`` household, which show with a column for each
        rule.

    Examples
    --------
    >>> by_rule = fit.predict(children, inconclusive=["half", "community", "household"])
    >>> hhlib.tables.inconclusive(by_rule)
    """
    prediction = named_by_feedback(prediction)
    rows = pick(prediction, group=contacts(prediction), source="household", measure="relative risk")
    caption = "Relative risk from the household, by where inconclusive infections go"
    return _estimates(
        rows, "inconclusive", caption, ["group", "strategy"], "inconclusive", wording.ratio
    )


@takes("effect", "power", KIND)
def power(trials: pd.DataFrame) -> pd.DataFrame:
    """From `planned_power` or `simulated_power`: a trial's power for each effect.

    Parameters
    ----------
    trials : pandas.DataFrame
        The table of ``hhlib.planned_power`` or ``hhlib.simulated_power``.

    Returns
    -------
    pandas.DataFrame
        The same rows and columns, which show with risks and ``power`` as percentages.

    Examples
    --------
    >>> hhlib.tables.power(hhlib.planned_power(800))
    """
    if is_planned(trials):
        shown = trials.drop(columns=["households", KIND], errors="ignore")
        styles: dict[str, wording.Style] = dict.fromkeys(
            ["risk in controls", "reduction", "power"], fine_percent
        )
        styles["households for 80% power"] = wording.whole
        return present(trials, "power_by_formula", "Power by formula", styles, shown=shown)
    require(
        trials, ["households", "error"], "hhlib.tables.power takes the table of simulated_power"
    )
    shown = trials[["effect", "households", "power", "error"]].rename(
        columns={"error": "standard error"}
    )
    styles = dict.fromkeys(["power", "standard error"], fine_percent)
    return present(trials, "power_by_simulation", "Power of simulated trials", styles, shown=shown)
