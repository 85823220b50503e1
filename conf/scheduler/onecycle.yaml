# Up to optimizer.lr and then down to nearly 0, over trainer.max_epochs.
name: onecycle
warmup: 0.3 # The share of the steps in which it rises.
