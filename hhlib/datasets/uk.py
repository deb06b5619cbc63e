"""The UK households of Hart et al. (2022): how their workbook is read, and a simulated stand-in."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.reading.read import read_study
from hhlib.data.study import Study
from hhlib.datasets.download import CREDITS
from hhlib.models.delay import INCUBATION_PERIODS

WORKBOOK = "Supplementary_Data.xlsx"
# The paper has no end of follow-up. By this day every dated case has stopped infecting.
_FOLLOW_UP = 70
#: The options of `read_study` that give the paper's households and people.
READING: dict[str, Any] = {
    "sheet": "data",
    "household": "hoconumber",
    "size": "householdsize",
    "infected": "infected == 1 & infected != 9",
    # Members of unknown status count in the size and take no part, just as the immune do.
    "immune": "infected == 9",
    "add_unlisted": False,
    "onset": "case_swab_ill",
    "symptoms": "symptoms",
    "end": _FOLLOW_UP,
    "index": False,
    "enrolled_by_case": True,
    # The index case's status is always known, so this asks for two known members.
    "households_where": "status == 'CONTACT' & infected != 9",
    # The two households with over 28 days from one onset to the next.
    "where": "hoconumber != 121 & hoconumber != 122",
}
#: The paper's estimates, from which the stand-in is simulated.
TRUTH = {"mean": 4.2, "sd": 4.9, "household": 1.68, "silent_infectivity": 0.35}
_SILENT_SHARE = 0.1
_NAME = "SARS-CoV-2 in UK households"


def read(folder: Path) -> Study:
    study = read_study(folder / WORKBOOK, name=f"{_NAME}, 2020", **READING)
    unknown = int(study.people["immune"].sum())
    notes = (
        "As in the paper, households are left out if they have fewer than two members of known "
        "status, or over 28 days from one onset to the next.",
        f"The analysis is of {len(study.people) - unknown} people. The other {unknown} have "
        "unknown status. They count in their household's size and take no other part, so they are "
        "listed as immune.",
        f"Data: {CREDITS['uk_households']}",
    )
    return replace(study, notes=notes, readings={})


def _times_of_infection(silent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """In one household, in continuous time from its first member's; inf for never."""
    size = len(silent)
    hazard = TRUTH["household"] / size * np.where(silent, TRUTH["silent_infectivity"], 1.0)
    log_sd = np.sqrt(np.log1p((TRUTH["sd"] / TRUTH["mean"]) ** 2))
    log_mean = np.log(TRUTH["mean"]) - log_sd**2 / 2
    # The wait from each member's infection to their first contact with each other member.
    waits = np.full((size, size), np.inf)
    for pair, contacts in np.ndenumerate(rng.poisson(hazard[:, None], (size, size))):
        waits[pair] = rng.lognormal(log_mean, log_sd, contacts).min(initial=np.inf)
    times = np.append(0.0, np.full(size - 1, np.inf))
    for _ in range(size):
        times = np.minimum(times, (times[:, None] + waits).min(axis=0))
    return times


def stand_in(households: int = 167) -> Study:
    rng = np.random.default_rng(2022)
    log_mean, log_sd, *_ = INCUBATION_PERIODS["sars_cov_2"]
    homes: list[pd.DataFrame] = []
    while len(homes) < households:
        size = rng.choice([2, 3, 4, 5], p=[0.25, 0.25, 0.35, 0.15])
        silent = rng.random(size) < _SILENT_SHARE
        times = _times_of_infection(silent, rng)
        infected = np.isfinite(times)
        onsets = np.floor(rng.random() + times + rng.lognormal(log_mean, log_sd, size))
        ill = infected & ~silent
        # A household with nobody ill would not have been found.
        if not ill.any() or np.ptp(onsets[ill]) > _FOLLOW_UP:
            continue
        columns = {"infected": infected, "ill": ill, "onset": np.where(ill, onsets, np.nan)}
        homes.append(pd.DataFrame({"household": len(homes) + 1, **columns}))
    study = read_study(
        pd.concat(homes, ignore_index=True),
        onset="onset",
        symptoms="ill",
        end=_FOLLOW_UP,
        enrolled_by_case=True,
        simulated=True,
        name=_NAME,
    )
    note = (
        "These are simulated infections, standing in for the real line list. To use the real one, "
        "run `hhlib data download`, or set HHLIB_DATA to a folder that holds it. The generation "
        "time and the hazard at home are the estimates of Hart et al. (2022). Households are "
        "assumed to have two to five members, and one case in ten to have no symptoms."
    )
    return replace(study, notes=(note,), readings={})
