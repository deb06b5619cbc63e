"""The policy supplement's tables, as rows of the scorecard.

`scoring` calls these for the results of the policy notebooks. The printed values are in the CSV
files beside this one.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd

from hhlib.app.papers import Score
from hhlib.epidemic import Scenario, experiment
from hhlib.epidemic.experiment import DESIGNS, biases, calibrations, regress
from hhlib.results.policies import OUTCOMES
from hhlib.support.errors import InputError
from hhlib.support.frames import one, pick
from hhlib.support.showing import present, save

_SWAPPED = "The supplement's rows for τ and β are swapped."


def published(name: str) -> pd.DataFrame:
    """The paper's "means" (Tables A3 and A4) or "regressions" (A2, A7 to A13), as printed."""
    return pd.read_csv(Path(__file__).parent / f"published_{name}.csv", encoding="utf-8")


def as_published(base: Scenario, designs: Mapping[str, Sequence[float]]) -> bool:
    """Whether this is the paper's own experiment, and so can be scored against it."""
    return base == Scenario() and all(
        sorted(set(designs.get(n, v))) == list(v) for n, v in DESIGNS.items()
    )


def means(paper: str, results: pd.DataFrame) -> list[Score]:
    """For each table and outcome, the cell furthest from ours; then the errors in these tables."""
    keys = ["household_size", "scenario", "households"]
    results = pick(results, linkage="published")
    if not {3, 5} <= set(results["household_size"]):
        raise InputError(
            "Tables A3 and A4 are for the published linkage, in households of 3 and of 5. Score "
            'the table of run_experiment("published"), with its default designs.'
        )
    both = experiment.means(results).merge(published("means"), on=keys, suffixes=("", "_published"))
    save(both, "means_beside_published")
    scores = []
    for table, size in [("A3", 3), ("A4", 5)]:
        rows = both[both["household_size"] == size]
        for outcome, words in OUTCOMES.items():
            printed = rows[f"{outcome}_published"]
            allowed = pd.Series(1.0, rows.index) if outcome == "peak_day" else 0.005 * printed
            worst = ((rows[outcome] - printed).abs() / allowed).idxmax()
            quantity = f"Table {table}, {words}: the furthest of {len(rows)} means"
            style = "tenths" if outcome == "peak_day" else "whole"
            scores.append(
                Score(quantity, printed[worst], rows[outcome][worst], allowed[worst], style=style)
            )
    first = both.iloc[0]
    cell = {"household_size": 3, "scenario": "Distancing 60%", "households": False}
    effect = one(experiment.means(results, effects=True), **cell)["peak"]
    by_coverage = {
        coverage: Scenario(
            linkage="published", vaccine_coverage=coverage, vaccine_effectiveness=0.5
        )
        .run()
        .size
        for coverage in (0.2, 0.3, 0.6)
    }
    printed_size = one(
        both, household_size=3, scenario="Coverage 30%, effectiveness 50%", households=True
    )["size_published"]
    used = min(by_coverage, key=lambda coverage: abs(by_coverage[coverage] - printed_size))
    errors = [
        (
            (
                "Table A5, change in the peak with 60% distancing",
                one(both, **cell)["peak_published"],
                effect,
                500,
            ),
            "That column of Tables A5 and A6 repeats the levels of Tables A3 and A4.",
            "whole",
        ),
        (
            (
                "Table A3, SD of the peak with no intervention",
                first["peak_sd_published"],
                first["peak_sd"],
                100,
            ),
            "Some SDs are as they would be if each design were counted three times.",
            "whole",
        ),
        (
            ("Table A1, the lower coverage, against that which gives Table A3", 0.2, used, 0),
            "Table A1 lists coverages of 20, 60 and 90%; the results use 30 and 90%.",
            "percent",
        ),
    ]
    return scores + [Score(*values, why, style, erratum=True) for values, why, style in errors]


