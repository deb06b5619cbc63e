# The Kiddivax pilot trial (Cowling et al. 2010). Needs `hhlib data download`.
format: 1
data:
  dataset: pilot
  strain: sh3 # or sh1, or FluB.Florida
model:
  susceptibility: adult + titre_level + vaccinated
  household_by: size_class
  priors:
    community: uniform(0, 10)
    household: uniform(0, 10)
    effects: normal(0, 1.53)
sampling:
  seed: 1
prediction:
  efficacy: estimated
