"""Risks in a family that the user describes, from a contact-model fit."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.study import Study
from hhlib.inference.result import Fit
from hhlib.kernels.members import MEMBER_LIMIT, Home, check_work, number_subsets
from hhlib.kernels.variation.pools import mean_hazard, pair_hazard
from hhlib.models.contacts import GAMMA, TYPES, ContactModel
from hhlib.models.design import Design
from hhlib.models.hazards import hazards_by_draw
from hhlib.support import frames, wording
from hhlib.support.errors import InputError, NotApplicable, check_whole, suggest
from hhlib.support.wording import describe
from hhlib.vaccination import prediction
from hhlib.vaccination.campaign import Campaign, risk_kernels
from hhlib.vaccination.groups import EVERYONE, Scheme
from hhlib.vaccination.prediction import INTERVAL, intervals
from hhlib.vaccination.strategy import Strategy


def family_people(model: object, members: Mapping[str, int]) -> pd.DataFrame:
    """A row for each member of one family."""
    if not isinstance(model, ContactModel):
        raise InputError("Risks in a described family need a fit of a ContactModel.")
    for kind, count in members.items():
        if kind not in model.types:
            raise InputError(f"The model has no type {kind!r}. {suggest(kind, model.types)}")
        check_whole(count, f"The number of type {kind!r}", 0)
    if sum(members.values()) > MEMBER_LIMIT:
        raise InputError(f"This family is too large: the limit is {MEMBER_LIMIT} members.")
    kinds = [kind for kind, count in members.items() for _ in range(count)]
    if not kinds:
        raise InputError("A family needs a member, as in {'student': 1, 'mother': 1}.")
    return pd.DataFrame(
        {
            "household": "1",
            "type": pd.Categorical(kinds, list(dict.fromkeys(kinds))),
            "size": len(kinds),
        }
    )


def member_hazards(design: Design, people: pd.DataFrame, theta: np.ndarray) -> np.ndarray:
    """Hazard[k, source, draw] in one household; source 0 is the community, and 1 + j member j."""
    onto, source = np.indices((len(people), len(people) + 1)).reshape(2, -1)
    mapping, slot = design.hazard_map(design.columns(people), onto, source - 1)
    return hazards_by_draw(mapping, theta)[slot[2:]].reshape(len(people), len(people) + 1, -1)


def family_risks(
    fit: Fit, members: Mapping[str, int], *, introduced_by: str | None = None, draws: int = 1000
) -> pd.DataFrame:
    """Each member's risk of infection over the season, in a family that you describe.

    Parameters
    ----------
    fit : Fit
        A fit of a ``ContactModel``.
    members : dict
        How many of each type, such as ``{"student": 1, "sibling": 2, "mother": 1}``.
    introduced_by : str, optional
        A type, one of whom has brought the infection home. The risks are then those of the rest.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        A row for each ``type`` and ``source``: the community probability of infection, what living
        at home adds to it, and the total. ``median``, ``lower``, ``upper`` and ``mean`` give the
        risk, from 0 to 1, with its 95% CrI.

    Examples
    --------
    >>> family = {"student": 1, "sibling": 2, "mother": 1}
    >>> hhlib.family_risks(family_fit, family, introduced_by="student")
    """
    people = family_people(fit.model, members)
    if introduced_by is not None:
        if not members.get(introduced_by) or len(people) == 1:
            raise InputError(
                f"introduced_by needs a {introduced_by!r} and someone else in the family."
            )
        people["index_case"] = (people["type"] == introduced_by) & ~people["type"].duplicated()
    campaign = Campaign(Study(people), fit.design, Scheme("none"), "type")
    infections = campaign.infections(fit.thinned(draws), Strategy.none()).without_vaccine
    by_source = prediction.assign_sources(infections[:, EVERYONE], "community")
    with np.errstate(invalid="ignore"):
        risks = by_source / campaign.people[:, EVERYONE, None, None]
    axes: dict = {"type": campaign.levels, "source": ["outside", "home", "total"]}
    return fit.study.label(prediction.tidy(risks, axes))


def contact_risks(fit: Fit, members: Mapping[str, int], *, draws: int = 1000) -> pd.DataFrame:
    """The risk to a member of each type from one infected housemate of each type."""
    people = family_people(fit.model, members)
    first = np.flatnonzero(~people["type"].duplicated())
    theta = fit.thinned(draws)
    hazards = member_hazards(fit.design, people, theta)[np.ix_(first, first + 1)]
    hazards = pair_hazard(hazards, fit.design.variance(theta))
    kinds = people["type"][first].tolist()
    table = prediction.tidy(-np.expm1(-hazards), {"onto": kinds, "from": kinds})
    possible = (table["onto"] != table["from"]) | (table["onto"].map(members) > 1)
    return fit.study.label(table[possible].reset_index(drop=True))


def usual_families(study: Study, model: ContactModel) -> dict[str, dict[str, int]]:
    """Three families to describe, by name: those of Endo et al., or the commonest in the study.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : ContactModel
        With the five types of the school survey, it gives the paper's families. With other types,
        they are the study's commonest.

    Returns
    -------
    dict
        Families by name, each with its number of members of each type.

    Examples
    --------
    >>> hhlib.usual_families(survey, hhlib.ContactModel.preset("12c"))["Nuclear"]
    {'student': 1, 'sibling': 1, 'father': 1, 'mother': 1}
    """
    if tuple(model.types) == TYPES:
        nuclear = {"student": 1, "sibling": 1, "father": 1, "mother": 1}
        return {
            "Nuclear": nuclear,
            "Many siblings": nuclear | {"sibling": 3},
            "Three generations": nuclear | {"other": 2},
        }
    spelling = {kind.casefold(): kind for kind in model.types}
    people = study.people[study.people["size"] > 1]
    homes = pd.crosstab(
        people["household"], people["type"].map(lambda t: spelling[str(t).casefold()])
    )
    common = homes.value_counts().head(3).index.to_frame().to_dict("records")
    return {wording.capital(describe(members)): members for members in common}


def first_member(members: Mapping[str, int]) -> str:
    return next(kind for kind, count in members.items() if count)


def risks_by_family(
    fit: Fit, families: Mapping[str, Mapping[str, int]], introduced: bool
) -> pd.DataFrame:
    """Risks in each family, overall or after its first member brings the infection home."""
    tables = {
        name: family_risks(
            fit, members, introduced_by=first_member(members) if introduced else None
        )
        for name, members in families.items()
        if not introduced or sum(members.values()) > 1
    }
    if not tables:
        raise NotApplicable("no family has two members.")
    return frames.stack("family", tables)


def growing_family(fit: Fit, members: Mapping[str, int]) -> pd.DataFrame:
    """Risk per contact from a family's first member, as others are added."""
    base = {kind: count for kind, count in members.items() if count}
    most = (
        fit.study.people.groupby(["household", "type"], observed=True)
        .size()
        .groupby("type", observed=True)
        .max()
    )
    several = {str(kind).casefold() for kind in most.index[most > 1]}
    types = fit.model.settings()["types"]
    tables = []
    for kind, more in product([k for k in types if k.casefold() in several] or types[:1], range(5)):
        larger = {**base, kind: base.get(kind, 0) + more}
        rows = frames.pick(
            contact_risks(fit, larger), onto=list(base), **{"from": first_member(base)}
        )
        tables.append(rows.assign(size=sum(larger.values()), added=f"Adding type “{kind}”"))
    return pd.concat(tables)


