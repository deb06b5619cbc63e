"""Which column holds what: as the user says, or else by its usual name."""

import re
from collections.abc import Mapping, Sequence

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.conditions import Rule, written
from hhlib.data.reading import index_cases, redcap
from hhlib.data.reading import values as statuses
from hhlib.data.reading.cell_column import looks_like_code
from hhlib.data.reading.table import Table
from hhlib.support.errors import InputError, as_list

# Which columns could hold a role. One is suggested only if its name and its values both say so.


_NAMES = {
    "household": r"hh|house|^hoco|^fam|home|dwelling|hogar|m[eé]nage|haushalt|foyer|domicil",
    "infected": r"inf(ect|$)|pcr|cov(id|\d|$)|flu(?!id)|sars|rsv|positiv|seroconv|^ill|swab|result"
    r"|^test\d*$|antib|copies|viral",
}
#: Words that make a column about something else, as in flu_vaccine or household_size.
_OTHER_NAMES = {
    "household": r"size|member|income|type|room|area|head|role|(?<!men)age|n(um)?(of|in)"
    r"|child|adult|postcode|visit|date|contact",
    "infected": r"vac|vax|jab|shot|dose|consent|prior|prev|past|histor|ever|base|tested|done|taken"
    r"|collect|date|day|index|primary|contact|expos|sympt|like|hosp|know|avail|valid|hiv|preg",
}
_SHOWN = 8


def _statuses(table: Table, column: str) -> tuple[int, int] | None:
    """The numbers of yes and of no, if nearly every value is a status or a code for none."""
    counts = table.counts(column)
    if len(counts) > 8:
        return None
    reader = statuses.by_label(table, column, cells.status)
    read = {text: reader(text) for text in counts if cells.reads(reader, text)}
    stray = sum(n for text, n in counts.items() if text not in read and not looks_like_code(text))
    if not read or stray > 0.05 * counts.total():
        return None
    yes = sum(counts[text] for text in read if read[text] is True)
    no = sum(counts[text] for text in read if read[text] is False)
    return yes, no


def _for_infected(table: Table, column: str) -> tuple[str, str] | None:
    """The option's value, and what the column holds; if its values could say who was infected."""
    counts = table.counts(column)
    if statuses := _statuses(table, column):
        return column, f"{statuses[0]:,} yes, {statuses[1]:,} no"
    is_amount = len(counts) > 6 and all(cells.reads(cells.number, text) for text in counts)
    if is_amount and counts["0"] > counts.total() / 3:
        above = sum(n for text, n in counts.items() if cells.number(text) > 0)
        return f"{written(column)} > 0", f"{above:,} yes, {counts.total() - above:,} no"
    return None


def _for_household(table: Table, column: str) -> tuple[str, str] | None:
    counts = table.counts(column)
    rows = len(table.lines)
    if rows / 30 <= len(counts) < rows and counts.total() > 0.9 * rows:
        return column, f"{len(counts):,} different values in {rows:,} rows"
    return None


def candidates(table: Table, columns: Sequence[str], role: str) -> dict[str, tuple[str, str]]:
    """By column, for those whose values suit the role: the option's value, and their counts."""
    if role not in _NAMES:
        return {}
    judge = _for_household if role == "household" else _for_infected
    return {column: found for column in columns if (found := judge(table, column))}


def candidates_in_words(found: dict[str, tuple[str, str]], role: str) -> str:
    if not found:
        return ""
    likeliest = sorted(found, key=lambda column: not is_named_like(column, role))[:_SHOWN]
    listed = ", ".join(f"{found[column][0]!r} ({found[column][1]})" for column in likeliest)
    return f" By their values, it could be: {listed}."


def is_named_like(column: str, role: str) -> bool:
    name = squash(column)
    return bool(re.search(_NAMES[role], name)) and not re.search(_OTHER_NAMES[role], name)


def suggestion(table: Table, found: dict[str, tuple[str, str]], role: str) -> dict[str, object]:
    """The option, if just one candidate also has a name that suits the role."""
    named = [column for column in found if is_named_like(column, role)]
    if len(named) != 1 or len(table.counts(named[0])) < 2:
        return {}
    return {role: found[named[0]][0]}


# The columns that do hold each role.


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
    "age_unit": "ageunit ageunits unitofage unitsofage ageuom ageunitofmeasure unitage",
    "adult": "adult isadult",
    "vaccinated": "vaccinated vaccine vaccination vacc vac vax isvaccinated",
    "index": "index indexcase isindex primary primarycase",
    "immune": "immune immuneatstart isimmune",
}
#: Looked for only beside onsets.
_PERIOD = {
    "start": "start startdate startday followupstart",
    "end": "end enddate endday lastday lastdate followupend endoffollowup followup followupdays "
    "daysoffollowup daysfollowed daysfollowup followuplength followupduration followuptime "
    "lengthoffollowup durationoffollowup fudays",
}
USUAL = {role: names.split() for role, names in _USUAL.items()}
KNOWN = {name for names in USUAL.values() for name in names}
TITRE_NAME = r"tit(re|er)|^hai|hai$"
_ROUNDS = ["pre", "base", "acute", "mid", "post", "conv", "final", "end"]
_STATUSES = ("infected", "adult", "vaccinated", "index", "immune", "vaccinated_between", "symptoms")


def _is_condition(table: Table, given: object) -> bool:
    """A column of that exact name wins."""
    if not isinstance(given, str) or squash(given) in map(squash, table.columns):
        return False
    return re.search(r"[=<>|&!~]|\b(in|and|or|not)\s|(?i:present)\s*\(", given) is not None


