# The full batch, for few items. It suits trainer.stack=true.
defaults:
  - adamw
  - _self_

batch_size: null
lr: 0.02
weight_decay: 1.0
