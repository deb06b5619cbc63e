"""Which of a paper's values go with which result.

Notebooks call `score`, which finds the function for that paper and result in the files beside this
one.
"""

from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any

import pandas as pd

from hhlib.app.papers import Score, hong_kong, matsumoto, policy, score_table, uk
from hhlib.support.errors import InputError, suggest
from hhlib.support.showing import present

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
    """A paper's printed values beside ours, with a verdict on each.

    Parameters
    ----------
    paper : str or None
        ``"influenza_a"``, ``"influenza_b"``, ``"matsumoto"``, ``"uk_households"`` or ``"policy"``.
    topic : str
        Which of the paper's values. Each topic takes its own kind of result:

        - Both influenza papers: ``"cohort"`` takes a study; ``"estimates"``, ``"sources"`` and
          ``"protection"`` a fit; ``"counts"`` the table of ``published_counts``; ``"recovery"``
          that of ``recovery_study``; and ``"power"`` nothing.
        - Matsumoto: ``"selection"`` takes the table of ``wbic_table``; ``"estimates"`` a fit;
          ``"sensitivity"`` the table of ``fit_variants``; and ``"patterns"`` that of
          ``pattern_check``.
        - UK households: ``"cohort"`` takes a study, and ``"estimates"`` a fit.
        - Policy: ``"means"`` takes the table of ``run_experiment``; and ``"regressions"`` that of
          ``tables.calibration`` or ``tables.bias``.
    *results
        The result that goes with the topic.

    Returns
    -------
    pandas.DataFrame or None
        As text, each ``quantity`` as ``published`` and as ``ours``, with its ``tolerance``,
        ``verdict`` and any ``comment``. None if there are no values to score.

    Examples
    --------
    >>> hhlib.papers.score("influenza_b", "power")
    """
    return scorecard(scores(paper, topic, *results))
