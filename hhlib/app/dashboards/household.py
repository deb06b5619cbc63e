"""Build a family member by member, and see each one's risk.

The panel of the household page.
"""

from functools import cached_property
from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd

from hhlib.app.dashboards.panel import (
    Panel,
    View,
    box,
    choice,
    example_fit,
    fit_in_python,
    slider,
    title_of,
)
from hhlib.inference.result import Fit
from hhlib.models.components.superspreading import share_causing
from hhlib.models.contacts import ContactModel
from hhlib.population.community import needs_attack_rate
from hhlib.population.results import Population, growing_reproduction_number, mixing_by_age
from hhlib.results.families import growing_family_chart, one_family_charts
from hhlib.support import wording
from hhlib.support.cautions import PREDICTIONS, Caution
from hhlib.support.errors import InputError
from hhlib.vaccination import families, prediction
from hhlib.vaccination.families import Member
from hhlib.vaccination.strategy import Strategy, both_efficacies

_EXAMPLE = "Families in Matsumoto"
MOST_MEMBERS = 8
DRAWS = 100
_NOBODY = "Nobody in particular"
_DISPERSIONS = [("As fitted", 0.0), *((f"k = {k:g}", k) for k in (2, 1, 0.5, 0.3, 0.2, 0.1))]
_SLIDER_HINT = "The superspreading slider shows what it would change."
_WORDS = {"student": "Schoolchild", "other": "Other adult"}


def _most_at_risk(risks: pd.DataFrame, alone: bool) -> str:
    # Members who are alike have the same risk, so none of them is singled out.
    top = risks[np.isclose(risks["median"], risks["median"].max())]
    who = wording.listed(wording.definite(name.lower()) for name in top["who"])
    risk = wording.estimate(top.iloc[0], wording.fine_percent)
    if alone:
        return f"{who}, living alone, has a risk of {risk}"
    if len(top) == 1:
        return f"{who} is most at risk, at {risk}"
    return f"{who} are most at risk, each at {risk}"


