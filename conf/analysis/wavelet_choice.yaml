# @package _global_
# How much of the averaged response each wavelet keeps in its slow levels.
defaults:
  - override /data: averages

name: wavelet_choice
analysis:
  name: wavelet_choice
  wavelets: [coif4, db6, rbio1.5, haar]
  level: 6
  keep: [A6, D6, D5, D4]
  sfreq: 256.0
