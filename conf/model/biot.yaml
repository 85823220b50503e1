# BIOT (Yang et al. 2023), with the 18 bipolar channels, the rate and the scale of its pre-training.
name: biot
channels: [Fp1-F7, F7-T7, T7-P7, P7-O1, Fp2-F8, F8-T8, T8-P8, P8-O2, Fp1-F3, F3-C3, C3-P3, P3-O1, Fp2-F4, F4-C4, C4-P4, P4-O2, C3-A2, C4-A1]
stages:
  - {_target_: eegdl.nn.Interpolate, channels: "${model.channels}"}
  - {_target_: eegdl.nn.Resample, sfreq: 200.0}
  - {_target_: eegdl.nn.FIR, low: 0.5, length: 3.3} # So slow a Butterworth would not settle in the margin.
  - {_target_: eegdl.nn.Crop}
  # It was trained on each channel over the 95th percentile of its size. For normal noise, that is 1.96 deviations.
  - {_target_: eegdl.nn.ZScore}
  - {_target_: eegdl.nn.Scale, factor: 0.51}
head:
  _target_: eegdl.nn.Network
  module: BIOT
  options: {}
  weights: braindecode/biot-pretrained-six-datasets-18chs # A name on the Hugging Face Hub, a folder or a file; or null.
  freeze: false # Or true for all but the last layer, or a list of layers.
max_epochs: 30
lr: 0.0003
align: false # It was trained on signal that was not aligned.
