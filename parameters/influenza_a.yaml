# Tsang et al. (2022), Viruses 14:2097. Uses the real line list where it has been downloaded.
format: 1
title: Influenza A in Hong Kong (Tsang et al. 2022)
paper: influenza_a
data:
  dataset: influenza_a
model:
  susceptibility: age_group + titre
  community_by: epidemic
  household_by: [subtype, size_class]
  effects_by: subtype
  priors:
    community: uniform(0, 10)
    household: uniform(0, 10)
    effects: normal(0, 3)
sampling:
  seed: 1
prediction:
  efficacy: [0.3, 0.5, 0.7]
  by: epidemic
sensitivity:
  susceptibility: adult + titre
  household_by: [epidemic, size_class]
  effects_by: epidemic
