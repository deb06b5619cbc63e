"""A fit's parameters: their summary and draws, hazard ratios, superspreading, and cautions."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from hhlib.analysis import sensitivity
from hhlib.analysis.confounding import moved_by_other_columns
from hhlib.data.columns import Labels, column_words, own_label
from hhlib.inference.fit_cautions import of_small_groups, on_figures
from hhlib.inference.result import Fit
from hhlib.models.components.superspreading import share_causing
from hhlib.models.covariates import CovariateDesign
from hhlib.models.priors import Parameter
from hhlib.results import charts, takes
from hhlib.results.charts import theme
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.cautions import Caution
from hhlib.support.errors import InputError, NotApplicable
from hhlib.support.frames import About, pick
from hhlib.support.showing import Finding, not_given, present
from hhlib.support.wording import estimate, percent
from hhlib.vaccination.prediction import INTERVAL, intervals, randomised, unmodelled_vaccination
from hhlib.vaccination.strategy import Strategy

LEFT_OUT = "Parameters of groups too small to describe are left out."
_NO_ESTIMATE = "No estimate is given. The fit's cautions say why."
#: With more effects than this, only the clear ones are spelt out, and no more than this many.
_MOST_SPELT_OUT = 8
_WORDS = {"adult": "age", "hhlib age band": "age", "vaccinated": "vaccination"}
#: What each formula's hazard ratios are for.
_OUTCOMES = {
    "susceptibility": "infection",
    "infectivity": "onward transmission",
    "exposure": "infection from the community",
}
#: With a dispersion above this, two thirds of cases are needed for 80% of transmission.
_ALIKE = 10


def _details(fit: Fit, labels: Labels) -> dict[str, str]:
    """For each parameter, its stratum or what it compares."""
    own = fit.design.details(labels) if isinstance(fit.design, CovariateDesign) else {}
    return {p.name: own.get(p.name, p.detail) for p in fit.design.parameters}


def _parameter_labels(fit: Fit, labels: Labels) -> dict[str, str]:
    """Each row of the summary in words, with its comparator."""
    details = _details(fit, labels)
    parameters = fit.design.parameters
    has_reference = isinstance(fit.design, CovariateDesign) and any(
        p.kind in ("effect", "exponent") for p in parameters
    )
    found = {}
    for p in parameters:
        found[p.name] = replace(p, detail=details[p.name]).label
        if p.kind == "hazard" and has_reference:
            # The findings give the average over the study, which goes by the same name.
            found[p.name] += " (reference group)"
    return fit.labels | found


@takes()
def estimates_table(
    fit: Fit, *, name: str = "estimates", caption: str = "Posterior summary", labels: Labels = None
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
    labels : dict, optional
        Your names for columns and levels, as in ``{"arm=hands": "Hand hygiene"}``.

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
    hidden = table["name"].isin(of_small_groups(fit.study, fit.design))
    table = table[~hidden].reset_index(drop=True)
    notes = [LEFT_OUT] if hidden.any() else []
    if table["median"].isna().any():
        notes.append("A row with no estimate is withheld. The fit's cautions say why.")
    table.insert(1, "parameter", table["name"].map(_parameter_labels(fit, labels)))
    if any(p.kind == "effect" and not p.fixed for p in fit.design.parameters):
        notes.append("Relative susceptibility, infectivity and exposure are hazard ratios.")
        notes.append(_reference_group(fit))
    if "size_exponent" in fit.design.position:
        notes.append("The per-contact transmission probability is for a household of two.")
    styles = {"R-hat": wording.fixed(3), "effective draws": wording.whole}
    cells = [wording.compact(row, wording.number) for row in table.to_dict("records")]
    shown = pd.DataFrame(
        {
            "parameter": table["parameter"],
            "median (95% CrI)": cells,
            "R-hat": table["r_hat"],
            "effective draws": table["ess"],
        }
    )
    return present(table, name, caption, styles, shown=shown, notes=notes)


@takes()
def estimates_chart(fit: Fit, *, labels: Labels = None) -> Chart:
    """The risks in the reference group, and each other parameter, with 95% CrIs.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    labels : dict, optional
        Your names for columns and levels.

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
    table = estimates_table(fit, labels=labels).assign(
        kind=lambda t: t["name"].map({p.name: p.kind for p in fit.design.parameters})
    )
    table = table.dropna(subset="median")
    if table.empty:
        raise NotApplicable(_NO_ESTIMATE)
    table.loc[table["name"].str.startswith("daily_"), "kind"] = "daily"
    interval = "The generation time" if fit.design.outcome.unseen else "The serial interval"
    kinds: list[tuple[list[str], str, str, dict]] = [
        (
            ["hazard"],
            "Probabilities of infection",
            "Probability",
            {"percent": True},
        ),
        (["daily"], "Infection from the community", "Probability a day", {"percent": True}),
        (["effect"], "Effects of covariates", "Hazard ratio", {"log": True, "reference": 1}),
        (["intensity"], "Contact between members", "Relative contact", {}),
        (["days"], interval, "Days", {}),
        (["inverse"], "Superspreading (a small k is more)", "Dispersion", {"log": True}),
        (["exponent", "spread"], "Other parameters", "Value", {}),
    ]
    drawn = []
    for which, title, axis, options in kinds:
        rows = pick(table, kind=which)
        if len(rows):
            axis += ", with 95% CrI"
            drawn.append(charts.intervals(rows, "parameter", title, axis, **options))
    return theme.one_above_another(drawn)


