"""The sampler of days, against enumeration and by simulation-based calibration."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import world
from scipy import stats

import hhlib
from hhlib import Delay, Model, Timing
from hhlib.inference import day_sampler
from hhlib.models.engines import choice
from hhlib.models.engines.choice import days_to_sample, likelihood_of
from hhlib.support import progress

QUIET = {"progress": False, "check": False}
INCUBATION = Delay({1: 0.3, 2: 0.5, 3: 0.2})
GENERATION = Delay({1: 0.2, 2: 0.4, 3: 0.3, 4: 0.1})
SMALL = {2: 0.4, 3: 0.6}


def cases(households, undated=0.0, **options):
    table = world.observed(world.case_study(3, households, truth=world.Truth(0.3), **options))
    lost = (np.random.default_rng(1).random(len(table)) < undated) & (table["index_case"] == 0)
    return hhlib.read_study(table.assign(onset=table["onset"].mask(lost)), onset="onset", end=14)


def gap(draws, ess, quantile, share):
    """How far the draws' share below a quantile is from the right one, in Monte Carlo errors."""
    return abs((draws < quantile).mean() - share) / np.sqrt(share * (1 - share) / ess)


def test_it_agrees_with_nuts_on_the_enumerated_likelihood(monkeypatch):
    study = cases(120, undated=0.3, disease=world.IDEAL, sizes=SMALL)
    model = Model("adult", timing=Timing())
    monkeypatch.setattr(choice, "_sampling_is_quicker", lambda onsets: False)
    exact = hhlib.fit(study, model, **QUIET)
    monkeypatch.setattr(choice, "_sampling_is_quicker", lambda onsets: True)
    sampled = hhlib.fit(study, model, **QUIET)
    assert "sampled" in sampled.settings and "sampled" not in exact.settings
    ess = 1 / (1 / exact.summary()["ess"] + 1 / sampled.summary()["ess"])
    for name, draws in sampled.draws().items():
        for share in (0.1, 0.5, 0.9):
            assert gap(draws, ess[name], exact.draws()[name].quantile(share), share) < 4


def test_it_stands_in_for_nuts_only_where_it_is_quicker_and_the_likelihood_is_the_same():
    def stand_in(study, model):
        return days_to_sample(study, likelihood_of(study, model))

    study, model = hhlib.datasets.simulated_onsets(), Model("adult", "adult", timing=Timing())
    people = study.people
    gaps = people["adult"].astype("boolean").mask(np.arange(len(people)) % 40 == 0)
    with_gaps = replace(study, people=people.assign(adult=gaps))
    theta = np.array([-5, -1, -0.5, 0.3, 1.2, 0.4])
    for each in (study, with_gaps):
        exact = likelihood_of(each, model)
        assert exact.exact
        assert stand_in(each, model).value(theta) == pytest.approx(exact.value(theta), abs=1e-6)
    assert stand_in(cases(120), model) is None
    assert stand_in(study, model.replace(shared_exposure=True)) is None
    assert stand_in(study, model.replace(priors={"community": "fixed(0)"})) is None
    rural = (people["household"].factorize()[0] % 10).astype(float)
    shared_gap = replace(study, people=people.assign(rural=np.where(rural, rural % 2, np.nan)))
    assert stand_in(shared_gap, model.replace(susceptibility="rural")) is None


def test_nuts_takes_over_if_the_stand_in_does_not_converge(monkeypatch):
    sample = day_sampler.sample
    monkeypatch.setattr(choice, "_sampling_is_quicker", lambda onsets: True)
    monkeypatch.setattr(day_sampler, "sample", lambda *a, **k: np.sort(sample(*a, **k), axis=1))
    fit = hhlib.fit(cases(60, disease=world.IDEAL), Model(timing=Timing(mean=3, sd=1)), **QUIET)
    assert fit.converged and "sampled" not in fit.settings


@pytest.mark.parametrize("enrolment", ["first ill", "any case", "proportional"])
def test_it_agrees_with_quadrature_over_every_history(enrolment):
    study = cases(40, undated=0.3, sizes=SMALL)
    timing = Timing(incubation=INCUBATION, generation=GENERATION, enrolment=enrolment)
    model = Model(timing=timing, priors={"community": "fixed(0.01)", "household": "uniform(0, 10)"})
    fit = hhlib.fit(study, model, **QUIET)
    # The prior on the hazard at home is flat.
    hazards = np.linspace(0.005, 1.2, 120)
    logs = np.array([fit.likelihood.value(np.log([0.01, hazard])) for hazard in hazards])
    density = np.exp(logs - logs.max())
    below = (density.cumsum() - density / 2) / density.sum()
    draws = -np.log1p(-fit.draws()["household_probability"])
    for share in (0.1, 0.5, 0.9):
        assert gap(draws, fit.summary()["ess"].min(), np.interp(share, below, hazards), share) < 4


