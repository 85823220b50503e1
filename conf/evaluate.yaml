# What a run does not say itself. Its own way of reading and labelling recordings takes the place of these.
defaults:
  - _self_
  - data: events

name: evaluation
run: ??? # The command's first argument.
subject: null # Use this subject's model for all the recordings. By default each subject's own, if the run has one.
seed: 0
accelerator: auto # CUDA if there is one, else the CPU. Or cpu, or cuda.
task: classification
score_by: window # Or subject: one prediction for each person.
alarm: null
control: null
metrics: {} # Your own, as in training.
relevance: auto # The number of windows on which to find what the decoder uses; 0 for none.
output_dir: null # A new or empty folder. By default, checkpoints/<name>-<date>-<time>.
