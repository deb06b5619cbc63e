"""Where a study is too small, or too one-sided, for the data to decide."""

import numpy as np
import pandas as pd

from hhlib.data.columns import level_name
from hhlib.data.household_columns import at_risk
from hhlib.data.study import Study
from hhlib.inference.diagnostics import listed
from hhlib.models.design import Design
from hhlib.models.formulas import LEVEL_LIMIT
from hhlib.models.patterns import flag
from hhlib.support.cautions import SHARE, Caution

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
        f"Fewer than {FEW} people {what}. That is too few to tell infection at home from infection "
        "outside, so the estimates owe much to the priors. Report the counts themselves."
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
