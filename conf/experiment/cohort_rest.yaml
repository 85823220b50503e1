# @package _global_
# Patients against controls, from band powers and connectivity at rest.
defaults:
  - override /data: cohort_rest
  - override /split: repeated_holdout
  - override /model: power_graphs
  - override /optimizer: adamw_full
  - override /baselines: [svm_linear, lda]

name: cohort_rest
score_by: subject
split: {test: 0.2, validation: 0.15, repeats: 25}
trainer: {stack: true, patience: 30}
