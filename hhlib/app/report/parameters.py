"""What a parameter file may hold, and what is wrong with one that does not.

Each section of the file is a pydantic model. The checked settings go on to make a `plan.Plan`.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, TypeVar, get_args

import yaml
from pydantic import Field, PrivateAttr, ValidationError, create_model

from hhlib import datasets
from hhlib.app import typed_yaml
from hhlib.data import suppression
from hhlib.data.reading.options import Reading, Section
from hhlib.data.reading.read import read_study
from hhlib.data.study import Study
from hhlib.models.component import Option
from hhlib.models.components.timing import Onsets
from hhlib.models.contacts import OPTIONS as CONTACT_OPTIONS
from hhlib.models.contacts import TYPES
from hhlib.models.covariates import OPTIONS as MODEL_OPTIONS
from hhlib.support import writing
from hhlib.support.errors import InputError, as_list, suggest
from hhlib.support.writing import atomic_file

FORMAT = 1
Share = Annotated[float, Field(ge=0, le=1)]
T = TypeVar("T")
Levels = Annotated[list[T], Field(min_length=1)]
Names = str | list[str] | None


def at_least(least: int, default: int) -> Any:
    return Field(default, ge=least, le=10_000_000)


class Data(Reading):
    """A built-in data set, or a file with the options of `read_study`."""

    dataset: (
        Literal[
            "influenza_a",
            "influenza_b",
            "influenza_a_final_sizes",
            "influenza_b_final_sizes",
            "matsumoto",
            "pilot",
            "simulated_onsets",
            "uk_households",
        ]
        | None
    ) = None
    strain: Literal["sh1", "sh3", "FluB.Florida"] = "sh3"
    file: str | None = None

    @property
    def options(self) -> dict[str, Any]:
        left_out = {"dataset", "file"} | ({"strain"} if self.dataset != "pilot" else set())
        return self.model_dump(exclude=left_out, exclude_defaults=True)

    def load(self) -> Study:
        if (self.dataset is None) == (self.file is None):
            raise InputError("data needs either a file or a dataset, and not both.")
        if self.file:
            return read_study(Path(self.file), **self.options)
        for_files = self.options.keys() - {"strain"}
        if for_files:
            raise InputError(f"data.{min(for_files)} goes with a file, not with a dataset.")
        return datasets.load(str(self.dataset), **self.options)


def _fields(options: Iterable[Option]) -> dict[str, Any]:
    """The keys of a section, from the declarations of a model's options."""
    fields = {}
    for option in options:
        annotation = option.annotation
        if option.parts:
            annotation = _section(option.name, option.parts) | annotation
        fields[option.name] = (annotation, option.default)
    return fields


def _section(name: str, options: Iterable[Option]) -> Any:
    return create_model(name, __base__=Section, **_fields(options))


if TYPE_CHECKING:
    ModelSection = Section
    TimingSection = Section
    _ContactOptions = Section
else:
    ModelSection = _section("model", MODEL_OPTIONS)
    TimingSection = _section("timing", Onsets.option.parts)
    _ContactOptions = _section("options", CONTACT_OPTIONS)


class Sampling(Section):
    seed: Annotated[int, Field(ge=0)] = 1
    draws: int = at_least(10, 1000)
    warmup: int = at_least(10, 400)
    chains: Annotated[int, Field(ge=1, le=64)] = 4
    target_accept: Annotated[float, Field(ge=0.5, le=0.999)] = 0.85


class Prediction(Section):
    strategies: list[Literal["one_child", "all_children"]] = ["one_child", "all_children"]
    groups: list[str] = []
    #: By default the model's own estimate where it has one, and otherwise 30, 50 and 70%.
    efficacy: list[Share | Literal["estimated"]] | Share | Literal["estimated"] | None = None
    coverage: Annotated[float, Field(gt=0, le=1)] = 1.0
    #: By default the model's own estimate where it has one, and otherwise no effect.
    infectiousness_efficacy: Share | None = None
    protection: Literal["leaky", "all_or_nothing"] = "leaky"
    by: str | None = None
    draws: int = at_least(10, 1000)
    #: Also predict for worlds in which these shares of infection are acquired at home.
    household_shares: list[Annotated[float, Field(gt=0.001, lt=0.999)]] = [0.1, 0.2, 0.3, 0.4]


