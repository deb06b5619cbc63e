"""numba's cache notices changes only to a kernel's own file. `stamp_with_callees` mends that."""

import importlib
import pkgutil
import subprocess
import sys
from types import ModuleType

import hhlib
from hhlib.support.compute import kernel_files

CALLEE = """
from hhlib.support.compute import inline_kernel

@inline_kernel
def number():
    return {}
"""
BETWEEN = """
from callee import number
from hhlib.support.compute import inner_kernel

@inner_kernel
def passed_on():
    return number()
"""
CALLER = """
from between import passed_on
from hhlib.support.compute import kernel

@kernel
def result():
    return passed_on()

print(result(), len(result.stats.cache_hits))
"""


def test_a_kernel_is_compiled_again_only_when_one_that_it_calls_has_changed(tmp_path):
    (tmp_path / "between.py").write_text(BETWEEN)
    (tmp_path / "caller.py").write_text(CALLER)
    printed = []
    for number in (1, 1, 22):
        (tmp_path / "callee.py").write_text(CALLEE.format(number))
        command = [sys.executable, "caller.py"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
        printed.append(run.stdout.strip())
    assert printed == ["1 0", "1 1", "22 0"]


def is_kernel(value):
    return type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__")


def callees(function):
    """The kernels that a function names, directly or as an attribute of a module of hhlib."""
    names = function.__code__.co_names
    named = [function.__globals__.get(name) for name in names]
    modules = [m for m in named if isinstance(m, ModuleType) and m.__name__.startswith("hhlib")]
    named += [vars(module).get(name) for module in modules for name in names]
    return [value.__wrapped__ for value in named if is_kernel(value)]


def test_every_call_into_another_file_is_in_the_stamp():
    across = 0
    for found in pkgutil.walk_packages(hhlib.__path__, "hhlib."):
        if found.name.startswith(("hhlib.app", "hhlib.__main__")):
            continue
        for value in list(vars(importlib.import_module(found.name)).values()):
            if not is_kernel(value):
                continue
            function = value.__wrapped__
            files = {callee.__code__.co_filename for callee in callees(function)}
            if others := files - {function.__code__.co_filename}:
                across += 1
                assert others <= kernel_files(function), function
                is_cached = value.stats.cache_path is not None
                assert not is_cached or function.__qualname__ != function.__name__, function
    assert across > 10
