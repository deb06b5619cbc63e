"""The upload page's controls: the file, how it is read, and the model."""

import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets as widgets
import traitlets
from pydantic import ValidationError

from hhlib.app import typed_yaml
from hhlib.app.dashboards.panel import box, choice, text
from hhlib.data.reading import illness
from hhlib.data.reading.cell_column import missing_from_words
from hhlib.data.reading.index_cases import FIRST_ONSET
from hhlib.data.reading.options import Reading
from hhlib.data.study import Study
from hhlib.models.component import Option
from hhlib.models.covariates import OPTIONS, Model
from hhlib.models.delay import INCUBATION_PERIODS
from hhlib.support.errors import InputError, suggest
from hhlib.support.wording import capital

UPLOAD_LIMIT = 100_000_000


class Upload(anywidget.AnyWidget):
    """A file picker that refuses a file past the limit, and sends the rest in pieces.

    ipywidgets' own picker sends one message, which the server drops in silence if it is large.
    """

    _esm = """
    const PIECE = 2 ** 21;
    function render({ model, el }) {
      const input = Object.assign(document.createElement("input"), { type: "file" });
      input.setAttribute("aria-label", model.get("label"));
      input.addEventListener("change", async () => {
        const file = input.files[0];
        if (!file) return;
        const about = { name: file.name, size: file.size };
        if (file.size > model.get("limit") || !file.size) model.send({ ...about, at: 0 });
        else for (let at = 0; at < file.size; at += PIECE) {
          model.send({ ...about, at }, undefined, [await file.slice(at, at + PIECE).arrayBuffer()]);
        }
      });
      // Otherwise a corrected file of the same name would not count as a change.
      input.addEventListener("click", () => { input.value = ""; });
      el.append(input);
    }
    export default { render };
    """
    label = traitlets.Unicode("Your study's file").tag(sync=True)
    limit = traitlets.Int(UPLOAD_LIMIT).tag(sync=True)

    def __init__(self, receive: Callable[[str, bytes | None], None]) -> None:
        """`receive` gets the file's name and bytes, or None for a file past the limit."""
        super().__init__()
        self._receive = receive
        self._content = bytearray()
        self.on_msg(self._piece)

    def _piece(self, _: Any, about: dict, buffers: list) -> None:
        if about["at"] == 0:
            self._content.clear()
        if about["size"] > UPLOAD_LIMIT:
            self._receive(about["name"], None)
            return
        self._content += b"".join(buffers)
        if len(self._content) >= about["size"]:
            content = bytes(self._content)
            self._content = bytearray()
            self._receive(about["name"], content)


# How a file is read.


_ROLES = {
    "household": "Household",
    "infected": "Infected",
    "age": "Age",
    "age_unit": "Unit of age",
    "vaccinated": "Vaccinated",
    "size": "Household size",
    "index": "Index case",
    "immune": "Immune at the start",
    "person": "Person's identifier",
    "onset": "Onset of illness",
    "symptoms": "Had symptoms",
    "known_by": "Known to be infected by",
    "swab_day": "Day of each test",
}
_UNNAMED: list[tuple[str, Any]] = [("Find it by its name", ""), ("There is none", False)]
_ENROLLED: list[tuple[str, Any]] = [
    ("Not so", False),
    ("Through any case", True),
    ("In proportion to cases", "proportional"),
]
_NEGATIVE = [
    ("Stop and tell me", ""),
    ("Count as a case", "case"),
    ("Leave out the household", "leave_out"),
]
_OTHER_ONSETS = [("Stop and tell me", ""), ("Ignore them", "ignore")]
_REINFECTIONS = [("Stop and tell me", ""), ("Keep the first", "first")]
_BOX = "Other options"


def _line(label: str) -> widgets.Text:
    return widgets.Text(description=label, continuous_update=False)


def _unnamed(role: str) -> list[tuple[str, Any]]:
    """The choices for a role that are not columns."""
    if role == "index":
        return [*_UNNAMED, ("The first with symptoms", FIRST_ONSET)]
    if role == "age_unit":
        return [*_UNNAMED, ("All in months", "months"), ("All in days", "days")]
    return _UNNAMED


def _missing(typed: str) -> list[str] | dict[str, list[str]]:
    """In "999, infected=8, 9", the codes after a column's name are that column's."""
    words: list[str] = []
    for part in filter(None, map(str.strip, re.split("[,;]", typed))):
        if words and "=" not in part and isinstance(missing_from_words(words[-1:]), dict):
            words[-1] += f",{part}"
        else:
            words.append(part)
    return missing_from_words(words)


