"""Each paper's printed values, and how a run is scored against them."""

from hhlib.papers.hong_kong import published_counts
from hhlib.papers.policy import conclusions
from hhlib.papers.scoring import score

__all__ = ["conclusions", "published_counts", "score"]
