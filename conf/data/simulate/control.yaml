name: control
subjects: 3
trials: 20
drop: 0.6
seed: 0
