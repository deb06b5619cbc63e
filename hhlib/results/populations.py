"""Herd effects, from the tables of a `Population`: protection, R*, coverage and allocation.

Each sentence names the feedbacks that it was worked out for, and how the ages are taken to mix.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hhlib.population import results
from hhlib.population.allocation import BEST
from hhlib.population.results import PARTS, POPULATION_COLUMNS, STRATUM, mixing_by_age
from hhlib.results import charts, one_row, takes
from hhlib.results.charts.theme import Chart
from hhlib.results.predictions import (
    GROUP_LABELS,
    UNDECIDED,
    action,
    efficacies,
    if_causal,
    is_undecided,
)
from hhlib.support import wording
from hhlib.support.cautions import MODELLED, bearing_on
from hhlib.support.errors import InputError
from hhlib.support.frames import KIND, About, pick, require
from hhlib.support.showing import Finding, is_simulated, present
from hhlib.support.wording import percent, ratio
from hhlib.vaccination.strategy import (
    NUMBER,
    ONWARD,
    SETTINGS,
    Strategy,
    rests_on_estimate,
    rows_of,
    strategies_in,
    vaccinating,
)

_ESTIMATES = ("feedback", "median", "lower", "upper")


def _largest_epidemic(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The rows of the epidemic with the highest estimate, and words that name it."""
    if "epidemic" not in table.columns:
        return table, ""
    if table.empty:
        raise InputError("This table has no rows. Filter it less, or give the whole of it.")
    names = table["epidemic"].to_numpy()
    # The last key leads. Ties go by the upper limit, and then by name.
    order = np.lexsort((names, -table["upper"].to_numpy(float), -table["median"].to_numpy(float)))
    name = names[order[0]]
    return pick(table, epidemic=name), f" in {_stratum(table)} {name}"


def _stratum(table: pd.DataFrame) -> str:
    """What the study calls its epidemics."""
    return wording.listed(sorted(set(table.get(STRATUM, ["epidemic"]))))


def _unvaccinated(protection: pd.DataFrame) -> str:
    """Of a table's groups, the one that best shows a herd effect."""
    groups = set(protection["group"])
    for group in ("not offered", "everyone"):
        if group in groups:
            return group
    return str(min(groups))


def _at_budget(frontier: pd.DataFrame, doses: float) -> pd.DataFrame:
    if (rows := pick(frontier, doses=doses)).empty:
        tried = wording.listed(f"{budget:g}" for budget in frontier["doses"].unique())
        raise InputError(f"This allocation is for doses of {tried}, and not {doses!r}.")
    return rows


def _about(table: pd.DataFrame, method: str, *kinds: str) -> About:
    """What a table carries, once it is known to be of one of these kinds."""
    about = About.of(table, f"Population.{method}")
    wanted = f"the table of Population.{method}"
    require(table, POPULATION_COLUMNS, f"This finding takes {wanted}")
    if table.empty:
        raise InputError("This table has no rows. Filter it less, or give the whole of it.")
    if table[KIND].nunique() > 1 or not table[KIND].isin(kinds).all():
        held = wording.listed(sorted(set(table[KIND])))
        raise InputError(f"This finding takes {wanted}, and this one holds: {held}.")
    return about


def _with_assumptions(
    table: pd.DataFrame,
    strategy: Strategy,
    text: str,
    about: About,
    notes: Sequence[str] = (),
    compared: Sequence[Strategy] = (),
) -> Finding:
    """`compared` has every strategy that the text speaks of, if there are several."""
    if is_undecided(table, strategy):
        return Finding(UNDECIDED, bearing_on(about.cautions, MODELLED), notes, is_simulated(table))
    text = wording.capital(if_causal(text, strategy, table))
    vaccines = [each for each in compared or [strategy] if each.who != "none"]
    said = {each.label: efficacies(each, table) for each in vaccines}
    if len(set(said.values())) == 1:
        text += f" {said[vaccines[0].label]}"
    else:
        text += "".join(f" {label}: {words}" for label, words in said.items())
    text += f" {mixing_by_age(table['assortativity'].max())}"
    if table["feedback"].nunique() == 1:
        text += " The data do not determine the feedback: try 0, 0.5 and 1."
    return Finding(text, bearing_on(about.cautions, MODELLED), notes, is_simulated(table))


