name: rprop
batch_size: null # Rprop follows the sign of the gradient, which only the full batch gives reliably.
lr: 0.01 # The first step.
