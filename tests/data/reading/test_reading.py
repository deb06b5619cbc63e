import datetime as dt

import numpy as np
import pandas as pd
import pytest

from hhlib import InputError, Model, read_study


def read(**columns):
    return read_study(pd.DataFrame({"household": "a", **columns}))


def problems(table, **options):
    with pytest.raises(InputError) as caught:
        read_study(pd.DataFrame(table), **options)
    return str(caught.value)


def test_the_users_own_column_names():
    table = pd.DataFrame(
        {"Haus": [2, 1, 1], "Grippe": [1, None, 0], "Alter": [40, None, 4], "x": 1}
    )
    people = read_study(table, household="haus", infected="Grippe", age="Alter").people
    assert people["household"].tolist() == ["1", "1", "2"]
    assert people["infected"].tolist() == [pd.NA, False, True]
    assert people["adult"].tolist() == [pd.NA, False, True]
    assert people["size"].tolist() == [2, 2, 1]


@pytest.mark.parametrize(
    "pair",
    ["1|0", "1.0|0.0", "1,0|0,0", " Yes |NO", "TRUE|false", "pos|neg", "Positive|Negative", "+|-"],
)
def test_spellings_of_a_status(pair):
    statuses = read(infected=[*pair.split("|"), "", "NA", ".", "not tested"]).people["infected"]
    assert statuses.tolist() == [True, False, pd.NA, pd.NA, pd.NA, pd.NA]


def test_every_problem_is_reported_at_once():
    table = {
        "hh": ["a", "a", "a", ""],
        "id": [1, 2, 2, 3],
        "flu": [2, 0, 0, 1],
        "age": [3, 999, 5, 6],
    }
    message = problems(table)
    assert "4 problems" in message
    assert "row 1, column 'flu' has '2'" in message
    assert "row 2, column 'age' has '999'" in message
    assert "rows 2, 3, column 'id' list '2'" in message
    assert "row 4, column 'hh' has nothing" in message


def test_declared_missing_codes():
    table = pd.DataFrame({"hh": 1, "flu": [9.0, 0], "age": [3, 999]})
    people = read_study(table, missing=[9, "999"]).people
    assert people[["infected", "age"]].isna().sum().tolist() == [1, 1]


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        ({"hh": [1, 1], "flu": 1, "pcr": 0}, {}, "could be the column 'flu' or 'pcr'"),
        ({"hh": [1, 1], "x": 1}, {}, "which column holds who was infected"),
        ({"hh": [1, 1], "flu": 1}, {"age": "agee"}, "no column 'agee'"),
        ({"hh": [1, 1], "flu": 1, "size": 1}, {}, "which has 2 rows"),
        ({"hh": [1, 1], "flu": 0, "index": [1, 0]}, {}, "row 1, column 'index' says index case"),
        ({"hh": [1, 1], "flu": 1, "immune": [0, 1]}, {}, "row 2, column 'immune'"),
        ({"hh": [1, 1], "flu": ["-", 1]}, {}, "could mean no, or not known"),
        (
            {"size": [2, 3], "infected": [3, 1], "households": 4},
            {},
            "row 1, column 'infected' has 3",
        ),
        ({"size": [2], "infected": [1], "households": 1e12}, {}, "the limit is 10,000,000"),
        ({"size": [2], "infected": [1], "households": 1.5}, {}, "not a count"),
    ],
)
def test_refusals(table, options, message):
    assert message in problems(table, **options)


def test_members_with_no_row_are_untested():
    table = pd.DataFrame(
        {"hh": [1, 1, 2], "flu": 1, "size": [3, 3, 1], "age": 5, "arm": list("aab")}
    )
    people = read_study(table).people
    assert people["infected"].tolist() == [True, True, pd.NA, True]
    assert (people["arm"][2], np.isnan(people["age"][2])) == ("a", True)
    assert len(read_study(table, add_unlisted=False).people) == 3


@pytest.mark.parametrize("odd", [999, "n.k."])
def test_a_model_refuses_a_covariate_that_looks_mistyped(odd):
    study = read(infected=0, bmi=[20, 21, 22, 23, 24, 25, odd])
    with pytest.raises(InputError, match="row 7, column 'bmi' has"):
        Model("bmi").check(study)


def test_the_four_fold_rule():
    rounds = [("<10", "1:20", 20), (10, 20, 40), (10, None, 40), (80, 20, 80), (None, None, 40)]
    study = read(
        **dict(zip(["titre_1", "titre_2", "titre_3"], zip(*rounds, strict=True), strict=True))
    )
    assert study.people["infected"].tolist() == [True, False, True, True, pd.NA]
    assert study.people["titre"].tolist() == [0, 1, 1, 4, 3]


def test_titres_as_doublings_and_with_limits():
    doublings = read(pre_titre=[0, 3, 7], post_titre=[2, 4, 8])
    dilutions = read(pre_titre=["< 1:10", "40", "640"], post_titre=["1/20", "80.0", ">=1280"])
    pd.testing.assert_frame_equal(doublings.people, dilutions.people)


def test_vaccination_between_sera_hides_the_status():
    table = pd.DataFrame({"hh": 1, "a": 10, "b": 80, "jab": ["yes", "no"]})
    study = read_study(table, titres=["a", "b"], vaccinated_between="jab")
    assert study.people["infected"].tolist() == [pd.NA, True]


@pytest.mark.parametrize(
    ("value", "message"),
    [(9999, "not a step"), (dt.time(1, 40), "Excel"), ("01:40:00", "Excel"), (0.0694444, "Excel")],
)
def test_bad_titres(value, message):
    text = problems({"hh": 1, "titre_1": [10, 20], "titre_2": [40, value]})
    assert "row 2, column 'titre_2'" in text
    assert message in text


def test_dates_that_could_be_read_two_ways():
    table = {
        "hh": 1,
        "titre_1": [10, 20],
        "titre_2": 40,
        "date_1": "01/02/2024",
        "date_2": "03/04/2024",
    }
    assert "could be day/month or month/day" in problems(table)
    assert read_study(pd.DataFrame(table), day_first=False).people["date_1"][0].month == 1
    assert (
        read(**{**table, "date_2": "13/04/2024", "household": 1} | {"hh": None})
        .people["date_1"][0]
        .month
        == 2
    )


def test_counts_by_type():
    table = pd.DataFrame(
        {"child.num": [2, 1], "child.inf": [1, 2], "adult.num": 1, "adult.inf": 0, "freq": [3, 1]}
    )
    assert "row 2, column 'child.inf' has 2 infected" in problems(table)
    study = read_study(table, raise_members=True)
    assert study.people.groupby("type")["infected"].agg(["size", "sum"]).to_numpy().tolist() == [
        [8, 5],
        [4, 0],
    ]
    assert "raised" in study.notes[0]


def test_households_followed_in_two_seasons():
    table = pd.DataFrame({"hh": 1, "member": [1, 2, 1, 2], "season": list("aabb"), "flu": 0})
    assert "different seasons" in problems(table)
    study = read_study(table, household=["hh", "season"])
    assert study.people["household"].unique().tolist() == ["1/a", "1/b"]
    assert len(Model(community_by="season").design(study).parameters) == 3
