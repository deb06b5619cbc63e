"""Reads a whole column as yes and no. A value is understood, or refused with its fix."""

import re
from collections.abc import Callable
from typing import Any

import pandas as pd

from hhlib.data.cells import DECLARE, CellError, is_unknown, number, plain, reads, status
from hhlib.data.conditions import written
from hhlib.data.reading.cell_column import NO_ANSWER
from hhlib.data.reading.table import Table
from hhlib.support.errors import InputError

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
