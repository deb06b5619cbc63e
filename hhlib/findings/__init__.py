"""A result in, a sentence out. Each is a string, and carries any caution that belongs with it."""

from hhlib.findings.checks import (
    comparison,
    final_sizes,
    recovery,
    samplers,
    sensitivity,
    shared_exposure,
)
from hhlib.findings.families import clustering, family_risks, patterns, scaling, selection, variants
from hhlib.findings.fits import cautions, effects, risks, size_effect, sources
from hhlib.findings.policies import bias, conclusions, epidemic
from hhlib.findings.populations import (
    allocation,
    critical_coverage,
    herd_protection,
    reproduction_number,
)
from hhlib.findings.predictions import power, protection
from hhlib.findings.studies import cohort, design
from hhlib.findings.write_up import methods

__all__ = [
    "allocation",
    "bias",
    "cautions",
    "clustering",
    "cohort",
    "comparison",
    "conclusions",
    "critical_coverage",
    "design",
    "effects",
    "epidemic",
    "family_risks",
    "final_sizes",
    "herd_protection",
    "methods",
    "patterns",
    "power",
    "protection",
    "recovery",
    "reproduction_number",
    "risks",
    "samplers",
    "scaling",
    "selection",
    "sensitivity",
    "shared_exposure",
    "size_effect",
    "sources",
    "variants",
]