def _row_for_each_feedback(rows: pd.DataFrame) -> list[pd.Series]:
    """A row for each feedback, from the least."""
    return [one_row(each, "one feedback") for _, each in rows.groupby("feedback")]


def _with_feedback_labels(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(feedback=[f"Feedback {value:g}" for value in table["feedback"]])


@takes(*_ESTIMATES, "group", "part", SETTINGS, NUMBER)
def herd_protection_chart(protection: pd.DataFrame) -> Chart:
    """From `Population.protection`: the fall in risk from each part, under each feedback.

    Of several strategies, it shows the last.

    Parameters
    ----------
    protection : pandas.DataFrame
        The table of ``Population.protection``.

    Returns
    -------
    altair.Chart
        Medians and 95% CrIs, in a panel for those offered the vaccine and one for everyone
        else.

    Examples
    --------
    >>> hhlib.plot.herd_protection(population.protection(children))
    """
    rows = pick(rows_of(protection, strategies_in(protection)[-1]), group=list(GROUP_LABELS))
    rows = _with_feedback_labels(rows).assign(
        **wording.fall(rows),
        who=[GROUP_LABELS[group] for group in rows["group"].tolist()],
        part=[wording.capital(part) for part in rows["part"].tolist()],
    )
    title = "Where protection comes from"
    axis = "Fall in risk"
    return charts.intervals(rows, "part", title, axis, colour="feedback", panel="who", percent=True)


@takes(*_ESTIMATES, "group", "part")
def herd_protection_finding(protection: pd.DataFrame) -> Finding:
    """From `Population.protection`: what the last strategy does once the community responds.

    Parameters
    ----------
    protection : pandas.DataFrame
        The table of ``Population.protection``.

    Returns
    -------
    str
        The fall in risk for those not offered the vaccine, under each feedback, with the
        population's assumptions and cautions.

    Examples
    --------
    >>> hhlib.findings.herd_protection(population.protection(children))
    """
    about = _about(protection, "protection", results.PROTECTION)
    strategy = vaccinating(protection)[-1]
    rows = pick(rows_of(protection, strategy), part=PARTS[-1])
    if rows.empty:
        raise InputError(f"This sentence needs the rows of the part {PARTS[-1]!r}. Keep them.")
    group = _unvaccinated(rows)
    who = {"not offered": "those not offered it", "offered": "those offered it"}.get(group, group)
    changes = [
        (*wording.change(row), row["feedback"])
        for row in _row_for_each_feedback(pick(rows, group=group))
    ]
    if all(direction == "lower" for direction, _, _ in changes):
        falls = [f"{amount} with feedback {value:g}" for _, amount, value in changes]
        effect = f"would lower the risk for {who} by {wording.listed(falls)}"
    else:
        moves = [f"{way} by {amount} with feedback {value:g}" for way, amount, value in changes]
        effect = f"would make the risk for {who} {wording.listed(moves)}"
    text = (
        f"across a whole population, {action(strategy)} {effect}. Feedback is the share of the "
        "community's risk that falls along with the population's cases."
    )
    return _with_assumptions(protection, strategy, text, about, about.notes)


@takes(*_ESTIMATES, "strategy", KIND)
def reproduction_number_chart(numbers: pd.DataFrame) -> Chart:
    """From `Population.reproduction_number` or `Population.by_size`: R* under each feedback.

    Parameters
    ----------
    numbers : pandas.DataFrame
        The table of ``Population.reproduction_number`` or ``Population.by_size``.

    Returns
    -------
    altair.Chart
        Medians and 95% CrIs, by strategy or against household size, with a line at 1. A
        feedback of 0 is left out.

    Examples
    --------
    >>> numbers = population.reproduction_number([hhlib.Strategy.none(), children])
    >>> hhlib.plot.reproduction_number(numbers)
    """
    rows = _with_feedback_labels(numbers[numbers["feedback"] > 0])
    title = "Household reproduction number"
    if numbers[KIND].eq(results.BY_SIZE).any():
        rows, where = _largest_epidemic(rows)
        title = f"R*{where}, if all households were like the study's of one size"
        panel = "strategy" if rows["strategy"].nunique() > 1 else None
        options: dict = {"colour": "feedback", "panel": panel, "points": True, "reference": 1}
        across = "Household size (who lives there differs too)"
        return charts.lines(rows, "size", "median", title, across, "R*", **options)
    options = {"colour": "strategy", "reference": 1}
    if "epidemic" not in rows.columns:
        return charts.intervals(rows, "feedback", title, "R*", **options)
    rows["epidemic"] = f"{wording.capital(_stratum(numbers))} " + rows["epidemic"]
    return charts.intervals(rows, "epidemic", title, "R*", panel="feedback", **options)


def _under(strategy: Strategy) -> str:
    return f"with {strategy.label[0].lower()}{strategy.label[1:]}"


def _across_sizes(rows: pd.DataFrame) -> str:
    """R* for the smallest and the largest households."""
    return " and ".join(
        f"{wording.estimate(one_row(pick(rows, size=size), 'one size'), ratio)} for those of {size}"
        for size in sorted({rows["size"].min(), rows["size"].max()})
    )


@takes(*_ESTIMATES)
def reproduction_number_finding(numbers: pd.DataFrame) -> Finding:
    """From `Population.reproduction_number` or `Population.by_size`, under the highest feedback.

    Of several epidemics, it takes the one with the highest R*.

    Parameters
    ----------
    numbers : pandas.DataFrame
        The table of ``Population.reproduction_number`` or ``Population.by_size``.

    Returns
    -------
    str
        R* under each strategy, or across sizes of household, with the population's assumptions and
        cautions.

    Examples
    --------
    >>> hhlib.findings.reproduction_number(population.reproduction_number(children))
    """
    about = _about(numbers, "reproduction_number", results.REPRODUCTION, results.BY_SIZE)
    rows, where = _largest_epidemic(numbers)
    top = rows["feedback"].max()
    rows = pick(rows, feedback=top)
    strategies = strategies_in(rows)
    start = f"with feedback {top:g}, the household reproduction number{where}"
    if rows[KIND].eq(results.BY_SIZE).all():
        require(rows, ["size"], "This finding takes the table of Population.by_size")
        parts = [f"{_across_sizes(rows_of(rows, each))} {_under(each)}" for each in strategies]
        text = (
            f"{start}, if all households were like the study's own of one size, would be "
            f"{'; and '.join(parts)}. {results.NOT_SIZE_ALONE}"
        )
    else:
        found = {each: one_row(rows_of(rows, each), "one strategy") for each in strategies}
        parts = [f"{wording.estimate(row, ratio)} {_under(each)}" for each, row in found.items()]
        text = (
            f"{start} is {', and '.join(parts)}. It is in proportion to the feedback, and below 1 "
            "an epidemic cannot sustain itself."
        )
    # One estimated efficacy is enough for the whole sentence to rest on it.
    estimated = [each for each in strategies if each.efficacy is None]
    onward = [each for each in strategies if rests_on_estimate(each, bool(rows[ONWARD].any()))]
    deciding = (estimated or onward or strategies)[-1]
    return _with_assumptions(numbers, deciding, text, about, compared=strategies)


def _verdict(row: pd.Series) -> str:
    if row["median"] == 0:
        return "R* is probably below 1 already" if row["upper"] > 0 else "R* is below 1 already"
    if np.isinf(row["lower"]):
        return "no coverage brings R* to 1"
    if np.isinf(row["median"]):
        return "probably no coverage brings R* to 1"
    if np.isinf(row["upper"]):
        short = f"there is a {percent(1 - row['enough'])} chance that none is enough"
        return f"{percent(row['median'])} coverage brings R* to 1, though {short}"
    return f"a coverage of {wording.estimate(row)} brings R* to 1"


@takes(*_ESTIMATES, "enough")
def critical_coverage_finding(coverages: pd.DataFrame) -> Finding:
    """From `Population.critical_coverage`: for the last strategy, in the worst epidemic.

    Parameters
    ----------
    coverages : pandas.DataFrame
        The table of ``Population.critical_coverage``.

    Returns
    -------
    str
        Under each feedback, the coverage that brings R* to 1, or that none is needed or enough. It
        has the population's assumptions and cautions.

    Examples
    --------
    >>> hhlib.findings.critical_coverage(population.critical_coverage(children))
    """
    about = _about(coverages, "critical_coverage", results.COVERAGE)
    strategy = vaccinating(coverages)[-1]
    rows, where = _largest_epidemic(rows_of(coverages, strategy))
    feedbacks: dict[str, list[str]] = {}
    for row in _row_for_each_feedback(rows):
        feedbacks.setdefault(_verdict(row), []).append(f"{row['feedback']:g}")
    parts = [f"with feedback {' or '.join(values)}, {words}" for words, values in feedbacks.items()]
    meaning = "R* is the number of households that one infected household infects."
    text = f"{action(strategy)}{where}: {'; '.join(parts)}. {meaning}"
    return _with_assumptions(coverages, strategy, text, about)


@takes("doses", "plan", "median", "upper")
def allocation_table(frontier: pd.DataFrame, doses: float) -> pd.DataFrame:
    """From `Population.allocate`: whom the best allocation of one budget vaccinates.

    Of several epidemics, it takes the one with the highest R*.

    Parameters
    ----------
    frontier : pandas.DataFrame
        The table of ``Population.allocate``.
    doses : float
        One of that table's budgets, in doses for each person.

    Returns
    -------
    pandas.DataFrame
        A row for each order: in ``households of`` some make-up, whom to ``vaccinate``, in what
        ``share of them``, and the ``share of doses`` that this takes.

    Examples
    --------
    >>> frontier = population.allocate([0, 0.1, 0.2], efficacy=0.7)
    >>> hhlib.tables.allocation(frontier, 0.1)
    """
    About.of(frontier, "Population.allocate")
    rows, where = _largest_epidemic(frontier)
    rows = _at_budget(rows, doses)
    shares = ["share of them", "share of doses"]
    columns = ["households of", "vaccinate", *shares]
    orders = pd.DataFrame(frontier.attrs["orders"], columns=[*columns, "epidemic", "doses"])
    orders = pick(orders, doses=doses, epidemic=rows["epidemic"].iloc[0] if where else "")[columns]
    caption = f"The best allocation of {wording.number(100 * doses, 2)} doses per 100 people{where}"
    return present(
        orders,
        "best_allocation",
        caption,
        dict.fromkeys(shares, wording.percent),
        simulated=is_simulated(frontier),
        folded=len(orders) > 12,
    )


@takes(*_ESTIMATES, "doses", "plan")
def frontier_chart(allocations: pd.DataFrame) -> Chart:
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
    rows, where = _largest_epidemic(allocations)
    rows = _with_feedback_labels(rows[rows["feedback"] > 0]).assign(
        doses=(100 * rows["doses"]).round(6)
    )
    axes = (f"The reproduction number that a budget buys{where}", "Doses per 100 people", "R*")
    return charts.lines(
        rows, "doses", "median", *axes, colour="plan", panel="feedback", reference=1, height=260
    )


@takes(*_ESTIMATES, "doses", "plan", "vaccinate")
def allocation_finding(frontier: pd.DataFrame, doses: float | None = None) -> Finding:
    """From `Population.allocate`: the best use of one budget; by default, the largest.

    Parameters
    ----------
    frontier : pandas.DataFrame
        The table of ``Population.allocate``.
    doses : float, optional
        One of that table's budgets, in doses for each person.

    Returns
    -------
    str
        The least R* under the highest feedback, beside that of the simpler plans, and whom to
        vaccinate to reach it.

    Examples
    --------
    >>> frontier = population.allocate([0, 0.1, 0.2], efficacy=0.7)
    >>> hhlib.findings.allocation(frontier, 0.1)
    """
    about = _about(frontier, "allocate", results.ALLOCATION)
    strategy = strategies_in(frontier)[-1]
    rows, where = _largest_epidemic(rows_of(frontier, strategy))
    doses = rows["doses"].max() if doses is None else doses
    rows = _at_budget(rows, doses)
    top = rows["feedback"].max()
    rows = pick(rows, feedback=top)
    best = one_row(pick(rows, plan=BEST), f"the plan {BEST!r}")
    others = rows[rows["plan"] != BEST].drop_duplicates("plan").sort_values(["median", "plan"])
    rivals = [f"{ratio(row['median'])} for {row['plan'].lower()}" for _, row in others.iterrows()]
    against = f", against {wording.listed(rivals)}" if rivals else ""
    text = (
        f"with {wording.number(100 * doses, 2)} doses per 100 people and feedback {top:g}, the "
        f"least R*{where} is {wording.estimate(best, ratio)}{against}. To reach it, "
        f"vaccinate {best['vaccinate']}. That choice is the same under any feedback."
    )
    return _with_assumptions(frontier, strategy, text, about)
