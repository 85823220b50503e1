# @package _global_
# Sliding windows, told apart by their band powers: a first model for states and groups.
defaults:
  - override /data: sliding
  - override /model: band_power
  - override /optimizer: adamw_light
  - override /baselines: features

name: spectral