def _uploaded(item: str, files: Mapping[str, Path]) -> str:
    """A visitor reaches their own uploads and their sheets, and nothing else on this disk."""
    if item in files:
        return str(files[item])
    file, mark, sheet = item.partition("#")
    return f"{files[file]}{mark}{sheet}" if file in files else f"#{item.replace('#', '')}"


class ReadingForm:
    def __init__(self) -> None:
        self.columns = {role: choice(label, _unnamed(role)) for role, label in _ROLES.items()}
        self.simple: dict[str, Any] = {
            "sheet": _line("Sheet, if a workbook has several"),
            "where": _line("Keep only, such as season == 2009"),
            "households_where": _line("Keep households where anyone has"),
            "households_without": _line("Leave out households where anyone has"),
            "other_onsets": choice("Onsets of people not infected", _OTHER_ONSETS),
            "reinfections": choice("A second infection of one person", _REINFECTIONS),
            "end": _line("End of follow-up: a column, or days"),
            "enrolled_by_case": choice("Enrolled by a case, index unknown", _ENROLLED),
            "cohort": widgets.Checkbox(description="A cohort", indent=False),
            "negative_index": choice("An index case who tested negative", _NEGATIVE),
            "contacts_only": widgets.Checkbox(description="Index cases have no rows", indent=False),
            "wide": widgets.Checkbox(description="A row for each household", indent=False),
            "repeated": widgets.Checkbox(description="A row for each test", indent=False),
        }
        self.lists_contacts = widgets.Checkbox(
            description="The further file lists contacts", indent=False
        )
        self.missing = _line("Codes for missing, such as 999, infected=9")
        self.since = _line("A covariate that holds from a day")
        self.since.placeholder = "vaccinated=dose_day"
        self.other = widgets.Textarea(
            description=f"{_BOX}, as in a parameter file",
            placeholder="index: member == 0\ninfected: copies > 0",
            continuous_update=False,
            rows=3,
        )
        self.controls = [
            *self.columns.values(),
            self.missing,
            *self.simple.values(),
            self.lists_contacts,
            self.since,
            self.other,
        ]

    def offer(self, names: Collection[str]) -> None:
        for role, control in self.columns.items():
            chosen = control.value
            control.options = [*_unnamed(role), *zip(names, names, strict=True)]
            control.value = chosen if chosen in dict(control.options).values() else ""

    def options(self, files: Mapping[str, Path]) -> dict[str, Any]:
        """The keywords of `read_study`. `files` are the further uploads, by name."""
        found = {
            role: control.value for role, control in self.columns.items() if control.value != ""
        }
        found |= {name: control.value for name, control in self.simple.items() if control.value}
        found["missing"] = _missing(self.missing.value)
        if switches := [part for part in re.split("[,;]", self.since.value) if part.strip()]:
            found["since"] = illness.since_from_words(switches)
        typed = self._typed()
        named = [typed["join"]] if isinstance(typed.get("join"), str) else typed.get("join", [])
        contacts = typed.pop("contacts", None)
        if self.lists_contacts.value and not contacts:
            if not files:
                raise InputError("Upload the file of contacts as a further file.")
            contacts = next(iter(files))
        used = [*named, *filter(None, [contacts])]
        unnamed = [name for name in files if not any(item.startswith(name) for item in used)]
        found["join"] = [
            *(_uploaded(item, files) for item in named),
            *(str(files[n]) for n in unnamed),
        ]
        if contacts:
            found["contacts"] = _uploaded(contacts, files)
        return found | {name: value for name, value in typed.items() if name != "join"}

    def _typed(self) -> dict[str, Any]:
        if not (document := typed_yaml.parse(self.other.value, _BOX)):
            return {}
        if not typed_yaml.is_mapping(document):
            raise InputError(f"{_BOX} takes lines such as 'index: member == 0'.")
        try:
            return Reading(**typed_yaml.meant(document, Reading, _BOX)).model_dump(
                exclude_unset=True
            )
        except ValidationError as error:
            first = error.errors()[0]
            name = first["loc"][0]
            known = name in Reading.model_fields
            reason = (
                f"cannot be {first['input']!r}."
                if known
                else f"is not an option. {suggest(name, Reading.model_fields)}"
            )
            raise InputError(f"{_BOX}: {name} {reason}") from None


# The options of a model, whose controls are made from their declarations.