def numbered(column: str) -> tuple[str, int] | None:
    """A name such as age_2 or "Member 2 age", as its stem and its member's number."""
    found = re.fullmatch(
        r"(.*?)(?:(?<![a-z])(?:member|person|m|p)[\W_]*)?(\d+)(\D*)", column, re.IGNORECASE
    )
    stem = found and re.sub(r"^[\W_]+|[\W_]+$", "", found[1].rstrip(" _.-(") + found[3])
    return (stem, int(found[2])) if found and stem else None


def stem(column: str) -> str:
    """A column's name without its member's number."""
    parts = numbered(column)
    return parts[0] if parts else column


def likely_roles(header: Sequence[str], named: Mapping[str, object]) -> dict[str, list[str]]:
    """The headings that may hold each role, judged before any value is read."""
    found = {}
    for role, given in named.items():
        names = [squash(name) for name in as_list(given) if isinstance(name, str)]
        found[role] = [column for column in header if squash(column) in names]
        if not found[role] and given is not False:
            usual = USUAL.get(role, [])
            found[role] = [column for column in header if squash(column) in usual]
    if layout := redcap.find_layout(header):
        found["record"] = [column for column in layout if column]
    return found


class Chooser:
    """Hands out each column for one use at most."""

    def __init__(self, table: Table, named: dict[str, object]) -> None:
        self.table = table
        self._named: dict[str, list[str]] = {}
        #: The roles that are given as a condition on other columns.
        self.conditions: dict[str, str] = {}
        self._declined = {role for role, given in named.items() if given is False}
        self.by_first_onset = index_cases.asks_for_first_onset(table, named.get("index"))
        for role, given in named.items():
            if given is False or (role == "index" and self.by_first_onset):
                self._named[role] = []
            elif role in _STATUSES and _is_condition(table, given):
                self.conditions[role] = str(given)
                self._named[role] = []
            elif given is not None:
                self._named[role] = [table.find(name, role) for name in as_list(given)]
        self.taken = {column for columns in self._named.values() for column in columns}
        for role in ("household", "infected"):
            for other, columns in self._named.items():
                if other != role and (both := set(columns) & set(self._named.get(role, []))):
                    raise InputError(f"Column {both.pop()!r} cannot be both {role} and {other}.")

    def is_named(self, role: str) -> bool:
        return role in self._named

    def roles_like(self, opening: str) -> list[str]:
        return [role for role in self._named if role.startswith(opening)]

    def declines(self, role: str) -> bool:
        """Whether the user said that there is no such column."""
        return role in self._declined

    def assign(self, role: str, column: str) -> None:
        self._named[role] = [column]
        self.taken.add(column)

    def several(self, role: str) -> list[str]:
        """The columns for a role. Two with usual names are never settled by a guess."""
        if role not in self._named:
            usual = USUAL.get(role) or _PERIOD.get(role, "").split()
            found = [c for c in self.table.columns if squash(c) in usual and c not in self.taken]
            if role == "infected":
                found = [c for c in found if not index_cases.says_who_is_a_contact(self.table, c)]
            found = [column for column in found if not self.table.is_empty(column)] or found
            found = [column for column in found if squash(column) == role] or found
            if role not in map(squash, found):
                self.table.refuse_twins(lambda title: squash(title) in usual)
            if len(found) > 1 and role != "person":
                raise self._undecided(role, found)
            self._named[role] = found[:1]
            self.taken.update(found[:1])
        return self._named[role]

    def _undecided(self, role: str, columns: list[str]) -> InputError:
        fitting = candidates(self.table, columns, role)
        error = InputError(
            f"{self.table.name}: {role} could be the column {' or '.join(map(repr, columns))}. "
            f"Name one with the {role} option.{candidates_in_words(fitting, role)}"
        )
        if len(fitting) != 1:
            return error
        value, _ = next(iter(fitting.values()))
        return error.unless(**{role: value})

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
        fitting = candidates(self.table, self.left(), role)
        error = InputError(
            f"{self.table.name}: which column holds {holds}? Name it with the {role} option "
            f"(--{role} on the command line). The columns are {columns}."
            + candidates_in_words(fitting, role)
        )
        if self._looks_wide():
            return error.unless(wide=True)
        return error.unless(**suggestion(self.table, fitting, role))

    def _looks_wide(self) -> bool:
        """Whether a person's own column is numbered, and no household has two rows."""
        stems = [squash(parts[0]) for column in self.left() if (parts := numbered(column))]
        personal = {"sex", *USUAL["age"], *USUAL["adult"], *USUAL["infected"]}
        if not any(stems.count(name) > 1 for name in personal):
            return False
        homes = self._named.get("household") or [
            name for name in self.left() if is_named_like(name, "household")
        ]
        return all(max(self.table.counts(name).values(), default=0) <= 1 for name in homes)

    def rounds(self, role: str, pattern: str) -> list[str]:
        """Columns such as titre_1, titre_2 or pre_titre, post_titre, in time order."""
        if role not in self._named:
            if role == "titres":
                self.table.refuse_twins(lambda title: re.search(pattern, squash(title)))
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

    def about_the_person(self) -> set[str]:
        """The columns that say who someone is in the study, and so are no test's result."""
        table = self.table
        roles = ("household", "person", "index", "age")
        found = {column for role in roles for column in self._named.get(role, [])}
        usual = {name for role in roles for name in USUAL[role]}
        found |= {column for column in table.columns if squash(column) in usual}
        found |= {c for c in table.columns if index_cases.says_who_is_a_contact(table, c)}
        if "index" in self.conditions:
            found |= {table.find(n, "index") for n in Rule(self.conditions["index"]).columns()}
        return found

    def left(self) -> list[str]:
        return [column for column in self.table.columns if column not in self.taken]
