"""Solves a system: explicitly if it can, implicitly if it is small and stiff, or not at all.

`Scenario.run` calls `daily`, which joins `system` to `equations`.
"""

import itertools
import warnings

import numpy as np

from hhlib.epidemic import equations
from hhlib.epidemic.parameters import Parameters
from hhlib.epidemic.system import System, build
from hhlib.support.errors import InputError

_RELATIVE = 1e-7
#: Multiplications for one run, beyond the few thousand steps that any run may take: some seconds.
_WORK = 3e9
_MOST_IMPLICIT_STATES, _MOST_IMPLICIT_CALLS = 500, 150_000


def daily(scenario: Parameters, system: System | None = None) -> np.ndarray:
    """People[day, quantity]: the three running totals, then S, E, I, IDX, R and V.

    `system` is the scenario's own, unless another of the same people and days is given.
    """
    system = system or build(scenario)
    days = np.arange(scenario.days + 1.0)
    rates = system.rates
    corners = [rates.npi_start, rates.npi_start + 1, rates.npi_end, rates.npi_end + 1]
    corners += [rates.vaccine_start + part * rates.vaccine_duration for part in (0, 0.5, 1)]
    stops = np.union1d(days, [corner for corner in corners if corner < scenario.days])
    # An epidemic grows from its first cases, so errors must be small beside those.
    absolute = _RELATIVE * min(scenario.initial_cases, 1) / scenario.population
    work = 6 * (len(system.main.rate) + len(system.beside.rate) + 12 * len(system.start) + 300)
    steps = int(min(_WORK / work, 300_000)) + min(10 * len(stops), 2000)
    fastest = -min(system.main.rate.min(), system.beside.rate.min(initial=0))
    seen = np.empty((0, 0))
    # An explicit step is stable up to about 3.3 over the fastest rate.
    if max(fastest / 3.3, 1) * scenario.days < steps:
        seen = equations.integrate(system, stops, _RELATIVE, absolute, steps)
    if len(seen) < len(stops) and len(system.start) <= _MOST_IMPLICIT_STATES:
        seen = _implicit(system, stops, absolute)
    if len(seen) < len(stops) or not np.isfinite(seen).all() or seen.min() < -1e-6:
        raise InputError(
            f"The equations could not be solved over {scenario.days:,} days: some rates are too "
            f"fast for {len(system.start):,} states. Rates are per day; check them, or use fewer "
            "days, fewer stages or smaller households."
        )
    # Within the solver's error, an empty compartment can come out just below zero.
    return scenario.population * np.maximum(seen[stops.searchsorted(days)], 0)


def _implicit(system: System, stops: np.ndarray, absolute: float) -> np.ndarray:
    from scipy.integrate import odeint

    calls = itertools.count()

    def slope(y: np.ndarray, t: float) -> np.ndarray:
        if next(calls) > _MOST_IMPLICIT_CALLS:
            raise TimeoutError
        out = np.empty_like(y)
        equations.slope(system, t, y, out)
        return out

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            states = odeint(
                slope, system.start, stops, rtol=1e-8, atol=absolute, tcrit=stops, mxstep=20_000
            )
        except (TimeoutError, Warning):
            return np.empty((0, 0))
    seen = np.empty((len(stops), 3 + len(system.groups)))
    for y, row in zip(states, seen, strict=True):
        equations.observe(system, y, row)
    return seen
