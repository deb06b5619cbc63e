"""What happened to a person during follow-up: symptoms, swabs and doses."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.conditions import written
from hhlib.data.reading.naming import Chooser
from hhlib.data.reading.table import Table
from hhlib.data.study import SINCE
from hhlib.support.errors import InputError

# Who among the cases had no symptoms.


ASYMPTOMATIC = "asymptomatic"
_ABSENCE = r"^(is|was)?(asympt|nosympt|symptomfree|silent|subclinical)"
_PRESENCE = r"sympt|^sx$|^(was|ever|any)?(ill|illness|sick|unwell)$"


def symptoms_source(choose: Chooser) -> str | None:
    """The column or condition that says who had symptoms. It is never found by its name."""
    column = choose.one("symptoms")
    if column and re.search(_ABSENCE, squash(column)):
        rule = _opposite(choose.table, column)
        raise InputError(
            f"{choose.table.name}: the column {column!r} seems to say who had no symptoms, and "
            f'the symptoms option says who had some. Give symptoms="{rule}".'
        )
    return choose.conditions.get("symptoms", column)


def _opposite(table: Table, column: str) -> str:
    """A condition that holds where a column says no."""
    texts = [text for text in table.counts(column) if cells.reads(cells.status, text)]
    no = next((text for text in texts if cells.status(text) is False), "0")
    value = "0" if cells.reads(cells.number, no) else repr(no)
    return f"{written(column)} == {value}"


def ignore_onsets(table: Table, column: str, silent: np.ndarray) -> list[str]:
    """Clear the onsets of those with no symptoms, and return any note."""
    dated = table.cells[column].known & silent
    if not dated.any():
        return []
    table.blank(column, dated)
    return [f"Onsets are ignored for those with no symptoms ({dated.sum():,})."]


def asymptomatic(
    table: Table, had_symptoms: pd.Series, infected: pd.Series, onset: str | None
) -> pd.Series:
    """Known only for cases. `onset` is a column of days of illness, which show symptoms too."""
    is_case = infected.fillna(False).to_numpy(dtype=bool)
    silent = (~had_symptoms).mask(~is_case)
    if onset is None:
        return silent
    fell_ill = table.cells[onset].known & is_case
    if len(rows := np.flatnonzero(fell_ill & silent.fillna(False))):
        table.complain(
            rows,
            onset,
            "has an onset for a case with no symptoms. Correct one of the two. If the day is that "
            "of a test, name it with the known_by option. To drop such onsets, set the "
            "other_onsets option to 'ignore'.",
        )
    return silent.mask(fell_ill, False)


def undeclared_symptoms(table: Table, columns: list[str]) -> list[str]:
    """A note if one of these columns seems to say who had symptoms."""
    for column in columns:
        name = squash(column)
        texts = table.counts(column)
        answers = sum(n for text, n in texts.items() if cells.reads(cells.status, text))
        if not re.search(f"{_PRESENCE}|{_ABSENCE}", name) or answers <= 0.8 * texts.total():
            continue
        given = _opposite(table, column) if re.search(_ABSENCE, name) else column
        return [
            f"The column {column!r} seems to say who had symptoms, but is only a covariate, so "
            f'cases with no onset are taken to have been ill. Give symptoms="{given}" (--symptoms).'
        ]
    return []


# Dated swabs in a file with a row for each visit, and signs of a second infection.


#: Signs of infection that are more than this many days after the first are of a second infection.
SECOND_INFECTION = 30
KEEP_FIRST = (
    "hhlib models one infection for each person. To keep only the first, set the reinfections "
    "option to 'first' (--reinfections first)."
)


class Swabs(NamedTuple):
    """Each swab with a day and a result. People go by their row once visits are merged."""

    person: np.ndarray
    day: np.ndarray
    positive: np.ndarray

    def until(self, last_day: np.ndarray) -> "Swabs":
        """Without those after each person's `last_day`."""
        kept = self.day <= last_day[self.person]
        return Swabs(self.person[kept], self.day[kept], self.positive[kept])

    def as_text(self, origin: np.ndarray) -> pd.Series:
        """For each person, such as "2:0 6:1", in days since their `origin`."""
        swabs = pd.DataFrame(self._asdict()).assign(day=self.day - origin[self.person]).dropna()
        swabs = swabs.sort_values(["person", "day", "positive"])
        days = swabs["day"].astype(int).astype(str)
        words = days + ":" + swabs["positive"].astype(int).astype(str)
        texts = words.groupby(swabs["person"]).agg(" ".join)
        return texts.reindex(range(len(origin))).astype("string").reset_index(drop=True)


