"""Tables of the checks on a fit.

The results come from `hhlib.analysis`, and from the samplers. Users reach this through
`hhlib.tables`.
"""

import pandas as pd

from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.frames import require
from hhlib.support.showing import present, present_estimates
from hhlib.support.wording import tenths, whole


def with_errors(table: pd.DataFrame, column: str) -> list[str]:
    pairs = zip(table[column], table[f"{column}_error"], strict=True)
    return [f"{tenths(value)}\u00a0±\u00a0{tenths(error)}" for value, error in pairs]


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_index("label").rename_axis("parameter").reset_index()


@takes("gap", "exact_ess", "digraph_ess", "label")
def samplers(agreement: pd.DataFrame) -> pd.DataFrame:
    """From `sampler_agreement`: each median by both samplers.

    Parameters
    ----------
    agreement : pandas.DataFrame
        The table of ``hhlib.sampler_agreement``.

    Returns
    -------
    pandas.DataFrame
        The rows and columns of ``hhlib.sampler_agreement``, with each ``parameter`` in plain words.
        A ``gap`` beyond 4 standard errors means that the samplers disagree.

    Examples
    --------
    >>> digraph = hhlib.fit(study, model, method="digraph", draws=50, warmup=20, chains=2)
    >>> hhlib.tables.samplers(hhlib.sampler_agreement(fit, digraph))
    """
    table = _labelled(agreement)
    headings = {"exact_ess": "effective draws, exact", "digraph_ess": "effective draws, digraph"}
    styles = {"gap": tenths, **dict.fromkeys(headings.values(), whole)}
    caption = "Posterior medians by each sampler"
    return present(table, "samplers", caption, styles, shown=table.rename(columns=headings))


@takes("studies", "covered", "unconverged", "label")
def recovery(results: pd.DataFrame) -> pd.DataFrame:
    """From `recovery_study`: bias and coverage.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.recovery_study``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``parameter``, in plain words: its ``truth``, the ``mean`` estimate, the
        ``bias`` with its ``bias_error``, and how many intervals ``covered`` the truth out of
        ``studies``.

    Examples
    --------
    >>> recovered = hhlib.recovery_study(study, model, fit.summary()["median"], studies=4)
    >>> hhlib.tables.recovery(recovered)
    """
    table = _labelled(results)
    headings = {"mean": "mean estimate", "bias_error": "standard error"}
    headings["covered"] = f"covered, of {table['studies'].iloc[0]}"
    shown = table.drop(columns=["studies", "unconverged"]).rename(columns=headings)
    styles = dict.fromkeys(["truth", "mean estimate", "bias", "standard error"], wording.fixed(3))
    return present(table, "recovery", "Recovery of known values", styles, shown=shown)


@takes("parameters", "dic", "loo", "loo_error", "loo_excess", "loo_excess_error", "unreliable")
def comparison(ranking: pd.DataFrame, *, name: str = "comparison") -> pd.DataFrame:
    """From `compare`: each model's scores.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.compare``.
    name : str
        The name of the table's CSV file, in a notebook that saves its tables.

    Returns
    -------
    pandas.DataFrame
        The same rows, with ``model`` as a column. It shows DIC, the left-out deviance and the
        distance behind the best, each ± one standard error where it has one. Lower is better.

    Examples
    --------
    >>> ranking = hhlib.compare(study, hhlib.simpler_models(study, model))
    >>> hhlib.tables.comparison(ranking)
    """
    rows = ranking.reset_index()
    shown = rows[["model", "parameters"]].assign(**{"exact DIC": rows["dic"]})
    headings = {"simulated_dic": "simulated DIC", "loo": "left-out deviance"}
    for column, heading in {**headings, "loo_excess": "behind the best"}.items():
        if column in rows.columns:
            shown[heading] = with_errors(rows, column)
    rough = "For some households the left-out deviance is only rough (Pareto shape above 0.7)."
    caption = "Lower is better; ± is one standard error"
    notes = [rough] if rows["unreliable"].max() else []
    return present(rows, name, caption, {"exact DIC": tenths}, shown=shown, notes=notes)


@takes("result", "median", "lower", "upper")
def sensitivity(results: pd.DataFrame) -> pd.DataFrame:
    """From `sensitivity`, or a profile: the headline results under each model.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.sensitivity``, ``hhlib.shared_exposure_profile`` or
        ``hhlib.superspreading_profile``.

    Returns
    -------
    pandas.DataFrame
        The same rows, which show with a column for each headline and a line for each model.

    Examples
    --------
    >>> hhlib.tables.sensitivity(hhlib.sensitivity(fit, children))
    """
    if "sigma" in results.columns:
        return _profile(results, "sigma", "σ", "shared_exposure")
    if "dispersion" in results.columns:
        return _profile(results, "dispersion", "k", "superspreading")
    require(results, ["model"], "hhlib.tables.sensitivity takes the results table")
    labels = results["strategy"].dropna().unique() if "strategy" in results.columns else []
    notes = [f"The strategy is: {label}." for label in labels if label]
    return present_estimates(
        results, "sensitivity", "The main results", ["model"], "result", notes=notes
    )


def _profile(results: pd.DataFrame, column: str, symbol: str, name: str) -> pd.DataFrame:
    require(results, ["behind"], "hhlib.tables.sensitivity takes the results table")
    words = {
        symbol: results[column].map("{:g}".format).replace("inf", "∞ (cases are alike)"),
        "deviance behind the best": results["behind"].map(tenths),
    }
    caption = f"The main results at each {symbol}"
    return present_estimates(
        results, name, caption, list(words), "result", only=results.assign(**words)
    )


@takes("result", "model", "median", "lower", "upper", "gain", "argument")
def rivals(results: pd.DataFrame) -> pd.DataFrame:
    """From `rivals`: the headline results under each explanation, beside how well it fits.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.rivals``.

    Returns
    -------
    pandas.DataFrame
        The same rows, which show with a column for each headline, beside the keyword that adds each
        rival and its fall in deviance.

    Examples
    --------
    >>> hhlib.tables.rivals(hhlib.rivals(fit, children))
    """
    words = {"added by": results["argument"], "fall in deviance": results["gain"].map(tenths)}
    caption = "The main results under other explanations"
    keys = ["model", *words]
    return present_estimates(
        results, "rivals", caption, keys, "result", only=results.assign(**words)
    )


@takes("exact", "simulated", "error")
def simulator(risks: pd.DataFrame) -> pd.DataFrame:
    """From `simulate_risks`: exact risks beside simulated ones.

    Parameters
    ----------
    risks : pandas.DataFrame
        The table of ``hhlib.simulate_risks``.

    Returns
    -------
    pandas.DataFrame
        The same rows, which show the ``exact`` and ``simulated`` risks and their standard ``error``
        as percentages.

    Examples
    --------
    >>> hhlib.tables.simulator(hhlib.simulate_risks(fit, children, households=10_000))
    """
    shown = risks.rename(columns={"error": "standard error"})
    styles = dict.fromkeys(["exact", "simulated", "standard error"], lambda p: f"{100 * p:.3f}%")
    return present(risks, "simulator", "Mean risk under the strategy", styles, shown=shown)
