"""Cautions and refusals that need both a study and a model."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import InputError, Model, Timing, read_study
from hhlib.app.report import parameters, runner
from hhlib.inference.fit_cautions import differing_strata
from hhlib.support.errors import FitWarning

REGIONS = Path(__file__).parents[1] / "inputs" / "release_0_2_0" / "region_differs.csv"
BRIEF = {"draws": 50, "warmup": 50, "chains": 2, "cores": 1}


def test_households_whose_region_differs_are_named():
    study = read_study(REGIONS)
    fit = hhlib.fit(study, Model(household_by="region"), check=False, **BRIEF)
    assert "households '1', '2' and '3'" in " ".join(fit.cautions)
    hidden = " ".join(replace(fit, study=study.suppressing(5)).cautions)
    assert "members of fewer than 5 households" in hidden
    assert "'1'" not in hidden


def test_a_persons_own_column_may_divide_a_model():
    frame = pd.read_csv(REGIONS)
    frame["pregnant"] = frame.index % 80 == 0
    frame["at_school"] = frame["age"] < 18
    assert differing_strata(read_study(frame), ["adult", "pregnant", "at_school"]) == []


def test_households_whose_members_differ_are_not_named_where_small_groups_are_hidden():
    study = read_study(REGIONS)
    (named,) = differing_strata(study, ["region"])
    (hidden,) = differing_strata(replace(study, least_group=5), ["region"])
    assert re.search(r"members of households? '", named)
    assert "members of fewer than 5 households." in hidden


@pytest.mark.parametrize("model", [Model("region"), Model(household_by="region")])
def test_a_level_that_the_fit_never_saw(model):
    study = read_study(REGIONS)
    design, rows = model.design(study), np.arange(2)
    with pytest.raises(InputError, match=r"'coast', which the fit never saw.*'rural', 'urban'"):
        design.hazard_map(study.people[:2].assign(region="coast"), rows, rows)


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_weights_by_day(kind):
    assert Timing(kind({3: 0.7, 0: 0, 1: 0.3})).weights().tolist() == [0.3, 0, 0.7]
    for wrong in ({0: 0.1, 2: 0.9}, {-1: 0.1, 1: 0.9}, {1.5: 1}, {61: 1}, {1: 0.5}, {}):
        with pytest.raises(InputError, match="serial_interval"):
            Timing(kind(wrong))


def test_weights_by_day_in_a_parameter_file(tmp_path):
    file = tmp_path / "a.yaml"
    file.write_text(
        "format: 1\ndata: {dataset: simulated_onsets}\n"
        "model: {timing: {serial_interval: {2: 0.5, 3: 0.5}}}"
    )
    timing = runner.prepare(parameters.read_raw(file), "a", "a.yaml").model.timing
    assert (timing.weights().tolist(), timing.may_start_at_day_zero) == ([0, 0.5, 0.5], False)


def test_only_a_list_that_begins_with_zero_is_cautioned(tmp_path):
    study = hhlib.datasets.simulated_onsets()
    with pytest.warns(FitWarning) as caught:
        fit = hhlib.fit(study, Model(timing=Timing([0, 0.5, 0.5])), **BRIEF)
    assert any("a day late" in str(each.message) for each in caught)
    by_day = Model(timing=Timing({2: 0.5, 3: 0.5})).replace(size_exponent=False)
    for each, cautioned in [(fit, True), (replace(fit, model=by_day), False)]:
        each.save(tmp_path / "fit.nc")
        assert ("a day late" in " ".join(hhlib.load_fit(tmp_path / "fit.nc").cautions)) == cautioned
