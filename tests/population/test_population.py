"""The reference values are those of a two-level model worked out apart from hhlib."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import InputError, Model, Population, Strategy
from hhlib.epidemic import Scenario
from hhlib.epidemic.from_fit import attack_rate
from hhlib.support.frames import one, pick

MIX = {"A": 6, "AA": 6, "CAA": 3, "CCAA": 4, "CCCAA": 1}
MODEL = Model("adult")
VALUES = {
    "community_probability": -np.expm1(-0.5),
    "household_probability": -np.expm1(-0.2),
    "susceptibility[adult]": 0.5,
}
SOME_CHILDREN = Strategy.all_children(0.7, coverage=0.3)


def homes(mix, **columns):
    kinds = [kind for kind, count in mix.items() for _ in range(count)]
    rows = [(f"H{h}", member == "A", False) for h, kind in enumerate(kinds) for member in kind]
    table = pd.DataFrame(rows, columns=["household", "adult", "infected"])
    return hhlib.read_study(table.assign(**columns))


def town(feedback=1.0, mix=MIX, model=MODEL, values=VALUES, **options):
    return Population(homes(mix), model, values, feedback=feedback, **options)


def risks(table, measure="risk with"):
    rows = pick(table, source="total", measure=measure)
    return [one(rows, group=group)["median"] for group in ("child contacts", "adult contacts")]


def value(table):
    return table["median"].item()


@pytest.mark.parametrize(
    ("feedback", "assortativity", "before", "after", "expected", "coverage"),
    [
        (0, 0, 0, 0, [0.394269, 0.257479], 0),
        (0.5, 0, 0.666875, 0.577097, [0.372233, 0.240609], 0),
        (1, 0, 1.333749, 1.154195, [0.248694, 0.152497], 0.574854),
        (1, 0.5, 1.342935, 1.154629, [0.246658, 0.162406], 0.619319),
    ],
)
def test_reference_values(feedback, assortativity, before, after, expected, coverage):
    found = town(feedback, assortativity=assortativity)
    table = found.predict(SOME_CHILDREN)
    assert risks(table, "risk without") == pytest.approx([0.494339, 0.263196], abs=1e-6)
    assert risks(table) == pytest.approx(expected, abs=1e-6)
    assert value(found.reproduction_number()) == pytest.approx(before, abs=1e-6)
    assert value(found.reproduction_number(SOME_CHILDREN)) == pytest.approx(after, abs=1e-6)
    assert value(found.critical_coverage(SOME_CHILDREN)) == pytest.approx(coverage, abs=1e-6)


@pytest.mark.parametrize(
    ("doses", "least", "children", "share"),
    [(0.05, 1.207686, 1.229689, "10%"), (0.1, 1.104293, 1.129510, "70%")],
)
def test_reference_allocation(doses, least, children, share):
    table = town().allocate(doses=doses, efficacy=0.7).set_index("plan")
    assert table["median"].iloc[:2].tolist() == pytest.approx([least, children], abs=1e-6)
    assert list(table.index[1:]) == ["Children at random", "Everyone at random", "Whole households"]
    words = table["vaccinate"].iloc[0]
    assert "2 children in every household of 3 children and 2 adults" in words
    assert f"1 child in {share} of households of 2 children and 2 adults" in words


def outbreaks(edges, outside):
    """Who is infected in each household: edges[home, onto, from] and outside[home, member]."""
    infected = outside.copy()
    for _ in range(edges.shape[1]):
        for case in range(edges.shape[1]):
            infected |= edges[:, :, case] & infected[:, [case]]
    return infected


def test_a_population_simulated_person_by_person():
    """Adults shed twice as much, and a vaccine takes in 80%, and halves everyone's shedding."""
    rng, count = np.random.default_rng(5), 300_000
    kinds = rng.choice(list(MIX), count, p=np.array(list(MIX.values())) / 20)
    letters = np.array([list(kind.ljust(5)) for kind in MIX])[
        pd.Index(list(MIX)).get_indexer(kinds)
    ]
    adult, child = letters == "A", letters == "C"
    threshold = rng.exponential(size=adult.shape)

    def epidemic(dosed, per_case):
        susceptible = (child + 0.5 * adult) * ~(dosed & (rng.random(dosed.shape) < 0.8))
        shed = (child + 2.0 * adult) * np.where(dosed, 0.5, 1)
        hazards = 0.2 * susceptible[:, :, None] * shed[:, None, :] * (1 - np.eye(5))
        edges = np.random.default_rng(1).exponential(size=hazards.shape) < hazards
        hazard, last = 0.5, np.inf
        while abs(hazard - last) > 1e-4:
            infected = outbreaks(edges, threshold < hazard * susceptible)
            pressure, last = (infected * shed).sum(), hazard
            hazard = per_case * pressure if per_case else hazard
        return infected, pressure

    pressure = epidemic(np.zeros_like(child), None)[1]
    infected = epidemic(child & (rng.random(child.shape) < 0.3), 0.5 / pressure)[0]
    strategy = Strategy.all_children(
        0.8, coverage=0.3, protection="all_or_nothing", infectiousness_efficacy=0.5
    )
    found = town(model=Model("adult", "adult"), values=VALUES | {"infectivity[adult]": 2.0})
    simulated = [infected[child].mean(), infected[adult].mean()]
    assert risks(found.predict(strategy)) == pytest.approx(simulated, abs=0.008)
    fixed = risks(found.with_feedback(0).predict(strategy))
    assert min(np.subtract(fixed, simulated)) > 0.05


