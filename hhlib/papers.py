"""Each paper's printed values, and how a run is scored against them."""

from hhlib.app.papers.hong_kong import published_counts
from hhlib.app.papers.policy import conclusions
from hhlib.app.papers.scoring import score

__all__ = ["conclusions", "published_counts", "score"]
