"""WBIC on the Matsumoto families, whose tempered posteriors are awkward."""

import numpy as np
import pytest
from scipy import special, stats

import hhlib
from hhlib.analysis.comparison import wbic
from hhlib.inference.posterior import Posterior
from hhlib.models.contacts import FLAT_PRIORS
from hhlib.models.engines.choice import likelihood_of


@pytest.fixture(scope="module")
def families(real_data):
    return hhlib.datasets.matsumoto()


def flat(preset):
    return hhlib.ContactModel.preset(preset).replace(priors=FLAT_PRIORS)


def test_five_seeds_agree_within_their_errors(families):
    runs = [wbic(families, flat("12c"), seed=seed, warmup=100) for seed in range(1, 6)]
    values, errors = (np.array([run[key] for run in runs]) for key in ("wbic", "wbic_error"))
    assert errors.max() < 1
    assert (np.abs(values - values.mean()) < 3 * errors).all()
    # Table S5 of the paper.
    assert values.mean() == pytest.approx(31116.88, abs=5)


def test_a_model_that_misses_the_paper_agrees_with_importance_sampling(families):
    likelihood = likelihood_of(families, flat("4"))
    posterior = Posterior(likelihood, 1 / np.log(families.households))
    posterior.centre_on_mode()
    proposal = stats.multivariate_t(shape=1.5 * np.eye(len(posterior.centre)), df=4, seed=1)
    points = proposal.rvs(20_000)
    points = points[np.abs(points).max(axis=1) < 15]
    logs = np.array([posterior(point)[0] for point in points]) - proposal.logpdf(points)
    weights = special.softmax(np.nan_to_num(logs, nan=-np.inf))
    used = weights > 1e-12
    deviance = np.array([-2 * likelihood.value(theta) for theta in posterior.theta(points[used])])
    mean = weights[used] @ deviance
    error = np.sqrt(weights[used] ** 2 @ (deviance - mean) ** 2)
    ours = wbic(families, flat("4"))
    assert error < 1
    assert abs(ours["wbic"] - mean) < 3 * np.hypot(error, ours["wbic_error"])
