"""The kinds of report: from the keys of a parameter file to the notebooks' parameters.

Each is a subclass of `plan.Plan`, for one folder of `notebooks/`: study, family, generation or
policy.
"""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any, ClassVar

import hhlib
from hhlib.app.report.plan import FittedPlan, Plan
from hhlib.data.columns import column_list, find_column, level_name, named_in, unused_columns
from hhlib.data.household_columns import at_risk, filled_from_housemates, setting_columns
from hhlib.data.reading.onsets import dated_cases, likely_onsets
from hhlib.data.study import Study
from hhlib.models.delay import INCUBATION_PERIODS, disease_name
from hhlib.support.cautions import PREDICTIONS
from hhlib.support.errors import InputError, NotApplicable, as_list, suggest

_LARGE = 20_000
_WITH_ONSETS = ("follow_up", "start", "end", "first_positive", "known_by", "since")
_SLOW_REFITS = (
    "refits that sample the days of infection take too long. "
    "With --no-timing, they use final sizes."
)
_SLOW_CHECKS = {
    "digraph_draws": "The cross-check by the papers' sampler",
    "recovery_studies": "The recovery study",
    "dic_simulations": "Simulated DIC",
    "simulated_households": "The cross-check by simulation",
}
#: The section in which each of those checks is made.
_CHECKED_IN = {
    "digraph_draws": "3_inference",
    "recovery_studies": "4_validation",
    "dic_simulations": "5_comparison",
    "simulated_households": "6_prediction",
    "by": "6_prediction",
}
_RESULTS = "0_results"
#: The sections that a user's study gets only on request, and the settings that count as one.
_ON_REQUEST = {
    "5_comparison": ["checks.dic_simulations"],
    "7_sensitivity": ["sensitivity", "sigmas", "dispersions"],
    "8_trial": ["trial"],
}
#: These test hhlib more than the study, and take longer than all the rest of its report.
_CHECKS_ON_REQUEST = ("digraph_draws", "recovery_studies")
_STRATEGY = (
    "strategies",
    "groups",
    "efficacy",
    "coverage",
    "infectiousness_efficacy",
    "protection",
)
_MOST_ARMS = 12
NO_ONSETS = (
    "disease (--disease) sets the incubation period, which needs days of onset. Name their column "
    "and the end of follow-up, as in --onset onset_date --end 14, or leave the disease out."
)


def known_disease(disease: str) -> str:
    try:
        return disease_name(disease)
    except InputError:
        raise InputError(
            f"disease (--disease) cannot be {disease!r}. Choose from "
            f"{', '.join(INCUBATION_PERIODS)}. For any other, give its incubation period in a "
            "parameter file, as in `timing: {incubation: {mean: 3.2, sd: 1.8}}`."
        ) from None


def with_incubation(timing: Mapping[str, Any], disease: str, key: str) -> dict[str, Any]:
    """The keywords of `Timing` that a parameter file has under `key`, with the disease's name."""
    name = known_disease(disease)
    if timing.get("incubation") not in (None, disease, name):
        raise InputError(
            f"disease and {key}.incubation both give the incubation period. Keep one of them."
        )
    for serial in ("serial_interval", "mean", "sd"):
        if timing.get(serial) is not None:
            raise InputError(
                f"With a disease, the serial interval follows from the generation time. Remove "
                f"{key}.{serial}, or give {key}.generation, as in {{mean: 3, sd: 1.5}}."
            )
    return {**timing, "incubation": name}


class CovariatePlan(FittedPlan):
    """A report whose `model` section holds the keywords of `Model`."""

    def _given(self, section: str) -> dict[str, Any]:
        chosen = getattr(self.settings, section)
        return chosen.model_dump(exclude_unset=True) if chosen else {}

    @cached_property
    def model(self) -> Any:
        formula, options = self._model_options()
        return hhlib.Model.for_study(self.as_modelled, formula, **options)

    def _model_section(self) -> dict[str, Any]:
        return self._given("model")

    def _model_options(self) -> tuple[Any, dict[str, Any]]:
        """The susceptibility formula, or None for the default model; and the other keywords."""
        options = self._model_section()
        if "susceptibility" not in options:
            return None, options
        return options.pop("susceptibility") or "", options

    def _check_small_groups(self, design: Any) -> None:
        """Rare text is already unknown, but a parameter's name can still give a rare number."""
        from hhlib.inference.fit_cautions import of_small_groups

        if not self.suppresses:
            return
        names = of_small_groups(self.study, design)
        columns = design.columns(self.study.people).drop(columns="follow_up", errors="ignore")
        has_rare_value = any(self.study.is_small(columns[c].value_counts()).any() for c in columns)
        if names and has_rare_value:
            families = sorted({name.partition("[")[0] for name in names})
            raise InputError(
                f"The model has a parameter ({', '.join(families)}) for a group of fewer than "
                f"{self.study.least_count} people at risk, which a report with suppression may "
                "not describe. Merge that group with another, or leave out the term or strata."
            )


