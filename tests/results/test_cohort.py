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


#: Two index cases, one immune, one untested, and three at risk and tested, of whom one is infected.
LED = read_study(
    pd.DataFrame(
        {
            "household": [1, 1, 1, 1, 2, 2, 2],
            "index_case": [1, 0, 0, 0, 1, 0, 0],
            "immune": [0, 1, 0, 0, 0, 0, 0],
            "titre_1": 10,
            "titre_2": [80, 10, 80, 10, 80, 10, None],
        }
    )
)


def test_participants_are_infected_only_if_they_were_at_risk():
    overall = tables.cohort(LED).set_index("characteristic")["overall"]
    assert overall[["Index case", "Immune"]].tolist() == ["2 (29%)", "1 (14%)"]
    assert overall["Contacts at risk"] == "4 (57%)"
    assert overall["Status unknown, of contacts at risk"] == "1 (25%)"
    assert overall["Infected, of contacts at risk with known status"] == "1 (33%)"


def test_a_group_with_nobody_at_risk_has_no_share_infected():
    assert tables.cohort(LED, "index_case").iloc[-1, 1:].tolist() == ["1 (33%)", "–", "1 (33%)"]


def test_infections_leave_out_index_cases_and_the_immune_in_every_column():
    assert tables.infections(LED).set_index("age").loc["everyone"].tolist() == ["1/3 (33%)"] * 2
    assert tables.attack_rates(LED)[["infected", "at_risk"]].to_numpy().tolist() == [[1, 3]]
