"""One made-up study, kept in the many ways that authors keep theirs."""

import gzip
import shlex
import shutil
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import rdata
import xlwt

import hhlib
from hhlib import InputError, read_study
from hhlib.app.cli import main
from hhlib.app.report import parameters
from hhlib.data.reading.formats import sheet

INPUTS = Path(__file__).parents[2] / "inputs"
CLEAN = pd.read_csv(INPUTS / "index_is_member_zero.csv")
LETTERS = {"household": "dwellingKey", "infected": "swabResult", "missing": ["X"]}
NAMES = ["household", "member", "age", "infected", "vaccinated"]
VISITS = {
    "infected": "copies > 0",
    "repeated": True,
    "join": ["visits_members.csv", "visits_households.csv"],
}
FILES = {
    "letter_codes.csv": (LETTERS, 54, 3),
    "spaces.txt": (LETTERS, 54, 3),
    "no_header.csv": ({"columns": NAMES, "missing": [-1]}, 54, 3),
    "one_id_like_a_number.csv": ({"accept_ids": True}, 56, 0),
    "visits.csv": (VISITS, 54, 3),
    "row_per_household.csv": ({"wide": True}, 56, 0),
    "types_with_index.csv": ({}, 56, 0),
    "merged_cells.xlsx": ({}, 56, 0),
    "labels.dta": ({}, 56, 0),
}
CHOICES = {
    "letter_codes.csv": {"--infected": "swabResult"},
    "spaces.txt": {"--infected": "swabResult"},
    "no_header.csv": {"--household": "column1", "--infected": "column4"},
}


def counts(study):
    infected = study.people["infected"]
    return study.households, len(infected), infected.sum(), infected.isna().sum()


def same_people(study):
    columns = ["household", "age", "infected", "vaccinated"]
    if study.name.startswith("visits"):
        assert counts(study) == (30, 127, 54, 3)
        columns.remove("infected")
    pd.testing.assert_frame_equal(study.people[columns], read_study(CLEAN).people[columns])


@pytest.mark.parametrize("name", FILES)
def test_each_file_gives_the_one_study(name):
    options, infected, unknown = FILES[name]
    assert counts(read_study(INPUTS / name, **options)) == (30, 127, infected, unknown)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("letter_codes.csv", {}, "The columns are 'dwellingKey', 'ageBand'"),
        ("letter_codes.csv", {**LETTERS, "missing": []}, "has 'X'.*missing option"),
        ("no_header.csv", {}, "seems to have no header"),
        ("no_header.csv", {"columns": NAMES[:3]}, "has 5 columns"),
        ("one_id_like_a_number.csv", {}, "spoilt.*accept_ids"),
        ("error_cells.xlsx", {}, "(?s)row 2, column 'infected' has '#REF!'.*row 9.*row 20"),
        ("error_in_grid.xlsx", {}, "row 3, column '1' has '#REF!'"),
        ("error_in_grid.ods", {}, "row 3, column '1' has '#REF!'"),
        ("visits.csv", {"infected": "copies > 0"}, "set the repeated option"),
        ("index_is_member_zero.csv", {"index": "member == 'first'"}, "It holds numbers"),
        ("index_is_member_zero.csv", {"where": "age > 17"}, "only some rows of a household"),
        ("index_is_member_zero.csv", {"wide": True}, "no numbered columns"),
    ],
)
def test_refusals_say_where_and_what_to_do(name, options, message):
    with pytest.raises(InputError, match=message):
        read_study(INPUTS / name, **options)


