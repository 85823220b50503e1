# For `wandb sweep examples/wandb_sweep.yaml`, then `wandb agent ID` on each machine. Add your data.path= to the command.
# Every run leaves the same reserve aside. Score the winner on it once, with the same command and reserve.score=true.
command:
  - eegdl
  - train
  - reserve.share=0.2
  - baselines=none
  - logger.mode=online
  - ${args_no_hyphens}
method: bayes
metric: {name: validation/auc, goal: maximize}
run_cap: 40
parameters:
  model.low: {values: [0.25, 0.5]}
  model.high: {values: [16.0, 20.0]}
  model.head.shrinkage: {min: 0.3, max: 0.95}
  optimizer.lr: {distribution: log_uniform_values, min: 0.0003, max: 0.01}
