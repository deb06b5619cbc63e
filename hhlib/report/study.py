"""The study report: the Hong Kong analyses, on any household study."""

from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from hhlib import charts, wording
from hhlib.errors import InputError
from hhlib.models.columns import find_column, level_name
from hhlib.models.covariates import Model, default_model
from hhlib.report.fitted import FittedRun
from hhlib.vaccination.strategy import Strategy


class StudyRun(FittedRun):
    kind = "study"
    sections: ClassVar = {"1_data": 1, "2_model": 1, "3_inference": 3, "6_prediction": 5}
    fitted_in = "3_inference"
    before_fit = ("1_data", "2_model")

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
                [baseline.assign(series="no vaccination"), rows[rows["measure"] == "risk with"]]
            )
            layout: dict[str, Any] = {"colour": "series", "panel": "panel", "free": True}
            ratios = rows[rows["measure"] == "relative risk"]
            self.page.chart(
                charts.intervals(
                    risks,
                    "level",
                    f"{target} vaccinated: risk by source",
                    "Risk",
                    percent=True,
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
        from hhlib.vaccination.campaign import Shape, extra_columns

        design = Likelihood(self.study, self.model).design
        if by := self.settings.prediction.by:
            self.settings.prediction.by = find_column(self.study.people, by, "prediction.by")
        for strategy in self.strategies:
            extra_columns(self.study, design, Shape.of(strategy, design), by)
        if self.settings.paper and self.settings.data.dataset != self.settings.paper:
            raise InputError("paper goes only with that paper's dataset. Remove the line 'paper:'.")
