"""The exact likelihood of a study under a model."""

from collections.abc import Mapping
from itertools import chain
from typing import Any

import numpy as np

from hhlib.data.study import Study
from hhlib.kernels.final_size.circuit import TOLERANCE, Circuit
from hhlib.kernels.final_size.plan import Planner
from hhlib.kernels.final_size.steps import Steps, sum_logs, work_values
from hhlib.kernels.variation.circuit import VariedCircuit
from hhlib.kernels.variation.plan import VariedPlanner
from hhlib.kernels.variation.pools import NO_POOLS, Pools, with_pools
from hhlib.models.design import BaseModel
from hhlib.models.engines.days import DayLikelihood
from hhlib.models.engines.onsets import OnsetLikelihood
from hhlib.models.hazards import HazardMap, hazards_at, pull_back
from hhlib.models.observations import Observations, log_arrangements
from hhlib.models.patterns import INFECTED
from hhlib.support.compute import kernel, source_stamp
from hhlib.support.errors import InputError


def _compile() -> Any:
    stamp = source_stamp(hazards_at, work_values, with_pools)

    def quick_value(
        hazard_arrays: tuple, pool_arrays: tuple, step_arrays: tuple, theta: np.ndarray
    ) -> tuple[float, int]:
        steps = Steps(*step_arrays)
        hazards = with_pools(Pools(*pool_arrays), hazards_at(HazardMap(*hazard_arrays), theta))
        total, doubtful = sum_logs(steps, hazards, work_values(steps, hazards), TOLERANCE)
        return total, doubtful + 0 * stamp

    return kernel(quick_value)


_quick_value = _compile()


class Likelihood:
    """Planned once for a study and a model, then evaluated at any theta.

    `only` keeps some households, by number.
    """

    def __init__(self, study: Study, model: BaseModel, only: set[int] | None = None) -> None:
        observations = Observations(study, model)
        self.grouped = grouped = observations.grouped
        self.design = grouped.design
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
        for pattern, mixture, (excluded, per) in zip(
            grouped.patterns, observed, enrolment, strict=True
        ):
            cases = np.log(pattern.statuses.count(INFECTED)) if per else 0.0
            orders = ways[pattern.households].mean() if study.counted else 0.0
            planner.add(mixture, excluded, orders + cases, per)
        #: The households that have each pattern, and their number.
        self.households = [pattern.households for pattern in grouped.patterns]
        self.frequency = np.array([len(homes) for homes in self.households], dtype=float)
        at_nodes = grouped.hazards_at_nodes()
        self.mapping, slot = grouped.hazard_map()
        layout = slot[: at_nodes.shape[1]], self.frequency, slot[at_nodes], weights
        self.circuit: Circuit
        if isinstance(planner, VariedPlanner):
            self.circuit = VariedCircuit(planner, *layout, len(self.mapping.offset))
            pools = self.circuit.pools
        else:
            self.circuit = Circuit(planner, *layout)
            pools = NO_POOLS
        self.offset = self.circuit.offset
        # A pool takes about as long as ten multiplications.
        self.steps = len(weights) * len(self.circuit.steps.scales) + 10 * len(pools.sign)
        self.arrays = self.mapping, pools, self.circuit.steps, self.circuit.nodes
        # numba finds the type of a plain tuple far faster than that of a named one.
        self._plain = tuple(self.mapping), tuple(pools), tuple(self.circuit.steps)

    def value(self, theta: np.ndarray) -> float:
        if not self.circuit.shared:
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


AnyLikelihood = Likelihood | OnsetLikelihood | DayLikelihood


def likelihood_of(study: Study, model: BaseModel) -> AnyLikelihood:
    """That of final sizes, unless one of the model's components has its own."""
    for component in model.components(study):
        if own := component.likelihood(model):
            return own
    return Likelihood(study, model)


def log_likelihood(study: Study, model: BaseModel, values: Mapping[str, float]) -> float:
    """The exact log-likelihood of a study, at given values of a model's parameters.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : Model or ContactModel
        The model.
    values : dict or pandas.Series
        A value for each parameter, named and scaled as in ``Fit.summary``: probabilities and hazard
        ratios.

    Returns
    -------
    float
        The natural log of the likelihood, summed over households. Priors play no part.

    Examples
    --------
    >>> hhlib.log_likelihood(study, model, fit.summary()["median"])
    """
    likelihood = likelihood_of(study, model)
    return likelihood.value(likelihood.design.theta(values))
