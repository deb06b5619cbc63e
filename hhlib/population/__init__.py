"""From households to a population, in which the community hazard responds to a campaign."""
