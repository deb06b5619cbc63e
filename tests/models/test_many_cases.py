"""Households with more cases than a plan takes, against sums in 150 digits."""

from functools import cache
from itertools import product
from math import comb

import enumeration
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhlib
from hhlib import Model, read_study
from hhlib.kernels.final_size import plan
from hhlib.models.engines.final_sizes import FinalSizeLikelihood

X = np.linspace(-1, 1, 10)


def home(infected, **more):
    return pd.DataFrame({"household": 1, "infected": infected, "x": X[: len(infected)], **more})


def precise(theta, infected, index=()):
    outside, inside, on_susceptibility, on_infectivity = theta
    x = X[: len(infected)]
    community = np.exp(outside + on_susceptibility * x)
    community[list(index)] = 1e3
    pairs = np.exp(inside + np.add.outer(on_susceptibility * x, on_infectivity * x))
    return enumeration.precise_probability(community, pairs, infected)


@pytest.mark.parametrize(("outside", "inside"), [(-12, -12), (-9, 0), (0, -9), (-2, -2), (1, 1)])
def test_a_probability_keeps_its_digits_however_small(outside, inside):
    infected = [1, 1, 0, 1, 1, 1, 1, 1, 1]
    exact = FinalSizeLikelihood(read_study(home(infected)), Model("x", "x"))
    theta = np.array([outside, inside, 0.8, -0.5])
    assert exact.circuit.has_unplanned
    assert exact.value(theta) == pytest.approx(np.log(precise(theta, infected)), abs=1e-8)


def test_index_cases_and_unknown_outcomes():
    study = read_study(home([1] * 9 + [None], first=[0, 1] + [0] * 8), index="first")
    exact = FinalSizeLikelihood(study, Model("x", "x"))
    theta = np.array([-3, -1.5, 0.8, -0.5])
    expected = sum(precise(theta, [1] * 9 + [last], index=[1]) for last in (0, 1))
    assert exact.circuit.has_unplanned
    assert exact.value(theta) == pytest.approx(np.log(expected), abs=1e-8)


DESIGNS = {
    "cohort": {},
    "index": {"index": "first"},
    "by case": {"enrolled_by_case": True},
}
OPTIONS = {
    "plain": {},
    "size": {"size_exponent": True},
    "shared": {"shared_exposure": True},
    "tests": {"detection": hhlib.Detection(0.8, 0.97)},
}


@pytest.mark.parametrize(("design", "option"), list(product(DESIGNS, OPTIONS)))
def test_values_and_slopes_are_those_of_a_plan(design, option, monkeypatch):
    large = {
        "household": 1,
        "infected": [1] * 8 + [0, None],
        "adult": [1, 1, 1, 0, 0, 0, 0, None, 1, 0],
        "worker": [1, None, 0, 0, 0, 1, 1, 0, 1, 0],
        "first": [1] + [0] * 9,
    }
    small = {"household": 2, "infected": [1, 0], "adult": [1, 0], "worker": 0, "first": [1, 0]}
    study = read_study(pd.concat(map(pd.DataFrame, (large, small))), **DESIGNS[design])
    model = Model("adult + worker", "adult", **OPTIONS[option])
    monkeypatch.setattr(plan, "_MOST_TERMS", 1)
    looped = FinalSizeLikelihood(study, model)
    monkeypatch.setattr(plan, "_MOST_CASES", 99)
    planned = FinalSizeLikelihood(study, model)
    assert looped.circuit.has_unplanned and not planned.circuit.has_unplanned
    theta = np.random.default_rng(1).normal(-0.5, 0.2, len(looped.design.parameters))
    for ours, theirs in zip(looped.gradient(theta), planned.gradient(theta), strict=True):
        assert_allclose(ours, theirs, atol=1e-6)
    assert_allclose(looped.by_pattern(theta), planned.by_pattern(theta), atol=1e-6)


def test_the_sampler_draws_from_the_posterior_on_a_grid():
    people = {
        "household": np.repeat([1, 2, 3], [12, 4, 3]),
        "infected": [1] * 9 + [0] * 8 + [1] * 2,
    }
    study = read_study(pd.DataFrame(people))
    model = Model(priors={"community": "lognormal(-2, 1)", "household": "lognormal(-2, 1)"})
    grid = np.array(list(product(np.linspace(-6, 1, 40), repeat=2)))
    sizes = [(12, 9), (4, 0), (3, 2)]
    weights = np.exp(-0.5 * ((grid + 2) ** 2).sum(axis=1))
    for point, (outside, inside) in enumerate(np.exp(grid)):
        for size, cases in sizes:
            weights[point] *= reed_frost(size, cases, outside, inside)
    fit = hhlib.fit(study, model, seed=1, progress=False, check=False)
    assert fit.likelihood.circuit.has_unplanned
    assert_allclose(fit.thinned().mean(axis=0), weights @ grid / weights.sum(), atol=0.08)


def reed_frost(size, cases, outside, inside):
    """The chance of so many cases, by a chain of binomial generations."""

    def from_here(susceptible, hazard):
        total = 0.0
        for new in range(susceptible - (size - cases) + 1):
            chance = comb(susceptible, new) * (-np.expm1(-hazard)) ** new
            chance *= np.exp(-hazard * (susceptible - new))
            if new:
                total += chance * later(susceptible - new, new)
            elif susceptible == size - cases:
                total += chance
        return total

    later = cache(lambda susceptible, infectious: from_here(susceptible, inside * infectious))
    return from_here(size, outside)
