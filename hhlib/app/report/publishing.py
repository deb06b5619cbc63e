"""Builds reports out of sight, and moves each into place only when it is whole.

This is `runner`'s last step, so a run that fails leaves the earlier report as it was.
"""

import hashlib
import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hhlib.app.report.pages import GENERATOR, RECORD, file_hash, read_record
from hhlib.app.report.plan import Plan
from hhlib.support.errors import InputError
from hhlib.support.writing import check_writable, clear_partials, keep_permissions

#: Holds the finished tasks of a report that has not itself finished.
RESUME_FOLDER = ".hhlib-resume"
_STAGING = ".hhlib-staging"
_FILE_HASH = "SHA-256 of the file"


def sources(plan: Plan, output: Path) -> dict[str, dict[str, str]]:
    """For the data and any parameter file: a hash of where it is, and one of what it holds.

    They tell a rerun from another report of the same name. A path itself may name a person or site.
    """
    data = getattr(plan.settings, "data", None)
    if data is not None and data.file:
        found = {"data": _identity(Path(data.file), output, str(data.sheet or ""))}
    else:
        name = getattr(data, "dataset", None) or plan.kind
        found = {"data": {"place": name, "contents": name}}
    if plan.parameter_file and plan.origin == "own":
        found["parameter file"] = _identity(plan.parameter_file, output)
    return found


def _identity(file: Path, output: Path, sheet: str = "") -> dict[str, str]:
    file = file.resolve()
    # From the output folder, so that a project can be moved as a whole.
    place = os.path.relpath(file, output) if file.drive == output.drive else str(file)
    parts = {"place": os.fsencode(place), "contents": file.read_bytes()}
    return {key: hashlib.sha256(part + sheet.encode()).hexdigest() for key, part in parts.items()}


def other_source(record: dict[str, Any], plan: Plan, output: Path) -> str:
    """What an earlier report was made from, if `plan` is no rerun of it; or else nothing.

    A file is the same if it was changed where it lies, or moved unchanged.
    """
    if "sources" not in record:
        before = record.get("provenance", {}).get(_FILE_HASH)
        return "" if before == plan.provenance().get(_FILE_HASH) else "other data"
    for name, now in sources(plan, output).items():
        before = record["sources"].get(name, now)
        if before["place"] != now["place"] and before["contents"] != now["contents"]:
            return "other data" if name == "data" else f"another {name}"
    return ""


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
        staging.mkdir(mode=0o700, exist_ok=True)
        (staging / "fits").mkdir()
        for name in names:
            (staging / name).mkdir()
            if (fit := output / "fits" / f"{name}.nc").is_file() and _opens(fit):
                shutil.copy(fit, staging / "fits" / fit.name)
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


def publish(staging: Path, name: str, keep_fit: bool = True) -> list[str]:
    """Move a finished report into place, and return what its owner should be told."""
    new = staging / name
    target = staging.parent / name
    said = []
    if target.exists():
        try:
            said = _carry_over(target, new)
            (staging / ".old").mkdir(exist_ok=True)
            target.rename(staging / ".old" / name)
        except PermissionError:
            # Windows moves no folder in which a program has a file open.
            beside = _unused(target.with_name(f"{name}_new"))
            keep_permissions(target, new)
            said = [
                f"{target} could not be replaced: one of its files may be open, as in Excel. The "
                f"new report is in {beside}. Close the file before the next run."
            ]
            target = beside
    new.rename(target)
    shutil.rmtree(staging.parent / RESUME_FOLDER / name, ignore_errors=True)
    fit = staging / "fits" / f"{name}.nc"
    if keep_fit and fit.exists():
        (staging.parent / "fits").mkdir(exist_ok=True)
        os.replace(fit, staging.parent / "fits" / fit.name)
    return said


def _carry_over(old: Path, new: Path) -> list[str]:
    """Copy what the user added or edited into the new report, and keep tighter permissions."""
    record = read_record(old) or {}
    said = []
    paths = sorted(old.rglob("*"))
    for path in paths:
        within = path.relative_to(old)
        if path.is_dir() and not path.is_symlink():
            (new / within).mkdir(exist_ok=True)
        elif not _is_as_written(path, old, record):
            copy = new / within
            if copy.exists() or within.as_posix() in record.get("files", []):
                copy = _unused(copy.with_stem(f"{copy.stem}.edited"), beside=path.parent)
                said.append(f"Your changes to {within} are kept, as {copy.relative_to(new)}.")
            shutil.copy2(path, copy, follow_symlinks=False)
    for path in [*reversed(paths), old]:
        if not path.is_symlink() and (twin := new / path.relative_to(old)).exists():
            keep_permissions(path, twin)
    return said


def _is_as_written(path: Path, folder: Path, record: dict[str, Any]) -> bool:
    name = path.relative_to(folder).as_posix()
    if name not in record.get("files", []):
        return name == RECORD
    if "hashes" in record:
        return record["hashes"].get(name) == file_hash(path)
    # The record is written last, so without its hashes an edit shows as a later time.
    return path.stat().st_mtime <= (folder / RECORD).stat().st_mtime


def _unused(path: Path, beside: Path | None = None) -> Path:
    """This name, or the first with a number, that is free here and in the folder `beside`."""
    numbered = (path.with_stem(f"{path.stem}_{n}") if n > 1 else path for n in count(1))
    return next(p for p in numbered if not (p.exists() or (beside and (beside / p.name).exists())))
