"""How a figure is measured and shown."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import psutil

from hhlib.support.wording import number

REPEATS = 3
_TURN_SECONDS = 3


def seconds(work: Callable[[], Any], calls: int = 1) -> float:
    started = time.perf_counter()
    for _ in range(calls):
        work()
    return (time.perf_counter() - started) / calls


def medians(*works: Callable[[], Any], calls: int = 1, repeats: int = REPEATS) -> list[float]:
    """Each one's median time. They take turns, so that a busy machine slows them alike."""
    rounds = [[seconds(work, calls) for work in works] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def _suspend(process: subprocess.Popen) -> list[psutil.Process]:
    """Each process is stopped before its children are listed, so that it can start no more."""
    family = [psutil.Process(process.pid)]
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.suspend()
            family += member.children()
    return family


def _resume(family: list[psutil.Process]) -> None:
    for member in family:
        with suppress(psutil.NoSuchProcess):
            member.resume()


def in_turns(commands: Sequence[tuple[list[str], dict[str, Any]]]) -> list[float]:
    """How long each command runs, given with its options for `Popen`.

    A machine's speed drifts within minutes, so long commands take turns of a few seconds, with the
    others suspended.
    """
    times = [0.0] * len(commands)
    processes: dict[int, subprocess.Popen] = {}
    suspended: dict[int, list[psutil.Process]] = {}
    waiting = list(range(len(commands)))
    try:
        while waiting:
            turn = waiting.pop(0)
            started = time.perf_counter()
            if turn in processes:
                _resume(suspended.pop(turn))
            else:
                command, options = commands[turn]
                quiet = {**options, "stdout": subprocess.DEVNULL}
                processes[turn] = subprocess.Popen(command, **quiet)
            try:
                if processes[turn].wait(_TURN_SECONDS if waiting else None):
                    sys.exit(f"{' '.join(commands[turn][0])} failed.")
            except subprocess.TimeoutExpired:
                suspended[turn] = _suspend(processes[turn])
                waiting.append(turn)
            times[turn] += time.perf_counter() - started
    finally:
        for turn, family in suspended.items():
            _resume(family)
            processes[turn].terminate()
    return times


def duration(time_taken: float) -> str:
    unit, scale = (
        ("s", 1) if time_taken >= 1 else ("ms", 1e3) if time_taken >= 1e-3 else ("µs", 1e6)
    )
    return f"{number(time_taken * scale)} {unit}"


def show(what: str, figure: str) -> None:
    print(f"  {what:<62} {figure}", flush=True)


def show_pair(what: str, ours: float, baseline: float) -> None:
    show(what, f"{duration(ours)} against {duration(baseline)}: {number(baseline / ours)}×")
