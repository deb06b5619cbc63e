"""R's saved objects and workspaces."""

import datetime as dt
import io
import warnings
import zoneinfo
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.reading.formats import sheet
from hhlib.data.reading.formats.sheet import (
    UNREADABLE,
    Part,
    Sheet,
    Unreadable,
    check_cells,
    from_frame,
)

# One column of an R data frame. A class that is not known here is never read as its numbers.


_EPOCH = dt.date(1970, 1, 1)
#: Classes that say nothing about what the stored values mean.
_PLAIN = {"AsIs", "numeric", "double", "integer", "logical", "character", "vctrs_vctr", "ts"}
_PLAIN |= {"labelled", "haven_labelled", "haven_labelled_spss", "labelled_spss", "matrix", "array"}
_PLAIN |= {"ordered", "redcapFactor", "POSIXt", "IDate"}
_CONVERT = "Convert it with as.numeric() or as.character()."


def pairs(node: Any) -> dict[str, Any]:
    """The parts of a pairlist, such as a workspace or an object's attributes, by name."""
    from rdata.conversion import convert

    found = {}
    while node is not None and node.info.type.name == "LIST":
        name = convert(node.tag, default_encoding="utf-8") if node.tag else ""
        found[str(name)], node = node.value
    return found


class RVector:
    """An object as rdata parsed it, with its attributes."""

    def __init__(self, node: Any, encoding: str) -> None:
        self._node = node
        self._encoding = encoding
        self._attributes = pairs(node.attributes)
        self.type = node.info.type.name
        self.classes = self.attribute("class")

    def attribute(self, name: str) -> list:
        node = self._attributes.get(name)
        return [] if node is None else RVector(node, self._encoding).values().tolist()

    def parts(self) -> list[tuple[str, "RVector"]]:
        """Those of a list. One with no name has its number."""
        names = self.attribute("names") or [""] * len(self._node.value)
        return [
            (name or str(i + 1), RVector(node, self._encoding))
            for i, (name, node) in enumerate(zip(names, self._node.value, strict=True))
        ]

    def values(self) -> pd.Series:
        """As they are stored, whatever the class."""
        from rdata.conversion import convert_char

        held = self._node.value
        if self.type == "STR":
            texts = [convert_char(text, default_encoding=self._encoding) for text in held]
            if any(isinstance(text, bytes) for text in texts):
                raise Unreadable(
                    f"has text that is not in {self._encoding}. Set the encoding option, such as "
                    "cp1252 for Western Europe or cp932 for Japanese."
                )
            return pd.Series(texts, dtype=object)
        if self.type == "REAL":
            return pd.Series(np.asarray(held, dtype=float))
        if self.type in ("INT", "LGL"):
            kind = "Int64" if self.type == "INT" else "boolean"
            return pd.Series(np.ma.getdata(held), dtype=kind).mask(np.ma.getmaskarray(held))
        what = "a list" if self.type == "VEC" else "something other than numbers or text"
        raise Unreadable(f"holds {what}. Give it one number or text in each row, as unlist() does.")

    def numbers(self) -> np.ndarray:
        """Inf, which min() gives for a person with no dates, is missing too."""
        numbers = self.values().to_numpy(float, na_value=np.nan)
        return np.where(np.isinf(numbers), np.nan, numbers)

    def labels(self) -> dict[Any, str]:
        """Those that the package haven brought from Stata or SPSS."""
        if "labels" not in self._attributes or not any("labelled" in c for c in self.classes):
            return {}
        codes = RVector(self._attributes["labels"], self._encoding)
        named = zip(codes.values().tolist(), codes.attribute("names"), strict=False)
        return {code: name for code, name in named if not pd.isna(code)}


def _plain(column: RVector) -> pd.Series:
    values = column.values()
    if codes := column.attribute("na_values"):
        values = values.mask(values.isin(codes))
    if limits := column.attribute("na_range"):
        values = values.mask(values.between(*limits).fillna(False))
    return values


def _factor(column: RVector) -> pd.Series:
    levels = column.attribute("levels")
    # addNA() makes a level of the missing value.
    texts = np.array([None, *levels], dtype=object)[column.values().fillna(0).to_numpy(int)]
    return pd.Series(pd.Categorical(texts, [x for x in dict.fromkeys(levels) if x is not None]))


def _days(column: RVector) -> pd.Series:
    seconds = np.floor(column.numbers()) * sheet.SECONDS_IN_A_DAY
    return sheet.each(seconds, lambda second: sheet.date(second, _EPOCH))


def _times(column: RVector) -> pd.Series:
    """The day that R shows, under the clock rules of that time. With no zone, R uses the local."""
    import tzlocal

    name = next(iter(column.attribute("tzone")), "")
    try:
        zone = zoneinfo.ZoneInfo(name) if name else tzlocal.reload_localzone()
    except (zoneinfo.ZoneInfoNotFoundError, ValueError):
        raise Unreadable(
            "has times in a zone that hhlib does not know. Convert it with format(x, '%Y-%m-%d')."
        ) from None
    return sheet.each(column.numbers(), lambda second: sheet.date(second, _EPOCH, zone))


def _clock_times(column: RVector) -> pd.Series:
    """POSIXlt is a list of years since 1900, months from 0, and days of the month."""
    parts = dict(column.parts())
    days = np.broadcast_arrays(*(parts[name].numbers() for name in ("year", "mon", "mday")))
    dates = [
        None if np.isnan(year + month + day) else f"{year + 1900:.0f}-{month + 1:02.0f}-{day:02.0f}"
        for year, month, day in zip(*days, strict=True)
    ]
    return pd.Series(dates, dtype=object)


def _big_integers(column: RVector) -> pd.Series:
    """The package bit64 keeps an integer's bits in a double, and the least integer is missing."""
    integers = column.values().to_numpy().view(np.int64)
    return pd.Series(pd.arrays.IntegerArray(integers, integers == np.iinfo(np.int64).min))


def _time_of_day(column: RVector) -> pd.Series:
    return sheet.each(column.numbers(), sheet.clock)


def _length_of_time(column: RVector) -> pd.Series:
    """R chooses the unit by itself, and hhlib counts in days."""
    if column.attribute("units") != ["days"]:
        raise Unreadable(
            "holds lengths of time that are not in days. Convert it with "
            "as.numeric(x, units = 'days')."
        )
    return pd.Series(column.numbers())


_READERS: dict[tuple[str, ...], Callable[[RVector], pd.Series]] = {
    (): _plain,
    ("factor",): _factor,
    ("Date",): _days,
    ("POSIXct",): _times,
    ("POSIXlt",): _clock_times,
    ("integer64",): _big_integers,
    ("difftime",): _length_of_time,
    ("hms", "difftime"): _time_of_day,
    ("ITime",): _time_of_day,
}


def read_column(column: RVector) -> pd.Series:
    """Its values as R shows them; or raises `Unreadable`."""
    # scale() gives a matrix of one column.
    if np.prod(column.attribute("dim")[1:]) != 1 or "data.frame" in column.classes:
        raise Unreadable("holds several columns. Give each its own, with do.call(data.frame, x).")
    classes = tuple(name for name in column.classes if name not in _PLAIN)
    if column.type == "STR":
        return _plain(column)
    if classes not in _READERS:
        raise Unreadable(f"holds R's class {classes[0]!r}, which hhlib cannot read. {_CONVERT}")
    return _READERS[classes](column)


# R's saved objects and workspaces.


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
