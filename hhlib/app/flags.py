"""The options of `read_study` and `Model` as flags, made from their declarations."""

import argparse
import inspect
import os
import re
import shlex
import subprocess
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from hhlib.support.errors import InputError, as_list

if TYPE_CHECKING:
    from hhlib.models.component import Option

# The options of `read_study` as flags of the command, and back again.


_COLUMNS = {
    "infected": "who was infected, or in a table of counts how many",
    "person": "each person's identifier",
    "age": "age",
    "age_unit": "the unit of each age; or one for all, such as months",
    "adult": "who is an adult",
    "vaccinated": "who was vaccinated",
    "size": "household size; members with no row are added as untested",
    "index": "who is an index case, or a condition such as 'member == "
    "0', or 'first onset'; in a table of counts, also "
    "a number per household",
    "immune": "who was immune at the start",
    "vaccinated_between": "who was vaccinated between sera",
    "frequency": "the number of households, in a table of counts",
    "onset": "the date or day number on which each case fell ill",
    "start": "the day before follow-up, or one for all; by default the index case's onset",
    "end": "the last day of follow-up, or its length in days",
    "follow_up": "in place of --end, a column of days of follow-up",
    "symptoms": "who had symptoms, or a condition; cases with none are asymptomatic",
    "known_by": "the day by which a case is known to have been infected",
    "swab_day": "with --repeated, the day of each test",
}


_SEVERAL: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN"}
_SWITCH: dict[str, Any] = {"action": "store_true", "default": None}


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading a file (usual column names are found unaided)")
    _add_layout(group.add_argument)
    _add_meaning(group.add_argument)


def _add_layout(add: Callable[..., object]) -> None:
    """Which column holds what, how the rows are laid out, and which of them to keep."""
    add("--household", **_SEVERAL, help="each person's household")
    for role, meaning in _COLUMNS.items():
        add(f"--{role.replace('_', '-')}", metavar="COLUMN", help=meaning)
    add(
        "--since",
        nargs="+",
        action="extend",
        metavar="COVARIATE=COLUMN",
        help="the day from which a covariate holds, as vaccinated=dose_day",
    )
    add("--titres", **_SEVERAL, help="titres, in time order")
    add("--dates", **_SEVERAL, help="the dates of those sera")
    add("--columns", **_SEVERAL, help="every column's name, for a file with no header")
    add("--join", nargs="+", action="extend", metavar="FILE", help="further files or sheets")
    add("--contacts", metavar="FILE", help="a file of contacts, where the first lists index cases")
    add("--contacts-only", **_SWITCH, help="index cases have no rows: give each household one")
    add("--wide", **_SWITCH, help="a row for each household, with columns such as age_1")
    add("--repeated", **_SWITCH, help="a row for each test; infected if any is positive")
    add("--first-visit", **_SWITCH, help="take a person's first value where their rows differ")
    add("--first-positive", **_SWITCH, help="--onset is each test's date: take the first positive")
    add(
        "--between-tests",
        dest="first_positive",
        action="store_const",
        const="between",
        help="the same, for any day since the negative test before it",
    )
    add("--where", metavar="CONDITION", help="keep only such households, as 'season == 2009'")
    add(
        "--households-where",
        metavar="CONDITION",
        help="keep the households in which anyone meets this, as 'member == 0 & strain == 1'",
    )
    add(
        "--households-without",
        metavar="CONDITION",
        help="leave out the households in which any row meets this",
    )


def _add_meaning(add: Callable[..., object]) -> None:
    """How to take what the file leaves in doubt."""
    add("--reinfections", choices=["first"], help="keep the first of a person's infections")
    add("--other-onsets", choices=["ignore"], help="for onsets of people who were not infected")
    add(
        "--instrument", metavar="NAME", help="the repeating instrument of REDCap that lists members"
    )
    add(
        "--negative-index",
        choices=["case", "leave_out"],
        help="for an index case who tested negative",
    )
    add(
        "--accept-ids",
        **_SWITCH,
        help="take an identifier such as 2.17E+41, or household 0, as it stands",
    )
    add(
        "--types",
        nargs="+",
        action="extend",
        metavar="TYPE=MEMBERS,INFECTED",
        help="columns of counts by type",
    )
    add(
        "--missing",
        nargs="+",
        action="extend",
        metavar="[COLUMN=]CODE",
        help="codes for a missing value: infected=8,9 in one column, or 999 in all but identifiers",
    )
    add("--sheet", help="a workbook's sheet, by name or by number from 1")
    add("--encoding", help="a text file's encoding, such as cp932")
    add("--grid", choices=["sizes_in_rows", "sizes_in_columns"], help="which way round a grid is")
    add("--titre-scale", choices=["dilution", "doublings", "continuous"])
    add("--day-first", action=argparse.BooleanOptionalAction, help="whether 01/02 is in February")
    add("--adult-age", type=float, metavar="YEARS", help="the age of adulthood (18)")
    add(
        "--add-unlisted",
        action=argparse.BooleanOptionalAction,
        help="add members with no row (yes)",
    )
    add("--raise-members", **_SWITCH, help="raise a count of members that is too low")
    add("--enrolled-by-case", **_SWITCH, help="households joined because of a case, index unknown")
    add(
        "--enrolled-in-proportion",
        dest="enrolled_by_case",
        action="store_const",
        const="proportional",
        help="the same, where each further case made that likelier",
    )
    add("--cohort", **_SWITCH, help="households were followed whether or not anyone fell ill")
    add("--simulated", **_SWITCH, help="label the data as simulated")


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
    from hhlib.data.reading.read import read_study

    names = inspect.signature(read_study).parameters
    found = {name: value for name in names if (value := getattr(options, name, None)) is not None}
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
