"""People with no row: unlisted members, and index cases beside a list of contacts."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.household_columns import kind_of_setting
from hhlib.data.reading.cell_column import CellColumn
from hhlib.data.reading.choosing import drop_totals
from hhlib.data.reading.identifiers import read_together
from hhlib.data.reading.naming import USUAL, Chooser
from hhlib.data.reading.table import Table
from hhlib.data.study import ENTRY, ONSET_FROM_SWABS, START_DAY, TESTS
from hhlib.support.errors import InputError, as_list

# People who have no row of their own. They take only what belongs to their household.


_PERSONAL = {"sex", "gender", "type"}
_PERSONAL |= {name for role in ("age", "adult", "vaccinated", "infected") for name in USUAL[role]}
#: Housemates who agree less often than this by chance agree because the column is their home's.
_CHANCE = 0.01


def belongs_to_household(table: Table, column: str, home: np.ndarray) -> bool:
    """By the file's shape, by its name, or because housemates agree beyond chance."""
    cells = table.cells[column]
    known = pd.DataFrame({"home": home, "code": cells.codes})[cells.known]
    homes = known.groupby("home")["code"].agg(["size", "min", "max"])
    if (homes["min"] != homes["max"]).any():
        return False
    name = squash(column)
    if column in table.of_household:
        return True
    if name in _PERSONAL:
        return False
    if kind_of_setting(column) or name in ("simulated", "sizeclass"):
        return True
    if name.startswith(("household", "hh", "home", "index")):
        return True
    shares = known["code"].value_counts(normalize=True).to_numpy()
    log_chance = 0.0
    for members, count in homes["size"].value_counts().items():
        log_chance += count * np.log((shares**members).sum() + 1e-300)
    return bool(log_chance < np.log(_CHANCE))


def with_unlisted(people: pd.DataFrame, shared: set[str], timed: bool) -> pd.DataFrame:
    """With a row for each member who counts in a size. `shared` are the households' columns."""
    homes = people.groupby("household", sort=False)
    absent = (homes["size"].first() - homes.size()).to_numpy()
    last = people.drop_duplicates("household", keep="last").index.repeat(absent)
    added: dict[str, object] = {}
    for column in people.columns:
        if column in ("index_case", "immune", ONSET_FROM_SWABS):
            added[column] = False
        elif column in (ENTRY, TESTS):
            added[column] = 0
        elif timed and column == "follow_up":
            added[column] = homes[column].transform("max").loc[last].array
        elif column in ("household", "size", START_DAY, *shared):
            added[column] = homes[column].transform("first").loc[last].array
        else:
            added[column] = people[column].reindex(np.full(len(last), -1)).array
    everyone = pd.concat([people, pd.DataFrame(added, last)])
    return everyone.sort_index(kind="stable").reset_index(drop=True)


# Lists of contacts, whose index cases are in another file or have no row at all.


#: The column that hhlib adds to mark index cases.
MARK = "index case"
_OF_INDEX = (
    r"(?:index|primary)(?:case|patient)?(?:s(?=age|sex))?(.+)|(.+?)(?:of)?index(?:case|patient)?"
)
_TRAITS = r"age.*|sex|gender|adult|child|vacc.*|vax.*|onset.*|dateofonset|sympt.*|ct|viralload|id"
_SAME_ROLE = ("household", "person", "infected", "age", "vaccinated", "size")


def _trait(column: str) -> str | None:
    """What a column such as index_age says of the index case."""
    found = re.fullmatch(_OF_INDEX, squash(column))
    if not found or squash(column) in USUAL["index"]:
        return None
    return found[1] or found[2]


def _counterpart(choose: Chooser, trait: str) -> str | None:
    """The contacts' own column for a trait."""
    for role in ("age", "age_unit", "adult", "vaccinated", "onset", "symptoms"):
        if trait in (role, *USUAL.get(role, [])) and (column := choose.one(role)):
            return column
    own = (trait, f"contact{trait}", f"{trait}contact")
    return next((column for column in choose.table.columns if squash(column) in own), None)


def add_index_cases(choose: Chooser, accept_ids: bool) -> None:
    """Give each household a row for its index case, with the traits in its `index_` columns."""
    table = choose.table
    households = choose.several("household")
    if not households:
        raise choose.absent("household", "each contact's household")
    home = read_together(table, households, "a household", accept_ids).codes
    table.raise_problems()
    _check_none_is_marked(choose)
    first = np.unique(home, return_index=True)[1]
    person = choose.one("person")
    size = choose.one("size")
    added: dict[str, CellColumn] = {}
    for name, column in table.cells.items():
        is_shared = name in (*households, size) or belongs_to_household(table, name, home)
        added[name] = column.take(
            _first_known(column, home) if is_shared else np.full(len(first), -1)
        )
    taken = []
    for name in table.columns:
        trait = _trait(name)
        own = _counterpart(choose, trait) if trait else None
        if own and own not in households:
            _check_one_index_case(table, name, home)
            added[own] = table.cells[name].take(_first_known(table.cells[name], home))
            taken.append(name)
    count = len(table.lines)
    if person and not added[person].known.all():
        table.put(MARK, pd.Series(["the index case"] * len(first)))
        added[person] = table.cells.pop(MARK)
    table.cells = {
        name: CellColumn.end_to_end([added[name], column]) for name, column in table.cells.items()
    }
    # An index case is spoken of by the line of their first contact.
    table.lines = np.concatenate([table.lines[first], table.lines])
    _mark(table, len(first), count)
    choose.assign("index", MARK)
    traits = f", with the traits in {', '.join(map(repr, taken))}" if taken else ""
    table.notes.append(
        f"The file lists contacts, so each household is given an index case{traits}."
    )


