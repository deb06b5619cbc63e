"""Where a study's onsets contradict what a fit assumes of them. Nothing here is simulated."""

import numpy as np
import pandas as pd
from scipy.special import kolmogorov, pdtrc

from hhlib.data.reading import cautions
from hhlib.data.reading.onsets import dated_cases
from hhlib.data.study import LATE_FIGURES, SINCE, START_DAY, Study
from hhlib.models.design import Design
from hhlib.models.observations import untimed
from hhlib.models.patterns import flag
from hhlib.support.cautions import (
    ATTACK_RATE,
    COMMUNITY,
    INTERVAL,
    SHARE,
    TRANSMISSION,
    Caution,
    Remedy,
)

#: Fewer onsets than this say little.
FEW = 10
#: A test must be this clear, so that a study which suits the model is seldom cautioned.
_LEVEL = 0.005
#: However clear, a smaller departure from the model hardly moves a result.
_LEAST_EARLY = 0.05
_LEAST_SAME_DAY = 0.03
_LEAST_WAVE = 0.1
INCUBATION = Remedy("incubation", None, "timing")
_TIMING = Remedy("timing", True, "model")


def for_final_sizes(study: Study, design: Design) -> list[Caution]:
    """What a study's onsets say against a fit that does not use them."""
    found = []
    if enrolled_late(study):
        text = (
            "Follow-up starts after the index cases' onsets, and final sizes cannot allow for late "
            f"enrolment. {cautions.EFFECT}"
        )
        found.append(Caution("late enrolment", text, "start", [_TIMING], LATE_FIGURES))
    if often_before_the_index(study):
        text = (
            f"{_not_first(study)} The model takes every index case to have been infected in the "
            "community."
        )
        found.append(Caution("index not first", text, "index", [], [SHARE]))
    for column in design.columns(study.people):
        if SINCE + column in study.people and np.isfinite(study.people[SINCE + column]).any():
            text = (
                f"For some people {column!r} began during follow-up, and without dates their "
                "earlier infections count against it."
            )
            rows = design.parameters_of(column)
            found.append(Caution("doses during follow-up", text, column, [_TIMING], rows))
    return found


def for_onsets(study: Study, design: Design, theta: np.ndarray) -> list[Caution]:
    """The same for draws theta[draw, parameter] of a fit that takes onset for infection."""
    outside = np.median(design.prior_sums(theta)[:, design.outside], axis=0)
    daily = float(np.exp(outside).max())
    text = _ill_too_early(study, daily) or _same_day(study, daily)
    if not text:
        return []
    figures = [INTERVAL, SHARE]
    if often_before_the_index(study):
        figures += [ATTACK_RATE, COMMUNITY]
    return [Caution("early onsets", text, "onset", [INCUBATION], figures)]


def for_unseen_days(
    study: Study, design: Design, chosen_rule: bool, swabs_alone: bool, estimated: bool
) -> list[Caution]:
    """The ways of enrolment that a fit to unseen days of infection only approximates."""
    if not study.has("index_case"):
        return []
    found = []
    if swabs_alone:
        text = (
            "Swabs alone cannot tell that index cases were found just after symptom onset, so "
            "they seem to have been infected too early."
        )
        remedies = [Remedy("onset", None, "data"), INCUBATION._replace(when="Then")]
        figures = [INTERVAL, SHARE] if estimated else [SHARE]
        found.append(Caution("swabs alone", text, "positivity", remedies, figures))
    if often_before_the_index(study):
        text = f"{_not_first(study)} Predicted rates take the index case to be the first."
        text += (
            " Households with more cases were likelier to be found, by an amount that is not known."
        )
        figures = [SHARE, ATTACK_RATE, TRANSMISSION, *([INTERVAL] if estimated else [])]
        when = "For the transmission probability from onsets alone, with no incubation period"
        remedies = [_TIMING._replace(when=when)]
        if not chosen_rule:
            remedies.append(Remedy("enrolment", "first diagnosed", "timing", "To come closer"))
        found.append(Caution("index not first", text, "index", remedies, figures))
    contacts = study.people[~flag(study.people, "index_case") & flag(study.people, "infected")]
    if flag(contacts, "asymptomatic").sum() >= max(3, 0.1 * len(contacts)):
        text = (
            "An asymptomatic case may have brought the infection home. The chance of enrolment "
            "omits chains of such cases, and predicted rates take the index case to be the first."
        )
        figures = [COMMUNITY, SHARE, *design.parameters_of("asymptomatic")]
        found.append(Caution("silent first case", text, "asymptomatic", [], figures))
    return found


