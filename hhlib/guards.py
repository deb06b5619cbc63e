"""Tells a user who hands the wrong result to a plot, table or finding which one it takes."""

import functools
import inspect
from collections.abc import Callable
from types import UnionType
from typing import Any, get_args, get_origin

import pandas as pd

from hhlib.errors import InputError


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
