"""REDCap's exports, which have a row for each event and each repeat of an instrument.

A record is either a person, whose rows are then merged; or a household, whose members are the
repeats of an instrument.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.cells import reads, squash, status
from hhlib.data.reading.cell_column import matching
from hhlib.data.reading.choosing import drop_totals
from hhlib.data.reading.identifiers import read_together
from hhlib.data.reading.table import Table
from hhlib.support import wording
from hhlib.support.errors import InputError, suggest

#: With raw names, and with labels.
_OWN = {
    "event": ("redcapeventname", "eventname"),
    "instrument": ("redcaprepeatinstrument", "repeatinstrument"),
    "instance": ("redcaprepeatinstance", "repeatinstance"),
}
_FORM_STATUS = r"_complete$|^complete\?|_timestamp$|^survey timestamp"
_COMPLETE = r"_complete$|^complete\?"
_CHECKBOX = r"___\w+$|\(choice=.*\)"
#: With raw values, and with labels, as in "Not asked (NASK)".
_MISSING_CODE = r"(.+ \()?(NI|INV|UNK|NASK|ASKU|NAVU?|MSK|NP|QS|QI|TRC|UNC|DER|PINF|NINF)\)?"
_MEMBERS = r"member|person|people|contact|participant|individual|roster|resident"


class Layout(NamedTuple):
    """REDCap's own columns."""

    record: str
    event: str | None
    instrument: str | None
    instance: str | None


class Keys(NamedTuple):
    """How the rows that are left are to be read."""

    person: str | None
    repeated: bool


def find_layout(header: Sequence[str]) -> Layout | None:
    """None unless this is an export with events or repeats."""
    own = {
        part: next((column for column in header if squash(column) in names), None)
        for part, names in _OWN.items()
    }
    places = [header.index(column) for column in own.values() if column]
    if not places:
        return None
    record = next((column for column in header if squash(column) == "recordid"), None)
    has_forms = any(re.search(_FORM_STATUS, column, re.I) for column in header)
    is_raw = any(squash(column).startswith("redcap") for column in header)
    follows_id = min(places) == 1 and re.match(
        r"(study|participant|subject).*id", squash(header[0])
    )
    # Any file may have a column called Event Name.
    if not (is_raw or own["instance"] or record or has_forms or follows_id):
        return None
    # Whatever a project calls its identifier, REDCap writes it first.
    record = record or next(column for column in header if column not in ("", "column 1"))
    return Layout(record, own["event"], own["instrument"], own["instance"])


def blank_non_answers(table: Table) -> None:
    """REDCap's missing codes, and the boxes of a form that nobody filled in, are not answers."""
    forms = [column for column in table.columns if re.search(_COMPLETE, column, re.I)]
    if not (forms or any(squash(c).startswith(("recordid", "redcap")) for c in table.columns)):
        return
    for name in table.columns[1:]:
        distinct = table.cells[name].distinct
        codes = distinct.filter(matching(distinct, f"^({_MISSING_CODE})$")).to_pylist()
        if not codes:
            continue
        # Among words, NI may be a region or someone's initials.
        answers = [text for text in table.counts(name) if text not in codes]
        if all(text[0].isdigit() or reads(status, text) for text in answers):
            rows = np.isin(table.text(name), codes)
            table.blank(name, rows)
            table.notes.append(f"In {name!r}, {rows.sum():,} people have a missing code of REDCap.")
    start = 1
    for form in forms:
        end = table.columns.index(form)
        _blank_empty_form(table, table.columns[start:end], form)
        start = end + 1


def _blank_empty_form(table: Table, fields: list[str], form: str) -> None:
    """REDCap exports a box that is not ticked as 0, even where the form was never opened."""
    boxes = [name for name in fields if re.search(_CHECKBOX, name)]
    if not boxes:
        return
    empty = np.isin(table.text(form), ["", "0", "Incomplete"])
    for name in fields:
        if name in boxes:
            empty &= np.isin(table.text(name), ["", "0", "Unchecked"])
        elif not re.search(f"^redcap|^event name|^repeat in|{_FORM_STATUS}", name, re.I):
            empty &= ~table.cells[name].known
    if (empty & table.cells[boxes[0]].known).any():
        table.notes.append(
            f"Where the form before {form!r} was left empty, its checkboxes are taken as unknown."
        )
    for name in boxes:
        table.blank(name, empty)
        # A box such as pcr___ni is ticked in place of an answer.
        if (code := re.search(r"___(\w+)$", name)) and re.fullmatch(_MISSING_CODE, code[1].upper()):
            unanswered = table.cells[name].equals("1")
            for other in boxes:
                if other != name and other.startswith(name[: code.start(1)]):
                    table.blank(other, unanswered)


