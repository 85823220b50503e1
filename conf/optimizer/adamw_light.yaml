# Larger steps and less weight decay, for a head on a few features.
defaults:
  - adamw
  - _self_

batch_size: 32
lr: 0.03
weight_decay: 0.1
