"""Which column holds what: as the user says, or else by its usual name."""

import re

from hhlib.data import cells
from hhlib.data.cell_column import squash
from hhlib.data.table import Table
from hhlib.errors import InputError, as_list

_USUAL = {
    "household": "household householdid householdno householdnumber hh hhid hhno idhh house "
    "houseid home homeid family familyid famid",
    "infected": "infected infection inf status infectionstatus case cases ill positive outcome "
    "flu influenza covid pcr result testresult seroconverted seroconversion ninfected "
    "numberinfected numinfected ncases finalsize",
    "size": "size householdsize hhsize hsize members nmembers",
    "frequency": "households frequency freq count nhouseholds numberofhouseholds n",
    "person": "person personid pid id member memberid memberno individual individualid "
    "participant participantid subject subjectid",
    "age": "age ageyears ageyrs ageinyears age(years) years",
    "adult": "adult isadult",
    "vaccinated": "vaccinated vaccine vaccination vacc vac vax isvaccinated",
    "index": "index indexcase isindex primary primarycase",
    "immune": "immune immuneatstart isimmune",
}
#: Looked for only beside onsets.
_PERIOD = {
    "start": "start startdate startday followupstart",
    "end": "end enddate endday lastday lastdate followupend endoffollowup followup followupdays",
}
USUAL = {role: names.split() for role, names in _USUAL.items()}
KNOWN = {name for names in USUAL.values() for name in names}
TITRE_NAME = r"tit(re|er)|^hai|hai$"
_ROUNDS = ["pre", "base", "acute", "mid", "post", "conv", "final", "end"]
_STATUSES = ("infected", "adult", "vaccinated", "index", "immune", "vaccinated_between")


def _is_condition(table: Table, given: object) -> bool:
    """A column of that exact name wins."""
    if not isinstance(given, str) or squash(given) in map(squash, table.columns):
        return False
    return re.search(r"[=<>|&!~]|\b(in|and|or|not)\s", given) is not None


def numbered(column: str) -> tuple[str, int] | None:
    """A name such as age_2 or "Member 2 age", as its stem and its member's number."""
    found = re.fullmatch(
        r"(.*?)(?:(?<![a-z])(?:member|person|m|p)[\W_]*)?(\d+)(\D*)", column, re.IGNORECASE
    )
    stem = found and re.sub(r"^[\W_]+|[\W_]+$", "", found[1].rstrip(" _.-(") + found[3])
    return (stem, int(found[2])) if found and stem else None


class Chooser:
    """Hands out each column for one use at most."""

    def __init__(self, table: Table, named: dict[str, object]) -> None:
        self.table = table
        self._named: dict[str, list[str]] = {}
        #: The roles that are given as a condition on other columns.
        self.conditions: dict[str, str] = {}
        for role, given in named.items():
            if given is False:
                self._named[role] = []
            elif role in _STATUSES and _is_condition(table, given):
                self.conditions[role], self._named[role] = str(given), []
            elif given is not None:
                self._named[role] = [table.find(name, role) for name in as_list(given)]
        self.taken = {column for columns in self._named.values() for column in columns}
        for role in ("household", "infected"):
            for other, columns in self._named.items():
                if other != role and (both := set(columns) & set(self._named.get(role, []))):
                    raise InputError(f"Column {both.pop()!r} cannot be both {role} and {other}.")

    def is_named(self, role: str) -> bool:
        return role in self._named

    def assign(self, role: str, column: str) -> None:
        self._named[role] = [column]
        self.taken.add(column)

    def several(self, role: str) -> list[str]:
        """The columns for a role. Two with usual names are never settled by a guess."""
        if role not in self._named:
            usual = USUAL.get(role) or _PERIOD.get(role, "").split()
            found = [c for c in self.table.columns if squash(c) in usual and c not in self.taken]
            found = [column for column in found if not self.table.is_empty(column)] or found
            found = [column for column in found if squash(column) == role] or found
            if len(found) > 1 and role != "person":
                raise InputError(
                    f"{self.table.name}: {role} could be the column "
                    f"{' or '.join(map(repr, found))}. Name one with the {role} option."
                ).unless(**{role: found[0]})
            self._named[role] = found[:1]
            self.taken.update(found[:1])
        return self._named[role]

    def one(self, role: str) -> str | None:
        columns = self.several(role)
        if len(columns) > 1:
            raise InputError(f"{role} takes one column, not {columns!r}.")
        return columns[0] if columns else None

    def required(self, role: str, holds: str) -> str:
        column = self.one(role)
        if column is None:
            raise self.absent(role, holds)
        return column

    def absent(self, role: str, holds: str) -> InputError:
        columns = ", ".join(map(repr, self.table.columns[:30]))
        return InputError(
            f"{self.table.name}: which column holds {holds}? Name it with the {role} option "
            f"(--{role} on the command line). The columns are {columns}."
        ).unless(**self._guess(role))

    def _guess(self, role: str) -> dict[str, object]:
        """Options that are likely to give a role its column."""
        stems = [parts[0] for column in self.left() if (parts := numbered(column))]
        if len(set(stems)) < len(stems) - 1 and "column" not in stems:
            return {"wide": True}
        rows, counts = len(self.table.lines), {c: self.table.counts(c) for c in self.left()}
        if role == "household":
            found = [c for c, values in counts.items() if rows / 30 <= len(values) < rows]
        elif role == "infected":
            readable = {
                c: sum(n for text, n in v.items() if cells.reads(cells.status, text))
                for c, v in counts.items()
            }
            found = [
                c for c, values in counts.items() if len(values) <= 4 and readable[c] > 0.8 * rows
            ]
            found += [
                f"`{c}` > 0".replace("`", "" if c.isidentifier() else "`")
                for c, values in counts.items()
                if values["0"] > rows / 3 and len(values) > 6
            ]
        else:
            found = []
        return {role: found[0]} if found else {}

    def rounds(self, role: str, pattern: str) -> list[str]:
        """Columns such as titre_1, titre_2 or pre_titre, post_titre, in time order."""
        if role not in self._named:
            found: dict[tuple[int, ...], str] = {}
            stems = set()
            for column in self.table.columns:
                name = squash(column)
                if column not in self.taken and re.search(pattern, name):
                    word = re.search("|".join(_ROUNDS), name) or re.search(r"\d+$", name)
                    if word:
                        number = word[0].isdigit()
                        found[number, int(word[0]) if number else _ROUNDS.index(word[0])] = column
                        stems.add(name.replace(word[0], "", 1))
            self._named[role] = [found[key] for key in sorted(found)] if len(stems) == 1 else []
            self.taken.update(self._named[role])
        return self._named[role]

    def left(self) -> list[str]:
        return [column for column in self.table.columns if column not in self.taken]
