"""Priors, parameters, and the map from the sampler's unbounded coordinates to parameters.

Most families are on one parameter alone. Two are on a weighted sum of parameters, so that they do
not depend on how covariates are coded:

    average(m, s)   the log hazard of the study's average member is normal(m, s)
    contrasts(s)    the log hazard ratio between any two levels is normal(0, s), and so is that
                    for two standard deviations of a measurement
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from hhlib.support.compute import borrowing_kernel, inner_kernel, kernel
from hhlib.support.errors import InputError, check_number, suggest

_ARGUMENTS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("log mean", "log sd"),
    "gamma": ("shape", "rate"),
    "flat": (),
    "fixed": ("value",),
    "average": ("log mean", "log sd"),
    "contrasts": ("sd",),
}
_UNIFORM, _NORMAL, _LOGNORMAL, _GAMMA, _FLAT, _FIXED, _AVERAGE, _CONTRASTS = range(8)
# The log of a hazard fixed at zero. Its exponential is 0, and unlike -inf it survives a product.
_LOG_ZERO = -1e4
#: Stands for no community hazard where households joined through an unmarked case. Given that
#: there is a case, a hazard this small is one introduction, to twelve digits.
VANISHING = 1e-12


@dataclass(frozen=True)
class Prior:
    """A prior, written as text such as "uniform(0, 10)", "normal(0, 3)" or "fixed(0)"."""

    family: str
    arguments: tuple[float, ...]

    @classmethod
    def parse(cls, text: object) -> "Prior":
        written = re.fullmatch(r"\s*(\w+)\s*(?:\((.*)\))?\s*", str(text))
        family = written[1].lower() if written else str(text)
        if written is None or family not in _ARGUMENTS:
            raise InputError(
                f"{text!r} is not a prior; write one like 'normal(0, 3)'. "
                + suggest(family, _ARGUMENTS)
            )
        form = f"{family}({', '.join(_ARGUMENTS[family])})"
        try:
            numbers = tuple(float(part) for part in (written[2] or "").split(",") if part.strip())
        except ValueError:
            numbers = (np.nan,)
        if len(numbers) != len(_ARGUMENTS[family]) or not np.isfinite(numbers).all():
            raise InputError(f"The prior {text!r} must have the form {form}, with numbers.")
        if family == "uniform" and numbers[0] >= numbers[1]:
            raise InputError(f"In the prior {text!r}, low must be less than high.")
        spread = {"normal": numbers[1:], "lognormal": numbers[1:], "gamma": numbers}
        spread |= {"average": numbers[1:], "contrasts": numbers}
        if min(spread.get(family, [1])) <= 0:
            raise InputError(f"In the prior {text!r}, of the form {form}, a scale is not positive.")
        return cls(family, numbers)

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{number:.12g}' for number in self.arguments)})"


@dataclass(frozen=True)
class Parameter:
    """One parameter. Its prior is on its natural value: a hazard, a log hazard ratio, and so on.

    `kind` says how it is reported: a hazard as a probability, an effect as a hazard ratio, and an
    inverse as one over its natural value. A deviate is part of a curve, and means little alone.
    """

    name: str
    heading: str
    kind: Literal[
        "hazard", "intensity", "effect", "exponent", "spread", "days", "inverse", "deviate"
    ]
    prior: Prior
    #: What sets it apart from others with the same `heading`, such as a term or a stratum.
    detail: str = ""
    joint: str = ": "

    @property
    def label(self) -> str:
        if not self.detail:
            return self.heading
        return f"{self.heading}{self.joint}{self.detail}"

    def __post_init__(self) -> None:
        bounded = self.prior.family in ("uniform", "fixed")
        if self.positive and bounded and self.prior.arguments[0] < 0:
            raise InputError(f"{self.name} cannot be negative, but its prior is {self.prior}.")
        wanted = {"average": "hazard", "contrasts": "effect"}.get(self.prior.family, self.kind)
        if self.kind != wanted:
            raise InputError(
                f"The prior {self.prior} is for {wanted}s, and {self.name} is not one. Give it a "
                "prior of another family, such as normal or lognormal."
            )

    @property
    def positive(self) -> bool:
        return self.kind in ("hazard", "intensity", "spread", "days", "inverse")

    @property
    def fixed(self) -> bool:
        return self.prior.family == "fixed"

    @property
    def fixed_theta(self) -> float:
        return float(unfold(prior_arrays([self]), np.empty(0))[0][0])

    def natural(self, theta: np.ndarray) -> np.ndarray:
        """From the scale of the linear predictor, where hazards are logs."""
        return np.exp(theta) if self.positive else theta

    def reported(self, theta: np.ndarray) -> np.ndarray:
        if self.kind == "hazard":
            return -np.expm1(-np.exp(theta))
        if self.kind == "inverse":
            return np.exp(-theta.clip(-700))
        return theta if self.kind in ("exponent", "deviate") else np.exp(theta)

    def theta(self, reported: float) -> float:
        """The inverse of `reported`."""
        if self.kind in ("exponent", "deviate"):
            return check_number(reported, self.name, -np.inf, np.inf)
        if self.kind == "inverse":
            if reported == np.inf:
                return _LOG_ZERO
            return -float(np.log(check_number(reported, self.name, 1e-3)))
        check_number(reported, self.name, 0, 1 if self.kind == "hazard" else np.inf)
        value = -np.log1p(-min(reported, 1 - 1e-16)) if self.kind == "hazard" else reported
        return float(np.log(value)) if value > 0 else _LOG_ZERO

    def prior_quantile(self, theta: np.ndarray) -> np.ndarray | None:
        """Where values lie in the prior, from 0 to 1; None if the prior has no quantiles.

        For a prior on a weighted sum, `theta` holds that sum.
        """
        family = self.prior.family
        if family in ("flat", "fixed"):
            return None
        if family == "contrasts":
            return special.ndtr(theta / self.prior.arguments[0])
        a, b = self.prior.arguments
        if family == "average":
            return special.ndtr((theta - a) / b)
        value = self.natural(theta)
        if family == "uniform":
            return (value - a) / (b - a)
        if family == "gamma":
            return special.gammainc(a, b * value)
        if family == "lognormal":
            return special.ndtr((np.log(value) - a) / b)
        below = special.ndtr(-a / b) if self.positive else 0.0
        return (special.ndtr((value - a) / b) - below) / (1 - below)


class PriorChoices:
    """A model's priors: by a parameter's own name, else by its family, else the default."""

    def __init__(self, chosen: Mapping[str, str], defaults: Mapping[str, str]) -> None:
        self._priors = {key: Prior.parse(text) for key, text in {**defaults, **chosen}.items()}
        self._valid = dict.fromkeys(defaults)

    def pick(self, name: str, *families: str) -> Prior:
        self._valid.update(dict.fromkeys([name, *families]))
        return next(self._priors[key] for key in (name, *families) if key in self._priors)

    def check_all_used(self) -> None:
        for key in self._priors:
            if key not in self._valid:
                raise InputError(
                    f"There is a prior for {key!r}, which is not in the model. "
                    + suggest(key, self._valid)
                )


def checked_priors(priors: Mapping[str, str] | None) -> dict[str, str]:
    """Priors as plain text, each known to be well formed."""
    if not isinstance(priors, Mapping | None):
        raise InputError("priors must map names to text, like {'effects': 'normal(0, 3)'}.")
    return {str(key): str(Prior.parse(text)) for key, text in (priors or {}).items()}


class PriorArrays(NamedTuple):
    """A model's priors, as `unfold` takes them."""

    table: np.ndarray  # [parameter] = family, two arguments, positive
    weights: np.ndarray  # [p, q]: the part of parameter q in the sum that p's prior is on
    variance: int  # which parameter is log κ, the variance of cases' infectiousness; or −1
    averaged: np.ndarray  # which hazards are reported on average over such cases
    #: [parameter]: above this value its coordinate is linear; 0 for a plain log. With a knee, the
    #: coordinate is for the sum that the prior is on: the hazard of the average member.
    knees: np.ndarray


