"""Tables of a model, and of a fit.

The estimates come from a `Fit`. Users reach this through `hhlib.tables`.
"""

import pandas as pd

from hhlib.analysis.checks import final_size_check, observed_final_sizes
from hhlib.data.study import Study
from hhlib.inference import fit_cautions
from hhlib.inference.result import Fit
from hhlib.models.design import BaseModel
from hhlib.models.priors import VANISHING, Parameter
from hhlib.results.guards import takes
from hhlib.support import frames, wording
from hhlib.support.frames import DIVIDED_BY
from hhlib.support.showing import present, present_estimates

_LEFT_OUT = "Parameters of groups too small to describe are left out."


def _scale(parameter: Parameter) -> str:
    scales = {"hazard": "hazard", "effect": "log hazard ratio", "inverse": "inverse, 1/k"}
    if parameter.prior.family == "average":
        return "log hazard of the average member"
    if parameter.prior.family == "contrasts":
        return "log hazard ratio between any two levels"
    return scales.get(parameter.kind, "value")


def prior_rows(parameters: list[Parameter]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "parameter": p.label,
            "prior": "fixed(0)" if p.prior.arguments == (VANISHING,) else str(p.prior),
            "prior is on the": _scale(p),
        }
        for p in parameters
    )


@takes()
def priors(study: Study, model: BaseModel) -> pd.DataFrame:
    """Each parameter that the model has for this study, with its prior.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : Model or ContactModel
        The model.

    Returns
    -------
    pandas.DataFrame
        A row for each ``parameter``, in plain words, with its ``prior``. ``prior is on the`` gives
        the scale, such as the hazard or the log hazard ratio.

    Examples
    --------
    >>> hhlib.tables.priors(study, model)
    """
    design = model.design(study)
    hidden = fit_cautions.of_small_groups(study, design)
    table = prior_rows([p for p in design.parameters if p.name not in hidden])
    return present(table, "priors", "Parameters", notes=[_LEFT_OUT] if hidden else [])


@takes()
def estimates(
    fit: Fit, *, name: str = "estimates", caption: str = "Posterior summary"
) -> pd.DataFrame:
    """The summary, with each parameter in plain words.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    name : str
        The name of the table's CSV file, in a notebook that saves its tables.
    caption : str
        The words above the table.

    Returns
    -------
    pandas.DataFrame
        The rows and columns of ``Fit.summary``, with each row's ``name`` and the ``parameter`` in
        plain words. After ``Study.suppressing``, parameters of small groups are left out.

    Examples
    --------
    >>> hhlib.tables.estimates(fit)
    """
    table = fit.summary().rename_axis("name").reset_index()
    hidden = table["name"].isin(fit_cautions.of_small_groups(fit.study, fit.design))
    table = table[~hidden].reset_index(drop=True)
    notes = [_LEFT_OUT] if hidden.any() else []
    if table["median"].isna().any():
        notes.append("A row with no estimate is withheld. The fit's cautions say why.")
    table.insert(1, "parameter", table["name"].map(fit.labels))
    headings = {"lower": "2.5%", "upper": "97.5%", "r_hat": "R-hat", "ess": "effective draws"}
    styles = {"R-hat": wording.fixed(3), "effective draws": wording.whole}
    shown = table.drop(columns="name").rename(columns=headings)
    return present(table, name, caption, styles, shown=shown, notes=notes)


def _tested_households(study: Study) -> int:
    return study.people["household"][study.people["infected"].notna()].nunique()


