"""Shared exposure, and enrolment through a case that is not marked."""

from itertools import product

import enumeration
import numpy as np
import pandas as pd
import plain_simulator as plain
import pytest
from scipy import integrate, stats

import hhlib
import hhlib.analysis.checks
from hhlib import Model
from hhlib.models.engines.final_sizes import FinalSizeLikelihood

CLOSED = {"community": "fixed(0)"}


def values(outside, inside, **more):
    given = {"community_probability": outside, "household_probability": inside}
    return {name: -np.expm1(-h) for name, h in given.items() if h is not None} | more


def chance(infected, model, given, adult=(0, 0, 1), **reading):
    table = pd.DataFrame({"household": 1, "infected": infected, "adult": adult})
    return np.exp(hhlib.log_likelihood(hhlib.read_study(table, **reading), model, given))


@pytest.mark.parametrize("estimated", [False, True])
@pytest.mark.parametrize(
    ("inside", "expected"),
    [
        # Reference values, computed independently of hhlib.
        (0.1, [0.67939861, 0.20820837, 0.08701459, 0.02537843]),
        (0, [0.67939861, 0.25430627, 0.05787898, 0.00841613]),
    ],
)
def test_shared_exposure_gives_the_reference_values(inside, expected, estimated):
    model = Model(shared_exposure=estimated or 0.8)
    given = values(0.15, inside, **({"shared_exposure": 0.8} if estimated else {}))
    ours = [ways * chance(np.arange(3) < n, model, given) for n, ways in enumerate([1, 3, 3, 1])]
    assert ours == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("sigma", "within"), [(0.1, 1e-6), (0.25, 1e-5), (0.5, 1e-5), (1, 1e-4), (2, 5e-3)]
)
def test_there_are_enough_nodes_at_any_spread(sigma, within):
    def all_three(z):
        return stats.norm.pdf(z) * np.expm1(-0.15 * np.exp(sigma * z - sigma**2 / 2)) ** 3

    ours = chance([1, 1, 1], Model(shared_exposure=sigma), values(0.15, 0))
    assert ours == pytest.approx(-integrate.quad(all_three, -12, 12)[0], rel=within)


@pytest.mark.parametrize("dispersion", [False, 0.5])
@pytest.mark.parametrize("hazard", [1e-6, 1e-3, 0.3])
@pytest.mark.parametrize("sigma", [0.1, 0.5])
def test_shared_exposure_is_a_mean_of_plain_models_at_any_precision(sigma, hazard, dispersion):
    # Five cases from such small hazards need twice the digits, and then the stable recursion.
    table = pd.DataFrame({"household": 1, "infected": [1, 1, 1, 1, 1, 0], "x": np.arange(6) / 6})
    study = hhlib.read_study(table)
    alone = FinalSizeLikelihood(study, Model("x", superspreading=dispersion))
    shared = FinalSizeLikelihood(
        study, Model("x", superspreading=dispersion, shared_exposure=sigma)
    )
    given = values(hazard, hazard, **{"susceptibility[x]": 2.0})
    outside = np.eye(len(alone.design.parameters))[0]
    chances = []
    slopes = []
    for z, weight in zip(*shared.design.nodes, strict=True):
        shift = sigma * z - sigma**2 / 2
        value, gradient = alone.gradient(alone.design.theta(given) + shift * outside)
        chances.append(weight * np.exp(value))
        slopes.append(gradient[:3])
    theta = shared.design.theta(given)
    value, gradient = shared.gradient(theta)
    ours = [value, shared.value(theta), shared.by_pattern(theta)[0]]
    assert ours == pytest.approx([np.log(sum(chances))] * 3, abs=1e-7)
    assert gradient[:3] == pytest.approx(np.average(slopes, axis=0, weights=chances), abs=1e-6)


def test_one_introduction_gives_the_reference_values():
    given = values(None, 0.3, **{"susceptibility[adult]": 0.5})
    expected = {(1, 0, 0): 0.25505126, (0, 0, 1): 0.10976233, (1, 0, 1): 0.05902643}
    for infected, value in (expected | {(1, 1, 1): 0.10847703}).items():
        ours = chance(infected, Model("adult", priors=CLOSED), given, enrolled_by_case=True)
        assert ours == pytest.approx(value, abs=1e-8)


