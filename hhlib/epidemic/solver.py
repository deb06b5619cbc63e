"""Solves a system: explicitly if it can, implicitly if it is small and stiff, or not at all.

SciPy's solver spends more on each step than these equations cost, so the explicit Dormand–Prince
steps are compiled with them.
"""

import itertools
import warnings

import numpy as np

from hhlib.epidemic.parameters import Parameters
from hhlib.epidemic.system import Chain, System, build
from hhlib.support.compute import fast_kernel, inline_kernel, kernel
from hhlib.support.errors import InputError

# The authors' code multiplies the household force of infection by this, and the paper does not.
_PUBLISHED_HOUSEHOLD_CONTACTS = 4.0
# The rows of `Chain.tallies`.
_UNDETECTED, _DETECTED, _LIVING, _DYING = 0, 1, 2, 3
_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_STAGES = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


@fast_kernel
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@inline_kernel
def _flow(
    states: Chain, y: np.ndarray, out: np.ndarray, force: float, tau: float, dosing: float
) -> tuple[float, float]:
    """Set `out` to the rates of change. Return Σ susceptible, and Σ susceptible × sources."""
    first, column, rate = states.first_entry, states.column, states.rate
    for i in range(len(y)):
        total = 0.0
        for entry in range(first[i], first[i + 1]):
            total += rate[entry] * y[column[entry]]
        out[i] = total
    susceptible = 0.0
    pairs = 0.0
    for i, state in enumerate(states.at_risk):
        people = states.susceptible[i] * y[state]
        falling = people * (force + tau * states.sources[i])
        out[state] -= falling + people * dosing
        out[states.infected[i]] += falling
        if dosing:
            out[states.vaccinated[i]] += people * dosing
        susceptible += people
        pairs += people * states.sources[i]
    return susceptible, pairs


@inline_kernel
def _slope(system: System, t: float, y: np.ndarray, out: np.ndarray) -> None:
    rates, main, beside = system.rates, system.main, system.beside
    split = 3 + main.tallies.shape[1]
    people = y[3:split]
    f = rates.detected_infectiousness
    undetected = _dot(main.tallies[_UNDETECTED], people)
    detected = _dot(main.tallies[_DETECTED], people)
    living = max(_dot(main.tallies[_LIVING], people), 1e-300)
    dying = _dot(main.tallies[_DYING], people)
    distancing = min(max(t - rates.npi_start, 0), 1) - min(max(t - rates.npi_end, 0), 1)
    per_case = rates.community * (1 - rates.npi * distancing) / living
    dosing = rates.vaccine_height * max(
        0, 1 - abs(2 * (t - rates.vaccine_start) / rates.vaccine_duration - 1)
    )
    outside = per_case * (undetected + f * detected)
    linked = 0.0
    if split < len(y) and not system.published:
        pairs = _flow(beside, y[split:], out[split:], outside, rates.tau, dosing)[1]
        # The force on each susceptible person that gives those infections at home.
        uninfected = people[main.at_risk[0]]
        if abs(uninfected) > 1e-200:
            linked = rates.tau * pairs / uninfected
    elif split < len(y):
        homes = y[split:]
        change = out[split:]
        p = min(max(detected / (undetected + detected), 0), 1) if undetected + detected > 0 else 0
        tau = rates.tau * (1 - p + f * p)
        force = per_case * (undetected * (1 - p) + f * detected * p)
        pairs = _flow(beside, homes, change, force, tau, dosing)[1]
        # Shares of households are taken against the living population, not the first day's.
        linked = _PUBLISHED_HOUSEHOLD_CONTACTS * tau * pairs / system.household_size / living
        turnover = dying / living + rates.deaths
        open_homes = 0.0
        for state in beside.at_risk:
            open_homes += homes[state]
        if open_homes > 0:
            for state in range(len(homes)):
                change[state] -= turnover * homes[state]
            for state in beside.at_risk:
                change[state] += turnover * homes[state] / open_homes
    susceptible, pairs = _flow(main, people, out[3:split], outside + linked, rates.tau, dosing)
    for i, state in enumerate(main.born_into):
        out[3 + state] += max(rates.births - rates.deaths, 0) * living * main.birth_shares[i]
    out[0] = outside * susceptible
    out[1] = linked * susceptible + rates.tau * pairs
    out[2] = dying