def regressions(paper: str, ours: pd.DataFrame) -> list[Score]:
    """The main terms for β and for epidemic size. The tolerance is two of our standard errors."""
    printed = published("regressions")
    scores = []
    for (scenario, outcome), rows in pick(ours, linkage="published", interactions=False).groupby(
        ["scenario", "outcome"], sort=False
    ):
        theirs = printed[(printed["scenario"] == scenario) & (printed["outcome"] == outcome)]
        if outcome not in ("excess", "size") or theirs.empty:
            continue
        table = theirs["table"].iloc[0]
        style = "fine" if outcome == "excess" else "whole"
        start = f"Table {table}, size" if outcome == "size" else f"Table {table}"
        for label, printed_term, term in [
            ("HH3", "HH3", "HH3"),
            ("HH5", "HH5", "HH5"),
            ("τ as printed", "τ", "τ"),
            ("τ read as β", "τ", "β"),
            ("β read as τ", "β", "τ"),
        ]:
            row = one(rows, term=term)
            erratum = label == "τ as printed"
            values = one(theirs, term=printed_term)["estimate"], row["estimate"], 2 * row["error"]
            why = _SWAPPED if erratum else "We have not found the cause."
            score = Score(f"{start}: {label}", *values, why, style, erratum=erratum)
            # Where both rows are within noise of zero, agreeing as printed shows nothing.
            if not (erratum and score.agrees):
                scores.append(score)
    return scores


def verdicts(results: pd.DataFrame) -> pd.DataFrame:
    """Whether each of the paper's conclusions holds in the results of one linkage."""
    gaps = biases(results)
    smallest = gaps[gaps["household_size"] == gaps["household_size"].min()]
    mean = smallest.groupby("scenario")[list(OUTCOMES)].mean()
    strong = "Distancing 60%"
    weak = "Coverage 30%, effectiveness 50%"
    full = "Coverage 90%, effectiveness 90%"
    none, slow, fast = mean["size"][[strong, f"{strong}, waning 0.01", f"{strong}, waning 0.02"]]
    delay = mean["peak_day"][strong]
    fall = mean["peak"][strong]
    by_vaccine = mean["peak"][weak]
    p = min(
        regress(gaps[gaps["scenario"] == weak], outcome)["p"].fillna(1)[0] for outcome in OUTCOMES
    )
    excess = calibrations(results)["excess"]
    rows = [
        ("needs a larger β to fit the first days", excess.min() > 0, f"by {excess.mean():.3f}"),
        ("overstates how long 60% distancing delays the peak", delay > 0, f"{delay:+.1f} days"),
        ("overstates how far 60% distancing lowers the peak", fall < 0, f"{fall:+,.0f} people"),
        (
            "understates how far 60% distancing shrinks the epidemic, more so with waning of 0.01",
            slow > none > 0,
            f"{slow:+,.0f} against {none:+,.0f}",
        ),
        (
            "has a bias in epidemic size that changes sign between waning of 0.01 and 0.02",
            slow * fast < 0,
            f"{slow:+,.0f}, then {fast:+,.0f}",
        ),
        (
            "is more biased in the peak for 60% distancing than for weak vaccination",
            abs(fall) > abs(by_vaccine),
            f"{fall:+,.0f} against {by_vaccine:+,.0f}",
        ),
        ("has no significant intercept of bias for weak vaccination", p > 0.05, f"least p {p:.2f}"),
        (
            "understates how far 90% coverage at 90% effectiveness shrinks the epidemic",
            mean["size"][full] > 0,
            f"{mean['size'][full]:+,.0f}",
        ),
    ]
    return pd.DataFrame(rows, columns=["a model without households", "holds", "evidence"])


def conclusions(results: pd.DataFrame) -> pd.DataFrame:
    """From `run_experiment`: which of the policy paper's conclusions hold, under each linkage.

    Parameters
    ----------
    results : pandas.DataFrame
        The table of ``hhlib.epidemic.run_experiment``. The paper's conclusions are about its whole
        set of designs.

    Returns
    -------
    pandas.DataFrame
        A row for each conclusion about ``a model without households``, with a verdict and the mean
        bias under each linkage. ``holds`` is the verdict under the linkage in ``judged_under``,
        which is the exact one if that was run.

    Examples
    --------
    >>> hhlib.papers.conclusions(experiment)
    """
    columns = {}
    holds = {}
    for linkage, rows in results.groupby("linkage", sort=False):
        found = verdicts(rows)
        holds[linkage] = found["holds"].astype(bool)
        verdict = found["holds"].map({True: "holds", False: "fails"})
        columns[found.columns[0]] = found.iloc[:, 0]
        columns[f"{linkage} linkage"] = (
            verdict + " (" + found["evidence"].str.replace("-", "−") + ")"
        )
    caption = "The paper's conclusions, with the mean bias behind each"
    shown = pd.DataFrame(columns)
    judged_under = "exact" if "exact" in holds else "published"
    table = shown.assign(holds=holds[judged_under], judged_under=judged_under)
    return present(table, "conclusions", caption, shown=shown)
