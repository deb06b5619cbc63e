"""Sorting, filtering, joining and saving a result give a right sentence or a clear refusal."""

import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import InputError, Strategy, findings, plot, tables
from hhlib.app.report.pages import Answer, labelled_once
from hhlib.datasets.standins import example_table
from hhlib.population.results import growing_reproduction_number
from hhlib.results import takes
from hhlib.support import frames, wording
from hhlib.support.frames import About, pick
from hhlib.support.showing import Finding
from hhlib.vaccination.families import Member
from hhlib.vaccination.scenarios import with_household_share

SHORT = {"chains": 2, "draws": 100, "warmup": 100, "check": False}
WEAK, STRONG = Strategy.all_children(0.3), Strategy.all_children(0.7)
LOST = "has lost what hhlib keeps"


def fitted(table, model, seed=1):
    return hhlib.fit(hhlib.read_study(table), model, seed=seed, **SHORT)


@pytest.fixture(scope="module")
def fit():
    """Too short a run, so that it has cautions."""
    found = fitted(example_table(), hhlib.Model("adult + vaccinated"))
    assert found.cautions
    return found


@pytest.fixture(scope="module")
def prediction(fit):
    return fit.predict([STRONG, WEAK], draws=20, inconclusive=["community", "half"])


@pytest.fixture(scope="module")
def town(fit):
    return hhlib.Population.from_fit(fit, feedback=[0, 0.5, 1], draws=10)


@pytest.fixture(scope="module")
def herd_results(town):
    return [
        (findings.herd_protection, town.protection([STRONG, WEAK])),
        (findings.reproduction_number, town.reproduction_number([Strategy.none(), WEAK])),
        (findings.reproduction_number, town.by_size()),
        (findings.critical_coverage, town.critical_coverage([STRONG, WEAK])),
        (findings.allocation, town.allocate([0.1, 0.2], 0.7)),
    ]


@pytest.fixture(scope="module")
def results(fit, prediction, herd_results):
    """Each finding that repeats a fit's cautions, with a table for it."""
    return [
        (findings.protection, prediction),
        (findings.protection, fit.predict(STRONG, by="size", draws=10)),
        (findings.protection, with_household_share(fit, [STRONG], [0.2, 0.3], draws=10)),
        (findings.power, hhlib.simulated_power(fit, STRONG, [200, 400], trials=20)),
        *herd_results,
    ]


def through_csv(table):
    return pd.read_csv(io.StringIO(table.to_csv(index=False)))


def test_no_sentence_depends_on_the_order_of_rows_or_columns(fit, results):
    others = [
        (findings.power, hhlib.planned_power()),
        (findings.final_sizes, hhlib.final_size_check(fit, draws=20)),
    ]
    for finding, table in [*results, *others]:
        for moved in (table[::-1], table.sample(frac=1, random_state=1), table.iloc[:, ::-1]):
            assert finding(moved.reset_index()) == finding(table)


def test_the_strategy_that_leads_is_the_last_asked_for(prediction):
    assert "30% efficacy" in findings.protection(prediction.sort_values("strategy"))


def test_each_finding_repeats_the_fits_cautions(fit, results):
    for finding, table in results:
        assert set(fit.cautions) <= set(finding(table).cautions)


def test_a_table_that_has_lost_its_cautions_is_refused(results):
    for finding, table in results:
        merged = table.assign(key=1).merge(pd.DataFrame({"key": [1]}))
        for lost in (through_csv(table), merged):
            with pytest.raises(InputError, match=f"{LOST}.*Make it again with"):
                finding(lost)


def test_attrs_survive_as_json_as_parquet_needs(results):
    for finding, table in results:
        back = through_csv(table)
        back.attrs = json.loads(json.dumps(table.attrs))
        assert finding(back) == finding(table)


def test_predictions_of_one_fit_can_be_joined(fit):
    weak, strong = (fit.predict(each, draws=20) for each in (WEAK, STRONG))
    for both in (pd.concat([weak, strong]), pd.concat([strong, weak, strong])):
        assert findings.protection(both) == findings.protection(strong)
        assert findings.protection(both, WEAK) == findings.protection(weak)
    with pytest.raises(InputError, match="2 different results"):
        findings.protection(pd.concat([weak, fit.predict(WEAK, draws=5)]))


