"""YAML as the person who typed it meant it.

YAML 1.1 makes 077 into 63, 2009_10 into 200910 and a key `no` into False. Here each setting's own
type decides between a value's readings.
"""

import re
from typing import Any, get_args

import yaml
from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from hhlib.support.errors import InputError

_NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_CAREFUL, _NUMBERS, _TEXT = range(3)


def _literal_path(quoted: re.Match[str]) -> str:
    """A Windows path in double quotation marks has backslashes that are not escapes."""
    escapes = r"\\([\\/]|x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})"
    is_path = re.match(r"[A-Za-z]:\\|.*\.[A-Za-z]\w{1,7}(#.*)?$", quoted[1])
    literal = is_path and "\\" in re.sub(escapes, "", quoted[1])
    return quoted[0].replace("\\", "\\\\") if literal else quoted[0]


def parse(content: bytes | str, name: str) -> Any:
    try:
        if isinstance(content, bytes):
            content = content.decode(
                "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
            )
        mended = re.sub(r'(?:(?<=[:,\-] )|(?<=[\[,])) *"([^"\n]*)"', _literal_path, content)
        return yaml.compose(mended, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        raise _at(error.problem_mark, name, error.problem) from None
    except (yaml.YAMLError, ValueError, RecursionError):
        raise InputError(f"{name} cannot be read as YAML. Save it as UTF-8 text.") from None


def _at(mark: Any, name: str, problem: object) -> InputError:
    return InputError(f"{name}, line {mark.line + 1 if mark else 1}: {problem}. Correct the YAML.")


def is_mapping(node: Any) -> bool:
    return isinstance(node, yaml.MappingNode)


def _pairs(node: Any, name: str) -> list[tuple[Any, Any]]:
    keys = [key.value for key, _ in node.value]
    for i, (key, _) in enumerate(node.value):
        if not isinstance(key, yaml.ScalarNode):
            raise _at(key.start_mark, name, "a key must be a plain name")
        if key.value in keys[:i]:
            raise _at(key.start_mark, name, f"the key {key.value!r} is given twice")
    # This resolves `<<: *anchor`, whose keys come first and so give way.
    yaml.SafeLoader("").flatten_mapping(node)
    return node.value


def _value(node: Any, reading: int, name: str, depth: int = 0) -> Any:
    if depth > 8:
        raise _at(node.start_mark, name, "this is nested too deeply")
    if is_mapping(node):
        return {
            _value(key, reading, name) if re.fullmatch(r"-?\d+", key.value) else key.value: _value(
                value, reading, name, depth + 1
            )
            for key, value in _pairs(node, name)
        }
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, reading, name, depth + 1) for item in node.value]
    kind = node.tag.removeprefix("tag:yaml.org,2002:")
    text = node.value
    if kind not in ("str", "int", "float", "bool", "null", "timestamp", "value"):
        raise _at(node.start_mark, name, f"the tag {node.tag!r} is not allowed")
    if node.style or reading == _TEXT or kind in ("timestamp", "value"):
        return text
    plain = text.replace("_", "") if reading == _NUMBERS else text
    if re.fullmatch(_NUMBER, plain) and (reading == _NUMBERS or not re.match(r"[-+]?0\d", plain)):
        return int(plain) if re.fullmatch(r"[-+]?\d+", plain) else float(plain)
    if kind in ("bool", "null") or text.lower().lstrip("+-") in (".inf", ".nan"):
        return yaml.safe_load(text)
    return text


def meant(node: Any, section: type[BaseModel], name: str) -> dict[str, Any]:
    """A mapping's values, each in the first reading that its setting accepts."""
    values: dict[str, Any] = {}
    for key, given in _pairs(node, name):
        field = section.model_fields.get(key.value)
        kinds = [field.annotation, *get_args(field.annotation)] if field else []
        inner = [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if inner and is_mapping(given):
            values[key.value] = meant(given, inner[0], name)
            continue
        # A setting that takes anything takes numbers.
        readings = [_value(given, how, name) for how in ([_NUMBERS] if Any in kinds else range(3))]
        fitting = (
            each for each in readings if field and not inner and _accepts(field.annotation, each)
        )
        values[key.value] = readings[0] if readings[0] is None else next(fitting, readings[0])
    return values


def _accepts(kind: Any, value: Any) -> bool:
    try:
        TypeAdapter(kind, config=ConfigDict(strict=True)).validate_python(value)
    except ValidationError:
        return False
    return True
