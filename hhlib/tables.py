"""A result in, a table for a paper out. Each is a DataFrame, and shows with a caption.

Each is defined in `hhlib.results`, beside the chart and the sentence of the same result.
"""

from hhlib.results.checks import final_sizes_table as final_sizes
from hhlib.results.checks import recovery_table as recovery
from hhlib.results.checks import samplers_table as samplers
from hhlib.results.checks import simulator_table as simulator
from hhlib.results.comparison import comparison_table as comparison
from hhlib.results.comparison import contacts_table as contacts
from hhlib.results.comparison import selection_table as selection
from hhlib.results.contrasts import contrast_table as contrast
from hhlib.results.contrasts import effectiveness_table as effectiveness
from hhlib.results.estimates import estimates_table as estimates
from hhlib.results.families import contact_risks_table as contact_risks
from hhlib.results.families import family_risks_table as family_risks
from hhlib.results.families import patterns_table as patterns
from hhlib.results.methods import priors_table as priors
from hhlib.results.policies import bias_table as bias
from hhlib.results.policies import calibration_table as calibration
from hhlib.results.policies import epidemic_table as epidemic
from hhlib.results.policies import outcomes_table as outcomes
from hhlib.results.policies import scenario_table as scenario
from hhlib.results.populations import allocation_table as allocation
from hhlib.results.predictions import averted_table as averted
from hhlib.results.predictions import direct_and_indirect_table as direct_and_indirect
from hhlib.results.predictions import inconclusive_table as inconclusive
from hhlib.results.predictions import protection_table as protection
from hhlib.results.rates import attack_rates_table as attack_rates
from hhlib.results.rates import outcomes_among_table as outcomes_among
from hhlib.results.risk_factors import risk_factors_table as risk_factors
from hhlib.results.risks import risks_table as risks
from hhlib.results.risks import size_effect_table as size_effect
from hhlib.results.risks import sources_table as sources
from hhlib.results.sensitivity import rivals_table as rivals
from hhlib.results.sensitivity import sensitivity_table as sensitivity
from hhlib.results.sensitivity import variants_table as variants
from hhlib.results.studies import cohort_table as cohort
from hhlib.results.studies import flow_table as flow
from hhlib.results.studies import infections_table as infections
from hhlib.results.studies import readings_table as readings
from hhlib.results.studies import sera_table as sera
from hhlib.results.trials import power_table as power
from hhlib.results.trials import sample_size_table as sample_size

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
    "contrast",
    "direct_and_indirect",
    "effectiveness",
    "epidemic",
    "estimates",
    "family_risks",
    "final_sizes",
    "flow",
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
    "risk_factors",
    "risks",
    "rivals",
    "sample_size",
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