@pytest.mark.parametrize("name", [name for name, (options, *_) in FILES.items() if options])
def test_check_shows_the_rows_and_a_command_that_works_and_saves_it(name, capsys, tmp_path):
    assert main(["check", str(INPUTS / name)]) == 2
    said = capsys.readouterr().err
    assert "Its first rows, as hhlib sees them" in said
    command = shlex.split(said.splitlines()[-1])[1:]
    # Where names and values do not settle a column, the user chooses among those listed.
    for flag, column in CHOICES.get(name, {}).items():
        assert main(command) == 2
        assert f"{column!r} (" in capsys.readouterr().err
        command += [flag, column]
    if name in CHOICES:
        command += ["--missing", *map(str, FILES[name][0]["missing"])]
    assert main([*command, "--save", str(tmp_path / "p.yaml")]) == 0
    assert counts(parameters.load(tmp_path / "p.yaml").data.load())[:3] == (30, 127, FILES[name][1])
    assert main([*command, "--save", str(tmp_path / "p.yaml")]) == 2


def test_what_each_file_holds_besides():
    merged = read_study(INPUTS / "merged_cells.xlsx").people
    assert merged["district"].notna().all()
    # The same workbook, as LibreOffice saves it.
    pd.testing.assert_frame_equal(read_study(INPUTS / "merged_cells.ods").people, merged)
    typed = read_study(INPUTS / "types_with_index.csv").people
    assert typed["type"][typed["index_case"]].tolist() == ["child"] * 30
    labelled = read_study(INPUTS / "labels.dta").people
    assert (labelled["vaccinated"].sum(), labelled["age"].isna().sum()) == (38, 1)
    assert labelled["schooling"].cat.categories.tolist() == ["none", "primary", "college"]
    visits = read_study(INPUTS / "visits.csv", **VISITS)
    same_people(visits)
    assert "left out, as it differs" in visits.readings["visit"]


def test_a_condition_is_unknown_unless_a_result_decides_it():
    table = pd.DataFrame(
        {
            "household": 1,
            "swab": ["P", "N", None, None, "N"],
            "blood": [None, None, "P", "not tested", "N"],
        }
    )
    for condition, expected in [
        ("swab == 'P' | blood == 'P'", [True, False, True, pd.NA, False]),
        ("swab == 'P' & !(blood == 'P')", [pd.NA, False, False, pd.NA, False]),
    ]:
        assert read_study(table, infected=condition).people["infected"].tolist() == expected
    named = table.assign(**{"swab == 'P'": "reactive"})
    assert read_study(named, infected="swab == 'P'").people["infected"].all()


def test_a_covariate_that_differs_between_visits_is_never_picked_silently():
    visits = pd.concat(
        [CLEAN.assign(sex="f"), CLEAN.assign(infected=None, sex="f")], ignore_index=True
    )
    visits.loc[130, "sex"] = "m"
    with pytest.raises(InputError, match="rows 4, 131, column 'sex' differ"):
        hhlib.Model("sex").check(read_study(visits, repeated=True))
    visits.loc[131, "age"] += 1
    with pytest.raises(InputError, match="rows 5, 132, column 'age' differ"):
        read_study(visits, repeated=True)
    same_people(study := read_study(visits, repeated=True, first_visit=True))
    assert any("'age' differs" in note for note in study.notes)


def test_results_that_differ_between_visits_need_no_correcting():
    first = CLEAN.drop(columns="infected").assign(swab="N")
    second = first.assign(swab=["P"] + ["N"] * (len(first) - 1))
    study = read_study(pd.concat([first, second]), repeated=True, infected="swab == 'P'")
    assert study.people["infected"].sum() == 1
    assert "Correct" not in study.readings["swab"]
    with pytest.raises(InputError, match="holds the results of tests"):
        hhlib.Model("swab").check(study)


def test_a_column_of_ages_that_is_empty_is_said_to_be():
    assert "all missing" in read_study(CLEAN.assign(age=None), age="age").readings["age"]


