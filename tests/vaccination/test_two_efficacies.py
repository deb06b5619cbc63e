"""Each efficacy is the fit's own unless a number replaces it."""

from itertools import product

import enumeration
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhlib
from hhlib import Strategy, findings
from hhlib.dashboards import VaccinationPanel
from hhlib.support.frames import one
from hhlib.vaccination import campaign

PEOPLE = {"household": 1, "infected": [1, 0, 0], "age": [5, 9, 70], "vaccinated": [1, 0, 0]}
STUDY = hhlib.read_study(pd.DataFrame(PEOPLE))
BASE = {"community_probability": 1 - np.exp(-0.3), "household_probability": 1 - np.exp(-0.4)}
#: The fit's own efficacies, against infection and against infectiousness.
FITTED = 0.8, 0.6
PLAIN = enumeration.fit_at(STUDY, hhlib.Model(), BASE)
each_choice = pytest.mark.parametrize(
    ("efficacy", "onward"), list(product([None, 0.5], [None, 0, 0.3]))
)


def fitted():
    values = {"susceptibility[vaccinated]": 1 - FITTED[0], "infectivity[vaccinated]": 1 - FITTED[1]}
    model = hhlib.Model("vaccinated", infectivity="vaccinated")
    return enumeration.fit_at(STUDY, model, BASE | values)


FIT = fitted()


def meant(efficacy, onward):
    return FITTED[0] if efficacy is None else efficacy, FITTED[1] if onward is None else onward


def enumerated_risks(efficacy, onward, coverage=1.0):
    """Each member's risk when both children are offered the vaccine, from every digraph."""
    risks = np.zeros(3)
    for doses in product([0, 1], repeat=2):
        dosed = np.array([*doses, 0])
        chance = coverage ** dosed.sum() * (1 - coverage) ** (2 - dosed.sum())
        susceptible = 1 - efficacy * dosed
        pairs = 0.4 * np.outer(susceptible, 1 - onward * dosed)
        risks += chance * enumeration.sources(0.3 * susceptible, pairs).sum(axis=1)
    return risks


def risk(table, group):
    return one(table, group=group, measure="risk with", source="total")["median"]


@each_choice
@pytest.mark.parametrize("coverage", [1, 0.6])
def test_predictions_agree_with_enumeration(efficacy, onward, coverage):
    strategy = Strategy.all_children(efficacy, infectiousness_efficacy=onward, coverage=coverage)
    table = FIT.predict(strategy)
    expected = enumerated_risks(*meant(efficacy, onward), coverage)
    assert_allclose([risk(table, "offered"), risk(table, "not offered")], expected[1:])


@each_choice
def test_simulated_households_agree_with_enumeration(efficacy, onward, monkeypatch):
    monkeypatch.setattr(campaign.Campaign, "_too_large", lambda *_: True)
    # A study of its own, so that no layout is taken over from another fit.
    study = hhlib.read_study(pd.DataFrame(PEOPLE))
    fit = enumeration.fit_at(study, FIT.model, FIT.summary()["median"])
    table = fit.predict(Strategy.all_children(efficacy, infectiousness_efficacy=onward))
    assert table.attrs["simulated_households"] == 1
    expected = enumerated_risks(*meant(efficacy, onward))
    assert_allclose(risk(table, "not offered"), expected[2], atol=0.004)


@each_choice
def test_a_trial_has_a_placebo_that_does_nothing(efficacy, onward):
    strategy = Strategy.all_children(efficacy, infectiousness_efficacy=onward)
    table = hhlib.simulated_power(FIT, strategy, [100], trials=10)
    assert_allclose(table["control_risk"], enumerated_risks(0, 0)[1:])
    assert_allclose(table["vaccine_risk"], enumerated_risks(*meant(efficacy, onward))[1:])


@each_choice
def test_a_population_agrees_with_one_whose_model_has_no_vaccine(efficacy, onward):
    def figures(fit, efficacy, onward):
        town = hhlib.Population.from_fit(fit, feedback=1)
        strategy = Strategy.all_children(efficacy, infectiousness_efficacy=onward, coverage=0.6)
        best = town.allocate(0.3, efficacy, infectiousness_efficacy=onward)
        number = town.reproduction_number(strategy)
        return [*number["median"], *best["median"], risk(town.predict(strategy), "not offered")]

    expected = figures(PLAIN, *meant(efficacy, onward))
    assert_allclose(figures(FIT, efficacy, onward), expected, rtol=1e-5)


def test_the_dashboard_keeps_the_estimate():
    panel = VaccinationPanel(FIT)
    panel.who.value = ("all_children", None)
    panel.coverage.value = 0.6
    expected = enumerated_risks(panel.efficacy.value, FITTED[1], 0.6)
    assert_allclose(risk(panel.predict(), "not offered"), expected[2])
    assert "against infectiousness as estimated" in panel.view().answer


@pytest.mark.parametrize(
    ("fit", "onward", "words"),
    [(FIT, None, "as estimated"), (FIT, 0, "0%."), (FIT, 0.3, "30%"), (PLAIN, None, "0%, as the")],
)
def test_findings_state_both(fit, onward, words):
    strategy = Strategy.all_children(0.5, infectiousness_efficacy=onward)
    town = hhlib.Population.from_fit(fit, feedback=1)
    for said in [
        findings.protection(fit.predict(strategy)),
        findings.power(hhlib.simulated_power(fit, strategy, [100], trials=10)),
        findings.herd_protection(town.protection(strategy)),
        findings.reproduction_number(town.reproduction_number([Strategy.none(), strategy])),
        findings.critical_coverage(town.critical_coverage(strategy)),
        findings.allocation(town.allocate(0.3, 0.5, infectiousness_efficacy=onward)),
    ]:
        assert f"against infection is 50%, and against infectiousness {words}" in said


def test_the_estimate_and_no_effect_are_told_apart_in_one_table():
    estimated, none = (Strategy.all_children(0.5, infectiousness_efficacy=e) for e in (None, 0))
    table = FIT.predict([estimated, none])
    # The study was not randomised, so only the first rests on an association.
    assert "confounding" in findings.protection(table, estimated).statement
    assert "confounding" not in findings.protection(table, none).statement
