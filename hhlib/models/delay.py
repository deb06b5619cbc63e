"""A time in days: an incubation period, or a generation time."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from hhlib.support.errors import InputError, check_number, suggest

LONGEST = 60
FAMILIES = ("gamma", "lognormal")
_LESSLER = "Lessler et al. 2009, doi:10.1016/S1473-3099(09)70069-6"
#: Lognormal incubation periods: the mean and sd of the log, the disease, and the source.
INCUBATION_PERIODS = {
    "influenza_a": (np.log(1.4), np.log(1.51), "influenza A", _LESSLER),
    "influenza_b": (np.log(0.6), np.log(1.51), "influenza B", _LESSLER),
    "rsv": (np.log(4.4), np.log(1.24), "RSV", _LESSLER),
    "sars_cov_2": (
        1.63,
        0.50,
        "SARS-CoV-2 in 2020",
        "McAloon et al. 2020, doi:10.1136/bmjopen-2020-039652",
    ),
}
_SPELLINGS = {"sarscov2": "sars_cov_2", "covid": "sars_cov_2", "covid19": "sars_cov_2"}
_SPELLINGS |= {"sarscov22020": "sars_cov_2", "flua": "influenza_a", "flub": "influenza_b"}
#: An incubation period is cut off where this much of it is left.
_TAIL = 0.001


def by_day(given: Mapping[Any, float] | pd.Series, name: str) -> dict[int, float]:
    """Numbers by whole day, in order. A saved fit and a notebook hold the days as text."""
    found: dict[int, float] = {}
    for key, value in given.items():
        whole = re.fullmatch(r"(-?\d{1,9})(\.0)?", str(key))
        if not whole or int(whole[1]) in found:
            raise InputError(
                f"{name} has the day {key!r}. Give each whole day once, as in "
                "{1: 0.3, 2: 0.5, 3: 0.2}."
            )
        found[int(whole[1])] = check_number(value, f"{name} on day {key}")
    return dict(sorted(found.items()))


@dataclass(frozen=True)
class Delay:
    """A time in days, for the incubation period or the generation time of a `Timing`.

    Parameters
    ----------
    weights : dict or pandas.Series, optional
        The chance of each whole day, which sum to 1. They go by day, so day 0 is never in doubt.
    mean, sd : float, optional
        In place of weights: the mean and standard deviation, in days. With no numbers at all, a
        generation time is estimated.
    family : {"gamma", "lognormal"}
        The shape that goes with a mean and sd.

    Examples
    --------
    >>> hhlib.Delay(mean=5.8, sd=3.1, family="lognormal")
    Delay(mean=5.8, sd=3.1, family='lognormal')
    >>> timing = hhlib.Timing(incubation=hhlib.Delay({1: 0.3, 2: 0.5, 3: 0.2}))
    """

    weights: Mapping[Any, float] | pd.Series | None = None
    mean: float | None = None
    sd: float | None = None
    family: str = "gamma"

    def __post_init__(self) -> None:
        if self.family not in FAMILIES:
            raise InputError(f"family cannot be {self.family!r}. {suggest(self.family, FAMILIES)}")
        if (self.mean is None) != (self.sd is None):
            raise InputError("A Delay needs both mean and sd, or neither.")
        if self.weights is not None:
            object.__setattr__(self, "weights", self._checked_weights(self.weights))
        elif self.mean is not None:
            check_number(self.mean, "A Delay's mean", 0.01, LONGEST)
            check_number(self.sd, "A Delay's sd", 0.001, LONGEST)

    def _checked_weights(self, given: Any) -> dict[int, float]:
        if self.mean is not None:
            raise InputError("Give a Delay either weights, or a mean and sd.")
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(
                "A Delay takes its weights by day, as in Delay({1: 0.3, 2: 0.5, 3: 0.2}), or else "
                "Delay(mean=3, sd=1.5)."
            )
        weights = {day: w for day, w in by_day(given, "The Delay").items() if w > 0}
        total = sum(weights.values())
        if abs(total - 1) > 0.02 or min(weights) < 0 or max(weights) > LONGEST:
            raise InputError(
                f"A Delay needs weights on days 0 to {LONGEST} that sum to 1; these sum to "
                f"{total:g}."
            )
        return weights

    @classmethod
    def of(cls, given: Any, name: str) -> "Delay":
        """From a Delay, its keywords as a parameter file holds them, or its weights by day."""
        if isinstance(given, cls):
            return given
        if isinstance(given, Mapping) and set(given) <= cls.__dataclass_fields__.keys():
            return cls(**given)
        if isinstance(given, Mapping | pd.Series):
            return cls(given)
        raise InputError(f"{name} must be a hhlib.Delay, such as Delay(mean=3, sd=1.5).")

    @classmethod
    def named(cls, disease: str) -> "Delay":
        """The incubation period of one of `INCUBATION_PERIODS`."""
        log_mean, log_sd, *_ = INCUBATION_PERIODS[disease_name(disease)]
        mean = float(np.exp(log_mean + log_sd**2 / 2))
        return cls(mean=mean, sd=mean * float(np.sqrt(np.expm1(log_sd**2))), family="lognormal")

    @property
    def estimated(self) -> bool:
        return self.weights is None and self.mean is None

    def settings(self) -> dict[str, Any]:
        """The keywords that make it again, as plain values."""
        if self.weights is not None:
            return {"weights": {str(day): weight for day, weight in self.weights.items()}}
        if self.mean is None:
            return {"family": self.family}
        return {"mean": self.mean, "sd": self.sd, "family": self.family}

    def on_days(self) -> np.ndarray:
        """The chance that its end falls 0, 1, 2, ... calendar days after its beginning.

        A time of x days that begins at a random hour ends on day d with the chance
        max(0, 1 − |x − d|). That keeps the mean exactly.
        """
        if self.weights is not None:
            weights = np.bincount(list(self.weights), list(dict(self.weights).values()))
            return weights / weights.sum()
        # The second difference of E max(0, d − x) is that chance, averaged over x.
        shortfall = np.append([0.0, 0.0], self._shortfall(np.arange(1.0, LONGEST + 2)))
        weights = np.diff(shortfall, 2).clip(0)
        last = min(int(np.searchsorted(weights.cumsum(), 1 - _TAIL)), LONGEST)
        kept = np.where(weights > 1e-9, weights, 0.0)[: last + 1]
        return kept / kept.sum()

    def _shortfall(self, days: np.ndarray) -> np.ndarray:
        assert self.mean is not None and self.sd is not None
        if self.family == "gamma":
            shape = (self.mean / self.sd) ** 2
            scaled = days * self.mean / self.sd**2
            below = special.gammainc(shape, scaled)
            return days * below - self.mean * special.gammainc(shape + 1, scaled)
        spread = np.sqrt(np.log1p((self.sd / self.mean) ** 2))
        z = np.log(days / self.mean) / spread + spread / 2
        return days * special.ndtr(z) - self.mean * special.ndtr(z - spread)

    def words(self) -> str:
        """For a methods paragraph."""
        if self.weights is not None:
            return "a known distribution by day"
        if self.mean is None:
            return f"a {self.family} distribution on whole days, with estimated parameters"
        return f"{self.family} with mean {self.mean:.3g} days and standard deviation {self.sd:.3g}"

    def __repr__(self) -> str:
        if self.weights is not None:
            return f"Delay({self.weights!r})"
        return f"Delay({', '.join(f'{key}={value!r}' for key, value in self.settings().items())})"

    def __hash__(self) -> int:
        return hash(repr(self))


def disease_name(given: str) -> str:
    """The key of `INCUBATION_PERIODS` that a user means."""
    known = {name.replace("_", ""): name for name in INCUBATION_PERIODS} | _SPELLINGS
    squashed = re.sub(r"[\W_]", "", given.casefold())
    if squashed not in known:
        raise InputError(
            f"There is no incubation period for {given!r}. Choose from "
            f"{', '.join(map(repr, INCUBATION_PERIODS))}, or give a Delay, as in "
            "Delay(mean=3.2, sd=1.8)."
        )
    return known[squashed]
