"""Finds what is alike in long arrays, without a loop in Python."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Alike(NamedTuple):
    """Things in sets of those that are alike, so that Python need see only one of each set."""

    first: np.ndarray  # of each set, in order
    which: np.ndarray  # each thing's set

    @classmethod
    def rows(cls, *columns: Any) -> "Alike":
        """Rows that agree in every column. Missing values agree."""
        which = np.zeros(len(columns[0]), dtype=np.int64)
        for column in columns:
            codes, values = pd.factorize(column, use_na_sentinel=False)
            which = pd.factorize(which * len(values) + codes)[0]
        return cls(np.flatnonzero(np.diff(np.maximum.accumulate(which), prepend=-1)), which)

    @classmethod
    def runs(cls, codes: np.ndarray, edges: np.ndarray, *columns: Any) -> "Alike":
        """Runs of codes, from each edge to the next, that agree throughout and in every column."""
        lengths = np.diff(edges)
        which = np.zeros(len(lengths), dtype=np.int64)
        longer = np.arange(len(lengths))
        for place in range(lengths.max(initial=0)):
            longer = longer[lengths[longer] > place]
            which[longer] = cls.rows(which[longer], codes[edges[longer] + place]).which
        return cls.rows(lengths, which, *columns)


def numbered(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these lengths end to end: each item's run, and its place within it."""
    run = np.repeat(np.arange(len(counts)), counts)
    return run, np.arange(len(run)) - (counts.cumsum() - counts)[run]
