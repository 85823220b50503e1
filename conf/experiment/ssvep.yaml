# @package _global_
# Which of several flickers is looked at. A class that is named by a number flickers at that many Hz; any other is rest.
defaults:
  - override /data: flicker
  - override /split: by_session
  - override /model: flicker
  - override /baselines: flicker

name: ssvep
split: {validation: auto} # A session has too few trials to spare any.