@pytest.mark.parametrize("accuracy", [(1, 1), (0.8, 0.95)])
@pytest.mark.parametrize("recorded", [(1, 0, 0), (1, 1, None), (0, 1, 1)])
def test_proportional_enrolment_agrees_with_enumeration(recorded, accuracy):
    s, (sensitivity, specificity) = np.array([1, 1, 0.5]), accuracy
    tested, weights = [k for k in range(3) if recorded[k] is not None], {}
    for truth, p in enumeration.outcomes(0.2 * s, 0.3 * np.outer(s, [1, 1, 1])).items():
        positive = np.where(truth, sensitivity, 1 - specificity)[tested]
        for seen in product([0, 1], repeat=len(tested)):
            weights[seen] = (
                weights.get(seen, 0) + sum(seen) * p * np.where(seen, positive, 1 - positive).prod()
            )
    model = Model("adult", detection=hhlib.Detection(*accuracy))
    given = values(0.2, 0.3, **{"susceptibility[adult]": 0.5})
    ours = chance(recorded, model, given, enrolled_by_case="proportional")
    assert ours == pytest.approx(
        weights[tuple(recorded[k] for k in tested)] / sum(weights.values())
    )


def households(count, outside, sigma=0, enrolled=False):
    """A study from the plain simulator, with adults half as susceptible."""
    rng, tables = np.random.default_rng(3), []
    for size in range(2, 7):
        s = np.tile(np.where(np.arange(size) < 2, 0.5, 1), (count, 1))
        community = (outside or 1) * s * rng.lognormal(-(sigma**2) / 2, sigma, (count, 1))
        first = (rng.exponential(size=s.shape) / s).argmin(axis=1)[:, None] == range(size)
        pairs = 0.2 * s[:, :, None] * np.ones(size)
        ill = plain.outbreaks(community, pairs, rng, None if outside else first) >= 0
        chances = {False: 1, True: ill.any(axis=1), "proportional": ill.mean(axis=1)}[enrolled]
        kept = np.flatnonzero(rng.random(count) < chances)
        columns = {"infected": ill[kept].ravel(), "adult": s[kept].ravel() < 1}
        tables.append(pd.DataFrame({"household": (size * count + kept).repeat(size), **columns}))
    return hhlib.read_study(pd.concat(tables), enrolled_by_case=enrolled)


CASES = {
    "shared exposure": (0.15, 0.8, False),
    "proportional": (0.1, 0, "proportional"),
    "one introduction": (None, 0, True),
    "one introduction, proportional": (None, 0, "proportional"),
    "enrolled, with shared exposure": (0.15, 0.8, True),
}


@pytest.fixture(params=CASES, scope="module")
def case(request):
    outside, sigma, enrolled = CASES[request.param]
    model = Model("adult", shared_exposure=bool(sigma), priors=None if outside else CLOSED)
    more = {"susceptibility[adult]": 0.5} | ({"shared_exposure": sigma} if sigma else {})
    return households(3000, outside, sigma, enrolled), model, values(outside, 0.2, **more)


def test_the_gradient_matches_finite_differences(case):
    study, model, truth = case
    likelihood = FinalSizeLikelihood(study, model)
    theta = likelihood.design.theta(truth)
    for i, parameter in enumerate(likelihood.design.parameters):
        step = 1e-5 * np.eye(len(theta))[i]
        slope = (likelihood.value(theta + step) - likelihood.value(theta - step)) / 2e-5
        if not parameter.fixed:
            assert likelihood.gradient(theta)[1][i] == pytest.approx(slope, rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("simulator", ["plain", "own"])
def test_the_truth_is_recovered(case, simulator):
    study, model, truth = case
    study = study if simulator == "plain" else hhlib.simulate(study, model, truth)
    fit = hhlib.fit(study, model, draws=100, warmup=80, chains=2, progress=False)
    assert 2 * (fit.maximum()[0] - hhlib.log_likelihood(study, model, truth)) < 16
    draws = fit.draws()
    assert all(abs(draws[name].median() - truth[name]) < 3.5 * draws[name].std() for name in truth)


def test_false_positives_need_a_community_hazard():
    model = Model(priors=CLOSED, detection={"specificity": 0.9})
    with pytest.raises(hhlib.InputError, match="false positives would explain"):
        hhlib.fit(households(10, None, enrolled=True), model)


def test_the_digraph_sampler_agrees_under_shared_exposure():
    study, model = households(60, 0.3, 0.8), Model(shared_exposure=True)
    exact = hhlib.fit(study, model, draws=400, progress=False)
    second = hhlib.fit(study, model, method="digraph", draws=600, warmup=100, progress=False)
    assert hhlib.analysis.checks.sampler_agreement(exact, second)["gap"].abs().max() < 4
