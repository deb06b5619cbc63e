import io

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import InputError, read_study

TEXT = """household,index_case,infected,ill_on,last_day
A,1,1,30/12/2023,13/01/2024
A,0,1,02/01/2024,13/01/2024
A,0,0,,
B,1,1,05/01/2024,15/01/2024
B,0,1,,15/01/2024
"""
VISITS = """household,person,index_case,day,swab
A,1,1,10,pos
A,1,1,20,neg
A,2,0,10,neg
A,2,0,13,neg
A,2,0,17,pos
A,2,0,20,pos
A,3,0,17,neg
"""


def read(text=TEXT, **options):
    table = pd.read_csv(io.StringIO(text), dtype=str)
    return read_study(table, **{"onset": "ill_on", **options})


def days(study, column="onset"):
    return study.people[column].fillna(-99).tolist()


@pytest.mark.parametrize(
    ("options", "onsets", "follow_up"),
    [
        ({}, [0, 3, -99, 0, -99], [14, 14, 14, 10, 10]),
        ({"end": 7}, [0, 3, -99, 0, -99], [7] * 5),
        ({"end": "2024-01-20"}, [0, 3, -99, 0, -99], [21, 21, 21, 15, 15]),
        ({"start": "2023-12-29"}, [1, 4, -99, 7, -99], [15, 15, 15, 17, 17]),
    ],
)
def test_onsets_are_days_since_the_start(options, onsets, follow_up):
    study = read(**options)
    assert (days(study), days(study, "follow_up")) == (onsets, follow_up)


def test_numbers_beside_dates_are_the_length_of_follow_up():
    study = read(TEXT.replace("13/01/2024", "9").replace("15/01/2024", "12"))
    assert days(study, "follow_up") == [9, 9, 9, 12, 12]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("A,0,0,,", "A,0,0,03/01/2024,", "row 3.*not recorded as infected"),
        ("02/01/2024", "02/01/2025", "row 2.*after the end.*Check the year"),
        ("02/01/2024", "02/01/2023", "row 2.*Check the year"),
        ("15/01/2024", "15/01/2204", "rows 4, 5.*limit is 1 to 3653"),
        ("05/01/2024", "05/01/2023", "rows 4, 5.*Check the year"),
        ("A,0,0,,", "A,0,0,,13/01/2025", "row 3.*far beyond"),
        ("05/01/2024", "", "row 4.*no start"),
        ("02/01/2024", "soon", "row 2.*not a date"),
        ("last_day", "other", "need the end of follow-up"),
        ("index_case", "other", "start option"),
    ],
)
def test_a_wrong_date_is_reported_by_row(old, new, words):
    with pytest.raises(InputError, match=words):
        read(TEXT.replace(old, new))


@pytest.mark.parametrize(("choice", "earliest"), [(True, 7), ("between", 4)])
def test_the_first_positive_can_stand_for_the_onset(choice, earliest):
    study = read(VISITS, onset="day", infected="swab", repeated=True, first_positive=choice)
    assert (days(study), days(study, "follow_up")) == ([0, 7, -99], [10] * 3)
    assert days(study, "earliest_onset") == [0, earliest, -99]


def test_test_dates_are_not_taken_as_onsets_unasked():
    with pytest.raises(InputError, match="differ"):
        read(VISITS, onset="day", infected="swab", repeated=True, end=10)


def test_onsets_change_nothing_until_timing_is_asked_for():
    text = TEXT.replace("ill_on", "onset")
    plain, timed = read(text, onset=None), read(text, onset="onset")
    assert not read(text.replace("02/01/2024", "soon"), onset=None).timed
    values = {"community_probability": 0.1, "household_probability": 0.2}
    assert np.ptp([hhlib.log_likelihood(s, hhlib.Model(), values) for s in (plain, timed)]) == 0
