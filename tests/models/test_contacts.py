import enumeration
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hhlib
from hhlib import Batch, ContactModel, InputError, Strategy
from hhlib.analysis.checks import kl_divergence, pattern_check, sampler_agreement
from hhlib.analysis.comparison import wbic
from hhlib.app.papers.matsumoto import POSTERIOR
from hhlib.models.contacts import FLAT_PRIORS, PRESETS, TYPES
from hhlib.models.engines.final_sizes import FinalSizeLikelihood
from hhlib.vaccination.families import contact_risks

MODEL = ContactModel.preset("12c")
OUTSIDE = dict(zip(TYPES, [0.197, 0.161, 0.034, 0.038, 0.013], strict=True))
CONTACTS = {"child-child": 1.04, "father-mother": 1, "mother-child": 1.16}
CONTACTS |= {"other-other": 1.97, "across generations": 0.43}
VALUES = {f"community_probability[{kind}]": 1 - np.exp(-h) for kind, h in OUTSIDE.items()}
VALUES |= {f"contact[{name}]": c for name, c in CONTACTS.items()} | {"beta": 0.2, "gamma": 0.51}
THREE = hhlib.read_study(
    pd.DataFrame(
        {"hh": 1, "flu": [1, 0, 1], "type": ["student", "father", "mother"], "adult": [0, 1, 1]}
    )
)
C = np.array([[0, 0.43, 1.16], [0.43, 0, 1], [1.16, 1, 0]])


@pytest.fixture(scope="module")
def real(real_data):
    return hhlib.datasets.matsumoto(simulated=False)


@pytest.mark.parametrize(
    ("changes", "pairs"),
    [
        ({}, 0.2 * C / C.sum(axis=1, keepdims=True) ** 0.51),
        ({"scaling": "size"}, 0.2 * C / 3**0.51),
        (
            {"scaling": "size", "susceptibility": {"student": 2}},
            0.2 * C / 3**0.51 * [[2], [1], [1]],
        ),
    ],
)
def test_hazards_follow_the_formula(changes, pairs):
    expected = enumeration.outcomes([0.197, 0.034, 0.038], pairs)[True, False, True]
    assert_allclose(hhlib.log_likelihood(THREE, MODEL.replace(**changes), VALUES), np.log(expected))


def test_reference_log_likelihoods(real):
    assert_allclose(hhlib.log_likelihood(real, MODEL, VALUES), -15508.258946, atol=1e-6, rtol=0)
    reporting = hhlib.Detection(dict(zip(TYPES, [0.8, 0.8, 0.5, 0.5, 0.5], strict=True)), by="type")
    value = hhlib.log_likelihood(real, MODEL.replace(detection=reporting), VALUES)
    assert_allclose(value, -15882.605753, atol=1e-6, rtol=0)
    assert "18 households" in real.notes[0]


def test_reference_divergence(real):
    patterns = pattern_check(enumeration.fit_at(real, MODEL, VALUES))
    assert kl_divergence(patterns) == pytest.approx(0.0525, abs=5e-5)
    assert_allclose(patterns.groupby("family")[["chance", "chance_without"]].sum(), 1)


@pytest.mark.parametrize(
    ("family", "overall", "after"),
    [
        ("Nuclear", [0.20184, 0.17603, 0.06462, 0.08278], [0.27006, 0.12788, 0.18539]),
        ("Many siblings", [0.22592, 0.20032, 0.08240, 0.10887], [0.27600, 0.13704, 0.19354]),
        (
            "Three generations",
            [0.20089, 0.17468, 0.06247, 0.08050, 0.04019],
            [0.25894, 0.11806, 0.17439, 0.09015],
        ),
    ],
)
def test_reference_family_risks(family, overall, after):
    fit = enumeration.fit_at(THREE, MODEL, VALUES)
    for first, expected in [(None, overall), ("student", after)]:
        table = hhlib.family_risks(
            fit, hhlib.usual_families(fit.study, fit.model)[family], introduced_by=first
        )
        assert_allclose(table.query("source == 'total'")["median"], expected, atol=5e-6)


def test_risk_per_contact_and_vaccination():
    fit, pairs = (
        enumeration.fit_at(THREE, MODEL, VALUES),
        0.2 * C / C.sum(axis=1, keepdims=True) ** 0.51,
    )
    table = contact_risks(fit, {"student": 1, "father": 1, "mother": 1})
    assert_allclose(table["median"], -np.expm1(-pairs[pairs > 0]))
    s = np.array([0.3, 1, 1])
    expected = enumeration.sources(s * [0.197, 0.034, 0.038], pairs * s[:, None])[1:].sum() / 2
    table = fit.predict(Strategy.all_children(0.7))
    assert_allclose(
        table.query("group == 'adult contacts' and source == 'total' and measure == 'risk with'")[
            "median"
        ],
        expected,
    )