def test_the_allocation_is_the_best_of_all_that_can_be_made():
    """Each way to give three doses in four households, with R* from each household's digraph."""
    mix = {"A": 1, "CA": 1, "CCA": 1, "CAA": 1}
    base = [np.array([0.5 if member == "A" else 1 for member in kind]) for kind in mix]

    def cases(s, hazard):
        return hhlib.Household(hazard * s, 0.2 * np.outer(s, s**0)).sources().to_numpy().sum()

    pressure, numbers = sum(cases(s, 0.5) for s in base), []
    for dosed in product([0, 1], repeat=9):
        if sum(dosed) == 3:
            left = np.split(1 - 0.7 * np.array(dosed), [1, 3, 6])
            parts = (cases(s * f, 0.5e-9) * 1e9 for s, f in zip(base, left, strict=True))
            numbers.append(sum(parts) / pressure)
    table = town(mix=mix).allocate(1 / 3, 0.7)
    assert table["median"].iloc[0] == pytest.approx(min(numbers), abs=1e-7)
    assert table["median"].idxmin() == 0


def test_rival_allocations_are_the_strategies_of_those_names():
    found, vaccine = town(), {"infectiousness_efficacy": 0.4}
    table = found.allocate([0, 0.1, 1], 0.6, **vaccine)
    everyone = Strategy.group("size > 0", 0.6, coverage=0.1, **vaccine)
    children = Strategy.all_children(0.6, coverage=0.1 * 48 / 14, **vaccine)
    for plan, strategy in [("Everyone at random", everyone), ("Children at random", children)]:
        expected = value(found.reproduction_number(strategy))
        assert one(table, plan=plan, doses=0.1)["median"] == pytest.approx(expected)
    assert pick(table, doses=0)["median"].tolist() == pytest.approx([1.333749] * 4, abs=1e-6)


def test_at_and_below_the_threshold():
    found = town()
    critical = value(found.critical_coverage(SOME_CHILDREN))
    below, at, above = (SOME_CHILDREN.at(critical + step) for step in (-1e-3, 0, 0.1))
    assert value(found.reproduction_number(at)) == pytest.approx(1, abs=1e-9)
    assert 1e-4 < risks(found.predict(below))[0] < 5e-3
    assert risks(found.predict(at)) == pytest.approx([0, 0], abs=1e-6)
    assert risks(found.predict(above)) == pytest.approx([0, 0], abs=1e-20)
    assert 0 < risks(found.with_feedback(0.999).predict(above))[0] < 0.02
    weak = found.critical_coverage(Strategy.one_child(0.2))
    assert (value(weak), weak["verdict"].item()) == (np.inf, "no coverage is enough")


@pytest.mark.parametrize("feedback", [0.5, 1])
def test_a_result_does_not_depend_on_the_coverages_tried_before(feedback):
    moved = town(feedback)
    for coverage in (0.05, 0.1, 0.2, 0.3, 0.25):
        strategy = SOME_CHILDREN.at(coverage)
        fresh = risks(town(feedback).predict(strategy))
        assert risks(moved.predict(strategy)) == pytest.approx(fresh, rel=1e-5)


