"""The objects that notebooks of release 0.1.0 open first."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd
from IPython.display import display

import hhlib
from hhlib import findings, notebook, plot, tables
from hhlib.analysis import variants
from hhlib.analysis.sensitivity import other_assumptions
from hhlib.data.columns import group_name
from hhlib.models.contact_presets import TYPES
from hhlib.released.page import Page
from hhlib.report.kinds import FamilyPlan, PolicyPlan, StudyPlan
from hhlib.report.plan import FittedPlan, Plan
from hhlib.support.compute import in_report
from hhlib.support.errors import NotApplicable
from hhlib.support.frames import pick


class Run(Plan):
    page: Page
    output: str
    progress = True

    @classmethod
    def open(cls, parameter_file: str, output: str = "", quick: bool = False) -> Self:
        run = cls(
            notebook.load_settings(parameter_file, cls.kind, quick),
            Path(output or parameter_file).stem,
            quick,
        )
        run.output = output
        run.page = Page(output, run.simulated)
        if not in_report():
            run.page.note(f"Report: {run.title}.", *run.banners())
        return run

    @property
    def batch(self) -> hhlib.Batch:
        return hhlib.Batch.default()


class FittedRun(Run, FittedPlan):
    model: Any

    @property
    def seed(self) -> int:
        return self.settings.sampling.seed

    @property
    def light(self) -> dict[str, int]:
        return {"seed": self.seed, **self.short_runs}

    @cached_property
    def fit(self) -> hhlib.Fit:
        return self.refit(self.model, cache=notebook.fit_file(self.output, self))

    def refit(self, model: Any, study: hhlib.Study | None = None, **options: Any) -> hhlib.Fit:
        sampling = self.settings.sampling.model_dump(exclude_unset=True) | options
        return hhlib.fit(study or self.study, model, check=False, **sampling)

    def show_summary(self, fit: hhlib.Fit, name: str, caption: str) -> pd.DataFrame:
        table = tables.estimates(fit, name=name)
        display(findings.cautions(fit), table)
        # Sentences once took the summary alone, and now need the fit behind it.
        vars(table)["fit"] = fit
        return table


class StudyRun(StudyPlan, FittedRun):
    no_strategies = (
        "the study does not say who is a child, and no other group is named to vaccinate."
    )

    @property
    def has_children(self) -> bool:
        return self.study.has_children

    @property
    def contacts(self) -> list[str]:
        return (
            ["child contacts", "adult contacts"]
            if self.has_children
            else ["offered", "not offered"]
        )

    @property
    def main_strategy(self) -> hhlib.Strategy:
        return hhlib.Strategy.main(self.strategies)

    @property
    def trial_strategy(self) -> hhlib.Strategy:
        main = replace(self.main_strategy, coverage=1.0)
        return replace(main, who="one_child", rule=None) if self.has_children else main

    def why_not(self, check: str) -> str:
        from hhlib.vaccination.scenarios import why_no_simulator

        if check == "digraph_draws" and self.study.enrolled_by_case:
            return "the digraph sampler cannot allow for enrolment by a case."
        if check == "simulated_households":
            return super().why_not(check) or why_no_simulator(self.fit, self.main_strategy)
        return super().why_not(check)

    @cached_property
    def epidemic_model(self) -> Any:
        try:
            return self.model.by_epidemic(self.study, **self._given("sensitivity"))
        except NotApplicable:
            return None

    @property
    def candidates(self) -> dict:
        return hhlib.simpler_models(self.study, self.model)

    @property
    def other_assumptions(self) -> dict:
        return other_assumptions(self.study, self.model)

    def predict(self, strategies: Any, fit: Any = None, **options: Any) -> pd.DataFrame:
        return (fit or self.fit).predict(
            strategies, draws=self.settings.prediction.draws, **options
        )

    def label_levels(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(
            level=[group_name(self.settings.prediction.by, v) for v in table.iloc[:, 0]]
        )

    def show_by_level(self, fit: Any, name: str) -> None:
        table = self.predict(self.strategies, fit, by=self.settings.prediction.by)
        self.page.save(table, name)
        display(plot.risks(table), plot.relative_risks(table))


class FamilyRun(FamilyPlan, FittedRun):
    @property
    def has_papers_types(self) -> bool:
        return tuple(self.model.types) == TYPES

    @property
    def children(self) -> list[str]:
        return variants.child_types(self.study, self.model)

    def assumptions(self) -> variants.Variants:
        return variants.family_variants(
            self.study, self.model, **self.settings.sensitivity.model_dump(exclude={"survey"})
        )

    def treatments(self) -> variants.Variants:
        return variants.survey_variants(
            self.model,
            self.settings.sensitivity.survey,
            families=self.parameters()["simulated_families"],
        )

    def fit_each(self, analyses: variants.Variants) -> pd.DataFrame:
        return variants.fit_variants(analyses, batch=self.batch, **self.light)


class PolicyRun(PolicyPlan, Run):
    @cached_property
    def results(self) -> pd.DataFrame:
        return hhlib.epidemic.run_experiment(
            ("published", "exact"), designs=self.designs, base=self.base
        )

    def under(self, linkage: str) -> pd.DataFrame:
        return pick(self.results, linkage=linkage)

    def curves(self, scenarios: list[str], **changes: object) -> pd.DataFrame:
        return hhlib.epidemic.compare_curves(
            self.base.replace(**changes), scenarios, ("published", "exact")
        )
