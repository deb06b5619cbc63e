"""The households that a study of index cases and their contacts needs, with no fit and no data.

Everything follows from one array, chance[y0, u0, y1, u1]: the chance that a household has y0
infected and u0 uninfected contacts in the reference group, and y1 and u1 in the other. It is exact,
from the final-size equations. docs/methods.md has the formulas.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import comb, ndtr, ndtri

from hhlib.kernels.members import (
    COMMUNITY,
    INDEX_CASE,
    INFINITE_HAZARD,
    NO_HAZARD,
    Home,
    MemberType,
    number_subsets,
    pack_home,
)
from hhlib.kernels.variation.risks import outcome_probabilities
from hhlib.support.errors import InputError, check_number, check_whole, suggest
from hhlib.support.frames import KIND

PRECISION = "sample size for precision"
POWER = "sample size for power"
#: The values of k that are shown when the user gives none. The first is no superspreading.
DISPERSIONS = (math.inf, 1.0, 0.5, 0.2)
MOST_MEMBERS = 20
#: The normal approximation is trusted once each group is expected to have this many households
#: with an infected contact, and as many with an uninfected one.
LEAST_HOUSEHOLDS = 5
#: For each kind of effect, who may be given the intervention together. The first is the default.
_ASSIGNMENTS = {
    "contacts": ("household", "member"),
    "index cases": ("index case", "household", "member"),
}


def _binomial(successes: np.ndarray | int, trials: np.ndarray | int, chance: float) -> np.ndarray:
    failures = np.maximum(trials - successes, 0)
    return comb(trials, successes) * chance**successes * (1 - chance) ** failures


def _hazard_number(receiver: int, source: int) -> int:
    """A hazard's place in `_Study.hazards`. A receiver or source is 1 if treated, and else 0."""
    if receiver == INDEX_CASE:
        return INFINITE_HAZARD if source == COMMUNITY else NO_HAZARD
    if source == COMMUNITY:
        return NO_HAZARD
    return 2 + 2 * receiver + source


class _Makeup(NamedTuple):
    """Households of one size, with the same members treated."""

    share: float
    home: Home
    counts: np.ndarray  # [outcome, 4]: y0, u0, y1 and u1


