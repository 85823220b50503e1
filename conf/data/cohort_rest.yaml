# Stretches of each person's resting signal, labelled by their group.
defaults:
  - sliding
  - override simulate: cohort
  - _self_

label: label
length: 10.0
