"""Run this file as a script for the manual's table of simulated studies."""

import math

import enumeration
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import world

import hhlib
from hhlib import InputError, findings, plot, tables
from hhlib.vaccination import trial
from hhlib.vaccination.sample_size import reached

NONE = math.inf
#: Every design, with superspreading, uneven coverage and loss among them.
DESIGNS = [
    {"risk_ratio": 0.5, "dispersion": NONE},
    {"hazard_ratio": 0.4, "dispersion": 0.5, "coverage": 0.85, "household_loss": 0.2},
    {"risk_ratio": 0.6, "assigned_by": "member", "dispersion": 0.5, "contact_loss": 0.2},
    {"risk_ratio": 1.6, "assigned_by": "member", "dispersion": NONE, "coverage": 0.2},
    {"risk_ratio": 0.5, "effect_on": "index cases", "dispersion": 0.5},
    {"risk_ratio": 0.5, "effect_on": "index cases", "assigned_by": "household", "dispersion": NONE},
    {"hazard_ratio": 0.5, "effect_on": "index cases", "assigned_by": "member", "dispersion": 1},
]
PRECISE = [
    {"precision": 0.05, "dispersion": NONE},
    {"precision": 0.05, "dispersion": 0.2, "household_loss": 0.1, "contact_loss": 0.2},
]


def simulated_households(row, count, seed):
    """[household, 4] from the world: cases and contacts, in the reference group and the other."""
    rng = np.random.default_rng(seed)
    k, escape = row["dispersion"], 1 - row["transmission_probability"]
    hazard = -np.log(escape) if k == NONE else k * (escape ** (-1 / k) - 1)
    truth = world.Truth(pair=-np.expm1(-hazard), k=k)
    assigned_by, on_index = row.get("assigned_by"), row.get("effect_on") == "index cases"
    counts = np.zeros((count, 4))
    for household in counts:
        if rng.random() < row["household_loss"]:
            continue
        home = world._members(rng, truth, world.SIZES)
        treated = rng.random(home["n"]) < row.get("coverage", 0)
        if assigned_by == "household":
            treated[1:] = treated[0]
        if assigned_by == "index case":
            treated[1:] = False
        changed = "infectivity" if on_index else "susceptibility"
        home[changed] = home[changed] * np.where(treated, row.get("hazard_ratio", 1), 1)
        when, _, _ = world._outbreak(rng, home, world.FLU, truth, [(0.0, 0, -2)])
        for contact in range(1, home["n"]):
            if rng.random() >= row["contact_loss"]:
                group = int(treated[0] if on_index else treated[contact])
                household[2 * group] += np.isfinite(when[contact])
                household[2 * group + 1] += 1
    return counts


def simulated_studies(row, pool, studies, seed):
    """[study, household, 4], drawn from a pool of the world's households."""
    households = simulated_households(row, pool, seed)
    rng = np.random.default_rng(seed)
    return households[rng.integers(pool, size=(studies, row["households"]))]


def clustered_rate(cases, contacts):
    """The attack rate, and each household's part in its error."""
    total = contacts.sum(axis=-1, keepdims=True)
    rate = cases.sum(axis=-1, keepdims=True) / total
    return rate, (cases - rate * contacts) / total


def clustered_log_ratio(studies):
    reference, first = clustered_rate(studies[..., 0], studies[..., 1])
    treated, second = clustered_rate(studies[..., 2], studies[..., 3])
    with np.errstate(divide="ignore", invalid="ignore"):
        error = np.sqrt(((second / treated - first / reference) ** 2).sum(axis=-1))
        return np.log(treated / reference)[..., 0], error


def half_width_and_coverage(studies, truth):
    rate, parts = clustered_rate(studies[..., 0], studies[..., 1])
    half_width = 1.96 * np.sqrt((parts**2).sum(axis=-1))
    return half_width.mean(), np.mean(abs(rate[:, 0] - truth) < half_width)


def share_significant(studies):
    log_ratio, error = clustered_log_ratio(studies)
    return np.mean(abs(log_ratio) > 1.96 * error)


def planned(**options):
    return hhlib.sample_size(0.3, world.SIZES, **options).iloc[0]


@pytest.mark.parametrize(
    ("sizes", "probability", "design_effect", "households"),
    [
        ({4: 1}, 0.217716, 1.6692, 179.54),
        ({2: 25, 3: 27, 4: 30, 5: 13, 6: 5}, 0.214759, 1.7710, 232.31),
    ],
)
def test_reference_values(sizes, probability, design_effect, households):
    """The values are from the model's specification, worked out without hhlib."""
    table = hhlib.sample_size(attack_rate=0.3, sizes=sizes, precision=0.05)
    first = table.iloc[0]
    assert first["transmission_probability"] == pytest.approx(probability, abs=1e-6)
    assert first["design_effect"] == pytest.approx(design_effect, abs=1e-4)
    assert first["unrounded"] == pytest.approx(households, abs=0.01)
    assert table.households.iloc[0] == math.ceil(households)
    assert (table["households"].diff().dropna() > 0).all()


