"""Crude attack rates, with intervals that allow for clustering in households.

These are counted from a `Study`, with no model. Users reach this through `hhlib.tables`.
"""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from hhlib.data.columns import Columns, column_list, find_column, level_name
from hhlib.data.study import Study
from hhlib.models.patterns import flag
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.showing import present


def _interval(infected: np.ndarray, at_risk: np.ndarray) -> tuple[float, float]:
    """From each household's counts."""
    homes = len(at_risk)
    people = at_risk.sum()
    if homes < 2:
        return 0.0, 1.0
    rate = infected.sum() / people
    variance = homes / (homes - 1) * ((infected - rate * at_risk) ** 2).sum() / people**2
    # With none or all infected the data cannot show the clustering, so the worst is assumed.
    size = min(people, rate * (1 - rate) / max(variance, 1e-300)) if 0 < rate < 1 else homes
    slack = stdtrit(homes - 1, 0.975) ** 2 / size
    half = np.sqrt(slack * (rate * (1 - rate) + slack / 4))
    lower, upper = (rate + slack / 2 + np.array([-half, half])) / (1 + slack)
    if rate == 0:
        lower = 0.0
    if rate == 1:
        upper = 1.0
    return float(lower), float(upper)


def clustered_rates(people: pd.DataFrame, marks: pd.Series, columns: list[str]) -> pd.DataFrame:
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


def without_small_counts(study: Study, table: pd.DataFrame, results: list[str]) -> pd.DataFrame:
    """A small group has no row, and a rate that would give a small count away is missing."""
    count, total, *figures = results
    table = table[~study.is_too_few(table[total])].reset_index(drop=True)
    small = study.is_small(table[count]) | study.is_small(table[total] - table[count])
    if small.any():
        table = table.astype({count: "Int64", total: "Int64"})
        table.loc[small, [count, *figures]] = None
    return table


def level_names(levels: pd.DataFrame) -> pd.DataFrame:
    return levels.astype(object).map(lambda v: "not known" if pd.isna(v) else level_name(v))


def rates_in_words(table: pd.DataFrame) -> list[str | None]:
    return [
        wording.compact({**row, "median": row["rate"]}, wording.fine_percent)
        if pd.notna(row["rate"])
        else None
        for row in table.to_dict("records")
    ]


@takes()
def attack_rates(study: Study, by: Columns = None) -> pd.DataFrame:
    """Crude attack rates by any columns; secondary ones, where there are index cases.

    Index cases, the immune and the untested are not at risk. The 95% interval allows for clustering
    in households: it is Wilson's, at the effective sample size that the spread between households
    gives, with Student's t for the number of households. Where households were enrolled by an
    unknown case, these rates overstate the risk.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    by : str or list of str, optional
        Columns to divide the people by.

    Returns
    -------
    pandas.DataFrame
        A row for each group: the number ``infected`` of those ``at_risk``, their ratio ``rate``,
        and its interval from ``lower`` to ``upper``.

    Examples
    --------
    >>> hhlib.tables.attack_rates(study, by="adult")
    """
    people = study.people
    columns = [find_column(people, name, "by") for name in column_list(by, "by")]
    known = people[
        people["infected"].notna() & ~flag(people, "index_case") & ~flag(people, "immune")
    ]
    results = ["infected", "at_risk", "rate", "lower", "upper"]
    keys = [f"{column}_" if column in results else column for column in columns]
    table = clustered_rates(known, known["infected"], columns).set_axis([*keys, *results], axis=1)
    table = without_small_counts(study, table, results)
    shown = level_names(table[keys])
    shown[["infected", "at risk"]] = table[["infected", "at_risk"]]
    shown["rate (95% interval)"] = rates_in_words(table)
    caption = "Secondary attack rates" if study.has("index_case") else "Attack rates"
    enrolled = ""
    if study.enrolled_by_case:
        enrolled = "Each household's first case is counted, so these overstate the risk."
    notes = ["The intervals allow for clustering in households.", enrolled, study.suppression]
    name = "_".join(["attack_rates", *map(wording.slug, columns)])
    return present(study.label(table), name, caption, shown=shown, notes=[" ".join(notes).strip()])
