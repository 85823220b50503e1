name: adamw
batch_size: 64
lr: 0.002
weight_decay: 0.1
