"""Builds reports out of sight, and moves each into place only when it is whole.

This is `runner`'s last step, so a run that fails leaves the earlier report as it was.
"""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hhlib.report.site import GENERATOR, RECORD, read_record
from hhlib.support.errors import InputError
from hhlib.support.writing import check_writable, clear_partials

#: Holds the finished tasks of a report that has not itself finished.
RESUME_FOLDER = ".hhlib-resume"
_STAGING = ".hhlib-staging"


@contextmanager
def staging_area(output: Path, names: Sequence[str]) -> Iterator[Path]:
    """A folder laid out like `output`, which starts with the saved fits."""
    index = output / "index.html"
    staging = output / _STAGING
    lock = FileLock(output / ".hhlib-lock")
    try:
        taken = [p for n in names if (p := output / n).exists() and not _replaceable(p)]
        if index.exists() and GENERATOR.encode() not in index.read_bytes():
            taken.append(index)
        if taken:
            raise InputError(f"{taken[0]} is not from hhlib. Move it, or choose another --output.")
        output.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another run is writing to {output}. Wait, or choose another --output."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {output}: {error.strerror}. Choose another --output."
        ) from None
    try:
        _clear(output)
        _check_folders(output, names)
        (staging / "fits").mkdir(parents=True)
        for name in names:
            (staging / name).mkdir()
            if (fit := output / "fits" / f"{name}.nc").is_file() and _opens(fit):
                shutil.copyfile(fit, staging / "fits" / fit.name)
        yield staging
    except OSError as error:
        reason = error.strerror or error
        raise InputError(
            f"Cannot write to {output}: {reason}. Earlier reports there are unchanged. Make room, "
            "or choose another --output."
        ) from None
    finally:
        with suppress(OSError):
            _clear(output)
        lock.release()


def _check_folders(output: Path, names: Sequence[str]) -> None:
    """Before any sampling, clear and try each folder that the run will write to at its end."""
    resume = output / RESUME_FOLDER
    folders = [output, output / "fits", resume]
    for name in names:
        folders += [output / name, resume / name]
    for folder in folders:
        if folder.exists():
            clear_partials(folder)
            check_writable(folder, folder=True, fix="Choose another --output.")


def _opens(fit: Path) -> bool:
    from hhlib.inference.storage import read

    try:
        read(fit)
    except InputError:
        return False
    return True


def _replaceable(folder: Path) -> bool:
    return folder.is_dir() and (read_record(folder) is not None or not any(folder.iterdir()))


def _clear(output: Path) -> None:
    """Remove what a run left, first restoring any report that it was cut off while replacing."""
    for old in (output / _STAGING / ".old").glob("*"):
        if not (output / old.name).exists():
            old.rename(output / old.name)
    shutil.rmtree(output / _STAGING, ignore_errors=True)


def publish(staging: Path, name: str, keep_fit: bool = True) -> None:
    new = staging / name
    target = staging.parent / name
    if target.exists():
        ours = {RECORD, *(read_record(target) or {}).get("files", [])}
        # Files that the user put in the old report's folder move to the new one.
        for path in target.rglob("*"):
            within = path.relative_to(target)
            if path.is_file() and within.as_posix() not in ours and not (new / within).exists():
                (new / within).parent.mkdir(parents=True, exist_ok=True)
                shutil.copy2(path, new / within)
        (staging / ".old").mkdir(exist_ok=True)
        target.rename(staging / ".old" / name)
    new.rename(target)
    shutil.rmtree(staging.parent / RESUME_FOLDER / name, ignore_errors=True)
    fit = staging / "fits" / f"{name}.nc"
    if keep_fit and fit.exists():
        (staging.parent / "fits").mkdir(exist_ok=True)
        os.replace(fit, staging.parent / "fits" / fit.name)
