"""Random outbreaks in households."""
