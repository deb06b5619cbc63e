"""Altair charts: a data frame in, a chart out.

These know nothing of epidemiology. `hhlib.plot` chooses the rows and the words, and calls them.
"""

from hhlib.display.charts import renderer
from hhlib.display.charts.digraph import digraph
from hhlib.display.charts.notices import withheld
from hhlib.display.charts.plots import (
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
