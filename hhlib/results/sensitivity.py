"""Results under other assumptions: other models, rivals, profiles, and variants of a survey."""

import pandas as pd

from hhlib.analysis.sensitivity import MAIN, RULED_OUT
from hhlib.inference.diagnostics import REFIT_R_HAT
from hhlib.inference.fit_cautions import CLEAR
from hhlib.results import charts, takes
from hhlib.results.charts import theme
from hhlib.results.charts.theme import Chart
from hhlib.results.comparison import unconverged
from hhlib.support import wording
from hhlib.support.errors import InputError
from hhlib.support.frames import About, pick, require
from hhlib.support.showing import Finding, is_simulated, present_estimates
from hhlib.support.wording import dispersion_words, estimate, percent, ratio, tenths
from hhlib.vaccination.headlines import DIRECT, PROTECTION, SECONDARY, SHARE, TRANSMISSION

#: The columns needed of `sensitivity`, `rivals`, the two profiles and `fit_variants`.
_HEADLINES = ("result", "median", "lower", "upper")
_RIVALS = (*_HEADLINES, "model", "gain")
_BY_SIGMA = (*_HEADLINES, "sigma", "behind")
_BY_DISPERSION = (*_HEADLINES, "dispersion", "behind")
_VARIANTS = ("name", "analysis", "parameter", "median")


def _percent_or_rise(value: float) -> str:
    """Only a fall in risk can be negative, and it is then a rise."""
    return f"a rise of {percent(-value)}" if value < -5e-5 else percent(abs(value))


def _median_range(rows: pd.DataFrame) -> str:
    low = _percent_or_rise(rows["median"].min())
    high = _percent_or_rise(rows["median"].max())
    return f"stays at {low}" if low == high else f"runs from {low} to {high}"


def _headline_ranges(results: pd.DataFrame) -> str:
    """How far each headline's medians run, and how far its intervals reach."""
    parts = []
    at_home = SHARE if SHARE in set(results["result"]) else TRANSMISSION
    for name in (SECONDARY, at_home, PROTECTION):
        if len(rows := pick(results, result=name)):
            lowest = _percent_or_rise(rows["lower"].min())
            highest = _percent_or_rise(rows["upper"].max())
            reach = f"{lowest} to {highest}"
            parts.append(f"the {name.lower()} {_median_range(rows)} (their 95% CrIs span {reach})")
    if not parts:
        raise InputError("This table has no headline result left. Filter it less.")
    return wording.listed(parts)


def _cautions(results: pd.DataFrame, made_by: str) -> list[str]:
    # The main model is the fit itself, whose own cautions cover its chains.
    refits = results[results["model"] != MAIN]
    apart = unconverged(refits["model"][refits["r_hat"] > REFIT_R_HAT].drop_duplicates())
    return [*About.of(results, made_by).cautions, *apart]


@takes(*_HEADLINES)
def sensitivity_table(results: pd.DataFrame) -> pd.DataFrame:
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
        return _present_profile(results, "sigma", "σ", "shared_exposure")
    if "dispersion" in results.columns:
        return _present_profile(results, "dispersion", "k", "superspreading")
    require(results, ["model"], "hhlib.tables.sensitivity takes the results table")
    labels = results["strategy"].dropna().unique() if "strategy" in results.columns else []
    notes = [f"The strategy is: {label}." for label in labels if label]
    return present_estimates(
        results, "sensitivity", "The main results", ["model"], "result", notes=notes
    )


def _present_profile(results: pd.DataFrame, column: str, symbol: str, name: str) -> pd.DataFrame:
    require(results, ["behind"], "hhlib.tables.sensitivity takes the results table")
    words = {
        symbol: results[column].map("{:g}".format).replace("inf", "∞ (cases are alike)"),
        "deviance behind the best": results["behind"].map(tenths),
    }
    caption = f"The main results at each {symbol}"
    return present_estimates(
        results, name, caption, list(words), "result", only=results.assign(**words)
    )


