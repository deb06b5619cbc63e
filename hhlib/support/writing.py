"""Files on disk: writing so that a failure leaves the old ones whole, and finding hhlib's own."""

import os
import re
import shutil
import socket
import stat
import tempfile
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from hhlib.support.errors import InputError, suggest

# Safe writing: a failure leaves the old files whole, and a killed run leaves no one's rows.


_PARTIAL = re.compile(r"\.(?P<machine>[0-9a-f]{8})-(?P<pid>\d{1,10})-[0-9a-f]{32}\.partial")
#: A write takes seconds, so a file that has not changed for this long has no writer.
_ABANDONED_SECONDS = 3600
_ELSEWHERE = "Choose another place."


@contextmanager
def atomic_file(
    path: str | os.PathLike[str],
    *,
    clear: bool = True,
    fix: str = _ELSEWHERE,
    private: bool = False,
) -> Iterator[Path]:
    """Yield a name to write to, which takes the place of `path` only on success.

    Leftovers in the folder are cleared first. A caller that fills one folder with many files
    clears it once, and passes `clear=False`. A `private` file is for its owner alone, and no file
    becomes open to more people than the one that it replaces.
    """
    path = Path(path)
    partial = path.parent / _partial_name()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if clear:
            clear_partials(path.parent)
        try:
            # Made before it is filled, so that it is no more open meanwhile.
            allowed = path.stat().st_mode & 0o666 if path.exists() else 0o666
            partial.touch(0o600 if private else allowed | 0o600)
            yield partial
            if path.exists():
                keep_permissions(path, partial)
            os.replace(partial, path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {_reason(error)}. {fix}") from None


def keep_permissions(old: Path, new: Path) -> None:
    """Take from a file or folder each permission that the one which it will replace lacks."""
    before = old.stat()
    now = new.stat()
    mode = stat.S_IMODE(now.st_mode) & (before.st_mode | stat.S_ISGID)
    if before.st_gid != now.st_gid:
        try:
            os.chown(new, -1, before.st_gid)
        except PermissionError:
            # What one group was allowed must not pass to another.
            mode &= ~stat.S_IRWXG
    if mode != stat.S_IMODE(now.st_mode):
        new.chmod(mode)


def check_writable(
    path: str | os.PathLike[str], *, folder: bool = False, size: int = 1, fix: str = _ELSEWHERE
) -> None:
    """Raise an InputError, which ends with `fix`, unless this file or folder can be written.

    It need not exist yet, and is not made. With `folder`, a plain file of that name is refused.
    `size` is how many bytes must fit.
    """
    path = Path(path)
    try:
        place = _nearest_existing(path.absolute())
        if place == path.absolute() and not folder and not place.is_dir():
            place = place.parent
        if not place.is_dir():
            raise InputError(f"Cannot write {path}: {place} is not a folder. {fix}")
        # Leftovers may be what fills the disk.
        clear_partials(place)
        # Permissions do not show a full disk, a quota or a read-only mount. Only writing does.
        trial_file = place / _partial_name()
        try:
            trial_file.write_bytes(bytes(size))
        finally:
            trial_file.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {_reason(error)}. {fix}") from None


def clear_partials(folder: str | os.PathLike[str]) -> None:
    """Remove the `.partial` files that dead runs of hhlib left in this folder, but not below it.

    A file from another machine, whose process cannot be looked for, goes once it is an hour old.
    A folder that is missing or cannot be changed is left as it is.
    """
    try:
        names = os.listdir(folder)
    except OSError:
        return
    for name in names:
        if parts := _PARTIAL.fullmatch(name):
            file = Path(folder, name)
            # Another run may be clearing the same folder.
            with suppress(OSError):
                if _abandoned(file, parts):
                    file.unlink()


def _abandoned(file: Path, parts: re.Match[str]) -> bool:
    import psutil

    if parts["machine"] == _machine():
        return not psutil.pid_exists(int(parts["pid"]))
    return time.time() - file.stat().st_mtime > _ABANDONED_SECONDS


def _partial_name() -> str:
    return f".{_machine()}-{os.getpid()}-{uuid.uuid4().hex}.partial"


def _machine() -> str:
    """A mark shared by the processes that can see each other's ids."""
    try:
        # Containers may share a host's name, but not its processes.
        container = os.readlink("/proc/self/ns/pid")
    except OSError:
        container = ""
    return f"{zlib.crc32(os.fsencode(socket.gethostname() + container)):08x}"


def _nearest_existing(path: Path) -> Path:
    for place in [path, *path.parents]:
        try:
            place.lstat()
        except (FileNotFoundError, NotADirectoryError):
            continue
        return place
    return path


def _reason(error: OSError) -> str:
    return os.strerror(error.errno) if error.errno else str(error)


# Temporary folders for people's rows, which do not outlast a run that is killed.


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


# Where notebooks and parameter files are found.


_PACKAGE = Path(__file__).resolve().parents[1]
#: A wheel holds the two folders inside the package, and a checkout holds them beside it.
BUILT_IN = _PACKAGE if (_PACKAGE / "notebooks").is_dir() else _PACKAGE.parent


def project() -> Path | None:
    """The folder that `hhlib init` filled, if the working folder is it or is in its notebooks."""
    here = Path.cwd()
    for folder in [here, *(up.parent for up in [here, here.parent] if up.name == "notebooks")]:
        if (folder / "parameters").is_dir() and (folder / "notebooks" / "study").is_dir():
            return folder
    return None


def notebook(kind: str, name: str) -> Path:
    """The project's own copy if there is one."""
    paths = [root / "notebooks" / kind / f"{name}.ipynb" for root in (project(), BUILT_IN) if root]
    return next((path for path in paths if path.is_file()), paths[-1])


def parameter_file(name: str | Path) -> Path:
    if Path(name).expanduser().is_file():
        return Path(name).expanduser().resolve()
    roots = [root / "parameters" for root in (BUILT_IN, project()) if root]
    known = {path.stem: path for root in roots for path in sorted(root.glob("*.yaml"))}
    if str(name) not in known:
        raise InputError(
            f"There is no report or parameter file {str(name)!r}. {suggest(name, known)}"
        )
    return known[str(name)]


def copy_project(folder: Path) -> int:
    """Copy out the notebooks, their data and the parameter files, and say how many.

    Nothing is overwritten.
    """
    patterns = ("notebooks/*.ipynb", "notebooks/*/*.ipynb", "notebooks/data/*.*", "parameters/*.*")
    files = {folder / p.relative_to(BUILT_IN): p for each in patterns for p in BUILT_IN.glob(each)}
    try:
        for target, source in files.items():
            if target.exists() and target.read_bytes() != source.read_bytes():
                raise InputError(f"{target} exists and differs. Move it, or choose another folder.")
        for target, source in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                shutil.copyfile(source, target)
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}.") from None
    return len(files)
