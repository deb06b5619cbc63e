"""The last day of an epidemic that is still growing is not its peak."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import plain_policy
from hhlib import findings, tables
from hhlib.dashboards import PolicyPanel
from hhlib.epidemic import Scenario, compare_curves, run_experiment

SLOW = Scenario(beta=0.02)
#: Immunity is lost at once, so prevalence rises to a steady level as in an SIS model.
ENDEMIC = Scenario(beta=0.02, waning=5, fatality=0)
#: The first wave is cut short, and the larger one is on its way up on the last day.
TWO_WAVES = Scenario(npi_effectiveness=0.99, npi_start=10, npi_duration=60, days=72)


@pytest.mark.parametrize("scenario", [SLOW.replace(days=50), TWO_WAVES])
def test_a_late_peak_agrees_with_a_plain_solver(scenario):
    scenario = scenario.replace(linkage="published")
    expected = plain_policy.prevalence(scenario.replace(days=300), 1e-8)
    run = scenario.run()
    assert run.peak_day == expected.argmax() > scenario.days
    assert_allclose(run.peak, expected.max(), rtol=1e-4)
    assert_allclose(run.size, expected[: scenario.days + 1].sum(), rtol=1e-4)


def test_a_late_peak_does_not_depend_on_the_days_asked_for():
    names = ["peak_day", "peak", "peak_day_with_exposed", "peak_with_exposed"]
    short, long = SLOW.run(), SLOW.replace(days=400).run()
    assert_allclose(short.summary()[names], long.summary()[names], rtol=1e-6)
    assert f"on day {long.prevalence.argmax()}" in findings.epidemic(short)
    assert "after day 100" in findings.epidemic(short)
    assert "after day" not in findings.epidemic(long)


def test_a_rise_to_a_steady_level_has_no_peak():
    run = ENDEMIC.run()
    assert np.isnan([run.peak_day, run.peak]).all()
    for shown in [findings.epidemic(run), run._repr_html_(), tables.epidemic(run)._repr_html_()]:
        assert "no peak is given" in shown


def test_curves_that_are_still_rising_give_no_effect_on_the_peak():
    curves = compare_curves(SLOW, ["Distancing 20%"], baselines=True)
    assert "still rising" in findings.bias(curves, "Distancing 20%")


def test_an_experiment_follows_a_slow_design_to_its_peak():
    designs = {"household_size": [3], "exposed_stages": [3], "infectious_stages": [2]}
    designs |= {"beta": [SLOW.beta], "tau": [SLOW.tau]}
    table = run_experiment(designs=designs)
    found = table.query("households and scenario == 'No intervention'")["peak_day"].item()
    assert found == SLOW.replace(days=400).run().prevalence.argmax()


def test_the_dashboard_gives_a_late_peak():
    panel = PolicyPanel()
    panel.sliders["npi_effectiveness"].value = 0.95
    expected = panel.scenario().replace(days=2000).run().prevalence.argmax()
    assert expected > panel.base.days
    assert f"peaks on day {expected} " in panel.view().answer
