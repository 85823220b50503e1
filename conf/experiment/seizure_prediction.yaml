# @package _global_
# The hour before a seizure against the time between seizures, scored by alarms on held-out seizures.
defaults:
  - override /data: seizures
  - override /split: by_seizure
  - override /model: graphs
  - override /optimizer: adamw_full
  - override /baselines: nu_svm

name: seizure_prediction
trainer: {stack: true, sensitivity_weight: 0.7}
alarm:
  span: ${data.seizures.preictal} # An alarm is raised when this many of the last seconds
  level: 0.5 # are positive by this share,
  refractory: ${eegdl.sum:${data.seizures.preictal},${data.seizures.horizon}} # and none follows for this long.
choose:
  MLP:
    hidden: [[8], [8, 2], [8, 4], [8, 6], [8, 8], [10], [10, 2], [10, 4], [10, 6], [10, 8],
             [12], [12, 2], [12, 4], [12, 6], [12, 8], [14], [14, 2], [14, 4], [14, 6], [14, 8],
             [16], [16, 2], [16, 4], [16, 6], [16, 8]]
  NuSVC:
    nu: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    gamma: [scale, 1.0]