def _groups(table: Table, columns: Sequence[str]) -> np.ndarray:
    """A number for each row, equal where those columns are; −1 where one is blank."""
    return read_together(table, columns, "", accept=True).codes


def _spread(table: Table, column: str, groups: np.ndarray) -> bool:
    """Fill a column's blanks where a group has only one value. Whether every group agrees."""
    cells = table.cells[column]
    rows = np.flatnonzero(cells.known & (groups >= 0))
    held = pd.DataFrame({"row": rows, "code": cells.codes[rows]}).groupby(groups[rows])
    agreed = held["code"].nunique() == 1
    source = held["row"].first()[agreed].reindex(groups, fill_value=-1).to_numpy(int)
    own = np.arange(len(groups))
    table.cells[column] = cells.take(np.where(cells.known | (source < 0), own, source))
    return bool(agreed.all())


class Export:
    """Brings an export to a row for each person, or for each of their tests.

    `household` and `person` are the columns that the user named, or that have usual names.
    """

    def __init__(
        self,
        table: Table,
        layout: Layout,
        household: list[str],
        person: str | None,
        is_joined: bool,
    ) -> None:
        self.table = table
        self.layout = layout
        self.household = household
        self.person = person
        self._is_joined = is_joined
        self._by_test = False
        self._own = [column for column in layout[1:] if column]

    def read(self, instrument: str | None, wide: bool, repeated: bool, by_test: bool) -> Keys:
        """`by_test` keeps each test's result on the row that has its date."""
        self._by_test = by_test
        table = self.table
        layout = self.layout
        drop_totals(table, layout.record)
        record = _groups(table, [layout.record])
        has_repeats = layout.instance is not None and not table.is_empty(layout.instance)
        if not (has_repeats or pd.Series(record[record >= 0]).duplicated().any()):
            return Keys(None, repeated)
        if not self.household and self._is_joined:
            return self._merge([self.person or layout.record], repeated)
        if not self.household:
            raise self._no_household()
        for column in self.household:
            _spread(table, column, record)
        if wide:
            return Keys(None, repeated=True)
        if self.person == layout.record or not self._records_are_households(record):
            return self._merge([*self.household, self._person_of_records(record)], repeated)
        if has_repeats:
            return self._members(record, instrument, repeated)
        if self.person:
            return self._merge([*self.household, self.person], repeated)
        raise InputError(
            f"{table.name} is a REDCap export in which each record is a household, with a row for "
            f"each event. If each event is a member, give person={layout.event!r}. If each row "
            "lists every member, as in age_1 and age_2, set the wide option. If each record is "
            f"one person, give person={layout.record!r}."
        )

    def _records_are_households(self, record: np.ndarray) -> bool:
        columns = [column for column in self.household if column not in self._own]
        home = _groups(self.table, columns or [self.layout.record])
        known = (home >= 0) & (record >= 0)
        return bool((pd.Series(record[known]).groupby(home[known]).nunique() == 1).all())

    def _person_of_records(self, record: np.ndarray) -> str:
        """A column such as `member` serves, if it tells the same people apart as records do."""
        if self.person is None:
            return self.layout.record
        _spread(self.table, self.person, record)
        people = _groups(self.table, [*self.household, self.person])
        records = _groups(self.table, [*self.household, self.layout.record])
        same = np.array_equal(pd.factorize(people)[0], pd.factorize(records)[0])
        return self.person if same and (people >= 0).all() else self.layout.record

    def _repeating(self) -> np.ndarray:
        """What each row is a repeat of: its instrument, or else its event. Empty for no repeat."""
        table = self.table
        names = np.full(len(table.lines), "", dtype=object)
        for column in (self.layout.event, self.layout.instrument):
            if column and self.layout.instance:
                is_repeat = table.cells[column].known & table.cells[self.layout.instance].known
                names = np.where(is_repeat, table.text(column), names)
        return names

    def _instruments(self) -> list[str]:
        return [name for name in pd.unique(self._repeating()) if name]

    def _no_household(self) -> InputError:
        table = self.table
        record = self.layout.record
        error = InputError(
            f"{table.name} is a REDCap export. Which column holds each person's household? Name "
            f"it with the household option (--household): {record!r} if each record is a "
            f"household. The columns are {', '.join(map(repr, table.columns[:30]))}."
        )
        lists_members = any(re.search(_MEMBERS, name, re.I) for name in self._instruments())
        return error.unless(household=record) if lists_members else error

    def _members(self, record: np.ndarray, instrument: str | None, repeated: bool) -> Keys:
        """Each repeat is a member, and the record's other rows describe the household."""
        table = self.table
        layout = self.layout
        assert layout.instance
        is_repeat = table.cells[layout.instance].known
        is_member = is_repeat & self._of_instrument(instrument)
        for column in table.columns:
            cells = table.cells[column]
            if column in self._own or cells.known[is_repeat].any() or table.is_empty(column):
                continue
            if layout.event:
                _spread(table, column, _groups(table, [layout.record, layout.event]))
            _spread(table, column, record)
            table.of_household.add(column)
            if re.search(r"^index|index(age|sex|onset)", squash(column)):
                table.cautions["index"] = (
                    f"The column {column!r} is in each household's own row, which is not read as "
                    "a person. If the index case is not also among the repeats, the results are "
                    "wrong: give each index case a repeat of their own."
                )
        person = self._person_of_repeats(is_member)
        table.notes.append(
            "Read as a REDCap export in which each record is a household, and its members are "
            f"told apart by {person!r}. A household's own row is not a person."
        )
        if empty := len(np.setdiff1d(record, record[is_member])):
            table.notes.append(f"{empty:,} households list no member, and are left out.")
        table.keep(is_member)
        for column in [c for c in table.columns if table.is_empty(c) and c != person]:
            table.readings[column] = "empty for members, and left out"
            del table.cells[column]
        return self._merge([*self.household, person], repeated)

    def _of_instrument(self, instrument: str | None) -> np.ndarray:
        if instrument is None:
            return np.ones(len(self.table.lines), dtype=bool)
        names = [name for name in self._instruments() if squash(name) == squash(instrument)]
        if not names:
            raise InputError(
                f"{self.table.name} has no repeating instrument {instrument!r}. "
                + suggest(instrument, self._instruments())
            )
        return np.isin(self._repeating(), names)

    def _person_of_repeats(self, is_member: np.ndarray) -> str:
        table = self.table
        layout = self.layout
        assert layout.instance
        if self.person and table.cells[self.person].known[is_member].all():
            return self.person
        names = pd.unique(self._repeating()[is_member])
        if len(set(map(squash, names))) > 1:
            raise InputError(
                f"{table.name} is a REDCap export with the repeating instruments or events "
                f"{wording.listed(map(repr, names))}, and no column says whose each row is. If "
                f"repeat 2 of each is always the same member, give person={layout.instance!r}. "
                "Otherwise name the one that lists members with the instrument option, which "
                "leaves the others out; export those separately, and add them with join."
            )
        if layout.event and layout.event not in self.household:
            repeats = _groups(table, [layout.record, layout.instance])[is_member]
            if pd.Series(repeats).duplicated().any():
                raise InputError(
                    f"{table.name} is a REDCap export whose repeats are numbered afresh at each "
                    "event, and no column says whose each row is. Name one with the person option. "
                    "If repeat 2 is the same member at every event, give "
                    f"person={layout.instance!r}."
                )
        return layout.instance

    def _merge(self, keys: list[str], repeated: bool) -> Keys:
        """Rows with the same keys are one person's. If they differ, they are repeated tests."""
        table = self.table
        person = keys[-1]
        groups = _groups(table, keys)
        again = pd.Series(groups).duplicated().to_numpy() & (groups >= 0)
        if not again.any():
            self._leave_out([column for column in self._own if column not in keys])
            return Keys(person, repeated)
        forms = [column for column in table.columns if re.search(_FORM_STATUS, column, re.I)]
        self._leave_out([column for column in self._own + forms if column not in keys])
        table.notes.append(
            f"In this REDCap export, a household's rows with the same {person!r} are one person's."
        )
        if self._by_test:
            return Keys(person, repeated=True)
        fields = [column for column in table.columns if column not in table.unused]
        agreed = [_spread(table, column, groups) for column in fields]
        if repeated or not all(agreed):
            return Keys(person, repeated=True)
        table.keep(~again)
        return Keys(person, repeated=False)

    def _leave_out(self, columns: list[str]) -> None:
        """Conditions may still name them, but they are not covariates."""
        for column in columns:
            if column in self.table.cells:
                self.table.readings[column] = "REDCap's own, and not a covariate"
                self.table.unused.add(column)
