"""The model that a study gets when its user writes none."""

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import Model
from hhlib.report import runner
from tests import world

VACCINE = world.Truth(coverage=0.5, ve_s=0.4)


def cohort(households=150):
    return world.observed(world.cohort(1, households, truth=VACCINE)).drop(columns="onset")


def index_cases(households=150):
    return world.observed(world.case_study(1, households, truth=VACCINE)).drop(columns="onset")


def formulas(model):
    return model.susceptibility, model.infectivity, model.exposure


def test_a_cohort_has_both_safeguards_and_a_study_of_index_cases_has_one():
    model = Model.for_study(hhlib.read_study(cohort()))
    assert formulas(model) == ("adult + vaccinated", "vaccinated", "adult")
    assert set(model.priors.values()) == {"normal(0, 1)"}
    for study in (
        hhlib.read_study(index_cases()),
        hhlib.read_study(index_cases().drop(columns="index_case"), enrolled_by_case=True),
    ):
        assert formulas(Model.for_study(study)) == ("adult + vaccinated", "vaccinated", None)


def test_a_written_model_stays_as_written_and_the_old_default_can_be_had():
    study, old = hhlib.read_study(cohort()), Model("adult + vaccinated")
    assert Model.for_study(study, "adult + vaccinated") == old
    assert Model.for_study(study, infectivity=None, exposure=None) == old
    assert Model.for_study(study).replace(infectivity=None, exposure=None) == old
    assert Model.for_study(study, "") == Model()


def test_other_keywords_keep_the_safeguards_and_the_users_priors_win():
    study = hhlib.read_study(cohort())
    model = Model.for_study(study, size_exponent=True, priors={"household": "uniform(0, 2)"})
    priors = {p.name: str(p.prior) for p in model.design(study).parameters}
    assert priors["household_probability"] == "uniform(0, 2)"
    assert priors["infectivity[vaccinated]"] == priors["exposure[adult]"] == "normal(0, 1)"
    model = Model.for_study(study, priors={"effects": "normal(0, 0.5)"})
    assert str(model.design(study).parameters[-1].prior) == "normal(0, 0.5)"


@pytest.mark.parametrize("name", ["influenza_a", "influenza_b"])
def test_the_papers_reports_keep_their_models(name):
    from hhlib.report import parameters
    from hhlib.support import places

    path = places.parameter_file(name)
    model = runner.prepare(parameters.read_raw(path), name, path.name).model
    assert (model.infectivity, model.exposure) == (None, None)


def test_a_report_on_a_file_has_the_default_model(tmp_path):
    cohort().to_csv(tmp_path / "own.csv", index=False)
    run = runner.prepare({"data": {"file": str(tmp_path / "own.csv")}}, "own", "own.csv")
    assert formulas(run.model) == ("adult + vaccinated", "vaccinated", "adult")


@pytest.mark.parametrize("alone_first", [False, True])
def test_a_large_study_has_the_effects_that_any_part_of_it_separates(alone_first):
    alone = pd.concat([cohort()] * 25).assign(household=lambda table: -1 - np.arange(len(table)))
    assert len(alone) > 10_000
    assert Model.for_study(hhlib.read_study(alone)).infectivity is None
    parts = [alone, cohort()] if alone_first else [cohort(), alone]
    study = hhlib.read_study(pd.concat(parts, ignore_index=True))
    assert formulas(Model.for_study(study)) == ("adult + vaccinated", "vaccinated", "adult")


def test_effects_that_cannot_be_told_apart_are_left_out_with_a_word():
    alone = cohort().assign(household=lambda table: range(len(table)))
    fit = hhlib.fit(hhlib.read_study(alone), draws=200, progress=False, check=False)
    assert formulas(fit.model) == ("adult + vaccinated", None, None)
    assert sum("is left out, because nothing" in text for text in fit.cautions) == 2

    # With no infection from outside, and housemates all alike, only the product is known.
    table = index_cases()
    alike = hhlib.read_study(table.assign(vaccinated=table["household"] % 2))
    assert Model.for_study(alike).infectivity == "vaccinated"
    assert Model.for_study(alike, priors={"community": "fixed(0)"}).infectivity is None


@pytest.mark.parametrize("unknown, kept", [(3, True), (14, False)])
def test_missing_vaccination_never_refuses_a_study(unknown, kept):
    large = pd.DataFrame({"household": 999, "person": range(14), "age": 40, "infected": 1})
    large["vaccinated"] = [np.nan] * unknown + [1] * (14 - unknown)
    study = hhlib.read_study(pd.concat([cohort(), large]))
    fit = hhlib.fit(study, draws=100, warmup=50, chains=2, progress=False, check=False)
    assert ("infectivity[vaccinated]" in fit.labels) == kept
    assert any("unknown vaccinations" in text for text in fit.cautions) != kept


def test_a_small_study_is_wide_and_not_cautioned_for_the_safeguards():
    fit = hhlib.fit(hhlib.read_study(cohort(40)), progress=False, check=False)
    row = fit.summary().loc["infectivity[vaccinated]"]
    assert fit.converged and row["lower"] < 0.5 and row["upper"] > 2
    assert not any("infectivity" in text or "exposure" in text for text in fit.cautions)
