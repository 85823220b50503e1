# @package _global_
# One detector for patients that it has not seen. Any montage is brought to the double banana.
defaults:
  - seizure_detection
  - override /split: by_subject
  - override /model: power_quantiles
  - _self_

name: seizure_detection_any
data:
  channels: bipolar
  bad_channels: interpolate
  simulate: {patients: 6, seizures: 3, recorded: 1200.0}
choose:
  Alarm:
    threshold: [0.5, 0.8, 0.9, 0.97]
    span: [6.0, 10.0, 20.0]
