"""A model before it has met a study (`BaseModel`), and after (`Design`).

A design holds the parameters for one study, and turns them into hazards. The covariate model and
the contact model each have their own. Both leave their options to components.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.models.component import Component, Outcome
from hhlib.models.hazards import HazardMap, with_variance
from hhlib.models.priors import VANISHING, Parameter, Prior, PriorArrays, PriorChoices, prior_arrays
from hhlib.support.errors import InputError, NotApplicable, suggest

if TYPE_CHECKING:
    from hhlib.models.components.detection import Detection
    from hhlib.models.components.shared_exposure import SharedExposure
    from hhlib.models.components.timing import Onsets

#: The column of a profile that holds its household's z, where exposure is shared.
DEVIATE = "hhlib deviate"


class Design(ABC):
    """A model's parameters for one study, and how they give hazards.

    Theta is an array of them, on the scale of the linear predictor. `position` finds each by name.
    """

    study: Study
    components: list[Component]
    parameters: list[Parameter]
    #: Which parameters are community hazards.
    outside: list[int]
    #: The columns on which a member's hazard onto others depends.
    source_columns: list[str]
    #: The columns that divide people into strata.
    strata_columns: list[str]
    #: Those of them that divide the community hazard, and those that `shedding` depends on.
    epidemic_columns: list[str]
    shedding_columns: list[str]
    #: The parameters that are there to keep others right, and may be left to their priors.
    adjusting: Sequence[str] = ()

    @abstractmethod
    def columns(self, people: pd.DataFrame) -> pd.DataFrame:
        """All that hazards depend on, a row for each person."""

    @abstractmethod
    def _own_hazards(
        self, profiles: pd.DataFrame, onto: np.ndarray, source: np.ndarray
    ) -> tuple[HazardMap, np.ndarray]:
        """`hazard_map`, for cases who are all alike."""

    def hazard_map(
        self, profiles: pd.DataFrame, onto: np.ndarray, source: np.ndarray
    ) -> tuple[HazardMap, np.ndarray]:
        """The hazards between rows of `profiles`; a negative source is the community."""
        mapping, slot = self._own_hazards(profiles, onto, source)
        if self._variance is not None:
            mapping = with_variance(mapping, self._variance, self._averaged)
        return mapping, slot

    @property
    def _averaged(self) -> list[int]:
        """The hazards that are reported on average over cases who differ in infectiousness."""
        return [i for i in self.inside if self.varied and self.parameters[i].kind == "hazard"]

    @cached_property
    def prior_weights(self) -> np.ndarray:
        """Weight[p, q] of parameter q in the sum that parameter p's prior is on."""
        return np.eye(len(self.parameters))

    def prior_sums(self, theta: np.ndarray) -> np.ndarray:
        """For theta[draw, parameter], what each parameter's prior is on."""
        logs = theta.copy()
        for p in self.priors().averaged:
            kappa_h = (self.variance(theta) * np.exp(theta[:, p])).clip(1e-17)
            logs[:, p] += kappa_h + np.log(-np.expm1(-kappa_h) / kappa_h)
        return logs @ self.prior_weights.T

    def priors(self, parameters: Sequence[Parameter] | None = None) -> PriorArrays:
        """For the samplers. `parameters` are the design's own, with other priors."""
        variance = -1 if self._variance is None else self._variance
        chosen = parameters or self.parameters
        return prior_arrays(chosen, self.prior_weights, variance, self._averaged)

    @abstractmethod
    def shedding(
        self, profiles: pd.DataFrame, theta: np.ndarray, as_sources: pd.DataFrame | None = None
    ) -> np.ndarray:
        """How much a case adds to the community's hazard, by [profile, draw], in any unit.

        `as_sources` has the same people as their infectivity is to see them, if that differs.
        """

    @abstractmethod
    def groups(self, people: pd.DataFrame) -> Iterator[tuple[list[str], str, np.ndarray]]:
        """Groups that parameters tell apart: those parameters, the group in words, and who."""

    def parameters_of(self, column: str, role: str | None = None) -> list[str]:
        """The effects whose terms use a column: in one of the formulas, or in any."""
        return []

    def check_terms(self) -> None:  # noqa: B027
        """Refuse terms that cannot be fitted. A saved fit that has them still opens."""

    @property
    def vaccine_acts_onward(self) -> bool:
        """Whether the model has an effect of vaccination on a case's infectiousness."""
        return "vaccinated" in self.source_columns

    # Finding parameters.

    @cached_property
    def position(self) -> dict[str, int]:
        """Where theta holds each parameter."""
        return {parameter.name: i for i, parameter in enumerate(self.parameters)}

    @property
    def inside(self) -> list[int]:
        """Which parameters are hazards, or contacts, between housemates."""
        hazards = [i for i, p in enumerate(self.parameters) if p.kind in ("hazard", "intensity")]
        return [i for i in hazards if i not in self.outside]

    def _outside_fixed_at(self, *values: float) -> bool:
        outside = [self.parameters[i] for i in self.outside]
        return all(p.fixed and p.prior.arguments[0] in values for p in outside)

    @property
    def closed(self) -> bool:
        """Whether nobody is infected outside, once the infection is in the household."""
        return self._outside_fixed_at(0, VANISHING)

    @property
    def one_introduction(self) -> bool:
        """Whether exactly one member of each household, not known which, brought it home."""
        return self._outside_fixed_at(VANISHING)

    # What the components say, taken together.

    def _prior_choices(self, chosen: Mapping[str, str], own: Mapping[str, str]) -> PriorChoices:
        defaults = dict(own)
        for component in self.components:
            defaults |= component.default_priors
        return PriorChoices(chosen, defaults)

    def _community_prior(self, priors: PriorChoices, name: str, family: str) -> Prior:
        prior = priors.pick(name, family, "community_probability", "community")
        if self.study.enrolled_by_case and prior == Prior("fixed", (0,)):
            # Someone brought the infection into each of these homes, however unlikely that was.
            return Prior("fixed", (VANISHING,))
        return prior

    def _add_components(self, priors: PriorChoices) -> None:
        """The last step in making a design."""
        for component in self.components:
            self.parameters += component.parameters(priors)
        priors.check_all_used()
        for component in self.components:
            component.check(self)

    @property
    def timing(self) -> "Onsets | None":
        """The component of dates, if the likelihood uses them."""
        return _named(self.components, "timing")

    @property
    def detection(self) -> "Detection | None":
        """The accuracy of tests, unless they are perfect."""
        tests = _named(self.components, "detection")
        return tests.setting if tests else None

    @property
    def _shared_exposure(self) -> "SharedExposure | None":
        return _named(self.components, "shared_exposure")

    @property
    def outcome(self) -> Outcome:
        return outcome_of(self.components)

    def allows(self, kind: type[Component]) -> bool:
        """Whether a component could be added to those that are here."""
        return not any(
            kind.name in each.conflicts or each.name in kind.conflicts for each in self.components
        )

    def refusal(self, method: str) -> str:
        """Why a method, such as the digraph sampler, cannot be used; empty if it can."""
        return next((c.conflicts[method] for c in self.components if method in c.conflicts), "")

    @cached_property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """The values of a household's deviate z to average over, and their weights."""
        if self._shared_exposure:
            return self._shared_exposure.nodes(self)
        return np.zeros(1), np.ones(1)

    def exposures(self, theta: np.ndarray) -> np.ndarray:
        """Factor[draw, node] on the community hazards of a household."""
        if self._shared_exposure:
            return self._shared_exposure.community_factors(self, theta)
        return np.ones((len(theta), 1))

    @cached_property
    def _variance(self) -> int | None:
        """Where theta holds the log variance of cases' infectiousness, log(1/k)."""
        return next((i for i, p in enumerate(self.parameters) if p.kind == "inverse"), None)

    @property
    def varied(self) -> bool:
        """Whether cases differ in infectiousness, so that their edges are not independent."""
        return self._variance is not None

    def variance(self, theta: np.ndarray) -> np.ndarray:
        """The variance of cases' infectiousness, for theta[..., parameter]."""
        if self._variance is None:
            return np.zeros(theta.shape[:-1])
        return np.exp(theta[..., self._variance])

    def starts_infected(self, people: pd.DataFrame) -> np.ndarray:
        """Who is a source of infection, and no evidence: the index cases, and perhaps others."""
        given = np.zeros(len(people), dtype=bool)
        for component in self.components:
            marked = component.starts_infected(people)
            if marked is not None:
                given |= marked
        return given

    # To the scale that people report, and back.

    @property
    def labels(self) -> dict[str, str]:
        """Each reported quantity in plain words."""
        return {p.name: p.label for p in self.parameters if not p.fixed} | self.further_rows

    @property
    def further_rows(self) -> dict[str, str]:
        """The labels of those that follow from the parameters."""
        return self.timing.further_rows() if self.timing else {}

    def report(self, theta: np.ndarray) -> pd.DataFrame:
        """Draws of theta, a row each, on the scale people report."""
        pairs = zip(self.parameters, theta.T, strict=True)
        table = pd.DataFrame({p.name: p.reported(column) for p, column in pairs if not p.fixed})
        if self.timing:
            self.timing.report(self, theta, table)
        return table

    def ranked(self, theta: np.ndarray) -> np.ndarray:
        """Columns that rise with those of `report`, for diagnostics that go by ranks."""
        free = theta[:, [not p.fixed for p in self.parameters]]
        if not self.further_rows:
            return free
        return np.column_stack([free, self.report(theta)[list(self.further_rows)]])

    def theta(self, values: Mapping[str, float]) -> np.ndarray:
        """Theta from a value for each row of the summary."""
        values = dict(values)
        free = [p.name for p in self.parameters if not p.fixed]
        for name in values:
            if name not in free and name not in self.further_rows:
                raise InputError(f"The model has no parameter {name!r}. {suggest(name, free)}")
        theta = np.empty(len(self.parameters))
        for i, parameter in enumerate(self.parameters):
            if parameter.fixed:
                theta[i] = parameter.fixed_theta
            elif parameter.name in values:
                theta[i] = parameter.theta(values[parameter.name])
            else:
                raise InputError(f"Give a value for {parameter.name!r} as well.")
        if self.timing:
            self.timing.unreport(self, values, theta)
        return theta


