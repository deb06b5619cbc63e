"""Today's code against the names that each release froze. Never regenerate those files."""

import json
from importlib import import_module
from pathlib import Path

import public_names
import pytest
from hhlib.released.paths import MOVED_MODULES, MOVED_NAMES

FILES = sorted((Path(__file__).parents[1] / "fixtures").glob("public_names_*.json"))
RELEASES = {file.stem: json.loads(file.read_text(encoding="utf-8")) for file in FILES}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)

#: What 0.2.0 itself changed from 0.1.0. Its own file has the new default of `draws`.
#: The notebooks of 0.1.0 make a run only through `open`, and only show the upload panel.
CHANGED_IN_0_2_0 = {
    "hhlib:fit": ["*, draws=1000"],
    "hhlib.report.family:FamilyRun": ["output=''", "quick=False"],
    "hhlib.report.policy:PolicyRun": ["output=''", "quick=False"],
    "hhlib.report.study:StudyRun": ["output=''", "quick=False"],
    "hhlib.app.dashboards.your_study:YourStudyPanel": ["columns", "missing", "sheet"],
}
#: Defaults that docs/upgrading.md explains.
CHANGED_SINCE_0_3_0 = {
    "Strategy": ["infectiousness_efficacy=0.0"],
    "headline_results": ["draws=200"],
    "rivals": ["*, draws=200"],
    "sensitivity": ["*, draws=200"],
    "shared_exposure_profile": ["*, draws=100"],
    "superspreading_profile": ["*, draws=100"],
}


def breaks(then, now):
    """The parameters that would fail a call written for the old ones, or change its meaning."""

    def kept(old, place):
        if old.startswith("**"):
            return any(new.startswith("**") for new in now)
        if old.startswith("*, "):
            candidates = [new.removeprefix("*, ") for new in now]
        else:
            candidates = now[place : place + 1]
        old = old.removeprefix("*, ")
        return any(new == old or new.startswith(f"{old}=") for new in candidates)

    def name(text):
        return text.removeprefix("*, ").partition("=")[0]

    lost = [old for place, old in enumerate(then) if not kept(old, place)]
    needed = [new for new in now if "=" not in new and not name(new).startswith("*")]
    return lost + [new for new in needed if name(new) not in map(name, then)]


@pytest.mark.parametrize(
    ("now", "broken"),
    [
        (["a", "b=1", "c=2", "d=0"], []),
        (["a", "b=2", "*, c=2"], ["b=1"]),
        (["a", "b=1"], ["*, c=2"]),
        (["a", "*, b=1", "*, c=2"], ["b=1"]),
        (["a", "b=1", "*, c=2", "*, d"], ["*, d"]),
    ],
)
def test_a_removal_or_a_changed_default_is_noticed(now, broken):
    assert breaks(["a", "b=1", "*, c=2"], now) == broken


@each_release
def test_names_keep_their_signatures(release):
    broken = {}
    for path, then in release["names"].items():
        found = public_names.find(path)
        allowed = CHANGED_IN_0_2_0.get(path) or CHANGED_SINCE_0_3_0.get(path.rpartition(":")[2])
        lost = [] if then is None else breaks(then, public_names.parameters(found))
        if lost and lost != allowed:
            broken[path] = lost
    assert broken == {}


@each_release
def test_classes_keep_their_attributes(release):
    lost = []
    for path, then in release["attributes"].items():
        kind = public_names.find(path)
        now = {*public_names.attributes(kind), *dir(kind), *CHANGED_IN_0_2_0.get(path, [])}
        lost += [f"{path}.{name}" for name in then if name not in now]
    assert lost == []


@each_release
def test_commands_keep_their_flags(release):
    for command, then in release["flags"].items():
        now = public_names.flags(command)
        assert {flag: now.get(flag) for flag in then} == then


def test_every_released_module_imports_and_no_other_is_forwarded():
    released = {name for release in RELEASES.values() for name in release["modules"]}
    for name in released - {"hhlib.__main__"}:
        assert import_module(name).__name__ == name
    assert {f"hhlib.{name}" for name in (*MOVED_MODULES, *MOVED_NAMES)} <= released
    for module, names in MOVED_NAMES.items():
        assert all(callable(public_names.find(f"hhlib.{module}:{name}")) for name in names)
