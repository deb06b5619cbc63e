"""A caution is one record: its kind, its subject, its sentence and its remedies.

It is also a string, in Python's terms, so that a list of cautions prints and joins as text. The
command line and the upload page word the same remedies in their own terms.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, Literal, NamedTuple, Self

from hhlib.support import wording

Terms = Literal["python", "command line", "page"]

#: The figures that a caution may put in doubt, besides the rows of a summary.
TRANSMISSION = "transmission probability"
COMMUNITY = "community probability"
SHARE = "share acquired at home"
ATTACK_RATE = "modelled attack rate"
INTERVAL = "serial interval or generation time"
PREDICTIONS = "prediction"
#: What a prediction or a standardised risk rests on.
MODELLED = (TRANSMISSION, COMMUNITY, ATTACK_RATE, PREDICTIONS)
_FIGURES = {*MODELLED, SHARE, INTERVAL}
#: These name the figures that they make wrong, and weaken all the others too.
_ON_EVERYTHING = ("late enrolment", "doses during follow-up", "few cases", "no secondary case")
#: These make nothing wrong, and concern only the serial interval or generation time.
_ON_THE_INTERVAL = ("shared transmission", "few cases in a group")

_CALLS = {"data": "read_study", "model": "Model", "timing": "Timing", "sampling": "fit"}
_FLAGS = {
    ("enrolled_by_case", "proportional"): "--enrolled-in-proportion",
    ("start", False): "“start: false” under “data” in a parameter file",
}
#: The upload page's controls, by the option that each sets.
CONTROLS = {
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
    "sheet": "Sheet",
    "where": "Keep only rows with",
    "households_where": "Keep households where anyone has",
    "households_without": "Leave out households where anyone has",
    "other_onsets": "Onsets of people not infected",
    "reinfections": "A second infection of one person",
    "start": "Start of follow-up",
    "end": "End of follow-up",
    "enrolled_by_case": "Enrolled by a case, index unknown",
    "cohort": "A cohort",
    "negative_index": "An index case who tested negative",
    "contacts_only": "Index cases have no rows",
    "wide": "A row for each household",
    "repeated": "A row for each test",
    "contacts": "The further file lists contacts",
    "join": "A further file to join",
    "missing": "Codes for missing",
    "since": "A covariate that holds from a day",
    "incubation": "Disease",
    "timing": "Timing",
    "size_exponent": "Size exponent",
    "superspreading": "Superspreading",
    "compare": "Compare",
    "randomised": "It was assigned at random",
    "suppress_below": "Hide small counts",
}


class Remedy(NamedTuple):
    """An option and its value. None stands for a value that only the user knows."""

    option: str
    value: Any
    #: Whose option it is, as the section of a parameter file: data, model, timing or sampling.
    section: str
    #: When it applies, such as "If no home was left out".
    when: str = "To allow for it"

    def worded(self, terms: Terms) -> str:
        if terms == "python":
            value = "..." if self.value is None else repr(self.value)
            return f"{self.when}, give {_CALLS[self.section]}({self.option}={value})."
        if terms == "page":
            return f"{self.when}, {self._on_the_page()}."
        return f"{self.when}, give {self._flag()}."

    def _setting(self) -> str:
        value = "..." if self.value is None else self.value
        return f"“{self.option}: {str(value).lower() if isinstance(value, bool) else value}”"

    def _flag(self) -> str:
        if self.option == "incubation":
            return "--disease NAME"
        if self.section in ("timing", "sampling"):
            return f"{self._setting()} under “{self.section}” in a parameter file"
        flag = f"--{self.option.replace('_', '-')}"
        if isinstance(self.value, Mapping):
            return " ".join([flag, *(f"{key}={value}" for key, value in self.value.items())])
        if (self.option, self.value) in _FLAGS:
            return _FLAGS[self.option, self.value]
        if self.value is True:
            return flag
        value = "COLUMN" if self.value is None else str(self.value)
        return f"{flag} {value}" if value.isidentifier() else f'{flag} "{value}"'

    @property
    def button(self) -> str:
        """The words on the upload page's button that applies it; none if it lacks a value."""
        if self.value is None:
            return ""
        name = CONTROLS.get(self.option, wording.capital(self.option.replace("_", " ")))
        if isinstance(self.value, bool):
            return f"{name}: {'yes' if self.value else 'no'}"
        return f"{name}: {_plainly(self.value)}"

    def _on_the_page(self) -> str:
        if self.button:
            return f"press “{self.button}”"
        if self.option in CONTROLS:
            return f"set “{CONTROLS[self.option]}”"
        return f"put {self._setting()} under “Other options”"


