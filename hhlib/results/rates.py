"""Crude attack rates and clinical outcomes, with intervals that allow for households.

These are counted from a `Study`, with no model.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from hhlib.analysis.regression import factor_label, level_label
from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.columns import (
    Columns,
    Labels,
    column_list,
    find_column,
    group_name,
    level_name,
    own_label,
)
from hhlib.data.conditions import Rule
from hhlib.data.study import Study
from hhlib.models.patterns import flag
from hhlib.results import charts, takes
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.errors import InputError
from hhlib.support.showing import Finding, present

_USUAL_NAMES = (
    "symptomatic asymptomatic symptoms anysymptoms ill ili fever severe medicallyattended "
    "hospitalised hospitalized hospitalisation hospitalization admitted icu died death dead"
)
_RESULTS = ["with_outcome", "people", "rate", "lower", "upper"]


def _interval(infected: np.ndarray, at_risk: np.ndarray) -> tuple[float, float]:
    """Wilson's 95% interval at the effective sample size, from each household's counts."""
    households = len(at_risk)
    people = at_risk.sum()
    if households < 2:
        return 0.0, 1.0
    rate = infected.sum() / people
    variance = households / (households - 1) * ((infected - rate * at_risk) ** 2).sum() / people**2
    if 0 < rate < 1:
        effective_size = min(people, rate * (1 - rate) / max(variance, 1e-300))
    else:
        # With none or all infected the data cannot show the clustering, so the worst is assumed.
        effective_size = households
    t2_over_n = stdtrit(households - 1, 0.975) ** 2 / effective_size
    half_width = np.sqrt(t2_over_n * (rate * (1 - rate) + t2_over_n / 4))
    lower = (rate + t2_over_n / 2 - half_width) / (1 + t2_over_n)
    upper = (rate + t2_over_n / 2 + half_width) / (1 + t2_over_n)
    if rate == 0:
        lower = 0.0
    if rate == 1:
        upper = 1.0
    return float(lower), float(upper)


def _clustered_rates(people: pd.DataFrame, marks: pd.Series, columns: list[str]) -> pd.DataFrame:
    """For each group: its levels, the number marked, the number in all, the rate and interval."""
    people = people.assign(hhlib_marked=marks)
    groups = people.groupby(columns, observed=True, dropna=False) if columns else [((), people)]
    rows = []
    for levels, group in groups:
        homes = group.groupby("household")["hhlib_marked"].agg(["sum", "size"])
        marked, size = homes.to_numpy(float).T
        rate = marked.sum() / size.sum() if len(size) else np.nan
        rows.append((*levels, int(marked.sum()), int(size.sum()), rate, *_interval(marked, size)))
    return pd.DataFrame(rows, columns=range(len(columns) + 5))


def _without_small_counts(study: Study, table: pd.DataFrame, results: list[str]) -> pd.DataFrame:
    """A small group has no row, and a rate that would give a small count away is missing."""
    count, total, *figures = results
    table = table[~study.is_too_few(table[total])].reset_index(drop=True)
    small = study.is_small(table[count]) | study.is_small(table[total] - table[count])
    if small.any():
        table = table.astype({count: "Int64", total: "Int64"})
        table.loc[small, [count, *figures]] = None
    return table


def _level_names(levels: pd.DataFrame) -> pd.DataFrame:
    return levels.astype(object).map(lambda v: "not known" if pd.isna(v) else level_name(v))


def _rates_in_words(table: pd.DataFrame) -> list[str | None]:
    return [
        wording.compact({**row, "median": row["rate"]}, wording.fine_percent)
        if pd.notna(row["rate"])
        else None
        for row in table.to_dict("records")
    ]


@takes()
def attack_rates_table(study: Study, by: Columns = None, *, labels: Labels = None) -> pd.DataFrame:
    """Crude attack rates by any columns; secondary ones, where there are index cases.

    Index cases, the immune and the untested are not at risk. The 95% CI allows for clustering
    in households: it is Wilson's, at the effective sample size that the spread between households
    gives, with Student's t for the number of households. Where households were enrolled by an
    unknown case, these rates overstate the risk.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    by : str or list of str, optional
        Columns to divide the people by.
    labels : dict, optional
        Your names for columns and levels, as in ``{"arm=hands": "Hand hygiene"}``.

    Returns
    -------
    pandas.DataFrame
        A row for each group: the number ``infected`` of those ``at_risk``, their ratio ``rate``,
        and its interval from ``lower`` to ``upper``.

    Examples
    --------
    >>> hhlib.tables.attack_rates(study, by="adult")
    """
    people = study.with_traits(by).people
    columns = [find_column(people, name, "by") for name in column_list(by, "by")]
    known = people[
        people["infected"].notna() & ~flag(people, "index_case") & ~flag(people, "immune")
    ]
    results = ["infected", "at_risk", "rate", "lower", "upper"]
    keys = [f"{column}_" if column in results else column for column in columns]
    table = _clustered_rates(known, known["infected"], columns).set_axis([*keys, *results], axis=1)
    table = _without_small_counts(study, table, results)
    shown = _level_names(table[keys])
    if labels is not None:
        for key in keys:
            shown[key] = [
                level_label(key, v, labels) if pd.notna(v) else "not known" for v in table[key]
            ]
        shown.columns = [factor_label(key, labels) for key in keys]
    shown[["infected", "at risk"]] = table[["infected", "at_risk"]]
    shown["rate (95% CI)"] = _rates_in_words(table)
    caption = "Secondary attack rates" if study.has("index_case") else "Attack rates"
    enrolled = ""
    if study.enrolled_by_case:
        enrolled = "Each household's first case is counted, so these overstate the risk."
    notes = ["The intervals allow for clustering in households.", enrolled, study.suppression]
    name = "_".join(["attack_rates", *map(wording.slug, columns)])
    return present(study.label(table), name, caption, shown=shown, notes=[" ".join(notes).strip()])


@takes()
def attack_rates_chart(study: Study, by: Columns = None, *, labels: Labels = None) -> Chart:
    """Crude attack rates by any columns, as in `tables.attack_rates`.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    by : str or list of str, optional
        Columns to divide the people by.
    labels : dict, optional
        Your names for columns and levels, as in ``{"arm=hands": "Hand hygiene"}``.

    Returns
    -------
    altair.Chart
        The share infected in each group, with a 95% CI that allows for clustering in
        households.

    Examples
    --------
    >>> hhlib.plot.attack_rates(study, by="adult")
    """
    whole = attack_rates_table(study, by, labels=labels)
    table = whole.dropna(subset="rate")
    keys = table.columns[: table.columns.get_loc("infected")]
    table = table.dropna(subset=keys)
    title = "Secondary attack rate" if study.has("index_case") else "Attack rate"
    if table.empty and study.least_group:
        return charts.withheld(title)
    names = [
        ", ".join(own_label(labels, key, row[key]) or group_name(key, row[key]) for key in keys)
        for row in table.to_dict("records")
    ]
    rows = table.assign(
        median=table["rate"], group=pd.Series(names, table.index, str).replace("", "Everyone")
    )
    if study.suppression and whole["rate"].isna().any():
        title += " (groups with small counts are left out)"
    return charts.intervals(rows, "group", title, "Share infected, with 95% CI", percent=True)


@takes()
def attack_rates_finding(study: Study, by: str | None = None, *, labels: Labels = None) -> Finding:
    """The crude attack rate in words, overall and in each group, as in `tables.attack_rates`.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    by : str, optional
        A column to divide the people by.
    labels : dict, optional
        Your names for columns and levels, as in ``{"arm=hands": "Hand hygiene"}``.

    Returns
    -------
    Finding
        Each rate, with its counts and a 95% CI that allows for clustering in households.

    Examples
    --------
    >>> hhlib.findings.attack_rates(study, by="adult")
    """

    def in_words(row: dict) -> str:
        rate, lower, upper = (wording.fine_percent(row[end]) for end in ("rate", "lower", "upper"))
        counts = f"{row['infected']:,.0f} of {row['at_risk']:,.0f}"
        return f"{rate} ({counts}; 95% CI {lower} to {upper})"

    name = "secondary attack rate" if study.has("index_case") else "attack rate"
    overall = attack_rates_table(study).dropna().to_dict("records")
    text = f"The {name} is not given, because a count is too small to show."
    if overall:
        text = f"The {name} was {in_words(overall[0])}."
    if by:
        table = attack_rates_table(study, by).dropna()
        key = table.columns[0]
        groups = [
            f"{level_label(key, row[key], labels)}, {in_words(row)}"
            for row in table.to_dict("records")
        ]
        heading = factor_label(key, labels)
        text += f" By {heading[0].lower()}{heading[1:]}: {'; '.join(groups)}." if groups else ""
    if study.enrolled_by_case:
        text += " Each household's first case is counted, so this overstates the risk."
    return Finding(text, map(study.veil, study.cautions), simulated=study.simulated)


def usual_outcomes(study: Study) -> list[str]:
    """The columns of yes and no that have the usual name of a clinical outcome."""
    people = study.people
    named = [column for column in people.columns if squash(column) in _USUAL_NAMES.split()]
    return [c for c in named if people[c].notna().any() and _yes_or_no(people[c]) is not None]


def _yes_or_no(column: pd.Series) -> pd.Series | None:
    """The column as true, false and unknown; or None if it holds anything else."""
    values = column.dropna().unique()
    if pd.api.types.is_numeric_dtype(column):
        return column.astype("boolean") if set(values) <= {0, 1} else None
    if not all(cells.reads(cells.status, str(value)) for value in values):
        return None
    meanings = {value: cells.status(str(value)) for value in values}
    return column.astype(object).map(meanings).astype("boolean")


def _marked(study: Study, given: str, use: str) -> tuple[pd.Series, bool]:
    """Whom a column or condition marks; and whether suppression hid any value that it reads."""
    if not isinstance(given, str) or not given.strip():
        raise InputError(f"{use} takes the name of a column, or a condition, not {given!r}.")
    people = study.people
    is_column = given.isidentifier() or given in people.columns
    names = {squash(name) for name in ([given] if is_column else Rule(given).columns())}
    withheld = [column for column in study.withheld if squash(column) in names]
    if any(people[column].isna().all() for column in withheld):
        return pd.Series(pd.NA, people.index, "boolean"), True
    if not is_column:
        # A value that the condition names may be one of those hidden.
        return Rule(given, strict=not withheld).select(people), bool(withheld)
    column = find_column(people, given, use)
    marks = _yes_or_no(people[column])
    if marks is None:
        raise InputError(
            f"{use} names the column {column!r}, which holds more than yes and no. Give a "
            f'condition that says which values count, such as "`{column}` == 1".'
        )
    return marks, bool(withheld)


@takes()
def outcomes_among_table(
    study: Study, outcome: str, among: str | None = "infected", by: Columns = None
) -> pd.DataFrame:
    """The share of some people who had an outcome, with an interval that allows for households.

    Those whose outcome is unknown are left out, and counted in a note.

    Parameters
    ----------
    study : Study
        A study that has the outcome among its columns.
    outcome : str
        A column of yes and no, or a condition such as ``"severity >= 2"``.
    among : str or None
        A column or condition for the denominator, or None for everyone. Index cases count like
        anyone else: ``"infected and not index_case"`` leaves them out.
    by : str or list of str, optional
        Columns to divide the table by.

    Returns
    -------
    pandas.DataFrame
        A row for each group: ``with_outcome`` of ``people``, their ratio ``rate``, and its 95%
        interval from ``lower`` to ``upper``, as in ``attack_rates``. ``outcome`` and ``among``
        repeat the arguments.

    Examples
    --------
    >>> admitted = np.random.default_rng(1).random(len(line_list)) < 0.1
    >>> study = hhlib.read_study(line_list.assign(hospitalised=admitted))
    >>> hhlib.tables.outcomes_among(study, "hospitalised", among="infected", by="adult")
    """
    people = study.with_traits(by).people
    columns = [find_column(people, name, "by") for name in column_list(by, "by")]
    had, outcome_withheld = _marked(study, outcome, "outcome")
    chosen = pd.Series(True, people.index, "boolean")
    among_withheld = False
    if among is not None:
        chosen, among_withheld = _marked(study, among, "among")
    counted = (chosen.fillna(False) & had.notna()).to_numpy(dtype=bool)
    unknown = chosen.fillna(False) & had.isna()

    keys = [f"{c}_" if c in [*_RESULTS, "outcome", "among", "data"] else c for c in columns]
    table = _clustered_rates(people[counted], had[counted], columns)
    table = _without_small_counts(study, table.set_axis([*keys, *_RESULTS], axis=1), _RESULTS)
    notes = ["The intervals allow for clustering in households."]
    if (outcome_withheld and unknown.any()) or (among_withheld and chosen.isna().any()):
        # Without the people whose rare values were hidden, these figures would be wrong.
        table[_RESULTS] = float("nan")
        notes.append("The figures are withheld, since they rest on a value that few people have.")
    elif unknown.any():
        notes.append(f"Those whose outcome is unknown ({study.count(unknown.sum())}) are left out.")
    if study.has("index_case") and people["index_case"][counted].any():
        notes.append(
            "Index cases are included. Many are found through their symptoms, which raises a share."
        )

    shown = _level_names(table[keys])
    shown[["with the outcome", "out of"]] = table[["with_outcome", "people"]]
    shown["share (95% CI)"] = _rates_in_words(table)
    whom = "the infected" if among == "infected" else among or "everyone"
    table = study.label(table.assign(outcome=outcome, among=among or "everyone"))
    name = "_".join(map(wording.slug, ["outcome", outcome, among or "everyone", *columns]))
    caption = f"{wording.capital(outcome)}, among {whom}"
    note = " ".join([*notes, study.suppression]).strip()
    return present(table, name[:150], caption, shown=shown, notes=[note])
