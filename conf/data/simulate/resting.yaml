name: resting
people: 12
seconds: 60.0
seed: 0
