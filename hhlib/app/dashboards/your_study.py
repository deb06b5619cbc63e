"""Upload a study, see how it was read, fit it, and take the results away."""

import base64
import io
import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import pandas as pd
import yaml

from hhlib import findings
from hhlib.analysis.sensitivity import refit_check
from hhlib.app.dashboards.forms import UPLOAD_LIMIT, ModelForm, ReadingForm, Upload
from hhlib.app.dashboards.panel import STYLE, Guarded, box, text
from hhlib.app.dashboards.vaccination import VaccinationPanel
from hhlib.data.columns import visible
from hhlib.data.reading.read import first_rows, likely_options, read_study, read_table
from hhlib.data.study import Study
from hhlib.datasets.standins import example_table
from hhlib.inference.fitting import fit
from hhlib.models import default
from hhlib.models.covariates import Model
from hhlib.support import wording
from hhlib.support.cautions import PREDICTIONS
from hhlib.support.errors import InputError
from hhlib.support.showing import as_text, csv_text, html_table
from hhlib.support.writing import private_folder

_START = (
    "Choose a file with a row for each person, or a table of counts. It stays on this computer."
)
_ABOUT_COVARIATES = (
    "Left as it is, the model also adjusts for bands of age, and for place, time, strain and trial "
    "arm. If you change it, the model has only what you choose."
)
#: Fewer repeats than `hhlib report` makes, since someone is waiting.
_CHECKS = {"recovery_studies": 10, "digraph_draws": 100, "dic_simulations": 500}
_SECTIONS = 9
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


def download(label: str, name: str, content: bytes) -> str:
    """Voila serves no files, so the link holds the content itself."""
    address = "data:application/octet-stream;base64," + base64.b64encode(content).decode()
    return f"<a download='{name}' href='{address}'>{label}</a>"


def _first_cautions(study: Study) -> str:
    return "".join(f"Caution: {caution.worded('page')} " for caution in study.cautions)


def _within_limit(name: str, content: bytes | None) -> bytes:
    if content is None:
        raise InputError(
            f"{name} is over the limit of {UPLOAD_LIMIT // 10**6} MB. Keep only the columns "
            "that you need, or use `hhlib report --data`."
        )
    return content


def _columns(path: Path, options: dict[str, Any], steps: dict[str, Any]) -> list[str]:
    """The columns to choose from. A REDCap export has them before its household is known."""
    try:
        return read_table(path, options, **steps).columns
    except InputError:
        return read_table(path, options, **steps, as_exported=True).columns


