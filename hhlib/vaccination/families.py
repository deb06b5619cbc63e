"""Risks in a family that the user describes: by types of member, or member by member."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from hhlib.data.cells import squash
from hhlib.data.columns import OF_INDEX, TIME_SINCE_DOSE
from hhlib.data.study import SINCE, Study, size_classes
from hhlib.inference.result import Fit
from hhlib.kernels.members import MEMBER_LIMIT, Home, check_work, number_subsets
from hhlib.kernels.variation.pools import mean_hazard, pair_hazard
from hhlib.models.components.age_bands import BAND
from hhlib.models.contacts import GAMMA, TYPES, ContactModel
from hhlib.models.design import Design
from hhlib.models.hazards import hazards_by_draw
from hhlib.support import frames, wording
from hhlib.support.cautions import PREDICTIONS
from hhlib.support.errors import (
    InputError,
    NotApplicable,
    as_list,
    check_number,
    check_whole,
    suggest,
)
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


class Typical(NamedTuple):
    """The members that a covariate model's family is made of."""

    #: For each type, a row of all that hazards depend on.
    profiles: pd.DataFrame
    #: What is assumed of them, besides what the family's description says.
    assumed: list[str]
    #: The combinations of strata and size for which the model has parameters.
    seen: pd.DataFrame


#: The columns of a profile that a family's description gives.
_DESCRIBED = ("adult", "vaccinated", "index_case", "size", "size_class")
_typical: WeakKeyDictionary[Fit, Typical] = WeakKeyDictionary()


def _goes_with_age(column: str) -> bool:
    names = ("adult", "age", "agegroup", "ageband", "ageclass", "agecat", "ageoriginal")
    return column == BAND or squash(column) in names


def _usual_value(values: pd.Series) -> Any:
    """The median of a measurement, and the commonest of anything else."""
    values = values.dropna()
    if values.dtype.kind == "f" or values.name == "follow_up":
        return values.quantile(0.5, interpolation="lower")
    return values.mode().iloc[0]


def typical_members(fit: Fit) -> Typical:
    """The study's adult and child of median age, with the study's usual value of all else."""
    if fit in _typical:
        return _typical[fit]
    design = fit.design
    people = design.study.people
    table = design.columns(people)
    for column in table:
        if column not in _DESCRIBED and column.startswith((OF_INDEX, SINCE, TIME_SINCE_DOSE)):
            what = "dates of vaccination" if column.startswith(SINCE) else repr(column)
            raise NotApplicable(
                "A family is described by who is an adult and who is vaccinated, but this model "
                f"also depends on {what}."
            )
    by_age = [column for column in table if _goes_with_age(column)]
    others = [column for column in table if column not in (*by_age, *_DESCRIBED)]
    known = table[by_age].notna().all(axis=1)
    groups = {"member": known}
    if "adult" in people:
        sides = {"child": people["adult"].eq(False), "adult": people["adult"].eq(True)}
        groups = {kind: known & side.fillna(False) for kind, side in sides.items()}
    ages = people["age"] if "age" in people else pd.Series(np.nan, people.index)
    uses_age = bool(set(by_age) - {"adult"})
    examples = {}
    assumed = []
    for kind, members in groups.items():
        if not members.any() or fit.study.is_too_few(members.sum()):
            continue
        dated = ages[members].dropna()
        if uses_age and dated.dtype.kind == "f" and len(dated):
            examples[kind] = dated.index[dated == _usual_value(dated)][0]
            assumed.append(f"each {kind} is aged {dated[examples[kind]]:.0f}")
        elif uses_age:
            alike = table[members].groupby(by_age, observed=True)[by_age[0]].transform("size")
            examples[kind] = alike.idxmax()
            named = next(column for column in by_age if column != "adult")
            assumed.append(f"each {kind} has {named} {table.at[examples[kind], named]}")
        else:
            examples[kind] = members.idxmax()
    if not examples:
        raise NotApplicable("The study has too few adults and children to describe a family.")
    profiles = table.loc[list(examples.values())].set_axis(list(examples))
    # The strata are chosen together, since some combinations of them may never occur.
    joint = [column for column in others if column in design.strata_columns]
    stratum = dict(zip(joint, table[joint].value_counts().idxmax(), strict=True)) if joint else {}
    for column in others:
        usual = stratum[column] if column in stratum else _usual_value(table[column])
        profiles[column] = pd.Series(usual, profiles.index, table[column].dtype)
        shown = f"{usual:.4g}" if isinstance(usual, float) else usual
        assumed.append(
            f"follow-up is {shown} days" if column == "follow_up" else f"{column} is {shown}"
        )
    sizes = [column for column in ("size", "size_class") if design.parameters_of(column)]
    strata = list(dict.fromkeys([*design.strata_columns, *sizes]))
    _typical[fit] = Typical(profiles, assumed, table[strata].dropna().drop_duplicates())
    return _typical[fit]


