"""R's saved objects and workspaces."""

import io
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.reading.formats.sheet import Part, Sheet, check_cells, from_frame


class _Labelled(NamedTuple):
    """A column that the package haven brought from Stata or SPSS."""

    codes: Any
    labels: dict[Any, str]


def _labelled(values: Any, about: Mapping[str, Any]) -> _Labelled:
    codes = pd.Series(values)
    missing = codes.isin(np.ravel(about.get("na_values", [])))
    if "na_range" in about:
        missing |= codes.between(*about["na_range"])
    # rdata keeps the names of numbers alone. Codes that are text stay as they are.
    labels: Any = about.get("labels")
    named = labels.to_series() if hasattr(labels, "to_series") else pd.Series()
    return _Labelled(codes.mask(missing).to_numpy(), {code: name for name, code in named.items()})


def _days(values: Any, _: Mapping[str, Any]) -> Any:
    return pd.to_datetime(pd.array(values, dtype=float), unit="D").array


def _times(values: Any, about: Mapping[str, Any]) -> Any:
    """The clock time that R shows. In UTC, a date east of Greenwich is the day before."""
    zone = str(np.ravel(about.get("tzone", ""))[0]) or "tzlocal()"
    times = pd.to_datetime(pd.array(values, dtype=float), unit="s", utc=True)
    return times.tz_convert(zone).tz_localize(None).array


def _clock_times(parts: Mapping[str, Any], _: Mapping[str, Any]) -> Any:
    """POSIXlt is a list of years since 1900, months from 0, and days of the month."""

    def part(name: str) -> np.ndarray:
        return np.ma.filled(np.ma.asarray(parts[name]).astype(float), np.nan)

    dates = [
        None if np.isnan(year + month + day) else f"{year:04.0f}-{month:02.0f}-{day:02.0f}"
        for year, month, day in zip(part("year") + 1900, part("mon") + 1, part("mday"), strict=True)
    ]
    return pd.array(dates, dtype="string")


def _frame(columns: Mapping[str, Any], about: Mapping[str, Any]) -> pd.DataFrame:
    from rdata.conversion import dataframe_constructor

    labelled = {name: each for name, each in columns.items() if isinstance(each, _Labelled)}
    codes = {name: each.codes for name, each in labelled.items()}
    frame = dataframe_constructor({**columns, **codes}, about)
    frame.attrs["labels"] = {str(name): each.labels for name, each in labelled.items()}
    return frame


def _objects(node: Any, name: str) -> Iterator[tuple[str, Any]]:
    """A workspace's data frames by name, without the functions and models saved beside them."""
    from rdata.conversion import convert

    if node.info.type.name != "LIST":
        yield name, node
    while node.info.type.name == "LIST":
        value, rest = node.value
        about = value.attributes
        while about is not None and about.info.type.name == "LIST":
            if convert(about.tag) == "class" and "data.frame" in convert(about.value[0]):
                yield str(convert(node.tag, default_encoding="utf-8")), value
            about = about.value[1]
        node = rest


def read_r(content: bytes, name: str, part: Part, encoding: str | None) -> Sheet:
    import rdata

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": _frame}
    classes |= {
        "Date": _days,
        "POSIXct": _times,
        "POSIXlt": _clock_times,
        "haven_labelled": _labelled,
    }
    frames: dict[str, pd.DataFrame] = {}
    with warnings.catch_warnings():
        # It warns of each class that it does not know, such as a tibble's, and reads it anyway.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_file(io.BytesIO(content), extension=Path(name).suffix.lower())
        for key, node in _objects(parsed.object, name):
            found = rdata.conversion.convert(node, classes, default_encoding=encoding or "utf-8")
            named = found if isinstance(found, dict) else {key: found}
            frames |= {str(k): each for k, each in named.items() if isinstance(each, pd.DataFrame)}
    frame = frames[part.of(list(frames), list(frames), name, "data frame")]
    check_cells(frame.size, name)
    return from_frame(frame, labels=frame.attrs.pop("labels"))
