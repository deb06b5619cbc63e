"""Compiles kernels in a second process, while this one compiles others. They meet in the cache."""

import atexit
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from hhlib.support.compute import usable_cores

_running: list[subprocess.Popen] = []


def is_uncompiled(kernel: Any) -> bool:
    """Whether it would be cached on disk, and is not there yet."""
    folder = kernel.stats.cache_path
    if folder is None or kernel.signatures:
        return False
    source = Path(kernel.py_func.__code__.co_filename)
    indexes = Path(folder).glob(f"{source.stem}.*.py{sys.version_info[0]}{sys.version_info[1]}.nbi")
    # An upgrade leaves the old index behind, and numba ignores it.
    return not any(index.stat().st_mtime >= source.stat().st_mtime for index in indexes)


def compile_aside(module: str) -> None:
    """Run a module of this package, if a core is spare. Should it fail, nothing is lost."""
    if _running or usable_cores() < 2 or not sys.executable:
        return
    quiet = subprocess.DEVNULL
    try:
        # With -P, no file in the working folder can stand in for a module.
        command = [sys.executable, "-P", "-m", module]
        process = subprocess.Popen(command, stdin=quiet, stdout=quiet, stderr=quiet)
    except OSError:
        return
    _running.append(process)
    atexit.register(_end, process, os.getpid())


def await_compiling() -> None:
    for process in _running:
        process.wait()


def _end(process: subprocess.Popen, owner: int) -> None:
    if os.getpid() == owner:
        process.kill()
        process.wait()
