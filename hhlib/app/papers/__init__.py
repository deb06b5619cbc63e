"""Published values beside ours, with a verdict that follows from the numbers.

Each paper has a file that makes `Score` rows, and `scoring` picks those that go with a result. A
notebook shows them, and its report tallies them.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from hhlib.support import wording

REPRODUCED = "reproduced"
DIFFERS = "not reproduced"
SIMULATED = "simulated: not counted"
ERRATUM = "error in the paper"
_STYLES: dict[str, wording.Style] = {
    "number": wording.number,
    "percent": wording.fine_percent,
    "whole": wording.whole,
    "tenths": wording.tenths,
    "fine": wording.fixed(3),
}


@dataclass
class Score:
    """`why` is shown if the values differ. An erratum is a difference that the paper causes."""

    quantity: str
    published: float
    ours: float
    tolerance: float
    why: str = ""
    style: str = "number"
    simulated: bool = False
    erratum: bool = False

    def __post_init__(self) -> None:
        self.published = float(self.published)
        self.ours = float(self.ours)
        self.tolerance = float(self.tolerance)
        self.simulated = bool(self.simulated)

    @property
    def agrees(self) -> bool:
        return abs(self.ours - self.published) <= self.tolerance + 1e-12

    @property
    def verdict(self) -> str:
        if self.simulated:
            return SIMULATED
        if self.agrees:
            return REPRODUCED
        return ERRATUM if self.erratum else DIFFERS

    @property
    def comment(self) -> str:
        if self.agrees:
            return "Within tolerance." if self.simulated else ""
        gap = _STYLES[self.style](abs(self.ours - self.published)).replace("%", " points")
        return f"Ours is {gap} {'higher' if self.ours > self.published else 'lower'}. {self.why}"


def score_table(scores: Sequence[Score]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "quantity": score.quantity,
            "published": _STYLES[score.style](score.published),
            "ours": _STYLES[score.style](score.ours),
            "tolerance": f"±{_STYLES[score.style](score.tolerance)}",
            "verdict": score.verdict,
            "comment": score.comment.strip(),
        }
        for score in scores
    )


def tally(scores: Sequence[Score]) -> str:
    counts = Counter(score.verdict for score in scores)
    words = {
        REPRODUCED: "reproduced",
        DIFFERS: "not reproduced",
        ERRATUM: "traced to errors in the paper",
        SIMULATED: "from simulated data, and so not counted",
    }
    parts = [f"{counts[verdict]} {text}" for verdict, text in words.items() if counts[verdict]]
    return f"Of {len(scores)} published values: {'; '.join(parts)}."
