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
    "report.places": ["support.places"],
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

_MOVED |= {
    "errors": ["support.errors"],
    "compute": ["support.compute"],
    "batch": ["support.batch"],
    "places": ["support.places"],
    "writing": ["support.writing"],
    "typed_yaml": ["support.typed_yaml"],
    "about": ["support.about"],
    "exporting": ["display.exporting"],
    "guards": ["display.guards"],
    "wording": ["display.wording"],
    "notebook": ["report.notebook"],
    "reading_flags": ["cli.reading_flags"],
    "charts.theme": ["display.charts.theme"],
    "charts.notices": ["display.charts.notices"],
    "charts.plots": ["display.charts.plots"],
    "charts": ["display.charts"],
    "charts.svg": ["display.charts.svg"],
    "charts.digraph": ["display.charts.digraph"],
    "charts.renderer": ["display.charts.renderer"],
    "data.naming": ["data.reading.naming"],
    "data.index_cases": ["data.reading.index_cases"],
    "data.limits": ["data.reading.limits"],
    "data.covariates": ["data.reading.covariates"],
    "data.linelist": ["data.reading.linelist"],
    "data.identifiers": ["data.reading.identifiers"],
    "data.totals": ["data.reading.totals"],
    "data.cells": ["data.reading.cells"],
    "data.opening": ["data.reading.opening"],
    "data.matching": ["data.reading.matching"],
    "data.redcap": ["data.reading.redcap"],
    "data.serology": ["data.reading.serology"],
    "data.joining": ["data.reading.joining"],
    "data.late_enrolment": ["data.reading.late_enrolment"],
    "data.counts": ["data.reading.counts"],
    "data.suspicions": ["data.reading.cautions"],
    "data.files": ["data.reading.formats.files"],
    "data.candidates": ["data.reading.candidates"],
    "data.dates": ["data.reading.dates"],
    "data.workbooks": ["data.reading.formats.workbooks"],
    "data.sheet": ["data.reading.formats.sheet"],
    "data.cell_column": ["data.reading.cell_column"],
    "data.follow_up": ["data.reading.follow_up"],
    "data.reshaping": ["data.reading.reshaping"],
    "data.advice": ["data.reading.advice"],
    "data.survey": ["data.reading.survey"],
    "data.header": ["data.reading.header"],
    "data.text_files": ["data.reading.formats.text_files"],
    "data.table": ["data.reading.table"],
    "data.missing_codes": ["data.reading.missing_codes"],
    "data.packages": ["data.reading.formats.packages"],
    "data.options": ["data.reading.options"],
    "data.onsets": ["data.reading.onsets"],
    "data.r_files": ["data.reading.formats.r_files"],
    "finalsize.circuit": ["kernels.final_size.circuit"],
    "finalsize.evidence": ["kernels.final_size.evidence"],
    "finalsize.lattice": ["kernels.final_size.lattice"],
    "finalsize.plan": ["kernels.final_size.plan"],
    "finalsize.precise": ["kernels.final_size.precise"],
    "finalsize.risks": ["kernels.final_size.risks"],
    "finalsize.members": ["kernels.members"],
    "finalsize.days": ["kernels.days.enumeration"],
    "finalsize.simulation": ["kernels.simulation.digraphs"],
    "finalsize.thresholds": ["kernels.simulation.thresholds"],
    "finalsize.household": ["models.household"],
    "models.roster": ["models.patterns"],
    "models.observer": ["models.observations"],
    "models.timing": ["models.serial_interval"],
    "models.detection": ["models.components.detection"],
    "inference.rivals": ["inference.rival_check"],
    "vaccination.sensitivity": ["analysis.sensitivity"],
    "vaccination.crowds": ["vaccination.large_households"],
    "vaccination.outlook": ["vaccination.family_members"],
    "vaccination.usual": ["vaccination.default_strategies"],
    "population.town": ["population.community"],
    "population.makeup": ["population.weights"],
    "dashboards.standby": ["dashboards.preheating"],
    "inference.checks": ["analysis.checks"],
    "inference.comparison": ["analysis.comparison"],
    "inference.onsets": ["analysis.onsets"],
    "inference.patterns": ["analysis.patterns"],
    "inference.variants": ["analysis.variants"],
    "inference.wbic": ["analysis.wbic"],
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
