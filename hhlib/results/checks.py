"""Checks on a fit: final sizes, the second sampler, recovery of known values, and the simulator."""

import pandas as pd

from hhlib.analysis.checks import final_size_check, observed_final_sizes, size_keys
from hhlib.data.columns import group_name
from hhlib.data.study import Study
from hhlib.inference.result import Fit
from hhlib.models.household import Household
from hhlib.results import charts, takes
from hhlib.results.charts.theme import Chart
from hhlib.support import wording
from hhlib.support.cautions import Caution
from hhlib.support.frames import DIVIDED_BY, About
from hhlib.support.showing import Finding, is_simulated, present
from hhlib.support.wording import percent, tenths, whole

#: The columns needed of `final_size_check`, `sampler_agreement` and `recovery_study`.
_FINAL_SIZES = ("members", "infected", "observed", "expected", "lower", "upper", "inside")
_AGREEMENT = ("gap", "digraph_ess")
_RECOVERY = ("studies", "covered", "unconverged", "label")


def _tested_households(study: Study) -> int:
    return study.people["household"][study.people["infected"].notna()].nunique()


@takes(*_FINAL_SIZES)
def final_sizes_table(result: Study | Fit | pd.DataFrame, *, name: str = "") -> pd.DataFrame:
    """Households by number infected; for a fit or a `final_size_check`, also those expected.

    Parameters
    ----------
    result : Study, Fit or pandas.DataFrame
        A study, a fit, or the table of ``hhlib.final_size_check``.
    name : str
        The name of the table's CSV file, in a notebook that saves its tables.

    Returns
    -------
    pandas.DataFrame
        A row for each number of ``members`` of known status, and each number ``infected``. For a
        study, ``households`` counts them. Otherwise the columns are those of
        ``hhlib.final_size_check``.

    Examples
    --------
    >>> hhlib.tables.final_sizes(fit)
    """
    if isinstance(result, Study):
        table = observed_final_sizes(result)
        caption = "Households by number infected"
        shown = table.rename(columns={"members": "tested"})
        notes = [result.suppression]
        if not result.suppression and table["households"].sum() < _tested_households(result):
            notes = [f"A size with fewer than {result.least_group} people in all is left out."]
        return present(table, name or "final_sizes", caption, shown=shown, folded=True, notes=notes)
    table = final_size_check(result) if isinstance(result, Fit) else result
    published = [f"{column}_published" for column in ("expected", "lower", "upper", "inside")]
    shown = table.drop(columns=[*published, "free_parameters", DIVIDED_BY], errors="ignore")
    if "expected_published" in table.columns:
        shown["expected by the paper"] = table["expected_published"]
    shown = shown.rename(columns={"members": "tested", "lower": "2.5%", "upper": "97.5%"})
    styles = dict.fromkeys(["expected", "expected by the paper"], wording.tenths)
    caption = "Observed and expected households"
    return present(table, name or "final_size_check", caption, styles, shown=shown, folded=True)


def _common_sizes(table: pd.DataFrame, keys: list[str], count: str) -> pd.DataFrame:
    """Without sizes that fewer than five households have, and with a panel for each of the rest."""
    homes = table.groupby(keys, observed=True, dropna=False)[count].transform("sum")
    rows = table[homes >= min(5, homes.max())]
    if len(keys) > 1:
        levels = [f"{group_name(keys[0], value)}, " for value in rows[keys[0]]]
    else:
        levels = [""] * len(rows)
    return rows.assign(
        panel=[f"{level}{n} tested" for level, n in zip(levels, rows["members"], strict=True)]
    )


@takes(*_FINAL_SIZES, DIVIDED_BY)
def final_sizes_chart(result: Study | Fit | Household | pd.DataFrame) -> Chart:
    """Households by number infected: a study's own, and beside them those that a fit expects.

    Sizes that fewer than five households have are left out.

    Parameters
    ----------
    result : Study, Fit, Household or pandas.DataFrame
        A study, a fit, one household, or the table of ``hhlib.final_size_check``.

    Returns
    -------
    altair.Chart
        A panel for each number of members tested. Expected counts have 95% intervals. For one
        household, the chance of each number infected.

    Examples
    --------
    >>> hhlib.plot.final_sizes(fit)
    """
    title = "Households by number infected"
    across = "Number infected"
    if isinstance(result, Household):
        sizes = pd.Series(result.final_sizes(), name="chance").rename_axis("infected").reset_index()
        return charts.bars(
            sizes,
            "infected",
            "chance",
            "Final size in one household",
            "Chance",
            label_axis=across,
            percent=True,
        )
    if isinstance(result, Study):
        counts = observed_final_sizes(result)
        if counts["households"].isna().all():
            return charts.withheld(title)
        rows = _common_sizes(counts, ["members"], "households")
        layout: dict = {"label_axis": across, "panel": "panel", "columns": 4, "free": "xy"}
        return charts.bars(rows, "infected", "households", title, "Households", **layout)
    table = final_size_check(result) if isinstance(result, Fit) else result
    if table.empty:
        return charts.withheld(title)
    rows = _common_sizes(table, size_keys(table), "expected")
    series = None
    if "expected_published" in rows.columns:
        theirs = {column: rows[f"{column}_published"] for column in ("expected", "lower", "upper")}
        both = [
            rows.assign(model="Expected by us"),
            rows.assign(model="Expected by the paper", **theirs),
        ]
        rows = pd.concat(both)
        series = "model"
    columns = 5 if rows["members"].max() < 10 else 2
    return charts.observed_expected(
        rows,
        "infected",
        f"{title}: observed and expected",
        across,
        panel="panel",
        model=series,
        columns=columns,
    )


