# One model per subject, tested on consecutive parts of that subject's time.
name: within_subject
folds: 5
validation: 0.15 # The share of the training data that early stopping watches.
