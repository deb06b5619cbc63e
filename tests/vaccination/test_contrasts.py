"""Standardised risks and effectiveness, against enumeration and against closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import world

import hhlib
from hhlib import InputError, Model, findings, plot, tables
from hhlib.data.columns import ordered_levels
from hhlib.support.frames import one
from hhlib.vaccination.contrasts import trial_statistics

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_3_0"
SHORT = {"draws": 150, "warmup": 150, "chains": 2, "progress": False, "check": False}
BOTH = Model("adult + vaccinated", "vaccinated")
VALUES = {
    "community_probability": -np.expm1(-0.02),
    "household_probability": -np.expm1(-0.3),
    "susceptibility[adult]": 0.7,
    "susceptibility[vaccinated]": 0.5,
    "infectivity[vaccinated]": 0.6,
}
VACCINE = world.Truth(pair=0.3, coverage=0.5, ve_s=0.5, ve_i=0.4)


def at(study, model, values):
    """A fit whose every draw has these values."""
    theta = np.tile(model.design(study).theta(values), (2, 10, 1))
    fit = hhlib.Fit(
        study.with_traits(model.settings()), model, theta, np.zeros((2, 10), bool), {}, 0
    )
    fit._of_the_model = fit._rivals = []
    return fit


@pytest.fixture(scope="module")
def three_households():
    return pd.DataFrame(
        {
            "household": [1, 1, 1, 2, 2, 2, 2, 3, 3],
            "adult": [0, 1, 1, 1, 1, 0, 0, 1, 1],
            "vaccinated": [0, 1, 0, 1, 0, 0, 1, 0, 1],
            "index": [1, 0, 0, 1, 0, 0, 0, 1, 0],
            "infected": [1, 0, 1, 1, 0, 1, 0, 1, 0],
        }
    )


@pytest.fixture(scope="module")
def known(three_households):
    return at(hhlib.read_study(three_households), BOTH, VALUES)


@pytest.fixture(scope="module")
def cases():
    table = world.observed(world.case_study(1, 200, truth=VACCINE))
    return table.assign(variant=np.where(pd.factorize(table["household"])[0] % 2, "a", "b"))


# By enumeration of generations, in the notes that define the contrasts.
@pytest.mark.parametrize(
    ("of", "right"),
    [
        ("contact", [0.216027, 0.115840, 0.536229, -0.100187]),
        ("index", [0.207473, 0.137291, 0.661732, -0.070182]),
        ("both", [0.267826, 0.095385, 0.356147, -0.172440]),
        ("household", [0.283331, 0.084472, 0.298138, -0.198859]),
    ],
)
def test_the_reference_values(known, of, right):
    contrast = known.contrast("vaccinated", of=of)
    assert contrast["measure"].tolist() == ["risk", "risk", "risk ratio", "risk difference"]
    assert contrast["median"].tolist() == pytest.approx(right, abs=1e-6)


def test_effectiveness_has_the_reference_values(known):
    found = known.effectiveness()["median"].tolist()
    assert found == pytest.approx([0.5, 0.463771, 0.4, 0.338268, 0.7, 0.643853], abs=1e-6)


def test_whose_value_is_set_by_default_and_the_reference(known):
    assert set(known.contrast("vaccinated")["of"]) == {"contact"}
    of_index = known.contrast("index_vaccinated", reference="yes")
    assert one(of_index, measure="risk ratio")["median"] == pytest.approx(1 / 0.661732, abs=1e-5)
    assert "Index case: unvaccinated against vaccinated" in findings.contrast(of_index)


def test_a_trait_of_the_index_case_in_a_formula_has_its_closed_form():
    pairs = pd.DataFrame(
        {"household": np.arange(8) // 2, "index": [1, 0] * 4, "age": [5, 40, 25, 9, 45, 40, 65, 3]}
    )
    study = hhlib.read_study(pairs.assign(infected=[1, 0, 1, 1] * 2))
    values = {"community_probability": 0.1, "household_probability": 0.2}
    fit = at(study, Model("index_age"), values | {"susceptibility[index_age]": 1.01})
    risks = fit.contrast("index_age", values=[10, 50.5]).query("measure == 'risk'")["median"]
    assert risks.tolist() == pytest.approx(1 - 0.72 ** (1.01 ** np.array([10, 50.5])))


def test_traits_in_conditions_and_tables(three_households):
    table = three_households.assign(index=[1, 1, 0, 1, 0, 0, 0, 1, 0], infected=1)
    study = hhlib.read_study(table).with_traits("index_vaccinated")
    assert study.people["index_vaccinated"].astype("Int64").fillna(9).tolist() == [
        9, 9, 9, 1, 1, 1, 1, 0, 0
    ]  # fmt: skip
    assert "In 1 households the index cases differ" in study.notes[-1]
    plain = hhlib.read_study(three_households)
    assert tables.attack_rates(plain, by="index_vaccinated")["at_risk"].tolist() == [3, 3]
    assert tables.outcomes_among(plain, "infected", "index_adult == 0")["people"].item() == 3
    own = hhlib.read_study(three_households.assign(index_adult=7))
    assert own.with_traits("index_adult") is own


def test_a_missing_term_is_refused_with_the_formula_that_has_it(known, cases):
    with pytest.raises(InputError, match=r"infectivity='vaccinated \+ adult'"):
        known.contrast("adult", of="index")
    fit = hhlib.fit(hhlib.read_study(cases), Model("adult"), **SHORT)
    with pytest.raises(InputError, match=r"susceptibility='adult \+ variant'"):
        fit.contrast("variant")
    with pytest.raises(InputError, match="effects_by='variant'"):
        fit.contrast("adult", by="variant")
    for bad, message in [({"of": "wife"}, "of cannot be"), ({"interval": 95}, "0.7")]:
        with pytest.raises(InputError, match=message):
            fit.contrast("adult", **bad)


def test_subgroups_their_ratio_the_draws_and_the_interval(cases):
    fit = hhlib.fit(hhlib.read_study(cases), BOTH.replace(effects_by="variant"), **SHORT)
    draws = fit.contrast("vaccinated", by="variant", each_draw=True)
    ratio = draws.query("measure == 'risk ratio'").pivot(index="draw", columns="variant")["value"]
    between = draws.query("measure == 'ratio of risk ratios'")["value"]
    assert between.tolist() == pytest.approx((ratio["b"] / ratio["a"]).tolist())
    half = fit.contrast("vaccinated", by="variant", interval=0.5)
    row = one(half, variant="a", measure="risk ratio")
    assert [row["lower"], row["upper"]] == pytest.approx(ratio["a"].quantile([0.25, 0.75]).tolist())
    assert "50% CrI" in findings.contrast(half) and "times that for variant a" in findings.contrast(
        half
    )
    by_variant = fit.effectiveness(by="variant")
    row = one(by_variant, variant="b", against="infection", scale="per contact")
    assert 1 - row["median"] == pytest.approx(
        fit.summary().loc["susceptibility[vaccinated, b]", "median"], rel=1e-3
    )


DESIGNS = {
    "the default": ({}, None),
    "shared exposure": ({}, BOTH.replace(shared_exposure=0.5)),
    "onsets": ({"onset": "onset", "end": 14}, BOTH.replace(timing=True)),
    "days": (
        {"onset": "onset", "end": 14},
        BOTH.replace(timing=hhlib.Timing(incubation="influenza_a")),
    ),
    "unknown index": ({"index": False, "enrolled_by_case": True, "start": False}, BOTH),
    "as a cohort": ({"index": False, "cohort": True}, BOTH),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_every_design_has_its_tables_charts_and_sentences(cases, design):
    reading, model = DESIGNS[design]
    gaps = cases.assign(vaccinated=cases["vaccinated"].mask(cases.index % 17 == 0))
    fit = hhlib.fit(hhlib.read_study(gaps, simulated=True, **reading), model, **SHORT)
    effectiveness = fit.effectiveness(draws=40)
    given = effectiveness.dropna(subset="median")
    assert len(given) == (6 if fit.study.has("index_case") else 4)
    per_contact, on_rate = given.query("against == 'infection'")["median"]
    assert 0 < on_rate < per_contact + 0.02
    adults = fit.contrast("adult", draws=40)
    for result, name in [(effectiveness, "effectiveness"), (adults, "contrast")]:
        assert "Simulated data" in getattr(findings, name)(result)
        assert "simulated" in getattr(tables, name)(result)._repr_html_()
        assert "simulated" in getattr(plot, name)(result).to_json().lower()


def test_doses_and_the_time_since_one(cases):
    rng = np.random.default_rng(0)
    day = pd.Series(rng.choice([-30, -120, -200], len(cases))).where(cases["vaccinated"] == 1)
    study = hhlib.read_study(
        cases.assign(dose_day=day), onset="onset", end=14, since={"vaccinated": "dose_day"}
    )
    fit = hhlib.fit(study, Model("time_since_dose", "time_since_dose"), **SHORT)
    table = fit.effectiveness("time_since_dose", draws=20)
    assert table["level"].unique().tolist() == ["0-89 days", "90-179 days", "180+ days"]
    row = one(table, level="90-179 days", against="infection", scale="per contact")
    hazard_ratio = fit.summary().loc["susceptibility[time_since_dose=90-179 days]", "median"]
    assert 1 - row["median"] == pytest.approx(hazard_ratio, rel=1e-3)


def test_a_trial_whatever_its_arm_is_called(tmp_path):
    table = pd.read_csv(INPUTS / "three_arms.csv").rename(columns={"arm": "pack"})
    study = hhlib.read_study(table, randomised="pack")
    hhlib.fit(study, **SHORT).save(tmp_path / "fit.nc")
    contrast = hhlib.load_fit(tmp_path / "fit.nc").contrast("pack", draws=200)
    # The crude rates and ratios, as randomisation leaves little to adjust for.
    risks = contrast.query("measure == 'risk'")["median"].tolist()
    assert risks == pytest.approx([67 / 243, 36 / 262, 34 / 260], abs=0.03)
    said = findings.contrast(contrast)
    assert "randomised" in said and "intracluster" in said and "confounding" not in said
    with pytest.raises(InputError, match="trial's arms"):
        hhlib.read_study(table, randomised="age")


def test_the_test_across_arms_holds_its_level_and_the_correlation_is_right():
    rng = np.random.default_rng(1)
    home = np.arange(450) // 3
    found = []
    for _ in range(150):
        # Risks from a beta(1, 3) give housemates a correlation of 1 / (1 + 3 + 1).
        infected = rng.random(450) < rng.beta(1, 3, 150)[home]
        people = pd.DataFrame({"household": home, "arm": home % 3, "infected": infected})
        found.append(trial_statistics(hhlib.Study(people), "arm"))
    p_values, correlations = np.transpose(found)
    assert 0.01 < (p_values < 0.05).mean() < 0.1
    assert correlations.mean() == pytest.approx(0.2, abs=0.02)


def test_an_arm_is_not_compared_net_of_the_vaccine_that_it_gave(cases):
    in_arm = pd.factorize(cases["household"])[0] % 2 == 1
    trial = cases.assign(arm=np.where(in_arm, "vaccine", "placebo"))
    some = hhlib.read_study(trial.assign(vaccinated=cases["vaccinated"] * in_arm), randomised="arm")
    with pytest.raises(InputError, match="Vaccination follows from 'arm'"):
        hhlib.fit(some, **SHORT).contrast("arm")
    everyone = hhlib.fit(
        hhlib.read_study(trial.assign(vaccinated=in_arm), randomised="arm"), **SHORT
    )
    by_arm, by_vaccine = (everyone.contrast(c, draws=20)["median"] for c in ("arm", "vaccinated"))
    assert by_arm.tolist() == pytest.approx(by_vaccine.tolist())


def test_a_level_with_no_cases_has_no_ratio_and_the_others_do(cases):
    arm = np.array(["control", "hands", "masks"])[pd.factorize(cases["household"])[0] % 3]
    infected = cases["infected"].mask((arm == "masks") & (cases["index_case"] == 0), 0)
    table = cases.assign(arm=arm, infected=infected).drop(columns=["onset", "variant"])
    contrast = hhlib.fit(hhlib.read_study(table), **SHORT).contrast("arm", draws=40)
    assert contrast.query("measure == 'risk ratio'")["median"].notna().tolist() == [True, False]
    assert "Masks against control: the risk ratio is not given" in findings.contrast(contrast)


@pytest.mark.parametrize(
    "levels",
    [
        ["<5", "5-12", "13-17", "18+"],
        ["under 5", "5 to 64", ">=65"],
        ["low", "medium", "high"],
        ["unvaccinated", "one dose", "two doses", "boosted"],
        ["placebo", "LAIV", "TIV"],
        ["none", "1 dose", "2 doses", "booster"],
    ],
)
def test_levels_keep_their_natural_order(levels):
    assert ordered_levels(pd.Series(sorted(levels))) == levels


@pytest.mark.parametrize("outside", [0.1, 0])
def test_with_no_marked_index_case_each_member_is_the_first_in_turn(outside):
    pairs = pd.DataFrame({"household": np.arange(8) // 2, "vaccinated": [0, 1, 1, 1] * 2})
    study = hhlib.read_study(pairs.assign(infected=[1, 0, 1, 1] * 2), enrolled_by_case=True)
    values = {"household_probability": 0.2, "susceptibility[vaccinated]": 0.5}
    if outside:
        fit = at(study, Model("vaccinated"), values | {"community_probability": outside})
    else:
        fit = at(study, Model("vaccinated", priors={"community": "fixed(0)"}), values)
    escape = 0.8 * (1 - outside)
    for of in ("contact", "household"):
        risks = fit.contrast("vaccinated", of=of).query("measure == 'risk'")["median"]
        assert risks.tolist() == pytest.approx([1 - escape, 1 - escape**0.5], abs=1e-5)
