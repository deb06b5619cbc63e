"""Samplers, the Fit, model comparison, predictive checks and recovery studies."""
