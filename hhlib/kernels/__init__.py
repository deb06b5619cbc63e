"""Compiled arithmetic on arrays alone: final sizes, days, and simulation."""
