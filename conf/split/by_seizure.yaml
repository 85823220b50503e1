# One model per patient, tested on each seizure in turn with the time that goes with it.
name: by_seizure
validation: 0.25 # The share of the other seizures that settings and thresholds are chosen on.
