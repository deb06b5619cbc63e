"""Brings a row for each household, or for each test, to a row for each person."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.cells import squash
from hhlib.data.conditions import Rule
from hhlib.data.reading import cautions, illness, values
from hhlib.data.reading.cell_column import CellColumn
from hhlib.data.reading.identifiers import read_together
from hhlib.data.reading.naming import USUAL, Chooser, numbered
from hhlib.data.reading.onsets import (
    FIRST_POSITIVE,
    LAST_NEGATIVE,
    as_days,
    check_same_kind,
    days_if_any,
)
from hhlib.data.reading.table import MEMBER_LIMIT, Table, rows_in_words
from hhlib.data.reading.values import meets
from hhlib.support.errors import InputError

#: The roles that one person has one value for, however often they were tested.
_FIXED = ("age", "age_unit", "adult", "vaccinated", "size", "index", "immune")


def from_wide(table: Table, has_household: bool) -> None:
    """From a row for each household, with columns such as age_1 and age_2."""
    table.refuse_twins(numbered)
    stems: dict[str, dict[int, str]] = defaultdict(dict)
    for column in table.columns:
        if (found := numbered(column)) and found[1] <= MEMBER_LIMIT:
            stem = next((known for known in stems if squash(known) == squash(found[0])), found[0])
            if found[1] in stems[stem]:
                raise InputError(
                    f"{table.name}: {column!r} and {stems[stem][found[1]]!r} are both member "
                    f"{found[1]}'s. Rename one."
                )
            stems[stem][found[1]] = column
    stems = {stem: columns for stem, columns in stems.items() if len(columns) > 1}
    if not stems:
        raise InputError(
            f"{table.name} has no numbered columns for members, such as infected_1 and "
            "infected_2. Leave out the wide option."
        )
    places = sorted({place for columns in stems.values() for place in columns})
    count = len(table.lines)
    blank = table.cells[table.columns[0]].take(np.full(count, -1))
    long = {
        stem: CellColumn.end_to_end(
            [table.cells.pop(columns[place]) if place in columns else blank for place in places]
        )
        for stem, columns in stems.items()
    }
    someone = (
        np.any([column.known for column in long.values()], axis=0).reshape(len(places), count).T
    )
    row, place = np.nonzero(someone)
    if len(empty := table.lines[~someone.any(axis=1)]):
        table.remarks.append(f"Left out, as it lists no member: {rows_in_words(empty)}.")
    unnamed = not has_household and not any(
        squash(column) in USUAL["household"] for column in table.columns
    )
    table.take(row)
    table.of_household |= set(table.columns) - long.keys()
    for stem, members in long.items():
        if twin := table.look_up(stem):
            table.cells[f"{twin}_of_household"] = table.cells.pop(twin)
        table.cells[stem] = members.take(place * count + row)
    if unnamed:
        table.put("household", pd.Series(table.lines))
    if not table.look_up("member"):
        table.put("member", pd.Series(np.array(places)[place]))


class Visits(NamedTuple):
    """The options of `read_study` that say how to merge a person's rows."""

    first_visit: bool
    accept_ids: bool
    first_positive: bool | str
    day_first: bool | None
    reinfections: str | None
    by_case: bool


