import os
import shutil
import signal
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

import hhlib
from hhlib.support.compute import SINGLE_THREADED, load_jsonschema, usable_cores

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


def pytest_xdist_auto_num_workers():
    """One more than the cores, since a test often waits for a browser or a kernel."""
    return usable_cores() + 1


def pytest_configure(config):
    # Some tests import Altair or nbformat themselves.
    load_jsonschema()
    # The workers fill the cores already, and inherit this. A test of several cores asks for them.
    os.environ.update(SINGLE_THREADED, HHLIB_CORES="1")
    # The dashboards cache their fits, whose draws differ with the libraries' versions.
    if not hasattr(config, "workerinput"):
        cache = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(cache.cleanup)
        os.environ["XDG_CACHE_HOME"] = cache.name
    # Tests start hundreds of interpreters, each of which would otherwise compile all of hhlib.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # A shell starts a background job with SIGINT ignored. The programs that tests interrupt would
    # inherit that, but they do not inherit a handler.
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


#: The order in which files start. The first compiles most kernels, and the next few need none, so
#: that no two workers compile the same one. The slowest follow, so that none is left at the end.
ORDER = (
    "tests/report/test_built_in.py",
    "tests/report/test_failures.py",
    "tests/report/test_nothing_is_lost.py",
    "tests/data/reading/",
    "tests/dashboards/test_server.py",
    "tests/vaccination/test_every_design.py",
    "tests/report/",
    "tests/test_",
    "tests/dashboards/",
    "tests/worlds/",
    "tests/support/",
    "tests/inference/",
    "tests/models/",
)


def pytest_collection_modifyitems(items):
    def turn(item):
        matches = (k for k, start in enumerate(ORDER) if item.nodeid.startswith(start))
        return next(matches, len(ORDER))

    items.sort(key=turn)


def unavailable(reason):
    (pytest.fail if os.environ.get("HHLIB_NO_SKIPS") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def real_data():
    """The folder of public study files."""
    folder = os.environ.get("HHLIB_DATA")
    if not folder or not Path(folder, "kiddivax_a").is_dir():
        unavailable("needs the public data: set HHLIB_DATA to the folder that holds it")
    return Path(folder)


@pytest.fixture
def no_data(monkeypatch, tmp_path):
    monkeypatch.setenv("HHLIB_DATA", str(tmp_path / "public"))
    return tmp_path / "public"


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if not program:
        unavailable("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def tab(browser):
    """A browser tab. Any request off this machine is blocked, and fails the test."""
    context, outside = browser.new_context(viewport={"width": 1280, "height": 900}), []

    def block(route):
        outside.append(route.request.url)
        route.abort()

    context.route(lambda url: not url.startswith(("file:", "http://127.0.0.1:")), block)
    yield context.new_page()
    context.close()
    assert outside == []


@pytest.fixture(scope="session")
def trial_fit():
    model = hhlib.Model("adult + titre_level + vaccinated", household_by="size_class")
    return hhlib.fit(hhlib.datasets.influenza_b(), model, draws=1500, progress=False)
