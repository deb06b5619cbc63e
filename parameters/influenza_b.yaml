# Tsang et al. (2019), Nat Commun 10:106. Its line list is not public, so this one is simulated.
format: 1
title: Influenza B vaccine trial in Hong Kong (Tsang et al. 2019)
paper: influenza_b
data:
  dataset: influenza_b
model:
  susceptibility: adult + titre_level + vaccinated
  household_by: size_class
  priors:
    community: uniform(0, 10)
    household: uniform(0, 10)
    # The paper's "Normal(-3,3)" means 95% within ±3.
    effects: normal(0, 1.53)
sampling:
  seed: 1
prediction:
  efficacy: estimated
