"""The households that stand for a population, and their weights.

`Population` is built on these, and a report uses them to check its settings before it runs.
"""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from hhlib.data.columns import find_column
from hhlib.data.study import Study
from hhlib.models.design import Design
from hhlib.support import phrases
from hhlib.support.errors import InputError, check_number

Weights = Mapping[int | str, float] | str | None
UNWEIGHTED = (
    "No household weights were given, so herd effects are for a population of households like the "
    "study's. A study of families with children is not a town: give weights, such as a census's "
    "shares of households by size."
)


def needs_attack_rate(study: Study, design: Design) -> bool:
    """Whether a fit says nothing reliable about the risk from the community."""
    return study.through_cases or design.closed


def at_large(households: Study, study: Study) -> Study:
    """The households with nobody singled out as a case, and followed as long as `study`'s."""
    people = households.people.drop(columns="index_case", errors="ignore")
    if study.timed:
        people = people.assign(onset=np.nan)
        if study.through_cases or not households.timed:
            people["follow_up"] = int(study.people["follow_up"].median())
    return replace(households, people=people, enrolled_by_case=False, timed=study.timed)


def household_weights(study: Study, weights: Weights) -> np.ndarray:
    """One for each household, in order."""
    people = study.people
    if weights is None:
        return np.ones(study.households)
    if isinstance(weights, str):
        column = people[find_column(people, weights, "weights")]
        values = pd.to_numeric(column, errors="coerce").astype(float)
        homes = values.groupby(people["household"].to_numpy(), sort=False)
        found = homes.first()
        wrong = found.index[(homes.nunique() != 1) | ~np.isfinite(found) | (found < 0)].tolist()
        if wrong:
            home = wrong[0]
            raise InputError(
                f"Household {home!r} needs one weight in column {weights!r}: a number, zero or "
                "more."
            )
        result = found.to_numpy()
    elif isinstance(weights, Mapping | pd.Series):
        result = _by_size(people.drop_duplicates("household")["size"].to_numpy(), dict(weights))
    else:
        raise InputError(
            "weights must be shares of households by size, such as {1: 0.3, 2: 0.4, '3+': 0.3}, "
            "or the name of a column."
        )
    if not result.any():
        raise InputError("weights needs some households with a weight above zero.")
    return result / result.mean()


def _by_size(sizes: np.ndarray, shares: dict) -> np.ndarray:
    weights = np.zeros(len(sizes))
    covered = np.zeros(len(sizes), dtype=int)
    for key, share in shares.items():
        if not (match := re.fullmatch(r"(\d+)(\+?)", str(key).strip())):
            raise InputError(f"weights has the size {key!r}. Write a size as 3, or as '5+'.")
        these = sizes >= int(match[1]) if match[2] else sizes == int(match[1])
        if check_number(share, f"The weight of size {key}") and not these.any():
            raise InputError(
                f"weights gives a share to households of size {key}, but the study has none, and "
                "so cannot say who lives in them. Leave that size out, or give `households`: a "
                "study whose households stand for the population, such as a census sample."
            )
        weights[these] = share / max(these.sum(), 1)
        covered += these
    if len(wrong := np.unique(sizes[covered != 1])):
        raise InputError(
            f"weights must give one share for each size in the study, and does not for "
            f"{phrases.listed(wrong)}. A share of 0 leaves a size out, and '5+' is five or more."
        )
    return weights


def epidemic_columns(study: Study, columns: list[str]) -> list[str]:
    """Those that divide households. Housemates are in one epidemic, whatever their hazards."""
    homes = study.people.groupby("household", observed=True)
    return [column for column in columns if homes[column].nunique().max() <= 1]
