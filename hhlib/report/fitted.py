"""A report on a study that is fitted."""

import hashlib
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from hhlib import wording
from hhlib.data.study import Study
from hhlib.errors import InputError
from hhlib.report.run import Run

if TYPE_CHECKING:
    from hhlib.inference.result import Fit


class FittedRun(Run):
    model: Any

    @cached_property
    def study(self) -> Study:
        return self.settings.data.load()

    @property
    def simulated(self) -> bool:
        return self.study.simulated

    @property
    def title(self) -> str:
        return self.settings.title or self.study.name

    @property
    def seed(self) -> int:
        return self.settings.sampling.seed

    @cached_property
    def fit(self) -> "Fit":
        """The main fit. A saved one is used if data, model, settings and seed all match."""
        return self.refit(self.model, cache=self.fit_file)

    @property
    def light(self) -> dict[str, int]:
        """Sampling for the many fits of a comparison or a recovery study."""
        draws = 150 if self.quick else 500
        return {"seed": self.seed, "chains": 2, "draws": draws, "warmup": 60 if self.quick else 100}

    def refit(self, model: Any, study: Study | None = None, **options: Any) -> "Fit":
        from hhlib.inference.fitting import fit

        sampling = {**self.settings.sampling.model_dump(exclude_unset=True), **options}
        return fit(study or self.study, model, progress=self.progress, check=False, **sampling)

    def check(self) -> None:
        if self.settings.paper and self.settings.data.dataset != self.settings.paper:
            raise InputError("paper goes only with that paper's dataset. Remove the line 'paper:'.")

    def banners(self) -> list[str]:
        said = [note for note in self.study.notes if "simulated" in note]
        plain = ["These results come from simulated data."]
        return [*((said or plain) if self.simulated else []), *super().banners()]

    def provenance(self) -> dict[str, str]:
        facts = {"Data": self.study.title, "SHA-256 of the data as read": self.study.fingerprint}
        if file := self.settings.data.file:
            facts["SHA-256 of the file"] = hashlib.sha256(Path(file).read_bytes()).hexdigest()
        return {**facts, "Seed": str(self.seed)}

    def show_summary(self, fit: "Fit", name: str, caption: str) -> pd.DataFrame:
        """Show a fit's cautions and estimates, and return them with plain labels."""
        page = self.page.about_simulated(fit.study.simulated)
        for message in fit.warnings:
            for key in sorted(fit.labels, key=len, reverse=True):
                message = message.replace(key, f"“{fit.labels[key]}”")
            page.caution(message)
        table = fit.summary().rename_axis("name").reset_index()
        table.insert(1, "parameter", table["name"].map(fit.labels))
        headings = {"lower": "2.5%", "upper": "97.5%", "r_hat": "R-hat", "ess": "effective draws"}
        styles = {"R-hat": wording.fixed(3), "effective draws": wording.whole}
        page.table(
            table, name, caption, styles, shown=table.drop(columns="name").rename(columns=headings)
        )
        return table
