# @package _global_
# How graph measures move on the way to a seizure, for each patient.
defaults:
  - override /data: seizures
  - override /model: graphs

name: network_dynamics
data:
  seizures: {task: periods}
analysis:
  name: network_dynamics
  onset_zone: null # Its channels. By default, those in the column onset_zone of the table of recordings.
