"""Cases that differ in infectiousness, against Ball's equations, quadrature and `world.py`."""

from dataclasses import replace
from itertools import product
from math import comb, prod
from pathlib import Path

import enumeration
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

import hhlib
from hhlib import Household, Model, Strategy
from hhlib.models.components.superspreading import share_causing
from hhlib.models.engines.final_sizes import FinalSizeLikelihood
from hhlib.support.frames import one
from hhlib.vaccination.headlines import PROTECTION
from tests import world

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_2_0"
COMMUNITY = [0.13, 0.13, 0.05]
PAIRS = np.array([[0.4] * 3, [0.4] * 3, [0.2] * 3])
CHILDREN = Strategy.all_children(efficacy=0.7)
#: Computed independently of hhlib, and checked against four million simulated households.
REFERENCE = {
    (0, 0, 0): (0.733446956, 0.733446956),
    (1, 0, 0): (0.055881787, 0.073233637),
    (0, 0, 1): (0.016896849, 0.025465950),
    (1, 1, 0): (0.054479679, 0.034635878),
    (1, 0, 1): (0.016209770, 0.010455745),
    (1, 1, 1): (0.050993401, 0.039072452),
}


def fitted(study, model=None, **options):
    return hhlib.fit(study, model, progress=False, check=False, **options)


def fall(fit, group):
    row = one(
        fit.predict(CHILDREN, draws=300), group=group, source="total", measure="relative risk"
    )
    return 1 - row["upper"], 1 - row["lower"]


@pytest.mark.parametrize("infected", REFERENCE)
def test_the_reference_values(infected):
    alike, varied = REFERENCE[infected]
    for dispersion, expected in [(0.3, varied), (1e12, alike), (np.inf, alike)]:
        home = Household(COMMUNITY, PAIRS, dispersion=dispersion)
        assert home.probability(infected) == pytest.approx(expected, abs=1e-9)


def test_sources_against_every_digraph_averaged_over_the_gammas():
    nodes, weights = special.roots_genlaguerre(7, 2 - 1)
    expected = 0
    for chosen in product(range(7), repeat=3):
        factors, weight = nodes[list(chosen)] / 2, weights[list(chosen)].prod()
        expected += weight * sources_given(PAIRS * factors)
    home = Household(COMMUNITY, PAIRS, dispersion=2)
    assert_allclose(home.sources().iloc[:, :3], expected, atol=1e-7)


def sources_given(pairs):
    return Household(COMMUNITY, pairs).sources().iloc[:, :3].to_numpy()


def test_simulation_agrees_with_the_final_sizes():
    home = Household(COMMUNITY, PAIRS, dispersion=0.3)
    drawn = home.simulate(200_000).sum(axis=1)
    assert_allclose(np.bincount(drawn) / len(drawn), home.final_sizes(), atol=0.003)


@given(st.floats(0.05, 1e6), st.integers(0, 2**32))
def test_any_small_household_against_balls_equations(dispersion, seed):
    rng = np.random.default_rng(seed)
    community, pairs = rng.exponential(0.2, 4), rng.exponential(0.5, (4, 4))
    home = Household(community, pairs, dispersion=dispersion)
    for cases, chance in enumeration.varied_final_sizes(
        [1] * 4, community, pairs, dispersion
    ).items():
        assert home.probability(cases) == pytest.approx(chance, rel=1e-8)


