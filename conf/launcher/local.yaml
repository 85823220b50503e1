# @package _global_
# Each job of a grid in a process of its own on this machine, all at once.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    submitit_folder: ${hydra.sweep.dir}/.submitit/%j
    timeout_min: 10080
