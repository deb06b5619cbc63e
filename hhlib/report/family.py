"""The family report: the Matsumoto analyses, on any study whose members have types."""

from functools import cached_property, partial
from typing import Any, ClassVar

import pandas as pd

from hhlib import wording
from hhlib.data.study import Study
from hhlib.models.contact_presets import PRESETS, TYPES
from hhlib.models.contacts import ContactModel
from hhlib.report.fitted import FittedRun

_PARENTS = {"father": 1, "mother": 1}
FAMILIES = {
    "Nuclear": {"student": 1, "sibling": 1, **_PARENTS},
    "Many siblings": {"student": 1, "sibling": 3, **_PARENTS},
    "Three generations": {"student": 1, "sibling": 1, **_PARENTS, "other": 2},
}
_PREVIEW_PRESETS = ("7", "11", "12", "12a", "12c")


class FamilyRun(FittedRun):
    kind = "family"
    sections: ClassVar = {"1_selection": 50, "2_risks": 5, "3_sensitivity": 25, "4_fit": 2}
    fitted_in = "2_risks"
    before_fit = ("1_selection", "3_sensitivity")

    @cached_property
    def model(self) -> ContactModel:
        given = self.settings.model.model_dump(exclude_unset=True)
        preset = given.pop("preset", None)
        return ContactModel(**given) if preset is None else ContactModel.preset(preset, **given)

    @property
    def has_papers_types(self) -> bool:
        return tuple(self.model.types) == TYPES

    @cached_property
    def candidates(self) -> dict[str, ContactModel]:
        """The models to compare."""
        presets, main = self.settings.selection.presets, self.model
        if presets is None and self.has_papers_types:
            presets = _PREVIEW_PRESETS if self.quick else PRESETS
        known = {"detection": main.detection, "susceptibility": main.susceptibility}
        found = {str(name): ContactModel.preset(name, **known) for name in presets or []}
        if main not in found.values():
            found["main"] = main
        if not presets:
            changes: dict[str, dict[str, Any]] = {
                "one contact": {"contacts": None},
                "one outside risk": {"external": "uniform"},
                "density dependent": {"gamma": 0},
                "frequency dependent": {"gamma": 1},
            }
            others = {name: main.replace(**change, priors={}) for name, change in changes.items()}
            found |= {name: model for name, model in others.items() if model != main}
        return found

    @cached_property
    def families(self) -> dict[str, dict[str, int]]:
        """Those in the file; or the paper's three; or the three commonest in the study."""
        from hhlib.inference.patterns import describe

        if self.settings.families or self.has_papers_types:
            return self.settings.families or FAMILIES
        spelling = {kind.casefold(): kind for kind in self.model.types}
        people = self.study.people[self.study.people["size"] > 1]
        homes = pd.crosstab(
            people["household"], people["type"].map(lambda t: spelling[str(t).casefold()])
        )
        common = homes.value_counts().head(3).index.to_frame().to_dict("records")
        return {wording.capital(describe(members)): members for members in common}

    @cached_property
    def children(self) -> list[str]:
        """The types whose members are all children."""
        people = self.study.people
        if "adult" not in people.columns:
            return []
        adults = {str(kind).casefold() for kind in people["type"][people["adult"].fillna(True)]}
        return [kind for kind in self.model.types if kind.casefold() not in adults]

    def assumptions(self) -> dict[str, tuple[str, Study, ContactModel]]:
        """Sensitivity analyses (i) and (ii), each with its family of analyses."""
        chosen, study, model = self.settings.sensitivity, self.study, self.model
        found = {"As observed": ("baseline", study, model)}
        young = {kind.casefold() for kind in self.children}
        for adults in chosen.adult_reporting if young else ():
            kinds = map(str, study.people["type"].unique())
            chances = {
                k: chosen.child_reporting if k.casefold() in young else adults for k in kinds
            }
            name = (
                f"Children {wording.percent(chosen.child_reporting)}, adults "
                f"{wording.percent(adults)}"
            )
            found[name] = (
                "reporting",
                study,
                model.replace(detection={"sensitivity": chances, "by": "type"}),
            )
        for ratio in chosen.child_susceptibility if young else ():
            changed = model.replace(susceptibility=dict.fromkeys(self.children, ratio))
            found[f"Children × {ratio:g}"] = ("susceptibility", study, changed)
        return found

    def treatments(self) -> dict[str, tuple[str, Study, ContactModel]]:
        """Sensitivity analyses (iii) and (iv), on the user's survey or on simulated answers."""
        from hhlib.data.family_standins import survey_records
        from hhlib.data.survey import read_survey

        file = self.settings.sensitivity.survey
        source = file or survey_records(1500 if self.quick else 8000)
        names = {
            "As reported": "as_reported",
            "Respondents merged": "merged",
            "Siblings censored": "censored",
        }
        model = self.model.replace(detection=None)
        return {
            name: ("survey", read_survey(source, how, simulated=not file), model)
            for name, how in names.items()
        }

    def fit_each(self, analyses: dict[str, tuple[str, Study, ContactModel]]) -> pd.DataFrame:
        """Estimates on the scale of Figure S1, where contacts are multiplied by the change in β."""
        tasks = [
            partial(_summary, study, model, self.light) for _, study, model in analyses.values()
        ]
        results = [pd.DataFrame(r) for r in self.batch.run(tasks, "Fitting variants")]
        betas = [table.set_index("name").loc["beta", "median"] for table in results]
        for table, beta, (name, (kind, *_)) in zip(results, betas, analyses.items(), strict=True):
            contact = table["name"].str.startswith("contact[")
            table.loc[contact, ["median", "lower", "upper"]] *= beta / betas[0]
            table["analysis"], table["kind"] = name, kind
        return pd.concat(results, ignore_index=True)

    def check(self) -> None:
        from hhlib.data.survey import read_records
        from hhlib.models.likelihood import Likelihood
        from hhlib.vaccination.families import family_people

        super().check()
        Likelihood(self.study, self.model)
        for model in {tuple(model.types): model for model in self.candidates.values()}.values():
            model.check(self.study)
        for members in self.families.values():
            family_people(self.model, members)
        if self.settings.sensitivity.survey:
            read_records(self.settings.sensitivity.survey)

    def left_out(self) -> dict[str, str]:
        study = self.study
        if study.enrolled_by_case or study.has("index_case") or study.has("immune"):
            return {"4_fit": "The check of patterns is left out: it is for plain cohorts only."}
        return {}


def _summary(study: Study, model: ContactModel, sampling: dict) -> dict:
    from hhlib.inference.fitting import quiet_fit

    fit = quiet_fit(study, model, **sampling)
    table = fit.summary().rename_axis("name").reset_index()
    return table.assign(parameter=table["name"].map(fit.labels)).to_dict("list")
