"""Symptoms, tests, doses and each member's own days. Expected values are worked from the tables."""

import io

import pandas as pd
import pytest

from hhlib import InputError, read_study

SILENT = """household,index_case,infected,fever,onset,size
A,1,1,1,10,4
A,0,1,0,,4
A,0,0,1,,4
B,1,1,1,20,3
B,0,1,,,3
B,0,,0,,3
"""


def read(text, **options):
    return read_study(pd.read_csv(io.StringIO(text), dtype=str), **{"onset": "onset", **options})


def values(study, column):
    return [None if pd.isna(value) else value for value in study.people[column]]


@pytest.mark.parametrize("given", ["fever", "fever > 0"])
def test_only_cases_are_asymptomatic_or_not(given):
    study = read(SILENT, symptoms=given, end=14)
    assert values(study, "asymptomatic") == [False, True, None, None, False, None, None]


def test_a_silent_case_with_an_onset_is_refused_or_loses_it():
    text = SILENT.replace("A,0,1,0,,", "A,0,1,0,12,")
    with pytest.raises(InputError, match=r"row 2.*no symptoms"):
        read(text, symptoms="fever", end=14)
    study = read(text, symptoms="fever", end=14, other_onsets="ignore")
    assert (values(study, "onset")[1], values(study, "asymptomatic")[1]) == (None, True)


def test_a_column_called_asymptomatic_is_not_read_backwards():
    text = SILENT.replace("fever", "asymptomatic")
    with pytest.raises(InputError, match='symptoms="asymptomatic == 0"'):
        read(text, symptoms="asymptomatic", end=14)
    study = read(text, onset=None, symptoms="asymptomatic == 0")
    assert values(study, "asymptomatic")[:3] == [True, False, None]
    assert "asymptomatic_original" not in study.people


def test_undeclared_symptoms_get_a_note():
    text = SILENT.replace("fever", "symptomatic")
    assert 'symptoms="symptomatic"' in " ".join(read(text, end=14).notes)
    assert "symptoms=" not in " ".join(read(text, end=14, symptoms=False).notes)


def test_the_uk_workbook_is_read_with_options_alone(real_data):
    study = read_study(
        real_data / "uk_households" / "Supplementary_Data.xlsx",
        sheet="data",
        household="hoconumber",
        missing={"infected": [9]},
        onset="case_swab_ill",
        symptoms="symptoms",
        start=0,
        end=60,
    )
    people = study.people
    # Counted from the sheet itself.
    assert (study.households, people["index_case"].sum()) == (172, 172)
    assert (people["infected"].sum(), (~people["infected"]).sum()) == (366, 203)
    assert (people["asymptomatic"].sum(), people["onset"].count()) == (28, 338)
    assert (people["onset"].min(), people["onset"].max()) == (-60, 20)
