"""What a fit to onsets says: the serial interval, who infected whom, and risk by day."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from hhlib.inference.result import Fit
from hhlib.models.components.timing import Onsets
from hhlib.models.individuals import Individuals
from hhlib.models.onset_likelihood import OnsetLikelihood, possible_days, untimed
from hhlib.models.onset_simulation import recorded_onsets, true_onsets
from hhlib.models.patterns import flag
from hhlib.support.about import KIND, About
from hhlib.support.errors import NotApplicable, check_number, check_whole
from hhlib.support.shown import shown_as

#: Contacts to simulate at each draw, so that noise adds little to a posterior interval.
_CONTACTS = 20_000


def _timed(fit: Fit) -> Onsets:
    component = fit.design.component(Onsets)
    if component is None:
        raise NotApplicable("This needs a fit to onsets, with Model(timing=hhlib.Timing()).")
    return component


def _with_weights(fit: Fit, draws: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some draws of theta, each with its serial interval."""
    thetas = fit.thinned(draws)
    return zip(thetas, _timed(fit).weights(fit.design, thetas), strict=True)


def _described(fit: Fit, table: pd.DataFrame, kind: str) -> pd.DataFrame:
    return About.from_fit(fit).attach(fit.study.label(table).assign(**{KIND: kind}))


def _by_day(draws: np.ndarray) -> pd.DataFrame:
    ends = np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T
    days = pd.RangeIndex(1, len(ends) + 1, name="day")
    return pd.DataFrame(ends, days, ["median", "lower", "upper"]).reset_index()


def serial_interval(fit: Fit) -> pd.DataFrame:
    """The share of a case's hazard onto housemates that falls on each day after their onset."""
    table = fit.study.label(_by_day(_timed(fit).weights(fit.design, fit.thinned())))
    return shown_as(table, "serial_interval")


def infectors(fit: Fit, *, draws: int = 200) -> pd.DataFrame:
    """For each case, the posterior chance that each housemate, or the community, was the source.

    `case` and `infector` are rows of `study.people`, and `infector` is missing for the community.
    Index cases have no rows, nor have households that enter by their final size. The rows are
    about people, so guard them like the data.
    """
    _timed(fit)
    likelihood = fit.likelihood
    people = fit.study.people
    rows = []
    assert isinstance(likelihood, OnsetLikelihood)
    grouped = likelihood.grouped
    ill = flag(people, "infected")
    for homes, table in zip(
        likelihood.households, likelihood.sources(fit.thinned(draws)), strict=False
    ):
        for h in homes:
            members = grouped.rows[grouped.first_row[h] : grouped.first_row[h + 1]]
            rows += [
                (members[k], members[j - 1] if j else -1, table[k, j])
                for k, j in zip(*np.nonzero(table), strict=True)
                if ill[members[k]]
            ]
    found = pd.DataFrame(sorted(rows), columns=["case", "infector", "probability"])
    outside = found["infector"] < 0
    found["infector"] = found["infector"].astype("Int64").mask(outside)
    found.insert(0, "household", people["household"].to_numpy()[found["case"].astype(int)])
    found.insert(2, "source", np.where(outside, "community", "housemate"))
    found.attrs["untimed_households"] = len(untimed(fit.study))
    return fit.study.label(found)


def _contacts(people: pd.DataFrame) -> np.ndarray:
    return (possible_days(people)[:, 2] == 0) & ~flag(people, "immune")


def _kaplan_meier(people: pd.DataFrame, days: int) -> np.ndarray:
    """Among tested contacts. The dated cases stand for the undated ones too."""
    people = people[_contacts(people) & people["infected"].notna()]
    ill = flag(people, "infected")
    dated = people["onset"].notna().to_numpy()
    weight = np.where(ill, dated * ill.sum() / max(dated.sum(), 1), 1.0)
    last = people["onset"].fillna(people["follow_up"]).to_numpy(int)
    cases, leaving = (np.bincount(last, w, days + 2) for w in (weight * ill, weight))
    with np.errstate(invalid="ignore"):
        hazard = cases / leaving[::-1].cumsum()[::-1]
    return 1 - np.cumprod(1 - hazard[1 : days + 1])


def attack_rate_by_day(
    fit: Fit, days: int | None = None, *, draws: int = 200, seed: int = 1
) -> pd.DataFrame:
    """The share of contacts who have fallen ill by each day, had all been followed that long.

    The model's curve is simulated, and by default runs to the longest follow-up or to 21 days.
    `observed` is the Kaplan–Meier estimate.
    """
    _timed(fit)
    people = fit.study.people
    members = Individuals(fit.study, fit.model)
    days = max(21, int(people["follow_up"].max())) if days is None else days
    check_number(check_whole(days, "days", 1), "days", 1, 1000)
    contacts = _contacts(people)
    rng = np.random.default_rng(seed)
    repeats = -(-_CONTACTS * 21 // (max(contacts.sum(), 1) * max(days, 21)))
    curves = []
    for theta, weights in _with_weights(fit, draws):
        onsets = true_onsets(members, theta, weights, rng, days, repeats)[:, contacts]
        counts = np.bincount(onsets[onsets <= days].astype(int), minlength=days + 1)
        curves.append(counts[1:].cumsum() / max(onsets.size, 1))
    table = _by_day(np.array(curves))
    # The steps of that curve would give small counts away.
    table["observed"] = np.nan if fit.study.suppression else _kaplan_meier(people, days)
    table = _described(fit, table, "attack rate by day")
    table["follow_up"] = table.attrs["follow_up"] = int(people["follow_up"].median())
    return shown_as(table, "attack_rate_by_day", secondary=fit.study.has("index_case"))


def onset_check(fit: Fit, *, draws: int = 400, seed: int = 1) -> pd.DataFrame:
    """Recorded onsets on each day of follow-up, beside those in studies simulated from the fit.

    Long follow-up is taken in blocks of days, each named by its last.
    """
    _timed(fit)
    people = fit.study.people
    members = Individuals(fit.study, fit.model)
    longest = int(people["follow_up"].max())
    rng = np.random.default_rng(seed)
    width = -(-longest // 30)
    contacts = _contacts(people)
    blocks = -(-longest // width)

    def count(onsets: np.ndarray) -> np.ndarray:
        days = onsets[contacts & ~np.isnan(onsets)].astype(int)
        return np.bincount((days - 1) // width, minlength=blocks)

    counts = [
        count(recorded_onsets(members, theta, weights, rng)["onset"])
        for theta, weights in _with_weights(fit, draws)
    ]
    lower, upper = np.quantile(counts, [0.025, 0.975], axis=0, method="inverted_cdf")
    observed = pd.Series(count(people["onset"].to_numpy(float)))
    table = pd.DataFrame(
        {"day": width * np.arange(1, blocks + 1), "observed": fit.study.veiled(observed)}
    )
    table = table.assign(expected=np.mean(counts, axis=0), lower=lower, upper=upper)
    table = table.assign(inside=observed.between(lower, upper))
    return shown_as(_described(fit, table, "onset check"), "onset_check")