@pytest.mark.parametrize("dispersion", [NONE, 0.3])
def test_households_of_two_are_binomial(dispersion):
    rate = hhlib.sample_size(0.3, 2, precision=0.05, dispersion=dispersion, contact_loss=0.2)
    assert rate["unrounded"][0] == pytest.approx(1.959964**2 * 0.21 / 0.05**2 / 0.8)
    effect = hhlib.sample_size(0.3, 2, risk_ratio=0.5, coverage=0.25, dispersion=dispersion)
    assert effect["variance"][0] == pytest.approx(0.7 / 0.3 / 0.75 + 0.85 / 0.15 / 0.25)


def test_members_treated_one_by_one_agree_with_every_digraph():
    row = hhlib.sample_size(0.3, 3, hazard_ratio=0.4, assigned_by="member", coverage=0.3).iloc[0]
    hazard = -np.log1p(-row["transmission_probability"])
    counts, chances = [], []
    for treated in np.array([[0, 0], [0, 1], [1, 0], [1, 1]]):
        onto = hazard * 0.4**treated
        # The index case is the only source from outside the two contacts.
        for outcome, chance in enumeration.outcomes(onto, np.outer(onto, [1, 1])).items():
            groups = [1 - treated, treated]
            counts.append([total for g in groups for total in (g @ outcome, g.sum())])
            chances.append(chance * np.where(treated, 0.3, 0.7).prod())
    y0, m0, y1, m1 = (np.array(counts) / (np.array(chances) @ counts)).T
    cases, contacts = (np.array(chances) @ counts).reshape(2, 2).T
    assert cases / contacts == pytest.approx([0.3, 0.3 * row["risk_ratio"]])
    assert row["variance"] == pytest.approx(chances @ (y1 - m1 - y0 + m0) ** 2)


def test_the_analysis_of_simulated_studies_is_that_of_papers():
    households = simulated_households(planned(**DESIGNS[2]), 150, seed=1)
    contacts = [
        (label, group, float(contact < counts[2 * group]))
        for label, counts in enumerate(households)
        for group in (0, 1)
        for contact in range(int(counts[2 * group + 1]))
    ]
    label, group, infected = np.array(contacts).T
    gee = sm.GEE(infected, sm.add_constant(group), label, family=sm.families.Poisson()).fit()
    assert clustered_log_ratio(households) == pytest.approx((gee.params[1], gee.bse[1]))


@pytest.mark.parametrize("design", PRECISE)
def test_simulated_studies_reach_the_precision(design):
    studies = simulated_studies(planned(**design), 6000, 1000, seed=1)
    half_width, _ = half_width_and_coverage(studies, 0.3)
    assert half_width == pytest.approx(0.05, abs=0.002)


@pytest.mark.parametrize("design", DESIGNS)
def test_simulated_studies_reach_the_power(design):
    """The pool's own sampling error moves the power by about 0.04, so that is checked loosely."""
    row = planned(**design)
    studies = simulated_studies(row, 10_000, 1000, seed=1)
    log_ratio, error = clustered_log_ratio(studies.reshape(-1, 4))
    in_pool = error * math.sqrt(studies[..., 0].size / 10_000)
    assert log_ratio == pytest.approx(math.log(row["risk_ratio"]), abs=3 * in_pool)
    variance = error**2 * studies[..., 0].size * (1 - row["household_loss"])
    assert variance == pytest.approx(row["variance"], rel=0.1)
    assert share_significant(studies) == pytest.approx(0.8, abs=0.12)


def test_the_spread_of_the_statistic_is_allowed_for():
    """With few controls it is well above 1, and the textbook's formula gives too few households."""
    row = planned(risk_ratio=0.45, coverage=0.9, dispersion=NONE)
    log_ratio, error = clustered_log_ratio(simulated_studies(row, 10_000, 2000, seed=1))
    assert row["statistic_sd"] > 1.25
    assert np.std(log_ratio / error) == pytest.approx(row["statistic_sd"], rel=0.12)


def test_a_strong_effect_still_needs_some_cases_in_each_group():
    table = hhlib.sample_size(0.3, 2, risk_ratio=0.05, dispersion=NONE)
    assert table["households"][0] == math.ceil(5 / (0.5 * 0.3 * 0.05))
    assert "the size is raised" in findings.sample_size(table)


