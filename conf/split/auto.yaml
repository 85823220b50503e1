# One of the other splits, chosen to suit the data.
name: auto
folds: null
test_on: null # It needs split=by_session, by_subject or by_recording.
validation: 0.15 # The share of the training data that early stopping watches.