class Checks(Section):
    """How hard to check the fit. Zero leaves a check out."""

    digraph_draws: int = at_least(0, 300)
    simulated_households: int = at_least(0, 150_000)
    predictive_draws: int = at_least(10, 1000)
    recovery_studies: int = at_least(0, 50)
    dic_simulations: int = at_least(0, 2000)


class Trial(Section):
    """The trial of Tsang et al. (2019), section 1.6, unless changed."""

    households: int = at_least(10, 800)
    ratio: Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=2, max_length=2)] = [3, 2]
    blocks: list[int] = [5, 10, 15]
    child_risk: Annotated[float, Field(gt=0, lt=1)] = 0.10
    direct_efficacy: Annotated[float, Field(gt=0, le=1)] = 0.5
    contacts: Annotated[float, Field(ge=1)] = 2.5
    contact_risk: Annotated[float, Field(gt=0, lt=1)] = 0.05
    indirect_efficacy: Annotated[float, Field(gt=0, le=1)] = 0.4
    correlation: Share = 0.29
    simulated_trials: int = at_least(10, 1000)


class PopulationSection(Section):
    """The keywords of `Population`, and the budgets to allocate."""

    feedback: Levels[Share] = [0, 0.5, 1]
    assortativity: Share = 0.0
    weights: dict[int | str, Annotated[float, Field(ge=0)]] | str | None = None
    attack_rate: Share | dict[str | int, Share] | None = None
    doses: Share = 0.1


class Report(Section):
    format: int = FORMAT
    title: str | None = None
    #: Counts of people or households from 1 to one less than this are not shown.
    suppress_below: int = at_least(0, 0)
    #: A file in which to keep the fit. Without it, a report on a user's study keeps none.
    keep_fit: str | None = None

    def preview(self) -> None:
        """Cut the work down for --quick."""


class StudyReport(Report):
    kind: Literal["study"] = "study"
    paper: Literal["influenza_a", "influenza_b"] | None = None
    data: Data
    model: ModelSection | None = None
    #: The column that the study is about. By default its arm, or else vaccination; false for none.
    compare: str | Literal[False] | None = None
    #: The rows of the table of risk factors.
    factors: Names = None
    #: Names for columns and levels, as in {arm: Trial arm, arm=hands: Hand hygiene}.
    labels: dict[str, str] = {}
    #: The sections to run, by name; or "default", or "all".
    sections: Names = None
    #: Columns or conditions to report among the infected. By default, those with usual names.
    outcomes: Names = None
    #: Further columns for the table of participants, which has those that the report uses.
    describe: Names = None
    sampling: Sampling = Sampling()
    prediction: Prediction = Prediction()
    checks: Checks = Checks()
    #: Changes to the model for the epidemic-specific analysis.
    sensitivity: ModelSection | None = None
    #: The amounts of shared exposure to try.
    sigmas: list[Annotated[float, Field(ge=0, le=3)]] = [0, 0.25, 0.5, 0.75, 1]
    #: The amounts of superspreading to try, beside none.
    dispersions: list[Annotated[float, Field(ge=0.02)]] = [2, 0.5, 0.2]
    trial: Trial = Trial()
    #: For the section on onsets, where the main model has no timing.
    timing: TimingSection | None = None
    #: Use the onsets, with this disease's incubation period.
    disease: str | None = None
    population: PopulationSection = PopulationSection()
    _written: set[str] = PrivateAttr()

    def model_post_init(self, _: Any) -> None:
        checks = self.checks.model_dump(exclude_unset=True)
        within = [f"checks.{name}" for name, value in checks.items() if value]
        within += [f"prediction.{name}" for name in self.prediction.model_fields_set]
        self._written = {*self.model_fields_set, *within}

    def has_written(self, *keys: str) -> bool:
        """Whether the user gave any of these, as against a default or a preview's value."""
        return bool(self._written.intersection(keys))

    def preview(self) -> None:
        self.sampling.cap(draws=400, warmup=100)
        self.prediction.cap(draws=50)
        self.sigmas = self.sigmas[:3:2]
        self.dispersions = self.dispersions[-1:]
        self.prediction.household_shares = self.prediction.household_shares[-2:]
        self.checks.cap(
            digraph_draws=0,
            simulated_households=20_000,
            predictive_draws=100,
            recovery_studies=2,
            dic_simulations=100,
        )


