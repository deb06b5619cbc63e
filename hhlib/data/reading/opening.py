"""A study's files as one table: opened, made long and joined."""

import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.cells import squash
from hhlib.data.reading import redcap, reshaping
from hhlib.data.reading.cell_column import CellColumn, MissingCodes
from hhlib.data.reading.contacts import MARK, stack
from hhlib.data.reading.formats.sheet import Part
from hhlib.data.reading.identifiers import read_identifiers
from hhlib.data.reading.naming import KNOWN, USUAL, Chooser, likely_roles, stem
from hhlib.data.reading.table import Source, Table, rows_in_words
from hhlib.support import wording
from hhlib.support.errors import InputError

# Joins further files or sheets to a table, on household and person.


#: For the household and the person: the columns that the user named, or None for the usual ones.
JoinKeys = dict[str, Sequence[str] | None]


def locate(source: Source, item: Source) -> tuple[Source, str | None]:
    """A table to join is a file, FILE#SHEET, or another sheet of the source."""
    if isinstance(item, pd.DataFrame):
        return item, None
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"join and contacts take files, sheets or DataFrames, not {item!r}.")
    if str(item).startswith("#"):
        return source, str(item)[1:]
    folders = [
        Path(),
        *([] if isinstance(source, pd.DataFrame) else [Path(source).expanduser().parent]),
    ]
    file, _, sheet = str(item).rpartition("#")
    for name, part in [(str(item), None), (file, sheet)]:
        for path in (folder / Path(name).expanduser() for folder in folders if name):
            if path.is_file():
                return path, part
    packed = not isinstance(source, pd.DataFrame) and re.search(
        r"\.(xls.?|ods|zip|rda|rdata)$", str(source), re.I
    )
    return (
        (source, sheet) if packed and not file and not Path(sheet).is_absolute() else (item, None)
    )


def open_all(
    source: Source,
    sheet: str | int | None,
    join: Sequence[Source],
    open_table: Callable[[Source, Part, bool], Table],
) -> list[Table]:
    """The source's table, then those to join."""
    places = [locate(source, item) for item in join]
    taken = [part for file, part in places if part and file is source]
    tables = [open_table(source, Part(sheet, taken), True)]
    for i, (file, part) in enumerate(places):
        tables.append(table := open_table(file, Part(part), False))
        table.name = (
            f"joined table {i + 1}" if isinstance(file, pd.DataFrame) else part or table.name
        )
        table.raise_problems()
    return tables


def _key_pairs(table: Table, other: Table, keys: JoinKeys) -> list[tuple[str, str, str]]:
    """The role of each key that both have, and its column in each."""

    def usual(within: Table, role: str) -> str | None:
        found = [column for column in within.columns if squash(column) in USUAL[role]]
        return next((c for c in found if squash(c) == role), found[0] if found else None)

    pairs = []
    for role, named in keys.items():
        names: Sequence[str | None] = [None] if named is None else named
        for i, name in enumerate(names):
            ours = (name and table.look_up(name)) or (None if i else usual(table, role))
            theirs = other.look_up(name or ours or "") or (None if i else usual(other, role))
            if ours and theirs:
                pairs.append((role, ours, theirs))
    if not pairs:
        raise InputError(
            f"{other.name} cannot be joined to {table.name}, as they share no column for the "
            "household or the person. Its "
            f"columns are {', '.join(map(repr, other.columns[:30]))}. Name the keys with the "
            "household and person options."
        )
    return pairs


def _shared_codes(
    table: Table, other: Table, pairs: list[tuple[str, str, str]], accept: bool
) -> list[np.ndarray]:
    """A number for each row of each table, equal where the keys are."""
    codes = np.zeros(len(table.lines) + len(other.lines), dtype=np.int64)
    for role, *columns in pairs:
        sides = [
            read_identifiers(t, c, f"a {role} to join on", accept)
            for t, c in zip((table, other), columns, strict=True)
        ]
        names = [side.names.to_pandas().str.lower() for side in sides]
        # A spreadsheet drops leading zeros, often in one file of several.
        bare = [each.str.replace(r"^0+(\d+)$", r"\1", regex=True) for each in names]
        names = bare if all(each.is_unique for each in bare) else names
        number, distinct = pd.factorize(pd.concat(names))
        both = np.concatenate([number[sides[0].codes], number[len(names[0]) + sides[1].codes]])
        codes = pd.factorize(codes * len(distinct) + both)[0]
    table.raise_problems()
    other.raise_problems()
    return np.split(codes, [len(table.lines)])


