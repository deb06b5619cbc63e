"""Numbers and small pieces of English, so that each reads the same in every table and sentence."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

Style = Callable[[Any], str]


def listed(items: Iterable[object]) -> str:
    *first, last = [str(item) for item in items] or ["none"]
    return f"{', '.join(first)} and {last}" if first else last


def capital(text: object) -> str:
    return str(text)[:1].upper() + str(text)[1:]


def definite(name: str) -> str:
    """Such as 'the mother', but 'sibling 2'."""
    if any(word.isdigit() for word in name.split()):
        return name
    return f"the {name}"


def describe(counts: Mapping[str, int]) -> str:
    """Such as 'student, 2 siblings, mother'."""
    plural = {kind: "children" if kind == "child" else f"{kind}s" for kind in counts}
    return ", ".join(kind if n == 1 else f"{n} {plural[kind]}" for kind, n in counts.items() if n)


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "–"
    places = 0 if abs(share) >= 0.0995 or abs(share) < 1e-12 else 1 if abs(share) >= 0.001 else 2
    return f"{fixed(places)(100 * share)}%"


def fixed(places: int) -> Callable[[Any], str]:
    return lambda v: f"{v:z,.{places}f}".replace("-", "−") if math.isfinite(v) else "–"


def slug(text: str) -> str:
    """Text as part of a file's name."""
    return re.sub(r"[^\w\-]+", "_", text).strip("_")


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


whole = fixed(0)
tenths = fixed(1)
ratio = fixed(2)


def fine_percent(share: float) -> str:
    return f"{tenths(100 * share)}%" if math.isfinite(share) else "–"


def fine_share(share: float) -> str:
    return f"{number(100 * share, 2)}%"


def estimate(row: Any, style: Style = percent, interval: str = "CrI") -> str:
    """A median and its interval, for a sentence. A crude rate's interval is a CI."""
    if style(row["lower"]) == style(row["upper"]):
        return style(row["median"])
    return f"{style(row['median'])} (95% {interval} {style(row['lower'])} to {style(row['upper'])})"


def compact(row: Any, style: Style = percent) -> str:
    """The same for a table."""
    if math.isnan(row["median"]):
        return "not given"
    lower = style(row["lower"])
    at_a_limit = lower == style(row["upper"]) and lower in ("0.00", "100%")
    if row["lower"] == row["upper"] or at_a_limit:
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


def change(row: Any) -> tuple[str, str]:
    """A relative risk as "lower" or "higher", and by how much. No figure in it is negative."""
    if not is_rise(row["upper"]):
        return "lower", estimate({end: max(share, 0) for end, share in fall(row).items()})
    if row["lower"] >= 1 and is_rise(row["median"]):
        return "higher", estimate({end: row[end] - 1 for end in ("median", "lower", "upper")})
    ends = f"{percent(abs(1 - row['lower']))} lower to {percent(row['upper'] - 1)} higher"
    direction = "higher" if is_rise(row["median"]) else "lower"
    return direction, f"{percent(abs(1 - row['median']))} (95% CrI {ends})"


def dispersion_words(dispersion: float) -> str:
    """A value of k, which is infinite where cases are all alike."""
    return "no superspreading" if dispersion == float("inf") else f"k = {dispersion:g}"
