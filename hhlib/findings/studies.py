"""A study and its design, in words.

These start from a `Study`, before any fit. Users reach this through `hhlib.findings`.
"""

from hhlib.data.study import Study
from hhlib.models.design import BaseModel, Design
from hhlib.models.patterns import flag
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.showing import Finding


@takes()
def cohort(study: Study) -> Finding:
    """How many took part, and how many were infected.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.

    Returns
    -------
    str
        The numbers of people, households and cases, with the notes and cautions from reading the
        study. Index cases and the immune are counted apart.

    Examples
    --------
    >>> hhlib.findings.cohort(study)
    """
    people = study.people
    count = study.count
    index = flag(people, "index_case")
    immune = flag(people, "immune")
    apart = [
        f"{count(marked.sum())} {who}"
        for marked, who in [(index, "index cases"), (immune, "who were immune")]
        if marked.any()
    ]
    at_risk = people["infected"][~index & ~immune]
    known = int(at_risk.count())
    cases = int(at_risk.sum())
    share = f" ({wording.percent(cases / known)})" if known and not study.is_small(cases) else ""
    infected = f"{'was' if cases == 1 and share else 'were'} infected{share}"
    number = count(cases)
    if study.is_small(known - cases) and not study.is_small(cases):
        number = f"all but {count(known - cases)}"
        infected = "were infected"
    if study.is_too_few(known):
        outcome = "too few people have a known status to say how many were infected"
    elif study.is_small(len(at_risk) - known):
        # The number known, taken from the total, would give the number unknown.
        outcome = f"{number} of those whose status is known {infected}"
    elif known < len(at_risk):
        outcome = f"of the {known:,} whose status is known, {number} {infected}"
    else:
        outcome = f"{number} of {'the other' if apart else 'the'} {known:,} people {infected}"
    if apart:
        opening = f"Apart from {wording.listed(apart)}, "
    elif known == len(at_risk):
        opening = "In all, "
    else:
        opening = ""
    text = (
        f"The study has {count(len(people))} people in {count(study.households)} households. "
        f"{wording.capital(opening + outcome)}."
    )
    unknown = (
        f"The {count(len(at_risk) - known)} of unknown status stay in the analysis, with both "
        "possibilities summed."
    )
    notes = [unknown] if known < len(at_risk) else []
    notes += map(study.veil, study.notes)
    if study.withheld:
        notes.append(
            f"Any value that fewer than {study.least_count} people have is treated as unknown, in "
            f"the tables and the model alike. This affects: {', '.join(study.withheld)}."
        )
    return Finding(text, map(study.veil, study.cautions), notes, study.simulated)


def design_sentences(design: Design) -> list[str]:
    return [text for each in design.components for text in each.design_sentences(design)]


@takes()
def design(study: Study, model: BaseModel) -> Finding:
    """What the model takes the study's design to be.

    Read it before you fit: a design that is ignored biases the answer.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : Model or ContactModel
        The model.

    Returns
    -------
    str
        The number of parameters, how households are taken to have been enrolled, and the study's
        cautions.

    Examples
    --------
    >>> hhlib.findings.design(study, model)
    """
    made = model.design(study)
    free = sum(not parameter.fixed for parameter in made.parameters)
    parameters = "parameter" if free == 1 else "parameters"
    text = (
        "Members are infected from the community or by a housemate. The model has "
        f"{free} {parameters}, and its likelihood is exact."
    )
    return Finding(text, map(study.veil, study.cautions), [" ".join(design_sentences(made))])
