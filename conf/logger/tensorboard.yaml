# Needs the extra "tensorboard". Look at a run with: tensorboard --logdir RUN/logs
name: tensorboard
