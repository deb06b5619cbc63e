"""What the upload page shows of a fit. Like the report, it follows study/0_results.ipynb."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from html import escape
from typing import Any

import pandas as pd

import hhlib
from hhlib import findings, plot, tables
from hhlib.app.dashboards.forms import Advice
from hhlib.app.dashboards.panel import text
from hhlib.inference.result import Fit
from hhlib.results.charts import renderer, theme
from hhlib.support.errors import InputError, NotApplicable
from hhlib.support.showing import Finding, ShownTable, as_text, look_of

#: A column with more values than this is a measurement, and no set of groups to compare.
MOST_GROUPS = 12


@dataclass
class Section:
    heading: str
    said: list[Finding] = field(default_factory=list)
    table: pd.DataFrame | None = None
    chart: Any = None
    #: The notes of sentences that stand in the page's answer.
    notes: list[str] = field(default_factory=list)
    #: Why a part is left out.
    refusals: list[InputError] = field(default_factory=list)

    @property
    def has_content(self) -> bool:
        return bool(self.said or self.refusals) or self.table is not None


class Results:
    """The report's main results, each with the Python that gives it.

    `given` has the parameters of the report's notebooks.
    """

    def __init__(self, fit: Fit, given: dict[str, Any]) -> None:
        self.fit = fit
        self.compare: str = given["compare"]
        self.sections: list[Section] = []
        self.code: list[str] = []
        study = fit.study
        people = study.with_traits(self.compare).people
        levels = people[self.compare].nunique() if self.compare else 0
        self._by = self.compare if 1 < levels <= MOST_GROUPS else None
        self._risks: pd.DataFrame | None = None
        #: The sentences that answer the study's question.
        self.lead: list[Finding] = []
        self._attack_rates()
        self._risk_factors()
        # With hardly any infections, the model's comparison would only repeat its priors.
        if tables.attack_rates(study)["infected"].sum() >= 5:
            self._compare_groups()
        self.model = self._transmission()

    def _section(self, heading: str) -> Section:
        self.sections.append(Section(heading))
        return self.sections[-1]

    @contextmanager
    def _optional(self, section: Section) -> Iterator[None]:
        try:
            yield
        except NotApplicable as reason:
            section.refusals.append(reason)

    def _present(self, section: Section, topic: str, arguments: str, *values: Any) -> None:
        """A topic's sentence, table and chart, which then answer the question."""
        chart = getattr(plot, topic)(*values)
        section.said = self.lead = [getattr(findings, topic)(*values)]
        section.table = getattr(tables, topic)(*values)
        section.chart = chart
        self.code += [
            f"print(hhlib.findings.{topic}({arguments}))",
            f"hhlib.tables.{topic}({arguments})",
            f"hhlib.plot.{topic}({arguments})",
        ]

    def _attack_rates(self) -> None:
        study = self.fit.study
        groups = self._by or ("adult" if study.has_children else None)
        section = self._section("Attack rates")
        self._present(section, "attack_rates", f"study, {groups!r}", study, groups)

    def _risk_factors(self) -> None:
        study = self.fit.study
        section = self._section("Risk factors")
        factors = [self.compare] if self.compare else []
        if self.compare and not study.enrolled_by_case:
            with self._optional(Section("")):
                usual = hhlib.risk_factors(study)["factor"].unique()
                # Age determines who is an adult, so neither could be adjusted for the other.
                factors += [c for c in usual if self.compare not in (c, c.replace("adult", "age"))]
        with self._optional(section):
            self._risks = hhlib.risk_factors(study, factors or None)
            self.code.append(f"risks = hhlib.risk_factors(study, {factors or None!r})")
            # With no ratio to draw, the counts still stand.
            section.table = tables.risk_factors(self._risks)
            self._present(section, "risk_factors", "risks", self._risks)
            if not self.compare:
                self.lead = [findings.attack_rates(study), *self.lead]
                self.code.append("print(hhlib.findings.attack_rates(study))")

    def _compare_groups(self) -> None:
        fit = self.fit
        study = fit.study
        compare = self.compare
        answered = False
        if compare and study.has("vaccinated") and study.people["vaccinated"].nunique() > 1:
            section = self._section("Vaccine effectiveness")
            with self._optional(section):
                effect = fit.effectiveness("vaccinated", draws=1000)
                self.code.append("effect = fit.effectiveness('vaccinated', draws=1000)")
                self._present(section, "effectiveness", "effect", effect)
                answered = compare in ("vaccinated", "index_vaccinated")
        if compare and not (answered or study.enrolled_by_case):
            section = self._section("The groups compared")
            with self._optional(section):
                contrast = fit.contrast(compare, draws=1000)
                self.code.append(f"contrast = fit.contrast({compare!r}, draws=1000)")
                self._present(section, "contrast", "contrast", contrast)
                # A measurement is better summed up by the regression's bands.
                answered = bool(self._by)
        if answered:
            return
        with self._optional(Section("")):
            if study.enrolled_by_case:
                # With no index case to tell from their contacts, only hazards can be compared.
                self.lead = [findings.effects(fit)]
            elif compare and self._risks is not None:
                self.lead = [findings.risk_factors(self._risks[self._risks["factor"] == compare])]
                rows = f"risks[risks['factor'] == {compare!r}]"
                self.code.append(f"print(hhlib.findings.risk_factors({rows}))")

    def _transmission(self) -> list[Finding]:
        """Adds the model's section, and returns the sentences that go with the answer."""
        fit = self.fit
        section = self._section("The transmission model")
        headlines = [findings.risks(fit)]
        self.code.append("print(hhlib.findings.risks(fit))")
        with self._optional(section):
            headlines.append(findings.sources(fit, draws=1000))
            self.code.append("print(hhlib.findings.sources(fit, draws=1000))")
        section.notes = [note for said in headlines for note in said.notes]
        # In a cohort, exposure that housemates share outside looks like transmission at home.
        if not fit.study.through_cases and not fit.model.timing:
            with self._optional(section):
                sigmas = [0, 0.5, 0.75, 1]
                profile = hhlib.shared_exposure_profile(fit, sigmas=sigmas, draws=1000)
                section.said.append(findings.shared_exposure(profile))
                self.code += [
                    f"profile = hhlib.shared_exposure_profile(fit, sigmas={sigmas}, draws=1000)",
                    "print(hhlib.findings.shared_exposure(profile))",
                ]
        for topic in ["effects", "serial_interval"] if fit.model.timing else ["effects"]:
            with self._optional(section):
                section.said.append(getattr(findings, topic)(fit))
                self.code.append(f"print(hhlib.findings.{topic}(fit))")
        section.table = tables.estimates(fit)
        self.code.append("hhlib.tables.estimates(fit)")
        return headlines

    @property
    def said(self) -> list[Finding]:
        return [*self.lead, *self.model, *(f for part in self.sections for f in part.said)]


