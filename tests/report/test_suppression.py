"""Marker values are planted in studies, and looked for in all that is written."""

import re
from dataclasses import fields, replace

import pytest
from commands import complaints, hhlib_command
from markers import GIVEN, MARKERS, cohort_with_sera, decoded, index_cases_with_onsets

import hhlib
from hhlib import findings, plot, tables
from hhlib.app.report.runner import prepare
from hhlib.datasets.standins import example_table
from hhlib.support.errors import InputError, NotApplicable


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("suppressed")
    cohort_with_sera().to_csv(folder / "sera.csv", index=False)
    index_cases_with_onsets().to_csv(folder / "cases.csv", index=False)
    (folder / "sera.yaml").write_text(
        "data: {file: sera.csv, infected: infected, missing: [zqx refused]}\n"
        "model: {community_by: arm}\nprediction: {by: arm}\nsections: all\n"
    )
    (folder / "cases.yaml").write_text(
        "data: {file: cases.csv, onset: onset, end: 40, where: \"household != 'zqx-home-3'\"}\n"
    )
    arguments = ["report", "sera.yaml", "cases.yaml", "--quick", "--suppress-below", "5"]
    result = hhlib_command(*arguments, cwd=folder)
    assert (result.returncode, complaints(result)) == (0, "")
    (folder / "outputs" / "terminal.log").write_text(result.stdout)
    return folder / "outputs"


def test_no_file_holds_a_marker_or_a_fit(outputs):
    files = [file for file in outputs.rglob("*") if file.is_file()]
    assert outputs / "cases" / "10_onsets.ipynb" in files
    assert outputs / "sera" / "manuscript.docx" in files
    assert outputs / "sera" / "tables" / "sera_arm.csv" in files
    found = {str(file): MARKERS.findall(decoded(file)) for file in files}
    assert {name: markers for name, markers in found.items() if markers} == {}
    assert not list(outputs.rglob("*.nc"))


def test_the_report_says_what_was_withheld_and_shows_outcomes(outputs):
    page = decoded(outputs / "sera" / "report.html")
    assert "Values of arm that fewer than 5 people have are treated as unknown" in page
    assert "Hospitalised, among the infected" in page
    assert "(withheld)" in (outputs / "cases" / "parameters.yaml").read_text()


def test_check_still_shows_everything(outputs):
    (outputs.parent / "own.yaml").write_text("suppress_below: 5\ndata: {file: cases.csv}\n")
    assert "zqx on dialysis" in hhlib_command("check", "own.yaml", cwd=outputs.parent).stdout


def test_whatever_the_reader_says_is_withheld_but_a_caution_stays():
    said = {"age": "zqx", "a new option": "zqx"}
    study = hhlib.read_study(example_table(30))
    study = replace(study, notes=("zqx",), readings=said, doubts=said, suspicions=said)
    safe = study.suppressing(5)
    texts = [str(getattr(safe, each.name)) for each in fields(safe)]
    assert "zqx" not in " ".join([*texts, repr(safe), safe._repr_html_(), findings.cohort(safe)])
    assert len(safe.cautions) == 2
    assert "the ages" in safe.cautions[0]
    assert all("hhlib check" in caution for caution in safe.cautions)


def test_an_arms_only_member_is_not_described():
    study = hhlib.read_study(GIVEN / "suppression.csv").suppressing(5)
    table = tables.cohort(study, "arm")
    assert list(table.columns) == ["characteristic", "A", "B", "overall"]
    by_age = tables.attack_rates(study, "age")
    shown = [table.to_csv(), by_age.to_csv(), repr(study), tables.readings(study).to_csv()]
    assert not re.search(r"hospice|dialysis|97|size 1", " ".join(shown), re.I)


def test_a_study_too_small_to_show_anything_still_draws():
    study = hhlib.read_study(example_table(4)).suppressing(5)
    assert tables.final_sizes(study).empty
    assert plot.final_sizes(study).to_dict()
    assert plot.attack_rates(study, "adult").to_dict()


def test_a_parameter_named_for_a_rare_number_is_refused(tmp_path):
    table = cohort_with_sera()
    table["site"] = table["arm"].map({"north": 1, "south": 2}).fillna(77)
    table.to_csv(tmp_path / "a.csv", index=False)
    data = {"file": str(tmp_path / "a.csv"), "infected": "infected"}
    with pytest.raises(InputError, match="fewer than 5 people at risk"):
        prepare({"data": data, "model": {"community_by": "site"}, "suppress_below": 5}, "a", "a")


def test_a_section_that_is_left_out_names_no_household(capsys):
    from hhlib.kernels.members import check_work

    with pytest.raises(NotApplicable, match="zqx"):
        check_work([1] * 30, "Household zqx")
    with hhlib.notebook.optional():
        check_work([1] * 30, "Household zqx")
    said = capsys.readouterr().out
    assert "a household is too large" in said
    assert "zqx" not in said
