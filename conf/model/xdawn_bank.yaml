# Four views of the window, each with its own discriminant: how it covaries with the mean responses in three bands,
# and its waveform after it has been whitened by its own covariance.
name: xdawn_bank
low: 0.25
high: 16.0
sfreq: 50.0
splits: [2.0, 8.0] # Hz: where the bands meet.
scaler: {_target_: eegdl.nn.Standardize, robust: true, clip: 4.0}
xdawn: {_target_: eegdl.nn.XdawnCovariance, components: 8, shrinkage: 0.05}
tangent: {_target_: eegdl.nn.TangentSpace, mean: euclid}
stages:
  - {_target_: eegdl.nn.Butterworth, low: "${model.low}", high: "${model.high}", order: 2}
  - {_target_: eegdl.nn.Resample, sfreq: "${model.sfreq}"}
  - _target_: eegdl.nn.Branches
    branches:
      - - {_target_: eegdl.nn.Butterworth, high: "${model.splits[0]}", order: 2}
        - {_target_: eegdl.nn.Crop}
        - ${model.scaler}
        - ${model.xdawn}
        - ${model.tangent}
      - - {_target_: eegdl.nn.Butterworth, low: "${model.splits[0]}", high: "${model.splits[1]}", order: 2}
        - {_target_: eegdl.nn.Crop}
        - ${model.scaler}
        - ${model.xdawn}
        - ${model.tangent}
      - - {_target_: eegdl.nn.Butterworth, low: "${model.splits[1]}", order: 2}
        - {_target_: eegdl.nn.Crop}
        - ${model.scaler}
        - ${model.xdawn}
        - ${model.tangent}
      - - ${model.scaler}
        - {_target_: eegdl.nn.Whiten, shrinkage: 0.2}
        - {_target_: eegdl.nn.Align}
        - {_target_: eegdl.nn.Crop}
head: {_target_: eegdl.nn.Discriminant, shrinkage: 0.75, dropout: 0.0}
max_epochs: 10 # The head starts near its best.
baseline: # What the classic baselines get in place of these stages: the plain waveform.
  low: 1.0
  high: 20.0
  stages:
    - {_target_: eegdl.nn.Butterworth, low: "${model.baseline.low}", high: "${model.baseline.high}", order: 2}
    - {_target_: eegdl.nn.Resample, sfreq: 50.0}
    - {_target_: eegdl.nn.Crop}
    - ${model.scaler}
    - {_target_: eegdl.nn.Whiten, shrinkage: 0.2}
