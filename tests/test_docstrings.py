"""Runs the examples in the public docstrings, on the shared objects of docs/examples.py."""

import doctest
import inspect
import os
import re
import runpy
from pathlib import Path
from unittest import mock

import pytest
from docstrings import public

PUBLIC = public()
SHARED = runpy.run_path(str(Path(__file__).parents[1] / "docs" / "examples.py"))["namespace"]()


class AsStated(doctest.OutputChecker):
    """An example that states no output has only to run, so none need quote a random number."""

    def check_output(self, want, got, optionflags):
        return not want or super().check_output(want, got, optionflags)


def examples(name):
    return doctest.DocTestParser().get_examples(inspect.getdoc(PUBLIC[name]) or "")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Examples write only here, and find no downloads."""
    monkeypatch.chdir(tmp_path)
    with mock.patch.dict(os.environ, HHLIB_DATA=str(tmp_path)):
        yield


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name):
    found = examples(name)
    assert found, f"{name} needs an example in its docstring."
    code = "".join(example.source for example in found)
    used = set(re.findall(r"(?<![\w.\"])[a-z_]+\b(?![=\"])", code))
    names = {each: SHARED[each] for each in used if each in SHARED}
    report = []
    runner = doctest.DocTestRunner(AsStated(), verbose=False)
    test = doctest.DocTest(found, names, name, None, None, None)
    assert not runner.run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name.startswith("hhlib.plot.")])
def test_a_charts_example_ends_with_the_line_that_draws_it(name):
    assert re.fullmatch(rf"{name}\(.*\)\n", examples(name)[-1].source)


def test_the_public_names_include_methods_properties_and_namespaces():
    wanted = "Fit.predict Fit.converged Epidemic.curves Scenario.replace plot.traces notebook.save"
    assert all(any(name.endswith(f".{each}") for name in PUBLIC) for each in wanted.split())
