"""Sentences, tables and charts use the field's terms, and each caution goes with its figures."""

import json
import re
from functools import cache

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import Model, Strategy, findings, plot, tables
from hhlib.inference import fitting
from hhlib.support import cautions
from hhlib.support.cautions import Caution
from hhlib.support.writing import BUILT_IN

SHORT = {"draws": 150, "chains": 2, "progress": False, "check": False}
OLD_WORDS = re.compile(
    r"95% interval|\bhomes\b|silent|f[ae]ll(en|s)? ill|risk from (outside|the community)"
    r"|from one (infected )?housemate|sets the vaccinated apart|summed over|themselves evidence"
    r"|those with adult|estimated efficacy|do not (quote|rely)",
    re.IGNORECASE,
)
LABELS = {"site": "Clinic", "site=b": "Riverside", "site=a": "Hilltop"}


@cache
def cohort():
    table = pd.read_csv(BUILT_IN / "parameters" / "simulated_example.csv")
    rng = np.random.default_rng(1)
    table["sex"] = rng.choice(["Female", "Male"], len(table))
    table["site"] = rng.choice(["a", "b"], len(table))
    model = Model('adult + vaccinated + C(sex, Treatment("Male")) + site')
    return hhlib.fit(hhlib.read_study(table), model, **SHORT)


@cache
def timed():
    model = Model("adult", timing=hhlib.Timing())
    return hhlib.fit(hhlib.datasets.simulated_onsets(), model, **SHORT)


def shown(result):
    if isinstance(result, pd.DataFrame):
        return result._repr_html_()
    return result if isinstance(result, str) else json.dumps(result.to_dict(), ensure_ascii=False)


@pytest.mark.parametrize("make", [cohort, timed])
def test_no_result_holds_the_old_words(make):
    fit = make()
    prediction = fit.predict(Strategy.group("adult", 0.5), draws=20)
    results = [findings.design(fit.study, fit.model), tables.priors(fit.study, fit.model)]
    results += [tables.attack_rates(fit.study), plot.attack_rates(fit.study)]
    results += [findings.methods(fit), findings.effects(fit), findings.risks(fit)]
    results += [findings.cautions(fit), tables.estimates(fit), plot.estimates(fit), prediction]
    for module in (findings, tables, plot):
        results += [module.sources(fit, draws=20), module.size_effect(fit, draws=20)]
        results += [module.protection(prediction)]
    if make is timed:
        curve = hhlib.attack_rate_by_day(fit, draws=5)
        check = hhlib.onset_check(fit, draws=5)
        for module in (findings, plot):
            results += [module.serial_interval(fit), module.attack_rate_by_day(curve)]
            results += [module.onsets(check)]
    assert [found[0] for each in results if (found := OLD_WORDS.search(shown(each)))] == []


def test_the_methods_have_no_formula_syntax():
    text = findings.methods(cohort(), labels=LABELS)
    assert "sex (reference: male) and clinic (reference: Hilltop)" in text
    assert "marginalised, assuming that they are missing at random" in text
    assert not re.search(r"[`_+~]|C\(|Treatment|contrasts\(|average\(|nutpie|seed", text)
    assert "The likelihood was conditioned on the index case" in findings.methods(timed())


@pytest.mark.parametrize(
    ("formula", "term", "compared"),
    [
        ("adult", "age group (reference: children)", "adults against children"),
        ("C(adult, Treatment(True))", "age group (reference: adults)", "children against adults"),
        ("sex", "sex (reference: female)", "sex, male against female"),
        ("age", "age (log-linear)", "age, per year"),
        ("I(age >= 65)", "age (65 or more against less)", "age, 65 or more against less"),
    ],
)
def test_a_term_is_worded_with_its_comparator(formula, term, compared):
    design = Model(formula).design(cohort().study)
    assert design.terms["susceptibility"].in_words() == [term]
    assert design.details()[design.parameters[-1].name] == compared


def test_an_effect_has_its_interval_and_its_comparator():
    fit = cohort()
    row = fit.summary().loc["susceptibility[site=b]"]
    ratio = f"{row['median']:.2f} (95% CrI {row['lower']:.2f} to {row['upper']:.2f})"
    said = findings.effects(fit, labels=LABELS)
    assert f"Riverside against Hilltop: hazard ratio {ratio}" in said
    names = tables.estimates(fit, labels=LABELS).set_index("name")["parameter"]
    assert names["susceptibility[site=b]"] == "Relative susceptibility: Riverside against Hilltop"


def test_an_observed_vaccine_has_an_effectiveness():
    said = findings.protection(cohort().predict(Strategy.group("adult"), draws=20))
    assert "Assuming no unmeasured confounding, vaccinating adults" in said
    assert "effectiveness" in said
    assert "efficacy" not in said.lower()


def test_a_finding_carries_only_the_cautions_on_its_figures(monkeypatch):
    fit = timed()
    found = [
        Caution("interval cut off", "A.", figures=[cautions.INTERVAL]),
        Caution("index not first", "B.", figures=[cautions.SHARE]),
        Caution("one-sided", "C.", figures=["susceptibility[adult]"]),
        Caution("short chains", "D."),
        Caution("reading", "E."),
    ]
    monkeypatch.setattr(hhlib.Fit, "cautions", found)

    def carried(finding):
        return "".join(caution.sentence[0] for caution in finding.cautions)

    assert carried(findings.serial_interval(fit)) == "ADE"
    assert carried(findings.effects(fit)) == "CDE"
    assert carried(findings.sources(fit, draws=20)) == "BCDE"
    assert carried(findings.cautions(fit)) == "ABCDE"


def test_a_refit_whose_chains_disagree_is_run_again(monkeypatch):
    lengths = []

    def first_is_stuck(study, model, **options):
        lengths.append(options["draws"])
        fit = hhlib.fit(study, model, progress=False, check=False, **options)
        if len(lengths) > 1:
            return fit
        theta = fit.theta + np.array([0, 1])[:, None, None]
        return hhlib.Fit(study, model, theta, fit.diverging, fit.settings, 0)

    monkeypatch.setattr(fitting, "quiet_fit", first_is_stuck)
    ranking = hhlib.compare(cohort().study, {"Main model": Model()})
    assert lengths == [500, 2000]
    assert not findings.comparison(ranking).cautions


def test_a_short_refits_trouble_is_not_laid_on_the_fit():
    scores = {"loo": [0, 9], "loo_excess": [0, 9], "loo_excess_error": [0, 1], "r_hat": [1.2, 1]}
    ranking = pd.DataFrame(scores, index=["Main model", "Simpler"])
    (caution,) = findings.comparison(ranking).cautions
    assert caution.kind == "short refit"
    assert "short refit of “Main model”" in caution
    assert "chains disagree" not in caution
