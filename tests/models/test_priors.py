"""Priors that do not depend on the coding, and the averages that do not either."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import hhlib
from hhlib import Model
from hhlib.inference.posterior import Posterior
from hhlib.models.engines.choice import likelihood_of
from tests import world
from tests.mixed_world import Mixed, mixed

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_3_0"
SHORT = {"draws": 300, "warmup": 200, "chains": 2, "progress": False, "check": False}


@pytest.mark.parametrize("options", [{}, {"superspreading": 0.5}, {"size_exponent": True}])
def test_any_reference_gives_the_same_contrast(options):
    study = hhlib.read_study(INPUTS / "rare_reference.csv")
    people = study.people
    contrasts = []
    for end in (0, -1):
        references = {c: people[c].value_counts().index[end] for c in ("band", "room")}
        others = " + ".join(f"C({c}, Treatment('{level}'))" for c, level in references.items())
        base, other = ("low", "high") if end else ("high", "low")
        model = Model(f"C(load, Treatment('{base}')) + {others}", **options)
        fit = hhlib.fit(study, model, **SHORT | {"draws": 3000})
        assert fit.summary()["ess"].min() > 1000, "a rare reference mixes as well as a common one"
        draws = fit.draws()
        (name,) = [name for name in draws if "load" in name and other in name]
        logs = np.log(draws[name]) if end else -np.log(draws[name])
        contrasts.append([logs.mean(), logs.std()])
    # Flat priors put the two means over 1 apart. The Monte Carlo error is about 0.015.
    assert contrasts[0] == pytest.approx(contrasts[1], abs=0.06)


def test_people_living_alone_have_the_posterior_on_a_grid():
    table = pd.DataFrame({"size": 1, "infected": [0, 1], "households": [7, 1]})
    model = Model(priors={"household": "fixed(0)"})
    fit = hhlib.fit(hhlib.read_study(table), model, draws=3000, progress=False, check=False)
    log_hazard = np.linspace(-12, 3, 5000)
    risk = -np.expm1(-np.exp(log_hazard))
    weight = stats.norm(-2, 2).pdf(log_hazard) * risk * (1 - risk) ** 7

    def cumulative(x):
        return np.interp(x, risk, weight.cumsum() / weight.sum())

    assert stats.kstest(fit.draws()["community_probability"][::6], cumulative).pvalue > 0.01


def test_the_gradient_matches_differences_once_the_coordinates_are_straightened():
    study = hhlib.read_study(world.observed(mixed(1, 80, Mixed(k=0.5))))
    posterior = Posterior(likelihood_of(study, Model.for_study(study)))
    posterior.centre_on_mode()
    point = np.random.default_rng(1).normal(size=len(posterior.centre))
    steps = 1e-5 * np.eye(len(point))
    differences = [(posterior(point + s)[0] - posterior(point - s)[0]) / 2e-5 for s in steps]
    assert_allclose(posterior(point)[1], differences, atol=1e-4)


def test_terms_that_add_up_to_one_are_refused_by_name():
    study = hhlib.read_study(INPUTS / "every_dummy.csv")
    with pytest.raises(hhlib.InputError, match="'young', 'middle' and 'old' add up"):
        hhlib.fit(study, Model("young + middle + old"), **SHORT)
    summary = hhlib.fit(study, Model("middle + old"), **SHORT).summary()
    for row, truth in [("community_probability", 0.09), ("household_probability", 0.02)]:
        assert summary.loc[row, "lower"] < truth < summary.loc[row, "upper"]


def test_each_subgroup_has_its_own_baseline():
    setting = {"setting": "site", "at_home": (1, 4), "exposure": (1, 4)}
    study = hhlib.read_study(world.observed(mixed(1, 2500, Mixed(rate=0.06, **setting))))
    summary = hhlib.fit(study, Model("vaccinated", effects_by="site"), **SHORT).summary()
    effects = summary[summary.index.str.startswith("susceptibility[vaccinated")]
    assert len(effects) == 2 and ((effects["lower"] < 0.5) & (effects["upper"] > 0.5)).all()


def test_the_transmission_probability_is_the_mean_over_every_pair():
    study = hhlib.read_study(world.observed(mixed(1, 60, Mixed())))
    model = Model("vaccinated", "adult", size_exponent=True, superspreading=True)
    fit = hhlib.fit(study, model, **SHORT)
    draws = fit.draws()
    k = draws["dispersion"]
    hazard = k * np.expm1(-np.log1p(-draws["household_probability"]) / k)
    chances = []
    for _, home in study.people.groupby("household"):
        for contact, case in permutations(home.itertuples(), 2):
            if not contact.index_case:
                pair = hazard * draws["susceptibility[vaccinated]"] ** contact.vaccinated
                pair *= draws["infectivity[adult]"] ** case.adult
                pair /= (len(home) - 1) ** draws["size_exponent"]
                chances.append(-np.expm1(-k * np.log1p(pair / k)))
    expected = np.quantile(np.mean(chances, axis=0), [0.5, 0.025, 0.975])
    found = fit.transmission_probability()[["median", "lower", "upper"]].iloc[0]
    assert_allclose(found, expected, rtol=1e-6)
