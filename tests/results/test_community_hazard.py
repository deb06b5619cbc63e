"""The hazard from outside has dates where the file had them."""

from pathlib import Path

import pandas as pd
import pytest
import vl_convert

import hhlib

FILE = Path(__file__).parents[1] / "inputs" / "release_0_3_0" / "dated_cohort.csv"


def fitted(study, **timing):
    model = hhlib.Model(timing=hhlib.Timing(mean=3, sd=1.5, **timing))
    return hhlib.fit(study, model, draws=100, warmup=100, chains=2, progress=False)


@pytest.fixture(scope="module")
def fit():
    study = hhlib.read_study(FILE, onset="onset", start="2024-01-01", end=60)
    counts = {"2024-01-01": 10, "2024-01-31": 5, "2024-02-01": 10, "2024-03-01": 1}
    return fitted(study, community=counts)


def test_each_onset_is_on_its_own_date(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    onsets = pd.to_datetime(pd.read_csv(FILE)["onset"]).value_counts().to_dict()
    for each in (fit, hhlib.load_fit(tmp_path / "fit.nc")):
        table = hhlib.community_hazard(each)
        assert table[table["onsets"] > 0].set_index("date")["onsets"].to_dict() == onsets


def test_the_chart_and_the_sentence_have_dates(fit):
    assert "Feb 2024" in vl_convert.vegalite_to_svg(hhlib.plot.community_hazard(fit).to_dict())
    assert "highest on 31 January 2024" in hhlib.findings.community_hazard(
        hhlib.community_hazard(fit)
    )


def test_day_numbers_are_never_shown_as_dates():
    table = pd.read_csv(FILE)
    # Stata's numbers, which count from 1960.
    table["onset"] = (pd.to_datetime(table["onset"]) - pd.Timestamp("1960-01-01")).dt.days
    study = hhlib.read_study(table.assign(start=23376), onset="onset", start="start", end=60)
    curve = hhlib.community_hazard(fitted(study))
    assert "date" not in curve
    assert "From day 1 to day 60" in hhlib.findings.community_hazard(curve)
