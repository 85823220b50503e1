# @package _global_
# Sliding windows, told apart by phase locking in a band that is trained with the classifier.
defaults:
  - override /data: sliding
  - override /model: plv_learned
  - override /optimizer: adamw_light
  - override /baselines: features

name: connectivity
