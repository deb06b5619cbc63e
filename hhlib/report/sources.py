"""What a report was made from, so that a rerun can be told from another report of the same name.

A report's record holds hashes only, since a path may name a person or a site.
"""

import hashlib
import os
from pathlib import Path
from typing import Any

from hhlib.report.plan import Plan

_FILE_HASH = "SHA-256 of the file"


def sources(run: Plan, output: Path) -> dict[str, dict[str, str]]:
    """For the data and any parameter file: a hash of where it is, and one of what it holds."""
    data = getattr(run.settings, "data", None)
    if data is not None and data.file:
        found = {"data": _identity(Path(data.file), output, str(data.sheet or ""))}
    else:
        name = getattr(data, "dataset", None) or run.kind
        found = {"data": {"place": name, "contents": name}}
    if run.parameter_file and run.origin == "own":
        found["parameter file"] = _identity(run.parameter_file, output)
    return found


def _identity(file: Path, output: Path, sheet: str = "") -> dict[str, str]:
    file = file.resolve()
    # From the output folder, so that a project can be moved as a whole.
    place = os.path.relpath(file, output) if file.drive == output.drive else str(file)
    parts = {"place": os.fsencode(place), "contents": file.read_bytes()}
    return {key: hashlib.sha256(part + sheet.encode()).hexdigest() for key, part in parts.items()}


def other_source(record: dict[str, Any], run: Plan, output: Path) -> str:
    """What an earlier report was made from, if `run` is no rerun of it; or else nothing.

    A file is the same if it was changed where it lies, or moved unchanged.
    """
    if "sources" not in record:
        before = record.get("provenance", {}).get(_FILE_HASH)
        return "" if before == run.provenance().get(_FILE_HASH) else "other data"
    for name, now in sources(run, output).items():
        before = record["sources"].get(name, now)
        if before["place"] != now["place"] and before["contents"] != now["contents"]:
            return "other data" if name == "data" else f"another {name}"
    return ""
