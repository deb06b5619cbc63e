"""Outbreaks that are simulated in groups, against the exact likelihood."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hhlib
from hhlib import Model
from hhlib.kernels.digraphs import binomial, match_rates
from hhlib.models.engines.final_sizes import FinalSizeLikelihood
from hhlib.models.individuals import Individuals

TRIES, REPEATS = 300, 3000
HOMES = {
    "nobody": {"infected": [0, 0, 0, 0]},
    "some": {"infected": [1, 0, 1, 1]},
    "everyone": {"infected": [1, 1, 1, 1]},
    "an unknown status": {"infected": [1, None, 0, 1]},
    "an index case": {"infected": [1, 1, 0, 1], "index_case": [1, 0, 0, 0]},
    "a missing covariate": {"infected": [1, 1, 0, 0], "group": ["a", None, None, "c"]},
}


@pytest.mark.parametrize("dispersion", [False, 0.4])
@pytest.mark.parametrize("home", HOMES)
def test_matches_are_binomial_with_the_exact_chance(home, dispersion):
    ordinary = {"group": ["a", "b", "b", "c"], "index_case": 0}
    first = pd.DataFrame({"household": 1, **ordinary, **HOMES[home]})
    # This household gives a missing group its frequencies.
    second = first.assign(household=2, group=ordinary["group"])
    table = pd.concat([first, second])
    if not table["index_case"].any():
        table = table.drop(columns="index_case")
    study = hhlib.read_study(table)
    model = Model("group", superspreading=dispersion)
    values = {"community_probability": 0.2, "household_probability": 0.35}
    values |= {"susceptibility[group=b]": 0.4, "susceptibility[group=c]": 2.5}
    people = Individuals(study, model)
    theta = people.design.theta(values)
    pattern = people.pattern[people.households == 0][0]
    which = np.full(REPEATS, people.first_home[pattern])
    rng = np.random.default_rng(1)
    rates = match_rates(people.homes, which, people.weights(), TRIES, people._edges(theta), rng)

    likelihood = FinalSizeLikelihood(study, model)
    chance = np.exp(likelihood.by_pattern(theta)[pattern])
    scores = (rates - chance) / np.sqrt(chance * (1 - chance) / TRIES)
    assert abs(scores.mean()) < 4 / np.sqrt(REPEATS)
    assert scores.var() == pytest.approx(1, abs=4 * np.sqrt(2 / REPEATS))


@pytest.mark.parametrize(("tries", "chance"), [(40, 0.3), (2000, 0.5), (5000, 0.03), (900, 0.9)])
def test_binomial_draws_against_their_distribution(tries, chance):
    rng = np.random.default_rng(2)
    draws = np.array([binomial.py_func(tries, chance, rng) for _ in range(4000)])
    exact = stats.binom(tries, chance)
    edges = np.unique([-1, *exact.ppf(np.linspace(0.1, 0.9, 9)), tries])
    observed = np.histogram(draws, edges + 0.5)[0]
    assert stats.chisquare(observed, len(draws) * np.diff(exact.cdf(edges))).pvalue > 0.001
