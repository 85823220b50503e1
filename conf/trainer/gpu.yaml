# One GPU, and an error if there is none.
defaults:
  - auto
  - _self_

accelerator: cuda
