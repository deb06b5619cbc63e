"""The files of Stata, SPSS and SAS."""

import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from hhlib.data.reading.formats.package_columns import read_numbers
from hhlib.data.reading.formats.sheet import UNREADABLE, Sheet, check_cells, from_frame
from hhlib.data.reading.formats.stored import Unreadable
from hhlib.support.errors import InputError

KINDS = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".sas7bdat": "sas7bdat", ".xpt": "xport"}


def _sheet(frame: pd.DataFrame, about: Any, kind: str) -> Sheet:
    columns = dict(frame.items())
    unreadable = {}
    for name, held in about.readstat_variable_types.items():
        if held == "string":
            continue
        shown = about.original_variable_types[name] or ""
        width = about.variable_storage_width[name]
        try:
            columns[name] = read_numbers(columns[name], kind, shown, held, width)
        except Unreadable as reason:
            columns[name] = pd.Series([UNREADABLE] * len(frame))
            unreadable[name] = str(reason)
    labels = about.variable_value_labels
    return from_frame(pd.DataFrame(columns), labels=labels, unreadable=unreadable)


def read_labelled(content: bytes, name: str, kind: str, encoding: str | None) -> Sheet:
    import pyreadstat

    reader = getattr(pyreadstat, f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        path.write_bytes(content)
        try:
            about = reader(str(path), metadataonly=True, encoding=encoding)[1]
            check_cells((about.number_rows or 0) * about.number_columns, name)
            # pyreadstat knows only the commonest formats, and one odd date stops it.
            frame, about = reader(str(path), encoding=encoding, disable_datetime_conversion=True)
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if not any(word in str(error) for word in ("codec", "encoding", "character set")):
                raise
            raise InputError(
                f"{name} has text that is not in {encoding or 'the encoding that it declares'}. "
                "Set the encoding option, such as cp932 for Japanese or cp1251 for Cyrillic."
            ) from None
    return _sheet(frame, about, kind)
