# Whole subjects are held out.
name: by_subject
folds: null # By default, one per subject; at most 5 if each subject has one label.
test_on: null # The subjects of one fixed test set.
validation: 0.15 # The share of the training data that early stopping watches.
