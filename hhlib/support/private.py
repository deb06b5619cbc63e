"""Temporary folders for people's rows, which do not outlast a run that is killed."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

_PREFIX = "hhlib-private-"
_LOCK = "lock"
_FILES = "files"


@contextmanager
def private_folder() -> Iterator[Path]:
    """A folder that only its owner can open. Those that killed runs left are removed first."""
    _clear_abandoned()
    with (
        tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True) as folder,
        FileLock(Path(folder, _LOCK)),
    ):
        # Made under the lock, so that a folder which has it and is not locked has no run.
        files = Path(folder, _FILES)
        files.mkdir()
        yield files


def _clear_abandoned() -> None:
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        # A folder that is in use times out, and another user's cannot be opened.
        with suppress(OSError):
            if not folder.is_symlink() and (folder / _FILES).is_dir():
                with FileLock(folder / _LOCK, timeout=0):
                    shutil.rmtree(folder / _FILES)
                shutil.rmtree(folder)
