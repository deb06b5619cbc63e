"""The log posterior in the sampler's unbounded coordinates, and its mode."""

import ctypes
import timeit
from collections.abc import Sequence
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy
from numba import types

from hhlib.models.engines import DOUBLES, FAILED, NOT_FINITE, SAMPLING_TOLERANCE, Engine, Frame
from hhlib.models.priors import (
    Parameter,
    coordinates_of,
    slopes_at_fixed_averages,
    starting_point,
    unfold,
)
from hhlib.support.callbacks import Packed, callback, unpacked
from hhlib.support.errors import InputError

_RECORD = types.int64(types.uint64, types.uint64, DOUBLES, DOUBLES, types.voidptr)


@cache
def recorder() -> Any:
    """Keeps a draw as it is, and counts it. Threads may lose a count, which a bar cannot show."""
    count_kind = Packed((np.zeros(1, np.int64),)).kind

    def record(width: int, kept_width: int, at: Any, kept: Any, address: Any) -> int:
        for j in range(np.int64(width)):
            kept[j] = at[j]
        unpacked(address, count_kind)[0][0] += 1
        return 0

    return callback(record, _RECORD)


#: `engines.DENSITY`, with plain addresses for its pointers.
_DENSITY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
_KNEES_TO_MODE = 1.5


class Maximum(NamedTuple):
    log_likelihood: float
    theta: np.ndarray