def _draws(fit: Fit) -> pd.DataFrame:
    hidden = of_small_groups(fit.study, fit.design)
    draws = fit.draws().drop(columns=hidden).dropna(axis=1)
    if draws.empty:
        raise NotApplicable(_NO_ESTIMATE)
    return draws.rename(columns=fit.labels)


@takes()
def densities_chart(fit: Fit) -> Chart:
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
def traces_chart(fit: Fit) -> Chart:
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
    step = math.ceil(length / 150)
    draws = _draws(fit).assign(**places)[draw % step == 0]
    rows = fit.study.label(draws.melt(list(places), var_name="parameter"))
    layout: dict = {"colour": "hhlib chain", "panel": "parameter", "columns": 2, "free": "y"}
    return charts.lines(
        rows, "hhlib draw", "value", "The chains", "Draw", "", height=70, thin=True, **layout
    )


def _has_measurements(fit: Fit) -> bool:
    numbers = fit.design.columns(fit.study.people).select_dtypes("number")
    numbers = numbers.drop(columns=["follow_up", "size", "hhlib age band"], errors="ignore")
    return bool((numbers.nunique() > 2).any())


def _reference_group(fit: Fit) -> str:
    """Who has every term of the model at zero."""
    whose = {
        "susceptibility": "The reference group",
        "exposure": "For exposure in the community, the reference group",
        "infectivity": "The reference infector",
    }
    found = fit.design.reference() if isinstance(fit.design, CovariateDesign) else {}
    # The words for a measurement can give its least and greatest values, or a rare one.
    has_span = any(re.search(r" (from|or) ", part) for parts in found.values() for part in parts)
    may_quote = fit.study.suppression or has_span or of_small_groups(fit.study, fit.design)
    if found and fit.study.least_group and may_quote and _has_measurements(fit):
        return "The reference group has every term of the model at zero."
    if set(found.get("exposure", [])) <= set(found.get("susceptibility", [])):
        found.pop("exposure", None)
    return " ".join(f"{whose[role]}: {'; '.join(parts)}." for role, parts in found.items())


