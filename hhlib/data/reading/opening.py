"""A study's files as one table: opened, made long and joined."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from hhlib.data.cells import squash
from hhlib.data.reading import joining, redcap, reshaping
from hhlib.data.reading.contacts import MARK, stack
from hhlib.data.reading.formats.sheet import Part
from hhlib.data.reading.missing_codes import MissingCodes
from hhlib.data.reading.naming import KNOWN, Chooser, likely_roles, stem
from hhlib.data.reading.table import Source, Table
from hhlib.support.errors import InputError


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
    table, *others = joining.open_all(source, sheet, further, open_table)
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
        given: joining.Keys = {
            role: None if named.get(role) is None else _several(named[role] or [])
            for role in ("household", "person")
        }
        joining.join(table, other, given, repeated, accept_ids)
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
