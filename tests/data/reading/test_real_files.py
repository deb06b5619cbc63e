"""Files as studies keep them. The right values are those of the inputs' authors, or by hand."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import hhlib
from hhlib import InputError, read_study
from hhlib.app import flags
from hhlib.app.cli import main
from hhlib.app.dashboards.forms import ReadingForm
from hhlib.app.report import parameters, runner
from hhlib.data.reading.read import likely_options

INPUTS = Path(__file__).parents[2] / "inputs" / "release_0_2_0"
EITHER = "`Test 1` == 'POSITIVE' | `Test 2` == 'POSITIVE'"
STRAIN = {
    "repeated": True,
    "infected": "copies > 0",
    "households_where": "member == 0 & strain == 'X'",
}


def table(text):
    return pd.read_csv(io.StringIO(text.replace(" / ", "\n")), dtype=str, keep_default_na=False)


def counts(study):
    """People, infected and unknown."""
    infected = study.people["infected"]
    return len(infected), infected.sum(), infected.isna().sum()


def refusal(source, **options):
    with pytest.raises(InputError) as caught:
        read_study(source, **options)
    return caught.value


def quoted(option, text):
    return re.search(f'{option}="(.*?)"', text)[1]


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("code_nine.csv", {"household": "famno", "missing": 9}, (149, 94, 10)),
        ("wrong_suggestion.csv", {"infected": "cov2"}, (97, 63, 0)),
        ("index_strain.csv", STRAIN, (57, 30, 0)),
        ("redcap_members_repeat.csv", {"household": "record_id"}, (4, 1, 0)),
        ("redcap_events.csv", {}, (3, 2, 0)),
        ("redcap_household_once.csv", {"person": "record_id", "repeated": True}, (2, 2, 0)),
        ("redcap_household_once.csv", {}, (2, 2, 0)),
        ("redcap_labels.csv", {}, (3, 1, 0)),
        ("grand_total.csv", {}, (4, 1, 0)),
    ],
)
def test_people_are_counted_rightly(file, options, expected):
    assert counts(read_study(INPUTS / file, **options)) == expected


@pytest.mark.parametrize(
    ("file", "options", "onsets", "days"),
    [
        ("onset_yyyymmdd.csv", {}, [0, 3, 0], 14),
        ("follow_up_days.csv", {}, [0, 2, 0], 14),
        ("follow_up_days.csv", {"follow_up": "follow_up_days"}, [0, 2, 0], 14),
        ("date_spellings.csv", {"end": 14}, [0] * 9, 14),
        ("stata_formats.dta", {}, [0, 3], 14),
        ("posixlt.rds", {"end": 14}, [0, 3, 0], 14),
        ("posixlt.rds", {"end": 730}, [0, 3, 0], 730),
        ("onset_9999.csv", {"other_onsets": "ignore"}, [0, 3, 0], 14),
    ],
)
def test_onsets_are_read_rightly(file, options, onsets, days):
    people = read_study(INPUTS / file, onset="onset", **options).people
    assert people["onset"].dropna().tolist() == onsets
    assert set(people["follow_up"]) == {days}


def test_a_case_is_an_index_case_whatever_its_swab_said():
    people = read_study(INPUTS / "case_contact.csv", infected=EITHER).people
    assert people["index_case"].value_counts().to_dict() == {True: 80, False: 198}
    assert people["infected"][people["index_case"]].all()
    either = f"{EITHER} | present(`Day ill`)"
    people = read_study(INPUTS / "case_contact.csv", infected=either).people
    assert people["infected"][~people["index_case"]].sum() == 88


def test_vaccination_in_words_is_cautioned_and_both_remedies_work():
    def read(**options):
        return read_study(INPUTS / "case_contact.csv", infected=EITHER, **options)

    (caution,) = read().cautions
    by_caution = read(vaccinated=re.search('such as "(.*?)"', caution)[1])
    assert not by_caution.cautions and not read(vaccinated=False).cautions
    words = pd.read_csv(INPUTS / "case_contact.csv")["Vaccination status"]
    assert by_caution.people["vaccinated"].sum() == (words != "None given").sum()
    with pytest.raises(InputError) as refusal:
        read(vaccinated="Vaccination status")
    assert read(vaccinated=re.search('such as "(.*?)"', str(refusal.value))[1]).has("vaccinated")


def test_an_index_case_with_no_result_is_counted_with_a_note():
    table = pd.DataFrame({"household": [1, 1], "index_case": [1, 0], "infected": [None, 0]})
    assert "Index cases with no result, 1 in all, count as cases." in read_study(table).notes


@pytest.mark.parametrize(
    ("choice", "words"), [("case", "was counted as a case"), ("leave_out", "were left out")]
)
def test_the_methods_say_what_became_of_index_cases_who_tested_negative(choice, words):
    table = pd.DataFrame({"household": [1, 1, 2, 2, 3, 3], "index_case": [1, 0] * 3})
    study = read_study(table.assign(infected=[0, 1, 1, 0, 1, 1]), negative_index=choice)
    fit = hhlib.fit(study, hhlib.Model(), draws=20, warmup=20, progress=False, check=False)
    methods = str(hhlib.findings.methods(fit))
    assert "an index case tested negative" in methods and words in methods


@pytest.mark.parametrize("column", ["Status", "case", "Participant type", "index"])
@pytest.mark.parametrize(
    "words",
    [
        ("CASE", "CONTACT", "CONTACT"),
        ("Index", "Case", "Contact"),
        ("Index case", "Household contact", "Close contact"),
        ("primary case", "secondary case", "contact"),
    ],
)
def test_index_cases_in_other_words(column, words):
    frame = pd.DataFrame({"hh": [1, 1, 1, 2, 2, 2], column: words * 2, "pcr": [0, 1, 0, 1, 1, 0]})
    assert read_study(frame).people["index_case"].tolist() == [True, False, False] * 2


def test_cases_that_may_not_be_index_cases_get_a_caution():
    frame = table("hh,role,pcr / 1,Case,1 / 1,Case,1 / 1,Contact,0 / 2,Contact,0 / 2,Case,1")
    [caution] = read_study(frame).cautions
    assert read_study(frame, index=quoted("index", caution)).people["index_case"].sum() == 3


def test_the_first_to_fall_ill():
    frame = table("hh,pcr,onset / 1,1,5 / 1,1,3 / 1,0,1 / 2,1,4 / 2,1,4 / 3,1, / 3,0,")
    people = read_study(frame, index="first onset").people
    assert np.flatnonzero(people["index_case"]).tolist() == [1, 3, 4, 5]
    frame.loc[6, "pcr"] = "1"
    rule = quoted("households_where", str(refusal(frame, index="first onset")))
    assert read_study(frame, index="first onset", households_where=rule).households == 2


def test_missing_codes_by_column():
    options = {"household": "famno", "onset": "illday", "end": 40}
    file = INPUTS / "code_nine_text_ids.csv"
    study = read_study(file, missing={"infected": [9]}, **options)
    assert (study.people["age"].isna().sum(), study.people["onset"].count()) == (0, 94)
    everywhere = read_study(file, missing=9, **options)
    assert "10 in 'infected', 6 in 'age', 3 in 'illday'" in " ".join(everywhere.notes)
    assert "9 in 'age'" in " ".join(everywhere.cautions)
    assert "Did you mean 'infected'" in str(refusal(file, missing={"infectd": 9}))


def test_missing_codes_reach_wide_and_joined_columns():
    wide = table("hh,age_1,pcr_1,age_2,pcr_2 / 9,9,1,40,9")
    homes = table("hh,rooms / 9,99")
    study = read_study(wide, wide=True, join=[homes], missing={"pcr": 9, "rooms": 99})
    assert (counts(study), study.people["age"].tolist()) == ((2, 1, 1), [9, 40])
    assert "rooms" not in study.people


def test_onsets_of_those_who_were_not_infected():
    file, options = INPUTS / "onset_without_infection.csv", {"index": "member == 0"}
    assert "other_onsets" in str(refusal(file, onset="onset", **options))
    study = read_study(file, onset="onset", other_onsets="ignore", **options)
    assert (counts(study), study.people["onset"].count()) == ((138, 66, 0), 66)


def test_each_member_has_their_own_last_day():
    file = INPUTS / "minus_one_and_own_end.csv"
    study = read_study(file, vaccinated="jab == 1", onset="onset")
    assert study.people["vaccinated"].sum() == 57
    assert "takes -1 as an ordinary value" in " ".join(study.notes)
    assert study.people["follow_up"][:2].tolist() == [20, 23]
    own = hhlib.read_study(file, onset="onset")
    same = hhlib.read_study(file, onset="onset", end=60)
    values = {"daily_community_probability": 0.01, "household_probability": 0.2}
    model = hhlib.Model(timing=hhlib.Timing(mean=3, sd=1.5))
    # Days after a member's exit are no evidence that they escaped.
    assert hhlib.log_likelihood(own, model, values) > hhlib.log_likelihood(same, model, values)


def test_a_code_that_meets_a_condition_is_refused():
    frame = table("hh,pcr,onset / 1,1,3 / 1,0,9999 / 2,0,")
    assert "9999" in str(refusal(frame, infected="present(onset)"))
    assert counts(read_study(frame, infected="present(onset)", missing={"onset": 9999}))[1] == 1


@pytest.mark.parametrize(
    "spelt",
    [
        "20240313",
        "13032024",
        "20240313T0930",
        "13th of March 2024",
        "13-Mar-24",
        "Wed Mar 13 09:00:00 UTC 2024",
        "2024-Mar-13",
        "13 mars 2024",
        "13. März 2024",
        "3/13/2024 2:05 PM",
        "2024-03-13T23:00:00-05:00",
        "2024년 3월 13일",
    ],
)
def test_other_spellings_of_a_date(spelt):
    frame = pd.DataFrame({"hh": 1, "index": [1, 0], "pcr": 1, "onset": ["2024-03-10", spelt]})
    people = read_study(frame, onset="onset", end="March 20, 2024").people
    assert (people["onset"].tolist(), people["follow_up"][0]) == ([0, 3], 10)


@pytest.mark.parametrize("spelt", ["March 2024", "13 March", "31/02/2024", "31/12/9999"])
def test_part_of_a_date_is_not_completed(spelt):
    frame = pd.DataFrame({"hh": 1, "index": [1, 0], "pcr": 1, "onset": ["2024-03-10", spelt]})
    assert "not a date" in str(refusal(frame, onset="onset", end=14))


def test_six_digits_are_read_only_on_evidence():
    frame = table("hh,index,pcr,onset / 1,1,1,200228 / 1,0,1,200302")
    assert read_study(frame, onset="onset", end=14).people["onset"].tolist() == [0, 3]
    frame = table("hh,index,pcr,onset / 1,1,1,200301 / 1,0,0,")
    assert "could be 2001-03-20 or 2020-03-01" in str(refusal(frame, onset="onset", end=14))
    people = read_study(frame, onset="onset", end="2020-03-10", day_first=False).people
    assert people["follow_up"][0] == 9


@pytest.mark.parametrize(
    ("shown", "per_day"),
    [
        ("%td", 1),
        ("%d", 1),
        ("%dD_m_Y", 1),
        ("%-tdCCYY-NN-DD", 1),
        ("%tc", 86_400_000),
        ("%tCDDmonCCYY_HH:MM", 86_400_000),
    ],
)
def test_statas_date_formats(tmp_path, shown, per_day):
    onsets = np.array([23436, 23439, np.nan]) * per_day
    frame = pd.DataFrame({"hh": 1, "primary": [1, 0, 0], "pcr": [1, 1, 0], "onset": onsets})
    pyreadstat.write_dta(frame, str(tmp_path / "a.dta"), variable_format={"onset": shown})
    people = read_study(tmp_path / "a.dta", onset="onset", end="2024-03-15").people
    assert (people["onset"].dropna().tolist(), people["follow_up"][0]) == ([0, 3], 14)


def test_follow_up_that_could_be_read_two_ways():
    frame = pd.read_csv(INPUTS / "follow_up_days.csv").rename(
        columns={"follow_up_days": "followup"}
    )
    assert "two ways" in str(refusal(frame, onset="onset"))
    assert set(read_study(frame, onset="onset", follow_up="followup").people["follow_up"]) == {14}
    last_days = read_study(frame, onset="onset", end="followup", follow_up=False)
    assert (set(last_days.people["follow_up"]), last_days.cautions) == ({11, 8}, [])


def test_one_last_date_for_all_beside_a_column_of_that_name():
    frame = table("hh,index,pcr,onset,2020-03-10 / 1,1,1,2020-03-01,1 / 1,0,0,,0")
    assert set(read_study(frame, onset="onset", end="2020-03-10").people["follow_up"]) == {9}


def test_a_mistyped_year_is_caught_in_a_long_cohort():
    frame = pd.DataFrame({"hh": range(30), "pcr": 1, "onset": "2020-06-01", "end": "2021-01-01"})
    options = {"onset": "onset", "start": "2020-01-01"}
    assert set(read_study(frame, **options).people["follow_up"]) == {366}
    frame.loc[4, "end"] = "2022-01-01"
    assert re.search("row 5.*far beyond", str(refusal(frame, **options)))
    frame["days"] = np.where(frame["hh"] == 4, 731, 366)
    assert read_study(frame, follow_up="days", **options).people["follow_up"].max() == 731


@pytest.mark.parametrize("label", ["TOTAL", "Totals", "Sum", "All households", "Total:", "Mean"])
def test_a_row_of_totals_is_not_a_person(label):
    rows = "hh,age,pcr / 1,41,0 / 1,7,1 / 2,9,0"
    assert counts(read_study(table(f"{rows} / {label},19,1"))) == (3, 1, 0)
    assert counts(read_study(table(f"{rows} / ,{label},1"))) == (3, 1, 0)


def test_a_family_may_be_called_sum():
    assert counts(read_study(table("hh,pcr / Lee,0 / Sum,1 / Sum,0"))) == (3, 1, 0)


@pytest.mark.parametrize("code", ["0", "999", "unknown", "-9"])
def test_codes_for_no_household(code):
    frame = pd.read_csv(INPUTS / "household_zero.csv", dtype=str)
    frame["household"] = frame["household"].replace("0", code)
    [caution] = read_study(frame).cautions
    assert f"'{code}' and '-1' look like codes for no household" in caution
    study = read_study(frame, where=quoted("where", caution))
    assert (study.households, study.cautions) == (120, [])
    assert not read_study(frame, accept_ids=True).cautions


def test_households_may_be_numbered_from_zero():
    assert not read_study(pd.DataFrame({"hh": np.arange(3000) // 3, "pcr": 0})).cautions


def test_the_limit_on_members():
    frame = pd.DataFrame({"hh": [7] * 201 + [1], "pcr": 0})
    rule = quoted("where", str(refusal(frame)))
    assert len(read_study(frame, where=rule).people) == 1
    assert len(read_study(frame[1:]).people) == 201
    by_type = table("child.num,child.inf,adult.num,adult.inf,frequency / 150,0,60,0,1")
    assert "limit of 200" in str(refusal(by_type))


RAW = "record_id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance"
LABELS = "Record ID,Event Name,Repeat Instrument,Repeat Instance"


@pytest.mark.parametrize("own", [RAW, LABELS])
def test_redcap_with_members_and_events(own):
    frame = table(
        f"{own},rooms,age,pcr / 1,d0,,,3,, / 1,d0,member,1,,41,0 / 1,d0,member,2,,7,0"
        " / 1,d7,member,1,,,0 / 1,d7,member,2,,,1 / 2,d0,,,4,, / 2,d0,member,1,,35,0 / 3,d0,,,2,,"
    )
    study = read_study(frame, **refusal(frame).remedy, person=own.split(",")[-1])
    assert counts(study) == (3, 1, 0)
    assert study.people[["rooms", "age"]].to_numpy().tolist() == [[3, 41], [3, 7], [4, 35]]


@pytest.mark.parametrize("own", [RAW, LABELS])
def test_redcap_with_a_persons_results_on_several_forms(own):
    frame = table(
        f"{own},hh,blood,swab / 1,d0,,,A,0, / 1,d0,swabs,1,,,0 / 1,d0,swabs,2,,,1"
        " / 2,d0,,,A,0, / 2,d0,swabs,1,,,0"
    )
    assert counts(read_study(frame, infected="blood == 1 | swab == 1")) == (2, 1, 0)


def test_redcap_with_two_repeating_instruments():
    frame = table(f"{RAW},age,pcr,swab / 1,d0,member,1,41,0, / 1,d0,member,2,7,1, / 1,d0,lab,1,,,1")
    options = {"household": "record_id"}
    assert "instrument option" in str(refusal(frame, **options))
    assert counts(read_study(frame, instrument="member", **options)) == (2, 1, 0)
    linked = read_study(frame, person="redcap_repeat_instance", infected="swab", **options)
    assert counts(linked) == (2, 1, 1)


def test_redcap_after_a_spreadsheet():
    frame = table(f"{RAW},pcr / 1,d0,member,1,0 / 1,d0,MEMBER,2,1 / Total,,,3,1")
    assert counts(read_study(frame, household="record_id")) == (2, 1, 0)


def test_redcap_with_an_event_for_each_member():
    frame = table("record_id,redcap_event_name,pcr / 1,m1,1 / 1,m2,0 / 2,m1,0")
    assert "person='redcap_event_name'" in str(refusal(frame, household="record_id"))
    study = read_study(frame, household="record_id", person="redcap_event_name")
    assert counts(study) == (3, 1, 0)


def test_checkboxes_and_two_columns_of_one_name(tmp_path):
    study = read_study(INPUTS / "redcap_labels.csv", vaccinated="Vaccines (choice=Influenza)")
    assert study.people["vaccinated"].tolist() == [True, False, False]
    (file := tmp_path / "a.csv").write_text("hh,flu,flu\n1,1,0\n1,1,0")
    assert "'flu (column C)'" in str(refusal(file))
    assert counts(read_study(file, infected="flu (column C)")) == (2, 0, 0)


@pytest.mark.parametrize(
    ("file", "options", "further"),
    [
        ("wrong_suggestion.csv", {}, {"infected": "cov2"}),
        ("code_nine.csv", {}, {"household": "famno", "missing": {"infected": ["9"]}}),
        ("onset_9999.csv", {"onset": "onset"}, {"missing": {"onset": ["9999-12-31"]}}),
    ],
)
def test_advice_works_when_followed(file, options, further):
    error = refusal(INPUTS / file, **options)
    assert likely_options(INPUTS / file, options, error) == (options | further, True)


def test_without_evidence_candidates_are_listed_and_none_is_suggested():
    error = refusal(pd.read_csv(INPUTS / "wrong_suggestion.csv").rename(columns={"cov2": "x"}))
    assert "'x' (63 yes, 34 no)" in str(error)
    assert not error.remedy


NEW = {
    "index": "first onset",
    "infected": "pcr == 1 | present(pill)",
    "onset": "onset",
    "follow_up": "days",
    "other_onsets": "ignore",
    "households_where": "strain == 'X'",
    "missing": {"pcr": ["8", "9"], "*": ["-1"]},
}


def test_the_new_options_by_every_route(tmp_path, capsys):
    rows = "hh,pcr,pill,onset,days,strain / 1,1,,3,14,X / 1,0,,5,14, / 1,9,,,14, / 1,0,a,6,14,"
    table(f"{rows} / 2,1,,4,14,Y").to_csv(file := tmp_path / "a.csv", index=False)
    study = read_study(file, **NEW)
    assert counts(study) == (4, 2, 1)

    saved = tmp_path / "a.yaml"
    command = flags.as_command(["check", str(file), "--save", str(saved)], NEW)
    assert main(shlex.split(command)[1:]) == 0
    assert "Unknown status: 1" in capsys.readouterr().out
    run = runner.prepare(parameters.read_raw(saved), "a", "a.yaml")
    assert run.as_read.fingerprint == study.fingerprint

    form = ReadingForm()
    form.offer(["onset"])
    form.columns["index"].value = "first onset"
    form.columns["onset"].value = "onset"
    form.simple["other_onsets"].value = "ignore"
    form.simple["households_where"].value = NEW["households_where"]
    form.missing.value = "-1, pcr=8, 9"
    form.other.value = f"follow_up: days\ninfected: {NEW['infected']}"
    assert form.options({}) == NEW | {"join": []}
