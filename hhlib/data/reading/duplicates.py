"""Signs that rows are not different people: repeated tests, or one person in two households."""

import re

import numpy as np
import pandas as pd

from hhlib.data.cells import squash
from hhlib.data.household_columns import kind_of_setting
from hhlib.data.reading.cell_column import matching
from hhlib.data.reading.identifiers import Identifiers, read_identifiers, read_together
from hhlib.data.reading.naming import Chooser
from hhlib.data.reading.table import Table
from hhlib.support.errors import InputError

_VISIT = (
    r"(study|test|swab|sample|sampling|collection|specimen|followup|visit)?"
    r"(visit|day|date|week|round|timepoint|time)(no|num|number|id)?|(test|swab|sample)(no|number)"
)
_IDENTIFIER = r"id$|^id|identifier|^(part|pt|pat|patient|person|participant|subject|member)"
#: A few rows typed twice are a slip. More than this share are a sign of the file's shape.
_MANY = 0.2


def _pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return pd.factorize(first.astype(np.int64) * (int(second.max()) + 2) + second)[0]


def _share_repeated(keys: np.ndarray) -> float:
    return float(1 - (keys.max() + 1) / len(keys))


def check_not_visits(choose: Chooser, home: np.ndarray) -> None:
    """Where no column is known to name people, refuse rows that look like their visits."""
    table = choose.table
    if choose.declines("person") or choose.one("person"):
        return
    visits = [column for column in choose.left() if re.fullmatch(_VISIT, squash(column))]
    for visit in visits:
        times = table.cells[visit]
        if times.known.mean() < 0.9:
            continue
        for column in choose.left():
            if column == visit or not re.search(_IDENTIFIER, squash(column)):
                continue
            people = _pairs(home, table.cells[column].codes)
            tells_housemates_apart = people.max() + 1 >= 1.5 * len(np.unique(home))
            once_a_visit = _share_repeated(_pairs(people, times.codes)) < 0.02
            if tells_housemates_apart and once_a_visit and _share_repeated(people) > _MANY:
                fix = f"Give person={column!r} and set the repeated option."
                raise _visits(table, visit, fix).unless(person=column, repeated=True)
        at_each = pd.DataFrame({"home": home, "time": times.codes}).value_counts()
        homes = at_each.groupby("home").agg(["size", "min"])
        if len(homes) > 2 and ((homes["size"] > 1) & (homes["min"] > 1)).mean() > 0.5:
            fix = "Name the column that tells people apart as person, and set the repeated option."
            raise _visits(table, visit, fix)


def _visits(table: Table, visit: str, fix: str) -> InputError:
    return InputError(
        f"{table.name} seems to have a row for each test, as the same people return for each "
        f"{visit!r}. {fix} If every row is a different person, set the person option to false."
    )


def order_of_rows(choose: Chooser, homes: Identifiers, accept: bool, timed: bool) -> np.ndarray:
    """The rows by household and person. Anyone listed twice is a problem."""
    table = choose.table
    column = choose.one("person")
    key = homes.ranks()
    if column is None:
        return np.argsort(key, kind="stable")
    table.readings[column] = "person, used only to find anyone listed twice"
    persons = read_identifiers(table, column, "", accept)
    if not accept and len(choose.several("household")) == 1:
        _refuse_two_households(table, column, homes, persons)
    key = key * (len(persons.names) + 1) + persons.ranks()
    order = np.argsort(key, kind="stable")
    twice = order[1:][np.diff(key[order]) == 0]
    twice = twice[(persons.codes[twice] >= 0) & (homes.codes[twice] >= 0)]
    remedy = _remedy(choose, key) if len(twice) >= _MANY * len(order) else {}
    second = ""
    if timed:
        second = (
            " If they are two infections, keep the first: set the repeated option, and the "
            "reinfections option to 'first'."
        )
    for row in twice[np.unique(key[twice], return_index=True)[1]][:5]:
        table.complain(
            np.flatnonzero(key == key[row]),
            column,
            f"list {persons.name(row)!r} of household {homes.name(row)!r} more than once "
            f"({len(twice):,} rows in all repeat someone). Delete the extra row. If the rows are "
            "repeated tests, set the repeated option. If they are from different seasons, give "
            f"both columns as the household.{second}",
            **remedy,
        )
    return order


def _remedy(choose: Chooser, key: np.ndarray) -> dict[str, object]:
    """For people with several rows: a setting that tells the rows apart, or else tests."""
    people = pd.factorize(key)[0]
    for column in choose.left():
        codes = choose.table.cells[column].codes
        if kind_of_setting(column) and not _share_repeated(_pairs(people, codes)):
            # A month, a wave or a period may be a round of tests as well as another epidemic.
            if re.search("month|quarter|wave|period|phase", squash(column)):
                return {}
            return {"household": [*choose.several("household"), column]}
    return {"repeated": True}


def check_one_household_each(choose: Chooser, accept: bool) -> None:
    """Before a person's tests are merged, while each row still has its line."""
    columns = choose.several("household")
    column = choose.one("person")
    if column and len(columns) == 1 and not accept:
        table = choose.table
        homes = read_together(table, columns, "", accept=True)
        _refuse_two_households(table, column, homes, read_identifiers(table, column, accept=True))


def _refuse_two_households(
    table: Table, column: str, homes: Identifiers, persons: Identifiers
) -> None:
    """Only where identifiers are otherwise the study's own, and not numbers within a household."""
    known = (homes.codes >= 0) & (persons.codes >= 0)
    if not known.any() or len(persons.names) <= 1.5 * len(homes.names):
        return
    home_of = np.full(len(persons.names), -1)
    home_of[persons.codes[known]] = homes.codes[known]
    shared = np.unique(persons.codes[known & (home_of[persons.codes] != homes.codes)])
    if not 0 < len(shared) <= _MANY * len(persons.names):
        return
    largest = pd.Series(persons.codes[known]).groupby(homes.codes[known]).nunique().max()
    if len(persons.names) <= 1.5 * largest:
        return
    # Two households may well each have an Anna.
    for code in shared[matching(persons.names.take(shared), r"\d")][:5]:
        rows = np.flatnonzero(known & (persons.codes == code))
        first = rows[np.sort(np.unique(homes.codes[rows], return_index=True)[1])]
        table.complain(
            first,
            column,
            f"put {persons.name(first[0])!r} in the households {homes.name(first[0])!r} and "
            f"{homes.name(first[1])!r}. Correct one. If they are two people, set the accept_ids "
            "option.",
        )
