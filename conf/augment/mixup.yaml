# Windows are blended in pairs, and so are their losses.
mixup: {_target_: eegdl.training.Mixup, alpha: 0.2, probability: 0.5}
