"""A run replaces only what the same report wrote before, and leaves no rows behind."""

import json
import os
import resource
import signal
import stat
import subprocess
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from commands import HHLIB, complaints, contents, hhlib_command
from small_notebooks import write_notebooks

from hhlib.app.report.pages import read_record
from hhlib.app.report.publishing import publish
from hhlib.datasets.standins import example_table

FIRST = ["report", "--quick", "--data", "site_a/cohort.csv"]


@pytest.fixture
def project(tmp_path):
    (tmp_path / "parameters").mkdir()
    (tmp_path / "notebooks" / "study").mkdir(parents=True)
    write_notebooks(tmp_path)
    for site, households in [("site_a", 40), ("site_b", 50)]:
        (tmp_path / site).mkdir()
        example_table(households).to_csv(tmp_path / site / "cohort.csv", index=False)
    return tmp_path


def run(project, *arguments):
    result = hhlib_command(*arguments, cwd=project)
    assert (result.returncode, complaints(result)) == (0, "")
    return result.stdout


def test_another_file_of_the_same_name_is_refused_but_a_corrected_one_is_not(project):
    run(project, *FIRST)
    before = contents(project / "outputs")
    result = hhlib_command("report", "--quick", "--data", "site_b/cohort.csv", cwd=project)
    assert result.returncode == 2
    assert "made from other data" in result.stderr
    assert "1_data" not in result.stdout
    assert contents(project / "outputs") == before
    example_table(45).to_csv(project / "site_a" / "cohort.csv", index=False)
    run(project, *FIRST)
    (project / "site_a" / "cohort.csv").rename(project / "cohort.csv")
    run(project, "report", "--quick", "--data", "cohort.csv")


def test_edits_and_tighter_permissions_outlast_reruns(project):
    run(project, *FIRST)
    folder = project / "outputs" / "cohort"
    folder.chmod(0o700)
    (folder / "report.html").chmod(0o600)
    for edit in ("first", "second"):
        (folder / "1_data.ipynb").write_text(edit)
        assert "Your changes to 1_data.ipynb are kept" in run(project, *FIRST)
    kept = {path.name: path.read_text() for path in folder.glob("*edited*")}
    assert kept == {"1_data.edited.ipynb": "first", "1_data.edited_2.ipynb": "second"}
    assert json.loads((folder / "1_data.ipynb").read_text())["cells"]
    assert [stat.S_IMODE(p.stat().st_mode) for p in (folder, folder / "report.html")] == [
        0o700,
        0o600,
    ]


@pytest.fixture
def staging(tmp_path):
    """A finished report, and an earlier one whose record has no hashes."""
    for folder, text in [(tmp_path / "a", "old"), (tmp_path / "staging" / "a", "new")]:
        folder.mkdir(parents=True)
        for name in ("x.csv", "y.csv"):
            (folder / name).write_text(text)
        record = {"versions": {"hhlib": "0.3.0"}, "files": ["x.csv", "y.csv"]}
        (folder / "report.json").write_text(json.dumps(record))
    return tmp_path / "staging"


def test_edits_to_a_report_of_an_earlier_release_are_kept(staging, tmp_path):
    os.utime(tmp_path / "a" / "x.csv", (time.time() + 60,) * 2)
    publish(staging, "a")
    tables = {path.name: path.read_text() for path in (tmp_path / "a").glob("*.csv")}
    assert tables == {"x.csv": "new", "x.edited.csv": "old", "y.csv": "new"}


def test_a_folder_that_windows_holds_open_costs_neither_report(staging, tmp_path, monkeypatch):
    rename = Path.rename

    def refuse_the_old_folder(path, target):
        if path == tmp_path / "a":
            raise PermissionError(13, "Access is denied")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", refuse_the_old_folder)
    (said,) = publish(staging, "a")
    assert "Excel" in said
    assert [(tmp_path / name / "x.csv").read_text() for name in ("a", "a_new")] == ["old", "new"]
    assert read_record(tmp_path / "a_new")["name"] == "a_new"


@pytest.mark.parametrize(
    ("place", "cause"),
    [
        ("outputs/fit.nc", "outside that folder"),
        ("site_b/cohort.csv", "does not open as an hhlib fit"),
        ("site_b", "takes a file"),
    ],
)
def test_a_bad_place_for_the_fit_is_refused_before_the_work(project, place, cause):
    before = contents(project)
    result = hhlib_command(*FIRST, "--keep-fit", place, cwd=project)
    assert result.returncode == 2
    assert cause in result.stderr
    assert contents(project) == before


@pytest.mark.parametrize("how", [signal.SIGHUP, signal.SIGKILL])
def test_the_temporary_fit_goes_on_a_hangup_and_after_a_kill(project, how):
    temporary = project / "tmp"
    temporary.mkdir()
    place = "os.path.dirname(parameter_file)"
    write_notebooks(project, f"import os, time; open({place} + '/a.nc', 'w'); time.sleep(600)")
    environment = os.environ | {"TMPDIR": str(temporary)}
    process = subprocess.Popen(
        [*HHLIB, *FIRST],
        cwd=project,
        env=environment,
        # The tests themselves may be under nohup.
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    )
    while not list(temporary.rglob("a.nc")):
        assert process.poll() is None
        time.sleep(0.1)
    kernels = psutil.Process(process.pid).children(recursive=True)
    process.send_signal(how)
    process.wait(120)
    if how == signal.SIGKILL:
        for kernel in kernels:
            with suppress(psutil.NoSuchProcess):
                kernel.kill()
        assert list(temporary.rglob("a.nc"))
        write_notebooks(project)
        subprocess.run([*HHLIB, *FIRST], cwd=project, env=environment, check=True)
    assert not list(temporary.glob("hhlib-private-*"))


@pytest.mark.skipif(not psutil.LINUX, reason="Only Linux enforces the limit.")
def test_a_limit_on_virtual_memory_is_named_before_sampling(project):
    result = subprocess.run(
        [*HHLIB, *FIRST],
        cwd=project,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**34, 2**34)),
    )
    assert result.returncode == 2
    assert "limited to 16 GB (ulimit -v)" in result.stderr
    assert not (project / "outputs").exists()
