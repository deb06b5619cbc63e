"""The files of Stata, SPSS and SAS."""

import datetime as dt
import re
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.reading.formats import sheet
from hhlib.data.reading.formats.sheet import (
    SECONDS_IN_A_DAY,
    UNREADABLE,
    Sheet,
    Unreadable,
    check_cells,
    from_frame,
)
from hhlib.support.errors import InputError

# One column of numbers from Stata, SPSS or SAS, whose format says what they count.


_1960 = dt.date(1960, 1, 1)


def _days(number: float) -> str:
    return sheet.date(number * SECONDS_IN_A_DAY, _1960)


def _period(number: float, in_a_year: int, mark: str) -> str:
    """As Stata shows it, such as 2024m3. That is a group, and no day."""
    years, period = divmod(number, in_a_year)
    return f"{1960 + years:.0f}{mark}{period // 1 + 1:.0f}"


def _business_days(_: float) -> str:
    raise Unreadable("counts days in a business calendar. Convert it with dofb(), as %td.")


_Formats = dict[str, Callable[[float], str]]
_STATA: _Formats = {
    r"%-?t?d.*": _days,
    r"%-?t[cC].*": lambda number: sheet.date(number / 1000, _1960),
    r"%-?tw.*": partial(_period, in_a_year=52, mark="w"),
    r"%-?tm.*": partial(_period, in_a_year=12, mark="m"),
    r"%-?tq.*": partial(_period, in_a_year=4, mark="q"),
    r"%-?th.*": partial(_period, in_a_year=2, mark="h"),
    r"%-?tb.*": _business_days,
}
_SAS: _Formats = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS)8601(D[TNZX]|LX)"
    r"|NLDATM[A-Z]*|[A-Z]{3}DFDT": partial(sheet.date, epoch=_1960),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|WORDDAT[EX]|WEEKDAT[EX]|MONYY|YYMON"
    r"|([BE]|IS)8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|WDX|WKX)|JULIAN|JULDAY|MINGUO"
    r"|NENGO|DAY|DOWNAME|WEEKDAY|WEEK[UVW]|MONNAME|MONTH|QTRR?|YEAR": _days,
    r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|([BE]|IS)8601(T[MZX]|LZ)|NLTIM(E|AP)": sheet.clock,
}
_SPSS: _Formats = {
    r"[AEJS]?DATE|DATETIME|YMDHMS": partial(sheet.date, epoch=dt.date(1582, 10, 14)),
    r"MOYR": lambda number: sheet.date(number, dt.date(1582, 10, 14))[:7],
    r"QYR|WKYR": lambda number: f"from {sheet.date(number, dt.date(1582, 10, 14))}",
    r"[DM]?TIME": sheet.clock,
}
_FORMATS = {"dta": _STATA, "sav": _SPSS, "sas7bdat": _SAS, "xport": _SAS}


def read_numbers(column: pd.Series, kind: str, shown: str, held: str, width: int) -> pd.Series:
    """`shown` is its format, `held` its type and `width` its bytes. May raise `Unreadable`."""
    for names, convert in _FORMATS[kind].items():
        if re.fullmatch(rf"({names})[\d.]*", shown if kind == "dta" else shown.upper()):
            return sheet.each(column, convert)
    if held == "float":
        return column.astype(np.float32)
    if kind in ("sas7bdat", "xport") and 2 < width < 8:
        return sheet.each(column, partial(sheet.before_truncation, width=width), float)
    return column


# The files of Stata, SPSS and SAS.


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
