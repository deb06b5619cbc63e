"""A result in, an Altair chart out. Each shows with no network, and saves as SVG, PNG or PDF.

These are public, and sit beside `tables` and `findings`, which take the same results. Each chooses
its rows and words, and leaves the drawing to `display.charts`.
"""

from hhlib.plot.checks import (
    comparison,
    final_sizes,
    rivals,
    sensitivity,
    shared_exposure,
    superspreading,
)
from hhlib.plot.families import (
    contact_risks,
    contacts,
    family_risks,
    family_sizes,
    patterns,
    selection,
    variants,
)
from hhlib.plot.fits import densities, estimates, size_effect, sources, traces
from hhlib.plot.policies import bias, calibration, epidemic
from hhlib.plot.populations import frontier, herd_protection, reproduction_number
from hhlib.plot.predictions import power, protection, relative_risks, risks
from hhlib.plot.studies import attack_rates, digraph
from hhlib.plot.timing import (
    attack_rate_by_day,
    community_hazard,
    generation_time,
    household,
    onsets,
    serial_interval,
)

__all__ = [
    "attack_rate_by_day",
    "attack_rates",
    "bias",
    "calibration",
    "community_hazard",
    "comparison",
    "contact_risks",
    "contacts",
    "densities",
    "digraph",
    "epidemic",
    "estimates",
    "family_risks",
    "family_sizes",
    "final_sizes",
    "frontier",
    "generation_time",
    "herd_protection",
    "household",
    "onsets",
    "patterns",
    "power",
    "protection",
    "relative_risks",
    "reproduction_number",
    "risks",
    "rivals",
    "selection",
    "sensitivity",
    "serial_interval",
    "shared_exposure",
    "size_effect",
    "sources",
    "superspreading",
    "traces",
    "variants",
]
