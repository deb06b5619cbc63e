"""A fit in words.

The estimates come from a `Fit`. Users reach this through `hhlib.findings`.
"""

import pandas as pd

from hhlib import tables
from hhlib.analysis import sensitivity
from hhlib.analysis.sensitivity import CLOSED, WEAK, accounts, refits
from hhlib.inference import fit_cautions
from hhlib.inference.result import Fit
from hhlib.models.components.superspreading import share_causing
from hhlib.results.guards import takes
from hhlib.support import cautions as figures
from hhlib.support import wording
from hhlib.support.cautions import Caution
from hhlib.support.errors import NotApplicable
from hhlib.support.frames import one, pick
from hhlib.support.showing import Finding, not_given
from hhlib.support.wording import estimate, percent
from hhlib.vaccination.headlines import PROTECTION, SHARE, differ, headlines
from hhlib.vaccination.prediction import (
    INTERVAL,
    among,
    community_probability,
    intervals,
    unmodelled_vaccination,
)
from hhlib.vaccination.strategy import Strategy

#: With a dispersion above this, two thirds of cases are needed for 80% of transmission.
_ALIKE = 10
_NOTHING_SHARED = (
    "This takes it that housemates share no exposure outside, beyond what the covariates say. If "
    "they do, the share is lower."
)


def _prior_dependence(fit: Fit, strategy: Strategy | None) -> dict[str, Caution]:
    """For each headline that weaker priors would change, a caution that says how."""
    if WEAK not in refits(fit):
        return {}
    ours, theirs = (
        headlines(each, strategy).set_index("result") for each in (fit, refits(fit)[WEAK])
    )
    found = {}
    for name, row in ours.iterrows():
        if name in theirs.index and differ(row, theirs.loc[name]):
            text = (
                f"The {name[0].lower()}{name[1:]} depends on the priors: with weakly informative "
                f"ones in place of this model's, it is about {percent(theirs.loc[name, 'median'])}."
            )
            found[name] = Caution("depends on priors", text, name)
    return found


def _design_dependence(fit: Fit, strategy: Strategy) -> list[Caution]:
    """A caution, if another account of a design through cases changes what a strategy does."""
    falls = {}
    for name, each in sensitivity.possible_accounts(fit).items():
        for row in pick(headlines(each, strategy), result=PROTECTION).to_dict("records"):
            falls[name] = row
    if not falls:
        return []
    own = falls.pop(next(iter(falls)))
    others = [
        f"about {percent(row['median'])} ({name.lower()})"
        for name, row in falls.items()
        if differ(own, row)
    ]
    text = (
        "The fall in risk for those not offered the vaccine depends on the account of the design. "
        f"Under another it is {'; '.join(others)}."
    )
    return [Caution("depends on design", text, PROTECTION)] if others else []


@takes()
def cautions(fit: Fit, strategy: Strategy | None = None) -> Finding:
    """Every reason to doubt a fit, and any headline that changes under other priors or designs.

    It may take short refits: under weakly informative priors, if the model states flat ones; and
    for a study enrolled through cases, under other accounts of its design.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    strategy : Strategy, optional
        A vaccination strategy, whose effect is checked too.

    Returns
    -------
    str
        The cautions, which are also a list in its attribute ``cautions``. With none, it says what
        was checked.

    Examples
    --------
    >>> hhlib.findings.cautions(fit, children)
    """
    found = fit.cautions
    found += _prior_dependence(fit, strategy).values()
    for name in sensitivity.prior_bound_effects(fit):
        text = (
            f"{wording.capital(fit.plainly(name))} looks clear only under this model's priors, and "
            "not under weakly informative ones."
        )
        if name not in fit.in_doubt:
            found.append(Caution("depends on priors", text, name))
    if strategy and fit.study.through_cases:
        found += _design_dependence(fit, strategy)
    if strategy:
        found += unmodelled_vaccination(fit.study, fit.design)
    checked = "The chains agree"
    if WEAK in refits(fit):
        checked += ", and weakly informative priors give the same headline results"
    return Finding("", found, [] if any(found) else [f"{checked}."])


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
        for name, each in accounts(fit).items()
        if name != CLOSED and not each.withheld(figure)
    ]
    return f"The {what} is {', and '.join(parts)}."


@takes()
def risks(fit: Fit) -> Finding:
    """The chance that one case infects one housemate, and the risk from the community.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.

    Returns
    -------
    str
        Both, as averages over the study's own people, with 95% intervals and the fit's cautions.
        Final sizes of households enrolled through cases give no risk from the community.

    Examples
    --------
    >>> hhlib.findings.risks(fit)
    """
    study = fit.study
    design = fit.design
    parts = [_risk_sentence(fit, outside=False)]
    notes = [
        "The transmission probability is the chance that one case infects one housemate over "
        "their whole illness, averaged over the study's own pairs."
    ]
    if study.through_cases and not (design.outcome.dated or design.closed):
        notes.append("This design can barely estimate the risk from the community.")
    elif not (fit.withheld(figures.COMMUNITY) and fit.withheld(figures.TRANSMISSION)):
        parts.append(_risk_sentence(fit, outside=True))
    text = " ".join(filter(None, parts)) or "The model holds those risks fixed."
    return Finding(text, fit.cautions, notes, study.simulated)


def _attack_rates(fit: Fit, draws: int) -> str:
    """The observed secondary attack rate, and the model's beside it."""
    observed = tables.attack_rates(fit.study).dropna(subset="rate")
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


