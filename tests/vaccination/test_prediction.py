from dataclasses import replace
from itertools import product

import enumeration
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hhlib
from hhlib import InputError, Strategy
from hhlib.support.frames import one
from hhlib.vaccination.groups import Scheme
from hhlib.vaccination.prediction import campaign_for

S = np.array([1, 1, 0.5])
VALUES = {
    "community_probability": 1 - np.exp(-0.3),
    "household_probability": 1 - np.exp(-0.4),
    "susceptibility[adult]": 0.5,
    "susceptibility[vaccinated]": 0.2,
}


def family(**more):
    table = {"household": 1, "infected": [1, 0, 0], "age": [5, 9, 70], "vaccinated": [1, 0, 0]}
    study = hhlib.read_study(pd.DataFrame({**table, **more}))
    return enumeration.fit_at(study, hhlib.Model("adult + vaccinated"), VALUES)


FIT = family()


def risks(susceptible=(1, 1, 1), infectious=(1, 1, 1)):
    s = S * susceptible
    return enumeration.sources(0.3 * s, 0.4 * np.outer(s, infectious))


def value(table, group, measure="risk with", source="total"):
    return one(table, group=group, measure=measure, source=source)["median"]


@pytest.mark.parametrize(("rule", "at_home"), [("half", 0.5), ("community", 0), ("household", 1)])
def test_one_child_by_source(rule, at_home):
    table, expected = FIT.predict(Strategy.one_child(0.7), inconclusive=rule), risks((0.3, 1, 1))
    for group, k in [("offered", 0), ("child contacts", 1), ("adult contacts", 2)]:
        assert_allclose(value(table, group, source="household"), expected[k] @ [0, 1, at_home])
        assert_allclose(value(table, group, source="community"), expected[k] @ [1, 0, 1 - at_home])
        assert_allclose(value(table, group, "relative risk"), expected[k].sum() / risks()[k].sum())


def test_direct_and_indirect_parts():
    table = FIT.predict(Strategy.all_children())
    nobody, sibling, both = (risks(s)[0].sum() for s in [(1, 1, 1), (1, 0.2, 1), (0.2, 0.2, 1)])
    assert_allclose(value(table, "child contacts", "indirect"), sibling / nobody)
    assert_allclose(value(table, "child contacts", "direct"), both / sibling)
    averted = (risks() - risks((0.2, 0.2, 1))).sum()
    assert_allclose(value(table, "everyone", "averted per 100 doses"), 100 * averted / 2)


@pytest.mark.parametrize("protection", ["leaky", "all_or_nothing"])
@pytest.mark.parametrize("weaker", [0, 0.5])
@pytest.mark.parametrize("coverage", [1, 0.6])
def test_coverage_and_kinds_of_vaccine_agree_with_enumeration(protection, weaker, coverage):
    takes = [(1.0, 0.3)] if protection == "leaky" else [(0.7, 0), (0.3, 1)]
    states = [(1 - coverage, 1, 1), *((coverage * p, s, 1 - weaker) for p, s in takes)]
    expected = sum(
        a[0] * b[0] * risks((a[1], b[1], 1), (a[2], b[2], 1)) for a, b in product(states, repeat=2)
    )
    options = {"coverage": coverage, "protection": protection, "infectiousness_efficacy": weaker}
    table = FIT.predict(Strategy.all_children(0.7, **options))
    assert_allclose(value(table, "child contacts"), expected[0].sum())
    assert_allclose(value(table, "adult contacts", source="household"), expected[2] @ [0, 1, 0.5])


@pytest.mark.parametrize("rule", ["age >= 65", "adult and not 6 < age < 10", "`age` in [70]"])
def test_a_group_by_rule(rule):
    table = FIT.predict(Strategy.group(rule, 0.5))
    assert_allclose(value(table, "not offered"), risks((1, 1, 0.5))[0].sum())


def test_no_vaccination_changes_nothing():
    table = FIT.predict(Strategy.none())
    assert_allclose(value(table, "everyone"), risks().sum() / 3)
    assert_allclose(table.query("measure == 'relative risk'")["median"], 1)


def test_the_household_share_keeps_the_vaccination_of_the_study():
    expected = risks((0.2, 1, 1)).sum(axis=0)
    share = one(FIT.household_share(), group="everyone")["median"]
    assert_allclose(share, expected @ [0, 1, 0.5] / expected.sum())


def test_the_secondary_attack_rate_leaves_out_index_cases():
    expected = enumeration.sources([np.inf, 0.3, 0.15], 0.4 * np.outer(S, [1, 1, 1]))[1:].sum() / 2
    assert_allclose(
        one(family(index=[1, 0, 0]).attack_rate(), group="everyone")["median"], expected
    )


@given(st.floats(0, 0.9), st.floats(0.01, 0.9))
def test_more_vaccine_never_means_more_infection(efficacy, coverage):
    weak, stronger, wider = (
        value(FIT.predict(Strategy.all_children(e, coverage=c)), "adult contacts")
        for e, c in [(efficacy, coverage), (efficacy + 0.1, coverage), (efficacy, coverage + 0.1)]
    )
    assert max(stronger, wider) <= weak + 1e-15


def test_levels_and_intervals(trial_fit):
    table = trial_fit.predict(Strategy.all_children(), by="size", draws=100)
    rows = table.query(
        "group == 'adult contacts' and measure == 'relative risk' and source == 'total'"
    )
    assert rows["size"].tolist() == [2, 3, 4, 5, 6, 7]
    assert ((rows["lower"] < rows["median"]) & (rows["median"] < rows["upper"])).all()
    assert set(table["data"]) == {"simulated"}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Strategy.all_children(70), "Write 70% as 0.7"),
        (lambda: Strategy.group("agee > 3", 0.5), "Did you mean 'age'"),
        (lambda: Strategy.group("print('x')", 0.5), "cannot be used"),
        (lambda: Strategy.group("age > 100", 0.5), "Nobody in the study"),
        (lambda: Strategy.one_child(protection="all_or_nothing"), "give efficacy"),
    ],
)
def test_bad_strategies_are_explained(make, message):
    with pytest.raises(InputError, match=message):
        FIT.predict(make())


@pytest.mark.parametrize(
    ("change", "shared"),
    [
        ({"exposure": "adult"}, True),
        ({"shared_exposure": 0.5}, True),
        ({"detection": {"sensitivity": 0.8}}, True),
        ({"infectivity": "adult"}, False),
        ({"superspreading": 0.5}, False),
        ({"size_exponent": True}, False),
        ({"susceptibility": "adult"}, False),
    ],
)
def test_a_refit_takes_over_a_layout_only_if_it_would_make_the_same(change, shared):
    study = hhlib.datasets.influenza_b()
    strategy = Strategy.one_child(0.6, coverage=0.8)

    def predicted(study, model):
        fit = enumeration.fit_at(study, model, dict.fromkeys(model.design(study).labels, 0.3))
        campaign = campaign_for(fit, Scheme.of(strategy, fit.design), None)
        return fit, campaign, campaign.infections(fit.thinned(2), strategy)

    model = hhlib.Model("adult + vaccinated")
    main, first, before = predicted(study, model)
    _, second, ours = predicted(study, model.replace(**change))
    assert (second.with_vaccine is first.with_vaccine) == shared
    assert_allclose(ours, predicted(replace(study), model.replace(**change))[2], rtol=1e-12)
    assert_allclose(first.infections(main.thinned(2), strategy), before, rtol=1e-12)
