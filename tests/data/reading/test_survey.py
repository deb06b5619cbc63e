from collections import defaultdict
from itertools import product

import enumeration
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hhlib
from hhlib import InputError, read_survey
from hhlib.data.reading.survey import KINDS, Child, best_grouping, fewest_other_cases
from hhlib.datasets.standins import survey_records
from hhlib.models.observations import censored_weights


def records(siblings):
    """Every birth order, sex and outcome: its chance given the outcome, the outcome, the record."""
    for older, girls, ill in product(
        range(siblings + 1), *[list(product((0, 1), repeat=siblings))] * 2
    ):
        digits = [0] * 4
        for k in range(siblings):
            kind = 2 * (k >= older) + girls[k]
            digits[kind] = max(digits[kind], 1 + ill[k])
        yield 1 / (siblings + 1) / 2**siblings, ill, "".join(map(str, digits))


@pytest.mark.parametrize("siblings", [1, 2, 3, 5])
def test_censored_weights_agree_with_enumeration(siblings):
    expected = defaultdict(lambda: np.zeros(siblings + 1))
    for chance, ill, record in records(siblings):
        expected[record][sum(ill)] += chance
    for record, weights in expected.items():
        np.testing.assert_allclose(censored_weights(siblings, record), weights)


def answer(**given):
    blank = {
        name + end: 0
        for name in (*KINDS, "father", "mother", "others")
        for end in ("", "_infected")
    }
    return {**blank, "school": "a", "grade": 1, "sex": "f", "infected": 0, "siblings": 1, **given}


def test_the_censored_likelihood_agrees_with_every_digraph():
    table = pd.DataFrame(
        [answer(siblings=2, infected=1, older_brother=1, older_brother_infected=1)]
    )
    outcomes = enumeration.outcomes([0.3] * 3, np.full((3, 3), 0.4))
    expected = sum(
        chance * outcomes[(1, *ill)] for chance, ill, record in records(2) if record == "2000"
    )
    values = {"community_probability": 1 - np.exp(-0.3), "household_probability": 1 - np.exp(-0.4)}
    ours = hhlib.log_likelihood(read_survey(table, "censored"), hhlib.Model(), values)
    assert np.exp(ours) == pytest.approx(expected)


GIRL = answer(grade=4, younger_brother=1)
BOY = answer(grade=2, sex="m", older_sister=1)


@pytest.mark.parametrize(
    ("girl", "boy", "households"),
    [
        ({}, {}, 1),
        ({}, {"school": "b"}, 2),
        ({}, {"grade": 4}, 2),
        ({}, {"grade": 5}, 2),
        ({}, {"infected": 1}, 2),
        ({"younger_brother_infected": 1}, {"infected": 1}, 1),
        # The paper's example: her older brother would be his too.
        ({"siblings": 2, "older_brother": 1}, {"siblings": 2}, 2),
        ({"siblings": 2, "older_brother": 1}, {"siblings": 2, "older_brother": 1}, 1),
    ],
)
def test_who_is_merged(girl, boy, households):
    assert read_survey(pd.DataFrame([GIRL | girl, BOY | boy]), "merged").households == households


def most_joined(respondents):
    if len(respondents) < 2:
        return 0
    first, *rest = respondents
    best = most_joined(rest)
    for chosen in product([0, 1], repeat=len(rest)):
        group = [first, *(r for r, c in zip(rest, chosen, strict=True) if c)]
        distinct = 1 < len({grade for grade, _ in group}) == len(group)
        if distinct and fewest_other_cases(tuple(child for _, child in group), 3) is not None:
            best = max(
                best,
                len(group) + most_joined([r for r, c in zip(rest, chosen, strict=True) if not c]),
            )
    return best


@given(
    st.lists(st.tuples(st.integers(1, 5), st.sampled_from([(1, 0), (0, 1), (1, 1)])), max_size=7)
)
def test_the_grouping_is_the_largest_possible(boys):
    respondents = sorted(
        [(g, Child(0, 0, (a, 0, b, 0), (0,) * 4)) for g, (a, b) in boys], reverse=True
    )
    assert sum(map(len, best_grouping(respondents, 3))) == most_joined(respondents)


def test_true_siblings_are_always_merged_when_alone_in_their_school():
    table = survey_records(400)
    merged = read_survey(table.assign(school=table["true_household"]), "merged")
    assert merged.households == 400 < len(table)


def test_contradictory_answers_are_refused():
    with pytest.raises(
        InputError, match=r"(?s)row 1, column 'father_infected'.*row 1, column 'siblings'"
    ):
        read_survey(pd.DataFrame([answer(father_infected=1)]))
