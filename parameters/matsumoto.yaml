# Endo et al. (2019), doi:10.1371/journal.pcbi.1007589. Uses the real survey where it has been downloaded.
format: 1
kind: family
title: Family structure in Matsumoto (Endo et al. 2019)
paper: matsumoto
data:
  dataset: matsumoto
model:
  preset: 12c
sampling:
  seed: 1
# The first member listed is the one who brings the infection home.
families:
  Nuclear: { student: 1, sibling: 1, father: 1, mother: 1 }
  Many siblings: { student: 1, sibling: 3, father: 1, mother: 1 }
  Three generations: { student: 1, sibling: 1, father: 1, mother: 1, other: 2 }
sensitivity:
  child_reporting: 0.8
  adult_reporting: [0.8, 0.7, 0.6, 0.5]
  child_susceptibility: [0.75, 1.25, 1.5, 1.75, 2.0]