def prior_arrays(
    parameters: Sequence[Parameter],
    weights: np.ndarray | None = None,
    variance: int = -1,
    averaged: Sequence[int] = (),
) -> PriorArrays:
    rows = [
        (list(_ARGUMENTS).index(p.prior.family), *(*p.prior.arguments, 0, 0)[:2], p.positive)
        for p in parameters
    ]
    return PriorArrays(
        np.array(rows, dtype=float),
        np.eye(len(rows)) if weights is None else np.ascontiguousarray(weights),
        variance,
        np.array([p for p in averaged if parameters[p].prior.family == "average"], dtype=np.int64),
        np.zeros(len(rows)),
    )


@inner_kernel
def _weighted_sums(priors: PriorArrays, theta: np.ndarray) -> tuple[float, np.ndarray]:
    """The log density of the priors that are on sums, and its gradient by theta.

    Covariates multiply the hazard λ of a case of mean infectiousness, and not the h that theta
    holds, so the sums take  log λ = log((exp(κh) − 1) / κ),  with its Jacobian.
    """
    logs = theta.copy()
    for p in priors.averaged:
        kappa_h = max(np.exp(theta[p] + theta[priors.variance]), 1e-17)
        logs[p] += kappa_h + np.log(-np.expm1(-kappa_h) / kappa_h)
    density = 0.0
    gradient = np.zeros(len(theta))
    for p in range(len(theta)):
        family = priors.table[p, 0]
        if family == _AVERAGE:
            mean, sd = priors.table[p, 1], priors.table[p, 2]
        elif family == _CONTRASTS:
            mean, sd = 0.0, priors.table[p, 1]
        else:
            continue
        deviation = -mean
        for q in range(len(theta)):
            deviation += priors.weights[p, q] * logs[q]
        density -= 0.5 * (deviation / sd) ** 2
        pull = deviation / sd**2
        for q in range(len(theta)):
            gradient[q] -= priors.weights[p, q] * pull
    for p in priors.averaged:
        kappa_h = max(np.exp(theta[p] + theta[priors.variance]), 1e-17)
        jacobian = kappa_h / -np.expm1(-kappa_h)
        density += np.log(jacobian)
        jacobian_slope = 1 - jacobian * np.exp(-kappa_h)
        gradient[priors.variance] += gradient[p] * (jacobian - 1) + jacobian_slope
        gradient[p] = gradient[p] * jacobian + jacobian_slope
    return density, gradient


