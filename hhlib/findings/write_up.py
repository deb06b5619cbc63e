"""A methods paragraph.

It is written from the fit's own design and settings, and each component gives its own sentences.
Users reach this through `hhlib.findings`.
"""

from hhlib import __version__
from hhlib.data.reading.illness import ASYMPTOMATIC
from hhlib.data.study import Study
from hhlib.findings.studies import design_sentences
from hhlib.inference.fit_cautions import of_small_groups
from hhlib.inference.result import Fit
from hhlib.models.contacts import ContactModel
from hhlib.models.covariates import Model
from hhlib.models.patterns import flag
from hhlib.results.guards import takes
from hhlib.support import wording
from hhlib.support.showing import Finding
from hhlib.tables.fits import prior_rows

_CITED = {
    "covariates": "Tsang et al. (2019), Nat Commun 10:106, doi:10.1038/s41467-018-08036-6; "
    "Tsang et al. (2022), Viruses 14:2097, doi:10.3390/v14102097",
    "contacts": "Endo, Uchida, Kucharski and Funk (2019), PLoS Comput Biol, "
    "doi:10.1371/journal.pcbi.1007589",
}


def _covariate_model(model: Model) -> list[str]:
    parts = [
        f"The log of {what} is linear in "
        f"{formula if isinstance(formula, str) else wording.listed(formula)}."
        for what, formula in [
            ("susceptibility", model.susceptibility),
            ("infectivity", model.infectivity),
            ("exposure in the community", model.exposure),
        ]
        if formula
    ]
    parts += [
        f"{what} by {wording.listed(columns)}."
        for what, columns in [
            ("The community hazard differs", model.community_by),
            ("The household hazard differs", model.household_by),
            ("Effects differ", model.effects_by),
        ]
        if columns
    ]
    return parts


def _contact_model(model: ContactModel) -> list[str]:
    total = "the household's size" if model.scaling == "size" else "the member's total contact"
    return [
        f"Members are of the types {wording.listed(model.types)}. The hazard from a housemate is "
        "in "
        f"proportion to the contact between their types, divided by a power of {total}."
    ]


def _index_cases(study: Study) -> list[str]:
    """What was decided about them as the file was read, such as that a negative test is ignored."""
    return [study.veil(note) for note in study.notes if "index case" in note.lower()]


def _summed_over(fit: Fit) -> list[str]:
    """A sentence on what is missing from the data, if anything is."""
    people = fit.study.people
    gaps = []
    if people["infected"].isna().any():
        gaps.append("Unknown statuses")
    missing = fit.design.columns(people).isna()
    if ASYMPTOMATIC in missing:
        # Only a case can lack this value.
        missing[ASYMPTOMATIC] &= flag(people, "infected")
    if missing.any(axis=None):
        gaps.append("missing covariates")
    if not gaps:
        return []
    return [f"{wording.capital(' and '.join(gaps))} are summed over."]


@takes()
def methods(fit: Fit) -> Finding:
    """A methods paragraph: design, model, priors, sampler, diagnostics, version and citations.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.

    Returns
    -------
    str
        A paragraph for a paper.

    Examples
    --------
    >>> print(hhlib.findings.methods(fit))
    """
    study = fit.study
    model = fit.model
    settings = fit.settings
    summary = fit.summary()
    typed = isinstance(model, ContactModel)
    chains, draws = fit.diverging.shape
    hidden = of_small_groups(study, fit.design)
    rows = prior_rows(fit.design.parameters)
    # A fixed value is an assumption, so it names its term.
    kinds = [
        f"{p.heading.lower()} ({p.detail})"
        if p.fixed and p.detail and p.name not in hidden
        else p.heading.lower()
        for p in fit.design.parameters
    ]
    rows = rows.assign(kind=kinds)
    priors = [
        f"{prior} for the {wording.listed(group['kind'].unique())}, on the {scale}"
        for (prior, scale), group in rows.groupby(["prior", "prior is on the"], sort=False)
    ]
    sampler = "by the No-U-Turn sampler (nutpie), on the exact likelihood"
    if settings.get("method") == "digraph":
        sampler = "by data augmentation over each household's digraph"
    elif settings.get("sampled") == "days":
        sampler = "together with each day of infection, by Metropolis steps"
    outcome = fit.design.outcome.name
    if study.simulated:
        outcome = f"simulated {outcome}"
    parts = [
        f"We analysed the {outcome} of {len(study.people):,} people in "
        f"{study.households:,} households. In the model, each member has a hazard of infection "
        "from the community and one from each infected housemate "
        f"[{_CITED['contacts' if typed else 'covariates']}].",
        *design_sentences(fit.design),
        *_index_cases(study),
        *(_contact_model(model) if isinstance(model, ContactModel) else []),
        *(_covariate_model(model) if isinstance(model, Model) else []),
        *(text for component in fit.design.components for text in component.model_sentences()),
        *_summed_over(fit),
        f"The priors are {'; '.join(priors)}.",
        f"We sampled the posterior {sampler}, with {chains} chains of {draws:,} draws after "
        f"{settings.get('warmup', 0):,} of warm-up (seed {settings.get('seed')}).",
        f"The largest R-hat was {summary['r_hat'].max():.3f}, the smallest bulk effective sample "
        f"size was {summary['ess'].min():,.0f}, and {fit.diverging.sum():,} draws diverged.",
        "We report posterior medians and central 95% intervals.",
        f"The analysis used hhlib {settings.get('hhlib', __version__)}.",
    ]
    return Finding(notes=[" ".join(parts)])
