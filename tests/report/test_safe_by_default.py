"""With default settings, nothing of one person is written, and no figure changes for it."""

import base64
import io
import re
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from commands import hhlib_command
from markers import GIVEN, MARKERS, cohort_with_sera, decoded, index_cases_with_onsets

import hhlib
from hhlib import findings, notebook, tables
from hhlib.app.dashboards.your_study import YourStudyPanel
from hhlib.app.report.plan import WITHHELD, personal_options
from hhlib.app.report.runner import prepare
from hhlib.datasets.standins import example_table

FREE_TEXT = GIVEN.parent / "release_0_3_0" / "unused_free_text.csv"
#: What that file holds in columns that nothing uses.
IN_FREE_TEXT = re.compile(r"MARKER\d|ZQ9|(?<![\d.])900,?(123|456)|\brow 11\b")
SHORT = {"draws": 20, "warmup": 20, "chains": 1, "progress": False, "check": False}


def with_odd_places(table):
    """A common value that nothing uses, a rare numbered site, and a slip within a household."""
    home = pd.factorize(table["household"])[0]
    site = np.where(home == home.max(), 86421, 1 + home % 3 // 2)
    table = table.assign(religion=np.where(home % 5, "zqx one", "zqx other"), site=site)
    table.loc[1, "arm"] = "north"
    return table.assign(sex=np.where(np.arange(len(table)) % 3, "female", "male"))


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("defaults")
    with_odd_places(cohort_with_sera()).to_csv(folder / "sera.csv", index=False)
    index_cases_with_onsets().to_csv(folder / "cases.csv", index=False)
    (folder / "free.yaml").write_text(f"data: {{file: {FREE_TEXT}}}\nsections: data\n")
    (folder / "sera.yaml").write_text(
        "data: {file: sera.csv, infected: infected, missing: [zqx refused]}\n"
        "model: {community_by: arm}\nprediction: {by: arm}\ndescribe: sex\nkeep_fit: kept/a.nc\n"
        "labels: {arm=north: North, arm=zqx hospice: zqx}\nsections: all\n"
    )
    (folder / "cases.yaml").write_text(
        "data: {file: cases.csv, onset: onset, end: 40, where: \"household != 'zqx-home-3'\"}\n"
    )
    (folder / "tmp").mkdir()
    names = ["free.yaml", "sera.yaml", "cases.yaml"]
    result = hhlib_command("report", *names, "--quick", cwd=folder, TMPDIR=str(folder / "tmp"))
    assert not result.returncode, result.stderr
    return folder / "outputs"


def test_no_file_holds_a_marker_or_a_fit(outputs):
    files = [file for file in outputs.rglob("*") if file.is_file()]
    assert outputs / "cases" / "10_onsets.ipynb" in files
    assert outputs / "free" / "manuscript.docx" in files
    assert outputs / "sera" / "tables" / "sera_arm.csv" in files
    patterns = [MARKERS, IN_FREE_TEXT, re.compile(r"(?<![\w.])86421\b")]
    found = {str(f): [m[0] for p in patterns for m in p.finditer(decoded(f))] for f in files}
    assert {name: markers for name, markers in found.items() if markers} == {}
    assert not [*outputs.rglob("*.nc"), *(outputs.parent / "tmp").rglob("*.nc")]


def test_an_unused_column_has_only_its_name(outputs):
    read_as = pd.read_csv(outputs / "free" / "tables" / "columns.csv").set_index("column")
    assert set(read_as.loc[["comment", "postcode", "nhs_no", "weight"], "read as"]) == {"not used"}
    rows = " ".join(pd.read_csv(outputs / "sera/tables/participants_arm.csv")["characteristic"])
    assert "Sex: male" in rows
    assert "Hospitalised" in rows
    assert "Religion" not in rows


def test_small_counts_of_large_groups_are_still_shown(outputs):
    sizes = pd.read_csv(outputs / "free" / "tables" / "final_sizes.csv")
    assert sizes["households"].between(1, 4).any()
    # One person lives alone.
    assert 1 not in set(sizes["members"])


def test_a_fit_is_kept_where_asked_without_unused_columns(outputs):
    people = hhlib.load_fit(outputs.parent / "kept" / "a.nc").study.people
    assert "arm" in people
    assert not {"comment", "religion", "weight"} & set(people)


def test_the_upload_pages_downloads_hold_no_marker():
    panel = YourStudyPanel()
    panel.receive("free.csv", FREE_TEXT.read_bytes())
    assert IN_FREE_TEXT.search(panel.reading.value)
    panel.covariates.value = ["adult"]
    panel.fit()
    panel.write_report()
    word, page, packed = map(base64.b64decode, re.findall(r"base64,([^']+)'", panel.report.value))
    manuscript = zipfile.ZipFile(io.BytesIO(word)).read("word/document.xml")
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        written = b" ".join([manuscript, page, *map(archive.read, archive.namelist())]).decode()
    assert "postcode" in written
    assert not IN_FREE_TEXT.search(written)


@pytest.mark.parametrize("rare", ["a hospice", "prison", "zoo"])
def test_no_draw_changes_wherever_a_rare_value_sorts(rare):
    table = cohort_with_sera().replace("zqx hospice", rare)
    study = hhlib.read_study(table, infected="infected")
    safe = study.suppressing()
    assert rare not in set(safe.people["arm"])
    for model in (None, hhlib.Model("arm", community_by="arm")):
        whole, handed_on = (hhlib.fit(each, model, **SHORT) for each in (study, safe))
        np.testing.assert_array_equal(whole.theta, handed_on.theta)


def test_a_rare_value_that_a_condition_quotes_still_counts():
    table = example_table(60)
    table["course"] = np.where(np.arange(len(table)) < 3, "intensive care", "home")
    outcome = "course == 'intensive care'"
    study = hhlib.read_study(table).suppressing(using=[outcome])
    assert tables.outcomes_among(study, outcome, among=None)["with_outcome"].tolist() == [3]


def test_open_notes_are_shown_without_small_counts_and_others_are_not():
    shown = ("1 person has no age.", "Of the rest, 2 households and 12 people left.")
    study = hhlib.read_study(example_table(30))
    study = replace(study, notes=(*shown, "Row 7 has 'zqx'."), open_notes=shown).suppressing()
    said = findings.cohort(study)
    assert "Fewer than 5 people have no age." in said
    assert "fewer than 5 households and 12 people left" in said
    assert "hhlib check" in said
    assert "zqx" not in said


def test_a_note_repeats_a_condition_only_if_it_singles_nobody_out():
    def said(where):
        study = hhlib.read_study(cohort_with_sera(), infected="infected", where=where)
        return findings.cohort(study.suppressing())

    assert "arm == 'north'" in said("arm == 'north'")
    assert "zqx" not in said("arm != 'zqx hospice'")


def test_cautions_keep_their_kinds_and_figures():
    doubts = dict.fromkeys(["start column", "start", "since", "household", "age"], "Row 7: zqx")
    study = replace(hhlib.read_study(example_table(30)), suspicions=doubts)
    before, after = study.cautions, study.suppressing().cautions
    assert [(c.kind, c.figures, c.remedies) for c in after] == [
        (c.kind, c.figures, c.remedies) for c in before
    ]
    assert len(set(after)) == 5
    assert "zqx" not in " ".join(after)


@pytest.mark.parametrize(
    ("option", "value", "is_shown"),
    [
        ("index", "member == 0", True),
        ("infected", "copies > 1000 | result == 'pos'", True),
        ("where", "arm == 'north'", True),
        ("missing", [-9, "999", "NA"], True),
        ("missing", ["refused, ask Ann"], False),
        ("where", "household != 7", False),
        ("where", "nhs_no not in [900123, 900456]", False),
        ("where", "name != 'Ann Smith'", False),
        ("vaccinated", "arm == 'zqx hospice'", False),
    ],
)
def test_only_options_that_may_single_someone_out_are_withheld(option, value, is_shown):
    study = hhlib.read_study(cohort_with_sera(), infected="infected")
    assert personal_options({option: value}, study) == {option: value if is_shown else WITHHELD}


def test_a_notebook_run_from_a_parameter_file_keeps_no_fit_unless_asked(tmp_path):
    raw = {"data": {"file": str(FREE_TEXT)}}
    assert notebook.fit_file("out", prepare(raw, "a", "a")) == ""
    kept = str(tmp_path / "a.nc")
    assert notebook.fit_file("out", prepare(raw | {"keep_fit": kept}, "a", "a")) == kept