class StudyPlan(CovariatePlan):
    kind = "study"
    sections: ClassVar = {
        _RESULTS: 8,
        "1_data": 1,
        "2_model": 1,
        "3_inference": 6,
        "4_validation": 30,
        "5_comparison": 20,
        "6_prediction": 15,
        "7_sensitivity": 35,
        "8_trial": 3,
        "9_population": 8,
        "10_onsets": 12,
    }
    before_fit = ("1_data", "2_model", "5_comparison")

    def __init__(self, settings: Any, name: str, quick: bool = False) -> None:
        super().__init__(settings, name, quick)
        self.chosen = self._chosen_sections()
        self.fitted_in = next((s for s in (_RESULTS, "3_inference") if s in self.chosen), None)
        if _RESULTS in self.chosen:
            self.led_by = _RESULTS
            self.what_if = ("6_prediction", "8_trial", "9_population")
            self.asks_what_if = settings.has_written(*(f"prediction.{key}" for key in _STRATEGY))

    @property
    def _section_words(self) -> list[str]:
        return " ".join(as_list(self.settings.sections or [])).replace(",", " ").split()

    def _chosen_sections(self) -> set[str]:
        """A user's study always has its results. A built-in one has them only if it asks."""
        settings = self.settings
        has_question = settings.compare is not None or settings.factors or settings.labels
        always = {_RESULTS} if settings.data.file or has_question else set()
        usual = set(self.sections) - {_RESULTS}
        if settings.data.file:
            usual -= {name for name, keys in _ON_REQUEST.items() if not settings.has_written(*keys)}
        if settings.sections is None:
            return always | usual
        known = {name.partition("_")[2]: {name} for name in self.sections}
        known |= {"default": usual, "all": set(self.sections)}
        chosen = set(always)
        for word in self._section_words:
            if word not in known and word not in self.sections:
                raise InputError(
                    f"sections (--sections) cannot have {word!r}. {suggest(word, known)}"
                )
            chosen |= known.get(word, {word})
        if not chosen:
            raise InputError("sections (--sections) is empty. Name some, or leave it out.")
        # The others read the fit that one of these two saves.
        if not chosen <= set(self.before_fit) and _RESULTS not in chosen:
            chosen.add("3_inference")
        return chosen

    def _named_column(self, name: str, use: str) -> str:
        column = find_column(self.study.with_traits(name).people, name, use)
        if column in ("infected", "household", "index_case", "immune"):
            raise InputError(f"{use} cannot be {column!r}. Name a trait, such as arm or age.")
        if self._levels(column) < 2:
            raise InputError(
                f"{use} names {column!r}, which has only one value among those at risk, so "
                "nothing can be compared. Name another column, or leave it out."
            )
        return column

    def _levels(self, column: str) -> int:
        study = self.study.with_traits(column)
        if not study.has(column) or column in study.doubts:
            return _MOST_ARMS + 1 if study.has(column) else 0
        people = filled_from_housemates(study.people, setting_columns(study))
        return people[column][at_risk(study)].nunique()

    @cached_property
    def compared(self) -> str:
        """The column that the study is about; empty if the question is who is most at risk."""
        named = self.settings.compare
        if named:
            return self._named_column(named, "compare (--compare)")
        if named is not None or not self.led_by:
            return ""
        study = self.study
        usual = [study.randomised, *setting_columns(study, ["arm"]), "arm", "vaccinated"]
        if study.has("index_case") and study.has("vaccinated"):
            usual.append("index_vaccinated")
        return next((c for c in usual if c and 1 < self._levels(c) <= _MOST_ARMS), "")

    @cached_property
    def factors(self) -> list[str]:
        names = column_list(self.settings.factors, "factors")
        return [self._named_column(name, "factors (--factors)") for name in names]

    def _shown_labels(self, labels: Mapping[str, str]) -> dict[str, str]:
        """Without those of levels so rare that the report may not even name them."""
        shown = {}
        for key, label in labels.items():
            name, _, level = (part.strip() for part in key.partition("="))
            people = self.as_read.with_traits(name).people
            column = find_column(people, name, "labels")
            counts = people[column].value_counts().items()
            held = sum(n for value, n in counts if level_name(value).casefold() == level.casefold())
            if not (level and (column == "household" or 0 < held < self.study.least_group)):
                shown[key] = label
        return shown

    def shareable(self, values: dict[str, Any]) -> dict[str, Any]:
        shared = super().shareable(values)
        if shared.get("labels"):
            shared["labels"] = self._shown_labels(shared["labels"])
        return shared

    def _check_question(self) -> None:
        self._shown_labels(self.settings.labels)
        named = [self.compared] if self.settings.compare else []
        if columns := list(dict.fromkeys([*named, *self.factors])):
            # A design that has no regression may still have the model's contrast.
            with suppress(NotApplicable):
                hhlib.risk_factors(self.study, columns)

    @cached_property
    def as_read(self) -> Study:
        """Whoever names a disease wants the onsets, so a column with a usual name is read."""
        data = self.settings.data
        if self.settings.disease is None or not data.file or data.onset is not None:
            return data.load()
        known_disease(self.settings.disease)
        # These options are refused until the onsets have been found.
        undated = {k: v for k, v in data.options.items() if k not in _WITH_ONSETS}
        study = hhlib.read_study(data.file, **undated)
        column = likely_onsets(study.readings)
        if study.timed or column is None:
            return study if undated == data.options else data.load()
        data.onset = column
        try:
            return data.load()
        except InputError as error:
            raise InputError(
                f"disease (--disease) needs the days of onset, which seem to be in {column!r}. "
                f"They cannot be used yet: {error}"
            ) from None

    def _model_section(self) -> dict[str, Any]:
        options = super()._model_section()
        if self.compared and "susceptibility" not in options:
            options["including"] = self.compared
        timing = options.get("timing")
        if timing is False or not self.study.timed:
            return options
        # `true`, and an empty mapping, both ask for timing with nothing given.
        given = {} if timing in (None, True) else timing
        if self.settings.disease is not None:
            given = given or self.timing
            options["timing"] = with_incubation(given, self.settings.disease, "model.timing")
        elif self.timing and not given and "susceptibility" not in options:
            options["timing"] = self.timing
        return options

    @cached_property
    def strategies(self) -> list:
        chosen = self.settings.prediction
        options = chosen.model_dump(include={"coverage", "infectiousness_efficacy", "protection"})
        return hhlib.usual_strategies(
            self.study, self.model, chosen.strategies, chosen.groups, chosen.efficacy, **options
        )

    @cached_property
    def timing(self) -> dict[str, Any]:
        """The keywords of `Timing` for the section on onsets."""
        given = self._given("timing")
        if self.settings.disease is None:
            return given
        return with_incubation(given, self.settings.disease, "timing")

    @cached_property
    def onsets(self) -> dict[str, Any] | str | None:
        """The options that read the study with onsets; or why they cannot be used; or None."""
        data = self.settings.data
        study = self.study
        column = likely_onsets(self.as_read.readings) if data.file and data.onset is None else None
        if not (study.timed or column):
            return None
        options = data.options if study.timed else data.options | {"onset": column}
        try:
            timed = study if study.timed else hhlib.read_study(data.file, **options)
            self.model.with_timing(timed, hhlib.Timing(**self.timing))
        except InputError as error:
            if self.settings.disease is not None:
                raise
            return self._why_no_onsets(error, column)
        return options if dated_cases(timed) else "no case has an onset after follow-up began."

    def _check_disease(self) -> None:
        if self.settings.disease is None:
            return
        hhlib.Timing(**self.timing)
        if self.onsets is None:
            raise InputError(NO_ONSETS)
        if isinstance(self.onsets, str):
            raise InputError(
                f"disease (--disease) needs days of onset, but {self.onsets} Check --onset and "
                "--start, or leave the disease out."
            )

    def _why_no_onsets(self, error: InputError, column: str | None) -> str:
        """The rows that a reader's error names do not belong in a report that is handed on."""
        if isinstance(error, NotApplicable) or (self.study.timed and not self.is_private):
            return error.shareable
        if self.study.timed:
            return "the model cannot be fitted to them. `hhlib check` with --onset says why."
        reason = f"column {column!r} cannot be used yet. `hhlib check` with --onset says why."
        if self.settings.data.end is None:
            reason += (
                " Unless the file has it, give the end of follow-up (--end): a column of last "
                "days, or one number of days for all, such as 14."
            )
        if self.settings.data.start is None and not self.study.has("index_case"):
            reason += " With no index cases, onsets also need a start (--start)."
        return reason

    @cached_property
    def outcomes(self) -> list[str]:
        from hhlib.results.rates import usual_outcomes

        named = self.settings.outcomes
        return usual_outcomes(self.study) if named is None else as_list(named)

    @cached_property
    def described(self) -> list[str]:
        """The columns that the model uses or that were asked for, for the table of participants."""
        people = self.study.people
        asked = column_list(self.settings.describe, "describe")
        used = [list(self.model.design(self.study).columns(people)), self.model.settings()]
        used += [self.settings.prediction.groups, self.compared, self.factors]
        found = [find_column(people, name, "describe") for name in asked] + named_in(used, people)
        return [column for column in dict.fromkeys(found) if column in unused_columns(people, ())]

    @cached_property
    def _refits_are_slow(self) -> bool:
        """Whether the default model samples days of infection. A written one is as asked."""

        onsets = self.model.design(self.study).timing
        return bool(self.model.choice and onsets and onsets.samples_days)

    @cached_property
    def _why_not_by(self) -> str:
        """Why predictions cannot be divided by the column that was asked for; empty if they can."""
        from hhlib.vaccination.prediction import check_modelled

        if by := self.settings.prediction.by:
            column = find_column(self.study.people, by, "prediction.by")
            try:
                check_modelled(self.study, self.model.design(self.study), column)
            except InputError as error:
                return error.shareable
        return ""

    def why_not(self, check: str) -> str:
        """Why one of the settings under `checks` does not apply; empty if it does."""
        if getattr(self.settings.checks, check) < (10 if check == "digraph_draws" else 2):
            return "a preview skips it." if self.quick else f"the parameter file turns {check} off."
        if self.study.households > _LARGE and check != "simulated_households":
            return f"it would take too long with over {_LARGE:,} households."
        if check == "recovery_studies" and self._refits_are_slow:
            return _SLOW_REFITS
        if self.settings.data.file and check in _CHECKS_ON_REQUEST:
            section = _CHECKED_IN[check]
            name = section.partition("_")[2]
            is_named = {"all", section, name}.intersection(self._section_words)
            if not (is_named or self.settings.has_written(f"checks.{check}")):
                return f"it is slow. `--sections default {name}` adds it."
        return ""

    def parameters(self) -> dict[str, Any]:
        from hhlib.results.studies import splits

        settings = self.settings
        formula, options = self._model_options()
        return {
            **super().parameters(),
            **self.population_parameters(),
            **settings.prediction.model_dump(),
            **settings.checks.model_dump(),
            **{check: 0 for check in _SLOW_CHECKS if self.why_not(check)},
            **settings.trial.model_dump(),
            **({"by": None} if self._why_not_by else {}),
            "susceptibility": formula,
            "model_options": options,
            "title": settings.title,
            "compare": self.compared,
            "factors": self.factors,
            "labels": self._shown_labels(settings.labels),
            "with_strategy": self.asks_what_if or not self.led_by,
            "epidemic_changes": self._given("sensitivity"),
            "sigmas": settings.sigmas,
            "dispersions": settings.dispersions,
            "timing": self.timing,
            "onset_reading": self.onsets if isinstance(self.onsets, dict) else {},
            "outcomes": self.outcomes,
            "describe": self.described,
            "describe_by": splits(self.study),
            "check_by": splits(self.study)[-1],
        }

    def left_out(self) -> dict[str, str]:
        found = {
            c: f"{name} is left out: {why}"
            for c, name in _SLOW_CHECKS.items()
            if (why := self.why_not(c))
        }
        if not isinstance(self.onsets, dict):
            found["10_onsets"] = f"Onset dates are left out: {self.onsets}" if self.onsets else ""
        chosen = self.settings.prediction
        if not (chosen.groups or (self.study.has_children and chosen.strategies)):
            found["8_trial"] = (
                "Trial design is left out: the study does not say who is a child, and no other "
                "group is named to vaccinate."
            )
        found |= self.without_population("9_population", self.model)
        if self._why_not_by:
            found["by"] = f"Predictions by group are left out. {self._why_not_by}"
        if self._refits_are_slow:
            found["5_comparison"] = ""
            found["7_sensitivity"] = f"Other models and assumptions are left out: {_SLOW_REFITS}"
        if self.model.choice and any(PREDICTIONS in c.figures for c in self.study.cautions):
            found |= dict.fromkeys(["7_sensitivity", "8_trial", "9_population"], "")
            found["6_prediction"] = (
                "Predictions are left out: they rest on the transmission probability, which this "
                "study cannot give."
            )
        found = {key: why for key, why in found.items() if _CHECKED_IN.get(key, key) in self.chosen}
        unchosen = [name for name in self.sections if name not in self.chosen]
        if self.led_by and unchosen:
            names = ", ".join(name.partition("_")[2] for name in unchosen)
            found["sections"] = (
                f"Sections that were not asked for: {names}. `--sections all` gives every one."
            )
        return found | dict.fromkeys(unchosen, "")

    def check(self) -> None:
        from hhlib.inference.fitting import check_unambiguous
        from hhlib.models.engines.choice import likelihood_of
        from hhlib.vaccination.groups import Grouping, Scheme

        super().check()
        self.check_population()
        self._check_disease()
        self._check_question()
        check_unambiguous(self.as_modelled, self.model)
        self.model.design(self.as_modelled)
        _ = self.described
        design = likelihood_of(self.study, self.model).design
        design.check_terms()
        chosen = self.settings.prediction
        trial = self.settings.trial
        self._check_small_groups(design)
        for outcome in self.outcomes:
            hhlib.tables.outcomes_among(self.as_read, outcome)
        chosen.by = chosen.by and find_column(self.study.people, chosen.by, "prediction.by")
        for strategy in self.strategies:
            Grouping(self.study, design, Scheme.of(strategy, design), chosen.by)
        if self._given("sensitivity") or self.model.community_by:
            self.model.by_epidemic(self.study, **self._given("sensitivity")).check(self.study)
        if self.led_by and not self.asks_what_if:
            self.invents_vaccine = "vaccinated" not in design.columns(design.study.people)
        hhlib.Timing(**self.timing)
        hhlib.randomisation_list(1, seed=0, ratio=trial.ratio, blocks=trial.blocks)


