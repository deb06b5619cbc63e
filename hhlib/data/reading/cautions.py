"""Signs that a file does not mean what it was read as. Each names the option that mends it."""

import re

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from scipy.special import gammainc

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.conditions import written
from hhlib.data.household_columns import kind_of_setting
from hhlib.data.reading.cell_column import matching
from hhlib.data.reading.identifiers import Identifiers, read_identifiers, read_together
from hhlib.data.reading.naming import Chooser
from hhlib.data.reading.onsets import days_if_any
from hhlib.data.reading.table import Table
from hhlib.support import wording
from hhlib.support.errors import InputError

# Signs that a file does not mean what it was read as. Each names the option that mends it.


_ROLES = {
    "index": ("who is an index case", "{} == 'first'"),
    "immune": ("who was immune", "{} >= 40"),
    "vaccinated": ("who was vaccinated", "{} != 'none'"),
    "adult": ("who is an adult", "{} == 2"),
}
_NO_HOUSEHOLD = (
    r"(?i)^(0+|-\d+|9{2,}8?|8{2,}|7{3,}|[-?x]{2,}|[-?]|unk|unknown|none|n/?k|tb[cd]|unassigned"
    r"|not (known|recorded|available|applicable|assigned)|no (household|hh|id)|don.?t know)$"
)

_VACCINATION = r"(covid|flu)?(vaccin(e|ation|ated)|vacc?|vax|jab|immuni[sz]ation)(status|doses)"
_NO_DOSE = r"(?i)0|no|none|no[nt]?\b.*|none\b.*|un(vacc|vax|immuni).*|never.*"


def unreadable(column: str, role: str) -> str:
    """For a column that has a role's name, but not that role's kind of value."""
    if role == "age":
        return (
            f"The column {column!r} does not hold ages in years, so it is kept as groups. To say "
            "who is an adult, give the adult option a condition on it."
        )
    meaning, example = _ROLES[role]
    return (
        f"The column {column!r} is named as if it said {meaning}, but does not hold yes and no, so "
        f"it is only a covariate. Give the {role} option a condition, such as "
        f'"{example.format(written(column))}", or set that option to false if it says no such '
        "thing."
    )


def unread_vaccination(table: Table, columns: list[str]) -> dict[str, str]:
    """A column such as "Vaccination status", in a study where nobody was read as vaccinated."""
    for column in columns:
        if column in table.unused or not re.fullmatch(_VACCINATION, cells.squash(column)):
            continue
        values = table.counts(column)
        if len(values) < 2:
            continue
        none = [text for text in values if re.fullmatch(_NO_DOSE, text)]
        example = ""
        if len(none) == 1:
            value = none[0] if none[0] == "0" else repr(none[0])
            example = f', such as "{written(column)} != {value}"'
        text = (
            f"The column {column!r} seems to say who was vaccinated, but is only a covariate, so "
            "risks without vaccination still hold the study's own. Give the vaccinated option a "
            f"condition{example}, or set that option to false."
        )
        return {"vaccinated": text}
    return {}


def age_codes(ages: pd.Series, column: str) -> dict[str, str]:
    known = ages.dropna()
    if len(known) < 10 or known.max() > 12 or (known % 1).any():
        return {}
    text = (
        f"The ages in {column!r} are whole numbers from {known.min():g} to {known.max():g}, which "
        "look like codes for groups. Read as years, they make everyone a child. If they are codes, "
        "set the age option to false, and give the adult option a condition such as "
        f'"{written(column)} > {known.min():g}".'
    )
    return {"age": text}


def household_codes(homes: Identifiers, column: str) -> dict[str, str]:
    """Households such as 0, 999 or "unknown", which may gather strangers."""
    suspects = np.flatnonzero(matching(homes.names, _NO_HOUSEHOLD))
    if not len(suspects):
        return {}
    sizes = np.bincount(homes.codes[homes.codes >= 0], minlength=len(homes.names))
    others = np.delete(sizes, suspects)
    others = others[others > 0]
    if len(others) < len(suspects):
        return {}
    # Among a few households, any one may well be the largest.
    usual_size = np.quantile(others, 0.99) if len(others) >= 10 else others.max() + 1
    names = [
        homes.names[code].as_py()
        for code in suspects
        if sizes[code] > usual_size or (sizes[code] and _out_of_sequence(homes, int(code)))
    ]
    if not names:
        return {}
    text = (
        f"In {column!r}, the values {wording.listed(map(repr, names))} look like codes for no "
        "household, but those who share one are taken to live together. To leave them out, give "
        f'where="{written(column)} not in {names!r}". If they are real households, set the '
        "accept_ids option."
    )
    return {"household": text}


def _out_of_sequence(homes: Identifiers, code: int) -> bool:
    """Whether an identifier is a word, is negative, or stands far from all the other numbers."""
    name = homes.names[code].as_py()
    if not re.fullmatch(r"\d{1,15}", name):
        return True
    # Most numbering has no gaps, which is seen without reading every number.
    for neighbour in (int(name) + 1, int(name) - 1):
        if neighbour >= 0 and pc.index(homes.names, str(neighbour).zfill(len(name))).as_py() >= 0:
            return False
    numbers = pd.to_numeric(homes.names.to_pandas(), errors="coerce").drop(code)
    numbers = numbers[(numbers > 0) & ~numbers.isin([999, 9999, 99999])]
    if numbers.empty:
        return True
    if int(name) == 0:
        return bool(numbers.min() >= 100)
    return bool(int(name) > 1.1 * numbers.max() + 10)


