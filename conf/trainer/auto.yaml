accelerator: auto # CUDA if there is one, else the CPU.
max_epochs: 100
patience: 10 # Stop after this many epochs without a lower validation loss.
class_weights: true # Weigh the classes equally, in the baselines too.
