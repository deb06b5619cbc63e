"""A household study: one row per person, and what is known about how the rows came to be."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd


@dataclass(frozen=True, eq=False)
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
    """

    people: pd.DataFrame
    name: str = "study"
    simulated: bool = False
    counted: bool = False
    enrolled_by_case: bool = False
    notes: tuple[str, ...] = ()
