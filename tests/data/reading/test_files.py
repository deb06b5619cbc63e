import datetime as dt

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

from hhlib import InputError, read_study
from hhlib.app.cli import main
from hhlib.data.reading.formats import sheet

ROWS = [
    ["household", "person", "infected", "age", "town"],
    ["007", 1, 1, 4.5, "Zürich"],
    ["007", 2, 0, 41, "Zürich"],
    ["07", 1, None, 38, "Genève"],
    ["07", 2, 1, None, "Genève"],
]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])
CLEAN = FRAME.to_csv(index=False)
LINES = CLEAN.splitlines()


def assert_same(path, **options):
    pd.testing.assert_frame_equal(read_study(path, **options).people, read_study(FRAME).people)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
def test_encodings(tmp_path, encoding):
    (tmp_path / "a.csv").write_bytes(CLEAN.encode(encoding))
    assert_same(tmp_path / "a.csv")
    assert bool(read_study(tmp_path / "a.csv").notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "text",
    [
        FRAME.to_csv(index=False, sep=";", decimal=","),
        FRAME.to_csv(index=False, sep="\t", na_rep="."),
        "sep=;\n" + FRAME.to_csv(index=False, sep=";", na_rep="NA"),
        CLEAN.replace("\n", "\r"),
        "Flu study; 2024\nExported:,today\n\n" + CLEAN,
        "\n".join(f",{line},,\n,,,,,,," for line in LINES),
        "\n".join(
            [" HouseHold , PERSON,Infected ,AGE,town", *(s.replace(",", " , ") for s in LINES[1:])]
        ),
        "\n".join([LINES[0], *LINES[:0:-1]]),
        "\n".join([*LINES[:3], LINES[0], *LINES[3:]]),
        CLEAN + "Total,6,2,83.5,\nSource: our survey",
        CLEAN.replace("007,2", "００７,2"),
        CLEAN.replace("41.0,Zürich", "41.0,zürich"),
    ],
)
def test_files_as_people_save_them(tmp_path, text):
    (tmp_path / "a.txt").write_bytes(text.encode())
    assert_same(tmp_path / "a.txt")


def workbook(path, sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, value in enumerate(row):
                    sheet.write(i, j, value)
    else:
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("suffix", [".xlsx", ".xls"])
def test_workbooks(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    assert_same(workbook(path, {"notes": [["Read me"]], "data": [["A title"], [], *ROWS]}))
    workbook(path, {"old": ROWS[:3], "New": ROWS})
    assert_same(path, sheet="new")
    with pytest.raises(InputError, match="sheets 'old', 'New'"):
        read_study(path)


def test_a_titre_that_excel_made_a_time(tmp_path):
    rows = [["Title"], ["hh", "titre 1", "titre 2"], [1, 10, 40], [1, 10, dt.time(1, 40)]]
    with pytest.raises(InputError, match=r"a\.xlsx: row 4, column 'titre 2' has '01:40:00'.*Excel"):
        read_study(workbook(tmp_path / "a.xlsx", {"s": rows}))


def test_parquet_stata_and_spss(tmp_path):
    FRAME.to_parquet(tmp_path / "a.parquet")
    FRAME.to_stata(tmp_path / "a.dta", write_index=False, version=118)
    coded, labels = FRAME.assign(infected=2 - FRAME["infected"]), {"infected": {1: "Yes", 2: "No"}}
    pyreadstat.write_sav(coded, str(tmp_path / "a.sav"), variable_value_labels=labels)
    for path in tmp_path.iterdir():
        assert_same(path)


LONG = pd.DataFrame(
    {"size": [1, 1, 2, 2, 2, 3, 3], "infected": [0, 1, 0, 1, 2, 1, 3], "n": [9, 2, 7, 3, 1, 4, 2]}
)


@pytest.mark.parametrize(
    "text",
    [
        "size,0,1,2,3\n1,9,2,,\n2,7,3,1,\n3,0,4,0,2",
        "infected,1,2,3\n0,9,7,0\n1,2,3,4\n2,,1,0\n3,,,2",
        "Table 1\n,Household "
        "size\n,1,2,3,Total\n0,9,7,0,16\n1,2,3,4,9\n2,-,1,0,1\n3,-,-,2,2\nTotal,11,11,6,28",
        "Size;0 infected;1 infected;2 infected;3 infected\n3;0;4;0;2\n2;7;3;1;\n1;9;2;;",
    ],
)
def test_grids_either_way_round(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert read_study(tmp_path / "a.csv").fingerprint == read_study(LONG).fingerprint


def test_index_cases_in_a_table_of_counts():
    people = read_study(LONG[LONG["infected"] > 0], index=1).people
    assert (people.groupby("household")["index_case"].sum() == 1).all()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.csv", b"", "has no table"),
        ("a.csv", b"hh,flu\n", "no rows"),
        ("a.csv", b"hh,flu,flu\n1,1,0", "two columns are headed 'flu'"),
        ("a.csv", b"hh,flu\n1,1\n1,0,7", "row 3 has more cells"),
        ("a.csv", b'hh,flu\n1,"1\n1,0\n2,1\n2,0\n', "row 2: a quotation mark"),
        ("a.csv", b"size,0,1,2\n1,9,2,5\n2,7,3,1", "row 2, column '2' has 5 households of size 1"),
        ("a.csv", b"size,0,1,2\n1,9,2,\n2+,7,3,1", r"row 3, column 'size' has '2\+'"),
        ("a.csv", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a table"),
        ("a.csv", b"hh,flu\n1,1\n#REF!,0", "row 3, column 'hh' has '#REF!'"),
        ("a.csv", b"size,cases,Zahl\n2,0,9\n2,1,4\n2,2,1", "does the column 'Zahl' count"),
        ("a.xlsx", b"PK\x03\x04broken", "damaged"),
        ("a.parquet", b"hh,flu\n1,1", "damaged"),
        ("a.sav", b"hh,flu\n1,1", "damaged"),
    ],
)
def test_broken_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"(?s){name}.*{message}"):
        read_study(tmp_path / name)


def test_a_file_past_the_limit_is_not_read(tmp_path):
    with (tmp_path / "a.csv").open("wb") as file:
        file.truncate(sheet.BYTE_LIMIT + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_study(tmp_path / "a.csv")


def test_the_check_command(tmp_path, capsys):
    (tmp_path / "a.csv").write_text(CLEAN.replace("38.0", "999"), encoding="utf-8")
    assert main(["check", str(tmp_path / "a.csv")]) == 2
    assert "a.csv: row 4, column 'age' has '999'" in capsys.readouterr().err
    assert main(["check", str(tmp_path / "a.csv"), "--missing", "999"]) == 0
    said = capsys.readouterr().out
    for line in [
        "Households: 2",
        "People: 4",
        "Infected: 2",
        "Unknown status: 1",
        "2 of size 2",
        "age: age in years",
    ]:
        assert line in said
