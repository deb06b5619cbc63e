"""From parameters to hazards, and gradients back again.

Every model has the form  log hazard = offset + X θ − γ log(C / m).  The last term belongs to
contact models: C is the receiver's total contact and m the mean total, both linear in exp θ.
Where housemates share their exposure, a log hazard from the community also gains σz − σ²/2.

Where cases differ in infectiousness, with the variance κ, the last hazard is κ itself. A parameter
h that stands for the risk 1 − exp(−h) from one housemate, on average over cases, then enters the
formula as the hazard that gives that risk:  λ = (exp(κh) − 1) / κ.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from hhlib.support.alike import Alike
from hhlib.support.compute import inner_kernel, kernel


class HazardMap(NamedTuple):
    """The arrays behind that formula. Hazards 0 and 1 are the constants zero and infinity."""

    offset: np.ndarray
    entries: np.ndarray  # [entry] = hazard, parameter: where X is not zero
    factors: np.ndarray  # X there
    scaled_by: np.ndarray  # each hazard's row of `totals`; row 0 is m, and so scales nothing
    totals: np.ndarray  # [row, parameter]; no rows in a model without contacts
    exponent: int  # which parameter is γ
    deviates: np.ndarray  # each hazard's z, and 0 at home; empty with no shared exposure
    spread: int  # which parameter is log σ
    variance: int  # which parameter is log κ, or −1
    averaged: np.ndarray  # which parameters are log h


class LogHazards:
    """Some log hazards, as a design and then its components build them up.

    Hazard h is onto row `onto[h]` of `profiles`, from row `source[h]`; or from the community if
    that is negative. Its log is  offset[h] + Σ terms[name][h] × parameter(name).
    """

    def __init__(self, profiles: pd.DataFrame, onto: np.ndarray, source: np.ndarray) -> None:
        self.profiles = profiles
        self.onto = onto
        self.at_home = source >= 0
        self.offset = np.zeros(len(onto))
        self.terms: dict[str, np.ndarray] = {}
        #: Each hazard's z, and the parameter that is log σ, where exposure is shared.
        self.deviates: np.ndarray | None = None
        self.spread: str | None = None

    def of_receiver(self, column: str) -> np.ndarray:
        """For each hazard, a column's value for the member who meets it."""
        return self.profiles[column].to_numpy(dtype=float)[self.onto]

    def mapped(self, position: Mapping[str, int]) -> tuple[HazardMap, np.ndarray]:
        """As `hazard_map` gives them, with parameters where `position` puts them."""
        design = np.zeros((len(self.onto), len(position)))
        for name, column in self.terms.items():
            design[:, position[name]] = column
        spread = position[self.spread] if self.spread else -1
        return hazard_map(design, self.offset, deviates=self.deviates, spread=spread)


def hazard_map(
    design: np.ndarray,
    offset: np.ndarray,
    totals: np.ndarray | None = None,
    mean_total: np.ndarray | None = None,
    exponent: int = 0,
    deviates: np.ndarray | None = None,
    spread: int = -1,
) -> tuple[HazardMap, np.ndarray]:
    """The map for the distinct hazards among rows of X, and each numbered hazard's place in it."""
    width = design.shape[1]
    if totals is None or mean_total is None:
        group = np.zeros(len(design), dtype=np.int64)
        rows = np.zeros((0, width))
    else:
        rows, group = distinct_rows(np.vstack([mean_total, totals]))
        group = group[1:]
    z = np.zeros(len(design)) if deviates is None else deviates
    distinct, slot = distinct_rows(np.column_stack([design, offset, group, z]))
    parameter, hazard = np.nonzero(distinct[:, :width].T)
    mapping = HazardMap(
        np.concatenate([[-np.inf, np.inf], distinct[:, width]]),
        np.column_stack([hazard + 2, parameter]).astype(np.uint32),
        distinct[hazard, parameter],
        np.concatenate([[0, 0], distinct[:, width + 1]]).astype(np.uint32),
        rows,
        exponent,
        np.zeros(0) if deviates is None else np.concatenate([[0, 0], distinct[:, -1]]),
        spread,
        -1,
        np.zeros(0, np.int64),
    )
    return mapping, np.concatenate([[0, 1], slot + 2])


