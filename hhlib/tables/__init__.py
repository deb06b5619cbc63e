"""A result in, a table for a paper out. Each is a DataFrame, and shows with a caption.

These are public, and sit beside `plot` and `findings`, which take the same results. Each chooses
its rows and words, and leaves the HTML to `display.showing`.
"""

from hhlib.tables.checks import comparison, recovery, rivals, samplers, sensitivity, simulator
from hhlib.tables.clinical import outcomes_among
from hhlib.tables.families import (
    contact_risks,
    contacts,
    family_risks,
    patterns,
    selection,
    variants,
)
from hhlib.tables.fits import estimates, final_sizes, priors, risks, size_effect, sources
from hhlib.tables.policies import bias, calibration, epidemic, outcomes, scenario
from hhlib.tables.populations import allocation
from hhlib.tables.predictions import averted, direct_and_indirect, inconclusive, power, protection
from hhlib.tables.rates import attack_rates
from hhlib.tables.studies import cohort, infections, readings, sera

__all__ = [
    "allocation",
    "attack_rates",
    "averted",
    "bias",
    "calibration",
    "cohort",
    "comparison",
    "contact_risks",
    "contacts",
    "direct_and_indirect",
    "epidemic",
    "estimates",
    "family_risks",
    "final_sizes",
    "inconclusive",
    "infections",
    "outcomes",
    "outcomes_among",
    "patterns",
    "power",
    "priors",
    "protection",
    "readings",
    "recovery",
    "risks",
    "rivals",
    "samplers",
    "scenario",
    "selection",
    "sensitivity",
    "sera",
    "simulator",
    "size_effect",
    "sources",
    "variants",
]