class Posterior:
    """The prior times the likelihood to the power `heat`.

    A point is mapped to the unbounded coordinates  centre + axes @ point. `parameters` are the
    design's own, or the same with other priors. `density` is the C function that a sampler calls,
    with the address of `packed.row`.
    """

    def __init__(
        self,
        likelihood: Engine,
        heat: float = 1.0,
        parameters: Sequence[Parameter] | None = None,
    ) -> None:
        self.likelihood = likelihood
        self.heat = float(heat)
        self.parameters = parameters = parameters or likelihood.design.parameters
        self._priors = likelihood.design.priors(parameters)
        self.centre = starting_point(parameters)
        self.axes = np.eye(len(self.centre))
        if not len(self.centre):
            raise InputError("Every parameter is fixed, so there is nothing to fit.")
        #: What went wrong in `_carefully`, since an exception cannot pass through C.
        self.failure: BaseException | None = None
        self._careful = _DENSITY(self._carefully)
        careful = ctypes.cast(self._careful, ctypes.c_void_p).value or 0
        self.frame = Frame(
            np.zeros(1, np.int64),
            self.centre,
            self.axes,
            self._priors,
            np.array([self.heat]),
            np.array([-np.inf]),
            careful,
        )
        self.packed = Packed((self.frame, *likelihood.arrays))
        self.density = likelihood.density(self.packed.kind) or SimpleNamespace(address=careful)
        self._call = _DENSITY(self.density.address)
        self._row = self.packed.row.ctypes.data

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density, up to a constant, and its gradient."""
        width = len(point)
        work = np.empty(2 * width + 1)
        work[:width] = point
        at = work.ctypes.data
        self._call(width, at, at + 8 * width, at + 16 * width, self._row)
        if self.failure:
            raise self.failure
        return work[-1], work[width:-1]

    def _carefully(self, width: int, at: int, slope: int, value: int, _: int) -> int:
        """The density through Python, where the likelihood can call on more digits."""
        try:
            free = self.centre + self.axes @ _doubles(at, width)
            theta, prior, (moved, speed, pull) = unfold(self._priors, free)
            with np.errstate(all="ignore"):
                log, slopes = self.likelihood.gradient(theta, SAMPLING_TOLERANCE)
                slopes_at_fixed_averages(self._priors, slopes)
                density = prior + self.heat * (log - self.likelihood.offset)
                gradient = (self.heat * slopes[moved.astype(int)] * speed + pull) @ self.axes
                finite = np.isfinite(density + gradient.sum())
            _doubles(value, 1)[:] = density
            _doubles(slope, width)[:] = gradient
            return 0 if finite else NOT_FINITE
        except BaseException as error:
            self.failure = error
            return FAILED

    def seconds_a_gradient(self) -> float:
        """The quicker of two, since the first may load or compile a kernel."""
        return min(timeit.repeat(lambda: self(np.zeros(len(self.centre))), number=1, repeat=2))

    def theta(self, points: np.ndarray) -> np.ndarray:
        """Theta for each row of points."""
        return np.array([unfold(self._priors, f)[0] for f in self.centre + points @ self.axes.T])

    def mode_near(self, theta: np.ndarray) -> np.ndarray:
        """Theta at the nearest mode, roughly."""
        self.centre[:] = coordinates_of(self.parameters, theta)
        point = _climb(self, self._check_origin(), precision=1e-2).x
        return self.theta(point[None])[0]

    def _check_origin(self) -> np.ndarray:
        origin = np.zeros(len(self.centre))
        at_origin = self(origin)[0]
        if not np.isfinite(at_origin):
            raise self.likelihood.impossible_data(self.theta(origin[None])[0])
        # Leaving out doubtful households then only raises a density. Where even that is hopeless,
        # they are not worth the stable recursion, which is slow to compile.
        if self.likelihood.terms_only_lower:
            self.frame.hopeless[0] = at_origin - 100 - 2 * len(origin)
        return origin

    def _straighten(self, mode: np.ndarray) -> np.ndarray:
        """Make the coordinates of hazards, and of 1/k, linear near their modes. Returns the mode.

        Data tell the sum of the hazards from outside and at home better than either one. In logs
        that is a curved ridge, on which the sampler diverges. The hazards are the average member's,
        since those of a rare reference would make another such ridge with the effects.
        """
        free = [p for p, parameter in enumerate(self.parameters) if not parameter.fixed]
        coordinates = self.centre + self.axes @ mode
        theta = self.theta(mode[None])[0]
        bent = False
        for i, p in enumerate(free):
            parameter = self.parameters[p]
            variance = parameter.kind == "inverse" and parameter.prior.family == "gamma"
            if (variance or parameter.prior.family == "average") and not self._priors.knees[p]:
                self._priors.knees[p] = np.exp(self._priors.weights[p] @ theta) / _KNEES_TO_MODE
                coordinates[i] = np.log(np.expm1(_KNEES_TO_MODE))
                bent = True
        if not bent:
            return mode
        self.centre[:] = coordinates
        return _climb(self, np.zeros(len(mode))).x

    def centre_on_mode(self) -> None:
        """Move the origin to the mode, and scale the axes by its curvature."""
        origin = self._check_origin()
        starts = [origin, *np.random.default_rng(0).normal(size=(2, len(origin)))]
        mode = min((_climb(self, start) for start in starts), key=lambda found: found.fun).x
        mode = self._straighten(mode)
        nudges = 1e-4 * np.eye(len(mode))
        bend = np.array([self(mode - nudge)[1] - self(mode + nudge)[1] for nudge in nudges]) / 2e-4
        self.centre += self.axes @ mode
        if np.isfinite(bend).all():
            stiffness, directions = np.linalg.eigh((bend + bend.T) / 2)
            self.axes[:] = self.axes @ directions / np.sqrt(stiffness.clip(0.1))


def _doubles(address: int, count: int) -> np.ndarray:
    return np.ctypeslib.as_array((ctypes.c_double * count).from_address(address))


def _climb(
    target: Any, start: np.ndarray, precision: float = 1e-6, limits: np.ndarray | None = None
) -> "scipy.optimize.OptimizeResult":
    def downhill(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = target(point)
        usable = np.isfinite(value) and np.isfinite(gradient).all()
        return (-value, -gradient) if usable else (1e100, np.zeros_like(point))

    options = {"maxiter": 1000, "ftol": 1e-14, "gtol": precision, "maxcor": 30}
    return scipy.optimize.minimize(
        downhill, start, jac=True, method="L-BFGS-B", bounds=limits, options=options
    )


def maximise(likelihood: Engine, theta: np.ndarray, limits: np.ndarray | None = None) -> Maximum:
    """Climb the likelihood alone from theta, within any limits[parameter, (least, most)].

    Fixed parameters stay fixed.
    """
    free = np.array([not parameter.fixed for parameter in likelihood.design.parameters])
    theta = theta.copy()

    def target(point: np.ndarray) -> tuple[float, np.ndarray]:
        theta[free] = point
        value, gradient = likelihood.gradient(theta)
        return value, gradient[free]

    precision = 1e-6 if likelihood.exact else 0.1
    within = None if limits is None else limits[free]
    with np.errstate(all="ignore"):
        value = target(_climb(target, theta[free], precision, within).x)[0]
    return Maximum(value, theta)
