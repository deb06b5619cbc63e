"""Crude attack rates, with intervals that allow for clustering in households."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from hhlib import wording
from hhlib.data.columns import Columns, column_list, find_column, level_name
from hhlib.data.study import Study
from hhlib.display import present
from hhlib.guards import takes
from hhlib.models.roster import flag


def _interval(infected: np.ndarray, at_risk: np.ndarray) -> tuple[float, float]:
    """From each household's counts."""
    homes, people = len(at_risk), at_risk.sum()
    if homes < 2:
        return 0.0, 1.0
    rate = infected.sum() / people
    variance = homes / (homes - 1) * ((infected - rate * at_risk) ** 2).sum() / people**2
    # With none or all infected the data cannot show the clustering, so the worst is assumed.
    size = min(people, rate * (1 - rate) / max(variance, 1e-300)) if 0 < rate < 1 else homes
    slack = stdtrit(homes - 1, 0.975) ** 2 / size
    half = np.sqrt(slack * (rate * (1 - rate) + slack / 4))
    lower, upper = (rate + slack / 2 + np.array([-half, half])) / (1 + slack)
    return float(lower) * (rate > 0), float(upper) if rate < 1 else 1.0


@takes()
def attack_rates(study: Study, by: Columns = None) -> pd.DataFrame:
    """Crude attack rates by any columns; secondary ones, where there are index cases.

    The columns are `infected`, `at_risk`, `rate`, `lower` and `upper`. Index cases, the immune and
    the untested are not at risk. The 95% interval is Wilson's, at the effective sample size that
    the spread between households gives, with Student's t for the number of households.
    """
    people = study.people
    columns = [find_column(people, name, "by") for name in column_list(by, "by")]
    known = people[
        people["infected"].notna() & ~flag(people, "index_case") & ~flag(people, "immune")
    ]
    groups = known.groupby(columns, observed=True, dropna=False) if columns else [((), known)]
    rows = []
    for levels, group in groups:
        ill, size = group.groupby("household")["infected"].agg(["sum", "size"]).to_numpy(float).T
        rate = ill.sum() / size.sum() if len(size) else np.nan
        rows.append((*levels, int(ill.sum()), int(size.sum()), rate, *_interval(ill, size)))
    results = ["infected", "at_risk", "rate", "lower", "upper"]
    keys = [f"{column}_" if column in results else column for column in columns]
    table = pd.DataFrame(rows, columns=[*keys, *results])
    if (
        small := study.is_small(table["infected"])
        | study.is_small(table["at_risk"] - table["infected"])
    ).any():
        table = table.astype({"infected": "Int64", "at_risk": "Int64"})
        table.loc[small, ["infected", "rate", "lower", "upper"]] = None
        table["at_risk"] = table["at_risk"].mask(study.is_small(table["at_risk"]))
    shown = (
        table[keys]
        .astype(object)
        .map(lambda value: "not known" if pd.isna(value) else level_name(value))
    )
    shown[["infected", "at risk"]] = table[["infected", "at_risk"]]
    shown["rate (95% interval)"] = [
        wording.compact({**row, "median": row["rate"]}, wording.fine_percent)
        if pd.notna(row["rate"])
        else None
        for row in table.to_dict("records")
    ]
    caption = "Secondary attack rates" if study.has("index_case") else "Attack rates"
    enrolled = "Each household's first case is counted, so these overstate the risk." * bool(
        study.enrolled_by_case
    )
    notes = ["The intervals allow for clustering in households.", enrolled, study.suppression]
    name = "_".join(["attack_rates", *map(wording.slug, columns)])
    return present(study.label(table), name, caption, shown=shown, notes=[" ".join(notes).strip()])
