"""The checks on a fit, in words.

The results come from `hhlib.analysis`, and from the samplers. Users reach this through
`hhlib.findings`.
"""

import pandas as pd

from hhlib.analysis.checks import final_size_check, size_keys
from hhlib.analysis.sensitivity import MAIN, RULED_OUT
from hhlib.inference.fit_cautions import CLEAR
from hhlib.inference.result import Fit
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.cautions import Caution
from hhlib.support.errors import InputError
from hhlib.support.frames import DIVIDED_BY, About, pick
from hhlib.support.showing import Finding, is_simulated
from hhlib.support.wording import dispersion_words, estimate, percent, tenths
from hhlib.vaccination.headlines import PROTECTION, SECONDARY, SHARE, TRANSMISSION


@takes("gap", "digraph_ess")
def samplers(agreement: pd.DataFrame) -> Finding:
    """From `sampler_agreement`: whether the two samplers give the same posterior.

    Parameters
    ----------
    agreement : pandas.DataFrame
        The table of ``hhlib.sampler_agreement``.

    Returns
    -------
    str
        The largest gap between them, with a caution if it is over 4 standard errors. With under 50
        effective draws, it says that the digraph chains are too short to tell.

    Examples
    --------
    >>> digraph = hhlib.fit(study, model, method="digraph", draws=50, warmup=20, chains=2)
    >>> hhlib.findings.samplers(hhlib.sampler_agreement(fit, digraph))
    """
    gap = agreement["gap"].abs().max()
    text = f"The largest gap between the two samplers is {tenths(gap)} standard errors."
    if agreement["digraph_ess"].min() < 50:
        return Finding(notes=[f"{text} The digraph chains are too short for that to mean much."])
    if gap > 4:
        return Finding(cautions=[f"{text} They disagree, so one of them has not converged."])
    return Finding(
        f"The papers' digraph sampler gives the same estimates. {text}",
        simulated=is_simulated(agreement),
    )


@takes(
    "members",
    "infected",
    "observed",
    "expected",
    "lower",
    "upper",
    "inside",
    "free_parameters",
    DIVIDED_BY,
)
def final_sizes(result: Fit | pd.DataFrame) -> Finding:
    """From a fit or a `final_size_check`: whether the counts of households look as it expects.

    A model with the wrong design, or without shared exposure, can pass this check too.

    Parameters
    ----------
    result : Fit or pandas.DataFrame
        A fit, or the table of ``hhlib.final_size_check``.

    Returns
    -------
    str
        How many counts lie inside their 95% intervals, with a caution if too few do.

    Examples
    --------
    >>> hhlib.findings.final_sizes(fit)
    """
    table = final_size_check(result) if isinstance(result, Fit) else result
    if table.empty:
        return Finding("Too few households are of any one size to show this check.")
    doubts = list(About.of(table, "final_size_check").cautions)
    inside = table["inside"].sum()
    cells = len(table)
    text = f"{inside} of {cells} observed counts lie inside the model's 95% intervals."
    # Each size's counts have a known total, and each parameter can match one more.
    telling = table[table["expected"] >= 2]
    sizes = len(telling.drop_duplicates(size_keys(table)))
    spare = len(telling) - sizes - table["free_parameters"].max()
    # Whole counts make intervals cover somewhat more than 95%, so this bound is generous.
    if cells - inside > 0.05 * cells + 2 * (0.0475 * cells) ** 0.5:
        caution = (
            "The model does not match the numbers infected in households. Check the design, and "
            "try a size exponent or shared exposure."
        )
        return Finding(
            f"{text} That points to a poor fit.",
            [*doubts, Caution("poor fit", caution)],
            simulated=is_simulated(table),
        )
    verdict = (
        "That gives no sign of a poor fit."
        if spare > 1
        else "There are too few sizeable counts to test the fit."
    )
    note = "A model with the wrong design, or without shared exposure, can pass this check too."
    notes = [note] if spare > 1 else []
    return Finding(f"{text} {verdict}", doubts, notes, is_simulated(table))


@takes("studies", "covered", "unconverged", "label")
def recovery(results: pd.DataFrame) -> Finding:
    """From `recovery_study`: how often the intervals covered the truth.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.recovery_study``.

    Returns
    -------
    str
        The coverage, with a caution if one parameter's interval misses too often.

    Examples
    --------
    >>> recovered = hhlib.recovery_study(study, model, fit.summary()["median"], studies=4)
    >>> hhlib.findings.recovery(recovered)
    """
    studies = results["studies"].max()
    covered = results["covered"]
    unconverged = results["unconverged"].max()
    text = (
        f"In {studies} simulated studies like this one, the 95% intervals covered the truth "
        f"{percent(covered.mean() / studies)} of the time"
    )
    if covered.nunique() > 1:
        text += f": in {covered.min()} to {covered.max()} of them, depending on the parameter"
    worst = results.sort_values(["covered", "label"])["label"].iloc[0]
    poor = covered.min() < 0.9 * studies - 3 * (0.0475 * studies) ** 0.5
    caution = f"In studies like this one, the interval for “{worst}” misses the truth too often."
    note = f"At least {unconverged} of these short fits had an R-hat above 1.05."
    return Finding(f"{text}.", [caution] if poor else [], [note] if unconverged else [])


