"""Reads one cell as text, a status or a number.

The reader and conditions both use these, so that "yes" means the same in a file and in a condition.
"""

import datetime as dt
import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

DECLARE = "Correct it, or if it stands for a missing value, add it to the missing option."
AGE_LIMIT = 120
_YES = {"yes", "y", "true", "t", "pos", "positive", "+", "+ve", "infected", "case", "detected"}
_YES |= {"ja", "oui", "si", "sí", "sim", "wahr", "vrai", "verdadero", "vaccinated", "seropositive"}
_YES |= {"checked", "ever vaccinated"}
_NO = {"no", "n", "false", "f", "neg", "negative", "-", "-ve", "uninfected", "not infected"}
_NO |= {"nein", "non", "não", "falsch", "faux", "falso", "unvaccinated", "not vaccinated"}
_NO |= {"not detected", "seronegative", "non-case", "noncase", "unchecked", "never vaccinated"}
_UNKNOWN = {"unknown", "unk", "untested", "not tested", "not done", "?", "indeterminate"}
_UNKNOWN |= {"inconclusive", "equivocal", "don't know", "invalid", "void", "pending"}
_UNKNOWN |= {"no sample", "no specimen", "no result", "not collected", "insufficient sample"}
#: Years in each unit of age, by the words for it.
_UNITS = {
    r"y|yrs?|years?|a[nñ]os?|ans?|jahre?": 1.0,
    r"m|mos?|mths?|mons?|months?|mes(es)?|mois|monate?": 1 / 12,
    r"w|wks?|weeks?|semanas?|semaines?|wochen?": 7 / 365.25,
    r"d|dys?|days?|d[ií]as?|jours?|tage?": 1 / 365.25,
}
#: Spellings of a result that in a covariate could mean something else, as P does beside T.
RESULTS = {"p": True, "reactive": True, "not reactive": False, "non-reactive": False}
RESULTS |= {"nonreactive": False, "non reactive": False, "undetected": False}
#: Words for a person's part in a study of index cases.
_PARTS = {
    "index": r"(co|household|hh)?index(case|patient|child|person|participant|subject)?s?|proband",
    "primary": r"(co)?(primary|source)(case|patient)?s?|(first|initial)case",
    "case": r"(confirmed)?cases?",
    "contact": r"(household|hh|close|family|home)?contacts?(case|person|\d+)?|hhc|housemates?",
    "other": r"(household|hh|family)?members?|secondary(case)?s?|no[nt]index(case)?",
}


class CellError(Exception):
    """What is wrong with one value, and the fix."""


def squash(name: object) -> str:
    """A name without the case, spaces and separators in which files differ."""
    return re.sub(r"[\s_.\-]+", "", cell_text(name).casefold())


def cell_text(value: Any) -> str:
    if isinstance(value, str):
        visible = re.sub("[\u200b\ufeff\u200e\u200f]", "", unicodedata.normalize("NFC", value))
        return " ".join(visible.split())
    if isinstance(value, bool | np.bool_):
        return "true" if value else "false"
    if value is None or (np.ndim(value) == 0 and pd.isna(value)):
        return ""
    if isinstance(value, float | np.floating):
        return (
            str(int(value))
            if float(value).is_integer() and abs(float(value)) < 1e16
            else str(value)
        )
    if isinstance(value, dt.datetime) and value.year > 1900:
        return value.date().isoformat()
    return str(value)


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
    if re.fullmatch(r"[+-]?[1-9]\d{0,2}((\.\d{3})+,\d+|(\.\d{3}){2,})", text):
        text = text.replace(".", "")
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


def part_in_study(text: str) -> str:
    """The key of `_PARTS` that a word names, or "" for none."""
    word = re.sub(r"[\W_]+", "", plain(text))
    return next((part for part, names in _PARTS.items() if re.fullmatch(names, word)), "")


def index_status(text: str) -> bool | None:
    """Whether someone is an index case, also in words."""
    if part := part_in_study(text):
        return part in ("index", "primary", "case")
    return status(text)


def unit_of_age(text: str) -> float:
    """The years in one unit."""
    for words, years in _UNITS.items():
        if re.fullmatch(rf"({words})(\(s\))?\.?", plain(text)):
            return years
    raise CellError("which is not years, months, weeks or days. Write one of those.")


def age(text: str, unit: float = 1.0) -> float:
    """In years. A cell's own unit, as in "18 months", outranks the column's."""
    own = re.fullmatch(r"(.*\d) ?([^\W\d]+\.?)", plain(text))
    if own and reads(unit_of_age, own[2]):
        years = number(own[1]) * unit_of_age(own[2])
    else:
        years = number(text) * unit
    if not 0 <= years <= AGE_LIMIT:
        raise CellError(
            f"which is not an age from 0 to {AGE_LIMIT} years. {DECLARE} For ages in months or "
            "days, set the age_unit option."
        )
    # So that 216 months is 18 years exactly.
    return round(years, 9)


def reads(parser: Callable[[str], object], text: str) -> bool:
    try:
        parser(text)
    except CellError:
        return False
    return True


def is_unknown(text: str) -> bool:
    return plain(text) in _UNKNOWN
