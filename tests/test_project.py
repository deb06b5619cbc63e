import os
import platform
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import nbformat
import pytest
import yaml
from packaging.requirements import Requirement

import hhlib

ROOT = Path(__file__).parents[1]


def test_the_conda_environment_matches_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python == f"python{project['requires-python']},<3.15"
    assert pip["pip"] == [*project["dependencies"], "-e ."]


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    assert project["version"] == citation["version"] == hhlib.__version__


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_a_fresh_clone_is_installed_with_the_tested_versions(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    # Stands in for Python, so that nothing is installed: pip only prints its arguments.
    python = tmp_path / "python"
    python.write_text(
        "#!/bin/sh\n"
        'case "$2" in\n'
        '    venv) mkdir -p .venv/bin && cp "$0" .venv/bin/python ;;\n'
        '    pip) echo "$@" ;;\n'
        f'    *) exec "{sys.executable}" "$@" ;;\n'
        "esac\n"
    )
    python.chmod(0o755)
    command = ["make", "--silent", "install", f"PYTHON={python}"]
    # Options of the make that runs these tests must not reach this one.
    environment = {**os.environ, "MAKEFLAGS": ""}
    run = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")
    assert "pip install" in run.stdout
    intel_mac = (platform.system(), platform.machine()) == ("Darwin", "x86_64")
    assert ("-c constraints.txt" in run.stdout) == (sys.version_info < (3, 12) and not intel_mac)


@pytest.mark.parametrize(("machine", "allowed"), [("x86_64", False), ("arm64", True)])
def test_an_intel_mac_gets_a_numba_whose_llvmlite_has_a_wheel(machine, allowed):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    mac = {"sys_platform": "darwin", "platform_machine": machine}
    bounds = [
        each.specifier
        for each in map(Requirement, project["dependencies"])
        if each.name == "numba" and (not each.marker or each.marker.evaluate(mac))
    ]
    assert all("0.62.1" in bound for bound in bounds)
    assert all("0.63.0" in bound for bound in bounds) == allowed


def test_ci_notices_a_version_that_is_not_the_pinned_one(tmp_path):
    pins = tmp_path / "pins.txt"
    pins.write_text(f"pytest=={version('pytest')}\nnumpy==1.0\n")
    command = [sys.executable, ROOT / ".ci" / "check-pins", pins]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1
    assert f"numpy is {version('numpy')}, and pinned at 1.0" in run.stderr
    assert "pytest is" not in run.stderr


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("notebooks/**/*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_are_valid_and_have_no_outputs(path):
    notebook = nbformat.read(path, 4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)


def test_importing_hhlib_loads_nothing_heavy():
    heavy = {"numba", "altair", "arviz", "nutpie", "IPython"}
    code = f"import hhlib, sys; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/**/*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_use_public_names_only(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    code = "\n".join(cell.source for cell in cells)
    assert set(re.findall(r"^ *(?:from|import) .*", code, re.M)) == {"import hhlib"}
    for name, inner in re.findall(r"hhlib\.(\w+)(?:\.(\w+))?", code):
        assert name in hhlib.__all__
        assert inner in getattr(getattr(hhlib, name), "__all__", [inner])
    for cell in cells:
        if "parameters" in cell.metadata.get("tags", []):
            assert cell.source.count("# ") >= len(re.findall(r"^\w+ =", cell.source, re.M))
        else:
            assert len(cell.source.splitlines()) <= 8
