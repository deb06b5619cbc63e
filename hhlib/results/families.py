"""Families of typed members: each one's risk, its scaling with size, and patterns of infection."""

from collections.abc import Mapping, Sequence

import pandas as pd

from hhlib.analysis.checks import PATTERN_COLUMNS, SERIES, common_final_sizes, kl_divergence
from hhlib.inference.fit_cautions import on_figures
from hhlib.inference.result import Fit
from hhlib.results import charts, takes
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.cautions import MODELLED, Caution
from hhlib.support.frames import About, one, pick, stack
from hhlib.support.showing import Finding, is_simulated, present, present_estimates
from hhlib.support.wording import describe, estimate, fine_percent, percent, ratio
from hhlib.vaccination.families import first_member, growing_family, risks_by_family

Families = Mapping[str, Mapping[str, int]]


@takes()
def family_risks_table(fit: Fit, families: Families, *, introduced: bool = False) -> pd.DataFrame:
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
    table = risks_by_family(fit, families, introduced)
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
def family_risks_chart(fit: Fit, families: Families, *, introduced: bool = False) -> Chart:
    """Risk by source in each family; or overall, beside that once its first member is ill.

    Parameters
    ----------
    fit : Fit
        A fit of a ``ContactModel``.
    families : dict
        Families by name, each with its number of members of each type, as from
        ``hhlib.usual_families``.
    introduced : bool
        Whether to set the overall risk beside that once the first member listed has been infected.

    Returns
    -------
    altair.Chart
        A panel for each family, with each type's risk over the season and its 95% CrI.

    Examples
    --------
    >>> hhlib.plot.family_risks(family_fit, families)
    """
    rows = risks_by_family(fit, families, False)
    colour = "source"
    title = "Risk over the season"
    if introduced:
        both = {"Overall": rows, "After an introduction": risks_by_family(fit, families, True)}
        rows = pick(stack("when", both), source="total")
        colour = "when"
        title = "Risk overall, and after an introduction"
    return charts.intervals(
        rows, "type", title, "Risk", colour=colour, panel="family", percent=True
    )


def _added_at_home(table: pd.DataFrame) -> str:
    family = table["family"].iloc[0]
    rows = pick(table, family=family).pivot(index="type", columns="source", values="median")
    shares = (rows["home"] / rows["total"]).sort_values()
    low = f"{percent(shares.iloc[0])} for the {shares.index[0]}"
    high = f"{percent(shares.iloc[-1])} for the {shares.index[-1]}"
    return (
        f"In the family “{family}”, the part of each member's risk that comes from living "
        f"together runs from {low} to {high}."
    )


@takes()
def family_risks_finding(fit: Fit, families: Families, *, introduced: bool = False) -> Finding:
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
            "This rests on the community probabilities of infection, which a study enrolled "
            "through cases can barely estimate."
        )
        cautions = on_figures(fit, *MODELLED) + (
            [Caution.of(caution)] if fit.study.through_cases else []
        )
        return Finding(_added_at_home(before), cautions, simulated=fit.study.simulated)
    after = risks_by_family(fit, families, True)
    family = after["family"].iloc[0]
    parts = []
    for row in pick(after, family=family, source="total").to_dict("records"):
        part = f"to {estimate(row)} for the {row['type']}"
        if not fit.study.through_cases:
            earlier = one(before, family=family, type=row["type"], source="total")
            part = f"from {estimate(earlier)} {part}"
        parts.append(part)
    text = (
        f"Once the {first_member(families[family])} brings the infection home, the risk rises "
        f"{wording.listed(parts)}."
    )
    return Finding(text, on_figures(fit, *MODELLED), simulated=fit.study.simulated)


@takes()
def contact_risks_table(fit: Fit, families: Families) -> pd.DataFrame:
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
        give that risk, with its 95% CrI.

    Examples
    --------
    >>> hhlib.tables.contact_risks(family_fit, families)
    """
    table = growing_family(fit, next(iter(families.values())))
    return present(table, "contact_risks", "Per-contact transmission probability", folded=True)


@takes()
def contact_risks_chart(fit: Fit, families: Families) -> Chart:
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
    altair.Chart
        The risk against the family's size, with a line for each type at risk and a panel for each
        type that is added.

    Examples
    --------
    >>> hhlib.plot.contact_risks(family_fit, families)
    """
    rows = growing_family(fit, next(iter(families.values())))
    titles = ("Per-contact transmission probability", "Members of the family", "Risk")
    return charts.lines(
        rows, "size", "median", *titles, colour="onto", panel="added", percent=True, points=True
    )


@takes()
def scaling_finding(fit: Fit) -> Finding:
    """How the per-contact transmission probability depends on the family's size.

    Parameters
    ----------
    fit : Fit
        A fit of a ``ContactModel``.

    Returns
    -------
    str
        The exponent γ with its 95% CrI, and the fit's cautions. At 0 that risk does not depend
        on size, and at 1 it is shared out.

    Examples
    --------
    >>> hhlib.findings.scaling(family_fit)
    """
    if "gamma" not in fit.labels:
        gamma = fit.thinned(1)[0, fit.design.position["gamma"]]
        return Finding(f"The scaling exponent γ is fixed at {gamma:g}.")
    text = (
        f"The scaling exponent γ is {estimate(fit.summary().loc['gamma'], ratio)}. At 0 the "
        "per-contact transmission probability would not depend on the family's size; at 1 it "
        "would be shared out."
    )
    return Finding(text, on_figures(fit, "gamma"), simulated=fit.study.simulated)


def _common_families(check: pd.DataFrame) -> pd.DataFrame:
    """The rows for make-ups that enough households have to be described."""
    return check[check["households"] >= About.of(check, "hhlib.pattern_check").least_count]


