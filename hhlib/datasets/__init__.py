"""The built-in studies, their downloads, and simulated stand-ins."""

from hhlib.datasets.studies import (
    NAMES,
    influenza_a,
    influenza_a_final_sizes,
    influenza_b,
    influenza_b_final_sizes,
    load,
    matsumoto,
    model,
    pilot,
    published_final_sizes,
    simulated_onsets,
    uk_households,
)

__all__ = [
    "NAMES",
    "influenza_a",
    "influenza_a_final_sizes",
    "influenza_b",
    "influenza_b_final_sizes",
    "load",
    "matsumoto",
    "model",
    "pilot",
    "published_final_sizes",
    "simulated_onsets",
    "uk_households",
]
