"""Risk factors, against statsmodels' GEE and the published reference values; and their words."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import world
from scipy import stats

import hhlib
from hhlib import InputError, findings, plot, risk_factors, tables
from hhlib.data.columns import own_label
from hhlib.support.frames import one

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_3_0"
FAMILIES = {
    "risk ratio": sm.families.Poisson,
    "odds ratio": sm.families.Binomial,
    "risk difference": sm.families.Gaussian,
}
LABELS = {"arm": "Trial arm", "arm=hands": "Hand hygiene", "vaccinated=yes": "Jabbed"}
VACCINE = world.Truth(pair=0.3, coverage=0.5, ve_s=0.5, ve_i=0.4)


def ends(table, name, **row):
    return one(table, **row)[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float)


def html(table):
    return table._repr_html_()


def gee(people, formula, measure="risk ratio", **options):
    people = people.assign(infected=people["infected"].astype(float))
    model = sm.GEE.from_formula(formula, "household", people, family=FAMILIES[measure]())
    return model.fit(ctol=1e-10, **options)


@pytest.fixture(scope="module")
def arms():
    return pd.read_csv(INPUTS / "three_arms.csv")


@pytest.fixture(scope="module")
def trial(arms):
    return hhlib.read_study(arms, randomised="arm")


@pytest.fixture(scope="module")
def cases():
    table = world.observed(world.case_study(1, 150, truth=VACCINE))
    return table[["household", "age", "vaccinated", "index_case", "infected"]]


def test_the_reference_values(trial):
    table = risk_factors(trial, ["arm", "adult"])
    assert table.query("factor == 'arm'")[["level", "infected", "people"]].to_numpy().tolist() == [
        ["control", 67, 243],
        ["hands", 36, 262],
        ["masks", 34, 260],
    ]
    expected = {
        ("hands", "crude"): [0.4983, 0.3177, 0.7816],
        ("hands", "adjusted"): [0.4958, 0.3152, 0.7799],
        ("masks", "crude"): [0.4743, 0.3013, 0.7467],
        ("masks", "adjusted"): [0.4745, 0.3016, 0.7466],
    }
    for (level, name), figures in expected.items():
        assert ends(table, name, level=level) == pytest.approx(figures, abs=5e-5)


@pytest.mark.parametrize("measure", FAMILIES)
@pytest.mark.parametrize("design", ["index cases", "cohort"])
def test_it_is_gee_on_the_complete_cases(cases, design, measure):
    people = cases.assign(sex=np.resize(["f", "m", "m", None, "f", "f", "m"], len(cases)))
    if design == "cohort":
        study = hhlib.read_study(people.drop(columns="index_case"), cohort=True)
    else:
        study, people = hhlib.read_study(people), people.query("index_case == 0")
    table = risk_factors(study, ["vaccinated", "sex"], measure=measure)
    link = (lambda x: x) if measure == "risk difference" else np.exp
    for name, rows, formula in [
        ("crude", people, "infected ~ vaccinated"),
        ("adjusted", people.dropna(), "infected ~ vaccinated + sex"),
    ]:
        fitted = gee(rows, formula, measure)
        expected = link([fitted.params["vaccinated"], *fitted.conf_int().loc["vaccinated"]])
        assert ends(table, name, level="yes") == pytest.approx(expected, rel=1e-6)
    left_out = f"leaving out {people['sex'].isna().sum()} of {len(people)}"
    assert left_out in findings.risk_factors(table)


def test_few_households_get_the_corrected_sandwich(cases):
    few = cases[cases["household"].isin(cases["household"].unique()[:30])]
    table = risk_factors(hhlib.read_study(few), "vaccinated")
    fitted = gee(few.query("index_case == 0"), "infected ~ vaccinated", cov_type="bias_reduced")
    half = stats.t.ppf(0.975, 28) * fitted.bse["vaccinated"]
    expected = np.exp(fitted.params["vaccinated"] + np.array([0, -half, half]))
    assert ends(table, "crude", level="yes") == pytest.approx(expected, rel=1e-6)
    assert "Mancl" in findings.risk_factors(table)
    three = few[few["household"].isin(few["household"].unique()[:3])]
    assert risk_factors(hhlib.read_study(three), "vaccinated")["crude"].isna().all()


@pytest.mark.parametrize("measure", ["risk ratio", "odds ratio"])
def test_a_level_with_no_cases_has_no_ratio_and_spoils_no_other(trial, measure):
    table = risk_factors(trial, ["arm", "size"], measure=measure)
    assert one(table, level="6")["adjusted_lacks"] == "no cases"
    assert np.isnan(ends(table, "crude", level="6")).all()
    rest = trial.people.query("size < 6 and not index_case").astype({"arm": str, "size": int})
    fitted = gee(rest, "infected ~ arm + C(size)", measure)
    expected = np.exp(fitted.conf_int().loc["arm[T.hands]"])
    assert ends(table, "adjusted", level="hands")[1:] == pytest.approx(expected, rel=1e-5)
    assert "nobody at that level was infected" in findings.risk_factors(table)
    with pytest.raises(InputError, match="another reference"):
        risk_factors(trial, "size", reference=6)


def test_collinear_factors_lose_only_their_own_adjusted_figures(trial):
    table = risk_factors(trial, ["arm", "age", "adult"])
    assert one(table, level="yes")["adjusted_lacks"] == "collinear"
    without = risk_factors(trial, ["arm", "age"])
    assert ends(table, "adjusted", level="hands") == pytest.approx(
        ends(without, "adjusted", level="hands")
    )
    assert without["level"].tolist()[3:] == ["<5", "5-17", "18-39", "40-64", "65+"]


def test_references_defaults_and_a_setting_typed_once(arms, trial):
    usual = risk_factors(trial)
    assert usual["factor"].unique().tolist() == ["arm", "adult", "index_adult"]
    turned = risk_factors(trial, reference={"arm": "Hands", "adult": "yes"})
    assert one(turned, level="control")["crude"] == pytest.approx(67 / 243 / (36 / 262))
    assert one(turned, factor="adult", level="no")["crude"] == pytest.approx(60 / 327 / (77 / 438))
    once = hhlib.read_study(arms.assign(arm=arms["arm"].where(arms["index_case"] == 1)))
    assert risk_factors(once)["adjusted"].equals(usual["adjusted"])


def test_a_measurement_is_cut_at_its_quartiles(arms):
    study = hhlib.read_study(arms.assign(crowding=np.arange(len(arms)) % 97 / 4))
    table = risk_factors(study, "crowding")
    assert table["people"].to_numpy() == pytest.approx(765 / 4, abs=12)
    assert "quartiles" in findings.risk_factors(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": "index_case"}, "no two values"),
        ({"factors": "infected"}, "cannot be a risk factor"),
        ({"factors": "arn"}, "Did you mean 'arm'"),
        ({"factors": []}, "no factor"),
        ({"measure": "odds"}, "measure cannot"),
        ({"reference": "control"}, "name the factor"),
        ({"reference": {"arm": "soap"}}, "soap"),
        ({"reference": {"age": 5}}, "not a factor"),
        ({"labels": ["arm"]}, "labels must"),
        ({"fit": "fit.nc"}, "must be a Fit"),
    ],
)
def test_bad_input(trial, options, message):
    with pytest.raises(InputError, match=message):
        risk_factors(trial, **options)


def test_a_study_whose_first_cases_are_not_marked_is_refused(arms):
    unmarked = arms.drop(columns="index_case")
    with pytest.raises(InputError, match=r"fit\.contrast"):
        risk_factors(hhlib.read_study(unmarked, enrolled_by_case=True))
    with pytest.raises(InputError) as refusal:
        risk_factors(hhlib.read_study(unmarked))
    assert refusal.value.caution.kind == "design not stated"


def test_a_dose_during_follow_up_does_not_count(cases):
    late = (cases["vaccinated"] == 0) & (cases["infected"] == 0) & (cases.index % 2 == 0)
    dated = cases.assign(
        onset=np.where(cases["infected"] == 1, 3 - 3 * cases["index_case"], np.nan),
        dose=np.select([late, cases["vaccinated"] == 1], [10, -60], np.nan),
        vaccinated=cases["vaccinated"] | late,
    )
    study = hhlib.read_study(dated, onset="onset", follow_up=14, since={"vaccinated": "dose"})
    expected = risk_factors(hhlib.read_study(cases), "vaccinated")["crude"]
    assert risk_factors(study, "vaccinated")["crude"].equals(expected)


def test_a_trial_is_worded_as_an_effect(trial, arms):
    table = risk_factors(trial, "arm", measure="odds ratio")
    assert one(table, level="hands")["risk_difference"] == pytest.approx(36 / 262 - 67 / 243)
    said = findings.risk_factors(table, labels=LABELS)
    assert "Effect of Hand hygiene against control: risk 14% against 28%; risk ratio 0.50" in said
    assert "test across all arms" in said and "intracluster" in said and "confounding" not in said
    assert "confounding" in findings.risk_factors(risk_factors(hhlib.read_study(arms), "arm"))


def test_small_counts_are_hidden(arms):
    contacts = arms.query("index_case == 0")
    job = pd.Series(np.resize(["home", "office"], len(arms)))
    job[contacts.query("infected == 1").index[::50]] = "ward"
    job[contacts.query("infected == 0").index[::20]] = "ward"
    job[contacts.index[5:7]] = "astronaut"
    study = hhlib.read_study(arms.assign(job=job)).suppressing(5, using="job")
    table = risk_factors(study, ["job", "arm"])
    assert one(table, level="ward")[["infected", "rate", "crude", "adjusted"]].isna().all()
    shown = html(tables.risk_factors(table)) + findings.risk_factors(table)
    shown += plot.risk_factors(table).to_json()
    assert "astronaut" not in shown and "leaving out fewer than 5" in shown


def test_the_models_contrast_stands_beside_the_regression(cases):
    study = hhlib.read_study(cases, simulated=True)
    model = hhlib.Model("vaccinated", "vaccinated")
    fit = hhlib.fit(study, model, draws=150, warmup=150, chains=2, progress=False, check=False)
    for measure in ("risk ratio", "risk difference"):
        table = risk_factors(fit, measure=measure)
        for factor in ("vaccinated", "index_vaccinated"):
            expected = one(fit.contrast(factor), measure=measure)[["median", "lower", "upper"]]
            found = ends(table, "model", factor=factor, level="yes")
            assert found == pytest.approx(expected.to_numpy(float))
    assert table.query("factor == 'adult'")["model"].isna().all()
    said = findings.risk_factors(table)
    assert said.startswith("Simulated data") and "95% CrI" in said and "same people" in said
    assert "Simulated data" in plot.risk_factors(table).to_json()
    with pytest.raises(InputError, match="another study"):
        risk_factors(hhlib.read_study(cases[cases["household"] > 20]), fit=fit)
    for topic, result in [
        ("contrast", fit.contrast("index_vaccinated", draws=20)),
        ("effectiveness", fit.effectiveness(draws=20)),
    ]:
        assert "Jabbed" in html(getattr(tables, topic)(result, labels=LABELS)).title()
        assert "Jabbed" in getattr(findings, topic)(result, labels=LABELS).title()
    assert "Jabbed" in plot.contrast(fit.contrast("vaccinated", draws=20), labels=LABELS).to_json()


def test_the_table_and_the_forest_show_headings_counts_and_text_as_text(trial):
    table = risk_factors(trial, labels=LABELS | {"arm=masks": "<b>Masks</b>"})
    shown = html(tables.risk_factors(table))
    chart = plot.risk_factors(table, "crude").to_json()
    for text in ("Trial arm", "Hand hygiene", "36/262", "reference", "0.50 (0.32 to 0.78)"):
        assert text in shown and text in chart
    assert "<b>Masks" not in shown and '"log"' in chart
    assert "Masks" not in findings.risk_factors(table.query("factor == 'adult'"))


def test_labels_are_found_however_yes_is_spelled():
    labels = {"Vaccinated=True": "Jabbed", "age=<5": "Infants", "age": "Age"}
    assert own_label(labels, "index_vaccinated", "yes") == "Jabbed"
    assert own_label(labels, "vaccinated", False) == own_label(labels, "age", "5") == ""
    assert own_label(labels, "age") == "Age"


def test_the_participants_table_takes_rows_and_sets_index_cases_apart(trial, arms):
    table = tables.cohort(trial, rows=["arm", "infected"], labels=LABELS)
    table = table.set_index("characteristic")
    assert table.columns.tolist() == ["Index cases", "Contacts"]
    assert table.loc["Trial arm: Hand hygiene"].tolist() == ["110 (33%)", "262 (34%)"]
    assert table.iloc[-1].tolist() == ["–", "137 (18%)"]
    by_trait = tables.cohort(trial, by="index_adult").set_index("characteristic")
    children = len(arms.query("index_case == 1 and age < 18"))
    assert by_trait.loc["Households", "Child index case"] == str(children)
    with pytest.raises(InputError, match="Did you mean"):
        tables.cohort(trial, rows="arn")
