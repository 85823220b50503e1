# White noise, in microvolts.
noise: {_target_: eegdl.training.Noise, deviation: 2.0, probability: 0.5}
