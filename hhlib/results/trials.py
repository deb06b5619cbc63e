"""A trial's power, by formula or by simulation."""

import pandas as pd

from hhlib.results import charts
from hhlib.results.charts.theme import Chart
from hhlib.results.guards import one_row, takes
from hhlib.support import wording
from hhlib.support.errors import InputError
from hhlib.support.frames import KIND, About, pick, require
from hhlib.support.showing import Finding, is_simulated, present
from hhlib.support.wording import fine_percent, percent, whole
from hhlib.vaccination.trial import EFFECTS, is_planned

#: The columns needed of `planned_power` and `simulated_power`.
_POWER = ("effect", "power")


@takes(*_POWER, KIND)
def power_table(trials: pd.DataFrame) -> pd.DataFrame:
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


@takes(*_POWER, "households")
def power_chart(trials: pd.DataFrame) -> Chart:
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


def _planned(trials: pd.DataFrame) -> Finding:
    wanted = "hhlib.findings.power takes the table of planned_power"
    require(trials, ["households", "reduction"], wanted)
    effects = {
        "Direct": "a direct effect",
        "Indirect": "an indirect one",
    }
    if "Direct" not in set(trials["effect"]):
        effects["Indirect"] = "an indirect effect"
    sentences = []
    for households, rows in pick(trials, effect=list(effects)).groupby("households"):
        parts: list[str] = []
        for effect, words in effects.items():
            if effect in set(rows["effect"]):
                row = one_row(pick(rows, effect=effect), "one effect in a trial of one size")
                chance = percent(row["power"]) if parts else f"{percent(row['power'])} power"
                parts.append(f"{chance} for {words} of {percent(row['reduction'])}")
        sentences.append(f"a trial of {households:,} households has {', and '.join(parts)}")
    if not sentences:
        raise InputError("This sentence needs the row of the effect 'Direct' or 'Indirect'.")
    return Finding(f"On the planning assumptions, {'; '.join(sentences)}.")


def _needed(trials: pd.DataFrame, target: float) -> str:
    """The households needed for one target power."""
    sizes = trials[["effect", "needed", "vaccine_risk", "control_risk"]]
    effects = [effect for effect in EFFECTS if effect in set(sizes["effect"])]
    parts = []
    for effect in effects:
        row = one_row(pick(sizes, effect=effect), "one effect at one target power")
        if row["needed"] == float("inf"):
            continue
        rounded = float(f"{row['needed']:.2g}")
        size = f"about {whole(rounded)}" if row["needed"] < 1e6 else "over a million"
        risks = f"{fine_percent(row['vaccine_risk'])} against {fine_percent(row['control_risk'])}"
        parts.append(f"{size} households to see the {effect} effect (a risk of {risks})")
    if not parts:
        which = f"{effects[0]} effect" if len(effects) == 1 else "effect"
        return f"The model predicts no {which} that a trial of any size could see."
    return (
        f"For {100 * target:.4g}% power, the fitted model says that a trial needs "
        f"{', and '.join(parts)}."
    )


@takes(*_POWER, KIND)
def power_finding(trials: pd.DataFrame) -> Finding:
    """From `planned_power` or `simulated_power`: what a trial can show.

    Parameters
    ----------
    trials : pandas.DataFrame
        The table of ``hhlib.planned_power`` or ``hhlib.simulated_power``.

    Returns
    -------
    str
        The planned trial's power, or the households that simulated trials need, for the direct
        effect and the indirect one.

    Examples
    --------
    >>> hhlib.findings.power(hhlib.simulated_power(fit, children, trials=100))
    """
    if is_planned(trials):
        return _planned(trials)
    about = About.of(trials, "hhlib.simulated_power")
    wanted = "hhlib.findings.power takes the table of simulated_power"
    require(trials, ["needed", "vaccine_risk", "control_risk", "target", "strategy"], wanted)
    text = " ".join(_needed(pick(trials, target=t), t) for t in sorted(set(trials["target"])))
    if trials.empty:
        text = (
            "The table has no trials. There are none to simulate if the model predicts no effect "
            "that a trial of any size could see."
        )
    strategies = [f"The strategy is: {label}." for label in sorted(set(trials["strategy"]))]
    note = " ".join([*strategies, *about.notes])
    return Finding(text, about.cautions, [note], is_simulated(trials))
