import numpy as np
import pytest
from numpy.testing import assert_allclose

from hhlib import Batch, InputError, papers
from hhlib.app.papers.policy import published, verdicts
from hhlib.epidemic import Scenario, bias, calibrate, experiment, run_experiment
from hhlib.support.frames import one


@pytest.fixture(scope="module")
def results():
    return run_experiment("published", batch=Batch(progress=False))


def test_every_mean_of_tables_a3_and_a4(results):
    both = experiment.means(results).merge(
        published("means"), on=["household_size", "scenario", "households"]
    )
    assert len(both) == 44
    assert_allclose(both[["peak_x", "size_x"]], both[["peak_y", "size_y"]], rtol=0.005)
    assert_allclose(both["peak_day_x"], both["peak_day_y"], atol=1)


def test_effects_are_against_the_same_waning(results):
    row = one(
        experiment.means(results, True),
        household_size=5,
        scenario="Distancing 60%, waning 0.02",
        households=True,
    )
    assert row["size"] == pytest.approx(-877_500, rel=0.02)  # Table A6


def test_table_a8_with_its_rows_put_right(results):
    table = experiment.bias_regressions(results, ["Distancing 60%, waning 0.01"])
    size = table.query("outcome == 'size' and not interactions").set_index("term")
    assert_allclose(size["estimate"][["β", "τ"]], [-1_521_303, 48_503], rtol=0.002)
    assert size["estimate"]["HH3 + HH5"] == pytest.approx(535_639.8, rel=0.02)
    assert size["p"]["β"] < 0.01 < 0.1 < size["p"]["τ"]


def test_the_papers_conclusions_hold_under_its_own_linkage(results):
    assert verdicts(results)["holds"].all()


def test_calibration_recovers_beta_when_households_do_nothing():
    scenario = Scenario(tau=0, beta=0.3, npi_effectiveness=0.5)
    assert calibrate(scenario).beta == pytest.approx(0.3, abs=1e-5)
    table = bias(scenario)
    assert (np.abs(table["bias"]) <= 1e-3 * np.abs(table["with_households"])).all()
    with pytest.raises(InputError, match="highest_beta"):
        calibrate(Scenario(beta=0.9))


def test_part_of_the_experiment_is_not_scored_as_the_papers(results):
    with pytest.raises(InputError, match="households of 3 and of 5"):
        papers.score("policy", "means", results.query("household_size == 3"))
