"""Today's code against the names that each release's manual showed. Never regenerate those."""

import json
from pathlib import Path

import public_names
import pytest

FILES = sorted((Path(__file__).parents[1] / "fixtures").glob("public_names_*.json"))
RELEASES = {file.stem: json.loads(file.read_text(encoding="utf-8")) for file in FILES}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)

#: Frozen with the rest, but not promised: the manual of 0.3.0 shows none of the first four, and
#: docs/upgrading.md says what takes the place of the last.
NOT_PROMISED = {"charts", "wording", "Study.has", "Study.label", "notebook.settings"}
#: Defaults that have changed since they were frozen. docs/upgrading.md explains them.
CHANGED = {
    "fit": ["*, draws=1000"],
    "Strategy": ["infectiousness_efficacy=0.0"],
    "headline_results": ["draws=200"],
    "rivals": ["*, draws=200"],
    "sensitivity": ["*, draws=200"],
    "shared_exposure_profile": ["*, draws=100"],
    "superspreading_profile": ["*, draws=100"],
}


def promised(frozen):
    """The entries that users reach from `hhlib` itself. Every other path is internal."""
    return {
        path: entry
        for path, entry in frozen.items()
        if path.startswith("hhlib:") and path.removeprefix("hhlib:") not in NOT_PROMISED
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
    for path, then in promised(release["names"]).items():
        found = public_names.find(path)
        allowed = CHANGED.get(path.removeprefix("hhlib:"))
        lost = [] if then is None else breaks(then, public_names.parameters(found))
        if lost and lost != allowed:
            broken[path] = lost
    assert broken == {}


@each_release
def test_classes_keep_their_attributes(release):
    lost = []
    for path, then in promised(release["attributes"]).items():
        kind = public_names.find(path)
        now = {*public_names.attributes(kind), *dir(kind)}
        lost += promised({f"{path}.{name}": None for name in then if name not in now})
    assert lost == []


@each_release
def test_commands_keep_their_flags(release):
    for command, then in release["flags"].items():
        now = public_names.flags(command)
        assert {flag: now.get(flag) for flag in then} == then
