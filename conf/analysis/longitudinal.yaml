# @package _global_
# Each person's trend over successive segments, and whether it tells groups apart.
defaults:
  - override /data: segments

name: longitudinal
analysis:
  name: longitudinal
  share: total # The top eigenvalue over its sum in all segments; or segment, over that segment's eigenvalues.
  band: [1, 40] # Hz, or null for the signal as it is.
  segment: window # Or recording.
  clusters: 2
  permutations: 999