def with_variance(mapping: HazardMap, variance: int, averaged: list[int]) -> HazardMap:
    """The same map, where cases differ in infectiousness."""
    entry = np.array([[len(mapping.offset), variance]], dtype=np.uint32)
    return mapping._replace(
        offset=np.append(mapping.offset, 0.0),
        entries=np.vstack([mapping.entries, entry]),
        factors=np.append(mapping.factors, 1.0),
        scaled_by=np.append(mapping.scaled_by, np.uint32(0)),
        variance=variance,
        averaged=np.array(averaged, dtype=np.int64),
    )


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in order of appearance, and which of them each row is."""
    # Rows of no columns are all alike.
    columns = rows.T if rows.shape[1] else [np.zeros(len(rows))]
    first, which = Alike.rows(*columns)
    return rows[first], which


# Every first fit waits for these kernels, and plain loops compile faster than array expressions.


@inner_kernel
def _contact_totals(mapping: HazardMap, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    intensity = np.empty(len(theta))
    for p in range(len(theta)):
        intensity[p] = np.exp(theta[p])
    totals = np.empty(len(mapping.totals))
    for row in range(len(totals)):
        totals[row] = 1e-300
        for p in range(len(theta)):
            totals[row] += mapping.totals[row, p] * intensity[p]
    return intensity, totals


@inner_kernel
def _unaveraged(mapping: HazardMap, theta: np.ndarray) -> np.ndarray:
    """Theta with log λ in place of each log h."""
    if not len(mapping.averaged):
        return theta
    theta = theta.copy()
    for p in mapping.averaged:
        product = np.exp(theta[p] + theta[mapping.variance])
        if product > 1e-17:
            theta[p] += product + np.log(-np.expm1(-product) / product)
    return theta


@kernel
def hazards_at(mapping: HazardMap, theta: np.ndarray) -> np.ndarray:
    theta = _unaveraged(mapping, theta)
    logs = mapping.offset.copy()
    entries = mapping.entries
    factors = mapping.factors
    for i in range(len(factors)):
        logs[entries[i, 0]] += factors[i] * theta[entries[i, 1]]
    if len(mapping.totals):
        totals = _contact_totals(mapping, theta)[1]
        damping = np.empty(len(totals))
        for row in range(len(totals)):
            damping[row] = theta[mapping.exponent] * np.log(totals[row] / totals[0])
        for h in range(len(logs)):
            logs[h] -= damping[mapping.scaled_by[h]]
    sigma = np.exp(theta[mapping.spread])
    for h in range(len(mapping.deviates)):
        if mapping.deviates[h]:
            logs[h] += sigma * (mapping.deviates[h] - sigma / 2)
    hazards = np.empty(len(logs))
    for h in range(len(logs)):
        hazards[h] = np.exp(logs[h])
    return hazards


@kernel
def hazards_by_draw(mapping: HazardMap, thetas: np.ndarray) -> np.ndarray:
    """Hazard[hazard, draw]."""
    hazards = np.empty((len(mapping.offset), len(thetas)))
    for draw in range(len(thetas)):
        column = hazards_at(mapping, thetas[draw])
        for h in range(len(column)):
            hazards[h, draw] = column[h]
    return hazards


@kernel
def pull_back(
    mapping: HazardMap, theta: np.ndarray, hazards: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """From derivatives with respect to hazards to those with respect to theta."""
    gradient = np.zeros(len(theta))
    by_log = np.empty(len(hazards))
    for h in range(len(hazards)):
        by_log[h] = slopes[h] * hazards[h]
    entries = mapping.entries
    factors = mapping.factors
    for i in range(len(factors)):
        gradient[entries[i, 1]] += factors[i] * by_log[entries[i, 0]]
    if len(mapping.totals):
        intensity, totals = _contact_totals(mapping, theta)
        by_row = np.zeros(len(totals))
        for h in range(2, len(hazards)):
            by_row[mapping.scaled_by[h]] += by_log[h]
        for row in range(1, len(totals)):
            gradient[mapping.exponent] -= by_row[row] * np.log(totals[row] / totals[0])
            pull = theta[mapping.exponent] * by_row[row]
            by_own, by_mean = pull / totals[row], pull / totals[0]
            for p in range(len(theta)):
                by_intensity = by_own * mapping.totals[row, p] - by_mean * mapping.totals[0, p]
                gradient[p] -= by_intensity * intensity[p]
    sigma = np.exp(theta[mapping.spread])
    for h in range(len(mapping.deviates)):
        if mapping.deviates[h]:
            gradient[mapping.spread] += by_log[h] * sigma * (mapping.deviates[h] - sigma)
    for p in mapping.averaged:
        product = np.exp(theta[p] + theta[mapping.variance])
        # The slope of log λ by log h. That by log κ is one less.
        slope = product / -np.expm1(-product) if product > 1e-17 else 1.0
        gradient[mapping.variance] += gradient[p] * (slope - 1)
        gradient[p] *= slope
    return gradient
