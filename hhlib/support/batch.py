"""Runs independent tasks: on this machine's cores, on any executor, or on a Dask cluster."""

import hashlib
import inspect
import json
import os
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, Future, as_completed
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hhlib import __version__
from hhlib.support.compute import SINGLE_THREADED, usable_cores
from hhlib.support.errors import InputError
from hhlib.support.progress import Progress, progress_meter
from hhlib.support.writing import atomic_file, check_writable

_RESTARTS = 3
_SECONDS_TO_CONNECT = 10
#: The environment variables by which a report gives its notebooks a scheduler, the folder of all
#: unfinished reports' tasks, and this report's own checkpoint within that folder.
SCHEDULER = "HHLIB_SCHEDULER"
RESUME = "HHLIB_RESUME"
CHECKPOINT = "HHLIB_CHECKPOINT"


@dataclass(frozen=True)
class Batch:
    """Where a batch of refits or simulations runs.

    Each task has its own seed, so results are the same everywhere. Tasks carry the study's rows to
    the workers.

    Parameters
    ----------
    executor : concurrent.futures.Executor or str, optional
        Any executor, or the address of a Dask scheduler. By default, one process for each local
        core; the environment variable ``HHLIB_CORES`` sets how many.
    checkpoint : str or path, optional
        A folder for finished tasks. A batch that is run again does not repeat them, unless the
        contents of their arguments differ. A folder that cannot be written is refused before any
        task runs. If saving fails later, the batch warns and carries on.
    progress : bool or callable
        Whether to show a bar, or a function to call with the tasks done and the tasks in all.

    Examples
    --------
    >>> batch = hhlib.Batch(checkpoint="finished-tasks", progress=False)
    >>> hhlib.compare(study, {"age": hhlib.Model("adult"), "plain": hhlib.Model()}, batch=batch)
    """

    executor: Executor | str | None = None
    checkpoint: str | os.PathLike[str] | None = None
    progress: Progress = True

    @staticmethod
    def default() -> "Batch":
        """Local cores; or, in a report's notebook, the report's scheduler and place to resume."""
        return Batch(os.environ.get(SCHEDULER) or None, os.environ.get(CHECKPOINT) or None)

    def run(self, tasks: Sequence[partial], label: str = "Working", light: bool = False) -> list:
        """Run some tasks of your own.

        Parameters
        ----------
        tasks : list of functools.partial
            Functions with all their arguments. Each must return only numbers, text, lists and
            dicts.
        label : str
            The words beside the progress bar.
        light : bool
            Whether the batch is over sooner than local processes could start. It then does without
            them.

        Returns
        -------
        list
            Each task's result, in the order of the tasks.

        Examples
        --------
        >>> from functools import partial
        >>> hhlib.Batch(progress=False).run([partial(pow, 2, n) for n in range(4)], light=True)
        [1, 2, 4, 8]
        """
        files = self._files(tasks)
        results = {i: saved[0] for i, file in enumerate(files) if (saved := _load(file))}
        left = {i: task for i, task in enumerate(tasks) if i not in results}
        if left and self.checkpoint is not None:
            fix = "Choose another place for the checkpoint."
            check_writable(self.checkpoint, folder=True, fix=fix)
        saving = True
        cause = f"it has {len(tasks):,} tasks"
        with progress_meter(self.progress, len(tasks), label, cause) as show:
            show(len(results))
            for i, text in self._results(left, light):
                file = files[i]
                if file and saving:
                    saving = _save(file, text)
                results[i] = json.loads(text)
                show(len(results))
        return [results[i] for i in range(len(tasks))]

    def _files(self, tasks: Sequence[partial]) -> list[Path | None]:
        if self.checkpoint is None:
            return [None] * len(tasks)
        seen: dict[int, Any] = {}
        names = [repr((__version__, _identify(task, seen))).encode() for task in tasks]
        return [Path(self.checkpoint, f"{hashlib.sha256(name).hexdigest()}.json") for name in names]

    def _results(self, left: dict[int, partial], light: bool) -> Iterator[tuple[int, str]]:
        alone = self.executor is None and (light or min(usable_cores(), len(left)) < 2)
        if alone or not left:
            yield from ((i, _perform(task)) for i, task in left.items())
            return
        for restarts in range(_RESTARTS + 1):
            futures: dict[Future, int] = {}
            with self._executor() as executor:
                try:
                    for i, task in left.items():
                        futures[executor.submit(_perform, task)] = i
                    for future in as_completed(futures):
                        yield futures[future], future.result()
                        del left[futures[future]]
                    return
                except BrokenExecutor:
                    # Only our own pool can be started again.
                    if self.executor is not None or restarts == _RESTARTS:
                        raise
                finally:
                    for future in futures:
                        future.cancel()

    @contextmanager
    def _executor(self) -> Iterator[Executor]:
        if isinstance(self.executor, str):
            with connect(self.executor) as client:
                yield client.get_executor(pure=False)
        elif self.executor is not None:
            yield self.executor
        else:
            # Unlike the standard pool, loky's needs no `if __name__` guard in a user's script.
            from loky import get_reusable_executor

            settings = {**SINGLE_THREADED, "HHLIB_CORES": "1"}
            yield get_reusable_executor(usable_cores(), timeout=60, env=settings)


