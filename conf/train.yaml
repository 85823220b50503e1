defaults:
  - _self_
  - data: events
  - split: auto
  - model: xdawn_bank
  - optimizer: adamw
  - scheduler: none
  - baselines: all
  - trainer: auto
  - logger: wandb
  - augment: none
  - experiment: p300
  - task: classification
  - launcher: null

name: run # Each experiment sets its own.
seed: 0
task: classification
augment: {} # Of the training batches. Add any with +augment.NAME._target_=braindecode.augmentation.SignFlip.
loss: {} # By default the task's. Name another with +loss._target_=torch.nn.CrossEntropyLoss, and add its arguments.
callbacks: {} # Lightning's callbacks, such as +callbacks.lr._target_=pytorch_lightning.callbacks.LearningRateMonitor.
metrics: {} # Your own, beside the task's, such as +metrics.mcc._target_=sklearn.metrics.matthews_corrcoef.
init_from: null # A run folder, a checkpoint or pretrained:imagery, whose decoder is trained further in place of a new model.
pool: false # Train on everyone's training windows first, and then tune on each person.
tuning: {max_epochs: 15, lr_factor: 0.4} # With pool: the epochs and the learning rates for a person.
align: false # Whiten each window by the covariance of its session so far.
alignment: # With align:
  band: [1, 40] # the frequencies in Hz,
  memory: 30 # the windows that are remembered,
  cuts: null # and where to cut the band into parts that are aligned on their own, such as [12, 20].
score_by: window # Or subject: one prediction for each person.
alarm: null # The rule that turns decisions on sliding windows into alarms: span, level, refractory and gap.
control: null # The rule that turns their probabilities into commands: smoothing, threshold and dwell.
audit: false # Also run protocols that leak, and a permutation test, beside the honest figure.
audit_permutations: 19
relevance: auto # The number of held-out windows on which to find what the decoder uses; 0 for none.
learning_curve: [] # Seconds of calibration at which to score the decoder again, such as [15, 30, 60].
grid: {} # Settings whose combinations are all scored, such as {Butterworth: {high: [15, 35]}}.
choose: {} # Settings to choose on each fold's validation windows, such as {MLP: {hidden: [[8], [16]]}}.
final: true # After the folds, fit each model on all the data, and keep it.
output_dir: null # A new or empty folder. By default, checkpoints/<name>-<date>-<time>.
resume: false # Go on with the run that this config has begun, if there is one.
jobs: 1 # Share the folds among this many jobs with one output_dir,
job: 0 # of which this is one.
reserve:
  share: 0.0 # Of the data, set aside as a sweep does. The run sees none of it,
  score: false # unless it is to be tested on it alone.
workers: auto # Processes that run fits side by side, with one thread each. With 0, this one does, with all threads.