def of_few_dates(study: Study, summed: bool) -> list[Caution]:
    found = []
    if dated_cases(study) < FEW:
        text = f"Fewer than {FEW} cases have an onset after follow-up began, so dates add little."
        found.append(Caution("few dates", text, "onset"))
    if summed and (count := len(untimed(study))):
        text = (
            f"{count:,} households have too many unknown onsets to sum over, or an index case "
            "with no date. They enter by their final size, as if followed to the outbreak's end."
        )
        found.append(Caution("undated households", text, "onset"))
    return found


def _index_day(people: pd.DataFrame) -> pd.Series:
    """For each person, the onset of their household's first index case."""
    onsets = people["onset"].where(flag(people, "index_case"))
    return onsets.groupby(people["household"]).transform("min")


def _contact_cases(people: pd.DataFrame) -> pd.Series:
    return people["onset"].notna() & ~flag(people, "index_case")


def early_contacts(study: Study) -> int:
    """The people who are not index cases, but were ill by the day that follow-up starts."""
    if not study.timed:
        return 0
    return int((_contact_cases(study.people) & (study.people["onset"] <= 0)).sum())


def enrolled_late(study: Study) -> bool:
    """Whether follow-up starts after the index cases' onsets, with nobody else yet ill."""
    people = study.people
    if not study.has("index_case") or not _index_day(people).median() < 0:
        return False
    return bool(early_contacts(study) <= cautions.STRAY * _contact_cases(people).sum())


def _before_the_index(people: pd.DataFrame) -> int:
    return int((_contact_cases(people) & (people["onset"] < _index_day(people))).sum())


def often_before_the_index(study: Study) -> bool:
    """Whether too many contacts fell ill first for the index case to be the first ill by design."""
    return _before_the_index(study.people) >= max(3, 0.1 * _contact_cases(study.people).sum())


def _not_first(study: Study) -> str:
    cases = _contact_cases(study.people)
    before = _before_the_index(study.people)
    return (
        f"Of the {study.count(cases.sum())} infected contacts with an onset, "
        f"{study.count(before)} had symptom onset before their index case, who was then not the "
        "first in the household."
    )


def _too_many(seen: int, expected: float, least: float) -> bool:
    """Whether a Poisson count is clearly above what was expected, and enough to matter."""
    return seen >= max(3, least) and pdtrc(seen - 1, expected) < _LEVEL


def days_before_the_start(study: Study) -> float:
    """The contacts' days from their index case's onset to the start, both included."""
    people = study.people
    contacts = ~flag(people, "index_case") & ~flag(people, "immune")
    return float((1 - _index_day(people)).clip(lower=1)[contacts].sum())


def _ill_too_early(study: Study, daily: float) -> str:
    """Contacts who were ill by the start, beyond those whom the community would have infected."""
    people = study.people
    cases = int(_contact_cases(study.people).sum())
    if not study.has("index_case"):
        return ""
    early = early_contacts(study)
    beyond_chance = _too_many(early, daily * days_before_the_start(study), _LEAST_EARLY * cases)
    if not (beyond_chance or early >= max(3, 0.1 * cases)):
        return ""
    late = _index_day(people).median() < 0
    when = "the day of enrolment" if late else "their index case's day of onset"
    return (
        f"Of the {study.count(cases)} infected contacts with an onset, {study.count(early)} had "
        f"symptom onset on or before {when}. So the index case was not always first, or there is "
        "transmission before onset, and a model with no incubation period allows neither. It "
        "takes those contacts for index cases."
    )


