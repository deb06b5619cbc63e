from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from benchmarks import plain_policy
from hhlib import InputError
from hhlib.epidemic import Scenario
from hhlib.epidemic.solver import States, build, daily

EVERYTHING = {"waning": 0.02, "vaccine_waning": 0.01, "death_rate": 0.003}
EVERYTHING |= {"npi_effectiveness": 0.5, "npi_start": 6.5, "npi_duration": 12}
EVERYTHING |= {
    "vaccine_coverage": 0.6,
    "vaccine_effectiveness": 0.8,
    "vaccine_start": 4,
    "vaccine_duration": 9,
}
VACCINE = {"vaccine_coverage": 0.9, "vaccine_effectiveness": 0.5}


@pytest.mark.parametrize(
    ("design", "other", "published", "exact"),
    [
        ((1, 1, 0.25, 0.4), {}, (26, 395036.8, 4999518), (26, 395036.9, 4999518)),
        ((3, 1, 0.25, 0.4), {}, (19, 417975.8, 4999754), (23, 412118.1, 4999927)),
        (
            (3, 3, 0.35, 0.5),
            {"waning": 0.01, "npi_effectiveness": 0.6},
            (23, 507021, 7126627),
            (28, 489026.2, 6992180),
        ),
        ((3, 2, 0.25, 0.5), VACCINE, (30, 91082, 1533202), (35, 93531.6, 1538041)),
    ],
)
def test_reference_values(design, other, published, exact):
    size, stages, beta, tau = design
    scenario = Scenario(
        household_size=size,
        exposed_stages=stages,
        infectious_stages=stages,
        beta=beta,
        tau=tau,
        **other,
    )
    # The authors' code differs from the stated rules by up to 0.5% with more than one stage.
    for linkage, expected, rtol in [
        ("published", published, 5e-3 if stages > 1 else 1e-6),
        ("exact", exact, 1e-6),
    ]:
        run = scenario.replace(linkage=linkage).run()
        assert run.peak_day == expected[0]
        assert_allclose([run.peak, run.size], expected[1:], rtol=rtol)


def test_the_published_linkage_agrees_with_plain_scipy():
    scenario = Scenario(linkage="published", **EVERYTHING)
    assert_allclose(scenario.run().prevalence, plain_policy.prevalence(scenario, 1e-10), rtol=1e-5)


@pytest.mark.parametrize("birth_rate", [None, 0.001, 0.01])
def test_size_one_is_equation_5(birth_rate):
    scenario = Scenario(household_size=1, birth_rate=birth_rate, **EVERYTHING)
    assert_allclose(scenario.run().prevalence, plain_policy.prevalence(scenario, 1e-10), rtol=1e-5)


def test_without_household_transmission_size_does_not_matter():
    mixed = Scenario(household_size={1: 5, 2: 3, 4: 2}, tau=0, **EVERYTHING)
    assert_allclose(
        mixed.run().prevalence, mixed.replace(household_size=1).run().prevalence, rtol=1e-5
    )


def progress(s, stage, found, u):
    """The stage of someone who has been infected, and whether they are detected, after event u."""
    j, k = s.exposed_stages, s.infectious_stages
    recovered, dead = j + k + 1, j + k + 3
    if stage <= j and u < s.sigma * j:
        return stage + 1, found
    if j < stage <= j + k:
        if stage == j + k and u < s.gamma * k * s.fatality:
            return dead, found
        if u < s.gamma * k:
            return stage + 1, found
        return stage, found or u < s.gamma * k + s.detection
    if stage == recovered and u < s.waning:
        return 0, False
    return stage, found


def gillespie(s, sizes, rng):
    """People one by one, by thinning: each event picks a person, and happens with rate / bound."""
    n, j, k = sizes.sum(), s.exposed_stages, s.infectious_stages
    home = np.repeat(np.arange(len(sizes)), sizes).tolist()
    stage, found = [0] * n, [False] * n  # 0 is S, then the stages, and then R, V and dead
    protected, dead = j + k + 2, j + k + 3
    weight_at = [0.0] * len(sizes)
    pressure = 0.0
    ill = at_home = infections = 0

    def weight(person):
        if not j < stage[person] <= j + k:
            return 0
        return s.detected_infectiousness if found[person] else 1

    for h in rng.choice(len(sizes), int(s.initial_cases), replace=False, p=sizes / n):
        stage[sizes[:h].sum()] = j + 1
        weight_at[h] = 1.0
        pressure += 1
        ill += 1
    alive = n
    bound, daily = 2.2, [ill]
    for day in range(s.days):
        events = rng.poisson(bound * n)
        dosing = -np.log1p(-s.vaccine_coverage) * s.vaccine_effectiveness
        draws = rng.integers(n, size=events).tolist(), (bound * rng.random(events)).tolist()
        for i, (person, u) in enumerate(zip(*draws, strict=True)):
            t, now, before = day + i / events, stage[person], weight(person)
            if now == 0:
                phi = 1 - s.npi_effectiveness * min(max(t - s.npi_start, 0), 1)
                outside = s.contacts * s.beta * phi * pressure / alive
                inside = s.tau * weight_at[home[person]]
                if u < outside + inside:
                    stage[person] = 1
                    infections += 1
                    at_home += 1 if u < inside else 0
                elif u < outside + inside + dosing * max(0, 1 - abs(t - s.vaccine_start - 1)):
                    stage[person] = protected
            elif now != dead:
                stage[person], found[person] = progress(s, now, found[person], u)
                if stage[person] == dead:
                    alive -= 1
            if change := weight(person) - before:
                pressure += change
                weight_at[home[person]] += change
                ill += (before == 0) - (weight(person) == 0)
        daily.append(ill)
    return np.array(daily), at_home / infections, n - alive


