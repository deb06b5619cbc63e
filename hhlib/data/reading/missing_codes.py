"""The `missing` option: which codes stand for a missing value, and in which columns."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.cells import squash
from hhlib.data.reading.cell_column import NO_ANSWER, CellColumn, Missing
from hhlib.support.errors import InputError, as_list, suggest

#: Among codes by column, the key for those that hold in every column but the identifiers.
EVERY_COLUMN = "*"
_CODE = re.compile(r"-[19]|-?9{2,}|9|8{2,}|7{2,}|9999\D.*|.*\D9999|[-?]+|unk|n/?k|nd|none", re.I)


def looks_like_code(text: str) -> bool:
    """Whether this is one of the usual ways to say that there is no value."""
    return bool(_CODE.fullmatch(text) or NO_ANSWER.fullmatch(text))


def by_column(given: object) -> dict[str, list]:
    """Any form of the option, as a list of codes for each column."""
    if isinstance(given, Mapping):
        return {str(column): as_list(codes) for column, codes in given.items()}
    codes = as_list(given)
    return {EVERY_COLUMN: codes} if codes else {}


def from_words(words: Iterable[str]) -> list[str] | dict[str, list[str]]:
    """The option from typed words, each either CODE or COLUMN=CODE,CODE."""
    found: dict[str, list[str]] = {}
    for word in words:
        if pair := re.fullmatch(r"([^<>=]+)=(.+)", word):
            codes = [code.strip() for code in pair[2].split(",")]
            found.setdefault(pair[1].strip(), []).extend(codes)
        else:
            found.setdefault(EVERY_COLUMN, []).append(word)
    if set(found) <= {EVERY_COLUMN}:
        return found.get(EVERY_COLUMN, [])
    return found


class MissingCodes:
    """The codes of one reading, which may open several tables.

    `roles` gives the names that may hold each role, and `stem` a wide column's name without its
    member's number.
    """

    def __init__(
        self,
        given: object,
        roles: Callable[[Sequence[str]], Mapping[str, list[str]]] = lambda header: {},
        stem: Callable[[str], str] = str,
    ) -> None:
        self._codes = by_column(given)
        self._everywhere = self._codes.pop(EVERY_COLUMN, [])
        self._roles = roles
        self._stem = stem
        self._used: set[str] = set()
        self._seen: list[str] = []

    def identifiers(self, header: Sequence[str]) -> set[str]:
        roles = self._roles(header)
        return {name for role in ("household", "person", "record") for name in roles.get(role, [])}

    def of_columns(self, header: Sequence[str]) -> dict[str, tuple[list, list]]:
        """For each heading: the codes given for it, and those that it shares with all."""
        self._seen += header
        roles = self._roles(header)
        identifiers = self.identifiers(header)
        own: dict[str, list] = {name: [] for name in header}
        for key, codes in self._codes.items():
            columns = [name for name in header if name == key]
            columns = columns or [n for n in header if squash(key) == squash(n)]
            columns = columns or [n for n in header if squash(key) == squash(self._stem(n))]
            for name in columns or roles.get(key, []):
                own[name] += codes
                self._used.add(key)
        return {n: (own[n], [] if n in identifiers else self._everywhere) for n in header}

    def check_all_used(self, name: str) -> None:
        for key in self._codes:
            if key not in self._used:
                hint = suggest(key, filter(None, self._seen))
                raise InputError(f"{name} has no column {key!r} for missing. {hint}")


def blanked(column: CellColumn, codes: Sequence[Any]) -> tuple[int, list[str]]:
    """How many cells some codes blank, and the codes that may be real values of the column."""
    hit = Missing(codes).among(column.distinct) & ~Missing(()).among(column.distinct)
    if not hit.any():
        return 0, []
    numbers = pd.to_numeric(pd.Series(column.texts), errors="coerce").to_numpy(float)
    others = numbers[~column.missing]
    ordinary = []
    for i in np.flatnonzero(hit):
        gaps = others - numbers[i]
        if (gaps < 0).any() and (gaps > 0).any() and (np.abs(gaps) <= 2).any():
            ordinary.append(column.texts[i])
    return int(hit[column.codes].sum()), ordinary
