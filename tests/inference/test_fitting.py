import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hhlib
from hhlib import FitWarning, InputError, Model
from hhlib.inference.diagnostics import of_the_sampler, pareto_limit


def counts(*rows):
    return hhlib.read_study(pd.DataFrame(rows, columns=["size", "infected", "households"]))


FLAT = {"community": "uniform(0, 10)", "household": "uniform(0, 10)"}
PAIRS = counts((2, 0, 60), (2, 1, 25), (2, 2, 15))


def fit(*arguments, **options):
    return hhlib.fit(*arguments, progress=False, **options)


def test_people_living_alone_have_a_beta_posterior():
    # A flat prior on the hazard is Beta(1, 0) on the probability.
    result = fit(
        counts((1, 0, 30), (1, 1, 10)), Model(priors=FLAT | {"household": "fixed(0)"}), draws=4000
    )
    drawn = result.draws()["community_probability"][::4]
    assert stats.kstest(drawn, stats.beta(11, 30).cdf).pvalue > 0.01
    assert stats.kstest(drawn, stats.beta(10, 30).cdf).pvalue < 1e-6


def test_pairs_agree_with_a_posterior_on_a_grid():
    outside, inside = np.meshgrid(np.linspace(1e-3, 1, 600), np.linspace(1e-3, 3, 600))
    none, one = np.exp(-2 * outside), 2 * -np.expm1(-outside) * np.exp(-outside - inside)
    weight = none**60 * one**25 * (1 - none - one) ** 15
    expected = [np.average(-np.expm1(-h), weights=weight) for h in (outside, inside)]
    assert_allclose(fit(PAIRS, Model(priors=FLAT), draws=3000).draws().mean(), expected, atol=0.005)


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        ("gamma(3, 5)", stats.gamma(3, scale=0.2)),
        ("lognormal(-1, 0.5)", stats.lognorm(0.5, scale=np.exp(-1))),
        ("uniform(0.2, 0.9)", stats.uniform(0.2, 0.7)),
        ("normal(0, 1)", stats.halfnorm()),
    ],
)
def test_a_parameter_without_data_keeps_its_prior_and_warns(prior, law):
    with pytest.warns(FitWarning, match="say almost nothing about household_probability"):
        result = fit(counts((1, 0, 30), (1, 1, 10)), Model(priors={"household": prior}), draws=2000)
    hazard = -np.log1p(-result.draws()["household_probability"][::5])
    assert stats.kstest(hazard, law.cdf).pvalue > 0.001


def test_the_seed_alone_fixes_the_draws():
    one, two, other = (
        fit(PAIRS, draws=100, cores=c, seed=s).theta for c, s in [(1, 0), (2, 0), (2, 1)]
    )
    assert_array_equal(one, two)
    assert not np.array_equal(one, other)
    assert not np.array_equal(one[0], one[1])


def test_short_chains_warn_and_long_ones_do_not(trial_fit):
    with pytest.warns(FitWarning, match="effective sample size"):
        fit(PAIRS, draws=30)
    assert trial_fit.warnings == []


def test_disagreement_and_divergences_are_reported():
    summary = pd.DataFrame({"r_hat": [1.02, 1.0], "ess": 1000, "tail_ess": [900, 300]}, ["a", "b"])
    found = [
        (each.kind, each.subject) for each in of_the_sampler(summary, np.array([[True, False]]))
    ]
    assert found == [("chains disagree", "a"), ("short chains", "b"), ("divergences", "")]


def test_the_pareto_limit_follows_the_number_of_draws():
    # Vehtari et al. (2024): min(1 - 1 / log10(draws), 0.7).
    assert_allclose([pareto_limit(n) for n in (100, 1000, 4000)], [0.5, 2 / 3, 0.7])


def test_a_term_that_repeats_another_warns():
    table = hhlib.datasets.influenza_b().people[["household", "infected", "adult"]]
    study = hhlib.read_study(table.assign(grown=table["adult"]))
    with pytest.warns(
        FitWarning, match=r"nothing about susceptibility\[adult\], susceptibility\[grown"
    ):
        fit(study, Model("adult + grown"), draws=200)


def test_progress_reaches_its_total():
    seen = []
    hhlib.fit(PAIRS, draws=50, warmup=50, progress=lambda *step: seen.append(step))
    assert seen[-1] == (400, 400)


def test_impossible_data_is_explained():
    with pytest.raises(InputError, match="impossible under this model"):
        fit(PAIRS, Model(priors={"community": "fixed(0)"}))


def test_a_fit_displays_and_converts(trial_fit):
    assert list(trial_fit.summary().columns) == ["median", "lower", "upper", "r_hat", "ess"]
    assert "simulated" in repr(trial_fit)
    assert "Relative susceptibility: adult" in trial_fit._repr_html_()
    assert trial_fit.to_arviz().posterior["susceptibility[adult]"].shape == (4, 1500)


def test_the_reference_maximum_of_epidemic_4(real_data):
    study = hhlib.datasets.influenza_a()
    people = study.people
    study = study.subset(
        (people["epidemic"] == "4") & people["infected"].notna() & people["adult"].notna()
    )
    assert (len(study.people), study.households) == (1411, 461)
    value, at = fit(
        study, Model("age_group + titre", household_by="size_class"), draws=100
    ).maximum()
    assert_allclose(value, -726.414, atol=5e-4)
    assert_allclose(
        [*-np.log1p(-at[:3]), *at[3:]], [0.516, 0.164, 0.090, 0.521, 0.544, 0.756], atol=6e-4
    )


def test_the_reference_results_of_all_six_epidemics(real_data):
    strata = {"community_by": "epidemic", "household_by": ["subtype", "size_class"]}
    model = Model("age_group + titre", effects_by="subtype", **strata)
    result = fit(hhlib.datasets.influenza_a(), model, draws=300)
    at = result.maximum()[1]
    hazards = [0.364, 0.157, 0.397, 0.488, 0.224, 0.161, 0.189, 0.184, 0.165, 0.096]
    assert_allclose(-np.log1p(-at[:10]), hazards, atol=2e-3)
    assert_allclose(at[10:], [0.337, 0.270, 0.575, 0.588, 0.594, 0.741], atol=2e-3)
    assert_allclose(result.household_share(draws=200)["median"][0], 0.12, atol=0.01)
    table = result.predict(hhlib.Strategy.all_children(0.7), by="epidemic", draws=200)
    adults = table.query(
        "group == 'adult contacts' and source == 'total' and measure == 'relative risk'"
    )
    assert_allclose(adults["median"].agg(["min", "max"]), [0.94, 0.96], atol=0.005)
