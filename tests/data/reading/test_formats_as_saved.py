"""Files give the values that their own programs show. Expected values are those that were saved."""

import datetime as dt
import struct
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import hhlib
from hhlib import InputError
from hhlib.data.cells import cell_text
from hhlib.data.reading.formats import open_file
from hhlib.data.reading.formats.sheet import UNREADABLE, Part, from_frame
from hhlib.data.study import START_DAY

INPUTS = Path(__file__).parents[2] / "inputs" / "release_0_3_0"
DATED = {"onset": "onset", "end": 14}


def texts(path):
    sheet = open_file(path, Part(), None)
    return {
        name: list(map(cell_text, column.tolist()))
        for name, column in zip(sheet.header, sheet.columns, strict=True)
    }


def infected(source, **options):
    people = hhlib.read_study(source, **options).people
    return [None if pd.isna(status) else int(status) for status in people["infected"]]


def test_integers_of_64_bits():
    found = infected(INPUTS / "r_fread_viral_load.rds", infected="copies > 1000")
    assert found == [1, 0, None, 1, 0, 0]


def test_local_times_follow_the_clock_rules_of_their_day(monkeypatch):
    monkeypatch.setenv("TZ", "America/Mexico_City")
    study = hhlib.read_study(INPUTS / "r_mexico_2021.rds", **DATED)
    assert study.people["onset"].tolist() == [0, 3, 0, 3]


@pytest.mark.parametrize("name", ["r_scale.rds", "r_infdate.rds", "sas_dtdate.xpt"])
def test_an_odd_column_does_not_spoil_a_file(name):
    assert infected(INPUTS / name) == [1, 0, 1, 1, 0, 0]


@pytest.mark.parametrize(
    ("name", "column"),
    [("r_idate.rds", "onset"), ("r_infdate.rds", "t"), ("sas_dtdate.xpt", "swab_date")],
)
def test_dates(name, column):
    assert texts(INPUTS / name)[column] == ["2024-03-01", "", "2024-03-02", "2024-03-05", "", ""]


def test_a_table_in_a_list():
    study = hhlib.read_study(INPUTS / "table_in_list.rda")
    assert (study.households, len(study.people), study.people["infected"].sum()) == (2, 4, 1)
    with pytest.raises(InputError, match=r"study\$people"):
        hhlib.read_study(INPUTS / "table_in_list.rda", sheet="other")


@pytest.mark.parametrize(
    ("column", "shown"),
    [
        ("days", ["0", "", "0", "3"]),
        ("hms", ["08:30:00", "09:00:30", "", "23:00:05"]),
        ("itime", ["08:30:00", "09:00:30", "", "23:00:05"]),
        ("big", ["9007199254740993", "-1", "", "0"]),
        ("tokyo", ["2024-03-01", "", "2024-03-02", "1951-06-01"]),
        ("far", ["2024-03-01", "9999-12-31", "", "1600-01-01"]),
        ("with_na", ["b", "", "a", "b"]),
        ("named", ["1", "2", "3", "4"]),
        ("once_float", ["0.9", "0.2", "", "1"]),
    ],
)
def test_classes_of_r_that_are_understood(column, shown):
    assert texts(INPUTS / "r_classes.rds")[column] == shown


def test_any_other_class_of_r_blocks_only_what_uses_it():
    file = INPUTS / "r_classes.rds"
    others = "hours units period duration yearmon own list matrix frame complex bit"
    assert list(open_file(file, Part(), None).unreadable) == others.split()
    assert all(texts(file)[name] == [UNREADABLE] * 4 for name in others.split())
    assert infected(file) == infected(file, infected="coded") == [1, 0, 1, 1]
    with pytest.raises(InputError, match=r"class 'own'.*as\.numeric"):
        hhlib.read_study(file, infected="own > 2")


def test_four_byte_floats_in_stata():
    assert infected(INPUTS / "stata_float.dta", infected="od >= 0.9") == [1, 0, 1, 1, 0, 0]


@pytest.mark.parametrize("kind", ["float16", "float32", "Float32", "float[pyarrow]", "category"])
def test_short_floats_in_a_frame_and_in_parquet(kind, tmp_path):
    od = pd.Series([0.9, 0.2, None, 0.899], dtype="float32").astype(kind)
    table = pd.DataFrame({"household": [1, 1, 2, 2], "od": od})
    table.to_parquet(tmp_path / "study.parquet")
    for source in (table, tmp_path / "study.parquet"):
        assert infected(source, infected="od >= 0.9") == [1, 0, None, 0]


def test_exact_numbers_are_not_shortened():
    table = pd.DataFrame({"a": [1 / 4096, 1234567.25], "b": np.float32([123456792, 0.5])})
    found = [column.tolist() for column in from_frame(table).columns]
    assert found == [[1 / 4096, 1234567.25], [123456792, 0.5]]


