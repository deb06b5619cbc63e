"""A result in, a sentence out. Each is a string, and carries any caution that belongs with it.

These are public, and sit beside `tables` and `plot`, which take the same results. The files of this
folder are divided by the kind of result, and all their public names are gathered here.
"""

from hhlib.findings.checks import (
    comparison,
    final_sizes,
    recovery,
    rivals,
    samplers,
    sensitivity,
    shared_exposure,
    superspreading_profile,
)
from hhlib.findings.families import clustering, family_risks, patterns, scaling, selection, variants
from hhlib.findings.fits import cautions, risks, size_effect, sources, superspreading
from hhlib.findings.hazard_ratios import effects
from hhlib.findings.policies import bias, conclusions, epidemic
from hhlib.findings.populations import (
    allocation,
    critical_coverage,
    herd_protection,
    reproduction_number,
)
from hhlib.findings.predictions import power, protection
from hhlib.findings.studies import cohort, design
from hhlib.findings.timing import (
    attack_rate_by_day,
    community_hazard,
    onsets,
    serial_interval,
    with_and_without_dates,
)
from hhlib.findings.write_up import methods

__all__ = [
    "allocation",
    "attack_rate_by_day",
    "bias",
    "cautions",
    "clustering",
    "cohort",
    "community_hazard",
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
    "onsets",
    "patterns",
    "power",
    "protection",
    "recovery",
    "reproduction_number",
    "risks",
    "rivals",
    "samplers",
    "scaling",
    "selection",
    "sensitivity",
    "serial_interval",
    "shared_exposure",
    "size_effect",
    "sources",
    "superspreading",
    "superspreading_profile",
    "variants",
    "with_and_without_dates",
]
