"""The result of a fit."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hhlib.data.columns import Columns, column_list, find_column
from hhlib.data.household_columns import setting_columns
from hhlib.data.study import Study
from hhlib.inference import diagnostics, fit_cautions, storage
from hhlib.inference.posterior import maximise
from hhlib.models.design import BaseModel, Design
from hhlib.models.engines import Engine
from hhlib.models.engines.choice import likelihood_of
from hhlib.support.cautions import Caution
from hhlib.support.errors import InputError, NotApplicable, check_number, check_whole
from hhlib.support.showing import as_text

if TYPE_CHECKING:
    from hhlib.vaccination.strategy import Strategy

#: Cached properties that take seconds. Those that have been worked out are saved with the fit.
_SLOW_CHECKS = ("_convergence", "_rivals")


@dataclass(eq=False, repr=False)
class Fit:
    """Posterior draws, with the study and model they came from.

    Make one with ``hhlib.fit``, or open one with ``hhlib.load_fit``. In a notebook it shows its
    estimates and cautions.

    Attributes
    ----------
    study : Study
        The data.
    model : Model or ContactModel
        The model.
    theta : numpy.ndarray
        The sampler's draws by chain, draw and parameter, with hazards and hazard ratios as logs.
        ``draws()`` gives them by name.
    diverging : numpy.ndarray
        Whether each draw diverged, by chain and draw.
    settings : dict
        The sampler's settings, and the version of hhlib.
    seconds : float
        How long sampling took.
    confounded : list of str
        Parameters that the study's design cannot tell apart.

    Examples
    --------
    >>> fit = hhlib.fit(study, hhlib.Model("adult"))
    >>> fit.summary()
    >>> fit.predict(hhlib.Strategy.all_children(efficacy=0.7))
    """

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
    def likelihood(self) -> Engine:
        return likelihood_of(self.study, self.model)

    @cached_property
    def design(self) -> Design:
        return self.model.design(self.study)

    @property
    def labels(self) -> dict[str, str]:
        """Each row of the summary in plain words, as a dict by the row's name.

        Examples
        --------
        >>> fit.summary().rename(index=fit.labels)
        """
        return self.design.labels

    def thinned(self, draws: int | None = None) -> np.ndarray:
        """Theta[draw, parameter] for up to `draws` draws, spread evenly over the chains."""
        theta = self.theta.reshape(-1, self.theta.shape[-1])
        count = len(theta) if draws is None else min(check_whole(draws, "draws", 1), len(theta))
        return theta[np.linspace(0, len(theta) - 1, count).round().astype(int)]

    def draws(self) -> pd.DataFrame:
        """The posterior draws, on the scale of the summary.

        Returns
        -------
        pandas.DataFrame
            A row for each draw, one chain after another, and a column for each row of ``summary``.
            A figure that is withheld has no numbers.

        Examples
        --------
        >>> efficacy = 1 - fit.draws()["susceptibility[vaccinated]"]
        >>> efficacy.quantile([0.025, 0.5, 0.975])
        """
        table = self.design.report(self.thinned())
        table[self._withheld_rows] = np.nan
        return self._marked(table)

    @cached_property
    def _convergence(self) -> dict[str, list[float]]:
        """R-hat, and the bulk and tail effective sample sizes, by row of the summary."""
        # A probability near 1 rounds to 1 in every draw; its log hazard does not.
        ranked = self.design.ranked(self.thinned())
        by_chain = ranked.reshape(*self.theta.shape[:2], -1)
        pairs = np.column_stack(diagnostics.convergence(by_chain)).tolist()
        return dict(zip(self.design.report(self.thinned(1)).columns, pairs, strict=True))

    @cached_property
    def _summary(self) -> pd.DataFrame:
        draws = self.draws()
        summary = draws.quantile([0.5, 0.025, 0.975]).T.set_axis(
            ["median", "lower", "upper"], axis=1
        )
        summary[["r_hat", "ess"]] = [self._convergence[name][:2] for name in summary.index]
        return summary.rename_axis("simulated data" if self.study.simulated else None)

    def summary(self) -> pd.DataFrame:
        """Each parameter's estimate and 95% CrI, and how well it was sampled.

        Rows are on the scale that people report. A probability is 1 − exp(−hazard) for the
        reference group: ``community_probability`` is the community probability of infection over
        the whole study, and ``household_probability`` the per-contact transmission probability. An
        effect, such as ``susceptibility[adult]``, is a hazard ratio. A stratum is named in
        brackets, as in ``household_probability[4+]``.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter that is estimated.

            - ``median``, ``lower``, ``upper``: the posterior median and central 95% CrI. They
              are missing where the default model withholds the figure, and a caution says why.
            - ``r_hat``: R-hat, which should be at most 1.01.
            - ``ess``: the bulk effective sample size, which should be at least 400.

        Examples
        --------
        >>> list(fit.summary().columns)
        ['median', 'lower', 'upper', 'r_hat', 'ess']
        >>> fit.summary().loc["household_probability"]
        """
        return self._marked(self._summary.copy())

    @property
    def converged(self) -> bool:
        """Whether R-hat, effective sample sizes and divergences give no cause for concern.

        That is an R-hat of at most 1.01, and effective sample sizes of at least 400 in the bulk and
        in the tails, for every parameter. It says nothing of whether the model is right.

        Examples
        --------
        >>> if not fit.converged:
        ...     print(fit.summary()[["r_hat", "ess"]])
        """
        return not self._of_the_sampler

    @property
    def _of_the_sampler(self) -> list[Caution]:
        table = pd.DataFrame(self._convergence, ["r_hat", "ess", "tail_ess"]).T
        return diagnostics.of_the_sampler(table, self.diverging)

    @cached_property
    def _of_the_model(self) -> list[Caution]:
        return fit_cautions.of_the_model(self)

    @cached_property
    def _rivals(self) -> list[dict[str, Any]]:
        """The explanations that a written model leaves out, and that the data call for."""
        if self.model.choice:
            return []
        middle = np.median(self.thinned(), axis=0)
        compared = fit_cautions.compare_rivals(self.study, self.model, self.design, middle)
        found = []
        for each in sorted(compared, key=lambda each: each.p_value):
            # Several rivals are tried, so each must be that much clearer.
            chance = each.p_value * len(compared)
            moved = self._moved_by(each) if chance < fit_cautions.SUGGESTIVE else []
            if moved or chance < fit_cautions.CLEAR:
                found.append(each.caution(self.model, moved, chance < fit_cautions.CLEAR).record())
        return found

    @property
    def in_doubt(self) -> set[str]:
        """The figures, and rows of the summary, that some caution says are wrong."""
        return {figure for caution in self._of_the_model for figure in caution.figures}

    def withheld(self, figure: str) -> Caution | None:
        """Why a figure is not given.

        Parameters
        ----------
        figure : str
            A row of the summary; or "transmission probability", "community probability", "share
            acquired at home", "modelled attack rate", "serial interval or generation time" or
            "prediction".

        Returns
        -------
        str or None
            The caution that withholds it, with its remedy. None, if the figure is given.

        Examples
        --------
        >>> fit.withheld("share acquired at home") is None
        True
        """
        for caution in self._of_the_model:
            rows = fit_cautions.rows_of(set(caution.figures), self.design)
            if caution.withheld and figure in (*caution.figures, *rows):
                return caution.reworded(self.plainly)
        return None

    def require(self, figure: str) -> None:
        """Refuse an analysis that rests on a figure which is withheld."""
        if caution := self.withheld(figure):
            raise NotApplicable.because(caution)

    @property
    def _withheld_rows(self) -> list[str]:
        figures = {each for c in self._of_the_model if c.withheld for each in c.figures}
        return fit_cautions.rows_of(figures, self.design)

    def _moved_by(self, rival: fit_cautions.Comparison) -> list[str]:
        """The headlines and hazard ratios that a rival's mode puts outside their intervals."""
        # Like `_predictions`, this runs up the layers.
        from hhlib.vaccination import headlines

        mode = Fit(self.study, rival.model, rival.theta[None, None], np.zeros((1, 1), bool), {}, 0)
        mode.design = rival.design
        mode._of_the_model = []
        moved = [f"the {name.lower()}" for name in headlines.moved(self, mode)]
        theirs = rival.design.report(rival.theta[None]).iloc[0]
        for parameter in self.design.parameters:
            if parameter.kind == "effect" and not parameter.fixed:
                lower, upper = self._summary.loc[parameter.name, ["lower", "upper"]]
                if not lower <= theirs[parameter.name] <= upper:
                    moved.append(parameter.name)
        return moved

    @property
    def warnings(self) -> list[Caution]:
        """A list of reasons to distrust this fit, each with its remedy.

        They cover how the study was read, the sampler, scarce data, parameters that the prior
        decides, and rival explanations that fit better. ``cautions`` gives them in plain words.
        Each is a sentence, with the attributes ``kind``, ``subject``, ``remedies``, ``figures`` and
        ``withheld``.

        Examples
        --------
        >>> for warning in fit.warnings:
        ...     print(warning)
        """
        found = [*self._of_the_model, *self._of_the_sampler, *map(Caution.of, self._rivals)]
        return list(dict.fromkeys(found))

    @cached_property
    def _of_small_groups(self) -> list[str]:
        return fit_cautions.of_small_groups(self.study, self.design)

    def plainly(self, message: str) -> str:
        """A message with its parameters in plain words, and without suppressed counts."""
        for key in sorted(self.labels, key=len, reverse=True):
            # Before an equals sign, the same word is an argument to type.
            label = f"“{self.labels[key]}”".replace("\\", r"\\")
            if key in self._of_small_groups:
                label = "a parameter of a small group"
            message = re.sub(rf"{re.escape(key)}(?!=)", label, message)
        return self.study.veil(message)

    @property
    def cautions(self) -> list[Caution]:
        """A list of the warnings in plain words, and without suppressed counts.

        Whatever is worked out from a fit carries these.

        Examples
        --------
        >>> for caution in fit.cautions:
        ...     print(caution)
        """
        found = [caution.reworded(self.plainly) for caution in self.warnings]
        for column in self.study.withheld:
            if column in self.design.columns(self.study.people):
                text = (
                    f"Values of {column} that fewer than {self.study.least_count} people have are "
                    "treated as unknown, so estimates may differ from those without suppression."
                )
                found.append(Caution("suppressed values", text, column))
        return found

    def maximum(self) -> tuple[float, pd.Series]:
        """The maximum-likelihood estimate, found by climbing from the posterior median.

        Returns
        -------
        log_likelihood : float
            The highest log-likelihood.
        estimate : pandas.Series
            The parameters there, named and scaled as in ``summary``.

        Examples
        --------
        >>> log_likelihood, estimate = fit.maximum()
        """
        peak = maximise(self.likelihood, np.median(self.thinned(), axis=0))
        estimate = self.design.report(peak.theta[None]).iloc[0].rename("estimate")
        estimate[self._withheld_rows] = np.nan
        return peak.log_likelihood, estimate

    def predict(
        self,
        strategy: "Strategy | Sequence[Strategy]",
        *,
        by: str | None = None,
        draws: int = 1000,
        inconclusive: str | Sequence[str] = "half",
        outside: float = 1,
        at_home: float = 1,
    ) -> pd.DataFrame:
        """Risks of infection with and without vaccination, for the same people.

        The people are the study's own, with any vaccination in the study removed first. The
        community hazard is held fixed, so this is protection within the household; ``Population``
        lets it respond. Risks are among those who are neither index cases nor immune, though a
        campaign offers those the vaccine too, and their doses count.

        Parameters
        ----------
        strategy : Strategy or list of Strategy
            Who is offered which vaccine.
        by : str, optional
            A column that the model uses, or ``"size"``: results for each of its values.
        draws : int
            How many posterior draws to use, at most.
        inconclusive : {"half", "community", "household"}, or a list of them
            Where to count an infection that could have come either from outside or from a
            housemate. This changes the risks by source, and not the total.
        outside, at_home : float
            Multipliers of the hazards from the community and between housemates, both with and
            without vaccination. The table's notes say so.

        Returns
        -------
        pandas.DataFrame
            A row for each ``strategy``, ``inconclusive`` rule, value of ``by``, and each of these:

            - ``group``: child contacts, adult contacts, offered, not offered, or everyone.
            - ``source``: community, household, or total.
            - ``measure``: risk without, risk with, relative risk, direct, indirect, or averted per
              100 doses. The indirect part of a relative risk is that of someone whose housemates
              follow the strategy but who is not protected, and the direct part is the rest.

            ``median``, ``lower``, ``upper`` and ``mean`` give the posterior, with its 95% CrI.
            ``among`` says whom the risks are among. The later columns are for ``hhlib.findings``,
            ``hhlib.tables`` and ``hhlib.plot``: keep them.

        Notes
        -----
        The table may be sorted and filtered, and one fit's predictions joined with
        ``pandas.concat``. Its cautions travel in its ``attrs``, which ``to_parquet`` keeps. One
        that has lost them, in a CSV file or a merge, is refused by ``hhlib.findings``, so that it
        is never worded as if it had none.

        A household whose exact prediction needs over 300,000 terms is simulated, with a fixed seed.

        Examples
        --------
        >>> table = fit.predict(
        ...     [
        ...         hhlib.Strategy.one_child(),  # efficacy as the fit estimates it
        ...         hhlib.Strategy.all_children(efficacy=0.7, coverage=0.8),
        ...     ]
        ... )
        >>> table.query("group == 'not offered' and source == 'total'")
        """
        scale = (
            check_number(outside, "outside", 1e-6, 1e6),
            check_number(at_home, "at_home", 0, 1e6),
        )
        predictions = self._predictions()
        note = predictions.scale_sentence(scale)
        return predictions.predict(self, strategy, by, draws, inconclusive, scale, note)

    def transmission_probability(self, by: str | None = None) -> pd.DataFrame:
        """The chance that one case infects one housemate, averaged over the study's own pairs.

        A pair is a member who is neither an index case nor immune, and any housemate as the case.
        Both are as they were in the study, so this depends on no reference group.

        Parameters
        ----------
        by : str, optional
            A column that the model uses, or ``"size"``: results by the value of the member at risk.

        Returns
        -------
        pandas.DataFrame
            One row, or one for each value of ``by``. ``median``, ``lower``, ``upper`` and ``mean``
            give the probability, with its 95% CrI. They are missing if it is withheld.

        Examples
        --------
        >>> fit.transmission_probability(by="adult")
        """
        return self._predictions().transmission_probability(self, by)

    def household_share(
        self, by: str | None = None, *, draws: int = 1000, inconclusive: str = "half"
    ) -> pd.DataFrame:
        """The share of infections acquired at home, in the study as it was vaccinated.

        Housemates are taken to share no exposure outside, beyond what the model says. If they do,
        the share is lower.

        Parameters
        ----------
        by : str, optional
            A column that the model uses, or ``"size"``: results for each of its values.
        draws : int
            How many posterior draws to use, at most.
        inconclusive : {"half", "community", "household"}
            Where to count an infection that could have come either from outside or from a
            housemate.

        Returns
        -------
        pandas.DataFrame
            A row for each ``group`` (everyone, children, adults) and value of ``by``. ``median``,
            ``lower``, ``upper`` and ``mean`` give the share, from 0 to 1, with its 95% CrI.
            ``among`` says whose infections are counted.

        Examples
        --------
        >>> fit.household_share(by="size")
        """
        return self._predictions().household_share(self, by, draws, inconclusive)

    def attack_rate(self, by: str | None = None, *, draws: int = 1000) -> pd.DataFrame:
        """The model's attack rate; the secondary one, where there are index cases.

        It is the risk from any source to members who are neither index cases nor immune, vaccinated
        as they were in the study.

        Parameters
        ----------
        by : str, optional
            A column that the model uses, or ``"size"``: results for each of its values.
        draws : int
            How many posterior draws to use, at most.

        Returns
        -------
        pandas.DataFrame
            A row for each ``group`` (everyone, children, adults) and value of ``by``. ``median``,
            ``lower``, ``upper`` and ``mean`` give the risk, from 0 to 1, with its 95% CrI.
            ``among`` says whom it is among.

        Examples
        --------
        >>> fit.attack_rate()
        """
        return self._predictions().attack_rate(self, by, draws)

    def contrast(
        self,
        column: str,
        *,
        of: str | None = None,
        by: str | None = None,
        reference: Any = None,
        values: Sequence[Any] | None = None,
        draws: int = 1000,
        interval: float = 0.95,
        each_draw: bool = False,
    ) -> pd.DataFrame:
        """Standardised risks at each level of a column, with their ratios and differences.

        The same people are compared: for each draw the column is set, the final-size equations are
        solved, and the risk is averaged over those at risk. An index case stays a case.

        Parameters
        ----------
        column : str
            A column of the model, or a trait of the index case such as ``"index_vaccinated"``.
        of : {"contact", "index", "both", "household"}, optional
            Whose value is set: each contact's own in turn, the index case's, both, or everyone's.
            By default the index case's for an ``index_`` column, everyone's for a column that
            housemates share, and otherwise the contact's.
        by : str, optional
            A column of subgroups. The model must let the effect differ, as ``effects_by`` does.
        reference : optional
            The level to compare with. By default the first, or one such as "control".
        values : list, optional
            The levels to compare. A measurement is compared by default at its quartiles.
        draws : int
            How many posterior draws to use, at most.
        interval : float
            The probability in each interval.
        each_draw : bool
            Whether to give a ``value`` for each ``draw``, in place of their summary.

        Returns
        -------
        pandas.DataFrame
            A row for each ``level`` and ``measure`` ("risk", "risk ratio", "risk difference"), with
            its ``median``, ``lower`` and ``upper``. With ``by``, each later subgroup also has its
            "ratio of risk ratios" to the first. For a randomised column, ``p_value`` tests all arms
            with households as clusters, and ``icc`` is the intracluster correlation.

        Examples
        --------
        >>> fit.contrast("vaccinated", draws=200)
        """
        from hhlib.vaccination.contrasts import contrast

        return contrast(self, column, of, by, reference, values, draws, interval, each_draw)

    def effectiveness(
        self,
        column: str = "vaccinated",
        *,
        by: str | None = None,
        reference: Any = None,
        draws: int = 1000,
        interval: float = 0.95,
        each_draw: bool = False,
    ) -> pd.DataFrame:
        """A vaccine's effectiveness against infection, against onward transmission, and both.

        Per contact, it is 1 − the hazard ratio. On the attack rate, it is 1 − the risk ratio of
        ``contrast``, with the contact's value set, the index case's, or both.

        Parameters
        ----------
        column : str
            Who was vaccinated. It may have several levels, such as doses or ``"time_since_dose"``.
        by : str, optional
            A column of subgroups, such as the variant. The model must let the effect differ.
        reference : optional
            The level of the unvaccinated. By default the first.
        draws : int
            How many posterior draws to use, at most.
        interval : float
            The probability in each interval.
        each_draw : bool
            Whether to give a ``value`` for each ``draw``, in place of their summary.

        Returns
        -------
        pandas.DataFrame
            A row for each ``level``, what it is ``against`` ("infection", "onward transmission",
            "both") and ``scale`` ("per contact", "attack rate"), with its ``median``, ``lower`` and
            ``upper``. A row that the model or the design cannot give has no number.

        Examples
        --------
        >>> fit.effectiveness("vaccinated", draws=200)
        """
        from hhlib.vaccination.contrasts import effectiveness

        return effectiveness(self, column, by, reference, draws, interval, each_draw)

    @staticmethod
    def _predictions() -> Any:
        # The one import that runs up the layers, so that users can write fit.predict(...).
        from hhlib.vaccination import prediction

        return prediction

    def to_arviz(self, *, log_likelihood: bool = True, thin: int = 1) -> Any:
        """The draws for ArviZ, on the scale of the summary, with each household's log-likelihood.

        Households are the independent units, so ``arviz.loo`` leaves out one household at a time.
        The ``loo`` of ``hhlib.compare`` is −2 times its estimate.

        Parameters
        ----------
        log_likelihood : bool
            Whether to work out that group. It takes 8 bytes for each household and draw. Where days
            of infection are sampled, it is a Monte Carlo estimate, and may take minutes.
        thin : int
            Keep one draw in so many, in every group.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            Whichever the installed ArviZ uses, with these groups.

            - ``posterior``: each row of the summary. A slash in a name becomes ∕.
            - ``sample_stats``: ``diverging``.
            - ``log_likelihood``: ``outcome``, by chain, draw and ``household``. It has the
              households' names, so guard it like the data. A household with nobody at risk has 0
              in every draw, for which ArviZ may report a large Pareto k that does no harm.

        Examples
        --------
        >>> import arviz
        >>> arviz.loo(fit.to_arviz())
        """
        kept = np.s_[:, :: check_whole(thin, "thin", 1)]
        posterior = {
            str(name).replace("/", "∕"): draws.to_numpy().reshape(self.diverging.shape)[kept]
            for name, draws in self.draws().items()
        }
        groups = {"posterior": posterior, "sample_stats": {"diverging": self.diverging[kept]}}
        attributes = {"study": self.study.title}
        if not log_likelihood:
            return diagnostics.to_arviz(groups, attributes)
        try:
            likelihood = self.likelihood
        except InputError as error:
            # The digraph sampler fits households that are too large for the exact likelihood.
            raise NotApplicable(f"{error} Give to_arviz log_likelihood=False.") from None
        logs = np.array([likelihood.by_household(chain) for chain in self.theta[kept]])
        return diagnostics.to_arviz(
            groups | {"log_likelihood": {"outcome": logs}},
            attributes,
            coords={"household": list(likelihood.names)},
            dims={"outcome": ["household"]},
        )

    def save(self, path: str | os.PathLike[str], *, keep: Columns | bool = None) -> None:
        """Write the fit to a netCDF file, which `hhlib.load_fit` opens.

        The file has a row for each person, so guard it like the data. Only its owner can read it.
        It keeps the columns that have a role, such as household, age and status, and those that the
        model uses.

        Parameters
        ----------
        path : str or path
            The file to write. It replaces an earlier fit, but no other kind of file.
        keep : str, list of str or True, optional
            Further columns to keep, such as one that a strategy will name. True keeps them all.

        Examples
        --------
        >>> fit.save("fit.nc")
        """
        people = self.study.people
        if isinstance(keep, bool):
            kept = list(people.columns) if keep else []
        else:
            kept = [find_column(people, name, "keep") for name in column_list(keep, "keep")]
        storage.check_replaceable(path)
        saved = storage.as_saved(self.study, self.model, kept)
        if set(setting_columns(self.study)) & set(saved.unsaved):
            # A rival explanation may rest on a column that stays behind, so it is tried now.
            _ = self._rivals
        self._write(path, kept)

    def _write(self, path: str | os.PathLike[str], keep: Sequence[str] = ()) -> None:
        parts = {name: getattr(self, name) for name in self.__dataclass_fields__}
        checks = {name: vars(self)[name] for name in _SLOW_CHECKS if name in vars(self)}
        storage.write(path, parts | {"checks": checks}, keep)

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
        formats = {"r_hat": "{:.3f}".format, "ess": "{:,.0f}".format}
        summary = self._summary.rename(index=self.labels)
        table = summary.to_html(float_format="{:.3g}".format, formatters=formats, border=0)
        alerts = "".join(f"<p><b>Warning.</b> {escape(text)}</p>" for text in self.warnings)
        return as_text(f"<b>{escape(self._heading())}</b>{alerts}{table}")


def load_fit(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that was saved, by this release of hhlib or an earlier one.

    Parameters
    ----------
    path : str or path
        A file that ``Fit.save`` wrote.

    Returns
    -------
    Fit
        The fit, with its study and model.

    Examples
    --------
    >>> fit.save("fit.nc")
    >>> hhlib.load_fit("fit.nc").summary()
    """
    return from_parts(storage.read(path))


def from_parts(parts: dict[str, Any]) -> Fit:
    checks = parts["checks"]
    fit = Fit(**{name: parts[name] for name in Fit.__dataclass_fields__})
    for name in _SLOW_CHECKS:
        if name in checks:
            setattr(fit, name, checks[name])
    return fit
