"""Policy over time: the household SEIRSV model of Alarid-Escudero and others."""

from hhlib.epidemic.experiment import bias, calibrate, compare_curves, run_experiment
from hhlib.epidemic.scenario import Epidemic, Scenario

__all__ = ["Epidemic", "Scenario", "bias", "calibrate", "compare_curves", "run_experiment"]
