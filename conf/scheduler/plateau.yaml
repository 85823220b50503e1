# Lower the learning rate when the validation loss stops falling.
name: plateau
factor: 0.3
patience: 3 # Epochs. Keep it under trainer.patience, at which training stops.
