# @package _global_
# The same, with the bands and the edge threshold trained. To save time, it looks at 15 s of each minute.
defaults:
  - seizure_prediction
  - override /model: graphs_learned
  - override /optimizer: adamw_light
  - _self_

name: seizure_prediction_learned
data: {length: 15.0, step: 60.0}
optimizer: {batch_size: 64, lr: 0.01, stage_lr: 0.005}
trainer: {stack: false, max_epochs: 8, patience: 3}
choose: {MLP: {hidden: null}}
