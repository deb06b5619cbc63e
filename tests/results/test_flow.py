"""The flow of participants, and the other definitions of a study, against counts made by hand."""

import pandas as pd
import pytest
import world

import hhlib
from hhlib import findings, plot, tables
from hhlib.analysis.sensitivity import other_definitions

ROWS = pd.DataFrame(
    {
        "household": [1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5],
        "member": [0, 1, 2, 0, 1, 0, 1, 0, 1, 0, 1],
        "season": [1, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2],
        "size": [3, 3, 3, 4, 4, 2, 2, 2, 2, 2, 2],
        "early": [0, 0, 0, 0, 0, 0, 1, 0, 0, 0, 0],
        "pcr": [1, 1, None, 1, 0, 1, 1, 0, 0, 1, 0],
    }
)
OPTIONS = {
    "index": "member == 0",
    "where": "season == 1",
    "households_without": "early == 1",
    "negative_index": "leave_out",
}


def counts(study):
    return tables.flow(study)[["households", "people"]].fillna(-1).to_numpy().tolist()


@pytest.mark.parametrize("visits", [1, 3])
def test_each_step_is_counted_in_people_and_not_in_rows(visits):
    study = hhlib.read_study(pd.concat([ROWS] * visits), repeated=visits > 1, **OPTIONS)
    left_out = [[1, 2], [1, 2], [1, 2]]
    analysed = [[2, 7], [-1, 2], [-1, 3], [2, 2], [1, 1]]
    assert counts(study) == [[5, 11], *left_out, [-1, 2], *analysed]
    assert "whose index case tested negative (2 people in 1 household)" in findings.flow(study)
    assert "season == 1" in plot.flow(study).to_json()


def test_added_index_cases_and_a_subset():
    contacts = ROWS.query("member > 0").drop(columns="size")
    study = hhlib.read_study(contacts, contacts_only=True)
    assert counts(study)[:3] == [[5, 6], [-1, 5], [5, 11]]
    assert counts(study.subset(study.people["household"] != "1"))[2:4] == [[1, 3], [4, 8]]


def test_small_counts_and_identifiers_stay_out():
    study = hhlib.read_study(
        ROWS.assign(household=ROWS["household"] + 70000), where="household != 70002"
    )
    assert "70002" not in findings.flow(study.suppressing(0))
    assert "2 people" not in findings.flow(study.suppressing(5))
    assert tables.flow(study.suppressing(5))["people"].isna().any()


def test_the_definitions_that_reviewers_ask_about():
    table = world.observed(world.case_study(3, 150))
    table.loc[
        (table["index_case"] == 0) & (table["infected"] == 0) & (table.index % 9 == 0), "infected"
    ] = None
    study = hhlib.read_study(table, onset="onset", end=14)
    contacts = table.query("index_case == 0")
    without, tested, shorter = other_definitions(study).values()
    assert without.households == 150 - contacts.query("onset <= 1")["household"].nunique()
    assert len(tested.people) == table["infected"].count()
    assert shorter.people["infected"].sum() == 150 + (contacts["onset"] <= 7).sum()
    fit = hhlib.fit(study, hhlib.Model(timing=True), draws=100, chains=2, progress=False)
    assert set(other_definitions(study)) < set(hhlib.sensitivity(fit, draws=20)["model"])
    assert other_definitions(hhlib.read_study(world.observed(world.cohort(1, 20)))) == {}
