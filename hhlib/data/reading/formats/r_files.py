"""R's saved objects and workspaces."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from hhlib.data.reading.formats.r_columns import RVector, pairs, read_column
from hhlib.data.reading.formats.sheet import UNREADABLE, Part, Sheet, check_cells, from_frame
from hhlib.data.reading.formats.stored import Unreadable


def _frames(name: str, found: RVector) -> Iterator[tuple[str, RVector]]:
    """Data frames by name, also within plain lists. Those inside a saved model are not data."""
    if found.type != "VEC":
        return
    if "data.frame" in found.classes:
        yield name, found
    elif set(found.classes) <= {"list"}:
        for inner, part in found.parts():
            yield from _frames(f"{name}${inner}" if name else inner, part)


def _rows(frame: RVector) -> int:
    names = frame.attribute("row.names")
    # Rows that are only numbered are stored as NA and their count.
    return abs(names[1]) if len(names) == 2 and pd.isna(names[0]) else len(names)


def _sheet(frame: RVector, name: str) -> Sheet:
    parts = frame.parts()
    rows = _rows(frame)
    check_cells(rows * len(parts), name)
    columns = {}
    labels = {}
    unreadable = {}
    for place, (heading, column) in enumerate(parts):
        try:
            columns[place] = read_column(column)
            labels[heading] = column.labels()
        except Unreadable as reason:
            columns[place] = pd.Series([UNREADABLE] * rows)
            unreadable[heading] = str(reason)
    table = pd.DataFrame(columns).set_axis([heading for heading, _ in parts], axis="columns")
    return from_frame(table, labels=labels, unreadable=unreadable)


def read_r(content: bytes, name: str, part: Part, encoding: str | None) -> Sheet:
    import rdata

    with warnings.catch_warnings():
        # It warns of a file's ending, and of text that it cannot decode, which is refused here.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_file(io.BytesIO(content), extension=Path(name).suffix.lower())
        frames: dict[str, RVector] = {}
        for key, node in (pairs(parsed.object) or {"": parsed.object}).items():
            frames.update(_frames(key, RVector(node, encoding or "utf-8")))
        frames = {key or name: frame for key, frame in frames.items()}
        return _sheet(frames[part.of(list(frames), list(frames), name, "data frame")], name)
