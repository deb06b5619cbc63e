"""The risks that a fit implies: attack rates, the share acquired at home, and household size."""

import numpy as np
import pandas as pd

from hhlib.analysis import sensitivity
from hhlib.data.columns import group_name
from hhlib.inference import fit_cautions
from hhlib.inference.fit_cautions import on_figures
from hhlib.inference.result import Fit
from hhlib.results import charts, takes
from hhlib.results.charts.theme import Chart
from hhlib.results.rates import attack_rates_table
from hhlib.support import cautions as figures
from hhlib.support import frames, wording
from hhlib.support.frames import one, pick, stack
from hhlib.support.showing import Finding, not_given, present_estimates
from hhlib.support.wording import estimate, percent
from hhlib.vaccination.groups import GROUPS
from hhlib.vaccination.headlines import SHARE
from hhlib.vaccination.prediction import (
    among,
    as_observed,
    assign_sources,
    community_probability,
    tidy,
)

_NOTHING_SHARED = (
    "This assumes that household members share no exposure in the community, beyond what the "
    "covariates say. If they do, the share is lower."
)


def _level_column(table: pd.DataFrame) -> str:
    """The column that `by` made. It comes first, and may be named otherwise than the user typed."""
    return str(table.columns[0])


def _by_group(table: pd.DataFrame, by: str | None, name: str, caption: str) -> pd.DataFrame:
    caption = f"{caption}, among {table['among'].iloc[0]}" if len(table) else caption
    if by:
        return present_estimates(
            table, f"{name}_by_level", caption, [_level_column(table)], "group"
        )
    return present_estimates(table, name, caption, ["group"])


@takes()
def risks_table(fit: Fit, by: str | None = None, *, draws: int = 1000) -> pd.DataFrame:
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


def _probability(fit: Fit, outside: bool) -> str:
    """The average from the community, or from one housemate, with its interval."""
    if not outside:
        return estimate(fit.transmission_probability().iloc[0])
    daily = fit.design.outcome.dated
    words = estimate(community_probability(fit).iloc[0], wording.fine_share if daily else percent)
    return words + fit.design.outcome.per if daily else words


def _risk_sentence(fit: Fit, outside: bool) -> str:
    design = fit.design
    what = "community probability of infection"
    figure = figures.COMMUNITY
    if not outside:
        what = "per-contact transmission probability"
        figure = figures.TRANSMISSION
    hazards = [design.parameters[i] for i in (design.outside if outside else design.inside)]
    if caution := fit.withheld(figure):
        return not_given(f"The {what}", caution)
    if all(p.fixed for p in hazards) or not (outside or len(fit.transmission_probability())):
        return ""
    if all(p.name in fit.in_doubt for p in hazards if not p.fixed):
        return f"The {what} is not something that these data can tell."
    if not fit.study.enrolled_by_case or design.closed:
        return f"The {what} is {_probability(fit, outside)}."
    parts = [
        f"{_probability(each, outside)} if households were {name.lower()}"
        for name, each in sensitivity.enrolment_accounts(fit).items()
        if not each.withheld(figure)
    ]
    return f"The {what} is {', and '.join(parts)}."


@takes()
def risks_finding(fit: Fit) -> Finding:
    """The chance that one case infects one housemate, and the community probability of infection.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.

    Returns
    -------
    str
        Both, as averages over the study's own people, with 95% CrIs and the fit's cautions.
        Final sizes of households enrolled through cases give no community probability of infection.

    Examples
    --------
    >>> hhlib.findings.risks(fit)
    """
    study = fit.study
    design = fit.design
    parts = [_risk_sentence(fit, outside=False)]
    notes = [
        "The per-contact transmission probability is the probability that one case infects one "
        "household contact over the whole infectious period, averaged over the study's own pairs."
    ]
    quoted = [figures.TRANSMISSION]
    if study.through_cases and not (design.outcome.dated or design.closed):
        notes.append("This design can barely estimate the community probability of infection.")
    elif not (fit.withheld(figures.COMMUNITY) and fit.withheld(figures.TRANSMISSION)):
        parts.append(_risk_sentence(fit, outside=True))
        quoted.append(figures.COMMUNITY)
    text = " ".join(filter(None, parts)) or "The model holds those risks fixed."
    return Finding(text, on_figures(fit, *quoted), notes, study.simulated)


