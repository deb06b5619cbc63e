"""Who is vaccinated, how well, and what it does for everyone.

The panel of the vaccination page, which the upload page also shows for a user's own fit. Its views
are of the study's households, or of a whole population.
"""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, urlencode

import numpy as np
import pandas as pd

from hhlib import findings, plot
from hhlib.app.dashboards.panel import (
    STUDIES,
    Panel,
    View,
    choice,
    example_fit,
    fit_in_python,
    slider,
    title_of,
)
from hhlib.data.columns import level_name
from hhlib.data.study import Study
from hhlib.inference.result import Fit
from hhlib.population.community import needs_attack_rate
from hhlib.population.results import Population
from hhlib.results.charts import theme
from hhlib.support import frames, wording
from hhlib.support.cautions import PREDICTIONS
from hhlib.support.errors import InputError, NotApplicable
from hhlib.support.frames import one
from hhlib.support.showing import html_table
from hhlib.support.wording import compact
from hhlib.vaccination import prediction
from hhlib.vaccination.campaign import AS_FITTED, Campaign, Scale
from hhlib.vaccination.groups import Scheme
from hhlib.vaccination.strategy import ANYONE, STRATEGY_COLUMNS, Strategy, both_efficacies

HERD_DRAWS = 40
#: A relative risk then has three decimals, and the panel shows two.
_LAST_STEP = 1e-2
_BUDGETS = [0, 0.05, 0.1, 0.2, 0.3, 0.5]


@lru_cache(maxsize=8)
def _laid_out(fit: Fit, households: Study, attack_rate: float | None) -> Population:
    options = {"feedback": [0, 0.5, 1], "attack_rate": attack_rate, "draws": HERD_DRAWS}
    population = Population.from_fit(fit, households=households, **options)  # type: ignore[arg-type]
    population.levels.last_step = _LAST_STEP
    population.cautions.insert(
        0, "The population is made of households like the study's, not a town's."
    )
    return population


@lru_cache(maxsize=8)
def population_for(
    fit: Fit, households: Study, attack_rate: float | None, scale: tuple[float, float]
) -> Population:
    return _laid_out(fit, households, attack_rate).scaled(*scale)


@lru_cache(maxsize=8)
def _frontier(population: Population, efficacy: float | None, budget: float) -> pd.DataFrame | str:
    try:
        return population.allocate(_budgets(budget), efficacy)
    except NotApplicable as reason:
        return str(reason)


def _budgets(chosen: float) -> list[float]:
    return sorted({*_BUDGETS, round(chosen, 6)})


def _feedbacks(chosen: float) -> list[float]:
    return sorted({0, 0.5, 1, round(chosen, 6)})


def protection_view(
    fit: Fit, population: Population, strategy: Strategy, feedback: float, opening: str
) -> View:
    population = population.with_feedback(_feedbacks(feedback))
    parts = population.protection(strategy)
    numbers = population.reproduction_number([Strategy.none(), strategy])
    said = findings.herd_protection(parts)
    note = [findings.reproduction_number(numbers).statement, *said.cautions, *said.notes]
    drawn = [plot.herd_protection(parts), plot.reproduction_number(numbers)]
    return _view(fit, opening + said.statement, drawn, [parts, numbers], note)


def frontier_view(
    fit: Fit, population: Population, strategy: Strategy, budget: float, opening: str
) -> View:
    frontier = _frontier(population, strategy.efficacy, budget)
    if isinstance(frontier, str):
        raise NotApplicable(frontier)
    said = findings.allocation(frontier, round(budget, 6)).statement
    notes = [*population.cautions, *population.notes]
    return _view(fit, opening + said, [plot.frontier(frontier)], [frontier], notes)


def _view(fit: Fit, answer: str, charts: list, tables: list, notes: list[str]) -> View:
    study = fit.study
    cautions = fit.cautions
    notes = [note for note in notes if note not in cautions]
    source = f"Medians and 95% CrIs, from {HERD_DRAWS} posterior draws of “{study.title}”."
    numbers = dict(zip(map(title_of, charts), map(_plain, tables), strict=True))
    return View(answer, charts, "", " ".join([*notes, source]), study.simulated, cautions, numbers)


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    """Without the columns that are only for hhlib's own use."""
    own = [*STRATEGY_COLUMNS, prediction.KIND, prediction.DIVIDED_BY]
    return table.drop(columns=own, errors="ignore")


# The panel, and its views of households.


