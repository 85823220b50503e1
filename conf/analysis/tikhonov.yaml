# @package _global_
# Each recording through a Tikhonov filter.
defaults:
  - override /data: segments

name: tikhonov
analysis:
  name: tikhonov
  form: smoothing # Or published, which is no low-pass.
  alpha: null # By default, each recording's corner of the L-curve.
  window: ${data.length} # Seconds, for the L-curve and the published form.
  write: fif # Or edf, or null.
data:
  simulate: {people: 2}
