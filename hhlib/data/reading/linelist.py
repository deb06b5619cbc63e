"""Reads a table with one row for each person."""

from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import squash
from hhlib.data.conditions import Rule, written
from hhlib.data.reading import cautions, contacts, illness, index_cases
from hhlib.data.reading.cautions import day_of_enrolment, late_enrolment
from hhlib.data.reading.contacts import belongs_to_household, with_unlisted
from hhlib.data.reading.dates import read_dates
from hhlib.data.reading.formats.sheet import UNSAVED
from hhlib.data.reading.identifiers import read_identifiers, read_together
from hhlib.data.reading.illness import Swabs
from hhlib.data.reading.measures import four_fold_rise, read_ages, read_titres, titre_columns
from hhlib.data.reading.naming import TITRE_NAME, USUAL, Chooser
from hhlib.data.reading.onsets import OnsetReader, as_days, likely_onsets
from hhlib.data.reading.table import check_members, check_people, member_count
from hhlib.data.reading.values import (
    by_label,
    check_not_one_and_two,
    check_some_say_no,
    flags,
    meets,
    read_covariates,
)
from hhlib.data.study import SINCE, TESTS
from hhlib.support.errors import InputError, suggest

NEGATIVE_INDEX = ("case", "leave_out")
_GROWN = {"adult": True, "adults": True, "child": False, "children": False}


def _age_in_any_unit(text: str) -> float:
    return cells.number(text) if cells.reads(cells.number, text) else cells.age(text)


