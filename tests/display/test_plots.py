import altair as alt
import numpy as np
import pandas as pd
import pytest

from hhlib.results import charts
from hhlib.results.charts import renderer, theme

ODD = "a.b[0] <i>"
TABLE = pd.DataFrame(
    {ODD: [ODD, "b"], "x": [1, 2], "median": [0.2, 0.4], "lower": 0.1, "upper": 0.5}
)
TABLE = TABLE.assign(observed=1, expected=0.3, family="f", cases="c")
CHARTS = {
    "intervals": lambda: charts.intervals(
        TABLE, ODD, ODD, "x", colour=ODD, panel=ODD, log=True, reference=1
    ),
    "bars": lambda: charts.bars(TABLE, ODD, "median", ODD, "y", colour=ODD),
    "lines": lambda: charts.lines(TABLE, "x", "median", ODD, "x", "y", colour="family"),
    "densities": lambda: charts.densities(pd.DataFrame({ODD: np.arange(50.0)}), "t"),
    "observed": lambda: charts.observed_expected(TABLE, ODD, "t", "x", panel=ODD),
    "heat map": lambda: charts.heat_map(TABLE, ODD, ODD, "median", "t"),
    "patterns": lambda: charts.pattern_frequencies(TABLE, ODD),
    "digraph": lambda: charts.digraph([ODD, "b"], np.array([1, 0]), np.eye(2)[::-1], np.ones(2)),
}


@pytest.mark.parametrize("kind", CHARTS)
def test_a_chart_is_valid_and_draws_odd_text_as_text(kind):
    spec = theme.specification(CHARTS[kind]())
    (alt.FacetChart if "facet" in spec else alt.LayerChart).validate(spec)
    picture = renderer.to_svg(spec)
    assert ">a.b[0] &lt;i&gt;</text>" in picture
    assert "<i>" not in picture
    assert "role-mark" in picture


def test_marks_have_tooltips():
    assert "<title>" in renderer.to_svg(theme.specification(CHARTS["bars"]()))


def test_a_list_of_charts_is_stacked_as_altair_would():
    several = [CHARTS[kind]() for kind in ("intervals", "bars", "lines")]
    assert theme.specification(several) == theme.specification(theme.one_above_another(several))
