"""One column of a user's table, as its distinct texts and a code for each row."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hhlib.data.cells import cell_text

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