class LineList:
    """Gathers the columns of `Study.people`, and every problem on the way."""

    def __init__(self, choose: Chooser, accept_ids: bool) -> None:
        self.choose = choose
        self.table = choose.table
        self._accept_ids = accept_ids
        self.people: dict[str, Any] = {}
        self.notes: list[str] = []
        self.suspicions: dict[str, str] = {}
        self._had_symptoms: pd.Series | None = None
        self._switches: dict[str, tuple[str, np.ndarray]] = {}
        self._left_out = np.zeros(len(self.table.lines), dtype=bool)
        check_people(len(self.table.lines), self.table.name)
        columns = choose.several("household")
        if not columns:
            raise choose.absent("household", "each person's household")
        self._homes = read_together(self.table, columns, "a household", accept_ids)
        #: Each row's household, by number. Rows that lack one, which are refused, share the last.
        self._home = self._homes.codes % (len(self._homes.names) + 1)
        self._check_households(columns)
        self.table.readings.update(dict.fromkeys(columns, "household"))
        # A part such as the season is a covariate too.
        choose.taken -= {
            c for c in columns if columns[1:] and len(self.table.cells[c].missing) <= 100
        }

    def _check_households(self, columns: list[str]) -> None:
        sizes = np.bincount(self._home)[: len(self._homes.names)]
        if sizes.any():
            name = self._homes.names[int(sizes.argmax())].as_py()
            fix = (
                "Check the household option. If its rows are repeated tests, set the repeated "
                "option."
            )
            if len(columns) == 1:
                rule = f"{written(columns[0])} != {name!r}"
                fix += f' If it is a code for no household, give where="{rule}".'
            check_members(sizes.max(), f"{self.table.name}: household {name!r}", fix)
        if self._accept_ids:
            return
        homes = self._homes
        if len(columns) > 1:
            homes = read_identifiers(self.table, columns[0], accept=True)
        self.suspicions |= cautions.household_codes(homes, columns[0])

    def _any_at_home(self, marked: Any) -> np.ndarray:
        return (np.bincount(self._home, np.asarray(marked, dtype=bool)) > 0)[self._home]

    def _households(self, rows: np.ndarray) -> int:
        return int(np.count_nonzero(np.bincount(self._home[rows])))

    def read_infection(self, scale: str | None, day_first: bool | None) -> None:
        choose = self.choose
        table = self.table
        derived = choose.is_named("titres") and not choose.is_named("infected")
        column = None if derived and len(choose.several("titres")) > 1 else choose.one("infected")
        rounds = choose.rounds("titres", TITRE_NAME)
        column = choose.conditions.get("infected", column)
        if column is None and len(rounds) < 2 and (onset := choose.one("onset")):
            self.people["infected"] = pd.Series(table.cells[onset].known, dtype="boolean")
            self.notes.append("Those with an onset are taken as infected, and nobody else.")
        elif column is None and len(rounds) < 2:
            raise choose.absent("infected", "who was infected")
        if column:
            self.people["infected"] = self._flags(column, "infected")
        if rounds:
            titres, scale = read_titres(table, rounds, scale)
            for i, name in enumerate(rounds):
                table.readings[name] = f"titre in round {i + 1} ({scale} scale)"
            if column is None:
                self.people["infected"] = pd.Series(four_fold_rise(titres))
                self.notes.append("Infection is a four-fold rise between consecutive sera.")
            self.people.update(titre_columns(titres))
            self._read_dates(rounds, day_first)
        if during := self._optional("vaccinated_between", cells.status):
            unusable = self._flags(during, "vaccinated between sera, so status unknown")
            self.people["infected"] = self.people["infected"].mask(unusable.fillna(False))

    def count_tests(self, tests: np.ndarray | None) -> None:
        """Each of a person's results is a chance of a false positive."""
        if tests is not None and tests.max() > 1:
            self.people[TESTS] = pd.Series(tests)

    def _read_dates(self, rounds: list[str], day_first: bool | None) -> None:
        named = self.choose.is_named("dates")
        columns = self.choose.rounds("dates", "date")
        if len(columns) != len(rounds):
            if named and columns:
                raise InputError(f"Give one column of dates for each of the titres {rounds!r}.")
            self.choose.taken -= set(columns)
            return
        latest = None
        for i, values in enumerate(read_dates(self.table, columns, day_first)):
            self.people[f"date_{i + 1}"] = values
            self.table.readings[columns[i]] = f"date of round {i + 1}"
            if latest is not None and len(rows := np.flatnonzero(values < latest)):
                value = self.table.text(columns[i])[rows[0]]
                fix = "Correct the date, or list the rounds in time order."
                self.table.complain(
                    rows, columns[i], f"has {value!r}, before the last round. {fix}"
                )
            latest = values if latest is None else values.fillna(latest)

    def _flags(self, column: str, meaning: str, reader: Any = cells.status) -> pd.Series:
        """The statuses in a column, or under a condition."""
        if column in self.choose.conditions.values():
            values = meets(self.table, column, meaning, self.choose.about_the_person())
        else:
            between = meaning.startswith("vaccinated between")
            role = "vaccinated_between" if between else meaning.split()[0]
            check_not_one_and_two(self.table, column, role)
            values = flags(self.table, column, reader)
        if meaning in ("infected", "vaccinated", "symptoms"):
            check_some_say_no(self.table, column, meaning, values)
        yes = values.sum()
        no = (~values).sum()
        unknown = values.isna().sum()
        self.table.readings[column] = f"{meaning}: {yes:,} yes, {no:,} no, {unknown:,} unknown"
        if yes and column in self.table.cells and self.table.cells[column].code_of:
            labels = pd.unique(self.table.text(column)[values.fillna(False).to_numpy(dtype=bool)])
            self.table.readings[column] += f"; yes is {' or '.join(map(repr, labels))}"
        return values

    def _optional(self, role: str, parser: Any) -> str | None:
        """A role's column; one found by its name alone must also hold that kind of value."""
        named = self.choose.is_named(role)
        column = self.choose.one(role)
        if column and not named:
            counts = self.table.counts(column)
            reader = parser if role == "age" else by_label(self.table, column, parser)
            fitting = sum(
                n for text, n in counts.items() if text == UNSAVED or cells.reads(reader, text)
            )
            # Labels that are not understood are refused later, and never passed over.
            must_be_read = column in self.table.unreadable or (
                role != "age" and 0 < len(self.table.cells[column].code_of) <= 2
            )
            if fitting <= counts.total() / 2 and not must_be_read:
                self.choose.taken.remove(column)
                if counts:
                    self.suspicions[role] = cautions.unreadable(column, role)
                return None
        return self.choose.conditions.get(role, column)

    def _index_in_words(self) -> None:
        """A column of any name marks index cases if it says so in so many words."""
        if self.choose.is_named("index"):
            return
        columns = [column for column in self.choose.left() if column not in self.table.unused]
        column, caution = index_cases.find_in_words(self.table, columns, self._home)
        # Only the word index itself outranks a column with a usual name.
        if column and (self._says_index(column) or not self._has_usual_index(column)):
            self.choose.assign("index", column)
        elif caution and not self._has_usual_index(None):
            self.suspicions["index"] = caution

    def _says_index(self, column: str) -> bool:
        return "index" in map(cells.part_in_study, self.table.counts(column))

    def _has_usual_index(self, besides: str | None) -> bool:
        return any(squash(c) in USUAL["index"] for c in self.choose.left() if c != besides)

    def read_roles(
        self,
        adult_age: float,
        age_unit: float | None,
        negative_index: str | None,
        day_first: bool | None,
    ) -> None:
        if negative_index not in (None, *NEGATIVE_INDEX):
            raise InputError(
                f"negative_index cannot be {negative_index!r}. "
                f"{suggest(negative_index, NEGATIVE_INDEX)}"
            )
        people = self.people
        table = self.table
        if column := self._optional("age", _age_in_any_unit):
            people["age"] = ages = read_ages(self.choose, column, age_unit)
            people["adult"] = (ages >= adult_age).astype("boolean").mask(ages.isna())
            span = f"from {ages.min():g} to {ages.max():g}" if ages.notna().any() else "all missing"
            table.readings[column] = f"age in years, {span}; adult from {adult_age:g}"
        if column := self._optional("adult", cells.status):
            people["adult"] = self._flags(column, "adult")
        if column := self._optional("vaccinated", cells.status):
            people["vaccinated"] = self._flags(column, "vaccinated")
        self._index_in_words()
        if self.choose.by_first_onset:
            self._index_by_onset(day_first)
        elif column := self._optional("index", cells.index_status):
            self._read_index(column, negative_index)
        if column := self._optional("immune", cells.status):
            self._read_immune(column)
        if "index_case" in people and (
            unled := self._households(~self._any_at_home(people["index_case"]))
        ):
            self.notes.append(
                f"{unled:,} of the households have no index case. They are taken as followed "
                "whether or not anyone was infected."
            )

    def _read_index(self, column: str, negative_index: str | None) -> None:
        reader: Any = cells.index_status
        if column in self.table.cells:
            reader = index_cases.index_reader(self.table, column)
            # Words such as case and contact give the design, whatever a swab said.
            if column == contacts.MARK or index_cases.says_who_is_a_contact(self.table, column):
                negative_index = negative_index or "case"
        marked = self._flags(column, "index case", reader).fillna(False).astype(bool)
        status = self.people["infected"]
        negative = marked & (~status).fillna(False)
        self._negative_index(np.flatnonzero(negative), column, negative_index)
        untested = int((marked & status.isna()).sum())
        if untested and column != contacts.MARK:
            self.notes.append(f"Index cases with no result, {untested:,} in all, count as cases.")
        self.people["index_case"] = marked
        self.people["infected"] = status.mask(marked, True)

    def _read_immune(self, column: str) -> None:
        marked = self._flags(column, "immune at the start").fillna(False).astype(bool)
        status = self.people["infected"]
        if len(rows := np.flatnonzero(marked & status.fillna(False))):
            message = (
                "says immune at the start, but the person is infected. Correct one of the two."
            )
            self.table.complain(rows, column, message)
        self.people["immune"] = marked
        self.people["infected"] = status.mask(marked, False)

    def _index_by_onset(self, day_first: bool | None) -> None:
        table = self.table
        found = self.choose.several("onset") or index_cases.likely_first_onsets(table.columns)
        if len(found) != 1:
            raise InputError(
                f"{table.name}: index='first onset' needs one column of onsets. Name it with the "
                "onset option (--onset), and give the end option too."
            )
        column = found[0]
        infected = self.people["infected"].fillna(False).to_numpy(dtype=bool)
        # Only cases' onsets matter here, and the others may hold any code.
        as_written = table.cells[column]
        table.blank(column, ~infected)
        days = as_days(table, [column], day_first)[0][0]
        table.raise_problems()
        index, notes = index_cases.first_to_fall_ill(table, column, days, infected, self._home)
        table.cells[column] = as_written
        self.people["index_case"] = pd.Series(index)
        self.notes += notes

    def read_symptoms(self, onset: str | None, other_onsets: str | None) -> None:
        """`onset` is the column of days of illness, if there is one."""
        source = illness.symptoms_source(self.choose)
        if source is None:
            return
        self._had_symptoms = self._flags(source, "symptoms")
        # The file's own column would stand beside hhlib's, with nearly the same name.
        self.choose.taken |= {c for c in self.table.columns if squash(c) == illness.ASYMPTOMATIC}
        if onset and other_onsets == "ignore":
            silent = (~self._had_symptoms).fillna(False).to_numpy(dtype=bool)
            self.notes += illness.ignore_onsets(self.table, onset, silent)

    def mark_silent_cases(self, onset: str | None) -> None:
        """Once the roles have settled who is a case."""
        infected = self.people["infected"]
        if self._had_symptoms is not None:
            self.people[illness.ASYMPTOMATIC] = illness.asymptomatic(
                self.table, self._had_symptoms, infected, onset
            )
        elif onset and not self.choose.declines("symptoms"):
            undated = infected.fillna(False) & ~self.table.cells[onset].known
            if undated.any():
                self.notes += illness.undeclared_symptoms(self.table, self.choose.left())

    def read_onsets(
        self,
        length: int | None,
        day_first: bool | None,
        other_onsets: str | None,
        *,
        by_case: bool,
        swabs: Swabs | None,
        from_swabs: bool,
        start_is_open: bool,
    ) -> None:
        self.table.raise_problems()
        choose = self.choose
        found_start = start_is_open and self._find_enrolment(length, day_first)
        reader = OnsetReader(
            choose, self.people, self._home, by_case=by_case, swabs=swabs, from_swabs=from_swabs
        )
        if other_onsets == "ignore":
            reader.ignore_others()
        switches = {
            role.removeprefix("since "): choose.required(role, "a covariate's first day")
            for role in choose.roles_like("since ")
        }
        self.people |= reader.read(length, day_first, switches, from_index=found_start)
        self.notes += reader.notes
        self.suspicions |= reader.suspicions
        self._switches = reader.switches

    def _find_enrolment(self, length: int | None, day_first: bool | None) -> bool:
        """Start follow-up on the day of enrolment, if nobody else was ever ill by then."""
        choose = self.choose
        if "index_case" not in self.people or choose.one("start"):
            return False
        index = self.people["index_case"].to_numpy(dtype=bool)
        column = day_of_enrolment(
            self.table, choose.left(), choose.one("onset"), self._home, index, day_first, length
        )
        if column:
            choose.assign("start", column)
            self.notes.append(
                "Households were enrolled days after their index case's onset, with nobody else "
                f"yet ill, so follow-up starts on the day in {column!r}."
            )
        return bool(column)

    def check_enrolment(self, day_first: bool | None) -> None:
        """Look for signs of late enrolment, in a study of index cases that says nothing of it."""
        if "index_case" not in self.people:
            return
        choose = self.choose
        onset = choose.one("onset") or likely_onsets(choose.left())
        index = self.people["index_case"].to_numpy(dtype=bool)
        self.suspicions |= late_enrolment(
            self.table, choose.left(), onset, self._home, index, day_first
        )

    def _negative_index(self, rows: np.ndarray, column: str, choice: str | None) -> None:
        found = f"In {self._households(rows):,} households an index case tested negative"
        if len(rows) and choice == "case":
            self.notes.append(f"{found}, and is counted as a case.")
        elif len(rows) and choice == "leave_out":
            self._left_out = np.isin(self._home, self._home[rows])
            self.notes.append(f"{found}. Those households are left out.")
        elif len(rows):
            message = (
                "says index case, but the person is not infected. Correct one of the two. Or set "
                "the negative_index option: 'case' counts them as a case, and 'leave_out' leaves "
                "out their household."
            )
            # Where most are negative, the fault is more likely in a column's coding.
            few = self._households(rows) < len(self._homes.names) / 2
            self.table.complain(rows, column, message, **{"negative_index": "case"} if few else {})

    def _adult_from_groups(self) -> None:
        for name, values in list(self.people.items()):
            if squash(name) in ("child", "ischild") and values.dropna().isin([0, 1]).all():
                self.people["adult"] = ~values.astype("boolean")
            elif isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
                grown = {level: _GROWN.get(level.casefold()) for level in values.dtype.categories}
                if None not in grown.values():
                    self.people["adult"] = values.astype(object).map(grown).astype("boolean")

    def finish(
        self, add_unlisted: bool, raise_members: bool, contacts_only: bool
    ) -> tuple[pd.DataFrame, dict[str, str]]:
        """The people in order of household, and the doubts about covariates."""
        table = self.table
        order = cautions.order_of_rows(
            self.choose, self._homes, self._accept_ids, "onset" in self.people
        )
        size = self._sizes(raise_members)
        roles = set(self.people)
        doubts = read_covariates(table, self.choose.left(), self.people)
        for name, (column, day) in self._switches.items():
            self.notes += illness.switch_on(self.choose, self.people, name, column, day)
        table.raise_problems()
        if "adult" not in self.people:
            self._adult_from_groups()
        self._review()
        homes = self._households(order)
        if not table.flow:
            table.flow.append(("file", "", homes, len(order) - (homes if contacts_only else 0)))
        if contacts_only:
            table.flow.append(("contacts_only", "", homes, len(order)))
        if self._left_out.any():
            kept = ~self._left_out
            table.flow.append(("negative_index", "", self._households(kept), int(kept.sum())))
        if not len(order := order[~self._left_out[order]]):
            raise InputError(f"{table.name}: every index case tested negative. Check the options.")
        leading = {
            "household": self._homes.column(),
            "infected": self.people["infected"],
            "size": size,
        }
        people = pd.DataFrame(leading | self.people, copy=False)
        if len(order) < len(people) or (np.diff(order) < 0).any():
            people = people.iloc[order].reset_index(drop=True)
        listed = np.bincount(self._home)[self._home]
        absent = round(((size - listed) / listed)[order].sum())
        if add_unlisted and absent:
            check_people(len(people) + absent, table.name)
            people = with_unlisted(people, self._of_household(roles), "onset" in roles)
            table.flow.append(("add_unlisted", "", self._households(order), len(people)))
            self.notes.append(
                f"{absent:,} members have no row but count in their household's size. They are "
                "included with unknown status, and with only their household's covariates."
            )
        return people, doubts

    def _of_household(self, roles: set[str]) -> set[str]:
        """The study's columns that describe households. `roles` are those that are no covariate."""
        table = self.table
        columns = {c for c in table.columns if belongs_to_household(table, c, self._home)}
        names = {squash(column) for column in columns}
        names |= {f"{name}original" for name in names}
        switches = {name.removeprefix(SINCE) for name in self.people if name.startswith(SINCE)}
        shared = {name for name in self.people.keys() - roles if squash(name) in names}
        condition = self.choose.conditions.get("vaccinated")
        if condition and all(table.look_up(name) in columns for name in Rule(condition).columns()):
            shared.add("vaccinated")
        return shared - switches - {"adult"}

    def check_shape(self, design_is_stated: bool, repeated: bool) -> None:
        """Refuse rows that look like tests, or like contacts without their index cases."""
        if not repeated:
            cautions.check_not_visits(self.choose, self._home)
        has_index = "index_case" in self.people and self.people["index_case"].any()
        if not (has_index or design_is_stated or "index" in self.suspicions):
            contacts.check_not_contacts(self.choose, self._home)

    def _review(self) -> None:
        people = self.people
        found = self.suspicions
        if "age" not in people and "adult" in people and "age" in found:
            self.notes.append(f"{found.pop('age').partition('. ')[0]}, and tells who is an adult.")
        named = self.choose.one("adult") or "adult" in self.choose.conditions
        if "age" in people and not named:
            found |= cautions.age_codes(people["age"], str(self.choose.one("age")))
        if not ("vaccinated" in people.keys() | found.keys() or self.choose.declines("vaccinated")):
            found |= cautions.unread_vaccination(self.table, self.choose.left())
        if "index_case" not in people:
            found |= cautions.likely_index(self.table, self._home, people["infected"])

    def _sizes(self, raise_members: bool) -> np.ndarray:
        table = self.table
        home = self._home
        column = self.choose.one("size")
        listed = np.bincount(home)[home]
        if column is None:
            return listed
        table.readings[column] = "household size"
        stated = table.parse(column, member_count, "float64")
        low, high = (stated.groupby(home).transform(end).to_numpy() for end in ("min", "max"))
        if raise_members and (raised := self._households(high < listed)):
            self.notes.append(
                f"{raised:,} households have more rows than their stated size, which was raised "
                "to match."
            )
        wrong = ((low < high) | ((high < listed) & (not raise_members))) & (self._homes.codes >= 0)
        # Many rows too many are tests or seasons, which a larger size would misread.
        is_slip = not table.problems and listed[wrong].sum() < 1.75 * high[wrong].sum()
        for rows in list(pd.Series(home)[wrong].groupby(home[wrong]).groups.values())[:100]:
            first = rows[0]
            varies = low[rows[0]] < high[rows[0]]
            table.complain(
                rows,
                column,
                f"has {low[first]:g}{f' and {high[first]:g}' if varies else ''} for household "
                f"{self._homes.name(first)!r}, which has {listed[first]:g} rows. Give one size "
                "for the household, no less than its "
                f"rows{'' if varies else ', or set the raise_members option'}.",
                **{"raise_members": True} if is_slip and not varies else {},
            )
        return np.fmax(high, listed).astype(np.int64)