@takes(*_HEADLINES, "model")
def sensitivity_chart(results: pd.DataFrame) -> Chart:
    """From `sensitivity`: the headline results under each model.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.sensitivity``.

    Returns
    -------
    altair.Chart
        A panel for each headline, with each model's median and 95% CrI.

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


@takes(*_HEADLINES, "model", "r_hat")
def sensitivity_finding(results: pd.DataFrame) -> Finding:
    """From `sensitivity`: the range of each headline result.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.sensitivity``.

    Returns
    -------
    str
        The ranges across the models, with the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.sensitivity(hhlib.sensitivity(fit, children))
    """
    doubts = _cautions(results, "hhlib.sensitivity")
    text = f"Across {results['model'].nunique()} models, {_headline_ranges(results)}."
    left_out = About.of(results, "hhlib.sensitivity").notes
    return Finding(text, doubts, left_out, is_simulated(results))


@takes(*_RIVALS, "argument")
def rivals_table(results: pd.DataFrame) -> pd.DataFrame:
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


@takes(*_RIVALS)
def rivals_chart(results: pd.DataFrame) -> Chart:
    """From `rivals`: the headline results under each explanation, the best fitting first.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.rivals``.

    Returns
    -------
    altair.Chart
        A panel for each headline, with 95% CrIs. Each rival's label gives its fall in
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


@takes(*_RIVALS, "r_hat", "p_value")
def rivals_finding(results: pd.DataFrame) -> Finding:
    """From `rivals`: which other explanation fits best, and how far the headlines move.

    A rival fits clearly better if its p-value, times the number of rivals, is under 0.02. One that
    fits no better may still be true.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.rivals``.

    Returns
    -------
    str
        The sentence, with the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.rivals(hhlib.rivals(fit, children))
    """
    doubts = _cautions(results, "hhlib.rivals")
    others = results[results["model"] != MAIN].drop_duplicates("model")
    left_out = About.of(results, "hhlib.rivals").notes
    if others.empty:
        text = "The model leaves out none of the usual rival explanations."
        if left_out:
            text = "No rival explanation could be tried."
        return Finding(text, doubts, left_out, is_simulated(results))
    best = others.sort_values(["p_value", "model"]).iloc[0]
    gain = f"“{best['model']}”, which lowers the deviance by {tenths(best['gain'])}"
    which = f"The best of {len(others)} rival explanations" if len(others) > 1 else "The one rival"
    verdict = "clearly" if best["p_value"] * len(others) < CLEAR else "not clearly"
    text = f"{which} is {gain}. That is {verdict} a better fit than the main model's."
    text += f" Across these models, {_headline_ranges(results)}."
    note = "A rival that fits no better may still be true: the data may be unable to tell."
    return Finding(text, doubts, [note, *left_out], is_simulated(results))


@takes(*_BY_SIGMA)
def shared_exposure_chart(profile: pd.DataFrame) -> Chart:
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
    title = "If some households meet more infection in the community than others"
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


@takes(*_BY_SIGMA)
def shared_exposure_finding(profile: pd.DataFrame) -> Finding:
    """From `shared_exposure_profile`: how much of the clustering may come from outside the home.

    Parameters
    ----------
    profile : pandas.DataFrame
        The table of ``hhlib.shared_exposure_profile``.

    Returns
    -------
    str
        The values of σ within 3.84 of the best deviance, and the headlines at those. It cautions if
        they bring the share acquired at home well down.

    Examples
    --------
    >>> profile = hhlib.shared_exposure_profile(fit, children, sigmas=[0, 0.5, 1])
    >>> hhlib.findings.shared_exposure(profile)
    """
    about = About.of(profile, "hhlib.shared_exposure_profile")
    possible = profile[profile["behind"] < RULED_OUT]
    if SHARE not in set(possible["result"]):
        raise InputError("This table lacks the share at home under the best σ. Filter it less.")
    shares = pick(possible, result=SHARE)
    low, high = possible["sigma"].agg(["min", "max"])
    values = f"σ = {low:g}" if low == high else f"σ from {low:g} to {high:g}"
    text = f"Of the amounts of shared exposure that were tried, the data allow {values}"
    if high == profile["sigma"].max():
        text += ", the largest"
    text += f". There, the share acquired at home {_median_range(shares)}"
    if len(falls := pick(possible, result=PROTECTION)):
        text += f", and the {PROTECTION.lower()} {_median_range(falls)}"
    least = shares.sort_values(["median", "sigma"]).iloc[0]
    first = pick(profile, result=SHARE).sort_values("sigma").iloc[0]
    start = (
        "Some households may meet more infection in the community than others. That fits these "
        f"data too, and brings the share acquired at home down to {estimate(least)}."
    )
    doubts = list(about.cautions)
    # Where everyone lives alone, there is no share at home to bring down.
    if least["lower"] < 0.01 and first["upper"] > 0:
        doubts += [
            f"{start} So the data cannot tell household transmission from none, or almost none."
        ]
    elif least["median"] < first["lower"]:
        doubts += [start]
    return Finding(f"{text}.", doubts, simulated=is_simulated(profile))


