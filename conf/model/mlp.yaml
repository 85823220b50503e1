# The band-passed waveform of every channel, into a small MLP.
name: mlp
low: 1.0
high: 20.0
sfreq: 50.0
stages:
  - {_target_: eegdl.nn.Butterworth, low: "${model.low}", high: "${model.high}", order: 2}
  - {_target_: eegdl.nn.Resample, sfreq: "${model.sfreq}"}
  - {_target_: eegdl.nn.Crop}
  - {_target_: eegdl.nn.Standardize, robust: true, clip: 4.0}
  - {_target_: eegdl.nn.Whiten, shrinkage: 0.2}
head: {_target_: eegdl.nn.MLP, hidden: [32], activation: tanh, dropout: 0.4}