def _call(function: str, first: list[str], keywords: dict[str, Any]) -> str:
    return f"{function}({', '.join([*first, *(f'{k}={v!r}' for k, v in keywords.items())])})"


def python_script(name: str, given: dict[str, Any], results: Results) -> str:
    """`given` has the notebooks' parameters, with each file under the user's name for it."""
    formula = given["susceptibility"]
    using = [each for each in (formula, given["model_options"], given["compare"]) if each]
    first = ["study"] if formula is None else ["study", repr(formula)]
    sampling = {"seed": given["seed"], **given["sampling"]}
    lines = [
        "import hhlib",
        "",
        f"study = {_call('hhlib.read_study', [repr(name)], given['reading'])}",
        f"study = study.suppressing({given['suppress_below']}, using={using!r})",
        f"model = {_call('hhlib.Model.for_study', first, given['model_options'])}",
        f"fit = {_call('hhlib.fit', ['study', 'model'], sampling)}",
        "",
    ]
    return "\n".join([*lines, *results.code])


def _table_html(table: pd.DataFrame, advice: Advice) -> str:
    look = look_of(table) if isinstance(table, ShownTable) else None
    parts = look.tables() if look else ()
    return "".join(p._replace(notes=tuple(map(advice.worded, p.notes))).html() for p in parts)


def section_html(section: Section, advice: Advice, simulated: bool) -> str:
    table = "" if section.table is None else _table_html(section.table, advice)
    statements = [said.statement for said in section.said]
    notes = [*(note for said in section.said for note in said.notes), *section.notes]
    words = [advice.worded(each) for each in dict.fromkeys([*statements, *notes])]
    words = [each for each in words if escape(each) not in table]
    words += [f"Left out: {advice.of_error(reason)}" for reason in section.refusals]
    html = f"<h3>{section.heading}{' (simulated data)' if simulated else ''}</h3>"
    html += "".join(map(text, words)) + table
    if section.chart is not None:
        picture = theme.specification(section.chart, "Simulated data" if simulated else "")
        html += f"<div class='hh-figure'>{renderer.to_svg(picture)}</div>"
    return as_text(html)
