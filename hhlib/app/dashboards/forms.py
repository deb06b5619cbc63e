"""The upload page's controls: the file, how it is read and the model, and advice in their terms."""

import ast
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import anywidget
import ipywidgets as widgets
import traitlets
import yaml
from pydantic import ValidationError

from hhlib.app import typed_yaml
from hhlib.app.dashboards.panel import box, choice, text
from hhlib.data.reading import illness
from hhlib.data.reading.cell_column import EVERY_COLUMN, by_column, missing_from_words
from hhlib.data.reading.index_cases import FIRST_ONSET
from hhlib.data.reading.options import Reading
from hhlib.data.study import Study
from hhlib.models.component import Option
from hhlib.models.covariates import OPTIONS, Model
from hhlib.models.delay import INCUBATION_PERIODS
from hhlib.support.cautions import CONTROLS, Caution, Remedy
from hhlib.support.errors import InputError, suggest
from hhlib.support.wording import capital

UPLOAD_LIMIT = 100_000_000


class Upload(anywidget.AnyWidget):
    """A file picker that refuses a file past the limit, and sends the rest in pieces.

    ipywidgets' own picker sends one message, which the server drops in silence if it is large.
    The browser's own label would go on naming a file that the page has refused or replaced, so the
    page names its files itself.
    """

    _esm = """
    const PIECE = 2 ** 21;
    function render({ model, el }) {
      const input = Object.assign(document.createElement("input"), { type: "file" });
      const button = Object.assign(document.createElement("label"), { className: "hh-picker" });
      const status = Object.assign(document.createElement("span"), { role: "status" });
      input.setAttribute("aria-label", model.get("label"));
      // Python may be busy, and until it has the file, what the page says is of the last one.
      const waitFor = (name) => {
        status.textContent = name ? ` Reading ${name}…` : "";
        el.closest(".hh-upload")?.classList.toggle("hh-receiving", Boolean(name));
      };
      model.on("msg:custom", () => waitFor(""));
      input.addEventListener("change", async () => {
        const file = input.files[0];
        if (!file) return;
        waitFor(file.name);
        const about = { name: file.name, size: file.size };
        if (file.size > model.get("limit") || !file.size) model.send({ ...about, at: 0 });
        else for (let at = 0; at < file.size; at += PIECE) {
          model.send({ ...about, at }, undefined, [await file.slice(at, at + PIECE).arrayBuffer()]);
        }
        // Otherwise a corrected file of the same name would not count as a change.
        input.value = "";
      });
      button.append(`${model.get("label")}…`, input);
      el.append(button, status);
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
            self.send("received")
            return
        self._content += b"".join(buffers)
        if len(self._content) >= about["size"]:
            content = bytes(self._content)
            self._content = bytearray()
            self._receive(about["name"], content)
            self.send("received")


class Spotlight(anywidget.AnyWidget):
    """Scrolls the page's message into view, each time that it is called."""

    _esm = """
    function render({ model, el }) {
      const show = () => {
        const message = el.closest(".hh-upload")?.querySelector(".hh-message");
        message?.scrollIntoView({ block: "nearest" });
      };
      // The message's own widgets are drawn a moment later.
      model.on("msg:custom", () => [50, 400].forEach((delay) => setTimeout(show, delay)));
    }
    export default { render };
    """

    def __call__(self) -> None:
        self.send("show")


def setting(control: Any) -> str:
    """A control and its value, in words."""
    if isinstance(control, widgets.Checkbox):
        return f"{control.description}: {'yes' if control.value else 'no'}"
    value = control.label if isinstance(control, widgets.Dropdown) else control.value
    return f"{control.description}: {', '.join(value.strip().splitlines())}"


# How a file is read.


_FIRST_ROLES = ("household", "infected", "age", "vaccinated", "index", "onset")
_ROLES = (*_FIRST_ROLES, "age_unit", "size", "immune", "person", "symptoms", "known_by", "swab_day")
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


def _line(option: str, example: str = "") -> widgets.Text:
    return widgets.Text(description=CONTROLS[option], placeholder=example, continuous_update=False)


