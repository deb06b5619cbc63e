"""Describes hhlib's public names, so that a release's can be frozen and later code held to them.

At a release, from the root of the project:

    python tests/public_names.py > tests/fixtures/public_names_X_Y_Z.json
"""

import argparse
import contextlib
import dataclasses
import inspect
import json
import re
from operator import attrgetter
from pathlib import Path
from unittest import mock

import hhlib

_COMMANDS = ("report", "check", "dashboard", "data", "init")
#: Some attributes show only on an object.
_EXAMPLES = {
    "Household": lambda kind: kind([0.1, 0.1], 0.1),
    "Model": lambda kind: kind(),
    "ContactModel": lambda kind: kind.preset("12c"),
}


def find(path):
    """The object at a path such as "hhlib:Fit.predict"."""
    return attrgetter(path.removeprefix("hhlib:"))(hhlib)


def parameters(function):
    """Each parameter as text: "name", "name=default", with "*, " before it if keyword-only."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return []
    described = []
    for each in signature.parameters.values():
        text = str(each.replace(annotation=each.empty))
        text = re.sub(r"<function (\S+) at \w+>", r"\1", text)
        described.append(f"*, {text}" if each.kind == each.KEYWORD_ONLY else text)
    return described


def attributes(kind):
    """The public methods and attributes that hhlib's own code gives to a class's objects."""
    names = set()
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if kind.__name__ in _EXAMPLES:
        names |= set(vars(_EXAMPLES[kind.__name__](kind)))
    for base in kind.__mro__:
        if base.__module__.startswith("hhlib"):
            names |= set(vars(base))
            names |= set(re.findall(r"self\.(\w+)(?=[\w., ]*(?::[^=\n]+)? = )", _source(base)))
    return sorted(name for name in names if not name.startswith("_"))


def _source(kind):
    try:
        return inspect.getsource(kind)
    except OSError:
        return ""


def flags(command):
    """For each flag of a command, its default and how many values it takes."""
    from hhlib.app.cli import main

    with (
        mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as shown,
        contextlib.suppress(SystemExit),
    ):
        main([command, "--help"])
    return {
        flag: f"default={action.default}, nargs={action.nargs}, choices={action.choices}"
        for action in shown.call_args.args[0]._actions
        for flag in action.option_strings or [action.dest]
    }


def _paths(manual):
    """What `hhlib` offers that the manual names."""
    paths = {f"hhlib:{name}" for name in hhlib.__all__}
    for name in hhlib.__all__:
        if inspect.ismodule(module := getattr(hhlib, name)):
            offered = getattr(module, "__all__", None)
            if offered is None:
                offered = [each for each in dir(module) if f"{name}.{each}" in manual]
            paths |= {f"hhlib:{name}.{each}" for each in offered}
    return sorted(paths)


def describe(root):
    pages = [page for page in (root / "docs").glob("*.md") if page.name != "development.md"]
    manual = "".join(page.read_text("utf-8") for page in [root / "README.md", *pages])
    notebooks = "".join(path.read_text("utf-8") for path in root.glob("notebooks/**/*.ipynb"))
    names = {}
    members = {}
    for path in _paths(manual):
        found = find(path)
        names[path] = parameters(found) if callable(found) else None
        if inspect.isclass(found):
            members[path] = [each for each in attributes(found) if _named(each, manual + notebooks)]
            for name in members[path]:
                if callable(method := getattr(found, name, None)):
                    names[f"{path}.{name}"] = parameters(method)
    return {
        "names": names,
        "attributes": members,
        "flags": {command: flags(command) for command in _COMMANDS},
    }


def _named(attribute, text):
    return bool(re.search(rf"[.`]{attribute}\b", text))


if __name__ == "__main__":
    print(json.dumps(describe(Path.cwd()), indent=1, ensure_ascii=False))