def test_predictions_of_two_fits_are_refused_even_if_their_cautions_agree(fit):
    first = fit.predict(STRONG, draws=5)
    second = fitted(example_table(), fit.model, seed=2).predict(WEAK, draws=5)
    replace(About.of(second, ""), cautions=fit.cautions).attach(second)
    with pytest.raises(InputError, match=LOST):
        findings.protection(pd.concat([first, second]))


def test_a_filtered_prediction_gives_its_figure_or_a_refusal(fit, prediction):
    for group in prediction["group"].unique():
        rows = pick(prediction, group=group, strategy=WEAK.label, inconclusive="half")
        ratio = frames.one(rows, source="total", measure="relative risk")
        assert wording.reduction(ratio) in findings.protection(rows)
    assert (
        "size 3" in findings.protection(pick(fit.predict(WEAK, by="size", draws=5), size=3)).lower()
    )
    with pytest.raises(InputError, match="source 'total'"):
        findings.protection(pick(prediction, source="household"))
    with pytest.raises(InputError, match="no rows"):
        findings.protection(prediction[:0])
    with pytest.raises(InputError, match="no rows for “One child"):
        findings.protection(prediction, Strategy.one_child(0.5))


def test_a_populations_prediction_is_never_worded_as_a_households(town):
    table = town.predict(STRONG)
    for given in (table, through_csv(table)):
        with pytest.raises(InputError, match="For a population"):
            findings.protection(given)


def test_power_words_its_target(fit):
    trials = hhlib.simulated_power(fit, STRONG, [200], target=0.95, trials=20)
    assert "For 95% power" in findings.power(trials)
    assert "0.95" in plot.power(trials).to_json()


def test_a_strategy_with_no_effect_has_a_sentence_on_power_and_no_chart(fit):
    trials = hhlib.simulated_power(fit, Strategy.all_children(efficacy=0), trials=20)
    assert "no trials" in findings.power(trials)
    with pytest.raises(InputError, match="no trials"):
        plot.power(trials)


def test_planned_power_can_be_filtered_and_saved():
    planned = hhlib.planned_power()
    assert findings.power(through_csv(planned)) == findings.power(planned)
    power = wording.percent(frames.one(planned, effect="Indirect")["power"])
    assert f"{power} power for an indirect effect" in findings.power(planned[1:])


@pytest.mark.parametrize("name", ["share", "feedback", "who", "data", "result_kind"])
def test_the_name_of_a_users_column_changes_nothing(name):
    table = example_table()
    table[name] = table["plain"] = pd.factorize(table["household"])[0] % 2
    odd, plain = (
        fitted(table, hhlib.Model(["adult", "vaccinated", by])).predict(STRONG, by=by, draws=5)
        for by in (name, "plain")
    )
    column = odd.columns[0]
    assert findings.protection(odd).answer == findings.protection(plain).answer.replace(
        "plain", column
    )


def test_a_covariate_named_like_the_vaccine_is_not_the_vaccine():
    table = example_table()
    # Only people who escaped have it, so the data cannot decide its effect.
    rare = table.index.isin(table.index[table["infected"] == 0][:3])
    said = []
    for name in ("vaccinated_2008", "other"):
        fit = fitted(table.assign(**{name: rare}), hhlib.Model(f"adult + vaccinated + {name}"))
        assert any(name in each for each in fit.in_doubt)
        said.append(findings.protection(fit.predict(Strategy.all_children(), draws=10)).answer)
        assert hhlib.usual_strategies(fit.study, fit.model)[0].efficacy is None
    assert said[0] == said[1]
    assert "cannot decide" not in said[0]


def test_a_harmful_effect_is_higher(prediction, town):
    harm = {"median": 1.3, "lower": 1.1, "upper": 1.5}
    said = findings.protection(prediction.assign(**harm))
    assert "higher by 30% (95% CrI 10% to 50%)" in said
    herd = findings.herd_protection(town.protection(WEAK).assign(**harm))
    assert "higher by 30% (95% CrI 10% to 50%)" in herd
    unsure = findings.protection(prediction.assign(median=0.9, lower=0.7, upper=1.2))
    assert "by 10% (95% CrI 30% lower to 20% higher)" in unsure
    assert "−" not in said.answer + herd.answer + unsure.answer


