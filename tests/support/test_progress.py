from types import SimpleNamespace

import nbformat
import pytest
from commands import hhlib_command
from small_notebooks import write_notebooks

import hhlib
from hhlib.app.dashboards.upload_report import ReportRun
from hhlib.app.report import runner
from hhlib.datasets.standins import example_table
from hhlib.support import progress
from hhlib.support.progress import WAITING, announcing_to, progress_meter


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def said_in(clock, seconds_a_step, shown=True, start=0.0):
    said = []
    with (
        announcing_to(lambda line: said.append((clock.now, line))),
        progress_meter(shown, 100, "Sampling", "the study is large") as show,
    ):
        clock.now += start
        for step in range(100):
            clock.now += seconds_a_step
            show(step + 1)
    return said


def test_long_work_says_so_in_its_first_seconds_and_a_log_gets_a_bar(clock):
    (when, notice), *bars = said_in(clock, 3.0)
    assert when <= 6
    assert notice == "Sampling will take about 5 minutes, because the study is large."
    assert len(bars) == 10 and bars[4][1] == "Sampling [##########----------] 50%"


def test_work_with_a_bar_of_its_own_gets_the_notice_alone(clock):
    assert len(said_in(clock, 3.0, shown=lambda done, total: None)) == 1


@pytest.mark.parametrize(
    "keywords",
    [
        {"seconds_a_step": 0.5},
        {"seconds_a_step": 0.1, "start": 20.0},
        {"seconds_a_step": 3.0, "shown": False},
    ],
    ids=["under a minute", "slow only to compile", "asked for silence"],
)
def test_other_work_says_nothing(clock, keywords):
    assert said_in(clock, **keywords) == []


def test_many_short_fits_are_judged_together_before_the_first_ends(clock):
    said = []
    with (
        announcing_to(said.append),
        progress_meter(True, 30, "Refitting"),
        progress_meter(False, 20, "Sampling") as show,
    ):
        for step in range(5):
            clock.now += 1
            show(step + 1)
    assert said == ["Refitting will take about 10 minutes."]


def test_a_slow_fit_gives_its_cause_before_it_samples(monkeypatch):
    monkeypatch.setattr("hhlib.inference.posterior.Posterior.seconds_a_gradient", lambda _: 10.0)
    said = []
    with announcing_to(said.append):
        hhlib.fit(hhlib.datasets.influenza_b(), hhlib.Model(), draws=20, check=False)
    assert said[0].startswith("Sampling will take about") and "households differ" in said[0]


def test_a_slow_refit_is_announced_by_the_analysis_that_needs_it(monkeypatch):
    study = hhlib.datasets.influenza_b()
    fit = hhlib.fit(study, hhlib.Model(), draws=20, progress=False, check=False)
    monkeypatch.setattr("hhlib.inference.posterior.Posterior.seconds_a_gradient", lambda _: 10.0)
    said = []
    with announcing_to(said.append):
        hhlib.rivals(fit, draws=5)
    assert said[0].startswith("Refitting will take about") and "households differ" in said[0]
    assert said[-1] == "Refitting [####################] 100%"


def test_a_report_passes_on_a_notebooks_notice_and_nothing_else(tmp_path):
    code = """
import sys
from hhlib.support.progress import progress_meter
print("a warning", file=sys.stderr)
with progress_meter(True, 3, "Sampling", "it is hard") as show:
    show.expect(600)
"""
    path = tmp_path / "slow.ipynb"
    parameters = "parameter_file = None\noutput = None\nquick = False"
    given = nbformat.v4.new_code_cell(parameters, metadata={"tags": ["parameters"]})
    nbformat.write(nbformat.v4.new_notebook(cells=[given, nbformat.v4.new_code_cell(code)]), path)
    said = []
    kernels = runner.Kernels(1, {})
    try:
        kernels.run(path, {}, runner._Notices(said.append))
    finally:
        kernels.stop()
    assert said == ["Sampling will take about 10 minutes, because it is hard."]


def test_the_upload_page_gets_its_reports_notice(tmp_path):
    assert hhlib_command("init", tmp_path).returncode == 0
    notice = "Sampling will take about an hour, because: it is hard."
    code = f"import sys, time; print({WAITING + notice!r}, file=sys.stderr); time.sleep(600)"
    write_notebooks(tmp_path, code)
    example_table(40).to_csv(tmp_path / "a.csv", index=False)
    run, said = ReportRun(), []

    def announce(line):
        said.append(line)
        run.stop()

    assert run.links({"data": {"file": "a.csv"}}, tmp_path, lambda: None, announce) == ""
    assert said == [notice]