@takes(*_FINAL_SIZES, "free_parameters", DIVIDED_BY)
def final_sizes_finding(result: Fit | pd.DataFrame) -> Finding:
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
    text = f"{inside} of {cells} observed counts lie inside the model's 95% predictive intervals."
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


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_index("label").rename_axis("parameter").reset_index()


@takes(*_AGREEMENT, "exact_ess", "label")
def samplers_table(agreement: pd.DataFrame) -> pd.DataFrame:
    """From `sampler_agreement`: each median by both samplers.

    Parameters
    ----------
    agreement : pandas.DataFrame
        The table of ``hhlib.sampler_agreement``.

    Returns
    -------
    pandas.DataFrame
        The rows and columns of ``hhlib.sampler_agreement``, with each ``parameter`` in plain words.
        A ``gap`` beyond 4 standard errors means that the samplers disagree.

    Examples
    --------
    >>> digraph = hhlib.fit(study, model, method="digraph", draws=50, warmup=20, chains=2)
    >>> hhlib.tables.samplers(hhlib.sampler_agreement(fit, digraph))
    """
    table = _labelled(agreement)
    headings = {"exact_ess": "effective draws, exact", "digraph_ess": "effective draws, digraph"}
    styles = {"gap": tenths, **dict.fromkeys(headings.values(), whole)}
    caption = "Posterior medians by each sampler"
    return present(table, "samplers", caption, styles, shown=table.rename(columns=headings))


@takes(*_AGREEMENT)
def samplers_finding(agreement: pd.DataFrame) -> Finding:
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


@takes(*_RECOVERY)
def recovery_table(results: pd.DataFrame) -> pd.DataFrame:
    """From `recovery_study`: bias and coverage.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.recovery_study``.

    Returns
    -------
    pandas.DataFrame
        A row for each ``parameter``, in plain words: its ``truth``, the ``mean`` estimate, the
        ``bias`` with its ``bias_error``, and how many intervals ``covered`` the truth out of
        ``studies``.

    Examples
    --------
    >>> recovered = hhlib.recovery_study(study, model, fit.summary()["median"], studies=4)
    >>> hhlib.tables.recovery(recovered)
    """
    table = _labelled(results)
    headings = {"mean": "mean estimate", "bias_error": "standard error"}
    headings["covered"] = f"covered, of {table['studies'].iloc[0]}"
    shown = table.drop(columns=["studies", "unconverged"]).rename(columns=headings)
    styles = dict.fromkeys(["truth", "mean estimate", "bias", "standard error"], wording.fixed(3))
    return present(table, "recovery", "Recovery of known values", styles, shown=shown)


@takes(*_RECOVERY)
def recovery_finding(results: pd.DataFrame) -> Finding:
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
        f"In {studies} simulated studies like this one, the 95% CrIs covered the truth "
        f"{percent(covered.mean() / studies)} of the time"
    )
    if covered.nunique() > 1:
        text += f": in {covered.min()} to {covered.max()} of them, depending on the parameter"
    worst = results.sort_values(["covered", "label"])["label"].iloc[0]
    poor = covered.min() < 0.9 * studies - 3 * (0.0475 * studies) ** 0.5
    caution = f"In studies like this one, the interval for “{worst}” misses the truth too often."
    note = f"At least {unconverged} of these short fits had an R-hat above 1.05."
    return Finding(f"{text}.", [caution] if poor else [], [note] if unconverged else [])


@takes("exact", "simulated", "error")
def simulator_table(risks: pd.DataFrame) -> pd.DataFrame:
    """From `simulate_risks`: exact risks beside simulated ones.

    Parameters
    ----------
    risks : pandas.DataFrame
        The table of ``hhlib.simulate_risks``.

    Returns
    -------
    pandas.DataFrame
        The same rows, which show the ``exact`` and ``simulated`` risks and their standard ``error``
        as percentages.

    Examples
    --------
    >>> hhlib.tables.simulator(hhlib.simulate_risks(fit, children, households=10_000))
    """
    shown = risks.rename(columns={"error": "standard error"})
    styles = dict.fromkeys(["exact", "simulated", "standard error"], lambda p: f"{100 * p:.3f}%")
    return present(risks, "simulator", "Mean risk under the strategy", styles, shown=shown)
