"""What every model provides once it has met a study."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.models.components.detection import Detection
from hhlib.models.components.timing import Timing
from hhlib.models.hazards import HazardMap
from hhlib.models.priors import VANISHING, Parameter
from hhlib.support.errors import InputError, suggest

#: The column of a profile that holds its household's z, where exposure is shared.
DEVIATE = "hhlib deviate"
_OUTSIDE = ("community_probability", "daily_community_probability")


class Design(ABC):
    """A model's parameters for one study, and how they give hazards."""

    parameters: list[Parameter]
    #: The columns on which a member's hazard onto others depends.
    source_columns: list[str]
    #: The columns that divide people into strata.
    strata_columns: list[str]
    #: Those of them that divide the community hazard, and those that `shedding` depends on.
    epidemic_columns: list[str]
    shedding_columns: list[str]
    #: The values of z over which shared exposure is averaged, and their weights.
    nodes: tuple[np.ndarray, np.ndarray] = (np.zeros(1), np.ones(1))
    timing: Timing | None = None

    @abstractmethod
    def columns(self, people: pd.DataFrame) -> pd.DataFrame:
        """All that hazards depend on, a row for each person."""

    @abstractmethod
    def hazard_map(
        self, profiles: pd.DataFrame, onto: np.ndarray, source: np.ndarray
    ) -> tuple[HazardMap, np.ndarray]:
        """The hazards between rows of `profiles`; a negative source is the community."""

    @abstractmethod
    def shedding(self, profiles: pd.DataFrame, theta: np.ndarray) -> np.ndarray:
        """How much a case adds to the community's hazard, by [profile, draw], in any unit."""

    def parameters_of(self, column: str, role: str | None = None) -> list[str]:
        """The effects whose terms use a column: in one of the formulas, or in any."""
        return []

    @property
    def outside(self) -> list[int]:
        """Which parameters are community hazards."""
        return [i for i, p in enumerate(self.parameters) if p.name.startswith(_OUTSIDE)]

    @property
    def inside(self) -> list[int]:
        """Which parameters are hazards, or contacts, between housemates."""
        kinds, outside = [p.kind for p in self.parameters], self.outside
        hazards = [i for i, kind in enumerate(kinds) if kind in ("hazard", "intensity")]
        return [i for i in hazards if i not in outside]

    def _outside_fixed_at(self, *values: float) -> bool:
        outside = [self.parameters[i] for i in self.outside]
        return all(p.fixed and p.prior.arguments[0] in values for p in outside)

    @property
    def closed(self) -> bool:
        """Whether nobody is infected outside, once the infection is in the home."""
        return self._outside_fixed_at(0, VANISHING)

    @property
    def one_introduction(self) -> bool:
        """Whether exactly one member of each household, not known which, brought it home."""
        return self._outside_fixed_at(VANISHING)

    def exposures(self, theta: np.ndarray) -> np.ndarray:
        """Factor[draw, node] on the community hazards of a household."""
        sigma, z = np.exp(theta[:, -1:]), self.nodes[0]
        return np.exp(sigma * (z - sigma / 2)) if len(z) > 1 else np.ones((len(theta), 1))

    @abstractmethod
    def groups(self, people: pd.DataFrame) -> Iterator[tuple[list[str], str, np.ndarray]]:
        """Groups that parameters tell apart: those parameters, the group in words, and who."""

    @property
    def labels(self) -> dict[str, str]:
        """Each reported quantity in plain words."""
        return {p.name: p.label for p in self.parameters if not p.fixed}

    def report(self, theta: np.ndarray) -> pd.DataFrame:
        """Draws of theta, a row each, on the scale people report."""
        pairs = zip(self.parameters, theta.T, strict=True)
        return pd.DataFrame({p.name: p.reported(column) for p, column in pairs if not p.fixed})

    def ranked(self, theta: np.ndarray) -> np.ndarray:
        """Columns that rise with those of `report`, for diagnostics that go by ranks."""
        return theta[:, [not p.fixed for p in self.parameters]]

    def theta(self, values: Mapping[str, float]) -> np.ndarray:
        """Theta from a value for each row of the summary."""
        free = [p.name for p in self.parameters if not p.fixed]
        for name in dict(values):
            if name not in free:
                raise InputError(f"The model has no parameter {name!r}. {suggest(name, free)}")
        theta = []
        for p in self.parameters:
            if p.fixed:
                theta.append(p.fixed_theta)
            elif p.name not in values:
                raise InputError(f"Give a value for {p.name!r} as well.")
            else:
                theta.append(p.theta(values[p.name]))
        return np.array(theta)


class BaseModel(ABC):
    """A model, before it has met a study."""

    detection: Detection | None
    priors: dict[str, str]
    timing: Timing | None = None

    @abstractmethod
    def design(self, study: Study) -> Design:
        """The model's parameters for this study."""

    def settings(self) -> dict[str, Any]:
        """The keywords that make this model again, as plain values."""
        parts = {"detection": self.detection, "timing": self.timing}
        return vars(self) | {name: part.settings() for name, part in parts.items() if part}

    def check(self, study: Study) -> None:
        """Raise InputError if this model cannot describe this study."""
        self.design(study)
        if self.detection:
            self.detection.check(study.people)

    def outdated(self, study: Study) -> str:
        """A caution, if a saved fit read this model in a way that was not meant."""
        return ""

    def replace(self, **changes: Any) -> Any:
        """A model like this one, with some keywords changed."""
        for name in changes.keys() - vars(self).keys():
            raise InputError(f"The model has no option {name!r}. {suggest(name, vars(self))}")
        return type(self)(**{**self.settings(), **changes})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and other.settings() == self.settings()

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        given = (
            f"{key}={value!r}"
            for key, value in self.settings().items()
            if value or isinstance(value, float)
        )
        return f"{type(self).__name__}({', '.join(given)})"
