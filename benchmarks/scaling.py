"""Cost against the number of households, their size, and the number of draws."""

import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import hhlib
from benchmarks.speed import not_laid_out, quiet_fit
from benchmarks.timing import duration, medians, show
from hhlib.datasets.standins import example_table
from hhlib.support.wording import number


def households() -> None:
    """Simulated line lists, read from CSV and fitted with the default model."""
    quiet_fit(hhlib.read_study(example_table()), draws=10, warmup=10)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "study.csv")
        for count in (1_000, 10_000, 100_000, 1_000_000):
            example_table(count).to_csv(file, index=False)
            study, repeats = hhlib.read_study(file), 1 if count > 100_000 else 3
            reading, fitting = medians(
                partial(hhlib.read_study, file), partial(quiet_fit, study), repeats=repeats
            )
            tracemalloc.start()
            quiet_fit(hhlib.read_study(file), draws=10, warmup=10)
            memory = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
            figures = (
                f"read {duration(reading)}, fit {duration(fitting)}, {number(memory)} MB allocated"
            )
            show(f"{count:,} simulated households", figures)


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "study.csv")
        example_table(200_000).to_csv(file, index=False)
        ours, plain = medians(partial(hhlib.read_study, file), partial(pd.read_csv, file))
        show("200,000 households", f"{duration(ours)}: {number(ours / plain)}× pandas.read_csv")
        example_table(1_000_000).to_csv(file, index=False)
        # A process's own high-water mark, unlike getrusage's, does not start from its parent's.
        code = (
            "import hhlib, sys; hhlib.read_study(sys.argv[1]); "
            "print(open('/proc/self/status').read())"
        )
        if sys.platform == "linux":
            status = subprocess.check_output([sys.executable, "-c", code, file], text=True)
            peak = int(status.partition("VmHWM:")[2].split()[0])
            show("1,000,000 households, peak memory of the process", f"{peak / 1e3:,.0f} MB")


def sizes() -> None:
    for kinds, size in [(4, 4), (6, 6), (8, 8), (10, 10), (12, 12), (3, 12), (3, 20)]:
        s = np.linspace(0.5, 1, kinds)[np.arange(size) % kinds]
        home = hhlib.Household(0.1 * s, 0.1 * np.outer(s, s))
        show(
            f"final sizes of {size} members of {kinds} kinds", duration(*medians(home.final_sizes))
        )


def draws() -> None:
    fit, strategy = quiet_fit(hhlib.datasets.influenza_b()), hhlib.Strategy.all_children()

    def predict(count: int) -> None:
        not_laid_out(fit).predict(strategy, draws=count)

    for count in (100, 1000, 4000):
        show(
            f"prediction for the simulated trial, {count:,} draws",
            duration(*medians(partial(predict, count))),
        )