@dataclass(frozen=True)
class _Study:
    """Households with one index case each, in which some members are treated."""

    shares: dict[int, float]
    effect_on: str
    assigned_by: str
    coverage: float

    def _treatments(self, contacts: int) -> list[tuple[int, int, float]]:
        """Whether the index case is treated, how many contacts are, and the chance of that."""
        if self.assigned_by == "household":
            return [(0, 0, 1 - self.coverage), (1, contacts, self.coverage)]
        if self.assigned_by == "index case":
            return [(0, 0, 1 - self.coverage), (1, 0, self.coverage)]
        # An effect on contacts does nothing for someone who is already a case.
        index_cases = [(0, 1.0)]
        if self.effect_on == "index cases":
            index_cases = [(0, 1 - self.coverage), (1, self.coverage)]
        return [
            (index, treated, chance * float(_binomial(treated, contacts, self.coverage)))
            for index, chance in index_cases
            for treated in range(contacts + 1)
        ]

    def _makeup(self, share: float, contacts: int, index: int, treated: int) -> _Makeup:
        types = [MemberType((INDEX_CASE,), (1.0,), index)]
        members = [1]
        groups = []
        for status, count in enumerate([contacts - treated, treated]):
            if count:
                types.append(MemberType((status,), (1.0,), status))
                members.append(count)
                groups.append(status if self.effect_on == "contacts" else index)
        home = pack_home(types, members, _hazard_number)
        infected, _ = number_subsets(home.counts)
        counts = np.zeros((len(infected), 4), dtype=int)
        for kind, group in enumerate(groups, start=1):
            counts[:, 2 * group] += infected[:, kind]
            counts[:, 2 * group + 1] += members[kind] - infected[:, kind]
        return _Makeup(share, home, counts)

    @cached_property
    def makeups(self) -> list[_Makeup]:
        return [
            self._makeup(share * chance, size - 1, index, treated)
            for size, share in self.shares.items()
            for index, treated, chance in self._treatments(size - 1)
            if chance > 0
        ]

    @cached_property
    def counts(self) -> np.ndarray:
        """[outcome, 4], for the outcomes of every make-up in turn."""
        return np.concatenate([makeup.counts for makeup in self.makeups])

    def hazards(self, hazard: float, hazard_ratio: float) -> np.ndarray:
        """Never, certain, and then each pair: onto the untreated first, and from them first."""
        multiplier = np.array([1, hazard_ratio])
        if self.effect_on == "contacts":
            pairs = np.outer(multiplier, [hazard, hazard])
        else:
            pairs = np.outer([hazard, hazard], multiplier)
        return np.append([0, np.inf], pairs)

    def chances(self, hazard: float, hazard_ratio: float, dispersion: float) -> np.ndarray:
        """The chance of each row of `counts`."""
        hazards = self.hazards(hazard, hazard_ratio)[:, None]
        variance = np.array([1 / dispersion])
        chances = [
            makeup.share * outcome_probabilities(makeup.home, hazards, variance)[:, 0]
            for makeup in self.makeups
        ]
        return np.maximum(np.concatenate(chances), 0)

    def attack_rate(self, group: int, *parameters: float) -> float:
        """The secondary attack rate in one group, given the parameters of `chances`."""
        infected, spared = (self.chances(*parameters) @ self.counts)[2 * group : 2 * group + 2]
        return infected / (infected + spared)

    def followed(self, chances: np.ndarray, contact_loss: float) -> np.ndarray:
        """Chance[y0, u0, y1, u1] among the contacts who are not lost, each independently."""
        number = np.arange(max(self.shares))
        chance = np.zeros((len(number),) * 4)
        np.add.at(chance, tuple(self.counts.T), chances)
        kept = _binomial(number[None, :], number[:, None], 1 - contact_loss)
        return np.einsum("abcd,ai,bj,ck,dl->ijkl", chance, kept, kept, kept, kept, optimize=True)


def _solve(rate_at: Callable[[float], float], wanted: float, start: float) -> float:
    """The hazard, or ratio of hazards, at which a rising attack rate is that wanted."""

    def excess(log_value: float) -> float:
        return rate_at(math.exp(log_value)) - wanted

    near = math.log(start)
    direction = -1 if excess(near) > 0 else 1
    for step in (1, 2, 4, 8, 16):
        far = near + direction * step
        if direction * excess(far) >= 0:
            return math.exp(brentq(excess, near, far, xtol=1e-10))
        near = far
    raise InputError(
        f"No hazard gives an attack rate of {wanted:g} in these households. Give a lower "
        "attack_rate, a ratio nearer to 1, or a larger dispersion."
    )


def _hazard(study: _Study, attack_rate: float, hazard_ratio: float, dispersion: float) -> float:
    """The hazard between untreated housemates that gives the reference group its attack rate."""
    return _solve(
        lambda hazard: study.attack_rate(0, hazard, hazard_ratio, dispersion),
        attack_rate,
        start=attack_rate,
    )


def _hazard_ratio(study: _Study, attack_rate: float, risk_ratio: float, dispersion: float) -> float:
    """The ratio per contact that gives this ratio of attack rates."""

    def treated_rate(hazard_ratio: float) -> float:
        hazard = _hazard(study, attack_rate, hazard_ratio, dispersion)
        return study.attack_rate(1, hazard, hazard_ratio, dispersion)

    return _solve(treated_rate, attack_rate * risk_ratio, start=risk_ratio)


def _least_households(chance: np.ndarray, groups: int) -> float:
    """The households to follow, below which the normal approximation is not trusted."""
    counts = np.indices(chance.shape)[: 2 * groups]
    return LEAST_HOUSEHOLDS / min(chance[count > 0].sum() for count in counts)


