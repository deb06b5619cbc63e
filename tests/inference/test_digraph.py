import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import InputError, Model
from hhlib.analysis.checks import sampler_agreement

TRUTH = {
    "community_probability": 0.25,
    "household_probability": 0.3,
    "susceptibility[adult]": 0.6,
    "susceptibility[level]": 0.6,
}
MODEL = Model("adult + level")


def gappy_study(detection=None, **options):
    """A third of statuses are unknown, and a fifth of the titres and some ages are missing."""
    rng, n = np.random.default_rng(3), 1200
    table = pd.DataFrame({"household": np.arange(n) // 4, "infected": 0, "adult": np.arange(n) % 2})
    table["level"] = rng.integers(0, 3, n)
    people = hhlib.simulate(
        hhlib.read_study(table), MODEL.replace(detection=detection), TRUTH
    ).people
    for column, share in [("infected", 1 / 3), ("level", 0.2), ("adult", 0.1)]:
        people[column] = people[column].mask(rng.random(n) < share)
    people["first"] = (people["infected"] & (np.arange(n) % 12 == 0)).fillna(False)
    return hhlib.read_study(people, **options)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (MODEL, {}),
        (
            MODEL.replace(infectivity="adult", priors={"effects": "normal(0, 1)"}),
            {"index": "first"},
        ),
        (MODEL.replace(detection={"sensitivity": 0.8, "specificity": 0.95}), {}),
    ],
    ids=["gaps", "missing infectivity and index cases", "imperfect tests"],
)
def test_both_samplers_give_one_posterior(model, options):
    study = gappy_study(model.detection, **options)
    exact = hhlib.fit(study, model, progress=False)
    digraph = hhlib.fit(
        study, model, method="digraph", draws=700, warmup=100, thin=80, progress=False
    )
    table = sampler_agreement(exact, digraph)
    assert table["digraph_ess"].min() > 150
    assert table["gap"].abs().max() < 3.5
    assert (digraph.draws().std() / exact.draws().std()).between(0.8, 1.2).all()
    # The comparison can fail: calling the unknown uninfected moves the posterior.
    wrong = hhlib.read_study(study.people.assign(infected=study.people["infected"].fillna(False)))
    assert (
        sampler_agreement(hhlib.fit(wrong, model, progress=False), digraph)["gap"].abs().max() > 10
    )


def test_the_seed_alone_fixes_the_draws():
    options = {"method": "digraph", "draws": 10, "warmup": 10, "thin": 2, "progress": False}
    one, two = (hhlib.fit(gappy_study(), MODEL, cores=cores, **options).theta for cores in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_enrolment_by_case_is_refused():
    study = hhlib.read_study(pd.DataFrame({"hh": 1, "flu": [1, 0]}), enrolled_by_case=True)
    with pytest.raises(InputError, match="method='exact'"):
        hhlib.fit(study, method="digraph")
