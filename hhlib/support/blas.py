"""Keeps the threads of linear algebra asleep: once woken, each spins for a tenth of a second."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController

from hhlib.support.compute import load

#: The limit is the whole process's, so two threads could restore each other's.
_LIMITING = threading.RLock()


@cache
def _libraries() -> ThreadpoolController:
    # SciPy has a library of its own, which can be found only once it is loaded.
    load("scipy.linalg")
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For small matrices around sampling, when the chains need every core."""
    with _LIMITING, _libraries().limit(limits=1, user_api="blas"):
        yield
