"""How a figure is measured and shown."""

import statistics
import time
from collections.abc import Callable
from typing import Any

from hhlib.display.wording import number

REPEATS = 3


def seconds(work: Callable[[], Any], calls: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - started) / calls


def medians(*works: Callable[[], Any], calls: int = 1, repeats: int = REPEATS) -> list[float]:
    """Each one's median time. They take turns, so that a busy machine slows them alike."""
    rounds = [[seconds(work, calls) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def duration(time_taken: float) -> str:
    unit, scale = (
        ("s", 1) if time_taken >= 1 else ("ms", 1e3) if time_taken >= 1e-3 else ("µs", 1e6)
    )
    return f"{number(time_taken * scale)} {unit}"


def show(what: str, figure: str) -> None:
    print(f"  {what:<62} {figure}", flush=True)


def show_pair(what: str, ours: float, baseline: float) -> None:
    show(what, f"{duration(ours)} against {duration(baseline)}: {number(baseline / ours)}×")
