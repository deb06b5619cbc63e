"""A fit in words.

The estimates come from a `Fit`. Users reach this through `hhlib.findings`.
"""

from typing import NamedTuple

import pandas as pd

from hhlib import tables
from hhlib.analysis import sensitivity
from hhlib.analysis.sensitivity import CLOSED, WEAK, accounts, refits
from hhlib.display import wording
from hhlib.display.guards import takes
from hhlib.display.showing import Finding
from hhlib.display.wording import estimate, percent
from hhlib.inference import sparsity
from hhlib.inference.result import Fit
from hhlib.models.components.superspreading import share_causing
from hhlib.models.covariates import CovariateDesign
from hhlib.support import phrases
from hhlib.support.errors import NotApplicable
from hhlib.support.frames import one, pick
from hhlib.vaccination.headlines import PROTECTION, SHARE, differ, headline_results, headlines
from hhlib.vaccination.prediction import (
    INTERVAL,
    among,
    intervals,
    randomised,
    unmodelled_vaccination,
)
from hhlib.vaccination.strategy import Strategy

#: With a dispersion above this, two thirds of cases are needed for 80% of transmission.
_ALIKE = 10
_NOTHING_SHARED = (
    "This takes it that housemates share no exposure outside, beyond what the covariates say. If "
    "they do, the share is lower."
)


class _Risk(NamedTuple):
    """A risk in words, and whether those hold a figure. With no words, the model fixes it."""

    words: str = ""
    known: bool = False


def _prior_dependence(fit: Fit, strategy: Strategy | None) -> dict[str, str]:
    """For each headline that weaker priors would change, a caution that says how."""
    if WEAK not in refits(fit):
        return {}
    ours, theirs = (
        headlines(each, strategy).set_index("result") for each in (fit, refits(fit)[WEAK])
    )
    return {
        name: f"The {name[0].lower()}{name[1:]} depends on the priors: it is {estimate(row)} with "
        "this "
        f"model's, and {estimate(theirs.loc[name])} with weakly informative ones."
        for name, row in ours.iterrows()
        if name in theirs.index and differ(row, theirs.loc[name])
    }


