# @package _global_
# A Gaussian Bayesian network of the channels' shares of alpha power, for each group.
defaults:
  - override /data: segments

name: bayes_net
analysis:
  name: bayes_net
  structure: back_to_front # Or learned, or edges such as [[O1, P3], [P3, C3]].
  alpha: 0.01 # Of the tests that learn a structure.
  share: total # Of a channel's variance over all segments; or segment, of all channels' in that segment.
  band: [8, 13]
  segment: window # Or recording.
  permutations: 999
