"""Pictures of a contact model.

The results come from a fit of a `ContactModel`. Users reach this through `hhlib.plot`.
"""

from collections.abc import Sequence

import pandas as pd

from hhlib import tables
from hhlib.analysis.checks import PATTERN_COLUMNS, common_final_sizes
from hhlib.inference.result import Fit
from hhlib.plot.checks import behind_the_best
from hhlib.results import charts
from hhlib.results.charts import theme
from hhlib.results.charts.theme import Chart
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.frames import pick, stack
from hhlib.tables.families import Families, common_families, veiled
from hhlib.vaccination.families import growing_family, risks_by_family


@takes("wbic", "wbic_excess", "wbic_error")
def selection(ranking: pd.DataFrame) -> Chart:
    """From `wbic_table`: the eight best models.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.wbic_table``.

    Returns
    -------
    altair.Chart
        Each model's WBIC less that of the best, with two Monte Carlo standard errors either side.

    Examples
    --------
    >>> ranking = hhlib.wbic_table(survey, contact_model.rivals([11, "12c"]), draws=200)
    >>> hhlib.plot.selection(ranking)
    """
    return behind_the_best(ranking.nsmallest(8, "wbic"), "wbic", "WBIC", "wbic_error")


@takes("wbic", "medians", "model_settings")
def contacts(ranking: pd.DataFrame) -> Chart:
    """From `wbic_table`: who has contact with whom.

    Parameters
    ----------
    ranking : pandas.DataFrame
        The table of ``hhlib.wbic_table``.

    Returns
    -------
    altair.Chart
        A heat map of relative contact between types, for each model in ``tables.contacts``.

    Examples
    --------
    >>> ranking = hhlib.wbic_table(survey, contact_model.rivals([11, "12c"]), draws=200)
    >>> hhlib.plot.contacts(ranking)
    """
    return charts.heat_map(
        tables.contacts(ranking), "from", "onto", "contact", "Contact intensity", panel="model"
    )


@takes()
def family_risks(fit: Fit, families: Families, *, introduced: bool = False) -> Chart:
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
        A panel for each family, with each type's risk over the season and its 95% interval.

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


@takes()
def contact_risks(fit: Fit, families: Families) -> Chart:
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
    titles = ("Risk from one infected housemate", "Members of the family", "Risk")
    return charts.lines(
        rows, "size", "median", *titles, colour="onto", panel="added", percent=True, points=True
    )


@takes("name", "analysis", "parameter", "median", "lower", "upper")
def variants(results: pd.DataFrame) -> Chart:
    """From `fit_variants`: the risks from outside and the contacts, under each analysis.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.fit_variants``.

    Returns
    -------
    altair.Chart
        Medians and 95% intervals, with a colour for each variant.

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
        ("community", "Risk from outside", "Risk over the season"),
    ]
    return theme.one_above_another(
        [
            charts.intervals(
                rows, "label", title, axis, colour="analysis", percent=start == "community"
            )
            for start, title, axis in halves
            if len(rows := table[table["name"].str.startswith(start)])
        ]
    )


@takes(*PATTERN_COLUMNS)
def patterns(check: pd.DataFrame) -> Chart:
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
    check = common_families(check)
    rows = check.assign(observed=veiled(check, "observed").astype(float))
    return charts.pattern_frequencies(rows, "Observed and expected households with each pattern")


@takes(*PATTERN_COLUMNS)
def family_sizes(check: pd.DataFrame) -> Chart:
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
    if common_families(check).empty:
        return charts.withheld(titles[0])
    return charts.bars(
        common_final_sizes(check),
        "infected",
        "share",
        *titles,
        label_axis="Number infected",
        **layout,
    )


def family(risks: pd.DataFrame, sizes: pd.DataFrame, curves: pd.DataFrame, watched: str) -> Chart:
    """One family member by member: each one's risk, the final size, and one risk against size."""
    ceiling = (0, 0.6 if max(risks["upper"].max(), curves["risk"].max()) < 0.6 else 1)
    every_size = (
        pd.DataFrame({"infected": range(curves["size"].max() + 1)})
        .merge(sizes, how="left")
        .fillna(0)
    )
    growing = f"{wording.capital(wording.definite(watched))}'s risk in smaller and larger families"
    return theme.one_above_another(
        [
            charts.intervals(
                risks,
                "who",
                "Each member's risk",
                "Risk over the season, with 95% interval",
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
    )


def growing_reproduction_number(numbers: pd.DataFrame, members: Sequence[str]) -> Chart:
    """R* as one family grows. `members` are named in the order in which they join it."""
    steps = {size: f"{size}: + {name.lower()}" for size, name in enumerate(members, start=1)}
    steps[2] = f"2: {members[0].lower()} and {members[1].lower()}"
    rows = numbers.assign(
        step=numbers["size"].map(steps),
        feedback=[f"Feedback {value:g}" for value in numbers["feedback"]],
    )
    title = "R* if every family were like yours, as it grows"
    axis = "Household reproduction number R*, with 95% interval"
    return charts.intervals(rows, "step", title, axis, colour="feedback", reference=1)
