"""Does a model fit its data, and can its parameters be recovered?

Observed and expected final sizes, and patterns of infection in families; the recovery of known
values from simulated studies; and the agreement of the two samplers.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hhlib.data.columns import find_column
from hhlib.data.reading.counts import expand
from hhlib.data.study import Study
from hhlib.inference.fit_cautions import of_small_groups
from hhlib.inference.fitting import quiet_fit
from hhlib.inference.result import Fit
from hhlib.models.component import PATTERN_CHECK
from hhlib.models.design import BaseModel
from hhlib.models.engines.choice import simulator_of
from hhlib.models.engines.final_sizes import FinalSizeLikelihood
from hhlib.models.individuals import Simulator
from hhlib.support.batch import Batch, task_seeds
from hhlib.support.errors import InputError, NotApplicable, check_whole
from hhlib.support.frames import DIVIDED_BY, About, require
from hhlib.support.progress import Progress, progress_meter
from hhlib.support.wording import describe

#: The columns of a `pattern_check`.
PATTERN_COLUMNS = (
    "family",
    "cases",
    "infected",
    "households",
    "observed",
    "expected",
    "lower",
    "upper",
    "chance",
    "chance_without",
)
SERIES = {"observed": "Observed", "chance": "Model", "chance_without": "No transmission at home"}


def observed_final_sizes(study: Study) -> pd.DataFrame:
    """Households by their number of members with a known status, and the number infected."""
    homes = study.people.groupby("household")["infected"].agg(members="count", infected="sum")
    alike = homes.groupby("members")["infected"].transform("size")
    homes = homes[~study.hides_households(alike, homes["members"])]
    counts = homes[homes["members"] > 0].astype(np.int64).value_counts().sort_index()
    return study.label(study.veiled(counts).rename("households").reset_index())


def final_size_check(
    fit: Fit, by: str | None = None, *, draws: int = 1000, seed: int = 1, progress: Progress = False
) -> pd.DataFrame:
    """Whether the model expects the numbers infected in households that were seen.

    Expected counts come from studies simulated from the posterior, with the real one's gaps. A
    model with the wrong design, or without shared exposure, can pass this check too.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    by : str, optional
        A column that describes households, such as ``"epidemic"`` or ``"index_vaccinated"``: counts
        for each of its values.
    draws : int
        How many studies to simulate, at most one for each posterior draw.
    seed : int
        The same seed gives the same result.
    progress : bool or callable
        Whether to show a bar, or a function to call with the steps done and the steps in all.

    Returns
    -------
    pandas.DataFrame
        A row for each number of ``members`` of known status, and each number ``infected``.

        - ``observed``: the number of such households.
        - ``expected``, ``lower``, ``upper``: their mean and 95% interval over the simulated
          studies.
        - ``inside``: whether the observed number is in that interval.

    Examples
    --------
    >>> hhlib.final_size_check(fit)
    """
    people = fit.study.with_traits(by).people
    simulator = simulator_of(fit.study, fit.model)
    home = pd.factorize(people["household"])[0]
    known = people["infected"].notna().to_numpy()
    homes = pd.DataFrame({"members": np.bincount(home, known).astype(int)})
    if by:
        homes.insert(0, "level", people.groupby(home)[find_column(people, by, "by")].first())
    groups = homes.groupby(list(homes.columns), observed=True, dropna=False)
    width = homes["members"].max() + 1
    start = groups.ngroup().to_numpy() * width

    def count(cases: np.ndarray) -> np.ndarray:
        infected = np.bincount(home, cases).astype(int)
        return np.bincount(start + infected, minlength=groups.ngroups * width)

    rng = np.random.default_rng(seed)
    thetas = fit.thinned(draws)
    counts = []
    cause = f"the whole study is simulated {len(thetas):,} times"
    with progress_meter(progress, len(thetas), "Simulating studies", cause) as show:
        for theta in thetas:
            counts.append(count(simulator.records(theta, rng)))
            show(len(counts))
    table = (
        groups.size()
        .index.to_frame(index=False)
        .merge(pd.DataFrame({"infected": range(width)}), how="cross")
    )
    table["observed"] = count(people["infected"].fillna(False).to_numpy(dtype=bool))
    table["expected"] = np.mean(counts, axis=0)
    table["lower"], table["upper"] = np.quantile(
        counts, [0.025, 0.975], axis=0, method="inverted_cdf"
    )
    table["inside"] = table["observed"].between(table["lower"], table["upper"])
    possible = (table["infected"] <= table["members"]) & (table["members"] > 0)
    alike = np.repeat(groups.size().to_numpy(), width)
    possible &= ~fit.study.hides_households(alike, table["members"])
    if fit.study.through_cases:
        possible &= (table["infected"] > 0) | (table["observed"] > 0)
    table = (
        table[possible]
        .reset_index(drop=True)
        .assign(observed=lambda t: fit.study.veiled(t["observed"]))
    )
    free = sum(not p.fixed and p.kind != "effect" for p in fit.design.parameters)
    taken = {*table.columns, "data", "free_parameters", DIVIDED_BY}
    levels = f"{by}_" if by in taken else by or ""
    table = fit.study.label(table.rename(columns={"level": levels}))
    return About.from_fit(fit).attach(table.assign(free_parameters=free, **{DIVIDED_BY: levels}))


def size_keys(check: pd.DataFrame) -> list[str]:
    """The columns of a `final_size_check` whose values together name one size of household."""
    levels = [name for name in check[DIVIDED_BY].dropna().unique() if name]
    require(check, levels, "This takes a final_size_check with its levels")
    return [*levels, "members"]


#: A study's simulator is built once for all its refits. The value holds a copy of the study.
_simulators: WeakKeyDictionary[Study, tuple[BaseModel, Simulator]] = WeakKeyDictionary()


def _recover(study: Study, model: BaseModel, theta: np.ndarray, seed: int, sampling: dict) -> dict:
    known = _simulators.get(study)
    if known is None or known[0] != model:
        known = _simulators[study] = model, simulator_of(replace(study), model)
    simulated = known[1].simulate(theta, seed)
    return quiet_fit(simulated, model, seed=seed, **sampling).summary().to_dict("list")


def recovery_study(
    study: Study,
    model: BaseModel,
    values: Mapping[str, float],
    *,
    studies: int = 50,
    seed: int = 1,
    batch: Batch | None = None,
    **sampling: Any,
) -> pd.DataFrame:
    """Whether a study like this one can recover known values.

    This simulates studies from ``values``, refits each, and gives bias and coverage. It tests the
    design and the sampler, and not whether the model is true.

    Parameters
    ----------
    study : Study
        Gives the households, their members' covariates and the design.
    model : Model or ContactModel
        The model.
    values : dict or pandas.Series
        The true value of each parameter, named and scaled as in ``Fit.summary``.
    studies : int
        How many studies to simulate.
    seed : int
        The same seed gives the same result.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.
    **sampling
        Keywords for ``hhlib.fit``. By default each fit has 2 chains of 400 draws.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, with its ``label`` in plain words.

        - ``truth``: the value given.
        - ``mean``: the mean of the posterior medians.
        - ``bias``, ``bias_error``: that mean less the truth, and its standard error.
        - ``covered``, ``studies``: how many 95% intervals held the truth, and of how many.
        - ``unconverged``: how many fits had an R-hat of 1.05 or more.

    Examples
    --------
    >>> hhlib.recovery_study(study, model, fit.summary()["median"], studies=4)
    """
    if pd.Series(dict(values), dtype=float).isna().any():
        raise NotApplicable("Recovery needs a value for every parameter, and some are not given.")
    # A simulated study is scored on every parameter, whatever its own cautions would withhold.
    model = model.chosen(None)
    design = model.design(study)
    theta = design.theta(values)
    sampling = {"chains": 2, "draws": 400, "warmup": 100, **sampling}
    seeds = task_seeds(seed, check_whole(studies, "studies", 2))
    tasks = [partial(_recover, study, model, theta, each, sampling) for each in seeds]
    results = (batch or Batch.default()).run(tasks, "Refitting simulated studies")
    median, lower, upper, r_hat = (
        np.array([result[column] for result in results])
        for column in ("median", "lower", "upper", "r_hat")
    )
    truth = design.report(theta[None]).iloc[0]
    columns = {
        "truth": truth,
        "mean": median.mean(axis=0),
        "bias": median.mean(axis=0) - truth,
        "bias_error": median.std(axis=0, ddof=1) / np.sqrt(studies),
        "covered": ((lower <= truth.to_numpy()) & (truth.to_numpy() <= upper)).sum(axis=0),
        "studies": studies,
        "unconverged": (~(r_hat < 1.05)).sum(axis=0),
        "data": "simulated",
    }
    table = pd.DataFrame(columns).drop(index=of_small_groups(study, design))
    return table.assign(label=table.index.map(design.labels))


def sampler_agreement(exact: Fit, digraph: Fit) -> pd.DataFrame:
    """Whether the exact sampler and the papers' digraph sampler give the same posterior.

    The two share no likelihood code, so this is an independent check.

    Parameters
    ----------
    exact : Fit
        A fit by the default method.
    digraph : Fit
        A fit of the same model to the same study, with ``method="digraph"``.

    Returns
    -------
    pandas.DataFrame
        A row for each parameter, with its ``label`` in plain words.

        - ``exact``, ``digraph``: the posterior median by each.
        - ``gap``: their difference, in Monte Carlo standard errors. Beyond 4, they disagree.
        - ``exact_ess``, ``digraph_ess``: the effective sample sizes.

    Examples
    --------
    >>> digraph = hhlib.fit(study, model, method="digraph", draws=50, warmup=20, chains=2)
    >>> hhlib.sampler_agreement(fit, digraph)
    """
    if exact.model != digraph.model:
        raise InputError(
            "These fits have different models: the digraph sampler takes a coarser default. Give "
            "hhlib.fit(study, digraph.model) as the exact fit."
        )
    by_exact = exact.summary()
    by_digraph = digraph.summary()
    # Where one fit's median falls among the other's draws; it is 0.5 if they agree.
    place = (exact.draws() < by_digraph["median"]).mean()
    gap = (place - 0.5) / (0.5 * np.sqrt(1 / by_exact["ess"] + 1 / by_digraph["ess"]))
    columns = {"exact": by_exact["median"], "digraph": by_digraph["median"], "gap": gap}
    table = pd.DataFrame(
        {**columns, "exact_ess": by_exact["ess"], "digraph_ess": by_digraph["ess"]}
    )
    table = table.drop(index=of_small_groups(exact.study, exact.design))
    table = table.dropna(subset=["exact", "digraph"])
    return exact.study.label(table).assign(label=table.index.map(exact.labels))


def _family_study(
    study: Study, types: list[str], members: np.ndarray, infected: np.ndarray
) -> tuple[Study, np.ndarray]:
    """A study with a household for each row of members[row, type], and each household's row."""
    people = expand(members, infected, np.ones(len(members)), "The families")
    rows = people.drop_duplicates("household")["row"].to_numpy()
    people["type"] = pd.Categorical.from_codes(people.pop("kind"), types)
    return replace(
        study, people=people.drop(columns="row"), counted=True, enrolled_by_case=False
    ), rows


