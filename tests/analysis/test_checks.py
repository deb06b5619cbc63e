import enumeration
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import hhlib
from hhlib import Batch, Model
from hhlib.analysis.comparison import exact_scores, simpler_models
from hhlib.models.individuals import Individuals

QUIET = Batch(progress=False)
VALUES = {"community_probability": 0.2, "household_probability": 0.3}


def cohort(homes=300, **more):
    table = pd.DataFrame({"household": np.arange(3 * homes) // 3, "infected": 0, **more})
    return hhlib.simulate(hhlib.read_study(table), Model(), VALUES)


def test_a_simulated_study_keeps_its_gaps_and_says_what_it_is():
    study = cohort(infected=[0, 0, None] * 300)
    assert study.simulated
    assert study.people["infected"].isna().tolist() == [False, False, True] * 300


def test_expected_final_sizes_count_only_observed_members():
    fit = enumeration.fit_at(cohort(3000, infected=[0, 0, None] * 3000), Model(), VALUES)
    expected = np.zeros(3)
    for outcome, chance in enumeration.outcomes(
        [-np.log(0.8)] * 3, np.full((3, 3), -np.log(0.7))
    ).items():
        expected[sum(outcome[:2])] += 3000 * chance
    table = hhlib.final_size_check(fit)
    assert table["members"].tolist() == [2, 2, 2]
    assert_allclose(table["expected"], expected, atol=30)
    assert table["observed"].sum() == 3000


def test_the_final_size_check_notices_a_wrong_model():
    study = cohort()
    right, wrong = (
        hhlib.final_size_check(hhlib.fit(study, model, draws=200, progress=False))["inside"]
        for model in (Model(), Model(priors={"household": "fixed(0)"}))
    )
    assert right.all()
    assert wrong.sum() <= 1


def test_recovery_covers_the_truth():
    table = hhlib.recovery_study(cohort(), Model(), VALUES, studies=30, batch=QUIET, draws=200)
    assert (table["covered"] >= 25).all()
    assert (table["bias"].abs() < 3 * table["bias_error"]).all()


def test_the_simulated_likelihood_nears_the_exact_one():
    study = hhlib.datasets.influenza_b()
    model = Model("titre_level", detection={"sensitivity": 0.9})
    values = {
        **VALUES,
        "susceptibility[titre_level=20-40]": 0.5,
        "susceptibility[titre_level=80+]": 0.3,
    }
    theta, rng = model.design(study).theta(values), np.random.default_rng(1)
    estimate = Individuals(study, model).simulated_log_likelihood(theta, 20_000, 1.0, rng)
    assert estimate == pytest.approx(hhlib.log_likelihood(study, model, values), abs=2)


def test_leaving_one_out_agrees_with_refitting():
    study = cohort(25)
    left_out = exact_scores(hhlib.fit(study, Model(), progress=False))["left_out"]
    worst = study.people["household"] == str(left_out.argmin())
    others = (
        hhlib.fit(study.subset(~worst), Model(), progress=False).draws()[::8].to_dict("records")
    )
    logs = [hhlib.log_likelihood(study.subset(worst), Model(), values) for values in others]
    assert left_out.min() == pytest.approx(logsumexp(logs) - np.log(len(logs)), abs=0.05)


def test_comparison_finds_household_transmission():
    study = cohort(noise=np.arange(900) % 2)
    models = simpler_models(study, Model("noise", priors={"susceptibility[noise]": "normal(0, 1)"}))
    assert list(models) == [
        "Main model",
        "No effect of noise on susceptibility",
        "No household transmission",
    ]
    table = hhlib.compare(study, models, simulations=2000, batch=QUIET)
    assert table["loo_excess"].iloc[2] > 3 * table["loo_excess_error"].iloc[2]
    assert_allclose(table["effective_parameters"], [3, 2, 2], atol=0.5)
    assert_allclose(table["dic"], table["loo"], atol=2)
    assert ((table["simulated_dic"] - table["dic"]).abs() < 3 * table["simulated_dic_error"]).all()
