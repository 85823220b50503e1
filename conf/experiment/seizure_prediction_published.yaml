# @package _global_
# The published features and training, but on held-out seizures. audit=true shows what its random split would give.
defaults:
  - seizure_prediction
  - override /optimizer: lm
  - _self_

name: seizure_prediction_published
data:
  seizures: {lead: 28800.0, horizon: 0.0}
  simulate: {interval: 30000.0}
model:
  connectivity: {surrogates: shuffle, n_surrogates: 1000, softness: 0.0}
  measures: {measures: [path_length, small_worldness, strength], unreachable: zero}
trainer: {stack: false, max_epochs: 10}
