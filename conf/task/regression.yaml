# @package _global_
# Predict a number for each window or person.
defaults:
  - override /baselines: regression

task: regression
