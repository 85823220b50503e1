defaults:
  - train
  - optional space/model: ${model}
  - optional space/optimizer: ${optimizer}
  - _self_

space: {} # Each setting takes {range: [low, high]}, {log: [low, high]} or {choice: [...]}; null leaves it out.
reserve: {share: 0.2}
sweep:
  trials: 20
  workers: 1 # Processes on this machine. The same command with resume=true adds one from anywhere.
  pruner: median # Or none.
