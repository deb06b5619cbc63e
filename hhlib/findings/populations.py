"""A population's results in words. Each names every feedback that it was worked out for."""

import numpy as np
import pandas as pd

from hhlib import wording
from hhlib.display import Finding, is_simulated
from hhlib.findings.predictions import UNDECIDED, action, if_causal
from hhlib.population.allocation import BEST
from hhlib.population.results import PARTS
from hhlib.tables.populations import at_budget, largest_epidemic, unvaccinated
from hhlib.vaccination.strategy import Strategy
from hhlib.wording import percent, pick, ratio


def _finding(table: pd.DataFrame, text: str, explained: bool = False) -> Finding:
    about, strategy = table.attrs, _strategy(table)
    text = wording.capital(if_causal(text, strategy, about))
    if strategy.efficacy is None and about["efficacy_undecided"]:
        text = UNDECIDED
    if len(about["feedback"]) == 1:
        text += " The data do not determine the feedback: try 0, 0.5 and 1."
    return Finding(
        text, about["cautions"] * explained, about["notes"] * explained, is_simulated(table)
    )


def _strategy(table: pd.DataFrame) -> Strategy:
    return Strategy(**table.attrs["strategies"][-1])


def _each(rows: pd.DataFrame, words: list[str]) -> str:
    pairs = zip(words, rows["feedback"], strict=True)
    return wording.listed(f"{text} with feedback {value:g}" for text, value in pairs)


def herd_protection(protection: pd.DataFrame) -> Finding:
    """From `Population.protection`: what the last strategy does once the community responds."""
    strategy, group = _strategy(protection), unvaccinated(protection)
    rows = pick(protection, strategy=strategy.label, group=group, part=PARTS[-1])
    falls = _each(rows, [wording.compact(wording.fall(row)) for _, row in rows.iterrows()])
    who = "everyone" if group == "everyone" else "those not offered it"
    text = (
        f"across a whole population, {action(strategy)} would lower the risk for {who} by {falls}. "
        "Feedback is the share of the risk from outside that falls along with the population's "
        "cases."
    )
    return _finding(protection, text, explained=True)


def reproduction_number(numbers: pd.DataFrame) -> Finding:
    """From `Population.reproduction_number`, under the highest feedback."""
    rows, where = largest_epidemic(numbers)
    rows = pick(rows, feedback=(top := rows["feedback"].max()))
    parts = [
        f"{wording.estimate(row, ratio)} with {row['strategy'][0].lower()}{row['strategy'][1:]}"
        for _, row in rows.iterrows()
    ]
    text = (
        f"with feedback {top:g}, the household reproduction number{where} is "
        f"{', and '.join(parts)}. "
        "It is in proportion to the feedback, and below 1 an epidemic cannot sustain itself."
    )
    return _finding(numbers, text)


def critical_coverage(coverages: pd.DataFrame) -> Finding:
    """From `Population.critical_coverage`: for the last strategy, in the worst epidemic."""
    strategy = _strategy(coverages)
    rows, where = largest_epidemic(pick(coverages, strategy=strategy.label))

    def verdict(row: pd.Series) -> str:
        if row["median"] == 0:
            return f"R* is {'probably ' * bool(row['upper'] > 0)}below 1 already"
        if np.isinf(row["median"]):
            return f"{'probably ' * bool(np.isfinite(row['lower']))}no coverage brings R* to 1"
        if np.isinf(row["upper"]):
            short = f"there is a {percent(1 - row['enough'])} chance that none is enough"
            return f"{percent(row['median'])} coverage brings R* to 1, though {short}"
        return f"a coverage of {wording.estimate(row)} brings R* to 1"

    feedbacks: dict[str, list[str]] = {}
    for _, row in rows.iterrows():
        feedbacks.setdefault(verdict(row), []).append(f"{row['feedback']:g}")
    parts = [f"with feedback {' or '.join(values)}, {words}" for words, values in feedbacks.items()]
    meaning = "R* is the number of households that one infected household infects."
    return _finding(coverages, f"{action(strategy)}{where}: {'; '.join(parts)}. {meaning}")


def allocation(frontier: pd.DataFrame, doses: float | None = None) -> Finding:
    """From `Population.allocate`: the best use of one budget; by default, the largest."""
    rows, where = largest_epidemic(frontier)
    doses, top = rows["doses"].max() if doses is None else doses, rows["feedback"].max()
    rows = pick(at_budget(rows, doses), feedback=top)
    best, others = wording.one(rows, plan=BEST), rows[rows["plan"] != BEST]
    rivals = wording.listed(
        f"{ratio(row['median'])} for {row['plan'].lower()}" for _, row in others.iterrows()
    )
    text = (
        f"with {wording.number(100 * doses, 2)} doses per 100 people and feedback {top:g}, the "
        f"least R*{where} is {wording.estimate(best, ratio)}, against {rivals}. To reach it, "
        f"vaccinate {best['vaccinate']}. That choice is the same under any feedback."
    )
    return _finding(frontier, text)