_ENTRIES = ("switch", "switch or number", "number")
_SWITCHES = ("timing", "size_exponent", "superspreading")
_DISEASES = [("Not given: onset stands for infection", "")]
_DISEASES += [(capital(label), name) for name, (*_, label, _) in INCUBATION_PERIODS.items()]
_ABOUT_DISEASE = "Its incubation period lets the model allow for transmission before onset."


class OptionControl:
    """A tick box, a box for a number, or both, with the option's help."""

    def __init__(self, option: Option) -> None:
        self.label = capital(option.name.replace("_", " "))
        self.switch = widgets.Checkbox(description=self.label, indent=False)
        self.number = widgets.Text(continuous_update=False)
        explanation = widgets.HTML(text(f"{capital(option.help)}."))
        if option.entry == "switch":
            shown = [self.switch, explanation]
        elif option.entry == "number":
            self.number.description = f"{self.label} {option.help}"
            self.number.placeholder = "" if option.default is None else f"{option.default:g}"
            shown = [self.number]
        else:
            self.number.description = f"Hold {self.label.lower()} at"
            self.number.placeholder = "Leave empty to estimate it"
            self.number.layout.display = "none"
            self.switch.observe(self._offer_number, "value")
            shown = [self.switch, explanation, self.number]
        self.widget = box(shown, "hh-panel")
        self.widget.layout.width = "300px"
        self.widget.layout.margin = "0"

    def _offer_number(self, _: object) -> None:
        self.number.layout.display = None if self.switch.value else "none"
        self.number.value = ""

    def value(self) -> bool | float | None:
        """None if the option is left off."""
        typed = self.number.value.strip()
        if not typed:
            return True if self.switch.value else None
        try:
            number = float(typed.replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"{self.label} must be a number such as 0.8, not {typed!r}.")
        return number


class ModelForm:
    def __init__(self) -> None:
        declared = [each for option in OPTIONS for each in (option, *option.parts)]
        self.controls = {
            option.name: OptionControl(option) for option in declared if option.entry in _ENTRIES
        }
        # The parts of one option, such as sensitivity and specificity, share a row.
        undated = [option for option in OPTIONS if option.name != "timing"]
        rows = [self._row(undated), *(self._row(option.parts) for option in OPTIONS)]
        form = box([row for row in rows if row.children], "hh-panel")
        self.disease = choice("Disease", _DISEASES)
        named = box([self.disease, widgets.HTML(text(_ABOUT_DISEASE))], "hh-panel")
        named.layout.width = "300px"
        named.layout.margin = "0"
        self.dates = box([named, self.controls["timing"].widget], "hh-form")
        self.dates.layout.align_items = "flex-start"
        more = widgets.Accordion([form], titles=["More options"])
        self._usual: list[str] = []
        self.widget = box([self.dates, more], "hh-panel")
        self.widget.layout.margin = "0"

    def _row(self, options: Iterable[Option]) -> widgets.Box:
        row = box([self.controls[o.name].widget for o in options if o.entry in _ENTRIES], "hh-form")
        row.layout.align_items = "flex-start"
        return row

    def on_change(self, action: Any) -> None:
        self.disease.observe(action, "value")
        for control in self.controls.values():
            control.switch.observe(action, "value")
            control.number.observe(action, "value")

    def offer(self, study: Study) -> None:
        """Tick what the default model has. Timing and the disease need a study with onsets."""
        self.dates.layout.display = None if study.timed else "none"
        usual = Model.for_study(study)
        before = self._usual
        self._usual = [name for name in _SWITCHES if getattr(usual, name)]
        for name in {*before} ^ {*self._usual}:
            self.controls[name].switch.value = name in self._usual
        if not study.timed:
            self.controls["timing"].switch.value = False
            self.disease.value = ""

    def options(self, of_default: bool = False) -> dict[str, Any]:
        """The keywords of `Model`, as a parameter file gives them; or the default's changes."""
        found = self._entered(OPTIONS)
        for option in OPTIONS:
            if parts := self._entered(option.parts):
                found[option.name] = parts
        if self.disease.value and found.get("timing"):
            found["timing"] = {"incubation": self.disease.value}
        for name in self._usual if of_default else []:
            if found.setdefault(name, False) is True:
                del found[name]
        return found

    def _entered(self, options: Iterable[Option]) -> dict[str, Any]:
        values = {o.name: self.controls[o.name].value() for o in options if o.entry in _ENTRIES}
        return {name: value for name, value in values.items() if value is not None}