class FamilyPlan(FittedPlan):
    kind = "family"
    sections: ClassVar = {
        "1_selection": 50,
        "2_risks": 5,
        "3_sensitivity": 25,
        "4_fit": 2,
        "5_population": 6,
    }
    fitted_in = "2_risks"
    before_fit = ("1_selection", "3_sensitivity")

    @cached_property
    def model(self) -> Any:
        given = self.settings.model.model_dump(exclude_unset=True)
        preset = given.pop("preset", None)
        return (
            hhlib.ContactModel(**given)
            if preset is None
            else hhlib.ContactModel.preset(preset, **given)
        )

    @property
    def presets(self) -> list | None:
        shortened = (
            self.quick and "12c" in self.model.rivals() and self.settings.selection.presets is None
        )
        return ["7", "11", "12", "12a", "12c"] if shortened else self.settings.selection.presets

    @cached_property
    def candidates(self) -> dict:
        return self.model.rivals(self.presets)

    @cached_property
    def families(self) -> dict[str, dict[str, int]]:
        return self.settings.families or hhlib.usual_families(self.study, self.model)

    def parameters(self) -> dict[str, Any]:
        options = self.settings.model.model_dump(exclude_unset=True)
        return {
            **super().parameters(),
            **self.population_parameters(),
            **self.settings.sensitivity.model_dump(),
            "preset": options.pop("preset", None),
            "model_options": options,
            "presets": self.presets,
            "wbic_draws": self.settings.selection.draws,
            "families": self.settings.families,
            "efficacy": self.settings.efficacy,
            "draws": 100 if self.quick else 1000,
            "simulated_families": 1500 if self.quick else 8000,
        }

    def check(self) -> None:
        from hhlib.data.reading.survey import read_records
        from hhlib.models.engines.choice import likelihood_of
        from hhlib.vaccination.families import family_people

        super().check()
        self.check_population()
        likelihood_of(self.study, self.model)
        for model in {tuple(model.types): model for model in self.candidates.values()}.values():
            model.check(self.study)
        for members in self.families.values():
            family_people(self.model, members)
        if self.settings.sensitivity.survey:
            read_records(self.settings.sensitivity.survey)

    def left_out(self) -> dict[str, str]:
        found = self.without_population("5_population", self.model)
        if self.study.through_cases or self.study.has("immune"):
            found["4_fit"] = "The check of patterns is left out: it is for plain cohorts only."
        return found


