"""One column of a user's table: its distinct texts, and which of them stand for no value."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hhlib.data.cells import cell_text, squash
from hhlib.support.errors import InputError, as_list, suggest

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "#null!", ".", "missing"}
_READ_AS_TEXT = pd.ArrowDtype(pa.string())
#: Labels that say why there is no value.
NO_ANSWER = re.compile(
    r"(do(es)? ?n.?t know|dk|unknown|refus\w+|declined|missing|n/?a|no (answer|data|response)"
    r"|not (known|asked|stated|applicable|available|recorded|answered|tested|done)|prefer not)\b.*",
    re.IGNORECASE,
)


def matching(texts: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(texts, pattern).to_numpy(zero_copy_only=False)


class Missing:
    """The texts that stand for a missing value."""

    def __init__(self, codes: Iterable[object]) -> None:
        self.texts = _MISSING | {cell_text(code).casefold() for code in codes}
        self.texts |= {str(int(text)) for text in self.texts if re.fullmatch(r"-?[0-9]+", text)}

    def __contains__(self, text: str) -> bool:
        whole = re.fullmatch(r"(-?[0-9]+)[.,]0+", text)
        return text.casefold() in self.texts or bool(whole and str(int(whole[1])) in self.texts)

    def among(self, texts: pa.Array) -> np.ndarray:
        found = pc.is_in(pc.utf8_lower(texts), pa.array(self.texts, texts.type)).to_numpy(
            zero_copy_only=False
        )
        for i in np.flatnonzero(matching(texts, r"[.,]0+$|[^ -~]")):
            found[i] = texts[i].as_py() in self
        return found


@dataclass(frozen=True)
class CellColumn:
    codes: np.ndarray
    distinct: pa.Array
    missing: np.ndarray  # of each distinct text
    #: The order that the source itself gives to groups.
    levels: list[str] = field(default_factory=list)
    #: The code behind each label, where the texts are labels.
    code_of: Mapping[str, str] = field(default_factory=dict)
    #: The file and rows that it came from, if those are not the table's own.
    origin: tuple[str, np.ndarray] | None = None

    @classmethod
    def of(cls, cells: pd.Series, missing: Missing) -> "CellColumn":
        try:
            codes, values = pd.factorize(cells, use_na_sentinel=False)
        except TypeError:
            codes, values = pd.factorize(cells.map(str))
        if (
            values.dtype.kind in "iu"
            or isinstance(values.dtype, pd.StringDtype)
            or values.dtype == _READ_AS_TEXT
        ):
            held = pa.array(values.array)
            held = held.combine_chunks() if isinstance(held, pa.ChunkedArray) else held
            texts = held.cast(pa.string()).fill_null("")
            # Most texts are plain already, and need no work one by one.
            if (odd := matching(texts, r"[^ -~]|^ | $|  ")).any():
                tidied = pa.array(map(cell_text, texts.filter(odd).to_pylist()), pa.string())
                texts = pc.replace_with_mask(texts, odd, tidied)
        else:
            texts = pa.array(map(cell_text, values.tolist()), pa.string())
        ordered = cells.cat.categories if isinstance(cells.dtype, pd.CategoricalDtype) else []
        return cls(
            codes.astype(np.int32), texts, missing.among(texts), list(map(cell_text, ordered))
        )

    def labelled(
        self, labels: Mapping[Any, str], missing: Missing
    ) -> tuple["CellColumn", list[str]]:
        """With labels for codes, if every code in use has one. Also, the labels taken as missing.

        Among plain numbers, a label that says why there is no value makes its code missing, and a
        labelled code that lies far outside them shows as its label, to be asked about.
        """
        named = {cell_text(code): cell_text(label) for code, label in labels.items()}
        gone = self.missing | np.array([named.get(text, text) in missing for text in self.texts])
        plain = [
            text
            for text, lost in zip(self.texts, gone, strict=True)
            if not lost and text not in named
        ]
        if not plain:
            texts = pa.array([named.get(text, text) for text in self.texts], pa.string())
            codes = {label: code for code, label in named.items()}
            order = sorted(labels, key=lambda code: (isinstance(code, str), code))
            return CellColumn(
                self.codes, texts, gone, [named[cell_text(c)] for c in order], codes
            ), []
        unanswered = [text for text in self.texts if NO_ANSWER.fullmatch(named.get(text, ""))]
        top = pd.to_numeric(pd.Series(plain), errors="coerce").max()
        far = {
            code: label
            for code, label in named.items()
            if re.fullmatch(r"-\d+|[789]{2,}", code)
            and not re.search(r"\d", label)
            and not 0 < int(code) < top
        }
        texts = pa.array([far.get(text, text) for text in self.texts], pa.string())
        gone |= np.isin(self.texts, unanswered)
        return CellColumn(
            self.codes, texts, gone, code_of={label: code for code, label in far.items()}
        ), [named[text] for text in unanswered]

    @cached_property
    def texts(self) -> list[str]:
        return self.distinct.to_pylist()

    @cached_property
    def counts(self) -> Counter[str]:
        """How often each value that is not missing occurs."""
        counts: Counter[str] = Counter()
        for text, count, lost in zip(
            self.texts, np.bincount(self.codes).tolist(), self.missing.tolist(), strict=True
        ):
            if not lost:
                counts[text] += count
        return counts

    def equals(self, text: str) -> np.ndarray:
        return pc.equal(self.distinct, text).to_numpy(zero_copy_only=False)[self.codes]

    @property
    def known(self) -> np.ndarray:
        return ~self.missing[self.codes]

    def take(self, rows: np.ndarray) -> "CellColumn":
        """Those rows, by number; −1 gives an empty cell."""
        codes, kept = pd.factorize(np.append(self.codes, len(self.missing))[rows])
        distinct = pa.concat_arrays([self.distinct, pa.array([""])]).take(kept)
        origin = self.origin and (self.origin[0], self.origin[1][rows])
        return replace(
            self,
            codes=codes.astype(np.int32),
            distinct=distinct,
            missing=np.append(self.missing, True)[kept],
            origin=origin,
        )

    @staticmethod
    def end_to_end(parts: list["CellColumn"]) -> "CellColumn":
        starts = np.cumsum([0, *(len(part.missing) for part in parts)])
        merged = pa.concat_arrays([part.distinct for part in parts]).dictionary_encode()
        number = merged.indices.to_numpy()
        missing = np.zeros(len(merged.dictionary), dtype=bool)
        missing[number[np.concatenate([part.missing for part in parts])]] = True
        codes = number[
            np.concatenate([part.codes + start for part, start in zip(parts, starts, strict=False)])
        ]
        levels = list(dict.fromkeys(level for part in parts for level in part.levels))
        code_of = {label: code for part in parts for label, code in part.code_of.items()}
        return CellColumn(codes, merged.dictionary, missing, levels, code_of)


# The `missing` option: which codes stand for a missing value, and in which columns.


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


def missing_from_words(words: Iterable[str]) -> list[str] | dict[str, list[str]]:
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


# Numbers such as 52.000, in which the dot marks thousands in much of the world.


_GROUPED = r"^[<>]?-?[1-9]\d{0,2}(\.\d{3})+(,\d+)?$"
_DECIMAL_COMMA = r"^-?[\d.]+,(\d\d?|\d{4,})$|^-?0,\d+$"
_DECIMAL_POINT = r"^-?\d+\.(\d\d?|\d{4,})$|^-?0\.\d+$"


def _has(column: CellColumn, pattern: str) -> bool:
    return bool((matching(column.distinct, pattern) & ~column.missing).any())


def meaning_of_dots(
    name: str, columns: Mapping[str, CellColumn], delimiter: str
) -> Literal["decimal", "thousands", "unclear"]:
    column = columns[name]
    dotted = pc.match_substring(column.distinct, ".").to_numpy(zero_copy_only=False)
    texts = column.distinct.filter(dotted & ~column.missing)
    if not len(texts) or not np.all(matching(texts, _GROUPED)):
        return "decimal"
    if matching(texts, r"\..*[.,]").any():
        return "thousands"
    commas = any(_has(other, _DECIMAL_COMMA) for other in columns.values())
    points = any(_has(other, _DECIMAL_POINT) for other in columns.values())
    if commas and not points and delimiter != ",":
        return "thousands"
    # Whatever writes 1.200 for 1.2 also writes 800.000 for 800.
    uneven = matching(texts, "0$").any() and _has(column, r"^[1-9]\d{0,2}$")
    if uneven or (delimiter == ";" and not points):
        return "unclear"
    return "decimal"


def without_dots(column: CellColumn) -> CellColumn:
    texts = pc.if_else(
        matching(column.distinct, _GROUPED),
        pc.replace_substring(column.distinct, ".", ""),
        column.distinct,
    )
    return CellColumn.end_to_end([replace(column, distinct=texts)])
