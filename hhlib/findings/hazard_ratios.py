"""The effects of covariates in words, each with what it is adjusted for.

Users reach this through `hhlib.findings`.
"""

import re

from hhlib.analysis import sensitivity
from hhlib.analysis.confounding import moved_by_other_columns
from hhlib.inference.fit_cautions import of_small_groups
from hhlib.inference.result import Fit
from hhlib.models.covariates import CovariateDesign
from hhlib.models.priors import Parameter
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.errors import NotApplicable
from hhlib.support.showing import Finding, not_given
from hhlib.vaccination.prediction import randomised

#: With more effects than this, only the clear ones are spelt out, and no more than this many.
_MOST_SPELT_OUT = 8
_WORDS = {"adult": "age", "hhlib age band": "age", "vaccinated": "vaccination"}


def _has_measurements(fit: Fit) -> bool:
    numbers = fit.design.columns(fit.study.people).select_dtypes("number")
    numbers = numbers.drop(columns=["follow_up", "size", "hhlib age band"], errors="ignore")
    return bool((numbers.nunique() > 2).any())


def reference_group(fit: Fit) -> str:
    """Who has every term of the model at zero."""
    whose = {
        "susceptibility": "The reference group",
        "exposure": "For the risk from the community, the reference group",
        "infectivity": "The infected housemate",
    }
    found = fit.design.reference() if isinstance(fit.design, CovariateDesign) else {}
    # The words for a measurement can give its least and greatest values, or a rare one.
    has_span = any(re.search(r" (from|or) ", part) for parts in found.values() for part in parts)
    may_quote = fit.study.suppression or has_span or of_small_groups(fit.study, fit.design)
    if found and fit.study.least_group and may_quote and _has_measurements(fit):
        return "The reference group has every term of the model at zero."
    if set(found.get("exposure", [])) <= set(found.get("susceptibility", [])):
        found.pop("exposure", None)
    return " ".join(f"{whose[role]}: {'; '.join(parts)}." for role, parts in found.items())


def _adjusted_for(fit: Fit, effect: Parameter) -> str:
    design = fit.design
    words = {}
    for column in design.columns(fit.study.people):
        if column in ("size", "size_class"):
            words[column] = "household size"
        elif column in _WORDS or column in design.strata_columns or design.parameters_of(column):
            words[column] = _WORDS.get(column, column.replace("_", " "))
    own = {words[column] for column in words if effect.name in design.parameters_of(column)}
    if effect.name.startswith("susceptibility[age "):
        own.add("age")
    others = [word for word in dict.fromkeys(words.values()) if word not in own]
    return f"adjusted for {wording.listed(others)}" if others else "not adjusted for any covariate"


def _sentence(fit: Fit, effect: Parameter) -> str:
    what = f"{effect.heading} ({effect.detail})"
    if caution := fit.withheld(effect.name):
        return not_given(what, caution)
    ratio = wording.estimate(fit.summary().loc[effect.name], wording.ratio)
    text = f"{what}: hazard ratio {ratio}, {_adjusted_for(fit, effect)}."
    for column, adjusted in moved_by_other_columns(fit).get(effect.name, {}).items():
        text += f" Adjusted for {column!r} too, it is about {wording.ratio(adjusted)}."
    return text


@takes()
def effects(fit: Fit) -> Finding:
    """The hazard ratios, each with its interval and what it is adjusted for.

    Where another column of the file, known before infection, would move one out of its interval,
    that figure is given too. Effects that only adjust the others are given if they are clear: their
    95% interval leaves out 1, and the prior does not decide them. Effects are associations, unless
    the covariate was randomised.

    Parameters
    ----------
    fit : Fit
        A fit of a model with covariates.

    Returns
    -------
    str
        A sentence for each hazard ratio, the number of others, and the fit's cautions.

    Examples
    --------
    >>> hhlib.findings.effects(fit)
    """
    ratios = [p for p in fit.design.parameters if p.kind == "effect" and not p.fixed]
    if not ratios:
        raise NotApplicable("the model has no covariates.")
    hidden = of_small_groups(fit.study, fit.design)
    ratios = [p for p in ratios if p.name not in hidden]
    if not ratios:
        raise NotApplicable("each covariate has a group that is too small to describe.")
    summary = fit.summary()
    doubtful = {*fit.in_doubt, *sensitivity.prior_bound_effects(fit)}
    away_from_one = (summary["upper"] < 1) | (summary["lower"] > 1)
    clear = [p for p in ratios if away_from_one[p.name] and p.name not in doubtful]
    main = [p for p in ratios if p.name not in fit.design.adjusting]
    main = [p for p in main if fit.withheld(p.name) or p.name not in doubtful]
    if len(main) > _MOST_SPELT_OUT:
        main = []
    said = main + [p for p in clear if p not in main][: _MOST_SPELT_OUT - len(main)]
    parts = [] if clear else ["No covariate has a clear effect."]
    parts += [_sentence(fit, effect) for effect in said]
    more = sum(p not in said for p in clear)
    unclear = len(ratios) - len(said) - more
    for count, verdict in [(more, "clear too"), (unclear, "unclear")]:
        if count and said:
            parts.append(f"{count} other effect{'s are' if count > 1 else ' is'} {verdict}.")
    note = "Effects are associations, which need not be causes"
    note += ", apart from that of the randomised vaccine." if randomised(fit.study) else "."
    notes = [reference_group(fit), note]
    if fit.study.unsaved:
        notes.append(
            "Columns that were not saved with this fit could not be tried as confounders: "
            f"{wording.listed(fit.study.unsaved)}."
        )
    if unclear:
        notes.append("An unclear effect may still be large: the estimates give its interval.")
    return Finding(" ".join(parts), fit.cautions, notes, fit.study.simulated)
