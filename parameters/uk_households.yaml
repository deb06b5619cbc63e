# Hart et al. (2022), eLife 11:e70767: the model in which infectiousness does not depend on
# onset. Uses the real households where they have been downloaded.
format: 1
kind: generation
title: The generation time of SARS-CoV-2 in UK households (Hart et al. 2022)
paper: uk_households
data:
  dataset: uk_households
model:
  infectivity: asymptomatic + log(size)
  timing:
    incubation: sars_cov_2
    generation: { family: lognormal }
  priors:
    community: fixed(0) # one introduction to each household
    household: lognormal(0.7, 0.8)
    generation_time_mean: lognormal(1.6, 0.35)
    generation_time_sd: lognormal(0.7, 0.65)
    infectivity[asymptomatic]: fixed(-1.0498) # the log of 0.35
    infectivity[log(size)]: fixed(-1) # the hazard is divided by the household's size
sampling:
  seed: 1
