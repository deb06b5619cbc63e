import numpy as np
import pytest

from hhlib import Strategy
from hhlib.vaccination import prediction, scenarios


@pytest.mark.parametrize(
    "strategy",
    [
        Strategy.none(),
        Strategy.one_child(),
        Strategy.all_children(
            0.6, coverage=0.5, protection="all_or_nothing", infectiousness_efficacy=0.5
        ),
    ],
    ids=lambda strategy: strategy.who,
)
def test_the_simulator_agrees_with_the_exact_risks(trial_fit, strategy):
    table = scenarios.simulate_risks(trial_fit, strategy, draws=40)
    assert (np.abs(table["simulated"] - table["exact"]) < 4 * table["error"]).all()
    assert (table["error"] < 0.02 * table["exact"]).all()


def test_scaling_to_a_share_keeps_the_overall_risk(trial_fit):
    def risks(scale):
        table = prediction.predict(trial_fit, Strategy.none(), None, 500, "half", scale)
        return table.query("group == 'everyone' and measure == 'risk with'")["median"].to_numpy()

    _, at_home, total = risks(scenarios.scale_for_share(trial_fit, 0.3))
    assert at_home / total == pytest.approx(0.3, abs=0.03)
    assert total == pytest.approx(risks((1, 1))[2], rel=0.05)


def test_more_infection_at_home_means_more_indirect_protection(trial_fit):
    table = scenarios.with_household_share(trial_fit, [Strategy.all_children()], [0.1, 0.3, 0.95])
    rows = table.query(
        "group == 'not offered' and source == 'total' and measure == 'relative risk'"
    )
    assert rows["share"].tolist() == [0.1, 0.3]
    assert rows["median"].is_monotonic_decreasing
