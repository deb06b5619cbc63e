"""From households to a population, in which the community hazard responds to a campaign.

`results.Population` is the public class. It asks `model` for each posterior draw's values, which
come from the households in `community` and the mixing in `equations`.
"""