def _adjusted_for(fit: Fit, effect: Parameter, labels: Labels) -> str:
    design = fit.design
    words = {}
    for column in design.columns(fit.study.people):
        if column in ("size", "size_class"):
            words[column] = "household size"
        elif column in _WORDS or column in design.strata_columns or design.parameters_of(column):
            usual = None if own_label(labels, column) else _WORDS.get(column)
            words[column] = usual or column_words(column, labels)
    own = {words[column] for column in words if effect.name in design.parameters_of(column)}
    if effect.name.startswith("susceptibility[age "):
        own |= {"age", words.get("adult", "age")}
    others = [word for word in dict.fromkeys(words.values()) if word not in own]
    return f"adjusted for {wording.listed(others)}" if others else "not adjusted for any covariate"


def _effect_sentence(fit: Fit, effect: Parameter, compared: str, labels: Labels) -> str:
    outcome = _OUTCOMES.get(effect.name.partition("[")[0], "")
    if not outcome:
        compared = f"{effect.heading} ({compared})" if compared else effect.heading
    what = f"{wording.capital(compared)}:"
    of_what = f" for {outcome}" if outcome else ""
    if caution := fit.withheld(effect.name):
        return not_given(f"{what} the hazard ratio{of_what}", caution)
    ratio = wording.estimate(fit.summary().loc[effect.name], wording.ratio)
    text = f"{what} hazard ratio {ratio}{of_what}, {_adjusted_for(fit, effect, labels)}."
    for column, adjusted in moved_by_other_columns(fit).get(effect.name, {}).items():
        text += f" Adjusted for {column!r} too, it is about {wording.ratio(adjusted)}."
    return text


@takes()
def effects_finding(fit: Fit, *, labels: Labels = None) -> Finding:
    """The hazard ratios, each with its comparator, its interval and what it is adjusted for.

    Where another column of the file, known before infection, would move one out of its interval,
    that figure is given too. Effects that only adjust the others are given if they are clear: their
    95% CrI leaves out 1, and the prior does not decide them. Effects are associations, unless
    the covariate was randomised.

    Parameters
    ----------
    fit : Fit
        A fit of a model with covariates.
    labels : dict, optional
        Your names for columns and levels, as in ``{"arm=hands": "Hand hygiene"}``.

    Returns
    -------
    str
        A sentence for each hazard ratio, the number of others, and the cautions on them.

    Examples
    --------
    >>> hhlib.findings.effects(fit)
    """
    ratios = [p for p in fit.design.parameters if p.kind == "effect" and not p.fixed]
    if not ratios:
        raise NotApplicable("the model has no covariates.")
    hidden = of_small_groups(fit.study, fit.design)
    ratios = [p for p in ratios if p.name not in hidden]
    if not ratios:
        raise NotApplicable("each covariate has a group that is too small to describe.")
    summary = fit.summary()
    doubtful = {*fit.in_doubt, *sensitivity.prior_bound_effects(fit)}
    away_from_one = (summary["upper"] < 1) | (summary["lower"] > 1)
    clear = [p for p in ratios if away_from_one[p.name] and p.name not in doubtful]
    main = [p for p in ratios if p.name not in fit.design.adjusting]
    main = [p for p in main if fit.withheld(p.name) or p.name not in doubtful]
    if len(main) > _MOST_SPELT_OUT:
        main = []
    said = main + [p for p in clear if p not in main][: _MOST_SPELT_OUT - len(main)]
    parts = [] if clear else ["No covariate has a clear effect."]
    details = _details(fit, labels)
    parts += [_effect_sentence(fit, effect, details[effect.name], labels) for effect in said]
    more = sum(p not in said for p in clear)
    unclear = len(ratios) - len(said) - more
    for count, verdict in [(more, "clear too"), (unclear, "unclear")]:
        if count and said:
            parts.append(f"{count} other effect{'s are' if count > 1 else ' is'} {verdict}.")
    note = "Effects are associations, and are causal only assuming no unmeasured confounding"
    if fit.study.randomised:
        assigned = column_words(fit.study.randomised, labels)
        note += f", apart from that of {assigned}, which was randomised"
    elif randomised(fit.study):
        note += ", apart from that of the randomised vaccine"
    notes = [_reference_group(fit), f"{note}."]
    if fit.study.unsaved:
        notes.append(
            "Columns that were not saved with this fit could not be tried as confounders: "
            f"{wording.listed(fit.study.unsaved)}."
        )
    if unclear:
        notes.append("An unclear effect may still be large: the estimates give its interval.")
    effects = [p.name for p in fit.design.parameters if p.kind == "effect"]
    return Finding(" ".join(parts), on_figures(fit, *effects), notes, fit.study.simulated)


