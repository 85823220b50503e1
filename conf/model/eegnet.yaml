# braindecode's EEGNet behind eegdl's stages. Any other of its models can be the module.
name: eegnet
low: 1.0
high: 24.0
stages:
  - {_target_: eegdl.nn.Butterworth, low: "${model.low}", high: "${model.high}", order: 2}
  - {_target_: eegdl.nn.Resample, sfreq: 128.0}
  - {_target_: eegdl.nn.Standardize, robust: true, clip: 4.0}
  - {_target_: eegdl.nn.Augment, shift: 0.02, drop: 0.0}
  - {_target_: eegdl.nn.Crop}
head:
  _target_: eegdl.nn.Network
  module: EEGNet
  options: {drop_prob: 0.25}
  weights: null # A local file to start from.
  freeze: false # Or true for all but the last layer, or a list of layers.
weight_decay: 0.01