class GenerationPlan(CovariatePlan):
    kind = "generation"
    sections: ClassVar = {"1_generation_time": 10}
    fitted_in = "1_generation_time"

    def parameters(self) -> dict[str, Any]:
        formula, options = self._model_options()
        return {
            **super().parameters(),
            "susceptibility": formula,
            "infectivity": options.pop("infectivity", None),
            "timing": options.pop("timing", {}),
            "priors": options.pop("priors", {}),
            "model_options": options,
        }

    @cached_property
    def model(self) -> Any:
        """Only what was given, with none of the default model's effects."""
        return hhlib.Model(**self._model_section())

    def check(self) -> None:
        from hhlib.models.engines.choice import likelihood_of

        super().check()
        if not (self.model.timing and self.model.timing.incubation):
            raise InputError(
                "A report on the generation time needs an incubation period. Under `model`, give "
                "`timing: {incubation: sars_cov_2}`, or another disease's name."
            )
        self._check_small_groups(likelihood_of(self.study, self.model).design)


class PolicyPlan(Plan):
    kind = "policy"
    sections: ClassVar = {
        "1_model": 2,
        "2_calibration": 20,
        "3_distancing": 3,
        "4_waning": 3,
        "5_vaccination": 4,
    }
    # The other notebooks find its experiment among the batch's finished tasks.
    fitted_in = "2_calibration"
    before_fit = ("1_model",)

    @cached_property
    def base(self) -> Any:
        return hhlib.epidemic.Scenario().replace(**self.settings.base)

    @property
    def designs(self) -> dict[str, list]:
        return {
            name: sorted(set(levels)) for name, levels in self.settings.designs.model_dump().items()
        }

    @property
    def as_published(self) -> bool:
        from hhlib.app.papers.policy import as_published

        return bool(self.settings.paper) and as_published(self.base, self.designs)

    def parameters(self) -> dict[str, Any]:
        given = {
            "base": self.settings.base,
            "designs": self.designs,
            "size_mix": self.settings.size_mix,
        }
        return given | {"paper": "policy" if self.as_published else ""}

    def left_out(self) -> dict[str, str]:
        unscored = (
            "These are not the paper's full designs, so nothing is scored against its tables."
        )
        return {"scorecard": unscored} if self.settings.paper and not self.as_published else {}

    def check(self) -> None:
        super().check()
        for linkage, values in product(("published", "exact"), product(*self.designs.values())):
            self.base.replace(linkage=linkage, **dict(zip(self.designs, values, strict=True)))
        self.base.replace(linkage="published")
        self.base.replace(linkage="exact", household_size=self.settings.size_mix)
        if sum(len(levels) > 1 for levels in self.designs.values()) < 4:
            raise InputError(
                "designs needs two or more levels of at least four things, to regress on."
            )

    def provenance(self) -> dict[str, str]:
        return {
            "Data": "None: these are solutions of differential equations, with no random numbers."
        }


PLANS: dict[str, type[Plan]] = {
    plan.kind: plan for plan in (StudyPlan, FamilyPlan, GenerationPlan, PolicyPlan)
}
