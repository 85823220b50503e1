defaults:
  - _self_
  - data: events
  - model: null
  - analysis: ???

seed: 0
accelerator: auto # CUDA if there is one, else the CPU. Or cpu, or cuda.
output_dir: null # A new or empty folder. By default, checkpoints/<name>-<date>-<time>.
