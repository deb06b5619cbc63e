"""What vaccination would do within households, from the table of `Fit.predict`."""

from typing import Any

import pandas as pd

from hhlib.data.columns import group_name
from hhlib.results import charts, one_row, takes
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.cautions import MODELLED, bearing_on
from hhlib.support.errors import InputError
from hhlib.support.frames import KIND, About, pick, require
from hhlib.support.showing import Finding, is_simulated, present_estimates
from hhlib.support.wording import percent
from hhlib.vaccination import strategy as columns
from hhlib.vaccination.prediction import (
    AT_A_SHARE,
    COLUMNS,
    IN_POPULATION,
    contacts,
    level_column,
    named_by_feedback,
    one_rule,
)
from hhlib.vaccination.strategy import (
    ANYONE,
    SETTINGS,
    Strategy,
    both_efficacies,
    group_words,
    rests_on_estimate,
    row_strategies,
)

_BEFORE = "No vaccination"
GROUP_LABELS = {"offered": "Those offered the vaccine", "not offered": "Everyone else"}
UNDECIDED = (
    "These data cannot decide the vaccine's effect, so they cannot say what a campaign would do. "
    "Assume an efficacy."
)


def _present_by_level(
    rows: pd.DataFrame, name: str, caption: str, keys: list[str], *look: Any
) -> pd.DataFrame:
    by = level_column(rows)
    caption += f", among {rows['among'].iloc[0]}" if len(rows) and "among" in rows else ""
    return present_estimates(rows, f"{name}_by_level" if by else name, caption, [by, *keys], *look)


@takes(*COLUMNS)
def protection_table(prediction: pd.DataFrame) -> pd.DataFrame:
    """Relative risks, by group, strategy and source.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``.

    Returns
    -------
    pandas.DataFrame
        The prediction's relative risks for children and adults; or in a study without both, for
        those offered the vaccine and the rest. Each shows as a median with its 95% CrI, and
        below 1 is protection.

    Examples
    --------
    >>> hhlib.tables.protection(prediction)
    """
    rows = pick(one_rule(prediction), group=contacts(prediction), measure="relative risk")
    return _present_by_level(
        rows, "relative_risks", "Relative risk", ["group", "strategy"], "source", wording.ratio
    )


@takes(*COLUMNS)
def protection_chart(prediction: pd.DataFrame) -> Chart:
    """How far each strategy lowers the risk, for those offered the vaccine and for the rest.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``, or of ``hhlib.with_household_share``.

    Returns
    -------
    altair.Chart
        The fall in risk, which is 1 − the relative risk, with its 95% CrI.

    Examples
    --------
    >>> hhlib.plot.protection(prediction)
    """
    rows = pick(
        one_rule(prediction), group=list(GROUP_LABELS), source="total", measure="relative risk"
    )
    by = level_column(rows)
    if by:
        rows = rows.assign(hhlib_level=[group_name(by, value) for value in rows[by]])
    rows = rows.assign(**wording.fall(rows), who=rows["group"].map(GROUP_LABELS))
    title = "What vaccination would do"
    axis = "Fall in the risk of infection, with 95% CrI"
    if by:
        return charts.intervals(
            rows,
            "hhlib_level",
            title,
            axis,
            colour="strategy",
            panel="who",
            percent=True,
            free=True,
        )
    if KIND in rows.columns and rows[KIND].eq(AT_A_SHARE).any():
        rows = pick(rows, group="not offered")
        rows = rows.assign(
            world=[f"{wording.percent(share)} acquired at home" for share in rows["share"]]
        )
        return charts.intervals(
            rows, "world", "Those not offered the vaccine", axis, colour="strategy", percent=True
        )
    return charts.intervals(rows, "strategy", title, axis, colour="who", percent=True)


def is_undecided(table: pd.DataFrame, strategy: Strategy) -> bool:
    return strategy.efficacy is None and bool(table[columns.UNDECIDED].any())


def efficacies(strategy: Strategy, table: pd.DataFrame) -> str:
    return both_efficacies(
        strategy, bool(table[columns.ONWARD].any()), bool(table[columns.RANDOMISED].all())
    )


def if_causal(text: str, strategy: Strategy, table: pd.DataFrame) -> str:
    estimated = rests_on_estimate(strategy, bool(table[columns.ONWARD].any()))
    if not estimated or table[columns.RANDOMISED].all():
        return text
    return f"assuming no unmeasured confounding, {text}"


