"""The import paths of release 0.1.0, whose notebooks users hold copies of.

Nothing else in hhlib uses this folder. Each old name forwards to the code that does its work now.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

#: For each old module, those that hold its names now. A name after a colon is an object in one.
_MOVED = {
    "data.cohort": ["released.studies:cohort", "tables.studies"],
    "data.datasets": ["datasets.studies"],
    **{
        f"data.{name}": [f"datasets.{name}"]
        for name in ("download", "family_standins", "sources", "standins")
    },
    "epidemic.tables": ["released.policies:tables", "epidemic.analysis"],
    "models.columns": ["data.columns"],
    "vaccination.rules": ["data.conditions"],
    "report.places": ["places"],
    "report.scorecard": ["papers.scorecard"],
    **{
        f"report.{name}": ["released.runs"]
        for name in ("run", "fitted", "study", "family", "policy")
    },
    "report.page": ["released.page"],
    **{
        f"report.{name}": [f"released.studies:{name}"]
        for name in ("study_words", "check_words", "trial_words", "hong_kong")
    },
    **{f"report.{name}": [f"released.families:{name}"] for name in ("family_words", "matsumoto")},
    **{
        f"report.{name}": [f"released.policies:{name}"]
        for name in ("policy_words", "policy_scores")
    },
}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        moved = name.startswith("hhlib.") and name.removeprefix("hhlib.") in _MOVED
        return ModuleSpec(name, self) if moved else None

    def exec_module(self, module: ModuleType) -> None:
        for home in reversed(_MOVED[module.__name__.removeprefix("hhlib.")]):
            path, _, name = home.partition(":")
            source = import_module(f"hhlib.{path}")
            source = getattr(source, name) if name else source
            vars(module).update({key: getattr(source, key) for key in dir(source) if key[0] != "_"})


def forward_old_paths() -> None:
    sys.meta_path.append(_Forwarder())