def connect(address: str) -> Any:
    """A client of a Dask scheduler that has workers."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A scheduler needs Dask: pip install 'dask[distributed]'.") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"No Dask scheduler answers at {address!r}. Start one with `dask scheduler`, and give "
            "the address that it prints."
        ) from None
    try:
        client.wait_for_workers(1, timeout=60)
    except TimeoutError:
        client.close()
        raise InputError(f"The scheduler has no workers. Run `dask worker {address}`.") from None
    return client


def task_seeds(seed: int, count: int) -> list[int]:
    return np.random.SeedSequence(seed).generate_state(count).tolist()


def _perform(task: partial) -> str:
    return json.dumps(task(), default=lambda array: array.tolist())


def _save(file: Path, text: str) -> bool:
    """Whether the result was saved. A failure must not cost the batch its results."""
    try:
        # The check before the batch cleared the folder, which may hold thousands of files.
        with atomic_file(file, clear=False) as partial_file:
            partial_file.write_text(text, encoding="utf-8")
    except InputError as error:
        message = f"The batch carries on, but saves no more tasks to its checkpoint. {error}"
        warnings.warn(message, UserWarning, stacklevel=3)
        return False
    return True


def _load(file: Path | None) -> list:
    try:
        return [json.loads(file.read_text(encoding="utf-8"))] if file else []
    except (OSError, ValueError):
        return []


def _identify(thing: Any, seen: dict[int, Any]) -> Any:
    """Something whose repr is the same in every process, and differs when the work does."""
    if isinstance(thing, partial):
        name = f"{thing.func.__module__}.{thing.func.__qualname__}"
        return name, _identify(thing.args, seen), _identify(thing.keywords, seen)
    if isinstance(thing, dict):
        return [(key, _identify(value, seen)) for key, value in thing.items()]
    if isinstance(thing, list | tuple):
        return [_identify(part, seen) for part in thing]
    if isinstance(thing, str | int | float | None) or inspect.isroutine(thing):
        return thing
    if id(thing) not in seen:
        seen[id(thing)] = _contents(thing)
    return seen[id(thing)]


def _contents(thing: Any) -> Any:
    """The repr of a table, or of anything that holds one, leaves out its middle rows."""
    import joblib

    if hasattr(type(thing), "fingerprint"):
        return thing.fingerprint
    # Models and the like show all their settings, and hold caches that a hash would count.
    if type(thing).__module__.startswith("hhlib."):
        return thing
    return joblib.hash(thing, "sha1")
