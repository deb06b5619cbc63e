import numpy as np
import pandas as pd
import pytest

import hhlib
from hhlib import tables
from hhlib.results.rates import usual_outcomes
from hhlib.support.errors import InputError

ROW = np.arange(120)
TABLE = pd.DataFrame(
    {
        "household": ROW // 4,
        "age": np.where(ROW % 4 < 2, 40, 8),
        "infected": ROW < 80,
        "hospitalised": np.where(ROW < 20, "yes", "no"),
        "course": np.select([ROW < 2, ROW < 20], ["died", "ward"], "home"),
    }
)
STUDY = hhlib.read_study(TABLE)


def test_the_share_and_interval_are_those_of_an_attack_rate_among_the_same_people():
    table = tables.outcomes_among(STUDY, "hospitalised", among="infected", by="adult")
    assert table[["with_outcome", "people"]].to_numpy().tolist() == [[10, 40], [10, 40]]
    cases = hhlib.read_study(TABLE[:80].assign(infected=ROW[:80] < 20))
    figures = ["rate", "lower", "upper"]
    assert table[figures].equals(tables.attack_rates(cases, "adult")[figures])


def test_conditions_and_unknown_outcomes():
    table = tables.outcomes_among(STUDY, "course != 'home'", among="infected & age < 18")
    assert table[["with_outcome", "people"]].to_numpy().tolist() == [[10, 40]]
    gaps = hhlib.read_study(TABLE.assign(hospitalised=TABLE["hospitalised"].mask(ROW < 6)))
    table = tables.outcomes_among(gaps, "hospitalised", among=None)
    assert table[["with_outcome", "people"]].to_numpy().tolist() == [[14, 114]]
    assert "unknown (6)" in table._repr_html_()


@pytest.mark.parametrize(
    ("outcome", "message"),
    [
        ("course", "more than yes and no"),
        ("hospitalized", "Did you mean"),
        ("course == 'wards'", "not a value"),
        (3, "name of a column"),
    ],
)
def test_bad_outcomes_are_refused(outcome, message):
    with pytest.raises(InputError, match=message):
        tables.outcomes_among(STUDY, outcome)


def test_usual_names_are_found():
    assert usual_outcomes(STUDY) == ["hospitalised"]


def test_a_share_that_rests_on_a_rare_value_is_withheld_and_not_wrong():
    table = tables.outcomes_among(STUDY.suppressing(5), "course != 'home'")
    assert table[["with_outcome", "people", "rate"]].isna().all(axis=None)
    nothing_left = tables.outcomes_among(STUDY.suppressing(101), "hospitalised")
    assert nothing_left["rate"].isna().all()
