"""How hhlib uses the machine: compiled kernels and cores."""

import os
import sys
import tempfile
import zlib
from collections.abc import Callable
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from hhlib.support.errors import InputError
from hhlib.support.writing import check_writable

#: Set by `hhlib report` in the kernels that it starts.
IN_REPORT = "HHLIB_BATCH"
COMPILING = "hhlib is compiling for this machine. That takes some seconds, the first time only."
_ANNOUNCED = "HHLIB_ANNOUNCED"
#: More than the largest compiled kernel takes on disk.
_KERNEL_BYTES = 2_000_000
#: numba's options for a function that Python never calls.
_INNER: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}
#: For processes that run side by side, so that they do not oversubscribe the cores.
SINGLE_THREADED = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
#: Importing an older ipykernel otherwise prints a warning about a debugger that nobody uses.
NO_DEBUGGER_WARNING = {"PYDEVD_DISABLE_FILE_VALIDATION": "1"}


def kernel(function: Callable[..., Any], fastmath: Any = False, **more: Any) -> Any:
    """Compile once, cache on disk and release the GIL.

    Threads then run kernels side by side. numba's own `parallel=True` aborts under some
    of the threading layers that may be installed. Where the package is
    read-only, numba caches in the user's own cache folder.
    """
    from numba import njit

    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": fastmath,
        "no_cfunc_wrapper": True,
        **more,
    }
    return cached_where_possible(lambda cache: njit(cache=cache, **options), function)


def cached_where_possible(compiler: Callable[[bool], Any], function: Callable[..., Any]) -> Any:
    """`compiler(cache)(function)`, with a cache only if the disk can hold one."""
    from numba.core.caching import FunctionCache

    _announce_compiling()
    stamp_with_callees(function)
    try:
        folder = FunctionCache(function).cache_path
    except RuntimeError:
        # There is nowhere at all to write a cache.
        return compiler(False)(function)
    return compiler(_has_disk_space(folder))(function)


@cache
def _has_disk_space(folder: str) -> bool:
    """numba tries its cache with an empty file, and on a full disk fails only after compiling."""
    try:
        check_writable(folder, folder=True, size=_KERNEL_BYTES)
    except InputError:
        return False
    return True


@cache
def _announce_compiling() -> None:
    """Say so, once, when a process has to wait for one of hhlib's kernels."""
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            ours = started.data["dispatcher"].py_func.__module__.startswith("hhlib.")
            if ours and not in_report() and not os.environ.get(_ANNOUNCED):
                # Worker processes inherit this, and so stay quiet.
                os.environ[_ANNOUNCED] = "1"
                print(COMPILING, file=sys.stderr, flush=True)

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


def socket_folder() -> tempfile.TemporaryDirectory:
    """A private folder whose path is short enough for a socket. macOS's usual one is not."""
    too_long = os.name == "posix" and len(tempfile.gettempdir().encode()) > 20
    short = "/tmp" if too_long and os.access("/tmp", os.W_OK) else None
    return tempfile.TemporaryDirectory(dir=short, ignore_cleanup_errors=True)


def fast_kernel(function: Callable[..., Any]) -> Any:
    """A kernel whose sums may be reordered, so that they vectorise."""
    return kernel(function, {"reassoc", "contract"})


def borrowing_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array, and so need count no references to the slices that it takes."""
    return kernel(function, _nrt=False)


def fast_borrowing_kernel(function: Callable[..., Any]) -> Any:
    """A `borrowing_kernel` whose sums may be reordered."""
    return kernel(function, {"reassoc", "contract"}, _nrt=False)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels can call. That compiles faster, and is cached with them."""
    from numba import njit

    return njit(**_INNER)(function)


def inline_kernel(function: Callable[..., Any]) -> Any:
    """One step of a kernel, compiled into its callers and cached with them.

    It borrows its arrays and counts no references, so a call costs nothing. In return it cannot
    make or return an array, and only another kernel can call it.
    """
    from numba import njit

    options = {**_INNER, "forceinline": True, "_nrt": False}
    return njit(**options)(function)


def stamp_with_callees(function: Callable[..., Any]) -> None:
    """Invalidate numba's cache of a kernel when a kernel that its file imports has changed.

    numba notices changes only to a kernel's own file, but it files the cache under the kernel's
    name. So the name ends with a checksum of the other files. Every cached kernel is stamped.
    """
    others = sorted(kernel_files(function) - {function.__code__.co_filename})
    if others:
        checksum = zlib.crc32(b"".join(Path(file).read_bytes() for file in others))
        function.__qualname__ += f"_{checksum:08x}"


def kernel_files(function: Callable[..., Any]) -> set[str]:
    """The function's file, the files of the kernels that it imports by name, and so on."""
    files = set()
    waiting = [function]
    while waiting:
        caller = waiting.pop()
        if caller.__code__.co_filename not in files:
            files.add(caller.__code__.co_filename)
            for value in caller.__globals__.values():
                if type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
                    waiting.append(value.__wrapped__)
    return files


def in_report() -> bool:
    return IN_REPORT in os.environ


def usable_cores() -> int:
    """The cores this process may use; `HHLIB_CORES` overrides what the system reports."""
    setting = os.environ.get("HHLIB_CORES", "")
    if setting.isdigit() and int(setting) > 0:
        return int(setting)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def load_jsonschema() -> None:
    """Import jsonschema without its optional check of IRIs, which takes seconds to import.

    Altair, nbformat, papermill and Voila all import jsonschema, so call this before any of them.
    """
    if "jsonschema" not in sys.modules and "rfc3987_syntax" not in sys.modules:
        sys.modules["rfc3987_syntax"] = None  # type: ignore[assignment]
        try:
            import_module("jsonschema")
        finally:
            del sys.modules["rfc3987_syntax"]
