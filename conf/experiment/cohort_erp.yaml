# @package _global_
# Patients against controls, from features of each person's mean response.
defaults:
  - override /data: cohort_erp
  - override /split: repeated_holdout
  - override /model: erp
  - override /optimizer: adamw_full
  - override /baselines: [svm_linear, lda]

name: cohort_erp
score_by: subject
audit_permutations: 99
split: {test: 0.25, validation: 0.15, repeats: 50}
trainer: {stack: true, patience: 30}
