"""The log posterior in the sampler's unbounded coordinates, and its mode."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from hhlib.kernels.final_size.circuit import Steps, sum_logs, work_slopes, work_values
from hhlib.kernels.variation.pools import Pools, with_pools, without_pools
from hhlib.models.day_likelihood import DayLikelihood
from hhlib.models.hazards import HazardMap, hazards_at, pull_back
from hhlib.models.likelihood import AnyLikelihood, Likelihood
from hhlib.models.priors import Parameter, coordinates_of, prior_table, starting_point, unfold
from hhlib.support.compute import kernel, source_stamp
from hhlib.support.errors import InputError

# A sampler cannot feel an error of one part in a million in one household's probability.
_SAMPLING_TOLERANCE = 1e-6


def _compile() -> Any:
    stamp = source_stamp(unfold, hazards_at, work_values, with_pools)

    def log_posterior(
        point: np.ndarray,
        centre: np.ndarray,
        axes: np.ndarray,
        priors: np.ndarray,
        hazard_arrays: tuple,
        pool_arrays: tuple,
        step_arrays: tuple,
        heat: float,
    ) -> tuple[float, np.ndarray, int]:
        # numba finds the type of a plain tuple far faster than that of a named one.
        mapping = HazardMap(*hazard_arrays)
        pools = Pools(*pool_arrays)
        steps = Steps(*step_arrays)
        free = centre.copy()
        for i in range(len(free)):
            for j in range(len(point)):
                free[i] += axes[i, j] * point[j]
        theta, prior, moves = unfold(priors, free)
        hazards = hazards_at(mapping, theta)
        leaves = with_pools(pools, hazards)
        values = work_values(steps, leaves)
        value, doubtful = sum_logs(steps, leaves, values, _SAMPLING_TOLERANCE)
        by_hazard = without_pools(pools, leaves, work_slopes(steps, values, _SAMPLING_TOLERANCE))
        slopes = pull_back(mapping, theta, hazards, by_hazard)
        gradient = np.zeros(len(point))
        for i in range(len(free)):
            pull = heat * slopes[int(moves[0, i])] * moves[1, i] + moves[2, i]
            for j in range(len(point)):
                gradient[j] += pull * axes[i, j]
        return prior + heat * value, gradient, doubtful + 0 * stamp

    return kernel(log_posterior)


_log_posterior = _compile()


class Maximum(NamedTuple):
    log_likelihood: float
    theta: np.ndarray


class Posterior:
    """The prior times the likelihood to the power `heat`.

    A point is mapped to the unbounded coordinates  centre + axes @ point. `parameters` are the
    design's own, or the same with other priors.
    """

    def __init__(
        self,
        likelihood: AnyLikelihood,
        heat: float = 1.0,
        parameters: Sequence[Parameter] | None = None,
    ) -> None:
        self.likelihood = likelihood
        self.heat = float(heat)
        self.parameters = parameters = parameters or likelihood.design.parameters
        self._priors = prior_table(parameters)
        self._arrays = (
            (self._priors, *likelihood.arrays) if isinstance(likelihood, Likelihood) else ()
        )
        self._hopeless = -np.inf
        self.centre = starting_point(parameters)
        self.axes = np.eye(len(self.centre))
        if not len(self.centre):
            raise InputError("Every parameter is fixed, so there is nothing to fit.")

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density, up to a constant, and its gradient."""
        if self._arrays:
            value, gradient, doubtful = _log_posterior(
                point, self.centre, self.axes, *self._arrays, self.heat
            )
            if not doubtful or value < self._hopeless:
                return value, gradient
        theta, prior, (moved, speed, pull) = unfold(self._priors, self.centre + self.axes @ point)
        with np.errstate(all="ignore"):
            value, slopes = self.likelihood.gradient(theta, _SAMPLING_TOLERANCE)
            value = prior + self.heat * (value - self.likelihood.offset)
            return value, (self.heat * slopes[moved.astype(int)] * speed + pull) @ self.axes

    def theta(self, points: np.ndarray) -> np.ndarray:
        """Theta for each row of points."""
        return np.array([unfold(self._priors, f)[0] for f in self.centre + points @ self.axes.T])

    def mode_near(self, theta: np.ndarray) -> np.ndarray:
        """Theta at the nearest mode, roughly."""
        self.centre = coordinates_of(self.parameters, theta)
        point = _climb(self, self._check_origin(), precision=1e-2).x
        return self.theta(point[None])[0]

    def _check_origin(self) -> np.ndarray:
        origin = np.zeros(len(self.centre))
        at_origin = self(origin)[0]
        if not np.isfinite(at_origin):
            raise InputError(
                "The data is impossible under this model: some household has infections that no "
                "hazard can have caused. If the community hazard is fixed at zero, every "
                "household with a case needs an index case, and each onset must follow a "
                "housemate's within the serial interval."
            )
        # Leaving out doubtful households then only raises a density. Where even that is hopeless,
        # they are not worth the stable recursion, which is slow to compile.
        if (
            isinstance(self.likelihood, Likelihood)
            and (self.likelihood.circuit.steps.times >= 0).all()
        ):
            self._hopeless = at_origin - 100 - 2 * len(origin)
        return origin

    def centre_on_mode(self) -> None:
        """Move the origin to the mode, and scale the axes by its curvature."""
        origin = self._check_origin()
        starts = [origin, *np.random.default_rng(0).normal(size=(2, len(origin)))]
        mode = min((_climb(self, start) for start in starts), key=lambda found: found.fun).x
        nudges = 1e-4 * np.eye(len(mode))
        bend = np.array([self(mode - nudge)[1] - self(mode + nudge)[1] for nudge in nudges]) / 2e-4
        self.centre = self.centre + self.axes @ mode
        if np.isfinite(bend).all():
            stiffness, directions = np.linalg.eigh((bend + bend.T) / 2)
            self.axes = np.ascontiguousarray(self.axes @ directions / np.sqrt(stiffness.clip(0.1)))


def _climb(target: Any, start: np.ndarray, precision: float = 1e-6) -> optimize.OptimizeResult:
    def downhill(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = target(point)
        usable = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient) if usable else (1e100, np.zeros_like(point))

    options = {"maxiter": 1000, "ftol": 1e-14, "gtol": precision, "maxcor": 30}
    return optimize.minimize(downhill, start, jac=True, method="L-BFGS-B", options=options)


def maximise(likelihood: AnyLikelihood, theta: np.ndarray) -> Maximum:
    """Climb the likelihood alone from theta. Fixed parameters stay fixed."""
    free = np.array([not parameter.fixed for parameter in likelihood.design.parameters])
    theta = theta.copy()

    def target(point: np.ndarray) -> tuple[float, np.ndarray]:
        theta[free] = point
        value, gradient = likelihood.gradient(theta)
        return value, gradient[free]

    precision = 0.1 if isinstance(likelihood, DayLikelihood) else 1e-6
    with np.errstate(all="ignore"):
        value = target(_climb(target, theta[free], precision).x)[0]
    return Maximum(value, theta)
