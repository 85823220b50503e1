name: speller
subjects: 4
text: BRAIN
repetitions: 12
amplitude: 8.0
seed: 0
