"""Reads a table with one row for each person."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import cells, suspicions
from hhlib.data.conditions import Rule
from hhlib.data.covariates import meets, natural, read_covariates
from hhlib.data.limits import check_people, member_count
from hhlib.data.naming import TITRE_NAME, Chooser
from hhlib.data.serology import four_fold_rise, read_titres, titre_columns
from hhlib.data.table import CellError, squash
from hhlib.errors import InputError

_SPOILT = re.compile(r"\d[.,]\d+E\+\d\d|#[A-Z/0]+[!?]")
_GROWN = {"adult": True, "adults": True, "child": False, "children": False}


class LineList:
    """Gathers the columns of `Study.people`, and every problem on the way."""

    def __init__(self, choose: Chooser) -> None:
        self.choose, self.table = choose, choose.table
        self.people: dict[str, Any] = {}
        self.notes: list[str] = []
        self.suspicions: dict[str, str] = {}
        check_people(len(self.table.lines), self.table.name)
        columns = choose.several("household")
        if not columns:
            raise choose.absent("household", "each person's household")
        self._drop_footer(columns[0])
        parts = [self._identifiers(column, "a household") for column in columns]
        self.people["household"] = parts[0].str.cat(parts[1:], sep="/") if parts[1:] else parts[0]
        self.table.readings.update(dict.fromkeys(columns, "household"))
        # A part such as the season is a covariate too.
        choose.taken -= {c for c in columns if columns[1:] and len(self.table.counts(c)) <= 100}

    def _drop_footer(self, household: str) -> None:
        """Leave out a row of totals, and any last rows that hold a remark and nothing else."""
        table, names = self.table, self.table.text(household)
        rows_of, keep = table.counts(household), ~np.isin(names, ["Total", "total", "TOTAL"])
        filled = np.sum([table.text(column) != "" for column in table.columns], axis=0)
        for row in range(len(names) - 1, 0, -1):
            remark = filled[row] == 1 and rows_of[names[row]] <= 1 and not names[row].isalnum()
            if keep[row] and not remark:
                break
            keep[row] = False
        if not keep.all():
            rows = ", ".join(map(str, table.lines[~keep][:10]))
            self.notes.append(f"Left out as a total or a footnote, and not a person: row {rows}.")
            table.keep(keep)

    def _identifiers(self, column: str, needed: str = "") -> pd.Series:
        counts, spelling = self.table.counts(column), dict[str, str]()
        keys = {
            text: re.sub(r"^(\d+)[.,]0$", r"\1", unicodedata.normalize("NFKC", text))
            for text in counts
        }
        for text in sorted(counts):
            spelling.setdefault(keys[text].casefold(), keys[text])
        if len(spelling) < len(set(keys.values())):
            self.notes.append(f"Values of {column!r} that differ only in letter case are one.")

        def identifier(text: str) -> str:
            if _SPOILT.fullmatch(text):
                raise CellError(
                    "an identifier that a spreadsheet has spoilt. Enter it again, as text."
                )
            return spelling[keys[text].casefold()]

        return self.table.parse(column, identifier, "str", needed)

    def read_infection(self, scale: str | None, day_first: bool | None) -> None:
        choose, table = self.choose, self.table
        derived = choose.is_named("titres") and not choose.is_named("infected")
        column = None if derived and len(choose.several("titres")) > 1 else choose.one("infected")
        rounds = choose.rounds("titres", TITRE_NAME)
        column = choose.conditions.get("infected", column)
        if column is None and len(rounds) < 2:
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

    def _read_dates(self, rounds: list[str], day_first: bool | None) -> None:
        named, columns = self.choose.is_named("dates"), self.choose.rounds("dates", "date")
        if len(columns) != len(rounds):
            if named and columns:
                raise InputError(f"Give one column of dates for each of the titres {rounds!r}.")
            self.choose.taken -= set(columns)
            return
        latest = None
        for i, values in enumerate(cells.dates(self.table, columns, day_first)):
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
            values = meets(self.table, Rule(column, strict=True), meaning)
        else:
            values = cells.flags(self.table, column, reader)
        yes, no, unknown = values.sum(), (~values).sum(), values.isna().sum()
        self.table.readings[column] = f"{meaning}: {yes:,} yes, {no:,} no, {unknown:,} unknown"
        return values

    def _optional(self, role: str, parser: Any) -> str | None:
        """A role's column; one found by its name alone must also hold that kind of value."""
        named, column = self.choose.is_named(role), self.choose.one(role)
        if column and not named:
            counts = self.table.counts(column)
            fitting = sum(n for text, n in counts.items() if cells.reads(parser, text))
            if fitting <= counts.total() / 2:
                self.choose.taken.remove(column)
                if counts:
                    self.suspicions[role] = suspicions.unreadable(column, role)
                return None
        return self.choose.conditions.get(role, column)

    def _index_in_words(self) -> None:
        """A column of any name marks index cases if it says so in so many words."""
        for column in [] if self.choose.is_named("index") else self.choose.left():
            words = self.table.counts(column)
            if any(text.casefold().startswith("index") for text in words) and all(
                cells.reads(cells.index_status, text) for text in words
            ):
                self.choose.assign("index", column)
                return

    def read_roles(self, adult_age: float) -> None:
        people, table = self.people, self.table
        if column := self._optional("age", cells.number):
            people["age"] = ages = table.parse(column, cells.age, "float64")
            people["adult"] = (ages >= adult_age).astype("boolean").mask(ages.isna())
            span = f"from {ages.min():g} to {ages.max():g}"
            table.readings[column] = f"age in years, {span}; adult from {adult_age:g}"
        if column := self._optional("adult", cells.status):
            people["adult"] = self._flags(column, "adult")
        if column := self._optional("vaccinated", cells.status):
            people["vaccinated"] = self._flags(column, "vaccinated")
        self._index_in_words()
        for role, name, meaning, reader in [
            ("index", "index_case", "index case", cells.index_status),
            ("immune", "immune", "immune at the start", cells.status),
        ]:
            if column := self._optional(role, reader):
                marked = self._flags(column, meaning, reader).fillna(False).astype(bool)
                people[name] = marked
                status = people["infected"]
                clash = marked & (status == (role == "immune")).fillna(False)
                if len(rows := np.flatnonzero(clash)):
                    state = "infected" if role == "immune" else "not infected"
                    message = f"says {meaning}, but the person is {state}. Correct one of the two."
                    table.complain(rows, column, message)
                people["infected"] = status.mask(marked, role == "index")
        if "index_case" in people:
            led = people["index_case"].groupby(people["household"]).any()
            if not led.all():
                self.notes.append(
                    f"{(~led).sum():,} of the households have no index case. They are taken as "
                    "followed whether or not anyone was infected."
                )

    def _adult_from_groups(self) -> None:
        for name, values in list(self.people.items()):
            if squash(name) in ("child", "ischild") and values.dropna().isin([0, 1]).all():
                self.people["adult"] = ~values.astype("boolean")
            elif isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
                grown = {level: _GROWN.get(level.casefold()) for level in values.dtype.categories}
                if None not in grown.values():
                    self.people["adult"] = values.astype(object).map(grown).astype("boolean")

    def finish(self, add_unlisted: bool) -> tuple[pd.DataFrame, dict[str, str]]:
        """The people in order of household, and the doubts about covariates."""
        table = self.table
        order = self._check_persons()
        size = self._sizes()
        doubts = read_covariates(table, self.choose.left(), self.people)
        table.raise_problems()
        if "adult" not in self.people:
            self._adult_from_groups()
        self._review()
        people = pd.DataFrame(self.people)
        people.insert(2, "size", size.astype("int64"))
        people = people.iloc[np.lexsort((order, _rank(people["household"])))]
        people = people.reset_index(drop=True)
        return self._with_unlisted(people) if add_unlisted else people, doubts

    def _review(self) -> None:
        people, found = self.people, self.suspicions
        if "age" not in people and "adult" in people and "age" in found:
            self.notes.append(f"{found.pop('age').partition('. ')[0]}, and tells who is an adult.")
        named = self.choose.one("adult") or "adult" in self.choose.conditions
        if "age" in people and not named:
            found |= suspicions.age_codes(people["age"], str(self.choose.one("age")))
        if "index_case" not in people:
            found |= suspicions.likely_index(self.table, people["household"], people["infected"])

    def _check_persons(self) -> np.ndarray:
        column = self.choose.one("person")
        if column is None:
            return np.arange(len(self.table.lines))
        self.table.readings[column] = "person, used only to find anyone listed twice"
        pairs = pd.DataFrame({"home": self.people["household"], "who": self._identifiers(column)})
        twice = pairs[pairs.duplicated(keep=False)].dropna()
        for (home, who), rows in twice.groupby(["home", "who"]).groups.items():
            self.table.complain(
                rows,
                column,
                f"list {who!r} of household {home!r} more than once. Delete the extra row. If "
                "the rows are from different seasons, give both columns as the household.",
            )
        return _rank(pairs["who"])

    def _sizes(self) -> pd.Series:
        table, home = self.table, self.people["household"]
        listed = home.groupby(home).transform("size")
        column = self.choose.one("size")
        if column is None:
            return listed
        table.readings[column] = "household size"
        stated = table.parse(column, member_count, "float64")
        low, high = (stated.groupby(home).transform(end) for end in ("min", "max"))
        wrong = (low < high) | (high < listed)
        for name, rows in home[wrong].groupby(home[wrong]).groups.items():
            first = rows[0]
            sizes = f"{low[first]:g}" + (
                f" and {high[first]:g}" if low[first] < high[first] else ""
            )
            table.complain(
                rows,
                column,
                f"has {sizes} for household {name!r}, which has {listed[first]:g} rows. Give one "
                "size for the household, no less than its rows.",
            )
        return high.fillna(listed)

    def _with_unlisted(self, people: pd.DataFrame) -> pd.DataFrame:
        homes = people.groupby("household", sort=False)
        absent = homes["size"].first() - homes.size()
        if not absent.any():
            return people
        check_people(len(people) + absent.sum(), self.table.name)
        last = people.drop_duplicates("household", keep="last")
        added = last.loc[last.index.repeat(absent.to_numpy())]
        # A column in which housemates always agree describes the household, and so them too.
        shared = homes.nunique().max() <= 1
        for column in people.columns.drop(["household", "size"]):
            if column in ("index_case", "immune"):
                added[column] = False
            elif column in ("infected", "age", "adult") or not shared[column]:
                added[column] = added[column].mask(np.ones(len(added), dtype=bool))
        self.notes.append(
            f"{absent.sum():,} members have no row but count in their household's size. They are "
            "included with unknown status."
        )
        return pd.concat([people, added]).sort_index(kind="stable").reset_index(drop=True)


def _rank(names: pd.Series) -> np.ndarray:
    codes, values = pd.factorize(names.fillna(""))
    keys = [natural(value.casefold()) for value in values.tolist()]
    return np.argsort(sorted(range(len(keys)), key=keys.__getitem__))[codes]
