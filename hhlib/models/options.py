"""How an option of a model is declared, once.

The Python signature, the parameter file's schema, the command's flags and the upload form are all
made from these declarations. Each component has one, and `covariates` declares the formulas.
"""

import inspect
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

_Class = TypeVar("_Class", bound=type)


@dataclass(frozen=True)
class Option:
    """One keyword of a model.

    Attributes
    ----------
    name
        The keyword, the key in a parameter file and, with hyphens, the flag.
    annotation
        The plain values that a parameter file may give it.
    default
        The value that leaves the option off.
    help
        A phrase for the flag and the form.
    entry
        How it is typed on a command line or a form. With None, it is not offered there.
    doc
        Its entry in the model's docstring.
    parts
        The keywords of an option that is an object, such as `Timing`. A part with an `entry` is a
        flag of its own.
    other_flags
        Further spellings of the flag.
    """

    name: str
    annotation: Any
    default: Any = None
    help: str = ""
    entry: Literal["terms", "columns", "switch", "switch or number", "number"] | None = None
    doc: str = ""
    parts: tuple["Option", ...] = ()
    other_flags: tuple[str, ...] = ()


def taking(options: Sequence[Option]) -> Callable[[_Class], _Class]:
    """Show a model's `**options` by name in its signature and its docstring."""

    def decorate(model: _Class) -> _Class:
        written = list(inspect.signature(model).parameters.values())
        keywords = [
            inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
            for option in options
        ]
        named = [parameter for parameter in written if parameter.kind != parameter.VAR_KEYWORD]
        model.__signature__ = inspect.Signature(named + keywords)  # type: ignore[attr-defined]
        entries = "\n".join(inspect.cleandoc(option.doc) for option in options)
        described = inspect.cleandoc(model.__doc__ or "")
        model.__doc__ = described.replace("**options", textwrap.dedent(entries))
        return model

    return decorate
