"""How an option of a model is declared, and what the rest of hhlib may ask of any option.

An `Option` declares a keyword once. The Python signature, the parameter file's schema, the
command's flags and the upload form are all made from it.

A `Component` is one option, once it has met a study: see `components/`. It has the questions that
several options answer, each with the answer that means "this option changes nothing here". What
only one option knows is on that option, and `Design` asks it by name.
"""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from hhlib.data.columns import Labels
from hhlib.data.study import Study
from hhlib.models.hazards import LogHazards
from hhlib.models.priors import Parameter, PriorChoices
from hhlib.support.cautions import Caution

if TYPE_CHECKING:
    from hhlib.models.design import BaseModel, Design

_Class = TypeVar("_Class", bound=type)


@dataclass(frozen=True)
class Option:
    """One keyword of a model.

    Attributes
    ----------
    name
        The keyword, the key in a parameter file and, with hyphens, the flag.
    annotation
        The plain values that a parameter file may give it.
    default
        The value that leaves the option off.
    help
        A phrase for the flag and the form.
    entry
        How it is typed on a command line or a form. With None, it is not offered there.
    doc
        Its entry in the model's docstring.
    parts
        The keywords of an option that is an object, such as `Timing`. A part with an `entry` is a
        flag of its own.
    other_flags
        Further spellings of the flag.
    """

    name: str
    annotation: Any
    default: Any = None
    help: str = ""
    entry: Literal["terms", "columns", "switch", "switch or number", "number"] | None = None
    doc: str = ""
    parts: tuple[Option, ...] = ()
    other_flags: tuple[str, ...] = ()


def taking(options: Sequence[Option]) -> Callable[[_Class], _Class]:
    """Show a model's `**options` by name in its signature and its docstring."""

    def decorate(model: _Class) -> _Class:
        written = list(inspect.signature(model).parameters.values())
        keywords = [
            inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=option.default)
            for option in options
        ]
        named = [parameter for parameter in written if parameter.kind != parameter.VAR_KEYWORD]
        model.__signature__ = inspect.Signature(named + keywords)  # type: ignore[attr-defined]
        entries = "\n".join(inspect.cleandoc(option.doc) for option in options)
        described = inspect.cleandoc(model.__doc__ or "")
        model.__doc__ = described.replace("**options", textwrap.dedent(entries))
        return model

    return decorate


#: Methods that a component may rule out, as it may another component.
DIGRAPH = "digraph"
SIMULATED_DIC = "simulated likelihood"
PATTERN_CHECK = "pattern check"


class Outcome(NamedTuple):
    """What a likelihood is the probability of, and what that makes of the community hazard."""

    name: str = "final outcomes"
    #: The summary's row for the community, its heading, and the period that it is for.
    row: str = "community_probability"
    heading: str = "Community probability of infection"
    per: str = ""
    #: Whether it tells home from outside even in a study enrolled through cases.
    dated: bool = False
    #: Whether the days of infection are unseen, so that anyone may have been infected first.
    unseen: bool = False


class Rival(NamedTuple):
    """One more effect: a `term` on `column` in the formula `option`, or an option turned on."""

    name: str
    option: str
    term: str | None = None
    column: str | None = None
    #: The parameter that the option adds.
    parameter: str | None = None
    #: Whether no effect is at the edge of that parameter's range, as for a variance.
    at_edge: bool = False

    def p_value(self, gain: float, added: int) -> float:
        """The chance of so large a fall in deviance, if the rival is false."""
        chance = float(chdtrc(added, max(gain, 0.0)))
        if self.at_edge and gain > 0:
            # Half of all studies would put the estimate on the edge (Self and Liang 1987).
            return chance / 2
        return chance


class Component:
    """One option of a model, for one study."""

    #: The keyword that turns it on. A component that the study itself sets has none.
    option: ClassVar[Option | None] = None
    #: What `conflicts` calls it.
    name: ClassVar[str]
    in_contact_models: ClassVar[bool] = False
    default_priors: ClassVar[Mapping[str, str]] = {}
    #: For another component or a method that it cannot be combined with, the message to give.
    conflicts: Mapping[str, str] = {}

    def __init__(self, setting: Any, study: Study) -> None:
        self.setting = setting
        self.study = study

    @classmethod
    def checked(cls, given: Any) -> Any:
        """The setting that the model keeps for what the user gave. It is false if off."""
        return given

    # Parameters and hazards.

    def parameters(self, priors: PriorChoices) -> list[Parameter]:
        """Those that it adds."""
        return []

    def columns(self, others: list[str]) -> list[str]:
        """The study's columns that its hazards need, given those that the formulas use."""
        return []

    def derive(self, people: pd.DataFrame) -> dict[str, np.ndarray]:
        """Those of its columns that are worked out from others."""
        return {}

    def adjust(self, logs: LogHazards) -> None:
        """Add its terms to the log hazards."""

    # What was observed.

    def starts_infected(self, people: pd.DataFrame) -> np.ndarray | None:
        """Who is a source of infection, and no evidence."""
        return None

    def check(self, design: Design) -> None:
        """Refuse a model in which it makes no sense."""

    # Words.

    #: To say beside the share acquired at home, in place of the note on shared exposure.
    share_note: str | None = None

    def design_sentences(self, design: Design, labels: Labels = None) -> list[str]:
        """For the methods paragraph: what it takes the study's design to be."""
        return []

    def model_sentences(self) -> list[str]:
        """For the methods paragraph: what it does to the hazards."""
        return []

    def cautions(self, design: Design, theta: np.ndarray) -> list[Caution]:
        """Where the study contradicts it, given draws theta[draw, parameter]."""
        return []

    def at_risk_words(self) -> list[str]:
        """Conditions on those whom a predicted risk is among, as in "who were ..."."""
        return []

    def prediction_notes(self, design: Design) -> list[str]:
        """What a reader of any prediction should know."""
        return []

    # Other models to set beside this one.

    #: The name of the model without it, in a comparison. With None, it is never left out.
    dropped: ClassVar[str | None] = None
    #: Its setting in a model with no transmission at home, if that changes.
    without_transmission: Mapping[str, Any] = {}

    @classmethod
    def rival(cls, study: Study, model: BaseModel) -> Rival | None:
        """Itself as another explanation, for a model that has transmission at home."""
        return None

    @classmethod
    def assumptions(cls, study: Study, model: BaseModel) -> dict[str, dict[str, Any]]:
        """Changes to try in a sensitivity analysis, by name."""
        return {}
