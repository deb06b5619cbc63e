# Alarid-Escudero, Andrews and Goldhaber-Fiebert, doi:10.1177/0272989X231205565.
format: 1
kind: policy
title: Policy over time, with and without households (Alarid-Escudero et al.)
paper: policy
# Any keywords of hhlib.epidemic.Scenario, such as { population: 50000, days: 200, npi_start: 14 }.
base: {}
designs:
  household_size: [3, 5]
  exposed_stages: [1, 2, 3]
  infectious_stages: [1, 2, 3]
  beta: [0.25, 0.35]
  tau: [0.4, 0.5]
# Shares of households by size. These are an illustration: put your census here.
size_mix: { 1: 0.28, 2: 0.35, 3: 0.15, 4: 0.13, 5: 0.09 }
