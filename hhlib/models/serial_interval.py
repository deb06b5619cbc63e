"""The serial interval: how a case's hazard onto housemates is spread over the days after onset."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize

from hhlib.support.errors import InputError, check_number, check_whole, suggest

LONGEST = 60


class ByDay(tuple[float, ...]):
    """Weights from day 1 that were given by day, so that a first weight of 0 is meant."""


def _by_day(given: Mapping[Any, float] | pd.Series) -> ByDay:
    weights: dict[int, float] = {}
    for key, weight in given.items():
        # A saved fit and a notebook's parameters hold the days as text.
        whole = re.fullmatch(r"(-?\d{1,9})(\.0)?", str(key))
        if not whole or int(whole[1]) in weights:
            raise InputError(
                f"serial_interval has the day {key!r}. Give each whole day once, as in "
                "{1: 0.3, 2: 0.5, 3: 0.2}."
            )
        weights[int(whole[1])] = check_number(weight, f"serial_interval on day {key}")
    days = [day for day, weight in weights.items() if weight > 0]
    for day in days:
        if not 1 <= day <= LONGEST:
            raise InputError(
                f"serial_interval has weight on day {day}, but the model allows only days 1 to "
                f"{LONGEST} after a case's onset. Leave that day out, and scale the rest to sum to "
                "1."
            )
    return ByDay(weights.get(day, 0.0) for day in range(1, max(days, default=0) + 1))


def _checked(given: Any) -> tuple[float, ...]:
    if isinstance(given, ByDay):
        return given
    # The index of a Series is its days, unless it only numbers the rows from 0.
    numbered = isinstance(given, pd.Series) and given.index.equals(pd.RangeIndex(len(given)))
    if isinstance(given, Mapping | pd.Series) and not numbered:
        return _by_day(given)
    return tuple(check_number(w, "Each of serial_interval") for w in np.ravel(given).tolist())


@dataclass(frozen=True)
class Timing:
    """Makes a `Model` use onset dates. With no arguments, the serial interval is estimated.

    Attributes
    ----------
    serial_interval
        Weights by day after a case's onset, which sum to 1: {1: 0.3, 2: 0.5, 3: 0.2}, or a Series
        by day. A plain list starts at day 1.
    mean, sd
        In place of weights: those of a gamma distribution on whole days.
    longest
        The last day of such a distribution. By default 14, or five sd beyond a given mean.
    """

    serial_interval: Sequence[float] | Mapping[Any, float] | pd.Series | None = None
    mean: float | None = None
    sd: float | None = None
    longest: int | None = None

    def __post_init__(self) -> None:
        if (self.mean is None) != (self.sd is None):
            raise InputError("Timing needs both mean and sd, or neither.")
        if self.longest is not None:
            check_number(check_whole(self.longest, "longest", 3), "longest", 3, LONGEST)
        if self.serial_interval is not None:
            if self.mean is not None or self.longest is not None:
                raise InputError("Give Timing either serial_interval, or mean, sd and longest.")
            weights = _checked(self.serial_interval)
            if abs(sum(weights) - 1) > 0.02 or len(weights) > LONGEST:
                raise InputError(
                    f"serial_interval needs weights for day 1, day 2 and so on, up to {LONGEST}, "
                    f"that sum to 1; these sum to {sum(weights):g}. For a mean and a standard "
                    "deviation, write Timing(mean=3, sd=1.5)."
                )
            object.__setattr__(self, "serial_interval", weights)
        elif self.mean is not None:
            check_number(self.mean, "The serial interval's mean", 1, LONGEST)
            check_number(self.sd, "The serial interval's sd", 0.01, LONGEST)
            self.weights()

    @classmethod
    def of(cls, given: "Timing | Mapping[str, Any] | bool | None") -> "Timing | None":
        if isinstance(given, Mapping):
            for name in given.keys() - cls.__dataclass_fields__.keys():
                hint = suggest(name, cls.__dataclass_fields__)
                raise InputError(f"Timing has no option {name!r}. {hint}")
            return cls(**given)
        if not isinstance(given, cls | bool | None):
            raise InputError("timing must be a hhlib.Timing, such as Timing(mean=3, sd=1.5).")
        return cls() if given is True else given or None

    def settings(self) -> dict[str, Any]:
        weights: Any = None if self.serial_interval is None else list(self.serial_interval)
        # Any other list means the same as its weights by day.
        if isinstance(self.serial_interval, ByDay) and weights[0] == 0:
            weights = {str(day): weight for day, weight in enumerate(weights, 1)}
        return asdict(self) | {"serial_interval": weights}

    @property
    def may_start_at_day_zero(self) -> bool:
        """Whether the weights are a list that begins with 0, as those of EpiEstim do."""
        if self.serial_interval is None or isinstance(self.serial_interval, ByDay):
            return False
        return bool(self.weights()[0] == 0)

    @property
    def estimated(self) -> bool:
        return self.serial_interval is None and self.mean is None

    @property
    def days(self) -> int:
        if self.serial_interval is not None:
            return len(self.serial_interval)
        reach = 14 if self.mean is None else int(np.ceil(self.mean + 5 * (self.sd or 0)))
        return self.longest or min(max(reach, 3), LONGEST)

    def weights(self) -> np.ndarray:
        """The given weights, for day 1 onwards."""
        if self.serial_interval is not None:
            return np.array(self.serial_interval) / sum(self.serial_interval)
        return gamma_weights(matching(self.mean or 0, self.sd or 0, self.days), self.days)


def gamma_weights(logs: np.ndarray, days: int) -> np.ndarray:
    """Weight[..., day], in proportion to a gamma density with the log mean and log sd given."""
    mean = np.exp(logs[..., :1])
    sd = np.exp(logs[..., 1:])
    day = np.arange(1, days + 1)
    heights = ((mean / sd) ** 2 - 1) * np.log(day) - day * mean / sd**2
    weights = np.exp(heights - heights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def moments(weights: np.ndarray) -> np.ndarray:
    """The mean and sd of weights, on the last axis."""
    day = np.arange(1, weights.shape[-1] + 1)
    mean = weights @ day
    return np.stack([mean, np.sqrt((weights * (day - mean[..., None]) ** 2).sum(axis=-1))], axis=-1)


def matching(mean: float, sd: float, days: int) -> np.ndarray:
    """The `logs` whose weights have exactly this mean and sd, which whole days shift a little."""

    def miss(logs: np.ndarray) -> np.ndarray:
        return moments(gamma_weights(logs, days)) - [mean, sd]

    found = optimize.least_squares(miss, np.log([mean, sd]), bounds=(-5, 6), gtol=1e-14, xtol=1e-14)
    if np.abs(found.fun).max() > 0.01:
        raise InputError(
            f"No gamma distribution on days 1 to {days} has a mean of {mean:g} and an sd of "
            f"{sd:g}. Give the weights themselves, as Timing(serial_interval=[...])."
        )
    return found.x