def _without_small_counts(check: pd.DataFrame, column: str) -> pd.Series:
    """A column of counts, without those that the study suppresses."""
    least = About.of(check, "hhlib.pattern_check").least_count
    return check[column].astype("Int64").mask(check[column].between(1, least - 1))


@takes(*PATTERN_COLUMNS)
def patterns_table(check: pd.DataFrame) -> pd.DataFrame:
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
    check = _common_families(check)
    table = check.assign(**{c: _without_small_counts(check, c) for c in ("households", "observed")})
    shown = table.loc[
        check["observed"].nlargest(10).index, ["family", "cases", "observed", "expected"]
    ]
    return present(
        table, "patterns", "The ten commonest patterns", {"expected": wording.whole}, shown=shown
    )


@takes(*PATTERN_COLUMNS)
def patterns_chart(check: pd.DataFrame) -> Chart:
    """From `pattern_check`: observed counts against the expected curve and its band.

    Parameters
    ----------
    check : pandas.DataFrame
        The table of ``hhlib.pattern_check``.

    Returns
    -------
    altair.Chart
        The households with each pattern of infection. A good fit has about 95% of them inside the
        band.

    Examples
    --------
    >>> patterns = hhlib.pattern_check(family_fit)
    >>> hhlib.plot.patterns(patterns)
    """
    check = _common_families(check)
    rows = check.assign(observed=_without_small_counts(check, "observed").astype(float))
    return charts.pattern_frequencies(rows, "Observed and expected households with each pattern")


@takes("observed", "expected", "lower", "upper")
def patterns_finding(check: pd.DataFrame) -> Finding:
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
        f"Of the {len(common)} commoner patterns, {inside} lie inside their 95% predictive "
        "intervals. The Kullback–Leibler divergence of the data from the model is "
        f"{wording.fixed(3)(kl_divergence(check))}."
    )
    return Finding(text, simulated=is_simulated(check))


@takes(*PATTERN_COLUMNS)
def family_sizes_chart(check: pd.DataFrame) -> Chart:
    """From `pattern_check`: the number infected in the commonest kinds of family.

    Parameters
    ----------
    check : pandas.DataFrame
        The table of ``hhlib.pattern_check``.

    Returns
    -------
    altair.Chart
        A panel for each of up to eight make-ups. Bars give the share of families as observed, in
        the model, and with no transmission at home.

    Examples
    --------
    >>> patterns = hhlib.pattern_check(family_fit)
    >>> hhlib.plot.family_sizes(patterns)
    """
    layout: dict = {
        "colour": "series",
        "panel": "family",
        "columns": 2,
        "free": "x",
        "percent": True,
    }
    titles = ("Families by number infected", "Share of families")
    if _common_families(check).empty:
        return charts.withheld(titles[0])
    return charts.bars(
        common_final_sizes(check),
        "infected",
        "share",
        *titles,
        label_axis="Number infected",
        **layout,
    )


def _clustering_sentence(sizes: pd.DataFrame) -> str:
    several = sizes[sizes["infected"] > 1]
    homes = sizes.drop_duplicates("family")["households"].sum()
    share = (several["share"] * several["households"]).groupby(several["series"]).sum() / homes
    seen, model, without = (percent(share.get(name, 0)) for name in SERIES.values())
    return (
        f"In the {sizes['family'].nunique()} commonest kinds of family, {seen} had two or more "
        f"cases. The model expects {model}, and would expect {without} with no household "
        "transmission."
    )


@takes(*PATTERN_COLUMNS)
def clustering_finding(check: pd.DataFrame) -> Finding:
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
        _clustering_sentence(common_final_sizes(check, suppress=False)),
        simulated=is_simulated(check),
    )


def one_family_charts(
    risks: pd.DataFrame, sizes: pd.DataFrame, curves: pd.DataFrame, watched: str, period: str
) -> list[Chart]:
    """One family member by member: each one's risk, the final size, and one risk against size."""
    ceiling = (0, 0.6 if max(risks["upper"].max(), curves["risk"].max()) < 0.6 else 1)
    every_size = (
        pd.DataFrame({"infected": range(curves["size"].max() + 1)})
        .merge(sizes, how="left")
        .fillna(0)
    )
    growing = f"{wording.capital(wording.definite(watched))}'s risk in smaller and larger families"
    return [
        charts.intervals(
            risks,
            "who",
            "Each member's risk",
            f"Risk over {period}, with 95% CrI",
            percent=True,
            domain=ceiling,
        ),
        charts.bars(
            every_size,
            "infected",
            "mean",
            "How many are infected in all",
            "Chance",
            label_axis="Members infected",
            percent=True,
            domain=(0, 1),
        ),
        charts.lines(
            curves,
            "size",
            "risk",
            growing,
            "Members",
            "Risk",
            colour="scaling",
            percent=True,
            points=True,
            domain=ceiling,
        ),
    ]


def growing_family_chart(numbers: pd.DataFrame, members: Sequence[str]) -> Chart:
    """R* as one family grows. `members` are named in the order in which they join it."""
    steps = {size: f"{size}: + {name.lower()}" for size, name in enumerate(members, start=1)}
    steps[2] = f"2: {members[0].lower()} and {members[1].lower()}"
    rows = numbers.assign(
        step=numbers["size"].map(steps),
        feedback=[f"Feedback {value:g}" for value in numbers["feedback"]],
    )
    title = "R* if every family were like yours, as it grows"
    axis = "Household reproduction number R*, with 95% CrI"
    return charts.intervals(rows, "step", title, axis, colour="feedback", reference=1)
