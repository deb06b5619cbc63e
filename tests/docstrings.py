"""Finds the public docstrings, and checks their form with numpydoc. `make lint` runs this."""

import inspect
import sys
from functools import cached_property
from importlib import import_module

from numpydoc.validate import validate

import hhlib

#: Public, but not reached from the top level.
_TRIALS = ("power", "sample_size")
#: Methods and properties that have no underscore, and yet are for hhlib's own use.
_INTERNAL = {
    "Batch": "default",
    "ContactModel": "choice chosen components design outdated",
    "Fit": "design in_doubt likelihood plainly require thinned",
    "Household": "variance",
    "InputError": "because shareable shared_as unless worded",
    "Model": "choice chosen components design outdated",
    "Scenario": "births sizes",
    "Strategy": "takes target vaccine",
    "Study": "count fingerprint has in_words is_small label suppression veil veiled",
}
#: Classes that a user only makes, and hands on or displays; with any exceptions.
_ONLY_MADE = {
    "Delay": "",
    "Detection": "",
    "HouseholdPanel": "",
    "PolicyPanel": "scenario",
    "Timing": "",
    "VaccinationPanel": "predict",
    "YourStudyPanel": "",
}
#: hhlib makes these, so they describe their attributes and not their arguments.
_RESULTS = {"hhlib.Fit", "hhlib.Study", "hhlib.epidemic.Epidemic"}
#: numpydoc's checks that are left out. Our summary starts on the line of the quotes (GL01), and
#: says what is answered and not what is done (SS05). A longer summary (ES01) and See Also (SA01)
#: are optional. A model's docstring is assembled, and so has no closing line (GL02).
_IGNORED = {"GL01", "GL02", "SS05", "ES01", "SA01"}


def _members(kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("hhlib")]
    for name in sorted({name for base in own for name in vars(base) if not name.startswith("_")}):
        member = getattr(kind, name)
        if not (inspect.isroutine(member) or isinstance(member, property | cached_property)):
            continue
        if kind.__name__ in _ONLY_MADE:
            is_public = name in _ONLY_MADE[kind.__name__].split()
        else:
            is_public = name not in _INTERNAL.get(kind.__name__, "").split()
        if is_public:
            yield name, member


def _inside(module, path):
    for name in module.__all__:
        found = getattr(module, name)
        if inspect.ismodule(found):
            yield from _inside(found, f"{path}.{name}")
        elif callable(found):
            yield f"{path}.{name}", found
            if inspect.isclass(found):
                yield from ((f"{path}.{name}.{each}", member) for each, member in _members(found))


def public():
    """Every public function, class, method and property, by the name that a user types."""
    trial = import_module("hhlib.vaccination.trial")
    trials = {f"{trial.__name__}.{name}": getattr(trial, name) for name in _TRIALS}
    return dict(_inside(hhlib, "hhlib")) | trials


def problems(name):
    ignored = _IGNORED | ({"PR01"} if name in _RESULTS else set())
    return [f"{code} {text}" for code, text in validate(name)["errors"] if code not in ignored]


def main():
    names = public()
    found = [f"{name}: {problem}" for name in names for problem in problems(name)]
    if found:
        sys.exit("\n".join(found))
    print(f"{len(names)} public docstrings are in form.")


if __name__ == "__main__":
    main()
