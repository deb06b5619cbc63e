import numpy as np
import pandas as pd
import plain_simulator as plain
import pytest
from statsmodels.stats.proportion import proportion_confint

import hhlib
from hhlib import tables
from hhlib.datasets.standins import example_table


def study(ill, **columns):
    home = np.arange(ill.size) // ill.shape[1]
    return hhlib.read_study(pd.DataFrame({"household": home, "infected": ill.ravel(), **columns}))


def test_people_who_live_alone_get_wilsons_interval():
    row = tables.attack_rates(study(np.arange(2000)[:, None] < 300, age=30)).iloc[0]
    assert row[["lower", "upper"]].tolist() == pytest.approx(
        proportion_confint(300, 2000, method="wilson"), abs=1e-4
    )


def test_intervals_cover_under_strong_clustering_where_plain_ones_do_not():
    rng = np.random.default_rng(0)
    ill = plain.outbreaks(np.full((12_000, 5), 0.06), np.full((12_000, 5, 5), 0.6), rng) >= 0
    table = tables.attack_rates(study(ill, batch=np.arange(ill.size) // 200), by="batch")
    low, high = proportion_confint(table["infected"], table["at_risk"], method="wilson")
    assert 0.92 < ((table["lower"] < ill.mean()) & (ill.mean() < table["upper"])).mean() < 0.99
    assert ((low < ill.mean()) & (ill.mean() < high)).mean() < 0.8


def test_index_cases_the_immune_and_the_untested_are_not_at_risk():
    ill = np.array([[1, 1, 0, 0], [1, 0, None, 0]])
    found = study(ill, index=[1, 0, 0, 0] * 2, immune=[0, 0, 0, 1] * 2, adult=[1, 0, 1, 1] * 2)
    table = tables.attack_rates(found, by="adult")
    assert table[["adult", "infected", "at_risk"]].to_numpy().tolist() == [
        [False, 1, 2],
        [True, 0, 1],
    ]
    assert "Secondary attack rates" in table._repr_html_()


def test_small_counts_are_suppressed_everywhere():
    found = hhlib.read_study(example_table(30)).suppressing(5)
    rates, sizes = tables.attack_rates(found, ["adult", "vaccinated"]), tables.final_sizes(found)
    assert rates["rate"].isna().any()
    assert not rates["infected"].between(1, 4).any()
    assert sizes["households"].isna().any()
    assert not sizes["households"].between(1, 4).any()
    for table in (
        tables.cohort(found, "vaccinated"),
        tables.infections(found),
        tables.readings(found),
    ):
        assert not table.stack().str.contains(r"(?:^|, )[1-4](?:$|/| \(| unknown)").any()


def test_a_table_that_is_changed_shows_as_it_now_is(trial_fit):
    prediction = trial_fit.predict(hhlib.Strategy.all_children(0.7), draws=20)
    assert isinstance(prediction, pd.DataFrame)
    assert prediction._repr_html_().count("<tr>") == 3
    assert "measure" in prediction.head()._repr_html_()
    prediction["mine"] = 1
    assert "mine" in prediction._repr_html_()