def _plainly(value: Any) -> str:
    if isinstance(value, Mapping):
        return "; ".join(f"{_plainly(each)} in {key}" for key, each in value.items())
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


class Caution(str):
    """A reason to doubt a result, or to give none.

    Attributes
    ----------
    kind : str
        What is wrong, such as "late enrolment". Programs should test this, and not the sentence.
    subject : str
        The column, option or parameter that it is about, if there is one.
    sentence : str
        What was seen, without the remedy.
    remedies : tuple of Remedy
        Each has an ``option`` and a ``value``.
    figures : tuple of str
        The figures, and rows of the summary, that it makes wrong. None, if they are only weak.
    withheld : bool
        Whether those figures are therefore not given.
    """

    kind: str
    subject: str
    sentence: str
    remedies: tuple[Remedy, ...]
    figures: tuple[str, ...]
    withheld: bool

    def __new__(
        cls,
        kind: str,
        sentence: str,
        subject: str = "",
        remedies: Iterable[Iterable] = (),
        figures: Iterable[str] = (),
        withheld: bool = False,
        terms: Terms = "python",
    ) -> Self:
        options = tuple(Remedy(*each) for each in remedies)
        figures = tuple(figures)
        parts = [sentence, _consequence(figures, withheld), *(r.worded(terms) for r in options)]
        caution = super().__new__(cls, " ".join(filter(None, parts)))
        caution.kind = kind
        caution.subject = subject
        caution.sentence = sentence
        caution.remedies = options
        caution.figures = figures
        caution.withheld = withheld
        return caution

    def __getnewargs_ex__(self) -> tuple[tuple, dict[str, Any]]:
        return (), self.record()

    def record(self) -> dict[str, Any]:
        """As plain values, for JSON."""
        remedies = [list(each) for each in self.remedies]
        return vars(self) | {"remedies": remedies, "figures": list(self.figures)}

    @classmethod
    def of(cls, given: "str | Mapping[str, Any]") -> "Caution":
        """From a `record`, or from a sentence about one result."""
        if isinstance(given, Mapping):
            return cls(**given)
        return given if isinstance(given, cls) else cls("result", given)

    def changed(self, **changes: Any) -> "Caution":
        return Caution(**self.record() | changes)

    def reworded(self, edit: Callable[[str], str]) -> "Caution":
        return self.changed(sentence=edit(self.sentence))

    def worded(self, terms: Terms) -> "Caution":
        return self.changed(terms=terms)


def bearing_on(
    cautions: Iterable[str], figures: Collection[str], rows: Collection[str] | None = None
) -> list[Caution]:
    """The cautions that bear on these figures, which rest on these `rows` of the summary, or all.

    One that names no figure, such as the sampler's or the reader's, bears on everything.
    """
    found = []
    for caution in map(Caution.of, cautions):
        named = {INTERVAL} if caution.kind in _ON_THE_INTERVAL else set(caution.figures)
        parameters = named - _FIGURES
        if rows is not None:
            parameters &= set(rows)
        if not named or caution.kind in _ON_EVERYTHING or parameters or named & set(figures):
            found.append(caution)
    return found


def _consequence(figures: tuple[str, ...], withheld: bool) -> str:
    named = [f for f in (TRANSMISSION, COMMUNITY, SHARE, ATTACK_RATE, INTERVAL) if f in figures]
    if not named:
        return "So no estimate is given." if withheld and figures else ""
    if withheld:
        return f"So these are not given: {wording.listed(f'the {name}' for name in named)}."
    return f"So these may be wrong: {wording.listed(f'the {name}' for name in named)}."
