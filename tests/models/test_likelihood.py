from itertools import product

import enumeration
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import hhlib
from hhlib import InputError, Model, log_likelihood, read_study
from hhlib.models.engines.final_sizes import FinalSizeLikelihood

MODEL = Model("adult", "adult", "worker")
VALUES = {
    "community_probability": 1 - np.exp(-0.3),
    "household_probability": 1 - np.exp(-0.4),
    "susceptibility[adult]": 0.5,
    "infectivity[adult]": 0.7,
    "exposure[worker]": 1.6,
}


def chances(adult=(0, 1, 1), worker=(0, 1, 0), index=()):
    s, i = 0.5 ** np.array(adult), 0.7 ** np.array(adult)
    community = 0.3 * s * 1.6 ** np.array(worker)
    community[list(index)] = np.inf
    return enumeration.outcomes(community, 0.4 * np.outer(s, i))


def home(infected, **more):
    columns = {"household": 1, "infected": infected, "adult": [0, 1, 1], "worker": [0, 1, 0]}
    return pd.DataFrame({**columns, **more})


def likelihood(table, model=MODEL, **options):
    return np.exp(log_likelihood(read_study(table, **options), model, VALUES))


@pytest.mark.parametrize("seen", [s for s in product([0, 1, None], repeat=3) if s != (None,) * 3])
def test_every_record_agrees_with_every_digraph(seen):
    matching = [
        chance
        for outcome, chance in chances().items()
        if all(status in (None, true) for status, true in zip(seen, outcome, strict=True))
    ]
    assert_allclose(likelihood(home(seen)), sum(matching))


def test_index_cases_start_infected():
    expected = chances(index=[1])[True, True, False]
    assert_allclose(likelihood(home([1, 1, 0], first=[0, 1, 0]), index="first"), expected)


def test_enrolment_by_case_conditions_on_an_observed_case():
    table = chances()
    unseen = table[False, False, False] + table[False, False, True]
    expected = (table[True, False, False] + table[True, False, True]) / (1 - unseen)
    assert_allclose(likelihood(home([1, 0, None]), enrolled_by_case=True), expected)
    with pytest.raises(InputError, match="Household '1' has nobody infected"):
        likelihood(home([0, 0, 0]), enrolled_by_case=True)


def test_immune_members_take_no_part():
    expected = chances((0, 1), (0, 1))[True, True]
    assert_allclose(likelihood(home([1, 1, 0], immune=[0, 0, 1])), expected)


def test_imperfect_tests_by_group():
    sensitivity, specificity, seen = np.array([0.9, 0.6, 0.6]), 0.95, np.array([True, True, False])
    expected = 0
    for outcome, chance in chances().items():
        positive = np.where(outcome, sensitivity, 1 - specificity)
        expected += chance * np.where(seen, positive, 1 - positive).prod()
    detection = hhlib.Detection({False: 0.9, True: 0.6}, 0.95, by="adult")
    assert_allclose(likelihood(home(seen), MODEL.replace(detection=detection)), expected)


def test_missing_covariates_are_summed_over_their_frequencies():
    outcome = (True, True, False)
    by_worker = [chances(worker=(0, 1, w))[outcome] for w in (0, 1)]
    assert_allclose(likelihood(home(outcome, worker=[0, 1, None])), np.mean(by_worker))
    # This one acts on infectivity too, and so is enumerated.
    by_adult = [chances(adult=(a, 1, 0))[outcome] for a in (0, 1)]
    assert_allclose(likelihood(home(outcome, adult=[None, 1, 0])), np.mean(by_adult))


def test_a_table_of_counts_gives_the_chance_of_the_count():
    study = read_study(pd.DataFrame({"size": [3], "infected": [2], "households": [5]}))
    values = {name: VALUES[name] for name in ("community_probability", "household_probability")}
    two = sum(p for o, p in chances((0, 0, 0), (0, 0, 0)).items() if sum(o) == 2)
    assert_allclose(log_likelihood(study, Model(), values), 5 * np.log(two))


@pytest.mark.parametrize("hazard", [1e-6, 1e-4, 1e-3, 3e-3, 1e-2, 1, 10])
def test_cancellation_is_mended(hazard):
    study = read_study(pd.DataFrame({"household": 1, "infected": [1] * 7, "x": np.arange(7) / 7}))
    exact = FinalSizeLikelihood(study, Model("x"))
    theta, s = np.array([np.log(hazard), np.log(hazard), 1.0]), hazard * np.exp(np.arange(7) / 7)
    expected = enumeration.precise_probability(s, np.outer(s, np.ones(7)), [True] * 7)
    value, gradient = exact.gradient(theta)
    assert_allclose([value, exact.by_pattern(theta)[0]], np.log(expected), atol=1e-8, rtol=0)
    assert_allclose(gradient, optimize.approx_fprime(theta, exact.value, 1e-5), atol=1e-3)


def test_gradient_agrees_with_finite_differences():
    model = Model("adult + titre_level", "adult", "vaccinated", size_exponent=True)
    exact = FinalSizeLikelihood(hhlib.datasets.influenza_b(), model)
    theta = np.random.default_rng(0).normal(-1, 0.3, len(exact.design.parameters))
    steps = 1e-5 * np.eye(len(theta))
    numeric = [(exact.value(theta + step) - exact.value(theta - step)) / 2e-5 for step in steps]
    assert_allclose(exact.gradient(theta)[1], numeric, atol=1e-4)
    assert_allclose(exact.by_pattern(theta) @ exact.frequency, exact.value(theta))


def test_a_household_past_the_limit_is_refused_by_name():
    table = pd.DataFrame({"household": "dorm", "infected": 1, "x": np.arange(30.0)})
    with pytest.raises(InputError, match="Household 'dorm' is too large"):
        FinalSizeLikelihood(read_study(table), Model("x"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"susceptibility": "adlut"}, "Did you mean 'adult'"),
        ({"susceptibility": "adult +"}, "cannot be read"),
        ({"susceptibility": "open('x')"}, "may not"),
        ({"susceptibility": "I(adult.__class__)"}, "only columns"),
        ({"susceptibility": "I(adult + 9**9**9)"}, "only columns"),
        ({"susceptibility": "log(worker)"}, "infinite or undefined"),
        ({"susceptibility": "infected"}, "is the outcome"),
        ({"priors": {"efects": "normal(0, 1)"}}, "Did you mean 'effects'"),
        ({"priors": {"effects": "normal(0, -1)"}}, "not positive"),
    ],
)
def test_bad_models_are_explained(keywords, message):
    with pytest.raises(InputError, match=message):
        Model(**keywords).check(read_study(home([1, 0, 0])))


@pytest.mark.parametrize("name", ["<b>x</b>", "{{x}}", "a.b[0]", "=1+1", "a `b`"])
def test_any_column_name_can_be_a_covariate(name):
    study = read_study(home([1, 0, 0]).rename(columns={"worker": name}))
    assert Model([name]).design(study).parameters[-1].name == f"susceptibility[{name}]"
