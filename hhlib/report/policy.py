"""The policy report: what leaving households out does to the predicted effects of policy."""

from collections.abc import Sequence
from functools import cached_property
from itertools import product
from typing import ClassVar

import pandas as pd

from hhlib.epidemic import Scenario, calibrate, run_experiment
from hhlib.epidemic.experiment import DESIGNS, SCENARIOS
from hhlib.errors import InputError
from hhlib.report.run import Run

LINKAGES = ("published", "exact")


class PolicyRun(Run):
    kind = "policy"
    sections: ClassVar = {
        "1_model": 2,
        "2_calibration": 20,
        "3_distancing": 3,
        "4_waning": 3,
        "5_vaccination": 4,
    }
    # The other notebooks find its experiment among the batch's finished tasks.
    fitted_in = "2_calibration"
    before_fit = ("1_model",)

    @cached_property
    def base(self) -> Scenario:
        return Scenario().replace(**self.settings.base)

    @property
    def designs(self) -> dict[str, list]:
        return {
            name: sorted(set(levels)) for name, levels in self.settings.designs.model_dump().items()
        }

    @property
    def as_published(self) -> bool:
        """Whether this is the paper's own experiment, and so can be scored against it."""
        same = self.designs == {name: list(levels) for name, levels in DESIGNS.items()}
        return bool(self.settings.paper) and same and self.base == Scenario()

    @cached_property
    def results(self) -> pd.DataFrame:
        """The experiment under both linkages."""
        options: dict = {"designs": self.designs, "base": self.base, "batch": self.batch}
        return pd.concat([run_experiment(name, **options) for name in LINKAGES], ignore_index=True)

    def under(self, linkage: str) -> pd.DataFrame:
        return self.results[self.results["linkage"] == linkage]

    def curves(self, scenarios: Sequence[str], **changes: object) -> pd.DataFrame:
        """Prevalence in the base case under each linkage, with and without households."""
        tables = []
        for linkage in LINKAGES:
            design = self.base.replace(linkage=linkage, **changes)
            for name in scenarios:
                scenario = design.replace(**SCENARIOS[name])
                for model, each in [
                    ("With households", scenario),
                    ("Without", calibrate(scenario)),
                ]:
                    curve = each.run().curves[["day", "prevalence"]]
                    tables.append(curve.assign(model=model, scenario=name, linkage=linkage))
        table = pd.concat(tables, ignore_index=True)
        return table.assign(panel=table["scenario"] + " (" + table["linkage"] + ")")

    def check(self) -> None:
        for linkage, values in product(LINKAGES, product(*self.designs.values())):
            self.base.replace(linkage=linkage, **dict(zip(self.designs, values, strict=True)))
        self.base.replace(linkage="published")
        self.base.replace(linkage="exact", household_size=self.settings.size_mix)
        if sum(len(levels) > 1 for levels in self.designs.values()) < 4:
            raise InputError(
                "designs needs two or more levels of at least four things, to regress on."
            )

    def provenance(self) -> dict[str, str]:
        return {
            "Data": "None: these are solutions of differential equations, with no random numbers."
        }
