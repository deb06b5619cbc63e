"""The model that a study gets when its user writes none.

The true values are those from which the files and worlds were simulated.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import Model
from hhlib.app.report import runner
from tests import world
from tests.mixed_world import Mixed, mixed

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_3_0"
VACCINE = world.Truth(coverage=0.5, ve_s=0.4)
SHORT = {"draws": 300, "warmup": 200, "chains": 2, "progress": False, "check": False}


def cohort(households=150):
    return world.observed(world.cohort(1, households, truth=VACCINE)).drop(columns="onset")


def index_cases(households=150):
    return world.observed(world.case_study(1, households, truth=VACCINE)).drop(columns="onset")


def of_every_age(households=300, **truth):
    return world.observed(mixed(1, households, Mixed(**truth)))


def formulas(model):
    return model.susceptibility, model.infectivity, model.exposure


def kinds(result):
    return {caution.kind for caution in result.cautions}


def holds(row, truth):
    return row["lower"] < truth < row["upper"]


def test_a_cohort_has_age_on_exposure_and_a_study_of_index_cases_does_not():
    model = Model.for_study(hhlib.read_study(cohort()))
    assert formulas(model) == ("adult + vaccinated", "vaccinated + adult", "adult")
    assert model.size_exponent and model.superspreading
    for study in (
        hhlib.read_study(index_cases()),
        hhlib.read_study(index_cases().drop(columns="index_case"), enrolled_by_case=True),
    ):
        assert Model.for_study(study).exposure is None


def test_strata_outside_hold_the_effect_of_a_column_that_they_determine():
    people = cohort()
    turn = pd.factorize(people["household"])[0]
    nested = people.assign(epidemic=turn % 4, strain=np.where(turn % 4 < 2, "a", "b"))
    crossed = nested.assign(strain=np.where(turn % 3 < 1, "a", "b"))
    assert Model.for_study(hhlib.read_study(nested)).exposure == "adult"
    assert Model.for_study(hhlib.read_study(crossed)).exposure == "adult + strain"


def test_a_written_model_stays_as_written_and_parts_can_be_left_out():
    study, plain = hhlib.read_study(cohort()), Model("adult + vaccinated")
    off = {"infectivity": None, "exposure": None, "size_exponent": False, "superspreading": False}
    assert Model.for_study(study, "adult + vaccinated") == plain
    assert Model.for_study(study, **off) == plain
    assert Model.for_study(study).replace(**off) == plain
    assert Model.for_study(study, "") == Model()


def test_the_users_priors_win():
    study = hhlib.read_study(cohort())
    model = Model.for_study(
        study, priors={"household": "uniform(0, 2)", "effects": "normal(0, 0.5)"}
    )
    priors = {p.name: str(p.prior) for p in model.design(study).parameters}
    assert priors["household_probability"] == "uniform(0, 2)"
    assert priors["infectivity[vaccinated]"] == priors["exposure[adult]"] == "normal(0, 0.5)"


@pytest.mark.parametrize("name", ["influenza_a", "influenza_b"])
def test_the_papers_reports_keep_their_models_and_priors(name):
    from hhlib.app.report import parameters
    from hhlib.support import writing

    path = writing.parameter_file(name)
    plan = runner.prepare(parameters.read_raw(path), name, path.name)
    assert (plan.model.infectivity, plan.model.exposure) == (None, None)
    families = {p.prior.family for p in plan.model.design(plan.study).parameters}
    assert families == {"uniform", "normal"}


def test_python_the_command_line_and_the_upload_page_have_one_default(tmp_path):
    from hhlib.app.dashboards.your_study import YourStudyPanel

    file = INPUTS / "two_variants.csv"
    study = hhlib.read_study(file)
    page = YourStudyPanel()
    page.receive(file.name, file.read_bytes())
    on_the_page = Model.for_study(study, **page._model_section(study))
    in_a_report = runner.prepare({"data": {"file": str(file)}}, "own", "own.csv").model
    assert Model.for_study(study) == on_the_page == in_a_report
    assert on_the_page.choice and "variant" in on_the_page.susceptibility


@pytest.mark.parametrize(
    ("file", "row", "truth"),
    [
        ("old_vaccinated_first", "susceptibility[vaccinated]", 0.5),
        ("two_variants", "susceptibility[vaccinated]", 0.5),
        ("a_little_of_each", "susceptibility[adult]", 0.71),
    ],
)
def test_confounded_effects_come_out_right(file, row, truth):
    fit = hhlib.fit(hhlib.read_study(INPUTS / f"{file}.csv"), **SHORT)
    assert holds(fit.summary().loc[row], truth)


def test_sites_that_differ_outside_are_not_taken_for_transmission():
    fit = hhlib.fit(hhlib.read_study(INPUTS / "six_sites.csv"), **SHORT)
    assert holds(fit.transmission_probability().iloc[0], 0.049)
    assert holds(fit.household_share(draws=200).iloc[0], 0.11)


def test_each_arm_has_its_own_rate_and_a_model_without_the_arm_refuses():
    study = hhlib.read_study(INPUTS / "three_arms.csv")
    observed = hhlib.tables.attack_rates(study, "arm").set_index("arm")["rate"]
    rates = hhlib.fit(study, **SHORT).attack_rate("arm", draws=100).query("group == 'everyone'")
    assert np.allclose(rates["median"], observed[rates["arm"]], atol=0.02)
    plain = hhlib.fit(study, Model("adult"), **SHORT)
    for call in (
        plain.attack_rate,
        plain.household_share,
        plain.transmission_probability,
        lambda by: hhlib.tables.risks(plain, by),
        lambda by: plain.predict(hhlib.Strategy.everyone(0.5), by=by),
    ):
        with pytest.raises(hhlib.InputError, match=r"susceptibility='adult \+ arm'"):
            call("arm")


def test_what_could_follow_from_infection_is_never_taken():
    table = of_every_age(index_cases=False, outside=0.1)
    struck = table.groupby("household")["infected"].transform("max") == 1
    typed = np.where(table["household"] % 2, "H1", "H3")
    table = table.assign(strain=pd.Series(typed).where(struck), fever=table["infected"])
    study = hhlib.read_study(table.assign(site=table["household"] % 3))
    used = set(Model.for_study(study).design(study).columns(study.people))
    assert "site" in used and not {"strain", "fever"} & used


@pytest.mark.parametrize("levels", [30, 140])
def test_many_small_levels_leave_the_effects_right(levels):
    exposure = tuple(np.exp(np.random.default_rng(1).normal(0, 0.7, levels)))
    setting = {"setting": "village", "at_home": (1,) * levels, "exposure": exposure}
    study = hhlib.read_study(of_every_age(500, index_cases=False, outside=0.12, **setting))
    fit = hhlib.fit(study, **SHORT)
    assert holds(fit.summary().loc["susceptibility[vaccinated]"], 0.5)
    assert not fit.in_doubt


def test_a_column_that_would_move_an_effect_is_named_with_that_figure():
    setting = {"setting": "crowding", "at_home": (1, 4), "exposure": (1, 1)}
    table = of_every_age(1500, rate=0.08, coverages=(0.1, 0.8), **setting)
    noise = np.random.default_rng(1).normal(size=len(table))
    study = hhlib.read_study(table.assign(height=noise, cough=table["infected"]))
    fit = hhlib.fit(study, Model("adult + vaccinated"), **SHORT)
    sentence = hhlib.findings.effects(fit).answer
    assert "adjusted for age" in sentence and "height" not in sentence and "cough" not in sentence
    adjusted = float(sentence.partition("'crowding' too, it is about ")[2][:4])
    assert adjusted == pytest.approx(0.5, abs=0.08)
    assert not holds(fit.summary().loc["susceptibility[vaccinated]"], 0.5)


@pytest.mark.parametrize(
    ("file", "coarser"), [("one_home_of_12", True), ("four_large_homes", False)]
)
def test_many_cases_in_one_household_make_the_default_coarser_and_it_says_so(file, coarser):
    study = hhlib.read_study(INPUTS / f"{file}.csv", accept_ids=True)
    fit = hhlib.fit(study, **SHORT | {"draws": 50, "warmup": 50})
    assert ("coarser model" in kinds(fit)) == coarser
    assert fit.model.superspreading


def test_one_household_of_many_cases_does_not_cost_the_rest_their_bands_of_age(tmp_path):
    homes = of_every_age().drop(columns="onset", errors="ignore")
    ages = [1, 3, 7, 9, 12, 16, 22, 30, 38, 45, 52, 60, 68, 75]
    large = {"household": 301, "age": ages, "vaccinated": [0, 1] * 7, "infected": 1}
    large["index_case"] = [0] * 13 + [1]
    study = hhlib.read_study(pd.concat([homes, pd.DataFrame(large)])[list(large)])
    model = Model.for_study(study)
    assert model.age_bands["up_to_size"] == 13
    fit = hhlib.fit(study, model, **SHORT | {"draws": 50, "warmup": 100})
    fit.save(tmp_path / "fit.nc")
    assert hhlib.load_fit(tmp_path / "fit.nc").model == model
    assert "households of up to 13 members" in hhlib.findings.methods(fit)
    assert len(fit.predict(hhlib.Strategy.all_children(0.5), draws=3))


def test_the_digraph_sampler_gets_a_coarser_default():
    study = hhlib.read_study(cohort(60))
    fit = hhlib.fit(study, method="digraph", **SHORT | {"draws": 20, "warmup": 10})
    assert "coarser model" in kinds(fit) and "dispersion" not in fit.labels


def test_people_who_live_alone_get_no_terms_for_the_home():
    alone = cohort().assign(household=lambda table: range(len(table)))
    model = Model.for_study(hhlib.read_study(alone))
    assert formulas(model) == ("adult + vaccinated", None, None) and not model.superspreading


@pytest.mark.parametrize("unknown, kept", [(3, True), (14, False)])
def test_missing_vaccination_never_refuses_a_study(unknown, kept):
    large = pd.DataFrame({"household": 151, "person": range(14), "age": 40, "infected": 1})
    large["vaccinated"] = [np.nan] * unknown + [1] * (14 - unknown)
    study = hhlib.read_study(pd.concat([cohort(), large]))
    fit = hhlib.fit(study, draws=100, warmup=50, chains=2, progress=False, check=False)
    assert "susceptibility[vaccinated]" in fit.labels
    assert kept or "coarser model" in kinds(fit)


def test_a_small_study_is_wide_and_withholds_nothing():
    fit = hhlib.fit(hhlib.read_study(cohort(40)), progress=False, check=False)
    row = fit.summary().loc["infectivity[vaccinated]"]
    assert fit.converged and row["lower"] < 0.5 and row["upper"] > 2
    assert fit.summary()["median"].notna().all()


def test_dates_are_used_and_a_disease_is_enough_to_allow_for_incubation(tmp_path):
    table = world.observed(world.case_study(1, 100))
    study = hhlib.read_study(table, onset="onset", end=14)
    assert Model.for_study(study).timing
    assert Model.for_study(study, disease="influenza_a").timing.unseen
    table.to_csv(tmp_path / "own.csv", index=False)
    raw = {"data": {"file": str(tmp_path / "own.csv"), "end": 14, "onset": "onset"}}
    assert runner.prepare(raw | {"disease": "influenza_a"}, "own", "own.csv").model.timing.unseen


@pytest.mark.parametrize("k, found", [(0.2, True), (np.inf, False)])
def test_with_dates_superspreading_is_added_where_final_sizes_show_it(k, found):
    table = world.case_study(1, 400, world.IDEAL, world.Truth(0.4, k=k))
    study = hhlib.read_study(world.observed(table), onset="onset", end=14)
    assert Model.for_study(study).superspreading == found
