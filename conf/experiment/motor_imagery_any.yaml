# @package _global_
# Imagined movements on any headset, by one model for everyone. experiment=motor_imagery data.channels=any comes here.
defaults:
  - motor_imagery
  - override /model: scalp_net
  - override /scheduler: onecycle
  - _self_

name: motor_imagery_any
data: {channels: any, tmax: 4.0}
alignment: {memory: 100, cuts: [14]}
optimizer: {lr: 0.02, weight_decay: 1.0, stage_lr: 0.003}