def test_every_herd_sentence_names_the_mixing_by_age(fit, herd_results):
    for finding, table in herd_results:
        assert "all ages mix alike outside the home" in finding(table).answer
    apart = hhlib.Population.from_fit(fit, feedback=1, assortativity=0.6, draws=5)
    said = findings.critical_coverage(apart.critical_coverage(STRONG))
    assert "keep 60% of their contact" in said
    assert "mix alike" not in said


def test_reproduction_by_size_says_that_it_is_not_size_alone(town):
    assert "not the effect of size alone" in findings.reproduction_number(town.by_size())
    assert "not the effect of size alone" in town.by_size()._repr_html_()


@pytest.fixture(scope="module")
def family_fit():
    """Every family of a size has the same make-up."""
    rng, kinds = np.random.default_rng(1), ["student", "mother", "father", "sibling", "other"]
    rows = [
        (home, kind, rng.random() < 0.25) for home in range(200) for kind in kinds[: 2 + home % 4]
    ]
    study = hhlib.read_study(pd.DataFrame(rows, columns=["household", "type", "infected"]))
    model = hhlib.ContactModel.preset("12c")
    return hhlib.fit(study, model, **SHORT), [Member(kind) for kind in kinds]


def test_a_growing_family_has_the_reproduction_number_of_households_like_it(family_fit):
    fit, members = family_fit
    town = hhlib.Population.from_fit(fit, feedback=[0.5, 1], draws=10)
    grown = growing_reproduction_number(fit, town, members, 0.7)
    np.testing.assert_allclose(grown["median"], town.by_size()["median"], rtol=1e-8)
    vaccinated = [member._replace(vaccinated=True) for member in members]
    assert (
        growing_reproduction_number(fit, town, vaccinated, 0.7)["median"] < grown["median"]
    ).all()


def test_counts_are_not_shown_once_the_threshold_is_lost(family_fit):
    check = hhlib.pattern_check(family_fit[0])
    assert findings.clustering(check[::-1]) == findings.clustering(check)
    for show in (tables.patterns, plot.patterns, plot.family_sizes):
        with pytest.raises(InputError, match=LOST):
            show(through_csv(check))


def test_a_guard_checks_columns_and_lets_our_own_bugs_through():
    @takes("day")
    def faulty_table(table: pd.DataFrame) -> object:
        return table["misspelt"]

    with pytest.raises(InputError, match="lacks 'day'"):
        faulty_table(pd.DataFrame({"other": [1]}))
    with pytest.raises(KeyError, match="misspelt"):
        faulty_table(pd.DataFrame({"day": [1]}))


def test_a_page_labels_simulated_data_once_without_reading_the_sentences():
    def answers(*found):
        return [Answer(each.answer, each.statement, each.simulated) for each in found]

    one, two, real = Finding("A.", simulated=True), Finding("B.", simulated=True), Finding("C.")
    assert labelled_once(answers(one, two)) == ["Simulated data. A.", "B."]
    assert labelled_once(answers(real, two)) == ["C.", "Simulated data. B."]


def test_the_policy_headline_is_of_the_curves_beside_it():
    base, name = hhlib.epidemic.Scenario(), "Distancing 60%"
    curves = hhlib.epidemic.compare_curves(base, [name], baselines=True)
    before, after = base.run(), base.replace(npi_effectiveness=0.6).run()
    said = findings.bias(curves[::-1], name)
    assert f"delays the epidemic's peak by {after.peak_day - before.peak_day} days" in said
    assert f"lowers it by {round(before.peak - after.peak, -2):,.0f} people" in said
    with pytest.raises(InputError, match="baselines=True"):
        findings.bias(pick(curves, scenario=name), name)


def test_everyone():
    assert Strategy.everyone(0.7, coverage=0.5) == Strategy.group("size > 0", 0.7, coverage=0.5)