@takes()
def cautions(fit: Fit, strategy: Strategy | None = None) -> Finding:
    """Every reason to doubt a fit, and any headline that changes under other priors or designs.

    It takes short refits: under weakly informative priors and, for a study enrolled through cases,
    under other accounts of its design.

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
    for name in set(sensitivity.prior_bound_effects(fit)) - set(fit.undecided):
        found.append(
            f"“{fit.labels[name]}” looks clear only under this model's priors, and not under "
            "weakly informative ones."
        )
    if strategy and fit.study.through_cases:
        falls = pick(
            headline_results(sensitivity.possible_accounts(fit), strategy, 200),
            result=PROTECTION,
        )
        rows = falls.to_dict("records")
        if any(differ(rows[0], row) for row in rows[1:]):
            each = "; ".join(f"{percent(row['median'])} ({row['model'].lower()})" for row in rows)
            found.append(
                "The fall in risk for those not offered the vaccine depends on the account of "
                f"the design: {each}."
            )
    if strategy:
        found.append(unmodelled_vaccination(fit.study, fit.design))
    checked = "The chains agree"
    if WEAK in refits(fit):
        checked += ", and weakly informative priors give the same headline results"
    return Finding("", found, [] if any(found) else [f"{checked}."])


def _risk(fit: Fit, outside: bool, style: wording.Style = percent) -> _Risk:
    """The risk from the community, or from a housemate: one estimate, or the range over strata."""
    design = fit.design
    parameters = [design.parameters[i] for i in (design.outside if outside else design.inside)]
    names = [p.name for p in parameters if p.kind == "hazard" and not p.fixed]
    if not names:
        return _Risk()
    if all(name in fit.undecided for name in names):
        return _Risk("not something that these data can tell")
    hidden = sparsity.of_small_groups(fit.study, design)
    rows = fit.summary().loc[[name for name in names if name not in hidden]]
    if len(rows) == 1 and len(names) > 1:
        return _Risk(f"{estimate(rows.iloc[0], style)} in the only stratum of any size", True)
    if len(rows) == 1:
        return _Risk(estimate(rows.iloc[0], style), True)
    low = style(rows["median"].min())
    high = style(rows["median"].max())
    return _Risk(f"{low} to {high} across strata", True)


def _risk_by_enrolment(fit: Fit, outside: bool) -> _Risk:
    """The same under each rule of enrolment through an unmarked case."""
    if not _risk(fit, outside).words:
        return _Risk()
    risks = {name: _risk(each, outside) for name, each in accounts(fit).items() if name != CLOSED}
    parts = [f"{risk.words} if households were {name.lower()}" for name, risk in risks.items()]
    return _Risk(", and ".join(parts), any(risk.known for risk in risks.values()))


def _has_measurements(fit: Fit) -> bool:
    numbers = fit.design.columns(fit.study.people).select_dtypes("number")
    return bool((numbers.drop(columns="follow_up", errors="ignore").nunique() > 2).any())


def reference_group(fit: Fit) -> str:
    """Who has every term of the model at zero."""
    whose = {
        "susceptibility": "The reference group",
        "exposure": "For the risk from the community, the reference group",
        "infectivity": "The infected housemate",
    }
    found = fit.design.reference() if isinstance(fit.design, CovariateDesign) else {}
    if found and fit.study.suppression and _has_measurements(fit):
        # The words for a measurement can give its least and greatest values.
        return "The reference group has every term of the model at zero."
    if set(found.get("exposure", [])) <= set(found.get("susceptibility", [])):
        found.pop("exposure", None)
    return " ".join(f"{whose[role]}: {'; '.join(parts)}." for role, parts in found.items())


@takes()
def risks(fit: Fit) -> Finding:
    """The risk from the community, and from one infected housemate.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.

    Returns
    -------
    str
        Both risks for the reference group, with 95% intervals, who that group is, and the fit's
        cautions. Where the design can barely estimate the risk from the community, it says not to
        quote it.

    Examples
    --------
    >>> hhlib.findings.risks(fit)
    """
    study = fit.study
    reference = reference_group(fit)
    notes = [reference]
    risk_of = _risk_by_enrolment if study.enrolled_by_case and not fit.design.closed else _risk
    outside = risk_of(fit, True)
    inside = risk_of(fit, False)
    parts = []
    if fit.design.outcome.dated:
        daily = _risk(fit, True, wording.fine_share)
        if daily.words:
            period = fit.design.outcome.per if daily.known else ""
            parts.append(f"from the community is {daily.words}{period}")
    elif study.through_cases and outside.words:
        note = "This design can barely estimate the risk from the community, so do not quote it."
        notes.append(f"{note} It comes out as {outside.words}." if outside.known else note)
    elif outside.words:
        parts.append(f"from the community is {outside.words}")
    if inside.words:
        where = "".join(component.pair_words for component in fit.design.components)
        parts.append(f"from one infected housemate{where} is {inside.words}")
    start = "In the reference group, the" if reference else "The"
    text = (
        f"{start} risk of infection {', and the risk '.join(parts)}."
        if parts
        else "The model holds those risks fixed."
    )
    return Finding(text, fit.cautions, notes, study.simulated)


@takes()
def effects(fit: Fit) -> Finding:
    """Which covariates have a clear effect. One that the prior decides is never called clear.

    An effect is clear if its 95% interval leaves out 1, and a short refit under weakly informative
    priors agrees. Effects are associations, unless the covariate was randomised.

    Parameters
    ----------
    fit : Fit
        A fit of a model with covariates.

    Returns
    -------
    str
        The clear hazard ratios, the number that are unclear, and the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.effects(fit)
    """
    ratios = [p for p in fit.design.parameters if p.kind == "effect" and not p.fixed]
    if not ratios:
        raise NotApplicable("the model has no covariates.")
    summary = fit.summary()
    doubtful = {*fit.undecided, *sensitivity.prior_bound_effects(fit)}
    away_from_one = (summary["upper"] < 1) | (summary["lower"] > 1)
    clear = [p for p in ratios if away_from_one[p.name] and p.name not in doubtful]
    parts = []
    for heading in dict.fromkeys(p.heading for p in clear):
        terms = [
            f"{wording.ratio(summary.loc[p.name, 'median'])} ({p.detail})"
            for p in clear
            if p.heading == heading
        ]
        parts.append(f"{heading} is {phrases.listed(terms[:8])}.")
    if rest := len(ratios) - len(clear):
        parts.append(f"{rest} other effect{'s are' if rest > 1 else ' is'} unclear.")
    text = " ".join(parts) if len(clear) else "No covariate has a clear effect."
    note = "Effects are hazard ratios. They are associations, which need not be causes"
    note += ", apart from that of the randomised vaccine." if randomised(fit.study) else "."
    notes = [note]
    if rest:
        notes.append("An unclear effect may still be large: the estimates give its interval.")
    return Finding(text, fit.cautions, notes, fit.study.simulated)


def _split_by_design(fit: Fit, share: pd.Series) -> str:
    """The share at home under each account of a design through cases, with how well each fits."""
    fits = accounts(fit)
    if fit.study.enrolled_by_case:
        shares = [
            f"{estimate(one(each.household_share(draws=200), group='everyone'))} if households "
            f"were {name.lower()}"
            for name, each in fits.items()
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

    With index cases, it gives the secondary attack rate first. Housemates are taken to share no
    exposure outside, beyond what the model says. If they do, the share is lower.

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
        rate = estimate(one(fit.attack_rate(draws=draws), group="everyone"))
        whom = among(study, fit.design)
        parts.append(f"The secondary attack rate is {rate}: that is the risk among {whom}.")
    if fit.design.one_introduction:
        parts.append(
            "If one member of each household brought the infection in, the share of infections "
            f"acquired at home is {estimate(share)}."
        )
    elif fit.design.closed:
        notes.append(
            "The model allows no infection from outside, so all of it counts as acquired at home."
        )
    elif study.through_cases and not fit.design.outcome.dated:
        parts.append(_split_by_design(fit, share))
    elif sparsity.scarcity(study):
        parts.append(
            "This study is too small to say what share of infections was acquired at home."
        )
        notes.append(f"The model gives {estimate(share)}, but that owes much to its priors.")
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
    table = tables.size_effect(fit, draws=draws)
    risk = pick(table, quantity="Risk of infection")
    shares = pick(table, quantity=SHARE)
    text = size_sentence(risk, shares, fit.study.people["size"])
    caution = "The risks by size rest on the community risk, which this design can barely estimate."
    doubted = bool(fit.study.enrolled_by_case) and not fit.design.closed
    cautions = [*fit.cautions, caution] if doubted else fit.cautions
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
    dispersion = 1 / fit.design.variance(fit.thinned(4000))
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
