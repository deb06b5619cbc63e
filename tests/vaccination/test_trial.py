import enumeration
import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import power_proportions_2indep

import hhlib
from hhlib import Batch, InputError, Strategy
from hhlib.vaccination.trial import (
    household_outcomes,
    power,
    randomisation_list,
    sample_size,
    simulated_power,
)

QUIET = Batch(progress=False)


def test_reference_powers():
    assert power(0.1, 0.5, 320, 480) == pytest.approx(0.762, abs=5e-4)
    assert power(0.05, 0.4, 800, 1200) == pytest.approx(0.624, abs=5e-4)
    assert power(0.05, 0.4, 800, 1200, cluster_size=2.5, correlation=0.29) == pytest.approx(
        0.482, abs=5e-4
    )


def test_power_agrees_with_statsmodels():
    expected = power_proportions_2indep(-0.12, 0.3, 400, ratio=0.5).power
    assert power(0.3, 0.4, 200, 400) == pytest.approx(expected, abs=1e-5)


def test_sample_size_inverts_power():
    design = {"cluster_size": 3, "correlation": 0.2}
    controls, vaccinated = sample_size(0.1, 0.3, power=0.9, ratio=2, **design)
    assert (
        power(0.1, 0.3, controls - 2, vaccinated - 4, **design)
        < 0.9
        <= power(0.1, 0.3, controls, vaccinated, **design)
    )


def test_randomisation_keeps_the_ratio_in_every_block():
    table = randomisation_list(800, seed=4)
    blocks = table.groupby("block")["arm"].agg(["size", lambda arms: (arms == "vaccine").mean()])[
        :-1
    ]
    assert set(blocks["size"]) == {5, 10, 15}
    assert set(blocks.iloc[:, 1]) == {0.6}
    assert table.equals(randomisation_list(800, seed=4))
    assert not table.equals(randomisation_list(800, seed=5))
    with pytest.raises(InputError, match="multiples of 5"):
        randomisation_list(10, seed=1, blocks=[4])


def test_a_trial_household_agrees_with_every_digraph():
    study = hhlib.read_study(pd.DataFrame({"hh": 1, "flu": 0, "age": [5, 30, 40]}))
    values = {"community_probability": 1 - np.exp(-0.3), "household_probability": 1 - np.exp(-0.4)}
    chances = household_outcomes(
        enumeration.fit_at(study, hhlib.Model(), values), Strategy.one_child(0.7)
    )
    for arm, s in enumerate([np.ones(3), np.array([0.3, 1, 1])]):
        expected = np.zeros(4)
        for outcome, chance in enumeration.outcomes(0.3 * s, 0.4 * np.outer(s, np.ones(3))).items():
            expected[sum(outcome[1:])] += chance
        np.testing.assert_allclose(chances[1, arm, 2], expected)


def test_simulated_trials_have_the_right_size_and_power(trial_fit):
    null = simulated_power(trial_fit, Strategy.one_child(0.0), [3000], trials=4000, batch=QUIET)
    assert null["power"].between(0.017, 0.033).all()
    direct, indirect = simulated_power(
        trial_fit, Strategy.one_child(0.3), [2000], trials=4000, batch=QUIET
    ).itertuples()
    by_formula = power(
        direct.control_risk, 1 - direct.vaccine_risk / direct.control_risk, 800, 1200
    )
    assert direct.power == pytest.approx(by_formula, abs=0.035)
    enough = simulated_power(
        trial_fit, Strategy.one_child(0.3), [int(indirect.needed)], batch=QUIET
    )
    assert enough["power"][1] == pytest.approx(0.8, abs=0.04)
