"""Each value is understood or refused. Right values are those of the files' own README."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import InputError, read_study
from hhlib.app import cli, flags
from hhlib.app.dashboards.forms import ReadingForm
from hhlib.data.reading.read import likely_options

INPUTS = Path(__file__).parents[2] / "inputs" / "release_0_3_0"


def read(name, **options):
    return read_study(INPUTS / name, **options)


def counts(values):
    return int(values.sum()), int((~values).sum()), int(values.isna().sum())


def listed(values):
    return [None if pd.isna(value) else int(value) for value in values]


def table(**columns):
    rows = len(next(iter(columns.values())))
    return pd.DataFrame({"household": np.arange(rows) // 2, **columns})


def offered(source, **options):
    with pytest.raises(InputError) as refusal:
        read_study(source, **options)
    return likely_options(source, options, refusal.value)


def test_a_negative_result_and_no_positive_one_is_not_infected():
    study = read(
        "second_test_for_some.csv",
        infected="rapid == 'pos' | lab == 'pos'",
        index="member == 0",
        negative_index="leave_out",
    )
    contacts = study.people.query("not index_case")
    assert (study.households, counts(contacts["infected"])) == (36, (18, 90, 0))
    assert any("only some of the tests" in note for note in study.open_notes)


@pytest.mark.parametrize("other", ["member == 0", "present(onset)", "role == 'index'"])
def test_what_is_not_a_test_does_not_make_the_untested_negative(other):
    rows = table(member=[0, 1] * 2, role=["index", "contact"] * 2, onset=[1, None] * 2)
    study = read_study(rows.assign(pcr=[1, None, 1, 0]), infected=f"pcr == 1 | {other}")
    assert listed(study.people["infected"]) == [1, None, 1, 0]


def test_either_test_holds_at_each_visit():
    rows = table(person=[1, 1, 2, 2], a=[0, 0, 1, None], b=[None, None, None, 0])
    study = read_study(rows, repeated=True, infected="a == 1 | b == 1")
    assert listed(study.people["infected"]) == [0, 1]


@pytest.mark.parametrize(
    ("name", "column", "right"),
    [
        ("stata_never_vaccinated.dta", "vaccinated", (234, 366, 0)),
        ("stata_encode_invalid.dta", "infected", (130, 418, 52)),
        ("spss_no_sample.sav", "infected", (130, 418, 52)),
    ],
)
def test_labels_are_read_and_never_their_codes(name, column, right):
    assert counts(read(name).people[column]) == right


@pytest.mark.parametrize("role", ["infected", "vaccinated"])
def test_a_label_that_is_not_known_is_refused_with_a_condition_that_reads_it(role, tmp_path):
    rows = table(infected=[0, 1, 1, 0]).assign(**{role: [0, 1, 1, 1]})
    rows.to_stata(tmp_path / "a.dta", value_labels={role: {0: "Da", 1: "Nyet"}}, write_index=False)
    with pytest.raises(InputError, match="a label that hhlib does not know"):
        read_study(tmp_path / "a.dta")
    study = read_study(tmp_path / "a.dta", **{role: f"{role} == 'Da'"})
    assert listed(study.people[role]) == [1, 0, 0, 0]


@pytest.mark.parametrize(
    ("values", "condition"),
    [
        (["pos", "neg", "neg", "psoitive"], "pcr == 'pos'"),
        (["pos", "neg", "neg", "lost"], "pcr != 'neg'"),
        (["1", "0", "0", "NI"], "pcr == 1"),
        (["1", "2", "2", "9"], "pcr == 1"),
        (["30", "44", "41", "-9"], "pcr < 35"),
    ],
)
def test_a_value_that_a_condition_does_not_understand_is_refused(values, condition):
    with pytest.raises(InputError, match="row 4, column 'pcr'"):
        read_study(table(pcr=values), infected=condition)
    study = read_study(table(pcr=values), infected=condition, missing={"pcr": values[3:]})
    assert listed(study.people["infected"]) == [1, 0, 0, None]


def test_a_condition_takes_every_spelling_of_the_result_that_it_names():
    rows = table(pcr=["pos", "Positive", "weak", "neg", "Invalid", "refused"])
    study = read_study(rows, infected="pcr in ['pos', 'weak']")
    assert listed(study.people["infected"]) == [1, 1, 1, 0, None, None]


def test_redcaps_missing_codes_and_empty_forms_are_unknown():
    coded = read("redcap_missing_codes_600.csv", infected="pcr == 1")
    assert counts(coded.people["infected"])[1:] == (434, 59)
    either = "positive___pcr == 1 | positive___serology == 1"
    boxes = read("redcap_checkbox_unfilled.csv", infected=either)
    assert listed(boxes.people["infected"]) == [1, 0, 1, None, None, None]


def test_redcaps_repeats_of_events_are_not_guessed_to_be_people():
    with pytest.raises(InputError, match="instrument option"):
        read("redcap_repeat_event.csv", household="record_id")
    study = read("redcap_repeat_event.csv", household="record_id", instrument="member_arm_1")
    assert study.people["size"].tolist() == [2, 2, 2, 2]
    with pytest.raises(InputError, match="afresh at each event"):
        read("redcap_events_repeats2.csv", household="record_id")


def test_members_with_no_row_take_only_what_is_their_households():
    people = read("one_listed_member.csv", vaccinated="arm == 'vaccine' & member == 0").people
    assert (len(people), people["vaccinated"].sum(), people["arm"].count()) == (48, 6, 48)
    assert people[["sex", "titre", "titre_1", "age"]].count().tolist() == [12] * 4


def test_housemates_who_agree_beyond_chance_show_a_households_column():
    rows = table(infected=[0, 1] * 20, size=[3] * 40, rooms=np.arange(40) // 2 % 4, smoker=[0] * 40)
    people = read_study(rows).people
    assert (people["rooms"].count(), people["smoker"].count()) == (60, 40)


def test_ages_in_other_units():
    assert read("age_with_unit.csv").people["adult"].sum() == 3
    rows = table(infected=[0, 1, 0, 1])
    for columns, options in [
        ({"age": [480, 6, 216, 18]}, {"age_unit": "months"}),
        ({"age_in_months": [480, 6, 216, 18]}, {"age": "age_in_months"}),
        ({"age": ["40", "6 months", "18y", "18 mo"]}, {}),
        ({"age": [40, 6, 18, 18], "u": list("YMYM")}, {"age_unit": "u"}),
    ]:
        ages = read_study(rows.assign(**columns), **options).people["age"]
        assert ages.tolist() == [40, 0.5, 18, 1.5]
    for units in [["years", None, "years", "years"], ["years", "2", "years", "years"]]:
        with pytest.raises(InputError, match="row 2, column 'age_unit'"):
            read_study(rows.assign(age=5, age_unit=units))


def test_tests_are_not_read_as_people():
    options, works = offered(INPUTS / "tests_id_not_known.csv")
    assert works and len(read("tests_id_not_known.csv", **options).people) == 15
    rows = pd.read_csv(INPUTS / "tests_id_not_known.csv")
    assert offered(rows.drop(columns="part_id")) == ({}, False)
    assert len(read_study(rows, person=False).people) == 45


@pytest.mark.parametrize("person", ["part_id", "member", "who"])
def test_a_larger_size_is_never_offered_for_repeated_tests(person):
    rows = pd.read_csv(INPUTS / "tests_id_not_known.csv").assign(size=3)
    options, _ = offered(rows.rename(columns={"part_id": person, "day": "t"}))
    assert "raise_members" not in options


def test_seasons_are_not_offered_as_repeated_tests():
    rows = table(person=[1, 2] * 4, infected=[0, 1, 0, 0] * 2)
    both = pd.concat([rows.assign(season=2009), rows.assign(season=2010)])
    assert offered(both) == ({"household": ["household", "season"]}, True)


def test_a_code_that_holds_every_case_is_not_offered_as_missing():
    assert offered(table(infected=[0, -1, 0, -1])) == ({}, False)


def test_one_person_in_two_households_is_refused_by_row():
    with pytest.raises(InputError, match=r"rows \d+, \d+, column 'person' put 'H2-2'"):
        read("person_in_two_homes.csv", repeated=True)
    assert len(read("person_in_two_homes.csv", repeated=True, accept_ids=True).people) == 16


def test_ones_and_blanks_are_asked_about():
    for options in [{}, {"infected": "infected == 1"}]:
        with pytest.raises(InputError, match="Does blank mean no"):
            read("ones_and_blanks.csv", **options)
    study = read("ones_and_blanks.csv", infected="present(infected)")
    assert counts(study.people["infected"]) == (27, 273, 0)
    with pytest.raises(InputError, match=r"present\(vaccinated\)"):
        read_study(table(infected=[0, 1] * 3, vaccinated=[1, None] * 3))


def test_thousands_dots(tmp_path):
    study = read("csv_de_thousands.csv", infected="copies > 500")
    assert listed(study.people["infected"]) == [1, 0, 1, 1]
    file = tmp_path / "unclear.csv"
    file.write_text("household;pcr;copies\n1;1;1.200\n1;0;0\n2;1;52.000\n2;1;800\n")
    with pytest.raises(InputError, match="decimal point or mark thousands"):
        read_study(file, infected="copies > 500")
    assert "copies" in read_study(file).doubts
    file.write_text("household,od\n1,1.200\n1,0.100\n2,2.000\n2,1.800\n")
    assert listed(read_study(file, infected="od > 1.5").people["infected"]) == [0, 0, 1, 1]


def test_a_list_of_contacts_is_asked_about_and_read():
    options, works = offered(INPUTS / "contacts_only.csv", infected="secondary_case")
    assert works and options["contacts_only"]
    people = read("contacts_only.csv", **options).people
    assert len(people) == 214
    assert counts(people.query("not index_case")["infected"]) == (35, 119, 0)
    cases = people.query("index_case")
    assert cases["infected"].all() and (cases["age"] == cases["index_age"]).all()
    assert read("contacts_only.csv", infected="secondary_case", cohort=True).households == 60


def test_added_index_cases_have_onsets_and_settings_but_nothing_of_a_contact():
    rows = table(
        person=[1, 2, 1, 2], pcr=[1, 0, 0, 0], onset=[13, None, None, None], sex=list("ffmm")
    )
    rows = rows.assign(index_onset=[10, 10, 20, 20], site=list("aabb"))
    people = read_study(rows, contacts_only=True, onset="onset", end=14).people
    assert sorted(people["onset"].dropna()) == [0, 0, 3]
    cases = people.query("index_case")
    assert cases["site"].tolist() == ["a", "b"] and cases["sex"].isna().all()
    with pytest.raises(InputError, match="rows 1, 2, column 'index_onset' differ"):
        read_study(
            rows.assign(index_onset=[9, 10, 20, 20]), contacts_only=True, onset="onset", end=14
        )


def test_contacts_only_with_repeated_tests():
    rows = pd.read_csv(INPUTS / "tests_id_not_known.csv")
    people = read_study(rows, contacts_only=True, repeated=True, person="part_id").people
    assert (len(people), people["index_case"].sum()) == (21, 6)


def test_cases_and_contacts_in_two_files():
    study = read("cases.csv", contacts="contacts.csv")
    people = study.people
    found = study.households, len(people), people["infected"].sum(), people["index_case"].sum()
    assert found == (3, 8, 5, 3)
    cases = pd.DataFrame({"id": ["A", "B"], "age": [30, 40]})
    contacts = pd.DataFrame({"case_id": ["A", "B", "B"], "age": [3, 4, 5], "pcr": [0, 1, 0]})
    people = read_study(cases, contacts=contacts, household="case_id").people
    people = people.sort_values(["household", "index_case"], ascending=[True, False])
    assert people[["age", "infected"]].astype(int).to_numpy().tolist() == [
        [30, 1], [3, 0], [40, 1], [4, 1], [5, 0]
    ]  # fmt: skip
    for change, row in [({"age": [3, 400, 5]}, 2), ({"case_id": ["A", "B", "C"]}, 3)]:
        with pytest.raises(InputError, match=f"row {row} of the contacts' file"):
            read_study(cases, contacts=contacts.assign(**change), household="case_id")


def test_both_conditions_on_households_see_every_visit():
    rows = pd.read_csv(INPUTS / "tests_id_not_known.csv")
    condition = "part_id < 3 & day == 8 & pcr > 0"
    meeting = set(rows.query(condition)["household"].astype(str))
    options = {"repeated": True, "person": "part_id"}
    kept = read_study(rows, households_where=condition, **options).people["household"]
    others = read_study(rows, households_without=condition, **options).people["household"]
    assert set(kept) == meeting and set(others) == set("123456") - meeting


def test_rows_with_no_household_can_be_left_out():
    options, works = offered(INPUTS / "no_household_for_some.csv")
    assert works and options == {"where": "present(household)"}
    assert "3 rows are left out" in " ".join(read("no_household_for_some.csv", **options).notes)
    typed_once = pd.DataFrame({"household": [1, None, 2, None, 3], "infected": [0, 1, 0, 1, 0]})
    assert offered(typed_once) == ({}, False)


def test_many_columns_raise_no_warning():
    rows = pd.read_csv(INPUTS / "many_columns.csv").copy()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert len(read("many_columns.csv").people) == len(rows)
        assert len(read_study(rows.assign(size=9)).people) > len(rows)


def test_the_new_options_as_flags_and_on_the_page():
    options = {"contacts": "c.csv", "age_unit": "months", "households_without": "pcr > 0"}
    words = ["--contacts", "c.csv", "--age-unit", "months", "--households-without", "pcr > 0"]
    assert flags.reading_options(cli.parse(["check", "a.csv", *words])) == options
    form = ReadingForm()
    form.lists_contacts.value = True
    given = form.options({"contacts.csv": INPUTS / "contacts.csv"})
    assert len(hhlib.read_study(INPUTS / "cases.csv", **given).people) == 8
    form.other.value = "contacts: /etc/hostname"
    assert form.options({})["contacts"].startswith("#")


def test_contacts_with_no_results_are_refused():
    with pytest.raises(InputError, match="nobody's status is known"):
        read_study(table(pcr=[None] * 4, age=[1, 2, 30, 40]), contacts_only=True)


def test_an_identifier_with_an_exponent_is_read_if_no_digit_is_lost():
    rows = pd.DataFrame({"household": ["1.2E+01", "12", "1.00E+01"], "pcr": [0, 1, 0]})
    assert read_study(rows).people["household"].tolist() == ["10", "12", "12"]