def member_types(fit: Fit) -> list[str]:
    if isinstance(fit.model, ContactModel):
        return list(fit.model.types)
    return list(typical_members(fit).profiles.index)


def _covariate_hazards(fit: Fit, family: Sequence[Member], theta: np.ndarray) -> np.ndarray:
    """As `member_hazards`. The model sees a dose only in a source: `solve` protects receivers."""
    typical = typical_members(fit)
    size = len(family)
    # Everyone as a receiver, and then everyone as a source.
    profiles = typical.profiles.loc[[m.type for m in family] * 2].reset_index(drop=True)
    acts_onward = fit.design.vaccine_acts_onward
    described = {
        "vaccinated": [False] * size + [m.vaccinated and acts_onward for m in family],
        "index_case": [m.first_case for m in family] * 2,
        "size": size,
        "size_class": size_classes(pd.Series([size] * 2 * size)),
    }
    profiles = profiles.assign(**{c: values for c, values in described.items() if c in profiles})
    strata = list(typical.seen.columns)
    wanted = set(profiles[strata].itertuples(index=False))
    if not wanted <= set(typical.seen.itertuples(index=False)):
        raise NotApplicable(
            f"The model has its own figures for each value of {wording.listed(strata)}, and the "
            f"study has no household like this one of {size}."
        )
    onto, source = np.indices((size, size + 1)).reshape(2, -1)
    mapping, slot = fit.design.hazard_map(profiles, onto, np.where(source, size + source - 1, -1))
    return hazards_by_draw(mapping, theta)[slot[2:]].reshape(size, size + 1, -1)


def family_hazards(fit: Fit, family: Sequence[Member], theta: np.ndarray) -> np.ndarray:
    if isinstance(fit.model, ContactModel):
        return member_hazards(fit.design, family_table(family), theta)
    return _covariate_hazards(fit, family, theta)


def newcomer(family: Sequence[Member], kind: str) -> Member:
    """Vaccinated if most of the family's members of that type are; if it has none, most of all."""
    alike = [member for member in family if member.type == kind] or family
    return Member(kind, sum(member.vaccinated for member in alike) > len(alike) / 2)


def grown(family: Sequence[Member], watched: int, extra: str, largest: int) -> list[Member]:
    """The members in the order in which a family grows: the watched one, any first case, the rest.

    Newcomers of type `extra` then bring it to the size `largest`.
    """
    order = sorted(range(len(family)), key=lambda k: (k != watched, not family[k].first_case))
    return [*(family[k] for k in order), *[newcomer(family, extra)] * (largest - len(family))]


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


def _solve_over_exposure(
    fit: Fit,
    family: Sequence[Member],
    hazards: np.ndarray,
    theta: np.ndarray,
    efficacy: float,
    dispersion: float | None,
) -> tuple[np.ndarray, np.ndarray]:
    """`solve`, averaged over any exposure outside that the members share."""
    _, weights = fit.design.nodes
    hazards = hazards.repeat(len(weights), axis=2)
    hazards[:, 0] *= fit.design.exposures(theta).ravel()
    variation = Variation.of(fit, theta.repeat(len(weights), axis=0), dispersion)
    risks, sizes = solve(family, hazards, efficacy, variation)
    by_node = (-1, len(theta), len(weights))
    return risks.reshape(by_node) @ weights, sizes.reshape(by_node) @ weights


def needs_first_case(fit: Fit) -> bool:
    """Whether the fit gives risks only once someone has brought the infection home."""
    by_covariates = not isinstance(fit.model, ContactModel)
    return fit.design.closed or (by_covariates and fit.study.through_cases)


