"""What late enrolment, early contacts and a wave do to a fit, and that it says so."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hhlib
from benchmarks import worlds
from hhlib import Model, findings
from tests import world

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_2_0"


def fitted(study, timing=True):
    return hhlib.fit(study, Model(timing=timing), progress=False, check=False)


def said(result):
    return " ".join(result.cautions)


def as_dates(table, *columns):
    origin = pd.Timestamp("2024-01-05") + pd.to_timedelta(table["household"] % 90, "D")
    dates = {c: origin + pd.to_timedelta(table[c].astype(float), "D") for c in columns}
    return table.assign(**{c: values.dt.strftime("%d/%m/%Y") for c, values in dates.items()})


def test_late_enrolment_is_suspected_from_a_column_or_from_a_gap():
    table = pd.read_csv(INPUTS / "enrolled_late_flu.csv").drop(columns="last_day")
    dated = as_dates(table, "onset", "enrolled").rename(columns={"enrolled": "Recruitment date"})
    for file in (table, table.drop(columns="onset")):
        assert "'enrolled' looks like" in said(hhlib.read_study(file))
    for file in (dated, dated.drop(columns="onset")):
        assert "'Recruitment date' looks like" in said(hhlib.read_study(file))
    for options in ({}, {"onset": "onset", "end": 14}):
        assert "within 2 days" in said(hhlib.read_study(table.drop(columns="enrolled"), **options))
    assert hhlib.read_study(table, start=False).cautions == []


def test_homes_that_were_kept_whoever_was_ill_are_not_suspected():
    table = world.observed(world.case_study(1, 300))
    for more in ({"enrolled": 3}, {"enrolled": "yes"}, {"age_at_enrolment": table["age"]}):
        assert hhlib.read_study(table.assign(**more)).cautions == []
    measles = world.Disease(0.01, 0.001, 12, 1.5, 0)
    slow = world.observed(world.case_study(1, 300, measles, daily=0, follow_up=16))
    assert hhlib.read_study(slow).cautions == []


def test_the_advice_on_late_enrolment_gives_the_truth():
    study = hhlib.read_study(INPUTS / "enrolled_late_flu.csv", onset="onset", start="enrolled")
    plain, fit = fitted(study, timing=False), fitted(study)
    assert "final sizes cannot allow for late enrolment" in said(plain)
    assert "enrolled on its index case's day" in findings.methods(plain)
    assert "enrolment" not in said(fit) and "from its day of enrolment" in findings.methods(fit)
    for row, truth in [("household_probability", 0.2), ("serial_interval_mean", 3.0)]:
        assert fit.summary().loc[row, "lower"] < truth < fit.summary().loc[row, "upper"]


@pytest.mark.parametrize(
    "file, end, early", [("first_diagnosed_omicron", 14, 164), ("presymptomatic", 40, 49)]
)
def test_early_contacts_are_counted_and_each_rate_says_whom_it_is_among(file, end, early):
    fit = fitted(hhlib.read_study(INPUTS / f"{file}.csv", onset="onset", end=end))
    assert f"{early} had symptom onset on or before" in said(fit) and "before onset" in said(fit)
    assert "still well" in fit.attack_rate(draws=20)["among"].iloc[0]
    for finding in (findings.sources(fit), findings.onsets(hhlib.onset_check(fit, draws=20))):
        assert f"{early} had symptom onset" in finding


def test_a_wave_is_seen_on_the_calendar_when_homes_join_on_different_days():
    assert "wave" in said(fitted(hhlib.read_study(INPUTS / "wave.csv", onset="onset")))
    for wave_sd in (6, None):
        table = world.cohort(1, 1500, world.IDEAL, world.Truth(0.0), season=0.3, wave_sd=wave_sd)
        start = np.random.default_rng(1).integers(0, 90, 1501)[table["household"]]
        table = world.observed(table).assign(start=start, end=start + 30)
        during = table["onset"].between(table["start"] + 1, table["end"]).fillna(False)
        table = table.assign(infected=during.astype(int), onset=table["onset"].where(during))
        fit = fitted(hhlib.read_study(table, onset="onset"), hhlib.Timing(mean=3, sd=1.5))
        assert ("wave" in said(fit)) == bool(wave_sd)


#: Two seeds of the standing study. `make bench ARGS=worlds` runs twenty of every world.
@pytest.mark.parametrize(
    "name",
    [
        "cohort with a vaccine",
        "index cases, dated",
        "clustered vaccination",
        "children exposed outside",
        "enrolled late",
        "first diagnosed, dated",
        "transmission before onset",
        "a wave outside",
        "old vaccinated first",
        "vaccination where exposure is high",
    ],
)
def test_each_headline_holds_the_truth_or_is_withheld(name):
    found = worlds.score([worlds.analyse(name, seed) for seed in (1, 2)], worlds.truths(name, 4000))
    sound = found["held"] + found["withheld"]
    # One interval in twenty misses by chance.
    assert sound.min() >= 1 and sound.sum() >= 2 * len(sound) - 1
    if worlds.WORLDS[name].true_model:
        assert not found["withheld"].any()
