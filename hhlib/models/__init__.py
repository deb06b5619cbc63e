"""From parameters to hazards: models, priors, and what was observed."""
