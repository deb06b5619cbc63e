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
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import pandas as pd
import yaml

from hhlib import findings, wording
from hhlib.dashboards.panel import STYLE, Guarded, box, choice, text
from hhlib.dashboards.upload import UPLOAD_LIMIT, Upload
from hhlib.dashboards.vaccination import VaccinationPanel
from hhlib.data.naming import KNOWN
from hhlib.data.reading import read_study
from hhlib.data.study import Study
from hhlib.data.table import Table
from hhlib.datasets.standins import example_table
from hhlib.errors import InputError
from hhlib.exporting import csv_text, html_table
from hhlib.inference.fitting import fit
from hhlib.models.covariates import default_model

_ROLES = {
    "household": "Household",
    "infected": "Infected",
    "age": "Age in years",
    "vaccinated": "Vaccinated",
    "size": "Household size",
    "index": "Index case",
    "immune": "Immune at the start",
    "person": "Person's identifier",
}
_UNNAMED: list[tuple[str, Any]] = [("Find it by its name", ""), ("There is none", False)]
_START = (
    "Choose a file with a row for each person, or a table of counts. It stays on this computer."
)
#: Fewer repeats than `hhlib report` makes, since someone is waiting.
_CHECKS = {"recovery_studies": 10, "digraph_draws": 100, "dic_simulations": 500}
_SECTIONS = 8


def download(label: str, name: str, content: bytes) -> str:
    """Voila serves no files, so the link holds the content itself."""
    address = "data:application/octet-stream;base64," + base64.b64encode(content).decode()
    return f"<a download='{name}' href='{address}'>{label}</a>"


