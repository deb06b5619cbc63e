"""Altair charts: a data frame in, a chart out.

These know nothing of epidemiology. `hhlib.plot` chooses the rows and the words, and calls them.
"""

from hhlib.results.charts import renderer
from hhlib.results.charts.plots import (
    bars,
    densities,
    digraph,
    heat_map,
    intervals,
    lines,
    observed_expected,
    pattern_frequencies,
    withheld,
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
