"""A study and its design, in words."""

from hhlib.data.study import PROPORTIONAL, Study
from hhlib.display import wording
from hhlib.display.guards import takes
from hhlib.display.showing import Finding
from hhlib.models.design import BaseModel
from hhlib.models.patterns import flag
from hhlib.support import phrases


@takes()
def cohort(study: Study) -> Finding:
    """How many took part, and how many were infected."""
    people, count = study.people, study.count
    index, immune = flag(people, "index_case"), flag(people, "immune")
    apart = [
        f"{count(marked.sum())} {who}"
        for marked, who in [(index, "index cases"), (immune, "who were immune")]
        if marked.any()
    ]
    at_risk = people["infected"][~index & ~immune]
    known, cases = int(at_risk.count()), int(at_risk.sum())
    share = f" ({wording.percent(cases / known)})" if known and not study.is_small(cases) else ""
    infected = f"{'was' if cases == 1 and share else 'were'} infected{share}"
    number = count(cases)
    if study.is_small(known - cases) and not study.is_small(cases):
        number, infected = f"all but {count(known - cases)}", "were infected"
    if study.is_small(known):
        outcome = "too few people have a known status to say how many were infected"
    elif study.is_small(len(at_risk) - known):
        # The number known, taken from the total, would give the number unknown.
        outcome = f"{number} of those whose status is known {infected}"
    elif known < len(at_risk):
        outcome = f"of the {known:,} whose status is known, {number} {infected}"
    else:
        outcome = f"{number} of {'the other' if apart else 'the'} {known:,} people {infected}"
    opening = (
        f"Apart from {phrases.listed(apart)}, " if apart else "In all, " * (known == len(at_risk))
    )
    text = (
        f"The study has {count(len(people))} people in {count(study.households)} households. "
        f"{phrases.capital(opening + outcome)}."
    )
    unknown = (
        f"The {count(len(at_risk) - known)} of unknown status stay in the analysis, with both "
        "possibilities summed."
    )
    notes = [unknown * bool(known < len(at_risk)), *map(study.veil, study.notes)]
    if study.withheld:
        notes.append(
            f"Any value that fewer than {study.least_count} people have is treated as unknown, in "
            f"the tables and the model alike. This affects: {', '.join(study.withheld)}."
        )
    return Finding(text, map(study.veil, study.cautions), notes, study.simulated)


def _day_of_enrolment(study: Study, model: BaseModel) -> str:
    if model.timing and (study.people["onset"][flag(study.people, "index_case")] < 0).any():
        return (
            "Each household counts from its day of enrolment, given who was ill by then, so homes "
            "may have been left out if anyone else was already ill."
        )
    return (
        "Each household is assumed to have been enrolled on its index case's day of onset, "
        "whether or not anyone else fell ill early."
    )


def design_sentences(study: Study, model: BaseModel) -> list[str]:
    parts = []
    if study.has("index_case"):
        parts.append(
            "Index cases start infected: they can infect others, and are not themselves evidence."
        )
        parts.append(_day_of_enrolment(study, model))
    if study.enrolled_by_case == PROPORTIONAL:
        parts.append(
            "Households joined through a case that is not marked, with a chance in proportion to "
            "their observed cases."
        )
    elif study.enrolled_by_case:
        parts.append(
            "Households joined because someone was infected, so each one's probability is "
            "conditional on at least one observed case."
        )
    parts = parts or [
        "Households are taken to have been followed whether or not anyone was infected."
    ]
    if model.design(study).closed:
        parts.append("Once the infection is in a home, nobody else there is infected outside.")
    if study.has("immune"):
        parts.append(
            "Members who were immune at the start cannot be infected, but count towards "
            "household size."
        )
    if timing := model.timing:
        interval = (
            "a gamma distribution on whole days, which is estimated"
            if timing.estimated
            else "as given"
        )
        parts.append(
            "The likelihood is for each case's day of onset. The hazard from the community is the "
            "same each day, and that from a housemate is spread over the serial interval: "
            f"{interval}. Unknown onsets are summed over."
        )
    if model.detection:
        parts.append(
            "The sensitivity and specificity of the test are allowed for, and taken as known."
        )
    return parts


@takes()
def design(study: Study, model: BaseModel) -> Finding:
    """What the model takes the study's design to be."""
    free = sum(not parameter.fixed for parameter in model.design(study).parameters)
    text = (
        "Members are infected from the community or by a housemate. The model has "
        f"{free} parameter{'s' * (free != 1)}, and its likelihood is exact."
    )
    return Finding(
        text, map(study.veil, study.cautions), [" ".join(design_sentences(study, model))]
    )
