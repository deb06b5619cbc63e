"""Every caution about a fit, and which figures each puts in doubt.

The default model withholds those figures. A model that its user wrote is fitted as written, and
gives them with the caution.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from hhlib.inference import diagnostics, sparsity
from hhlib.models.design import Design
from hhlib.models.strata_cautions import differing_strata
from hhlib.support.cautions import COMMUNITY, INTERVAL, SHARE, TRANSMISSION, Caution

if TYPE_CHECKING:
    from hhlib.inference.result import Fit


def of_the_model(fit: "Fit") -> list[Caution]:
    """Those that need neither the sampler's diagnostics nor another model."""
    study = fit.study
    design = fit.design
    theta = fit.thinned(200)
    found = [
        *study.cautions,
        *(Caution("outdated", text) for text in [fit.model.outdated(study)] if text),
        *sparsity.too_few(study),
        # That caution names households, unless small counts are hidden.
        *differing_strata(replace(study, least_count=study.least_group), design.strata_columns),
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
    one_sided = sparsity.one_sided(fit.study, design)
    for caution in one_sided:
        if caution.kind == sparsity.SMALL_GROUP or not expected.issuperset(caution.figures):
            yield caution
    silent = [*diagnostics.uninformed(design, fit.thinned()), *fit.confounded]
    said = {name for caution in one_sided for name in caution.figures}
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
    yield Caution(sparsity.UNINFORMED, sentence, silent[0], figures=figures)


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
