# Each data set of data.sources is held out in turn.
name: by_source
folds: null # By default, one per data set.
test_on: null # The data sets of one fixed test set.
validation: 0.15 # The share of the training subjects that early stopping watches.
