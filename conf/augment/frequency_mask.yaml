# One band is removed.
frequency_mask: {_target_: eegdl.training.FrequencyMask, width: 2.0, low: 1.0, high: 40.0, probability: 0.5}
