"""Models of one study, ranked: by left-out deviance, and contact models by WBIC."""

import json

import pandas as pd

from hhlib.inference.diagnostics import REFIT_R_HAT
from hhlib.models.contacts import SINGLE
from hhlib.results import charts, takes
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.cautions import Caution
from hhlib.support.showing import Finding, is_simulated, present
from hhlib.support.wording import ratio, tenths

#: The columns needed of `compare` and `wbic_table`.
_BEHIND = ("loo_excess", "loo_excess_error")
_WBIC = ("wbic", "wbic_error")
_CONTACTS = ("wbic", "medians", "model_settings")


def _with_errors(table: pd.DataFrame, column: str) -> list[str]:
    pairs = zip(table[column], table[f"{column}_error"], strict=True)
    return [f"{tenths(value)}\u00a0±\u00a0{tenths(error)}" for value, error in pairs]


def _behind_the_best(ranking: pd.DataFrame, score: str, axis: str, error: str) -> Chart:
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


def unconverged(names: pd.Series | pd.Index, what: str = "results") -> list[Caution]:
    """A caution on some refits. It is about their figures alone, and not about the main fit."""
    if len(names) == 0:
        return []
    refits = "refits" if len(names) > 1 else "refit"
    text = (
        f"The short {refits} of {wording.listed(f'“{name}”' for name in sorted(names))} had an "
        f"R-hat above {REFIT_R_HAT}, so those {what} are rough. The main fit is a separate run."
    )
    return [Caution("short refit", text)]


@takes(*_BEHIND, "parameters", "dic", "loo", "loo_error", "unreliable")
def comparison_table(ranking: pd.DataFrame, *, name: str = "comparison") -> pd.DataFrame:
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
            shown[heading] = _with_errors(rows, column)
    rough = "For some households the left-out deviance is only rough (Pareto shape above 0.7)."
    caption = "Lower is better; ± is one standard error"
    notes = [rough] if rows["unreliable"].max() else []
    return present(rows, name, caption, {"exact DIC": tenths}, shown=shown, notes=notes)


@takes(*_BEHIND)
def comparison_chart(ranking: pd.DataFrame) -> Chart:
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
    return _behind_the_best(ranking, "loo", "Left-out deviance", "loo_excess_error")


def _best_model(table: pd.DataFrame) -> str:
    table = table.sort_values("loo")
    clear = table["loo_excess"] > (2 * table["loo_excess_error"]).clip(lower=4)
    best = table["loo"].idxmin()
    close = [f"“{name}”" for name in table.index[~clear] if name != best]
    text = f"“{best}” best predicts a household that was left out."
    if close:
        text += f" About as good: {wording.listed(close)}."
    return text + f" Clearly worse: {clear.sum()} of the {len(table)} models."


def _household_evidence(table: pd.DataFrame) -> str:
    row = table.loc["No household transmission"]
    behind = f"{tenths(row['loo_excess'])} (standard error {tenths(row['loo_excess_error'])})"
    if row["loo_excess"] > max(4, 2 * row["loo_excess_error"]):
        return (
            "Cases cluster in households: with no household transmission, the deviance is worse "
            f"by {behind}. Exposure that household members share would cluster them too."
        )
    return f"These data do not clearly need household transmission: leaving it out costs {behind}."


@takes(*_BEHIND, "loo", "r_hat")
def comparison_finding(ranking: pd.DataFrame) -> Finding:
    """From `compare`: which models predict best, and whether transmission at home is needed.

    A model is clearly worse if its left-out deviance is behind the best by more than 4, and by more
    than two standard errors.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.compare``.

    Returns
    -------
    str
        The best model, and those about as good. If one is named ``"No household transmission"``, as
        by ``simpler_models``, it also says whether cases cluster in households.

    Examples
    --------
    >>> ranking = hhlib.compare(study, hhlib.simpler_models(study, model))
    >>> hhlib.findings.comparison(ranking)
    """
    parts = [_best_model(ranking)]
    if "No household transmission" in ranking.index:
        parts.append(_household_evidence(ranking))
    apart = unconverged(ranking.index[~(ranking["r_hat"] < REFIT_R_HAT)], "scores")
    return Finding(" ".join(parts), apart, simulated=is_simulated(ranking))


