name: flicker
subjects: 3
sessions: 2
trials: 8
frequencies: [13, 17, 21]
amplitude: 2.0
seed: 0
