"""Explanations that a model leaves out. The true values are those that the files came from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import Model, Strategy
from hhlib.inference.fit_cautions import compare_rivals
from hhlib.models.rivals import simpler_households
from hhlib.vaccination.headlines import PROTECTION
from tests import world

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_2_0"
CHILDREN = Strategy.all_children(efficacy=0.7)


def fitted(study, model=None, **options):
    return hhlib.fit(study, model, progress=False, check=False, **options)


def cheap_check(fit):
    return compare_rivals(fit.study, fit.model, fit.design, fit.thinned().mean(axis=0))


@pytest.fixture(scope="module")
def exposed():
    return fitted(hhlib.read_study(INPUTS / "children_exposed_outside.csv"), Model("adult"))


@pytest.mark.parametrize(
    "file, written, argument, row, truth",
    [
        ("clustered_vaccination", "adult + vaccinated", "infectivity", "vaccinated", 0.8),
        ("children_exposed_outside", "adult", "exposure", "adult", 1.0),
    ],
)
def test_the_default_holds_the_truth_and_a_plainer_model_is_told_what_to_add(
    file, written, argument, row, truth
):
    study = hhlib.read_study(INPUTS / f"{file}.csv")
    default = fitted(study)
    _, lower, upper, *_ = default.summary().loc[f"susceptibility[{row}]"]
    assert lower < truth < upper and default.cautions == []

    (caution,) = fitted(study, Model(written)).cautions
    (remedy,) = caution.remedies
    assert (caution.kind, remedy.option, remedy.value) == ("rival", argument, row)
    assert fitted(study, Model(written, **{remedy.option: remedy.value})).cautions == []


def test_ignored_vaccination_and_a_size_exponent_are_named():
    truth = world.Truth(0.45, alpha=1, coverage=0.5, ve_s=0.6)
    study = hhlib.read_study(world.observed(world.case_study(1, 900, truth=truth)))
    said = " ".join(fitted(study, Model("adult")).cautions)
    assert "susceptibility='adult + vaccinated'" in said and "size_exponent=True" in said


def test_the_cheap_gains_are_near_those_between_full_maxima(exposed):
    table = hhlib.rivals(exposed, CHILDREN).drop_duplicates("model").set_index("model")
    cheap = cheap_check(exposed)
    assert len(cheap) == len(table) - 1 == 4
    for each in cheap:
        assert each.gain == pytest.approx(table.loc[each.rival.name, "gain"], abs=0.3)


def test_rivals_and_sensitivity_reach_the_true_fall_of_30_percent(exposed):
    table = hhlib.rivals(exposed, CHILDREN)
    best = table[table["result"] == PROTECTION].sort_values("gain").iloc[-1]
    assert best["argument"] == 'exposure="adult"' and best["lower"] < 0.30 < best["upper"]
    assert set(table["model"]) <= set(hhlib.sensitivity(exposed, CHILDREN)["model"])
    sentence = hhlib.findings.rivals(table)
    assert "exposure outside" in sentence.answer
    assert sentence == hhlib.findings.rivals(table.sample(frac=1, random_state=1))
    assert hhlib.plot.rivals(table).to_dict() and len(hhlib.tables.rivals(table)) == len(table)
    with pytest.raises(hhlib.InputError, match="lost"):
        hhlib.findings.rivals(pd.DataFrame(table.to_dict()))


@pytest.mark.parametrize(
    "reading, options",
    [
        ({}, {"priors": {"community": "fixed(0)"}}),
        ({}, {"detection": {"sensitivity": 0.9}}),
        ({}, {"shared_exposure": 0.5, "household_by": "size_class"}),
        ({"onset": "onset", "end": 14}, {"timing": True}),
        ({"index": False, "enrolled_by_case": True}, {}),
        ({"index": False, "enrolled_by_case": "proportional"}, {"effects_by": "size_class"}),
    ],
)
def test_infectivity_is_found_under_every_design(reading, options):
    truth = world.Truth(0.1, child_infectivity=8)
    table = world.observed(world.case_study(2, 900, world.IDEAL, truth, daily=0))
    study = hhlib.read_study(table.rename(columns={"age": "age years"}), **reading)
    model = Model(["adult"], **options)
    fit = fitted(study, model, draws=50, warmup=50, chains=1)
    gains = {each.rival.name: each.gain for each in cheap_check(fit)}
    assert gains["Adults differ in infectivity"] > 10
    assert ("Adults differ in exposure outside" in gains) == ("priors" not in options)


def test_a_contact_model_has_no_such_rivals():
    table = world.observed(world.cohort(1, 60))
    study = hhlib.read_study(table.assign(type=table["age"].map({8: "child", 40: "adult"})))
    with pytest.raises(hhlib.InputError, match="covariate model"):
        hhlib.rivals(fitted(study, hhlib.ContactModel(["child", "adult"]), draws=50))


def test_a_rival_does_not_win_by_a_value_that_no_draw_comes_near():
    # Left free, the size exponent runs to −80 here, and lowers the deviance by 7.8.
    either = "`Test 1` == 'POSITIVE' | `Test 2` == 'POSITIVE'"
    fit = fitted(hhlib.read_study(INPUTS / "case_contact.csv", infected=either), Model())
    assert "rival" not in {caution.kind for caution in fit.cautions}
    assert "not clearly a better fit" in hhlib.findings.rivals(hhlib.rivals(fit)).answer


@pytest.mark.parametrize(("k", "found"), [(0.2, True), (np.inf, False)])
def test_superspreading_is_sought_in_the_simpler_households_where_gaps_are_many(k, found):
    truth = world.Truth(pair=0.3, k=k)
    table = world.observed(world.case_study(1, 600, truth=truth)).drop(columns="onset")
    rng = np.random.default_rng(0)
    columns = [f"x{i}" for i in range(6)]
    for column in columns:
        table[column] = rng.choice([0, 1, np.nan], len(table), p=[0.4, 0.4, 0.2])
    study, model = hhlib.read_study(table), Model(columns)
    assert 200 < len(simpler_households(study, model.replace(superspreading=True))) < 600
    comparisons = cheap_check(fitted(study, model, draws=100, warmup=100, chains=1))
    (varied,) = [each for each in comparisons if each.model.superspreading]
    assert (varied.p_value < 0.01) == found


@pytest.mark.parametrize(("missing", "is_tried"), [(0.0, True), (0.3, False)])
def test_a_rival_that_would_take_far_longer_is_left_out_and_named(missing, is_tried, monkeypatch):
    monkeypatch.setattr("hhlib.analysis.sensitivity._MOST_STEPS", 5000)
    table = world.observed(world.case_study(1, 40)).drop(columns="onset")
    rng = np.random.default_rng(0)
    for column in "abcde":
        values = rng.integers(0, 2, len(table))
        table[column] = np.where(rng.random(len(table)) < missing, np.nan, values)
    # No column stands alone, so none has rivals of its own.
    model = Model("I(a * b) + I(c + d + e)", priors={"community": "fixed(0)"})
    fit = fitted(hhlib.read_study(table), model, draws=20, warmup=20, chains=1)
    name = "Cases differ in infectiousness"
    for topic in ("rivals", "sensitivity"):
        results = getattr(hhlib, topic)(fit, draws=10)
        assert (name in set(results["model"])) == is_tried
        assert (f"“{name}” is left out" in getattr(hhlib.findings, topic)(results)) != is_tried
