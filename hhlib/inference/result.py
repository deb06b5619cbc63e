"""The result of a fit."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.inference import diagnostics, rival_check, sparsity, storage
from hhlib.inference.posterior import maximise
from hhlib.models import default
from hhlib.models.covariates import Model
from hhlib.models.design import BaseModel, Design
from hhlib.models.likelihood import AnyLikelihood, likelihood_of
from hhlib.models.strata_cautions import differing_strata
from hhlib.support.errors import check_whole
from hhlib.support.shown import html_of

if TYPE_CHECKING:
    from hhlib.vaccination.strategy import Strategy


@dataclass(eq=False, repr=False)
class Fit:
    """Posterior draws, with the study and model they came from. Made by `hhlib.fit`."""

    study: Study
    model: BaseModel
    #: [chain, draw, parameter], with hazards and hazard ratios as logs.
    theta: np.ndarray
    diverging: np.ndarray
    settings: dict[str, Any]
    seconds: float
    #: Parameters that the study's design cannot tell apart.
    confounded: list[str] = field(default_factory=list)

    @cached_property
    def likelihood(self) -> AnyLikelihood:
        return likelihood_of(self.study, self.model)

    @cached_property
    def design(self) -> Design:
        return self.model.design(self.study)

    @property
    def labels(self) -> dict[str, str]:
        """Each row of the summary in plain words."""
        return self.design.labels

    def thinned(self, draws: int | None = None) -> np.ndarray:
        """Theta[draw, parameter] for up to `draws` draws, spread evenly over the chains."""
        theta = self.theta.reshape(-1, self.theta.shape[-1])
        count = len(theta) if draws is None else min(check_whole(draws, "draws", 1), len(theta))
        return theta[np.linspace(0, len(theta) - 1, count).round().astype(int)]

    def draws(self) -> pd.DataFrame:
        """A row for each draw, and a column for each row of the summary."""
        return self._marked(self.design.report(self.thinned()))

    @cached_property
    def _summary(self) -> pd.DataFrame:
        draws = self.draws()
        summary = draws.quantile([0.5, 0.025, 0.975]).T.set_axis(
            ["median", "lower", "upper"], axis=1
        )
        # A probability near 1 rounds to 1 in every draw; its log hazard does not.
        ranked = self.design.ranked(self.thinned())
        by_chain = ranked.reshape(*self.theta.shape[:2], -1)
        summary["r_hat"], summary["ess"] = diagnostics.convergence(by_chain)
        return summary.rename_axis("simulated data" if self.study.simulated else None)

    def summary(self) -> pd.DataFrame:
        """Medians, central 95% intervals, R-hat and bulk effective sample size."""
        return self._marked(self._summary.copy())

    @property
    def converged(self) -> bool:
        """Whether R-hat, effective sample sizes and divergences give no cause for concern."""
        return not diagnostics.sampler_warnings(self._summary, self.diverging)

    @cached_property
    def undecided(self) -> dict[str, str]:
        """The parameters that the prior decides, each with the reason."""
        silent = diagnostics.uninformed(self.design.parameters, self.thinned())
        silent = [name for name in silent if not default.is_safeguard(self.model, name)]
        silent = list(dict.fromkeys(silent + self.confounded))
        reason = (
            f"The data say almost nothing about {diagnostics.listed(silent)}: the estimate comes "
            "from the prior. Drop the term, merge strata, or choose a prior that you can defend."
        )
        found = dict.fromkeys(silent, reason)
        for name, text in sparsity.one_sided(self.study, self.design).items():
            if not default.is_safeguard(self.model, name):
                found[name] = text
        return found

    @cached_property
    def component_doubts(self) -> list[str]:
        """Where the study contradicts one of the model's options."""
        theta = self.thinned(200)
        return [text for c in self.design.components for text in c.cautions(self.design, theta)]

    @cached_property
    def rival_doubts(self) -> list[str]:
        """The explanations that the model leaves out, and that the data call for."""
        middle = np.median(self.thinned(), axis=0)
        compared = rival_check.compare_rivals(self.study, self.model, self.design, middle)
        found = default.left_out(self.study, self.model) if isinstance(self.model, Model) else []
        for each in sorted(compared, key=lambda each: each.p_value):
            # Several rivals are tried, so each must be that much clearer.
            chance = each.p_value * len(compared)
            moved = self._moved_by(each) if chance < rival_check.SUGGESTIVE else []
            if moved or chance < rival_check.CLEAR:
                found.append(each.caution(self.model, moved, chance < rival_check.CLEAR))
        return found

    def _moved_by(self, rival: rival_check.Comparison) -> list[str]:
        """The headlines and hazard ratios that a rival's mode puts outside their intervals."""
        # Like `_predictions`, this runs up the layers.
        from hhlib.vaccination import headlines

        mode = Fit(self.study, rival.model, rival.theta[None, None], np.zeros((1, 1), bool), {}, 0)
        mode.design = rival.design
        moved = [f"the {name.lower()}" for name in headlines.moved(self, mode)]
        theirs = rival.design.report(rival.theta[None]).iloc[0]
        for parameter in self.design.parameters:
            if parameter.kind == "effect" and not parameter.fixed:
                lower, upper = self._summary.loc[parameter.name, ["lower", "upper"]]
                if not lower <= theirs[parameter.name] <= upper:
                    moved.append(parameter.name)
        return moved

    @property
    def warnings(self) -> list[str]:
        """Reasons to distrust this fit, each with its remedy."""
        found = [
            *self.study.cautions,
            *diagnostics.sampler_warnings(self._summary, self.diverging),
            self.model.outdated(self.study),
            sparsity.scarcity(self.study),
            *differing_strata(self.study, self.design.strata_columns),
            *self.undecided.values(),
            *self.component_doubts,
            *self.rival_doubts,
        ]
        return list(dict.fromkeys(filter(None, found)))

    def plainly(self, message: str) -> str:
        """A message with its parameters in plain words, and without suppressed counts."""
        for key in sorted(self.labels, key=len, reverse=True):
            # Before an equals sign, the same word is an argument to type.
            label = f"“{self.labels[key]}”".replace("\\", r"\\")
            message = re.sub(rf"{re.escape(key)}(?!=)", label, message)
        return self.study.veil(message)

    @property
    def cautions(self) -> list[str]:
        """The warnings as a reader gets them. Whatever is worked out from a fit carries these."""
        found = [self.plainly(message) for message in self.warnings]
        for column in self.study.withheld:
            if column in self.design.columns(self.study.people):
                found.append(
                    f"Values of {column} that fewer than {self.study.least_count} people have are "
                    "treated as unknown, so estimates may differ from those without suppression."
                )
        return found

    def maximum(self) -> tuple[float, pd.Series]:
        """The highest log-likelihood, climbing from the posterior median, and where it is."""
        peak = maximise(self.likelihood, np.median(self.thinned(), axis=0))
        return peak.log_likelihood, self.design.report(peak.theta[None]).iloc[0].rename("estimate")

    def predict(
        self,
        strategy: "Strategy | Sequence[Strategy]",
        *,
        by: str | None = None,
        draws: int = 1000,
        inconclusive: str | Sequence[str] = "half",
    ) -> pd.DataFrame:
        """Risks of infection with and without vaccination, for the same people.

        There is a row for each strategy, group, source and measure, with the posterior median,
        95% interval and mean. The community hazard is held fixed, so this is protection within
        the household; `Population` lets it respond. `among` says whom the risks are among,
        and `attrs` what else to know of them.

        Parameters
        ----------
        by
            A column, such as "epidemic" or "size": results for each of its values.
        inconclusive
            Where infections of inconclusive source go: "half", "community" or "household".
        """
        return self._predictions().predict(self, strategy, by, draws, inconclusive)

    def household_share(
        self, by: str | None = None, *, draws: int = 1000, inconclusive: str = "half"
    ) -> pd.DataFrame:
        """The share of infections acquired at home, in the study as it was vaccinated."""
        return self._predictions().household_share(self, by, draws, inconclusive)

    def attack_rate(self, by: str | None = None, *, draws: int = 1000) -> pd.DataFrame:
        """The risk to members who are not index cases: with those, the secondary attack rate."""
        return self._predictions().attack_rate(self, by, draws)

    @staticmethod
    def _predictions() -> Any:
        # The one import that runs up the layers, so that users can write fit.predict(...).
        from hhlib.vaccination import prediction

        return prediction

    def to_arviz(self) -> Any:
        """The draws for ArviZ, on the scale of the summary. A slash in a name becomes ∕."""
        posterior = {
            str(name).replace("/", "∕"): draws.to_numpy().reshape(self.diverging.shape)
            for name, draws in self.draws().items()
        }
        groups = {"posterior": posterior, "sample_stats": {"diverging": self.diverging}}
        return diagnostics.to_arviz(groups, {"study": self.study.title})

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a netCDF file. It holds the study's rows too, so guard it like the data."""
        storage.write(path, {name: getattr(self, name) for name in self.__dataclass_fields__})

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs["simulated"] = self.study.simulated
        return table

    def _heading(self) -> str:
        chains, draws = self.diverging.shape
        return (
            f"Fit to {self.study.title}: {self.study.households:,} households, "
            f"{chains} chains of {draws:,} draws"
        )

    def __repr__(self) -> str:
        table = self._summary.round({"r_hat": 3, "ess": 0}).to_string(float_format="{:.4g}".format)
        return "\n".join([self._heading(), table, *(f"Warning: {w}" for w in self.warnings)])

    def _repr_html_(self) -> str:
        return html_of(self)


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Open a file that `Fit.save` wrote."""
    return Fit(**storage.read(path))
