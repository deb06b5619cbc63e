"""The reference values were worked out by hand from the daily hazards, apart from hhlib."""

from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from plain_simulator import dated_study
from scipy import stats

import hhlib
from hhlib import InputError, Model, Strategy, Timing
from hhlib.models.engines.choice import likelihood_of
from hhlib.support.frames import one

GIVEN = Timing([0.2, 0.5, 0.3])
MODEL = Model("adult", timing=GIVEN)
VALUES = {
    "daily_community_probability": -np.expm1(-0.01),
    "household_probability": -np.expm1(-0.3),
    "susceptibility[adult]": 0.5,
}
TRUTH = VALUES | {
    "daily_community_probability": -np.expm1(-0.004),
    "household_probability": -np.expm1(-0.25),
    "serial_interval_mean": 3.2,
    "serial_interval_sd": 1.5,
}
NEVER, UNDATED, UNKNOWN = (0, None), (1, None), (None, None)


def home(*contacts, end=7, adult=(0, 0, 1), index=(1, 0)):
    rows = [index, *((1, c) if isinstance(c, int) else c for c in contacts)]
    table = pd.DataFrame(rows, columns=["infected", "onset"])
    table = table.assign(household=1, member=range(len(rows)), adult=adult)
    return hhlib.read_study(table, index="member == 0", onset="onset", end=end)


def chance(study, model=MODEL, values=VALUES):
    return np.exp(hhlib.log_likelihood(study, model, values))


@pytest.mark.parametrize(
    ("contacts", "expected"),
    [
        ((NEVER, NEVER), -0.555),
        ((2, NEVER), -2.316515025),
        ((2, 2), -4.581977016),
        ((2, 5), -5.277143134),
        ((6, NEVER), -5.175166019),
        ((UNDATED, 5), -4.513696104),
        ((UNKNOWN, 5), -4.318952553),
    ],
)
def test_reference_values(contacts, expected):
    assert np.log(chance(home(*contacts))) == pytest.approx(expected, abs=1e-9)


def test_all_outcomes_sum_to_one():
    each = [NEVER, *range(1, 5)]
    assert sum(chance(home(*pair, end=4)) for pair in product(each, each)) == pytest.approx(1)
    assert chance(home(UNKNOWN, UNKNOWN, (1, 0), adult=[0, 0, 1, 1])) == pytest.approx(1)


def test_with_no_community_hazard_all_dates_sum_to_the_final_size():
    study, values = home(UNDATED, UNDATED), dict(list(VALUES.items())[1:])
    closed = {"priors": {"community": "fixed(0)"}}
    assert chance(study, MODEL.replace(**closed), values) == pytest.approx(0.09392018, abs=1e-8)
    assert chance(study, Model("adult", **closed), values) == pytest.approx(0.09392018, abs=1e-8)


@pytest.mark.parametrize(
    "study",
    [
        home(*[UNDATED] * 5, adult=[0, 0, 1, 1, 0, 1]),
        home(UNDATED, NEVER, index=UNDATED),
    ],
)
def test_a_household_that_cannot_be_timed_enters_by_its_final_size(study):
    values = dict(list(VALUES.items())[1:]) | {"community_probability": -np.expm1(-0.07)}
    assert chance(study) == pytest.approx(chance(study, Model("adult"), values))
    fit = hhlib.fit(study, MODEL, draws=20, warmup=20, progress=False, check=False)
    assert any("1 households" in text and "final size" in text for text in fit.warnings)


def test_a_case_before_the_start_is_a_source_for_the_days_that_remain():
    escapes = 7 * 0.01 + 0.3 + 0.3 * (0.5 + 0.3)
    assert chance(home(-1, NEVER)) == pytest.approx(np.exp(-0.5 * escapes))


def test_a_missing_covariate_is_summed_over():
    known = pd.DataFrame(dated_study(np.random.default_rng(1), 4)).assign(x=0)
    known = known.assign(x=np.arange(len(known)) % 2, infected=1.0, onset=known["member"])
    model = Model("x", "x", timing=GIVEN)
    values = dict(list(VALUES.items())[:2]) | {"susceptibility[x]": 0.5, "infectivity[x]": 3}

    def at(x):
        table = known.assign(x=known["x"].where(known.index != 1, x))
        return chance(hhlib.read_study(table, onset="onset"), model, values)

    ones = known["x"].drop(1).mean()
    assert at(None) == pytest.approx(ones * at(1) + (1 - ones) * at(0), rel=1e-9, abs=0)


@pytest.fixture(scope="module")
def messy():
    rng = np.random.default_rng(2)
    table = pd.DataFrame(dated_study(rng, 60, undated=0.4, untested=0.15))
    table["site"] = table["household"].str[-1].astype(int) % 2
    table["immune"] = (table["infected"] == 0) & (rng.random(len(table)) < 0.1)
    table.loc[(table["onset"] > 0) & (rng.random(len(table)) < 0.2), "index_case"] = 1
    table.loc[(table["onset"] > 0) & (rng.random(len(table)) < 0.2), "onset"] = -2
    for column in ("age", "vaccinated"):
        table[column] = table[column].mask(rng.random(len(table)) < 0.1)
    return hhlib.read_study(table, onset="onset")


