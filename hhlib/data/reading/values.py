"""The values of a column: as a covariate, as yes and no, or under a condition.

Each is understood, or refused with its fix.
"""

import re
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data import cells
from hhlib.data.cells import DECLARE, CellError, is_unknown, number, plain, reads, squash, status
from hhlib.data.conditions import Rule, written
from hhlib.data.reading.cell_column import NO_ANSWER, Missing, looks_like_code
from hhlib.data.reading.formats.sheet import UNSAVED
from hhlib.data.reading.identifiers import ERROR, natural
from hhlib.data.reading.table import RECALCULATE, Table
from hhlib.support.cautions import Caution, Remedy
from hhlib.support.errors import InputError

# Reads the columns that have no fixed role, each as yes/no, numbers or groups.


_CODES = {-1, -9, -99, -999, -9999, 99, 999, 9999, 99999}
#: Columns that hhlib itself looks for, however the file spells them.
_RECOGNISED = {squash(name): name for name in ("arm", "sex", "type", "epidemic", "size_class")}
_RESERVED = ("household", "infected", "size", "age", "adult", "vaccinated", "index_case", "immune")


def read_covariates(table: Table, columns: list[str], people: dict[str, object]) -> dict[str, str]:
    """Add each column to `people`, and return the doubts about any that look mistyped."""
    doubts = {}
    for column in columns:
        if column in table.unused:
            continue
        if table.is_empty(column):
            table.readings[column] = "empty, and left out"
            continue
        if set(table.counts(column)) == {UNSAVED}:
            table.readings[column] = "formulas with no saved values, and left out"
            table.remarks.append(
                f"{column!r} holds formulas with no saved values, and is left out. {RECALCULATE}"
            )
            continue
        name = _RECOGNISED.get(squash(column), column)
        while name in people or name in _RESERVED:
            name += "_original"
        people[name], reading, doubt = read_column(table, column)
        doubt = table.doubts.get(column, doubt)
        renamed = f" (as {name!r})" if name != column else ""
        also = f"{table.readings[column]}, and " if column in table.readings else ""
        table.readings[column] = f"{also}covariate{renamed}: {reading}"
        if doubt:
            doubts[name] = f"{table.name}: {doubt}"
            table.readings[column] += f"; a model cannot use it, as {doubt}"
    return doubts


def read_column(table: Table, column: str) -> tuple[pd.Series, str, str]:
    """Its values, how they were read, and any doubt about them."""
    counts = table.counts(column)
    if column in table.unreadable:
        doubt = f"the column {column!r} {table.unreadable[column]}"
        # Some value must stand, or the column would be called empty.
        return pd.Series("unreadable", range(len(table.lines)), "category"), "unreadable", doubt
    numbers = {text: cells.number(text) for text in counts if cells.reads(cells.number, text)}
    stray = [text for text in counts if text not in numbers]
    ordered = [text.casefold() for text in table.cells[column].levels]
    is_code = any(re.fullmatch(r"0\d+", text) for text in numbers) and len(numbers) > 2
    if not stray and not is_code and not ordered:
        values = table.parse(column, numbers.__getitem__, "float64")
        low = values.min()
        high = values.max()
        whole = values.notna().all() and (values % 1 == 0).all() and max(-low, high) < 1e15
        doubt = _suspect_code(table, column, values)
        return (
            values.astype("int64") if whole else values,
            f"numbers from {low:g} to {high:g}",
            doubt,
        )
    lone_letter = {text.casefold() for text in counts} in ({"f"}, {"-"})
    lone_letter |= any(text.casefold() in cells.RESULTS for text in counts)
    if stray and not lone_letter and all(cells.reads(cells.status, text) for text in counts):
        return table.parse(column, cells.status, "boolean"), "yes or no", ""
    doubt = ""
    mostly_numbers = sum(counts[text] for text in numbers) > 0.8 * counts.total()
    if errors := [text for text in stray if re.match(ERROR, text)]:
        rows = np.flatnonzero(table.cells[column].equals(errors[0]))
        what = "a formula with no saved value" if errors[0] == UNSAVED else f"the error {errors[0]}"
        doubt = f"{table.where(rows, column)} has {what}. {cells.DECLARE}"
    elif stray and mostly_numbers and len(numbers) > 5:
        rows = np.flatnonzero(table.text(column) == stray[0])
        doubt = f"{table.where(rows, column)} has {stray[0]!r} among numbers. {cells.DECLARE}"
    spelling: dict[str, str] = {}
    for text, _ in sorted(counts.items(), key=lambda pair: (-pair[1], pair[0])):
        spelling.setdefault(text.casefold(), text)
    keys = [key for key in dict.fromkeys(ordered) if key in spelling] or sorted(
        spelling, key=natural
    )
    levels = [spelling[key] for key in keys]
    values = table.parse(
        column, lambda text: spelling[text.casefold()], pd.CategoricalDtype(levels)
    )
    shown = ", ".join(map(repr, levels)) if len(levels) <= min(8, counts.total() / 2) else "text"
    groups = "group" if len(levels) == 1 else "groups"
    return values, f"{len(levels):,} {groups} ({shown})", doubt


