# @package _global_
# Seizure or background, from band powers and connectivity in short windows, on held-out seizures.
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
  seizures: {task: detection}
  simulate: {recorded: 1200.0}
split: {validation: 0} # One seizure is too little to stop early on.
trainer: {stack: true}
alarm: {span: 10.0, level: 0.8, refractory: 300.0}
