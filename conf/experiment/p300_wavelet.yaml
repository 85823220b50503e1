# @package _global_
# Averaged responses at one channel, told apart by their slow wavelet coefficients.
defaults:
  - override /data: averages
  - override /split: repeated_holdout
  - override /model: wavelet
  - override /optimizer: rprop
  - override /baselines: features

name: p300_wavelet