@takes("members", "infected", "observed", "expected", "lower", "upper", "inside")
def final_sizes(result: Study | Fit | pd.DataFrame, *, name: str = "") -> pd.DataFrame:
    """Households by number infected; for a fit or a `final_size_check`, also those expected.

    Parameters
    ----------
    result : Study, Fit or pandas.DataFrame
        A study, a fit, or the table of ``hhlib.final_size_check``.
    name : str
        The name of the table's CSV file, in a notebook that saves its tables.

    Returns
    -------
    pandas.DataFrame
        A row for each number of ``members`` of known status, and each number ``infected``. For a
        study, ``households`` counts them. Otherwise the columns are those of
        ``hhlib.final_size_check``.

    Examples
    --------
    >>> hhlib.tables.final_sizes(fit)
    """
    if isinstance(result, Study):
        table = observed_final_sizes(result)
        caption = "Households by number infected"
        shown = table.rename(columns={"members": "tested"})
        notes = [result.suppression]
        if not result.suppression and table["households"].sum() < _tested_households(result):
            notes = [f"A size with fewer than {result.least_group} people in all is left out."]
        return present(table, name or "final_sizes", caption, shown=shown, folded=True, notes=notes)
    table = final_size_check(result) if isinstance(result, Fit) else result
    published = [f"{column}_published" for column in ("expected", "lower", "upper", "inside")]
    shown = table.drop(columns=[*published, "free_parameters", DIVIDED_BY], errors="ignore")
    if "expected_published" in table.columns:
        shown["expected by the paper"] = table["expected_published"]
    shown = shown.rename(columns={"members": "tested", "lower": "2.5%", "upper": "97.5%"})
    styles = dict.fromkeys(["expected", "expected by the paper"], wording.tenths)
    caption = "Observed and expected households"
    return present(table, name or "final_size_check", caption, styles, shown=shown, folded=True)


def _by_group(table: pd.DataFrame, by: str | None, name: str, caption: str) -> pd.DataFrame:
    caption = f"{caption}, among {table['among'].iloc[0]}" if len(table) else caption
    if by:
        return present_estimates(table, f"{name}_by_level", caption, [table.columns[0]], "group")
    return present_estimates(table, name, caption, ["group"])


@takes()
def sources(fit: Fit, by: str | None = None, *, draws: int = 1000) -> pd.DataFrame:
    """The share of infections acquired at home.

    Infections of inconclusive source count half. Housemates are taken to share no exposure outside,
    beyond what the model says.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    by : str, optional
        A column, such as ``"epidemic"`` or ``"size"``: results for each of its values.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        As from ``Fit.household_share``: for each ``group``, the share as ``median``, ``lower``,
        ``upper`` and ``mean``.

    Examples
    --------
    >>> hhlib.tables.sources(fit)
    """
    table = fit.household_share(by, draws=draws)
    return _by_group(table, by, "household_share", "Share acquired at home")


@takes()
def risks(fit: Fit, by: str | None = None, *, draws: int = 1000) -> pd.DataFrame:
    """The model's attack rate; the secondary one, where there are index cases.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    by : str, optional
        A column, such as ``"epidemic"`` or ``"size"``: results for each of its values.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        As from ``Fit.attack_rate``: for each ``group``, the risk as ``median``, ``lower``,
        ``upper`` and ``mean``.

    Examples
    --------
    >>> hhlib.tables.risks(fit, by="size")
    """
    name = "secondary attack rate" if fit.study.has("index_case") else "attack rate"
    table = fit.attack_rate(by, draws=draws)
    return _by_group(table, by, name.replace(" ", "_"), f"The model's {name}")


@takes()
def size_effect(fit: Fit, *, draws: int = 1000) -> pd.DataFrame:
    """The risk of infection, and the share acquired at home, by household size.

    Households of different sizes also differ in who lives in them. A study enrolled through cases
    gets the risk only.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        A row for each ``size`` and ``quantity``, with its ``median``, ``lower``, ``upper`` and
        ``mean``. ``households`` counts the study's households of that size.

    Examples
    --------
    >>> hhlib.tables.size_effect(fit)
    """
    parts = {"Risk of infection": fit.attack_rate("size", draws=draws)}
    # These designs cannot give the share on their own; see `findings.sources`.
    if not fit.study.through_cases:
        parts["Share acquired at home"] = fit.household_share("size", draws=draws)
    table = frames.pick(frames.stack("quantity", parts), group="everyone").copy()
    homes = fit.study.people.drop_duplicates("household")["size"].value_counts()
    table = table[~fit.study.hides_households(table["size"].map(homes), table["size"])]
    table["households"] = fit.study.veiled(table["size"].map(homes))
    caption = "Infection by household size"
    return present_estimates(table, "household_size", caption, ["size", "households"], "quantity")
