"""Where the default cannot get a figure right, it gives no number."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import Model, findings
from hhlib.support.frames import About
from tests import world

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_2_0"
SHORT = {"draws": 200, "warmup": 150, "chains": 2, "progress": False, "check": False}
ENDS = ["median", "lower", "upper"]


def is_blank(table):
    return len(table) > 0 and table[ENDS].isna().all(axis=None)


@pytest.fixture(scope="module")
def late():
    table = pd.read_csv(INPUTS / "enrolled_late_flu.csv").drop(columns=["enrolled", "last_day"])
    return hhlib.fit(hhlib.read_study(table), **SHORT)


@pytest.fixture(scope="module")
def early():
    study = hhlib.read_study(INPUTS / "presymptomatic.csv", onset="onset", end=40)
    return hhlib.fit(study, **SHORT)


def test_a_case_in_every_household_needs_its_design_stated():
    table = world.observed(world.case_study(1, 100)).drop(columns=["index_case", "onset"])
    with pytest.raises(hhlib.InputError) as refusal:
        hhlib.fit(hhlib.read_study(table), **SHORT)
    offered = [remedy.option for remedy in refusal.value.caution.remedies]
    assert offered == ["index", "enrolled_by_case", "cohort"]
    assert "--cohort" in refusal.value.worded("command line")
    for design in ({"cohort": True}, {"enrolled_by_case": True}):
        fit = hhlib.fit(hhlib.read_study(table, **design), **SHORT)
        assert "design not stated" not in {caution.kind for caution in fit.cautions}
    written = hhlib.fit(hhlib.read_study(table), Model("adult"), **SHORT)
    assert "design not stated" in {caution.kind for caution in written.cautions}


def test_late_enrolment_on_an_unknown_day_gives_no_transmission_probability(late):
    assert late.withheld("transmission probability").kind == "late enrolment"
    for table in (late.transmission_probability(), late.household_share(), late.attack_rate()):
        assert is_blank(table)
    assert is_blank(late.summary().loc[["household_probability"]])
    assert late.draws()["household_probability"].isna().all()
    assert late.summary().loc["susceptibility[adult]", ENDS].notna().all()
    assert "%" not in findings.risks(late).answer and "start=" in findings.risks(late).answer
    with pytest.raises(hhlib.InputError, match="late enrolment"):
        late.predict(hhlib.Strategy.all_children(0.5))


def test_a_saved_fit_still_withholds(late, tmp_path):
    late.save(tmp_path / "fit.nc")
    assert is_blank(hhlib.load_fit(tmp_path / "fit.nc").transmission_probability())


def test_a_written_model_gives_the_figure_with_the_caution(late):
    fit = hhlib.fit(late.study, Model("adult"), **SHORT)
    assert fit.transmission_probability()[ENDS].notna().all(axis=None)
    assert "transmission probability" in fit.in_doubt


def test_a_day_of_enrolment_in_the_file_is_used():
    study = hhlib.read_study(INPUTS / "enrolled_late_flu.csv", onset="onset", end="last_day")
    row = hhlib.fit(study, **SHORT).transmission_probability().iloc[0]
    assert row["lower"] < 0.2 < row["upper"]


def test_early_contacts_take_the_serial_interval_and_share_but_not_transmission(early):
    assert early.withheld("serial_interval_mean").remedies[0].option == "incubation"
    assert is_blank(early.household_share()) and is_blank(hhlib.serial_interval(early))
    assert "not given" in findings.serial_interval(early).answer
    assert "not given" in findings.sources(early).answer
    row = early.transmission_probability().iloc[0]
    assert row["lower"] < 0.3 < row["upper"]


def test_a_study_with_no_secondary_case_has_no_share_at_home():
    table = world.observed(world.case_study(1, 60, truth=world.Truth(0.0), daily=0))
    study = hhlib.read_study(table.drop(columns="onset"))
    for model in (None, Model()):
        assert is_blank(hhlib.fit(study, model, **SHORT).household_share())


def test_results_carry_the_fits_cautions(early):
    for table in (
        early.household_share(draws=10),
        early.attack_rate(draws=10),
        early.transmission_probability(),
        hhlib.final_size_check(early, draws=10),
    ):
        assert "early onsets" in {caution.kind for caution in About.of(table, "").cautions}


def test_one_figure_has_one_interval():
    study = hhlib.read_study(world.observed(world.case_study(1, 150)).drop(columns="onset"))
    fit = hhlib.fit(study, Model("adult"), **SHORT)
    main = hhlib.sensitivity(fit).query("model == 'Main model'").set_index("result")[ENDS]
    for result, table in [
        ("Transmission probability", fit.transmission_probability()),
        ("Share acquired at home", fit.household_share()),
        ("Secondary attack rate", fit.attack_rate()),
    ]:
        assert np.allclose(main.loc[result], table[ENDS].iloc[0].astype(float))
    observed = hhlib.tables.attack_rates(study).iloc[0]
    assert f"{observed['infected']:.0f} of {observed['at_risk']:.0f} contacts" in findings.sources(
        fit
    )
