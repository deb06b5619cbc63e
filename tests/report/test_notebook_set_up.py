"""What a notebook's set-up does: it fills the parameters, and has shown tables saved."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from commands import run_python

from hhlib.support.showing import OUTPUT, present

ROOT = Path(__file__).parents[2]
SECTIONS = [
    path
    for kind in ("study", "family", "generation", "policy")
    for path in sorted((ROOT / "notebooks" / kind).glob("*.ipynb"))
]


@pytest.mark.parametrize("path", SECTIONS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_cell_after_the_parameters_applies_a_parameter_file(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert "parameters" in cells[0].metadata["tags"]
    call = f'hhlib.notebook.set_up("{path.parent.name}", parameter_file, output, quick)'
    assert cells[1].source.endswith(f"get_ipython().push({call})")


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


@pytest.mark.parametrize(("fits", "kept_in"), [("", "out/fits/b.nc"), ("mine.nc", "mine.nc")])
def test_a_file_replaces_the_parameters_but_not_a_chosen_place_for_the_fit(fits, kept_in, tmp_path):
    code = f"""
import hhlib
from IPython import InteractiveShell

shell = InteractiveShell.instance()
shell.push({{"data": "influenza_a", "fits": {fits!r}}})
shell.push(hhlib.notebook.set_up("study", "influenza_b", "out/b"))
print(shell.user_ns["data"], shell.user_ns["fits"])
"""
    run = run_python(code, cwd=tmp_path, IPYTHONDIR=tmp_path / "ipython")
    data, place = run.stdout.split()[-2:]
    assert (data, Path(place)) == ("influenza_b", Path(kept_in))