@takes()
def sources_table(fit: Fit, by: str | None = None, *, draws: int = 1000) -> pd.DataFrame:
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
def sources_chart(fit: Fit, by: str | None = None, *, draws: int = 1000) -> Chart:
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
        Medians and 95% CrIs. Infections of inconclusive source count half to each.

    Examples
    --------
    >>> hhlib.plot.sources(fit)
    """
    fit.require(figures.SHARE)
    if by:
        rows = pick(fit.household_share(by, draws=draws), group="everyone")
        levels = rows[_level_column(rows)]
        rows = rows.assign(hhlib_level=[group_name(by, value) for value in levels])
        return charts.intervals(
            rows, "hhlib_level", "Share acquired at home", "Share of infections", percent=True
        )
    if fit.study.through_cases and not fit.design.closed:
        shares = sensitivity.shares_by_account(fit, sensitivity.accounts(fit), draws)
        title = "Share acquired at home, under each account of the design"
        return charts.intervals(
            stack("model", shares),
            "model",
            title,
            "Share of infections, with 95% CrI",
            percent=True,
        )
    campaign, infections = as_observed(fit, None, draws)
    by_source = assign_sources(infections[0], "half")  # [group, source, draw]
    outside, at_home, _ = by_source.swapaxes(0, 1)
    with np.errstate(invalid="ignore"):
        risks = np.stack([outside, at_home], axis=1) / campaign.people[0, :, None, None]
    rows = tidy(risks, {"group": GROUPS, "source": ["In the community", "In the household"]})
    names = {"child contacts": "Children", "adult contacts": "Adults", "everyone": "Everyone"}
    rows = fit.study.label(pick(rows, group=list(names)).replace({"group": names}))
    title = "Where people were infected"
    axis = "Risk over the study, with 95% CrI"
    return charts.intervals(rows, "group", title, axis, colour="source", percent=True)


def _attack_rates(fit: Fit, draws: int) -> str:
    """The observed secondary attack rate, and the model's beside it."""
    observed = attack_rates_table(fit.study).dropna(subset="rate")
    parts = []
    for row in observed.to_dict("records"):
        rate = estimate(row | {"median": row["rate"]}, interval="CI")
        parts.append(
            f"The secondary attack rate was {rate}: {row['infected']:,} of {row['at_risk']:,} "
            "contacts."
        )
    if not fit.withheld(figures.ATTACK_RATE):
        rate = estimate(one(fit.attack_rate(draws=draws), group="everyone"))
        parts.append(f"The model gives {rate}, among {among(fit.study, fit.design)}.")
    return " ".join(parts)


def _split_by_design(fit: Fit, draws: int) -> str:
    """The share at home under each account of a design through cases, with how well each fits."""
    if fit.study.enrolled_by_case:
        fits = sensitivity.enrolment_accounts(fit)
        shares = [
            f"{estimate(table.iloc[0])} if households were {name.lower()}"
            for name, table in sensitivity.shares_by_account(fit, fits, draws).items()
        ]
        text = (
            f"The share of infections acquired at home is {', and '.join(shares)}. Only you can "
            "say which is right."
        )
        closed = "one introduction to each household, and no more,"
    else:
        text = (
            "This design barely separates household transmission from infection in the community, "
            "so the share of contacts' infections acquired at home is not quoted."
        )
        closed = "no infection from the community"
    behind = sensitivity.deviance_of_closing(fit)
    if behind is None:
        return text
    verdict = "clearly worse" if behind > sensitivity.RULED_OUT else "about as well"
    return f"{text} A model with {closed} fits {verdict}."


