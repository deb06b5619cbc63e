"""Tidy tables: finding their rows, and what they carry beside them."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from hhlib.support.cautions import Caution
from hhlib.support.errors import InputError
from hhlib.support.wording import listed

if TYPE_CHECKING:
    from hhlib.inference.result import Fit

#: The column that says which kind of result a row belongs to.
KIND = "result_kind"
#: The column that names the user's column by which a result is divided. It is empty if none is.
DIVIDED_BY = "divided_by"
_KEY = "about"


def one(table: Any, **values: Any) -> Any:
    """The single row of a tidy table that has these values."""
    table = pick(table, **values)
    if len(table) != 1:
        raise LookupError(f"{len(table)} rows have {values}")
    return table.iloc[0]


def pick(table: Any, **wanted: object) -> Any:
    """The rows of a tidy table with these values; a list means any of them."""
    kept = np.ones(len(table), dtype=bool)
    for column, values in wanted.items():
        kept &= table[column].isin(values if isinstance(values, list) else [values]).to_numpy(bool)
    return table[kept] if wanted else table


def stack(column: str, tables: Mapping[Any, Any]) -> Any:
    """Named tables as one, with their names in a column."""
    return pd.concat(
        [table.assign(**{column: name}) for name, table in tables.items()], ignore_index=True
    )


def require(table: pd.DataFrame, columns: Iterable[str], wanted: str, advice: str = "") -> None:
    """Refuse a table that lacks any of these columns. `wanted` starts the message."""
    if missing := [repr(column) for column in columns if column not in table.columns]:
        raise InputError(f"{wanted}, and this one lacks {listed(missing)}. {advice}".strip())


@dataclass(frozen=True)
class About:
    """What a result's table cannot hold in columns, and must be known before it is put into words.

    Whatever makes a result attaches this, and whatever words it reads it back. For a result of a
    fit, start from `About.from_fit`. pandas keeps `attrs` through sorting, filtering and parquet,
    and through `concat` if all are equal. All else that a sentence depends on goes in columns.

    Attributes
    ----------
    cautions, notes
        Reasons to doubt the result, and what else a reader should know.
    least_count
        Counts of households above zero and below this are not to be shown.
    origin
        A digest of the draws behind the table. Tables from different fits differ in it, so their
        `concat` has no `About`, even if their cautions happen to agree.

    Examples
    --------
    >>> table = About(cautions=["The study is small."]).attach(pd.DataFrame({"median": [0.3]}))
    >>> About.of(table.sort_values("median"), "fit.predict").cautions
    ['The study is small.']
    """

    cautions: Sequence[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    least_count: int = 0
    origin: str = ""

    @classmethod
    def from_fit(cls, fit: "Fit", cautions: Iterable[str] = (), notes: Iterable[str] = ()) -> Self:
        """The fit's own cautions, and then any others. Empty sentences are left out."""
        return cls(
            [text for text in [*fit.cautions, *cautions] if text],
            [text for text in notes if text],
            int(fit.study.least_count),
            digest(fit.thinned()),
        )

    def attach(self, table: pd.DataFrame) -> pd.DataFrame:
        """The same table, which now carries this."""
        # A plain dictionary, because to_parquet writes attrs as JSON.
        records = [Caution.of(each).record() for each in self.cautions]
        table.attrs[_KEY] = vars(self) | {"cautions": records, "notes": list(self.notes)}
        return table

    @classmethod
    def of(cls, table: pd.DataFrame, made_by: str) -> Self:
        """What a table carries. `made_by` names the function that makes it, for the error."""
        if _KEY not in table.attrs:
            raise InputError(
                "This table has lost what hhlib keeps beside its rows: its cautions, and which "
                "counts to suppress. That happens in a CSV file, a merge, or a concat of results "
                f"from different fits. Make it again with {made_by}, and give one fit's table at "
                "a time. You may sort and filter it, and to_parquet saves it whole."
            )
        kept = table.attrs[_KEY]
        return cls(**kept | {"cautions": [Caution.of(each) for each in kept["cautions"]]})

    def withholding(self, figure: str) -> Caution | None:
        """Why a figure is not given; None if it is."""
        records = map(Caution.of, self.cautions)
        return next((each for each in records if each.withheld and figure in each.figures), None)


def digest(*arrays: np.ndarray) -> str:
    """A short name for these numbers, for `About.origin`."""
    content = b"".join(np.ascontiguousarray(array).tobytes() for array in arrays)
    return hashlib.sha256(content).hexdigest()[:16]
