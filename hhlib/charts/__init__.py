"""Altair charts: a data frame in, a chart out."""

from hhlib.charts import renderer
from hhlib.charts.digraph import digraph
from hhlib.charts.notices import withheld
from hhlib.charts.plots import (
    bars,
    densities,
    heat_map,
    intervals,
    lines,
    observed_expected,
    pattern_frequencies,
)

__all__ = [
    "bars",
    "densities",
    "digraph",
    "heat_map",
    "intervals",
    "lines",
    "observed_expected",
    "pattern_frequencies",
    "withheld",
]

renderer.enable()
