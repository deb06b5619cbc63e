"""Writes a page for each public name, which Sphinx fills from its docstring."""

import inspect
import pkgutil
from functools import cached_property
from importlib import import_module
from pathlib import Path

import hhlib

#: The top-level names, by the folder that they come from. Any other folder gets its own name.
TOPICS = {
    "data": "Reading a study",
    "models": "Models",
    "inference": "Fitting",
    "vaccination": "Vaccination and trials",
    "population": "Herd effects",
    "analysis": "Checking and comparing",
    "support": "Batches and errors",
}
MODULES = {
    "plot": "Charts",
    "tables": "Tables",
    "findings": "Sentences",
    "datasets": "Built-in studies",
    "epidemic": "Epidemics over time",
    "dashboards": "Panels",
    "papers": "Beside the papers",
    "notebook": "In a report's notebook",
}
#: Public, but not at the top level.
TRIALS = ["hhlib.vaccination.trial.power", "hhlib.vaccination.trial.sample_size"]


def topics() -> dict[str, list[str]]:
    """Every public function and class, under its heading."""
    found: dict[str, list[str]] = {heading: [] for heading in TOPICS.values()}
    for name in hhlib.__all__:
        public = getattr(hhlib, name)
        if inspect.ismodule(public):
            continue
        folder = public.__module__.split(".")[1]
        found.setdefault(TOPICS.get(folder, folder.capitalize()), []).append(f"hhlib.{name}")
    found[TOPICS["vaccination"]] += TRIALS
    for name, heading in MODULES.items():
        module = getattr(hhlib, name)
        inside = [each for each in module.__all__ if callable(getattr(module, each))]
        found[heading] = [f"hhlib.{name}.{each}" for each in inside]
    return found


def find(path: str) -> object:
    import_module("hhlib.vaccination.trial")
    return pkgutil.resolve_name(path.replace("hhlib.", "hhlib:", 1))


def members(kind: type) -> str:
    """The methods and properties that are meant for users, which are those with an example."""
    text = ""
    for name, member in inspect.getmembers(kind):
        is_property = isinstance(member, property | cached_property)
        if name.startswith("_") or not (is_property or inspect.isroutine(member)):
            continue
        if ">>>" in (inspect.getdoc(member) or ""):
            text += f"\n   .. auto{'property' if is_property else 'method'}:: {name}\n"
    return text


def page(path: str) -> str:
    public = find(path)
    title = path.removeprefix("hhlib.")
    module, _, target = path.rpartition(".")
    if module == "hhlib.notebook":
        # An attribute of hhlib, which cannot be imported by that name.
        module, target = "hhlib", title
    text = f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: {module}\n\n"
    if not inspect.isclass(public):
        return f"{text}.. autofunction:: {module}::{target}\n"
    return f"{text}.. autoclass:: {target}\n{members(public)}"


def row(path: str) -> str:
    summary = " ".join(inspect.getdoc(find(path)).split("\n\n")[0].split())
    return f"   * - :obj:`{path.removeprefix('hhlib.')} <{path}>`\n     - {summary}\n"


def write(folder: Path) -> str:
    """Write the pages, and return the text of their index."""
    folder.mkdir()
    index = ""
    for heading, paths in topics().items():
        for path in paths:
            # Some disks cannot tell hhlib.Fit from hhlib.fit.
            name = f"{path}-class" if inspect.isclass(find(path)) else path
            (folder / f"{name}.rst").write_text(page(path), encoding="utf-8")
        rows = "".join(row(path) for path in paths)
        index += (
            f"## {heading}\n\n```{{eval-rst}}\n.. list-table::\n   :widths: 1 2\n\n{rows}```\n\n"
        )
    return f"{index}```{{toctree}}\n:hidden:\n:glob:\n\nreference/*\n```\n"
