"""Identifiers of households and people, worked on a whole column at a time."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hhlib.data.conditions import written
from hhlib.data.reading.cell_column import matching
from hhlib.data.reading.table import Table

_SPOILT = r"^\d[.,]\d+E\+\d\d$"
#: A spreadsheet's error values, such as #REF!.
ERROR = r"^#[A-Z/0]+[!?]$"


class Identifiers(NamedTuple):
    codes: np.ndarray  # of each row; −1 where it has none
    names: pa.Array

    def column(self) -> pd.Series:
        return pd.Series(
            self.names.take(pa.array(self.codes, mask=self.codes < 0)).to_pandas(), dtype="str"
        )

    def name(self, row: int) -> str:
        return self.names[self.codes[row]].as_py()

    def ranks(self) -> np.ndarray:
        """Each row's place in an order that puts H2 before H10."""
        lower = pc.utf8_lower(self.names)
        stems = pc.utf8_rtrim(lower, "0123456789").dictionary_encode()
        keys = list(map(natural, stems.dictionary.to_pylist()))
        stem = np.argsort(sorted(range(len(keys)), key=keys.__getitem__))[stems.indices.to_numpy()]
        parts = pa.table({"stem": stem, "length": pc.binary_length(lower), "text": lower})
        order = pc.sort_indices(parts, [(name, "ascending") for name in parts.column_names])
        ranks = np.full(len(order) + 1, -1)
        ranks[order.to_numpy()] = np.arange(len(order))
        return ranks[self.codes]


def natural(text: str) -> list[object]:
    """A key that sorts H2 before H10."""
    parts = re.split(r"([0-9]{1,18})", text)
    return [(int(part), part) if i % 2 else part for i, part in enumerate(parts)]


def _whole(text: str) -> str:
    """1.2E+01 as 12. With more digits than it shows, such a number is left as it is."""
    written = re.fullmatch(r"(\d)[.,](\d+)E\+(\d\d)", text)
    if not written or len(written[2]) < int(written[3]) or written[2][int(written[3]) :].strip("0"):
        return text
    return written[1] + written[2][: int(written[3])]


def read_identifiers(
    table: Table, column: str, needed: str = "", accept: bool = False
) -> Identifiers:
    """Letter case, full-width digits and a spreadsheet's .0 make no difference."""
    cells = table.cells[column]
    texts = cells.distinct
    if needed:
        fix = "Fill it in."
        # Where each value stands once, it was typed on the first of its rows and not on the rest.
        typed_once = cells.known.sum() == (~cells.missing).sum()
        if needed == "a household" and cells.missing.any() and not typed_once:
            condition = f"present({written(column)})"
            fix = f'Fill it in, or leave those rows out with where="{condition}".'
            if cells.known.mean() > 0.5:
                table.remedy["where"] = condition
        for code in np.flatnonzero(cells.missing):
            table.refuse(column, code, f"but every row needs {needed}. {fix}")
    if (odd := matching(texts, r"[^ -~]|[.,]0$|E\+|^#") & ~cells.missing).any():
        for code in np.flatnonzero(odd & matching(texts, ERROR)):
            table.refuse(
                column, code, "which is a spreadsheet's error. Enter the identifier again."
            )
        for code in np.flatnonzero(odd & matching(texts, _SPOILT) & (not accept)):
            if _whole(texts[code].as_py()).isdigit():
                continue
            fix = "Enter it again, as text. If it is right as it stands, set the accept_ids option."
            table.refuse(column, code, f"an identifier that a spreadsheet has spoilt. {fix}")
            table.remedy["accept_ids"] = True
        plain = (
            re.sub(r"^(\d+)[.,]0$", r"\1", _whole(unicodedata.normalize("NFKC", t)))
            for t in texts.filter(odd).to_pylist()
        )
        texts = pc.replace_with_mask(texts, odd, pa.array(plain, pa.string()))
    folded = pc.utf8_lower(texts).dictionary_encode()
    number = folded.indices.to_numpy().astype(np.int32)
    if len(folded.dictionary) < len(texts):
        spellings = pd.Series(texts.to_pylist(), dtype=object)
        note = f"Values of {column!r} that differ only in letter case are one."
        if (
            spellings[~cells.missing].nunique() > len(set(number[~cells.missing]))
            and note not in table.remarks
        ):
            table.remarks.append(note)
        texts = pa.array(spellings.groupby(number).min(), pa.string())
    return Identifiers(np.where(cells.missing, -1, number)[cells.codes], texts)


def read_together(table: Table, columns: Sequence[str], needed: str, accept: bool) -> Identifiers:
    """Several columns that make one identifier, such as a household and a season."""
    first, *others = (read_identifiers(table, column, needed, accept) for column in columns)
    for other in others:
        known = (first.codes >= 0) & (other.codes >= 0)
        pairs = first.codes.astype(np.int64) * len(other.names) + other.codes
        codes, pairs = pd.factorize(np.where(known, pairs, pairs[known][:1].sum()))
        left, right = np.divmod(pairs, len(other.names))
        names = pc.binary_join_element_wise(first.names.take(left), other.names.take(right), "/")
        first = Identifiers(np.where(known, codes, -1), names)
    return first