def action(strategy: Strategy) -> str:
    who = {"one_child": "one child in each household", "all_children": "all children"}
    whom = who.get(strategy.who) or group_words(strategy.rule or ANYONE)
    # The next sentence calls an estimate an efficacy or an effectiveness, by the study's design.
    vaccine = strategy.vaccine.replace("estimated efficacy", "estimated protection")
    return f"vaccinating {whom} ({vaccine})"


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
def protection_finding(prediction: pd.DataFrame, strategy: Strategy | None = None) -> Finding:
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
        The falls in risk with their 95% CrIs, whom they are among, and the fit's cautions.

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
        return Finding(UNDECIDED, bearing_on(about.cautions, MODELLED), simulated=simulated)
    if rows[KIND].eq(AT_A_SHARE).all():
        text = f"{_at_a_share(rows)} {efficacies(strategy, rows)}"
        return Finding(text, bearing_on(about.cautions, MODELLED), simulated=simulated)
    text = f"{action(strategy)} {_effect(_groups(rows, strategy))}."
    text = wording.capital(if_causal(text, strategy, rows))
    if ((rows["lower"] < 1) & (rows["upper"] > 1 + 1e-9)).any():
        text += " The data do not rule out that it does nothing."
    text += f" {efficacies(strategy, rows)}"
    text += " This counts protection within the household only, not herd effects."
    whom = [f"Risks are among {who}." for who in sorted(rows["among"].unique())]
    return Finding(
        text, bearing_on(about.cautions, MODELLED), [" ".join([*whom, *about.notes])], simulated
    )


def _by_source(rows: pd.DataFrame, title: str, axis: str, **options: Any) -> Chart:
    rows = rows.assign(panel=rows["group"].map(wording.capital))
    if by := level_column(rows):
        levels = [group_name(by, value) for value in rows[by]]
        rows = rows.assign(hhlib_level=levels, panel=rows["panel"] + ": " + rows["source"])
        return charts.intervals(
            rows, "hhlib_level", title, axis, colour="strategy", panel="panel", free=True, **options
        )
    if rows["strategy"].nunique() > 3:
        options.pop("series", None)
        return charts.intervals(
            rows, "strategy", title, axis, colour="source", panel="panel", **options
        )
    return charts.intervals(
        rows, "source", title, axis, colour="strategy", panel="panel", **options
    )


@takes(*COLUMNS)
def risks_chart(prediction: pd.DataFrame, *, limit: float | None = None) -> Chart:
    """Risk by source, before vaccination and under each strategy.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``.
    limit : float, optional
        The end of the axis, as a risk from 0 to 1.

    Returns
    -------
    altair.Chart
        Medians and 95% CrIs, in panels for children and adults where the study has both.

    Examples
    --------
    >>> hhlib.plot.risks(prediction)
    """
    rows = pick(one_rule(prediction), group=contacts(prediction))
    before = pick(rows, measure="risk without")
    # One child's siblings are not all children, so each target has its own risk before.
    targets = [each.target for each in row_strategies(before)] if SETTINGS in before else []
    if len(set(targets)) > 1:
        before = before.assign(strategy=[f"{target}: before vaccination" for target in targets])
    else:
        before = before.assign(strategy=_BEFORE)
    keys = ["strategy", "group", "source"]
    by = level_column(rows)
    before = before.drop_duplicates([by, *keys] if by else keys)
    rows = pd.concat([before, pick(rows, measure="risk with")])
    domain = None if limit is None else (0, limit)
    return _by_source(
        rows, "Risk of infection, by source", "Risk over the study", percent=True, domain=domain
    )


@takes(*COLUMNS)
def relative_risks_chart(prediction: pd.DataFrame, *, limit: float | None = None) -> Chart:
    """Risk by source under each strategy, relative to no vaccination.

    Parameters
    ----------
    prediction : pandas.DataFrame
        The table of ``Fit.predict``.
    limit : float, optional
        The end of the axis, as a relative risk.

    Returns
    -------
    altair.Chart
        Medians and 95% CrIs, with a line at 1, in panels for children and adults where the
        study has both.

    Examples
    --------
    >>> hhlib.plot.relative_risks(prediction)
    """
    rows = pick(one_rule(prediction), group=contacts(prediction), measure="relative risk")
    options = {
        "domain": None if limit is None else (0, limit),
        "series": [_BEFORE, *rows["strategy"].unique()],
    }
    return _by_source(
        rows, "Risk relative to no vaccination", "Relative risk", reference=1, **options
    )


@takes(*COLUMNS)
def direct_and_indirect_table(prediction: pd.DataFrame) -> pd.DataFrame:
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
    return _present_by_level(
        rows, "direct_and_indirect", caption, ["strategy"], "measure", wording.ratio
    )


@takes(*COLUMNS)
def averted_table(prediction: pd.DataFrame) -> pd.DataFrame:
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
    return _present_by_level(
        rows, "averted", f"Infections {measure}", ["strategy"], "group", wording.tenths
    )


@takes(*COLUMNS)
def inconclusive_table(prediction: pd.DataFrame) -> pd.DataFrame:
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
    return _present_by_level(
        rows, "inconclusive", caption, ["group", "strategy"], "inconclusive", wording.ratio
    )