@takes(*_CONTACTS, "wbic_error", "wbic_excess", "loo_excess", "loo_excess_error", "r_hat")
def selection_table(ranking: pd.DataFrame) -> pd.DataFrame:
    """From `wbic_table`: what sets each contact model apart, and its scores.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.wbic_table``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model``, with the scores of ``hhlib.wbic_table``. Each shows beside its
        kind of contacts, outside risk and scaling. Lower is better.

    Examples
    --------
    >>> ranking = hhlib.wbic_table(survey, contact_model.rivals([11, "12c"]), draws=200)
    >>> hhlib.tables.selection(ranking)
    """
    models = [json.loads(text) for text in ranking["model_settings"]]
    scaling = {0: "density", 1: "frequency", None: "estimated"}
    shown = {
        "model": ranking.index,
        "contacts": [
            "mixed" if len({c for row in m["contacts"] for c in row}) > 1 else "equal"
            for m in models
        ],
        "outside risk": [m["external"].replace("_", " ") for m in models],
        "scaling": [scaling.get(m["gamma"], f"γ = {m['gamma']}") for m in models],
        "single parent": [m["single_parent"] for m in models],
        "WBIC": _with_errors(ranking, "wbic"),
        "behind": ranking["wbic_excess"].to_numpy(),
        "left-out deviance, behind": _with_errors(ranking, "loo_excess"),
        "R-hat": ranking["r_hat"].to_numpy(),
    }
    variants = (
        "Model 12a ties contact among others to that within couples, which gives the paper's "
        "Table S3. Model 12a-printed is the matrix as equation (S2) prints it. Model 12c-size "
        "scales by household size in place of total contact."
    )
    return present(
        ranking.drop(columns=["medians", "model_settings"]).reset_index(),
        "wbic",
        "Lower is better; ± is one standard error",
        {"behind": tenths, "R-hat": ratio},
        shown=pd.DataFrame(shown),
        notes=[variants] if "12a" in ranking.index else [],
    )


@takes(*_WBIC, "wbic_excess")
def selection_chart(ranking: pd.DataFrame) -> Chart:
    """From `wbic_table`: the eight best models.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.wbic_table``.

    Returns
    -------
    altair.Chart
        Each model's WBIC less that of the best, with two Monte Carlo standard errors either side.

    Examples
    --------
    >>> ranking = hhlib.wbic_table(survey, contact_model.rivals([11, "12c"]), draws=200)
    >>> hhlib.plot.selection(ranking)
    """
    return _behind_the_best(ranking.nsmallest(8, "wbic"), "wbic", "WBIC", "wbic_error")


@takes(*_WBIC, "r_hat", "divergences", "loo")
def selection_finding(ranking: pd.DataFrame) -> Finding:
    """From `wbic_table`: which model is best.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.wbic_table``.

    Returns
    -------
    str
        The model with the lowest WBIC, its lead, and the one that cross-validation prefers. A lead
        of under two standard errors is too close to call. It cautions where chains mixed poorly.

    Examples
    --------
    >>> ranking = hhlib.wbic_table(survey, contact_model.rivals([11, "12c"]), draws=200)
    >>> hhlib.findings.selection(ranking)
    """
    ranking = ranking.rename(lambda name: f"“{name}”" if " " in str(name) else name)
    ranked = ranking.sort_values("wbic")
    text = f"Model {ranked.index[0]} has the lowest WBIC"
    if len(ranked) > 1:
        error = ranked["wbic_error"].head(2).pow(2).sum() ** 0.5
        gap = ranked["wbic"].iloc[1] - ranked["wbic"].iloc[0]
        text += f", {tenths(gap)} ± {tenths(error)} below model {ranked.index[1]}"
        if gap < 2 * error:
            text += ", which is too close to call"
    shaky = ranked.index[~(ranked["r_hat"] < 1.05) | (ranked["divergences"] > 10)]
    caution = (
        f"The tempered chains mixed poorly for model {wording.listed(shaky)}, whose WBIC is "
        "unreliable."
    )
    text += f". Cross-validation puts model {ranking['loo'].idxmin()} first."
    return Finding(text, [caution] if len(shaky) else [], simulated=is_simulated(ranking))


@takes(*_CONTACTS)
def contacts_table(ranking: pd.DataFrame) -> pd.DataFrame:
    """From `wbic_table`: the contacts of the best model, the main one, and 12's variants.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.wbic_table``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``model`` and pair of types. ``contact`` is the posterior median of the
        intensity ``from`` one type ``onto`` the other, relative to that between father and mother.

    Examples
    --------
    >>> ranking = hhlib.wbic_table(survey, contact_model.rivals([11, "12c"]), draws=200)
    >>> hhlib.tables.contacts(ranking)
    """
    wanted = {"12", "12a", "12a-printed", "12b", "12c", "main", ranking["wbic"].idxmin()}
    rows = []
    for name, medians in ranking["medians"][ranking.index.isin(wanted)].items():
        model = json.loads(ranking["model_settings"][name])
        kinds = list(model["types"])
        if model["single_parent"]:
            kinds.append(SINGLE)
        for onto, names in zip(kinds, model["contacts"], strict=True):
            pairs = zip(kinds, names, strict=True)
            rows += [(f"Model {name}", onto, k, medians.get(f"contact[{c}]")) for k, c in pairs]
    table = pd.DataFrame(rows, columns=["model", "onto", "from", "contact"])
    return present(
        table, "contact_matrices", "Contact intensity", folded=True, simulated="data" in ranking
    )


@takes(*_CONTACTS)
def contacts_chart(ranking: pd.DataFrame) -> Chart:
    """From `wbic_table`: who has contact with whom.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.wbic_table``.

    Returns
    -------
    altair.Chart
        A heat map of relative contact between types, for each model in ``tables.contacts``.

    Examples
    --------
    >>> ranking = hhlib.wbic_table(survey, contact_model.rivals([11, "12c"]), draws=200)
    >>> hhlib.plot.contacts(ranking)
    """
    return charts.heat_map(
        contacts_table(ranking), "from", "onto", "contact", "Contact intensity", panel="model"
    )
