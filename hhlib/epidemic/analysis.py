"""Means, biases and regressions, from the results of the experiment.

Each function takes the table from `experiment.run_experiment`, and gives one of the paper's.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hhlib.epidemic.experiment import BASELINES, DESIGNS
from hhlib.epidemic.outcomes import OUTCOMES

_EFFECTS = [f"{name}_effect" for name in OUTCOMES]
_TERMS = {"exposed_stages": "E", "infectious_stages": "I", "tau": "τ", "beta": "β", "waning": "ω"}


def means(results: pd.DataFrame, effects: bool = False) -> pd.DataFrame:
    """Means and SDs over designs: Tables A3 and A4, or with `effects` A5 and A6."""
    if effects:
        results = results[~results["scenario"].isin(BASELINES.values())]
        results = results.assign(**dict(zip(OUTCOMES, results[_EFFECTS].to_numpy().T, strict=True)))
    groups = results.groupby(["household_size", "scenario", "households"], sort=False)[
        list(OUTCOMES)
    ]
    # A design with no peak leaves the mean unknown, since the others are the faster epidemics.
    complete = groups.count().eq(groups.size(), axis=0)
    spread = groups.std().where(complete).add_suffix("_sd")
    return groups.mean().where(complete).join(spread).reset_index()


def biases(results: pd.DataFrame) -> pd.DataFrame:
    """For each design and intervention, the effect without households less that with."""
    rows = results[~results["scenario"].isin(BASELINES.values())]
    rows = rows.set_index(["linkage", *DESIGNS, "scenario"])
    gap = rows.loc[~rows["households"], _EFFECTS] - rows.loc[rows["households"], _EFFECTS]
    return gap.set_axis(list(OUTCOMES), axis=1).reset_index()


def calibrations(results: pd.DataFrame) -> pd.DataFrame:
    """For each design and waning rate, how much larger β must be without households."""
    keys = ["linkage", *DESIGNS, "waning"]
    rows = results.drop_duplicates(keys)[[*keys, "calibrated_beta"]]
    return rows.assign(excess=rows["calibrated_beta"] - rows["beta"])


def regress(rows: pd.DataFrame, outcome: str, interactions: bool = False) -> pd.DataFrame:
    """Least squares on the design. "HH3" is the intercept, and "HH5" marks the larger size."""
    from statsmodels.regression.linear_model import OLS

    sizes = sorted(rows["household_size"].unique())
    base = f"HH{sizes[0]}"
    larger = [f"HH{size}" for size in sizes[1:]]
    x = pd.DataFrame(
        {f"HH{size}": (rows["household_size"] == size) | (size == sizes[0]) for size in sizes}
    )
    for column, term in _TERMS.items():
        if column in rows and rows[column].nunique() > 1:
            x[term] = rows[column]
    if interactions:
        for term in ("E", "I"):
            if term in x:
                x = x.assign(**{f"{term} × {size}": x[term] * x[size] for size in larger})
    terms = pd.DataFrame(np.eye(x.shape[1]), x.columns)
    for size in larger:
        terms.loc[f"{base} + {size}"] = terms.loc[base] + terms.loc[size]
    with np.errstate(all="ignore"):
        test = OLS(rows[outcome].to_numpy(float), x.to_numpy(float)).fit().t_test(terms.to_numpy())
    columns = {"estimate": test.effect, "error": test.sd, "p": test.pvalue}
    return pd.DataFrame({"term": terms.index, **{name: np.ravel(v) for name, v in columns.items()}})


def bias_regressions(results: pd.DataFrame, scenarios: Sequence[str]) -> pd.DataFrame:
    """Tables A7 to A13: each outcome's bias, without and with interactions."""
    gaps = biases(results)
    parts = [
        regress(rows, outcome, interactions).assign(
            linkage=linkage, scenario=name, outcome=outcome, interactions=interactions
        )
        for name in scenarios
        for linkage, rows in gaps[gaps["scenario"] == name].groupby("linkage", sort=False)
        for outcome in OUTCOMES
        for interactions in (False, True)
    ]
    return pd.concat(parts, ignore_index=True)