def _split_by_design(fit: Fit, share: pd.Series, draws: int) -> str:
    """The share at home under each account of a design through cases, with how well each fits."""
    fits = accounts(fit)
    if fit.study.enrolled_by_case:
        shares = [
            f"{estimate(table.iloc[0])} if households were {name.lower()}"
            for name, table in sensitivity.shares_by_account(fit, draws).items()
            if name != CLOSED
        ]
        text = (
            f"The share of infections acquired at home is {', and '.join(shares)}. Only you can "
            "say which is right."
        )
        closed = "one introduction to each household, and no more,"
    else:
        text = (
            "This design barely separates infection at home from infection outside. With both "
            f"allowed, the share of contacts' infections acquired at home is {estimate(share)}."
        )
        closed = "none from outside, which makes that share 100%,"
    if CLOSED not in fits:
        return text
    verdict = "about as well" if CLOSED in sensitivity.possible_accounts(fit) else "clearly worse"
    return f"{text} A model with {closed} fits {verdict}."


@takes()
def sources(fit: Fit, *, draws: int = 1000) -> Finding:
    """How much infection was acquired at home.

    With index cases, it first gives the observed secondary attack rate, with an interval that
    allows for households, and the model's. Housemates are taken to share no exposure outside,
    beyond what the model says. If they do, the share is lower.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    str
        The share with its 95% interval, and the fit's cautions. It says so where the study is too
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
            "The model allows no infection from outside, so all of it counts as acquired at home."
        )
    elif study.through_cases and not fit.design.outcome.dated:
        parts.append(_split_by_design(fit, share, draws))
    elif fit_cautions.scarcity(study):
        parts.append(
            "This study is too small to say what share of infections was acquired at home."
        )
    else:
        whose = "contacts' " if study.has("index_case") else ""
        parts.append(f"The share of {whose}infections acquired at home is {estimate(share)}.")
        own = [each.share_note for each in fit.design.components if each.share_note is not None]
        notes += own or [_NOTHING_SHARED]
    doubts = fit.cautions + [
        text
        for name, text in _prior_dependence(fit, None).items()
        if name != SHARE or not fit.design.closed
    ]
    return Finding(" ".join(parts), doubts, notes, study.simulated)


def size_sentence(risk: pd.DataFrame, shares: pd.DataFrame, sizes: pd.Series) -> str:
    common = sizes.value_counts(normalize=True).loc[lambda share: share >= 0.05].index
    common = common[common > 1].intersection(risk["size"])
    if len(common) < 2:
        return "Too few people live in households of any two sizes to compare them."
    low = common.min()
    high = common.max()

    def ends(table: pd.DataFrame) -> list[str]:
        return [percent(one(table, size=size)["median"]) for size in (low, high)]

    text = (
        f"In the model, a member's risk is {ends(risk)[0]} in households of {low}, and "
        f"{ends(risk)[1]} in households of {high}."
    )
    return (
        text + " The share acquired at home is {} and {}.".format(*ends(shares))
        if len(shares)
        else text
    )


@takes()
def size_effect(fit: Fit, *, draws: int = 1000) -> Finding:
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
        return Finding(text, fit.cautions, simulated=fit.study.simulated)
    table = tables.size_effect(fit, draws=draws).dropna(subset="median")
    risk = pick(table, quantity="Risk of infection")
    shares = pick(table, quantity=SHARE)
    text = size_sentence(risk, shares, fit.study.people["size"])
    doubt = "The risks by size rest on the community risk, which this design can barely estimate."
    doubted = bool(fit.study.enrolled_by_case) and not fit.design.closed
    cautions = [*fit.cautions, doubt] if doubted else fit.cautions
    return Finding(text, cautions, simulated=fit.study.simulated)


@takes()
def superspreading(fit: Fit) -> Finding:
    """The share of cases who cause 80% of transmission at home, with its interval.

    It is the least share of cases who hold 80% of all infectiousness. Where cases are all alike, it
    is 80%. Homes are small, so the most infectious run out of housemates, and the infections that
    do happen are spread more evenly than this.

    Parameters
    ----------
    fit : Fit
        A fit of a model with ``superspreading``.

    Returns
    -------
    str
        The sentence, with the fit's cautions. It says so where the data cannot tell k from no
        variation.

    Examples
    --------
    >>> varied = hhlib.fit(study, model.replace(superspreading=True), draws=400)
    >>> hhlib.findings.superspreading(varied)
    """
    if not fit.design.varied:
        raise NotApplicable("this model takes cases to be alike. Give it superspreading=True.")
    if caution := fit.withheld("dispersion"):
        text = not_given("The dispersion k", caution)
        return Finding(text, fit.cautions, simulated=fit.study.simulated)
    dispersion = 1 / fit.design.variance(fit.thinned())
    k, share = (
        pd.Series(intervals(values[None])[0], index=INTERVAL)
        for values in (dispersion, share_causing(dispersion))
    )
    note = "That counts infectiousness, and not the infections that a small home has room for."
    simulated = fit.study.simulated
    if dispersion.min() == dispersion.max():
        text = (
            f"With k held at {k['median']:g}, {percent(share['median'])} of cases cause 80% of "
            "transmission at home."
        )
        return Finding(text, fit.cautions, [note], simulated)
    text = (
        f"The most infectious {estimate(share)} of cases cause 80% of transmission at home. Were "
        f"cases alike, it would be 80%. The dispersion k is {estimate(k, '{:.2g}'.format)}."
    )
    if k["upper"] > _ALIKE:
        text = (
            "These data cannot tell whether cases differ in infectiousness. At least "
            f"{percent(share['lower'])} of cases are needed for 80% of transmission at home, and "
            f"the dispersion k is above {k['lower']:.2g}."
        )
    return Finding(text, fit.cautions, [note], simulated)
