"""The same people compared at each value of a column, exactly for each posterior draw.

The column is set to a value, the final-size equations are solved, and the risk is averaged over
those at risk. Housemates infect each other, so it matters whose value is set: see `WHOSE`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from hhlib.data.columns import OF_INDEX, find_column, level_name, ordered_levels, unused_columns
from hhlib.data.conditions import as_held
from hhlib.data.household_columns import (
    at_risk,
    describes_households,
    filled_from_housemates,
    setting_columns,
)
from hhlib.data.study import Study
from hhlib.models.components.age_bands import BAND, first_adult_age
from hhlib.models.covariates import Model
from hhlib.models.formulas import LEVEL_LIMIT, quoted
from hhlib.models.hazards import hazards_by_draw
from hhlib.models.patterns import flag
from hhlib.support.cautions import ATTACK_RATE, PREDICTIONS, Caution, Remedy
from hhlib.support.errors import InputError, NotApplicable, as_list, check_number, suggest
from hhlib.support.frames import DIVIDED_BY, KIND, About
from hhlib.vaccination.campaign import Campaign
from hhlib.vaccination.groups import EVERYONE, Scheme
from hhlib.vaccination.prediction import among
from hhlib.vaccination.strategy import Strategy, randomised

if TYPE_CHECKING:
    from hhlib.inference.result import Fit

#: Whose value is set: each contact's own in turn, the index case's, both of those, or everyone's.
WHOSE = ("contact", "index", "both", "household")
AGAINST = {"infection": "contact", "onward transmission": "index", "both": "both"}
RISK, RATIO, DIFFERENCE = "risk", "risk ratio", "risk difference"
RATIO_OF_RATIOS = "ratio of risk ratios"
#: Numbers with no more values than this are compared at each.
_FEW_VALUES = 6
#: The scenario and subgroup in which a copy of a person is counted; −1 for none.
_COUNTED_IN = "hhlib_counted_in"
_AFTER_A_CASE = "housemates of a first case"
_OWN_COLUMNS = ("level", "measure", "against", "scale", "column", "of", "reference", "interval")


class Comparison:
    """A column of a fit's study, its levels with the reference first, and any subgroups."""

    def __init__(
        self, fit: "Fit", name: str, by: str | None, reference: Any, values: Sequence[Any] | None
    ) -> None:
        self.fit = fit
        self.study = study = fit.study.with_traits([name, by])
        self.column = find_column(study.people, name, "The comparison")
        self.by = find_column(study.people, by, "by") if by else None
        self.people = filled_from_housemates(study.people, setting_columns(study))
        self.of_index_case = self.column.startswith(OF_INDEX) and study.has("index_case")
        #: The person's own column, and the one that holds the index case's value for all.
        self.own = self.column.removeprefix(OF_INDEX) if self.of_index_case else self.column
        self.trait = OF_INDEX + self.own
        self.modelled = set(fit.design.columns(self.people))
        if self.column in ("size", "size_class", "infected", "index_case", "immune", "household"):
            raise NotApplicable(
                f"{self.column!r} cannot be set for the same people. For the risk in each of its "
                f"groups, use fit.attack_rate(by={self.column!r})."
            )
        if self.by in (self.own, self.trait):
            raise InputError(f"{self.column!r} cannot be compared within its own levels.")
        self.levels = self._levels(reference, values)
        self.subgroups = self._subgroups()
        self._followers = self._find_followers()
        self._simulated = False

    def _levels(self, reference: Any, values: Sequence[Any] | None) -> list:
        held = self.people[self.column]
        is_number = pd.api.types.is_numeric_dtype(held) and not pd.api.types.is_bool_dtype(held)
        design = self.fit.design
        is_factor = self.column in design.strata_columns or (
            len(design.parameters_of(self.column, "susceptibility")) == held.nunique() - 1
        )
        if values is not None:
            levels = [as_held(held, value, "values") for value in as_list(values)]
        elif is_number and held.nunique() > _FEW_VALUES and not is_factor:
            levels = held[at_risk(self.study)].quantile([0.25, 0.5, 0.75]).tolist()
        else:
            counts = held.value_counts()
            levels = [v for v in ordered_levels(held) if not self.study.is_too_few(counts[v])]
        if reference is not None:
            levels = [as_held(held, reference, "reference"), *levels]
        if not is_number:
            levels = [bool(v) if pd.api.types.is_bool_dtype(held) else v for v in levels]
        levels = list(dict.fromkeys(levels))
        if len(levels) < 2:
            raise NotApplicable(f"{self.column!r} has only one value, so nothing can be compared.")
        return levels

    def _subgroups(self) -> list:
        if not self.by:
            return [None]
        counts = self.people[self.by][at_risk(self.study)].value_counts()
        found = ordered_levels(self.people[self.by])
        found = [v for v in found if counts.get(v, 0) and not self.study.is_too_few(counts[v])]
        if len(found) * len(self.levels) >= LEVEL_LIMIT:
            raise InputError(f"by={self.by!r} has too many values. Group them first.")
        return found

    def _find_followers(self) -> dict[str, Mapping]:
        """In a trial of a vaccine, the arm says who is vaccinated, and the two are set together."""
        is_arm = self.column in (self.study.randomised, *setting_columns(self.study, ["arm"]))
        if not is_arm or self.column == "vaccinated" or "vaccinated" not in self.modelled:
            return {}
        pairs = self.people[[self.column, "vaccinated"]].dropna()
        coverage = pairs.groupby(self.column, observed=True)["vaccinated"].mean()
        if coverage.isin([0, 1]).all():
            return {"vaccinated": coverage.astype(bool).to_dict()}
        if coverage.min() < 0.02 and coverage.max() > 0.15:
            text = (
                f"Vaccination follows from {self.column!r}, and the model adjusts for it, which "
                "would hide part of the arm's effect."
            )
            raise self._refusal(text, "susceptibility", without="vaccinated")
        return {}

    # What the model must have.

    def _names_for(self, column: str) -> set[str]:
        return {column, *self._followers, *([BAND] if column == "age" else [])}

    @property
    def acts_on_contacts(self) -> bool:
        design = self.fit.design
        names = self._names_for(self.own) & self.modelled
        only_onward = {
            name
            for name in names
            if design.parameters_of(name, "infectivity") == design.parameters_of(name) != []
        }
        return bool(names - only_onward)

    @property
    def acts_onward(self) -> bool:
        sources = set(self.fit.design.source_columns) - set(self.fit.design.strata_columns)
        onward = self._names_for(self.own) & sources
        return bool(onward) or self.trait in self.modelled

    def usual_whose(self) -> str:
        if self.of_index_case:
            return "index"
        return "household" if describes_households(self.people, self.column) else "contact"

    def check(self, whose: str) -> None:
        if whose not in WHOSE:
            raise InputError(f"of cannot be {whose!r}. {suggest(whose, WHOSE)}")
        if whose in ("index", "both") and not self.study.has("index_case"):
            raise NotApplicable(f"of={whose!r} needs index cases, and this study has none.")
        lacks = f"The model has no term for {self.own!r}"
        if whose in ("contact", "both") and not self.acts_on_contacts:
            raise self._refusal(f"{lacks} in a contact's risk.", "susceptibility")
        if whose in ("index", "both") and not self.acts_onward:
            role = "infectivity" if self.own in self.people else "susceptibility"
            raise self._refusal(f"{lacks} in a case's infectiousness.", role)
        if not (self.acts_on_contacts or self.acts_onward):
            raise self._refusal(f"{lacks}.", "susceptibility")
        self.check_subgroups()

    def check_subgroups(self) -> None:
        """Without an interaction, every subgroup would get one ratio whatever was observed."""
        if not self.by:
            return
        design = self.fit.design
        ours = {p for name in (self.own, self.trait) for p in design.parameters_of(name)}
        has_baseline = self.by in design.strata_columns or set(design.parameters_of(self.by)) - ours
        in_strata = {self.own, self.by} <= set(design.strata_columns)
        by_effect = self.by in as_list(getattr(self.fit.model, "effects_by", None))
        if has_baseline and (by_effect or in_strata or ours & set(design.parameters_of(self.by))):
            return
        text = (
            f"The model gives {self.own!r} one effect at every level of {self.by!r}, so the "
            "subgroups cannot differ."
        )
        remedy = Remedy("effects_by", self.by, "model", "For an effect in each")
        raise NotApplicable.because(Caution("not in the model", text, self.by, [remedy]))

    def _refusal(self, text: str, role: str, without: str = "") -> InputError:
        design = self.fit.design
        column = self.own if self.own in self.people else self.trait
        kept = [c for c in self.people if c != without and design.parameters_of(c, role)]
        terms = [self._term(each) for each in dict.fromkeys([*kept, column])]
        remedy = Remedy(role, " + ".join(terms), "model", "To compare its levels")
        return NotApplicable.because(Caution("not in the model", text, column, [remedy]))

    def _term(self, column: str) -> str:
        values = self.people[column]
        is_code = pd.api.types.is_numeric_dtype(values) and values.nunique() > 2
        is_group = column in setting_columns(self.study)
        return f"C({quoted(column)})" if is_code and is_group else quoted(column)

    # Setting the column.

    def with_value(self, people: pd.DataFrame, rows: np.ndarray, level: Any) -> pd.DataFrame:
        """Those rows with the column at a level, and with whatever follows from that."""
        if self.own not in people:
            return people
        changes = {self.own: _set(people[self.own], rows, level)}
        for name, value_at in self._followers.items():
            changes[name] = _set(people[name], rows, value_at[level])
        if self.own == "age" and "adult" in people:
            changes["adult"] = _set(people["adult"], rows, level >= first_adult_age(self.people))
        if self.own == "adult" and "age" in people:
            # Someone of unknown age counts as the average adult, or the average child.
            changed = rows & (people["adult"] != level).fillna(True).to_numpy(dtype=bool)
            changes["age"] = people["age"].mask(changed)
        return people.assign(**changes)

    def with_index_at(self, people: pd.DataFrame, level: Any) -> pd.DataFrame:
        """With the column that tells every member of their index case's value."""
        everyone = np.ones(len(people), dtype=bool)
        changes = {}
        if self.trait in people:
            changes[self.trait] = _set(people[self.trait], everyone, level)
        if self.own == "age" and "index_adult" in people:
            is_adult = level >= first_adult_age(self.people)
            changes["index_adult"] = _set(people["index_adult"], everyone, is_adult)
        return people.assign(**changes)

    def _subgroup_codes(self) -> np.ndarray:
        if not self.by:
            return np.zeros(len(self.people), dtype=np.int64)
        return pd.Index(self.subgroups, dtype=object).get_indexer(
            self.people[self.by].astype(object)
        )

    def _counted(self, whose: str) -> np.ndarray:
        """Those whose risks are averaged: at risk, in a subgroup, and with any index case."""
        people = self.people
        counted = ~self.fit.design.starts_infected(people) & ~flag(people, "immune")
        if whose in ("index", "both"):
            home = people["household"]
            counted &= home.isin(home[flag(people, "index_case")]).to_numpy()
        return counted & (self._subgroup_codes() >= 0)

    # The two scales.

    def risks(self, whose: str, theta: np.ndarray) -> np.ndarray:
        """Risk[subgroup, level, draw], averaged over the same people at every level."""
        unused = unused_columns(self.people, [self.fit.model.settings(), self.own, self.trait])
        people = self.people.drop(columns=unused)
        home = pd.factorize(people["household"])[0]
        counted = self._counted(whose)
        person = np.arange(len(people))
        index = flag(people, "index_case")
        if self.study.enrolled_by_case:
            # The first case is not known, so each member is that in turn, in a copy of the home.
            copies = _copies(home, ~flag(people, "immune"))
            person = copies["row"].to_numpy()
            home = pd.factorize(copies["chosen"])[0]
            index = person == copies["chosen"].to_numpy()
            counted = counted[person] & ~index
        if whose in ("contact", "both"):
            # A copy of each household for each of its contacts, who alone is set and counted there.
            copies = _copies(home, counted)
            row = copies["row"].to_numpy()
            person, index = person[row], index[row]
            home = pd.factorize(copies["chosen"])[0]
            counted = row == copies["chosen"].to_numpy()
        people = people.iloc[person].reset_index(drop=True).assign(index_case=index)
        subgroup = self._subgroup_codes()[person]
        set_for = {"contact": counted, "index": index, "both": counted | index}
        scenarios = []
        for number, level in enumerate(self.levels):
            scenario = self.with_value(people, set_for.get(whose, np.ones_like(index)), level)
            if whose != "contact":
                scenario = self.with_index_at(scenario, level)
            counted_in = np.where(counted, subgroup * len(self.levels) + number, -1)
            homes = home + number * (home.max() + 1)
            scenarios.append(scenario.assign(household=homes, **{_COUNTED_IN: counted_in}))
        # In one study, so that a missing covariate takes the same values at every level.
        together = replace(self.study, people=pd.concat(scenarios, ignore_index=True))
        # With weights, no household is given a first case besides those that are marked.
        weights = np.ones(together.households)
        campaign = Campaign(together, self.fit.design, Scheme("observed"), _COUNTED_IN, weights)
        self._simulated = campaign.simulated > 0
        infections = campaign.infections(theta, Strategy.none(), by_source=False).without_vaccine
        risks = np.full((len(self.subgroups) * len(self.levels), len(theta)), np.nan)
        for place, number in enumerate(campaign.levels):
            if number >= 0:
                risks[number] = (
                    infections[place, EVERYONE].sum(0) / campaign.people[place, EVERYONE]
                )
        return risks.reshape(len(self.subgroups), len(self.levels), len(theta))

    def log_hazard_ratios(self, whose: str, theta: np.ndarray) -> np.ndarray:
        """Log ratio[subgroup, level, draw] of the hazard from a case, on average over contacts."""
        # It is linear in theta, so a step in each parameter gives it for any number of draws.
        origin = self.fit.thinned(1)
        steps = np.vstack([origin, origin + np.eye(origin.shape[1])])
        logs = np.stack([self._log_hazards(whose, level, steps) for level in self.levels], axis=1)
        ratios = logs - logs[:, :1]
        slopes = ratios[..., 1:] - ratios[..., :1]
        return ratios[..., :1] + slopes @ (theta - origin).T

    def _log_hazards(self, whose: str, level: Any, theta: np.ndarray) -> np.ndarray:
        design = self.fit.design
        everyone = np.ones(len(self.people), dtype=bool)
        of_contact = self.levels[0] if whose == "index" else level
        of_case = self.levels[0] if whose == "contact" else level
        tables = []
        for value in (of_contact, of_case):
            people = self.with_index_at(self.with_value(self.people, everyone, value), of_case)
            table = design.columns(people)
            # A gap matters only through an interaction, so its commonest value serves.
            gaps = [column for column in table if table[column].isna().any()]
            usual = design.columns(self.people)[gaps].mode().head(1)
            tables.append(table.fillna({column: usual[column].iloc[0] for column in gaps}))
        counted = self._counted("contact")
        # Each contact's case is their index case, or else their household's first member.
        order = np.argsort(~flag(self.people, "index_case"), kind="stable")
        case = pd.Series(order).groupby(self.people["household"].to_numpy()[order]).first()
        source = case.reindex(self.people["household"]).to_numpy()[counted] + len(self.people)
        profiles = pd.concat(tables, ignore_index=True)
        mapping, slot = design.hazard_map(profiles, np.flatnonzero(counted), source)
        # Hazards 0 and ∞ come first, and belong to no pair.
        used, pair = np.unique(slot[2:], return_inverse=True)
        pairs = np.zeros((len(self.subgroups), len(used)))
        np.add.at(pairs, (self._subgroup_codes()[counted], pair), 1)
        hazards = hazards_by_draw(mapping, np.ascontiguousarray(theta))[used]
        with np.errstate(all="ignore"):
            return pairs @ np.log(hazards.clip(1e-300)) / pairs.sum(axis=1, keepdims=True)

    def rests_on_withheld(self, whose: str) -> np.ndarray:
        """Whether each [subgroup, level] depends on an estimate that the fit does not give."""
        design = self.fit.design
        names = {
            p for c in (self.own, self.trait, *self._followers) for p in design.parameters_of(c)
        }
        places = [design.position[name] for name in sorted(names) if self.fit.withheld(name)]
        if not places:
            return np.zeros((len(self.subgroups), len(self.levels)), dtype=bool)
        theta = self.fit.thinned(1).repeat(len(places) + 1, axis=0)
        theta[np.arange(1, len(theta)), places] += 1
        ratios = self.log_hazard_ratios("both" if whose == "household" else whose, theta)
        return (np.abs(ratios - ratios[..., :1]) > 1e-6).any(axis=-1)

    @property
    def risks_are_withheld(self) -> bool:
        return bool(self.fit.withheld(ATTACK_RATE) or self.fit.withheld(PREDICTIONS))

    @property
    def is_randomised(self) -> bool:
        is_trial_vaccine = self.own == "vaccinated" and randomised(self.study)
        return self.own == self.study.randomised or bool(is_trial_vaccine)

    def table(
        self, rows: list[dict], kind: str, interval: float, each_draw: bool, said: list[str]
    ) -> pd.DataFrame:
        """From rows that each hold their `draws`."""
        draws = [row.pop("draws") for row in rows]
        table = pd.DataFrame(rows, dtype=object).infer_objects()
        by = f"{self.by}_" if self.by in _OWN_COLUMNS else self.by or ""
        table = table.rename(columns={"subgroup": by}) if by else table.drop(columns="subgroup")
        if each_draw:
            table = table.loc[table.index.repeat(len(draws[0]))].reset_index(drop=True)
            table["draw"] = np.tile(np.arange(len(draws[0])), len(draws))
            table["value"] = np.concatenate(draws)
        else:
            ends = [0.5, (1 - interval) / 2, (1 + interval) / 2]
            table[["median", "lower", "upper"]] = np.array([np.quantile(d, ends) for d in draws])
        about = {
            "column": self.column,
            "reference": level_name(self.levels[0]),
            "interval": interval,
            "among": _AFTER_A_CASE
            if self.study.enrolled_by_case
            else among(self.study, self.fit.design),
            "randomised": self.is_randomised,
            KIND: kind,
            DIVIDED_BY: by,
        }
        said = [*said, *self.study.notes[len(self.fit.study.notes) :]]
        if self._simulated:
            said.append("The largest households are simulated, with a fixed seed.")
        return About.from_fit(self.fit, notes=said).attach(self.study.label(table.assign(**about)))