def from_visits(choose: Chooser, how: Visits) -> tuple[np.ndarray, illness.Swabs | None]:
    """From a row for each test. Someone is infected if any is positive, and unknown with none.

    Returns each person's number of results, and any dated swabs.
    """
    first_visit = how.first_visit
    accept = how.accept_ids
    table = choose.table
    homes = choose.several("household")
    if not homes:
        raise choose.absent("household", "each person's household")
    keys = [
        *homes,
        choose.required("person", "each person's identifier, which repeated tests need"),
    ]
    person = pd.factorize(read_together(table, keys, "a household and a person", accept).codes)[0]
    cautions.check_one_household_each(choose, accept)
    source = choose.conditions.pop("infected", None)
    result_columns = set()
    if source:
        result = meets(table, source, "infected", choose.about_the_person(), by_visit=True)
        result_columns = {table.look_up(name) for name in Rule(source).columns()}
    else:
        source = choose.required("infected", "each test's result")
        values.check_not_one_and_two(table, source, "infected")
        result = values.flags(table, source)
    dated = None
    later = np.zeros(len(person), dtype=bool)
    if choose.is_named("onset"):
        dated, later = _read_days(choose, person, result, how)
    ill_source, ill = _symptoms_at_any_visit(choose, person, later)
    timed: tuple[str, ...] = ("onset", "start", "end") if choose.is_named("onset") else ()
    if choose.is_named("follow_up"):
        timed += ("follow_up",)
    timed += ("known_by", *choose.roles_like("since "))
    named = [Rule(text).columns() for text in choose.conditions.values()]
    fixed = {choose.one(role) for role in _FIXED + timed} | {
        table.look_up(name) for names in named for name in names
    }
    table.raise_problems()
    order = np.argsort(person, kind="stable")
    tested_often = (np.bincount(person) > 1).sum()
    first = order[np.diff(person[order], prepend=-1) > 0]
    merged = {}
    for name, column in table.cells.items():
        known = order[column.known[order]]
        chosen = np.full(len(first), -1)
        chosen[person[known][::-1]] = known[::-1]
        text = pd.factorize(
            np.array(
                [re.sub(r"(?<=\d)[.,]0+$", "", t.casefold()) for t in column.texts], dtype=object
            )
        )[0][column.codes]
        differing = np.unique(person[known][text[known] != text[chosen[person[known]]]])
        if name not in (source, ill_source) and (
            name in keys
            or name in table.unused
            or not len(differing)
            or _settle(
                table,
                name,
                person,
                differing,
                fixed=name in fixed,
                holds_results=name in result_columns,
                first_visit=first_visit,
                tested_often=tested_often,
            )
        ):
            merged[name] = column.take(np.where(chosen < 0, first, chosen))
    table.notes.append(
        f"The {len(person):,} rows are tests of {len(first):,} people. Someone is infected if any "
        "test is positive, and of unknown status if none has a result."
    )
    table.lines = table.lines[first]
    table.cells = merged
    table.put(source, result.astype("Float64").groupby(person).max().reset_index(drop=True))
    choose.assign("infected", source)
    if ill_source:
        table.put(ill_source, ill)
        choose.assign("symptoms", ill_source)
    return np.bincount(person, result.notna().to_numpy() & ~later).astype(np.int64), dated


def _symptoms_at_any_visit(
    choose: Chooser, person: np.ndarray, later: np.ndarray
) -> tuple[str | None, pd.Series]:
    """The column or condition for symptoms, and whether each person ever had them."""
    source = illness.symptoms_source(choose)
    if source is None:
        return None, pd.Series()
    if choose.conditions.pop("symptoms", None):
        ill = meets(choose.table, source, "symptoms")
    else:
        values.check_not_one_and_two(choose.table, source, "symptoms")
        ill = values.flags(choose.table, source)
    return source, ill.astype("Float64").mask(later).groupby(person).max().reset_index(drop=True)


def _read_days(
    choose: Chooser, person: np.ndarray, result: pd.Series, how: Visits
) -> tuple[illness.Swabs | None, np.ndarray]:
    """The dated swabs, if there are any; and the visits that belong to a second infection."""
    table = choose.table
    onset: str | None = choose.required("onset", "each case's onset")
    visit = choose.one("swab_day")
    if how.first_positive and visit in (None, onset):
        visit, onset = onset, None
    columns = [column for column in (visit, onset) if column]
    if visit and onset:
        check_same_kind(table, [visit], onset)
    days: dict[str | None, np.ndarray] = {None: np.full(len(person), np.nan)}
    if visit:
        days.update(zip(columns, as_days(table, columns, how.day_first)[0], strict=True))
    elif found := days_if_any(table, columns, how.day_first):
        # A fault in the onsets is reported once the visits are merged.
        days[onset] = found[0]
    day = days[visit]
    onsets = days.get(onset, days[None])
    positive = result.fillna(False).to_numpy(dtype=bool)
    swabbed_again = illness.positive_again(day, result, person)
    ill_again = illness.ill_again(onsets, person)
    again = swabbed_again | ill_again
    later = np.zeros(len(person), dtype=bool)
    if how.reinfections and again.any():
        later, later_onsets = illness.after_first_infection(day, onsets, positive, again, person)
        if onset:
            table.blank(onset, later_onsets)
        table.notes.append(
            f"{len(np.unique(person[again])):,} people were infected more than once. Only the "
            "first infection is kept."
        )
    else:
        illness.refuse_second_infection(
            table, swabbed_again, visit, "a positive test that follows a negative one"
        )
        if not how.first_visit:
            illness.refuse_second_infection(table, ill_again, onset, "a second onset")
    table.raise_problems()
    if visit is None:
        return None, later
    _days_from_tests(choose, person, result, day, (visit, onset), how)
    kept = result.notna().to_numpy() & ~np.isnan(day) & ~later
    if undated := int((result.notna() & np.isnan(day)).sum()):
        table.notes.append(f"{undated:,} results have no day, and say only who was infected.")
    return illness.Swabs(person[kept], day[kept], positive[kept]), later


