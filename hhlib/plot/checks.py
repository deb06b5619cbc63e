"""Pictures of the checks on a fit.

The results come from `hhlib.analysis`, and from the samplers. Users reach this through
`hhlib.plot`.
"""

import pandas as pd

from hhlib.analysis.checks import final_size_check, observed_final_sizes, size_keys
from hhlib.analysis.sensitivity import MAIN, RULED_OUT
from hhlib.data.columns import group_name
from hhlib.data.study import Study
from hhlib.inference.result import Fit
from hhlib.models.household import Household
from hhlib.results import charts
from hhlib.results.charts import theme
from hhlib.results.charts.theme import Chart
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.frames import DIVIDED_BY
from hhlib.support.wording import dispersion_words, tenths
from hhlib.vaccination.headlines import DIRECT, SECONDARY


def _commoner(table: pd.DataFrame, keys: list[str], count: str) -> pd.DataFrame:
    """Without sizes that fewer than five households have, and with a panel for each of the rest."""
    homes = table.groupby(keys, observed=True, dropna=False)[count].transform("sum")
    rows = table[homes >= min(5, homes.max())]
    if len(keys) > 1:
        levels = [f"{group_name(keys[0], value)}, " for value in rows[keys[0]]]
    else:
        levels = [""] * len(rows)
    return rows.assign(
        panel=[f"{level}{n} tested" for level, n in zip(levels, rows["members"], strict=True)]
    )


@takes("members", "infected", "observed", "expected", "lower", "upper", "inside", DIVIDED_BY)
def final_sizes(result: Study | Fit | Household | pd.DataFrame) -> Chart:
    """Households by number infected: a study's own, and beside them those that a fit expects.

    Sizes that fewer than five households have are left out.

    Parameters
    ----------
    result : Study, Fit, Household or pandas.DataFrame
        A study, a fit, one household, or the table of ``hhlib.final_size_check``.

    Returns
    -------
    altair.Chart
        A panel for each number of members tested. Expected counts have 95% intervals. For one
        household, the chance of each number infected.

    Examples
    --------
    >>> hhlib.plot.final_sizes(fit)
    """
    title = "Households by number infected"
    across = "Number infected"
    if isinstance(result, Household):
        sizes = pd.Series(result.final_sizes(), name="chance").rename_axis("infected").reset_index()
        return charts.bars(
            sizes,
            "infected",
            "chance",
            "Final size in one household",
            "Chance",
            label_axis=across,
            percent=True,
        )
    if isinstance(result, Study):
        counts = observed_final_sizes(result)
        if counts["households"].isna().all():
            return charts.withheld(title)
        rows = _commoner(counts, ["members"], "households")
        layout: dict = {"label_axis": across, "panel": "panel", "columns": 4, "free": "xy"}
        return charts.bars(rows, "infected", "households", title, "Households", **layout)
    table = final_size_check(result) if isinstance(result, Fit) else result
    if table.empty:
        return charts.withheld(title)
    rows = _commoner(table, size_keys(table), "expected")
    series = None
    if "expected_published" in rows.columns:
        theirs = {column: rows[f"{column}_published"] for column in ("expected", "lower", "upper")}
        both = [
            rows.assign(model="Expected by us"),
            rows.assign(model="Expected by the paper", **theirs),
        ]
        rows = pd.concat(both)
        series = "model"
    columns = 5 if rows["members"].max() < 10 else 2
    return charts.observed_expected(
        rows,
        "infected",
        f"{title}: observed and expected",
        across,
        panel="panel",
        model=series,
        columns=columns,
    )


def behind_the_best(ranking: pd.DataFrame, score: str, axis: str, error: str) -> Chart:
    rows = ranking.sort_values(f"{score}_excess").reset_index()
    gap = rows[f"{score}_excess"]
    spread = 2 * rows[error]
    rows = rows.assign(median=gap, lower=gap - spread, upper=gap + spread)
    return charts.intervals(
        rows,
        "model",
        "Distance behind the best model",
        f"{axis}, with two standard errors",
        reference=0,
    )


@takes("loo_excess", "loo_excess_error")
def comparison(ranking: pd.DataFrame) -> Chart:
    """From `compare`: how far each model is behind the best at predicting a household left out.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.compare``.

    Returns
    -------
    altair.Chart
        Each model's left-out deviance less that of the best, with two standard errors either side.

    Examples
    --------
    >>> ranking = hhlib.compare(study, hhlib.simpler_models(study, model))
    >>> hhlib.plot.comparison(ranking)
    """
    return behind_the_best(ranking, "loo", "Left-out deviance", "loo_excess_error")