def _copies(home: np.ndarray, is_chosen: np.ndarray) -> pd.DataFrame:
    """For each `chosen` member, every `row` of their household."""
    members = pd.DataFrame({"home": home, "row": np.arange(len(home))})
    return members[is_chosen].rename(columns={"row": "chosen"}).merge(members, on="home")


def _set(values: pd.Series, rows: np.ndarray, level: Any) -> pd.Series:
    is_whole = pd.api.types.is_integer_dtype(values)
    return (values.astype(float) if is_whole and level % 1 else values).mask(rows, level)


def trial_statistics(study: Study, column: str) -> tuple[float, float]:
    """From the data alone: the p-value of no difference between arms, and the correlation at home.

    The test is the score test, with its variance from the households' summed residuals. The
    intracluster correlation is that between the residuals of two housemates at risk, within arms.
    """
    people = filled_from_housemates(study.people, setting_columns(study))
    people = people[at_risk(study) & people[column].notna().to_numpy()]
    infected = people["infected"].astype(float)
    home = people["household"].to_numpy()
    arms = pd.get_dummies(people[column].astype(str), drop_first=True, dtype=float)
    scores = (arms - arms.mean()).mul(infected - infected.mean(), axis=0).groupby(home).sum()
    total = scores.sum().to_numpy()
    statistic = total @ np.linalg.pinv((scores.T @ scores).to_numpy()) @ total
    residual = infected - infected.groupby(people[column].astype(str)).transform("mean")
    by_home = residual.groupby(home).agg(["sum", "size"])
    pairs = (by_home["size"] * (by_home["size"] - 1)).sum()
    products = (by_home["sum"] ** 2).sum() - (residual**2).sum()
    variance = (residual**2).mean()
    correlation = products / pairs / variance if pairs and variance else np.nan
    return float(chdtrc(arms.shape[1], statistic)), float(correlation)