@pytest.mark.parametrize("timing", [Timing(), Timing(mean=3, sd=1)])
@pytest.mark.parametrize("shared", [False, True])
def test_the_gradient_matches_finite_differences(messy, timing, shared, monkeypatch):
    # A fit would sample this many unknown days, and need no gradient.
    monkeypatch.setattr("hhlib.models.components.timing.too_slow", lambda study: False)
    options = {"community_by": "site", "size_exponent": True, "shared_exposure": shared}
    model = Model("adult + vaccinated", "adult", "vaccinated", timing=timing, **options)
    likelihood = likelihood_of(messy, model)
    start = {"hazard": -3.0, "days": 0.8, "spread": -1.0}
    theta = np.array([start.get(p.kind, 0.0) for p in likelihood.design.parameters])
    theta += np.random.default_rng(0).normal(0, 0.2, len(theta))
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(likelihood.value(theta + s) - likelihood.value(theta - s)) / 2e-5 for s in steps]
    assert likelihood.gradient(theta)[1] == pytest.approx(slopes, abs=1e-5)
    assert likelihood.by_pattern(theta) @ likelihood.frequency == pytest.approx(
        likelihood.value(theta)
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("timing", [Timing(), Timing(mean=3, sd=1)])
def test_escapes_taken_together_give_the_sum_over_histories(seed, timing):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(dated_study(rng, 40, undated=0.1, untested=0.05))
    early = (table["onset"] > 0) & (rng.random(len(table)) < 0.3)
    table.loc[early, "onset"] = rng.integers(-30, 0, early.sum())
    table["vaccinated"] = table["vaccinated"].mask(rng.random(len(table)) < 0.1)
    table["x"] = rng.normal(size=len(table))
    model = Model("vaccinated + x", "adult", timing=timing)
    likelihood = likelihood_of(hhlib.read_study(table, onset="onset"), model)
    start = {"hazard": -3.0, "days": 0.8}
    theta = np.array([start.get(p.kind, 0.0) for p in likelihood.design.parameters])
    theta += rng.normal(0, 0.3, len(theta))

    def by_histories(theta):
        return likelihood.by_pattern(theta) @ likelihood.frequency

    value, gradient = likelihood.gradient(theta)
    steps = 1e-5 * np.eye(len(theta))
    slopes = [(by_histories(theta + s) - by_histories(theta - s)) / 2e-5 for s in steps]
    assert value == pytest.approx(by_histories(theta), rel=1e-12)
    assert gradient == pytest.approx(slopes, abs=1e-5)


def copies(study, count):
    people = study.people.iloc[np.tile(range(len(study.people)), count)]
    people = people.assign(household=np.arange(count).repeat(len(study.people)).astype(str))
    return hhlib.Study(people.reset_index(drop=True), timed=True)


def misfit(onsets, chances):
    """Pearson's p-value, for two contacts' onsets in many homes against each pair's chance."""
    seen = Counter(map(tuple, onsets.astype(int).tolist()))
    assert seen.keys() <= chances.keys()
    expected = len(onsets) * np.array(list(chances.values()))
    return stats.chisquare([seen[days] for days in chances], expected).pvalue


@pytest.mark.parametrize("index_onset", [0, -1])
@pytest.mark.parametrize("sigma", [False, 1.0])
def test_every_simulated_pair_of_onsets_has_its_enumerated_chance(sigma, index_onset):
    # The enumeration shares no kernel with the simulator, and is held to the reference values.
    values = VALUES | {"daily_community_probability": 0.2, "household_probability": 0.5}

    def study_with(days):
        study = home(*(day or NEVER for day in days), end=3)
        people = study.people.copy()
        people.loc[0, ["onset", "earliest_onset"]] = index_onset
        return replace(study, people=people)

    def chances(model):
        pairs = product(range(4), repeat=2)
        return {days: chance(study_with(days), model, values) for days in pairs}

    model = MODEL.replace(shared_exposure=sigma)
    study = copies(study_with((0, 0)), 10_000)
    onsets = hhlib.simulate(study, model, values).people["onset"].fillna(0).to_numpy()
    contacts = onsets.reshape(-1, 3)[:, 1:]
    assert misfit(contacts, chances(model)) > 0.001
    assert misfit(contacts, chances(MODEL.replace(shared_exposure=not sigma and 1.0))) < 1e-6


def test_simulated_housemates_share_a_missing_value_of_their_household():
    # Everyone is infected at site 1 and nobody at site 0, so a home of unknown site is all or none.
    people = copies(home(NEVER, NEVER), 400).people
    site = np.tile([0, 1, np.nan, np.nan], 100).repeat(3)
    study = hhlib.Study(people.assign(site=site), timed=True)
    values = {
        "daily_community_probability[0]": 1e-9,
        "daily_community_probability[1]": 0.99,
        "household_probability": 1e-9,
    }
    simulated = hhlib.simulate(study, Model(community_by="site", timing=GIVEN), values)
    cases = simulated.people["infected"].to_numpy(bool).reshape(-1, 3)[:, 1:].sum(axis=1)
    unknown = cases[np.isnan(site[::3])]
    assert set(unknown) == {0, 2}
    assert (unknown == 2).mean() == pytest.approx(0.5, abs=0.12)


def test_a_given_mean_and_sd_are_those_of_the_weights():
    weights = Timing(mean=2.2, sd=1.3).weights()
    days = np.arange(1, len(weights) + 1)
    assert (weights @ days, weights @ (days - 2.2) ** 2) == pytest.approx((2.2, 1.3**2))


@pytest.fixture(scope="module")
def fit():
    study = hhlib.datasets.simulated_onsets()
    return hhlib.fit(
        study, Model("adult", timing=Timing()), draws=300, chains=2, progress=False, check=False
    )


def test_the_values_of_an_independent_simulator_are_recovered(fit):
    summary, truth = fit.summary(), pd.Series(TRUTH)
    error = (summary["upper"] - summary["lower"]) / 4
    assert (abs(summary["median"] - truth) < 3 * error).all()
    assert hhlib.onset_check(fit, draws=100)["inside"].mean() > 0.8


def test_sources_are_each_hazards_share():
    fixed = {"household": "fixed(0.3)", "community": "fixed(0.01)"}
    found = hhlib.fit(
        home(2, 3), MODEL.replace(priors=fixed), draws=10, progress=False, check=False
    )
    table = hhlib.infectors(found)
    assert table["infector"].fillna(-1).tolist() == [-1, 0, -1, 0, 1]
    expected = [1 / 16, 15 / 16, 1 / 16, 9 / 16, 6 / 16]
    assert table["probability"].tolist() == pytest.approx(expected)


def test_everything_that_takes_a_fit_takes_this_one(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    saved = hhlib.load_fit(tmp_path / "fit.nc")
    assert (saved.model, saved.study.fingerprint) == (fit.model, fit.study.fingerprint)
    pd.testing.assert_frame_equal(saved.summary(), fit.summary())
    assert hhlib.infectors(saved, draws=5).groupby("case")["probability"].sum().round(9).eq(1).all()
    curve = hhlib.attack_rate_by_day(fit, draws=30)
    assert curve["lower"][9] < curve["observed"][9] < curve["upper"][9]
    rate = one(fit.attack_rate(draws=30), group="everyone")["median"]
    assert curve["median"][9] < rate < curve["median"][20]
    strategy = Strategy.all_children(0.7)
    town = hhlib.Population.from_fit(fit, feedback=1, attack_rate=0.2, draws=10)
    assert 1 < town.reproduction_number()["median"].item() < 1.3
    assert "lower the risk" in hhlib.findings.protection(fit.predict(strategy, draws=20))
    assert "a day" in hhlib.findings.risks(fit)
    assert hhlib.dashboards.VaccinationPanel(fit).view().answer
    short = {"draws": 100, "batch": hhlib.Batch(progress=False)}
    ranking = hhlib.compare(fit.study, hhlib.simpler_models(fit.study, fit.model), **short)
    assert ranking["loo"].idxmax() == "No household transmission"
    recovered = hhlib.recovery_study(fit.study, fit.model, TRUTH, studies=2, **short)
    assert recovered["truth"].to_dict() == pytest.approx(TRUTH)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda s: hhlib.compare(s, {"a": MODEL, "b": Model()}), "their data differ"),
        (lambda s: hhlib.wbic_table(s, {"a": MODEL, "b": Model()}), "their data differ"),
        (lambda s: hhlib.fit(s, MODEL, method="digraph"), "digraph sampler cannot"),
        (
            lambda s: MODEL.replace(detection={"sensitivity": 0.9}).check(
                hhlib.Study(s.people, timed=True, enrolled_by_case=True)
            ),
            "detection cannot be combined with enrolled_by_case",
        ),
        (
            lambda s: Model(timing=Timing(incubation="rsv"), shared_exposure=True).check(s),
            "shared",
        ),
        (lambda s: MODEL.check(hhlib.Study(s.people)), "onset and end options"),
        (lambda s: Timing([3.2, 1.5]), "mean=3"),
        (lambda s: Timing(mean=1.1, sd=4), "No gamma"),
        (lambda s: Timing(mean=3), "both"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(attempt, words):
    with pytest.raises(InputError, match=words):
        attempt(home(2, 5))
