"""Covariates that switch on during follow-up, such as a dose of vaccine."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.reading.naming import Chooser
from hhlib.data.reading.table import Table
from hhlib.data.study import SINCE
from hhlib.support.errors import InputError

_FIXED = r"household|infected|size|sizeclass|age|indexcase|immune|asymptomatic|(earliest)?onset"
_FIXED += r"|followup|hhlib.*|"
_DOSE = r"dose|vacc|vax|jab|booster|immuni[sz]"


def from_words(words: Iterable[str]) -> dict[str, str]:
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


def roles(since: object) -> dict[str, str]:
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


def caution(column: str) -> str:
    return (
        f"The column {column!r} looks like the day of a dose, and some doses were given during "
        'follow-up. Reading that as "ever vaccinated" understates efficacy, since infections '
        f'before the dose count against the vaccine. Give since={{"vaccinated": "{column}"}} '
        f"(--since vaccinated={column})."
    )