@inner_kernel
def _log_of_softplus(knee: float, u: float) -> tuple[float, float, float]:
    """z = log(knee × log(1 + exp(u))), with dz/du and the slope of its log."""
    softplus = max(u, 0.0) + np.log1p(np.exp(-abs(u)))
    logistic = 1 / (1 + np.exp(-u))
    speed = logistic / softplus
    return np.log(knee * softplus), speed, 1 - logistic - speed


@borrowing_kernel
def slopes_at_fixed_averages(priors: PriorArrays, slopes: np.ndarray) -> None:
    """Change slopes by theta to those with each average hazard that has a knee held still."""
    for p in range(len(slopes)):
        if priors.knees[p]:
            for q in range(len(slopes)):
                if q != p:
                    slopes[q] -= priors.weights[p, q] * slopes[p]


@inner_kernel
def _from_average_to_reference(priors: PriorArrays, theta: np.ndarray) -> None:
    """Take the mean effects from each log hazard that has a knee. The Jacobian is 1."""
    for p in range(len(theta)):
        if priors.knees[p]:
            for q in range(len(theta)):
                if q != p:
                    theta[p] -= priors.weights[p, q] * theta[q]


@kernel
def unfold(priors: PriorArrays, free: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
    """From unbounded coordinates to theta, with the log prior density of the coordinates.

    The last result has a column for each coordinate, and these rows: the parameter it moves, the
    slope of theta, and the slope of the log density. Where there are knees, slopes by theta go
    through `slopes_at_fixed_averages` first.
    """
    table = priors.table
    theta = np.empty(len(table))
    slopes = np.empty((3, len(free)))
    density = 0.0
    i = 0
    for p in range(len(table)):
        family, a, b, positive = table[p, 0], table[p, 1], table[p, 2], table[p, 3]
        if family == _FIXED:
            theta[p] = max(np.log(a), _LOG_ZERO) if positive else a
            continue
        z, stretch, stretch_slope = free[i], 1.0, 0.0
        if priors.knees[p]:
            z, stretch, stretch_slope = _log_of_softplus(priors.knees[p], z)
            density += np.log(stretch)
        if family in (_AVERAGE, _CONTRASTS):
            theta[p] = z
            slopes[0, i] = p
            slopes[1, i] = stretch
            slopes[2, i] = stretch_slope
            i += 1
            continue
        if family == _UNIFORM:
            share = 1 / (1 + np.exp(-z))
            value = a + (b - a) * share
            speed = (b - a) * share * (1 - share)
            density += -abs(z) - 2 * np.log1p(np.exp(-abs(z)))
            pull = 1 - 2 * share
        elif positive or family in (_LOGNORMAL, _GAMMA):
            value = speed = np.exp(z)
            density += z
            pull = 1.0
        else:
            value = z
            speed = 1.0
            pull = 0.0
        if family == _NORMAL:
            density -= 0.5 * ((value - a) / b) ** 2
            pull -= (value - a) / b**2 * speed
        elif family == _LOGNORMAL:
            density -= 0.5 * ((z - a) / b) ** 2 + z
            pull -= (z - a) / b**2 + 1
        elif family == _GAMMA:
            density += (a - 1) * z - b * value
            pull += a - 1 - b * value
        theta[p] = np.log(value) if positive else value
        slopes[0, i] = p
        slopes[1, i] = stretch * (speed / value if positive else speed)
        slopes[2, i] = stretch * pull + stretch_slope
        i += 1
    _from_average_to_reference(priors, theta)
    of_sums, by_theta = _weighted_sums(priors, theta)
    slopes_at_fixed_averages(priors, by_theta)
    for i in range(len(free)):
        slopes[2, i] += by_theta[int(slopes[0, i])] * slopes[1, i]
    return theta, density + of_sums, slopes


def starting_point(parameters: Sequence[Parameter]) -> np.ndarray:
    """Unbounded coordinates of a mild guess: hazards of 0.1 and no effects, where priors allow."""
    start = []
    for parameter in parameters:
        family = parameter.prior.family
        guess = 0.1 if parameter.positive else 0.0
        if family == "uniform":
            low, high = parameter.prior.arguments
            start.append(special.logit(np.clip((guess - low) / (high - low), 0.01, 0.9)))
        elif family == "average":
            start.append(parameter.prior.arguments[0])
        elif family != "fixed":
            logged = parameter.positive or family in ("lognormal", "gamma")
            start.append(np.log(0.1) if logged else 0.0)
    return np.array(start, dtype=float)


def coordinates_of(parameters: Sequence[Parameter], theta: np.ndarray) -> np.ndarray:
    """The unbounded coordinates from which `unfold` gives this theta."""
    found = []
    for parameter, value in zip(parameters, theta, strict=True):
        family = parameter.prior.family
        if family == "uniform":
            low, high = parameter.prior.arguments
            share = (parameter.natural(value) - low) / (high - low)
            found.append(special.logit(np.clip(share, 1e-12, 1 - 1e-12)))
        elif family in ("lognormal", "gamma") and not parameter.positive:
            found.append(np.log(value))
        elif family != "fixed":
            found.append(value)
    return np.array(found, dtype=float)