@takes("result", "model", "median", "lower", "upper")
def sensitivity(results: pd.DataFrame) -> Chart:
    """From `sensitivity`: the headline results under each model.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.sensitivity``.

    Returns
    -------
    altair.Chart
        A panel for each headline, with each model's median and 95% interval.

    Examples
    --------
    >>> others = hhlib.sensitivity(fit, children)
    >>> hhlib.plot.sensitivity(others)
    """
    rows = results[results["result"] != DIRECT]
    title = "The main results under each model"
    return charts.intervals(
        rows, "model", title, "", panel="result", percent=True, free=True, columns=2
    )


@takes("result", "model", "median", "lower", "upper", "gain")
def rivals(results: pd.DataFrame) -> Chart:
    """From `rivals`: the headline results under each explanation, the best fitting first.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.rivals``.

    Returns
    -------
    altair.Chart
        A panel for each headline, with 95% intervals. Each rival's label gives its fall in
        deviance, which under 4 may be chance.

    Examples
    --------
    >>> explanations = hhlib.rivals(fit, children)
    >>> hhlib.plot.rivals(explanations)
    """
    rows = results[results["result"] != DIRECT]
    is_main = rows["model"] == MAIN
    named = rows["model"].where(is_main, rows["model"] + " (" + rows["gain"].map(tenths) + ")")
    rows = rows.assign(explanation=named, is_main=is_main)
    rows = rows.sort_values(["is_main", "gain"], ascending=False, kind="stable")
    title = "Under other explanations (in brackets, the fall in deviance; under 4 may be chance)"
    return charts.intervals(
        rows, "explanation", title, "", panel="result", percent=True, free=True, columns=2
    )


@takes("result", "sigma", "behind", "median", "lower", "upper")
def shared_exposure(profile: pd.DataFrame) -> Chart:
    """From `shared_exposure_profile`: the results against σ, above how well each σ fits.

    Parameters
    ----------
    profile : pandas.DataFrame
        The table of ``hhlib.shared_exposure_profile``.

    Returns
    -------
    altair.Chart
        A panel for each headline, and below them the deviance behind the best σ. Above the dashed
        line, at 3.84, the data rule a value out.

    Examples
    --------
    >>> profile = hhlib.shared_exposure_profile(fit, children, sigmas=[0, 0.5, 1])
    >>> hhlib.plot.shared_exposure(profile)
    """
    rows = profile[~profile["result"].isin([DIRECT, SECONDARY])]
    across = "Spread of exposure between households, σ"
    title = "If some households meet more infection outside than others"
    fits = profile.drop_duplicates("sigma").drop(columns=["lower", "upper"])
    ruled_out = "How well each σ fits: above the dashed line, the data rule it out"
    return theme.one_above_another(
        [
            charts.lines(
                rows,
                "sigma",
                "median",
                title,
                across,
                "",
                panel="result",
                percent=True,
                points=True,
                free="y",
            ),
            charts.lines(
                fits,
                "sigma",
                "behind",
                ruled_out,
                across,
                "Deviance behind the best",
                points=True,
                reference=RULED_OUT,
                height=110,
            ),
        ]
    )


@takes("result", "dispersion", "behind", "median", "lower", "upper")
def superspreading(profile: pd.DataFrame) -> Chart:
    """From `superspreading_profile`: the headline results at each dispersion k.

    Parameters
    ----------
    profile : pandas.DataFrame
        The table of ``hhlib.superspreading_profile``.

    Returns
    -------
    altair.Chart
        A panel for each headline, with 95% intervals. A value of k that the data rule out is
        labelled so.

    Examples
    --------
    >>> profile = hhlib.superspreading_profile(fit, children, dispersions=[0.5])
    >>> hhlib.plot.superspreading(profile)
    """
    rows = profile[profile["result"] != DIRECT]
    rows = rows.sort_values("dispersion", ascending=False, kind="stable")
    labels = []
    for dispersion, behind in zip(rows["dispersion"], rows["behind"], strict=True):
        label = wording.capital(dispersion_words(dispersion)).replace("K =", "k =")
        labels.append(label if behind < RULED_OUT else f"{label} (ruled out)")
    title = "If cases differ in infectiousness (a smaller k is more superspreading)"
    return charts.intervals(
        rows.assign(amount=labels),
        "amount",
        title,
        "",
        panel="result",
        percent=True,
        free=True,
        columns=2,
    )
