"""Reads a parameter file, and explains what is wrong with it."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import yaml
from pydantic import ValidationError

from hhlib import places
from hhlib.errors import InputError, suggest
from hhlib.report.schema import FORMAT, KINDS, Section


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: Any, deep: bool = False) -> dict:
        keys = [key.value for key, _ in node.value]
        for i, (key, _) in enumerate(node.value):
            if key.value in keys[:i]:
                problem = f"the key {key.value!r} is given twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


# YAML 1.1 reads 1e6 as text.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)


def read_raw(path: Path) -> dict[str, Any]:
    """The file's keys and values, with a data file's path made absolute."""
    try:
        raw = yaml.load(path.read_bytes(), _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path.name}, line {line}: {error.problem}. Correct the YAML.") from None
    except (yaml.YAMLError, OSError, ValueError):
        raise InputError(f"{path.name} cannot be read as YAML. Save it as UTF-8 text.") from None
    if not isinstance(raw, dict):
        raise InputError(
            f"{path.name} is not a parameter file, which has lines like 'title: My study'. "
            "For a table of people, use `hhlib report --data FILE`."
        )
    for section, key in [(raw.get("data"), "file"), (raw.get("sensitivity"), "survey")]:
        if isinstance(section, dict) and isinstance(section.get(key), str):
            section[key] = str((path.parent / Path(section[key]).expanduser()).resolve())
    return raw


def validate(raw: dict[str, Any], name: str, quick: bool = False) -> Any:
    version, kind = raw.get("format", FORMAT), raw.get("kind", "study")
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
    path, parts = [], []
    for key in detail["loc"]:
        if section is None:
            break
        path.append(str(key))
        if key not in section.model_fields:
            return ".".join(path), f"is not a setting. {suggest(key, section.model_fields)}"
        parts = list(_parts(section.model_fields[key].annotation))
        section = next((p for p in parts if isinstance(p, type) and issubclass(p, Section)), None)
    where, given = ".".join(path), detail["input"]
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