def _same_day(study: Study, daily: float) -> str:
    """In a cohort, cases on the day of the home's first, whom only the community can explain."""
    people = study.people[~flag(study.people, "immune")]
    exact = (people["onset"] > 0) & (people["earliest_onset"] == people["onset"])
    first = people["onset"].groupby(people["household"]).transform("min")
    is_first = exact & (people["onset"] == first)
    struck = is_first.groupby(people["household"]).transform("any")
    homes = people["household"][is_first].nunique()
    together = int(is_first.sum()) - homes
    housemates = int(struck.sum()) - homes
    later = int((exact & struck).sum()) - homes
    beyond_chance = _too_many(together, daily * housemates, _LEAST_SAME_DAY * later)
    if study.has("index_case") or not beyond_chance:
        return ""
    return (
        f"{study.count(together).capitalize()} people had symptom onset on the same day as the "
        "first case in their household, far more than the community probability of infection "
        "explains. That suggests transmission before onset, or exposure that household members "
        "shared, and a model with no incubation period allows neither."
    )


def of_a_wave(study: Study, design: Design) -> list[Caution]:
    """A home's first case came from outside, so those cases should keep pace with time at risk."""
    people = study.people[~flag(study.people, "immune")]
    # A covariate that switches on changes the hazard too, so those homes say nothing of a wave.
    switches = np.isfinite(people.filter(like=SINCE).to_numpy(float)).any(axis=1)
    people = people[~people["household"].isin(people["household"][switches])]
    people = people.assign(
        opens=people[START_DAY] - people[START_DAY].min() if START_DAY in people else 0,
        unclear=flag(people, "index_case") | (flag(people, "infected") & ~(people["onset"] > 0)),
    )
    strata = design.epidemic_columns
    groups = [rows for _, rows in people.groupby(strata, observed=True)] if strata else [people]
    for rows in groups:
        homes = rows.groupby("household").agg(
            opens=("opens", "first"),
            members=("infected", "count"),
            days=("follow_up", "max"),
            earliest=("earliest_onset", "min"),
            onset=("onset", "min"),
            unclear=("unclear", "any"),
        )
        distance, cases = _distance_from_steady(homes[~homes["unclear"]])
        if distance > _LEAST_WAVE and kolmogorov(distance * np.sqrt(cases)) < _LEVEL / len(groups):
            text = (
                "The first cases in households come in a wave, but the model takes the community "
                "probability of infection to be steady over time. Household members whom the wave "
                "struck within days of each other then look like household transmission."
            )
            spline = Remedy("community", "spline", "timing")
            return [Caution("wave", text, "onset", [spline], [TRANSMISSION, SHARE, INTERVAL])]
    return []


def _distance_from_steady(homes: pd.DataFrame) -> tuple[float, int]:
    """Kolmogorov's distance between first onsets and person-days at risk, and how many onsets."""
    struck = homes[homes["onset"].notna()]
    if len(struck) < FEW:
        return 0.0, len(struck)
    span = int((homes["opens"] + homes["days"]).max()) + 2

    def running_share(first: pd.Series, last: pd.Series, each_day: pd.Series) -> np.ndarray:
        starting = np.bincount(first.to_numpy(int), each_day.to_numpy(float), span)
        ending = np.bincount(last.to_numpy(int) + 1, each_day.to_numpy(float), span)
        by_day = (starting - ending).cumsum()
        return by_day.cumsum() / by_day.sum()

    last_at_risk = ((homes["earliest"] + homes["onset"]) // 2).fillna(homes["days"])
    at_risk = running_share(homes["opens"] + 1, homes["opens"] + last_at_risk, homes["members"])
    # An onset between two tests is spread over the days between them.
    window = struck["onset"] - struck["earliest"] + 1
    opens = struck["opens"]
    cases = running_share(opens + struck["earliest"], opens + struck["onset"], 1 / window)
    return float(np.abs(cases - at_risk).max()), len(struck)