class ContactSection(_ContactOptions):
    """A preset, and any keywords of `ContactModel` that differ from it."""

    preset: str | int | None = None
    types: list[str] = list(TYPES)
    contacts: list[list[str | int]] | None = None
    external: Literal["by_type", "uniform"] = "by_type"
    gamma: float | None = None
    scaling: Literal["contacts", "size"] = "contacts"
    single_parent: bool = False
    susceptibility: dict[str, float] = {}
    priors: dict[str, str] = {}


class Selection(Section):
    #: By default every preset, or for other types the reductions of the main model.
    presets: list[str | int] | None = None
    draws: int = at_least(10, 600)


class FamilySensitivity(Section):
    child_reporting: Annotated[float, Field(gt=0, le=1)] = 0.8
    adult_reporting: list[Annotated[float, Field(gt=0, le=1)]] = [0.8, 0.7, 0.6, 0.5]
    child_susceptibility: list[Annotated[float, Field(gt=0)]] = [0.75, 1.25, 1.5, 1.75, 2.0]
    #: A file for `read_survey`. Without one, merging and censoring are shown on simulated answers.
    survey: str | None = None


class FamilyReport(Report):
    kind: Literal["family"]
    paper: Literal["matsumoto"] | None = None
    data: Data
    model: ContactSection = ContactSection(preset="12c")
    sampling: Sampling = Sampling()
    selection: Selection = Selection()
    families: dict[str, dict[str, int]] | None = None
    efficacy: Share = 0.7
    sensitivity: FamilySensitivity = FamilySensitivity()
    population: PopulationSection = PopulationSection()

    def preview(self) -> None:
        self.sampling.cap(draws=400, warmup=100)
        self.selection.cap(draws=150)
        del self.sensitivity.adult_reporting[:-1], self.sensitivity.child_susceptibility[:-1]


class GenerationReport(Report):
    kind: Literal["generation"]
    paper: Literal["uk_households"] | None = None
    data: Data
    model: ModelSection | None = None
    sampling: Sampling = Sampling()

    def preview(self) -> None:
        self.sampling.cap(draws=400, warmup=100)


class Designs(Section):
    """The levels of the experiment."""

    household_size: Levels[int] = [3, 5]
    exposed_stages: Levels[int] = [1, 2, 3]
    infectious_stages: Levels[int] = [1, 2, 3]
    beta: Levels[float] = [0.25, 0.35]
    tau: Levels[float] = [0.4, 0.5]


class PolicyReport(Report):
    kind: Literal["policy"]
    paper: Literal["policy"] | None = None
    #: Keywords of `Scenario`, for the examples and for all that the designs do not vary.
    base: dict[str, Any] = {}
    designs: Designs = Designs()
    #: Shares of households by size, for the example of a mix.
    size_mix: dict[int, float] = {1: 0.28, 2: 0.35, 3: 0.15, 4: 0.13, 5: 0.09}

    def preview(self) -> None:
        del self.designs.exposed_stages[2:], self.designs.infectious_stages[2:]


KINDS: dict[str, type[Report]] = {
    "study": StudyReport,
    "family": FamilyReport,
    "generation": GenerationReport,
    "policy": PolicyReport,
}


# Reading a file, and explaining its mistakes.


def read_raw(path: Path) -> dict[str, Any]:
    """The file's keys and values, with a data file's path made absolute."""
    try:
        document = typed_yaml.parse(path.read_bytes(), path.name)
    except OSError as error:
        raise InputError(f"{path.name} cannot be opened: {error.strerror}.") from None
    if not typed_yaml.is_mapping(document):
        raise InputError(
            f"{path.name} is not a parameter file, which has lines like 'title: My study'. "
            "For a table of people, use `hhlib report --data FILE`."
        )
    kind = typed_yaml.meant(document, Section, path.name).get("kind")
    raw = typed_yaml.meant(document, KINDS.get(str(kind), KINDS["study"]), path.name)

    def beside(name: str) -> Path:
        written = path.parent / Path(name).expanduser()
        return (
            written
            if written.exists()
            else path.parent / Path(name.replace("\\", "/")).expanduser()
        ).resolve()

    files = [(raw.get("data"), "file"), (raw.get("sensitivity"), "survey"), (raw, "keep_fit")]
    for section, key in files:
        if isinstance(section, dict) and isinstance(section.get(key), str):
            section[key] = str(beside(section[key]))

    def further(item: Any) -> Any:
        """What is not a file here may be a sheet, or a file beside the data."""
        names = (item, item.rpartition("#")[0]) if isinstance(item, str) else ()
        return str(beside(item)) if any(beside(name).is_file() for name in names) else item

    if isinstance(data := raw.get("data"), dict):
        if isinstance(data.get("join"), str | list):
            data["join"] = list(map(further, as_list(data["join"])))
        if "contacts" in data:
            data["contacts"] = further(data["contacts"])
    return raw


