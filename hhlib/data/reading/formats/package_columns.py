"""One column of numbers from Stata, SPSS or SAS, whose format says what they count."""

import datetime as dt
import re
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from hhlib.data.reading.formats import stored
from hhlib.data.reading.formats.stored import SECONDS_IN_A_DAY, Unreadable

_1960 = dt.date(1960, 1, 1)


def _days(number: float) -> str:
    return stored.date(number * SECONDS_IN_A_DAY, _1960)


def _period(number: float, in_a_year: int, mark: str) -> str:
    """As Stata shows it, such as 2024m3. That is a group, and no day."""
    years, period = divmod(number, in_a_year)
    return f"{1960 + years:.0f}{mark}{period // 1 + 1:.0f}"


def _business_days(_: float) -> str:
    raise Unreadable("counts days in a business calendar. Convert it with dofb(), as %td.")


_Formats = dict[str, Callable[[float], str]]
_STATA: _Formats = {
    r"%-?t?d.*": _days,
    r"%-?t[cC].*": lambda number: stored.date(number / 1000, _1960),
    r"%-?tw.*": partial(_period, in_a_year=52, mark="w"),
    r"%-?tm.*": partial(_period, in_a_year=12, mark="m"),
    r"%-?tq.*": partial(_period, in_a_year=4, mark="q"),
    r"%-?th.*": partial(_period, in_a_year=2, mark="h"),
    r"%-?tb.*": _business_days,
}
_SAS: _Formats = {
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|([BE]|IS)8601(D[TNZX]|LX)"
    r"|NLDATM[A-Z]*|[A-Z]{3}DFDT": partial(stored.date, epoch=_1960),
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|WORDDAT[EX]|WEEKDAT[EX]|MONYY|YYMON"
    r"|([BE]|IS)8601DA|NLDATE[A-Z]*|[A-Z]{3}DF(D[DEN]|DWN|M[NY]|WDX|WKX)|JULIAN|JULDAY|MINGUO"
    r"|NENGO|DAY|DOWNAME|WEEKDAY|WEEK[UVW]|MONNAME|MONTH|QTRR?|YEAR": _days,
    r"TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|([BE]|IS)8601(T[MZX]|LZ)|NLTIM(E|AP)": stored.clock,
}
_SPSS: _Formats = {
    r"[AEJS]?DATE|DATETIME|YMDHMS": partial(stored.date, epoch=dt.date(1582, 10, 14)),
    r"MOYR": lambda number: stored.date(number, dt.date(1582, 10, 14))[:7],
    r"QYR|WKYR": lambda number: f"from {stored.date(number, dt.date(1582, 10, 14))}",
    r"[DM]?TIME": stored.clock,
}
_FORMATS = {"dta": _STATA, "sav": _SPSS, "sas7bdat": _SAS, "xport": _SAS}


def read_numbers(column: pd.Series, kind: str, shown: str, held: str, width: int) -> pd.Series:
    """`shown` is its format, `held` its type and `width` its bytes. May raise `Unreadable`."""
    for names, convert in _FORMATS[kind].items():
        if re.fullmatch(rf"({names})[\d.]*", shown if kind == "dta" else shown.upper()):
            return stored.each(column, convert)
    if held == "float":
        return column.astype(np.float32)
    if kind in ("sas7bdat", "xport") and 2 < width < 8:
        return stored.each(column, partial(stored.before_truncation, width=width), float)
    return column
