"""Runs each part in a process of its own, so that its peak memory is its own too."""

import argparse
import contextlib
import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import psutil

from benchmarks.timing import show
from benchmarks.trees import AGAINST
from hhlib.support.compute import usable_cores

PARTS = {
    **dict.fromkeys(
        ["samplers", "prediction", "population", "onsets", "families", "policy", "batches"], "speed"
    ),
    "default_fit": "speed",
    **dict.fromkeys(["households", "reading", "sizes", "draws"], "scaling"),
    **dict.fromkeys(["days", "influenza_days", "registry"], "dated"),
    **dict.fromkeys(["large_households", "hard_reports", "superspreading"], "hard_studies"),
    "sliders": "sliders",
    **dict.fromkeys(["first_results", "calls", "first_charts", "reports"], "waits"),
    "worlds": "worlds",
    **dict.fromkeys(["contrasts", "contrast_speed", "risk_factor_speed"], "contrasts"),
}


def _machine() -> str:
    about = Path("/proc/cpuinfo")
    lines = about.read_text().splitlines() if about.exists() else []
    chip = next(
        (line.partition(": ")[2] for line in lines if "model name" in line), platform.machine()
    )
    memory = psutil.virtual_memory().total / 2**30
    return (
        f"{chip}, {usable_cores()} cores, {memory:.0f} GiB, {platform.system()}, Python "
        f"{platform.python_version()}"
    )


def _run(part: str) -> int:
    print(part, flush=True)
    code = f"from benchmarks.{PARTS[part]} import {part}; {part}()"
    process, peak = subprocess.Popen([sys.executable, "-c", code]), 0
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            peak = max(
                peak, sum(p.memory_info().rss for p in [parent, *parent.children(recursive=True)])
            )
        time.sleep(0.25)
    show("peak memory, all processes together", f"{peak / 1e6:,.0f} MB")
    return process.returncode


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--against", metavar="COMMIT", help="time the waits beside that commit's")
    options = parser.parse_args()
    os.environ[AGAINST] = options.against or ""
    comparable = ("waits", "hard_studies", "dated")
    usual = [part for part, file in PARTS.items() if file in comparable or not options.against]
    parts = options.parts or usual
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    print(_machine())
    sys.exit(max(abs(_run(part)) for part in parts))
