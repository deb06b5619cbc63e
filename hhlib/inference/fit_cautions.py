"""Every caution about a fit, and which figures each puts in doubt.

The default model withholds those figures. A model that its user wrote is fitted as written, and
gives them with the caution.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from hhlib.data.columns import level_name
from hhlib.data.household_columns import at_risk
from hhlib.data.study import Study
from hhlib.inference import diagnostics
from hhlib.inference.diagnostics import listed
from hhlib.inference.posterior import Posterior
from hhlib.models.component import Rival
from hhlib.models.default import WEAK_PRIOR
from hhlib.models.design import BaseModel, Design
from hhlib.models.engines.choice import likelihood_of
from hhlib.models.engines.final_sizes import FinalSizeLikelihood
from hhlib.models.formulas import LEVEL_LIMIT
from hhlib.models.patterns import flag
from hhlib.models.priors import Parameter, Prior
from hhlib.models.rivals import parameters_added, remedy, rivals_of, simpler_households, with_rivals
from hhlib.support import wording
from hhlib.support.cautions import (
    ATTACK_RATE,
    COMMUNITY,
    INTERVAL,
    SHARE,
    TRANSMISSION,
    Caution,
    bearing_on,
)
from hhlib.support.errors import InputError

if TYPE_CHECKING:
    from hhlib.inference.result import Fit

# Where a study is too small, or too one-sided, for the data to decide.


#: With fewer infections than this, or fewer escapes, the priors weigh as much as the data.
FEW = 10
SMALL_GROUP, ONE_SIDED, UNINFORMED = "small group", "one-sided", "uninformed"


def _evidence(study: Study) -> tuple[np.ndarray, np.ndarray]:
    """Who could have gone either way and has a known status; and who of all was infected."""
    return at_risk(study), flag(study.people, "infected")


def too_few(study: Study) -> list[Caution]:
    counted, ill = _evidence(study)
    cases = pd.Series(counted & ill).groupby(study.people["household"].to_numpy()).sum()
    first_is_counted = not study.has("index_case")
    found = []
    if cases.max() <= first_is_counted and study.people["size"].max() > 1:
        text = "No household has a secondary case."
        # Among many lone cases, a model can still put a bound on it.
        undefined = study.through_cases or not cases.any()
        found.append(Caution("no secondary case", text, figures=[SHARE], withheld=undefined))
    if text := scarcity(study):
        found.append(Caution("few cases", text, figures=[] if found else [SHARE]))
    return found


def scarcity(study: Study) -> str:
    """A caution, if too few were infected or too few escaped."""
    counted, ill = _evidence(study)
    cases = int((counted & ill).sum())
    escapes = int((counted & ~ill).sum())
    beyond = " besides the index cases" if study.has("index_case") else ""
    if study.enrolled_by_case:
        homes = study.people.assign(led=flag(study.people, "index_case")).groupby("household")[
            "led"
        ]
        cases = cases - int((~homes.any()).sum())
        beyond = " besides each household's first"
    if min(cases, escapes) >= FEW:
        return ""
    what = f"were infected{beyond}" if cases < FEW else "escaped infection"
    return (
        f"Fewer than {FEW} people {what}. That is too few to tell household transmission from "
        "infection in the community, so the estimates owe much to the priors. The counts "
        "themselves are firmer evidence."
    )


def of_small_groups(study: Study, design: Design) -> list[str]:
    """The parameters that would describe a group that is too small to describe."""
    if not study.least_group:
        return []
    counted, _ = _evidence(study)
    found = []
    for names, _, who in design.groups(study.people):
        if study.is_too_few(who.sum()) or study.is_too_few((who & counted).sum()):
            found += [name for name in names if name in design.labels]
    return list(dict.fromkeys([*found, *_of_rare_values(study, design)]))


def _of_rare_values(study: Study, design: Design) -> list[str]:
    """Those named for a rare value: on infectivity too, and in strata where nobody has it."""
    terms = []
    for column, values in design.columns(study.people).items():
        counts = values.value_counts()
        if len(counts) <= LEVEL_LIMIT:
            rare = counts.index[study.is_too_few(counts)]
            terms += [f"[{column}={level_name(value)}{end}" for value in rare for end in ",]"]
    return [name for name in design.labels if any(term in name for term in terms)]


def one_sided(study: Study, design: Design) -> list[Caution]:
    """For each group in which none or all were infected, a caution that names its parameters."""
    counted, ill = _evidence(study)
    withheld = (
        f"A parameter rests on fewer than {study.least_group} people, so its estimate is not "
        "shown. Merge groups."
    )
    small = of_small_groups(study, design)
    found = [Caution(SMALL_GROUP, withheld, figures=small)] if small else []
    if ill[counted].all() or not ill[counted].any():
        return found
    free = design.labels
    for names, words, who in design.groups(study.people):
        outcomes = ill[counted & who]
        names = [name for name in names if name in free]
        if study.is_too_few(len(outcomes)):
            continue
        if names and len(outcomes) and outcomes.all() == outcomes.any():
            share, verb = ("All", "were") if outcomes.all() else ("None", "was")
            seen = f"{share} of the {len(outcomes):,} people {words} {verb}"
            if len(outcomes) == 1:
                seen = f"The only person {words} {'was' if outcomes.all() else 'was not'}"
            text = (
                f"{seen} infected. The data then bound "
                f"{listed(names)} on one side only, and the prior decides the estimate and "
                "whether it looks clear. Merge groups, or report the counts."
            )
            found.append(Caution(ONE_SIDED, text, names[0], figures=names))
    return found


# The cheap check of rival explanations that a written model gets: modes and likelihood ratios.
#
# One likelihood is planned, for the model with every rival added. Each rival is then tested with
# the others held at no effect, so little is planned and nothing is sampled. A variance changes the
# likelihood's form, and would slow the others, so it has a likelihood to itself.


#: If no rival is true, the chance that one of them still seems to fit clearly better.
CLEAR = 0.02
#: The same for a rival that also moves a headline out of its interval, which needs less.
SUGGESTIVE = 0.05


class Comparison(NamedTuple):
    """One rival at its mode."""

    rival: Rival
    #: The fall in deviance from the model's own mode, and its chi-squared tail probability.
    gain: float
    p_value: float
    #: The mode, as parameters of `model`, which has every rival.
    theta: np.ndarray
    model: BaseModel
    design: Design

    def caution(self, own: BaseModel, moved: list[str], clear: bool) -> Caution:
        """Names the rival, what it would change, and the argument that adds it."""
        how = "clearly better" if clear else "better"
        text = (
            f"Another explanation fits these data {how}: {self.rival.name[0].lower()}"
            f"{self.rival.name[1:]} (the deviance falls by {self.gain:,.1f})."
        )
        if moved:
            ends = "their intervals" if len(moved) > 1 else "its interval"
            text += f" It moves {wording.listed(moved)} out of {ends}."
        return Caution("rival", text, self.rival.name, [remedy(self.rival, own)])


def compare_rivals(
    study: Study, model: BaseModel, design: Design, theta: np.ndarray
) -> list[Comparison]:
    """How much better each rival fits than the model, whose own estimates are `theta`."""
    estimates = dict(zip((p.name for p in design.parameters), theta, strict=True))
    rivals = rivals_of(study, model, design)
    effects = [rival for rival in rivals if not rival.at_edge]
    found = _compare(study, model, estimates, effects)
    if not found:
        # Cases that differ in infectivity can make a large household too large.
        others = [rival for rival in effects if rival.option != "infectivity"]
        found = _compare(study, model, estimates, others)
    for rival in rivals:
        if rival.at_edge:
            found += _compare(study, model, estimates, [rival])
    return found


def _holding(design: Design, own: dict[str, float], free: list[str]) -> list[Parameter]:
    """The parameters, with every one but the model's own and these held at no effect."""
    parameters = []
    for parameter in design.parameters:
        prior = parameter.prior
        if parameter.name not in own and parameter.name not in free:
            prior = Prior("fixed", (0.0,))
        elif parameter.name in free and parameter.kind != "inverse":
            prior = Prior.parse(WEAK_PRIOR if parameter.kind == "effect" else "normal(0, 1)")
        parameters.append(replace(parameter, prior=prior))
    return parameters


