name: sgd
batch_size: 64
lr: 0.01
momentum: 0.9
weight_decay: 0.01
stage_lr: 0.02 # For trained stages, whose parameters are on a log scale and have no weight decay.
