"""A school survey like Matsumoto's: each pupil reports on their family, and on siblings by kind."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import CellError, squash
from hhlib.data.reading.limits import member_count
from hhlib.data.reading.matching import KINDS, merge_respondents
from hhlib.data.reading.read import read_study
from hhlib.data.reading.table import Source, Table
from hhlib.data.study import CENSORED, Study
from hhlib.support.errors import InputError, suggest

_FLAGS = ["infected", *(k + end for k in (*KINDS, "father", "mother") for end in ("", "_infected"))]
_COUNTS = ["grade", "siblings", "others", "others_infected"]
_MOST_SIBLINGS = 15


def _sex(text: str) -> str:
    for sex, words in [("male", ("male", "m", "boy")), ("female", ("female", "f", "girl"))]:
        if text.casefold() in words:
            return sex
    raise CellError("which is not a sex. Write male or female.")


def read_records(source: Source, **options: Any) -> pd.DataFrame:
    """The survey's columns, checked against one another."""
    names = ["school", "sex", *_COUNTS, *_FLAGS]
    table = Table(source, known={squash(name) for name in names}, **options)
    column = {name: table.find(name, "the survey") for name in names}
    parsers: dict[str, Any] = {"school": (str.casefold, "str"), "sex": (_sex, "str")}
    parsers |= dict.fromkeys(_COUNTS, (member_count, "Int64")) | dict.fromkeys(
        _FLAGS, (_answer, "Int64")
    )
    records = pd.DataFrame(
        {n: table.parse(column[n], parsers[n][0], parsers[n][1], "an answer") for n in names}
    )
    kinds = records[list(KINDS)].sum(axis=1)
    checks = {
        f"{kind}_infected": records[f"{kind}_infected"] > records[kind]
        for kind in (*KINDS, "father", "mother", "others")
    }
    for name, wrong in checks.items():
        if len(rows := np.flatnonzero(wrong.fillna(False))):
            table.complain(rows, column[name], "has more infected than members. Correct the row.")
    odd = (kinds > records["siblings"]) | ((kinds == 0) & (records["siblings"] > 0))
    if len(rows := np.flatnonzero((odd | (records["siblings"] > _MOST_SIBLINGS)).fillna(False))):
        problem = (
            f"is over {_MOST_SIBLINGS}, or does not match the kinds of sibling. Correct the row."
        )
        table.complain(rows, column["siblings"], problem)
    table.raise_problems()
    return records.astype(dict.fromkeys([*_COUNTS, *_FLAGS], "int64"))


def _answer(text: str) -> int:
    answer = cells.status(text)
    if answer is None:
        raise CellError("but this question needs a yes or a no. Fill it in.")
    return int(answer)


def read_survey(
    source: Source, treatment: str = "as_reported", *, simulated: bool = False, **options: Any
) -> Study:
    """Read a school survey, in which each pupil reports influenza in their family.

    The table has a row for each respondent, with every answer filled in:

    - ``school``, ``grade``, ``sex`` and ``infected`` describe the respondent.
    - ``siblings``, ``others`` and ``others_infected`` are counts.
    - ``father``, ``mother``, ``older_brother``, ``older_sister``, ``younger_brother`` and
      ``younger_sister`` say whether there is any; and each of those six with ``_infected``, whether
      any was infected.

    Parameters
    ----------
    source : pandas.DataFrame, str or path
        The table, or its file.
    treatment : {"as_reported", "merged", "censored"}
        ``"as_reported"`` takes each respondent as a household, and each kind of sibling with
        influenza as one case. ``"merged"`` first joins respondents who may share a household.
        ``"censored"`` sums over the numbers of infected siblings that the answers allow.
    simulated : bool
        Whether to label every result as simulated.
    **options
        ``sheet``, ``encoding`` and ``missing``, as for ``read_study``.

    Returns
    -------
    Study
        A study for a ``ContactModel``. Each member's ``type`` is student, sibling, father, mother
        or other.

    Examples
    --------
    >>> answers = {"school": "A", "grade": 3, "sex": "female", "infected": 1}
    >>> answers |= {"siblings": 0, "others": 0, "others_infected": 0}
    >>> answers |= {"father": 1, "father_infected": 0, "mother": 1, "mother_infected": 1}
    >>> for kind in ("older_brother", "older_sister", "younger_brother", "younger_sister"):
    ...     answers |= {kind: 0, f"{kind}_infected": 0}
    >>> list(hhlib.read_survey(pd.DataFrame([answers])).people["type"])
    ['student', 'father', 'mother']
    """
    treatments = ["as_reported", "merged", "censored"]
    if treatment not in treatments:
        raise InputError(f"treatment cannot be {treatment!r}. {suggest(treatment, treatments)}")
    records = read_records(source, **options)
    homes = records.assign(students=1, students_infected=records["infected"])
    homes["siblings_infected"] = records[[f"{kind}_infected" for kind in KINDS]].sum(axis=1)
    if treatment == "merged":
        homes = merge_respondents(homes)
    plural = {
        "student": "students",
        "sibling": "siblings",
        "father": "father",
        "mother": "mother",
        "other": "others",
    }
    types = {kind: (name, f"{name}_infected") for kind, name in plural.items()}
    table = homes[[name for pair in types.values() for name in pair]].copy()
    if treatment == "censored":
        digits = [(homes[kind] + homes[f"{kind}_infected"]).astype(str) for kind in KINDS]
        table[CENSORED] = "s" + digits[0].str.cat(digits[1:])
    study = read_study(table, types=types, simulated=simulated, name="School survey")
    study = replace(study, notes=(), readings={})
    if treatment == "censored":
        people = study.people
        sibling = people["type"] == "sibling"
        people[CENSORED] = people[CENSORED].astype(str).str[1:].where(sibling, "")
        people["infected"] = people["infected"].mask(sibling)
    return study