def test_a_join_loses_nobody_and_no_column_silently():
    results, people = CLEAN[["household", "member", "infected"]], CLEAN.drop(columns="infected")
    homes = pd.DataFrame({"hhID": [f"{h:03}" for h in range(2, 33)], "arm": "a"})
    study = read_study(
        results[2:].assign(age=CLEAN["age"] + (CLEAN.index == 9)), join=[people, homes]
    )
    assert counts(study) == (30, 127, 54, 2)
    assert study.people["arm"].isna().sum() == 4
    said = " ".join(study.notes)
    assert "rows 1, 2 of joined table 1. Those people are added" in said
    assert "rows 30, 31 of joined table 2. Nobody is listed" in said
    assert any("also has a column 'age'" in caution for caution in study.cautions)
    with pytest.raises(InputError, match="rows 1, 128, column 'member' have the same"):
        read_study(results, join=pd.concat([people, people[:1]]))
    with pytest.raises(InputError, match="row 3, column 'age' of joined table 1 has '200'"):
        read_study(
            results[::-1], join=people.assign(age=people["age"].mask(people.index == 2, 200))
        )


def test_the_people_may_come_first_and_the_visits_second():
    same_people(read_study(INPUTS / "visits_members.csv", **{**VISITS, "join": "visits.csv"}))


def test_sheets_are_joined_and_a_hidden_one_needs_no_choice(tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        CLEAN.drop(columns="age").to_excel(book, sheet_name="Results", index=False)
        CLEAN[["household", "member", "age"]].to_excel(book, sheet_name="Ages", index=False)
        CLEAN.to_excel(book, sheet_name="Lookup")
        book.sheets["Lookup"].sheet_state = "hidden"
    for sheets in ("Ages", "a.xlsx#Ages"):
        same_people(
            read_study(tmp_path / "a.xlsx", join=sheets, sheet="Results" if "#" in sheets else None)
        )


def test_formulas_with_no_saved_values_are_named(tmp_path):
    book = openpyxl.Workbook()
    for row in [["household", "infected", "bmi"], [1, 1, "=1+1"], [1, 0, "=2+2"]]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert "'bmi' holds formulas with no saved values" in read_study(tmp_path / "a.xlsx").notes[0]
    with pytest.raises(InputError, match="has a formula with no saved value"):
        read_study(tmp_path / "a.xlsx", infected="bmi")


def test_an_error_cell_in_an_old_workbook(tmp_path):
    book = xlwt.Workbook()
    page = book.add_sheet("a")
    for r, row in enumerate([["household", "infected"], [1, 1], [1]]):
        for c, value in enumerate(row):
            page.write(r, c, value)
    page.row(2).set_cell_error(1, "#REF!")
    book.save(tmp_path / "a.xls")
    with pytest.raises(InputError, match="row 3, column 'infected' has '#REF!'"):
        read_study(tmp_path / "a.xls")


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_codes_and_labels_both_count(kind, tmp_path):
    table = pd.DataFrame(
        {
            "household": 1,
            "infected": [1, 2, 9, 8],
            "vaccinated": [0, 1, 0, 1],
            "age": [5, 98, 40, 41],
        }
    )
    labels = {
        "infected": {1: "yes", 2: "no", 8: "Refused", 9: "lost"},
        "vaccinated": {0: "None", 1: "TIV"},
        "age": {98: "Moved"},
    }
    getattr(pyreadstat, f"write_{kind}")(
        table.astype(float), str(file := tmp_path / f"a.{kind}"), variable_value_labels=labels
    )
    with pytest.raises(InputError, match="has 'Moved', which is not a number"):
        read_study(file, missing=[9])
    people = read_study(file, missing=[9, 98]).people
    assert people["infected"].tolist() == [True, False, pd.NA, pd.NA]
    assert people["vaccinated"].tolist() == [False, True, False, True]


@pytest.mark.parametrize(("word", "encoding"), [("север", "cp1251"), ("松本", "cp932")])
def test_the_encoding_reaches_an_old_stata_file(word, encoding, tmp_path):
    CLEAN.assign(town="#" * len(word.encode(encoding))).to_stata(
        file := tmp_path / "a.dta", version=114, write_index=False
    )
    file.write_bytes(
        file.read_bytes().replace(b"#" * len(word.encode(encoding)), word.encode(encoding))
    )
    assert set(read_study(file, encoding=encoding).people["town"]) == {word}


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("study/a.csv", CLEAN.to_csv(index=False))
        archive.writestr("study/README.txt", "About")
        archive.writestr("__MACOSX/study/._a.csv", "x")


WRITERS = {
    "a.rds": lambda path: rdata.write_rds(
        path, CLEAN.assign(infected=pd.Categorical(np.where(CLEAN["infected"], "pos", "neg")))
    ),
    "a.rda": lambda path: rdata.write_rda(path, {"n": 3, "study": CLEAN}),
    "a.xpt": lambda path: pyreadstat.write_xport(CLEAN, str(path)),
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(CLEAN.to_csv(index=False).encode())),
    "a.zip": zipped,
    "aligned.txt": lambda path: path.write_text(
        "The study of 2009\n\n" + CLEAN.to_string(index=False)
    ),
    "from r.txt": lambda path: CLEAN.to_csv(path, sep=" ", index_label=False, quoting=2),
}