def join_table(table: Table, other: Table, keys: JoinKeys, repeated: bool, accept: bool) -> None:
    """Add `other`'s columns to `table`, and any people whom only `other` lists."""
    pairs = _key_pairs(table, other, keys)
    ours, theirs = _shared_codes(table, other, pairs, accept)
    personal = any(role == "person" for role, *_ in pairs)
    on = wording.listed(repr(c) for *_, c in pairs)
    twice = np.flatnonzero(pd.Series(theirs).duplicated(keep=False))
    if len(twice) and not (repeated and personal and not pd.Series(ours).duplicated().any()):
        same = twice[theirs[twice] == theirs[twice[0]]]
        fix = (
            "If they are repeated tests, set the repeated option."
            if personal
            else f"If it lists people, give it as the first file, or give {table.name} a column "
            "for the person."
        )
        other.complain(
            same,
            pairs[-1][2],
            f"have the same {on}, so it is not clear which to join ({len(twice):,} rows are like "
            f"this). Delete the extra rows. {fix}",
            **{"repeated": True} if personal else {},
        )
        other.raise_problems()
    left, right = (
        pd.DataFrame({"key": key, name: np.arange(len(key))})
        for key, name in [(ours, "ours"), (theirs, "theirs")]
    )
    rows = left.merge(right, how="outer").fillna(-1).astype(np.int64)
    alone = rows["theirs"] < 0
    extra = rows["ours"] < 0
    if (alone | extra).all():
        raise InputError(
            f"No row of {other.name} matches one of {table.name} on {on}. Check that both write "
            "the identifiers in one way."
        )
    if alone.any():
        where = rows_in_words(np.sort(table.lines[rows["ours"][alone]]))
        table.remarks.append(
            f"{other.name} has nothing for {where} of {table.name}, so its columns are missing "
            "there."
        )
    if extra.any():
        where = rows_in_words(np.sort(other.lines[rows["theirs"][extra]]))
        fate = (
            "Those people are added, with no value for what only that holds."
            if personal
            else "Nobody is listed for those households, so they are left out."
        )
        table.remarks.append(f"{table.name} has nothing for {where} of {other.name}. {fate}")
    rows = rows[personal | ~extra].assign(last=extra).sort_values(["last", "ours", "theirs"])
    table.twins |= other.twins
    table.unreadable |= other.unreadable
    table.notes += other.notes
    if not personal:
        table.of_household |= {column for column in other.columns if not table.look_up(column)}
    table.cautions |= other.cautions
    table.take(rows["ours"].to_numpy())
    key_of = {column: mine for _, mine, column in pairs}
    for column in other.columns:
        cells = other.lent(column).take(rows["theirs"].to_numpy())
        _add(table, key_of.get(column) or column, cells, other.name, column in key_of)
    table.remarks += [
        f"{other.name}: {remark}" for remark in other.remarks if "from the sheet" not in remark
    ]


def _add(table: Table, name: str, cells: CellColumn, file: str, is_key: bool) -> None:
    """Columns of one name are one column where they agree, and two where they do not."""
    if (twin := table.look_up(name)) is None:
        table.cells[name] = cells
        return
    first = table.cells[twin]
    count = len(table.lines)
    both = CellColumn.end_to_end([first, cells])
    differ = np.flatnonzero(first.known & cells.known & (both.codes[:count] != both.codes[count:]))
    if is_key or not len(differ):
        table.cells[twin] = replace(
            both.take(np.arange(count) + count * ~first.known), origin=first.origin
        )
        return
    renamed = f"{name}_{wording.slug(Path(file).stem)}"
    table.cells[renamed] = cells
    table.clashes[twin] = (
        f"{file} also has a column {name!r}, which differs in "
        f"{rows_in_words(table.lines[differ])} of "
        f"{table.name}. The first is used, and the other is kept as {renamed!r}."
    )


# The whole way from files to one table.


class Opened(NamedTuple):
    table: Table
    #: The columns by role, and whether rows are tests: as given, or as a REDCap export shows.
    named: dict[str, object]
    repeated: bool


def _several(given: Any) -> list:
    alone = isinstance(given, str | pd.DataFrame) or not isinstance(given, Iterable)
    return [given] if alone else list(given)


def open_study(
    source: Source,
    named: dict[str, object],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    missing: object = (),
    columns: Sequence[str] | None = None,
    join: Source | Sequence[Source] = (),
    contacts: Source | None = None,
    wide: bool = False,
    repeated: bool = False,
    accept_ids: bool = False,
    instrument: str | None = None,
    by_test: bool = False,
    as_exported: bool = False,
) -> Opened:
    """`named` has the columns by role. The keywords are those of `read_study`, and two more.

    `by_test` says that each test's date matters, and `as_exported` leaves REDCap's rows alone.
    """
    known = KNOWN | {squash(column) for column in named.values() if isinstance(column, str)}
    roles = partial(likely_roles, named={"household": None, "person": None} | named)
    codes = MissingCodes(missing, roles, stem)

    def open_table(file: Source, part: Part, is_source: bool) -> Table:
        names = _several(columns) if columns is not None and is_source else None
        opened = Table(
            file, sheet=part, encoding=encoding, missing=codes, known=known, columns=names
        )
        redcap.blank_non_answers(opened)
        return opened

    further = [*_several(join), *([] if contacts is None else [contacts])]
    table, *others = open_all(source, sheet, further, open_table)
    codes.check_all_used(table.name)
    if contacts is not None:
        if wide:
            raise InputError("A file of contacts has a row for each, so leave out the wide option.")
        stack(table, others.pop(), named)
        named = named | {"index": MARK}
    layout = None if as_exported else redcap.find_layout(table.columns)
    if layout:
        export = _export(table, layout, named, is_joined=bool(others))
        person, repeated = export.read(instrument, wide, repeated, by_test)
        if person:
            named = named | {"person": person}
    elif instrument:
        raise InputError(
            f"{table.name} is not a REDCap export, so leave out the instrument option."
        )
    if wide:
        reshaping.from_wide(table, bool(named.get("household")))
    for other in others:
        given: JoinKeys = {
            role: None if named.get(role) is None else _several(named[role] or [])
            for role in ("household", "person")
        }
        join_table(table, other, given, repeated, accept_ids)
    return Opened(table, named, repeated)


def _export(
    table: Table, layout: redcap.Layout, named: dict[str, object], is_joined: bool
) -> redcap.Export:
    """The export with its keys. Any of them may be in a file that is still to be joined."""
    keys = {role: named.get(role) for role in ("household", "person")}
    for role, given in keys.items():
        if is_joined and given and not all(map(table.look_up, _several(given))):
            keys[role] = False
    choose = Chooser(table, keys)
    household = choose.several("household")
    person = choose.one("person")
    if is_joined and not household:
        person = person or layout.record
    return redcap.Export(table, layout, household, person, is_joined)
