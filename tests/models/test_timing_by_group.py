"""A generation time for each group, and attack rates by day for each group."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hhlib
from hhlib.models.engines.choice import likelihood_of
from tests import world

MEANS = {"delta": 5.0, "omicron": 3.0}
INCUBATION = hhlib.Delay(mean=1.7, sd=0.7)
QUICK = {"draws": 150, "warmup": 150, "chains": 2, "progress": False, "check": False, "cores": 1}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def two_variants(households, incubation=(0.01, 0.001), **design):
    """From the separate simulator, with generation times that do not depend on incubation."""
    tables = []
    for seed, (variant, mean) in enumerate(MEANS.items()):
        disease = world.Disease(*incubation, mean, 1.3, 0.0)
        table = world.observed(world.case_study(seed, households, disease, **design))
        names = variant + table["household"].astype(str)
        tables.append(table.assign(variant=variant, household=names))
    return pd.concat(tables, ignore_index=True)


def read(table, **options):
    return hhlib.read_study(table, **{"onset": "onset", "end": 14, "simulated": True} | options)


@pytest.fixture(scope="module")
def table():
    return two_variants(200)


@pytest.fixture(scope="module")
def fit(table):
    model = hhlib.Model("adult", household_by="variant", timing=hhlib.Timing(by="variant"))
    return hhlib.fit(read(table), model, **QUICK)


SHARED = {"daily_community_probability": 0.002, "household_probability": 0.25}
SHAPES = {"delta": (4.5, 2.0), "omicron": (2.5, 1.1)}


def shapes(interval, of_groups):
    return {
        f"{interval}_{moment}{group}": value
        for group, pair in of_groups.items()
        for moment, value in zip(["mean", "sd"], pair, strict=True)
    }


@pytest.mark.parametrize("design", ["onsets", "undated", "incubation", "lognormal", "late", "case"])
def test_the_likelihood_is_the_sum_of_each_groups_own(design):
    unseen = design in ("incubation", "lognormal", "late")
    late = {"enrol_after": (2, 2)} if design == "late" else {}
    incubation = (1.7, 0.7) if unseen else (0.01, 0.001)
    people = two_variants(15, incubation, sizes={2: 0.5, 3: 0.5}, **late)
    timing = {"incubation": hhlib.Delay({1: 0.4, 2: 0.4, 3: 0.2})} if unseen else {}
    options = {}
    if design == "lognormal":
        timing["generation"] = hhlib.Delay(family="lognormal")
    if design == "undated":
        contacts = people.index[(people["infected"] == 1) & (people["index_case"] == 0)]
        people.loc[contacts[::2], "onset"] = np.nan
    if design == "late":
        options = {"start": 2}
    if design == "case":
        people = people.drop(columns="index_case").assign(onset=people["onset"] + 1)
        options = {"enrolled_by_case": True, "start": 0, "end": 15}
    study = read(people, **options)
    interval = "generation_time" if unseen else "serial_interval"
    apart = sum(
        hhlib.log_likelihood(
            study.subset(study.people["variant"] == variant),
            hhlib.Model(timing=hhlib.Timing(**timing)),
            SHARED | shapes(interval, {"": pair}),
        )
        for variant, pair in SHAPES.items()
    )
    values = SHARED | shapes(interval, {f"[{variant}]": pair for variant, pair in SHAPES.items()})
    model = hhlib.Model(timing=hhlib.Timing(**timing, by="variant"))
    assert hhlib.log_likelihood(study, model, values) == pytest.approx(apart, rel=1e-9)


@pytest.mark.parametrize("sampled", [False, True])
def test_a_cases_own_group_against_a_plain_product_over_days(table, sampled):
    study = read(table[table["household"].isin(table["household"].unique()[:60])])
    # A level wave changes no hazard, but takes the likelihood of sampled days.
    community = {-20: 1, 20: 1} if sampled else None
    model = hhlib.Model(timing=hhlib.Timing(by="adult", community=community))
    likelihood = likelihood_of(study, model)
    assert likelihood.exact != sampled
    gammas = {"no": (2.5, 1.1), "yes": (4.5, 2.0)}
    logs = {"daily_community_probability": np.log(0.002), "household_probability": np.log(0.3)}
    logs |= shapes("serial_interval", {f"[{g}]": np.log(pair) for g, pair in gammas.items()})
    theta = np.array([logs[parameter.name] for parameter in likelihood.design.parameters])
    weights = {}
    for adult, (mean, sd) in zip([False, True], gammas.values(), strict=True):
        density = stats.gamma.pdf(np.arange(1, 15), (mean / sd) ** 2, scale=sd**2 / mean)
        weights[adult] = dict(enumerate(density / density.sum(), 1))
    expected = 0.0
    for _, home in study.people.groupby("household"):
        cases = list(home.dropna(subset="onset").itertuples())
        for contact in home[~home["index_case"] & ~(home["onset"] <= 0)].itertuples():
            for day in range(1, 15):
                hazard = 0.002 + 0.3 * sum(weights[c.adult].get(day - c.onset, 0) for c in cases)
                if day == contact.onset:
                    expected += np.log(1 - np.exp(-hazard))
                    break
                expected -= hazard
    assert likelihood.value(theta) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("by", ["variant", "adult", "index_adult"])
def test_the_gradient_against_differences(table, by):
    people = table.copy()
    contacts = people.index[(people["infected"] == 1) & (people["index_case"] == 0)]
    people.loc[contacts[::25], "onset"] = np.nan
    likelihood = likelihood_of(read(people), hhlib.Model("adult", timing=hhlib.Timing(by=by)))
    theta = np.array([-6.0, -1.4, 0.2, 1.5, 1.1, 0.5, 0.2])
    nudges = 1e-5 * np.eye(len(theta))
    expected = [(likelihood.value(theta + h) - likelihood.value(theta - h)) / 2e-5 for h in nudges]
    assert likelihood.gradient(theta)[1] == pytest.approx(expected, rel=1e-5, abs=1e-5)


def holds(row, truth):
    return row["lower"] < truth < row["upper"]


def test_two_serial_intervals_are_recovered(fit):
    summary = fit.summary()
    for variant, mean in MEANS.items():
        assert summary["median"][f"serial_interval_mean[{variant}]"] == pytest.approx(mean, abs=0.4)
    difference = summary.loc["serial_interval_difference[omicron]"]
    assert holds(difference, -2) and difference["upper"] < -1
    curves = hhlib.serial_interval(fit)
    omicron = curves[curves["variant"] == "omicron"]
    assert omicron["difference"].iloc[0] == pytest.approx(difference["median"])
    assert omicron["median"] @ omicron["day"] == pytest.approx(omicron["mean"].iloc[0], rel=0.03)
    assert "variant omicron less variant delta" in hhlib.findings.serial_interval(fit)
    assert "reference" in curves._repr_html_()
    assert "Variant omicron" in hhlib.plot.serial_interval(fit).to_json()
    assert "shared transmission" not in [caution.kind for caution in fit.cautions]


def test_two_generation_times_are_recovered():
    study = read(two_variants(150, (1.7, 0.7)))
    model = hhlib.Model(timing=hhlib.Timing(incubation=INCUBATION, by="variant"))
    fit = hhlib.fit(study, model, **QUICK | {"draws": 60})
    summary = fit.summary()
    for variant, mean in MEANS.items():
        assert summary["median"][f"generation_time_mean[{variant}]"] == pytest.approx(mean, abs=0.6)
    difference = summary.loc["generation_time_difference[omicron]"]
    assert holds(difference, -2) and difference["upper"] < -1
    early = summary["median"].filter(like="presymptomatic")
    assert early["presymptomatic_share[omicron]"] > early["presymptomatic_share[delta]"]
    assert "intrinsic generation time" in hhlib.findings.serial_interval(fit)
    assert "variant omicron" in hhlib.plot.generation_time(fit).to_json()
    assert "shared transmission" in [caution.kind for caution in fit.cautions]


def test_each_group_is_simulated_with_its_own_interval():
    study = read(two_variants(600, sizes={2: 1.0}))
    values = {"daily_community_probability": 0.0, "household_probability": 0.2}
    values |= shapes("serial_interval", {f"[{variant}]": pair for variant, pair in SHAPES.items()})
    people = hhlib.simulate(study, hhlib.Model(timing={"by": "variant"}), values).people
    gaps = people[~people["index_case"]].groupby("variant", observed=True)["onset"].mean()
    assert gaps.to_dict() == pytest.approx({"delta": 4.5, "omicron": 2.5}, abs=0.5)


def test_a_saved_fit_keeps_its_groups(table, tmp_path):
    fit = hhlib.fit(read(table), hhlib.Model(timing={"by": "index_adult"}), **QUICK)
    fit.save(tmp_path / "fit.nc")
    opened = hhlib.load_fit(tmp_path / "fit.nc")
    assert opened.model.timing.by == "index_adult"
    pd.testing.assert_frame_equal(opened.summary(), fit.summary())
    assert str(hhlib.findings.serial_interval(opened)) == str(hhlib.findings.serial_interval(fit))


def test_the_default_model_lets_the_groups_differ_in_transmission(table):
    study = read(table.rename(columns={"variant": "batch"}))
    model = hhlib.Model.for_study(study, timing={"by": "batch"})
    assert model.timing.by == "batch"
    assert model.design(study).parameters_of("batch", "infectivity")


def test_a_households_value_may_be_on_one_row(table):
    once = table.assign(variant=table["variant"].where(table["index_case"] == 1))
    model = hhlib.Model(timing={"by": "variant"})
    values = SHARED | shapes("serial_interval", {f"[{v}]": pair for v, pair in SHAPES.items()})
    expected = hhlib.log_likelihood(read(table), model, values)
    assert hhlib.log_likelihood(read(once), model, values) == expected


def test_groups_that_cannot_be_fitted_are_refused(table):
    first = table["household"] == table["household"].iloc[0]
    alone = table.groupby("household")["infected"].transform("sum") == 1
    for values, message in [
        ("delta", "from 2 to 8 values"),
        (table["variant"].mask(first), "needs everyone's"),
        (table["variant"].mask(alone, "alpha"), "no case had an infected contact"),
    ]:
        with pytest.raises(hhlib.InputError, match=message):
            hhlib.Model(timing={"by": "variant"}).check(read(table.assign(variant=values)))
    rare = read(table.assign(variant=table["variant"].mask(first, "alpha")))
    with pytest.raises(hhlib.InputError, match="too rare to describe"):
        hhlib.Model(timing={"by": "variant"}).check(rare.suppressing(10, using=["variant"]))
    for by, message in [("infected", "settled before"), ("varient", "variant")]:
        with pytest.raises(hhlib.InputError, match=message):
            hhlib.Model(timing={"by": by}).check(read(table))
    for options in [{"by": ["a", "b"]}, {"by": "variant", "mean": 3, "sd": 1}]:
        with pytest.raises(hhlib.InputError, match="Timing's by"):
            hhlib.Timing(**options)


def test_attack_rates_by_day_for_each_group(fit):
    curves = hhlib.attack_rate_by_day(fit, by="variant", draws=10)
    people = fit.study.people
    contacts = people[~people["index_case"] & ~(people["onset"] <= 0)]
    for day in (3, 14):
        rows = curves[curves["day"] == day].set_index("variant")
        crude = (contacts["onset"] <= day).groupby(contacts["variant"], observed=True).mean()
        assert rows["observed"].to_dict() == pytest.approx(crude.to_dict())
        assert rows["median"].to_dict() == pytest.approx(crude.to_dict(), abs=0.035)
    assert "for variant omicron" in hhlib.findings.attack_rate_by_day(curves)
    assert "Variant delta" in hhlib.plot.attack_rate_by_day(curves).to_json()
    with pytest.raises(hhlib.InputError, match="no term for 'index_adult'"):
        hhlib.attack_rate_by_day(fit, by="index_adult")


def test_curves_and_final_sizes_by_a_trait_of_the_index_case(table):
    fit = hhlib.fit(read(table), hhlib.Model(infectivity="adult", timing=True), **QUICK)
    curves = hhlib.attack_rate_by_day(fit, by="index_adult", draws=3)
    assert curves["index_adult"].unique().tolist() == [False, True]
    check = hhlib.final_size_check(fit, by="index_adult", draws=5)
    index_cases = fit.study.people.query("index_case")
    counted = check.groupby("index_adult")["observed"].sum()
    assert counted.to_dict() == index_cases["adult"].value_counts().to_dict()
