import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import complaints, hhlib_command
from markers import decoded

from hhlib.datasets.standins import example_table

ODD = ["<b>x</b>", "{{x}}", "a.b[0]", "=1+1"]
ODD_VALUES = ["<img src=x onerror=alert(1)>", "=2+2", "$a'b\"$"]


def report(folder, *arguments):
    result = hhlib_command("report", "--quick", *arguments, cwd=folder)
    assert (result.returncode, complaints(result)) == (0, "")
    return result.stdout


def words(folder, name):
    return (folder / "outputs" / name / "report.html").read_text(encoding="utf-8")


def test_a_grid_with_no_ages_gets_a_report(tmp_path):
    (tmp_path / "my grid.csv").write_text("size,0,1,2,3\n2,70,20,10,\n3,50,20,15,9\n")
    assert "size: household size" in report(
        tmp_path, "--data", "my grid.csv", "--sections", "data", "prediction", "trial"
    )
    html = words(tmp_path, "my_grid")
    assert "acquired at home" in html
    assert "Trial design is left out: the study does not say who is a child" in html
    assert "the study has no rounds of sera" in html
    assert "Simulated data. The share" not in html
    assert "Vaccinating everyone (70% efficacy)" in html


def test_case_ascertained_households_by_flags(tmp_path):
    table = example_table(100)
    table = table[table.groupby("household")["infected"].transform(lambda s: (s == "yes").any())]
    case = table["infected"] == "yes"
    table = table.assign(first=case & (case.groupby(table["household"]).cumsum() == 1))
    table.to_excel(tmp_path / "cases.xlsx", index=False)
    report(
        tmp_path,
        "--data",
        "cases.xlsx",
        "--index",
        "first",
        "--no-community",
        "--covariates",
        "adult",
        "--sections",
        "results",
    )
    assert "The secondary attack rate was" in words(tmp_path, "cases")
    table.drop(columns="first").to_csv(tmp_path / "enrolled.csv", index=False)
    design = ["--enrolled-by-case", "--sensitivity", "0.9"]
    report(tmp_path, "--data", "enrolled.csv", *design, "--sections", "model", "sensitivity")
    assert "conditioned on at least one observed case" in words(tmp_path, "enrolled")


def write_mixed_keys(folder):
    table = example_table(100)
    table["site"] = np.where(pd.factorize(table["household"])[0] % 2, "1", "north")
    table.to_csv(folder / "mixed.csv", index=False)
    (folder / "mixed.yaml").write_text(
        "data: {file: mixed.csv}\nmodel: {community_by: site}\nsections: population\n"
        "population: {weights: {2: 0.5, 3: 0.2, 4+: 0.3}, attack_rate: {1: 0.1, north: 0.3}}"
    )


def write_family(folder):
    table = example_table()
    table["type"] = np.where(table["age"] < 18, "child", "parent")
    table.to_csv(folder / "family.csv", index=False)
    model = {"types": ["child", "parent"], "contacts": [["young", "across"], ["across", "old"]]}
    settings = {"kind": "family", "data": {"file": "family.csv"}, "model": model}
    (folder / "family.yaml").write_text(yaml.safe_dump(settings))


def write_odd_names(folder):
    table, rng = example_table(), np.random.default_rng(0)
    home = pd.factorize(table["household"])[0]
    table = table.assign(**{name: rng.integers(0, 2, len(table)) for name in ODD[1:]})
    table[ODD[0]] = table["arm"] = np.array(ODD_VALUES)[home % 3]
    table = table.assign(
        household="SECRET" + table["household"], name=[f"SECRET{i}" for i in table.index]
    )
    table.to_csv(folder / "odd.csv", index=False)
    model = {"susceptibility": ODD[1:], "community_by": ODD[0]}
    settings = {
        "title": ODD[0],
        "data": {"file": "odd.csv"},
        "model": model,
        "prediction": {"by": ODD[0]},
    }
    (folder / "odd.yaml").write_text(yaml.safe_dump(settings))


@pytest.fixture(scope="module")
def from_files(tmp_path_factory):
    """Four reports from one command, so that they share a kernel and its imports."""
    folder = tmp_path_factory.mktemp("files")
    write_mixed_keys(folder)
    write_family(folder)
    write_odd_names(folder)
    report(folder, "mixed.yaml", "family.yaml", "odd.yaml", "my_study")
    return folder


@pytest.fixture
def odd(from_files):
    return from_files / "outputs"


def test_settings_whose_keys_mix_numbers_and_words(from_files):
    assert "a whole population, vaccinating" in words(from_files, "mixed")
    assert "No household weights were given" not in words(from_files, "mixed")


def test_the_commented_parameter_file_runs_as_it_is(from_files):
    record = json.loads((from_files / "outputs" / "my_study" / "report.json").read_text())
    assert record["simulated"]


def test_a_family_report_with_other_types(from_files):
    assert "Relative contact: across" in words(from_files, "family")


def test_users_text_stays_text_on_the_page(odd, tab):
    tab.goto((odd / "odd" / "report.html").as_uri())
    assert tab.locator("img, script, b:text-is('x')").count() == 0
    drawn = " ".join(tab.locator("svg text").all_text_contents())
    for text in ODD + ODD_VALUES:
        assert text in tab.inner_text("main")
        assert text in drawn


def test_no_exported_cell_is_a_formula(odd):
    cells = []
    for file in (odd / "odd" / "tables").iterdir():
        table = pd.read_csv(file, header=None, dtype=str)
        cells += table.stack().dropna().tolist()
    assert {"'=1+1", "'=2+2"} <= set(cells)
    assert not [cell for cell in cells if cell.startswith(("=", "+", "@"))]


def test_a_report_holds_nobodys_row(odd):
    assert not [f for f in (odd / "odd").rglob("*.*") if "SECRET" in decoded(f)]
    assert not list((odd / "odd").rglob("*.nc"))


def test_a_report_names_no_path_and_can_suppress_small_counts(tmp_path):
    example_table(40).to_csv(tmp_path / "few.csv", index=False)
    report(
        tmp_path,
        "--data",
        "few.csv",
        "--suppress-below",
        "5",
        "--shared-exposure",
        "0.5",
        "--sections",
        "data",
        "validation",
    )
    folder = tmp_path / "outputs" / "few"
    for file in [tmp_path / "outputs" / "index.html", *folder.rglob("*.*")]:
        text = decoded(file)
        assert tmp_path.name not in text, file
        assert sys.prefix not in text, file
    for name, column in [("final_sizes", "households"), ("final_size_check", "observed")]:
        counts = pd.read_csv(folder / "tables" / f"{name}.csv")[column]
        assert counts.isna().any()
        assert not counts.between(1, 4).any()
    assert "Counts from 1 to 4 are suppressed" in words(tmp_path, "few")


def test_an_undeclared_design_opens_the_report(tmp_path):
    file = Path(__file__).parents[1] / "inputs" / "index_is_member_zero.csv"
    # The default model refuses such a file, and one that is written is fitted with the caution.
    report(tmp_path, "--data", file, "--covariates", "adult", "--sections", "prediction")
    for page in ("index.html", "index_is_member_zero/6_prediction.html"):
        html = (tmp_path / "outputs" / page).read_text(encoding="utf-8")
        assert 0 < html.index("Every household has a case") < html.index('class="answers"')
