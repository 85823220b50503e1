name: adamw
batch_size: 64
lr: 0.001
weight_decay: 5.0