def far_code(values: pd.Series) -> int | None:
    """A value such as 999 or -9 that lies far from all the others."""
    others = values[~values.isin(_CODES)].dropna()
    if others.nunique() < 2:
        return None
    for code in _CODES.intersection(values.dropna().unique()):
        far_below = code < -1 and others.min() >= 0
        among_flags = code == -1 and set(others) == {0, 1}
        if far_below or among_flags or abs(code) > 4 * others.abs().max() > 0:
            return int(code)
    return None


def _suspect_code(table: Table, column: str, values: pd.Series) -> str:
    if (code := far_code(values)) is None:
        return ""
    where = table.where(np.flatnonzero(values == code), column)
    return f"{where} has {code}, far from the other values. {cells.DECLARE}"


# Reads yes and no, from a column or by a condition. A value is understood, or refused.


# Reads a whole column as yes and no. A value is understood, or refused with its fix.


#: Fewer blanks than this, beside no negative, may just be untested.
_FEW_BLANKS = 3
_DENIAL = r"(no|not|non|none|never|without|placebo|un(vacc|vax|infect|immuni)\w*)\b"


def by_label(table: Table, column: str, reader: Callable[[str], Any]) -> Callable[[str], Any]:
    """In Stata and SPSS the label is read, and not its code: 1 may be "Never vaccinated"."""
    code_of = table.cells[column].code_of
    # Stata's numlabel writes the code before its label.
    words = {
        text: re.sub(rf"^{re.escape(code)} ?[.:=)] ?(?=\D)", "", text)
        for text, code in code_of.items()
    }
    answers = {
        code_of[text]: words[text]
        for text in code_of
        if not (NO_ANSWER.fullmatch(words[text]) or is_unknown(words[text]))
        and (code_of[text] in ("0", "1") or text in table.counts(column))
    }
    is_no_and_yes = answers.keys() == {"0", "1"} and _agree_with_codes(answers["0"], answers["1"])

    def read(text: str) -> Any:
        if text not in code_of:
            return reader(text)
        if NO_ANSWER.fullmatch(words[text]):
            return None
        if reads(reader, words[text]):
            return reader(words[text])
        if is_no_and_yes:
            return reader(code_of[text])
        raise CellError(
            "a label that hhlib does not know as yes or no. In place of the column's name, give a "
            f'condition that names each label for yes, in the form "{written(column)} == '
            "'LABEL'\". List any label for a missing value in the missing option."
        )

    return read


def _agree_with_codes(zero: str, one: str) -> bool:
    """Whether a column's only two labels deny and affirm, as "No vaccine" and "TIV" do."""

    def says(label: str) -> bool | None:
        if reads(status, label):
            return status(label)
        return False if re.match(_DENIAL, label, re.IGNORECASE) else None

    return (says(zero), says(one)) in [(False, True), (False, None), (None, True)]


