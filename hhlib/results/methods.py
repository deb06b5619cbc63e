"""What a model assumes: its priors, its design, its digraph, and a methods paragraph."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hhlib import __version__
from hhlib.data.reading.illness import ASYMPTOMATIC
from hhlib.data.study import Study
from hhlib.inference.fit_cautions import of_small_groups
from hhlib.inference.result import Fit
from hhlib.kernels.digraphs import draw_digraph
from hhlib.models.contacts import ContactModel
from hhlib.models.covariates import Model
from hhlib.models.design import BaseModel, Design
from hhlib.models.household import Household
from hhlib.models.patterns import flag
from hhlib.models.priors import VANISHING, Parameter
from hhlib.results import charts, takes
from hhlib.results.charts.theme import Chart
from hhlib.results.estimates import LEFT_OUT
from hhlib.support import wording
from hhlib.support.showing import Finding, present

_CITED = {
    "covariates": "Tsang et al. (2019), Nat Commun 10:106, doi:10.1038/s41467-018-08036-6; "
    "Tsang et al. (2022), Viruses 14:2097, doi:10.3390/v14102097",
    "contacts": "Endo, Uchida, Kucharski and Funk (2019), PLoS Comput Biol, "
    "doi:10.1371/journal.pcbi.1007589",
}


def _scale(parameter: Parameter) -> str:
    scales = {"hazard": "hazard", "effect": "log hazard ratio", "inverse": "inverse, 1/k"}
    if parameter.prior.family == "average":
        return "log hazard of the average member"
    if parameter.prior.family == "contrasts":
        return "log hazard ratio between any two levels"
    return scales.get(parameter.kind, "value")


def _prior_rows(parameters: list[Parameter]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "parameter": p.label,
            "prior": "fixed(0)" if p.prior.arguments == (VANISHING,) else str(p.prior),
            "prior is on the": _scale(p),
        }
        for p in parameters
    )


@takes()
def priors_table(study: Study, model: BaseModel) -> pd.DataFrame:
    """Each parameter that the model has for this study, with its prior.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : Model or ContactModel
        The model.

    Returns
    -------
    pandas.DataFrame
        A row for each ``parameter``, in plain words, with its ``prior``. ``prior is on the`` gives
        the scale, such as the hazard or the log hazard ratio.

    Examples
    --------
    >>> hhlib.tables.priors(study, model)
    """
    design = model.design(study)
    hidden = of_small_groups(study, design)
    table = _prior_rows([p for p in design.parameters if p.name not in hidden])
    return present(table, "priors", "Parameters", notes=[LEFT_OUT] if hidden else [])


def _design_sentences(design: Design) -> list[str]:
    return [text for each in design.components for text in each.design_sentences(design)]


@takes()
def design_finding(study: Study, model: BaseModel) -> Finding:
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
    return Finding(text, map(study.veil, study.cautions), [" ".join(_design_sentences(made))])


@takes()
def digraph_chart(home: Household, names: Sequence[str] | None = None, *, seed: int = 1) -> Chart:
    """One random set of edges in a household, and whom it infects.

    This shows how the model works: those who can be reached from the community are infected.

    Parameters
    ----------
    home : Household
        The household's hazards.
    names : list of str, optional
        A name for each member.
    seed : int
        Another seed draws other edges.

    Returns
    -------
    altair.Chart
        The community and the members, with the edges between them.

    Examples
    --------
    >>> home = hhlib.Household([2.0, 0.1, 0.1], 1.0)
    >>> hhlib.plot.digraph(home, ["Child", "Mother", "Father"])
    """
    names = names or [f"Member {k + 1}" for k in range(len(home.community))]
    return charts.digraph(
        names, *draw_digraph(home.community, home.pairs, np.random.default_rng(seed), home.variance)
    )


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


def _missing_data(fit: Fit) -> list[str]:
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
def methods_finding(fit: Fit) -> Finding:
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
    rows = _prior_rows(fit.design.parameters)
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
        *_design_sentences(fit.design),
        *_index_cases(study),
        *(_contact_model(model) if isinstance(model, ContactModel) else []),
        *(_covariate_model(model) if isinstance(model, Model) else []),
        *(text for component in fit.design.components for text in component.model_sentences()),
        *_missing_data(fit),
        f"The priors are {'; '.join(priors)}.",
        f"We sampled the posterior {sampler}, with {chains} chains of {draws:,} draws after "
        f"{settings.get('warmup', 0):,} of warm-up (seed {settings.get('seed')}).",
        f"The largest R-hat was {summary['r_hat'].max():.3f}, the smallest bulk effective sample "
        f"size was {summary['ess'].min():,.0f}, and {fit.diverging.sum():,} draws diverged.",
        "We report posterior medians and central 95% intervals.",
        f"The analysis used hhlib {settings.get('hhlib', __version__)}.",
    ]
    return Finding(notes=[" ".join(parts)])
