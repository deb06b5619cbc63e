"""Files of format 1 must open in every later release. Never regenerate the fixtures."""

from pathlib import Path

import pytest

import hhlib
from hhlib.report import parameters, runner

FIXTURES = Path(__file__).parent / "fixtures"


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


def test_every_public_name_is_there_and_in_the_manual():
    manual = (FIXTURES.parents[1] / "docs" / "python.md").read_text(encoding="utf-8")
    for module in (hhlib, hhlib.datasets, hhlib.epidemic):
        for name in module.__all__:
            assert getattr(module, name).__doc__
            assert name in manual
