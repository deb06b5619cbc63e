"""An epidemic, and the policy experiment, in words."""

from collections.abc import Mapping

import pandas as pd

from hhlib.display import Finding
from hhlib.epidemic import Epidemic
from hhlib.tables.policies import OUTCOMES, rounded
from hhlib.wording import capital, percent, pick, tenths


def epidemic(runs: Epidemic | Mapping[str, Epidemic]) -> Finding:
    """The peak of one epidemic, or of several by name, and the share of infections at home."""
    named = {"": runs} if isinstance(runs, Epidemic) else runs
    return Finding(
        " ".join(
            capital(
                f"{name}: "
                * bool(name)
                + f"the peak is {rounded('peak', run.peak)} people on day {run.peak_day}, and "
                f"{percent(run.household_share)} of infections happen at home."
            )
            for name, run in named.items()
        )
    )


def bias(results: pd.DataFrame, scenario: str) -> Finding:
    """From `run_experiment`: a scenario's mean effects with and without households."""
    linkage = "exact" if "exact" in set(results["linkage"]) else "published"
    rows = pick(results, linkage=linkage, scenario=scenario).groupby("households")
    day, peak, size = (rows[f"{outcome}_effect"].mean() for outcome in OUTCOMES)
    words = scenario.replace("Distancing", "Cutting contact outside the home by")
    words = words.replace("Coverage", "Vaccination with coverage").replace(
        ", waning", ", with immunity lost at a daily rate of"
    )
    designs = int(rows.size().max())
    words = (
        f"On average over {designs:,} settings, {words[0].lower()}{words[1:]}"
        if designs > 1
        else words
    )
    text = (
        f"{words}{',' * (',' in scenario)} delays the epidemic's peak by {tenths(day[True])} days, "
        "and lowers it by "
        f"{rounded('peak', -peak[True])} people. A model that ignores households says "
        f"{tenths(day[False])} days and {rounded('peak', -peak[False])} people."
    )
    note = (
        f"The person-days of infectiousness averted are {rounded('size', -size[True])} with "
        "households, and "
        f"{rounded('size', -size[False])} without. All are means over the designs, under the "
        f"{linkage} linkage."
    )
    return Finding(text, notes=[note])


def conclusions(table: pd.DataFrame) -> Finding:
    """From `papers.conclusions`: which of the paper's conclusions fail."""
    holds = table.iloc[:, -1].str.startswith("holds")
    failed = "; and that it ".join(table.iloc[:, 0][~holds])
    text = (
        f"Of {len(table)} conclusions in the paper, {holds.sum()} hold under the "
        f"{table.columns[-1]}."
    )
    return Finding(text + f" What fails: that a model without households {failed}." * bool(failed))
