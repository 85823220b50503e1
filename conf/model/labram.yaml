# LaBraM (Jiang et al. 2024), with the band, rate and scale of its pre-training: 0.1–75 Hz, 200 Hz, µV / 100.
name: labram
mains: 50.0 # Hz.
stages:
  - {_target_: eegdl.nn.Resample, sfreq: 200.0}
  - {_target_: eegdl.nn.FIR, low: 0.1, high: 75.0, length: 16.5} # So slow a Butterworth would not settle in the margin.
  - {_target_: eegdl.nn.Notch, frequency: "${model.mains}"}
  - {_target_: eegdl.nn.Crop}
  - {_target_: eegdl.nn.Scale, factor: 0.01}
head:
  _target_: eegdl.nn.Network
  module: Labram
  options: {}
  weights: braindecode/labram-pretrained # A name on the Hugging Face Hub, a folder or a file. With null, a random start.
  freeze: false # Or true for all but the last layer, or a list of layers.
max_epochs: 30
lr: 0.0003
align: false # It was trained on signal that was not aligned.
