# @package _global_
# The same, with the bands trained end to end.
defaults:
  - override /data: cohort_rest
  - override /split: by_subject
  - override /model: power_graphs_learned
  - override /optimizer: adamw_light
  - override /baselines: lda

name: cohort_rest_learned
score_by: subject
optimizer: {lr: 0.01, weight_decay: 1.0, stage_lr: 0.005}
trainer: {max_epochs: 15, patience: 4}