def calibration_ranks(fitted_incubation, runs):
    """Where the truth falls among each fit's draws, when it was drawn from the prior."""
    priors = {
        "community": "lognormal(-5, 0.4)",
        "household": "lognormal(-0.7, 0.4)",
        "generation_time_mean": "lognormal(1.2, 0.2)",
        "generation_time_sd": "lognormal(0.3, 0.2)",
    }
    model = Model(timing=Timing(incubation=INCUBATION, longest=10), priors=priors)
    fitted = model.replace(timing=replace(model.timing, incubation=fitted_incubation))
    homes = cases(25)
    rng = np.random.default_rng(0)
    ranks = []
    for seed in range(runs):
        theta = rng.normal([-5, -0.7, 1.2, 0.3], [0.4, 0.4, 0.2, 0.2])
        truth = model.design(homes).report(theta[None]).iloc[0]
        study = hhlib.simulate(homes, model, truth, seed=seed)
        options = {"seed": seed, "draws": 100, "warmup": 100, "chains": 1, "cores": 1}
        draws = day_sampler.sample(likelihood_of(study, fitted), **options, progress=False)[0]
        ranks.append(((draws < theta).sum(axis=0) + rng.random(4)) / 101)
    return np.array(ranks).T


def test_simulation_based_calibration():
    assert (
        min(stats.kstest(ranks, "uniform").pvalue for ranks in calibration_ranks(INCUBATION, 80))
        > 0.005
    )


def test_calibration_fails_with_the_wrong_incubation_period():
    ranks = calibration_ranks(Delay(mean=6, sd=4), 40)
    assert min(stats.kstest(each, "uniform").pvalue for each in ranks) < 0.005


@pytest.fixture(scope="module")
def fit():
    model = Model("adult", timing=Timing(incubation="influenza_a"))
    return hhlib.fit(cases(60), model, draws=100, chains=2, cores=2, **QUIET)


def test_the_number_of_cores_changes_no_draw(fit):
    alone = hhlib.fit(fit.study, fit.model, draws=100, chains=2, cores=1, **QUIET)
    assert np.array_equal(alone.theta, fit.theta)


def test_progress_runs_forward_to_its_end_and_can_be_interrupted(fit):
    steps = []
    hhlib.fit(fit.study, fit.model, draws=50, check=False, progress=lambda *now: steps.append(now))
    assert steps == sorted(steps)
    assert steps[-1] == (4 * 450, 4 * 450)

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hhlib.fit(fit.study, fit.model, warmup=10**8, progress=interrupt, check=False)


def test_a_long_fit_is_announced_once_with_its_cause(fit, monkeypatch):
    monkeypatch.setattr(progress, "LONG_SECONDS", 0.0)
    monkeypatch.setattr(day_sampler, "_PACE_SECONDS", 0.0)
    said = []
    with progress.announcing_to(said.append):
        hhlib.fit(fit.study, fit.model, draws=50, chains=1, check=False)
    [notice] = [line for line in said if "will take" in line]
    assert notice.endswith("because unseen days of infection are sampled in 60 households.")


def test_it_is_saved_and_reused(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = hhlib.fit(fit.study, fit.model, draws=100, chains=2, cache=tmp_path / "fit.nc", **QUIET)
    assert again.seconds == fit.seconds
    assert again.model == fit.model
    pd.testing.assert_frame_equal(again.summary(), fit.summary())


def test_comparison_prefers_transmission_at_home(fit):
    models = hhlib.simpler_models(fit.study, fit.model)
    ranking = hhlib.compare(fit.study, models, draws=50, batch=hhlib.Batch(progress=False))
    assert ranking["loo"].idxmax() == "No household transmission"


def test_days_and_sources_are_distributions_that_respect_the_onsets(fit):
    people = fit.study.people
    days = hhlib.infection_days(fit)
    ill = days[people["onset"].notna().to_numpy()[days["case"]]]
    assert ill.groupby("case")["probability"].sum().to_numpy() == pytest.approx(1)
    before = people["onset"].to_numpy()[ill["case"]] - ill["day"]
    assert before.min() >= 0
    assert np.average(before, weights=ill["probability"]) == pytest.approx(1.5, abs=0.2)
    sources = hhlib.infectors(fit).groupby("case")["probability"].sum()
    assert sources.to_numpy() == pytest.approx(1)
    assert len(sources) == people["infected"].sum()


def test_one_household_is_drawn_only_where_that_is_allowed(fit):
    assert "household 1" in hhlib.plot.household(fit, 1).to_json()
    with pytest.raises(hhlib.InputError, match="no household 'x'"):
        hhlib.plot.household(fit, "x")
    with pytest.raises(hhlib.InputError, match="suppressed"):
        hhlib.plot.household(replace(fit, study=fit.study.suppressing(5)), 1)
