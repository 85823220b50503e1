# Data-parallel on CPU processes, for trying a cluster's set-up.
defaults:
  - auto
  - _self_

accelerator: cpu
devices: 2
