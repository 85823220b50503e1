# The slow wavelet coefficients of each z-scored channel, into one layer of sigmoid units.
name: wavelet
wavelet: coif4
level: 6
keep: [A6, D6, D5, D4]
learnable: false # Train the wavelet.
stages:
  - {_target_: eegdl.nn.Resample, sfreq: 256.0}
  - {_target_: eegdl.nn.Crop}
  - {_target_: eegdl.nn.ZScore}
  - _target_: eegdl.nn.WaveletTransform
    wavelet: ${model.wavelet}
    level: ${model.level}
    keep: ${model.keep}
    learnable: ${model.learnable}
head: {_target_: eegdl.nn.MLP, hidden: [20], activation: sigmoid, dropout: 0.0}
