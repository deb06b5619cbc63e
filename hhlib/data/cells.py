"""Reads one cell as a status, a number or a date."""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.cell_column import NO_ANSWER, CellError
from hhlib.data.table import DECLARE, Table

AGE_LIMIT = 120
_YES = {"yes", "y", "true", "t", "pos", "positive", "+", "+ve", "infected", "case", "detected"}
_YES |= {"ja", "oui", "si", "sí", "sim", "wahr", "vrai", "verdadero", "vaccinated", "seropositive"}
_NO = {"no", "n", "false", "f", "neg", "negative", "-", "-ve", "uninfected", "not infected"}
_NO |= {"nein", "non", "não", "falsch", "faux", "falso", "unvaccinated", "not vaccinated"}
_NO |= {"not detected", "seronegative", "non-case", "noncase"}
_UNKNOWN = {"unknown", "unk", "untested", "not tested", "not done", "?", "indeterminate"}
_UNKNOWN |= {"inconclusive", "equivocal", "don't know"}
#: Spellings of a result that in a covariate could mean something else, as P does beside T.
RESULTS = {"p": True, "reactive": True, "not reactive": False, "non-reactive": False}
RESULTS |= {"nonreactive": False, "non reactive": False, "undetected": False}


def plain(text: str) -> str:
    """Without full-width digits, typographic signs, or the wrapping that spreadsheets add."""
    text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0x2013: "-"})
    return re.sub(r'^="(.*)"$|^\'(.*)$', lambda m: m[1] or m[2] or "", text).casefold()


def number(text: str) -> float:
    """With a decimal point or a decimal comma."""
    if re.fullmatch(r"-?[0-9]{1,18}(\.[0-9]+)?", text):
        return float(text)
    text = plain(text)
    if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
        raise CellError(
            "which could be a whole number or have a decimal comma. Write it with no thousands "
            "separator, and with a decimal point."
        )
    if re.fullmatch(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d+)?|[+-]?\d{1,3}(,\d{3})+(\.\d+)?", text):
        text = re.sub(r"[ ']" if re.search(r"[ ']", text) else ",", "", text)
    if re.fullmatch(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", text):
        value = float(text.replace(",", "."))
        if math.isfinite(value):
            return value
    raise CellError(f"which is not a number. {DECLARE}")


def count(text: str) -> int:
    """A whole number, zero or more."""
    text = plain(text)
    if re.fullmatch(r"[1-9]\d{0,2}([,. ']\d{3})+", text) and not re.fullmatch(r"\d+[.,]000", text):
        return int(re.sub(r"\D", "", text))
    if re.fullmatch(r"[1-9]\d{0,2}[.,]000", text):
        raise CellError("which could be read two ways. Write it with digits only.")
    try:
        value = number(text)
    except CellError:
        value = -1
    if not 0 <= value < 1e15 or value != int(value):
        raise CellError("which is not a count. Write a whole number, zero or more.")
    return int(value)


def status(text: str) -> bool | None:
    word = plain(text)
    if word in _UNKNOWN:
        return None
    if word in RESULTS:
        return RESULTS[word]
    if word in _YES or re.fullmatch(r"\+?0*1([.,]0*)?", word):
        return True
    if word in _NO or re.fullmatch(r"0+([.,]0*)?", word):
        return False
    raise CellError(f"which is not a status such as 1/0, yes/no or pos/neg. {DECLARE}")


def index_status(text: str) -> bool | None:
    """Whether someone is an index case, also in words."""
    word = re.sub(r"[\s_\-]+", "", plain(text))
    if re.fullmatch(r"(co)?(index|primary)(case|patient)?|proband|source", word):
        return True
    if re.fullmatch(r"(household|hh)?(contact|member)s?|secondary(case)?|no[nt]index|hhc", word):
        return False
    return status(text)


def age(text: str) -> float:
    years = number(re.sub(r"\s*(y|yr|yrs|years?)$", "", plain(text)))
    if not 0 <= years <= AGE_LIMIT:
        raise CellError(f"which is not an age from 0 to {AGE_LIMIT} years. {DECLARE}")
    return years


def reads(parser: Callable[[str], object], text: str) -> bool:
    try:
        parser(text)
    except CellError:
        return False
    return True


def is_unknown(text: str) -> bool:
    return plain(text) in _UNKNOWN


def by_label_or_code(
    table: Table, column: str, reader: Callable[[str], Any]
) -> Callable[[str], Any]:
    """In Stata and SPSS, a label that says nothing to `reader` leaves it to the code."""
    code_of = table.cells[column].code_of

    def read(text: str) -> Any:
        if text not in code_of or reads(reader, text):
            return reader(text)
        if NO_ANSWER.fullmatch(text):
            return None
        return reader(code_of[text] if reads(reader, code_of[text]) else text)

    return read


def flags(table: Table, column: str, reader: Callable[[str], bool | None] = status) -> pd.Series:
    """A column of statuses. A dash means negative only beside plus signs."""
    signed = "+" in table.counts(column)

    def parser(text: str) -> bool | None:
        if plain(text) == "-" and not signed:
            raise CellError(f"which could mean no, or not known. {DECLARE}")
        return reader(text)

    return table.parse(column, by_label_or_code(table, column, parser), "boolean")


_DAY_MONTH = re.compile(r"(\d{1,2})[/.\-](\d{1,2})[/.\-](\d{4}|\d{2})(?: .*)?")


def dates(table: Table, columns: list[str], day_first: bool | None) -> list[pd.Series]:
    """Columns of dates, or of day numbers. One clear date settles the order of day and month."""
    texts = [text for column in columns for text in table.counts(column)]
    if all(reads(number, text) for text in texts):
        return [table.parse(column, number, "float64") for column in columns]
    if day_first is None:
        parts = [match for text in texts if (match := _DAY_MONTH.fullmatch(text))]
        first, second = (any(int(match[i]) > 12 for match in parts) for i in (1, 2))
        day_first = first if first != second else None

    def parser(text: str) -> np.datetime64:
        if (match := _DAY_MONTH.fullmatch(text)) and day_first is None and match[1] != match[2]:
            raise CellError(
                "which could be day/month or month/day. Set the day_first option to true or "
                "false, or write dates as 2024-02-01."
            )
        try:
            if match:
                day, month = (match[1], match[2]) if day_first else (match[2], match[1])
                form = "%d %m %Y" if len(match[3]) == 4 else "%d %m %y"
                return np.datetime64(dt.datetime.strptime(f"{day} {month} {match[3]}", form))
            if re.match(r"\d{4}[-/.]\d\d?[-/.]\d", text) or re.search(
                r"\d.*[a-z]{3}.*\d", text, re.I
            ):
                return np.datetime64(pd.Timestamp(text).date())
            return np.datetime64(dt.datetime.strptime(text, "%b %d, %Y"))
        except ValueError:
            raise CellError(f"which is not a date such as 2024-02-01. {DECLARE}") from None

    return [table.parse(column, parser, "datetime64[s]") for column in columns]
