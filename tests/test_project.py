import re
import subprocess
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
import yaml

import hhlib

ROOT = Path(__file__).parents[1]


def test_the_conda_environment_matches_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    python, _, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert python == f"python{project['requires-python']},<3.15"
    assert pip["pip"] == [*project["dependencies"], "-e ."]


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
