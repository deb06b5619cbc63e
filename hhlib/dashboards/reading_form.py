"""The upload page's controls for how a file is read."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import ipywidgets as widgets
from pydantic import ValidationError

from hhlib.dashboards.panel import choice
from hhlib.data.reading import since
from hhlib.data.reading.index_cases import FIRST_ONSET
from hhlib.data.reading.missing_codes import from_words
from hhlib.data.reading.options import Reading
from hhlib.support import typed_yaml
from hhlib.support.errors import InputError, suggest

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
        return [*_UNNAMED, ("The first to fall ill", FIRST_ONSET)]
    if role == "age_unit":
        return [*_UNNAMED, ("All in months", "months"), ("All in days", "days")]
    return _UNNAMED


def _missing(typed: str) -> list[str] | dict[str, list[str]]:
    """In "999, infected=8, 9", the codes after a column's name are that column's."""
    words: list[str] = []
    for part in filter(None, map(str.strip, re.split("[,;]", typed))):
        if words and "=" not in part and isinstance(from_words(words[-1:]), dict):
            words[-1] += f",{part}"
        else:
            words.append(part)
    return from_words(words)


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
            found["since"] = since.from_words(switches)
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
