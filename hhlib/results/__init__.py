"""One file for each topic, with its tables, its charts and its sentences together.

Each is under `takes`, which tells a user who hands it the wrong result which one it wants.
"""

import functools
import inspect
from collections.abc import Callable
from types import UnionType
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

import pandas as pd

from hhlib.support.compute import load_jsonschema
from hhlib.support.errors import InputError
from hhlib.support.frames import require

load_jsonschema()

_P = ParamSpec("_P")
_R = TypeVar("_R")
#: The module that offers a function, by the last word of its name.
_MODULES = {"table": "hhlib.tables", "chart": "hhlib.plot", "finding": "hhlib.findings"}
_FIGURES = ("median", "lower", "upper", "power", "reduction", "needed")


def takes(*columns: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Check a function's first argument against its annotation and, if a table, for `columns`.

    Write `@takes()` above a function of a fit, and `@takes("day", "inside")` above one of a table.
    The function takes its public name, so that errors and help call `estimates_table` what users
    do: `hhlib.tables.estimates`.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        first = next(iter(inspect.signature(function).parameters.values()))
        options = get_args(first.annotation) if isinstance(first.annotation, UnionType) else None
        kinds = tuple(get_origin(kind) or kind for kind in options or [first.annotation])
        topic, _, form = function.__name__.rpartition("_")
        function.__name__ = function.__qualname__ = topic
        name = f"{_MODULES[form]}.{topic}"
        purpose = (function.__doc__ or "").partition("\n")[0]

        def check(given: Any) -> None:
            if not isinstance(given, kinds):
                wanted = " or ".join(
                    f"the {first.name} table" if kind is pd.DataFrame else f"a {kind.__name__}"
                    for kind in kinds
                )
                found = "table" if isinstance(given, pd.DataFrame) else type(given).__name__
                raise InputError(f"{name} takes {wanted}, not this {found}. {purpose}")
            if isinstance(given, pd.DataFrame):
                require(given, columns, f"{name} takes the {first.name} table", purpose)

        @functools.wraps(function)
        def checked(*arguments: _P.args, **keywords: _P.kwargs) -> _R:
            if arguments:
                check(arguments[0])
            elif first.name in keywords:
                check(keywords[first.name])
            return function(*arguments, **keywords)

        checked.__module__ = _MODULES[form]
        return checked

    return decorate


def one_row(rows: pd.DataFrame, what: str) -> pd.Series:
    """The row from which a figure is quoted. Rows that repeat it exactly do no harm."""
    if len(rows) == 1:
        return rows.iloc[0]
    figures = rows.drop_duplicates([c for c in _FIGURES if c in rows.columns])
    if len(figures) == 1:
        return figures.iloc[0]
    if figures.empty:
        raise InputError(f"This table has no row for {what}. Keep it when you filter the table.")
    raise InputError(
        f"This table has {len(figures)} different results for {what}. Give one at a time."
    )
