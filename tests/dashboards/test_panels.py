import io
import json
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

import hhlib
from hhlib.app.dashboards import panel as live_chart
from hhlib.app.dashboards import vaccination
from hhlib.app.dashboards.household import HouseholdPanel
from hhlib.app.dashboards.panel import example_fit
from hhlib.app.dashboards.policy import PolicyPanel
from hhlib.app.dashboards.vaccination import VaccinationPanel
from hhlib.support.errors import NotApplicable

INPUTS = Path(__file__).parents[1] / "inputs"


def domains(panel):
    return [
        part["spec"]["layer"][-1]["encoding"]["x"]["scale"]["domain"]
        for part in panel.chart.spec["vconcat"]
    ]


def test_axes_stay_put_while_sliders_move(trial_fit):
    panel = VaccinationPanel(trial_fit)
    assert panel.widget
    before, answer = domains(panel), panel.answer.value
    panel.outside.value, panel.at_home.value, panel.coverage.value = 2, 3, 0.5
    assert domains(panel) == before
    assert panel.answer.value != answer


@pytest.mark.parametrize("file", ["child_index_cases.csv", "shared_exposure_only.csv"])
def test_herd_effects_ask_for_an_attack_rate_only_where_the_study_cannot_give_one(file):
    study = hhlib.read_study(INPUTS / file)
    panel = VaccinationPanel(hhlib.fit(study, draws=100, progress=False, check=False))
    assert panel.widget
    panel.question.value, panel.feedback.value = "Herd effects", 0.25
    assert all(f"feedback {value}" in panel.answer.value for value in (0, 0.25, 0.5, 1))
    assert (panel.attack_rate.layout.display is None) == study.through_cases
    panel.question.value = "Who should get the doses"
    assert "To reach it, vaccinate" in panel.answer.value


def test_a_panel_gives_its_fits_cautions_once_under_every_answer(trial_fit):
    def warned(fit):
        copy = replace(fit)
        copy._rivals = ["A <b>doubt</b>."]
        return copy

    said = "Caution: A &lt;b&gt;doubt&lt;/b&gt;."
    panel = VaccinationPanel(warned(trial_fit))
    assert panel.widget
    for question in panel.question.options:
        panel.question.value = question
        assert said in panel.answer.value
        assert "doubt" not in panel.table.value
    family = HouseholdPanel(warned(example_fit("Families in Matsumoto")))
    assert family.widget
    assert said in family.answer.value


def test_a_caution_about_superspreading_points_to_its_slider(real_data):
    panel = HouseholdPanel()
    assert panel.widget
    assert "The superspreading slider shows" in panel.answer.value
    assert "superspreading=True" not in panel.answer.value


def test_a_family_has_from_one_to_eight_members():
    panel = HouseholdPanel()
    assert panel.widget
    for _ in range(5):
        panel.controls[2].click()
    assert len(panel.family()) == 8
    assert "at most 8" in panel.error.value
    for _ in range(8):
        panel.members.children[0].children[2].click()
    assert "at least one" in panel.error.value
    assert "Over a season" in panel.answer.value


def test_members_who_tie_for_the_highest_risk_are_all_named():
    panel = HouseholdPanel()
    assert panel.widget
    assert "If the schoolchild brings the infection home, the sibling is" in panel.answer.value
    panel.controls[2].click()
    assert "sibling 2 and sibling 5 are most at risk, each at" in panel.answer.value
    panel.first_case.label = "Sibling 2"
    assert "If sibling 2 brings the infection home" in panel.answer.value


@pytest.mark.parametrize("front_end", [True, False])
def test_a_notebook_has_controls_only_where_someone_can_move_them(front_end):
    code = "import hhlib; display(hhlib.dashboards.PolicyPanel())"
    manager, shown = KernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[])), set()
    manager.start_kernel()
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(300)
        client.execute_interactive(
            code,
            allow_stdin=front_end,
            stdin_hook=print,
            timeout=600,
            output_hook=lambda m: shown.update(
                m["content"]["data"] if m["msg_type"] == "display_data" else ()
            ),
        )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert ("application/vnd.jupyter.widget-view+json" in shown) == front_end
    assert ("image/svg+xml" in shown) != front_end


