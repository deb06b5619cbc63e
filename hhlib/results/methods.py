"""What a model assumes: its priors, its design, its digraph, and a methods paragraph."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from hhlib import __version__
from hhlib.data.columns import Labels, column_words
from hhlib.data.reading.illness import ASYMPTOMATIC
from hhlib.data.study import Study
from hhlib.inference.fit_cautions import of_small_groups
from hhlib.inference.result import Fit
from hhlib.kernels.digraphs import draw_digraph
from hhlib.models.contacts import ContactModel
from hhlib.models.covariates import CovariateDesign, Model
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

_DISTRIBUTIONS = {
    "uniform": "uniform from {} to {}",
    "normal": "normal (mean {}, SD {})",
    "lognormal": "lognormal (log mean {}, log SD {})",
    "gamma": "gamma (shape {}, rate {})",
    "flat": "flat",
    "average": "normal (mean {}, SD {})",
    "contrasts": "normal (mean 0, SD {})",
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


def _design_sentences(design: Design, labels: Labels = None) -> list[str]:
    return [text for each in design.components for text in each.design_sentences(design, labels)]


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
        "Members are infected from the community or within the household. The model has "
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


def _covariate_model(model: Model, design: CovariateDesign, labels: Labels) -> list[str]:
    parts = []
    for role, what in [
        ("susceptibility", "Susceptibility"),
        ("infectivity", "Infectivity"),
        ("exposure", "Exposure in the community"),
    ]:
        if terms := design.terms[role].in_words(labels):
            parts.append(f"{what} was adjusted for {wording.listed(terms)}.")
    if parts:
        parts.insert(0, "Covariates acted multiplicatively on the hazards.")
    for what, columns in [
        ("The community hazard was", model.community_by),
        ("The hazard of transmission within households was", model.household_by),
        ("The effects of covariates were", model.effects_by),
    ]:
        if columns:
            names = wording.listed(column_words(column, labels) for column in columns)
            parts.append(f"{what} stratified by {names}.")
    return parts


def _contact_model(model: ContactModel) -> list[str]:
    total = "the household's size" if model.scaling == "size" else "the member's total contact"
    return [
        f"Members were classed as {wording.listed(model.types)}. The hazard of transmission "
        "between two members was proportional to the contact between their types, divided by a "
        f"power of {total}."
    ]


def _index_cases(study: Study) -> list[str]:
    """What was decided about them as the file was read, such as that a negative test is ignored."""
    notes = [study.veil(note) for note in study.notes if "index case" in note.lower()]
    # A note that names a column or an option is about the file, and not about the study.
    notes = [note for note in notes if not re.search(r"[`=_]|(?<!\w)'|column|option", note)]
    for present_tense, past_tense in [("is", "was"), ("are", "were"), ("count as", "counted as")]:
        notes = [re.sub(rf"\b{present_tense}\b", past_tense, note) for note in notes]
    return notes


def _missing_data(fit: Fit) -> list[str]:
    """A sentence on what is missing from the data, if anything is."""
    people = fit.study.people
    gaps = []
    if people["infected"].isna().any():
        gaps.append("unknown infection statuses")
    missing = fit.design.columns(people).isna()
    if ASYMPTOMATIC in missing:
        # Only a case can lack this value.
        missing[ASYMPTOMATIC] &= flag(people, "infected")
    if missing.any(axis=None):
        gaps.append("missing covariates")
    if not gaps:
        return []
    what = wording.capital(" and ".join(gaps))
    return [f"{what} were marginalised, assuming that they are missing at random."]


def _prior_words(parameter: Parameter) -> tuple[str, str]:
    """The distribution, and what it is on."""
    family = parameter.prior.family
    numbers = [f"{value:.6g}".replace("-", "−") for value in parameter.prior.arguments]
    if family == "fixed":
        return ("0" if parameter.prior.arguments == (VANISHING,) else numbers[0]), _scale(parameter)
    return _DISTRIBUTIONS[family].format(*numbers), _scale(parameter)


def _priors(fit: Fit) -> list[str]:
    """A sentence on the priors, and one on the values that were fixed."""
    hidden = of_small_groups(fit.study, fit.design)
    free: dict[tuple[str, str], list[str]] = {}
    fixed: dict[tuple[str, str], list[str]] = {}
    for p in fit.design.parameters:
        name = p.heading[0].lower() + p.heading[1:]
        if p.name.startswith("susceptibility[age ") and " against " in p.detail:
            name += " between age bands"
        # A fixed value is an assumption, so it names its term.
        if p.fixed and p.detail and p.name not in hidden:
            name = f"{name} ({p.detail})"
        (fixed if p.fixed else free).setdefault(_prior_words(p), []).append(name)

    def subject(names: list[str], scale: str) -> str:
        what = f"the {wording.listed(dict.fromkeys(names))}"
        return what if scale == "value" else f"{what}, on the scale of the {scale}"

    parts = []
    if free:
        each = [f"{prior} for {subject(names, scale)}" for (prior, scale), names in free.items()]
        parts.append(f"Priors were {'; '.join(each)}.")
    for (value, scale), names in fixed.items():
        parts.append(f"We fixed at {value} {subject(names, scale)}.")
    return parts


@takes()
def methods_finding(fit: Fit, *, labels: Labels = None) -> Finding:
    """A paper's statistical methods: design, model, priors, sampler, diagnostics and citations.

    Parameters
    ----------
    fit : Fit
        A fit, from ``hhlib.fit`` or ``hhlib.load_fit``.
    labels : dict, optional
        Your names for columns and levels, as in ``{"arm": "Trial arm", "arm=0": "Control"}``.

    Returns
    -------
    str
        A paragraph for a paper, in the past tense.

    Examples
    --------
    >>> print(hhlib.findings.methods(fit))
    """
    study = fit.study
    model = fit.model
    design = fit.design
    settings = fit.settings
    summary = fit.summary()
    chains, draws = fit.diverging.shape
    sampler = "with the No-U-Turn sampler, using the exact likelihood"
    if settings.get("method") == "digraph":
        sampler = "by data augmentation over each household's directed graph of transmission"
    elif settings.get("sampled") == "days" and design.timing and not design.timing.samples_days:
        sampler = "jointly with any unknown days of symptom onset, by Metropolis steps"
    elif settings.get("sampled") == "days":
        sampler = "jointly with the days of infection, by Metropolis steps"
    outcome = design.outcome.name
    if study.simulated:
        outcome = f"simulated {outcome}"
    source = _CITED["covariates"]
    terms = []
    if isinstance(model, ContactModel):
        source = _CITED["contacts"]
        terms = _contact_model(model)
    elif isinstance(model, Model) and isinstance(design, CovariateDesign):
        terms = _covariate_model(model, design, labels)
    diverged = int(fit.diverging.sum())
    parts = [
        f"We analysed the {outcome} of {len(study.people):,} people in "
        f"{study.households:,} households with a Bayesian household transmission model, in which "
        "each member had a hazard of infection from the community and one from each infected "
        f"member of the household [{source}].",
        *_design_sentences(design, labels),
        *_index_cases(study),
        *terms,
        *(text for component in design.components for text in component.model_sentences()),
        *_missing_data(fit),
        *_priors(fit),
        f"We sampled the posterior {sampler}, in {chains} chain{'s' if chains > 1 else ''} of "
        f"{draws:,} draws after {settings.get('warmup', 0):,} warm-up iterations.",
        f"The largest R-hat was {summary['r_hat'].max():.3f}, the smallest bulk effective sample "
        f"size was {summary['ess'].min():,.0f}, and {f'{diverged:,}' if diverged else 'no'} "
        f"transition{'' if diverged == 1 else 's'} diverged.",
        "We report posterior medians with equal-tailed 95% credible intervals (CrI).",
        f"Analyses used hhlib {settings.get('hhlib', __version__)}.",
    ]
    return Finding(notes=[" ".join(parts)])