class Member(NamedTuple):
    type: str
    vaccinated: bool = False
    first_case: bool = False


def family_table(family: Sequence[Member]) -> pd.DataFrame:
    return pd.DataFrame({"household": "1", "type": [m.type for m in family], "size": len(family)})


def family_hazards(fit: Fit, family: Sequence[Member], theta: np.ndarray) -> np.ndarray:
    return member_hazards(fit.design, family_table(family), theta)


def grown(family: Sequence[Member], watched: int, extra: str, largest: int) -> list[Member]:
    """The members in the order in which a family grows: the watched one, any first case, the rest.

    Members of type `extra` then bring it to the size `largest`.
    """
    order = sorted(range(len(family)), key=lambda k: (k != watched, not family[k].first_case))
    return [*(family[k] for k in order), *[Member(extra)] * (largest - len(family))]


class Variation(NamedTuple):
    """The variance of cases' infectiousness at each draw: as fitted, and as it is to be."""

    fitted: np.ndarray
    wanted: np.ndarray

    @classmethod
    def of(cls, fit: Fit, theta: np.ndarray, dispersion: float | None) -> "Variation":
        """With no `dispersion`, it stays as fitted."""
        fitted = fit.design.variance(theta)
        return cls(fitted, fitted if dispersion is None else np.full(len(theta), 1 / dispersion))


