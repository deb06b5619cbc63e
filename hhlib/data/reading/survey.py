"""A school survey like Matsumoto's: each pupil reports on their family, and on siblings by kind."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from hhlib.data import cells
from hhlib.data.cells import CellError, squash
from hhlib.data.reading.read import read_study
from hhlib.data.reading.table import Source, Table, member_count
from hhlib.data.study import CENSORED, Study
from hhlib.support.errors import InputError, suggest

# Joins survey respondents who may be siblings, by the largest grouping that is consistent.


KINDS = ("older_brother", "older_sister", "younger_brother", "younger_sister")
_SHARED = ["school", "siblings", "father", "mother", "others"]
_SHARED += ["father_infected", "mother_infected", "others_infected"]
#: Respondents with more siblings than this are left as they are.
MOST_SIBLINGS = 7


class Child(NamedTuple):
    girl: int
    infected: int
    has: tuple[int, ...]  # a sibling of each kind
    had: tuple[int, ...]  # an infected one


def _kinds(girls: Sequence[int], place: int, among: Sequence[int]) -> tuple[int, ...]:
    found = {2 * (other > place) + girls[other] for other in among if other != place}
    return tuple(int(kind in found) for kind in range(4))


@cache
def fewest_other_cases(group: tuple[Child, ...], children: int) -> int | None:
    """The fewest cases among the other children that fit all answers; None if no family does.

    The group is in order of age, oldest first.
    """
    everyone = range(children)
    fewest = None
    for girls in product((0, 1), repeat=children):
        fits = [
            [p for p in everyone if girls[p] == c.girl and _kinds(girls, p, everyone) == c.has]
            for c in group
        ]
        for places in product(*fits):
            if list(places) != sorted(set(places)):
                continue
            pairs = list(zip(places, group, strict=True))
            others = set(everyone) - set(places)
            to_beat = len(others) + 1 if fewest is None else fewest
            for count in range(to_beat):
                cases = [
                    [*more, *(p for p, c in pairs if c.infected)]
                    for more in combinations(others, count)
                ]
                if any(all(_kinds(girls, p, ill) == c.had for p, c in pairs) for ill in cases):
                    fewest = count
                    break
    return fewest


def _groups(answers: list[tuple[int, Child]], children: int, start: tuple = ()) -> Iterator[tuple]:
    """Every consistent group of two or more answers, which are sorted by falling grade."""
    if len(start) >= children:
        return
    first = start[-1] + 1 if start else 0
    for i in range(first, len(answers)):
        group = (*start, i)
        if start and answers[i][0] == answers[start[-1]][0]:
            continue  # twins are ruled out, as in the paper
        if fewest_other_cases(tuple(answers[j][1] for j in group), children) is not None:
            if start:
                yield group
            yield from _groups(answers, children, group)


def best_grouping(respondents: Sequence[tuple[int, Child]], children: int) -> list[list[int]]:
    """Groups that join the most respondents, and among those make the fewest households."""
    alike = defaultdict(list)
    for i, answer in enumerate(respondents):
        alike[answer].append(i)
    answers = sorted(alike, reverse=True)
    groups = list(_groups(answers, children))
    if not groups:
        return []
    uses = np.array([np.bincount(group, minlength=len(answers)) for group in groups]).T
    times = scipy.optimize.milp(
        1 - (len(respondents) + 1) * uses.sum(axis=0),
        integrality=1,
        constraints=scipy.optimize.LinearConstraint(uses, ub=[len(alike[a]) for a in answers]),
        options={"mip_rel_gap": 0},
    ).x
    return [
        [alike[answers[i]].pop() for i in group]
        for group, count in zip(groups, times.round().astype(int), strict=True)
        for _ in range(count)
    ]


def merge_respondents(homes: pd.DataFrame) -> pd.DataFrame:
    """One row for each household. Respondents are its students, and the other children siblings."""
    merged = homes.copy()
    dropped = []
    everyone = {
        row: (
            r["grade"],
            Child(
                int(r["sex"] == "female"),
                r["infected"],
                tuple(r[k] for k in KINDS),
                tuple(r[f"{k}_infected"] for k in KINDS),
            ),
        )
        for row, r in homes.to_dict("index").items()
    }
    changes = {}
    for key, rows in (
        homes[homes["siblings"].between(1, MOST_SIBLINGS)].groupby(_SHARED).groups.items()
    ):
        children = key[1] + 1
        respondents = [everyone[row] for row in rows]
        for group in best_grouping(respondents, children):
            members = tuple(respondents[i][1] for i in group)
            cases = sum(member.infected for member in members)
            changes[rows[group[0]]] = (
                len(group),
                cases,
                children - len(group),
                fewest_other_cases(members, children),
            )
            dropped += [rows[i] for i in group[1:]]
    if changes:
        columns = ["students", "students_infected", "siblings", "siblings_infected"]
        merged.loc[list(changes), columns] = list(changes.values())
    return merged.drop(index=dropped)


# The survey itself.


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
