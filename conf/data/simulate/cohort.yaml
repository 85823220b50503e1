name: cohort
patients: 16
controls: 30
effect: 1.0 # With 0, the groups do not differ.
targets: 30
seed: 0
