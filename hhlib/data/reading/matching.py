"""Joins survey respondents who may be siblings, by the largest grouping that is consistent."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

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
