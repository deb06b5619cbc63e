# Your own study. Change `file`, then run:  hhlib report parameters/my_study.yaml
# `hhlib check parameters/my_study.yaml` shows how the file is read, and fits nothing.
# A commented line is optional. Columns with usual names are found without being named.
format: 1
# title: Influenza in our cohort
# compare: arm # what the study is about; by default its arm, or else vaccination
# factors: [age, sex] # the rows of the table of risk factors
# labels: { arm: Trial arm, arm=hands: Hand hygiene } # your names for columns and levels
# sections: [default, sensitivity] # or `all`
# suppress_below: 5 # hide counts from 1 to 4
# disease: sars_cov_2 # with onsets, its incubation period; or influenza_a, influenza_b, rsv

data:
  file: simulated_example.csv # relative to this file; text, Excel, Parquet, R, SAS, SPSS or Stata
  # sheet: Line list
  # household: hhID # or [hhID, season], if households are followed more than once
  # person: member # lets hhlib find anyone listed twice
  # infected: flu # 1/0, yes/no, pos/neg; blank where untested
  # age: age_years
  # adult_age: 18
  # vaccinated: vaccine
  # missing: { flu: [9], age_years: [999] } # codes for a missing value; a list is for every column

  # Other shapes of file:
  # infected: copies > 0 # any status may be a condition
  # repeated: true # a row for each test
  # wide: true # a row for each household: age_1, infected_1, ...
  # households_where: member == 0 & strain == 'X' # keep households in which anyone meets this
  # join: [households.csv] # further files or sheets

  # Infection from a four-fold rise in titre, in place of `infected`:
  # titres: [titre_pre, titre_post]
  # dates: [date_pre, date_post]
  # day_first: true

  # The design:
  # randomised: arm # this column was assigned at random
  # index: index_case # households were enrolled through these cases; or `first onset`
  # enrolled_by_case: true # or through a case, but you do not know which; or `proportional`
  # cohort: true # or neither; needed only if nearly every household has a case
  # onset: onset_date # the model then uses the dates
  # end: 14 # days of follow-up, or a column of last days
  # other_onsets: ignore # onsets of people who were not infected
  # size: household_size # members with no row are added as untested
  # immune: immune_at_start

model:
  # The default allows for age, vaccination, household size, superspreading, any onsets, and each
  # household's place, time, strain and arm. With a susceptibility of your own, the model has only
  # what you give.
  # susceptibility: adult + vaccinated + sex
  # infectivity: adult
  # exposure: works_outside # acts on the community hazard only
  # community_by: season
  # household_by: size_class # sizes 1-3 and 4+
  # size_exponent: true # or transmission as a power of size
  # shared_exposure: true # some households meet more infection outside
  # superspreading: true # cases differ in infectiousness; a number holds the dispersion k there
  # timing: { mean: 3, sd: 1.5 } # a given serial interval; `true` estimates it
  # detection: { sensitivity: 0.9, specificity: 0.99 }
  # priors: { community: "fixed(0)" } # no infection from outside, after an index case

prediction:
  # efficacy: [0.3, 0.5, 0.7] # or `estimated`
  # coverage: 0.8
  # groups: ["age >= 65"] # besides one child and all children
  # infectiousness_efficacy: 0.3 # in place of the fit's own estimate; 0 for no effect
  # protection: all_or_nothing # needs a number for efficacy

population:
  # weights: { 2: 0.5, 3: 0.2, 4+: 0.3 } # shares of households by size
  # attack_rate: 0.15 # needed if households were enrolled through cases

sampling:
  seed: 1
