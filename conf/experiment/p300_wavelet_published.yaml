# @package _global_
# The published recipe: one average of all the windows of each recording and class. Its scores are too high, since
# the classes then differ in their noise level.
defaults:
  - p300_wavelet
  - _self_

name: p300_wavelet_published
data:
  average: all
model:
  keep: [A6, D6, D5]
