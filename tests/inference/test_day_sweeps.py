"""Each kind of move in the sampler of days, against a sum over every history."""

import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import Delay, Model, Timing
from hhlib.data.study import ENTRY, SINCE
from hhlib.inference import day_sampler, diagnostics
from hhlib.inference.day_schedule import schedule_of
from hhlib.inference.day_sweeps import GENERATION, WITH_DAYS
from hhlib.kernels.days.histories import NEVER, household_logs
from hhlib.kernels.days.terms import terms_log
from hhlib.models.engines.choice import likelihood_of
from hhlib.models.engines.days import blank_history, rates_at

INCUBATION = Delay({1: 0.2, 2: 0.4, 3: 0.3, 4: 0.1})
WAVE = {day: 2 + np.sin(day) for day in range(-40, 20)}
FIXED = {
    "community": "fixed(0.03)",
    "household": "fixed(0.8)",
    "susceptibility[adult]": "fixed(-0.9)",
    "infectivity[adult]": "fixed(0.7)",
    "generation_time_sd": "fixed(1.2)",
}
#: Four members: two with onsets, an undated case, and one who seemed well.
HOME = {"infected": [1, 1, 1, 0], "onset": [3, 4, np.nan, np.nan], "adult": [0, 1, 0, 1]}
KINDS = {
    "a cohort": {},
    "an index case": {"index": [1, 0, 0, 0]},
    "one who was ill by the start": {"onset": [0, 2, np.nan, np.nan]},
    "an unknown status and age": {"infected": [1, 1, np.nan, 0], "adult": [0, np.nan, 0, 1]},
    "a switch and a late entry": {SINCE + "adult": [np.nan, 2, np.nan, 4], ENTRY: [0, 0, 2, 0]},
}


