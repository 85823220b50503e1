# Averages of the responses at Oz that no neighbouring target overlaps.
defaults:
  - events
  - _self_

channels: [Oz]
tmin: -0.05
tmax: 0.45
isolate: true
average: 5
simulate:
  repetitions: 20
