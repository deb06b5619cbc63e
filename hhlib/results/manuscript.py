"""A manuscript around a study's results."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hhlib.data.columns import Labels
from hhlib.inference.result import Fit
from hhlib.results.methods import methods_finding
from hhlib.results.word import to_word


def manuscript(
    path: str | os.PathLike[str],
    fit: Fit,
    results: Iterable[Any],
    *,
    title: str | None = None,
    labels: Labels = None,
) -> Path:
    """Write a manuscript in Word."""
    return to_word(path, ["# Methods", methods_finding(fit), "# Results", *results])
