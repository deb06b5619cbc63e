"""With repeated tests, each one is a chance of a false positive."""

from itertools import product
from pathlib import Path

import enumeration
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhlib
from hhlib import Detection, Model, Timing, read_study
from hhlib.data.study import TESTS
from hhlib.models.engines.day_layout import DayLayout

NOISY = Path(__file__).parents[1] / "inputs" / "release_0_3_0" / "noisy_daily_tests.csv"
QUIET = {"progress": False, "check": False, "chains": 2, "draws": 400}
SERIAL = Timing(mean=3, sd=1.5)
BY_FIRST_POSITIVE = {"onset": "day", "first_positive": True, "start": 0}


def visits(results, days=None):
    """A row for each test, from results[household][person][test]."""
    rows = [
        (household, person, days[test] if days else test + 1, result)
        for household, members in enumerate(results, start=1)
        for person, own in enumerate(members)
        for test, result in enumerate(own)
    ]
    return pd.DataFrame(rows, columns=["household", "person", "day", "pcr"])


def read(table, **options):
    return read_study(table, repeated=True, infected="pcr", **options)


def all_false(households, days):
    """Nobody is infected, and 5% of tests are positive."""
    positive = np.random.default_rng(1).random((households, 3, len(days))) < 0.05
    return visits(positive.astype(int), days)


def test_results_are_counted_and_blanks_are_not():
    study = read(visits([[[0, 1, 0], [0, None, 0], [None]]]).assign(size=4))
    assert study.people[TESTS].tolist() == [3, 2, 0, 0]


def test_results_after_a_member_left_are_not_counted():
    table = visits([[[0, 0, 0, 1], [0, 1, 0, 0], [0, 1, 1, 0], [1, 1, 0, 0]]])
    assert read(table, **BY_FIRST_POSITIVE, end=3).people[TESTS].tolist() == [3, 4, 4, 4]


def test_the_likelihood_agrees_with_a_sum_over_every_result():
    sensitivity, specificity = 0.8, 0.9
    results = [[0, 1, 0], [0, 0], [0, 0, 0, 0]]

    def chance_of_status(own, infected):
        # One test of a case finds the infection or not. Any other test may be false.
        positive = np.full(len(own), 1 - specificity)
        positive[0] = sensitivity if infected else positive[0]
        alike = [r for r in product([0, 1], repeat=len(own)) if any(r) == any(own)]
        return sum(np.where(r, positive, 1 - positive).prod() for r in alike)

    outcomes = enumeration.outcomes(np.full(3, 0.3), np.full((3, 3), 0.4))
    expected = sum(
        chance * np.prod(list(map(chance_of_status, results, infected)))
        for infected, chance in outcomes.items()
    )
    model = Model(detection=Detection(sensitivity, specificity))
    values = {"community_probability": 1 - np.exp(-0.3), "household_probability": 1 - np.exp(-0.4)}
    assert_allclose(hhlib.log_likelihood(read(visits([results])), model, values), np.log(expected))


def test_the_noisy_file_shows_no_infection():
    fit = hhlib.fit(read(NOISY), Model(detection=Detection(specificity=0.95)), **QUIET)
    community = fit.summary().loc["community_probability"]
    # Nobody was infected, but 24 people with so many false results cannot show that closely.
    assert community["lower"] < 0.01
    assert community["median"] < 0.15


@pytest.mark.parametrize("method", ["exact", "digraph"])
def test_final_sizes_find_no_infection_in_false_results(method):
    model = Model(detection=Detection(specificity=0.95))
    fit = hhlib.fit(read(all_false(200, range(1, 11))), model, method=method, **QUIET)
    # 40% of people have a positive result.
    assert fit.summary().loc["community_probability", "median"] < 0.04


@pytest.mark.parametrize("first_positive", [True, "between"])
@pytest.mark.parametrize("every", [1, 3])
def test_dates_find_no_infection_in_false_results(first_positive, every):
    table = all_false(200, range(every, 25, every))
    study = read(table, **BY_FIRST_POSITIVE | {"first_positive": first_positive})
    fit = hhlib.fit(study, Model(detection=Detection(specificity=0.95), timing=SERIAL), **QUIET)
    # A daily risk, so over all 24 days.
    assert 24 * fit.summary()["median"].iloc[0] < 0.07


def test_the_weights_of_every_first_positive_add_up_to_one():
    """Whatever the day of infection, some test is the first positive, or none is."""
    results = [*np.eye(5, dtype=int).tolist(), [0] * 5]
    study = read(visits([results]), **BY_FIRST_POSITIVE)
    model = Model(detection=Detection(0.8, 0.9), timing=SERIAL)
    layout = DayLayout(study, model.design(study), SERIAL)
    weights = [layout.weigher.weigh(record) for record in layout.records]
    assert_allclose(sum(weight.by_day for weight in weights), np.ones(5))
    # The geometric distribution, cut off at five tests.
    assert_allclose([weight.never for weight in weights], [*0.1 * 0.9 ** np.arange(5), 0.9**5])


@pytest.mark.parametrize("timing", [None, SERIAL])
def test_simulated_false_positives_are_as_common_as_real_ones(timing):
    study = read(all_false(1000, range(1, 21)), **(BY_FIRST_POSITIVE if timing else {}))
    model = Model(detection=Detection(specificity=0.95), timing=timing)
    values = dict.fromkeys(model.design(study).labels, 1e-9)
    people = hhlib.simulate(study, model, values).people
    assert_allclose(people["infected"].mean(), 1 - 0.95**20, atol=0.03)
    if timing:
        assert_allclose((people["onset"] <= 10).sum() / len(people), 1 - 0.95**10, atol=0.03)