@kernel
def slope(system: System, t: float, y: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to dy/dt. y has three running totals, then the states of `main` and `beside`."""
    _slope(system, t, y, out)


@kernel
def observe(system: System, y: np.ndarray, out: np.ndarray) -> None:
    """The running totals, and then the people in each group."""
    out[:3] = y[:3]
    for g in range(len(system.groups)):
        out[3 + g] = _dot(system.groups[g], y[3 : 3 + system.groups.shape[1]])


@inline_kernel
def _advance(y: np.ndarray, h: float, weights: np.ndarray, k: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to y + h Σ weight × slope, over the first six slopes `k`, in one pass."""
    w0, w1, w2 = h * weights[0], h * weights[1], h * weights[2]
    w3, w4, w5 = h * weights[3], h * weights[4], h * weights[5]
    for i in range(len(y)):
        early = w0 * k[0, i] + w1 * k[1, i] + w2 * k[2, i]
        late = w3 * k[3, i] + w4 * k[4, i] + w5 * k[5, i]
        out[i] = y[i] + (early + late)


@kernel
def integrate(
    system: System, stops: np.ndarray, relative: float, absolute: float, most_steps: int
) -> np.ndarray:
    """`observe` at each stop. The result ends early if the steps run out."""
    y = system.start.copy()
    t = 0.0
    step = 0.1
    slopes = np.zeros((7, len(y)))
    trial = np.empty(len(y))
    error = np.empty(len(y))
    nothing = np.zeros(len(y))
    seen = np.empty((len(stops), 3 + len(system.groups)))
    slope(system, t, y, slopes[0])
    for s, stop in enumerate(stops):
        while t < stop:
            most_steps -= 1
            if most_steps < 0:
                return seen[:s]
            # Equal steps up to the stop leave no sliver at the end.
            pieces = np.ceil((stop - t) / step)
            h = (stop - t) / pieces
            for stage in range(1, 7):
                _advance(y, h, _STAGES[stage], slopes, trial)
                _slope(system, t + _NODES[stage] * h, trial, slopes[stage])
            _advance(nothing, h, _ERROR, slopes, error)
            for i in range(len(y)):
                error[i] += h * _ERROR[6] * slopes[6, i]
                error[i] /= absolute + relative * max(abs(y[i]), abs(trial[i]))
            size = np.sqrt(_dot(error, error) / len(y))
            if size <= 1:
                t = stop if pieces == 1 else t + h
                y, trial = trial, y
                for i in range(len(y)):
                    slopes[0, i] = slopes[6, i]
            if np.isfinite(size):
                step = h * min(5, max(0.2, 0.9 * size**-0.2))
            else:
                step = h * 0.2
                # A slope that overflowed would spoil the next try, even with a weight of 0.
                slopes[1:] = 0
        observe(system, y, seen[s])
    return seen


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
        seen = integrate(system, stops, _RELATIVE, absolute, steps)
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

    def derivative(y: np.ndarray, t: float) -> np.ndarray:
        if next(calls) > _MOST_IMPLICIT_CALLS:
            raise TimeoutError
        out = np.empty_like(y)
        slope(system, t, y, out)
        return out

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            states = odeint(
                derivative,
                system.start,
                stops,
                rtol=1e-8,
                atol=absolute,
                tcrit=stops,
                mxstep=20_000,
            )
        except (TimeoutError, Warning):
            return np.empty((0, 0))
    seen = np.empty((len(stops), 3 + len(system.groups)))
    for y, row in zip(states, seen, strict=True):
        observe(system, y, row)
    return seen
