import altair as alt
import pytest

import hhlib
from hhlib import plot

NAMES = ["final_sizes", "estimates", "traces", "densities", "sources", "size_effect"]


@pytest.mark.parametrize("name", NAMES)
def test_a_chart_of_a_fit_is_valid_and_labelled_and_needs_no_network(name, trial_fit):
    data, _ = getattr(plot, name)(trial_fit)._repr_mimebundle_()
    assert "Simulated data" in data["image/svg+xml"]
    assert "tooltip" in str(data["application/vnd.vegalite.v5+json"])
    assert "text/html" not in data


@pytest.mark.parametrize(
    ("suffix", "start"), [("svg", b"<svg"), ("png", b"\x89PNG"), ("pdf", b"%PDF")]
)
def test_charts_can_be_changed_joined_and_saved(suffix, start, trial_fit, tmp_path):
    first = plot.protection(trial_fit.predict(hhlib.Strategy.one_child(), draws=20))
    second = plot.epidemic(hhlib.epidemic.Scenario().run()).properties(title="Mine", width=200)
    (first | second).configure_axis(grid=False).save(tmp_path / f"chart.{suffix}")
    assert (tmp_path / f"chart.{suffix}").read_bytes().startswith(start)


def test_other_charts_keep_altairs_own_renderer():
    chart = alt.Chart(alt.Data(values=[{"a": 1}])).mark_point().encode(x="a:Q")
    assert "text/html" in chart._repr_mimebundle_()


@pytest.mark.parametrize("part", ["plot", "tables", "findings"])
def test_the_wrong_kind_of_result_is_refused_by_name(part):
    module = getattr(hhlib, part)
    for name in module.__all__:
        with pytest.raises(hhlib.InputError, match=f"hhlib.{part}.{name} takes .* not this str"):
            getattr(module, name)("cohort.csv")


def test_the_wrong_table_is_refused_with_where_the_right_one_comes_from(trial_fit):
    prediction = trial_fit.predict(hhlib.Strategy.one_child(), draws=5)
    with pytest.raises(hhlib.InputError, match=r"lacks 'feedback'.*Population\.protection"):
        plot.herd_protection(prediction)
