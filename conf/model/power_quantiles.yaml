# For seizures anywhere on the scalp: quantiles over the channels of each band's power and of its share, into an MLP.
name: power_quantiles
bands: [[1, 3], [3, 5], [5, 8], [8, 13], [13, 20], [20, 30], [30, 45]]
quantiles: [0.15, 0.5, 0.85, 1.0]
stages:
  - _target_: eegdl.nn.Branches
    branches:
      - - {_target_: eegdl.nn.BandPower, bands: "${model.bands}"}
        - {_target_: eegdl.nn.ChannelQuantiles, quantiles: "${model.quantiles}"}
      - - {_target_: eegdl.nn.BandPower, bands: "${model.bands}", relative: true}
        - {_target_: eegdl.nn.ChannelQuantiles, quantiles: "${model.quantiles}"}
  - {_target_: eegdl.nn.Standardize, clip: 4.0}
head: {_target_: eegdl.nn.MLP, hidden: [16], activation: tanh, dropout: 0.3}
