"""Every design, under every kind of strategy, in every output, against a plain simulator."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import enumeration
import numpy as np
import pandas as pd
import plain_simulator as plain
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import hhlib
from hhlib import Strategy
from hhlib.app.dashboards.vaccination import VaccinationPanel
from hhlib.support.frames import one
from hhlib.support.wording import percent
from hhlib.vaccination.campaign import Campaign
from hhlib.vaccination.families import Member, outlook
from hhlib.vaccination.groups import GROUPS, Scheme
from hhlib.vaccination.trial import simulated_power

REPEATS = 40_000
OUTSIDE, INSIDE, ADULT, INFECTIOUS, VACCINE = 0.15, 0.4, 0.6, 1.5, 0.35
CONTACTS = np.array([[1.0, 0.5], [0.5, 0.8]])
#: Members are children or adults. Capitals are index cases, and a mark follows the member: * was
#: immune, ? has no known age, and + was vaccinated.
HOMES = ["c c+ a a", "c a+", "a a", "c c c+ a", "c+ a a"]


@dataclass(frozen=True)
class Design:
    homes: tuple = tuple(HOMES)
    reading: dict = field(default_factory=dict)
    model: dict = field(default_factory=dict)
    contact: bool = False
    closed: bool = False
    untested: bool = False
    dispersion: float | bool = False

    @cached_property
    def table(self):
        rows = [(h, word) for h, home in enumerate(self.homes) for word in home.split()]
        home, words = (pd.Series(column) for column in zip(*rows, strict=True))
        immune, index = words.str.contains("*", regex=False), words.str[0].str.isupper()
        adult = words.str[0].str.lower() == "a"
        first = ~immune & ((~immune).groupby(home).cumsum() == 1)
        infected = (index | first).astype("boolean")
        columns = {
            "household": home,
            "infected": infected.astype(object).mask(~infected & ~immune, "unknown")
            if self.untested
            else infected,
            "adult": adult.astype("boolean").mask(words.str.contains("?", regex=False)),
            "vaccinated": words.str.contains("+", regex=False),
            "index": index,
            "immune": immune,
            "season": home % 2,
        }
        return pd.DataFrame(columns | ({"type": np.where(adult, "a", "c")} if self.contact else {}))

    @cached_property
    def fit(self):
        priors = {"community": "fixed(0)"} if self.closed else {}
        chance = {name: 1 - np.exp(-h) for name, h in [("in", INSIDE), ("out", OUTSIDE)]}
        varied = {"superspreading": self.dispersion}
        if self.dispersion:
            chance["in"] = 1 - (1 + INSIDE / self.dispersion) ** -self.dispersion
        if self.contact:
            names = [["young", "across"], ["across", "old"]]
            model = hhlib.ContactModel(["c", "a"], names, gamma=1, priors=priors, **varied)
            values = {"contact[young]": 1, "contact[across]": 0.5, "contact[old]": 0.8, "beta": 0.9}
            outside = {"[c]": chance["out"], "[a]": 1 - np.exp(-ADULT * OUTSIDE)}
        else:
            model = hhlib.Model(
                "adult + vaccinated", "adult", priors=priors, **self.model, **varied
            )
            values = {"household_probability": chance["in"], "infectivity[adult]": INFECTIOUS}
            values |= {"susceptibility[adult]": ADULT, "susceptibility[vaccinated]": VACCINE}
            values |= {"size_exponent": 0.5} if "size_exponent" in self.model else {}
            strata = {"[0]": chance["out"], "[1]": 1 - np.exp(-2 * OUTSIDE)}
            outside = strata if "community_by" in self.model else {"": chance["out"]}
        if not self.closed:
            values |= {f"community_probability{name}": p for name, p in outside.items()}
        fit = enumeration.fit_at(hhlib.read_study(self.table, **self.reading), model, values)
        # The table only lays households out, so its statuses are no reason to withhold a figure.
        fit._of_the_model = []
        return fit

    def hazards(self, rows, adult, rng):
        size = adult.shape[1]
        susceptible = np.where(adult, ADULT, 1)
        community = (
            OUTSIDE * susceptible * (1 + rows["season"].to_numpy() * ("community_by" in self.model))
        )
        sigma = self.model.get("shared_exposure", 0)
        community = community * rng.lognormal(-(sigma**2) / 2, sigma, (len(adult), 1))
        if self.contact:
            pairs = CONTACTS[adult[:, :, None] * 1, adult[:, None, :] * 1] * (1 - np.eye(size))
            return community, 0.9 * pairs / pairs.sum(axis=2, keepdims=True)
        inside = INSIDE / (size - 1) ** (0.5 * ("size_exponent" in self.model))
        return community, inside * susceptible[:, :, None] * np.where(adult, INFECTIOUS, 1)[:, None]

    def simulate(self, who=None, vaccine=None, as_observed=False):
        """For each household, arrays by repeat and member."""
        rng, results = np.random.default_rng(5), []
        for _, rows in self.table.groupby("household"):
            shape = (REPEATS if len(rows) < 9 else 10_000, len(rows))
            index, immune = rows["index"].to_numpy(), rows["immune"].to_numpy()
            guess = rng.random(shape) < self.table["adult"].mean()
            adult = np.where(rows["adult"].isna(), guess, rows["adult"].fillna(False)).astype(bool)
            community, pairs = self.hazards(rows, adult, rng)
            if self.dispersion:
                pairs = pairs * rng.gamma(self.dispersion, 1 / self.dispersion, shape)[:, None, :]
            community = community * ~immune
            eligible = {None: adult & False, "adult": adult}.get(who, ~adult)
            offered = plain.offers(eligible, who == "one_child", rng)
            dosed, onto, away = plain.effects(offered, vaccine or {"efficacy": 0}, rng)
            if as_observed and not self.contact:
                onto = onto * VACCINE ** rows["vaccinated"].to_numpy()
                community, onto_outside = community * onto, 1
            else:
                onto_outside = onto
            introduced = np.tile(index, (shape[0], 1)) if self.closed else None
            if self.closed and not index.any():
                first = (rng.exponential(size=shape) / (community + 1e-300)).argmin(axis=1)
                introduced = (first[:, None] == range(shape[1])) & (
                    rng.random(shape) < onto_outside
                )
            pairs = pairs * (onto * ~immune)[:, :, None] * away[:, None, :]
            community = np.where(index, np.inf, community * onto_outside)
            source = plain.outbreaks(community, pairs, rng, introduced)
            at_risk = np.tile(~index & ~immune, (shape[0], 1))
            results.append(
                {
                    "source": source,
                    "adult": adult,
                    "offered": offered,
                    "dosed": dosed,
                    "at_risk": at_risk,
                }
            )
        return results


INDEXED = ("C c+ a a", "C+ a", "C c c a", "c A a")
DESIGNS = {
    "cohort": Design(),
    "child index": Design(("C c+ a a", "C+ a", "C c c a")),
    "adult index": Design(("c c+ A a", "c A+", "a A")),
    "several index": Design(("C C a a", "C+ c A a", "c c a")),
    "index, no community": Design(INDEXED, closed=True),
    "enrolled": Design(reading={"enrolled_by_case": True}),
    "proportional": Design(reading={"enrolled_by_case": "proportional"}),
    "one introduction": Design(reading={"enrolled_by_case": True}, closed=True),
    "immune": Design(("c* c+ a a*", "c* a", "c c* c a", "c* a*", "c a+ a")),
    "immune and index": Design(("C c* a a*", "c* c+ A", "C+ c a")),
    "untested": Design(untested=True),
    "missing covariates": Design(("c c? a+ a", "c a?", "a a", "C c? c? a")),
    "imperfect test": Design(model={"detection": {"sensitivity": 0.8, "specificity": 0.95}}),
    "strata": Design(model={"community_by": "season", "size_exponent": True}),
    "shared exposure": Design(model={"shared_exposure": 0.8}),
    "shared exposure and index": Design(INDEXED, model={"shared_exposure": 0.8}),
    "contact model": Design(tuple(home.replace("+", "") for home in HOMES), contact=True),
    "contact model and index": Design(("C c a* a", "c A", "C c* c a"), contact=True),
    "large": Design(("c c+ a", "c " * 12 + "c* c+ a? " + "a " * 9), model={"size_exponent": True}),
    "large and index": Design(
        ("C " + "c " * 14 + "a+ " + "a " * 13,), model={"size_exponent": True}
    ),
    "large, one introduction": Design(
        ("c " * 14 + "a+ " + "a " * 13,),
        {"enrolled_by_case": True},
        {"size_exponent": True},
        closed=True,
    ),
}
DESIGNS |= {
    f"{name}, superspreading": replace(DESIGNS[name], dispersion=0.3)
    for name in [
        "cohort",
        "several index",
        "index, no community",
        "proportional",
        "one introduction",
        "immune and index",
        "missing covariates",
        "imperfect test",
        "strata",
        "shared exposure",
        "contact model and index",
    ]
}
VACCINES = {
    "leaky": {"efficacy": 0.7},
    "partial": {"efficacy": 0.7, "coverage": 0.6},
    "all or nothing": {"efficacy": 0.6, "coverage": 0.8, "protection": "all_or_nothing"},
    "less infectious": {"efficacy": 0.3, "coverage": 0.6, "infectiousness_efficacy": 0.7},
}
WHO = ["one_child", "all_children", "adult"]
every_design = pytest.mark.parametrize("name", DESIGNS)


def strategy(who, **vaccine):
    return Strategy("group", who, **vaccine) if who == "adult" else Strategy(who, **vaccine)


@cache
def simulated(name, who=None, vaccine=None):
    return DESIGNS[name].simulate(who, VACCINES.get(vaccine, {"efficacy": 0}))


def per_repeat(marks):
    return np.count_nonzero(marks) / len(marks)


def members(home, group, who=None):
    chosen = {
        "everyone": True,
        "offered": home["offered"],
        "not offered": ~home["offered"],
        "adult contacts": home["adult"],
        "child contacts": ~home["adult"] & ~(home["offered"] & (who == "one_child")),
    }
    return home["at_risk"] & chosen[group]


def cases(homes, group, who=None, source="total"):
    weights = {"total": {0: 1, 1: 1, 2: 1}, "household": {1: 1, 2: 0.5}}[source]
    total = 0.0
    for home in homes:
        counted = members(home, group, who)
        for code, weight in weights.items():
            total += weight * per_repeat(counted & (home["source"] == code))
    return total


def risk(homes, group, who=None, source="total"):
    people = sum(per_repeat(members(home, group, who)) for home in homes)
    return cases(homes, group, who, source) / people


def medians(table):
    return table.set_index(["group", "source", "measure"])["median"]


def close(ours, theirs, within=0.01):
    assert ours == pytest.approx(theirs, abs=within)


@every_design
@pytest.mark.parametrize("who", WHO)
def test_predictions(name, who):
    before = simulated(name, who)
    for kind, vaccine in VACCINES.items():
        ours, after = (
            medians(DESIGNS[name].fit.predict(strategy(who, **vaccine))),
            simulated(name, who, kind),
        )
        for group in ours.index.unique("group"):
            for source in ("total", "household") if (group, "total", "risk with") in ours else ():
                close(ours[group, source, "risk without"], risk(before, group, who, source))
                close(ours[group, source, "risk with"], risk(after, group, who, source))
        doses = sum(per_repeat(home["dosed"]) for home in after)
        averted = cases(before, "everyone") - cases(after, "everyone")
        size = sum(home["dosed"].shape[1] for home in after)
        close(
            ours["everyone", "total", "averted per 100 doses"] / 100,
            averted / doses,
            0.006 * size / doses,
        )


@every_design
def test_share_at_home_and_attack_rate(name):
    fit, homes = DESIGNS[name].fit, DESIGNS[name].simulate(as_observed=True)
    shares, rates = (
        t.set_index("group")["median"] for t in (fit.household_share(), fit.attack_rate())
    )
    for ours, group in [("everyone", "everyone"), ("adults", "adult contacts")]:
        close(rates[ours], risk(homes, group))
        close(shares[ours], cases(homes, group, source="household") / cases(homes, group))


@pytest.mark.parametrize("name", [name for name in DESIGNS if "one introduction" not in name])
@pytest.mark.parametrize("who", WHO[:2])
def test_the_arms_and_power_of_a_trial(name, who):
    table = simulated_power(
        DESIGNS[name].fit,
        strategy(who, efficacy=0.7),
        [150],
        ratio=1,
        batch=hhlib.Batch(progress=False),
    )
    for effect, group in [("direct", "offered"), ("indirect", "not offered")]:
        row, rng, arms = one(table, effect=effect), np.random.default_rng(1), []
        for column, vaccine in [("control_risk", None), ("vaccine_risk", "leaky")]:
            counts = [
                np.stack(
                    [
                        (counted := members(h, group)).sum(axis=1),
                        (counted & (h["source"] >= 0)).sum(axis=1),
                    ]
                )[:, :8000][:, h["offered"].any(axis=1)[:8000]]
                for h in simulated(name, who, vaccine)
            ]
            people, ill = np.hstack(counts)
            close(row[column], ill.sum() / max(people.sum(), 1), 0.02)
            drawn = rng.integers(len(ill), size=(1000, 75))
            total = np.maximum(people[drawn].sum(axis=1), 1)
            rate = ill[drawn].sum(axis=1) / total
            arms.append(
                (rate, ((ill[drawn] - rate[:, None] * people[drawn]) ** 2).sum(axis=1) / total**2)
            )
        found = arms[0][0] - arms[1][0] > 1.96 * np.sqrt(arms[0][1] + arms[1][1])
        close(row["power"], found.mean(), 0.1)


@every_design
def test_the_vaccination_dashboard(name):
    panel = VaccinationPanel(DESIGNS[name].fit)
    panel.epidemic.value, panel.coverage.value = "All", 0.6
    ours = medians(panel.predict())
    close(
        ours["adult contacts", "total", "risk with"],
        risk(simulated(name, "all_children", "partial"), "adult contacts"),
    )
    assert percent(1 - ours["not offered", "total", "relative risk"]) in panel.view().answer


@pytest.mark.parametrize("first", [None, "c", "a"])
@pytest.mark.parametrize("dispersion", [False, 0.3])
def test_a_described_family_and_its_dashboard(first, dispersion):
    fit = replace(DESIGNS["contact model"], dispersion=dispersion).fit
    home = "c c a a".replace(str(first), str(first).upper(), 1)
    homes = Design((home,), contact=True, dispersion=dispersion).simulate()
    table = hhlib.family_risks(fit, {"c": 2, "a": 2}, introduced_by=first)
    family = [Member(word.lower(), first_case=word.isupper()) for word in home.split()]
    drawn = outlook(fit, family, 0.7)[0]["median"]
    for kind, group, member in [("c", "child contacts", 1), ("a", "adult contacts", 3)]:
        close(one(table, type=kind, source="total")["median"], risk(homes, group))
        close(drawn[member], risk(homes, group))


@pytest.mark.parametrize("name", ["cohort", "child index", "immune", "large", "one introduction"])
def test_an_estimated_efficacy_is_the_models_own(name):
    fit = DESIGNS[name].fit
    estimated, assumed = (
        fit.predict(Strategy.all_children(e, coverage=0.5)) for e in (None, 1 - VACCINE)
    )
    assert_allclose(estimated["median"], assumed["median"], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    "name",
    [
        *["cohort", "several index", "immune and index", "missing covariates", "one introduction"],
        *["cohort, superspreading", "one introduction, superspreading"],
    ],
)
@pytest.mark.parametrize("vaccine", VACCINES)
def test_simulated_households_agree_with_exact_ones_in_every_measure(name, vaccine, monkeypatch):
    chosen = [strategy(who, **VACCINES[vaccine]) for who in WHO[:2]]
    exact = DESIGNS[name].fit.predict(chosen)
    monkeypatch.setattr(Campaign, "_too_large", lambda *_: True)
    drawn = replace(DESIGNS[name]).fit.predict(chosen)
    assert drawn.attrs["simulated_households"] == len(DESIGNS[name].homes)
    both = exact.merge(drawn, on=["strategy", "group", "source", "measure"]).query(
        "source != 'community'"
    )
    scale = np.where(both["measure"].str.startswith("averted"), 100, 1)
    assert_allclose(both["mean_x"] / scale, both["mean_y"] / scale, atol=0.02)
    assert len(both) == len(exact.query("source != 'community'"))


def test_a_group_that_is_one_simulated_household_has_little_noise_at_any_draw(monkeypatch):
    # As with many draws, each of which then gets the fewest outbreaks.
    monkeypatch.setattr("hhlib.vaccination.layout._PAIRS", 0)
    monkeypatch.setattr(Campaign, "_too_large", lambda *_: True)
    known = DESIGNS["large and index"].fit
    chosen = Strategy.all_children(0.7)
    campaign = Campaign(known.study, known.design, Scheme.of(chosen, known.design), None)
    found = campaign.infections(known.thinned()[:1].repeat(50, axis=0), chosen)
    for infections, left in [(found.without_vaccine, 1), (found.with_vaccine, 0.3)]:
        community, _, inconclusive = infections[0, GROUPS.index("child contacts")]
        # Between them, those two sources have every edge from the community.
        assert_allclose(community + inconclusive, -14 * np.expm1(-left * OUTSIDE), rtol=0.025)


@pytest.mark.parametrize("name", ["cohort", "cohort, superspreading", "shared exposure", "large"])
def test_the_number_of_cores_changes_no_prediction(name, monkeypatch):
    monkeypatch.setattr("hhlib.vaccination.layout._PAIRS", 1_000_000)
    known = DESIGNS[name].fit
    theta = known.thinned()[:1] + np.random.default_rng(0).normal(0, 0.1, (300, 1))
    chosen = strategy("all_children", **VACCINES["partial"])
    scheme = Scheme.of(chosen, known.design)
    found = []
    for cores in ("1", "3"):
        monkeypatch.setenv("HHLIB_CORES", cores)
        found.append(Campaign(known.study, known.design, scheme, None).infections(theta, chosen))
    assert_allclose(*found, rtol=1e-12)


some_design, some_who, share = (
    st.sampled_from([name for name in DESIGNS if "large" not in name]),
    st.sampled_from(WHO),
    st.floats(0.05, 0.8),
)


@every_design
@pytest.mark.parametrize("who", WHO)
def test_no_efficacy_or_no_coverage_changes_nothing(name, who, monkeypatch):
    # This holds exactly, however few outbreaks are simulated.
    monkeypatch.setattr("hhlib.vaccination.layout._PAIRS", 1_000_000)
    useless = [strategy(who, efficacy=0.0, protection=kind) for kind in ("leaky", "all_or_nothing")]
    unused = [strategy(who, **{**vaccine, "coverage": 0}) for vaccine in VACCINES.values()]
    table = DESIGNS[name].fit.predict(useless + unused, draws=1)
    assert_allclose(
        table.query("measure in ['relative risk', 'direct', 'indirect']")["median"], 1, 1e-9
    )


@given(some_design, some_who, share, share)
def test_more_vaccine_never_means_more_infection_and_sources_add_up(name, who, efficacy, coverage):
    weak, *more = (
        medians(DESIGNS[name].fit.predict(strategy(who, efficacy=e, coverage=c)))
        .xs("risk with", level=2)
        .unstack()
        for e, c in [(efficacy, coverage), (efficacy + 0.2, coverage), (efficacy, coverage + 0.2)]
    )
    assert all((each["total"] <= weak["total"] + 1e-12).all() for each in more)
    assert_allclose(weak["community"] + weak["household"], weak["total"])


@given(some_design, some_who, st.integers(0, 99))
def test_the_order_of_rows_does_not_matter(name, who, seed):
    design, shuffled = DESIGNS[name], replace(DESIGNS[name])
    vars(shuffled)["table"] = design.table.sample(frac=1, random_state=seed)
    tables = [
        each.fit.predict(strategy(who, **VACCINES["less infectious"]))
        for each in (design, shuffled)
    ]
    assert_allclose(*(table["median"] for table in tables), rtol=1e-9)


def test_every_risk_says_whom_it_is_among():
    fit = DESIGNS["immune and index"].fit
    for table in (fit.predict(Strategy.one_child(0.5)), fit.attack_rate(), fit.household_share()):
        assert set(table["among"]) == {"contacts of index cases who were not immune"}


def test_vaccination_that_the_model_leaves_out_is_pointed_out():
    values = {"community_probability": 0.2, "household_probability": 0.2}
    fit = enumeration.fit_at(DESIGNS["cohort"].fit.study, hhlib.Model(), values)
    with pytest.warns(hhlib.FitWarning, match="risk with the study's own vaccination"):
        fit.predict(Strategy.all_children(0.5))
