"""Refusals that say which households are at fault."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from hhlib.support import wording
from hhlib.support.errors import InputError

_MOST_NAMED = 5


def refusal(before: str, households: Iterable[object], after: str) -> InputError:
    """A message with the households between its parts. A report that is handed on names none."""
    names = list(dict.fromkeys(map(str, households)))
    shared = f"{before} some household{after}"
    if not names:
        return InputError(shared)
    noun = "household" if len(names) == 1 else "households"
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED:,} more"]
    return InputError(f"{before} {noun} {wording.listed(names)}{after}").shared_as(shared)


def households_of(people: pd.DataFrame, rows: np.ndarray) -> list:
    """None, if the rows stand for kinds of people and not for a study's own."""
    return people["household"][rows].tolist() if "household" in people else []
