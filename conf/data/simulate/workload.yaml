name: workload
subjects: 2
sessions: 2
trials: 80
effect: 0.5
seed: 0