def _advice(path: Path, options: dict[str, Any], error: InputError) -> str:
    likely = likely_options(path, options, error)[0]
    changes = {name: value for name, value in likely.items() if value != options.get(name)}
    parts = {"The first rows, as hhlib sees them:": first_rows(path, likely)}
    if changes:
        guess = yaml.safe_dump(changes, allow_unicode=True)
        parts["A guess, to paste under Other options:"] = guess
    return "".join(
        text(title) + as_text(f"<pre>{escape(body)}</pre>") for title, body in parts.items() if body
    )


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
        self.answer = widgets.HTML(text(_START, "hh-answer"))
        self.form = ReadingForm()
        self.model_form = ModelForm()
        self.covariates = widgets.SelectMultiple(description="Susceptibility depends on", rows=5)
        self.reading = widgets.HTML()
        self.estimates = widgets.HTML()
        self.report = widgets.HTML()
        self.fitting = widgets.FloatProgress(max=1, description="Progress of the fit")
        self.writing = widgets.FloatProgress(max=1, description="Progress of the report")
        self.explore = box([], "hh-panel")
        for control in self.form.controls:
            control.observe(self.guard(self.read), "value")
        self.covariates.observe(self._model_changed, "value")
        self.model_form.on_change(self._model_changed)
        self._lay_out()
        self._show(1)

    def _lay_out(self) -> None:
        example = csv_text(example_table()).encode()
        upload = Upload(lambda name, content: self.guard(lambda: self.receive(name, content))())
        first = [
            upload,
            self._button("Use the example", lambda: self.receive("simulated_example.csv", example)),
            widgets.HTML(
                download("Download the example (simulated)", "simulated_example.csv", example)
            ),
        ]
        further = Upload(lambda name, content: self.guard(lambda: self.join(name, content))())
        further.label = "A further file to join"
        more = [
            widgets.HTML(text("A further file of people, households or results, to join:")),
            further,
        ]
        formats = f"Text, Excel, Parquet, R, SAS, SPSS or Stata, up to {UPLOAD_LIMIT // 10**6} MB."
        contents = {
            "1. Choose a file": [widgets.HTML(text(formats)), box(first, "hh-form")],
            "2. Check how it was read": [
                box(self.form.controls, "hh-form"),
                box(more, "hh-form"),
                self.reading,
            ],
            "3. Fit the model": [
                box([self.covariates], "hh-form"),
                widgets.HTML(text(_ABOUT_COVARIATES)),
                self.model_form.widget,
                box([self._button("Fit", self.fit), self.fitting], "hh-form"),
            ],
            "4. Take the results": [
                self.estimates,
                box(
                    [self._button("Make the full report", self.write_report), self.writing],
                    "hh-form",
                ),
                self.report,
            ],
            "5. Explore vaccination": [self.explore],
        }
        self._parts = [
            box([widgets.HTML(f"<h2>{h}</h2>"), *c], "hh-panel") for h, c in contents.items()
        ]
        top = box([self.answer, self.error], "hh-top")
        self.widget = box([widgets.HTML(f"<style>{STYLE}</style>"), top, *self._parts], "hh-panel")

    def _model_changed(self, _: object) -> None:
        self._show(min(3, self._steps))

    def _button(self, label: str, action: Any) -> widgets.Button:
        button = widgets.Button(description=label)
        button.on_click(self.guard(action))
        return button

    def _show(self, steps: int) -> None:
        """Later steps are hidden whenever an earlier one changes, so none is ever out of date."""
        self._steps = steps
        for i, part in enumerate(self._parts):
            part.layout.display = None if i < steps else "none"
        if steps < 4:
            self.report.value = ""
            self.fitting.value = 0
            self.writing.value = 0
            self.answer.value = text(self._progress_so_far(), "hh-answer")

    def _progress_so_far(self) -> str:
        if self.study is None:
            return _START
        facts = self.study.describe()
        return _first_cautions(self.study) + (
            f"{self.study.title} has {facts['People']} people in {facts['Households']} households, "
            f"of whom {facts['Infected']} were infected. Check the columns, then press Fit."
        )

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
            yield paths[0], self.form.options(dict(zip(self.joined, paths[1:], strict=True)))

    def receive(self, name: str, content: bytes | None) -> None:
        self.file = (name, _within_limit(name, content))
        self.joined = {}
        self.form.simple["sheet"].value = ""
        self.form.offer([])
        self.read()

    def join(self, name: str, content: bytes | None) -> None:
        self.joined[name] = _within_limit(name, content)
        self.read()

    def read(self) -> None:
        self.study = None
        self.reading.value = ""
        self._show(2)
        with self._on_disk() as (path, options):
            try:
                steps = {name: options[name] for name in _TABLE_OPTIONS if name in options}
                self.form.offer(_columns(path, options, steps))
                self.study = study = read_study(path, **options)
            except InputError as error:
                self.reading.value = _advice(path, options, error)
                raise
        facts = pd.DataFrame(study.describe().items(), columns=["count", "found"])
        readings = pd.DataFrame(study.readings.items(), columns=["column", "read as"])
        tables = html_table(facts, "The study", {}) + html_table(readings, "Its columns", {})
        self.reading.value = tables + text(
            " ".join([*(f"Joined: {name}." for name in self.joined), *study.notes])
        )
        fixed = {"household", "infected", "size", "size_class", "index_case", "immune"}
        # Symptoms follow infection, so they cannot bear on susceptibility.
        fixed.add("asymptomatic")
        if study.timed:
            fixed |= {"onset", "earliest_onset"}
        self.covariates.options = [
            c for c in visible(study.people) if c not in fixed and study.people[c].nunique() > 1
        ]
        self.covariates.value = default.usual_covariates(study)
        self.model_form.offer(study)
        self._show(3)

    def _model_section(self, study: Study) -> dict[str, Any]:
        """As in a parameter file. With other covariates than the usual, the model is the user's."""
        chosen = list(self.covariates.value)
        if set(chosen) == set(default.usual_covariates(study)):
            return self.model_form.options(of_default=True)
        return {"susceptibility": chosen} | self.model_form.options()

    def fit(self) -> None:
        if self.study is None:
            raise InputError("Choose a file first.")
        self._show(3)
        self._fitted = self._model_section(self.study)
        model = Model.for_study(self.study, **self._fitted)

        def advance(done: int, total: int) -> None:
            self.fitting.value = done / total

        self.result = result = fit(self.study, model, progress=advance, check=False)
        summary = (
            result.summary().rename(index=result.labels).rename_axis("parameter").reset_index()
        )
        shares = result.household_share()
        shown = summary[["parameter"]].assign(
            estimate=[wording.compact(row, wording.number) for row in summary.to_dict("records")]
        )
        tables = {"estimates": summary, "household_share": shares}
        links = [
            download(
                f"Download the {name.replace('_', ' ')} (CSV)",
                f"{name}.csv",
                csv_text(table, self.study.simulated).encode("utf-8-sig"),
            )
            for name, table in tables.items()
        ]
        caption = "Median and 95% CrI"
        if self.study.simulated:
            caption += " (simulated data)"
        split = findings.sources(result)
        checked = findings.cautions(refit_check(result))
        doubts = dict.fromkeys([*checked.cautions, *split.cautions])
        cautions = "".join(text(doubt.worded("page"), "hh-caution") for doubt in doubts) + text(
            " ".join(split.notes)
        )
        methods = text(findings.methods(result))
        assumed = f"<details><summary>What was assumed</summary>{methods}</details>"
        estimates = html_table(shown, caption, {})
        self.estimates.value = cautions + estimates + assumed + " · ".join(links)
        answer = f"{split.answer} {findings.risks(result).statement}"
        for caution in result.cautions:
            for remedy in caution.remedies:
                answer = answer.replace(remedy.worded("python"), remedy.worded("page"))
        self.answer.value = text(_first_cautions(self.study) + answer, "hh-answer")
        if result.withheld(PREDICTIONS):
            self._show(4)
            return
        vaccination = VaccinationPanel(result)
        vaccination.cautions_listed_in = "step 4"
        self.explore.children = [vaccination.widget]
        self._show(5)

    def write_report(self) -> None:
        """Runs the report command, so that the result is the one that it gives."""
        wait = "several minutes" if self.model_form.disease.value else "about a minute"
        self.report.value = text(f"This takes {wait}.")
        with self._on_disk() as (path, options):
            settings = {
                "data": {"file": str(path), **options},
                "model": self._fitted,
                "checks": _CHECKS,
            }
            folder = Path(tempfile.mkdtemp(dir=path.parent))
            (folder / "study.yaml").write_text(yaml.safe_dump(settings), encoding="utf-8")
            command = [sys.executable, "-X", "utf8", "-m", "hhlib", "report", "study.yaml"]
            pipes: dict[str, Any] = {
                "stdout": subprocess.PIPE,
                "stderr": subprocess.STDOUT,
                "encoding": "utf-8",
            }
            said = ""
            with subprocess.Popen(command, cwd=folder, **pipes) as process:
                for line in process.stdout or ():
                    said += line
                    if line.startswith("  study: "):
                        self.writing.value += 1 / (_SECTIONS + 1)
            if process.returncode:
                self.report.value = ""
                raise InputError(f"The report failed. {said.rpartition('hhlib: ')[2][-1500:]}")
            made = folder / "outputs" / "study"
            archive = io.BytesIO()
            with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as packed:
                for table in sorted((made / "tables").iterdir()):
                    packed.write(table, table.name)
            report = download(
                "Download the report (HTML)", "report.html", (made / "report.html").read_bytes()
            )
        self.report.value = (
            f"{report} · {download('Download every table (ZIP)', 'tables.zip', archive.getvalue())}"
        )
        self.writing.value = 1
