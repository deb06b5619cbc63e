import pandas as pd

from hhlib import read_study, tables

STUDY = read_study(
    pd.DataFrame(
        {
            "hh": [1, 1, 2, 2],
            "name": ["Ann", "Bo", "Cy", "Di"],
            "arm": ["a", "a", "b", "b"],
            "age": [5, 40, 6, 50],
            "titre_1": [10, 10, 10, 10],
            "titre_2": [40, 10, None, None],
            "titre_3": [40, 80, 20, None],
            "date_1": "2020-01-01",
            "date_2": "2020-02-01",
            "date_3": "2020-03-01",
        }
    )
)


def test_characteristics_by_arm_name_nobody():
    table = tables.cohort(STUDY, "arm").set_index("characteristic")
    assert table.loc["Serum in round 2"].tolist() == ["2 (100%)", "0 (0%)", "2 (50%)"]
    assert "Ann" not in table.to_csv()


def test_infections_by_round_and_age():
    table = tables.infections(STUDY).set_index("age")
    assert table.loc["everyone"].tolist() == ["2/3 (67%)", "1/2 (50%)", "1/2 (50%)", "0/1 (0%)"]
    assert table.loc["adults", "rounds 2 and 3"] == "1/1 (100%)"


def test_timing_of_sera():
    assert tables.sera(STUDY)["days between"].tolist() == [
        f"{d} ({d} to {d})" for d in (31, 29, 60)
    ]
