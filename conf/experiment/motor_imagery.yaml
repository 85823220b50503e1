# @package _global_
# Imagined movements, told apart by the power of rhythms. A person's model starts from everyone's aligned sessions.
defaults:
  - override /data: imagery
  - override /model: rhythm_net
  - override /baselines: csp

name: motor_imagery
pool: true
tuning: {max_epochs: 8}
align: ${oc.select:model.align,true}
alignment: {band: [8, 30]}
split: {validation: auto} # A person's few validation trials would stop the training at random.
optimizer: {batch_size: 32, lr: "${oc.select:model.lr,0.01}", weight_decay: 0.5, stage_lr: 0.005}
trainer: {max_epochs: "${oc.select:model.max_epochs,30}", patience: 5}
