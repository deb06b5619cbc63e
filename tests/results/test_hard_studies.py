"""What is said of simulated studies whose truth is known, and whose design is a trap."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import Model, Strategy, findings
from hhlib.app.cli import main
from hhlib.app.report.runner import prepare
from hhlib.support.frames import About, one

INPUTS = Path(__file__).parents[1] / "inputs"
ADULTS = {"group": "adult contacts", "source": "total", "measure": "relative risk"}


@cache
def fitted(name, **reading):
    return hhlib.fit(hhlib.read_study(INPUTS / f"{name}.csv", **reading), progress=False)


def small(table, model=None, **options):
    return hhlib.fit(hhlib.read_study(pd.DataFrame(table)), model, progress=False, **options)


def test_child_index_cases():
    fit = fitted("child_index_cases")
    assert one(fit.predict(Strategy.all_children(0.0)), **ADULTS)["median"] == pytest.approx(1)
    row = one(fit.predict(Strategy.all_children(0.7)), **ADULTS)
    assert row["lower"] < 0.87 < row["upper"]
    said = findings.sources(fit).answer
    assert said.startswith("The secondary attack rate was")
    assert "no infection from the community" in said
    assert "community" not in findings.risks(fit).answer
    assert not re.search(r"\d", said.partition("barely separates")[2])


def test_shared_exposure_with_no_transmission():
    study = hhlib.read_study(INPUTS / "shared_exposure_only.csv")
    fit = hhlib.fit(study, Model("adult"), progress=False)
    profile = hhlib.shared_exposure_profile(fit, sigmas=[0, 0.4, 0.6, 0.8, 1])
    # Maxima of that model that were found independently of hhlib.
    expected = [3152.87, 3151.55, 3150.21, 3152.01, 3165.14]
    assert (-profile["log_likelihood"].unique()).tolist() == pytest.approx(expected, abs=0.02)
    assert "cannot tell household transmission from none" in findings.shared_exposure(profile)
    # With no shared exposure it is the fit itself, so a report gives one figure for that model.
    own = hhlib.headline_results({"Main": fit})
    assert profile.query("sigma == 0")["median"].tolist() == own["median"].tolist()


def test_care_seeking():
    row = (
        fitted("care_seeking", enrolled_by_case="proportional")
        .summary()
        .loc["community_probability"]
    )
    assert row["lower"] < 0.02 < row["upper"] < 0.2
    said = findings.risks(fitted("care_seeking", enrolled_by_case=True))
    assert "in proportion to cases" in said.answer
    assert "community" not in said.answer


def test_none_of_ten_vaccinated():
    fit = fitted("none_of_ten_vaccinated")
    assert any("None of the 10 people in the group “vaccinated”" in text for text in fit.warnings)
    assert (
        "unvaccinated: the hazard ratio for infection is not given" in findings.effects(fit).answer
    )
    assert np.isnan(fit.summary().loc["susceptibility[vaccinated]", "median"])
    assert "cannot decide" in findings.protection(fit.predict(Strategy.all_children()))
    assert all(each.efficacy for each in hhlib.usual_strategies(fit.study, fit.model))


@pytest.mark.parametrize("formula", ["adult + vaccinated", "age + vaccinated"])
def test_large_households_are_predicted(formula):
    study = hhlib.read_study(INPUTS / "large_households.csv")
    fit = hhlib.fit(study, Model(formula), draws=100, progress=False)
    share = fit.household_share(draws=50)
    assert 0.1 < share["median"][0] < 0.5
    (note, *_) = About.of(share, "fit.household_share").notes
    assert f"{share.attrs['simulated_households']} households are too large" in note
    rate = fit.attack_rate(draws=50)["median"][0]
    assert rate == pytest.approx(study.people["infected"].mean(), abs=0.015)


def test_one_case_in_all():
    fit = small({"household": np.arange(90) // 3, "infected": np.arange(90) == 0})
    assert any("Fewer than 10 people were infected" in text for text in fit.warnings)
    assert fit.withheld("share acquired at home").kind == "no secondary case"
    flat = small(
        fit.study.people[["household", "infected"]], Model(priors={"household": "uniform(0, 10)"})
    )
    said = findings.sources(flat)
    assert said.answer.startswith("This study is too small")
    assert "depends on priors" in {caution.kind for caution in said.cautions}
    checked = findings.cautions(hhlib.refit_check(flat))
    assert "depends on priors" in {caution.kind for caution in checked.cautions}


def test_findings_of_a_study_with_index_cases_start_no_sampler(monkeypatch):
    fit = fitted("child_index_cases")
    strategy = Strategy.all_children(0.7)

    def refuse(*arguments, **options):
        pytest.fail("A finding refitted.")

    monkeypatch.setattr("hhlib.analysis.sensitivity.quiet_fit", refuse)
    assert "A model with no infection from the community" in findings.sources(fit)
    assert "transmission probability" in findings.risks(fit)
    assert "hazard ratio" in findings.effects(fit)
    said = findings.cautions(fit, strategy)
    assert set(fit.cautions) <= set(said.cautions)
    assert "hhlib.refit_check(fit, strategy)" in said.notes[-1]
    with pytest.raises(hhlib.InputError, match="Give the strategy to"):
        findings.cautions(hhlib.refit_check(fit), strategy)


def test_a_sound_study_gets_no_caution_and_randomisation_decides_the_wording(trial_fit):
    assert not findings.cautions(hhlib.refit_check(trial_fit, Strategy.all_children())).cautions
    assert "Vaccinating all" in findings.protection(trial_fit.predict(Strategy.all_children()))
    people = trial_fit.study.people[["household", "infected", "adult", "vaccinated"]]
    observed = small(people, draws=200).predict(Strategy.all_children())
    assert findings.protection(observed).startswith("Assuming no unmeasured confounding")


def test_two_counts_cannot_test_a_fit():
    fit = small({"size": 1, "infected": [0, 1], "households": [80, 20]}, draws=100)
    assert "2 of 2" in findings.final_sizes(fit)
    assert "too few sizeable counts" in findings.final_sizes(fit)


def test_beta_has_an_interval_under_density_dependence(trial_fit):
    people = trial_fit.study.people
    table = people[["household", "infected"]].assign(type=np.where(people["adult"], "a", "c"))
    row = small(table, hhlib.ContactModel(["c", "a"], gamma=0), draws=200).summary().loc["beta"]
    assert 1.2 * row["lower"] < row["median"] < row["upper"] / 1.2


def test_a_fit_that_has_not_converged_goes_on_unless_draws_are_set():
    study = hhlib.read_study(INPUTS / "care_seeking.csv", enrolled_by_case=True)
    # Steps this long diverge.
    hasty = {"chains": 1, "warmup": 10, "target_accept": 0.5, "progress": False}
    short, longer = (hhlib.fit(study, draws=n, **hasty) for n in (1000, None))
    assert not short.converged
    assert longer.converged
    assert longer.settings["draws"] > 1000


def test_a_fit_that_converges_has_the_draws_that_it_always_had(trial_fit):
    fits = [
        hhlib.fit(trial_fit.study, trial_fit.model, draws=n, progress=False) for n in (1000, None)
    ]
    assert (fits[0].theta == fits[1].theta).all()


def test_index_cases_in_words_and_by_a_condition():
    table = pd.read_csv(INPUTS / "index_in_words.csv")
    first = table["index"] == "Index"
    sources = [
        (table.assign(index=np.where(first, *words)), {})
        for words in [("primary", "secondary"), ("case", "contact")]
    ]
    sources += [(table, {}), (table.rename(columns={"index": "role"}), {})]
    for source, options in [
        *sources,
        (INPUTS / "index_is_member_zero.csv", {"index": "member == 0"}),
    ]:
        study = hhlib.read_study(source, **options)
        assert (study.people["index_case"].sum(), study.cautions) == (30, [])


def test_an_undeclared_design_is_said_first(capsys):
    file = INPUTS / "index_is_member_zero.csv"
    assert main(["check", str(file)]) == 0
    first = capsys.readouterr().out.splitlines()[0]
    assert first.startswith("Caution: Every household has a case")
    assert 'index="member == 0"' in first
    with pytest.warns(hhlib.FitWarning) as caught:
        hhlib.fit(hhlib.read_study(file), Model(), draws=20, progress=False)
    assert "Every household has a case" in str(caught[0].message)


@pytest.mark.parametrize(
    "spelling", [["--enrolled-by-case", "proportional"], ["--enrolled-in-proportion"]]
)
def test_proportional_enrolment_on_the_command_line(spelling, capsys):
    assert main(["check", *spelling, str(INPUTS / "care_seeking.csv")]) == 0
    assert "Enrolled: in proportion to cases" in capsys.readouterr().out


def test_age_codes_and_roles_that_cannot_be_read():
    assert "look like codes for groups" in hhlib.read_study(INPUTS / "age_codes.csv").cautions[1]
    mended = hhlib.read_study(
        INPUTS / "age_codes.csv", age=False, adult="age > 0", enrolled_by_case=True
    )
    assert (mended.has_children, mended.cautions) == (True, [])
    table = pd.read_csv(INPUTS / "index_in_words.csv").assign(immune=lambda t: t["age"] + 2)
    assert "'immune' is named as if" in hhlib.read_study(table).cautions[0]


def test_the_methods_paragraph(trial_fit):
    text = findings.methods(trial_fit)
    parts = [
        "simulated",
        "followed whether or not",
        "adjusted for age group (reference: children), titre level",
        "normal (mean 0, SD 2)",
        "No-U-Turn",
    ]
    for part in [*parts, "4 chains of 1,500", "R-hat", f"hhlib {hhlib.__version__}", "doi:"]:
        assert part in text


def thirty_households(**changes):
    return pd.read_csv(INPUTS / "index_is_member_zero.csv").assign(**changes)


def test_whatever_comes_from_a_doubtful_fit_says_so():
    fit, children = (
        small(thirty_households(infected=0), Model("adult"), draws=300),
        Strategy.all_children(0.7),
    )
    town = hhlib.Population.from_fit(fit, feedback=[0, 1], draws=20)
    for said in [
        findings.risks(fit),
        findings.sources(fit),
        findings.size_effect(fit),
        findings.protection(fit.predict(children)),
        findings.power(hhlib.simulated_power(fit, children, trials=10)),
        findings.herd_protection(town.protection(children)),
        findings.sensitivity(hhlib.headline_results({"main": fit})),
    ]:
        assert any(text.startswith("Fewer than 10 people were infected") for text in said.cautions)


def test_people_who_live_alone_give_no_risk_from_a_housemate():
    fit = small(thirty_households(household=range(127)))
    assert "transmission probability is not given" in findings.risks(fit).answer
    said = findings.risks(fit).answer.partition("community probability of infection is ")[2]
    assert int(said[:2]) == pytest.approx(100 * fit.study.people["infected"].mean(), abs=2)


def test_a_trial_sized_on_an_unclear_efficacy_says_so():
    study = hhlib.read_study(thirty_households(), index="member == 0")
    fit = hhlib.fit(study, progress=False)
    assert fit.summary()["upper"]["susceptibility[vaccinated]"] > 1
    for efficacy in (None, 0.5):
        said = findings.power(hhlib.simulated_power(fit, Strategy.one_child(efficacy), trials=10))
        assert ("vaccine does nothing" in said) == (efficacy is None)


def test_onsets_that_only_the_index_cases_have_add_nothing(tmp_path):
    table = thirty_households(onset=lambda t: (t["member"] * 0).where(t["member"] == 0), end=10)
    table.to_csv(tmp_path / "a.csv", index=False)
    data = {"file": str(tmp_path / "a.csv"), "index": "member == 0"}
    assert "no case has an onset" in prepare({"data": data}, "a", "a").left_out()["10_onsets"]
    study = hhlib.read_study(table, index="member == 0", onset="onset")
    model = Model(timing=hhlib.Timing([0.5, 0.5]))
    fit = hhlib.fit(study, model, draws=20, warmup=20, progress=False)
    assert "few dates" in {caution.kind for caution in fit.warnings}