def contrast(
    fit: "Fit",
    column: str,
    of: str | None,
    by: str | None,
    reference: Any,
    values: Sequence[Any] | None,
    draws: int,
    interval: float,
    each_draw: bool,
) -> pd.DataFrame:
    interval = check_number(interval, "interval", 0, 1)
    comparison = Comparison(fit, column, by, reference, values)
    whose = comparison.usual_whose() if of is None else of
    comparison.check(whose)
    risks = comparison.risks(whose, fit.thinned(draws))
    risks[comparison.rests_on_withheld(whose) | comparison.risks_are_withheld] = np.nan
    ratios = risks / risks[:, :1]
    measures = {RISK: risks, RATIO: ratios, DIFFERENCE: risks - risks[:, :1]}
    rows = []
    for s, subgroup in enumerate(comparison.subgroups):
        of_subgroup = measures | ({RATIO_OF_RATIOS: ratios / ratios[:1]} if s else {})
        for measure, figures in of_subgroup.items():
            for number, level in enumerate(comparison.levels):
                if number or measure == RISK:
                    row = {"subgroup": subgroup, "level": level, "measure": measure}
                    rows.append(row | {"draws": figures[s, number]})
    table = comparison.table(rows, "contrast", interval, each_draw, [])
    table["of"] = whose
    if comparison.is_randomised:
        table["p_value"], table["icc"] = trial_statistics(comparison.study, comparison.column)
    return table