def _compare(
    study: Study, model: BaseModel, own: dict[str, float], rivals: list[Rival]
) -> list[Comparison]:
    """Each of these rivals at its mode; or none, if the study is too large for them together."""
    if not rivals:
        return []
    widest = with_rivals(model, rivals)
    try:
        only = simpler_households(study, widest) if rivals[0].at_edge else None
        likelihood = (
            FinalSizeLikelihood(study, widest, only) if only else likelihood_of(study, widest)
        )
    except InputError:
        return []
    if not likelihood.exact:
        # Its modes are not cheap.
        return []
    design = likelihood.design

    def mode(free: list[str], near: dict[str, float]) -> np.ndarray:
        start = np.array([near.get(parameter.name, 0.0) for parameter in design.parameters])
        return Posterior(likelihood, parameters=_holding(design, own, free)).mode_near(start)

    def value(theta: np.ndarray) -> float:
        # Sampling has compiled the kernels of the gradient, and not that of the value alone.
        return likelihood.gradient(theta)[0]

    own_mode = mode([], own)
    own_value = value(own_mode)
    at_mode = {p.name: x for p, x in zip(design.parameters, own_mode, strict=True) if p.name in own}
    found = []
    for rival in rivals:
        names = [name for name in parameters_added(rival, design) if name not in own]
        theta = mode(names, at_mode)
        gain = 2 * (value(theta) - own_value)
        if only:
            # What counts is how the rival moves the estimates, and not how fewer households do.
            theta += [own[name] - at_mode[name] if name in own else 0.0 for name in design.position]
        if names and np.isfinite(gain):
            p_value = rival.p_value(gain, len(names))
            found.append(Comparison(rival, gain, p_value, theta, widest, design))
    return found


# Strata that seem to describe households, but differ within a few of them.


