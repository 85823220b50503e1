# Data-parallel on all the GPUs of this node, or on the tasks of srun or torchrun.
defaults:
  - auto
  - _self_

accelerator: cuda
devices: auto