def effectiveness(
    fit: "Fit",
    column: str,
    by: str | None,
    reference: Any,
    draws: int,
    interval: float,
    each_draw: bool,
) -> pd.DataFrame:
    interval = check_number(interval, "interval", 0, 1)
    if not isinstance(fit.model, Model):
        raise NotApplicable("Effectiveness needs a Model with covariates, not a contact model.")
    comparison = Comparison(fit, column, by, reference, None)
    modelled = {"contact": comparison.acts_on_contacts, "index": comparison.acts_onward}
    if not any(modelled.values()):
        comparison.check("contact")
    comparison.check_subgroups()
    modelled["both"] = all(modelled.values())
    theta = fit.thinned(draws)
    nothing = np.full((len(comparison.subgroups), len(comparison.levels), len(theta)), np.nan)
    ratios = {}
    for against, whose in AGAINST.items():
        per_contact = nothing.copy()
        on_attack_rate = nothing.copy()
        if modelled[whose]:
            # From every draw, so that it agrees with the summary's hazard ratio.
            per_contact = np.exp(
                comparison.log_hazard_ratios(whose, theta if each_draw else fit.thinned())
            )
            has_cases = whose == "contact" or fit.study.has("index_case")
            if has_cases and not comparison.risks_are_withheld:
                risks = comparison.risks(whose, theta)
                on_attack_rate = risks / risks[:, :1]
            withheld = comparison.rests_on_withheld(whose)
            per_contact[withheld] = on_attack_rate[withheld] = np.nan
        ratios[against, "per contact"] = per_contact
        ratios[against, "attack rate"] = on_attack_rate
    rows = [
        {"subgroup": subgroup, "level": level, "against": against, "scale": scale}
        | {"draws": 1 - ratio[s, number]}
        for s, subgroup in enumerate(comparison.subgroups)
        for number, level in enumerate(comparison.levels)
        for (against, scale), ratio in ratios.items()
        if number
    ]
    said = [
        f"For the effect on {words}, add {comparison.own} to the {role} formula."
        for whose, words, role in [
            ("contact", "infection", "susceptibility"),
            ("index", "onward transmission", "infectivity"),
        ]
        if not modelled[whose]
    ]
    if modelled["index"] and not fit.study.has("index_case"):
        said.append("With no index cases, onward transmission has no figure on the attack rate.")
    return comparison.table(rows, "effectiveness", interval, each_draw, said)
