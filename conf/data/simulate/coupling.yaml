name: coupling
subjects: 6
seconds: 120.0
strength: 0.9
seed: 0
