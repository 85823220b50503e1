# A random factor on each channel.
gain: {_target_: eegdl.training.Gain, deviation: 0.1, probability: 0.5}
