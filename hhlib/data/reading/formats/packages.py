"""The files of Stata, SPSS and SAS."""

import re
import tempfile
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from hhlib.data.reading.formats.sheet import Sheet, check_cells, from_frame
from hhlib.support.errors import InputError

KINDS = {".dta": "dta", ".sav": "sav", ".zsav": "sav", ".sas7bdat": "sas7bdat", ".xpt": "xport"}
#: Formats of Stata and SAS that count from 1960, and how many of their units make a day.
_DATE_FORMATS = {
    r"%-?t?d.*": 1,
    r"%-?t[cC].*": 86_400_000,
    r"(DATE|DDMMYY\w?|MMDDYY\w?|YYMMDD\w?|WORDDAT[EX]|WEEKDAT[EX]|[BE]8601DA|NLDATE)[\d.]*": 1,
}


def _with_dates(frame: pd.DataFrame, formats: Mapping[str, str]) -> pd.DataFrame:
    """pyreadstat leaves a date as a number unless its format is one of the commonest."""
    for column, shown in formats.items():
        for pattern, per_day in _DATE_FORMATS.items():
            if re.fullmatch(pattern, shown or "") and frame[column].dtype.kind in "fiuO":
                frame[column] = frame[column].map(partial(_date, per_day), na_action="ignore")
    return frame


def _date(per_day: int, value: object) -> object:
    if not isinstance(value, int | float) or abs(value / per_day) > 1e7:
        return value
    return str(np.datetime64("1960-01-01") + np.timedelta64(int(value // per_day), "D"))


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
    if kind != "sav":
        frame = _with_dates(frame, about.original_variable_types)
    return from_frame(frame, labels=about.variable_value_labels)
