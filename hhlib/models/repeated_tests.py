"""From the accuracy of one test to that of a status, which is infected if any test is positive."""

import numpy as np
import pandas as pd

from hhlib.data.study import TESTS


def tests_of(people: pd.DataFrame) -> np.ndarray:
    """How many tests each status rests on. One with no result, or no count, is taken as one."""
    if TESTS not in people.columns:
        return np.ones(len(people), dtype=np.int64)
    return people[TESTS].fillna(1).clip(lower=1).to_numpy(dtype=np.int64)


def any_positive(sensitivity: float, specificity: float, tests: int) -> tuple[float, float]:
    """The sensitivity and specificity of a status.

    Specificity belongs to each test. Sensitivity belongs to the infection, since a case is positive
    on only a few visits: one test finds it or misses it, and each of the rest may be false.
    """
    false_in_the_rest = 1 - specificity ** (tests - 1)
    return sensitivity + (1 - sensitivity) * false_in_the_rest, specificity**tests