def best_model(table: pd.DataFrame) -> str:
    table = table.sort_values("loo")
    clear = table["loo_excess"] > (2 * table["loo_excess_error"]).clip(lower=4)
    best = table["loo"].idxmin()
    close = [f"“{name}”" for name in table.index[~clear] if name != best]
    text = f"“{best}” best predicts a household that was left out."
    text += f" About as good: {wording.listed(close)}." if close else ""
    return text + f" Clearly worse: {clear.sum()} of the {len(table)} models."


def household_evidence(table: pd.DataFrame) -> str:
    row = table.loc["No household transmission"]
    behind = f"{tenths(row['loo_excess'])} (standard error {tenths(row['loo_excess_error'])})"
    if row["loo_excess"] > max(4, 2 * row["loo_excess_error"]):
        return (
            "Cases cluster in households: with no transmission at home, the deviance is worse by "
            f"{behind}. "
            "Exposure that housemates share would cluster them too."
        )
    return f"These data do not clearly need transmission at home: leaving it out costs {behind}."


def unconverged(names: pd.Series | pd.Index) -> list[str]:
    if len(names) == 0:
        return []
    return [f"The chains disagree (R-hat above 1.05) for: {'; '.join(sorted(names))}."]


@takes("loo", "loo_excess", "loo_excess_error", "r_hat")
def comparison(ranking: pd.DataFrame) -> Finding:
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
    parts = [best_model(ranking)]
    parts += [household_evidence(ranking)] if "No household transmission" in ranking.index else []
    apart = unconverged(ranking.index[~(ranking["r_hat"] < 1.05)])
    return Finding(" ".join(parts), apart, simulated=is_simulated(ranking))


def _share(value: float) -> str:
    """Only a fall in risk can be negative, and it is then a rise."""
    return f"a rise of {percent(-value)}" if value < -5e-5 else percent(abs(value))


def _span(rows: pd.DataFrame) -> str:
    low = _share(rows["median"].min())
    high = _share(rows["median"].max())
    return f"stays at {low}" if low == high else f"runs from {low} to {high}"


def _ranges(results: pd.DataFrame) -> str:
    """How far each headline's medians run, and how far its intervals reach."""
    parts = []
    at_home = SHARE if SHARE in set(results["result"]) else TRANSMISSION
    for name in (SECONDARY, at_home, PROTECTION):
        if len(rows := pick(results, result=name)):
            reach = f"{_share(rows['lower'].min())} to {_share(rows['upper'].max())}"
            parts.append(f"the {name.lower()} {_span(rows)} (with their intervals, {reach})")
    if not parts:
        raise InputError("This table has no headline result left. Filter it less.")
    return wording.listed(parts)


def _doubts(results: pd.DataFrame, made_by: str) -> list[str]:
    apart = unconverged(results["model"][results["r_hat"] > 1.05].drop_duplicates())
    return [*About.of(results, made_by).cautions, *apart]


@takes("result", "model", "median", "lower", "upper", "r_hat")
def sensitivity(results: pd.DataFrame) -> Finding:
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
    doubts = _doubts(results, "hhlib.sensitivity")
    text = f"Across {results['model'].nunique()} models, {_ranges(results)}."
    return Finding(text, doubts, simulated=is_simulated(results))


@takes("result", "model", "median", "lower", "upper", "r_hat", "gain", "p_value")
def rivals(results: pd.DataFrame) -> Finding:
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
    doubts = _doubts(results, "hhlib.rivals")
    others = results[results["model"] != MAIN].drop_duplicates("model")
    if others.empty:
        text = "The model leaves out none of the usual rival explanations."
        return Finding(text, doubts, simulated=is_simulated(results))
    best = others.sort_values(["p_value", "model"]).iloc[0]
    gain = f"“{best['model']}”, which lowers the deviance by {tenths(best['gain'])}"
    which = f"The best of {len(others)} rival explanations" if len(others) > 1 else "The one rival"
    verdict = "clearly" if best["p_value"] * len(others) < CLEAR else "not clearly"
    text = f"{which} is {gain}. That is {verdict} a better fit than the main model's."
    text += f" Across these models, {_ranges(results)}."
    note = "A rival that fits no better may still be true: the data may be unable to tell."
    return Finding(text, doubts, [note], is_simulated(results))


@takes("result", "sigma", "behind", "median", "lower", "upper")
def shared_exposure(profile: pd.DataFrame) -> Finding:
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
    text += f". There, the share acquired at home {_span(shares)}"
    if len(falls := pick(possible, result=PROTECTION)):
        text += f", and the {PROTECTION.lower()} {_span(falls)}"
    least = shares.sort_values(["median", "sigma"]).iloc[0]
    first = pick(profile, result=SHARE).sort_values("sigma").iloc[0]
    start = (
        "Some households may meet more infection outside than others. That fits these data too, "
        f"and brings the share acquired at home down to {estimate(least)}."
    )
    doubts = list(about.cautions)
    # Where everyone lives alone, there is no share at home to bring down.
    if least["lower"] < 0.01 and first["upper"] > 0:
        doubts += [
            f"{start} So the data cannot tell transmission at home from none, or almost none."
        ]
    elif least["median"] < first["lower"]:
        doubts += [start]
    return Finding(f"{text}.", doubts, simulated=is_simulated(profile))


@takes("result", "dispersion", "behind", "median", "lower", "upper")
def superspreading_profile(profile: pd.DataFrame) -> Finding:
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
    text += f" There, {_ranges(possible)}."
    return Finding(text, list(about.cautions), simulated=is_simulated(profile))
