# @package _global_
# Commands from imagined movements, four decisions a second, with an idle state. It is scored as a client runs it.
defaults:
  - override /data: self_paced
  - override /model: tangent
  - override /baselines: csp

name: imagery_control
align: true
alignment: {band: [8, 30], memory: 240}
optimizer: {batch_size: 256, lr: 0.01}
trainer: {max_epochs: 5, class_weights: false}
control:
  smoothing: 0.5 # Seconds over which the probabilities are averaged.
  dwell: 0.25 # A command starts once its probability has been at the threshold for this long.
  threshold: null # By default the lowest that gives, on the validation windows, no more
  false_per_minute: 2.0 # than this many activations in a minute of rest.