def test_people_who_live_alone():
    found = town(mix={"A": 3}, model=Model(), values=dict(list(VALUES.items())[:2]))
    assert value(found.reproduction_number()) == pytest.approx(0.5 / -np.expm1(-0.5))


@pytest.mark.parametrize("options", [{}, {"assortativity": 1.0}, {"attack_rate": 0.05}])
@pytest.mark.parametrize("shared", [False, 0.5])
def test_a_useless_vaccine_changes_nothing_and_the_parts_multiply(options, shared):
    found = town([0.5, 1], model=Model("adult", shared_exposure=shared), **options)
    nothing = pick(found.predict(Strategy.all_children(0.0)), measure="relative risk")
    assert nothing["median"].tolist() == pytest.approx([1] * len(nothing))
    parts = pick(found.protection(SOME_CHILDREN), group="offered", feedback=0.5)["median"]
    assert parts[:3].prod() == pytest.approx(parts.iloc[3])
    assert (parts < 1).all()
    critical = pick(found.critical_coverage(SOME_CHILDREN), feedback=1)
    if value(critical) < 0.95:
        almost = found.with_feedback(1).predict(SOME_CHILDREN.at(value(critical) - 1e-3))
        assert 0 < risks(almost)[0] < 0.01


@pytest.fixture(scope="module")
def fit():
    study = homes({kind: 30 * count for kind, count in MIX.items()})
    season = study.people["household"].str[1:].astype(int) % 2
    study = hhlib.read_study(
        study.people[["household", "adult", "infected"]].assign(epidemic=season)
    )
    model = Model("adult", community_by="epidemic")
    values = {"community_probability[0]": 0.2, "community_probability[1]": 0.4, **VALUES}
    del values["community_probability"]
    return hhlib.fit(hhlib.simulate(study, model, values), model, draws=300, progress=False)


def test_with_no_feedback_it_is_the_fits_own_prediction(fit):
    strategies = [SOME_CHILDREN, Strategy.one_child(0.5, infectiousness_efficacy=0.3)]
    ours = Population.from_fit(fit, feedback=0, draws=50).predict(strategies, by="epidemic")
    theirs = fit.predict(strategies, by="epidemic", draws=50)
    assert set(ours.columns) - set(theirs.columns) == {"epidemics_by", "assortativity"}
    assert set(ours["result_kind"]).isdisjoint(theirs["result_kind"])
    shared = theirs.columns.drop("result_kind")
    pd.testing.assert_frame_equal(ours[shared], theirs[shared], rtol=1e-9)


def test_each_epidemic_is_a_population_of_its_own(fit):
    both = Population.from_fit(fit, feedback=1, draws=20).reproduction_number(SOME_CHILDREN)
    second = fit.study.subset(fit.study.people["epidemic"] == 1)
    alone = Population.from_fit(fit, feedback=1, draws=20, households=second)
    assert value(alone.reproduction_number(SOME_CHILDREN)) == pytest.approx(both["median"][1])
    assert (both["lower"] < both["upper"]).all()
    assert set(both["data"]) == {"simulated"}


def test_weights_by_size_stand_for_that_many_households():
    even = dict.fromkeys(MIX, 2)
    found = town(mix=even, weights={1: 30, 2: 30, 3: 15, 4: 20, "5+": 5})
    assert value(found.reproduction_number()) == pytest.approx(1.333749, abs=1e-6)
    assert found.cautions == []
    assert "not a town" in town().cautions[0]


def test_a_study_through_cases_needs_an_attack_rate():
    table = homes(MIX).people[["household", "adult"]]
    first = ~table["household"].duplicated()
    study = hhlib.read_study(table.assign(infected=first, index_case=first))
    with pytest.raises(InputError, match="attack_rate"):
        Population(study, MODEL, VALUES, feedback=1)
    rate = (14 * 0.494339 + 34 * 0.263196) / 48
    closed = Model("adult", priors={"community": "fixed(0)"})
    for model, outside in [(MODEL, {"community_probability": 0.001}), (closed, {})]:
        values = dict(list(VALUES.items())[1:]) | outside
        found = Population(study, model, values, feedback=1, attack_rate=rate)
        assert value(found.reproduction_number()) == pytest.approx(1.333749, abs=1e-5)


