# @package _global_
# The signals and powers of frequency bands, by FFT and by wavelet levels.
defaults:
  - override /data: segments

name: bands
analysis:
  name: bands
  bands: {delta: [0.5, 4], theta: [4, 8], alpha: [8, 13], beta: [13, 30], gamma: [30, 60]} # null leaves one out.
  wavelet: db8
