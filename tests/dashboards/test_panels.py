from dataclasses import replace
from html import escape
from pathlib import Path

import pytest
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import KernelManager

import hhlib
from hhlib.app.dashboards import panel as live_chart
from hhlib.app.dashboards import vaccination
from hhlib.app.dashboards.household import HouseholdPanel
from hhlib.app.dashboards.panel import example_fit
from hhlib.app.dashboards.vaccination import VaccinationPanel
from hhlib.app.dashboards.your_study import YourStudyPanel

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
    assert "superspreading=True). Here, the superspreading slider" in panel.answer.value


def test_a_family_has_from_two_to_eight_members():
    panel = HouseholdPanel()
    assert panel.widget
    for _ in range(5):
        panel.controls[2].click()
    assert len(panel.family()) == 8
    assert "at most 8" in panel.error.value
    for _ in range(7):
        panel.members.children[0].children[2].click()
    assert "at least two" in panel.error.value
    assert "Over a season" in panel.answer.value


def test_members_who_tie_for_the_highest_risk_are_all_named():
    panel = HouseholdPanel()
    assert panel.widget
    assert "If the schoolchild brings the infection home, the sibling is" in panel.answer.value
    panel.controls[2].click()
    assert "sibling 1 and sibling 2 are most at risk, each at" in panel.answer.value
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


def test_the_upload_page_joins_files_takes_any_option_and_advises(tmp_path):
    panel, files = YourStudyPanel(), {p.name: p.read_bytes() for p in INPUTS.glob("visits*")}
    panel.guard(lambda: panel.receive("visits.csv", files.pop("visits.csv")))()
    assert "infected: copies &gt; 0\nrepeated: true" in panel.reading.value
    panel.form.simple["repeated"].value = True
    panel.form.other.value = "infected: copies > 0"
    assert panel.answer.value.partition(">")[2].startswith(
        "Caution: Nearly every household has a case"
    )
    for name, content in files.items():
        panel.guard(lambda name=name, content=content: panel.join(name, content))()
    panel.form.other.value += "\nimmune: age > 100"
    assert panel.study.people[["infected", "vaccinated", "immune"]].sum().tolist() == [54, 38, 0]
    (tmp_path / "private.csv").write_text("household,secret\n1,a\n")
    panel.form.other.value += f"\njoin: {tmp_path / 'private.csv'}"
    assert panel.study is None
    assert "secret" not in panel.error.value + panel.reading.value


def test_the_upload_page_lists_each_caution_once():
    panel = YourStudyPanel()
    rows = "".join(f"{home},{int(home < 2)}\n" * 3 for home in range(8))
    panel.receive("tiny.csv", f"household,infected\n{rows}".encode())
    panel.fit()
    caution = escape(panel.result.cautions[0])
    below = panel.explore.children[0].children[1].value
    assert caution in panel.estimates.value and caution not in below
    assert "The cautions in step 4" in below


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
