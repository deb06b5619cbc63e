"""Each design is recovered when it is declared, and the answer is biased when it is not.

The data comes from thresholds of resistance, and not from the library's own simulator.
"""

import enumeration
import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import Model
from hhlib.support.frames import one

OUTSIDE, INSIDE = 0.15, 0.25
TRUTH = {
    "community_probability": 1 - np.exp(-OUTSIDE),
    "household_probability": 1 - np.exp(-INSIDE),
}


def cohort(outside=OUTSIDE, exponent=0, index_cases=0, immune=0):
    rng = np.random.default_rng(11)
    sizes = rng.integers(3, 7, 4000)
    home = np.repeat(np.arange(len(sizes)), sizes)
    place = np.arange(len(home)) - np.repeat(sizes.cumsum() - sizes, sizes)
    first = place < np.minimum(index_cases, 1 + home % 2)
    spared = rng.random(len(home)) < immune
    resistance, infected = rng.exponential(size=len(home)), first
    for _ in range(7):
        pressure = (
            outside + INSIDE * np.bincount(home, infected)[home] / (sizes[home] - 1) ** exponent
        )
        infected = first | ((pressure > resistance) & ~spared)
    columns = {"infected": infected, "first": first, "spared": spared, "all": sizes[home]}
    return pd.DataFrame(
        {"household": home, "child": place % 2 == 1, "chance": rng.random(len(home)), **columns}
    )


def errors(table, model=None, truth=TRUTH, **options):
    """How many posterior standard deviations each estimate is from the truth."""
    draws = hhlib.fit(
        hhlib.read_study(table, **options), model or Model(), draws=250, chains=2, progress=False
    ).draws()
    return max(
        abs(draws[name].median() - value) / draws[name].std() for name, value in truth.items()
    )


def test_a_cohort():
    table = cohort()
    outside = {"community_probability": TRUTH["community_probability"]}
    assert errors(table) < 3 < 6 < errors(table, Model(priors={"household": "fixed(0)"}), outside)


def test_known_index_cases():
    table = cohort(index_cases=2)
    assert errors(table, index="first") < 3 < 6 < errors(table)


def test_index_cases_with_no_community_hazard():
    table, inside = (
        cohort(0, index_cases=2),
        {"household_probability": TRUTH["household_probability"]},
    )
    closed = Model(priors={"community": "fixed(0)"})
    assert errors(table, closed, inside, index="first") < 3 < 6 < errors(table, truth=inside)
    fit = hhlib.fit(hhlib.read_study(table, index="first"), closed, draws=250, progress=False)
    assert fit.attack_rate()["median"][0] == pytest.approx(
        table["infected"][~table["first"]].mean(), abs=0.01
    )


def test_enrolment_because_of_a_case():
    table = cohort()
    table = table[table.groupby("household")["infected"].transform("any")]
    assert errors(table, enrolled_by_case=True) < 3 < 6 < errors(table)


def test_untested_members_with_no_row():
    table = cohort().query("chance > 0.4")
    assert errors(table, size="all") < 3 < 6 < errors(table)


def test_members_immune_at_the_start():
    table = cohort(immune=0.3)
    assert errors(table, immune="spared") < 3 < 6 < errors(table)


def test_imperfect_tests_by_group():
    table = cohort()
    table["infected"] = table["chance"] < np.where(
        table["infected"], np.where(table["child"], 0.9, 0.6), 0.03
    )
    detection = hhlib.Detection({True: 0.9, False: 0.6}, 0.97, by="child")
    assert errors(table, Model(detection=detection)) < 3 < 6 < errors(table)


def test_transmission_as_a_power_of_size():
    table = cohort(exponent=0.8)
    assert (
        errors(table, Model(size_exponent=True), {**TRUTH, "size_exponent": 0.8})
        < 3
        < 6
        < errors(table)
    )


@pytest.mark.parametrize(
    "options", [{"protection": "all_or_nothing"}, {"infectiousness_efficacy": 0.8}]
)
def test_kinds_of_vaccine(options):
    rng, shape = np.random.default_rng(2), (200_000, 4)
    child = np.arange(4) < 2
    takes = rng.random(shape) < 0.6 if "protection" in options else np.full(shape, 0.6)
    resistance = rng.exponential(size=shape) / np.maximum(1 - child * takes, 1e-12)
    infectious, infected = (
        1 - child * options.get("infectiousness_efficacy", 0),
        np.zeros(shape, dtype=bool),
    )
    for _ in range(4):
        infected |= 0.5 + (infected @ infectious)[:, None] > resistance
    study = hhlib.read_study(pd.DataFrame({"household": 1, "infected": 0, "child": child}))
    fit = enumeration.fit_at(
        study,
        Model(),
        {"community_probability": 1 - np.exp(-0.5), "household_probability": 1 - np.exp(-1)},
    )
    right, wrong = (
        one(
            fit.predict(hhlib.Strategy.all_children(0.6, **given)),
            group="everyone",
            source="total",
            measure="risk with",
        )["median"]
        for given in (options, {})
    )
    assert abs(right - infected.mean()) < 0.003 < 0.03 < abs(wrong - infected.mean())
