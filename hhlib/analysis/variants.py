"""A contact model fitted again under doubts about a survey."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from hhlib.data.reading.survey import read_survey
from hhlib.data.study import Study
from hhlib.datasets.standins import survey_records
from hhlib.inference.fitting import quiet_fit
from hhlib.models.contacts import TYPES, ContactModel
from hhlib.support import wording
from hhlib.support.batch import Batch
from hhlib.support.errors import NotApplicable

#: Each analysis by name: its kind, its study and its model.
Variants = Mapping[str, tuple[str, Study, ContactModel]]


def child_types(study: Study, model: ContactModel) -> list[str]:
    """The types whose members are all children."""
    people = study.people
    if "adult" not in people.columns:
        return []
    adults = {str(kind).casefold() for kind in people["type"][people["adult"].fillna(True)]}
    return [kind for kind in model.types if kind.casefold() not in adults]


def family_variants(
    study: Study,
    model: ContactModel,
    child_reporting: float = 0.8,
    adult_reporting: Sequence[float] = (),
    child_susceptibility: Sequence[float] = (),
) -> Variants:
    """The model as it is, with infections under-reported, and with children more susceptible.

    Children are the types whose members are all children. A study with no such type gets the model
    as it is, and no other.

    Parameters
    ----------
    study : Study
        A study, from ``hhlib.read_study`` or ``hhlib.datasets``.
    model : ContactModel
        The main model.
    child_reporting : float
        The chance, from 0 to 1, that a child's infection is reported, in the variants of
        ``adult_reporting``.
    adult_reporting : list of float
        The same for adults. There is a variant for each value.
    child_susceptibility : list of float
        Multipliers of the household hazard onto children. There is a variant for each value.

    Returns
    -------
    dict
        By name, each variant's kind, study and model, for ``fit_variants``.

    Examples
    --------
    >>> list(hhlib.family_variants(survey, contact_model, child_susceptibility=[1.5]))
    ['As observed', 'Children × 1.5']
    """
    found = {"As observed": ("baseline", study, model)}
    children = child_types(study, model)
    young = {kind.casefold() for kind in children}
    if not young:
        return found
    for adults in adult_reporting:
        kinds = map(str, study.people["type"].unique())
        chances = {k: child_reporting if k.casefold() in young else adults for k in kinds}
        name = f"Children {wording.percent(child_reporting)}, adults {wording.percent(adults)}"
        found[name] = (
            "reporting",
            study,
            model.replace(detection={"sensitivity": chances, "by": "type"}),
        )
    for ratio in child_susceptibility:
        changed = model.replace(susceptibility=dict.fromkeys(children, ratio))
        found[f"Children × {ratio:g}"] = "susceptibility", study, changed
    return found


def survey_variants(
    model: ContactModel, survey: str | os.PathLike[str] | None = None, *, families: int = 8000
) -> Variants:
    """A school survey as reported, with respondents merged, and with siblings censored.

    These are the three treatments of ``read_survey``.

    Parameters
    ----------
    model : ContactModel
        A model with the survey's five types. Any ``detection`` is left out.
    survey : str or path, optional
        The survey's file. Without one, the answers are simulated, and labelled so.
    families : int
        How many families to simulate, if there is no file.

    Returns
    -------
    dict
        By name, each variant's kind, study and model, for ``fit_variants``.

    Examples
    --------
    >>> list(hhlib.survey_variants(contact_model, families=500))
    ['As reported', 'Respondents merged', 'Siblings censored']
    """
    if tuple(model.types) != TYPES:
        raise NotApplicable("these analyses are for the five types of the school survey.")
    source = survey or survey_records(families)
    model = model.replace(detection=None)
    names = {
        "As reported": "as_reported",
        "Respondents merged": "merged",
        "Siblings censored": "censored",
    }
    return {
        name: ("survey", read_survey(source, how, simulated=not survey), model)
        for name, how in names.items()
    }


def _summary(study: Study, model: ContactModel, sampling: dict) -> dict:
    fit = quiet_fit(study, model, **sampling)
    table = fit.summary().rename_axis("name").reset_index()
    return table.assign(parameter=table["name"].map(fit.labels)).to_dict("list")


def fit_variants(
    variants: Variants, *, batch: Batch | None = None, **sampling: Any
) -> pd.DataFrame:
    """Fit each variant of a contact model, and set their estimates side by side.

    So that they compare, contacts are multiplied by the change in β from the first variant.

    Parameters
    ----------
    variants : dict
        From ``family_variants`` or ``survey_variants``.
    batch : Batch, optional
        Where to run the work. By default, on this computer's cores.
    **sampling
        Keywords for ``hhlib.fit``, such as ``draws`` and ``chains``.

    Returns
    -------
    pandas.DataFrame
        A row for each variant and parameter, with the columns of ``Fit.summary``. ``analysis`` and
        ``kind`` name the variant. ``name`` is the summary's row, and ``parameter`` the same in
        plain words.

    Examples
    --------
    >>> doubts = hhlib.family_variants(survey, contact_model, child_susceptibility=[1.5])
    >>> hhlib.fit_variants(doubts, draws=200, chains=2)
    """
    tasks = [partial(_summary, study, model, sampling) for _, study, model in variants.values()]
    results = [pd.DataFrame(r) for r in (batch or Batch.default()).run(tasks, "Fitting variants")]
    betas = [table.set_index("name").loc["beta", "median"] for table in results]
    tables = []
    for table, beta, (name, (kind, study, _)) in zip(results, betas, variants.items(), strict=True):
        is_contact = table["name"].str.startswith("contact[")
        table.loc[is_contact, ["median", "lower", "upper"]] *= beta / betas[0]
        tables.append(study.label(table.assign(analysis=name, kind=kind)))
    return pd.concat(tables, ignore_index=True)
