defaults:
  - _self_
  - data: events
  - model: null
  - analysis: ???

seed: 0
output_dir: null # A new or empty folder. By default, checkpoints/<name>-<date>-<time>.