def outcome_of(components: Sequence[Component]) -> Outcome:
    """What the likelihood is the probability of."""
    timing = _named(components, "timing")
    return timing.outcome if timing else Outcome()


def _named(components: Sequence[Component], name: str) -> Any:
    return next((each for each in components if each.name == name), None)


class Choice(NamedTuple):
    """How the default model was made for a study."""

    #: The keywords that hhlib set, and that it may therefore take back.
    added: tuple[str, ...]
    #: A sentence for each part that the study calls for, and that the model lacks.
    left_out: tuple[str, ...]


class BaseModel(ABC):
    """A model, before it has met a study. It has an attribute for each of its keywords."""

    #: The components that this kind of model may have.
    kinds: ClassVar[tuple[type[Component], ...]]
    priors: dict[str, str]
    #: None for a model that its user wrote, which is fitted as written.
    _choice: Choice | None = None

    if TYPE_CHECKING:

        def __getattr__(self, option: str) -> Any: ...

    @abstractmethod
    def design(self, study: Study) -> Design:
        """The model's parameters for this study."""

    def _set_options(self, given: Mapping[str, Any]) -> None:
        """Check and keep the keywords that turn components on."""
        kinds = {kind.option.name: (kind, kind.option) for kind in self.kinds if kind.option}
        for name in given:
            if name not in kinds:
                hint = suggest(name, [*vars(self), *kinds])
                raise TypeError(f"{type(self).__name__} has no keyword {name!r}. {hint}")
        for name, (kind, option) in kinds.items():
            setattr(self, name, kind.checked(given.get(name, option.default)))
        _check_together([kind for name, (kind, _) in kinds.items() if getattr(self, name)])

    def components(self, study: Study) -> list[Component]:
        """The options that are on, for this study."""
        found = []
        for kind in self.kinds:
            setting = getattr(self, kind.option.name) if kind.option else True
            if setting:
                found.append(kind(setting, study))
        _check_together(found)
        return found

    def settings(self) -> dict[str, Any]:
        """The keywords that make this model again, as plain values.

        Returns
        -------
        dict
            A value for each keyword.

        Examples
        --------
        >>> model.settings()["susceptibility"]
        'adult + vaccinated'
        """
        return {
            name: value.settings() if hasattr(value, "settings") else value
            for name, value in vars(self).items()
            if name != "_choice"
        }

    @property
    def choice(self) -> Choice | None:
        return self._choice

    def chosen(self, choice: Choice | None) -> Any:
        """The same model, as the default; or with None, as one that its user wrote."""
        model = type(self)(**self.settings())
        model._choice = choice
        return model

    def check(self, study: Study) -> None:
        """Raise InputError if this model cannot describe this study.

        That finds a misspelt column or prior before a long run.

        Parameters
        ----------
        study : Study
            A study, from ``hhlib.read_study`` or ``hhlib.datasets``.

        Examples
        --------
        >>> model.check(study)
        """
        self.design(study).check_terms()

    def outdated(self, study: Study) -> str:
        """A caution, if a saved fit read this model in a way that was not meant."""
        return ""

    def replace(self, **changes: Any) -> Any:
        """A model like this one, with some keywords changed.

        Parameters
        ----------
        **changes
            Keywords of the model.

        Returns
        -------
        Model or ContactModel
            A new model, of the same kind.

        Examples
        --------
        >>> density_dependent = hhlib.ContactModel.preset("12c").replace(gamma=0)
        """
        settings = self.settings()
        for name in changes:
            if name not in settings:
                raise InputError(f"The model has no option {name!r}. {suggest(name, settings)}")
        model = type(self)(**{**settings, **changes})
        if self._choice:
            added = tuple(name for name in self._choice.added if name not in changes)
            model._choice = self._choice._replace(added=added)
        return model

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, type(self)):
            return False
        ours = self.settings()
        theirs = other.settings()
        # True equals 1.0, but to estimate a value is not to hold it at 1.
        return ours == theirs and all((ours[key] is True) == (theirs[key] is True) for key in ours)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        given = (
            f"{key}={value!r}"
            for key, value in self.settings().items()
            if value or isinstance(value, float)
        )
        return f"{type(self).__name__}({', '.join(given)})"


def _check_together(components: Sequence[Component] | Sequence[type[Component]]) -> None:
    for component in components:
        for other in components:
            if other.name in component.conflicts:
                raise NotApplicable(component.conflicts[other.name])