@takes(*_BY_DISPERSION)
def superspreading_chart(profile: pd.DataFrame) -> Chart:
    """From `superspreading_profile`: the headline results at each dispersion k.

    Parameters
    ----------
    profile : pandas.DataFrame
        The table of ``hhlib.superspreading_profile``.

    Returns
    -------
    altair.Chart
        A panel for each headline, with 95% CrIs. A value of k that the data rule out is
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


@takes(*_BY_DISPERSION)
def superspreading_profile_finding(profile: pd.DataFrame) -> Finding:
    """From `superspreading_profile`: which values of k the data allow, and whether they matter.

    Parameters
    ----------
    profile : pandas.DataFrame
        The table of ``hhlib.superspreading_profile``.

    Returns
    -------
    str
        The values of k within 3.84 of the best deviance, and the headlines at those, with the fit's
        cautions.

    Examples
    --------
    >>> profile = hhlib.superspreading_profile(fit, children, dispersions=[0.5])
    >>> hhlib.findings.superspreading_profile(profile)
    """
    about = About.of(profile, "hhlib.superspreading_profile")
    possible = profile[profile["behind"] < RULED_OUT]
    if possible.empty:
        raise InputError("This table lacks the results under the best k. Filter it less.")
    allowed = sorted(set(possible["dispersion"]), reverse=True)
    if len(allowed) == profile["dispersion"].nunique():
        text = (
            "The data cannot tell how much cases differ in infectiousness: they allow every value "
            f"that was tried, down to {dispersion_words(allowed[-1])}."
        )
    else:
        values = wording.listed([dispersion_words(k) for k in allowed])
        text = f"Of the amounts of superspreading that were tried, the data allow {values}."
    text += f" There, {_headline_ranges(possible)}."
    return Finding(text, list(about.cautions), simulated=is_simulated(profile))


@takes(*_VARIANTS, "lower", "upper")
def variants_table(results: pd.DataFrame, *, name: str = "variants") -> pd.DataFrame:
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


@takes(*_VARIANTS, "lower", "upper")
def variants_chart(results: pd.DataFrame) -> Chart:
    """From `fit_variants`: the risks from outside and the contacts, under each analysis.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.fit_variants``.

    Returns
    -------
    altair.Chart
        Medians and 95% CrIs, with a colour for each variant.

    Examples
    --------
    >>> doubts = hhlib.family_variants(survey, contact_model, child_susceptibility=[1.5])
    >>> refits = hhlib.fit_variants(doubts, draws=200, chains=2)
    >>> hhlib.plot.variants(refits)
    """
    table = results.assign(
        label=results["parameter"].str.partition(": ")[2].replace("", "everyone")
    )
    halves = [
        ("contact", "Contact intensity, times the change in β", "Relative contact"),
        ("community", "Community probability of infection", "Risk over the season"),
    ]
    parts = []
    for start, title, axis in halves:
        rows = table[table["name"].str.startswith(start)]
        if len(rows):
            is_risk = start == "community"
            parts.append(
                charts.intervals(rows, "label", title, axis, colour="analysis", percent=is_risk)
            )
    return theme.one_above_another(parts)


@takes(*_VARIANTS, "r_hat")
def variants_finding(results: pd.DataFrame, under: str = "these variants") -> Finding:
    """From `fit_variants`: the estimate that moves most.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.fit_variants``.
    under : str
        What the sentence calls the variants, after "With".

    Returns
    -------
    str
        The estimate whose greatest and least medians have the largest ratio, and the range of γ.

    Examples
    --------
    >>> doubts = hhlib.family_variants(survey, contact_model, child_susceptibility=[1.5])
    >>> refits = hhlib.fit_variants(doubts, draws=200, chains=2)
    >>> hhlib.findings.variants(refits, under="children more susceptible")
    """
    medians = results.pivot(index="name", columns="analysis", values="median")
    spread = medians.drop(index=["gamma", "beta"], errors="ignore").agg(["min", "max"], axis=1)
    name = (spread["max"] / spread["min"]).idxmax()
    low, high = (wording.number(value, 2) for value in spread.loc[name])
    text = (
        f"With {under}, the estimate that moves most is "
        f"“{pick(results, name=name)['parameter'].iloc[0]}”, from {low} to {high}."
    )
    if "gamma" in medians.index:
        text += (
            f" γ stays between {ratio(medians.loc['gamma'].min())} and "
            f"{ratio(medians.loc['gamma'].max())}."
        )
    apart = unconverged(results["analysis"][~(results["r_hat"] < REFIT_R_HAT)].drop_duplicates())
    return Finding(text, apart, simulated=is_simulated(results))