def likely_index(table: Table, home: np.ndarray, infected: pd.Series) -> dict[str, str]:
    """Points to a value that one member of nearly every household has, who is nearly always ill."""
    names = np.flatnonzero(np.bincount(home))
    ill = infected.fillna(False).to_numpy(dtype=bool)
    enough = 0.9 * len(names)
    if np.count_nonzero(np.bincount(home[ill])) < enough:
        return {}
    for column in (c for c, held in table.cells.items() if len(held.missing) < 1000):
        for text, count in table.counts(column).most_common(12):
            if not enough <= count <= 1.1 * len(names):
                continue
            marked = table.cells[column].equals(text)
            if len(np.unique(home[marked & ill])) >= enough and (ill != marked).any():
                value = f"{cells.number(text):g}" if cells.reads(cells.number, text) else repr(text)
                rule = f"{written(column)} == {value}"
                return {
                    "design": f'Those with {rule} look like the index cases: try index="{rule}".'
                }
    return {}


# Signs that homes joined days after their index case fell ill, if nobody else was ill by then.
#
# Such a study has lost the homes with early transmission, so it understates the risk at home.


_ENROLMENT = r"enrol|recruit|inclusion|firstvisit|visit0?1(date|day)|(consent|baseline)(date|day)"
#: An empty stretch this long after the index case's onset, among this many cases, is a gap.
_GAP = 2
_ENOUGH = 10
_LONGEST_DELAY = 30
#: Fewer early cases than this share may be slips in a study that meant to leave them out.
STRAY = 0.03
EFFECT = (
    "If households were left out when someone else was already ill, those with early transmission "
    "are missing, and the observed secondary attack rate is too low."
)


def late_enrolment(
    table: Table,
    unused: list[str],
    onset: str | None,
    home: np.ndarray,
    index: np.ndarray,
    day_first: bool | None,
) -> dict[str, str]:
    """A caution under "start" if the days show it, or "start column" if only a name suggests it."""
    found = {}
    for column in _named_for_enrolment(table, unused):
        named = f"The column {column!r} looks like the day of enrolment"
        together = days_if_any(table, [column, onset], day_first) if onset else None
        if together is not None:
            if _nobody_ill_by_then(together[0], together[1], home, index):
                return {"start": f"{named}, and nobody else was ill by then. {EFFECT}"}
        elif (delays := _days_alone(table, column)) is not None:
            text = f"{named}, and no onsets show who was ill by then. {EFFECT}"
            # Such small numbers are days since the index case fell ill.
            if np.nanmedian(delays) > 1 and np.nanmax(delays) <= _LONGEST_DELAY:
                return {"start": text}
            found = {"start column": text}
    days = days_if_any(table, [onset], day_first) if onset else None
    if days is not None and (gap := _gap(days[0] - _index_day(days[0], home, index), index)):
        text = (
            f"No contact had symptom onset within {gap} days of their index case, which suggests "
            "late "
        )
        return {"start": f"{text}enrolment. {EFFECT}"}
    return found


def day_of_enrolment(
    table: Table,
    unused: list[str],
    onset: str | None,
    home: np.ndarray,
    index: np.ndarray,
    day_first: bool | None,
    length: int | None,
) -> str | None:
    """The column of days on which homes were enrolled late, if each home has one in good time."""
    for column in _named_for_enrolment(table, unused):
        together = days_if_any(table, [column, onset], day_first) if onset else None
        if together is None or not _nobody_ill_by_then(together[0], together[1], home, index):
            continue
        enrolled, onsets = together
        delays = enrolled - _index_day(onsets, home, index)
        first = pd.Series(delays).groupby(home).min()
        if first.notna().all() and np.nanmax(delays) < (length or _LONGEST_DELAY):
            return column
    return None


def _named_for_enrolment(table: Table, unused: list[str]) -> list[str]:
    named = [name for name in unused if re.search(_ENROLMENT, squash(name))]
    return [c for c in named if not all(cells.reads(cells.status, t) for t in table.counts(c))]


def _index_day(days: np.ndarray, home: np.ndarray, index: np.ndarray) -> np.ndarray:
    """For each person, the earliest of these days among their household's index cases."""
    return pd.Series(np.where(index, days, np.nan)).groupby(home).transform("min").to_numpy()


def _days_alone(table: Table, column: str) -> np.ndarray | None:
    if not re.search(r"date|day|(ed|ment|on|visit)$", squash(column)) or "age" in squash(column):
        return None
    # Dates that could be read two ways are dates all the same.
    days = days_if_any(table, [column], True) or days_if_any(table, [column], False)
    return None if days is None else days[0]


def _nobody_ill_by_then(
    enrolled: np.ndarray, onsets: np.ndarray, home: np.ndarray, index: np.ndarray
) -> bool:
    enrolled = pd.Series(enrolled).groupby(home).transform("min").to_numpy()
    delay = pd.Series(enrolled - _index_day(onsets, home, index)).median()
    dated = ~index & ~np.isnan(onsets)
    early = dated & (onsets <= enrolled)
    return bool(0 < delay <= _LONGEST_DELAY and early.sum() <= STRAY * dated.sum())


def _gap(since_index: np.ndarray, index: np.ndarray) -> int:
    """The days with no onset after the index case's, if later onsets suggest there were some."""
    onsets = since_index[~index & ~np.isnan(since_index)]
    if len(onsets) < _ENOUGH or onsets.min() <= _GAP or not onsets.std():
        return 0
    gap = onsets.min() - 1
    # A long serial interval leaves a gap too, but then a gamma like these onsets expects one.
    shape = (onsets.mean() / onsets.std()) ** 2
    rate = onsets.mean() / onsets.var()
    expected = len(onsets) * gammainc(shape, rate * (gap + 0.5))
    return int(gap) if expected >= 1 else 0


# Signs that rows are not different people: repeated tests, or one person in two households.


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
