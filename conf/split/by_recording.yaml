# Whole recordings are held out.
name: by_recording
folds: null # By default, one per recording; at most 5 if each recording has one label.
test_on: null # The recordings of one fixed test set.
validation: 0.15 # The share of the training data that early stopping watches.
