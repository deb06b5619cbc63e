"""Symptoms, tests, doses and each member's own days. Expected values are worked from the tables."""

import io

import numpy as np
import pandas as pd
import pytest
import world

from hhlib import InputError, Model, read_study
from hhlib.app import cli
from hhlib.app.dashboards.forms import ReadingForm
from hhlib.app.flags import as_command, reading_options
from hhlib.data.study import ENTRY, KNOWN_BY, ONSET_FROM_SWABS, SINCE, START_DAY, SWABS
from hhlib.inference import storage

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


COHORT = """household,infected,onset,start,end,vaccinated,dose_day,pcr_day,size
A,1,105,100,130,1,110,106,4
A,1,125,104,120,1,,,4
A,0,,,,1,140,111,4
B,1,,200,230,0,,215,2
B,0,,200,230,,190,,2
"""
VISITS = """household,person,day,swab,onset,cough
A,1,10,neg,,0
A,1,14,pos,13,1
A,1,20,neg,13,0
A,2,10,neg,,0
A,2,12,neg,,0
A,2,14,,,0
A,2,16,pos,,0
A,3,12,,,
"""
TESTS = {"repeated": True, "infected": "swab", "swab_day": "day"}


def test_each_member_has_their_own_days():
    study = read(COHORT, known_by="pcr_day")
    assert values(study, START_DAY) == [100] * 4 + [200] * 2
    assert values(study, ENTRY) == [0, 4, 0, 0, 0, 0]
    assert values(study, "follow_up") == [30, 20, 30, 30, 30, 30]
    assert values(study, KNOWN_BY) == [6, None, None, None, 15, None]
    assert values(read(COHORT, end=30), "follow_up")[:3] == [30, 34, 30]


def test_dates_start_in_1970():
    study = read("household,index_case,infected,onset\nA,1,1,1970-02-01\nA,0,0,", end=14)
    assert values(study, START_DAY) == [31, 31]
    assert ENTRY not in study.people


def test_an_onset_after_the_exit_is_censored():
    study = read(COHORT)
    assert (values(study, "infected")[1], values(study, "onset")[1]) == (False, None)
    assert "1 people had symptom onset after their last day" in " ".join(study.notes)
    known = read(COHORT.replace("120,1,,", "120,1,,119"), known_by="pcr_day")
    assert (values(known, "infected")[1], values(known, "onset")[1]) == (True, None)


def test_most_onsets_after_the_end_are_a_mistake():
    text = "household,infected,onset\n" + "".join(f"{i},1,{20 + i}\n" for i in range(1, 7))
    with pytest.raises(InputError, match="as most cases do"):
        read(text, start=0, end=14)


def test_an_undated_index_case_takes_day_0_from_their_test():
    text = "household,index_case,infected,onset,pcr,end\nA,1,1,,7,21\nA,0,1,9,,21"
    assert values(read(text, known_by="pcr"), "onset") == [None, 2]
    with pytest.raises(InputError, match=r"row 1.*no start"):
        read(text)


@pytest.mark.parametrize("design", [True, "proportional"])
def test_a_household_enrolled_by_a_case_starts_at_its_first_onset(design):
    text = "household,infected,onset\nA,1,12\nA,1,9\nA,0,\nB,1,30\nB,0,"
    study = read(text, enrolled_by_case=design, end=14)
    assert values(study, "onset") == [3, 0, None, 0, None]
    assert values(study, START_DAY) == [9, 9, 9, 30, 30]


def test_a_covariate_holds_from_its_day():
    study = read(COHORT, since={"vaccinated": "dose_day"})
    assert values(study, SINCE + "vaccinated") == [10, -np.inf, None, None, None, -10]
    assert values(study, "vaccinated") == [True, True, False, None, False, True]
    assert "dose_day" not in study.people
    assert "since" not in study.suspicions
    made = read(COHORT, since={"isolated": "dose_day"})
    assert values(made, "isolated") == [True, False, False, None, False, True]


