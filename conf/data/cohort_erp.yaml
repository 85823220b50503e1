# Each person's mean response to targets, labelled by their group.
defaults:
  - events
  - override simulate: cohort
  - _self_

label: label
tmin: -0.2
tmax: 0.601 # The sample at 600 ms is included.
average: all