def solve(
    family: Sequence[Member], hazards: np.ndarray, efficacy: float, variation: Variation
) -> tuple[np.ndarray, np.ndarray]:
    """Risk[member, draw] and chance[number infected, draw].

    Under another variation, each pair keeps the risk that was fitted, on average over cases.
    """
    kinds = list(dict.fromkeys(family))
    first = np.array([family.index(kind) for kind in kinds])
    counts = np.array([family.count(kind) for kind in kinds])
    check_work(counts.tolist(), "This family")
    hazards = hazards[np.ix_(first, np.append(0, first + 1))]
    if not np.array_equal(*variation):
        hazards[:, 1:] = mean_hazard(
            pair_hazard(hazards[:, 1:], variation.fitted), variation.wanted
        )
    hazards *= np.array([1 - efficacy * kind.vaccinated for kind in kinds])[:, None, None]
    hazards[[kind.first_case for kind in kinds], 0] = np.inf
    numbers = 1 + np.arange(hazards[..., 0].size).reshape(len(kinds), -1)
    # The hazard numbered 0 is always zero.
    numbered = np.vstack([np.zeros(hazards.shape[2]), hazards.reshape(numbers.size, -1)])
    home = Home(counts, np.arange(len(kinds) + 1), np.ones(len(kinds)), numbers)
    kernels = risk_kernels(superspreading=bool(variation.wanted.any()))
    chances = kernels.outcome_probabilities(home, numbered, variation.wanted)
    infected = number_subsets(counts)[0].T
    risks = infected @ chances / counts[:, None]
    sizes = (infected.sum(axis=0) == np.arange(len(family) + 1)[:, None]) @ chances
    return risks[[kinds.index(member) for member in family]], sizes


def outlook(
    fit: Fit,
    family: Sequence[Member],
    efficacy: float,
    draws: int = 1000,
    dispersion: float | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each member's risk, and the chance of each number infected."""
    if fit.design.closed and not any(member.first_case for member in family):
        raise InputError(
            "This fit has no infection from the community. Choose who brings the infection home."
        )
    theta = fit.thinned(draws)
    variation = Variation.of(fit, theta, dispersion)
    risks, sizes = solve(family, family_hazards(fit, family, theta), efficacy, variation)
    by_size = pd.DataFrame(intervals(sizes), columns=INTERVAL).rename_axis("infected").reset_index()
    return pd.DataFrame(intervals(risks), columns=INTERVAL), by_size


def risk_by_size(
    fit: Fit,
    family: Sequence[Member],
    watched: int,
    extra: str,
    efficacy: float,
    largest: int,
    dispersion: float | None = None,
) -> pd.DataFrame:
    """One member's risk at the posterior median, as the family shrinks or gains type `extra`.

    There is a curve for γ = 0, for γ = 1 and for the fitted γ. Hazards are scaled to agree with
    the fitted ones in the family as it is given.
    """
    theta = np.tile(np.median(fit.thinned(), axis=0), (3, 1))
    gamma = fit.design.position[GAMMA]
    names = ["Density dependent", "Frequency dependent", f"As fitted (γ = {theta[0, gamma]:.2f})"]
    theta[:2, gamma] = 0, 1
    everyone = grown(family, watched, extra, largest)
    given = family_hazards(fit, everyone[: len(family)], theta)[:, 1:].sum(axis=1)
    anchor = given[:, 2:] / np.maximum(given, 1e-300)
    anchor = np.vstack([anchor, np.tile(anchor.mean(axis=0), (largest - len(family), 1))])
    rows = []
    variation = Variation.of(fit, theta, dispersion)
    for size in range(2, largest + 1):
        hazards = family_hazards(fit, everyone[:size], theta)
        hazards[:, 1:] *= anchor[:size, None]
        risks = solve(everyone[:size], hazards, efficacy, variation)[0][0]
        rows += [(size, name, risk) for name, risk in zip(names, risks, strict=True)]
    return pd.DataFrame(rows, columns=["size", "scaling", "risk"])
