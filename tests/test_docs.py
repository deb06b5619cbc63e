"""Runs the examples in the README and the manual."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from commands import hhlib_command

import hhlib
from hhlib.app import cli
from hhlib.app.report.runner import prepare

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def every(language):
    return list(dict.fromkeys(block for page in PAGES for block in blocks(page, language)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(ROOT / "parameters" / "simulated_example.csv", tmp_path / "cohort.csv")
    shutil.copy(ROOT / "notebooks" / "data" / "trial.csv", tmp_path)
    shutil.copytree(ROOT / "notebooks", tmp_path / "notebooks")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.stem)
def test_python(page):
    names = {}
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), names)
    assert isinstance(names["study"], hhlib.Study)


def test_the_reference_has_every_public_name():
    reference = runpy.run_path(str(ROOT / "docs" / "site" / "reference.py"))
    listed = [name for names in reference["topics"]().values() for name in names]
    public = []
    for name in hhlib.__all__:
        inside = getattr(getattr(hhlib, name), "__all__", None)
        public += [f"hhlib.{name}.{each}" for each in inside] if inside else [f"hhlib.{name}"]
    assert {name for name in public if not name.split(".")[-1].isupper()} <= set(listed)
    assert all(callable(reference["find"](name)) for name in listed)


def test_the_readme_and_the_site_list_every_page():
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    contents = (ROOT / "docs" / "site" / "contents.txt").read_text(encoding="utf-8")
    for page in [*PAGES[1:], *ROOT.glob("notebooks/*.ipynb")]:
        assert f"({page.parent.name}/{page.name})" in readme
        assert f"{page.parent.name}/{page.stem}" in contents


def test_the_methods_name_tests_that_exist():
    text = (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
    named = re.findall(r"`(\w+/test_\w+\.py|test_\w+)`", text)
    assert named
    source = ""
    for name in named:
        if name.endswith(".py"):
            source = (ROOT / "tests" / name).read_text(encoding="utf-8")
        else:
            assert f"def {name}(" in source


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


def test_parameter_files(folder):
    """In one command, so that the reports share a kernel and its imports."""
    files = {f"example_{number}.yaml": block for number, block in enumerate(every("yaml"))}
    for name, block in files.items():
        (folder / name).write_text(block)
    result = hhlib_command("report", *files, "--quick")
    assert result.returncode == 0, result.stderr
    assert result.stdout.count(" is ready, in ") == len(files) > 0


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
        assert cli.parse(arguments).command == arguments[0]
    elif program == "hhlib":
        # The other sections are run by the tests of reports, and by the parameter files above.
        brief = ["--quick", "--sections", "results"] if arguments[0] == "report" else []
        result = hhlib_command(*arguments, *brief)
        assert result.returncode == 0, result.stderr
    else:
        assert program == "papermill"
        result = subprocess.run(
            [sys.executable, "-m", program, *arguments, "-p", "quick", "True"],
            capture_output=True,
            text=True,
            env=with_our_python(),
        )
        assert result.returncode == 0, result.stderr


def with_our_python():
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return {**os.environ, "PATH": path}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_pilot_trials_files_read_as_the_manual_says(real_data, folder):
    shutil.copytree(real_data / "kiddivax_pilot", folder, dirs_exist_ok=True)
    (block,) = [block for block in every("yml") if "serology_m.csv" in block]
    study = prepare(yaml.safe_load(block), "pilot_files", "pilot_files.yaml").study
    assert study.households == hhlib.datasets.pilot().households