def copies(kind, count, timing, end=7):
    """The likelihood of so many households that are all alike."""
    table = pd.DataFrame(HOME | KINDS[kind]).iloc[np.tile(range(4), count)].reset_index(drop=True)
    table = table.assign(household=table.index // 4, start=0)
    unread = [column for column in table if column in (SINCE + "adult", ENTRY)]
    study = hhlib.read_study(table.drop(columns=unread), onset="onset", start="start", end=end)
    study = replace(study, people=study.people.assign(**table[unread]))
    return likelihood_of(study, Model("adult", "adult", timing=timing, priors=FIXED))


def runner_of(likelihood):
    return day_sampler._Runner(likelihood, schedule_of(likelihood), np.random.default_rng(1))


def sweep(runner, moves, sweeps, centre=0.0, sd=1.0):
    block = np.array([GENERATION])
    normal = day_sampler._normal(block, np.full(1, centre), np.eye(1) / sd**2)
    return runner.run(normal, moves, sweeps, 0.0, threading.Event())


def summed_logs(likelihood, weights, theta):
    problem = likelihood.problem
    rates = rates_at(problem.mapping, problem.curves, theta)
    state, no_tries = blank_history(likelihood.layout), np.zeros(len(likelihood.frequency), int)
    rng = np.random.default_rng(0)
    return household_logs(problem.people, weights, rates, state, 0.0, no_tries, rng)


def chances_by_day(likelihood, member, theta):
    """For one household: each day's share of the likelihood, with the member held to that day."""
    weights = likelihood.problem.weights
    whole = summed_logs(likelihood, weights, theta)[0]
    chances = {}
    for place in range(weights.days[member]):
        held = weights._make(array.copy() for array in weights)
        held.first_day[member] += place
        held.first_weight[member] += place
        held.days[member], held.never[member] = 1, 0.0
        chances[held.first_day[member]] = np.exp(summed_logs(likelihood, held, theta)[0] - whole)
    return chances | {NEVER: max(1 - sum(chances.values()), 0.0)}


def worst_gap(kind, moves, mean=3.0):
    """In standard errors, between the days of 2,000 households and their chances at a mean of 3."""
    timing = Timing(incubation=INCUBATION, longest=6, community=WAVE)
    many, one = copies(kind, 2000, timing), copies(kind, 1, timing)
    runner = runner_of(many)
    runner.chain.coordinates[:] = np.log(mean)
    runner.chain.step_sizes[:] = 0.0
    sweep(runner, moves, 200)
    theta = np.array([p.fixed_theta if p.fixed else np.log(3) for p in one.design.parameters])
    days = runner.chain.history.day.reshape(-1, 4)
    return max(
        abs((days[:, member] == day).sum() - 2000 * chance)
        / np.sqrt(2000 * chance * (1 - chance) + 1)
        for member in range(4)
        for day, chance in chances_by_day(one, member, theta).items()
    )


@pytest.mark.parametrize("kind", KINDS)
def test_moves_of_members_give_each_day_its_chance(kind):
    assert worst_gap(kind, []) < 4


def test_the_days_of_another_generation_time_are_told_apart():
    assert worst_gap("a cohort", [], mean=2.5) > 4


@pytest.mark.parametrize("kind", KINDS)
def test_moves_with_the_days_agree_with_quadrature(kind):
    timing = Timing(incubation=INCUBATION, longest=6, community=WAVE)
    many, one = copies(kind, 12, timing), copies(kind, 1, timing)
    theta = np.array([p.fixed_theta if p.fixed else 0.0 for p in one.design.parameters])
    logs = np.linspace(-3, 3, 121)
    density = np.zeros(len(logs))
    for i, log in enumerate(logs):
        theta[one.design.position["generation_time_mean"]] = log
        summed = summed_logs(one, one.problem.weights, theta)[0]
        density[i] = 12 * summed - ((log - 1.25) / 0.6) ** 2 / 2
    density = np.exp(density - density.max())
    below = (density.cumsum() - density / 2) / density.sum()
    runner = runner_of(many)
    runner.chain.step_sizes[:] = 0.9
    low, centre, high = np.interp([0.16, 0.5, 0.84], below, logs)
    draws = sweep(runner, [WITH_DAYS], 5000, centre, (high - low) / 2)[200:]
    ess = diagnostics.convergence(draws[None])[1][0]
    assert ess > 300
    for share in (0.1, 0.5, 0.9):
        found = (draws < np.interp(share, below, logs)).mean()
        assert abs(found - share) < 4 * np.sqrt(share * (1 - share) / ess)


def test_undated_cases_in_a_long_follow_up_keep_their_chances_in_moves_with_the_days():
    timing = Timing(incubation=INCUBATION, longest=6)
    many, one = (copies("a cohort", count, timing, end=40) for count in (2000, 1))
    runner = runner_of(many)
    runner.chain.coordinates[:] = np.log(3)
    runner.chain.step_sizes[:] = 0.0
    sweep(runner, [WITH_DAYS], 60)
    theta = np.array([p.fixed_theta if p.fixed else np.log(3) for p in one.design.parameters])
    chances = chances_by_day(one, 2, theta)
    late = sum(chance for day, chance in chances.items() if day > 6)
    found = (runner.chain.history.day[2::4] > 6).mean()
    assert abs(found - late) < 4 * np.sqrt(late * (1 - late) / 2000)


def test_merged_terms_add_up_to_the_households_likelihoods():
    study = hhlib.datasets.simulated_onsets()
    people = study.people
    dated = people["infected"].notna() & (people["onset"].notna() == people["infected"])
    study = study.subset(dated.groupby(people["household"]).transform("all").to_numpy(bool))
    likelihood = likelihood_of(study, Model("adult", timing=Timing(by="adult", community="spline")))
    theta = np.random.default_rng(1).normal(0, 0.5, len(likelihood.design.parameters))
    theta[:2] = -5, 0
    schedule = schedule_of(likelihood)
    assert len(schedule.settled.cases) < study.people["infected"].sum()
    rates = rates_at(likelihood.mapping, likelihood.problem.curves, theta)
    listed = terms_log(schedule.settled, rates, np.ones(len(study.people)))
    assert listed == pytest.approx(likelihood.value(theta), rel=1e-10)
