name: adamw
batch_size: 64
lr: ${oc.select:model.lr,0.001}
weight_decay: ${oc.select:model.weight_decay,5.0} # 5 suits a head on few features.
stage_lr: 0.02 # For trained stages, whose parameters are on a log scale and have no weight decay.
