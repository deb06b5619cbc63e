"""The options of `read_study` and `Model` as flags, made from their declarations."""

import argparse
import os
import re
import shlex
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args, get_origin

from hhlib.support.errors import InputError, as_list

if TYPE_CHECKING:
    from hhlib.models.component import Option

# The options of `read_study` as flags of the command, and back again.


#: How a mapping is typed on the command line.
_PAIRS = {"since": "COVARIATE=COLUMN", "types": "TYPE=MEMBERS,INFECTED", "missing": "[COLUMN=]CODE"}
#: A switch's further value has a flag of its own.
_WORDS = {"between": "--between-tests", "proportional": "--enrolled-in-proportion"}


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    from hhlib.data.reading.options import OPTIONS, alternatives, meaning

    group = parser.add_argument_group("reading a file (usual column names are found unaided)")
    for name, option in OPTIONS.items():
        kinds = alternatives(option.annotation)
        literals = [
            word for kind in kinds if get_origin(kind) is Literal for word in get_args(kind)
        ]
        words = [word for word in literals if isinstance(word, str)]
        entry: dict[str, Any]
        if bool in kinds:
            is_off = option.default is False
            entry = {"action": "store_true" if is_off else argparse.BooleanOptionalAction}
        elif words:
            entry = {"choices": words}
        elif any(get_origin(kind) in (Sequence, Mapping) for kind in kinds):
            entry = {"nargs": "+", "action": "extend", "metavar": _PAIRS.get(name, "NAME")}
        elif get_origin(option.annotation) is Annotated:
            entry = {"type": float, "metavar": "NUMBER"}
        else:
            entry = {"metavar": "COLUMN" if False in literals else "TEXT"}
        flag = f"--{name.replace('_', '-')}"
        group.add_argument(flag, default=None, help=meaning(name).replace("%", "%%"), **entry)
        for word in words if bool in kinds else []:
            same = f"{flag}, as {word!r}"
            group.add_argument(_WORDS[word], dest=name, action="store_const", const=word, help=same)


def respelt(arguments: Sequence[str]) -> list[str]:
    """With an optional value, argparse would swallow the file in `--enrolled-by-case FILE`."""
    joined = "\0".join(arguments)
    mended = re.sub(
        r"--enrolled-by-case[=\0]proportional(?=\0|$)", "--enrolled-in-proportion", joined
    )
    return mended.split("\0") if arguments else []


def reading_options(options: argparse.Namespace) -> dict[str, Any]:
    from hhlib.data.reading.cell_column import missing_from_words
    from hhlib.data.reading.illness import since_from_words
    from hhlib.data.reading.options import OPTIONS

    found = {name: value for name in OPTIONS if (value := getattr(options, name, None)) is not None}
    # An empty name means that there is no such column.
    found |= {role: False for role in found if found[role] in ("", [""]) and role != "missing"}
    if str(found.get("index")).isdigit():
        found["index"] = int(found["index"])
    if "columns" in found and len(found["columns"]) == 1:
        found["columns"] = found["columns"][0].split(",")
    if "missing" in found:
        found["missing"] = missing_from_words(found["missing"])
    if "since" in found:
        found["since"] = since_from_words(found["since"] or [])
    if "types" in found:
        pairs = [text.partition("=") for text in found["types"]]
        if not all(equals for _, equals, _ in pairs):
            raise InputError(
                "Write each of --types as TYPE=MEMBERS,INFECTED, such as child=kids,ill_kids."
            )
        found["types"] = {kind: columns.split(",") for kind, _, columns in pairs}
    return found


def _pairs(given: Mapping[str, Any]) -> list[str]:
    return [f"{key}={','.join(map(str, as_list(values)))}" for key, values in given.items()]


def as_command(verb: Sequence[str], options: Mapping[str, Any]) -> str:
    """The command that gives these options, quoted for this system's shell."""
    words = ["hhlib", *verb]
    for name, value in options.items():
        flag = "--" + name.replace("_", "-")
        values = _pairs(value) if isinstance(value, dict) else value
        if name in ("day_first", "add_unlisted") and not value:
            words.append(flag.replace("--", "--no-"))
        elif (name, value) == ("first_positive", "between"):
            words.append("--between-tests")
        elif value is True:
            words.append(flag)
        elif value is False:
            words += [flag, ""]
        else:
            texts = list(map(str, values if isinstance(values, list) else [values]))
            plain = not any(re.match(r"-\D|-$", text) for text in texts)
            words += [flag, *texts] if plain else [f"{flag}={text}" for text in texts]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


# The options of `Model` as flags of `hhlib report`, made from their declarations.
#
# The declarations are imported only when asked for, because they bring in the numerical code.


#: What argparse is told for each kind of `Option.entry`.
_ENTRIES: dict[str, dict[str, Any]] = {
    "terms": {"nargs": "+", "metavar": "TERM"},
    "columns": {"nargs": "+", "metavar": "COLUMN"},
    "switch": {"action": "store_true"},
    "switch or number": {"nargs": "?", "const": True, "type": float, "metavar": "NUMBER"},
    "number": {"type": float, "metavar": "NUMBER"},
}
_ON_BY_DEFAULT = ("size_exponent", "superspreading", "timing")


def add_model_flags(group: argparse._ActionsContainer) -> None:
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


def model_options(flags: argparse.Namespace) -> dict[str, Any]:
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