class YourStudyPanel(Guarded):
    """An upload lives in this panel's memory, and on disk only while it is being read."""

    def __init__(self) -> None:
        super().__init__()
        self.file: tuple[str, bytes] | None = None
        self.study: Study | None = None
        self.answer = widgets.HTML(text(_START, "hh-answer"))
        self.columns = {role: choice(label, _UNNAMED) for role, label in _ROLES.items()}
        self.missing = widgets.Text(
            description="Codes for missing, such as 999, -1", continuous_update=False
        )
        self.sheet = widgets.Text(
            description="Sheet, if a workbook has several", continuous_update=False
        )
        kinds: list[tuple[str, Any]] = [("Not so", False), ("Through any case", True)]
        kinds.append(("In proportion to cases", "proportional"))
        self.enrolled = choice("Enrolled by a case, index unknown", kinds)
        self.covariates = widgets.SelectMultiple(description="Susceptibility depends on", rows=5)
        self.reading, self.estimates, self.report = widgets.HTML(), widgets.HTML(), widgets.HTML()
        self.fitting, self.writing = (
            widgets.FloatProgress(max=1, description=d)
            for d in ("Progress of the fit", "Progress of the report")
        )
        self.explore = box([], "hh-panel")
        options = [*self.columns.values(), self.missing, self.sheet, self.enrolled]
        for control in options:
            control.observe(self.guard(self.read), "value")
        self.covariates.observe(lambda _: self._show(min(3, self._steps)), "value")
        example = csv_text(example_table()).encode()
        upload = Upload(lambda name, content: self.guard(lambda: self.receive(name, content))())
        first = [
            upload,
            self._button("Use the example", lambda: self.receive("simulated_example.csv", example)),
            widgets.HTML(
                download("Download the example (simulated)", "simulated_example.csv", example)
            ),
        ]
        formats = f"CSV, TSV, Excel, Parquet, Stata or SPSS, up to {UPLOAD_LIMIT // 10**6} MB."
        contents = {
            "1. Choose a file": [widgets.HTML(text(formats)), box(first, "hh-form")],
            "2. Check how it was read": [box(options, "hh-form"), self.reading],
            "3. Fit the model": [
                box([self.covariates, self._button("Fit", self.fit), self.fitting], "hh-form")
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
        self._show(1)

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
            self.report.value, self.fitting.value, self.writing.value = "", 0, 0
            self.answer.value = text(self._progress_so_far(), "hh-answer")

    def _progress_so_far(self) -> str:
        if self.study is None:
            return _START
        facts = self.study.describe()
        return "".join(f"Caution: {text} " for text in self.study.cautions) + (
            f"{self.study.title} has {facts['People']} people in {facts['Households']} households, "
            f"of whom {facts['Infected']} were infected. Check the columns, then press Fit."
        )

    @contextmanager
    def _on_disk(self) -> Iterator[Path]:
        name, content = self.file or ("", b"")
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, re.sub(r"[^\w.\- ]", "_", name)[-60:].lstrip(". ") or "study")
            path.write_bytes(content)
            yield path

    def receive(self, name: str, content: bytes | None) -> None:
        if content is None:
            raise InputError(
                f"{name} is over the limit of {UPLOAD_LIMIT // 10**6} MB. Keep only the columns "
                "that you need, or use `hhlib report --data`."
            )
        self.file, self.sheet.value = (name, content), ""
        for control in self.columns.values():
            control.options = _UNNAMED
            control.index = 0
        self.read()

    def _options(self) -> dict[str, Any]:
        named = {
            role: control.value for role, control in self.columns.items() if control.value != ""
        }
        codes = [code.strip() for code in self.missing.value.split(",") if code.strip()]
        more = {"missing": codes, "sheet": self.sheet.value.strip() or None}
        return {**named, **more, "enrolled_by_case": self.enrolled.value}

    def read(self) -> None:
        self.study, self.reading.value = None, ""
        self._show(2)
        options = self._options()
        with self._on_disk() as path:
            names = Table(path, sheet=options["sheet"], known=KNOWN).columns
            for control in self.columns.values():
                chosen = control.value
                control.options = [*_UNNAMED, *zip(names, names, strict=True)]
                control.value = chosen if chosen is False or chosen in names else ""
            self.study = study = read_study(path, **self._options())
        facts = pd.DataFrame(study.describe().items(), columns=["count", "found"])
        readings = pd.DataFrame(study.readings.items(), columns=["column", "read as"])
        tables = html_table(facts, "The study", {}) + html_table(readings, "Its columns", {})
        self.reading.value = tables + text(" ".join(study.notes))
        fixed = {"household", "infected", "size", "size_class", "index_case", "immune"}
        self.covariates.options = [
            c for c in study.people if c not in fixed and study.people[c].nunique() > 1
        ]
        self.covariates.value = re.findall(r"\w+", str(default_model(study).susceptibility or ""))
        self._show(3)

    def fit(self) -> None:
        if self.study is None:
            raise InputError("Choose a file first.")
        self._show(3)
        model = default_model(self.study).replace(susceptibility=list(self.covariates.value))

        def advance(done: int, total: int) -> None:
            self.fitting.value = done / total

        self.result = result = fit(self.study, model, progress=advance, check=False)
        summary = (
            result.summary().rename(index=result.labels).rename_axis("parameter").reset_index()
        )
        shares = result.household_share(draws=200)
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
        caption = "Median and 95% interval" + " (simulated data)" * self.study.simulated
        split = findings.sources(result)
        doubts = dict.fromkeys([*findings.cautions(result).cautions, *split.cautions])
        cautions = "".join(text(doubt, "hh-caution") for doubt in doubts) + text(
            " ".join(split.notes)
        )
        self.estimates.value = cautions + html_table(shown, caption, {}) + " · ".join(links)
        first = "".join(f"Caution: {doubt} " for doubt in self.study.cautions)
        self.answer.value = text(first + split.answer, "hh-answer")
        self.explore.children = [VaccinationPanel(result).widget]
        self._show(5)

    def write_report(self) -> None:
        """Runs the report command, so that the result is the one that it gives."""
        self.report.value = text("This takes about a minute.")
        with self._on_disk() as path:
            settings = {
                "data": {"file": str(path), **self._options()},
                "model": {"susceptibility": list(self.covariates.value)},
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
                    self.writing.value += line.startswith("  study: ") / (_SECTIONS + 1)
            if process.returncode:
                self.report.value = ""
                raise InputError(f"The report failed. {said.rpartition('hhlib: ')[2][-1500:]}")
            made, archive = folder / "outputs" / "study", io.BytesIO()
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
