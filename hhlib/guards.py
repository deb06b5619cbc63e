"""Tells a user who hands the wrong result to a plot, table or finding which one it takes."""

import functools
import inspect
from collections.abc import Callable, Iterable
from types import UnionType
from typing import Any, ParamSpec, TypeVar, get_args, get_origin

import pandas as pd

from hhlib.errors import InputError
from hhlib.wording import listed

_P = ParamSpec("_P")
_R = TypeVar("_R")


def takes(*columns: str) -> Callable[[Callable[_P, _R]], Callable[_P, _R]]:
    """Check a function's first argument against its annotation and, if a table, for `columns`.

    Write `@takes()` above a function of a fit, and `@takes("day", "inside")` above one of a table.
    """

    def decorate(function: Callable[_P, _R]) -> Callable[_P, _R]:
        first = next(iter(inspect.signature(function).parameters.values()))
        options = get_args(first.annotation) if isinstance(first.annotation, UnionType) else None
        kinds = tuple(get_origin(kind) or kind for kind in options or [first.annotation])
        name = f"{function.__module__.rpartition('.')[0]}.{function.__name__}"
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

        return checked

    return decorate


def require(table: pd.DataFrame, columns: Iterable[str], wanted: str, advice: str = "") -> None:
    """Refuse a table that lacks any of these columns. `wanted` starts the message."""
    if missing := [repr(column) for column in columns if column not in table.columns]:
        raise InputError(f"{wanted}, and this one lacks {listed(missing)}. {advice}".strip())


def guard_public(names: dict[str, Any]) -> None:
    """Wrap each function in a package's `__all__`, given the package's `globals()`."""
    for name in names["__all__"]:
        names[name] = _guarded(names[name], f"{names['__name__']}.{name}")


def _guarded(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    first = next(iter(inspect.signature(function).parameters.values()))
    options = first.annotation
    kinds = tuple(
        get_origin(kind) or kind
        for kind in (get_args(options) if isinstance(options, UnionType) else [options])
    )
    purpose = (function.__doc__ or "").partition("\n")[0]

    @functools.wraps(function)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        if not arguments and first.name not in keywords:
            return function(**keywords)
        given = arguments[0] if arguments else keywords[first.name]
        if not isinstance(given, kinds):
            wanted = " or ".join(
                f"the {first.name} table" if kind is pd.DataFrame else f"a {kind.__name__}"
                for kind in kinds
            )
            found = "table" if isinstance(given, pd.DataFrame) else type(given).__name__
            raise InputError(f"{name} takes {wanted}, not this {found}. {purpose}")
        try:
            return function(*arguments, **keywords)
        except KeyError as error:
            if not isinstance(given, pd.DataFrame):
                raise
            raise InputError(
                f"{name} takes the {first.name} table, and this one lacks {error}. {purpose}"
            ) from error

    return guarded