def test_the_older_formula_agrees_given_the_same_question():
    row = hhlib.sample_size(0.3, 4, risk_ratio=0.7).iloc[0]
    correlation = (row["design_effect"] - 1) / 2
    people = trial.sample_size(0.3, 0.3, cluster_size=3, correlation=correlation)
    assert sum(people) / 3 == pytest.approx(row["households"], rel=0.03)
    plan = {"contacts": 3, "contact_risk": 0.3, "indirect_efficacy": 0.5, "ratio": (1, 1)}
    needed = hhlib.planned_power(**plan)["households for 80% power"].iloc[-1]
    powers = [hhlib.planned_power(n, **plan)["power"].iloc[-1] for n in (needed - 2, needed)]
    assert powers[0] < 0.8 <= powers[1]
    for wrong in [(1, 0), (1, 2, 3), 2]:
        with pytest.raises(InputError, match="ratio"):
            hhlib.planned_power(800, wrong)


def test_trials_simulated_from_a_fit_agree_given_the_same_question():
    row = hhlib.sample_size(0.3, 4, risk_ratio=0.5).iloc[0]
    people = {"hh": 1, "flu": [1, 0, 0, 0], "index_case": [1, 0, 0, 0], "age": [40, 5, 8, 10]}
    values = {
        "community_probability": 1e-9,
        "household_probability": row["transmission_probability"],
    }
    fit = enumeration.fit_at(hhlib.read_study(pd.DataFrame(people)), hhlib.Model(), values)
    strategy = hhlib.Strategy.all_children(1 - row["hazard_ratio"])
    quiet = hhlib.Batch(progress=False)
    direct = hhlib.simulated_power(fit, strategy, [100], ratio=1, trials=10, batch=quiet).iloc[0]
    assert [direct["control_risk"], direct["vaccine_risk"]] == pytest.approx([0.3, 0.15])
    assert direct["needed"] == pytest.approx(row["households"], rel=0.03)


@pytest.mark.parametrize(
    ("aim", "wanted", "words"),
    [
        ({"precision": 0.04, "alpha": 0.1}, 0.04, "±4 percentage points (90% CI)"),
        ({"risk_ratio": 0.5, "power": 0.9}, 0.9, "attack rate of 15% against 30%"),
        ({"hazard_ratio": 0.5, "effect_on": "index cases"}, 0.8, "hazard ratio of 0.5"),
    ],
)
def test_the_table_curve_and_sentence(aim, wanted, words):
    sizes = hhlib.sample_size(0.3, world.SIZES, household_loss=0.1, **aim)
    for _, row in sizes.iterrows():
        assert reached(row, row["unrounded"]) == pytest.approx(wanted)
    said = findings.sample_size(sizes.iloc[::-1])
    assert words in said
    assert "10% of households" in said
    assert f"enrol {sizes['households'][0]:,} households" in said
    assert f"to {sizes['households'].max():,} (k = 0.2)" in said
    assert "With superspreading" not in findings.sample_size(sizes.iloc[[2]])
    pd.testing.assert_frame_equal(pd.DataFrame(tables.sample_size(sizes)), sizes)
    assert f"k = 0.5 (needs {sizes['households'][2]:,})" in plot.sample_size(sizes).to_json()
    other = hhlib.sample_size(0.2, 4, **aim)
    for show in (tables.sample_size, plot.sample_size, findings.sample_size):
        for wrong in (pd.concat([sizes, other]), sizes.iloc[:0], hhlib.planned_power()):
            with pytest.raises(InputError):
                show(wrong)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "just one aim"),
        ({"precision": 0.05, "risk_ratio": 0.5}, "just one aim"),
        ({"precision": 5}, "Write 70% as 0.7"),
        ({"precision": 0.1, "attack_rate": 0.05}, "not relative"),
        ({"precision": 0.05, "sizes": {1: 3, 2: 4}}, "counts the index case"),
        ({"precision": 0.05, "sizes": [2, 3]}, "share or number"),
        ({"precision": 0.05, "sizes": {400: 3}}, "the most is 20"),
        ({"precision": 0.05, "sizes": {3: 0}}, "no households"),
        ({"precision": 0.05, "dispersion": 0}, "dispersion"),
        ({"precision": 0.01, "attack_rate": 0.95, "dispersion": 0.05}, "No hazard"),
        ({"risk_ratio": 1}, "no effect"),
        ({"risk_ratio": 4}, "above 0.95"),
        ({"hazard_ratio": 100}, "nearly every"),
        ({"risk_ratio": 0.5, "coverage": 1}, "coverage"),
        ({"risk_ratio": 0.5, "effect_on": "index"}, "index cases"),
        ({"risk_ratio": 0.5, "assigned_by": "index case"}, "'household', 'member'"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(InputError, match=message):
        hhlib.sample_size(**{"attack_rate": 0.3, "sizes": {4: 1}, **given})


if __name__ == "__main__":
    for seed, design in enumerate([*PRECISE, *DESIGNS]):
        row = planned(**design)
        # No household is used twice, so the studies are independent.
        households = simulated_households(row, 1000 * row["households"], seed)
        studies = households.reshape(1000, -1, 4)
        if "precision" in design:
            print(design, row["households"], *half_width_and_coverage(studies, 0.3), flush=True)
        else:
            print(design, row["households"], share_significant(studies), flush=True)
