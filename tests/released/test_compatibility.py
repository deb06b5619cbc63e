"""Files of every format must open in every later release. Never regenerate the fixtures."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray
from saved_fits import described

import hhlib
from hhlib.app.report import parameters, runner
from hhlib.inference import diagnostics, fit_cautions, storage

FIXTURES = Path(__file__).parents[1] / "fixtures"
FITS = FIXTURES / "fits_0_2_0"
#: What 0.2.0 gave for each of the fits that it saved.
GAVE = json.loads((FITS / "results.json").read_text(encoding="utf-8"))
FITS_4 = FIXTURES / "fits_0_4_0"
GAVE_4 = json.loads((FITS_4 / "results.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(
    ("name", "people", "row", "median", "share"),
    [
        # As the release that wrote each file gave them.
        ("fit", 108, "susceptibility[vaccinated]", 0.3014961159183969, 0.35482117655184),
        ("contact_fit", 212, "beta", 0.7754654344181875, 0.5593754425919726),
    ],
)
def test_a_saved_fit_opens_whole(name, people, row, median, share):
    fit = hhlib.load_fit(FIXTURES / f"{name}_format_1.nc")
    assert (len(fit.study.people), fit.study.simulated, fit.settings["seed"]) == (people, True, 1)
    assert fit.summary()["median"][row] == pytest.approx(median)
    assert fit.household_share()["median"][0] == pytest.approx(share)


def test_a_saved_fit_with_onsets_opens_whole():
    fit = hhlib.load_fit(FIXTURES / "timed_fit_format_2.nc")
    assert (len(fit.study.people), fit.study.timed, fit.model.timing) == (133, True, hhlib.Timing())
    assert fit.summary()["median"]["serial_interval_mean"] == pytest.approx(3.180441032384966)
    assert fit.likelihood.value(fit.theta[0, 0]) == pytest.approx(-71.40916447214384)


@pytest.mark.parametrize("name", GAVE)
def test_a_fit_of_0_2_0_opens_whole_with_each_option(name):
    fit = hhlib.load_fit(FITS / f"{name}.nc")
    gave = GAVE[name]
    assert (len(fit.study.people), fit.study.simulated) == (gave["people"], True)
    assert fit.summary()["median"].to_dict() == pytest.approx(gave["medians"])
    assert fit.likelihood.value(fit.theta[0, 0]) == pytest.approx(gave["log_likelihood"])
    strategy = hhlib.Strategy.group(gave["vaccinate"], efficacy=0.6, coverage=0.5)
    rows = fit.predict(strategy, draws=5).query("group == 'everyone' and source == 'total'")
    assert rows.set_index("measure")["median"].to_dict() == pytest.approx(gave["prediction"])


def test_parameters_stored_in_another_order_are_not_relabelled(tmp_path):
    name = "size_exponent_and_shared_exposure"
    data = xarray.load_dataset(FITS / f"{name}.nc", engine="h5netcdf", phony_dims="sort")
    about = json.loads(data["about"].to_numpy().tobytes())
    about["parameters"].reverse()
    data = data.isel(parameter=slice(None, None, -1)).drop_vars("about")
    data["about"] = ("byte", np.frombuffer(json.dumps(about).encode(), np.uint8))
    data.attrs["sha256"] = storage._digest(data)
    data.drop_encoding().to_netcdf(tmp_path / "reversed.nc", engine="h5netcdf")
    medians = hhlib.load_fit(tmp_path / "reversed.nc").summary()["median"]
    assert medians.to_dict() == pytest.approx(GAVE[name]["medians"])


def prepared(kind):
    return runner.prepare(parameters.read_raw(FIXTURES / f"{kind}_format_1.yaml"), kind, kind)


def test_parameter_files_mean_what_they_did():
    study = prepared("study")
    assert study.model.detection.accuracy("vaccine") == (0.8, 1)
    assert [(s.who, s.efficacy) for s in study.strategies][1:3] == [
        ("all_children", None),
        ("group", 0.5),
    ]
    assert list(prepared("family").candidates) == ["11", "12c", "main"]
    assert prepared("policy").base.population == 50_000


@pytest.mark.parametrize("name", ["days", "superspreading"])
def test_a_fit_of_format_3_opens_whole(name):
    folder = FIXTURES / "fits_0_3_0"
    gave = json.loads((folder / "results.json").read_text(encoding="utf-8"))[name]
    fit = hhlib.load_fit(folder / f"{name}.nc")
    assert fit.summary()["median"].to_dict() == pytest.approx(gave["medians"])
    assert fit.likelihood.value(fit.theta[0, 0]) == pytest.approx(gave["log_likelihood"], abs=0.5)
    assert fit.household_share(draws=5)["median"][0] == pytest.approx(gave["share"])


@pytest.mark.parametrize("name", GAVE_4)
def test_a_fit_of_format_4_opens_whole(name):
    gave = GAVE_4[name]
    gives = described(hhlib.load_fit(FITS_4 / f"{name}.nc"))
    assert gives["same"] == gave["same"]
    assert gives["medians"] == pytest.approx(gave["medians"])
    assert gives["prediction"] == pytest.approx(gave["prediction"])
    # With sampled days it is a Monte Carlo estimate.
    error = 0.5 if gave["same"]["sampled"] == "days" else 1e-6
    assert gives["log_likelihood"] == pytest.approx(gave["log_likelihood"], abs=error)


@pytest.mark.parametrize("name", GAVE_4)
def test_a_fit_of_format_4_has_the_checks_of_its_release(name, monkeypatch):
    def refuse(*_):
        raise AssertionError("checked again")

    monkeypatch.setattr(storage, "__version__", "0.4.0")
    monkeypatch.setattr(diagnostics, "convergence", refuse)
    monkeypatch.setattr(fit_cautions, "compare_rivals", refuse)
    fit = hhlib.load_fit(FITS_4 / f"{name}.nc")
    assert fit.summary()["r_hat"].to_dict() == GAVE_4[name]["r_hat"]
    assert sorted({caution.kind for caution in fit.cautions}) == GAVE_4[name]["cautions"]


def test_a_parameter_file_of_0_4_0_means_what_it_did():
    plan = runner.prepare(parameters.read_raw(FIXTURES / "study_0_4_0.yaml"), "study", "study")
    assert (plan.compared, plan.model.superspreading) == ("vaccinated", False)
    assert plan.model.priors["household"] == "average(-1.5, 1)"
    assert plan.parameters()["labels"] == {"adult": "Age", "adult=yes": "18 or over"}
    assert {(s.efficacy, s.infectiousness_efficacy) for s in plan.strategies[1:]} == {(0.6, 0.2)}
    assert "7_sensitivity" not in plan.left_out()
