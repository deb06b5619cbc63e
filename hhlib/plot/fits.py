"""Pictures of a fit.

The estimates come from a `Fit`. Users reach this through `hhlib.plot`.
"""

import numpy as np
import pandas as pd

from hhlib import tables
from hhlib.analysis import sensitivity
from hhlib.data.columns import group_name
from hhlib.inference import fit_cautions
from hhlib.inference.result import Fit
from hhlib.results import charts
from hhlib.results.charts import theme
from hhlib.results.charts.theme import Chart
from hhlib.results.guards import takes
from hhlib.support.cautions import ATTACK_RATE, SHARE
from hhlib.support.errors import NotApplicable
from hhlib.support.frames import pick, stack
from hhlib.vaccination.groups import GROUPS
from hhlib.vaccination.prediction import as_observed, assign_sources, tidy


@takes()
def estimates(fit: Fit) -> Chart:
    """The risks in the reference group, and each other parameter, with 95% intervals.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.

    Returns
    -------
    altair.Chart
        A part for each kind of parameter, with hazard ratios on a log scale. Like every chart here,
        it takes Altair's methods: ``.properties(title="Our cohort")`` gives it a title, and
        ``.save("estimates.pdf")`` writes it as PDF, SVG or PNG.

    Examples
    --------
    >>> hhlib.plot.estimates(fit)
    """
    table = tables.estimates(fit).assign(
        kind=lambda t: t["name"].map({p.name: p.kind for p in fit.design.parameters})
    )
    table = table.dropna(subset="median")
    if table.empty:
        raise NotApplicable("No estimate is given. The fit's cautions say why.")
    table.loc[table["name"].str.startswith("daily_"), "kind"] = "daily"
    interval = "The generation time" if fit.design.outcome.unseen else "The serial interval"
    kinds: list[tuple[list[str], str, str, dict]] = [
        (
            ["hazard"],
            "Risk of infection in the reference group",
            "Risk over the study",
            {"percent": True},
        ),
        (["daily"], "Risk from outside in the reference group", "Risk a day", {"percent": True}),
        (["effect"], "Effects of covariates", "Hazard ratio", {"log": True, "reference": 1}),
        (["intensity"], "Contact between members", "Relative contact", {}),
        (["days"], interval, "Days", {}),
        (["inverse"], "Superspreading (a small k is more)", "Dispersion", {"log": True}),
        (["exponent", "spread"], "Other parameters", "Value", {}),
    ]
    drawn = [
        charts.intervals(rows, "parameter", title, axis, **options)
        for which, title, axis, options in kinds
        if len(rows := pick(table, kind=which))
    ]
    return theme.one_above_another(drawn)


def _draws(fit: Fit) -> pd.DataFrame:
    hidden = fit_cautions.of_small_groups(fit.study, fit.design)
    draws = fit.draws().drop(columns=hidden).dropna(axis=1)
    if draws.empty:
        raise NotApplicable("No estimate is given. The fit's cautions say why.")
    return draws.rename(columns=fit.labels)


@takes()
def densities(fit: Fit) -> Chart:
    """The posterior density of each parameter.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.

    Returns
    -------
    altair.Chart
        A panel for each parameter, on the scale of ``Fit.summary``.

    Examples
    --------
    >>> hhlib.plot.densities(fit)
    """
    return charts.densities(_draws(fit), "Posterior density of each parameter")


@takes()
def traces(fit: Fit) -> Chart:
    """Each chain's path, thinned to 150 draws. Chains that agree lie on top of one another.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.

    Returns
    -------
    altair.Chart
        A panel for each parameter, with a line for each chain.

    Examples
    --------
    >>> hhlib.plot.traces(fit)
    """
    chains, length = fit.diverging.shape
    chain, draw = np.divmod(np.arange(chains * length), length)
    places = {"hhlib chain": [f"Chain {c + 1}" for c in chain], "hhlib draw": draw + 1}
    draws = _draws(fit).assign(**places)[draw % -(-length // 150) == 0]
    rows = fit.study.label(draws.melt(list(places), var_name="parameter"))
    layout: dict = {"colour": "hhlib chain", "panel": "parameter", "columns": 2, "free": "y"}
    return charts.lines(
        rows, "hhlib draw", "value", "The chains", "Draw", "", height=70, thin=True, **layout
    )


@takes()
def sources(fit: Fit, by: str | None = None, *, draws: int = 1000) -> Chart:
    """Risk from the community and from home; by a column, the share acquired at home.

    A study enrolled through cases shows that share under each account of its design, which takes
    some short refits.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    by : str, optional
        A column, such as ``"epidemic"`` or ``"size"``: the share for each of its values.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    altair.Chart
        Medians and 95% intervals. Infections of inconclusive source count half to each.

    Examples
    --------
    >>> hhlib.plot.sources(fit)
    """
    fit.require(SHARE)
    if by:
        rows = pick(fit.household_share(by, draws=draws), group="everyone")
        rows = rows.assign(hhlib_level=[group_name(by, value) for value in rows.iloc[:, 0]])
        return charts.intervals(
            rows, "hhlib_level", "Share acquired at home", "Share of infections", percent=True
        )
    if fit.study.through_cases and not fit.design.closed:
        shares = sensitivity.shares_by_account(fit, draws)
        title = "Share acquired at home, under each account of the design"
        return charts.intervals(
            stack("model", shares),
            "model",
            title,
            "Share of infections, with 95% interval",
            percent=True,
        )
    campaign, infections = as_observed(fit, None, draws)
    with np.errstate(invalid="ignore"):
        risks = assign_sources(infections[0], "half")[:, :2] / campaign.people[0, :, None, None]
    rows = tidy(risks, {"group": GROUPS, "source": ["Infected outside", "Infected at home"]})
    names = {"child contacts": "Children", "adult contacts": "Adults", "everyone": "Everyone"}
    rows = fit.study.label(pick(rows, group=list(names)).replace({"group": names}))
    title = "Where people were infected"
    axis = "Risk over the study, with 95% interval"
    return charts.intervals(rows, "group", title, axis, colour="source", percent=True)


@takes()
def size_effect(fit: Fit, *, draws: int = 1000) -> Chart:
    """The risk of infection, and the share acquired at home, against household size.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    altair.Chart
        A panel for each quantity of ``tables.size_effect``, with 95% intervals.

    Examples
    --------
    >>> hhlib.plot.size_effect(fit)
    """
    fit.require(ATTACK_RATE)
    table = pd.DataFrame(tables.size_effect(fit, draws=draws)).dropna(subset="median")
    title = "Infection by household size"
    if table.empty:
        return charts.withheld(title)
    return charts.lines(
        table, "size", "median", title, "Members", "", panel="quantity", percent=True, points=True
    )
