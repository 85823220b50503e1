name: imagery
runs: 3
trials: 30
drop: 0.3
seed: 0
