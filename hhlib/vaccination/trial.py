"""Trial design: power, sample size and randomisation, by formula and by simulation."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from hhlib.inference.result import Fit
from hhlib.kernels.members import INFINITE_HAZARD, home_at, number_subsets
from hhlib.support.batch import Batch, task_seeds
from hhlib.support.errors import InputError, NotApplicable, as_list, check_number, check_whole
from hhlib.support.frames import KIND, About
from hhlib.vaccination.groups import Scheme
from hhlib.vaccination.layout import UNVACCINATED
from hhlib.vaccination.prediction import among, campaign_for, unmodelled_vaccination
from hhlib.vaccination.strategy import (
    Strategy,
    both_efficacies,
    efficacy_parameters,
    randomised,
    rests_on_estimate,
)

PLANNED = "planned power"
SIMULATED = "simulated power"


def _terms(
    risk: float,
    efficacy: float,
    ratio: float,
    cluster_size: float,
    correlation: float,
    alpha: float,
) -> tuple[float, float, float]:
    """The difference in risk; and, for one control, the critical difference and the spread."""
    check_number(risk, "risk", 1e-9, 1 - 1e-9)
    treated = risk * (1 - check_number(efficacy, "efficacy", 0, 1))
    check_number(ratio, "ratio", 1e-6, 1e6)
    others = check_number(cluster_size, "cluster_size", 1) - 1
    inflation = 1 + others * check_number(correlation, "correlation", 0, 1)
    pooled = (risk + ratio * treated) / (1 + ratio)
    null = math.sqrt(inflation * pooled * (1 - pooled) * (1 + 1 / ratio))
    spread = math.sqrt(inflation * (risk * (1 - risk) + treated * (1 - treated) / ratio))
    return risk - treated, null * ndtri(1 - check_number(alpha, "alpha", 1e-12, 0.5) / 2), spread


def power(
    risk: float,
    efficacy: float,
    controls: float,
    vaccinated: float,
    *,
    cluster_size: float = 1,
    correlation: float = 0,
    alpha: float = 0.05,
) -> float:
    """The chance that a two-sided test of two risks finds the benefit, by the normal approximation.

    Parameters
    ----------
    risk : float
        The risk of infection in the control arm, from 0 to 1.
    efficacy : float
        The share by which the vaccine lowers that risk, from 0 to 1.
    controls, vaccinated : float
        The number of people in each arm.
    cluster_size : float
        The people counted in each household. Clustering inflates the variance by 1 +
        (``cluster_size`` − 1) × ``correlation``.
    correlation : float
        The correlation between housemates' outcomes.
    alpha : float
        The level of the two-sided test.

    Returns
    -------
    float
        The power, from 0 to 1.

    Examples
    --------
    >>> from hhlib.vaccination.trial import power
    >>> power(0.05, 0.4, 800, 1200, cluster_size=2.5, correlation=0.29)
    """
    ratio = check_number(vaccinated, "vaccinated", 1) / check_number(controls, "controls", 1)
    difference, critical, spread = _terms(risk, efficacy, ratio, cluster_size, correlation, alpha)
    return float(ndtr((difference * math.sqrt(controls) - critical) / spread))


def sample_size(
    risk: float,
    efficacy: float,
    *,
    power: float = 0.8,
    ratio: float = 1,
    cluster_size: float = 1,
    correlation: float = 0,
    alpha: float = 0.05,
) -> tuple[int, int]:
    """The people that a trial needs in each arm, by the normal approximation.

    It counts people, not households, and by default takes them to be independent. For a study of
    index cases and their contacts, ``hhlib.sample_size`` works out the clustering.

    Parameters
    ----------
    risk : float
        The risk of infection in the control arm, from 0 to 1.
    efficacy : float
        The share by which the vaccine lowers that risk, from 0 to 1.
    power : float
        The power wanted, from 0.5 to 0.9999.
    ratio : float
        People in the vaccine arm for each one in the control arm.
    cluster_size : float
        The people counted in each household. Clustering inflates the variance by 1 +
        (``cluster_size`` − 1) × ``correlation``.
    correlation : float
        The correlation between housemates' outcomes.
    alpha : float
        The level of the two-sided test.

    Returns
    -------
    controls : int
        People in the control arm.
    vaccinated : int
        People in the vaccine arm.

    Examples
    --------
    >>> from hhlib.vaccination.trial import sample_size
    >>> controls, vaccinated = sample_size(0.10, 0.5, ratio=1.5)
    """
    difference, critical, spread = _terms(risk, efficacy, ratio, cluster_size, correlation, alpha)
    if difference == 0:
        raise InputError("No trial can show an efficacy of zero. Give one above it.")
    controls = (
        (critical + ndtri(check_number(power, "power", 0.5, 0.9999)) * spread) / difference
    ) ** 2
    return math.ceil(controls), math.ceil(controls * ratio)


def randomisation_list(
    households: int,
    *,
    seed: int,
    ratio: Sequence[int] = (3, 2),
    blocks: Sequence[int] = (5, 10, 15),
) -> pd.DataFrame:
    """Vaccine or placebo in the given ratio, in permuted blocks of randomly chosen sizes.

    Parameters
    ----------
    households : int
        How many households to randomise. The last block may be cut short.
    seed : int
        The same seed gives the same list, so keep it from those who enrol.
    ratio : (int, int)
        Vaccine to placebo.
    blocks : list of int
        The sizes of block to choose from. Each must be a multiple of the ratio's sum.

    Returns
    -------
    pandas.DataFrame
        A row for each ``household``, numbered from 1, with its ``block`` and ``arm``.

    Examples
    --------
    >>> hhlib.randomisation_list(800, seed=1).head()
    """
    check_whole(households, "households", 1)
    if len(ratio) != 2 or not len(blocks):
        raise InputError("Give a ratio of two numbers, such as (3, 2), and some block sizes.")
    unit = sum(check_whole(part, "Each part of the ratio", 1) for part in ratio)
    if uneven := [size for size in blocks if check_whole(size, "A block's size", 1) % unit]:
        raise InputError(f"A block of {uneven[0]} cannot keep the ratio; use multiples of {unit}.")
    rng = np.random.default_rng(check_whole(seed, "seed", 0))
    block = 0
    rows: list[tuple[int, str]] = []
    while len(rows) < households:
        block = block + 1
        size = rng.choice(blocks)
        arms = np.repeat(["vaccine", "placebo"], np.array(ratio) * size // unit)
        rows += [(block, str(arm)) for arm in rng.permutation(arms)]
    table = pd.DataFrame(rows[:households], columns=["block", "arm"])
    table.insert(0, "household", range(1, households + 1))
    return table


def planned_power(
    households: int = 800,
    ratio: Sequence[int] = (3, 2),
    *,
    child_risk: float = 0.10,
    direct_efficacy: float = 0.5,
    contacts: float = 2.5,
    contact_risk: float = 0.05,
    indirect_efficacy: float = 0.4,
    correlation: float = 0.29,
) -> pd.DataFrame:
    """A household trial's power by formula, and the households needed for 80%.

    One child in each household is randomised. This needs no fit: it uses the normal approximation,
    for a two-sided test at 5%. The defaults are those of Tsang et al. (2019), for a cohort followed
    through a season. For a study of index cases and their contacts, whose correlation depends on
    the attack rate and the households' sizes, use ``hhlib.sample_size``.

    Parameters
    ----------
    households : int
        Households in both arms together.
    ratio : (int, int)
        Vaccine to control.
    child_risk : float
        The risk of infection for a child in the control arm, from 0 to 1.
    direct_efficacy : float
        The share by which the vaccine lowers that child's risk.
    contacts : float
        The child's housemates, on average.
    contact_risk : float
        Their risk of infection in the control arm.
    indirect_efficacy : float
        The share by which the child's vaccine lowers their risk.
    correlation : float
        The correlation between those housemates' outcomes.

    Returns
    -------
    pandas.DataFrame
        A row for each ``effect``: direct, indirect ignoring clustering, and indirect. Each has its
        ``risk in controls``, ``reduction``, ``power`` and ``households for 80% power``.

    Examples
    --------
    >>> hhlib.planned_power(800, (3, 2))
    """
    check_number(households, "households", 2)
    check_number(contacts, "contacts", 1)
    parts = as_list(ratio)
    if len(parts) != 2:
        raise InputError("Give a ratio of two numbers, vaccine to control, such as (3, 2).")
    vaccine, control = (check_number(part, "Each part of the ratio", 1e-6) for part in parts)
    to_one = vaccine / control
    rows = []
    controls = households / (1 + to_one)
    for effect, risk, efficacy, people, within in [
        ("Direct", child_risk, direct_efficacy, 1, 0),
        ("Indirect, ignoring clustering", contact_risk, indirect_efficacy, contacts, 0),
        ("Indirect", contact_risk, indirect_efficacy, contacts, correlation),
    ]:
        design = {"cluster_size": people, "correlation": within}
        people_in_arms = sample_size(risk, efficacy, ratio=to_one, **design)
        needed = sum(math.ceil(arm / people) for arm in people_in_arms)
        arms = max(1, controls * people), max(1, controls * to_one * people)
        rows.append((effect, risk, efficacy, power(risk, efficacy, *arms, **design), needed))
    table = pd.DataFrame(
        rows,
        columns=["effect", "risk in controls", "reduction", "power", "households for 80% power"],
    )
    return table.assign(households=households, **{KIND: PLANNED})


def is_planned(trials: pd.DataFrame) -> bool:
    """Whether a table of power is from `planned_power`, and not from `simulated_power`."""
    if trials[KIND].nunique() > 1:
        raise InputError("This table joins planned and simulated power. Give one at a time.")
    return bool(trials[KIND].eq(PLANNED).any())


# The power of a household trial, by simulating it from a fitted transmission model.


EFFECTS = ("direct", "indirect")
_BY_CASE = (
    "A trial's size rests on the community probability of infection, which this design can barely "
    "estimate."
)
_UNCLEAR = (
    "The data do not rule out that the vaccine does nothing for those who take it, so these sizes "
    "may be far out. Size the trial on the least efficacy that would matter."
)
_ASSOCIATION = (
    "The trial is sized on vaccine effectiveness, estimated without randomisation. Try assumed "
    "efficacies too."
)


def household_outcomes(fit: Fit, strategy: Strategy) -> np.ndarray:
    """Chance[effect, arm, people, cases] for one household of a trial, at the posterior median.

    The direct effect counts those offered the vaccine, and the indirect one their housemates.
    Arm 0 is the control. Only households with someone to vaccinate are enrolled. Index cases and
    the immune may be vaccinated, but are not counted.
    """
    if strategy.who == "none" or strategy.coverage < 1:
        raise InputError("A trial needs a strategy that vaccinates someone, with full coverage.")
    if fit.design.one_introduction:
        raise NotApplicable(
            "A trial's size depends on the community probability of infection, which this fit "
            "lacks."
        )
    # Both are 0, since None would give the placebo the fit's estimates.
    placebo = replace(strategy, efficacy=0.0, infectiousness_efficacy=0.0)
    theta = np.median(fit.thinned(), axis=0)[None]
    width = fit.study.people["size"].max() + 1
    chances = np.zeros((2, 2, width, width))
    for arm, given in enumerate([placebo, strategy]):
        campaign = campaign_for(fit, Scheme.of(given, fit.design), None)
        homes = campaign.arrays(campaign.with_vaccine, given).homes
        dosed = campaign.with_vaccine.vaccination[homes.first_option[:-1]] != UNVACCINATED
        hazards = campaign.hazards(theta, given)
        chances[:, arm, 0, 0] = campaign.all_immune
        if campaign.simulated:
            for outcomes in campaign.simulate_large(theta, given)[1]:
                size = outcomes.shape[1]
                chances[:, arm, :size, :size] += campaign.mean_over_exposure(outcomes)[..., 0]
        for h, weight in enumerate(campaign.with_vaccine.weights(1.0, offered_only=True)):
            if not weight:
                continue
            offered = dosed[homes.first_type[h] : homes.first_type[h + 1]]
            home = home_at(homes, h)
            outcomes = weight * campaign.outcomes(home, hazards, theta)[:, 0]
            at_risk = home.hazard[home.first_option[:-1], 0] != INFINITE_HAZARD
            infected, _ = number_subsets(home.counts)
            for effect, counted in enumerate([offered & at_risk, ~offered & at_risk]):
                cases = infected @ counted
                chances[effect, arm, home.counts @ counted] += np.bincount(cases, outcomes, width)
    return chances / chances.sum(axis=(2, 3), keepdims=True)


def _risk_and_variance(homes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From households[..., people, cases]. The variance treats each household as one cluster."""
    people, cases = np.indices(homes.shape[-2:])
    total = np.maximum((homes * people).sum(axis=(-2, -1)), 1e-300)
    risk = (homes * cases).sum(axis=(-2, -1)) / total
    residual = cases - risk[..., None, None] * people
    return risk, (homes * residual**2).sum(axis=(-2, -1)) / total / total


