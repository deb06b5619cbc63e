"""Small pieces of English, for messages and labels at every layer."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any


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
