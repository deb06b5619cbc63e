"""Upload a study, see how it was read, fit it, and take the results away."""

import atexit
import re
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import pandas as pd

import hhlib
from hhlib import findings
from hhlib.app.dashboards.forms import (
    UPLOAD_LIMIT,
    Advice,
    ModelForm,
    ReadingForm,
    Spotlight,
    Upload,
    setting,
)
from hhlib.app.dashboards.household import HouseholdPanel
from hhlib.app.dashboards.panel import STYLE, Guarded, Keep, box, choice, text, title_of
from hhlib.app.dashboards.upload_report import ReportRun, download
from hhlib.app.dashboards.upload_results import MOST_GROUPS, Results, python_script, section_html
from hhlib.app.dashboards.vaccination import VaccinationPanel
from hhlib.app.report import parameters
from hhlib.app.report.kinds import StudyPlan
from hhlib.data.cells import squash
from hhlib.data.columns import visible
from hhlib.data.reading.index_cases import FIRST_ONSET
from hhlib.data.reading.naming import USUAL
from hhlib.data.reading.onsets import likely_onsets
from hhlib.data.reading.read import first_rows, likely_options, read_study, read_table
from hhlib.data.reading.table import Table
from hhlib.data.reading.values import one_or_two
from hhlib.data.study import Study
from hhlib.datasets.standins import example_table
from hhlib.models import default
from hhlib.support.cautions import CONTROLS, PREDICTIONS, Caution, Remedy
from hhlib.support.errors import InputError
from hhlib.support.progress import announcing_to
from hhlib.support.showing import as_text, csv_text, html_table
from hhlib.support.writing import private_folder

_START = (
    "Choose a file with a row for each person, or a table of counts. It stays on this computer."
)
_ABOUT_COVARIATES = (
    "Left as it is, the model also adjusts for bands of age, and for place, time, strain and trial "
    "arm. If you change it, the model has only what you choose, and what is ticked under “More "
    "options”."
)
_SUPPRESSION = [("No", 0), ("Counts below 5", 5), ("Counts below 10", 10)]
_TABLE_OPTIONS = (
    "sheet",
    "encoding",
    "missing",
    "columns",
    "join",
    "contacts",
    "wide",
    "repeated",
    "accept_ids",
)
#: These mean nothing without onsets.
_WITH_ONSETS = {"start", "end", "follow_up", "known_by", "since", "swab_day", "other_onsets"}
_STYLE = """
.hh-upload .hh-message { flex-direction: column; overflow: visible; scroll-margin: 60px 0 70px; }
.hh-upload .widget-button { height: auto; min-height: 30px; white-space: normal; }
.hh-picker { position: relative; display: inline-block; padding: 0 16px; line-height: 30px; }
.hh-picker { margin: 2px; font-size: 13px; }
.hh-picker, .hh-upload .mod-primary { background: #0072b2 !important; color: white; }
.hh-picker input { position: absolute; inset: 0; width: 100%; opacity: 0; cursor: pointer; }
.hh-picker:focus-within { outline: 2px solid #1c2430; }
.hh-receiving .hh-later, .hh-receiving .hh-message { opacity: 0.2; pointer-events: none; }
.hh-upload .hh-figure svg { max-width: 100%; height: auto; margin-top: 10px; }
.hh-upload .hh-beside { display: flex; flex-wrap: wrap; gap: 0 48px; align-items: flex-start; }
.hh-upload .hh-answer { white-space: pre-wrap; }
.hh-upload pre { font-family: monospace !important; overflow-x: auto; }
.hh-upload h3 { font-size: 16px; margin: 18px 0 4px; }
"""


def _within_limit(name: str, content: bytes | None) -> bytes:
    if content is None:
        raise InputError(
            f"{name} is over the limit of {UPLOAD_LIMIT // 10**6} MB. Keep only the columns "
            "that you need, or use `hhlib report --data`."
        )
    return content


def _table(path: Path, options: dict[str, Any]) -> Table:
    """The columns to choose from. A REDCap export has them before its household is known."""
    steps = {name: options[name] for name in _TABLE_OPTIONS if name in options}
    try:
        return read_table(path, options, **steps)
    except InputError:
        return read_table(path, options, **steps, as_exported=True)


