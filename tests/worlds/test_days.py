"""Days of infection on epidemics that hhlib did not simulate, and each option in every design."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import world
from world import Truth

import hhlib
from hhlib import Delay, Model, Timing
from hhlib.inference.day_sweeps import run_sweeps
from hhlib.kernels.days.outbreaks import draw_studies

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_2_0"
SHORT = {"draws": 150, "chains": 2, "warmup": 200, "progress": False, "check": False}
FLU = Delay(mean=1.7, sd=0.7, family="gamma")
SEASON = {"onset": "onset", "start": 0, "end": 120}
RISK, MEAN = "household_probability", "generation_time_mean"


def holds(fit, **truths):
    summary = fit.summary()
    return all(summary["lower"][row] <= x <= summary["upper"][row] for row, x in truths.items())


def test_transmission_before_onset():
    study = hhlib.read_study(INPUTS / "presymptomatic.csv", onset="onset", end=40)
    plain = hhlib.fit(study, Model(timing=True), **SHORT)
    verdict = str(hhlib.findings.onsets(hhlib.onset_check(plain, draws=100)))
    assert "The check fails" in verdict and "incubation=" in verdict
    fit = hhlib.fit(study, Model(timing=Timing(incubation=Delay(mean=5.5, sd=3))), **SHORT)
    assert holds(fit, **{RISK: 0.3, MEAN: 4.5})
    # Far fewer contacts fell ill first than if any case could have been the index case.
    verdict = str(hhlib.findings.onsets(hhlib.onset_check(fit, draws=100)))
    assert "The check fails" not in verdict and "how index cases were found" in verdict
    assert hhlib.serial_interval(fit).query("day < 0")["median"].sum() > 0.05


def test_late_enrolment():
    reading = {"onset": "onset", "start": "enrolled", "end": "last_day"}
    table = world.observed(world.case_study(5, 1500, enrol_after=(2, 4))).assign(last_day=14)
    study = hhlib.read_study(table, **reading)
    fit = hhlib.fit(study, Model(timing=Timing(incubation=FLU)), **SHORT)
    assert holds(fit, **{RISK: 0.2, MEAN: 3.0})


def test_late_enrolment_where_cases_differ_in_infectiousness():
    reading = {"onset": "onset", "start": "enrolled", "end": "last_day"}
    truth = Truth(0.35, k=0.7)
    table = world.observed(world.case_study(5, 400, truth=truth, enrol_after=(2, 4)))
    study = hhlib.read_study(table.assign(last_day=14), **reading)
    timing = Timing(incubation=FLU, generation=Delay(mean=3, sd=1.5))
    fit = hhlib.fit(study, Model(timing=timing, superspreading=0.7), **SHORT)
    assert holds(fit, **{RISK: truth.mean_pair})


def test_the_first_diagnosed():
    study = hhlib.read_study(INPUTS / "first_diagnosed_omicron.csv", onset="onset", end=14)
    timing = Timing(incubation=Delay(mean=3.2, sd=1.8, family="gamma"))
    fit = hhlib.fit(study, Model(timing=timing), **SHORT)
    assert holds(fit, **{MEAN: 3.0})
    assert "index not first" in {caution.kind for caution in fit.cautions}


@pytest.mark.parametrize("given", [False, True])
def test_a_wave_outside_is_not_taken_for_transmission_at_home(given):
    study = hhlib.read_study(INPUTS / "wave.csv", onset="onset", start="start", end="last_day")
    weeks = (study.people["onset"].dropna() - 1) // 4 * 4 + 1
    counts = weeks.value_counts().reindex(range(1, 185, 4), fill_value=0)
    timing = Timing(mean=3, sd=1.5, community=counts if given else "spline")
    fit = hhlib.fit(study, Model(timing=timing), **SHORT)
    # A steady hazard puts 7.4% there.
    assert fit.household_share(draws=100)["median"][0] < 0.02
    hazard = hhlib.community_hazard(fit)
    assert hazard["median"].sum() == pytest.approx(-np.log1p(-study.people["infected"].mean()), 0.1)
    assert hazard["onsets"].sum() == study.people["onset"].count()
    assert abs(hazard["day"][hazard["median"].idxmax()] - 90) < 7


def test_doses_during_follow_up():
    truth = Truth(coverage=0.6, ve_s=0.7)
    table = world.observed(world.cohort(1, 800, truth=truth, season=0.3, doses_between=(20, 80)))
    model = Model("vaccinated", timing=Timing(incubation=FLU, generation=Delay(mean=3, sd=1.5)))
    effect = {"susceptibility[vaccinated]": 0.3}
    ever = hhlib.fit(hhlib.read_study(table, **SEASON), model, **SHORT)
    assert not holds(ever, **effect)
    assert "since" in " ".join(ever.cautions)
    dated = hhlib.read_study(table, **SEASON, since={"vaccinated": "dose_day"})
    assert holds(hhlib.fit(dated, model, **SHORT), **effect)


def small_study(design, swabs=False):
    truth = Truth(0.3, coverage=0.5, silent=0.2)
    reading = {"onset": "onset", "start": 0, "end": 14, "symptoms": "ill"}
    if design in ("cohort", "any case", "proportional"):
        table = world.cohort(
            2, 60 if design == "cohort" else 500, truth=truth, days=14, season=0.15
        )
    else:
        table = world.case_study(
            2, 40, truth=truth, enrol_after=(1, 2) if design == "late" else None
        )
    if design in ("any case", "proportional"):
        cases = table.groupby("household")["infected"].transform("sum")
        chance = cases / 8 if design == "proportional" else (cases > 0) / 4
        table = table[np.random.default_rng(0).random(501)[table["household"]] < chance]
        reading["enrolled_by_case"] = True if design == "any case" else design
    if design == "late":
        reading["start"] = "enrolled"
    table = table.assign(ill=table["onset"].notna(), dose=np.where(table["vaccinated"], 3, np.nan))
    reading["since"] = {"vaccinated": "dose"}
    if swabs:
        table = table.merge(pd.DataFrame({"visit": range(0, 15, 2)}), how="cross")
        infected_for = table["visit"] - table["true_infected_at"]
        table = table.assign(infected=infected_for.between(1, 7))
        table = table.drop(columns=["onset", "ill", "enrolled"], errors="ignore")
        reading |= {"onset": None, "symptoms": None, "start": 0, "end": None}
        reading |= {"repeated": True, "swab_day": "visit"}
    return hhlib.read_study(world.observed(table), **reading)


WAVE = {-30: 1, 0: 2, 7: 5, 14: 3, 30: 1}
OPTIONS = {
    "incubation": {},
    "silent cases": {"infectivity": "asymptomatic"},
    "a dose": {"susceptibility": "vaccinated"},
    "a wave": {"timing": Timing(incubation=FLU, community=WAVE)},
    "a spline": {"timing": Timing(incubation=FLU, community="spline")},
    "no incubation": {"timing": Timing(community=WAVE)},
    "swabs": {"timing": Timing(positivity=dict.fromkeys(range(1, 9), 0.9))},
    "superspreading": {"superspreading": True},
    "imperfect tests": {"detection": hhlib.Detection(0.9, 0.99)},
    "size": {"size_exponent": True},
}


@pytest.mark.parametrize("design", ["cohort", "index", "late", "any case", "proportional"])
@pytest.mark.parametrize("option", OPTIONS)
def test_each_option_fits_predicts_and_simulates_in_each_design(design, option):
    study = small_study(design, swabs=option == "swabs")
    model = Model(**{"timing": Timing(incubation=FLU), **OPTIONS[option]})
    brief = SHORT | {"draws": 20, "warmup": 20}
    if option == "imperfect tests" and study.enrolled_by_case:
        with pytest.raises(hhlib.InputError, match="index option"):
            hhlib.fit(study, model, **brief)
        return
    fit = hhlib.fit(study, model, **brief)
    assert 0.08 < fit.summary()["median"][RISK] < 0.7
    risks = fit.predict(hhlib.Strategy.everyone(0.5), draws=10)
    ratio = risks.query("group == 'everyone' & source == 'total' & measure == 'relative risk'")
    assert 0.2 < ratio["median"].item() < 1
    check = hhlib.onset_check(fit, draws=10)
    assert check["expected"].sum() == pytest.approx(check["observed"].sum(), rel=0.5)
    assert hhlib.infectors(fit, draws=5)["probability"].between(0, 1 + 1e-9).all()
    methods = str(hhlib.findings.methods(fit))
    assert "Metropolis" in methods
    assert "issing covariates" not in methods
    # An array of another kind, such as a read-only one, would have the user wait for a compiler.
    assert len(run_sweeps.signatures) == len(draw_studies.signatures) == 1


@pytest.mark.parametrize("incubation", [None, FLU])
def test_swabs_in_homes_with_an_index_case(incubation):
    positivity = {1: 0.5, 2: 0.9, 3: 0.9, 4: 0.9, 5: 0.7, 6: 0.5, 7: 0.2}
    table = world.case_study(4, 600, truth=Truth(0.25))
    table = table.merge(pd.DataFrame({"visit": range(0, 17, 2)}), how="cross")
    chance = (table["visit"] - np.floor(table["true_infected_at"])).map(positivity).fillna(0)
    table["infected"] = np.random.default_rng(0).random(len(table)) < chance
    confirmed = table.query("index_case == 1 & visit == 0 & infected")["household"]
    table = table[table["household"].isin(confirmed)]
    true_days = np.floor(table.query("visit == 0")["true_infected_at"].to_numpy())
    table = world.observed(table)
    reading = {"repeated": True, "swab_day": "visit", "start": 0, "other_onsets": "ignore"}
    if incubation:
        study = hhlib.read_study(table, **reading, onset="onset")
    else:
        study = hhlib.read_study(table.drop(columns="onset"), **reading)
    timing = Timing(incubation=incubation, positivity=positivity)
    detection = hhlib.Detection(specificity=0.999)
    fit = hhlib.fit(study, Model(timing=timing, detection=detection), **SHORT)
    assert holds(fit, **{RISK: 0.25})
    days = hhlib.infection_days(fit).query("probability > 0")
    days = days[np.isfinite(true_days[days["case"]])]
    error = np.average(days["day"] - true_days[days["case"]], weights=days["probability"])
    # Swabs alone cannot know that every index case was found just after falling ill.
    assert abs(error) < (0.15 if incubation else 0.7)
    assert any("Swabs alone" in text for text in fit.cautions) == (incubation is None)


def test_a_silent_case_may_have_come_before_the_index_case():
    table = world.case_study(1, 1000, truth=Truth(0.3, silent=0.3))
    table["ill"] = table["onset"].notna()
    study = hhlib.read_study(world.observed(table), onset="onset", end=14, symptoms="ill")
    timing = Timing(incubation=FLU, generation=Delay(mean=3, sd=1.4, family="gamma"))
    fit = hhlib.fit(study, Model(infectivity="asymptomatic", timing=timing), **SHORT)
    assert holds(fit, **{RISK: 0.3, "daily_community_probability": 0.001})
    assert "An asymptomatic case" in " ".join(fit.cautions)
