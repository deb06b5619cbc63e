"""A report before it is run: its checked settings, and the parameters for its notebooks.

This holds what all reports share, and `kinds` what is particular to each. A report on a user's
study keeps only those settings, and those outputs of its notebooks, that single nobody out.
"""

import hashlib
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from hhlib.app.report.parameters import without_paths
from hhlib.data.columns import texts_in
from hhlib.data.study import Study
from hhlib.data.suppression import is_code, singles_out
from hhlib.inference.storage import check_replaceable
from hhlib.population.community import household_weights, needs_attack_rate
from hhlib.support.errors import InputError

WITHHELD = "(withheld)"
_OWN_WORDS = ("first onset", "ignore", "proportional")
_FILES = ("file", "dataset", "strain")
#: What these quote is no longer in the study, so it cannot be seen to be common.
_REMOVING = ("where", "households_without")
_WIDGET = "application/vnd.jupyter.widget-view+json"


def personal_options(options: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """The reading options, without those that may quote an identifier or a rare cell."""
    return {
        option: WITHHELD if _may_single_out(option, value, study) else value
        for option, value in options.items()
    }


def _may_single_out(option: str, value: Any, study: Study) -> bool:
    if option == "missing":
        # Free text among numbers is got past by listing it here.
        codes = list(value.values()) if isinstance(value, Mapping) else value
        return not all(map(is_code, texts_in(codes)))
    removes = option in _REMOVING
    return any(singles_out(text, study.people, study.readings, removes) for text in texts_in(value))


def quoting_options(options: Mapping[str, Any], study: Study) -> dict[str, Any]:
    """The reading options that only name columns. Any condition or code may quote a cell."""
    columns = study.readings
    shown = {}
    for option, value in options.items():
        is_length = option == "end" and str(value).isdigit()
        is_safe = option in _FILES or is_length or _quotes_nothing(value, columns)
        shown[option] = value if is_safe else WITHHELD
    return shown


def _quotes_nothing(value: Any, columns: Collection[str]) -> bool:
    if isinstance(value, str):
        return value in columns or value in _OWN_WORDS
    if isinstance(value, Mapping):
        return _quotes_nothing([*value.keys(), *value.values()], columns)
    if isinstance(value, list | tuple):
        return all(_quotes_nothing(each, columns) for each in value)
    return value is None or isinstance(value, bool | int | float)


def drop_widgets(notebook: Any) -> None:
    """A widget's saved state holds data that no page shows, and so that nobody has checked."""
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [out for out in cell.outputs if _WIDGET not in out.get("data", {})]


class Plan:
    kind: ClassVar[str]
    #: The notebooks in reading order, each with its rough cost, so that long ones start first.
    sections: ClassVar[dict[str, int]]
    #: The notebook that saves the fit, and those that can run before it has.
    fitted_in: str | None = None
    before_fit: ClassVar[tuple[str, ...]] = ()
    #: The notebook that alone gives the front page its answer. With none, they all do.
    led_by: str | None = None
    #: The notebooks that go under "What if", and whether the front page gives their answer.
    what_if: tuple[str, ...] = ()
    asks_what_if = False
    #: Whether their vaccine is one that nobody studied or asked about.
    invents_vaccine = False

    def __init__(self, settings: Any, name: str, quick: bool = False) -> None:
        self.settings = settings
        self.name = name
        self.quick = quick
        #: Where the settings came from, if from a file.
        self.parameter_file: Path | None = None

    @property
    def title(self) -> str:
        return self.settings.title or self.name

    @property
    def simulated(self) -> bool:
        return False

    @property
    def origin(self) -> str:
        """Whose data this is: own, real, simulated or none."""
        return "none"

    def parameters(self) -> dict[str, Any]:
        """A value for every name that this report's notebooks declare."""
        raise NotImplementedError

    @property
    def suppresses(self) -> bool:
        return False

    @property
    def is_private(self) -> bool:
        """Whether the fit and the full settings must stay out of the output folder."""
        return self.origin == "own" or self.suppresses

    def shareable(self, values: dict[str, Any]) -> dict[str, Any]:
        """Settings, or a notebook's parameters, as they are kept in the report."""
        return without_paths(values)

    def banners(self) -> list[str]:
        """What a reader must know before any result."""
        preview = "This is a preview, from short runs. Leave out `--quick` for results to rely on."
        return [preview] if self.quick else []

    def first_cautions(self) -> list[str]:
        return []

    def check(self) -> None:
        """Raise InputError for anything that would fail later."""
        if self.settings.keep_fit:
            raise InputError("keep_fit (--keep-fit) goes with a report that fits a study.")

    def left_out(self) -> dict[str, str]:
        """The notebooks and checks that do not apply, each with a sentence that says why."""
        return {}

    def provenance(self) -> dict[str, str]:
        return {}


class FittedPlan(Plan):
    """A report on a study."""

    @cached_property
    def as_read(self) -> Study:
        """The study before suppression, which is for its owner's eyes."""
        return self.settings.data.load()

    @cached_property
    def study(self) -> Study:
        # Whatever a setting names is in use. Reading options name only what has a role.
        using = self.settings.model_dump(exclude_unset=True, exclude={"data", "title", "sections"})
        # A label makes use of its column, and is no reason to keep a rare level's name.
        using["labels"] = [key.partition("=")[0] for key in using.get("labels", ())]
        return self.as_read.suppressing(self.settings.suppress_below, using=list(using.values()))

    @property
    def as_modelled(self) -> Study:
        """A study that gives the report's own model, and errors that are as full as may be."""
        return self.study if self.suppresses else self.as_read

    @property
    def simulated(self) -> bool:
        return self.study.simulated

    @property
    def origin(self) -> str:
        if self.settings.data.file:
            return "own"
        return "simulated" if self.simulated else "real"

    @property
    def title(self) -> str:
        return self.settings.title or self.study.name

    @property
    def suppresses(self) -> bool:
        return bool(self.study.suppression)

    def shareable(self, values: dict[str, Any]) -> dict[str, Any]:
        shared = super().shareable(values)
        if not self.is_private:
            return shared
        withhold = quoting_options if self.suppresses else personal_options
        for key in ("data", "reading", "onset_reading"):
            if isinstance(shared.get(key), dict):
                shared[key] = withhold(shared[key], self.as_read)
        return shared

    @property
    def short_runs(self) -> dict[str, int]:
        """Sampling for the many fits of a comparison or a recovery study."""
        return {
            "chains": 2,
            "draws": 150 if self.quick else 500,
            "warmup": 60 if self.quick else 100,
        }

    def parameters(self) -> dict[str, Any]:
        settings = self.settings
        return {
            "data": settings.data.file or settings.data.dataset,
            "reading": settings.data.options,
            "suppress_below": settings.suppress_below,
            "seed": settings.sampling.seed,
            "sampling": settings.sampling.model_dump(exclude_unset=True, exclude={"seed"}),
            "short_runs": self.short_runs,
            "paper": settings.paper or "",
        }

    def population_parameters(self) -> dict[str, Any]:
        draws = 40 if self.quick else 200
        return {**self.settings.population.model_dump(), "population_draws": draws}

    def check(self) -> None:
        if self.settings.paper and self.settings.data.dataset != self.settings.paper:
            raise InputError("paper goes only with that paper's dataset. Remove the line 'paper:'.")
        if self.settings.keep_fit:
            check_replaceable(self.settings.keep_fit)

    def check_population(self) -> None:
        chosen = self.settings.population
        household_weights(self.study, chosen.weights)
        if chosen.assortativity and not self.study.has_children:
            raise InputError("population.assortativity needs both children and adults.")
        if not any(chosen.feedback):
            raise InputError("population.feedback needs a value above 0, as in [0, 0.5, 1].")

    def without_population(self, section: str, model: Any) -> dict[str, str]:
        unknown = needs_attack_rate(self.study, model.design(self.study))
        reason = (
            "Herd effects are left out: this design says nothing reliable about the risk from the "
            "community. Give the population's attack rate, as population.attack_rate in a "
            "parameter file."
        )
        return {section: reason} if unknown and self.settings.population.attack_rate is None else {}

    def banners(self) -> list[str]:
        found: list[str] = []
        if self.simulated and self.settings.data.dataset and self.study.notes:
            # A built-in simulated study has one note, which says how it was made.
            found += self.study.notes
        elif self.simulated:
            found.append("These results come from simulated data.")
        if self.suppresses:
            found.append(
                f"{self.study.suppression} A dash hides such a count, and groups that small are "
                "not shown, so rows may not add up to totals."
            )
        return [*found, *super().banners()]

    def first_cautions(self) -> list[str]:
        cautions = (caution.reworded(self.study.veil) for caution in self.study.cautions)
        return list(dict.fromkeys(caution.worded("command line") for caution in cautions))

    def provenance(self) -> dict[str, str]:
        facts = {"Data": self.study.title, "SHA-256 of the data as read": self.as_read.fingerprint}
        if file := self.settings.data.file:
            facts["SHA-256 of the file"] = hashlib.sha256(Path(file).read_bytes()).hexdigest()
        if self.origin == "own":
            facts["Privacy"] = (
                f"No cell or row is quoted, and no group of fewer than {self.study.least_group} "
                "people is described, so rows may not add up to totals."
            )
        facts |= {"Small counts": self.study.suppression} if self.study.suppression else {}
        return {**facts, "Seed": str(self.settings.sampling.seed)}
