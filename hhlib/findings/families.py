"""A contact model in words.

The results come from a fit of a `ContactModel`. Users reach this through `hhlib.findings`.
"""

import pandas as pd

from hhlib.analysis.checks import PATTERN_COLUMNS, SERIES, common_final_sizes, divergence
from hhlib.findings.checks import unconverged
from hhlib.inference.result import Fit
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.frames import one, pick
from hhlib.support.showing import Finding, is_simulated
from hhlib.support.wording import estimate, percent, ratio, tenths
from hhlib.tables.families import Families
from hhlib.vaccination.families import first_member, risks_by_family


@takes("wbic", "wbic_error", "r_hat", "divergences", "loo")
def selection(ranking: pd.DataFrame) -> Finding:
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


def added_at_home(table: pd.DataFrame) -> str:
    family = table["family"].iloc[0]
    rows = pick(table, family=family).pivot(index="type", columns="source", values="median")
    shares = (rows["home"] / rows["total"]).sort_values()
    low, high = (f"{percent(shares.iloc[i])} for the {shares.index[i]}" for i in (0, -1))
    return (
        f"In the family “{family}”, the part of each member's risk that comes from living "
        f"together runs from {low} to {high}."
    )


@takes()
def family_risks(fit: Fit, families: Families, *, introduced: bool = False) -> Finding:
    """In the first family: what living together adds, or what an introduction does.

    Parameters
    ----------
    fit : Fit
        A fit of a ``ContactModel``.
    families : dict
        Families by name, each with its number of members of each type, as from
        ``hhlib.usual_families``.
    introduced : bool
        Whether to say how the others' risks rise once the first member listed has been infected.

    Returns
    -------
    str
        The sentence, from posterior medians, with the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.family_risks(family_fit, families)
    """
    before = risks_by_family(fit, families, False)
    if not introduced:
        caution = (
            "This rests on the risks from outside, which a study enrolled through cases can "
            "barely estimate."
        )
        cautions = [*fit.cautions, caution] if fit.study.through_cases else fit.cautions
        return Finding(added_at_home(before), cautions, simulated=fit.study.simulated)
    after = risks_by_family(fit, families, True)
    family = after["family"].iloc[0]
    parts = []
    for row in pick(after, family=family, source="total").to_dict("records"):
        part = f"to {percent(row['median'])} for the {row['type']}"
        if not fit.study.through_cases:
            earlier = one(before, family=family, type=row["type"], source="total")
            part = f"from {percent(earlier['median'])} {part}"
        parts.append(part)
    text = (
        f"Once the {first_member(families[family])} brings the infection home, the risk rises "
        f"{wording.listed(parts)}."
    )
    return Finding(text, fit.cautions, simulated=fit.study.simulated)


@takes()
def scaling(fit: Fit) -> Finding:
    """How the risk from each housemate depends on the family's size.

    Parameters
    ----------
    fit : Fit
        A fit of a ``ContactModel``.

    Returns
    -------
    str
        The exponent γ with its 95% interval, and the fit's cautions. At 0 that risk does not depend
        on size, and at 1 it is shared out.

    Examples
    --------
    >>> hhlib.findings.scaling(family_fit)
    """
    if "gamma" not in fit.labels:
        gamma = fit.thinned(1)[0, fit.design.position["gamma"]]
        return Finding(f"The scaling exponent γ is fixed at {gamma:g}.")
    text = (
        f"The scaling exponent γ is {estimate(fit.summary().loc['gamma'], ratio)}. At 0 the risk "
        "from each housemate would not depend on the family's size; at 1 it would be shared out."
    )
    return Finding(text, fit.cautions, simulated=fit.study.simulated)


@takes("name", "analysis", "parameter", "median", "r_hat")
def variants(results: pd.DataFrame, under: str = "these variants") -> Finding:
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
    apart = unconverged(results["analysis"][~(results["r_hat"] < 1.05)].drop_duplicates())
    return Finding(text, apart, simulated=is_simulated(results))


@takes("observed", "expected", "lower", "upper")
def patterns(check: pd.DataFrame) -> Finding:
    """From `pattern_check`: how many patterns are as common as the model expects.

    Parameters
    ----------
    check : pandas.DataFrame
        The table of ``hhlib.pattern_check``.

    Returns
    -------
    str
        Of the patterns expected at least once, how many lie inside their 95% bands; and the
        Kullback–Leibler divergence of the data from the model.

    Examples
    --------
    >>> hhlib.findings.patterns(hhlib.pattern_check(family_fit))
    """
    common = check[check["expected"] >= min(1, check["expected"].max())]
    inside = common["observed"].between(common["lower"], common["upper"]).sum()
    text = (
        f"Of the {len(common)} commoner patterns, {inside} lie inside their 95% bands. The "
        "Kullback–Leibler divergence of the data from the model is "
        f"{wording.fixed(3)(divergence(check))}."
    )
    return Finding(text, simulated=is_simulated(check))


def clustering_sentence(sizes: pd.DataFrame) -> str:
    several = sizes[sizes["infected"] > 1]
    homes = sizes.drop_duplicates("family")["households"].sum()
    share = (several["share"] * several["households"]).groupby(several["series"]).sum() / homes
    seen, model, without = (percent(share.get(name, 0)) for name in SERIES.values())
    return (
        f"In the {sizes['family'].nunique()} commonest kinds of family, {seen} had two or more "
        "cases. "
        f"The model expects {model}, and would expect {without} with no transmission at home."
    )


@takes(*PATTERN_COLUMNS)
def clustering(check: pd.DataFrame) -> Finding:
    """From `pattern_check`: how often families have several cases.

    Parameters
    ----------
    check : pandas.DataFrame
        The table of ``hhlib.pattern_check``.

    Returns
    -------
    str
        In the commonest kinds of family, the share with two or more cases: as observed, in the
        model, and with no transmission at home.

    Examples
    --------
    >>> hhlib.findings.clustering(hhlib.pattern_check(family_fit))
    """
    return Finding(
        clustering_sentence(common_final_sizes(check, veiled=False)), simulated=is_simulated(check)
    )
