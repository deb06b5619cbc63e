"""A household study: one row per person, and what is known about how the rows came to be."""

import hashlib
from dataclasses import dataclass, field, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from hhlib.errors import InputError

#: The column that holds, for each sibling in a censored survey, the answers about siblings.
CENSORED = "hhlib_sibling_record"


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """Who in each household was infected. Made by `read_study` or taken from `hhlib.datasets`.

    Attributes
    ----------
    people
        One row per person, with the rows of a household together. Always `household` (text),
        `infected` (nullable boolean), `size` and `size_class`; then the covariates. These have
        a fixed meaning where present: `age` (years), `adult` and `vaccinated` (nullable
        booleans), `index_case` and `immune` (booleans), and `type` (kind of family member).
    name
        What reports call the study.
    simulated
        Whether the infections were simulated. Every result then says so.
    counted
        Whether the source gave numbers infected, and not which members they were.
    enrolled_by_case
        Whether households joined because someone was infected, with the index case unknown.
    notes
        Sentences that a reader of any result should see.
    readings
        How each column of the source was read.
    doubts
        Why a column looks mistyped. A model that uses that column is refused.
    """

    people: pd.DataFrame
    name: str = "study"
    simulated: bool = False
    counted: bool = False
    enrolled_by_case: bool = False
    notes: tuple[str, ...] = ()
    readings: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)

    @property
    def title(self) -> str:
        """The name, marked if the data is simulated."""
        marked = self.simulated and "simulated" not in self.name.lower()
        return f"{self.name} (simulated)" if marked else self.name

    @property
    def households(self) -> int:
        return int(self.people["household"].nunique())

    @property
    def fingerprint(self) -> str:
        """A SHA-256 hash of all that a fit depends on."""
        flags = (self.simulated, self.counted, self.enrolled_by_case)
        digest = hashlib.sha256(repr((flags, list(self.people.columns))).encode())
        for _, column in self.people.items():
            codes, values = pd.factorize(column, sort=True)
            digest.update(codes.astype("<i8").tobytes())
            digest.update("\0".join(map(str, values.tolist())).encode())
        return digest.hexdigest()

    def has(self, column: str) -> bool:
        """Whether a column is there and says something: not all missing, and not all false."""
        if column not in self.people.columns:
            return False
        known = self.people[column].dropna()
        return bool(known.any()) if pd.api.types.is_bool_dtype(known) else len(known) > 0

    def subset(self, keep: Any) -> "Study":
        """The study with only those people for whom `keep` is true. Sizes stay as they were."""
        mask = pd.array(keep, dtype="boolean").fillna(False).to_numpy(dtype=bool)
        if len(mask) != len(self.people) or not mask.any():
            raise InputError("subset needs True or False for each person, and at least one True.")
        return replace(self, people=self.people[mask].reset_index(drop=True))

    def label(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table of results, with a column that says so if they come from simulated data."""
        return table.assign(data="simulated") if self.simulated else table

    def describe(self) -> dict[str, str]:
        """The numbers to check against the source."""
        people, infected = self.people, self.people["infected"]
        sizes = people.drop_duplicates("household")["size"].value_counts().sort_index()
        facts = {
            "Households": f"{self.households:,}",
            "People": f"{len(people):,}",
            "Infected": f"{infected.sum():,}",
            "Unknown status": f"{infected.isna().sum():,}",
        }
        for column, label in [("index_case", "Index cases"), ("immune", "Immune at the start")]:
            if self.has(column):
                facts[label] = f"{people[column].sum():,}"
        facts["Household sizes"] = ", ".join(f"{n:,} of size {size}" for size, n in sizes.items())
        return facts

    def __repr__(self) -> str:
        facts = [f"  {label}: {value}" for label, value in self.describe().items()]
        return "\n".join([f"Study: {self.title}", *facts, *(f"  {note}" for note in self.notes)])

    def _repr_html_(self) -> str:
        rows = "".join(f"<tr><th>{k}</th><td>{v}</td></tr>" for k, v in self.describe().items())
        notes = "".join(f"<p>{escape(note)}</p>" for note in self.notes)
        body = f"<b>{escape(self.title)}</b><table>{rows}</table>{notes}"
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def size_classes(size: Any) -> np.ndarray:
    """The papers' two classes of household."""
    return np.where(np.asarray(size) < 4, "1-3", "4+")
