"""The exact likelihood of who was infected in the end, with or without superspreading."""

from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from numba import carray

from hhlib.data.study import Study
from hhlib.kernels.final_size.circuit import (
    TOLERANCE,
    Circuit,
    Steps,
    doubtful_at_most,
    node_means,
    node_slopes,
    sum_logs,
    work_nodes,
    work_slopes,
    work_values,
)
from hhlib.kernels.final_size.many_cases import with_unplanned, without_unplanned
from hhlib.kernels.final_size.plan import Planner
from hhlib.kernels.variation.likelihood import VariedCircuit, VariedPlanner
from hhlib.kernels.variation.pools import with_pools, without_pools
from hhlib.models.design import BaseModel
from hhlib.models.engines import (
    DENSITY,
    SAMPLING_TOLERANCE,
    Engine,
    fill_coordinates,
    fill_gradient,
)
from hhlib.models.hazards import HazardMap, hazards_at, pull_back
from hhlib.models.observations import Observations, log_arrangements
from hhlib.models.patterns import INFECTED, MISSING
from hhlib.models.priors import unfold
from hhlib.support.callbacks import call_at, callback, unpacked
from hhlib.support.compute import kernel
from hhlib.support.errors import InputError

#: A household of ordinary size takes fewer steps than this.
_USUAL_STEPS = 300


@kernel
def _quick_value(hazard_arrays: tuple, step_arrays: tuple, theta: np.ndarray) -> tuple[float, int]:
    steps = Steps(*step_arrays)
    hazards = hazards_at(HazardMap(*hazard_arrays), theta)
    total, doubtful = sum_logs(steps, hazards, work_values(steps, hazards), TOLERANCE)
    return total, doubtful


@cache
def _density(kind: str, shared: bool, varied: bool, many_cases: bool) -> Any:
    """For a `Packed` frame, hazard map, steps, nodes, and any pools or unplanned households.

    numba compiles only the branches that are taken.
    """

    def final_size_density(width: int, at: Any, slope: Any, value: Any, address: Any) -> int:
        frame, mapping, steps, nodes, further = unpacked(address, kind)
        free = np.empty(len(frame.centre))
        fill_coordinates(frame, carray(at, len(free)), free)
        theta, prior, moves = unfold(frame.priors, free)
        hazards = hazards_at(mapping, theta)
        if varied:
            leaves, leaf_slopes = with_pools(further, hazards)
        elif many_cases:
            leaves, leaf_slopes = with_unplanned(further, hazards, SAMPLING_TOLERANCE)
        else:
            leaves = hazards
        if shared:
            by_node = work_nodes(steps, nodes, leaves)
            values = node_means(steps, nodes, by_node)
        else:
            values = work_values(steps, leaves)
        log, doubtful = sum_logs(steps, leaves, values, SAMPLING_TOLERANCE)
        if doubtful:
            log += doubtful_at_most(steps, values, SAMPLING_TOLERANCE)
        value[0] = prior + frame.heat[0] * log
        if doubtful and not value[0] < frame.hopeless[0]:
            return call_at(frame.careful, (width, at, slope, value, address))
        if shared:
            by_leaf = node_slopes(steps, nodes, by_node, values, SAMPLING_TOLERANCE, len(leaves))
        else:
            by_leaf = work_slopes(steps, values, SAMPLING_TOLERANCE)
        if varied:
            by_hazard = without_pools(further, leaf_slopes, by_leaf)
        elif many_cases:
            by_hazard = without_unplanned(further, leaves, leaf_slopes, by_leaf)
        else:
            by_hazard = by_leaf
        slopes = pull_back(mapping, theta, hazards, by_hazard)
        return fill_gradient(frame, moves, slopes, value[0], carray(slope, len(free)))

    return callback(final_size_density, DENSITY)


