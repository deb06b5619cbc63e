"""What unseen days of infection cost."""

import time
from typing import Any

import numpy as np

import hhlib
from benchmarks.timing import duration, show
from hhlib import Model, Timing
from tests import world


def _time(what: str, study: hhlib.Study, model: Any) -> None:
    hhlib.fit(study, model, draws=10, warmup=10, chains=1, progress=False, check=False).summary()
    started = time.process_time()
    fit = hhlib.fit(study, model, progress=False, check=False)
    used = time.process_time() - started
    least = fit.summary()["ess"].min()
    show(what, f"{duration(fit.seconds)}, {used:.1f} CPU seconds, least ESS {least:,.0f}")


def days() -> None:
    model = Model("adult", timing=Timing(incubation="influenza_a"))
    for households in (300, 3000):
        table = world.observed(world.case_study(1, households))
        lost = (np.random.default_rng(0).random(len(table)) < 0.3) & (table["index_case"] == 0)
        table["onset"] = table["onset"].mask(lost)
        study = hhlib.read_study(table, onset="onset", end=14)
        _time(f"{households:,} households, 30% of cases undated", study, model)
    year = world.observed(world.cohort(1, 500, days=365))
    _time(
        "500 households for a year", hhlib.read_study(year, onset="onset", start=0, end=365), model
    )
    uk = hhlib.datasets.load("uk_households")
    _time(uk.title, uk, hhlib.datasets.model("uk_households"))
