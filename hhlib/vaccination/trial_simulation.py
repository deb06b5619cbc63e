"""The power of a household trial, by simulating it from a fitted transmission model."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import pandas as pd
from scipy.special import ndtri

from hhlib.inference.result import Fit
from hhlib.kernels.members import CERTAIN, home_at
from hhlib.support.about import KIND, About
from hhlib.support.batch import Batch, task_seeds
from hhlib.support.errors import InputError, NotApplicable, check_number, check_whole
from hhlib.vaccination.groups import Shape
from hhlib.vaccination.prediction import among, campaign_for, unmodelled_vaccination
from hhlib.vaccination.strategy import Strategy, both_efficacies, rests_on_estimate
from hhlib.vaccination.strategy_columns import efficacy_parameters, randomised
from hhlib.vaccination.trial import SIMULATED

EFFECTS = ("direct", "indirect")
_BY_CASE = "A trial's size rests on the community risk, which this design can barely estimate."
_UNCLEAR = (
    "The data do not rule out that the vaccine does nothing for those who take it, so these sizes "
    "may be far out. Size the trial on the least efficacy that would matter."
)
_ASSOCIATION = (
    "The trial is sized on an efficacy estimated without randomisation. Try assumed ones too."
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
        raise NotApplicable("A trial's size depends on the community risk, which this fit lacks.")
    # Both are 0, since None would give the placebo the fit's estimates.
    placebo = replace(strategy, efficacy=0.0, infectiousness_efficacy=0.0)
    theta = np.median(fit.thinned(), axis=0)[None]
    width = fit.study.people["size"].max() + 1
    chances = np.zeros((2, 2, width, width))
    for arm, given in enumerate([placebo, strategy]):
        campaign = campaign_for(fit, Shape.of(given, fit.design), None)
        homes = campaign.arrays(campaign.under, given).homes
        dosed = campaign.under.dose[homes.first_option[:-1]] > 0
        hazards = campaign.hazards(theta, given, (1, 1))
        chances[:, arm, 0, 0] = campaign.all_immune
        if campaign.simulated:
            for outcomes in campaign.simulate_large(theta, given, (1, 1))[1]:
                size = outcomes.shape[1]
                chances[:, arm, :size, :size] += campaign.by_draw(outcomes)[..., 0]
        for h, weight in enumerate(campaign.under.weights(1.0, offered_only=True)):
            if not weight:
                continue
            offered = dosed[homes.first_type[h] : homes.first_type[h + 1]]
            home = home_at(homes, h)
            outcomes = weight * campaign.outcomes(home, hazards, theta)[:, 0]
            at_risk = home.hazard[home.first_option[:-1], 0] != CERTAIN
            for effect, counted in enumerate([offered & at_risk, ~offered & at_risk]):
                parts = [np.arange(n + 1) * c for n, c in zip(home.counts, counted, strict=True)]
                cases = reduce(np.add.outer, parts[::-1]).ravel()
                chances[effect, arm, home.counts @ counted] += np.bincount(cases, outcomes, width)
    return chances / chances.sum(axis=(2, 3), keepdims=True)


def _risk_and_variance(homes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From homes[..., people, cases]. The variance treats each household as one cluster."""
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
    table.attrs["strategy"] = strategy.label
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
        both_efficacies(strategy, modelled),
        f"Risks are among {among(fit.study, fit.design)}.",
    ]
    if fit.study.has("index_case"):
        notes.append("Each household of the trial has an index case.")
    return About.from_fit(fit, cautions, notes)
