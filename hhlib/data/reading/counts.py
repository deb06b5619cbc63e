"""Reads tables of counts: long, by type of member, or as a grid of size against infected."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import CellError, squash
from hhlib.data.reading.choosing import TOTAL
from hhlib.data.reading.naming import TITRE_NAME, USUAL, Chooser
from hhlib.data.reading.table import Table, check_members, check_people, member_count
from hhlib.data.reading.values import read_covariates
from hhlib.support.errors import InputError, suggest

Types = Mapping[str, Sequence[str]]

GRIDS = ("sizes_in_rows", "sizes_in_columns")
_ADULT = {"student": False, "sibling": False, "child": False, "children": False}
_ADULT |= dict.fromkeys(["father", "mother", "parent", "other", "adult", "adults"], True)
_TOTAL = re.compile(r"totals?|all|sum", re.IGNORECASE)
_FREQUENCY_NAME = (
    r"freq|count(?!r|y)|weight|households|families|homes|^(n|num|number|obs|observed)$"
)


def _is_total(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text) or re.match(TOTAL, text))


def find_types(table: Table) -> dict[str, list[str]]:
    """Columns such as Student.num and Student.inf, and perhaps Student.index."""

    def by_stem(words: str) -> dict[str, str]:
        pattern = rf"(.+?)[ ._](?:{words})|(?:{words})[ ._](.+)"
        matches = {c: re.fullmatch(pattern, c.casefold()) for c in table.columns}
        return {match[1] or match[2]: column for column, match in matches.items() if match}

    members = by_stem("num|n|members|size|number")
    infected = by_stem("inf|infected|cases")
    index = by_stem("index|idx|primary")
    return {
        kind: [column, infected[kind], *filter(None, [index.get(kind)])]
        for kind, column in members.items()
        if kind in infected
    }


def _count_columns(
    choose: Chooser, types: Types | None
) -> tuple[dict[str, tuple[str, str]], dict[str, str]]:
    """By type: the columns of members and of infected; and any column of index cases."""
    if not types:
        size = choose.required("size", "the household's size")
        return {"": (size, choose.required("infected", "the number infected"))}, {}
    table = choose.table
    pairs = {}
    leads = {}
    for kind, pair in types.items():
        if isinstance(pair, str) or len(pair) not in (2, 3):
            raise InputError(
                f"types needs two columns for {kind!r}: members and infected. A third is for "
                "index cases."
            )
        if len(pair) == 3:
            leads[str(kind)] = table.find(pair[2], "types")
        pairs[str(kind)] = (table.find(pair[0], "types"), table.find(pair[1], "types"))
    choose.taken.update(column for pair in pairs.values() for column in pair)
    choose.taken.update(leads.values())
    return pairs, leads


def read_counts(
    choose: Chooser, types: Types | None, index_cases: int, raise_members: bool
) -> tuple[pd.DataFrame, list[str], dict[str, str]]:
    """People, notes and doubts, from rows that each describe households of one pattern."""
    table = choose.table
    notes = []
    pairs, leads = _count_columns(choose, types)
    table.keep(np.array([not _is_total(text) for text in table.text(table.columns[0])]))
    members = []
    infected = []
    for kind, (size, cases) in pairs.items():
        of = f" of type {kind!r}" if kind else ""
        table.readings.update({size: f"members{of}", cases: f"number infected{of}"})
        members.append(_counts(table, size, member_count))
        infected.append(_counts(table, cases, member_count))
    frequency = np.ones(len(table.lines))
    if column := _frequency_column(choose):
        table.readings[column] = "number of households"
        frequency = _counts(table, column, cells.count)
    else:
        notes.append("Each row is taken to be one household.")
    excess = np.array(infected) > np.array(members)
    if not raise_members:
        fix = "Correct the row, or set the raise_members option." if types else "Correct the row."
        mend = {"raise_members": True} if types else {}
        by_type = zip(pairs.values(), excess, members, infected, strict=True)
        for (size, cases), rows, n, ill in by_type:
            for row in np.flatnonzero(rows & (frequency > 0)):
                found = f"has {ill[row]:g} infected, more than the {n[row]:g} members in {size!r}."
                table.complain([row], cases, f"{found} {fix}", **mend)
    elif raised := frequency[excess.any(axis=0)].sum():
        notes.append(
            f"{raised:,.0f} households list more infected than members of a type. Their number "
            "of members was raised to match."
        )
    index = _index_by_type(
        choose, dict(zip(pairs, infected, strict=True)), leads, index_cases, frequency
    )
    if names := choose.one("household"):
        table.readings[names] = "household"
    covariates: dict[str, Any] = {}
    doubts = read_covariates(table, choose.left(), covariates)
    table.raise_problems()
    people = expand(
        np.maximum(members, infected).T, np.array(infected).T, frequency, table.name, index
    )
    row = people.pop("row").to_numpy()
    kind = people.pop("kind").to_numpy()
    if names and (frequency == 1).all():
        people["household"] = pd.array(table.text(names)[row], dtype="str")
    if types:
        people["type"] = pd.Categorical.from_codes(kind, list(pairs))
        adult = [_ADULT.get(name.casefold()) for name in pairs]
        if None not in adult:
            people["adult"] = pd.array(adult, dtype="boolean")[kind]
    for name, values in covariates.items():
        people[name] = values.array.take(row)
    return people, notes, doubts


def _index_by_type(
    choose: Chooser,
    infected: dict[str, np.ndarray],
    leads: dict[str, str],
    each: int,
    frequency: np.ndarray,
) -> np.ndarray:
    """Index cases[row, type]. A table without types has one, with an empty name."""
    if leads:
        return np.column_stack(
            [
                _index_cases(choose, leads.get(kind), 0, ill, frequency)
                for kind, ill in infected.items()
            ]
        )
    if "" not in infected and (each or choose.one("index")):
        raise InputError(
            "Counts by type need the index cases by type, in columns such as child.index."
        )
    first = next(iter(infected.values()))
    return _index_cases(choose, choose.one("index"), each, first, frequency)[:, None]


def _frequency_column(choose: Chooser) -> str | None:
    named = choose.is_named("frequency")
    column = choose.one("frequency")
    if not (named or column or choose.one("household")):
        choose.one("index")
        for other in choose.left():
            values = choose.table.counts(other)
            if len(values) > 2 and all(cells.reads(cells.count, text) for text in values):
                error = InputError(
                    f"{choose.table.name}: does the column {other!r} count households? "
                    "Name the one "
                    "that does with the frequency option. If each row is one household, set that "
                    "option to false (--frequency '' on the command line)."
                )
                if re.search(_FREQUENCY_NAME, squash(other)):
                    raise error.unless(frequency=other)
                raise error
    return column


def _counts(table: Table, column: str, parser: Any) -> np.ndarray:
    return table.parse(column, parser, "float64", needed="a count").to_numpy()


def _index_cases(
    choose: Chooser, column: str | None, each: int, infected: np.ndarray, frequency: np.ndarray
) -> np.ndarray:
    index = np.full(len(infected), float(each))
    if column:
        choose.table.readings[column] = "number of index cases"
        index = _counts(choose.table, column, member_count)
    if len(rows := np.flatnonzero((index > infected) & (frequency > 0))):
        choose.table.complain(
            rows,
            column or choose.one("infected") or "",
            "has fewer infected than index cases. Count index cases among members and infected.",
        )
    return index


def expand(
    members: np.ndarray,
    infected: np.ndarray,
    frequency: np.ndarray,
    name: str,
    index: np.ndarray | None = None,
) -> pd.DataFrame:
    """A row for each person, from members[row, kind], infected[row, kind] and frequency[row]."""
    total = members.sum(axis=1) @ frequency
    check_people(total, name)
    largest = members.sum(axis=1)[frequency > 0].max(initial=0)
    check_members(largest, f"A household of {name}", "Correct its counts, or leave it out.")
    if not total:
        raise InputError(f"{name} counts no households with anyone in them.")
    # Patterns go in one order, whatever the order of the file's rows.
    order = np.lexsort(np.hstack([members, infected]).T[::-1])
    order = order[members.sum(axis=1)[order] > 0]
    row = np.repeat(order, frequency[order].astype(int))
    counts = members[row].astype(int).ravel()
    home, kind = np.divmod(np.repeat(np.arange(len(counts)), counts), members.shape[1])
    place = np.arange(len(home)) - np.repeat(counts.cumsum() - counts, counts)
    people = pd.DataFrame(
        {
            "household": pd.array(np.arange(1, len(row) + 1).astype(str), dtype="str").take(home),
            "infected": pd.array(place < infected[row[home], kind], dtype="boolean"),
            "size": members.sum(axis=1).astype("int64")[row[home]],
            "row": row[home],
            "kind": kind,
        }
    )
    if index is not None and index.any():
        people["index_case"] = place < index[row[home], kind * (index.shape[1] > 1)]
    return people


def _label(text: str) -> int | None:
    """The one number in a label such as 3, 'size 3' or '2 infected'."""
    match = re.fullmatch(r"[^\d+<>≥≤]*(\d{1,3})(?:[.,]0+)?[^\d+]*", text)
    return int(match[1]) if match else None


def is_grid(table: Table) -> bool:
    heads = [name for name in table.columns[1:] if not _TOTAL.fullmatch(name)]
    numbered = sum(re.search(r"\d", name) is not None for name in heads)
    stems = {re.sub(r"[\d.+]|s$", "", name.casefold()) for name in heads}
    if (
        table.columns[0].isdigit()
        or stems == {"column"}
        or squash(table.columns[0]) in USUAL["household"]
    ):
        return False
    lists_people = any(re.search(TITRE_NAME, squash(name)) for name in heads)
    return len(heads) > 1 and numbered == len(heads) and len(stems) == 1 and not lists_people


def read_grid(table: Table, layout: str | None, index_cases: int) -> pd.DataFrame:
    """People from a grid of households. Impossible cells are blank, zero or a dash."""
    if layout is not None and layout not in GRIDS:
        raise InputError(f"grid cannot be {layout!r}. {suggest(layout, GRIDS)}")
    corner, *heads = [name for name in table.columns if not _TOTAL.fullmatch(name)]
    table.keep(np.array([not _TOTAL.fullmatch(text) for text in table.text(corner)]))
    fix = "which is not one number. Give each size and number infected its own row or column."

    def label(text: str) -> int | None:
        if _label(text) is None or re.search("or more|over", text):
            raise CellError(fix)
        return _label(text)

    down = table.parse(corner, label, "float64", needed="a label").to_numpy()
    table.problems += [f"a column is headed {h!r}, {fix}" for h in heads if _label(h) is None]
    if len(twice := np.flatnonzero(pd.Series(down).duplicated(keep=False) & ~np.isnan(down))):
        table.complain(twice, corner, f"has {down[twice[0]]:g} more than once. Merge the rows.")

    def households(text: str) -> int:
        return 0 if text in ("-", "–", "—") else cells.count(text)

    grid = np.column_stack([table.parse(h, households, "float64").fillna(0) for h in heads])
    table.raise_problems()
    rows, columns = np.meshgrid(down, [float(_label(h) or 0) for h in heads], indexing="ij")
    if layout is None:
        above = grid[columns > rows].sum()
        below = grid[columns < rows].sum()
        zero_down = rows.min() == 0
        zero_across = columns.min() == 0
        if zero_down == zero_across and above and below:
            raise InputError(
                f"{table.name}: are household sizes in the rows or the columns? Either way some "
                "cells have more infected than members. Set the grid option to "
                f"{' or '.join(map(repr, GRIDS))} to see which."
            )
        layout = GRIDS[int(zero_down if zero_down != zero_across else above > 0)]
    size, infected = (rows, columns) if layout == GRIDS[0] else (columns, rows)
    impossible = (infected > size) | (size == 0) | (infected < index_cases)
    for i, j in np.argwhere(
        ~impossible & np.column_stack([table.cells[h].equals("#N/A") for h in heads])
    ):
        table.complain([i], heads[j], "has '#N/A', where a count belongs. Write the number, or 0.")
    for i, j in np.argwhere(impossible & (grid > 0)):
        table.complain(
            [i],
            heads[j],
            f"has {grid[i, j]:g} households of size {size[i, j]:g} with {infected[i, j]:g} "
            "infected, which is impossible. Correct or clear the cell.",
        )
    table.raise_problems()
    meanings = ["household size", "number infected"][:: 1 if layout == GRIDS[0] else -1]
    table.readings[corner] = f"{meanings[0]} (the rows of a grid)"
    table.readings.update({h: f"households with {meanings[1]} {_label(h)}" for h in heads})
    index = np.full((grid.size, 1), index_cases)
    people = expand(size.reshape(-1, 1), infected.reshape(-1, 1), grid.ravel(), table.name, index)
    return people.drop(columns=["row", "kind"])
