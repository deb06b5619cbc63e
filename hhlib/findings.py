"""A result in, a sentence out. Each is a string, and carries any caution that belongs with it.

Each is defined in `hhlib.results`, beside the table and the chart of the same result.
"""

from hhlib.results.checks import final_sizes_finding as final_sizes
from hhlib.results.checks import recovery_finding as recovery
from hhlib.results.checks import samplers_finding as samplers
from hhlib.results.comparison import comparison_finding as comparison
from hhlib.results.comparison import selection_finding as selection
from hhlib.results.contrasts import contrast_finding as contrast
from hhlib.results.contrasts import effectiveness_finding as effectiveness
from hhlib.results.estimates import cautions_finding as cautions
from hhlib.results.estimates import effects_finding as effects
from hhlib.results.estimates import superspreading_finding as superspreading
from hhlib.results.families import clustering_finding as clustering
from hhlib.results.families import family_risks_finding as family_risks
from hhlib.results.families import patterns_finding as patterns
from hhlib.results.families import scaling_finding as scaling
from hhlib.results.methods import design_finding as design
from hhlib.results.methods import methods_finding as methods
from hhlib.results.policies import bias_finding as bias
from hhlib.results.policies import conclusions_finding as conclusions
from hhlib.results.policies import epidemic_finding as epidemic
from hhlib.results.populations import allocation_finding as allocation
from hhlib.results.populations import critical_coverage_finding as critical_coverage
from hhlib.results.populations import herd_protection_finding as herd_protection
from hhlib.results.populations import reproduction_number_finding as reproduction_number
from hhlib.results.predictions import protection_finding as protection
from hhlib.results.rates import attack_rates_finding as attack_rates
from hhlib.results.risk_factors import risk_factors_finding as risk_factors
from hhlib.results.risks import risks_finding as risks
from hhlib.results.risks import size_effect_finding as size_effect
from hhlib.results.risks import sources_finding as sources
from hhlib.results.sensitivity import rivals_finding as rivals
from hhlib.results.sensitivity import sensitivity_finding as sensitivity
from hhlib.results.sensitivity import shared_exposure_finding as shared_exposure
from hhlib.results.sensitivity import superspreading_profile_finding as superspreading_profile
from hhlib.results.sensitivity import variants_finding as variants
from hhlib.results.studies import cohort_finding as cohort
from hhlib.results.studies import flow_finding as flow
from hhlib.results.timing import attack_rate_by_day_finding as attack_rate_by_day
from hhlib.results.timing import community_hazard_finding as community_hazard
from hhlib.results.timing import onsets_finding as onsets
from hhlib.results.timing import serial_interval_finding as serial_interval
from hhlib.results.timing import with_and_without_dates_finding as with_and_without_dates
from hhlib.results.trials import power_finding as power
from hhlib.results.trials import sample_size_finding as sample_size

__all__ = [
    "allocation",
    "attack_rate_by_day",
    "attack_rates",
    "bias",
    "cautions",
    "clustering",
    "cohort",
    "community_hazard",
    "comparison",
    "conclusions",
    "contrast",
    "critical_coverage",
    "design",
    "effectiveness",
    "effects",
    "epidemic",
    "family_risks",
    "final_sizes",
    "flow",
    "herd_protection",
    "methods",
    "onsets",
    "patterns",
    "power",
    "protection",
    "recovery",
    "reproduction_number",
    "risk_factors",
    "risks",
    "rivals",
    "sample_size",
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
