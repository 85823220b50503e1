# One of the other splits, chosen to suit the data.
name: auto
folds: null
validation: 0.15 # The share of the training data that early stopping watches.