def _rate_moments(chance: np.ndarray) -> dict[str, float]:
    """For the attack rate: one household's variance, and that over the binomial variance."""
    infected, spared, _, _ = np.indices(chance.shape)
    contacts = infected + spared
    mean_contacts = (chance * contacts).sum()
    rate = (chance * infected).sum() / mean_contacts
    variance = (chance * (infected - rate * contacts) ** 2).sum() / mean_contacts**2
    binomial = rate * (1 - rate) / mean_contacts
    return {"variance": variance, "design_effect": variance / binomial}


def _ratio_moments(chance: np.ndarray) -> dict[str, float]:
    """The same for the log of the risk ratio; and the standard deviation of its Wald statistic.

    That would be 1 if the standard error were known. It is estimated from the same households, so
    the delta method is applied to the whole statistic.
    """

    def mean(values: np.ndarray) -> float:
        return float((chance * values).sum())

    counts: np.ndarray = np.indices(chance.shape)
    y0, u0, y1, u1 = counts
    m0, m1 = y0 + u0, y1 + u1
    # The log ratio is the sum, with these signs, of the logs of four means.
    terms = [(1, y1), (-1, m1), (-1, y0), (1, m0)]
    log_ratio = sum(sign * math.log(mean(count)) for sign, count in terms)
    relative = [(sign, count / mean(count)) for sign, count in terms]
    influence = np.sum([sign * count for sign, count in relative], axis=0)
    variance = mean(influence**2)

    on_variance = influence**2 - variance
    for sign, count in relative:
        on_variance -= 2 * sign * mean(influence * count) * (count - 1)
    on_statistic = (influence - log_ratio * on_variance / (2 * variance)) / math.sqrt(variance)

    binomial = 1 / mean(y0) - 1 / mean(m0) + 1 / mean(y1) - 1 / mean(m1)
    return {
        "risk_ratio": math.exp(log_ratio),
        "variance": variance,
        "design_effect": variance / binomial,
        "statistic_sd": math.sqrt(mean(on_statistic**2)),
    }


def reached(row: pd.Series, households: np.ndarray) -> np.ndarray:
    """The half-width, or the power, that a row of `sample_size` has at other sizes of study."""
    standard_error = np.sqrt(row["variance"] / (households * (1 - row["household_loss"])))
    z = ndtri(1 - row["alpha"] / 2)
    if row[KIND] == PRECISION:
        return z * standard_error
    return ndtr((abs(math.log(row["risk_ratio"])) / standard_error - z) / row["statistic_sd"])


def _shares(sizes: object) -> dict[int, float]:
    if isinstance(sizes, pd.Series):
        sizes = sizes.to_dict()
    if isinstance(sizes, int | np.integer):
        sizes = {sizes: 1}
    if not isinstance(sizes, Mapping):
        raise InputError(
            "sizes must give the share or number of households of each size, counting the index "
            f"case, such as {{2: 30, 3: 30, 4: 40}}, or be one whole number, not {sizes!r}."
        )
    weights = {}
    for size, weight in sizes.items():
        if check_number(weight, f"The share of households of size {size!r}") == 0:
            continue
        if check_whole(size, "A household's size, which counts the index case,", 2) > MOST_MEMBERS:
            raise InputError(
                f"sizes has households of {size}, and the most is {MOST_MEMBERS}. Its keys are "
                "sizes and its values their shares, such as {2: 30, 3: 30, 4: 40}."
            )
        weights[int(size)] = float(weight)
    if not weights:
        raise InputError("sizes has no households. Give some, such as {2: 30, 3: 30, 4: 40}.")
    return {size: weights[size] / sum(weights.values()) for size in sorted(weights)}


def _assignment(effect_on: str, assigned_by: str | None) -> str:
    if effect_on not in list(_ASSIGNMENTS):
        raise InputError(f"effect_on cannot be {effect_on!r}. {suggest(effect_on, _ASSIGNMENTS)}")
    choices = _ASSIGNMENTS[effect_on]
    if assigned_by is None:
        return choices[0]
    if assigned_by not in choices:
        raise InputError(
            f"For an effect on {effect_on}, assigned_by cannot be {assigned_by!r}. "
            f"{suggest(assigned_by, choices)}"
        )
    return assigned_by