@pytest.mark.parametrize("name", WRITERS)
def test_other_kinds_of_file(name, tmp_path):
    WRITERS[name](tmp_path / name)
    same_people(read_study(tmp_path / name))


@pytest.mark.parametrize("name", ["a.csv.gz", "a.zip"])
def test_the_size_limit_applies_after_unpacking(name, tmp_path, monkeypatch):
    WRITERS[name](tmp_path / name)
    monkeypatch.setattr(sheet, "BYTE_LIMIT", (tmp_path / name).stat().st_size + 1)
    with pytest.raises(InputError, match="once unpacked"):
        read_study(tmp_path / name)


def test_an_index_case_who_tested_negative():
    table = CLEAN.assign(infected=CLEAN["infected"].mask(CLEAN.index == 0, 0))
    with pytest.raises(InputError, match=r"'case' counts them.*'leave_out'"):
        read_study(table, index="member == 0")
    assert counts(read_study(table, index="member == 0", negative_index="case")) == (30, 127, 56, 0)
    assert counts(read_study(table, index="member == 0", negative_index="leave_out")) == (
        29,
        123,
        54,
        0,
    )


def test_some_households_only():
    seasons = pd.concat([CLEAN.assign(season=2009), CLEAN.assign(season=2010, infected=0)])
    study = read_study(seasons, household=["household", "season"], where="season == 2009")
    assert counts(study) == (30, 127, 56, 0)
    assert "30 households are left out" in study.notes[0]
    table = pd.DataFrame({"site": ["a", "b"], "size": 2, "infected": 1, "households": [5, 7]})
    assert read_study(table, where="site == 'b'").households == 7


@pytest.mark.parametrize("names", ["{stem}{n}", "{stem}.{n}", "Member {n} {stem}", "p{n}_{stem}"])
def test_members_may_be_numbered_in_any_usual_way(names):
    wide = CLEAN.pivot(index="household", columns="member")
    wide.columns = [names.format(stem=stem, n=n) for stem, n in wide.columns]
    same_people(study := read_study(wide.assign(income2009=1), wide=True, index="member == 0"))
    assert study.people["index_case"].sum() == 30


