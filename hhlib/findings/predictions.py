"""A prediction, and a trial's power, in words.

The results come from `fit.predict`, and from the trial designs of `hhlib.vaccination`. Users reach
this through `hhlib.findings`.
"""

import pandas as pd

from hhlib.data.columns import group_name
from hhlib.results.guards import one_row, takes
from hhlib.support import wording
from hhlib.support.errors import InputError
from hhlib.support.frames import KIND, About, pick, require
from hhlib.support.showing import Finding, is_simulated
from hhlib.support.wording import fine_percent, percent, whole
from hhlib.vaccination import strategy as columns
from hhlib.vaccination.prediction import AT_A_SHARE, IN_POPULATION, level_column, one_rule
from hhlib.vaccination.strategy import EVERYONE, Strategy, both_efficacies, rests_on_estimate
from hhlib.vaccination.trial import EFFECTS, is_planned

UNDECIDED = (
    "These data cannot decide the vaccine's efficacy, so they cannot say what a campaign would do. "
    "Assume an efficacy."
)


def is_undecided(table: pd.DataFrame, strategy: Strategy) -> bool:
    return strategy.efficacy is None and bool(table[columns.UNDECIDED].any())


def efficacies(strategy: Strategy, table: pd.DataFrame) -> str:
    return both_efficacies(strategy, bool(table[columns.ONWARD].any()))


def if_causal(text: str, strategy: Strategy, table: pd.DataFrame) -> str:
    estimated = rests_on_estimate(strategy, bool(table[columns.ONWARD].any()))
    if not estimated or table[columns.RANDOMISED].all():
        return text
    return (
        "if the vaccine is what sets the vaccinated apart, which is uncertain unless all were "
        f"randomised, then {text}"
    )


def action(strategy: Strategy) -> str:
    who = {"one_child": "one child in each household", "all_children": "all children"}
    whom = who.get(
        strategy.who, "everyone" if strategy.rule == EVERYONE else f"those with {strategy.rule}"
    )
    return f"vaccinating {whom} ({strategy.vaccine})"


def _change(rows: pd.DataFrame) -> tuple[str, str]:
    """Which way one group's risk moves, and how far: from a relative risk for each level."""
    by = level_column(rows)
    if by is None:
        return wording.change(one_row(rows, "one group under one strategy"))
    if rows[by].nunique(dropna=False) == 1:
        row = one_row(rows, "one group under one strategy")
        direction, amount = wording.change(row)
        return direction, f"{amount} ({group_name(by, row[by])})"
    least = rows["median"].min()
    most = rows["median"].max()
    if not wording.is_rise(most):
        return "lower", f"{percent(1 - most)} to {percent(1 - least)} across {by}"
    if least >= 1:
        return "higher", f"{percent(least - 1)} to {percent(most - 1)} across {by}"
    return (
        "lower",
        f"{percent(1 - least)} at best, and higher by {percent(most - 1)} at worst, across {by}",
    )


def _groups(rows: pd.DataFrame, strategy: Strategy) -> dict[str, pd.DataFrame]:
    """The rows of those not offered the vaccine and those who are, or else of the groups left."""
    others = "adults" if strategy.who == "all_children" else "everyone else"
    names = {"not offered": others, "offered": "those offered it"}
    present = set(rows["group"])
    if present.isdisjoint(names):
        names = {group: group for group in sorted(present)}
    return {who: pick(rows, group=group) for group, who in names.items() if group in present}


def _effect(groups: dict[str, pd.DataFrame]) -> str:
    changes = {who: _change(rows) for who, rows in groups.items()}
    if any(wording.is_rise(rows["median"].max()) for rows in groups.values()):
        parts = [f"for {who} {way} by {amount}" for who, (way, amount) in changes.items()]
        return f"would make the risk of infection {', and '.join(parts)}"
    parts = [f"for {who} by {amount}" for who, (_, amount) in changes.items()]
    return f"would lower the risk of infection {', and '.join(parts)}"


def _at_a_share(rows: pd.DataFrame) -> str:
    """For the share at home that is nearest to 30%."""
    require(rows, ["share"], "This finding takes a table with its shares acquired at home")
    share = min(sorted(rows["share"]), key=lambda share: abs(share - 0.3))
    rows = pick(rows, share=share)
    group = "not offered" if "not offered" in set(rows["group"]) else min(rows["group"])
    who = {"not offered": "those not offered the vaccine", "offered": "those offered the vaccine"}
    direction, amount = _change(pick(rows, group=group))
    verb = "fall" if direction == "lower" else "be higher"
    return (
        f"If {percent(share)} of infections were acquired at home, the risk for "
        f"{who.get(group, group)} would {verb} by {amount}."
    )


@takes("group", "source", "measure", "inconclusive", "median", "lower", "upper")
def protection(prediction: pd.DataFrame, strategy: Strategy | None = None) -> Finding:
    """From `Fit.predict`: what a strategy does for those not offered the vaccine, and the rest.

    This counts protection within the household only; ``herd_protection`` is for a population. An
    efficacy that was estimated without randomisation is worded as an association.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``, or of ``hhlib.with_household_share``. It may be sorted or
        filtered, but is refused if it has lost its cautions, as in a CSV file or a merge.
    strategy : Strategy, optional
        Which of its strategies to word. By default it is the last for all children, or for one
        child, or else the last of all.

    Returns
    -------
    str
        The falls in risk with their 95% intervals, whom they are among, and the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.protection(prediction)
    """
    if KIND in prediction.columns and prediction[KIND].eq(IN_POPULATION).any():
        raise InputError(
            "For a population, use findings.herd_protection(population.protection(strategy))."
        )
    about = About.of(prediction, "fit.predict")
    simulated = is_simulated(prediction)
    wanted = "hhlib.findings.protection takes a prediction with all its columns"
    require(prediction, [KIND, "among", *columns.STRATEGY_COLUMNS], wanted)
    if not isinstance(strategy, Strategy | None):
        raise InputError("The second argument is a Strategy, such as Strategy.everyone(0.7).")
    strategy = strategy or Strategy.main(columns.vaccinating(prediction))
    rows = columns.rows_of(prediction, strategy)
    rows = one_rule(pick(rows, source="total", measure="relative risk"))
    if rows.empty:
        raise InputError(
            "This sentence is made from the rows with source 'total' and measure 'relative risk', "
            "and the table has none. Keep them when you filter it."
        )
    if is_undecided(rows, strategy):
        return Finding(UNDECIDED, about.cautions, simulated=simulated)
    if rows[KIND].eq(AT_A_SHARE).all():
        text = f"{_at_a_share(rows)} {efficacies(strategy, rows)}"
        return Finding(text, about.cautions, simulated=simulated)
    text = f"{action(strategy)} {_effect(_groups(rows, strategy))}."
    text = wording.capital(if_causal(text, strategy, rows))
    if ((rows["lower"] < 1) & (rows["upper"] > 1 + 1e-9)).any():
        text += " The data do not rule out that it does nothing."
    text += f" {efficacies(strategy, rows)}"
    text += " This counts protection within the household only, not herd effects."
    whom = [f"Risks are among {who}." for who in sorted(rows["among"].unique())]
    return Finding(text, about.cautions, [" ".join([*whom, *about.notes])], simulated)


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


@takes("effect", "power", KIND)
def power(trials: pd.DataFrame) -> Finding:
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