def _check_share(value: object, name: str, low: float, high: float) -> float:
    """As `check_number`, whose hint about percentages needs a range that ends at 1."""
    return check_number(check_number(value, name, 0, 1), name, low, high)


def _check_ratio(value: object, name: str) -> float:
    ratio = check_number(value, name, 0.01, 100)
    if abs(ratio - 1) < 1e-3:
        raise InputError(
            f"A {name} of {ratio:g} is no effect, which no study can detect. For an effectiveness "
            f"of 40%, give {name}=0.6."
        )
    return ratio


def _dispersions(dispersion: float | None) -> tuple[float, ...]:
    if dispersion is None:
        return DISPERSIONS
    if isinstance(dispersion, float) and dispersion == math.inf:
        return (math.inf,)
    return (check_number(dispersion, "dispersion", 0.05),)


def sample_size(
    attack_rate: float,
    sizes: Mapping[int, float] | pd.Series | int,
    *,
    precision: float | None = None,
    risk_ratio: float | None = None,
    hazard_ratio: float | None = None,
    effect_on: str = "contacts",
    assigned_by: str | None = None,
    coverage: float = 0.5,
    power: float = 0.8,
    alpha: float = 0.05,
    dispersion: float | None = None,
    household_loss: float = 0,
    contact_loss: float = 0,
) -> pd.DataFrame:
    """The households to enrol, to estimate a secondary attack rate or to detect an effect.

    It needs no fit and no data. Each household has one index case, and no infection from outside.
    The clustering of infections follows from the final-size model, so there is no correlation to
    guess. The planned analysis is of attack rates, with errors clustered by household. Give one of
    ``precision``, ``risk_ratio`` and ``hazard_ratio``.

    Parameters
    ----------
    attack_rate : float
        The secondary attack rate that you expect, from 0 to 1. With an effect, it is that of the
        study's reference group: untreated contacts, or the contacts of untreated index cases.
    sizes : dict or int
        The share or number of households of each size, from 2 to 20, counting the index case.
    precision : float, optional
        The half-width wanted for the attack rate's confidence interval: 0.05 is ±5 points.
    risk_ratio : float, optional
        The effect to detect, as the treated group's attack rate over the reference group's.
        "Treated" stands for any vaccine, intervention or trait.
    hazard_ratio : float, optional
        The effect to detect, per contact: 1 − the efficacy of a leaky vaccine.
    effect_on : {"contacts", "index cases"}
        Whether treatment changes a contact's susceptibility, or a case's infectiousness. Contacts
        are compared by their own treatment, or by their index case's.
    assigned_by : {"household", "member", "index case"}, optional
        Whether whole households are treated, each member independently, or only index cases. By
        default it is households for an effect on contacts, and else only index cases.
    coverage : float
        The share treated: a trial's allocation, or the coverage in an observational study.
    power : float
        The power wanted, from 0.5 to 0.999.
    alpha : float
        The level of the two-sided test, or 1 − the level of the interval.
    dispersion : float, optional
        The shape k of cases' infectiousness, or ``math.inf`` for no superspreading. By default
        there is a row for no superspreading, and then rows for k = 1, 0.5 and 0.2.
    household_loss : float
        The share of households lost to follow-up, at random.
    contact_loss : float
        The share of contacts in the other households whose outcome is not known, at random.

    Returns
    -------
    pandas.DataFrame
        A row for each ``dispersion``, with the assumptions and these columns.

        - ``households``: those to enrol, in all groups together. ``contacts`` is their contacts.
        - ``unrounded``: the formula's value. ``households`` is at least ``least``, the size at
          which each group can expect five households with an infected contact, and five with an
          uninfected one.
        - ``design_effect``: the estimate's variance, over that with independent contacts.
        - ``transmission_probability``: from one untreated case to one untreated housemate.
        - ``risk_ratio``, ``hazard_ratio``: the effect on both scales, if one was given.

    Examples
    --------
    >>> hhlib.sample_size(attack_rate=0.3, sizes={4: 1}, precision=0.05).households.tolist()[0]
    180
    >>> hhlib.sample_size(0.3, {2: 30, 3: 30, 4: 40}, risk_ratio=0.5, household_loss=0.1)
    """
    attack_rate = _check_share(attack_rate, "attack_rate", 0.001, 0.95)
    shares = _shares(sizes)
    if sum(aim is not None for aim in (precision, risk_ratio, hazard_ratio)) != 1:
        raise InputError(
            "Give just one aim: precision=0.05 for an attack rate to within 5 points, or an effect "
            "to detect, such as risk_ratio=0.5 or hazard_ratio=0.5."
        )
    assigned_by = _assignment(effect_on, assigned_by)
    coverage = _check_share(coverage, "coverage", 0.01, 0.99)
    power = _check_share(power, "power", 0.5, 0.999)
    alpha = _check_share(alpha, "alpha", 1e-6, 0.5)
    household_loss = _check_share(household_loss, "household_loss", 0, 0.95)
    contact_loss = _check_share(contact_loss, "contact_loss", 0, 0.95)
    z = ndtri(1 - alpha / 2)

    aim: dict[str, object]
    if precision is not None:
        precision = _check_share(precision, "precision", 1e-5, 0.5)
        if precision >= min(attack_rate, 1 - attack_rate):
            raise InputError(
                f"An attack rate of {attack_rate:g} ± {precision:g} reaches 0 or 1. precision is "
                "in the rate's own units, not relative to it: give a smaller one."
            )
        study = _Study(shares, "contacts", "household", coverage=0)
        aim = {"precision": precision, KIND: PRECISION}
    else:
        study = _Study(shares, effect_on, assigned_by, coverage)
        aim = {"power": power, "effect_on": effect_on, "assigned_by": assigned_by}
        aim |= {"coverage": coverage, KIND: POWER}
    if hazard_ratio is not None:
        hazard_ratio = _check_ratio(hazard_ratio, "hazard_ratio")
    if risk_ratio is not None:
        risk_ratio = _check_ratio(risk_ratio, "risk_ratio")
        if attack_rate * risk_ratio > 0.95:
            raise InputError(
                f"A risk_ratio of {risk_ratio:g} takes an attack rate of {attack_rate:g} above "
                "0.95. Give a smaller one, or a hazard_ratio."
            )

    mean_contacts = sum((size - 1) * share for size, share in shares.items())
    rows = []
    for k in _dispersions(dispersion):
        if risk_ratio is not None:
            per_contact = _hazard_ratio(study, attack_rate, risk_ratio, k)
        else:
            per_contact = 1.0 if hazard_ratio is None else hazard_ratio
        hazard = _hazard(study, attack_rate, per_contact, k)
        chance = study.followed(study.chances(hazard, per_contact, k), contact_loss)
        if precision is not None:
            least = _least_households(chance, groups=1)
            moments = _rate_moments(chance)
            followed = z**2 * moments["variance"] / precision**2
        else:
            if study.attack_rate(1, hazard, per_contact, k) > 0.999:
                raise InputError(
                    "With this hazard_ratio nearly every treated contact is infected. "
                    "Give a smaller one."
                )
            least = _least_households(chance, groups=2)
            moments = {"hazard_ratio": per_contact, **_ratio_moments(chance)}
            distance = z + ndtri(power) * moments["statistic_sd"]
            followed = distance**2 * moments["variance"] / math.log(moments["risk_ratio"]) ** 2
        households = math.ceil(max(followed, least) / (1 - household_loss))
        log_escape = -hazard if k == math.inf else -k * math.log1p(hazard / k)
        rows.append(
            {
                "dispersion": k,
                "households": households,
                "contacts": round(households * mean_contacts),
                "unrounded": followed / (1 - household_loss),
                "least": least / (1 - household_loss),
                "transmission_probability": -math.expm1(log_escape),
                **moments,
            }
        )
    return pd.DataFrame(rows).assign(
        attack_rate=attack_rate,
        mean_size=mean_contacts + 1,
        alpha=alpha,
        household_loss=household_loss,
        contact_loss=contact_loss,
        **aim,
    )
