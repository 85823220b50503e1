# @package _global_
# Imagined movements, told apart by the power of rhythms in bands that are trained.
defaults:
  - override /data: imagery
  - override /model: filter_bank
  - override /baselines: csp

name: motor_imagery
optimizer: {batch_size: 32, stage_lr: 0.005}
trainer: {max_epochs: 30, patience: 5, calibrate: true, refit: true}