def flags(table: Table, column: str, reader: Callable[[str], bool | None] = status) -> pd.Series:
    """A column of statuses. A dash means negative only beside plus signs."""
    signed = "+" in table.counts(column)
    in_words = not any(reads(reader, text) or reads(number, text) for text in table.counts(column))

    def parser(text: str) -> bool | None:
        if plain(text) == "-" and not signed:
            raise CellError(f"which could mean no, or not known. {DECLARE}")
        if in_words and not reads(reader, text):
            raise CellError(
                "which is not a status such as 1/0, yes/no or pos/neg, and nor is any other value "
                "there. In place of the column's name, give a condition, such as "
                f'"{written(column)} == {text[:60]!r}".'
            )
        return reader(text)

    return table.parse(column, by_label(table, column, parser), "boolean")


def one_or_two(table: Table, column: str, role: str) -> Caution | None:
    """The question to ask of a status coded 1 and 2, since files use either for yes."""
    counts = table.counts(column)
    answers = [text for text in counts if not (looks_like_code(text) or is_unknown(text))]
    if table.cells[column].code_of or not all(reads(number, text) for text in answers):
        return None
    if {number(text) for text in answers} != {1, 2}:
        return None
    ones = sum(counts[text] for text in answers if number(text) == 1)
    twos = sum(counts[text] for text in answers) - ones
    question = (
        f"{table.name}: {column!r} is coded 1 ({ones:,} rows) and 2 ({twos:,} rows). "
        "Which means yes?"
    )
    remedies = [
        Remedy(role, f"{written(column)} == {code}", "data", f"If {code} means yes")
        for code in (1, 2)
    ]
    return Caution("coded 1 and 2", question, role, remedies)


def check_not_one_and_two(table: Table, column: str, role: str) -> None:
    if question := one_or_two(table, column, role):
        raise InputError.because(question)


def check_some_say_no(table: Table, source: str, role: str, values: pd.Series) -> None:
    """A column of ones and blanks could mean either of two studies."""
    is_column = source in table.cells
    blanks = int((~table.cells[source].known if is_column else values.isna()).sum())
    yes = int(values.sum())
    if table.problems or (~values).any() or not yes or blanks < max(_FEW_BLANKS, yes / 4):
        return
    example = written(source) if is_column else "COLUMN"
    raise InputError(
        f"{table.name}: {source!r} has {yes:,} yes, {blanks:,} blanks and no no. Does blank mean "
        f'no? If so, give {role}="present({example})". If it means not known, write "unknown" in '
        "those cells, and fill in everyone who is known to be no."
    )


# Which rows meet a condition. Each value that it looks at is understood, or refused.


#: Values that present() would count, though they seem to say that there is nothing.
_NOTHING = r"-?9{3,}|-99|9999\D.*|.*\D9999|none|no|-+"
#: A column with no more values than this holds codes for answers, and not measurements.
_FEW = 8


def meets(
    table: Table, condition: str, use: str, roles: Collection[str] = (), by_visit: bool = False
) -> pd.Series:
    """Whether each row meets a condition; unknown where a missing value leaves that open.

    For who is infected, a negative result and no positive one is a no. `roles` are the columns
    that say who someone is, and so hold no result.
    """
    rule = Rule(condition, strict=True)
    named = rule.values()
    only_present = rule.only_present()
    values = {}
    codes = {}
    tests = []
    for name, numeric in rule.columns().items():
        column = table.find(name, use)
        if name in only_present:
            values[name] = table.parse(column, _mark_of_presence, "float64")
            codes[column] = [t for t in table.counts(column) if re.fullmatch(_NOTHING, t, re.I)]
            continue
        if numeric:
            values[name] = table.parse(column, _amount, "float64")
        else:
            values[name] = _compared(table, column, named, use)
        if column not in roles:
            codes[column] = [code for code in _likely_codes(values[name]) if code not in named]
            tests.append(name)
    rows = pd.DataFrame(values, range(len(table.lines)))
    if table.unreadable.keys() & {table.find(name, use) for name in values}:
        table.raise_problems()
    met = rule.select(rows).astype("boolean")
    if use == "infected" and len(tests) > 1:
        either = Rule(condition, strict=True, tests=tests).select(rows).astype("boolean")
        if partly := int((met.isna() & either.notna()).sum()):
            table.notes.append(
                f"{partly:,} people had only some of the tests, and no positive one. They are "
                "taken as not infected."
                if not by_visit
                else f"At {partly:,} visits only some of the tests were done, and none was "
                "positive. Those visits are taken as negative."
            )
        met = either
    for column, found in codes.items():
        for code in found:
            _report_code(table, column, code, met, use)
    return met


