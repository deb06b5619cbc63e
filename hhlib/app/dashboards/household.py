"""Build a family member by member, and see each one's risk.

The panel of the household page.
"""

from functools import cached_property
from typing import Any

import ipywidgets as widgets
import numpy as np
import pandas as pd

from hhlib.app.dashboards.panel import Panel, View, box, choice, example_fit, slider
from hhlib.inference.result import Fit
from hhlib.models.components.superspreading import share_causing
from hhlib.population.community import needs_attack_rate
from hhlib.population.results import Population, growing_reproduction_number, mixing_by_age
from hhlib.results.families import growing_family_chart, one_family_chart
from hhlib.support import wording
from hhlib.support.errors import InputError
from hhlib.vaccination.families import Member, grown, outlook, risk_by_size

MOST_MEMBERS = 8
DRAWS = 100
_NOBODY = "Nobody in particular"
_DISPERSIONS = [("As fitted", 0.0), *((f"k = {k:g}", k) for k in (2, 1, 0.5, 0.3, 0.2, 0.1))]
_SLIDER_HINT = "Here, the superspreading slider shows what it would change."
_WORDS = {"student": "Schoolchild", "other": "Other adult"}


def _most_at_risk(risks: pd.DataFrame) -> str:
    # Members who are alike have the same risk, so none of them is singled out.
    top = risks[np.isclose(risks["median"], risks["median"].max())]
    who = wording.listed(wording.definite(name.lower()) for name in top["who"])
    risk = wording.estimate(top.iloc[0], wording.fine_percent)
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
        A fit of a ``ContactModel``. By default, that of the families in Matsumoto.

    Examples
    --------
    >>> panel = hhlib.dashboards.HouseholdPanel(family_fit)
    """

    def __init__(self, fit: Fit | None = None) -> None:
        super().__init__()
        if fit is None:
            fit = example_fit("Families in Matsumoto")
        types = getattr(fit.model, "types", None)
        if types is None:
            raise InputError("The household panel needs a fit of a ContactModel.")
        self.fit = fit
        self._words = {kind: _WORDS.get(kind, wording.capital(kind)) for kind in types}
        self._options = [(words, kind) for kind, words in self._words.items()]
        self.members = box([], "hh-group")
        self.new = choice("Member to add", self._options, index=min(1, len(types) - 1))
        self.first_case = choice("Who brings the infection home", [_NOBODY])
        self.efficacy = slider("Vaccine efficacy", 0.7, 0, 1, 0.05)
        self.dispersion = widgets.SelectionSlider(
            options=_DISPERSIONS,
            description="Superspreading (a small k is more)",
            continuous_update=False,
        )
        add = self.button("Add this member", lambda: self.add(self.new.value))
        self.controls = [
            self.members,
            self.new,
            add,
            self.first_case,
            self.efficacy,
            self.dispersion,
        ]
        with self.changing():
            for kind in (types * 4)[:4]:
                self.add(kind)
            self.first_case.index = 1
        self.watch(self.new, self.first_case, self.efficacy, self.dispersion)

    def add(self, kind: str) -> None:
        if len(self.members.children) == MOST_MEMBERS:
            raise InputError(f"A family here has at most {MOST_MEMBERS} members. Remove one first.")
        who = widgets.Dropdown(options=self._options, value=kind)
        vaccinated = widgets.Checkbox(description="Vaccinated", indent=False)
        row: Any = box([who, vaccinated, self.button("Remove", lambda: self.remove(row))], "hh-row")
        who.observe(self.guard(lambda: self._relist(redraw=True)), "value")
        self.watch(vaccinated)
        self.members.children += (row,)
        self._relist()

    def remove(self, row: Any) -> None:
        if len(self.members.children) == 2:
            raise InputError("A family needs at least two members.")
        self.members.children = tuple(other for other in self.members.children if other is not row)
        self._relist()

    def _names(self) -> list[str]:
        kinds = [row.children[0].value for row in self.members.children]
        names = []
        for i, kind in enumerate(kinds):
            name = self._words[kind]
            if kinds.count(kind) > 1:
                name += f" {kinds[: i + 1].count(kind)}"
            names.append(name)
        return names

    def _relist(self, redraw: bool = False) -> None:
        chosen = self.first_case.value
        rows = self.members.children
        self.first_case.options = [
            (_NOBODY, ""),
            *zip(self._names(), [row.model_id for row in rows], strict=True),
        ]
        self.first_case.value = chosen if chosen in [row.model_id for row in rows] else ""
        if redraw:
            self.draw()

    def family(self) -> list[Member]:
        return [
            Member(
                row.children[0].value, row.children[1].value, row.model_id == self.first_case.value
            )
            for row in self.members.children
        ]

    @cached_property
    def _population(self) -> Population | None:
        """A population like the study's, unless the study says nothing of the community."""
        if needs_attack_rate(self.fit.study, self.fit.design):
            return None
        return Population.from_fit(self.fit, feedback=[0.5, 1], draws=DRAWS)

    def view(self) -> View:
        family = self.family()
        names = self._names()
        dispersion = self.dispersion.value or None
        risks, sizes = outlook(self.fit, family, self.efficacy.value, DRAWS, dispersion)
        risks["who"] = [
            f"{name} (vaccinated)" if m.vaccinated else name
            for name, m in zip(names, family, strict=True)
        ]
        risks = risks[[not member.first_case for member in family]]
        start = (
            f"If {wording.definite(self.first_case.label.lower())} brings the infection home"
            if self.first_case.value
            else "Over a season"
        )
        answer = f"{start}, {_most_at_risk(risks)}."
        watched = int(risks.index[0])
        curves = risk_by_size(
            self.fit, family, watched, self.new.value, self.efficacy.value, MOST_MEMBERS, dispersion
        )
        drawn = [one_family_chart(risks, sizes, curves, names[watched].lower())]
        note = (
            f"From “{self.fit.study.title}”. Smaller families drop members from the end of "
            "the list, "
            f"and larger ones add the type “{self.new.label.lower()}”. If transmission is density "
            "dependent, each housemate is as risky in any family; if frequency dependent, contact "
            "is shared out. The three curves are made to agree for the family that you built."
        )
        if dispersion:
            note += (
                f" At k = {dispersion:g}, {share_causing(np.array(dispersion)):.0%} of cases hold "
                "80% of the infectiousness. The mean per-contact transmission probability stays "
                "as fitted."
            )
        if self._population:
            members = grown(family, watched, self.new.value, MOST_MEMBERS)
            numbers = growing_reproduction_number(
                self.fit, self._population, members, self.efficacy.value, dispersion
            )
            drawn.append(
                growing_family_chart(numbers, [self._words[member.type] for member in members])
            )
            note += (
                " R* is the number of households that one infected household infects, if every "
                "family were like yours. The family grows as in the chart above, so each step "
                "depends on who is added: someone who meets little infection in the community "
                "lowers R*. The data do not determine the feedback: the share of the community "
                f"hazard that comes from other such families. {mixing_by_age(0)}"
            )
        cautions = [
            f"{caution} {_SLIDER_HINT}" if "superspreading=True" in caution else caution
            for caution in self.fit.cautions
        ]
        return View(answer, drawn, "", note, self.fit.study.simulated, cautions)
