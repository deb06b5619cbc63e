"""The import paths of earlier releases, whose notebooks and programs users hold copies of.

`paths` says where each went, and this file forwards them. The other files here stand in for what
the notebooks of 0.1.0 call. Only `hhlib/__init__.py` uses this folder.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

from hhlib.released.paths import MOVED_MODULES, MOVED_NAMES


class _GoneModule(Loader):
    """Makes a module that is gone, from the public names of those that took its place."""

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(MOVED_MODULES[module.__name__.removeprefix("hhlib.")]):
            path, _, inside = home.partition(":")
            source = import_module(f"hhlib.{path}")
            if inside:
                source = getattr(source, inside)
            for name in dir(source):
                if not name.startswith("_"):
                    setattr(module, name, getattr(source, name))


class _NewFolder(SourceFileLoader):
    """Loads a folder as usual, and lets it answer to the names that it had as one file."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        homes = MOVED_NAMES[module.__name__.removeprefix("hhlib.")]

        def moved_name(name: str) -> Any:
            if name not in homes:
                raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
            return getattr(import_module(f"hhlib.{homes[name]}"), name)

        module.__getattr__ = moved_name  # type: ignore[method-assign]


class _Finder(MetaPathFinder):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "hhlib":
            return None
        if old in MOVED_MODULES:
            is_package = any(other.startswith(f"{old}.") for other in MOVED_MODULES)
            return ModuleSpec(name, _GoneModule(), is_package=is_package)
        if old in MOVED_NAMES:
            spec = PathFinder.find_spec(name, path)
            if spec and isinstance(spec.loader, SourceFileLoader):
                spec.loader = _NewFolder(name, spec.loader.path)
            return spec
        return None


def forward_old_paths(public_name: Callable[[str], Any]) -> Callable[[str], Any]:
    """Start forwarding. Gives a `__getattr__` for `hhlib` that also finds its old modules."""
    sys.meta_path.insert(0, _Finder())

    def public_or_old_name(name: str) -> Any:
        try:
            return public_name(name)
        except AttributeError:
            if name in MOVED_MODULES or name in MOVED_NAMES:
                return import_module(f"hhlib.{name}")
            raise

    return public_or_old_name