@pytest.mark.parametrize("width", [3, 4, 6])
def test_short_numerics_of_sas(width, tmp_path):
    file = tmp_path / "short.xpt"
    typed = [0.9, -37.8, 0.125, 8000]
    pyreadstat.write_xport(pd.DataFrame({"od": typed}), str(file), file_format_version=5)
    # pyreadstat writes eight bytes. SAS drops the last ones, and declares the length.
    whole = file.read_bytes()
    length = whole.index(b"HEADER RECORD*******NAMESTR") + 84
    start = whole.index(b"HEADER RECORD*******OBS") + 80
    rows = b"".join(whole[start + 8 * i :][:width] for i in range(4)).ljust(80)
    file.write_bytes(whole[:length] + struct.pack(">h", width) + whole[length + 2 : start] + rows)
    assert pyreadstat.read_xport(str(file))[0]["od"][0] < 0.9
    assert list(map(float, texts(file)["od"])) == typed


@pytest.mark.parametrize(
    ("ending", "shown", "number", "text"),
    [
        ("dta", "%td", 23436, "2024-03-01"),
        ("dta", "%tc", 23436.5 * 86_400_000, "2024-03-01"),
        ("dta", "%tm", 770, "2024m3"),
        ("dta", "%td", 1e12, "#DATE!"),
        ("dta", "%tbmine", 5, UNREADABLE),
        ("xpt", "MONYY7.", 23436, "2024-03-01"),
        ("xpt", "DATEAMPM22.", 23436.5 * 86_400, "2024-03-01"),
        ("xpt", "TIME8.", 30_600, "08:30:00"),
        ("xpt", "BEST12.", 23436, "23436"),
        (
            "sav",
            "SDATE10",
            (dt.date(2024, 3, 1) - dt.date(1582, 10, 14)).days * 86_400,
            "2024-03-01",
        ),
        ("sav", "MOYR8", (dt.date(2024, 3, 1) - dt.date(1582, 10, 14)).days * 86_400, "2024-03"),
    ],
)
def test_a_format_says_what_a_number_counts(ending, shown, number, text, tmp_path):
    file = tmp_path / f"days.{ending}"
    write = getattr(pyreadstat, "write_xport" if ending == "xpt" else f"write_{ending}")
    write(pd.DataFrame({"day": [float(number)]}), str(file), variable_format={"day": shown})
    assert texts(file)["day"] == [text]


def test_the_sheet_that_is_suggested_is_not_the_legend():
    with pytest.raises(InputError) as refusal:
        hhlib.read_study(INPUTS / "legend_first.xlsx")
    assert refusal.value.remedy == {"sheet": "Dataset"}


@pytest.mark.parametrize(
    ("headings", "remedy"), [(["Variable", "Description"], {"sheet": "B"}), (["home", "ill"], {})]
)
def test_a_sheet_is_suggested_only_if_no_other_may_hold_data(headings, remedy, tmp_path):
    with pd.ExcelWriter(tmp_path / "two.xlsx") as book:
        for title, columns in {"A": headings, "B": ["household", "infected"]}.items():
            pd.DataFrame([[1, 0]], columns=columns).to_excel(book, sheet_name=title, index=False)
    with pytest.raises(InputError) as refusal:
        hhlib.read_study(tmp_path / "two.xlsx")
    assert refusal.value.remedy == remedy


def test_excels_numbers_among_dates():
    study = hhlib.read_study(INPUTS / "serials_among_dates.csv", **DATED)
    assert study.people["onset"].dropna().tolist() == [0, 3, 0, 3]
    assert pd.Timestamp(study.people[START_DAY][0], unit="D") == pd.Timestamp("2024-03-01")
    assert any("Excel's numbers" in note for note in study.notes)


@pytest.mark.parametrize(
    ("onsets", "reason"),
    [
        # Stata's number for 1 March 2024, and then that of an old Mac.
        (["23436", "2024-03-04"], "not a date"),
        (["43890", "2024-03-04"], "not a date"),
        # 10/03/2024, which a spreadsheet took for 3 October.
        (["45568", "14/03/2024"], "swapped the day and month of 2024-03-10"),
        (["2024-10-03", "14/03/2024"], "swapped the day and month of 2024-03-10"),
    ],
)
def test_a_date_that_may_be_another_is_refused(onsets, reason):
    table = pd.DataFrame({"household": [1, 2], "index_case": 1, "infected": 1, "onset": onsets})
    with pytest.raises(InputError, match=reason):
        hhlib.read_study(table, **DATED)


@pytest.mark.parametrize("day_first", [None, True, False])
def test_two_orders_in_one_column(day_first):
    with pytest.raises(InputError, match="the column mixes two orders") as refusal:
        hhlib.read_study(INPUTS / "two_date_orders.csv", day_first=day_first, **DATED)
    assert not refusal.value.remedy
