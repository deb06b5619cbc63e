"""The objects that the examples in the reference share. All the data are simulated.

Each function makes the object of its name, from the objects that its arguments name. The fits are
short, so that the examples are quick: leave out `draws` and `chains` in your own work.
"""

import inspect
from collections.abc import Mapping

import numpy as np
import pandas as pd

import hhlib
from hhlib.support.writing import BUILT_IN

SHORT = {"draws": 400, "chains": 2, "progress": False, "check": False}


def line_list():
    """A cohort's table, with a row for each person."""
    return pd.read_csv(BUILT_IN / "parameters" / "simulated_example.csv")


def study(line_list):
    return hhlib.read_study(line_list, name="A simulated cohort")


def model():
    return hhlib.Model(susceptibility="adult + vaccinated")


def fit(study, model):
    return hhlib.fit(study, model, **SHORT)


def children():
    return hhlib.Strategy.all_children(efficacy=0.7)


def prediction(fit, children):
    return fit.predict(children, draws=200)


def population(fit):
    return hhlib.Population.from_fit(fit, feedback=[0, 0.5, 1], draws=50)


def timed_fit():
    """A fit to onset dates, in households enrolled through an index case."""
    timed = hhlib.Model("adult", timing=hhlib.Timing(mean=3.2, sd=1.5))
    return hhlib.fit(hhlib.datasets.simulated_onsets(), timed, **SHORT)


def incubation_fit():
    """A fit to the same onsets, in which the days of infection are unseen."""
    unseen = hhlib.Model("adult", timing=hhlib.Timing(incubation="influenza_a"))
    return hhlib.fit(hhlib.datasets.simulated_onsets(), unseen, **SHORT)


def survey():
    """The families of a school's pupils."""
    families = hhlib.datasets.matsumoto(simulated=True)
    return families.subset(families.people["household"].factorize()[0] % 8 == 0)


def contact_model():
    return hhlib.ContactModel.preset("12c")


def family_fit(survey, contact_model):
    return hhlib.fit(survey, contact_model, **SHORT)


def families(survey, contact_model):
    return hhlib.usual_families(survey, contact_model)


def experiment():
    """A small part of the published policy experiment."""
    designs = {"household_size": [3], "exposed_stages": [1]}
    return hhlib.epidemic.run_experiment("published", designs=designs)


# The lazy mapping

_MAKERS = {
    name: maker
    for name, maker in list(globals().items())
    if inspect.isfunction(maker) and maker.__module__ == __name__
}


class _Shared(Mapping):
    def __init__(self):
        self._made = {"hhlib": hhlib, "np": np, "pd": pd}

    def __getitem__(self, name):
        if name not in self._made:
            needed = inspect.signature(_MAKERS[name]).parameters
            self._made[name] = _MAKERS[name](*(self[each] for each in needed))
        return self._made[name]

    def __contains__(self, name):
        return name in self._made or name in _MAKERS

    def __iter__(self):
        return iter(self._made | _MAKERS)

    def __len__(self):
        return len(self._made | _MAKERS)


def namespace():
    """`hhlib`, `np`, `pd` and the objects above, by name. Each is made when first asked for."""
    return _Shared()