def _check_none_is_marked(choose: Chooser) -> None:
    table = choose.table
    for column in table.columns:
        if len(table.cells[column].missing) > 12:
            continue
        parts = set(map(cells.part_in_study, table.counts(column)))
        is_flag = squash(column) in USUAL["index"] and {"0", "1"} == set(table.counts(column))
        if is_flag or {"index", "contact"} <= parts:
            raise InputError(
                f"{table.name} already marks index cases in the column {column!r}. Leave out the "
                "contacts_only option."
            )


def _first_known(column: CellColumn, home: np.ndarray) -> np.ndarray:
    """For each household, its first row with a value; −1 if it has none."""
    rows = pd.Series(np.arange(len(home)))[column.known]
    return rows.groupby(home[column.known]).min().reindex(np.unique(home), fill_value=-1).to_numpy()


def _check_one_index_case(table: Table, column: str, home: np.ndarray) -> None:
    held = table.cells[column]
    values = pd.Series(held.codes[held.known]).groupby(home[held.known]).nunique()
    if (values > 1).any():
        table.complain(
            np.flatnonzero(home == values.idxmax()),
            column,
            "differ, but describe one household's index case. Correct them. If the household has "
            "several, list index cases in a file of their own, and give this one as contacts.",
        )


def _mark(table: Table, cases: int, contacts: int) -> None:
    if twin := table.look_up(MARK):
        table.cells[f"{twin}_original"] = table.cells.pop(twin)
    table.put(MARK, pd.Series(np.repeat([1, 0], [cases, contacts])))


def stack(cases: Table, contacts: Table, named: dict[str, object]) -> None:
    """Put the contacts' rows under their index cases'. Columns pair by name, or by role."""
    pairs = {column: cases.look_up(column) for column in contacts.columns}
    for role in _SAME_ROLE:
        ours = _for_role(cases, role, named)
        theirs = _for_role(contacts, role, named)
        if role == "household" and not ours:
            # Contacts often name their index case, who has an identifier and no household.
            ours = _for_role(cases, "person", {})
        if role == "household" and not (ours and theirs):
            raise InputError(
                f"{(contacts if ours else cases).name} has no column for the household, which "
                "links contacts to their index case. Give it one, or name it with the household "
                "option."
            )
        if role == "household":
            drop_totals(cases, str(ours))
            drop_totals(contacts, str(theirs))
        if ours and theirs and not pairs[theirs]:
            pairs[theirs] = ours
            if any(squash(name) == squash(theirs) for name in as_list(named.get(role))):
                cases.cells[theirs] = cases.cells[ours]
                pairs[theirs] = theirs
                if role != "household":
                    del cases.cells[ours]
    counts = len(cases.lines), len(contacts.lines)
    blank = replace(next(iter(cases.cells.values())), levels=[], code_of={})
    no_cases, no_contacts = (blank.take(np.full(count, -1)) for count in counts)
    lower = {pairs[column] or column: contacts.cells[column] for column in contacts.columns}
    cases.cells = {
        name: CellColumn.end_to_end([cases.cells.get(name, no_cases), lower.get(name, no_contacts)])
        for name in dict.fromkeys([*cases.cells, *lower])
    }
    cases.lines = np.concatenate([cases.lines, -contacts.lines])
    cases.twins |= contacts.twins
    cases.cautions |= contacts.cautions
    cases.unreadable |= {pairs[c] or c: why for c, why in contacts.unreadable.items()}
    cases.remarks += [f"{contacts.name}: {remark}" for remark in contacts.remarks]
    cases.notes += contacts.notes
    _mark(cases, *counts)


def _for_role(table: Table, role: str, named: dict[str, object]) -> str | None:
    given = as_list(named.get(role))[0]
    if isinstance(given, str) and table.look_up(given):
        return table.look_up(given)
    usual = [column for column in table.columns if squash(column) in USUAL[role]]
    return usual[0] if len(usual) == 1 else None


def check_each_has_a_case(table: Table, households: list[str], accept_ids: bool) -> None:
    home = read_together(table, households, "", accept_ids).codes
    alone = ~np.isin(home, home[table.cells[MARK].equals("1")]) & (home >= 0)
    if alone.any():
        table.complain(
            np.flatnonzero(alone),
            households[0],
            "has a household with no index case. Check that both files write it in one way, or "
            'leave such households out with households_where="index_case == 1".',
        )


def check_not_contacts(choose: Chooser, home: np.ndarray) -> None:
    """Refuse a table with no index cases whose columns speak of them."""
    table = choose.table
    signs = [
        column
        for column in table.columns
        if re.fullmatch(_TRAITS, _trait(column) or "") or _names_contacts(choose, column)
    ]
    if not signs:
        return
    error = InputError(
        f"{table.name} seems to list contacts ({', '.join(map(repr, signs[:4]))}), but marks no "
        "index cases. Do they have rows? If not, set the contacts_only option, or give their own "
        "file first and this one as contacts. If so, say who they are with the index option. If "
        "households were followed whether or not anyone was infected, set the cohort option."
    )
    age = choose.one("age")
    of_index = next((column for column in signs if _trait(column) == "age"), None)
    if age and of_index:
        same_age = table.text(age) == table.text(of_index)
        if len(np.unique(home[same_age])) < len(np.unique(home)) / 2:
            raise error.unless(contacts_only=True)
    raise error


def _names_contacts(choose: Chooser, column: str) -> bool:
    name = squash(column)
    if re.fullmatch(r"contact(id|age)|relation(ship)?to(the)?(index|case).*", name):
        return True
    if column == choose.one("infected"):
        return name.startswith(("secondary", "contact"))
    held = choose.table.cells[column]
    if len(held.missing) > 3 or not held.known.all():
        return False
    return all(cells.part_in_study(text) == "contact" for text in held.counts)