def validate(raw: dict[str, Any], name: str, quick: bool = False) -> Any:
    version = raw.get("format", FORMAT)
    kind = raw.get("kind", "study")
    if isinstance(version, int) and not 1 <= version <= FORMAT:
        raise InputError(
            f"{name} has format {version}; this hhlib reads up to format {FORMAT}. Upgrade hhlib."
        )
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"{name}: kind cannot be {kind!r}. {suggest(kind, KINDS)}")
    # A heading with every line under it commented out reads as null.
    raw = {k: v for k, v in raw.items() if v is not None or k not in KINDS[kind].model_fields}
    try:
        settings = KINDS[kind].model_validate(raw)
    except ValidationError as error:
        found: dict[str, str] = {}
        for where, problem in (_explain(KINDS[kind], detail) for detail in error.errors()):
            if where not in found or "Did you mean" in problem:
                found[where] = problem
        problems = "".join(f"\n- {where} {problem}" for where, problem in found.items())
        raise InputError(f"{name} cannot be used:{problems}") from None
    if quick:
        settings.preview()
    return settings


def load(name: str | Path, quick: bool = False) -> Any:
    """The settings of a built-in report, or of a file."""
    path = writing.parameter_file(name)
    return validate(read_raw(path), path.name, quick)


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for part in get_args(annotation):
        yield from _parts(part)


def _explain(section: Any, detail: Any) -> tuple[str, str]:
    path = []
    parts = []
    for key in detail["loc"]:
        if section is None:
            break
        path.append(str(key))
        if key not in section.model_fields:
            return ".".join(path), f"is not a setting. {suggest(key, section.model_fields)}"
        parts = list(_parts(section.model_fields[key].annotation))
        section = next((p for p in parts if isinstance(p, type) and issubclass(p, Section)), None)
    where = ".".join(path)
    given = detail["input"]
    if detail["type"] == "missing":
        return where, "is missing. Add it."
    choices = [part for part in parts if isinstance(part, str)]
    if choices and isinstance(given, str):
        return where, f"cannot be {given!r}. {suggest(given, choices)}"
    if detail["type"] == "model_type":
        return where, f"cannot be {given!r}: it needs settings on indented lines below it."
    return where, f"cannot be {given!r}: {detail['msg'].replace('Input', 'it', 1)}."


def without_paths(values: Any) -> Any:
    """Settings in which each file is known by its name alone, for a report that is handed on."""
    if isinstance(values, dict):
        return {key: without_paths(value) for key, value in values.items()}
    if isinstance(values, list):
        return list(map(without_paths, values))
    return Path(values).name if isinstance(values, str) and Path(values).is_absolute() else values


def write_choices(
    path: Path, file: Path, options: dict[str, Any], readings: dict[str, str]
) -> None:
    """A new parameter file that reads `file` with these options."""
    if path.exists():
        raise InputError(f"{path} exists. Move it, or choose another name.")

    def relative(name: str | Path) -> str:
        whole = Path(name).expanduser().resolve()
        same_drive = whole.drive == path.resolve().drive
        return Path(
            os.path.relpath(whole, path.resolve().parent) if same_drive else whole
        ).as_posix()

    def further(item: str) -> str:
        return relative(item) if Path(item.partition("#")[0]).is_file() else item

    data = {"file": relative(file), **options}
    if "join" in data:
        data["join"] = list(map(further, data["join"]))
    if data.get("contacts"):
        data["contacts"] = further(data["contacts"])
    text = yaml.safe_dump({"format": FORMAT, "data": data}, sort_keys=False, allow_unicode=True)
    # A parameter file is shared and kept under version control, so it quotes no cell.
    comments = "".join(
        f"#   {' '.join(f'{column}: {role}'.split())}\n"
        for column, role in suppression.readings(readings).items()
    )
    with atomic_file(path) as partial:
        partial.write_text(f"{text}\n# How each column was read:\n{comments}", encoding="utf-8")