#: Few enough draws and households for a slider to feel immediate.
DRAWS = 100
_MOST_PATTERNS = 2500
_MOST_SCALE = (2.0, 3.0)
_GROUPS = {"child contacts": "Children", "adult contacts": "Adults", "everyone": "Everyone"}
_ALL = "All"
_HOME = "Protection in the household"
_HERD = "Herd effects"
_BUDGET = "Who should get the doses"
_COMMUNITY_RISES = (
    "The risk put down to the community can rise, since fewer infections could then have come "
    "either way."
)


_PINNED = ("epidemic", "who", "coverage", "efficacy", "home", "community")
_SAMPLED = (
    f"# The page took a random {_MOST_PATTERNS:,} households. This takes all, so differs a little."
)


class Pin(NamedTuple):
    """A scenario that is kept for comparison."""

    words: str
    table: pd.DataFrame
    #: The epidemic and the multipliers: all that its risks before vaccination depend on.
    baseline: tuple
    settings: dict[str, str]


def _as_pinned(chart: Any) -> Any:
    """The pin's own chart of risks, in the colour that it has beside the other scenario."""
    title = "The pinned scenario, against its own baseline"
    chart.title = {**chart.title, "text": title}
    chart.description = theme.MARK + title
    for layer in getattr(chart, "spec", chart).layer:
        if isinstance(layer.encoding.color, dict):
            layer.encoding.color["scale"]["range"][-1] = theme.COLOURS[2]
    return chart


