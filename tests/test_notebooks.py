"""The notebooks as people run them: under plain papermill, and in a real JupyterLab.

The tutorials are run by `make docs`.
"""

import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from commands import hhlib_command
from playwright.sync_api import expect

from hhlib import load_fit
from hhlib.datasets.standins import example_table

ROOT = Path(__file__).parents[1]
OURS = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def papermill(folder, notebook, *arguments):
    example_table(100).to_csv(folder / "cohort.csv", index=False)
    command = ["papermill", str(ROOT / "notebooks" / notebook), "out.ipynb", *arguments]
    subprocess.run(command, cwd=folder, env=os.environ | OURS, check=True, capture_output=True)
    outputs = [
        out
        for cell in nbformat.read(folder / "out.ipynb", 4).cells
        for out in cell.get("outputs", [])
    ]
    assert any("image/svg+xml" in out.get("data", {}) for out in outputs)
    return " ".join(out.get("data", {}).get("text/plain", "") for out in outputs)


def test_scientific_settings_are_parameters(tmp_path):
    (tmp_path / "more.yaml").write_text(
        "coverage: 0.8\nsusceptibility: adult + vaccinated\ndraws: 50\n"
    )
    given = ["-p", "data", "cohort.csv", "-p", "efficacy", "0.5", "-f", "more.yaml"]
    assert "all children (50% efficacy, 80% coverage)" in papermill(
        tmp_path, "study/6_prediction.ipynb", *given
    )


def test_a_parameter_file_is_applied_and_a_given_value_wins(tmp_path):
    given = ["-p", "parameter_file", "influenza_b", "-p", "quick", "True", "-p", "output", "out/b"]
    papermill(tmp_path, "study/3_inference.ipynb", *given, "-p", "seed", "7", "-p", "fits", "b.nc")
    assert load_fit(tmp_path / "b.nc").settings["seed"] == 7
    assert (
        "household_probability[4+]"
        in pd.read_csv(tmp_path / "out/b/tables/estimates.csv")["name"].tolist()
    )


def test_the_results_notebook_finds_its_question_and_writes_a_manuscript(tmp_path):
    given = ["-p", "data", "cohort.csv", "-p", "output", "out", "-p", "quick", "True"]
    assert "effectiveness" in papermill(tmp_path, "study/0_results.ipynb", *given)
    assert (tmp_path / "out" / "manuscript.docx").is_file()


def test_init_copies_the_tutorials_and_the_files_that_they_read(tmp_path):
    assert "start.ipynb" in hhlib_command("init", tmp_path).stdout
    tutorials = sorted(tmp_path.glob("notebooks/*.ipynb"))
    assert len(tutorials) == 5
    for tutorial in tutorials:
        text = "\n".join(cell.source for cell in nbformat.read(tutorial, 4).cells)
        files = re.findall(r'"(data/\w+\.csv)"', text)
        assert files and all((tutorial.parent / file).is_file() for file in files)
        assert "The data are simulated" in text


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    folder, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    shutil.copytree(ROOT / "notebooks", folder / "notebooks")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = [
        f"--port={port}",
        "--ip=127.0.0.1",
        f"--IdentityProvider.token={token}",
        "--no-browser",
    ]
    options += [
        "--allow-root",
        "--LabApp.news_url=None",
        "--LabApp.extension_manager=readonly",
        "--expose-app-in-browser",
    ]
    options += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    private = {
        f"JUPYTER{name}_DIR": str(folder / name) for name in ("_CONFIG", "_DATA", "_RUNTIME")
    }
    environment = os.environ | OURS | private | {"HHLIB_DATA": str(folder)}
    log = folder / "log.txt"
    with log.open("w") as file:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options], cwd=folder, env=environment, stderr=file
        )
    while "is running at" not in log.read_text():
        with pytest.raises(subprocess.TimeoutExpired):
            server.wait(0.2)
    yield (
        lambda name: (
            f"http://127.0.0.1:{port}/lab/workspaces/{Path(name).stem}/tree/notebooks/{name}?token={token}"
        )
    )
    server.terminate()
    server.wait(60)


def test_jupyterlab_draws_charts_and_follows_a_slider(lab, tab):
    tab.set_default_timeout(120_000)
    tab.set_viewport_size({"width": 1300, "height": 16_000})
    tab.goto(lab("study/6_prediction.ipynb"))
    tab.get_by_text(re.compile(r"\| Idle")).wait_for()
    tab.evaluate("void jupyterapp.commands.execute('notebook:run-all-cells')")
    answer = tab.locator(".hh-answer")
    expect(answer).to_contain_text("At 70% efficacy", timeout=120_000)
    expect(tab.locator(".hh-results .role-mark path").first).to_be_attached(timeout=60_000)
    drawn = tab.locator(".jp-RenderedVegaCommon5 svg.marks")
    assert drawn.count() >= 5
    drawn.first.locator(".mark-symbol.role-mark path").first.hover(force=True)
    expect(tab.locator("#vg-tooltip-element")).to_contain_text("Interval from")
    tab.locator(".widget-slider", has_text="Vaccine efficacy").locator(".noUi-handle").press(
        "ArrowLeft"
    )
    expect(answer).to_contain_text("At 65% efficacy", timeout=60_000)
    assert tab.locator("[data-mime-type='application/vnd.jupyter.error']").count() == 0