@pytest.mark.parametrize("preset", ["12c", "24", "10", "12c-size"])
def test_gradient_agrees_with_finite_differences(preset):
    exact = FinalSizeLikelihood(
        hhlib.datasets.matsumoto(simulated=True), ContactModel.preset(preset)
    )
    theta = np.append(
        np.random.default_rng(0).normal(-2, 0.3, len(exact.design.parameters) - 1), 0.4
    )
    numeric = [
        (exact.value(theta + h) - exact.value(theta - h)) / 2e-5 for h in 1e-5 * np.eye(len(theta))
    ]
    assert_allclose(exact.gradient(theta)[1], numeric, atol=1e-3)


@pytest.mark.parametrize(
    ("preset", "deviance"),
    [
        *{"1": 33250.56, "7": 31159.17, "8": 31057.80, "10": 31058.48, "11": 31122.18}.items(),
        *{"12": 31033.95, "12b": 31034.47, "12c": 31016.21, "12c-size": 31026.02}.items(),
        *{"12a": 31019.96, "12a-printed": 31030.77}.items(),
    ],
)
def test_reference_maxima(real, preset, deviance):
    fit = hhlib.fit(
        real, ContactModel.preset(preset), draws=10, warmup=10, chains=1, progress=False
    )
    assert -2 * fit.maximum()[0] == pytest.approx(deviance, abs=0.006)


def test_the_authors_posterior(real, tmp_path):
    hhlib.fit(real, MODEL, progress=False).save(tmp_path / "fit.nc")
    summary = hhlib.load_fit(tmp_path / "fit.nc").summary()
    for name, published in POSTERIOR.items():
        ours = summary.loc[name, ["median", "lower", "upper"]].to_numpy(dtype=float)
        ours = -np.log1p(-ours) if name.startswith("community") else ours
        assert_allclose(ours, published, atol=(published[2] - published[1]) / 10, rtol=0)


def test_model_12_is_best_of_24_and_12c_is_better(real):
    models = {name: ContactModel.preset(name) for name in [*PRESETS[:24], "12c"]}
    table = hhlib.wbic_table(
        real, models, priors=FLAT_PRIORS, draws=300, batch=Batch(progress=False)
    )
    assert table["wbic"].sort_values().index[:2].tolist() == ["12c", "12"]


def test_wbic_agrees_with_quadrature():
    study = hhlib.read_study(
        pd.DataFrame({"size": 2, "infected": [0, 1, 2], "households": [600, 250, 150]})
    )
    outside, inside = np.meshgrid(np.linspace(1e-3, 1, 600), np.linspace(1e-3, 3, 600))
    none, one = np.exp(-2 * outside), 2 * -np.expm1(-outside) * np.exp(-outside - inside)
    logs = 600 * np.log(none) + 250 * np.log(one) + 150 * np.log(1 - none - one)
    expected = np.average(-2 * logs, weights=np.exp((logs - logs.max()) / np.log(1000)))
    result = wbic(
        study, hhlib.Model(priors=dict.fromkeys(["community", "household"], "uniform(0, 10)"))
    )
    assert abs(result["wbic"] - expected) < 4 * result["wbic_error"] < 1


def test_the_digraph_sampler_fits_a_contact_model():
    study = hhlib.datasets.matsumoto(simulated=True)
    study = study.subset(study.people["household"].astype(int) % 8 == 0)
    model = ContactModel.preset(11)
    exact = hhlib.fit(study, model, progress=False)
    digraph = hhlib.fit(study, model, method="digraph", draws=200, warmup=50, progress=False)
    assert sampler_agreement(exact, digraph)["gap"].abs().max() < 4


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: ContactModel.preset("12d"), "no preset '12d'"),
        (lambda: ContactModel(["a", "b"], [[1, 2]]), "2 rows of 2"),
        (
            lambda: ContactModel(["student", "fathers", "mother"]).check(THREE),
            "Did you mean 'fathers'",
        ),
        (lambda: MODEL.check(hhlib.datasets.influenza_b()), "the column 'type'"),
    ],
)
def test_bad_models_are_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()