class VaccinationPanel(Panel):
    """Live controls for who is vaccinated, with what coverage and efficacy.

    It shows protection within the household, herd effects, or the best use of a budget of doses.
    Intervals come from at most 100 posterior draws, so they differ a little from a report's. As a
    cell's last expression, it shows its controls in JupyterLab, and its default state in a report.

    Parameters
    ----------
    fit : Fit, optional
        The fit to explore. By default there is a choice of the built-in studies.

    Examples
    --------
    >>> panel = hhlib.dashboards.VaccinationPanel(fit)
    """

    def __init__(self, fit: Fit | None = None) -> None:
        super().__init__()
        self._fits: Mapping[str, Callable[[], Fit]]
        self._is_built_in = fit is None
        if fit is None:
            self._fits = {name: partial(example_fit, name) for name in STUDIES}
        else:
            self._fits = {fit.study.name: lambda: fit}
        self.study = choice("Study", list(self._fits))
        self.epidemic = choice("Epidemic", [])
        self.who = choice("Who is offered the vaccine", [])
        self.coverage = slider("Coverage", 1, 0.05, 1, 0.05)
        self.efficacy = slider("Vaccine efficacy", 0.7, 0, 1, 0.05)
        self.at_home = slider(
            "Transmission at home (× estimate)", 1, 0.25, _MOST_SCALE[1], 0.25, ".2f"
        )
        self.outside = slider("Community risk (× estimate)", 1, 0.25, _MOST_SCALE[0], 0.25, ".2f")
        self.question = choice("Show", [_HOME, _HERD, _BUDGET])
        self.feedback = slider("Feedback, beside 0, 0.5 and 1", 0.5, 0, 1, 0.05, ".2f")
        self.attack_rate = slider("Attack rate in the population", 0.15, 0.01, 0.8, 0.01)
        self.budget = slider("Budget: doses, as a share of people", 0.1, 0.01, 1, 0.01)
        self._households = lru_cache(maxsize=16)(self._choose_households)
        self.pinned: Pin | None = None
        self._campaign = lru_cache(maxsize=16)(self._lay_out)
        self._ceiling = lru_cache(maxsize=16)(self._highest_risk)
        settings = [
            self.question,
            self.epidemic,
            self.who,
            self.coverage,
            self.efficacy,
            self.budget,
            self.feedback,
            self.attack_rate,
            self.at_home,
            self.outside,
        ]
        self._pins = buttons = [
            self.button("Pin this scenario", self.pin),
            self.button("Unpin", self.unpin),
        ]
        self.controls = [*settings, *buttons]
        named = {
            "study": self.study,
            "epidemic": self.epidemic,
            "who": self.who,
            "coverage": self.coverage,
            "efficacy": self.efficacy,
            "home": self.at_home,
            "community": self.outside,
            "show": self.question,
            "budget": self.budget,
            "feedback": self.feedback,
            "attack": self.attack_rate,
        }
        if fit is None:
            self.controls.insert(0, self.study)
            self.in_address = named
        self._offer()
        self.watch(*settings)
        self.study.observe(self.guard(self._offer_and_draw), "value")

    @property
    def fit(self) -> Fit:
        return self._fits[self.study.value]()

    def _offer(self) -> None:
        """Set the choices to those that this study allows."""
        people = self.fit.study.people
        self._strata = next(iter(getattr(self.fit.model, "community_by", [])), None)
        self._strata = self._strata if self._strata in people.columns else None
        levels = (
            people[self._strata].dropna().drop_duplicates().sort_values() if self._strata else []
        )
        targets: dict[str, tuple] = {}
        if self.fit.study.has_children:
            targets["All children"] = ("all_children", None)
            targets["One child in each household"] = ("one_child", None)
            targets["All adults"] = ("group", "adult")
        if (
            "age" in people.columns
            and people["age"].dtype.kind == "f"
            and (people["age"] >= 65).any()
        ):
            targets["Everyone aged 65 or more"] = ("group", "age >= 65")
        targets["Everyone"] = ("group", ANYONE)
        self.epidemic.options = [*map(level_name, levels), _ALL]
        self.epidemic.layout.display = None if len(levels) else "none"
        self.who.options = list(targets.items())
        self.epidemic.index = self.who.index = 0
        if self.fit.study.least_group:
            self.epidemic.value = _ALL
        self.pinned = None

    def _offer_and_draw(self) -> None:
        self._offer()
        self.draw()

    def settings(self) -> dict[str, str]:
        """The pin comes before the controls that it is made from, so that those are set last."""
        now = super().settings()
        pin = urlencode(self.pinned.settings) if self.pinned else ""
        return {"study": now["study"], "pin": pin} | now

    def set_from_address(self, name: str, typed: str) -> None:
        if name == "pin":
            self._pin_from_address(dict(parse_qsl(typed)))
            return
        super().set_from_address(name, typed)
        if name == "study":
            self._offer()

    def _pin_from_address(self, pinned: dict[str, str]) -> None:
        if pinned.keys() != set(_PINNED):
            raise InputError("Pin the scenario again.")
        before = self.settings()
        try:
            for name in _PINNED:
                super().set_from_address(name, pinned[name])
            self.pin()
        finally:
            for name in _PINNED:
                super().set_from_address(name, before[name])

    def _choose_households(self, name: str, level: str) -> tuple[Study, bool]:
        """The households, and whether they are only a sample."""
        study = self.fit.study
        design = self.fit.design
        if level != _ALL:
            study = study.subset(
                study.people[self._strata].map(level_name, na_action="ignore") == level
            )
        people = study.people
        home = pd.factorize(people["household"])[0]
        rows = pd.util.hash_pandas_object(design.columns(people).assign(one=1), index=False)
        sampled = rows.groupby(home).sum().nunique() > _MOST_PATTERNS
        if sampled:
            chosen = np.random.default_rng(0).choice(home.max() + 1, _MOST_PATTERNS, replace=False)
            study = study.subset(np.isin(home, chosen))
        return study, sampled

    def _lay_out(self, name: str, level: str, scheme: Scheme) -> tuple[Campaign, bool]:
        study, sampled = self._households(name, level)
        return Campaign(study, self.fit.design, scheme, None), sampled

    def _highest_risk(self, name: str, level: str) -> float:
        """The end of the risk axis: as far as the sliders can take it, so that it never moves."""
        campaign = self._campaign(name, level, Scheme("none"))[0]
        table = prediction.tabulate(
            campaign, self.fit.thinned(DRAWS), Strategy.none(), ["half"], _MOST_SCALE
        )
        return min(1.0, 1.05 * table["upper"][table["measure"] == "risk without"].max())

    def predict(self) -> pd.DataFrame:
        """The prediction for the controls as they now stand.

        Returns
        -------
        pandas.DataFrame
            The rows and columns of ``Fit.predict``.

        Examples
        --------
        >>> hhlib.dashboards.VaccinationPanel(fit).predict()
        """
        self.fit.require(PREDICTIONS)
        campaign = self._campaign(self.study.value, self.epidemic.value, self._scheme())[0]
        if self.epidemic.value != _ALL and self.fit.study.is_too_few(campaign.people).any():
            raise NotApplicable(f"Some groups here are too small to describe. Choose “{_ALL}”.")
        theta = self.fit.thinned(DRAWS)
        scale = (self.outside.value, self.at_home.value)
        return prediction.tabulate(campaign, theta, self._strategy(), ["half"], scale)

    def _strategy(self) -> Strategy:
        who, rule = self.who.value
        return Strategy(who, rule, efficacy=self.efficacy.value, coverage=self.coverage.value)

    def _scheme(self) -> Scheme:
        return Scheme.of(self._strategy(), self.fit.design)

    def _describe(self) -> str:
        level = "" if self.epidemic.value == _ALL else f", {self._strata} {self.epidemic.value}"
        return (
            f"{self.who.label.lower()}, {self.coverage.value:.0%} coverage, "
            f"{self.efficacy.value:.0%} efficacy, home × {self.at_home.value:g}, "
            f"community × {self.outside.value:g}{level}"
        )

    def pin(self) -> None:
        settings = super().settings()
        kept = {name: settings[name] for name in _PINNED} if settings else {}
        self.pinned = Pin(self._describe(), self.predict(), self._baseline(), kept)

    def _baseline(self) -> tuple:
        return self.epidemic.value, self.outside.value, self.at_home.value

    def unpin(self) -> None:
        self.pinned = None

    def view(self) -> View:
        question = self.question.value
        given = question != _HOME and needs_attack_rate(self.fit.study, self.fit.design)
        for controls, shown in [
            ([self.feedback], question == _HERD),
            ([self.budget], question == _BUDGET),
            ([self.attack_rate], given),
            ([self.outside], not given),
            ([self.who, self.coverage], question != _BUDGET),
            (self._pins, question == _HOME),
        ]:
            for control in controls:
                control.layout.display = None if shown else "none"
        if question == _HOME:
            return self._household_view()
        households, sampled = self._households(self.study.value, self.epidemic.value)
        rate = self.attack_rate.value if given else None
        # A given attack rate takes the place of the community's slider, which is then hidden.
        scale = (1.0 if given else self.outside.value, self.at_home.value)
        population = population_for(self.fit, households, rate, scale)
        level = self.epidemic.value
        alone = "" if level == _ALL else f"For {self._strata} {level} alone."
        opening = "".join(f"{said} " for said in (alone, prediction.scale_sentence(scale)) if said)
        strategy = self._strategy()
        if question == _BUDGET:
            view = frontier_view(self.fit, population, strategy, self.budget.value, opening)
        else:
            view = protection_view(self.fit, population, strategy, self.feedback.value, opening)
        view.code = self._population_code(rate, scale, sampled)
        return view

    def _household_view(self) -> View:
        table = self.predict()
        key = (self.study.value, self.epidemic.value)
        scenarios = {"This scenario": table} | (
            {"Pinned": self.pinned.table} if self.pinned else {}
        )
        cells = {
            name: {(r["group"], r["source"], r["measure"]): r for r in t.to_dict("records")}
            for name, t in scenarios.items()
        }
        now = cells["This scenario"]
        groups = [g for g in list(_GROUPS)[:2] if (g, "total", "risk with") in now] or ["everyone"]

        both = frames.stack("strategy", scenarios)
        drawn = [*self._risk_charts(both), plot.relative_risks(both, limit=1.2)]
        campaign, sampled = self._campaign(*key, self._scheme())
        said = [
            *prediction.unmodelled_vaccination(self.fit.study, self.fit.design),
            *prediction.notes(self.fit, campaign.simulated),
        ]
        outside = frames.pick(table, group=groups, source="community", measure="relative risk")
        if (outside["median"] > 1.01).any():
            said.append(_COMMUNITY_RISES)
        sample = f"a random {_MOST_PATTERNS:,} households and " if sampled else ""
        note = (f"Pinned: {self.pinned.words}.\n" if self.pinned else "") + (
            f"Medians and 95% CrIs, from {sample}{DRAWS} posterior draws of "
            f"“{self.fit.study.title}”. The community probability of infection is held fixed, so "
            "this is protection within the household; “Show” has the herd effects. When one child "
            "is vaccinated, “Children” are the other children. Risks are among "
            f"{prediction.among(self.fit.study, self.fit.design)}. {' '.join(filter(None, said))}"
        )
        return View(
            self._answer(table),
            drawn,
            _protection_table(cells, groups),
            note,
            self.fit.study.simulated,
            self.fit.cautions,
            dict.fromkeys(map(title_of, drawn), both),
            self._household_code(sampled),
        )

    def _risk_charts(self, both: pd.DataFrame) -> list:
        """One chart if the scenarios have the same risks before vaccination; or else one each."""
        limit = self._ceiling(self.study.value, self.epidemic.value)
        if not self.pinned or self.pinned.baseline == self._baseline():
            return [plot.risks(both, limit=limit)]
        limit = max(limit, self._ceiling(self.study.value, self.pinned.baseline[0]))
        now, pinned = (
            plot.risks(frames.pick(both, strategy=name), limit=limit)
            for name in ("This scenario", "Pinned")
        )
        return [now, _as_pinned(pinned)]

    # The same in Python.

    def _opening_code(self) -> list[str]:
        return fit_in_python(self.study.value if self._is_built_in else None)

    def _strategy_code(self) -> str:
        who, rule = self.who.value
        vaccine = f"efficacy={self.efficacy.value:g}, coverage={self.coverage.value:g}"
        if rule == ANYONE:
            return f"strategy = hhlib.Strategy.everyone({vaccine})"
        whom = f"{rule!r}, " if rule else ""
        return f"strategy = hhlib.Strategy.{who}({whom}{vaccine})"

    def _level(self) -> object:
        """The chosen epidemic, as the study's column has it."""
        values = self.fit.study.people[self._strata].dropna().drop_duplicates().tolist()
        return next(value for value in values if level_name(value) == self.epidemic.value)

    def _household_code(self, sampled: bool) -> list[str]:
        options = [f"draws={DRAWS}"]
        for name, control in [("outside", self.outside), ("at_home", self.at_home)]:
            if control.value != 1:
                options.append(f"{name}={control.value:g}")
        chosen = []
        if self.epidemic.value != _ALL:
            options.insert(0, f"by={self._strata!r}")
            chosen = [f"table = table[table[{self._strata!r}] == {self._level()!r}]"]
        return [
            *self._opening_code(),
            self._strategy_code(),
            *([_SAMPLED] if sampled else []),
            f"table = fit.predict(strategy, {', '.join(options)})",
            *chosen,
        ]

    def _population_code(self, rate: float | None, scale: Scale, sampled: bool) -> list[str]:
        lines = [*self._opening_code(), *([_SAMPLED] if sampled else [])]
        herd = self.question.value == _HERD
        options = [f"feedback={_feedbacks(self.feedback.value if herd else 0)}"]
        if self.epidemic.value != _ALL:
            chosen = f"fit.study.people[{self._strata!r}] == {self._level()!r}"
            lines.append(f"households = fit.study.subset({chosen})")
            options.append("households=households")
        if rate:
            options.append(f"attack_rate={rate:g}")
        options.append(f"draws={HERD_DRAWS}")
        lines.append(f"population = hhlib.Population.from_fit(fit, {', '.join(options)})")
        if scale != AS_FITTED:
            lines.append(
                "population = population.scaled(outside={:g}, at_home={:g})".format(*scale)
            )
        if herd:
            return [*lines, self._strategy_code(), "table = population.protection(strategy)"]
        budgets = _budgets(self.budget.value)
        return [*lines, f"table = population.allocate({budgets}, efficacy={self.efficacy.value:g})"]

    def _answer(self, table: pd.DataFrame) -> str:
        total = table[table["source"] == "total"]
        averted = one(total, group="everyone", measure="averted per 100 doses")
        others = "not offered" in set(total["group"])
        ratio = one(total, group="not offered" if others else "everyone", measure="relative risk")
        whose = "the risk for everyone else" if others else "their risk"
        level = "" if self.epidemic.value == _ALL else f" in {self._strata} {self.epidemic.value}"
        direction, amount = wording.change(ratio)
        change = f"lowers {whose}" if direction == "lower" else f"makes {whose} higher"
        scaled = prediction.scale_sentence((self.outside.value, self.at_home.value))
        return (
            f"At {self.efficacy.value:.0%} efficacy and {self.coverage.value:.0%} coverage{level}, "
            f"vaccinating {self.who.label.lower()} {change} by {amount}, "
            f"and averts {wording.estimate(averted, wording.tenths)} infections per 100 doses. "
            f"{scaled}{' ' if scaled else ''}"
        ) + both_efficacies(
            self._strategy(),
            self.fit.design.vaccine_acts_onward,
            prediction.randomised(self.fit.study),
        )


def _protection_table(cells: dict[str, dict], groups: list[str]) -> str:
    headings = {
        "relative risk": "relative risk",
        "direct": "direct part (own vaccine)",
        "indirect": "indirect part (housemates')",
        "averted per 100 doses": "averted per 100 doses",
    }
    rows = []
    for name, found in cells.items():
        for group in groups:
            row = {"who": f"{_GROUPS[group]} (pinned)" if name == "Pinned" else _GROUPS[group]}
            for measure, heading in headings.items():
                key = (group, "total", measure)
                if key in found:
                    style = wording.tenths if "averted" in measure else wording.ratio
                    row[heading] = compact(found[key], style)
            rows.append(row)
    return html_table(pd.DataFrame(rows), "Direct and indirect protection", {})
