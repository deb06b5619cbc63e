"""A disease's name, from a flag, a parameter file or the upload page, to the incubation period."""

from pathlib import Path

import pandas as pd
import pytest
from commands import hhlib_command

from hhlib import InputError, Model
from hhlib.app.cli import main
from hhlib.app.dashboards.your_study import YourStudyPanel
from hhlib.app.report import runner
from hhlib.models.delay import INCUBATION_PERIODS
from hhlib.support import writing

INPUTS = Path(__file__).parents[1] / "inputs" / "release_0_2_0"
EARLY = INPUTS / "presymptomatic.csv"
DATED = {"file": str(EARLY), "onset": "onset", "end": 40}


def plan(**settings):
    return runner.prepare({"data": DATED, **settings}, "mine", "mine.yaml")


def test_a_disease_is_for_every_section_unless_timing_is_off():
    found = plan(disease="COVID-19", timing={"longest": 25})
    assert found.parameters()["timing"] == {"incubation": "sars_cov_2", "longest": 25}
    assert (found.model.timing.incubation, found.model.timing.longest) == ("sars_cov_2", 25)
    assert "7_sensitivity" in found.left_out()
    found = plan(disease="COVID-19", model={"timing": False})
    assert found.model.timing is None
    assert "10_onsets" not in found.left_out()


@pytest.mark.parametrize("timing", [True, {}, {"incubation": "rsv"}])
def test_it_joins_any_timing_of_the_model(timing):
    found = plan(disease="rsv", model={"timing": timing})
    assert found.model.timing.incubation == "rsv"
    assert found.parameters()["model_options"]["timing"] == {"incubation": "rsv"}


def test_without_a_disease_nothing_is_assumed():
    found = plan(model={"timing": True})
    assert found.model.timing.incubation is None
    assert found.parameters()["timing"] == {}


@pytest.mark.parametrize(
    ("settings", "fix"),
    [
        ({"timing": {"incubation": "influenza_a"}}, "timing.incubation both"),
        ({"model": {"timing": {"mean": 3.0, "sd": 1.5}}}, "Remove model.timing.mean"),
    ],
)
def test_what_contradicts_it_is_refused(settings, fix):
    with pytest.raises(InputError, match=fix):
        plan(disease="rsv", **settings)


@pytest.mark.parametrize(
    ("flags", "fix"),
    [
        (["--data", EARLY, "--disease", "measles"], "Choose from influenza_a, influenza_b, rsv"),
        (["--data", EARLY, "--disease", "rsv"], "--end"),
        (["--data", INPUTS / "onset_9999.csv", "--disease", "rsv"], "rows 4, 6"),
        (["my_study", "--disease", "rsv"], "--onset onset_date --end 14"),
        (["my_study", "--disease", "rsv", "--timing"], "--onset onset_date --end 14"),
        (["--disease", "rsv"], "go with --data"),
    ],
)
def test_a_disease_that_cannot_be_used_stops_the_report(flags, fix, tmp_path, capsys):
    assert main(["report", *map(str, flags), "--output", str(tmp_path / "out")]) == 2
    assert fix in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_the_help_lists_every_disease(capsys):
    with pytest.raises(SystemExit):
        main(["report", "--help"])
    said = capsys.readouterr().out
    assert all(name in said for name in INCUBATION_PERIODS)


def test_the_methods_paragraph_says_what_was_assumed(tmp_path):
    flags = ["--end", 40, "--disease", "sars_cov_2", "--no-superspreading", "--quick"]
    flags += ["--sections", "onsets"]
    table = pd.read_csv(EARLY)
    table[pd.factorize(table["household"])[0] < 50].to_csv(tmp_path / EARLY.name, index=False)
    result = hhlib_command("report", "--data", EARLY.name, *flags, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    page = (tmp_path / "outputs/presymptomatic/10_onsets.html").read_text(encoding="utf-8")
    assert "The incubation period was that of SARS-CoV-2" in page
    assert "McAloon" in page
    assert "It was truncated at" in page


def test_the_upload_page_offers_a_disease_only_with_onsets():
    panel = YourStudyPanel()
    form = panel.model_form
    file = writing.BUILT_IN / "parameters" / "simulated_onsets.csv"
    panel.receive(file.name, file.read_bytes())
    assert form.dates.layout.display is None
    assert "onset" not in panel.covariates.options
    form.disease.value = "influenza_a"
    model = Model.for_study(panel.study, **panel._model_section(panel.study))
    assert model.timing.incubation == "influenza_a"
    panel.form.columns["onset"].value = False
    assert form.dates.layout.display == "none"
    assert (form.disease.value, panel._model_section(panel.study)) == ("", {})