@takes()
def sources_finding(fit: Fit, *, draws: int = 1000) -> Finding:
    """How much infection was acquired at home.

    With index cases, it first gives the observed secondary attack rate, with an interval that
    allows for households, and the model's. Housemates are taken to share no exposure outside,
    beyond what the model says. If they do, the share is lower. It quotes a short refit if the model
    states flat priors, or if households were enrolled by an unknown case.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    str
        The share with its 95% CrI, and the fit's cautions. It says so where the study is too
        small to tell, or the share depends on the priors or the account of the design.

    Examples
    --------
    >>> hhlib.findings.sources(fit)
    """
    study = fit.study
    parts = []
    notes = []
    share = one(fit.household_share(draws=draws), group="everyone")
    if study.has("index_case"):
        parts.append(_attack_rates(fit, draws))
    if caution := fit.withheld(figures.SHARE):
        parts.append(not_given("The share of infections acquired at home", caution))
    elif fit.design.one_introduction:
        parts.append(
            "If one member of each household brought the infection in, the share of infections "
            f"acquired at home is {estimate(share)}."
        )
    elif fit.design.closed:
        notes.append(
            "The model allows no infection from the community, so all of it counts as acquired at "
            "home."
        )
    elif study.through_cases and not fit.design.outcome.dated:
        parts.append(_split_by_design(fit, draws))
    elif fit_cautions.scarcity(study):
        parts.append(
            "This study is too small to say what share of infections was acquired at home."
        )
    else:
        whose = "contacts' " if study.has("index_case") else ""
        parts.append(f"The share of {whose}infections acquired at home is {estimate(share)}.")
        own = [each.share_note for each in fit.design.components if each.share_note is not None]
        notes += own or [_NOTHING_SHARED]
    doubts = on_figures(fit, figures.SHARE, figures.ATTACK_RATE) + [
        text
        for name, text in sensitivity.prior_dependence(fit, None).items()
        if name != SHARE or not fit.design.closed
    ]
    return Finding(" ".join(parts), doubts, notes, study.simulated)


@takes()
def size_effect_table(fit: Fit, *, draws: int = 1000) -> pd.DataFrame:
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


@takes()
def size_effect_chart(fit: Fit, *, draws: int = 1000) -> Chart:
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
        A panel for each quantity of ``tables.size_effect``, with 95% CrIs.

    Examples
    --------
    >>> hhlib.plot.size_effect(fit)
    """
    fit.require(figures.ATTACK_RATE)
    table = pd.DataFrame(size_effect_table(fit, draws=draws)).dropna(subset="median")
    title = "Infection by household size"
    if table.empty:
        return charts.withheld(title)
    return charts.lines(
        table, "size", "median", title, "Members", "", panel="quantity", percent=True, points=True
    )


def _size_sentence(risk: pd.DataFrame, shares: pd.DataFrame, sizes: pd.Series) -> str:
    common = sizes.value_counts(normalize=True).loc[lambda share: share >= 0.05].index
    common = common[common > 1].intersection(risk["size"])
    if len(common) < 2:
        return "Too few people live in households of any two sizes to compare them."
    small = common.min()
    large = common.max()

    def at(table: pd.DataFrame, size: int) -> str:
        return estimate(one(table, size=size))

    text = (
        f"In the model, a member's risk is {at(risk, small)} in households of {small}, and "
        f"{at(risk, large)} in households of {large}."
    )
    if len(shares):
        text += f" The share acquired at home is {at(shares, small)} and {at(shares, large)}."
    return text


@takes()
def size_effect_finding(fit: Fit, *, draws: int = 1000) -> Finding:
    """How the risk, and the share acquired at home, differ between small and large households.

    It compares the smallest and largest sizes, above one, that at least 5% of people live in.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    str
        The posterior medians at both sizes, with the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.size_effect(fit)
    """
    if caution := fit.withheld(figures.ATTACK_RATE):
        text = not_given("The risk by household size", caution)
        return Finding(text, on_figures(fit, figures.ATTACK_RATE), simulated=fit.study.simulated)
    table = size_effect_table(fit, draws=draws).dropna(subset="median")
    risk = pick(table, quantity="Risk of infection")
    shares = pick(table, quantity=SHARE)
    text = _size_sentence(risk, shares, fit.study.people["size"])
    doubt = (
        "The risks by size rest on the community probability of infection, which this design can "
        "barely estimate."
    )
    doubted = bool(fit.study.enrolled_by_case) and not fit.design.closed
    cautions = on_figures(fit, figures.ATTACK_RATE, figures.SHARE)
    return Finding(text, [*cautions, doubt] if doubted else cautions, simulated=fit.study.simulated)