#: A model may be divided by these on purpose, however alike housemates are.
_PERSONAL = ("adult", "age", "age_group", "sex", "type", "vaccinated", "titre", "titre_level")
#: If housemates differ in more than this share of households, the column is about people.
_SLIPS = 0.1
_NAMED = 10


def differing_strata(study: Study, columns: Iterable[str]) -> list[Caution]:
    """A caution for each column in which housemates agree nearly always, but not always."""
    found = []
    for column in columns:
        if column in _PERSONAL:
            continue
        homes = study.people.groupby("household", sort=False)[column]
        homes = homes.agg(["count", "nunique", "first"]).query("count > 1")
        differing = homes.index[homes["nunique"] > 1]
        if not 0 < len(differing) <= max(1, _SLIPS * len(homes)):
            continue
        # A rare trait of people leaves most homes alike too, but seldom fills a whole one.
        whole = homes.loc[homes["nunique"] == 1, "first"].value_counts()
        if whole.iloc[1:].sum() < len(differing):
            continue
        text = (
            f"The column {column!r} seems to describe households, but differs between the members "
            f"of {_which(study, list(differing))}. Each member is put in the stratum of their own "
            "value. If those are slips, correct them and fit again."
        )
        found.append(Caution("strata differ", text, column))
    return found


def _which(study: Study, households: list[str]) -> str:
    """The households by name; or only their number, where small groups may not be described."""
    if study.is_too_few(len(households)):
        return f"fewer than {study.least_group} households"
    if study.least_group:
        return f"{len(households):,} households"
    names = [repr(name) for name in households[:_NAMED]]
    if len(households) > _NAMED:
        names.append(f"{len(households) - _NAMED:,} more")
    noun = "household" if len(households) == 1 else "households"
    return f"{noun} {wording.listed(names)}"


# All of them together.


def of_the_model(fit: "Fit") -> list[Caution]:
    """Those that need neither the sampler's diagnostics nor another model."""
    study = fit.study
    design = fit.design
    theta = fit.thinned(200)
    found = [
        *study.cautions,
        *(Caution("outdated", text) for text in [fit.model.outdated(study)] if text),
        *too_few(study),
        *differing_strata(study, design.strata_columns),
        *_undecided(fit),
        *(each for component in design.components for each in component.cautions(design, theta)),
    ]
    choice = fit.model.choice
    if not choice:
        return found
    found += [Caution("coarser model", sentence) for sentence in choice.left_out]
    return [each.changed(withheld=bool(each.figures)) for each in found]


def _undecided(fit: "Fit") -> Iterator[Caution]:
    """For the parameters that the prior decides."""
    design = fit.design
    expected = set(design.adjusting)
    if fit.study.through_cases:
        # Such a design is known to say little of the community, and its interval is wide.
        expected |= {design.parameters[i].name for i in design.outside}
    lopsided = one_sided(fit.study, design)
    for caution in lopsided:
        if caution.kind == SMALL_GROUP or not expected.issuperset(caution.figures):
            yield caution
    silent = [*diagnostics.uninformed(design, fit.thinned()), *fit.confounded]
    said = {name for caution in lopsided for name in caution.figures}
    silent = [name for name in dict.fromkeys(silent) if name not in expected | said]
    if not silent:
        return
    sentence = (
        f"The data say almost nothing about {diagnostics.listed(silent)}: an estimate would come "
        "from the prior. Drop the term, merge strata, or choose a prior that you can defend."
    )
    figures = list(silent)
    at_home = {design.parameters[i].name for i in design.inside}
    if at_home and at_home.issubset(silent):
        figures += [TRANSMISSION, SHARE]
    if any(design.parameters[design.position[name]].kind == "days" for name in silent):
        figures.append(INTERVAL)
    yield Caution(UNINFORMED, sentence, silent[0], figures=figures)


def on_figures(fit: "Fit", *figures: str) -> list[Caution]:
    """The fit's cautions that bear on these figures, or rows of its summary."""
    design = fit.design
    rows = set(rows_of(set(figures), design))
    if not set(figures).isdisjoint([TRANSMISSION, COMMUNITY, SHARE, ATTACK_RATE]):
        # These are averages over the study's people, and so rest on every parameter.
        rows = set(design.labels)
    # A caution on the transmission probability is one on the parameters that make it up.
    wholes = [
        f for f in (TRANSMISSION, COMMUNITY, INTERVAL) if set(figures) & set(rows_of({f}, design))
    ]
    return bearing_on(fit.cautions, [*figures, *wholes], rows)


def rows_of(figures: set[str], design: Design) -> list[str]:
    """The rows of the summary that are among these figures, or that make them up."""
    kinds = {TRANSMISSION: ("exponent", "inverse"), INTERVAL: ("days",)}
    wanted = {kind for figure in figures for kind in kinds.get(figure, ())}
    rows = figures | {p.name for p in design.parameters if p.kind in wanted}
    if TRANSMISSION in figures:
        rows |= {design.parameters[i].name for i in design.inside}
    if COMMUNITY in figures:
        rows |= {design.parameters[i].name for i in design.outside}
    if INTERVAL in figures:
        rows |= set(design.further_rows)
    return [row for row in design.labels if row in rows]