def _reading_cautions(study: Study, table: Table) -> list[Caution]:
    """Where a column was passed over because it is coded 1 and 2, the page asks which is yes."""
    found = []
    for caution in study.cautions:
        role = caution.subject
        is_status = role in ("vaccinated", "index", "immune", "adult")
        named = [c for c in table.columns if is_status and squash(c) in USUAL[role]]
        found.append((one_or_two(table, named[0], role) if named else None) or caution)
    return found


class YourStudyPanel(Guarded):
    """Live controls for uploading a study, fitting it, and downloading its report.

    An upload lives in this panel's memory, and on disk only while it is being read or reported on.

    Examples
    --------
    >>> panel = hhlib.dashboards.YourStudyPanel()
    """

    def __init__(self) -> None:
        super().__init__()
        self.file: tuple[str, bytes] | None = None
        self.joined: dict[str, bytes] = {}
        self.study: Study | None = None
        self.form = ReadingForm()
        self.model_form = ModelForm()
        self.compare = choice(CONTROLS["compare"], [])
        self.randomised = widgets.Checkbox(description=CONTROLS["randomised"], indent=False)
        self.suppress = choice(CONTROLS["suppress_below"], _SUPPRESSION)
        self.covariates = widgets.SelectMultiple(description="Susceptibility depends on", rows=5)
        #: What the user chose in those two lists, which outlasts a change in an earlier step.
        self._chosen: dict[Any, Any] = {}
        #: The column of onsets, if the page found it by its name.
        self._onset: str | None = None
        self._cautions: list[Caution] = []
        self._report: ReportRun | None = None
        self._advice = Advice()
        self._question = ""

        # One message, with its buttons, moves to the step that the user is at.
        self.answer = widgets.HTML()
        self.cautions = widgets.HTML()
        self.remedies = box([], "hh-form")
        self.message = box([self.error, self.answer, self.cautions, self.remedies], "hh-message")
        self._look_here = Spotlight()

        self.chosen_file = widgets.HTML()
        self.joined_files = box([], "hh-form")
        self.applied = box([], "hh-form")
        self.reading = widgets.HTML()
        self.estimates = widgets.HTML()
        self.keep = Keep()
        self.report = widgets.HTML()
        self.fitting = widgets.FloatProgress(max=1, description="Progress of the fit")
        self.writing = widgets.FloatProgress(max=1, description="Progress of the report")
        self.explore = widgets.Accordion(
            [box([], "hh-panel"), box([], "hh-panel")],
            titles=["Vaccination strategies", "Household size and make-up"],
        )
        self.explore.observe(self._open_explorer, "selected_index")
        for control in self.form.controls:
            control.observe(self.guard(self.read), "value")
        for control in (self.compare, self.covariates):
            control.observe(self.guard(partial(self._remember, control)), "value")
        for control in (self.randomised, self.suppress):
            control.observe(self.guard(self._model_changed), "value")
        self.model_form.on_change(self.guard(self._model_changed))
        self._lay_out()
        self._show(1)

    def _lay_out(self) -> None:
        name = "simulated_example.csv"
        example = csv_text(example_table()).encode()
        first = [
            Upload(lambda *file: self.guard(lambda: self.receive(*file))()),
            self._button("Use the example", lambda: self.receive(name, example)),
            widgets.HTML(download("Download the example (simulated)", name, example)),
        ]
        further = Upload(lambda *file: self.guard(lambda: self.join(*file))())
        further.label = CONTROLS["join"]
        formats = f"Text, Excel, Parquet, R, SAS, SPSS or Stata, up to {UPLOAD_LIMIT // 10**6} MB."
        own = box([self.covariates, widgets.HTML(text(_ABOUT_COVARIATES))], "hh-panel")
        fit = self._button("Fit", self.fit, "primary")
        write = self._button("Make the Word file and the report", self._start_report, "primary")
        self._places = {step: box([], "hh-panel") for step in (1, 2, 3)}
        contents = {
            "1. Choose a file": [
                widgets.HTML(text(formats)),
                box(first, "hh-form"),
                self.chosen_file,
                self._places[1],
            ],
            "2. Check how it was read": [
                self._places[2],
                self.form.widget,
                box([further, self.joined_files], "hh-form"),
                self.reading,
            ],
            "3. Say what to compare, and fit": [
                box([self.compare, self.randomised, self.suppress], "hh-form"),
                self.model_form.widget,
                widgets.Accordion([own], titles=["Choose the model's covariates yourself"]),
                self.applied,
                box([fit, self.fitting], "hh-form"),
                self._places[3],
            ],
            "4. Take the results": [
                box([write, self.writing], "hh-form"),
                self.report,
                self.keep,
                self.estimates,
            ],
            "5. Explore your study": [self.explore],
        }
        self._parts = [
            box([widgets.HTML(f"<h2>{h}</h2>"), *c], "hh-panel") for h, c in contents.items()
        ]
        for part in self._parts[2:]:
            part.add_class("hh-later")
        self.reading.add_class("hh-later")
        style = widgets.HTML(f"<style>{STYLE}{_STYLE}</style>")
        self.widget = box([style, *self._parts, self._look_here], "hh-panel").add_class("hh-upload")

    def _button(self, label: str, action: Any, style: str = "") -> widgets.Button:
        button = widgets.Button(description=label, button_style=style)
        button.on_click(self.guard(action))
        return button

    # What is shown, and where.

    def _show(self, steps: int) -> None:
        """Later steps are hidden whenever an earlier one changes, so none is ever out of date."""
        self._steps = steps
        for i, part in enumerate(self._parts):
            part.layout.display = None if i < steps else "none"
        if steps > 3:
            return
        self._stop_report()
        self.estimates.value = ""
        self.keep.offer([], None, "")
        self.fitting.value = 0
        self.explore.selected_index = None
        for place in self.explore.children:
            place.children = []
        self.applied.children = [
            self._button(f"Undo “{remedy.button}”", partial(self._undo, key))
            for key, remedy in self.model_form.further.items()
        ]
        advice = Advice()
        if self.study is None:
            self._say(min(steps, 2), "" if self.file else text(_START, "hh-answer"), [], advice)
            return
        facts = self.study.describe()
        counted = (
            f"{self.study.title} has {facts['People']} people in {facts['Households']} households, "
            f"of whom {facts['Infected']} were infected. Check the columns, then press Fit."
        )
        self._say(2, text(counted, "hh-answer"), self._cautions, advice)

    def _say(self, step: int, answer: str, cautions: list[Caution], advice: Advice) -> None:
        self.error.value = ""
        self.answer.value = answer
        worded = [f"Caution: {advice.worded(caution)}" for caution in cautions]
        self.cautions.value = "".join(text(each, "hh-caution") for each in dict.fromkeys(worded))
        self.form.reveal(" ".join(worded))
        self.remedies.children = [
            self._button(label, partial(self.apply, remedies), "primary")
            for label, remedies in advice.buttons.items()
        ]
        for number, place in self._places.items():
            place.children = [self.message] if number == step else []

    def _refuse(self, step: int, error: InputError, advice: Advice) -> None:
        message = advice.of_error(error)
        self._say(step, "", [], advice)
        self.form.reveal(message)
        self.failed(message)

    def failed(self, message: str) -> None:
        super().failed(message)
        self.answer.value = ""
        self._look_here()

    def guard(self, action: Callable[[], object]) -> Callable[..., None]:
        """An error stands at the last step that the user could reach, with its buttons."""

        def advised() -> None:
            self._advice = Advice()
            try:
                action()
            except InputError as error:
                self._refuse(min(self._steps, 3), error, self._advice)

        return super().guard(advised)

    def apply(self, remedies: list[Remedy]) -> None:
        """What a button of advice does."""
        with self.changing():
            for remedy in remedies:
                if remedy.section == "data":
                    self.form.apply(remedy.option, remedy.value)
                else:
                    self.model_form.apply(remedy)
        if all(remedy.section == "data" for remedy in remedies):
            self.read()
            self._look_here()
        else:
            self.fit()

    def _undo(self, key: tuple[str, str]) -> None:
        self.model_form.further.pop(key, None)
        self._model_changed()

    # Reading.

    @contextmanager
    def _on_disk(self) -> Iterator[tuple[Path, dict[str, Any]]]:
        """The main file, and the options that read it."""
        with private_folder() as folder:
            paths = []
            for i, (name, content) in enumerate([self.file or ("", b""), *self.joined.items()]):
                safe_name = re.sub(r"[^\w.\- ]", "_", name)[-60:].lstrip(". ") or "study"
                paths.append(Path(folder, str(i), safe_name))
                paths[-1].parent.mkdir()
                paths[-1].write_bytes(content)
            yield paths[0], self._options(dict(zip(self.joined, paths[1:], strict=True)))

    def _options(self, files: dict[str, Path]) -> dict[str, Any]:
        return ({"onset": self._onset} if self._onset else {}) | self.form.options(files)

    def receive(self, name: str, content: bytes | None) -> None:
        """A new file starts clean, even if it is refused."""
        self.file = None
        self.study = None
        self.joined = {}
        self._chosen = {}
        self.chosen_file.value = ""
        with self.changing():
            self.form.reset()
            self.model_form.reset()
            self.randomised.value = False
            self.suppress.value = 0
        self._show(1)
        self.file = (name, _within_limit(name, content))
        self.chosen_file.value = text(f"Chosen: {name}")
        self.read()

    def join(self, name: str, content: bytes | None) -> None:
        if content is None:
            self._show(2)
            self._advice.buttons["Go on without it"] = []
        self.joined[name] = _within_limit(name, content)
        self.read()

    def remove(self, name: str) -> None:
        self.joined.pop(name, None)
        if not self.joined:
            with self.changing():
                self.form.lists_contacts.value = False
        self.read()

    def read(self) -> None:
        self.study = None
        self._onset = None
        self.reading.value = ""
        self.joined_files.children = [
            self._button(f"Remove {name}", partial(self.remove, name)) for name in self.joined
        ]
        self._show(2)
        with self.changing(), self._on_disk() as (path, options):
            try:
                table = _table(path, options)
                self.form.offer(table.columns)
                study, unused = self._read_with_onsets(path, options, table.columns)
            except InputError as error:
                self._guess(path, options, error)
                raise
            self.study = study
            self._cautions = [*_reading_cautions(study, table), *unused]
            self._offer(study, path)
        facts = pd.DataFrame(study.describe().items(), columns=["count", "found"])
        readings = pd.DataFrame(study.readings.items(), columns=["column", "read as"])
        both = html_table(facts, "The study", {}) + html_table(readings, "Its columns", {})
        self._show(3)
        advice = Advice()
        notes = " ".join(map(advice.worded, study.notes))
        self.reading.value = f"<div class='hh-beside'>{both}</div>{text(notes)}"
        self.joined_files.children += tuple(
            self._button(label, partial(self.apply, each)) for label, each in advice.buttons.items()
        )
        if self._cautions:
            self._look_here()

    def _read_with_onsets(
        self, path: Path, options: dict[str, Any], columns: list[str]
    ) -> tuple[Study, list[Caution]]:
        """The study, with any column that is named as onsets are; or why that is not used."""
        column = None if "onset" in options else likely_onsets(columns)
        if column is None:
            return read_study(path, **options), []
        if _WITH_ONSETS & options.keys() or options.get("index") == FIRST_ONSET:
            self._onset = options["onset"] = column
            return read_study(path, **options), []
        # This comes first, or a file whose status was not found would take onsets for infections.
        undated = read_study(path, **options)
        try:
            study = read_study(path, **options, onset=column)
        except InputError as error:
            sentence = f"The column {column!r} seems to hold onsets, but is not used yet. {error}"
            remedies = [Remedy(*pair, "data", "To try that") for pair in error.remedy.items()]
            return undated, [Caution("onsets unused", sentence, "onset", remedies)]
        self._onset = column
        return study, []

    def _guess(self, path: Path, options: dict[str, Any], error: InputError) -> None:
        """Show the first rows, and offer the options that the reader's errors lead to."""
        likely = likely_options(path, options, error)[0]
        changes = [Remedy(k, v, "data") for k, v in likely.items() if v != options.get(k)]
        if changes:
            label = "; ".join(change.button for change in changes)
            self._advice.buttons[label] = changes
        if rows := first_rows(path, likely):
            title = text("The first rows, as hhlib sees them:")
            self.reading.value = title + as_text(f"<pre>{escape(rows)}</pre>")

    # The question and the model.

    def _offer(self, study: Study, path: Path) -> None:
        fixed = {"household", "infected", "size", "size_class", "index_case", "immune"}
        # Symptoms follow infection, so they cannot bear on susceptibility.
        fixed.add("asymptomatic")
        if study.timed:
            fixed |= {"onset", "earliest_onset"}
        people = study.people
        traits = [c for c in visible(people) if c not in fixed and people[c].nunique() > 1]
        usual = default.usual_covariates(study)
        self.covariates.options = traits
        chosen = self._chosen.get(self.covariates, usual)
        self.covariates.value = [column for column in chosen if column in traits]

        self._usual_question = self._plan({"data": {"file": str(path)}}, study).compared
        groups = [
            c
            for c in traits
            if people[c].nunique() <= MOST_GROUPS or pd.api.types.is_numeric_dtype(people[c])
        ]
        if study.has("index_case"):
            groups += [f"index_{c}" for c in ("adult", "vaccinated") if c in traits]
        groups = list(dict.fromkeys(filter(None, [self._usual_question, *groups])))
        self.compare.options = [("Nothing: who is most at risk?", ""), *((c, c) for c in groups)]
        question = self._chosen.get(self.compare)
        if question not in ["", *groups]:
            question = self._usual_question
        # That one column was randomised says nothing of another.
        if question != self._question:
            self.randomised.value = False
        self.compare.value = self._question = question
        self.model_form.offer(study)

    def _remember(self, control: Any) -> None:
        self._chosen[control] = control.value
        if control is self.compare:
            self._question = control.value
            self.randomised.value = False
        self._model_changed()

    def _model_changed(self) -> None:
        self._show(3 if self.study else min(self._steps, 2))

    def _has_usual_covariates(self, study: Study) -> bool:
        return set(self.covariates.value) == set(default.usual_covariates(study))

    def _model_section(self, study: Study) -> dict[str, Any]:
        """As in a parameter file. With other covariates than the usual, the model is the user's."""
        if self._has_usual_covariates(study):
            return self.model_form.options(of_default=True)
        return {"susceptibility": list(self.covariates.value)} | self.model_form.options()

    def _settings(self, study: Study, path: Path, options: dict[str, Any]) -> dict[str, Any]:
        """The parameter file that the controls stand for. The page and its report both use it."""
        settings = {"data": {"file": str(path), **options}, "model": self._model_section(study)}
        if self.randomised.value:
            if not self.compare.value:
                raise InputError("Choose under “Compare” the column that was assigned at random.")
            settings["data"]["randomised"] = self.compare.value
        return settings | {
            "compare": self.compare.value or False,
            "suppress_below": self.suppress.value,
            "sampling": self.model_form.applied("sampling"),
        }

    @staticmethod
    def _plan(settings: dict[str, Any], study: Study | None) -> StudyPlan:
        plan = StudyPlan(parameters.validate(settings, "This page", False), "study")
        if study is not None:
            plan.as_read = study
        return plan

    def _provenance(self, study: Study) -> str:
        """The files, and each setting that is not the default."""
        changes = self.form.changes()
        if self.compare.value != self._usual_question:
            changes.append(setting(self.compare))
        changes += [setting(c) for c in (self.randomised, self.suppress) if c.value]
        if not self._has_usual_covariates(study):
            chosen = ", ".join(self.covariates.value) or "nothing"
            changes.append(f"{self.covariates.description}: {chosen}")
        changes += self.model_form.changes()
        files = " joined with ".join([self._name, *self.joined])
        if self._onset:
            files += f" (onsets in {self._onset!r})"
        if not changes:
            return f"From {files}, with the default settings."
        return f"From {files}. Changed from the defaults: {'; '.join(changes)}."

    @property
    def _name(self) -> str:
        return self.file[0] if self.file else ""

    def fit(self) -> None:
        study = self.study
        if study is None:
            raise InputError("Choose a file first.")
        self._show(3)
        self._say(3, text("Fitting the model, and checking the fit…"), [], Advice())
        self._look_here()
        with self._on_disk() as (path, options):
            settings = self._settings(study, path, options)
            plan = self._plan(settings, None if self.randomised.value else study)
            plan.check()
            given = plan.parameters()
        self._sections = len(plan.chosen)

        def advance(done: int, total: int) -> None:
            # The rest is for the comparisons and the checks.
            self.fitting.value = 0.6 * done / total

        sampling = {"seed": given["seed"], **given["sampling"]}
        with announcing_to(lambda notice: self._say(3, text(notice), [], Advice())):
            self.result = hhlib.fit(
                plan.study, plan.model, progress=advance, check=False, **sampling
            )
            self.results = Results(self.result, given)
        named = self._options({name: Path(name) for name in self.joined})
        given["reading"] |= {k: named[k] for k in ("join", "contacts") if k in given["reading"]}
        self._present(study, python_script(self._name, given, self.results))
        self.fitting.value = 1
        self._look_here()

    def _present(self, study: Study, script: str) -> None:
        results = self.results
        simulated = study.simulated
        checked = findings.cautions(hhlib.refit_check(self.result))
        doubts = [caution for said in [*results.said, checked] for caution in said.cautions]
        # A report's cautions about the file are vague, since it is handed on. These are in full.
        of_the_file = {(c.kind, c.subject) for c in study.cautions}
        doubts = [*self._cautions, *(c for c in doubts if (c.kind, c.subject) not in of_the_file)]
        advice = Advice([*doubts, *self.result.cautions])
        parts = [
            " ".join(said.statement for said in part) for part in (results.lead, results.model)
        ]
        answer = advice.worded("\n\n".join(filter(None, parts)))
        answer = text(f"Simulated data. {answer}" if simulated else answer, "hh-answer")

        # A caution may come in several forms, and a figure that is withheld has given its own.
        doubts = [
            max((c for c in doubts if c.sentence == sentence), key=len)
            for sentence in dict.fromkeys(caution.sentence for caution in doubts)
            if not any(sentence in part for part in parts)
        ]

        sections = results.sections
        listed = {caution.sentence for caution in [*doubts, *self.result.cautions]}
        for section in sections:
            section.refusals = [
                reason for reason in section.refusals if not any(s in str(reason) for s in listed)
            ]
        methods = text(advice.worded(findings.methods(self.result)))
        self.estimates.value = (
            "".join(
                section_html(section, advice, simulated)
                for section in sections
                if section.has_content
            )
            + f"<details><summary>What was assumed</summary>{methods}</details>"
        )
        charts = [section.chart for section in sections if section.chart is not None]
        numbers = {
            section.heading if section.chart is None else title_of(section.chart): section.table
            for section in sections
            if section.table is not None
        }
        self.keep.offer(charts, numbers, script, simulated)
        self._say(3, text(self._provenance(study)) + answer, doubts, advice)
        self._show(4 if self.result.withheld(PREDICTIONS) else 5)

    def _open_explorer(self, _: object) -> None:
        """Each takes seconds to make, so it waits until it is wanted."""
        opened = self.explore.selected_index
        if opened is None or (place := self.explore.children[opened]).children:
            return
        place.children = [widgets.HTML(text("Working this out…"))]
        try:
            panel = (VaccinationPanel, HouseholdPanel)[opened](self.result)
            panel.cautions_listed_in = "step 3"
            place.children = [panel.widget]
        except InputError as reason:
            place.children = [widgets.HTML(text(Advice().of_error(reason), "hh-caution"))]
        except Exception as error:
            message = f"hhlib could not work this out ({type(error).__name__}: {error})."
            place.children = [widgets.HTML(text(message, "hh-error"))]

    # The report.

    def _start_report(self) -> None:
        """In a thread, so that the page still answers, and any change stops the report."""
        if self._report is not None:
            return
        self._report = report = ReportRun()
        self._writer = writer = threading.Thread(target=self._write, args=[report], daemon=True)

        def clear_up() -> None:
            report.stop()
            writer.join()

        # The upload must not stay on the disk if the page ends first.
        atexit.register(clear_up)
        writer.start()

    def _write(self, report: ReportRun) -> None:
        try:
            self.write_report(report)
        except Exception as error:
            if not report.stopped:
                self._report = None
                self.report.value = text(Advice().worded(str(error)), "hh-error")

    def _stop_report(self) -> None:
        if self._report is not None:
            self._report.stop()
        self._report = None
        self.report.value = ""
        self.writing.value = 0

    def write_report(self, report: ReportRun | None = None) -> None:
        report = report or ReportRun()
        if self.study is None or self._steps < 4:
            raise InputError("Press Fit first.")
        wait = "several minutes" if self.model_form.disease.value else "about a minute"

        def announce(notice: str) -> None:
            self.report.value = text(notice) + text("Changing anything above stops the report.")

        announce(f"This takes {wait}.")

        def advance() -> None:
            self.writing.value += 1 / (self._sections + 1)

        with self._on_disk() as (path, options):
            settings = self._settings(self.study, path, options)
            folder = Path(tempfile.mkdtemp(dir=path.parent))
            links = report.links(settings, folder, advance, announce)
        if not report.stopped:
            self.report.value = links
            self.writing.value = 1
