"""Numbers as a reader wants them, and the rows of tidy tables that hold them."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import pandas as pd

Style = Callable[[Any], str]


def number(value: float, digits: int = 3) -> str:
    """To about `digits` significant figures, never in exponent form unless tiny or vast."""
    if not math.isfinite(value):
        return "–"
    if value == 0:
        return "0"
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.1e}".replace("-", "−")
    places = max(0, digits - 1 - math.floor(math.log10(abs(value)) + 1e-9))
    return f"{value:,.{places}f}".replace("-", "−")


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "–"
    places = 0 if abs(share) >= 0.0995 or abs(share) < 1e-12 else 1 if abs(share) >= 0.001 else 2
    return f"{fixed(places)(100 * share)}%"


def fixed(places: int) -> Style:
    return lambda v: f"{v:z,.{places}f}".replace("-", "−") if math.isfinite(v) else "–"


whole, tenths, ratio = fixed(0), fixed(1), fixed(2)


def fine_percent(share: float) -> str:
    return f"{tenths(100 * share)}%" if math.isfinite(share) else "–"


def fine_share(share: float) -> str:
    return f"{number(100 * share, 2)}%"


def estimate(row: Any, style: Style = percent) -> str:
    """A median and its interval, for a sentence."""
    if style(row["lower"]) == style(row["upper"]):
        return style(row["median"])
    return f"{style(row['median'])} (95% interval {style(row['lower'])} to {style(row['upper'])})"


def compact(row: Any, style: Style = percent) -> str:
    """The same for a table."""
    if row["lower"] == row["upper"] or style(row["lower"]) == style(row["upper"]) in (
        "0.00",
        "100%",
    ):
        return style(row["median"])
    return f"{style(row['median'])} ({style(row['lower'])} to {style(row['upper'])})"


def fall(row: Any) -> dict[str, float]:
    """A relative risk as the share by which risk falls."""
    return {"median": 1 - row["median"], "lower": 1 - row["upper"], "upper": 1 - row["lower"]}


def reduction(row: Any) -> str:
    return estimate(fall(row))


def is_rise(relative_risk: float) -> bool:
    """Whether a relative risk is above 1 by enough to be printed."""
    return bool(relative_risk >= 1.00005)


def change(row: Any, brief: bool = False) -> tuple[str, str]:
    """A relative risk as "lower" or "higher", and by how much. No figure in it is negative."""
    style = compact if brief else estimate
    if not is_rise(row["upper"]):
        return "lower", style({end: max(share, 0) for end, share in fall(row).items()})
    if row["lower"] >= 1 and is_rise(row["median"]):
        return "higher", style({end: row[end] - 1 for end in ("median", "lower", "upper")})
    ends = f"{percent(abs(1 - row['lower']))} lower to {percent(row['upper'] - 1)} higher"
    interval = ends if brief else f"95% interval {ends}"
    direction = "higher" if is_rise(row["median"]) else "lower"
    return direction, f"{percent(abs(1 - row['median']))} ({interval})"


def listed(items: Iterable[object]) -> str:
    *first, last = [str(item) for item in items] or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def capital(text: object) -> str:
    return str(text)[:1].upper() + str(text)[1:]


def one(table: Any, **values: Any) -> Any:
    """The single row of a tidy table that has these values."""
    table = pick(table, **values)
    if len(table) != 1:
        raise LookupError(f"{len(table)} rows have {values}")
    return table.iloc[0]


def pick(table: Any, **wanted: object) -> Any:
    """The rows of a tidy table with these values; a list means any of them."""
    for column, values in wanted.items():
        table = table[table[column].isin(values if isinstance(values, list) else [values])]
    return table


def stack(column: str, tables: Mapping[Any, Any]) -> Any:
    """Named tables as one, with their names in a column."""
    return pd.concat(
        [table.assign(**{column: name}) for name, table in tables.items()], ignore_index=True
    )


def slug(text: str) -> str:
    """Text as part of a file's name."""
    return re.sub(r"[^\w\-]+", "_", text).strip("_")