def outlook(
    fit: Fit,
    family: Sequence[Member],
    efficacy: float,
    draws: int = 1000,
    dispersion: float | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each member's risk, and the chance of each number infected."""
    fit.require(PREDICTIONS)
    if needs_first_case(fit) and not any(member.first_case for member in family):
        reason = "This fit has no infection from the community."
        if not fit.design.closed:
            reason = "A study enrolled through cases does not say how often infection comes home."
        raise InputError(f"{reason} Choose who brings the infection home.")
    theta = fit.thinned(draws)
    hazards = family_hazards(fit, family, theta)
    risks, sizes = _solve_over_exposure(fit, family, hazards, theta, efficacy, dispersion)
    by_size = pd.DataFrame(intervals(sizes), columns=INTERVAL).rename_axis("infected").reset_index()
    return pd.DataFrame(intervals(risks), columns=INTERVAL), by_size


def member_risks(
    fit: Fit,
    members: Sequence[str],
    *,
    introduced_by: int | None = None,
    vaccinated: Sequence[int] = (),
    efficacy: float | None = None,
    dispersion: float | None = None,
    draws: int = 1000,
) -> pd.DataFrame:
    """Each member's risk in one family, some of whom may be vaccinated, as on the household page.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    members : list of str
        Each member's type: one of a ``ContactModel``'s, or for a ``Model`` ``"child"`` or
        ``"adult"`` (``"member"`` if the study has no ages). These have the study's median age for
        their type, and its median or commonest value of any other covariate.
    introduced_by : int, optional
        The member who has brought the infection home, counting from 1.
    vaccinated : list of int
        The members who are vaccinated, counting from 1.
    efficacy : float, optional
        The reduction in their susceptibility, from 0 to 1, which is needed if there are any. The
        effect on infectiousness is the fit's own, if it has one.
    dispersion : float, optional
        The dispersion k of cases' infectiousness, in place of the fit's. The mean per-contact
        transmission probability stays as fitted.
    draws : int
        How many posterior draws to use, at most.

    Returns
    -------
    pandas.DataFrame
        A row for each ``member`` at risk, with their ``type`` and whether ``vaccinated``.
        ``median``, ``lower``, ``upper`` and ``mean`` give the risk, with its 95% CrI.

    Examples
    --------
    >>> family = ["student", "sibling", "mother"]
    >>> hhlib.member_risks(family_fit, family, introduced_by=1, vaccinated=[2], efficacy=0.7)
    """
    types = member_types(fit)
    if isinstance(members, str | Mapping) or not 1 <= len(members) <= MEMBER_LIMIT:
        raise InputError(f"members must list 1 to {MEMBER_LIMIT} types, as in {types[:2]}.")
    for kind in members:
        if kind not in types:
            raise InputError(f"The model has no type {kind!r}. {suggest(kind, types)}")
    vaccinated = as_list(vaccinated)
    named = {
        "vaccinated": vaccinated,
        "introduced_by": [] if introduced_by is None else [introduced_by],
    }
    for name, numbers in named.items():
        for number in numbers:
            check_number(check_whole(number, name, 1), name, 1, len(members))
    if introduced_by and len(members) == 1:
        raise InputError("introduced_by needs someone else in the family.")
    if vaccinated and efficacy is None:
        raise InputError("Give the vaccine's efficacy too, as in efficacy=0.7.")
    if dispersion is not None:
        check_number(dispersion, "dispersion", 0.01, 1e6)
    efficacy = check_number(efficacy or 0, "efficacy", 0, 1)
    family = [
        Member(kind, number in vaccinated, number == introduced_by)
        for number, kind in enumerate(members, start=1)
    ]
    risks, _ = outlook(fit, family, efficacy, draws, dispersion)
    return fit.study.label(at_risk(family, risks).reset_index(drop=True))


def at_risk(family: Sequence[Member], risks: pd.DataFrame) -> pd.DataFrame:
    """The risks from `outlook`, beside who each member is, and without the first case."""
    who = pd.DataFrame(family)
    who.insert(0, "member", range(1, len(family) + 1))
    return who.join(risks)[~who["first_case"]].drop(columns="first_case")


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

    A contact model has a curve for γ = 0, for γ = 1 and for the fitted γ. Hazards are scaled to
    agree with the fitted ones in the family as it is given, or with one newcomer if it has one
    member. Any other model has one curve, without the sizes that it has no figure for.
    """
    everyone = grown(family, watched, extra, largest)
    theta = np.median(fit.thinned(), axis=0, keepdims=True)
    names = ["As fitted"]
    anchor = np.ones((largest, 1))
    if isinstance(fit.model, ContactModel):
        theta = np.tile(theta, (3, 1))
        gamma = fit.design.position[GAMMA]
        fitted = f"As fitted (γ = {theta[0, gamma]:.2f})"
        names = ["Density dependent", "Frequency dependent", fitted]
        theta[:2, gamma] = 0, 1
        anchored = max(2, len(family))
        given = family_hazards(fit, everyone[:anchored], theta)[:, 1:].sum(axis=1)
        anchor = given[:, 2:] / np.maximum(given, 1e-300)
        anchor = np.vstack([anchor, np.tile(anchor.mean(axis=0), (largest - anchored, 1))])
    smallest = 2 if any(member.first_case for member in family) else 1
    rows = []
    for size in range(smallest, largest + 1):
        try:
            hazards = family_hazards(fit, everyone[:size], theta)
        except NotApplicable:
            continue
        hazards[:, 1:] *= anchor[:size, None]
        risks, _ = _solve_over_exposure(fit, everyone[:size], hazards, theta, efficacy, dispersion)
        rows += [(size, name, risk) for name, risk in zip(names, risks[0], strict=True)]
    return pd.DataFrame(rows, columns=["size", "scaling", "risk"])