def _days_from_tests(
    choose: Chooser,
    person: np.ndarray,
    result: pd.Series,
    day: np.ndarray,
    columns: tuple[str, str | None],
    how: Visits,
) -> None:
    """Put each person's first positive in place of the test's date; and the household's period.

    `columns` are those of the tests' days, and of any real onsets.
    """
    table = choose.table
    column, onset_column = columns
    between = how.first_positive == "between"
    dates = table.cells[column]
    home = read_together(table, choose.several("household"), "", how.accept_ids).codes
    positive, negative = (side.fillna(False).to_numpy(bool) for side in (result, ~result))

    def least(key: np.ndarray, among: np.ndarray, groups: np.ndarray) -> np.ndarray:
        """For each row, the row of its group with the least key; −1 if there is none."""
        keys = pd.Series(key)[among & ~np.isnan(key)]
        return (
            keys.groupby(groups[keys.index]).idxmin().reindex(groups, fill_value=-1).to_numpy(int)
        )

    first = least(day, positive, person)
    table.cells[column] = dates.take(first)
    if onset_column:
        table.cells[FIRST_POSITIVE] = table.cells[column]
        table.readings[column] = "day of each test"
    if between:
        earlier = negative & (first >= 0) & (day < day[first])
        table.cells[LAST_NEGATIVE] = dates.take(least(-day, earlier, person))
    led = "index" in choose.conditions or choose.by_first_onset or choose.one("index")
    if how.by_case and choose.one("swab_day"):
        led = True
    for role, name, key in [("start", "first test", day), ("end", "last test", -day)]:
        if role == "end" and choose.is_named("follow_up") and choose.one("follow_up"):
            continue
        if not (choose.is_named(role) or choose.one(role) or (led and role == "start")):
            table.cells[name] = dates.take(least(key, positive | negative, home))
            choose.assign(role, name)
            table.notes.append(f"The {role} of follow-up is each household's {name}.")
    onset = "lies between a negative test and" if between else "is taken to be the day of"
    if how.first_positive:
        whose = "Where it is not given, a case's" if onset_column else "A case's"
        table.notes.append(f"{whose} onset {onset} their first positive test.")


def _settle(
    table: Table,
    name: str,
    person: np.ndarray,
    differing: np.ndarray,
    *,
    fixed: bool,
    holds_results: bool,
    first_visit: bool,
    tested_often: int,
) -> bool:
    """Report a column that differs between one person's rows, and say whether it is kept."""
    rows = np.flatnonzero(person == differing[0])
    found = f"differs between the rows of {len(differing):,} people"
    fix = "Correct it, or set the first_visit option to take each person's first value."
    if first_visit:
        table.notes.append(f"{name!r} {found}, and the first value is taken.")
    elif fixed:
        table.complain(
            rows, name, f"differ, but are one person's (it {found}). {fix}", first_visit=True
        )
    elif len(differing) > tested_often / 2:
        table.readings[name] = f"left out, as it {found}"
        return False
    else:
        if holds_results:
            # Results may well differ, so there is nothing to correct.
            table.doubts[name] = (
                f"the column {name!r} holds the results of tests, which differ between visits. "
                "Leave it out of the model."
            )
        else:
            table.doubts[name] = f"{table.where(rows, name)} differ, but are one person's. {fix}"
        table.notes.append(f"{name!r} {found}, so no model may use it.")
    return True
