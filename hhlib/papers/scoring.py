"""Which of a paper's values go with which result.

Notebooks call `score`, which finds the function for that paper and result in the files beside this
one.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from hhlib.display.showing import present
from hhlib.papers import hong_kong, matsumoto, policy, uk
from hhlib.papers.scorecard import Score, score_table
from hhlib.support.errors import InputError, suggest

Scorers = dict[str, Callable[..., list[Score]]]
_HONG_KONG: Scorers = {
    "cohort": hong_kong.cohort,
    "estimates": hong_kong.estimates,
    "counts": hong_kong.counts,
    "recovery": hong_kong.recovery,
    "sources": hong_kong.household_share,
    "protection": hong_kong.protection,
    "power": hong_kong.trial_power,
}
_PAPERS: dict[str, Scorers] = {
    "influenza_a": _HONG_KONG,
    "influenza_b": _HONG_KONG,
    "matsumoto": {
        "selection": matsumoto.selection,
        "estimates": matsumoto.estimates,
        "sensitivity": matsumoto.sensitivity,
        "patterns": matsumoto.goodness_of_fit,
    },
    "uk_households": {"cohort": uk.cohort, "estimates": uk.estimates},
    "policy": {"means": policy.means, "regressions": policy.regressions},
}


def scores(paper: str | None, topic: str, *results: Any) -> list[Score]:
    if not paper:
        return []
    if paper not in _PAPERS:
        raise InputError(f"There is no paper {paper!r}. {suggest(paper, _PAPERS)}")
    if topic not in _PAPERS[paper]:
        raise InputError(f"{paper} has no topic {topic!r}. {suggest(topic, _PAPERS[paper])}")
    return _PAPERS[paper][topic](paper, *results)


def scorecard(rows: Sequence[Score]) -> pd.DataFrame | None:
    caption = "Beside the published values"
    return present(score_table(rows), "", caption, scores=list(map(asdict, rows))) if rows else None


def score(paper: str | None, topic: str, *results: Any) -> pd.DataFrame | None:
    """A paper's printed values beside ours, with a verdict on each; None if there are none.

    | paper | topic, and the result that goes with it |
    |---|---|
    | influenza_a, influenza_b | cohort: a study; estimates, sources, protection: a fit; |
    | | counts: `published_counts`; recovery: `recovery_study`; power: nothing |
    | matsumoto | selection: `wbic_table`; estimates: a fit; sensitivity: `fit_variants`; |
    | | patterns: `pattern_check` |
    | uk_households | cohort: a study; estimates: a fit |
    | policy | means: `run_experiment`; regressions: `tables.calibration` or `tables.bias` |
    """
    return scorecard(scores(paper, topic, *results))
