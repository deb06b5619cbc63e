"""Opens a file of any supported kind, packed or not, and gives its cells as a `Sheet`.

This is the first step of reading. Nothing in this folder knows of households.
"""

import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from hhlib.data.reading.formats import packages, r_files, text_files, workbooks
from hhlib.data.reading.formats import sheet as limits
from hhlib.data.reading.formats.sheet import Part, Sheet, check_bytes, check_cells, from_frame
from hhlib.support.errors import InputError, suggest

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
_PACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_NOT_TABLES = (".md", ".pdf", ".doc", ".docx", ".html", ".r", ".do", ".png", ".jpg")


def open_file(path: Path, part: Part, encoding: str | None) -> Sheet:
    if not path.is_file():
        near = [other.name for other in path.parent.glob("*.*")] if path.parent.is_dir() else []
        hint = suggest(path.name, near) if near else ""
        hint = hint if hint.startswith("Did") else "Check its name and folder."
        raise InputError(f"There is no file {str(path)!r}. {hint}")
    check_bytes(path.stat().st_size, path.name)
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path.name} cannot be opened: {error.strerror}.") from None
    try:
        return _open(*_unpacked(content, path.name, part), encoding)
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path.name} is damaged, locked with a password, or not the kind of file its name "
            f"says ({str(error).strip()[:120]}). Save it again, or save it as CSV."
        ) from None


def _at_most(stream: Any, name: str) -> bytes:
    """An archive may lie about its size, so the limit is kept while reading."""
    with stream:
        content = stream.read(limits.BYTE_LIMIT + 1)
    check_bytes(len(content), name, unpacked=True)
    return content


def _unpacked(content: bytes, name: str, part: Part) -> tuple[bytes, str, Part]:
    for mark, packer in _PACKERS.items():
        if content.startswith(mark):
            content = _at_most(packer.open(io.BytesIO(content)), name)
            name = Path(name).stem if Path(name).suffix.lower() in (".gz", ".bz2", ".xz") else name
    if not content.startswith(b"PK\x03\x04"):
        return content, name, part
    archive = zipfile.ZipFile(io.BytesIO(content))
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
        check_bytes(sum(entry.file_size for entry in archive.infolist()), name, unpacked=True)
        return content, name, part
    entries = {
        PurePosixPath(entry.filename).name: entry
        for entry in archive.infolist()
        if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
    }
    tables = [
        n
        for n in entries
        if not n.lower().startswith(("readme", "licen")) and not n.lower().endswith(_NOT_TABLES)
    ]
    # With one file inside, the sheet option is for that file.
    inner = part if len(tables) == 1 and str(part.chosen) not in entries else Part()
    chosen = (Part() if inner is part else part).of(list(entries), tables, name, "file")
    if sum(PurePosixPath(each).name == chosen for each in archive.namelist()) > 1:
        raise InputError(f"{name} has {chosen!r} in several folders. Unpack the one you mean.")
    return _at_most(archive.open(entries[chosen]), name), chosen, inner


def _open(content: bytes, name: str, part: Part, encoding: str | None) -> Sheet:
    suffix = Path(name).suffix.lower()
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbooks.read(content, name, part)
    if suffix in (".rds", ".rda", ".rdata"):
        return r_files.read_r(content, name, part, encoding)
    if part.chosen is not None:
        raise InputError(f"{name} is not a workbook, so it has no sheet {part.chosen!r}.")
    if content.startswith(b"PAR1") or suffix in (".parquet", ".pq"):
        from pyarrow import parquet

        shape = parquet.read_metadata(io.BytesIO(content))
        check_cells(shape.num_rows * shape.num_columns, name)
        return from_frame(pd.read_parquet(io.BytesIO(content)))
    if content.startswith(b"$FL") or suffix in packages.KINDS:
        return packages.read_labelled(content, name, packages.KINDS.get(suffix, "sav"), encoding)
    if suffix in _WORKBOOKS and b"\n" not in content[:10_000] and b"\r" not in content[:10_000]:
        raise InputError(f"{name} is not a workbook. Save it again, or save it as CSV.")
    return text_files.read(content, name, encoding)
