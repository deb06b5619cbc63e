"""The likelihood of unseen days. The reference values come from a separate enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import hhlib
from hhlib import Delay, Model, Timing
from hhlib.data.study import ENTRY, KNOWN_BY, SINCE, SWABS
from hhlib.models.engines.choice import likelihood_of
from hhlib.models.engines.days import DayLikelihood

GENERATION = {1: 0.2, 2: 0.5, 3: 0.3}
UNSEEN = Timing(incubation=Delay({1: 0.3, 2: 0.5, 3: 0.2}), generation=Delay(GENERATION))
WELL, UNDATED = None, np.nan


def values(daily=0.01, inside=0.3, **more):
    given = {"daily_community_probability": daily, "household_probability": inside}
    found = {name: -np.expm1(-hazard) for name, hazard in given.items() if hazard is not None}
    return found | {"susceptibility[adult]": 0.5} | more


def home(onsets, end=8, index=False, adult=(0, 0, 1), reading=None, **columns):
    table = pd.DataFrame(
        {
            "household": 1,
            "infected": [day is not WELL for day in onsets],
            "onset": [np.nan if day is WELL else day for day in onsets],
            "adult": adult,
            "start": 0,
            "index": [index, False, False],
        }
    )
    study = hhlib.read_study(table, onset="onset", start="start", end=end, **(reading or {}))
    return replace(study, people=study.people.assign(**columns))


def log(study, timing=UNSEEN, given=None, **options):
    return hhlib.log_likelihood(study, Model("adult", timing=timing, **options), given or values())


@pytest.mark.parametrize(
    "onsets, expected",
    [
        ((WELL, WELL, WELL), -0.152583866),
        ((3, WELL, WELL), -5.378552353),
        ((3, 3, WELL), -8.693742123),
        ((4, 3, 6), -10.181401693),
        ((3, UNDATED, WELL), -6.261233355),
    ],
)
def test_a_cohort(onsets, expected):
    assert log(home(onsets)) == pytest.approx(expected, abs=1e-8)


def test_a_member_known_only_by_swabs():
    study = home((3, UNDATED, WELL), **{SWABS: [None, "2:0 6:1", None]})
    timing = replace(UNSEEN, positivity={2: 0.9, 3: 0.9, 4: 0.6, 5: 0.3})
    # Only the swabs are imperfect.
    study.people["swabbed"] = ["no", "yes", "no"]
    test = hhlib.Detection(specificity={"no": 1.0, "yes": 0.99}, by="swabbed")
    assert log(study, timing, detection=test) == pytest.approx(-6.615489455, abs=1e-8)


def test_a_cohorts_probabilities_sum_to_one():
    days = [WELL, 2, 3, 4]
    total = sum(
        np.exp(log(home(onsets, 4), given=values(0.2))) for onsets in product(days, repeat=3)
    )
    assert total == pytest.approx(1)


@pytest.mark.parametrize(
    "onsets, expected, closed",
    [
        ((WELL, WELL), -0.569949394, -0.450000000),
        ((2, WELL), -2.766563485, -2.802880632),
        ((0, WELL), -3.268932544, -3.404222844),
        ((2, 5), -5.769956530, -5.928704403),
        ((1, 1), -5.555308173, -5.759491446),
    ],
)
def test_enrolment_through_the_first_to_fall_ill(onsets, expected, closed):
    study = home((0, *onsets), 7, index=True)
    assert log(study) == pytest.approx(expected, abs=1e-8)
    assert log(study, given=values(1e-11)) == pytest.approx(closed, abs=1e-8)


def test_calendar_time():
    seen = Timing(GENERATION)
    wave = replace(seen, community={day: day / 4 for day in range(1, 8)})
    assert log(home((0, 6, WELL), 7, True), wave) == pytest.approx(-4.759695703, abs=1e-8)
    leaves = home((0, 2, WELL), 7, True, follow_up=[7, 7, 3])
    assert log(leaves, seen) == pytest.approx(-2.176515025, abs=1e-8)
    switches = home((0, 2, 5), 7, True, **{f"{SINCE}adult": [np.nan, np.nan, 3]})
    assert log(switches, seen) == pytest.approx(-5.392143134, abs=1e-8)


def test_a_late_entry_is_not_at_risk_before_it():
    study = home((WELL, WELL, WELL), **{ENTRY: [0, 5, 0]})
    assert log(study, Timing(GENERATION)) == pytest.approx(-0.01 * (8 + 3 + 8 / 2))


def test_a_silent_case_is_any_day_up_to_the_first_positive_test():
    silent = home((3, UNDATED, WELL), asymptomatic=[False, True, False])
    silent.people[KNOWN_BY] = [np.nan, 5, np.nan]
    seen = Timing(GENERATION)
    each_day = [np.exp(log(home((3, day, WELL)), seen)) for day in range(1, 6)]
    assert np.exp(log(silent, seen)) == pytest.approx(sum(each_day))


def test_no_incubation_is_the_model_of_onsets():
    study = hhlib.datasets.simulated_onsets()
    study = study.subset(study.people["size"] < 4)
    plain = Timing(GENERATION)
    steady = replace(plain, community={-100_000: 1, 100_000: 1})
    assert isinstance(likelihood_of(study, Model(timing=steady)), DayLikelihood)
    assert log(study, steady) == pytest.approx(log(study, plain), abs=1e-6)


def test_imperfect_tests_keep_the_probabilities_whole():
    test = {"sensitivity": 0.8, "specificity": 0.9}
    every = product([WELL, 1, 2, 3], repeat=3)
    logs = [
        log(home(onsets, 3), Timing(GENERATION), values(0.2), detection=test) for onsets in every
    ]
    assert np.exp(logs).sum() == pytest.approx(1)


def test_superspreading_against_quadrature():
    # The index case's contacts both escape its whole hazard of 1.5 λ, and the community's.
    study = home((0, WELL, WELL), 7, index=True)
    mean_risk = values(inside=0.5 * np.log1p(0.3 / 0.5))
    escape = integrate.quad(lambda v: stats.gamma.pdf(v, 0.5, scale=2) * np.exp(-0.45 * v), 0, 60)[
        0
    ]
    ours = log(study, Timing(GENERATION), mean_risk, superspreading=0.5)
    assert ours == pytest.approx(np.log(escape) - 0.01 * 7 * 1.5, abs=0.002)


@pytest.mark.parametrize("rule", [True, "proportional"])
def test_enrolment_by_an_unmarked_case_gives_the_final_sizes(rule):
    closed = {"priors": {"community": "fixed(0)"}}
    given = values(None)
    reading = {"enrolled_by_case": rule, "index": False}
    dated = 0
    for other in range(-6, 7):
        first = -min(other, 0)
        study = home((first + 1, first + other + 1, WELL), 20, reading=reading)
        dated += np.exp(log(study, Timing(GENERATION), given, **closed))
    final = np.exp(hhlib.log_likelihood(study, Model("adult", **closed), given))
    # Final sizes count the two cases, of whom either might have brought the household in.
    assert dated * (2 if rule == "proportional" else 1) == pytest.approx(final, rel=1e-6)


@pytest.mark.parametrize("family", ["gamma", "lognormal"])
def test_a_delay_on_whole_days_against_simulation(family):
    rng = np.random.default_rng(1)
    spread = np.sqrt(np.log1p(0.25))
    times = {
        "gamma": rng.gamma(4, 1, 400_000),
        "lognormal": rng.lognormal(np.log(4) - spread**2 / 2, spread, 400_000),
    }[family]
    weights = Delay(mean=4, sd=2, family=family).on_days()
    days = np.floor(rng.random(len(times)) + times).astype(int)
    assert_allclose(weights, (np.bincount(days) / len(days))[: len(weights)], atol=0.002)


def test_settings_make_the_same_timing_again():
    counts = pd.Series([1, 5], pd.to_datetime(["2024-01-01", "2024-01-08"]))
    timing = Timing(incubation="Influenza A", positivity={2: 0.9}, community=counts)
    assert Timing.of(timing.settings()) == timing
    assert Timing.of(UNSEEN.settings()) == UNSEEN


@pytest.mark.parametrize(
    "make, says",
    [
        (lambda: Timing(incubation="measles"), "no incubation period for 'measles'"),
        (lambda: Timing(incubation=Delay()), "cannot give the incubation period"),
        (lambda: Timing(incubation="rsv", mean=3, sd=1), "follows from the generation"),
        (lambda: Timing(incubation="rsv", generation=Delay({0: 0.5, 1: 0.5})), "weight on day 0"),
        (lambda: Timing(community="wavy"), "community must be"),
        (lambda: Delay([0.5, 0.5]), "weights by day"),
        (lambda: Delay({1: 0.5}), "sum to 0.5"),
        (lambda: log(home((3, 3, WELL)), shared_exposure=0.5), "shared_exposure cannot"),
        (lambda: log(home((3, 3, 4)), replace(UNSEEN, positivity={1: 1})), "needs dated swabs"),
        (lambda: log(home((3, 3, 4)), Timing(GENERATION, community={3: 1, 4: 1})), "runs from 3"),
    ],
)
def test_mistakes_are_refused_with_the_fix(make, says):
    with pytest.raises(hhlib.InputError, match=says):
        make()


@pytest.mark.parametrize("unknown", ["onset", "infected"])
def test_what_is_unknown_of_a_contact_is_summed_over_days_after_the_first_ill(unknown):
    def chance(onset, **columns):
        return np.exp(log(home((0, onset, WELL), 7, index=True, **columns)))

    every_onset = sum(chance(day) for day in range(8))
    if unknown == "onset":
        assert chance(UNDATED) == pytest.approx(every_onset)
    else:
        untested = pd.array([True, None, False], dtype="boolean")
        assert chance(WELL, infected=untested) == pytest.approx(every_onset + chance(WELL))