def test_simulated_households_agree_with_exact_ones(monkeypatch):
    monkeypatch.setattr(hhlib.vaccination.campaign.Campaign, "_too_large", lambda *_: True)
    found = town(assortativity=0.5)
    assert value(found.reproduction_number(SOME_CHILDREN)) == pytest.approx(1.154629, abs=0.01)
    assert risks(found.predict(SOME_CHILDREN)) == pytest.approx([0.246658, 0.162406], abs=0.02)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"feedback": None}, "do not determine"),
        ({"feedback": 2}, "feedback"),
        ({"weights": {1: 1, 2: 1}}, "does not for 3, 4 and 5"),
        ({"weights": {"1+": 1, 9: 1}}, "the study has none"),
        ({"weights": [1, 2]}, "by size"),
        ({"attack_rate": 15}, "attack_rate"),
    ],
)
def test_mistakes_are_explained(options, words):
    with pytest.raises(InputError, match=words):
        town(**options)


@pytest.mark.parametrize(("stages", "expected"), [(1, 0.578039), (2, 0.594469), (3, 0.600528)])
def test_the_policy_model_has_the_final_size_of_this_one(stages, expected):
    sizes = {1: 0.3, 2: 0.3, 3: 0.2, 4: 0.2}
    plain = {"exposed_stages": 1, "detection": 0, "fatality": 0, "days": 3000}
    run = Scenario(
        household_size=sizes, infectious_stages=stages, beta=0.022, tau=0.06, **plain
    ).run()
    assert run.attack_rate == pytest.approx(expected, abs=1e-5)
    assert attack_rate(sizes, 1.1 * run.attack_rate, 0.3, stages) == pytest.approx(
        expected, abs=1e-5
    )
    values = {"community_probability": -np.expm1(-0.5), "household_probability": -np.expm1(-0.3)}
    fixed = town(0, {"A": 3, "AA": 3, "AAA": 2, "AAAA": 2}, Model(), values).predict(
        Strategy.none()
    )
    kernel = one(fixed, group="everyone", source="total", measure="risk without")["median"]
    assert attack_rate(sizes, 0.5, 0.3, 10**7) == pytest.approx(kernel, abs=1e-6)


def test_a_fit_starts_a_scenario(fit):
    scenario = Scenario.from_fit(fit, epidemic=1)
    rate = one(fit.attack_rate("epidemic", draws=200), epidemic=1, group="everyone")["median"]
    assert scenario.run().attack_rate == pytest.approx(rate, abs=1e-3)
    pair, adult = fit.summary()["median"][["household_probability", "susceptibility[adult]"]]
    assert pair * adult < 1 - (1 + scenario.tau / (2 * scenario.gamma)) ** -2 < pair
    with pytest.raises(InputError, match="Choose an epidemic"):
        Scenario.from_fit(fit)


def test_tables_and_charts_of_a_prediction_keep_feedbacks_apart():
    prediction = town(np.linspace(0, 1, 3)).predict(SOME_CHILDREN)
    names = {f"{SOME_CHILDREN.label}, feedback {value}" for value in ("0", "0.5", "1")}
    for table in (hhlib.tables.protection, hhlib.tables.averted, hhlib.tables.inconclusive):
        assert set(table(prediction)["strategy"]) == names
    assert all(name in hhlib.plot.protection(prediction).to_json() for name in names)


def test_a_budget_that_was_not_worked_out_is_refused():
    frontier = town().allocate([0.1, 0.2], 0.7)
    for use in (hhlib.findings.allocation, hhlib.tables.allocation):
        with pytest.raises(InputError, match=r"doses of 0\.1 and 0\.2, and not 0\.3"):
            use(frontier, 0.3)


def test_a_studys_own_column_named_feedback_is_not_a_populations():
    study = hhlib.simulate(homes(MIX, feedback="given"), MODEL, VALUES)
    fit = hhlib.fit(study, MODEL, draws=20, warmup=20, progress=False)
    table = hhlib.tables.protection(fit.predict(SOME_CHILDREN, by="feedback"))
    assert set(table["strategy"]) == {SOME_CHILDREN.label}
