# Larger steps and less weight decay, for a head on a few standardised features.
defaults:
  - adamw
  - _self_

batch_size: 32
lr: 0.01
weight_decay: 0.5
