"""The policy supplement's tables, as rows of the scorecard."""

import pandas as pd

from hhlib.epidemic import tables
from hhlib.report.policy import PolicyRun
from hhlib.report.policy_words import OUTCOMES
from hhlib.report.scorecard import Score
from hhlib.wording import one

_SWAPPED = "The supplement's rows for τ and β are swapped."


def means(run: PolicyRun) -> list[Score]:
    """For each table and outcome, the cell furthest from ours; then the errors in these tables."""
    if not run.as_published:
        return []
    keys, results = ["household_size", "scenario", "households"], run.under("published")
    both = tables.means(results).merge(
        tables.published("means"), on=keys, suffixes=("", "_published")
    )
    run.page.save(both, "means_beside_published")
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
    first, cell = (
        both.iloc[0],
        {"household_size": 3, "scenario": "Distancing 60%", "households": False},
    )
    effect = one(tables.means(results, effects=True), **cell)["peak"]
    by_coverage = {
        coverage: run.base.replace(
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


def regressions(run: PolicyRun, ours: pd.DataFrame) -> list[Score]:
    """The main terms for β and for epidemic size. The tolerance is two of our standard errors."""
    if not run.as_published:
        return []
    printed, scores = tables.published("regressions"), []
    for (scenario, outcome), rows in ours.groupby(["scenario", "outcome"], sort=False):
        theirs = printed[(printed["scenario"] == scenario) & (printed["outcome"] == outcome)]
        if outcome not in ("excess", "size") or theirs.empty:
            continue
        table, style = theirs["table"].iloc[0], "fine" if outcome == "excess" else "whole"
        start = f"Table {table}" + ", size" * (outcome == "size")
        for label, printed_term, term in [
            ("HH3", "HH3", "HH3"),
            ("HH5", "HH5", "HH5"),
            ("τ as printed", "τ", "τ"),
            ("τ read as β", "τ", "β"),
            ("β read as τ", "β", "τ"),
        ]:
            row, erratum = one(rows, term=term), label == "τ as printed"
            values = one(theirs, term=printed_term)["estimate"], row["estimate"], 2 * row["error"]
            why = _SWAPPED if erratum else "We have not found the cause."
            score = Score(f"{start}: {label}", *values, why, style, erratum=erratum)
            # Where both rows are within noise of zero, agreeing as printed shows nothing.
            scores += [score] * (not (erratum and score.agrees))
    return scores