def _mark_of_presence(text: str) -> float | None:
    if re.match(ERROR, text):
        raise cells.CellError(f"which is a spreadsheet's error. {cells.DECLARE}")
    return None if cells.is_unknown(text) or NO_ANSWER.fullmatch(text) else 1.0


def _amount(text: str) -> float | None:
    return None if cells.is_unknown(text) else cells.number(text)


def _compared(table: Table, column: str, named: set[str], use: str) -> pd.Series:
    """A column that a condition compares with the `named` values."""
    if column in table.unreadable:
        return table.parse(column, str, "float64")
    values, _, doubt = read_column(table, column)
    if pd.api.types.is_numeric_dtype(values):
        return values
    counts = table.counts(column)
    others = [text for text in counts if text.casefold() not in named]
    unanswered = [text for text in others if cells.is_unknown(text) or NO_ANSWER.fullmatch(text)]
    words = [t for t in others if t not in unanswered and not cells.reads(cells.number, t)]
    answers = {text: cells.status(text) for text in counts if cells.reads(cells.status, text)}
    holds_results = {True, False} <= set(answers.values())
    numbers = sum(n for text, n in counts.items() if cells.reads(cells.number, text))
    if doubt and words:
        table.problems.append(doubt)
    elif (holds_results and use == "infected") or (
        len(counts) <= _FEW and numbers > counts.total() / 2
    ):
        _refuse_strays(table, column, [text for text in words if text not in answers])
    if holds_results:
        # "Positive" and "pos" are one result, whichever the condition names.
        spelling = {answers[text]: text for text in answers if text.casefold() in named}
        for text in others:
            if answers.get(text) is not None and answers[text] in spelling:
                values = values.mask(
                    table.cells[column].equals(text), _level(values, spelling[answers[text]])
                )
    return values.mask(np.isin(table.text(column), unanswered)) if unanswered else values


def _level(groups: pd.Series, text: str) -> str:
    return next(level for level in groups.cat.categories if level.casefold() == text.casefold())


def _refuse_strays(table: Table, column: str, strays: list[str]) -> None:
    for code, text in enumerate(table.cells[column].texts):
        if text in strays:
            reason = (
                f"which is unlike the column's other values. {cells.DECLARE} If it is an answer, "
                f'name it in the condition, as in "{written(column)} != {text[:60]!r}".'
            )
            table.refuse(column, code, reason)


def _likely_codes(values: pd.Series) -> list[str]:
    """Numbers such as 9 beside 0 and 1, or 999 far from the other measurements."""
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        return []
    distinct = values.dropna().unique()
    found = [str(code) for code in [far_code(values)] if code is not None]
    if len(distinct) <= _FEW:
        codes = [value for value in distinct if looks_like_code(cells.cell_text(value))]
        answers = np.setdiff1d(distinct, codes)
        if len(answers) > 1 and np.isin(answers, range(5)).all():
            found += map(cells.cell_text, codes)
    return list(dict.fromkeys(found))


def _report_code(table: Table, column: str, code: str, met: pd.Series, use: str) -> None:
    """Refuse a likely code that decides who is infected, or counts as a yes. Otherwise note it."""
    spellings = [text for text in table.counts(column) if text in Missing([code])]
    rows = np.flatnonzero(np.isin(table.text(column), spellings))
    declare = f"If it stands for a missing value, give missing={{{column!r}: [{code!r}]}}."
    if use == "infected" or met.iloc[rows].any():
        value = code if cells.reads(cells.number, code) else repr(code)
        table.complain(
            rows,
            column,
            f"has {code}, which the condition for {use} would take as an ordinary value. "
            f'{declare} If not, name it in the condition, as in "{written(column)} != {value}".',
        )
    else:
        table.remarks.append(
            f"The condition for {use} takes {code} as an ordinary value "
            f"({table.where(rows, column)}). {declare}"
        )