@pytest.mark.parametrize(
    ("text", "since", "words"),
    [
        (COHORT, {"pcr_day": "dose_day"}, "yes and no"),
        (COHORT, {"infected": "dose_day"}, "yes and no"),
        (COHORT, "dose_day", "column of days"),
        (COHORT.replace("1,110", "0,110"), {"vaccinated": "dose_day"}, "row 1.*says no"),
        (COHORT.replace("110", "2024-01-01"), {"vaccinated": "dose_day"}, "both as dates"),
    ],
)
def test_a_wrong_switch_is_refused(text, since, words):
    with pytest.raises(InputError, match=words):
        read(text, since=since)


def test_doses_during_follow_up_get_a_caution():
    table = world.cohort(1, 40, truth=world.Truth(coverage=0.5), doses_between=(20, 80))
    during = read_study(table, onset="onset", start=0, end=120)
    assert 'since={"vaccinated": "dose_day"}' in " ".join(during.cautions)
    before = read_study(table.assign(dose_day=-table["dose_day"]), onset="onset", start=0, end=120)
    assert "since" not in before.suspicions


def test_swabs_stand_beside_real_onsets():
    study = read(VISITS, **TESTS, symptoms="cough")
    assert values(study, SWABS) == ["0:0 4:1 10:0", "0:0 2:0 6:1", None]
    assert values(study, "onset") == [3, None, None]
    assert values(study, KNOWN_BY) == [4, 6, None]
    assert values(study, "asymptomatic") == [False, True, None]
    assert ONSET_FROM_SWABS not in study.people


@pytest.mark.parametrize(
    ("options", "onsets", "earliest", "from_swabs"),
    [
        ({"onset": None}, [4, 6], [1, 3], [True, True, False]),
        ({"first_positive": "between"}, [3, 6], [3, 3], [False, True, False]),
    ],
)
def test_swabs_can_stand_for_onsets(options, onsets, earliest, from_swabs):
    study = read(VISITS.replace("onset", "ill_on"), **TESTS, **{"onset": "ill_on", **options})
    assert values(study, "onset")[:2] == onsets
    assert values(study, "earliest_onset")[:2] == earliest
    assert values(study, ONSET_FROM_SWABS) == from_swabs


@pytest.mark.parametrize(
    ("row", "options"),
    [
        ("A,1,60,pos,,0", TESTS),
        ("A,1,60,pos,59,1", TESTS),
        ("A,1,60,pos,59,1", {"repeated": True, "infected": "swab", "start": 10, "end": 70}),
    ],
)
def test_a_second_infection_is_refused_until_the_first_is_kept(row, options):
    with pytest.raises(InputError, match=r"row 9.*reinfections"):
        read(VISITS + row, **options)
    study = read(VISITS + row, **options, reinfections="first")
    assert values(study, "onset")[0] == 3
    if "swab_day" in options:
        assert values(study, SWABS)[0] == "0:0 4:1 10:0"


def test_a_censored_case_keeps_only_the_swabs_of_their_follow_up():
    study = read(VISITS, **TESTS, onset=None, end=5)
    assert (values(study, "infected")[1], values(study, SWABS)[1]) == (False, "0:0 2:0")


def test_the_flags_and_the_form_give_since():
    flags = cli.parse(["check", "a.csv", "--since", "vaccinated=dose_day"])
    form = ReadingForm()
    form.since.value = "vaccinated = dose_day"
    wanted = {"vaccinated": "dose_day"}
    assert reading_options(flags)["since"] == form.options({})["since"] == wanted
    assert as_command([], {"since": wanted}) == "hhlib --since vaccinated=dose_day"


@pytest.mark.parametrize(
    ("text", "options"),
    [(COHORT, {"since": {"has jab": "dose_day"}, "known_by": "pcr_day"}), (VISITS, TESTS)],
)
def test_the_days_survive_saving_and_suppression(text, options, tmp_path):
    study = read(text, **options)
    model = Model()
    count = len(model.design(study).parameters)
    draws = {"theta": np.zeros((1, 1, count)), "diverging": np.zeros((1, 1))}
    about = {"settings": {}, "seconds": 0, "confounded": []}
    storage.write(tmp_path / "fit.nc", {"study": study, "model": model, **draws, **about})
    own = study.people.filter(like="hhlib_")
    for copy in (storage.read(tmp_path / "fit.nc")["study"], study.suppressing(5)):
        pd.testing.assert_frame_equal(copy.people[own.columns], own)
