# One model per subject, tested on each of their sessions in turn.
name: by_session
folds: null # By default, one per session.
test_on: null # The sessions of one fixed test set, such as [4,5].
validation: 0.15 # The share of the training data that early stopping watches.
