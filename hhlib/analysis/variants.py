"""A contact model fitted again under doubts about a survey."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from hhlib.data.reading.survey import read_survey
from hhlib.data.study import Study
from hhlib.datasets.family_standins import survey_records
from hhlib.inference.fitting import quiet_fit
from hhlib.models.contact_presets import TYPES
from hhlib.models.contacts import ContactModel
from hhlib.support import phrases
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
    """The model as it is, with infections under-reported, and with children more susceptible."""
    found = {"As observed": ("baseline", study, model)}
    children = child_types(study, model)
    young = {kind.casefold() for kind in children}
    if not young:
        return found
    for adults in adult_reporting:
        kinds = map(str, study.people["type"].unique())
        chances = {k: child_reporting if k.casefold() in young else adults for k in kinds}
        name = f"Children {phrases.percent(child_reporting)}, adults {phrases.percent(adults)}"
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

    With no `survey` file, the answers of `families` are simulated, and labelled so.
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
    """Each variant's estimates.

    So that they compare, contacts are multiplied by the change in β.
    """
    tasks = [partial(_summary, study, model, sampling) for _, study, model in variants.values()]
    results = [pd.DataFrame(r) for r in (batch or Batch.default()).run(tasks, "Fitting variants")]
    betas = [table.set_index("name").loc["beta", "median"] for table in results]
    tables = []
    for table, beta, (name, (kind, study, _)) in zip(results, betas, variants.items(), strict=True):
        table.loc[table["name"].str.startswith("contact["), ["median", "lower", "upper"]] *= (
            beta / betas[0]
        )
        tables.append(study.label(table.assign(analysis=name, kind=kind)))
    return pd.concat(tables, ignore_index=True)
