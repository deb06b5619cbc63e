"""A result in, an Altair chart out. Each shows with no network, and saves as SVG, PNG or PDF.

Each is defined in `hhlib.results`, beside the table and the sentence of the same result.
"""

from hhlib.results.checks import final_sizes_chart as final_sizes
from hhlib.results.comparison import comparison_chart as comparison
from hhlib.results.comparison import contacts_chart as contacts
from hhlib.results.comparison import selection_chart as selection
from hhlib.results.contrasts import contrast_chart as contrast
from hhlib.results.contrasts import effectiveness_chart as effectiveness
from hhlib.results.estimates import densities_chart as densities
from hhlib.results.estimates import estimates_chart as estimates
from hhlib.results.estimates import traces_chart as traces
from hhlib.results.families import contact_risks_chart as contact_risks
from hhlib.results.families import family_risks_chart as family_risks
from hhlib.results.families import family_sizes_chart as family_sizes
from hhlib.results.families import patterns_chart as patterns
from hhlib.results.methods import digraph_chart as digraph
from hhlib.results.policies import bias_chart as bias
from hhlib.results.policies import calibration_chart as calibration
from hhlib.results.policies import epidemic_chart as epidemic
from hhlib.results.populations import frontier_chart as frontier
from hhlib.results.populations import herd_protection_chart as herd_protection
from hhlib.results.populations import reproduction_number_chart as reproduction_number
from hhlib.results.predictions import protection_chart as protection
from hhlib.results.predictions import relative_risks_chart as relative_risks
from hhlib.results.predictions import risks_chart as risks
from hhlib.results.rates import attack_rates_chart as attack_rates
from hhlib.results.risk_factors import risk_factors_chart as risk_factors
from hhlib.results.risks import size_effect_chart as size_effect
from hhlib.results.risks import sources_chart as sources
from hhlib.results.sensitivity import rivals_chart as rivals
from hhlib.results.sensitivity import sensitivity_chart as sensitivity
from hhlib.results.sensitivity import shared_exposure_chart as shared_exposure
from hhlib.results.sensitivity import superspreading_chart as superspreading
from hhlib.results.sensitivity import variants_chart as variants
from hhlib.results.studies import flow_chart as flow
from hhlib.results.timing import attack_rate_by_day_chart as attack_rate_by_day
from hhlib.results.timing import community_hazard_chart as community_hazard
from hhlib.results.timing import generation_time_chart as generation_time
from hhlib.results.timing import household_chart as household
from hhlib.results.timing import onsets_chart as onsets
from hhlib.results.timing import serial_interval_chart as serial_interval
from hhlib.results.trials import power_chart as power
from hhlib.results.trials import sample_size_chart as sample_size

__all__ = [
    "attack_rate_by_day",
    "attack_rates",
    "bias",
    "calibration",
    "community_hazard",
    "comparison",
    "contact_risks",
    "contacts",
    "contrast",
    "densities",
    "digraph",
    "effectiveness",
    "epidemic",
    "estimates",
    "family_risks",
    "family_sizes",
    "final_sizes",
    "flow",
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
    "risk_factors",
    "risks",
    "rivals",
    "sample_size",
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
