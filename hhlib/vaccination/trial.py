"""Trial design by formula: power, sample size and randomisation."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from hhlib.support.about import KIND
from hhlib.support.errors import InputError, check_number, check_whole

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
    for a two-sided test at 5%. The defaults are those of Tsang et al. (2019).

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
    to_one = ratio[0] / ratio[1]
    rows = []
    controls = households / (1 + to_one)
    for effect, risk, efficacy, people, within in [
        ("Direct", child_risk, direct_efficacy, 1, 0),
        ("Indirect, ignoring clustering", contact_risk, indirect_efficacy, contacts, 0),
        ("Indirect", contact_risk, indirect_efficacy, contacts, correlation),
    ]:
        design = {"cluster_size": people, "correlation": within}
        needed = sum(sample_size(risk, efficacy, ratio=to_one, **design)) / people
        arms = max(1, controls * people), max(1, controls * to_one * people)
        rows.append((effect, risk, efficacy, power(risk, efficacy, *arms, **design), needed))
    table = pd.DataFrame(
        rows,
        columns=["effect", "risk in controls", "reduction", "power", "households for 80% power"],
    )
    table.attrs["households"] = households
    return table.assign(households=households, **{KIND: PLANNED})


def is_planned(trials: pd.DataFrame) -> bool:
    """Whether a table of power is from `planned_power`, and not from `simulated_power`."""
    if trials[KIND].nunique() > 1:
        raise InputError("This table joins planned and simulated power. Give one at a time.")
    return bool(trials[KIND].eq(PLANNED).any())