@takes()
def superspreading_finding(fit: Fit) -> Finding:
    """The share of cases who cause 80% of transmission at home, with its interval.

    It is the least share of cases who hold 80% of all infectiousness. Where cases are all alike, it
    is 80%. Households are small, so the most infectious run out of housemates, and the infections
    that do happen are spread more evenly than this.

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
    doubts = on_figures(fit, "dispersion")
    if caution := fit.withheld("dispersion"):
        text = not_given("The dispersion k", caution)
        return Finding(text, doubts, simulated=fit.study.simulated)
    dispersion = 1 / fit.design.variance(fit.thinned())
    k = pd.Series(intervals(dispersion), index=INTERVAL)
    share = pd.Series(intervals(share_causing(dispersion)), index=INTERVAL)
    note = "That counts infectiousness, and not the infections that a small household has room for."
    simulated = fit.study.simulated
    if dispersion.min() == dispersion.max():
        text = (
            f"With k held at {k['median']:g}, {percent(share['median'])} of cases cause 80% of "
            "household transmission."
        )
        return Finding(text, doubts, [note], simulated)
    text = (
        f"The most infectious {estimate(share)} of cases cause 80% of household transmission. "
        f"Were cases alike, it would be 80%. The dispersion k is {estimate(k, '{:.2g}'.format)}."
    )
    if k["upper"] > _ALIKE:
        text = (
            "These data cannot tell whether cases differ in infectiousness. At least "
            f"{percent(share['lower'])} of cases are needed for 80% of household transmission, "
            f"and the dispersion k is above {k['lower']:.2g}."
        )
    return Finding(text, doubts, [note], simulated)


@takes("model")
def cautions_finding(fit: Fit | pd.DataFrame, strategy: Strategy | None = None) -> Finding:
    """Every reason to doubt a fit; from a `refit_check`, also what other priors or designs change.

    Parameters
    ----------
    fit : Fit or pandas.DataFrame
        A fit, or the table of ``hhlib.refit_check``.
    strategy : Strategy, optional
        With a fit, a vaccination strategy, whose cautions are added. For a check, give the strategy
        to ``refit_check``.

    Returns
    -------
    str
        The cautions, which are also a list in its attribute ``cautions``. With none, it says what
        was checked. Given a fit, it says if ``refit_check`` has more to try.

    Examples
    --------
    >>> hhlib.findings.cautions(fit, children)
    >>> hhlib.findings.cautions(hhlib.refit_check(fit, children))
    """
    checked = "The chains agree"
    untried = []
    if isinstance(fit, Fit):
        found = list(fit.cautions)
        if strategy:
            found += unmodelled_vaccination(fit.study, fit.design)
        if sensitivity.needs_refit_check(fit, strategy):
            call = "hhlib.refit_check(fit, strategy)" if strategy else "hhlib.refit_check(fit)"
            untried = [f"To try other priors or designs too, use hhlib.findings.cautions({call})."]
    else:
        if strategy:
            raise InputError("Give the strategy to hhlib.refit_check, which makes the refits.")
        found = [Caution.of(each) for each in About.of(fit, "hhlib.refit_check").cautions]
        if sensitivity.WEAK in set(fit["model"]):
            checked += ", and weakly informative priors give the same headline results"
    return Finding("", found, untried if any(found) else [f"{checked}.", *untried])
