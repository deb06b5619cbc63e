"""The study report: the Hong Kong analyses, on any household study."""

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from hhlib import charts, wording
from hhlib.data.columns import find_column, level_name
from hhlib.models.covariates import Model, adapt, default_model
from hhlib.report.fitted import FittedRun
from hhlib.vaccination.strategy import Strategy
from hhlib.vaccination.trial import randomisation_list

_LARGE = 20_000


class StudyRun(FittedRun):
    kind = "study"
    sections: ClassVar = {
        "1_data": 1,
        "2_model": 1,
        "3_inference": 6,
        "4_validation": 30,
        "5_comparison": 20,
        "6_prediction": 25,
        "7_sensitivity": 15,
        "8_trial": 3,
    }
    fitted_in = "3_inference"
    before_fit = ("1_data", "2_model", "5_comparison")

    no_strategies = (
        "the study does not say who is a child, and no other group is named to vaccinate."
    )

    @cached_property
    def model(self) -> Model:
        """The file's model. What the file does not mention stays as in the default model."""
        given = self.settings.model.model_dump(exclude_unset=True) if self.settings.model else {}
        return default_model(self.study).replace(**given)

    @cached_property
    def has_children(self) -> bool:
        return "adult" in self.study.people and self.study.people["adult"].nunique() == 2

    @cached_property
    def strategies(self) -> list[Strategy]:
        chosen = self.settings.prediction
        efficacies = chosen.efficacy
        if efficacies is None:
            columns = self.model.design(self.study).columns(self.study.people)
            estimable = "vaccinated" in columns and chosen.protection == "leaky"
            efficacies = "estimated" if estimable else [0.3, 0.5, 0.7]
        options = chosen.model_dump(include={"coverage", "infectiousness_efficacy", "protection"})
        targets = [(who, None) for who in chosen.strategies if self.has_children]
        return [
            Strategy(who, rule, None if efficacy == "estimated" else efficacy, **options)
            for who, rule in [*targets, *(("group", rule) for rule in chosen.groups)]
            for efficacy in (efficacies if isinstance(efficacies, list) else [efficacies])
        ]

    @property
    def main_strategy(self) -> Strategy:
        """The one that the findings describe: the last for all children, if there is one."""
        return max(reversed(self.strategies), key=lambda strategy: strategy.who == "all_children")

    def predict(self, strategies: Any, fit: Any = None, **options: Any) -> pd.DataFrame:
        """Predictions for child and adult contacts, or else for those offered and not offered."""
        table = (fit or self.fit).predict(
            strategies, draws=self.settings.prediction.draws, **options
        )
        return table.drop(columns="data", errors="ignore")

    @property
    def contacts(self) -> list[str]:
        return (
            ["child contacts", "adult contacts"]
            if self.has_children
            else ["offered", "not offered"]
        )

    def why_not(self, check: str) -> str:
        """Why one of the settings under `checks` does not apply; empty if it does."""
        if getattr(self.settings.checks, check) < (10 if check == "digraph_draws" else 2):
            return "a preview skips it." if self.quick else f"the parameter file turns {check} off."
        if check == "digraph_draws" and self.study.enrolled_by_case:
            return "the digraph sampler cannot allow for enrolment by a case."
        if self.study.households > _LARGE and check != "simulated_households":
            return f"it would take too long with over {_LARGE:,} households."
        return ""

    @cached_property
    def epidemic_model(self) -> Model | None:
        """The model with every parameter free to vary between epidemics."""
        if changes := self.settings.sensitivity:
            return self.model.replace(**changes.model_dump(exclude_unset=True))
        seasons = self.model.community_by
        if not seasons:
            return None
        sizes = [column for column in self.model.household_by if column == "size_class"]
        return adapt(self.study, self.model, effects_by=seasons, household_by=[*seasons, *sizes])

    @property
    def candidates(self) -> dict[str, Model]:
        """The main model and its reductions; a preview keeps only the last of those."""
        from hhlib.inference.comparison import reductions

        main, *simpler = reductions(self.study, self.model).items()
        return dict([main, *(simpler[-1:] if self.quick else simpler)])

    @property
    def other_assumptions(self) -> dict[str, Model]:
        """Models that each change one assumption of the main one."""
        changes: dict[str, dict[str, Any]] = {}
        if not self.model.size_exponent and self.study.people["size"].nunique() > 2:
            strata = [column for column in self.model.household_by if column != "size_class"]
            changes["Transmission falls as a power of size"] = {
                "size_exponent": True,
                "household_by": strata,
            }
        if self.has_children and not self.model.infectivity:
            priors = {**self.model.priors, "infectivity": "normal(0, 1)"}
            changes["Adults differ in infectivity"] = {"infectivity": "adult", "priors": priors}
        if self.model.detection is None:
            changes["One infection in ten is missed"] = {"detection": {"sensitivity": 0.9}}
        kept = list(changes.items())[: 1 if self.quick else None]
        return {name: adapt(self.study, self.model, **change) for name, change in kept}

    @property
    def trial_strategy(self) -> Strategy:
        """As in the Hong Kong trial, one child is vaccinated where the study has children."""
        main = replace(self.main_strategy, coverage=1.0)
        return replace(main, who="one_child", rule=None) if self.has_children else main

    def left_out(self) -> dict[str, str]:
        return (
            {}
            if self.strategies
            else {"8_trial": f"Trial design is left out: {self.no_strategies}"}
        )

    def label_levels(self, table: pd.DataFrame) -> pd.DataFrame:
        """A prediction by level, with that level in words."""
        name = wording.capital(self.settings.prediction.by.replace("_", " "))
        return table.assign(level=[f"{name} {level_name(value)}" for value in table.iloc[:, 0]])

    def show_by_level(self, fit: Any, name: str) -> None:
        """Risks and relative risks at each level, for each strategy and efficacy."""
        table = self.predict(self.strategies, fit, by=self.settings.prediction.by)
        self.page.save(table, name)
        table = self.label_levels(table[table["group"].isin(self.contacts)])
        for target in dict.fromkeys(strategy.target for strategy in self.strategies):
            labels = {
                s.label: s.label.removeprefix(f"{target}, ")
                for s in self.strategies
                if s.target == target
            }
            rows = table[table["strategy"].isin(list(labels))]
            rows = rows.assign(
                series=rows["strategy"].map(labels), panel=rows["group"] + ": " + rows["source"]
            )
            baseline = rows[rows["measure"] == "risk without"].drop_duplicates(["level", "panel"])
            risks = pd.concat(
                [rows[rows["measure"] == "risk with"], baseline.assign(series="no vaccination")]
            )
            layout: dict[str, Any] = {"colour": "series", "panel": "panel"}
            ratios = rows[rows["measure"] == "relative risk"]
            self.page.chart(
                charts.intervals(
                    risks,
                    "level",
                    f"{target} vaccinated: risk by source",
                    "Risk",
                    percent=True,
                    free=True,
                    **layout,
                )
            )
            self.page.chart(
                charts.intervals(
                    ratios,
                    "level",
                    f"{target} vaccinated: relative risk by source",
                    "Relative risk",
                    reference=1,
                    **layout,
                )
            )

    def check(self) -> None:
        from hhlib.models.likelihood import Likelihood
        from hhlib.vaccination.groups import Shape, extra_columns

        super().check()
        design = Likelihood(self.study, self.model).design
        if by := self.settings.prediction.by:
            self.settings.prediction.by = find_column(self.study.people, by, "prediction.by")
        for strategy in self.strategies:
            extra_columns(self.study, design, Shape.of(strategy, design), by)
        if self.epidemic_model:
            self.epidemic_model.check(self.study)
        trial = self.settings.trial
        randomisation_list(1, seed=0, ratio=trial.ratio, blocks=trial.blocks)