@pytest.mark.parametrize("counts", [[1] * 8, [9, 9, 9], [28]])
@pytest.mark.parametrize("inside", [0.003, 0.3])
def test_large_households_keep_their_digits(counts, inside):
    rng = np.random.default_rng(1)
    community = rng.uniform(0.01, 0.05, len(counts))
    pairs = inside * rng.uniform(0.5, 1.5, (len(counts), len(counts)))
    exact = enumeration.varied_final_sizes(counts, community, pairs, 0.5)
    kind = np.repeat(range(len(counts)), counts)
    rank = np.concatenate([np.arange(count) for count in counts])
    home = Household(community[kind], pairs[np.ix_(kind, kind)], dispersion=0.5)
    for cases in (tuple(counts), tuple(count - count // 3 for count in counts)):
        infected = rank < np.array(cases)[kind]
        assert home.probability(infected) == pytest.approx(exact[cases], rel=1e-8)
    risk = sum(
        cases[0] / counts[0] * prod(map(comb, counts, cases)) * chance
        for cases, chance in exact.items()
    )
    assert home.sources().iloc[0, :3].sum() == pytest.approx(risk, abs=1e-8)


DESIGNS = {
    "cohort": ({"index": False}, {}),
    "index cases": ({}, {"size_exponent": True}),
    "no community": ({}, {"priors": {"community": "fixed(0)"}}),
    "enrolled": ({"index": False, "enrolled_by_case": True}, {"household_by": "size_class"}),
    "proportional": ({"index": False, "enrolled_by_case": "proportional"}, {}),
    "imperfect test": ({}, {"detection": {"sensitivity": 0.9, "specificity": 0.97}}),
    "shared exposure": ({"index": False}, {"shared_exposure": True}),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_each_design_has_an_exact_gradient_and_tends_to_no_variation(name):
    reading, options = DESIGNS[name]
    table = world.observed(world.case_study(1, 40, truth=world.Truth(0.4, coverage=0.4), daily=0))
    contacts = table.index[table["index_case"] == 0]
    table["infected"] = table["infected"].mask(table.index.isin(contacts[::9]))
    table["immune"] = table.index.isin(contacts[4::9]) & (table["infected"] == 0)
    table["age"] = table["age"].mask(table.index.isin(contacts[::13]))
    study = hhlib.read_study(table.drop(columns="onset"), **reading)
    plain = FinalSizeLikelihood(study, Model("adult + vaccinated", "adult", **options))
    varied = FinalSizeLikelihood(
        study, Model("adult + vaccinated", "adult", superspreading=True, **options)
    )
    names = [parameter.name for parameter in varied.design.parameters]
    free = np.array([not parameter.fixed for parameter in varied.design.parameters])
    theta = np.where(free, np.random.default_rng(2).normal(-1, 0.3, len(names)), -np.inf)
    theta[[p.kind == "value" for p in varied.design.parameters]] = 0.5
    slopes = varied.gradient(theta)[1]
    for i in np.flatnonzero(free):
        step = 1e-5 * (np.arange(len(theta)) == i)
        numeric = (varied.value(theta + step) - varied.value(theta - step)) / 2e-5
        assert slopes[i] == pytest.approx(numeric, rel=1e-5, abs=1e-6)
    theta[names.index("dispersion")] = np.log(1e-9)
    shared = [names.index(parameter.name) for parameter in plain.design.parameters]
    assert varied.value(theta) == pytest.approx(plain.value(theta[shared]), abs=1e-6)


def test_the_household_probability_is_the_mean_risk_from_one_housemate():
    pair = pd.DataFrame({"household": 1, "infected": [1, 1], "index": [1, 0]})
    model = Model(superspreading=True, priors={"community": "fixed(0)"})
    values = {"household_probability": 0.3, "dispersion": 0.2}
    assert hhlib.log_likelihood(hhlib.read_study(pair), model, values) == pytest.approx(np.log(0.3))


def test_the_share_who_cause_most_transmission_against_sorted_draws():
    drawn = np.sort(np.random.default_rng(1).gamma(0.3, size=400_000))[::-1]
    needed = np.searchsorted(drawn.cumsum(), 0.8 * drawn.sum()) / len(drawn)
    assert share_causing(np.array([0.3, np.inf])) == pytest.approx([needed, 0.8], abs=0.003)


@pytest.mark.parametrize("all_or_nothing", [False, True])
@pytest.mark.parametrize("design", [world.cohort, world.case_study])
def test_predictions_agree_with_a_world_in_continuous_time(design, all_or_nothing):
    truth = world.Truth(0.5, k=0.3, child_infectivity=1.5, children_only=True, ve_s=0.6, ve_i=0.4)
    cohort = design is world.cohort
    options = {"season": 0.3} if cohort else {"daily": 0, "follow_up": 60, "index": "primary"}
    trial = replace(truth, coverage=0.7, all_or_nothing=all_or_nothing)
    table = design(1, 6000, truth=trial, **options)
    # In the world, vaccination also changes who is the index case. So compare unvaccinated ones.
    if not cohort:
        table = table[~table["household"].isin(table.query("index_case & age < 18")["household"])]
    study = hhlib.read_study(world.observed(table).drop(columns=["onset", "vaccinated"]))
    values = {"household_probability": replace(truth, pair=1 - 0.5**1.5).mean_pair}
    values |= {"infectivity[adult]": 1 / 1.5, "dispersion": 0.3}
    values |= {"community_probability": -np.expm1(-0.3) if cohort else 1e-12}
    fit = enumeration.fit_at(study, Model("", "adult", superspreading=True), values)
    strategy = Strategy.all_children(
        0.6,
        coverage=0.7,
        infectiousness_efficacy=0.4,
        protection="all_or_nothing" if all_or_nothing else "leaky",
    )
    ours = fit.predict(strategy)
    contacts = table if cohort else table[table["index_case"] == 0]
    for group, rule in [("offered", "age < 18"), ("not offered", "age >= 18")]:
        risk = one(ours, group=group, source="total", measure="risk with")["median"]
        assert risk == pytest.approx(contacts.query(rule)["infected"].mean(), abs=0.018)


@pytest.fixture(scope="module")
def varied():
    study = hhlib.read_study(INPUTS / "superspreading_cohort.csv")
    return fitted(study, Model.for_study(study, superspreading=True))


def test_a_fit_without_it_is_told_to_add_it_and_one_with_it_holds_the_truth(varied):
    alike = fitted(varied.study, Model("adult"), draws=400)
    assert "superspreading=True" in " ".join(alike.cautions)
    assert {caution.kind for caution in varied.cautions} <= {"divergences"}
    _, lower, upper, *_ = varied.summary().loc["dispersion"]
    assert lower < 0.2 < upper
    for group, truth in [("offered", 0.66), ("not offered", 0.14)]:
        lower, upper = fall(varied, group)
        assert lower < truth < upper


def test_it_shows_in_words_and_survives_saving(varied, tmp_path):
    assert (
        "of cases cause 80% of household transmission"
        in hhlib.findings.superspreading(varied).answer
    )
    assert "gamma factor" in hhlib.findings.methods(varied)
    varied.save(tmp_path / "fit.nc")
    again = hhlib.load_fit(tmp_path / "fit.nc")
    assert again.model.superspreading is True
    pd.testing.assert_frame_equal(again.summary(), varied.summary())
    assert hhlib.plot.estimates(varied).to_dict()
    assert "Dispersion" in hhlib.tables.estimates(varied)._repr_html_()


def test_checks_of_fit_simulate_with_it(varied):
    assert "no sign of a poor fit" in hhlib.findings.final_sizes(hhlib.final_size_check(varied))


def test_a_small_study_says_that_it_cannot_tell_and_shows_the_headlines_against_k():
    study = hhlib.read_study(world.observed(world.cohort(1, 60)).drop(columns="onset"))
    fit = fitted(study, Model("adult", superspreading=True), draws=300)
    assert "cannot tell" in hhlib.findings.superspreading(fit).answer
    profile = hhlib.superspreading_profile(fit, CHILDREN, [1], batch=hhlib.Batch(progress=False))
    falls = profile[profile["result"] == PROTECTION].set_index("dispersion")["median"]
    assert list(falls.index) == [np.inf, 1] and profile["behind"].min() == 0
    assert "cannot tell" in hhlib.findings.superspreading_profile(profile).answer
    assert hhlib.plot.superspreading(profile).to_dict()
    assert "cases are alike" in hhlib.tables.sensitivity(profile)._repr_html_()


def test_a_number_holds_it_fixed(varied):
    fit = fitted(varied.study, Model(superspreading=0.5), draws=50, chains=1)
    assert "With k held at 0.5" in hhlib.findings.superspreading(fit).answer


def test_the_reproduction_number_against_simulated_households():
    table = pd.DataFrame({"household": np.repeat(range(5), 4), "infected": [1, 0, 0, 0, 0] * 4})
    found = {}
    for k in (False, 0.2):
        values = {"community_probability": 0.1, "household_probability": 0.3}
        fit = enumeration.fit_at(hhlib.read_study(table), Model(superspreading=k), values)
        population = hhlib.Population.from_fit(fit, feedback=1, draws=4)
        found[k] = population.reproduction_number()["median"].item()
        hazard = k * (0.7 ** (-1 / k) - 1) if k else -np.log(0.7)
        attack, introduced = (
            Household(outside, hazard, dispersion=k or np.inf).simulate(100_000).mean(axis=None)
            for outside in ([-np.log(0.9)] * 4, [50, 0, 0, 0])
        )
        size = 4 * introduced
        # Each case causes -log(0.9) / attack introductions.
        assert found[k] == pytest.approx(size * -np.log(0.9) / attack, rel=0.02)


@pytest.mark.parametrize("given", [0, -1, "much", 0.001, np.nan])
def test_a_bad_dispersion_is_refused(given):
    with pytest.raises(hhlib.InputError, match="superspreading must be"):
        Model(superspreading=given)


def test_the_digraph_sampler_refuses_it_by_name(varied):
    with pytest.raises(hhlib.InputError, match=r"digraph sampler .* superspreading"):
        fitted(varied.study, varied.model, method="digraph")


def test_a_contact_model_is_told_to_add_it_too(varied):
    people = varied.study.people[["household", "infected"]]
    study = hhlib.read_study(people.assign(type=np.where(varied.study.people["adult"], "a", "c")))
    fit = fitted(study, hhlib.ContactModel(["c", "a"]), draws=200)
    assert "superspreading=True" in " ".join(fit.cautions)