def test_a_long_file_reads_as_a_short_one_does_and_names_its_rows(tmp_path):
    lines = CLEAN.to_csv(index=False).splitlines()
    (tmp_path / "a.csv").write_text(
        "\r\n".join(["A title", *lines[:110], "", *lines[110:]]), newline=""
    )
    same_people(read_study(tmp_path / "a.csv"))
    (tmp_path / "a.csv").write_text("\n".join([*lines[:110], "", '99,0,"5",maybe,0', *lines[110:]]))
    with pytest.raises(InputError, match="row 112, column 'infected' has 'maybe'"):
        read_study(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("typed", "where", "meant"),
    [
        ("data: {file: a.csv, missing: [077, no, -1]}", "data.missing", ["077", "no", "-1"]),
        ("data: {file: a.csv, missing: [9, 0.5]}", "data.missing", [9, 0.5]),
        ("data: {file: a.csv, sheet: 2009_10}", "data.sheet", "2009_10"),
        ("data: {file: a.csv, sheet: 2}", "data.sheet", 2),
        ("data: {file: a.csv, age: no}", "data.age", False),
        ("data: {file: a.csv, infected: yes}", "data.infected", "yes"),
        ("title: 2024", "title", "2024"),
        ("title: 2024-01-02", "title", "2024-01-02"),
        (r'title: "C:\temp\a.csv"', "title", r"C:\temp\a.csv"),
        (r'title: "C:\Users\new\a.csv"', "title", r"C:\Users\new\a.csv"),
        (r'title: "C:\\temp\\caf\xE9.csv"', "title", "C:\\temp\\café.csv"),
        ("sampling: {draws: 1_000, seed: 010}", "sampling.seed", 10),
        (
            "model: {detection: {by: adult, sensitivity: {yes: 0.8, no: 0.9}}}",
            "model.detection.sensitivity",
            {"yes": 0.8, "no": 0.9},
        ),
        (
            "kind: policy\nbase: {population: 50_000, tau: 1e-1}",
            "base",
            {"population": 50_000, "tau": 0.1},
        ),
    ],
)
def test_a_parameter_file_means_what_was_typed(typed, where, meant, tmp_path):
    (tmp_path / "p.yaml").write_text(
        typed + "\ndata: {file: a.csv}" * (not typed.startswith(("data", "kind")))
    )
    value = parameters.load(tmp_path / "p.yaml")
    for name in where.split("."):
        value = getattr(value, name)
    assert value == meant


def test_every_option_is_in_parameter_files_and_on_the_command_line(capsys):
    options = set(read_study.__kwdefaults__) - {"name"}
    assert options == set(hhlib.data.reading.options.Reading.model_fields)
    with pytest.raises(SystemExit):
        main(["check", "--help"])
    flags = capsys.readouterr().out
    assert all(f"--{option.replace('_', '-')}" in flags for option in options)


def test_joined_files_are_found_beside_a_parameter_file(tmp_path):
    for file in INPUTS.glob("visits*"):
        shutil.copy(file, tmp_path)
    (tmp_path / "p.yaml").write_text(
        "data:\n  file: visits.csv\n  infected: copies > 0\n  repeated: yes\n  join: "
        "[visits_members.csv]"
    )
    same_people(parameters.load(tmp_path / "p.yaml").data.load())


def test_a_workspace_that_r_itself_saved():
    """Made by R 4 with haven: a tibble with labels and Hong Kong times, a function and a model."""
    options = {"index": "member == 0", "onset": "onset", "end": "last_day"}
    people = read_study(INPUTS / "workspace.RData", **options).people
    assert (len(people), people["infected"].sum(), people["vaccinated"].sum()) == (127, 56, 38)
    # One age is 99, labelled "Don't know", and one is SPSS's missing code 98.
    assert (people["age"].max(), people["age"].isna().sum()) == (59, 2)
    assert list(people["schooling"].cat.categories) == ["none", "primary", "higher"]
    assert set(people["follow_up"]) == {13}


def test_a_file_of_sas():
    """Written by R's package haven."""
    same_people(read_study(INPUTS / "study.sas7bdat"))


def test_times_in_a_zone_keep_their_own_date(tmp_path):
    onset = pd.to_datetime(["2024-01-02", "2024-01-05"]).tz_localize("Asia/Hong_Kong")
    table = pd.DataFrame({"household": 1, "index": [1, 0], "infected": 1, "onset": onset})
    table.assign(end="2024-01-15").to_parquet(tmp_path / "a.parquet")
    for source in (table.assign(end="2024-01-15"), tmp_path / "a.parquet"):
        assert set(read_study(source, onset="onset").people["follow_up"]) == {13}
