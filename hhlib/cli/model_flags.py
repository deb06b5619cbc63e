"""The options of `Model` as flags of `hhlib report`, made from their declarations.

The declarations are imported only when asked for, because they bring in the numerical code.
"""

import argparse
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hhlib.models.options import Option

#: What argparse is told for each kind of `Option.entry`.
_ENTRIES: dict[str, dict[str, Any]] = {
    "terms": {"nargs": "+", "metavar": "TERM"},
    "columns": {"nargs": "+", "metavar": "COLUMN"},
    "switch": {"action": "store_true"},
    "switch or number": {"nargs": "?", "const": True, "type": float, "metavar": "NUMBER"},
    "number": {"type": float, "metavar": "NUMBER"},
}
_ON_BY_DEFAULT = ("size_exponent", "superspreading", "timing")


def add_to(group: argparse._ActionsContainer) -> None:
    from hhlib.models.covariates import OPTIONS

    for option in OPTIONS:
        for each in (option, *option.parts):
            if each.entry:
                flags = [f"--{name.replace('_', '-')}" for name in (each.name, *each.other_flags)]
                group.add_argument(
                    *flags, help=each.help.replace("%", "%%"), **_ENTRIES[each.entry]
                )
    for name in _ON_BY_DEFAULT:
        flag = f"--no-{name.replace('_', '-')}"
        group.add_argument(flag, action="store_true", help="leave this out of the default model")
    group.add_argument(
        "--no-community", action="store_true", help="fix the community hazard at zero"
    )


def given(flags: argparse.Namespace) -> dict[str, Any]:
    """The flags, as the `model` section of a parameter file."""
    from hhlib.models.covariates import OPTIONS

    model = _typed(flags, OPTIONS)
    for option in OPTIONS:
        if parts := _typed(flags, option.parts):
            model[option.name] = parts
    model |= {name: False for name in _ON_BY_DEFAULT if getattr(flags, f"no_{name}")}
    if flags.no_community:
        model["priors"] = {"community": "fixed(0)"}
    return model


def _typed(flags: argparse.Namespace, options: Iterable["Option"]) -> dict[str, Any]:
    found = {}
    for option in options:
        value = getattr(flags, option.name) if option.entry else None
        # One word may be a formula, where several are the names of columns.
        if isinstance(value, list) and len(value) == 1:
            value = value[0]
        if value is not None and value is not False:
            found[option.name] = value
    return found
