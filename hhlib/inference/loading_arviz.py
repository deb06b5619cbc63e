"""Imports ArviZ, even where the user's home and cache cannot be written."""

import logging
import os
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from hhlib.support.compute import load
from hhlib.support.errors import InputError

# The environment belongs to the whole process, so one thread changes it at a time.
_LOADING = threading.Lock()
#: What platformdirs takes for the user's cache, on Unix and on Windows.
_CACHE_VARIABLES = ("XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA")


@cache
def load_arviz() -> Any:
    """ArviZ. Call this before importing anything that imports it, as nutpie does.

    As it loads, ArviZ 0.23 writes the date to a file in the user's cache. That fails if the cache
    cannot be written, or if another process is writing the same file. It is then loaded again
    with a cache of its own.
    """
    with _LOADING, warnings.catch_warnings(), _quiet_matplotlib():
        warnings.simplefilter("ignore")
        has_home = os.path.expanduser("~") != "~"
        if has_home:
            with suppress(OSError):
                return load("arviz")
        try:
            with tempfile.TemporaryDirectory(prefix="hhlib-") as scratch:
                variables = dict.fromkeys(_CACHE_VARIABLES, scratch)
                if not has_home:
                    variables["HOME"] = scratch
                with _environment(variables):
                    return load("arviz")
        except OSError as error:
            raise InputError(
                f"ArviZ could not load, with your cache or with a temporary one: {error}. "
                "Set TMPDIR to a folder that you can write to, and start again."
            ) from None


@contextmanager
def _quiet_matplotlib() -> Iterator[None]:
    """With no folder to write to, matplotlib makes one, complains, and sets MPLCONFIGDIR."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    folder = os.environ.get("MPLCONFIGDIR")
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)
        _restore("MPLCONFIGDIR", folder)


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in variables}
    os.environ.update(variables)
    try:
        yield
    finally:
        for name, value in before.items():
            _restore(name, value)


def _restore(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value