class FinalSizeLikelihood(Engine):
    """`only` keeps some households, by number."""

    def __init__(self, study: Study, model: BaseModel, only: set[int] | None = None) -> None:
        observations = Observations(study, model)
        self.grouped = grouped = observations.grouped
        self.design = grouped.design
        self.names = grouped.names
        if only is not None:
            kept = [(p, [h for h in p.households if h in only]) for p in grouped.patterns]
            grouped.patterns = [p._replace(households=homes) for p, homes in kept if homes]
        if not grouped.patterns:
            raise InputError("The study has nobody who could be infected.")
        # Every household is checked before any is planned, so that a refusal comes at once.
        observed = [
            observations.evidence(pattern, pattern.statuses) for pattern in grouped.patterns
        ]
        ways = log_arrangements(study, grouped)
        enrolment = [observations.selection(pattern) for pattern in grouped.patterns]
        weights = self.design.nodes[1]
        shared = len(weights) > 1
        planner = Planner(grouped.index, shared)
        if self.design.varied:
            mixtures = [*observed, *chain.from_iterable(enrolment)]
            planner = VariedPlanner(grouped.index, mixtures, shared)
            # The dispersion's posterior narrows sharply, which long steps miss.
            self.least_target_accept = 0.93
        for pattern, mixture, (excluded, per) in zip(
            grouped.patterns, observed, enrolment, strict=True
        ):
            cases = np.log(pattern.statuses.count(INFECTED)) if per else 0.0
            orders = ways[pattern.households].mean() if study.counted else 0.0
            planner.add(mixture, excluded, orders + cases, per)
        self.households = [pattern.households for pattern in grouped.patterns]
        self.frequency = np.array([len(homes) for homes in self.households], dtype=float)
        at_nodes = grouped.hazards_at_nodes()
        self.mapping, slot = grouped.hazard_map()
        count = len(self.mapping.offset)
        layout = slot[: at_nodes.shape[1]], self.frequency, slot[at_nodes], weights, count
        self.circuit: Circuit
        further: tuple
        if isinstance(planner, VariedPlanner):
            self.circuit = VariedCircuit(planner, *layout)
            further = self.circuit.pools
        else:
            self.circuit = Circuit(planner, *layout)
            further = self.circuit.unplanned
            if self.circuit.has_unplanned:
                # A second run after a few divergences would cost far more than shorter steps do.
                self.least_target_accept = 0.9
        self.offset = self.circuit.offset
        self.terms_only_lower = bool((self.circuit.steps.times >= 0).all())
        unplanned = sum(evidence.terms for evidence in planner.unplanned)
        # A pool takes about as long as ten multiplications.
        pools = len(self.circuit.steps.exposure) - count
        self.steps = len(weights) * (len(self.circuit.steps.scales) + unplanned) + 10 * pools
        self.arrays = self.mapping, self.circuit.steps, self.circuit.nodes, further
        self._has_gaps = any(MISSING in profile for profile in grouped.profiles.profiles)
        self._branches = shared, self.design.varied, self.circuit.has_unplanned
        # numba finds the type of a plain tuple far faster than that of a named one.
        self._plain = tuple(self.mapping), tuple(self.circuit.steps)

    def value(self, theta: np.ndarray) -> float:
        if not any(self._branches):
            total, doubtful = _quick_value(*self._plain, theta)
            if not doubtful:
                return total + self.circuit.offset
        return self.circuit.value(hazards_at(self.mapping, theta))

    def gradient(self, theta: np.ndarray, tolerance: float = TOLERANCE) -> tuple[float, np.ndarray]:
        hazards = hazards_at(self.mapping, theta)
        value, slopes = self.circuit.gradient(hazards, tolerance)
        return value, pull_back(self.mapping, theta, hazards, slopes)

    def by_pattern(self, theta: np.ndarray) -> np.ndarray:
        return self.circuit.by_pattern(hazards_at(self.mapping, theta))

    def why_slow(self) -> str:
        if self.steps < _USUAL_STEPS * len(self.frequency):
            cause = super().why_slow()
            fix = "grouping a measurement into classes would make more of them alike"
        elif self._has_gaps and self.design.varied:
            cause = "with superspreading, every way to fill in missing values has a term"
            fix = "fewer covariates with gaps would be quicker"
        else:
            cause = "some households have many possible cases who differ from one another"
            fix = "grouping a covariate into fewer classes would be quicker"
        return f"{cause}; {fix}"

    def density(self, kind: str) -> Any:
        return _density(kind, *self._branches)