def test_the_charts_script_is_bundled_once_and_needs_no_cache(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(live_chart, "user_cache_path", lambda _: tmp_path / "file" / "cache")
    script = live_chart.bundled_script()
    assert len(script) > 500_000 and "https://esm.sh" not in script
    monkeypatch.setattr(live_chart, "user_cache_path", lambda _: tmp_path / "cache")
    live_chart.bundled_script()
    monkeypatch.setattr(live_chart.alt.JupyterChart, "enable_offline", None)
    assert live_chart.bundled_script() == script


@pytest.mark.parametrize("efficacy", [0.05, 0.9])
def test_herd_effects_along_a_slider_match_those_solved_afresh(trial_fit, efficacy):
    feedbacks = [0.5, 0.95, 1]
    moved = vaccination.population_for(trial_fit, trial_fit.study, None, (1.0, 1.0))
    # Up past the end of the epidemic, back again, and then by jumps.
    for coverage in [0.05, 0.1, 0.15, 0.25, 0.35, 0.45, 0.35, 0.25, 0.2, 1.0, 0.1]:
        strategy = hhlib.Strategy.all_children(efficacy, coverage=coverage)
        afresh = hhlib.Population.from_fit(
            trial_fit, feedback=feedbacks, draws=vaccination.HERD_DRAWS
        )
        ours, exact = (
            each.protection(strategy)[["median", "lower", "upper"]].to_numpy()
            for each in (moved.with_feedback(feedbacks), afresh)
        )
        assert ours == pytest.approx(exact, abs=5e-4)


# What can be kept: the files, the Python and the address.

FIGURES = ["median", "lower", "upper"]


def shown(panel):
    assert panel.widget
    return panel


def downloaded(panel):
    """The numbers of the first chart."""
    assert not panel.error.value
    return pd.read_csv(io.BytesIO(panel.keep.file(panel.keep.files[0][0], "csv")))


def run_its_python(panel, **names):
    exec(panel.keep.code, names)
    return names


@pytest.fixture(scope="module")
def two_epidemics():
    rng = np.random.default_rng(2)
    rows = []
    for home in range(240):
        epidemic = 2 + 2 * (home % 2)
        risk = (0.05 if epidemic == 4 else 0.2) + 0.3 * (rng.random() < 0.2)
        ages = [40, 8, 35, 12][: 2 + home % 3]
        rows += [(home, epidemic, age, rng.random() < 0.3, rng.random() < risk) for age in ages]
    columns = ["household", "epidemic", "age", "vaccinated", "infected"]
    study = hhlib.read_study(pd.DataFrame(rows, columns=columns))
    model = hhlib.Model("adult + vaccinated", infectivity="vaccinated", community_by="epidemic")
    return hhlib.fit(study, model, draws=100, progress=False, check=False)


@pytest.mark.parametrize("epidemic", ["4", "All"])
@pytest.mark.parametrize("question", [0, 1, 2])
def test_the_python_gives_the_vaccination_pages_numbers(two_epidemics, question, epidemic):
    panel = shown(VaccinationPanel(two_epidemics))
    with panel.changing():
        panel.epidemic.value, panel.question.index = epidemic, question
        panel.who.index = question + 1
        panel.coverage.value, panel.budget.value, panel.outside.value = 0.6, 0.25, 0.5
    panel.at_home.value = 2
    assert "0.5 times its estimate and transmission at home is 2 times" in panel.answer.value
    assert ("25 doses per 100 people" in panel.answer.value) == (question == 2)
    table = run_its_python(panel, fit=two_epidemics)["table"]
    # The page stops solving for herd effects at three decimals.
    tolerance = 1e-3 if question == 1 else 1e-7
    np.testing.assert_allclose(downloaded(panel)[FIGURES], table[FIGURES], atol=tolerance)


def test_infections_averted_have_their_interval(two_epidemics):
    panel = shown(VaccinationPanel(two_epidemics))
    rows = downloaded(panel).query("group == 'everyone' and source == 'total'")
    median, lower, upper = rows.set_index("measure").loc["averted per 100 doses", FIGURES]
    said = f"averts {median:.1f} (95% CrI {lower:.1f} to {upper:.1f}) infections per 100 doses"
    assert said in panel.answer.value


def test_the_python_of_a_built_in_study_stands_alone():
    panel = shown(VaccinationPanel())
    panel.study.value = "Influenza B trial, Hong Kong"
    table = run_its_python(panel)["table"]
    np.testing.assert_allclose(downloaded(panel)[FIGURES], table[FIGURES], atol=1e-7)
    assert set(downloaded(panel)["data"]) == {"simulated"}
    assert b"Simulated data" in panel.keep.file(panel.keep.files[0][0], "svg")


def test_a_pin_is_drawn_against_its_own_baseline(two_epidemics):
    def drawn(chart):
        return sorted(row["value"] for row in chart.data["values"])

    panel = shown(VaccinationPanel(two_epidemics))
    alone = drawn(panel.view().charts[0])
    panel.pin()
    panel.efficacy.value = 0.5
    assert len(panel.view().charts) == 2
    for control, value in [(panel.at_home, 2), (panel.at_home, 1), (panel.epidemic, "4")]:
        control.value = value
        if value != 1:
            assert drawn(panel.view().charts[1]) == alone
            assert "#009E73" in panel.view().charts[1].to_json(validate=False)


def test_an_address_gives_the_same_view():
    first = shown(VaccinationPanel())
    first.study.index = 1
    first.who.index, first.at_home.value = 1, 2
    first.pin()
    first.who.index, first.at_home.value, first.coverage.value = 2, 1, 0.35
    second = shown(VaccinationPanel())
    second.restore(urlencode(first.settings()))
    assert not second.error.value
    assert (second.answer.value, second.table.value) == (first.answer.value, first.table.value)
    assert "Pinned: one child" in second.table.value


@pytest.mark.parametrize(
    "query",
    ["efficacy=60", "efficacy=nan", "efficacy=<b>", "first=Cat", "members=cat", "vaccinated=9",
     "members=" + "father," * 8 + "father", "<b>=1"],
)  # fmt: skip
def test_a_bad_address_is_explained_and_changes_nothing(query):
    panel = shown(HouseholdPanel())
    before = panel.answer.value, panel.settings()
    panel.restore(query)
    assert "In the address" in panel.error.value and "<b>" not in panel.error.value
    assert (panel.answer.value, panel.settings()) == before


def test_a_users_study_never_reaches_the_address(two_epidemics, monkeypatch):
    monkeypatch.setenv("VOILA_KERNEL_ID", "served")
    for panel in (VaccinationPanel(two_epidemics), HouseholdPanel(two_epidemics)):
        assert shown(panel).address is None
    assert "efficacy=0.7" in shown(HouseholdPanel()).address.query


def test_an_error_takes_the_downloads_away():
    panel = shown(PolicyPanel())
    title = panel.keep.files[0][0]
    panel.restore("size=A+mix+of+sizes&" + "&".join(f"share{size}=0" for size in range(1, 6)))
    assert panel.keep.files == [] and panel.keep.code == ""
    with pytest.raises(hhlib.InputError, match="has changed"):
        panel.keep.file(title, "csv")


# The household page.


def test_newcomers_are_like_the_family_and_the_python_agrees():
    panel = shown(HouseholdPanel())
    panel.restore("vaccinated=1,2,3,4&whose=Mother&superspreading=k+%3D+0.5")
    tables = panel.view().numbers
    assert "The mother's risk in smaller and larger families" in tables
    assert "add the type “sibling”, vaccinated" in panel.table.value
    # Its first lines only make the fit again.
    names = {"hhlib": hhlib, "fit": panel.fit}
    exec(panel.keep.code[panel.keep.code.index("family =") :], names)
    np.testing.assert_allclose(downloaded(panel)[FIGURES], names["table"][FIGURES])
    panel.restore("members=student,sibling,father,mother" + ",sibling" * 4)
    panel.restore("vaccinated=1,2,3,4,5,6,7,8&first=Schoolchild&whose=Mother")
    pd.testing.assert_frame_equal([*tables.values()][-1], [*panel.view().numbers.values()][-1])


def test_someone_alone_has_only_the_risk_from_the_community():
    panel = shown(HouseholdPanel())
    panel.restore("members=mother")
    assert "the mother, living alone, has a risk of" in panel.answer.value
    alone = hhlib.family_risks(panel.fit, {"mother": 1}, draws=100).query("source == 'outside'")
    np.testing.assert_allclose(downloaded(panel)[FIGURES], alone[FIGURES])
    curves = panel.view().numbers["The mother's risk in smaller and larger families"]
    assert curves.groupby("size")["risk"].min().iloc[1] > curves["risk"].iloc[0]


def test_a_covariate_models_pair_has_the_risk_worked_out_by_hand(two_epidemics):
    draws = two_epidemics.design.report(two_epidemics.thinned(10_000))
    outside = -np.log1p(-draws["community_probability[2]"])
    at_home = -np.log1p(-draws["household_probability"]) * draws["infectivity[vaccinated]"]
    risk = -np.expm1(-(outside + at_home) * draws["susceptibility[adult]"] * (1 - 0.4))
    table = hhlib.member_risks(
        two_epidemics, ["child", "adult"], introduced_by=1, vaccinated=[1, 2], efficacy=0.4
    )
    assert table["mean"].item() == pytest.approx(risk.mean())
    panel = shown(HouseholdPanel(two_epidemics))
    assert "epidemic is 2" in panel.table.value
    table = run_its_python(panel, fit=two_epidemics)["table"]
    np.testing.assert_allclose(downloaded(panel)[FIGURES], table[FIGURES])


@pytest.mark.parametrize(
    ("index", "options"),
    [
        (False, {"shared_exposure": True}),
        (False, {"superspreading": True, "exposure": "adult"}),
        (True, {"size_exponent": True, "infectivity": "vaccinated + index_case"}),
        (True, {"household_by": "size_class"}),
    ],
)
def test_members_risks_are_those_predicted_for_a_study_of_such_families(index, options):
    rng = np.random.default_rng(3)
    homes = [[8, 8, 40], [8, 8, 40, 40, 40]] * 30
    rows = [(home, age, k == 0) for home, ages in enumerate(homes) for k, age in enumerate(ages)]
    people = pd.DataFrame(rows, columns=["household", "age", "index_case"])
    people["vaccinated"] = rng.random(len(people)) < 0.4
    people["infected"] = (rng.random(len(people)) < 0.3) | (people["index_case"] & index)
    study = hhlib.read_study(people if index else people.drop(columns="index_case"))
    model = hhlib.Model("adult + vaccinated", **options)
    fit = hhlib.fit(study, model, draws=50, progress=False, check=False)
    predicted = fit.predict(hhlib.Strategy.all_children(0.6), by="size", draws=20).query(
        "size == 3 and group == 'adult contacts' and source == 'total' and measure == 'risk with'"
    )
    family = {"vaccinated": [1, 2], "introduced_by": 1 if index else None, "efficacy": 0.6}
    risks = hhlib.member_risks(fit, ["child", "child", "adult"], **family, draws=20)
    np.testing.assert_allclose(risks[FIGURES].tail(1), predicted[FIGURES], rtol=1e-6)
    if index:
        with pytest.raises(hhlib.InputError, match="Choose who brings"):
            hhlib.member_risks(fit, ["child", "adult"])


def test_a_model_that_a_family_cannot_describe_is_refused():
    rows = [(h, 5 + h + 20 * k, k == 0, k <= h % 3) for h in range(30) for k in range(3)]
    study = hhlib.read_study(
        pd.DataFrame(rows, columns=["household", "age", "index_case", "infected"])
    )
    fit = hhlib.fit(study, hhlib.Model("index_age"), draws=50, progress=False, check=False)
    with pytest.raises(NotApplicable, match="index_age"):
        HouseholdPanel(fit)


@pytest.mark.parametrize(
    "options",
    [{"vaccinated": [1]}, {"introduced_by": 3}, {"vaccinated": [0], "efficacy": 0.5}],
)
def test_member_risks_refuses_bad_input(two_epidemics, options):
    with pytest.raises(hhlib.InputError):
        hhlib.member_risks(two_epidemics, ["child", "adult"], **options)


# The policy page.


def test_coverage_and_effectiveness_mean_what_they_say():
    panel = shown(PolicyPanel())
    panel.restore("vaccine_coverage=0.95&vaccine_effectiveness=0.5&npi_effectiveness=0")
    assert "protects 47.5%" in panel.answer.value
    with_no_epidemic = panel.scenario().replace(beta=0, tau=0).run().curves
    assert with_no_epidemic["vaccinated"].iloc[-1] == pytest.approx(0.95 * 0.5 * 1e6, rel=1e-3)


@pytest.mark.parametrize("query", ["npi_effectiveness=0.95", "waning=0.02&size=2+people"])
def test_the_python_gives_the_policy_pages_numbers(query):
    panel = shown(PolicyPanel())
    panel.restore(query)
    names = run_its_python(panel)
    effects = pd.read_csv(io.BytesIO(panel.keep.file("What the interventions do", "csv")))
    expected = names["with_households"][["peak_day", "peak", "size"]]
    np.testing.assert_allclose(effects["with households"], expected, rtol=1e-4)
    assert f"households it peaks on day {names['without_households']['peak_day']:.0f} " in (
        panel.answer.value
    )
    if "waning" not in query:
        whole = panel.scenario().replace(days=5000).run()
        assert effects["with households"].iloc[-1] == pytest.approx(whole.size, rel=1e-4)
        drawn = downloaded(panel).query("scenario != 'No intervention'")
        assert drawn["day"].max() > whole.peak_day > 100


def test_a_small_peak_is_not_rounded_away():
    panel = shown(PolicyPanel())
    panel.restore("npi_effectiveness=0.95&beta=0.08&npi_start=8")
    peak = panel.scenario().run().peak
    assert 2 < peak < 50
    assert f"at {peak:.0f} people" in panel.answer.value
    assert panel.chart.spec["resolve"]["scale"]["y"] == "independent"


def test_a_report_with_no_simulated_trials_draws_no_chart(trial_fit):
    notebook = json.loads((Path(__file__).parents[2] / "notebooks/study/8_trial.ipynb").read_text())
    (cell,) = (c for c in notebook["cells"] if "simulated_power" in "".join(c["source"]))
    for efficacy, parts in [(0, 1), (0.7, 3)]:
        displayed = []
        names = {"hhlib": hhlib, "fit": trial_fit, "options": {"trials": 5}}
        names["tried"] = [hhlib.Strategy.one_child(efficacy)]
        exec(
            "".join(cell["source"]),
            names | {"display": lambda *each, to=displayed: to.extend(each)},
        )
        assert len(displayed) == parts
