# @package _global_
# The same, with one network for each graph measure.
defaults:
  - seizure_prediction
  - override /model: graphs_ensemble
  - _self_

name: seizure_prediction_ensemble
trainer: {stack: false}
choose: {MLP: {hidden: null}}