def _tick(option: str) -> widgets.Checkbox:
    return widgets.Checkbox(description=CONTROLS[option], indent=False)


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
        self.columns = {role: choice(CONTROLS[role], _unnamed(role)) for role in _ROLES}
        self.simple: dict[str, Any] = {
            "sheet": _line("sheet", "If a workbook has several"),
            "where": _line("where", "Such as season == 2009"),
            "households_where": _line("households_where", "Such as age < 18"),
            "households_without": _line("households_without", "Such as age < 1"),
            "other_onsets": choice(CONTROLS["other_onsets"], _OTHER_ONSETS),
            "reinfections": choice(CONTROLS["reinfections"], _REINFECTIONS),
            "start": _line("start", "A column, or one date"),
            "end": _line("end", "A column, or a number of days"),
            "enrolled_by_case": choice(CONTROLS["enrolled_by_case"], _ENROLLED),
            "negative_index": choice(CONTROLS["negative_index"], _NEGATIVE),
            **{name: _tick(name) for name in ("cohort", "contacts_only", "wide", "repeated")},
        }
        self.lists_contacts = _tick("contacts")
        self.missing = _line("missing", "Such as 999, infected=9")
        self.since = _line("since", "Such as vaccinated=dose_day")
        self.other = widgets.Textarea(
            description=_BOX,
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
        self._defaults = {control: control.value for control in self.controls}
        #: By role, a condition that a button gave. It is listed with the columns.
        self._conditions: dict[str, str] = {}
        first = [self.columns[role] for role in _FIRST_ROLES]
        self._folded = [control for control in self.controls if control not in first]
        self.more = widgets.Accordion(
            [box(self._folded, "hh-form")], titles=["More about the file"]
        )
        self.widget = box([box(first, "hh-form"), self.more], "hh-panel")

    def reset(self) -> None:
        self._conditions = {}
        self.offer([])
        for control, value in self._defaults.items():
            control.value = value
        self.more.selected_index = None

    def changes(self) -> list[str]:
        return [setting(c) for c, default in self._defaults.items() if c.value != default]

    def reveal(self, advice: str) -> None:
        """Unfold the controls, if the advice names one that is folded away."""
        if any(f"“{control.description}”" in advice for control in self._folded):
            self.more.selected_index = 0

    def offer(self, names: Collection[str]) -> None:
        for role, control in self.columns.items():
            chosen = control.value
            condition = [self._conditions[role]] if role in self._conditions else []
            listed = dict.fromkeys([*names, *condition])
            control.options = [*_unnamed(role), *((name, name) for name in listed)]
            control.value = chosen if chosen in dict(control.options).values() else ""

    def apply(self, option: str, value: Any) -> None:
        """Set an option of `read_study` on its control, or else in the box of other options."""
        typed = self._typed()
        if option in typed or not self._set_control(option, value):
            self.other.value = yaml.safe_dump(typed | {option: value}, allow_unicode=True)

    def _set_control(self, option: str, value: Any) -> bool:
        if option == "missing":
            codes = by_column(_missing(self.missing.value))
            for column, more in by_column(value).items():
                codes[column] = list(dict.fromkeys([*codes.get(column, []), *map(str, more)]))
            words = [*codes.pop(EVERY_COLUMN, [])]
            words += [f"{column}={', '.join(each)}" for column, each in codes.items()]
            self.missing.value = ", ".join(words)
            return True
        control = self.columns.get(option) or self.simple.get(option)
        if isinstance(control, widgets.Dropdown):
            listed = value in dict(control.options).values()
            if not listed and option in self.columns and isinstance(value, str):
                self._conditions[option] = value
                control.options = [*control.options, (value, value)]
            elif not listed:
                return False
        elif control is None or type(value) is not type(control.value):
            return False
        control.value = value
        return True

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
            self.number.description = self.label
            self.number.placeholder = "" if option.default is None else f"{option.default:g}"
            shown = [self.number, explanation]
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
        self.more = widgets.Accordion([form], titles=["More options"])
        self._usual: list[str] = []
        #: What buttons have set that has no control: by section and option.
        self.further: dict[tuple[str, str], Remedy] = {}
        self.widget = box([self.dates, self.more], "hh-panel")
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

    def reset(self) -> None:
        self._usual = []
        self.further = {}
        self.disease.value = ""
        for control in self.controls.values():
            control.switch.value = False
            control.number.value = ""
        self.more.selected_index = None

    def changes(self) -> list[str]:
        found = [setting(self.disease)] if self.disease.value else []
        for name, control in self.controls.items():
            if control.number.value.strip():
                found.append(f"{control.label}: {control.number.value.strip()}")
            elif control.switch.value != (name in self._usual):
                found.append(setting(control.switch))
        return found + [remedy.button for remedy in self.further.values()]

    def apply(self, remedy: Remedy) -> None:
        if remedy.option in self.controls and isinstance(remedy.value, bool):
            self.controls[remedy.option].switch.value = remedy.value
        else:
            self.further[remedy.section, remedy.option] = remedy

    def applied(self, section: str) -> dict[str, Any]:
        return {r.option: r.value for r in self.further.values() if r.section == section}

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
        if found.get("timing") and (further := self.applied("timing")):
            found["timing"] = further | ({} if found["timing"] is True else found["timing"])
        found |= self.applied("model")
        for name in self._usual if of_default else []:
            if found.setdefault(name, False) is True:
                del found[name]
        return found

    def _entered(self, options: Iterable[Option]) -> dict[str, Any]:
        values = {o.name: self.controls[o.name].value() for o in options if o.entry in _ENTRIES}
        return {name: value for name, value in values.items() if value is not None}


# Advice, in the terms of these controls.


_FLAGS = r" \(--[^()]*(?:\([^()]*\)[^()]*)*\)"
#: As the reader suggests a value, such as: give infected="present(pcr)".
_GIVE = r"""\b([Gg]ive|[Tt]ry|with) (\w+)=("[^"]*"|'[^']*'|\{[^{}]*\}|True|False|\d+)"""
#: The few results whose advice is a call, and what the page says in its place.
_CALLS = {
    r"with read_study\(index=\.\.\.\), or use fit\.contrast[^.]*": "with “Index case”",
    r"Name some columns, as in risk_factors\(.*?\)": "Choose a column under “Compare”",
    r"Fit Model\(shared_exposure=\.\.\.\)": "Tick “Shared exposure”, under “More options”,",
    r"use fit\.attack_rate\(.*?\)": "see the attack rates",
    r"To adjust, use fit\.contrast": "To adjust, choose the column under “Compare”",
    r"`hhlib check`": "step 2",
}
_BLANKS = "Does blank mean no? If so, "


def _control(option: str) -> str:
    return f"“{CONTROLS[option]}”" if option in CONTROLS else f"“{option}:” under “{_BOX}”"


class Advice:
    """Words errors, cautions and notes for the page, and gathers the buttons that they name."""

    def __init__(self, known: Iterable[Caution] = ()) -> None:
        #: By label, what each button applies.
        self.buttons: dict[str, list[Remedy]] = {}
        # A sentence that stands in for a withheld figure quotes its caution's remedies.
        self._known = [remedy for caution in known for remedy in caution.remedies]

    def of_error(self, error: InputError) -> str:
        return self.worded(error.caution or str(error))

    def worded(self, said: str) -> str:
        own = said.remedies if isinstance(said, Caution) else ()
        words = str(said)
        if isinstance(said, Caution) and said.kind == "coded 1 and 2":
            self.buttons |= {remedy.when.removeprefix("If "): [remedy] for remedy in own}
            return said.sentence
        for remedy in [*own, *self._known]:
            if remedy.worded("python") in words:
                words = words.replace(remedy.worded("python"), remedy.worded("page"))
                if remedy.button:
                    self.buttons[remedy.button] = [remedy]
        for call, control in _CALLS.items():
            words = re.sub(call, control, words)
        return _naming_controls(re.sub(_GIVE, self._as_button, re.sub(_FLAGS, "", words)))

    def _as_button(self, match: re.Match) -> str:
        verb, option, value = match.groups()
        if option in Reading.model_fields:
            with suppress(ValueError, SyntaxError):
                remedy = Remedy(option, ast.literal_eval(value), "data")
                asked = match.string[: match.start()].endswith(_BLANKS)
                label = "Blank means no" if asked else remedy.button
                self.buttons[label] = [remedy]
                press = "Press" if verb.istitle() else "press"
                return f"{'with the button' if verb == 'with' else press} “{label}”"
        return match[0]


def _naming_controls(words: str) -> str:
    """The reader's "the index option", and the like, as the control that sets it."""
    name = f"(?:{'|'.join([*Reading.model_fields, 'compare', 'suppress_below'])})"

    def ticked(match: re.Match) -> str:
        option = match[2]
        if Reading.model_fields[option].annotation is not bool:
            return match[0]
        if option in CONTROLS:
            return f"{'Tick' if match[1] == 'S' else 'tick'} {_control(option)}"
        return f"{'Put' if match[1] == 'S' else 'put'} “{option}: true” under “{_BOX}”"

    def declined(match: re.Match) -> str:
        return f"choose “There is none” for {_control(match[1])}"

    def typed(match: re.Match) -> str:
        under = "Under" if match[1] == "G" else "under"
        return f"{under} “{_BOX}” write “{match[2]}:” and then a condition"

    def listed(match: re.Match) -> str:
        return " and ".join(map(_control, filter(None, match.groups())))

    # A list of columns cannot take a condition, so that is typed.
    words = re.sub(rf"\b([Gg])ive the ({name}) option a condition", typed, words)
    words = words.replace(
        "give both columns as the household",
        f"name both columns under “{_BOX}”, as in “household: [house, season]”",
    )
    words = re.sub(
        "In place of the column's name, give a condition",
        f"Under “{_BOX}”, write what the column says, as in “infected:”, and then a condition",
        words,
    )
    words = words.replace("set that option to false", "choose “There is none” in its list")
    words = re.sub(f"set the ({'|'.join(_ROLES)}) option to false", declined, words)
    readers = "|".join(Reading.model_fields)
    words = re.sub(rf"\b([Ss])et the ({readers}) option(?! to)", ticked, words)
    return re.sub(rf"\b[Tt]he ({name})(?: and ({name}))? options?\b", listed, words)
