"""Tables of a contact model.

The results come from a fit of a `ContactModel`. Users reach this through `hhlib.tables`.
"""

import json
from collections.abc import Mapping

import pandas as pd

from hhlib.analysis.checks import PATTERN_COLUMNS
from hhlib.inference.result import Fit
from hhlib.models.contacts import SINGLE
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.frames import About, pick
from hhlib.support.showing import present, present_estimates
from hhlib.support.wording import describe, fine_percent, ratio, tenths
from hhlib.tables.checks import with_errors
from hhlib.vaccination import families as described

Families = Mapping[str, Mapping[str, int]]


@takes(
    "wbic",
    "wbic_error",
    "wbic_excess",
    "loo_excess",
    "loo_excess_error",
    "r_hat",
    "medians",
    "model_settings",
)
def selection(ranking: pd.DataFrame) -> pd.DataFrame:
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
        "WBIC": with_errors(ranking, "wbic"),
        "behind": ranking["wbic_excess"].to_numpy(),
        "left-out deviance, behind": with_errors(ranking, "loo_excess"),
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


@takes("wbic", "medians", "model_settings")
def contacts(ranking: pd.DataFrame) -> pd.DataFrame:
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


@takes()
def family_risks(fit: Fit, families: Families, *, introduced: bool = False) -> pd.DataFrame:
    """Risks in each named family: overall, or once its first member brings the infection in.

    Parameters
    ----------
    fit : Fit
        A fit of a ``ContactModel``.
    families : dict
        Families by name, each with its number of members of each type, as from
        ``hhlib.usual_families``.
    introduced : bool
        Whether to give the others' risks once the first member listed has been infected.

    Returns
    -------
    pandas.DataFrame
        The rows of ``hhlib.family_risks`` for each ``family``: by ``type`` and ``source``, the risk
        over the season as ``median``, ``lower``, ``upper`` and ``mean``.

    Examples
    --------
    >>> hhlib.tables.family_risks(family_fit, families, introduced=True)
    """
    table = described.risks_by_family(fit, families, introduced)
    if introduced:
        caption = "Risk after an introduction"
        totals = pick(table, source="total")
        return present_estimates(
            table, "after_introduction", caption, ["type"], "family", fine_percent, only=totals
        )
    notes = [f"{name}: {describe(members)}." for name, members in families.items()]
    keys = ["family", "type"]
    return present_estimates(
        table, "family_risks", "Risk over the season", keys, "source", fine_percent, notes=notes
    )


@takes()
def contact_risks(fit: Fit, families: Families) -> pd.DataFrame:
    """The risk from the first family's first member alone, as members are added.

    Parameters
    ----------
    fit : Fit
        A fit of a ``ContactModel``.
    families : dict
        Families by name, each with its number of members of each type, as from
        ``hhlib.usual_families``.

    Returns
    -------
    pandas.DataFrame
        A row for each type that is ``added``, each ``size`` of family, and each type ``onto`` which
        infection may pass ``from`` the first member. ``median``, ``lower``, ``upper`` and ``mean``
        give that risk, with its 95% interval.

    Examples
    --------
    >>> hhlib.tables.contact_risks(family_fit, families)
    """
    table = described.growing_family(fit, next(iter(families.values())))
    return present(table, "contact_risks", "Risk from one infected housemate", folded=True)


@takes("name", "analysis", "parameter", "median", "lower", "upper")
def variants(results: pd.DataFrame, *, name: str = "variants") -> pd.DataFrame:
    """From `fit_variants`: every estimate, of which it shows γ and β.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.fit_variants``.
    name : str
        The name of the table's CSV file, in a notebook that saves its tables.

    Returns
    -------
    pandas.DataFrame
        The same rows, which show with a line for each variant.

    Examples
    --------
    >>> doubts = hhlib.family_variants(survey, contact_model, child_susceptibility=[1.5])
    >>> refits = hhlib.fit_variants(doubts, draws=200, chains=2)
    >>> hhlib.tables.variants(refits)
    """
    caption = "Scaling and transmissibility"
    scaling = pick(results, name=["gamma", "beta"])
    return present_estimates(results, name, caption, ["analysis"], "parameter", ratio, only=scaling)


@takes(*PATTERN_COLUMNS)
def patterns(check: pd.DataFrame) -> pd.DataFrame:
    """From `pattern_check`: every pattern, of which it shows the ten commonest.

    Parameters
    ----------
    check : pandas.DataFrame
        The table of ``hhlib.pattern_check``.

    Returns
    -------
    pandas.DataFrame
        The same rows and columns, less any counts that the study suppresses. It shows each
        pattern's ``family`` and ``cases``, with the households ``observed`` and ``expected``.

    Examples
    --------
    >>> hhlib.tables.patterns(hhlib.pattern_check(family_fit))
    """
    check = common_families(check)
    table = check.assign(**{c: veiled(check, c) for c in ("households", "observed")})
    shown = table.loc[
        check["observed"].nlargest(10).index, ["family", "cases", "observed", "expected"]
    ]
    return present(
        table, "patterns", "The ten commonest patterns", {"expected": wording.whole}, shown=shown
    )


def common_families(check: pd.DataFrame) -> pd.DataFrame:
    """The rows for make-ups that enough households have to be described."""
    return check[check["households"] >= About.of(check, "hhlib.pattern_check").least_count]


def veiled(check: pd.DataFrame, column: str) -> pd.Series:
    """A column of counts, without those that the study suppresses."""
    least = About.of(check, "hhlib.pattern_check").least_count
    return check[column].astype("Int64").mask(check[column].between(1, least - 1))
