"""The upload page's controls for the options of a model, made from their declarations."""

import math
from collections.abc import Iterable
from typing import Any

import ipywidgets as widgets

from hhlib.dashboards.panel import box, choice, text
from hhlib.data.study import Study
from hhlib.models.covariates import OPTIONS, Model
from hhlib.models.delay import INCUBATION_PERIODS
from hhlib.models.options import Option
from hhlib.support.errors import InputError
from hhlib.support.phrases import capital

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