class HouseholdPanel(Panel):
    """Live controls for building a family, and seeing each member's risk.

    Choose up to eight members, who is vaccinated, and who brings the infection home. As a cell's
    last expression, it shows its controls in JupyterLab, and its default state in a report.

    Parameters
    ----------
    fit : Fit, optional
        By default, that of the families in Matsumoto. With a ``Model``, members are children or
        adults, as for ``hhlib.member_risks``.

    Raises
    ------
    NotApplicable
        If the model depends on something that such a family does not describe.

    Examples
    --------
    >>> panel = hhlib.dashboards.HouseholdPanel(family_fit)
    """

    def __init__(self, fit: Fit | None = None) -> None:
        super().__init__()
        self._example = _EXAMPLE if fit is None else None
        self.fit = fit = example_fit(_EXAMPLE) if fit is None else fit
        fit.require(PREDICTIONS)
        self._has_types = isinstance(fit.model, ContactModel)
        types = families.member_types(fit)
        self._words = {kind: _WORDS.get(kind, wording.capital(kind)) for kind in types}
        self._options = [(words, kind) for kind, words in self._words.items()]
        self.members = box([], "hh-group").add_class("hh-members")
        child = "child" in types and not self._has_types
        self.new = choice(
            "Member to add", self._options, index=0 if child else min(1, len(types) - 1)
        )
        self.first_case = choice("Who brings the infection home", [(_NOBODY, "")])
        self.watched = choice("Whose risk is drawn against size", [])
        self.efficacy = slider("Vaccine efficacy", 0.7, 0, 1, 0.05)
        self.dispersion = widgets.SelectionSlider(
            options=_DISPERSIONS,
            description="Superspreading (a small k is more)",
            continuous_update=False,
        )
        add = self.button("Add this member", lambda: self.add(self.new.value))
        settings = {
            "add": self.new,
            "first": self.first_case,
            "whose": self.watched,
            "efficacy": self.efficacy,
            "superspreading": self.dispersion,
        }
        self.controls = [self.members, self.new, add, *list(settings.values())[1:]]
        if self._example:
            self.in_address = settings
        with self.changing():
            for kind in (types * 4)[: self._first_size()]:
                self.add(kind)
            self.first_case.index = min(1, len(self.first_case.options) - 1)
            self._relist()
        self.watch(self.new, self.watched, self.efficacy, self.dispersion)
        self.first_case.observe(self.guard(self._relist_and_draw), "value")

    def _first_size(self) -> int:
        """Four; or, where hazards may go by size, the nearest to it that the study has."""
        if self._has_types:
            return 4
        sizes = self.fit.study.people["size"].unique()
        return int(min(MOST_MEMBERS, min(sizes, key=lambda size: abs(size - 4))))

    def add(self, kind: str) -> None:
        if len(self.members.children) == MOST_MEMBERS:
            raise InputError(f"A family here has at most {MOST_MEMBERS} members. Remove one first.")
        who = widgets.Dropdown(options=self._options, value=kind)
        vaccinated = widgets.Checkbox(description="Vaccinated", indent=False)
        row: Any = box([who, vaccinated, self.button("Remove", lambda: self.remove(row))], "hh-row")
        who.observe(self.guard(self._relist_and_draw), "value")
        self.watch(vaccinated)
        self.members.children += (row,)
        self._relist()

    def remove(self, row: Any) -> None:
        if len(self.members.children) == 1:
            raise InputError("A family needs at least one member.")
        self.members.children = tuple(other for other in self.members.children if other is not row)
        self._relist()

    def _names(self) -> list[str]:
        """Members of the same type are told apart by the numbers of their rows."""
        kinds = [row.children[0].value for row in self.members.children]
        return [
            f"{self._words[kind]} {number}" if kinds.count(kind) > 1 else self._words[kind]
            for number, kind in enumerate(kinds, start=1)
        ]

    def _relist(self) -> None:
        """Number the rows, and offer their members in the lists."""
        rows = self.members.children
        for number, row in enumerate(rows, start=1):
            row.children[0].description = f"Member {number}"
        members = list(zip(self._names(), [row.model_id for row in rows], strict=True))
        _offer(self.first_case, [(_NOBODY, ""), *(members if len(members) > 1 else [])])
        _offer(self.watched, [each for each in members if each[1] != self.first_case.value])

    def _relist_and_draw(self) -> None:
        self._relist()
        self.draw()

    def family(self) -> list[Member]:
        return [
            Member(
                row.children[0].value, row.children[1].value, row.model_id == self.first_case.value
            )
            for row in self.members.children
        ]

    def _vaccinated(self) -> list[int]:
        return [number for number, member in enumerate(self.family(), start=1) if member.vaccinated]

    def settings(self) -> dict[str, str]:
        return {
            "members": ",".join(member.type for member in self.family()),
            "vaccinated": ",".join(map(str, self._vaccinated())),
            **super().settings(),
        }

    def set_from_address(self, name: str, typed: str) -> None:
        listed = typed.split(",")
        if name == "members":
            if len(listed) > MOST_MEMBERS or not set(listed) <= self._words.keys():
                kinds = ", ".join(self._words)
                raise InputError(f"It must list up to {MOST_MEMBERS} of: {kinds}.")
            self.members.children = ()
            for kind in listed:
                self.add(kind)
        elif name == "vaccinated":
            rows = {str(number): row for number, row in enumerate(self.members.children, start=1)}
            if not set(listed) <= rows.keys():
                raise InputError(f"It must list members' numbers, from 1 to {len(rows)}.")
            for number, row in rows.items():
                row.children[1].value = number in listed
        else:
            super().set_from_address(name, typed)
            self._relist()

    @cached_property
    def _population(self) -> Population | None:
        """A population like the study's, unless the study says nothing of the community."""
        if not self._has_types or needs_attack_rate(self.fit.study, self.fit.design):
            return None
        return Population.from_fit(self.fit, feedback=[0.5, 1], draws=DRAWS)

    def view(self) -> View:
        fit = self.fit
        family = self.family()
        names = self._names()
        efficacy = self.efficacy.value
        dispersion = self.dispersion.value or None
        if len(family) == 1 and families.needs_first_case(fit):
            raise InputError(
                "This fit gives only the risk to a case's housemates. Add another member."
            )
        risks, sizes = families.outlook(fit, family, efficacy, DRAWS, dispersion)
        risks = families.at_risk(family, risks)
        labels = [_label(name, member) for name, member in zip(names, family, strict=True)]
        named = risks.assign(who=[labels[place] for place in risks.index])
        watched = [row.model_id for row in self.members.children].index(self.watched.value)
        largest = MOST_MEMBERS
        if not self._has_types:
            largest = max(len(family), min(largest, fit.study.people["size"].max()))
        curves = families.risk_by_size(
            fit, family, watched, self.new.value, efficacy, largest, dispersion
        )
        period = "the season" if self._has_types else "the study's follow-up"
        drawn = one_family_charts(named, sizes, curves, names[watched].lower(), period)
        tables = [risks, sizes, curves]
        if self._population:
            members = families.grown(family, watched, self.new.value, largest)
            numbers = growing_reproduction_number(
                fit, self._population, members, efficacy, dispersion
            )
            steps = [_label(self._words[member.type], member) for member in members]
            drawn.append(growing_family_chart(numbers, steps))
            tables.append(numbers)
        cautions = [
            f"{caution.changed(remedies=())} {_SLIDER_HINT}"
            if any(remedy.option == "superspreading" for remedy in caution.remedies)
            else caution
            for caution in map(Caution.of, fit.cautions)
        ]
        if self._vaccinated() and not self._has_types:
            cautions += prediction.unmodelled_vaccination(fit.study, fit.design)
        return View(
            self._answer(named),
            drawn,
            note=self._note(),
            simulated=fit.study.simulated,
            cautions=cautions,
            numbers=dict(zip(map(title_of, drawn), tables, strict=True)),
            code=self._code(),
        )

    def _answer(self, risks: pd.DataFrame) -> str:
        start = "Over a season" if self._has_types else "Over the study's follow-up"
        if self.first_case.value:
            start = (
                f"If {wording.definite(self.first_case.label.lower())} brings the infection home"
            )
        said = [f"{start}, {_most_at_risk(risks, alone=len(self.members.children) == 1)}."]
        if self._vaccinated():
            vaccine = Strategy.everyone(self.efficacy.value)
            randomised = prediction.randomised(self.fit.study)
            said.append(both_efficacies(vaccine, self.fit.design.vaccine_acts_onward, randomised))
        if self.dispersion.value:
            said.append(f"Superspreading is set at k = {self.dispersion.value:g}.")
        return " ".join(said)

    def _note(self) -> str:
        newcomer = families.newcomer(self.family(), self.new.value)
        state = "vaccinated" if newcomer.vaccinated else "unvaccinated"
        said = [
            f"From “{self.fit.study.title}”. Smaller families drop members from the end of the "
            f"list. Larger ones add the type “{self.new.label.lower()}”, {state}: newcomers are "
            "vaccinated if most of your family's members of their type are, or, if it has none, "
            "most of the family."
        ]
        if self._has_types:
            said.append(
                "If transmission is density dependent, each housemate is as risky in any family; "
                "if frequency dependent, contact is shared out. The three curves are made to "
                "agree for the family that you built, or for two if it has one member."
            )
        elif assumed := families.typical_members(self.fit).assumed:
            said.append(f"As is most usual in the study, {wording.listed(assumed)}.")
        if dispersion := self.dispersion.value:
            said.append(
                f"At k = {dispersion:g}, {share_causing(np.array(dispersion)):.0%} of cases hold "
                "80% of the infectiousness. The mean per-contact transmission probability stays "
                "as fitted."
            )
        if self._population:
            said.append(
                "R* is the number of households that one infected household infects, if every "
                "family were like yours. The family grows as in the chart above, so each step "
                "depends on who is added: someone who meets little infection in the community "
                "lowers R*. The data do not determine the feedback: the share of the community "
                f"hazard that comes from other such families. {mixing_by_age(0)}"
            )
        return " ".join(said)

    def _code(self) -> list[str]:
        options = {
            "introduced_by": self.first_case.index,
            "vaccinated": self._vaccinated(),
            "dispersion": self.dispersion.value,
            "draws": DRAWS,
        }
        given = [f"{name}={value!r}" for name, value in options.items() if value]
        if self._vaccinated():
            given.insert(-1, f"efficacy={self.efficacy.value:g}")
        return [
            *fit_in_python(self._example),
            f"family = {[member.type for member in self.family()]!r}",
            f"table = hhlib.member_risks(fit, family, {', '.join(given)})",
        ]


def _label(name: str, member: Member) -> str:
    return f"{name} (vaccinated)" if member.vaccinated else name


def _offer(control: widgets.Dropdown, options: list[tuple[str, str]]) -> None:
    """New options, keeping the choice if it is among them."""
    chosen = control.value
    values = [value for _, value in options]
    control.options = options
    control.index = values.index(chosen) if chosen in values else 0
    # ipywidgets keeps the old label where only the labels have changed.
    control.label = options[control.index][0]
