name: patient
seizures: 5
interval: 16200.0 # Seconds from one seizure to the next,
recorded: 10800.0 # of which the last are recorded.
preictal: 3900.0
shift: 1.0 # The coupling before seizures. With 0, there is nothing to predict.
drift: 1.0 # Slow changes that have nothing to do with seizures.
sfreq: 256.0
seed: 0
