# Each segment comes from some window of the same class.
recombine: {_target_: eegdl.training.Recombine, segments: 4, probability: 0.5}
