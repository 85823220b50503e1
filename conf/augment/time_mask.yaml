# One stretch of the window is flattened.
time_mask: {_target_: eegdl.training.TimeMask, share: 0.15, probability: 0.5}
