"""From households to a population, in which the community hazard responds to a campaign.

`results.Population` is the public class. It asks `model` for each posterior draw's values, which
come from the households in `community`. `allocation` finds who should get a budget of doses.
"""
