"""Reads a parameter file, and explains what is wrong with it.

The keys that are allowed are in `schema`. The checked settings go on to make a `plan.Plan`.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import ValidationError

from hhlib.data import suppression
from hhlib.data.reading.options import Section
from hhlib.report.schema import FORMAT, KINDS
from hhlib.support import places, typed_yaml
from hhlib.support.errors import InputError, as_list, suggest
from hhlib.support.writing import atomic_file


def read_raw(path: Path) -> dict[str, Any]:
    """The file's keys and values, with a data file's path made absolute."""
    try:
        document = typed_yaml.parse(path.read_bytes(), path.name)
    except OSError as error:
        raise InputError(f"{path.name} cannot be opened: {error.strerror}.") from None
    if not typed_yaml.is_mapping(document):
        raise InputError(
            f"{path.name} is not a parameter file, which has lines like 'title: My study'. "
            "For a table of people, use `hhlib report --data FILE`."
        )
    kind = typed_yaml.meant(document, Section, path.name).get("kind")
    raw = typed_yaml.meant(document, KINDS.get(str(kind), KINDS["study"]), path.name)

    def beside(name: str) -> Path:
        written = path.parent / Path(name).expanduser()
        return (
            written
            if written.exists()
            else path.parent / Path(name.replace("\\", "/")).expanduser()
        ).resolve()

    files = [(raw.get("data"), "file"), (raw.get("sensitivity"), "survey"), (raw, "keep_fit")]
    for section, key in files:
        if isinstance(section, dict) and isinstance(section.get(key), str):
            section[key] = str(beside(section[key]))

    def further(item: Any) -> Any:
        """What is not a file here may be a sheet, or a file beside the data."""
        names = (item, item.rpartition("#")[0]) if isinstance(item, str) else ()
        return str(beside(item)) if any(beside(name).is_file() for name in names) else item

    if isinstance(data := raw.get("data"), dict):
        if isinstance(data.get("join"), str | list):
            data["join"] = list(map(further, as_list(data["join"])))
        if "contacts" in data:
            data["contacts"] = further(data["contacts"])
    return raw


def validate(raw: dict[str, Any], name: str, quick: bool = False) -> Any:
    version = raw.get("format", FORMAT)
    kind = raw.get("kind", "study")
    if isinstance(version, int) and not 1 <= version <= FORMAT:
        raise InputError(
            f"{name} has format {version}; this hhlib reads up to format {FORMAT}. Upgrade hhlib."
        )
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"{name}: kind cannot be {kind!r}. {suggest(kind, KINDS)}")
    # A heading with every line under it commented out reads as null.
    raw = {k: v for k, v in raw.items() if v is not None or k not in KINDS[kind].model_fields}
    try:
        settings = KINDS[kind].model_validate(raw)
    except ValidationError as error:
        found: dict[str, str] = {}
        for where, problem in (_explain(KINDS[kind], detail) for detail in error.errors()):
            if where not in found or "Did you mean" in problem:
                found[where] = problem
        problems = "".join(f"\n- {where} {problem}" for where, problem in found.items())
        raise InputError(f"{name} cannot be used:{problems}") from None
    if quick:
        settings.preview()
    return settings


def load(name: str | Path, quick: bool = False) -> Any:
    """The settings of a built-in report, or of a file."""
    path = places.parameter_file(name)
    return validate(read_raw(path), path.name, quick)


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in get_args(annotation):
        yield from _parts(part)


def _explain(section: Any, detail: Any) -> tuple[str, str]:
    path = []
    parts = []
    for key in detail["loc"]:
        if section is None:
            break
        path.append(str(key))
        if key not in section.model_fields:
            return ".".join(path), f"is not a setting. {suggest(key, section.model_fields)}"
        parts = list(_parts(section.model_fields[key].annotation))
        section = next((p for p in parts if isinstance(p, type) and issubclass(p, Section)), None)
    where = ".".join(path)
    given = detail["input"]
    if detail["type"] == "missing":
        return where, "is missing. Add it."
    choices = [part for part in parts if isinstance(part, str)]
    if choices and isinstance(given, str):
        return where, f"cannot be {given!r}. {suggest(given, choices)}"
    if detail["type"] == "model_type":
        return where, f"cannot be {given!r}: it needs settings on indented lines below it."
    return where, f"cannot be {given!r}: {detail['msg'].replace('Input', 'it', 1)}."


def without_paths(values: Any) -> Any:
    """Settings in which each file is known by its name alone, for a report that is handed on."""
    if isinstance(values, dict):
        return {key: without_paths(value) for key, value in values.items()}
    if isinstance(values, list):
        return list(map(without_paths, values))
    return Path(values).name if isinstance(values, str) and Path(values).is_absolute() else values


def write_choices(
    path: Path, file: Path, options: dict[str, Any], readings: dict[str, str]
) -> None:
    """A new parameter file that reads `file` with these options."""
    if path.exists():
        raise InputError(f"{path} exists. Move it, or choose another name.")

    def relative(name: str | Path) -> str:
        whole = Path(name).expanduser().resolve()
        same_drive = whole.drive == path.resolve().drive
        return Path(
            os.path.relpath(whole, path.resolve().parent) if same_drive else whole
        ).as_posix()

    def further(item: str) -> str:
        return relative(item) if Path(item.partition("#")[0]).is_file() else item

    data = {"file": relative(file), **options}
    if "join" in data:
        data["join"] = list(map(further, data["join"]))
    if data.get("contacts"):
        data["contacts"] = further(data["contacts"])
    text = yaml.safe_dump({"format": FORMAT, "data": data}, sort_keys=False, allow_unicode=True)
    # A parameter file is shared and kept under version control, so it quotes no cell.
    comments = "".join(
        f"#   {' '.join(f'{column}: {role}'.split())}\n"
        for column, role in suppression.readings(readings).items()
    )
    with atomic_file(path) as partial:
        partial.write_text(f"{text}\n# How each column was read:\n{comments}", encoding="utf-8")
