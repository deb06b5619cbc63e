import signal
import subprocess
import time

import nbformat
import psutil
import pytest
from commands import HHLIB, contents, fresh_hhlib_command, hhlib_command
from small_notebooks import write_notebooks

REPORT = ["report", "influenza_b", "--quick"]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a {project}")
    assert hhlib_command("init", folder).returncode == 0
    write_notebooks(folder)
    assert hhlib_command(*REPORT, cwd=folder).returncode == 0
    return folder


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("import os; os._exit(1)", "Kernel died"),
        ("import sys; sys.exit(0)", "stopped before its last cell"),
    ],
)
def test_a_failed_run_names_the_notebook_and_keeps_the_last_report(project, code, cause):
    before = contents(project / "outputs")
    write_notebooks(project, code)
    result = hhlib_command(*REPORT, cwd=project, HHLIB_CORES="2")
    assert result.returncode == 1
    assert "3_inference.ipynb failed" in result.stderr
    assert cause in result.stderr
    assert "Traceback" not in result.stderr
    assert contents(project / "outputs") == before


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_an_interrupted_run_keeps_the_last_report_and_leaves_no_kernel(project, how):
    before, mark = contents(project / "outputs"), project / f"started-{how}"
    write_notebooks(project, f"import time; open({str(mark)!r}, 'w').close(); time.sleep(600)")
    process = subprocess.Popen(
        [*HHLIB, *REPORT],
        cwd=project,
        stderr=subprocess.PIPE,
        text=True,
        # Tests run under nohup would hand on its order to ignore a hangup.
        preexec_fn=lambda: signal.signal(how, signal.SIG_DFL),
    )
    while not mark.exists() and process.poll() is None:
        time.sleep(0.1)
    kernels = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(how)
    error = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert "3_inference.ipynb" in error
    assert "Traceback" not in error
    assert kernels
    assert not any(kernel.is_running() for kernel in kernels)
    assert contents(project / "outputs") == before


def test_a_users_notebook_shows_its_own_matplotlib_figure(project, tmp_path):
    pytest.importorskip("matplotlib")
    write_notebooks(project, "import matplotlib.pyplot as plt\nplt.plot([1, 2]);")
    assert fresh_hhlib_command(*REPORT, "--output", tmp_path / "out", cwd=project).returncode == 0
    ran = nbformat.read(tmp_path / "out" / "influenza_b" / "3_inference.ipynb", as_version=4)
    shown = [output.get("data", {}) for cell in ran.cells for output in cell.get("outputs", [])]
    assert any("image/png" in data for data in shown)


def test_files_that_are_not_ours_are_never_lost(project, tmp_path):
    write_notebooks(project)
    mine = project / "outputs" / "influenza_b" / "notes.txt"
    mine.write_text("mine")
    assert hhlib_command(*REPORT, cwd=project).returncode == 0
    assert mine.read_text() == "mine"
    (tmp_path / "index.html").write_text("my site")
    assert "not from hhlib" in hhlib_command(*REPORT, "--output", tmp_path).stderr
    assert "exists and differs" in hhlib_command("init", project).stderr
