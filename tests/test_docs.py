"""Runs the examples in the README and the manual."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from inspect import isfunction
from pathlib import Path

import pytest
from commands import hhlib_command

import hhlib
from hhlib.cli import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def every(language):
    return list(dict.fromkeys(block for page in PAGES for block in blocks(page, language)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(ROOT / "parameters" / "simulated_example.csv", tmp_path / "cohort.csv")
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python(page):
    names = {}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), names)
    assert isinstance(names["study"], hhlib.Study)


def test_the_manual_shows_every_public_function_in_use():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    names = [f"hhlib.{name}" for name in hhlib.__all__ if isfunction(getattr(hhlib, name))]
    for part in ("datasets", "findings", "notebook", "papers", "plot", "tables"):
        names += [f"{part}.{name}" for name in getattr(hhlib, part).__all__ if name.islower()]
    assert [name for name in names if f"{name}(" not in manual] == []


SHAPES = re.findall(
    r"^```text\n(.*?)^```\n\n`(read_study\(.*?\))`",
    (ROOT / "docs" / "data-formats.md").read_text(encoding="utf-8"),
    re.S | re.M,
)


@pytest.mark.parametrize("shape", range(len(SHAPES)))
def test_each_shape_holds_the_same_four_people(shape, folder):
    table, call = SHAPES[shape]
    for name, rows in re.findall(r"^# (\S+)\n([^#]*)", table, re.M):
        (folder / name).write_text(rows.strip() + "\n")
    people = eval(call, {"read_study": hhlib.read_study}).people
    found = people[["household", "age", "infected"]].astype(int).to_numpy().tolist()
    assert sorted(found) == [[1, 7, 1], [1, 41, 0], [2, 9, 1], [2, 35, 1]]


@pytest.mark.parametrize("block", every("csv"))
def test_tables(block, folder):
    (folder / "example.csv").write_text(block)
    assert hhlib.read_study("example.csv").people["infected"].any()


@pytest.mark.parametrize("block", every("yaml"))
def test_parameter_files(block, folder):
    (folder / "example.yaml").write_text(block)
    assert hhlib_command("report", "example.yaml", "--quick").returncode == 0


COMMANDS = {
    shlex.join(shlex.split(line, comments=True)) for b in every("sh") for line in b.splitlines()
}


# Installing is tried by .ci/check-install.
@pytest.mark.parametrize(
    "line", sorted(c for c in COMMANDS if not re.match("conda|python -m pip", c))
)
def test_commands(line):
    program, *arguments = shlex.split(line)
    if program == "make":
        assert re.search(rf"^{arguments[0]}:", (ROOT / "Makefile").read_text(), re.M)
    elif arguments[0] in ("dashboard", "data"):
        # One never ends and the other needs a network; each has tests of its own.
        assert command.parse(arguments).command == arguments[0]
    else:
        arguments += ["--quick"] * (arguments[0] == "report")
        result = subprocess.run(
            [sys.executable, "-m", program, *arguments],
            capture_output=True,
            text=True,
            env=with_our_python(),
        )
        assert result.returncode == 0, result.stderr


def with_our_python():
    return {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target
        assert linked.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_pilot_trials_files_read_as_the_manual_says(real_data, folder):
    shutil.copytree(real_data / "kiddivax_pilot", folder, dirs_exist_ok=True)
    (folder / "pilot_files.yaml").write_text(*every("yml"))
    assert hhlib_command("report", "pilot_files.yaml", "--quick").returncode == 0
    study = hhlib.load_fit(folder / "outputs" / "fits" / "pilot_files.nc").study
    assert study.households == hhlib.datasets.pilot().households
