"""Predictions by simulation, and for a world in which more infection happens at home."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import scipy

from hhlib.inference.result import Fit
from hhlib.kernels.digraphs import Edges, count_sources
from hhlib.support.errors import InputError, NotApplicable, check_number, check_whole
from hhlib.support.frames import KIND
from hhlib.vaccination import prediction
from hhlib.vaccination.campaign import Campaign
from hhlib.vaccination.groups import EVERYONE, GROUPS, Scheme
from hhlib.vaccination.layout import Layout
from hhlib.vaccination.strategy import Strategy


def simulate_infections(
    campaign: Campaign,
    layout: Layout,
    theta: np.ndarray,
    strategy: Strategy,
    households: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Infections[level, group, source, draw], from `households` drawn anew for each draw."""
    homes = campaign.arrays(layout, strategy).homes
    weights = layout.weights(strategy.coverage)
    shares = weights / weights.sum()
    expected_members = households * np.repeat(shares, np.diff(homes.first_type)) * homes.counts
    tally = layout.to_totals(campaign.people.size) @ layout.tally(strategy.coverage).T
    totals = []
    hazards_at_draws = campaign.hazards(theta, strategy).T.copy()
    for hazards, variance in zip(hazards_at_draws, campaign.variances(theta), strict=True):
        times = rng.multinomial(households, shares)
        counts = count_sources(homes, times, Edges.of(hazards, variance), rng)
        totals.append(tally @ (counts / np.maximum(expected_members, 1e-300)[:, None]))
    return campaign.mean_over_exposure(np.stack(totals, axis=-1)).reshape(
        *campaign.people.shape, 3, -1
    )


def why_no_simulator(fit: Fit, strategy: Strategy) -> str:
    if fit.design.one_introduction:
        return "the papers' simulator needs a community hazard, or index cases."
    if prediction.campaign_for(fit, Scheme.of(strategy, fit.design), None).simulated:
        return "the largest households are simulated already."
    return ""


def simulate_risks(
    fit: Fit, strategy: Strategy, *, households: int = 150_000, draws: int = 20, seed: int = 1
) -> pd.DataFrame:
    """Check the exact risks under a strategy against the papers' simulation of outbreaks.

    It is refused for a model with neither a community hazard nor index cases, and where the largest
    households are simulated already.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    strategy : Strategy
        Who is offered which vaccine.
    households : int
        How many households to simulate at each posterior draw.
    draws : int
        How many posterior draws to use, at most.
    seed : int
        The same seed gives the same result.

    Returns
    -------
    pandas.DataFrame
        A row for each ``group`` and ``source``. ``exact`` and ``simulated`` are the mean risks over
        the same draws, and ``error`` is the standard error of their difference.

    Examples
    --------
    >>> hhlib.simulate_risks(fit, children, households=10_000)
    """
    if reason := why_no_simulator(fit, strategy):
        raise NotApplicable(reason)
    campaign = prediction.campaign_for(fit, Scheme.of(strategy, fit.design), None)
    theta = fit.thinned(check_whole(draws, "draws", 2))
    rng = np.random.default_rng(seed)
    layout = campaign.without_vaccine if strategy.who == "none" else campaign.with_vaccine
    drawn = simulate_infections(campaign, layout, theta, strategy, households, rng)
    present = campaign.people[0] > 0
    exact, simulated = (
        prediction.assign_sources(infections[0, present], "half")
        / campaign.people[0, present, None, None]
        for infections in (campaign.infections(theta, strategy).with_vaccine, drawn)
    )
    axes = [np.array(GROUPS)[present], prediction.SOURCES]
    columns = {
        "exact": exact.mean(axis=-1).ravel(),
        "simulated": simulated.mean(axis=-1).ravel(),
        "error": (simulated - exact).std(axis=-1, ddof=1).ravel() / np.sqrt(len(theta)),
    }
    index = pd.MultiIndex.from_product(axes, names=["group", "source"])
    return fit.study.label(pd.DataFrame(columns, index).reset_index())


def scale_for_share(fit: Fit, share: float) -> tuple[float, float]:
    """Multipliers of the community and household hazards that give this share at home.

    With no vaccination and at the posterior median, the overall risk stays as it was.
    """
    check_number(share, "share", 0.001, 0.999)
    if fit.design.closed:
        raise InputError("With no community hazard, the share acquired at home cannot be moved.")
    campaign = prediction.campaign_for(fit, Scheme("none"), None)
    theta = np.median(fit.thinned(), axis=0)[None]

    def outcome(logs: np.ndarray) -> np.ndarray:
        outside, inside = np.exp(logs)
        infections = campaign.infections(theta, Strategy.none(), (outside, inside))
        _, at_home, total = prediction.by_source(infections.without_vaccine[0, EVERYONE], "half")
        return np.log(np.maximum(np.append(total, at_home / total), 1e-300))

    target = np.array([outcome(np.zeros(2))[0], np.log(share)])
    # Simulated households make the outcome a staircase, with very small steps.
    rough = {}
    if campaign.simulated:
        rough = {"jac": partial(_slopes, outcome), "max_nfev": 12, "xtol": 0.003}
    found = scipy.optimize.least_squares(
        lambda logs: outcome(logs) - target, np.zeros(2), bounds=(-9, 9), **rough
    )
    if found.cost > (1e-5 if rough else 1e-10):
        raise InputError(f"Households like these cannot give {share:.0%} of infections at home.")
    outside, inside = np.exp(found.x).tolist()
    return outside, inside


def _slopes(function: Callable, at: np.ndarray) -> np.ndarray:
    return np.column_stack([function(at + s) - function(at - s) for s in 0.05 * np.eye(2)]) / 0.1


def with_household_share(
    fit: Fit, strategies: Sequence[Strategy], shares: Sequence[float], *, draws: int = 200
) -> pd.DataFrame:
    """What vaccination would do, were another share of infections acquired at home.

    The hazards from outside and at home are scaled to give each share. With no vaccination and at
    the posterior median, the overall risk stays as it was.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    strategies : list of Strategy
        Who is offered which vaccine.
    shares : list of float
        Shares of infections acquired at home, between 0 and 1. One that these households cannot
        reach is left out.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        The table of ``Fit.predict`` for each share, with a column ``share``. It is empty if no
        share can be reached.

    Examples
    --------
    >>> table = hhlib.with_household_share(fit, [children], [0.3])  # were 30% acquired at home
    >>> hhlib.findings.protection(table)
    """
    tables = []
    for share in shares:
        try:
            scale = scale_for_share(fit, share)
        except InputError:
            continue
        table = prediction.predict(fit, strategies, None, draws, "half", scale)
        table = table.assign(**{KIND: prediction.AT_A_SHARE})
        table.insert(list(table.columns).index(KIND), "share", share)
        tables.append(table)
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
