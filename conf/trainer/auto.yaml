# Any other argument of Lightning's Trainer can be added, as in +trainer.gradient_clip_val=1.
accelerator: auto # CUDA if there is one, else the CPU.
max_epochs: ${oc.select:model.max_epochs,100}
patience: 10 # Stop after this many epochs without a lower validation loss.
class_weights: true # Weigh the classes equally, in the baselines too.
sensitivity_weight: null # Choose the threshold on validation, with this weight on misses. By default it is 0.5.
calibrate: false # Scale the probabilities to suit the validation windows.
refit: false # Then train again on those too.
stack: false # Train the MLPs of all folds as one model.
devices: 1 # Processes on each node. Under srun or torchrun, any other value takes the number from them.
num_nodes: 1
precision: 32-true # Or bf16-mixed, 16-mixed. Stages stay in float32.
compile: false
checkpoint_seconds: 60 # How often a fit keeps the state from which it is resumed.
