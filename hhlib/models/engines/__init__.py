"""The forms of likelihood, and the questions that each of them answers.

    final_sizes   who was infected in the end, with or without superspreading
    onsets        who had symptom onset on which day, with unknown days summed over
    days          unseen days of infection, which are sampled

`choice.py` finds the one that a study and a model call for. Other code asks it what `Engine`
declares.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import types

from hhlib.models.design import Design
from hhlib.models.hazards import HazardMap
from hhlib.models.priors import PriorArrays, slopes_at_fixed_averages
from hhlib.support.compute import inline_kernel
from hhlib.support.errors import InputError, refusal


class Engine(ABC):
    """The likelihood of one study under one model: planned once, then evaluated at any theta.

    Households with the same records have one pattern, and share one term.
    """

    design: Design
    mapping: HazardMap
    #: The households that have each pattern, by number, and how many they are.
    households: Sequence[Sequence[int]]
    frequency: np.ndarray
    #: The name of each of the study's households.
    names: Any
    #: Roughly, the multiplications in one evaluation.
    steps: int
    #: Whether values and gradients are exact, and quick. Otherwise they are Monte Carlo estimates
    #: that serve only to compare models, and a fit samples the unseen days with the parameters.
    exact = True
    #: The least acceptance rate that NUTS should aim at, when the user sets no number of draws.
    least_target_accept = 0.0
    #: The part of the log-likelihood that is constant, and that `density` leaves out.
    offset = 0.0
    #: What `density` reads, after its `Frame`.
    arrays: tuple = ()
    #: Whether leaving out a term that rounding puts in doubt can only raise the value.
    terms_only_lower = False

    @abstractmethod
    def value(self, theta: np.ndarray) -> float:
        """The log-likelihood."""

    @abstractmethod
    def gradient(self, theta: np.ndarray, tolerance: float = ...) -> tuple[float, np.ndarray]:
        """The log-likelihood and its gradient, with that relative error allowed in each term."""

    @abstractmethod
    def by_pattern(self, theta: np.ndarray) -> np.ndarray:
        """The log-probability of one household of each pattern."""

    def density(self, kind: str) -> Any:
        """The log posterior as a C function, for a `Packed` of this kind; or None."""
        return None

    def why_slow(self) -> str:
        """A clause for the notice of a long fit. It describes no one household."""
        return f"{len(self.frequency):,} households differ, and each has a term of its own"

    def by_household(self, thetas: np.ndarray) -> np.ndarray:
        """Log-probability[draw, household]. It is 0 where all of a household is immune."""
        households = np.concatenate(self.households)
        pattern = np.repeat(np.arange(len(self.households)), self.frequency.astype(int))
        logs = np.zeros((len(thetas), len(self.names)))
        for draw, theta in enumerate(thetas):
            logs[draw, households] = self.by_pattern(theta)[pattern]
        return logs

    def impossible(self, theta: np.ndarray) -> list[str]:
        """The households whose records have no probability at theta."""
        with np.errstate(all="ignore"):
            logs = self.by_household(theta[None])[0]
        return [self.names[number] for number in np.flatnonzero(~np.isfinite(logs))]

    def impossible_data(self, theta: np.ndarray) -> InputError:
        """The refusal of a study whose likelihood at theta is zero."""
        fix = "Correct the rows, or let the community hazard be estimated."
        rule = "every household with a case needs an index case"
        if self.design.outcome.dated:
            rule += ", and each onset must follow a housemate's within the serial interval"
            fix = (
                "Correct the rows, allow a longer serial interval, or let the community hazard be "
                "estimated."
            )
        return refusal(
            "The data is impossible under this model: no hazard can have caused the infections in",
            self.impossible(theta),
            f". If the community hazard is fixed at zero, {rule}. {fix}",
        )


# What every `density` shares. As a C function, it lets chains in threads hold no lock. It has the
# form that nutpie asks for: it is given a point, fills in the gradient and the value, and returns
# 0, or a positive number where the density is not finite.

#: The most that rounding may move one household's probability, as a share of it, in sampling.
#: Even a fit of 100,000 independent draws has a Monte Carlo error thirty times that.
SAMPLING_TOLERANCE = 1e-4
NOT_FINITE, FAILED = 3, -1
DOUBLES = types.CPointer(types.double)
DENSITY = types.int64(types.uint64, DOUBLES, DOUBLES, DOUBLES, types.voidptr)


class Frame(NamedTuple):
    """What every density needs besides its likelihood."""

    draws_taken: np.ndarray  # one count, for a progress bar; it comes first, for `recorder`
    centre: np.ndarray
    axes: np.ndarray
    priors: PriorArrays
    heat: np.ndarray  # one number
    hopeless: np.ndarray  # one number: below this density, rounding does not matter
    careful: int  # the address of a slower density, for values that rounding puts in doubt


@inline_kernel
def fill_coordinates(frame: Frame, point: np.ndarray, free: np.ndarray) -> None:
    """free = centre + axes @ point."""
    for i in range(len(free)):
        free[i] = frame.centre[i]
        for j in range(len(point)):
            free[i] += frame.axes[i, j] * point[j]


@inline_kernel
def fill_gradient(
    frame: Frame, moves: np.ndarray, slopes: np.ndarray, value: float, gradient: np.ndarray
) -> int:
    """Fill in the gradient by the point, from the likelihood's `slopes` by theta."""
    slopes_at_fixed_averages(frame.priors, slopes)
    total = value
    for j in range(len(gradient)):
        gradient[j] = 0.0
    for i in range(len(gradient)):
        pull = frame.heat[0] * slopes[int(moves[0, i])] * moves[1, i] + moves[2, i]
        total += pull
        for j in range(len(gradient)):
            gradient[j] += pull * frame.axes[i, j]
    return 0 if np.isfinite(total) else NOT_FINITE
