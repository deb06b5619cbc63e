"""Mixing between groups: the fixed point, the reproduction number, and the critical coverage.

Arrays are [draw, epidemic, group], and every draw and epidemic is solved at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hhlib.support.errors import NotApplicable

_MOST_STEPS = 60
#: The iteration converges faster than linearly, so a step this small leaves an error far smaller.
SETTLED = 1e-5
_SETTLED_IF_NOISY = 2e-3


class Solution(NamedTuple):
    x: np.ndarray
    #: Those of the residual near x. With them, a similar problem is solved in fewer steps.
    slopes: np.ndarray | None = None


def felt(baseline: np.ndarray, assortativity: float) -> np.ndarray:
    """M diag(1/Z): from each group's pressure to the factor that each group feels."""
    groups = baseline.shape[-1]
    with np.errstate(divide="ignore"):
        pooled, own = (
            np.where(z > 0, 1 / z, 0) for z in (baseline.sum(-1, keepdims=True), baseline)
        )
    # A group that nobody is in has no pressure of its own to feel.
    share = np.where(baseline > 0, assortativity, 0.0)
    return ((1 - share) * pooled)[..., None] + (share * own)[..., None] * np.eye(groups)


def spectral_radius(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    return np.abs(np.linalg.eigvals(matrices)).max(axis=-1)


def from_threshold(reproduction: np.ndarray, known: np.ndarray, known_x: np.ndarray) -> Solution:
    """A guess under full feedback in one group, given the solution where R* is `known`.

    The relative residual is 1/R* − 1 at x = 0, and rises from there nearly in a straight line.
    """
    growing = ((reproduction > 1) & (known > 1))[..., None]
    with np.errstate(all="ignore"):
        slope = np.where(growing, (1 - 1 / known[..., None]) / known_x, 1.0)
        x = np.where(growing, (1 - 1 / reproduction[..., None]) / slope, 1.0)
    return Solution(x, slope[..., None])


def fixed_point(
    respond: Callable[[np.ndarray], np.ndarray],
    start: Solution,
    fixed: np.ndarray,
    relative: bool,
    noisy: bool,
    last_step: float = SETTLED,
) -> Solution:
    """The largest x with respond(x) = x, by Broyden's method. `fixed` epidemics keep `start`.

    With `relative` the residual is x / respond(x) − 1, which has no root at zero and stays steep
    near the threshold. A `noisy` response comes from simulation, and is met only roughly. Any other
    is met once no step is a larger share of x than `last_step`.
    """
    x = start.x
    last = None
    groups = x.shape[-1]
    most_steps = 12 if noisy else _MOST_STEPS
    for _ in range(most_steps):
        new = np.where(fixed[..., None], x, np.maximum(respond(x), 1e-300))
        residual = x / new - 1 if relative else x - new
        if last is None and start.slopes is not None:
            slopes = start.slopes.copy()
        elif last is None:
            slopes = np.eye(groups) / (new if relative else np.ones_like(new))[..., None]
        else:
            moved = x - last[0]
            change = residual - last[1]
            miss = change - (slopes @ moved[..., None])[..., 0]
            length = (moved**2).sum(axis=-1, keepdims=True)
            trusted = length > (1e-4 if noisy else 1e-22) * (x**2).sum(axis=-1, keepdims=True)
            direction = np.divide(moved, length, out=np.zeros_like(x), where=trusted)
            slopes = slopes + miss[..., None] * direction[..., None, :]
        # A slope that noise or a long step has spoilt gives way to plain iteration.
        spoilt = ~(np.linalg.det(slopes) > 0)
        slopes[spoilt] = np.eye(groups)
        step = np.linalg.solve(slopes, residual[..., None])[..., 0]
        target = np.where(spoilt[..., None], new, x - step)
        # A step of plain iteration says little about how far there is to go.
        plain = spoilt.any() or (last is None and start.slopes is None)
        small = SETTLED if plain else last_step
        if noisy:
            small = _SETTLED_IF_NOISY
        settled = np.abs(target - x) <= small * np.maximum(x, 0.01)
        last = (x, residual)
        x = np.clip(target, x / 20, x * 20)
        if settled.all():
            return Solution(x, slopes)
    if noisy or np.abs(new - last[0]).max() < 1e-6:  # type: ignore[index]
        return Solution(x, slopes)
    raise NotApplicable(
        "The community hazard does not settle in this population. Check the attack rate, or "
        "lower the assortativity."
    )


def crossing(
    matrices: Callable[[float], np.ndarray], degree: int, halvings: int = 40
) -> np.ndarray:
    """The coverage at which a spectral radius falls to 1: 0 if it starts there, inf if never.

    The entries are polynomials in coverage, so `degree` + 1 evaluations give them everywhere.
    """
    nodes = chebyshev.chebpts1(degree + 1)
    values = np.array([matrices((1 + node) / 2) for node in nodes])
    series = chebyshev.chebfit(nodes, values.reshape(len(nodes), -1), degree).reshape(values.shape)

    def above(coverage: np.ndarray) -> np.ndarray:
        at = 2 * coverage[..., None, None] - 1
        return spectral_radius(chebyshev.chebval(at, series, tensor=False)) > 1

    low = np.zeros(values.shape[1:-2])
    high = np.ones(values.shape[1:-2])
    needless = ~above(low)
    hopeless = above(high)
    for _ in range(halvings):
        still = above(middle := (low + high) / 2)
        low = np.where(still, middle, low)
        high = np.where(still, high, middle)
    return np.where(needless, 0.0, np.where(hopeless, np.inf, high))
