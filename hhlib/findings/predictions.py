"""A prediction, and a trial's power, in words."""

from collections.abc import Mapping

import pandas as pd

from hhlib import wording
from hhlib.display import Finding, is_simulated
from hhlib.errors import InputError
from hhlib.vaccination.prediction import first_rule, level_column
from hhlib.vaccination.strategy import EVERYONE, Strategy
from hhlib.wording import fine_percent, percent, pick, whole

UNDECIDED = (
    "These data cannot decide the vaccine's efficacy, so they cannot say what a campaign would do. "
    "Assume an efficacy."
)


def if_causal(text: str, strategy: Strategy, about: Mapping) -> str:
    if strategy.efficacy is not None or about.get("randomised"):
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
    return f"vaccinating {whom} ({strategy.label.removeprefix(f'{strategy.target}, ')})"


def _fall(rows: pd.DataFrame) -> str:
    if len(rows) == 1:
        return wording.reduction(rows.iloc[0])
    return (
        f"{percent(1 - rows['median'].max())} to {percent(1 - rows['median'].min())} across "
        f"{level_column(rows)}"
    )


def protection(prediction: pd.DataFrame, strategy: Strategy | None = None) -> Finding:
    """What a strategy does for those not offered the vaccine, and for those who are.

    By default it is the last strategy for all children, or else the last of all.
    """
    about, simulated = prediction.attrs, is_simulated(prediction)
    if "feedback" in about:
        raise InputError(
            "For a population, use findings.herd_protection(town.protection(strategy))."
        )
    known = [Strategy(**given) for given in about.get("strategies", [])]
    known = [each for each in known if each.label in set(prediction["strategy"])]
    if not (strategy or known):
        raise InputError(
            "This table does not hold its strategies. Give one as the second argument."
        )
    strategy = strategy or Strategy.main(known)
    rows = pick(
        first_rule(prediction), strategy=strategy.label, source="total", measure="relative risk"
    )
    if "share" in rows.columns and len(rows := pick(rows, group="not offered")):
        near = rows.loc[(rows["share"] - 0.3).abs().idxmin()]
        text = (
            f"If {percent(near['share'])} of infections were acquired at home, the risk for those "
            f"not offered the vaccine would fall by {wording.reduction(near)}."
        )
        return Finding(text, simulated=simulated)
    if strategy.efficacy is None and about.get("efficacy_undecided"):
        return Finding(UNDECIDED, simulated=simulated)
    others = "adults" if strategy.who == "all_children" else "everyone else"
    parts = [
        f"for {who} by {_fall(found)}"
        for group, who in [("not offered", others), ("offered", "those offered it")]
        if len(found := pick(rows, group=group))
    ]
    text = f"{action(strategy)} would lower the risk of infection {', and '.join(parts)}."
    text = if_causal(text, strategy, about)
    if (rows["lower"] < 1).any() and (rows["upper"] > 1 + 1e-9).any():
        text += " The data do not rule out that it does nothing."
    if (rows["median"] > 1 + 1e-9).any():
        text += " A fall below zero is a rise."
    text = (
        f"{wording.capital(text)} This counts protection within the household only, not herd "
        "effects."
    )
    whom = [f"Risks are among {who}." for who in rows.get("among", pd.Series()).unique()]
    return Finding(
        text, about.get("cautions", []), [" ".join([*whom, *about.get("notes", [])])], simulated
    )


def power(trials: pd.DataFrame) -> Finding:
    """From `planned_power` or `simulated_power`: what a trial can show."""
    if "needed" not in trials.columns:
        (direct, _, indirect), (own, _, others) = trials["power"], trials["reduction"]
        return Finding(
            f"On the planning assumptions, a trial of {trials.attrs['households']:,} households "
            f"has {percent(direct)} power "
            f"for a direct effect of {percent(own)}, and {percent(indirect)} for an indirect one "
            f"of {percent(others)}."
        )

    def size(needed: float) -> str:
        return f"about {whole(float(f'{needed:.2g}'))}" if needed < 1e6 else "over a million"

    parts = [
        f"{size(row.needed)} households to see the {row.effect} effect "
        f"(a risk of {fine_percent(row.vaccine_risk)} against {fine_percent(row.control_risk)})"
        for row in trials.drop_duplicates("effect").itertuples()
        if row.needed < float("inf")
    ]
    text = f"For 80% power, the fitted model says that a trial needs {', and '.join(parts)}."
    text = text if parts else "The model predicts no effect that a trial of any size could see."
    note = " ".join(
        [f"The strategy is: {trials.attrs.get('strategy')}.", *trials.attrs.get("notes", [])]
    )
    return Finding(text, trials.attrs.get("cautions", []), [note], is_simulated(trials))
