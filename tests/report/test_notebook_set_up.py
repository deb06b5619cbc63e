"""What a notebook's set-up does: it fills the parameters, and has shown tables saved."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

import hhlib
from hhlib.support.showing import OUTPUT, present

ROOT = Path(__file__).parents[2]
SECTIONS = [
    path
    for kind in ("study", "family", "generation", "policy")
    for path in sorted((ROOT / "notebooks" / kind).glob("*.ipynb"))
]
# A parameter file has no value for these.
NOT_FROM_A_FILE = {"parameter_file", "output", "quick", "scenarios", "stages"}


@pytest.mark.parametrize("path", SECTIONS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_every_parameter_is_filled_under_its_own_name(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    (parameters,) = [cell.source for cell in cells if "parameters" in cell.metadata.get("tags", [])]
    code = "\n".join(cell.source for cell in cells)
    declared = set(re.findall(r"^(\w+) =", parameters, re.M))
    filled = set(re.findall(r'^(\w+) = (?:\1 or )?settings\.get\("\1", ', code, re.M))
    assert filled == declared - NOT_FROM_A_FILE
    assert f'set_up("{path.parent.name}", parameter_file, output, quick)' in code
    assert "globals()" not in code


def test_a_tables_repr_writes_no_file(tmp_path, monkeypatch):
    monkeypatch.setenv(OUTPUT, str(tmp_path))
    table = present(pd.DataFrame({"cases": [1]}), "cases", "Cases")
    data, _ = table._repr_mimebundle_()
    assert data["text/html"] == table._repr_html_()
    assert not list(tmp_path.iterdir())


def test_tables_shown_after_the_set_up_are_saved_unless_changed(tmp_path):
    code = """
import hhlib, pandas as pd
from IPython import InteractiveShell
from hhlib.support.showing import present

show = InteractiveShell.instance().display_formatter.format
hhlib.notebook.set_up("study", output="out")
data, about = show(present(pd.DataFrame({"cases": [1]}), "kept", "Cases"))
assert "<caption>Cases" in data["text/html"] and about["hhlib"] == {"table": "kept"}
changed = present(pd.DataFrame({"cases": [1]}), "changed", "Cases")
changed["mine"] = 2
assert "mine" in show(changed)[0]["text/html"]
"""
    environment = os.environ | {"IPYTHONDIR": str(tmp_path / "ipython")}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=environment, check=True)
    assert [path.name for path in (tmp_path / "out" / "tables").iterdir()] == ["kept.csv"]


def test_the_released_call_fills_only_the_names_that_a_notebook_has(monkeypatch):
    monkeypatch.setenv(OUTPUT, "")
    names = {"parameter_file": "influenza_b", "data": "influenza_a", "fits": "mine.nc"}
    assert hhlib.notebook.settings("study", names) == {"data": "influenza_b", "fits": "mine.nc"}
