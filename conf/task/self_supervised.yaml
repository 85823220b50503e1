# @package _global_
# Train on windows with no labels, which slide through whole recordings. init_from= takes the result, with a new head.
defaults:
  - override /baselines: none

task: self_supervised