def _without_transmission(fit: Fit, theta: np.ndarray) -> np.ndarray:
    """Theta with next to no contact at home. Intensities are logs, and stay finite."""
    at_home = [parameter.kind == "intensity" for parameter in fit.design.parameters]
    return np.where(at_home, theta - 100, theta)


def pattern_check(fit: Fit) -> pd.DataFrame:
    """How often each pattern of infection was seen in families, beside how often it is expected.

    A pattern is a family's make-up with the number of each type infected. Expected counts are at
    the posterior median. Households with anyone of unknown status are left out.

    Parameters
    ----------
    fit : Fit
        A fit to the final sizes of a cohort whose members have a ``type``.

    Returns
    -------
    pandas.DataFrame
        A row for every possible pattern of every make-up in the study.

        - ``family``, ``cases``: the make-up and who was infected, in words.
        - ``infected``: the number infected.
        - ``households``: how many have that make-up.
        - ``observed``, ``expected``: how many of those have the pattern.
        - ``lower``, ``upper``: the binomial 95% band for that number.
        - ``chance``, ``chance_without``: the pattern's chance given the make-up; and the same with
          no transmission at home.

    Examples
    --------
    >>> hhlib.pattern_check(family_fit).nlargest(5, "observed")
    """
    study = fit.study
    people = fit.study.people
    if not study.has("type") or study.has("immune") or fit.design.refusal(PATTERN_CHECK):
        raise NotApplicable(
            "The check of patterns needs a cohort whose members have a type, fitted by final size."
        )
    people = people[people["infected"].notna().groupby(people["household"]).transform("all")]
    if people.empty:
        raise NotApplicable(
            "The check of patterns needs households in which every status is known."
        )
    counts = people.groupby(["household", "type"], observed=True)["infected"].agg(["size", "sum"])
    counts = counts.unstack(fill_value=0).astype(int)
    types = list(counts["size"].columns)
    seen = counts.value_counts().to_dict()
    families = counts["size"].value_counts()
    rows = [
        (members, infected, homes)
        for members, homes in zip(
            families.index.to_frame().to_numpy().tolist(), families, strict=True
        )
        for infected in product(*(range(n + 1) for n in members))
    ]
    members, infected, homes = (np.array(column) for column in zip(*rows, strict=True))
    every, row_of = _family_study(study, types, members, infected)
    likelihood = FinalSizeLikelihood(every, fit.model)
    theta = np.median(fit.thinned(), axis=0)
    without = _without_transmission(fit, theta)
    table = pd.DataFrame(
        {
            "family": [describe(dict(zip(types, row, strict=True))) for row in members],
            "cases": [describe(dict(zip(types, row, strict=True))) or "nobody" for row in infected],
            "infected": infected.sum(axis=1),
            "households": homes,
            "observed": [seen.get((*n, *ill), 0) for n, ill in zip(members, infected, strict=True)],
        }
    )
    for name, values in [("chance", theta), ("chance_without", without)]:
        chances = np.empty(len(rows))
        for pattern, value in zip(
            likelihood.grouped.patterns, likelihood.by_pattern(values), strict=True
        ):
            chances[row_of[pattern.households]] = min(1, np.exp(value))
        table[name] = chances
    table["expected"] = homes * table["chance"]
    # Every chart imports this file, and few need scipy.stats, which is slow to import.
    from scipy.stats import binom

    table["lower"], table["upper"] = binom.ppf([[0.025], [0.975]], homes, table["chance"])
    return About.from_fit(fit).attach(study.label(table))


def common_final_sizes(
    patterns: pd.DataFrame, families: int = 8, suppress: bool = True
) -> pd.DataFrame:
    """The chance of each number of cases in the commonest make-ups."""
    ordered = patterns.sort_values(
        ["households", "family", "infected"], ascending=[False, True, True]
    )
    top = ordered[ordered["family"].isin(ordered["family"].unique()[:families])]
    keys = ["family", "households", "infected"]
    if "data" in top.columns:
        keys.append("data")
    table = top.groupby(keys, sort=False)[list(SERIES)].sum().reset_index()
    least = About.of(patterns, "hhlib.pattern_check").least_count if suppress else 0
    table = table[table["households"] >= least]
    small = table["observed"].between(1, least - 1)
    table["observed"] = table["observed"].mask(small) / table["households"]
    return table.rename(columns=SERIES).melt(keys, var_name="series", value_name="share")


def kl_divergence(patterns: pd.DataFrame) -> float:
    """The empirical Kullback–Leibler divergence (S12)."""
    seen = patterns[patterns["observed"] > 0]
    return float(np.average(np.log(seen["observed"] / seen["expected"]), weights=seen["observed"]))
