"""The files of Stata, SPSS, SAS and R."""

import io
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from hhlib.data.sheet import Part, Sheet, check_cells, from_frame
from hhlib.errors import InputError

KINDS = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".sas7bdat": "sas7bdat", ".xpt": "xport"}


def read_labelled(content: bytes, name: str, kind: str, encoding: str | None) -> Sheet:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)
        try:
            about = reader(str(path), metadataonly=True, encoding=encoding)[1]
            check_cells((about.number_rows or 0) * about.number_columns, name)
            frame, about = reader(str(path), encoding=encoding)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not any(word in str(error) for word in ("codec", "encoding", "character set")):
                raise
            raise InputError(
                f"{name} has text that is not in {encoding or 'the encoding that it declares'}. "
                "Set the encoding option, such as cp932 for Japanese or cp1251 for Cyrillic."
            ) from None
    return from_frame(frame, labels=about.variable_value_labels)


def read_r(content: bytes, name: str, part: Part, encoding: str | None) -> Sheet:
    import rdata

    def days(values: Any, _: Any) -> Any:
        return pd.to_datetime(pd.array(values, dtype=float), unit="D").array

    def seconds(values: Any, _: Any) -> Any:
        return pd.to_datetime(pd.array(values, dtype=float), unit="s").array

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": days, "POSIXct": seconds}
    with warnings.catch_warnings():
        # It warns of each class that it does not know, such as a tibble's, and reads it anyway.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_file(io.BytesIO(content), extension=Path(name).suffix.lower())
        found = rdata.conversion.convert(parsed, classes, default_encoding=encoding or "utf-8")
    objects = found if isinstance(found, dict) else {name: found}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    frame = frames[part.of(list(frames), list(frames), name, "data frame")]
    check_cells(frame.size, name)
    return from_frame(frame)
