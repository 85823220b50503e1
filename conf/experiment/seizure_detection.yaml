# @package _global_
# Seizure or background, from band powers and connectivity in short windows, scored as events on held-out seizures.
defaults:
  - override /data: seizures
  - override /split: by_seizure
  - override /model: power_graphs
  - override /optimizer: adamw_full
  - override /baselines: lda

name: seizure_detection
data:
  length: 2.0
  margin: 0.5
  seizures:
    task: detection
    regular: true # The windows slide through each recording as a client's do.
  simulate:
    recorded: 1800.0
    mimics: 30.0 # Artefacts and rhythmic bursts an hour.
    variety: 1.0 # How far the seizures differ in size, rate and length.
    patients: 1
split: {validation: auto} # None unless something is chosen on it: one seizure is too little to stop early on.
trainer: {stack: true}
alarm:
  span: 10.0 # An event starts when this many of the last seconds
  level: 0.8 # are positive by this share,
  gap: 90.0 # and ends when they have not been for this long.
  refractory: 0.0 # No alarm follows another for this long.