def _trials(chances: np.ndarray, arms: list[int], trials: int, alpha: float, seed: int) -> float:
    rng = np.random.default_rng(seed)
    (control, first), (vaccine, second) = (
        _risk_and_variance(rng.multinomial(n, arm.ravel(), trials).reshape(-1, *arm.shape))
        for n, arm in zip(arms, chances, strict=True)
    )
    return float(np.mean(control - vaccine > ndtri(1 - alpha / 2) * np.sqrt(first + second)))


def _sizes_around(needed: float) -> list[int]:
    if needed == np.inf:
        return []
    rounded = [float(f"{needed * times:.2g}") for times in (0.1, 0.25, 0.5, 0.75, 1, 1.5, 2)]
    return sorted({max(10, int(size)) for size in rounded})


def simulated_power(
    fit: Fit,
    strategy: Strategy,
    households: Sequence[int] | None = None,
    *,
    ratio: float = 1.5,
    target: float = 0.8,
    trials: int = 1000,
    alpha: float = 0.05,
    seed: int = 1,
    batch: Batch | None = None,
) -> pd.DataFrame:
    """The share of simulated trials that find the direct effect, and the indirect one.

    Households like the study's, with someone to vaccinate, are randomised. Their outcomes are drawn
    from the model's exact distribution at the posterior median, so the fit's own uncertainty is
    left out. The arms are compared by a two-sided test that allows for clustering.

    The strategy's efficacy is per exposure, and so is not the share by which risk falls, which the
    efficacies of ``hhlib.planned_power`` are. The table gives the risk in each arm.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    strategy : Strategy
        Who is vaccinated in the vaccine arm. Its coverage must be 1.
    households : list of int, optional
        Sizes of trial, in households in both arms together. By default they lie around the size
        that is needed.
    ratio : float
        Households in the vaccine arm for each one in the control arm.
    target : float
        The power wanted, from 0.5 to 0.9999.
    trials : int
        How many trials to simulate at each size.
    alpha : float
        The level of the two-sided test.
    seed : int
        The same seed gives the same result.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.

    Returns
    -------
    pandas.DataFrame
        A row for each ``effect`` and number of ``households``. The direct effect is on those
        offered the vaccine, and the indirect one on their housemates.

        - ``control_risk``, ``vaccine_risk``: those people's risk in each arm.
        - ``needed``: the households needed for ``target`` power, by the normal approximation.
        - ``power``, ``error``: the share of trials that found the effect, and its standard error.

    Examples
    --------
    >>> hhlib.simulated_power(fit, hhlib.Strategy.one_child(efficacy=0.7), trials=100)
    """
    check_number(ratio, "ratio", 0.01, 100)
    check_whole(trials, "trials", 1)
    z = ndtri(1 - check_number(alpha, "alpha", 1e-12, 0.5) / 2) + ndtri(
        check_number(target, "target", 0.5, 0.9999)
    )
    shares = np.array([1, ratio]) / (1 + ratio)
    rows = []
    tasks = []
    for effect, chances in zip(EFFECTS, household_outcomes(fit, strategy), strict=True):
        risk, variance = _risk_and_variance(chances)
        visible = risk[0] - risk[1] > 1e-7 * risk[0]
        needed = (
            np.ceil(z**2 * (variance / shares).sum() / (risk[0] - risk[1]) ** 2)
            if visible
            else np.inf
        )
        sizes = _sizes_around(needed) if households is None else households
        for size in sizes:
            controls = min(size - 1, max(1, round(check_whole(size, "households", 4) * shares[0])))
            rows.append((effect, size, risk[0], risk[1], needed))
            tasks.append(partial(_trials, chances, [controls, size - controls], trials, alpha))
    seeded = [
        partial(task, each) for task, each in zip(tasks, task_seeds(seed, len(tasks)), strict=True)
    ]
    table = pd.DataFrame(
        rows, columns=["effect", "households", "control_risk", "vaccine_risk", "needed"]
    )
    table["power"] = (batch or Batch.default()).run(seeded, "Simulating trials", light=True)
    table["error"] = np.sqrt(table["power"] * (1 - table["power"]) / trials)
    table = fit.study.label(table.assign(among=among(fit.study, fit.design)))
    table = table.assign(strategy=strategy.label, target=target, **{KIND: SIMULATED})
    return _about(fit, strategy).attach(table)


def _about(fit: Fit, strategy: Strategy) -> About:
    cautions: list[str] = [*unmodelled_vaccination(fit.study, fit.design)]
    if fit.study.enrolled_by_case:
        cautions.append(_BY_CASE)
    modelled = fit.design.vaccine_acts_onward
    if rests_on_estimate(strategy, modelled) and not randomised(fit.study):
        cautions.append(_ASSOCIATION)
    if strategy.efficacy is None:
        summary = fit.summary()
        estimated = summary[summary.index.isin(efficacy_parameters(fit.design))]
        if (estimated["upper"] >= 1).all():
            cautions.append(_UNCLEAR)
    notes = [
        both_efficacies(strategy, modelled, randomised(fit.study)),
        f"Risks are among {among(fit.study, fit.design)}.",
    ]
    if fit.study.has("index_case"):
        notes.append("Each household of the trial has an index case.")
    return About.from_fit(fit, cautions, notes)