def test_the_exact_linkage_agrees_with_a_gillespie_simulation():
    sizes = np.repeat([1, 2, 4], [6000, 7000, 10_000])
    scenario = Scenario(
        household_size=Counter(sizes.tolist()), exposed_stages=2, beta=0.1, waning=0.02
    )
    scenario = scenario.replace(population=60_000, initial_cases=600, days=30, fatality=0.1)
    scenario = scenario.replace(
        npi_effectiveness=0.4, vaccine_coverage=0.3, vaccine_effectiveness=0.8
    )
    prevalence, share, deaths = gillespie(scenario, sizes, np.random.default_rng(1))
    run = scenario.run()
    assert np.abs(prevalence - run.prevalence).max() < 0.05 * run.peak
    assert_allclose([share, deaths], [run.household_share, run.deaths], rtol=0.06)
    published = scenario.replace(household_size=3, linkage="published").run()
    assert np.abs(prevalence - published.prevalence).max() > 0.2 * run.peak


@given(st.integers(1, 4), st.floats(0, 0.6), st.floats(0, 2), st.floats(0, 0.5))
def test_people_are_conserved(size, beta, tau, fatality):
    scenario = Scenario(
        household_size={size: 1, 5: 0.1},
        exposed_stages=1,
        beta=beta,
        tau=tau,
        fatality=fatality,
        **EVERYTHING,
    )
    curves = scenario.run().curves
    people = curves[["susceptible", "exposed", "prevalence", "recovered", "vaccinated", "deaths"]]
    assert_allclose(people.sum(axis=1), 1_000_000, rtol=1e-9)


@given(st.floats(0, 0.85))
def test_more_vaccine_never_means_more_infection(coverage):
    less, more = (
        Scenario(vaccine_coverage=c).run().attack_rate for c in (coverage, coverage + 0.1)
    )
    assert more < less


def test_transition_probabilities_agree_with_enumeration():
    states, p, stages = States((4,), 5, ()), 0.3, range(1, 4)
    ours = Counter()
    for move in states.advances(stages, p):
        ours.update(dict(zip(zip(move.source, move.target, strict=True), move.weight, strict=True)))
    number, expected = {tuple(row): i for i, row in enumerate(states.counts.tolist())}, Counter()
    for i, row in enumerate(states.counts):
        members = np.repeat(range(5), row)
        moving = np.isin(members, stages)
        for steps in list(product(*[(0, 1) if can else (0,) for can in moving]))[1:]:
            after = tuple(np.bincount(members + steps, minlength=5).tolist())
            expected[i, number[after]] += p ** sum(steps) * (1 - p) ** (moving.sum() - sum(steps))
    assert dict(ours) == pytest.approx(dict(expected))


def test_the_limit_admits_size_7_with_three_stages():
    run = Scenario(household_size=7, infectious_stages=3, vaccine_coverage=0.1, days=12).run()
    assert run.prevalence[-1] > run.prevalence[0] == pytest.approx(1)


def test_fast_rates_are_solved_or_refused():
    instant = Scenario(exposed_stages=1, infectious_stages=1, sigma=1e6, beta=0.05).run()
    nearly = instant.scenario.replace(sigma=500).run()
    assert_allclose(instant.peak, nearly.peak, rtol=2e-3)
    with pytest.raises(InputError, match="too fast"):
        Scenario(household_size=6, sigma=1e6).run()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"household_size": 30}, "The limit is 250,000 states"),
        ({"household_size": 2.5}, "whole number"),
        ({"household_size": {2: 1, 3: 1}, "linkage": "published"}, "one household size"),
        ({"household_size": {2: -1}}, "share of household_size 2"),
        ({"beta": float("nan")}, "beta must be a number"),
        ({"npi_effectiveness": 60}, "Write 70% as 0.7"),
        ({"vaccine_coverage": 1}, "below 1"),
        ({"population": 2}, "population"),
        ({"linkage": "exakt"}, "Did you mean 'exact'"),
        ({"bta": 1}, "Did you mean 'beta'"),
    ],
)
def test_impossible_parameters_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Scenario().replace(**changes)


@pytest.mark.parametrize("vaccine_coverage", [0, 0.6])
@pytest.mark.parametrize(
    ("linkage", "size"), [("exact", 4), ("exact", {1: 0.3, 2: 0.3, 4: 0.4}), ("published", 4)]
)
def test_lasting_immunity_needs_fewer_states_for_the_same_epidemic(linkage, size, vaccine_coverage):
    lasting = Scenario(household_size=size, linkage=linkage, vaccine_coverage=vaccine_coverage)
    # Any waning at all needs every state of a household.
    waning = lasting.replace(waning=1e-14)
    assert len(build(lasting).start) < len(build(waning).start) / 2
    np.testing.assert_allclose(daily(lasting), daily(waning), rtol=1e-4, atol=0.5)