def earliest(days: np.ndarray, among: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each row, the earliest day among the chosen rows of its group."""
    return pd.Series(np.where(among, days, np.nan)).groupby(groups).transform("min").to_numpy()


def positive_again(day: np.ndarray, result: pd.Series, person: np.ndarray) -> np.ndarray:
    """The positive swabs that follow a negative one, long after the person's first positive."""
    positive = result.fillna(False).to_numpy(dtype=bool)
    negative = (~result).fillna(False).to_numpy(dtype=bool)
    first = earliest(day, positive, person)
    cleared = earliest(day, negative & (day > first), person)
    return positive & (day > cleared) & (day > first + SECOND_INFECTION)


def ill_again(onset: np.ndarray, person: np.ndarray) -> np.ndarray:
    """The onsets that come long after the person's first."""
    return onset > earliest(onset, ~np.isnan(onset), person) + SECOND_INFECTION


def refuse_second_infection(table: Table, again: np.ndarray, column: str | None, sign: str) -> None:
    if column and again.any():
        message = f"has {sign}, over {SECOND_INFECTION} days after the person's first. {KEEP_FIRST}"
        table.complain(np.flatnonzero(again), column, message, reinfections="first")


def after_first_infection(
    day: np.ndarray, onset: np.ndarray, positive: np.ndarray, again: np.ndarray, person: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For those infected `again`, the visits and the onsets that belong to a later infection."""
    twice = (np.bincount(person, again) > 0)[person]
    first = np.fmin(earliest(day, positive, person), earliest(onset, twice, person))
    later_onsets = twice & (onset > first + SECOND_INFECTION)
    later_positives = twice & positive & (day > first + SECOND_INFECTION)
    second = np.fmin(earliest(day, later_positives, person), earliest(onset, later_onsets, person))
    return day >= second, later_onsets


# Covariates that switch on during follow-up, such as a dose of vaccine.


_FIXED = r"household|infected|size|sizeclass|age|indexcase|immune|asymptomatic|(earliest)?onset"
_FIXED += r"|followup|hhlib.*|"
_DOSE = r"dose|vacc|vax|jab|booster|immuni[sz]"


def since_from_words(words: Iterable[str]) -> dict[str, str]:
    """The option from typed words, each COVARIATE=COLUMN."""
    found = {}
    for word in words:
        name, _, column = map(str.strip, word.partition("="))
        if not (name and column):
            raise InputError(
                f"Write since as COVARIATE=COLUMN, such as vaccinated=dose_day, and not {word!r}."
            )
        found[name] = column
    return found


def since_roles(since: object) -> dict[str, str]:
    """The option's columns of days, by a role for each covariate."""
    if since is None:
        return {}
    is_names = isinstance(since, Mapping) and all(
        isinstance(name, str) for pair in since.items() for name in pair
    )
    if not isinstance(since, Mapping) or not is_names:
        raise InputError(
            'since gives each covariate its column of days, as in {"vaccinated": "dose_day"}, '
            f"and cannot be {since!r}."
        )
    for name in since:
        if re.fullmatch(_FIXED, squash(name)):
            raise InputError(f"since is for a covariate of yes and no, which {name!r} is not.")
    return {f"since {name}": column for name, column in since.items()}


def _covariate(choose: Chooser, people: dict[str, Any], name: str, column: str) -> str:
    """The study's name for a covariate, which it need not have yet."""
    in_file = choose.table.look_up(name)
    for role in ("vaccinated", "adult"):
        if role in people and in_file and in_file == choose.one(role):
            return role
    found = [known for known in people if squash(known) == squash(name)]
    if found:
        return name if name in found else found[0]
    if in_file not in (None, column) and not choose.table.is_empty(str(in_file)):
        raise _not_yes_or_no(choose.table, name)
    return "vaccinated" if squash(name) == "vaccinated" else name


def _not_yes_or_no(table: Table, name: str) -> InputError:
    return InputError(
        f"{table.name}: since is for a covariate of yes and no, and the column {name!r} holds "
        "something else. Recode it, or give since a new name, which is then made from the days."
    )


def switch_on(
    choose: Chooser, people: dict[str, Any], name: str, column: str, day: np.ndarray
) -> list[str]:
    """Put a covariate and its first days in `people`, and return any notes."""
    table = choose.table
    name = _covariate(choose, people, name, column)
    stated = people.get(name, pd.Series(~np.isnan(day)))
    if not stated.dropna().isin([0, 1]).all():
        raise _not_yes_or_no(table, name)
    stated = stated.astype("boolean")
    in_time = day <= people["follow_up"]
    too_late = day > people["follow_up"]
    if len(rows := np.flatnonzero(in_time & (~stated).fillna(False))):
        message = f"has a day, but {name!r} says no. Correct one of the two."
        table.complain(rows, column, message)
    always = stated.fillna(False).to_numpy(dtype=bool) & np.isnan(day)
    people[name] = stated.mask(in_time, True).mask(too_late, False)
    people[SINCE + name] = np.where(always, -np.inf, np.where(in_time, day, np.nan))
    table.readings[column] = f"first day of a covariate: {name}"
    notes = []
    if always.any():
        notes.append(
            f"{always.sum():,} people have {name!r} but no day in {column!r}, and are taken to "
            "have had it from before follow-up."
        )
    if too_late.any():
        notes.append(
            f"For {too_late.sum():,} people {column!r} is after their last day, so {name!r} is no."
        )
    return notes


def likely_doses(table: Table, columns: list[str]) -> list[str]:
    """The columns that are named like the day of a dose, and hold more than yes and no."""
    return [
        column
        for column in columns
        if re.search(_DOSE, squash(column))
        and re.search(r"date|day(?!s)|dt$|(ed|n)on$", squash(column))
        and not all(cells.reads(cells.status, text) for text in table.counts(column))
    ]


def dose_caution(column: str) -> str:
    return (
        f"The column {column!r} looks like the day of a dose, and some doses were given during "
        'follow-up. Reading that as "ever vaccinated" understates vaccine effectiveness, since '
        "infections before the dose count against the vaccine. "
        f'Give since={{"vaccinated": "{column}"}} (--since vaccinated={column}).'
    )
